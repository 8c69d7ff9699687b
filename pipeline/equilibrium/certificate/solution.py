"""What the conditions are checked on: a market's calendar and layout, and a solution of it as arrays."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce, wraps
from typing import Any, TypeVar

import numpy as np

from pipeline.equilibrium.certificate.conditions import TOLERANCE, Certificate, Condition
from pipeline.market.model import Market

Names = tuple[str, ...]
Arrays = Mapping[str, np.ndarray]
Span = tuple[int, int, int]  # a window's first period, the periods that it solves, and those that it keeps

DAYS_PER_YEAR = 365.25
# By frequency: the unit of dates, a period's length in that unit, and the periods in a year.
_PERIODS = {
    "day": ("D", 1, DAYS_PER_YEAR),
    "month": ("M", 1, 12),
    "season": ("M", 3, 4),
    "year": ("M", 12, 1),
}
_MOST_FAILURES = 20  # listed for each condition in each window

_Subject = TypeVar("_Subject", "MarketData", "CheckedSolution")
_Derived = TypeVar("_Derived")


def once(function: Callable[[_Subject], _Derived]) -> Callable[[_Subject], _Derived]:
    """Make a function of a market's data, or of a solution, keep its answer with that argument."""
    key = f"{function.__module__}.{function.__name__}"  # a name, so that a result can be pickled

    @wraps(function)
    def remembered(subject: _Subject) -> _Derived:
        if key not in subject.derived:
            subject.derived[key] = function(subject)
        answer: _Derived = subject.derived[key]
        return answer

    return remembered


class Membership:
    """Says which group each item belongs to, such as the hub of each store. Group -1 is none."""

    def __init__(self, index: Sequence[int] | np.ndarray, groups: int) -> None:
        self.index = np.asarray(index, dtype=np.intp)
        self.groups = groups

    def total(self, values: np.ndarray) -> np.ndarray:
        """Add up an array of rows by items into one of rows by groups."""
        rows, width = len(values), self.groups + 1
        if not self.index.size:
            return np.zeros((rows, self.groups))
        bins = width * np.arange(rows)[:, None] + (self.index + 1)
        totals = np.bincount(bins.ravel(), values.ravel(), rows * width)
        return totals.reshape(rows, width)[:, 1:]

    def pick(self, values: np.ndarray) -> np.ndarray:
        """Give each item its group's value from an array of rows by groups, and zero if it has no group."""
        padded = np.zeros((len(values), self.groups + 1))
        padded[:, :-1] = values
        return padded[:, self.index]


@lru_cache(maxsize=32)
def membership(cells: Names, groups: Names) -> Membership:
    """Return the membership that a column of names describes."""
    position = {name: place for place, name in enumerate(groups)}
    return Membership([position.get(cell, -1) for cell in cells], len(groups))


class Accesses:
    """Lists each place named in each agent's `at` cell, in order: the paper's matrices H and F."""

    def __init__(self, cells: Names, hubs: Names, points: Names, hub_of_point: Names) -> None:
        agents: list[int] = []
        places: list[str] = []
        for agent, cell in enumerate(cells):
            for place in cell.split("|"):
                agents.append(agent)
                places.append(place)
        behind = dict(zip(points, hub_of_point, strict=True))
        self.places = tuple(places)
        self.agent = Membership(agents, len(cells))
        self.point = membership(self.places, points)
        self.hub = membership(tuple(behind.get(place, place) for place in places), hubs)
        self.has_choice = len(places) > len(cells)
        self.chooses = np.bincount(self.agent.index, minlength=len(cells)) > 1  # by agent
        self.first = np.searchsorted(self.agent.index, np.arange(len(cells)))

    def highest(self, values: np.ndarray) -> np.ndarray:
        """Return each agent's highest value over its accesses."""
        return np.maximum.reduceat(values, self.first, axis=1) if self.has_choice else values

    def lowest(self, values: np.ndarray) -> np.ndarray:
        """Return each agent's lowest value over its accesses."""
        return np.minimum.reduceat(values, self.first, axis=1) if self.has_choice else values


# The draws of an ensemble share their names, so each layout is read once.
accesses = lru_cache(maxsize=8)(Accesses)


class MarketData:
    """Derives a market's calendar and layout from its settings and columns.

    Consumers are numbered as the inelastic table's rows, then the elastic table's.
    """

    def __init__(self, market: Market) -> None:
        self.market = market
        self.derived: dict[str, Any] = {}  # by `once`

        self.periods = market.calendar.periods
        unit, self.length, self.periods_per_year = _PERIODS[market.calendar.frequency]
        self.start = np.datetime64(market.calendar.start).astype(f"datetime64[{unit}]")
        edges = (self.start + self.length * np.arange(self.periods + 1)).astype("datetime64[D]")
        self.dates = edges[:-1]
        self.days = (edges[1:] - edges[:-1]).astype(float)[:, None]
        typical_days = DAYS_PER_YEAR / self.periods_per_year
        years_ahead = np.arange(self.periods)[:, None] / self.periods_per_year
        self.discount = 1 / (1 + market.discount_rate) ** years_ahead
        # What a daily flow, and what a volume, counts for in each period. Both are columns of periods.
        self.flow_weight = self.discount * (self.days / typical_days if self.counts_by_days() else 1.0)
        self.volume_weight = self.flow_weight * typical_days / self.days

        hubs = market.hubs.names
        layout = (hubs, market.points.names, market.points.text["hub"])
        self.consumers = market.inelastic.names + market.elastic.names
        self.elastic = slice(len(market.inelastic), None)
        self.entries = accesses(market.sources.text["at"], *layout)
        self.exits = accesses(market.inelastic.text["at"] + market.elastic.text["at"], *layout)
        self.origin = membership(market.links.text["origin"], hubs)
        self.destination = membership(market.links.text["destination"], hubs)
        self.point_hub = membership(market.points.text["hub"], hubs)
        self.store_hub = membership(market.storage.text["hub"], hubs)

    def counts_by_days(self) -> bool:
        """Say whether a period counts by its length, as it always does in a market with stores."""
        return self.market.weights == "days" or len(self.market.storage) > 0

    def label(self, period: int) -> str:
        """Name a period as users write it, such as 2026-07."""
        return str(self.start + self.length * int(period))

    def period_of(self, dates: np.ndarray) -> np.ndarray:
        """Return the period that holds each date, counted from the first. It may lie outside the horizon."""
        return (dates.astype(self.start.dtype) - self.start).astype(np.int64) // self.length


def unlimited_if_blank(values: np.ndarray) -> np.ndarray:
    """Read a column in which a blank means that there is no limit."""
    return np.where(np.isnan(values), np.inf, values)


@dataclass(eq=False)
class CheckedSolution:
    """Holds the arrays of one window, and records the conditions that are checked on them.

    `solution["price"]` is an array with a row for each of the window's periods, and `solution.periods` picks
    the same rows from a market's column. `Certifier.check` describes the arguments.
    """

    data: MarketData
    span: Span
    arrays: Arrays
    past: Arrays | None = None
    added: Arrays | None = None
    invest: bool = False
    guide: Arrays | None = None

    def __post_init__(self) -> None:
        self.market = self.data.market
        self.first, self.length, self.kept = self.span
        self.last = self.first + self.length - 1
        self.periods = slice(self.first, self.last + 1)
        self.derived: dict[str, Any] = {}  # by `once`
        self.certificate = Certificate({}, [])  # of the conditions recorded so far

    def __getitem__(self, quantity: str) -> np.ndarray:
        return self.arrays[quantity]

    def published(self, quantity: str) -> np.ndarray:
        """Return a quantity in the periods that were published before the window."""
        return (self.past or self.arrays)[quantity][: self.first]

    def previous(self, quantity: str, initial: np.ndarray) -> np.ndarray:
        """Return a quantity in the period before each row, with `initial` before the market's first."""
        opening = self.published(quantity)[-1] if self.first else initial
        return np.vstack([opening, self[quantity][:-1]])

    def require(self, condition: Condition, elements: Sequence[str], *residuals: np.ndarray) -> None:
        """Record a condition. Each residual should be zero.

        It is an array of rows by elements, or of elements alone if it concerns the window's end.
        """
        if not len(elements):
            return
        sizes = np.atleast_2d(reduce(np.maximum, map(np.abs, residuals)))
        worst = float(sizes.max())
        if not worst <= TOLERANCE:  # NaN fails too
            sizes = np.fmin(sizes, np.inf)
            worst = float(sizes.max())
            for row, element in np.argwhere(sizes > TOLERANCE)[:_MOST_FAILURES]:
                period = self.data.label(self.last + 1 - len(sizes) + row)
                self.certificate.failures.append(
                    f"'{elements[element]}' in {period}: {condition.key} (off by {sizes[row, element]:.2g})"
                )
        conditions, key = self.certificate.conditions, condition.key
        conditions[key] = max(worst, conditions.get(key, 0.0))


def following(values: np.ndarray, closing: np.ndarray | float) -> np.ndarray:
    """Return each row's successor, with `closing` behind the last row."""
    shifted = np.empty(values.shape)
    shifted[:-1], shifted[-1] = values[1:], closing
    return shifted
