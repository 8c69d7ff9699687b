"""What a window hands on: how far a state can move, and what it pays to depart from a first whole solve.

The whole solve is the guide. It gives each store and each contract a path, and a value at the margin. A
window may leave the path, and trades at that value when it does:

    low <= amount - over + under <= high
    marginal cost of `over`  =  value + tie_break + stiffness x over
    marginal cost of `under` = -value + tie_break + stiffness x under

`tie_break` is small, and only keeps an indifferent window on the path. `stiffness` is about how far the price
would move if the periods after the window had to make up the difference. A limit that is slack in the
guide should move no price, so it has no stiffness, and a tie-break at the level of the certificate's
tolerance.
"""

from collections.abc import Sequence

import numpy as np

from pipeline.equilibrium.program.builder import ModelBuilder, WindowDraft
from pipeline.equilibrium.window import Outcome, Window
from pipeline.market.model import Market

# As shares of the guide's mean price.
_TIE_BREAK = 1e-3
_SLACK_TIE_BREAK = 1e-6


def add_departures(builder: ModelBuilder, name: str, labels: Sequence[str], rows: np.ndarray) -> None:
    """Let each of these rows depart from its bounds, once a window has priced the departures."""
    over = builder.add_variables(f"{name}_over", labels, upper=0.0, periodic=False)
    under = builder.add_variables(f"{name}_under", labels, upper=0.0, periodic=False)
    builder.add_coefficients(rows, over, -1.0)
    builder.add_coefficients(rows, under)


def price_departures(
    draft: WindowDraft,
    name: str,
    market: Market,
    guide: Outcome,
    window: Window,
    *,
    value: np.ndarray,
    most_over: np.ndarray,
    most_under: np.ndarray,
    slack: np.ndarray | bool = False,
) -> None:
    """Set the cost and the limits of a window's departures, in a row that counts in typical periods' days.

    `value` is in US$/MMBtu, times the stock weight of the period that it comes from. The limits are in
    million m³.
    """
    calendar = market.calendar
    price = max(guide.price.mean(), 1) * market.stock_weight[window.stop - 1]
    later_volume = max(guide.produced.sum(axis=1).mean(), 1) * calendar.days[window.stop :].sum()
    for side, sign, most in (("over", 1, most_over), ("under", -1, most_under)):
        departure = draft.variables(f"{name}_{side}")
        departure.cost[:] = sign * value + np.where(slack, _SLACK_TIE_BREAK, _TIE_BREAK) * price
        departure.quad[:] = np.where(slack, 0, price / later_volume * calendar.typical_days)
        departure.upper[:] = most / calendar.typical_days


def highest_path(start: np.ndarray, rise: np.ndarray, ceiling: np.ndarray) -> np.ndarray:
    """Return x[t] = min(ceiling[t], x[t-1] + rise[t]). A NaN start or an infinite rise leaves x[t] free."""
    path = np.empty(ceiling.shape)
    previous = start
    for period in range(len(path)):
        path[period] = np.fmin(ceiling[period], previous + rise[period])
        previous = path[period]
    return path
