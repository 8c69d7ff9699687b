"""A sensitivity: each input is lowered and raised in turn, and they are ranked by their effect on a price."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pipeline.analysis.sweep.cases import (
    Case,
    CaseResult,
    CaseTable,
    case_notes,
    describe_cases,
    prepare_cases,
    solve_cases,
)
from pipeline.analysis.workers import Workers
from pipeline.errors import InputError
from pipeline.io.assumptions import Assumptions, shown
from pipeline.io.settings import number
from pipeline.market.display import summary_html
from pipeline.market.drivers import (
    Driver,
    Value,
    assumption_drivers,
    list_drivers,
    origin_of,
    read_driver,
    span_ends,
)
from pipeline.market.factory import assumptions_of
from pipeline.market.model import Market
from pipeline.messages import Message, say
from pipeline.names import normalize_name, suggest
from pipeline.schemas.notes import Note
from pipeline.schemas.tables.sweep import SENSITIVITY

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KIND = "sensitivity"
NO_EFFECT = 5e-4  # US$/MMBtu: a smaller swing is not drawn
MOST_BARS = 15
_MOST_ROWS = 30  # of one table that are moved one by one. More are moved together

Inputs = Iterable[str] | Mapping[str, Sequence[Any] | None]


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(CaseTable):
    """Inputs ranked by their effect on one price. Get one from `sensitivity`.

    Attributes
    ----------
    table
        A row for each input, the largest swing first, with its origin and the price at each of its ends.
    base
        The price with nothing changed, in US$/MMBtu.
    notes
        The warnings, which name any case that failed.
    """

    base: float

    def __repr__(self) -> str:
        return f"Sensitivity({self.subject}: {self.base:.2f} US$/MMBtu, {len(self.table)} inputs)"

    @property
    def subject(self) -> str:
        """The price that is studied, in words."""
        about = self.provenance
        return f"{about['scenario']}, mean price at {about['hub'] or 'all hubs'}, {about['span']}"

    def drivers(self, most: int = MOST_BARS) -> pd.DataFrame:
        """Give the first rows of `table`, without the inputs that leave the price as it is.

        Parameters
        ----------
        most
            The most rows to give.

        Returns
        -------
        DataFrame
        """
        return self.table[self.table["swing_usd_mmbtu"] >= NO_EFFECT].head(most)

    def plot(self, most: int = MOST_BARS) -> "Figure":
        """Draw the tornado chart, in which the bars of assumed inputs are hatched.

        Parameters
        ----------
        most
            The most inputs to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from pipeline.analysis.sweep.plots import plot_tornado

        return plot_tornado(self.drivers(most), self.base, self.subject, self.provenance["synthetic"])

    def _repr_html_(self) -> str:
        headings = {
            "label": "Input",
            "origin": "Origin",
            "low": "Low",
            "low_usd_mmbtu": "Price when low",
            "high": "High",
            "high_usd_mmbtu": "Price when high",
        }
        return summary_html(
            f"Sensitivity of {self.subject}",
            self.notes,
            [self.drivers()[list(headings)].rename(columns=headings)],
            about=f"With nothing changed, the price is {self.base:.2f} US$/MMBtu.",
            synthetic=self.provenance["synthetic"],
        )


@dataclass(frozen=True)
class _Range:
    """An input's two ends."""

    driver: Driver
    low: Value
    high: Value

    def cases(self) -> list[Case]:
        return [((self.driver, self.low),), ((self.driver, self.high),)]

    def case_label(self, value: Value) -> Message:
        return say("input_at", input=self.driver.label, value=self.worded(value))

    def worded(self, value: Value) -> str:
        if self.driver.operation == "scale":
            return f"{100 * (float(value) - 1):+.3g}%"
        return f"{value:.4g}" if isinstance(value, float) else shown(value)


def sensitivity(
    market: Market,
    hub: str | None = None,
    period: str | None = None,
    *,
    change: float = 0.1,
    inputs: Inputs | None = None,
    estimation: bool = False,
    solver: str | None = None,
    window: int | None = None,
    step: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Sensitivity:
    """Rank a market's inputs by how far each moves a price, and mark those that are assumed.

    Parameters
    ----------
    market
        Any market. The assumptions of one from `load_market` are among its inputs.
    hub
        The hub whose price is studied. By default, the mean of all hubs.
    period
        A period ("2027-08"), a year ("2027") or a span ("2027-05:2027-10"). By default, the whole horizon.
    change
        The share by which each input is lowered and raised.
    inputs
        The inputs to move, named as in `sweep`. A mapping may give an input its own (low, high) values.
        By default: world prices, capacities, costs, tariffs, demands and the market's assumptions.
    estimation
        Also move the assumptions behind the estimates. Each takes two new estimations.
    solver, window, step
        As in `solve`. By default, those of the market's scenario.
    workers
        The number of local processes. By default, one for each processor.
    scheduler
        The address of a Dask scheduler, to use in place of local processes.

    Returns
    -------
    Sensitivity

    Examples
    --------
    >>> import gasmarket as gm
    >>> market = gm.Market.from_frames(
    ...     {"start": "2027-01", "periods": 2},
    ...     hubs=[{"name": "A"}, {"name": "B"}],
    ...     links=[{"name": "A-B", "origin": "A", "destination": "B", "tariff_usd_mmbtu": 1}],
    ...     sources=[{"name": "Field", "at": "A", "kind": "domestic", "cost_usd_mmbtu": 5}],
    ...     inelastic=[{"name": "Town", "at": "B", "demand_mcmd": 10}],
    ... )
    >>> gm.sensitivity(market, "B").drivers()[["label", "swing_usd_mmbtu"]].round(2).values.tolist()
    [['Unindexed cost of domestic sources', 1.0], ['Tariff of A-B', 0.2]]
    """
    where = Workers(workers, scheduler)
    assumptions = assumptions_of(market)
    hub = _find_hub(market, hub)
    dates = market.calendar.dates if period is None else _periods_in(str(period), market)
    if not 0 < number(change, "change") < 1:
        raise InputError(f"The change is {change}. Give a share between 0 and 1, such as 0.1 for 10%.")

    if inputs is None:
        drivers = [*list_drivers(market, _MOST_ROWS), *assumption_drivers(market, estimation)]
        ranges = [_around(driver, change, assumptions) for driver in drivers if driver.can_scale]
    else:
        ranges = _read_ranges(inputs, change, market, assumptions)
    if not ranges:
        raise InputError("There is no input to move. Name one, such as links.*.tariff_usd_mmbtu.")
    cases: list[Case] = [(), *(case for one in ranges for case in one.cases())]
    settings = market.lineage.solve_settings.overridden(solver, window, step)
    maker = prepare_cases(market, cases, settings)
    for one in ranges if inputs is not None else ():
        if one.driver.kind == "override":
            maker.market_of(one.cases()[1])  # a slip in a row's name is an error, and not a failed case
    answers = solve_cases(maker, cases, where, first_must_solve=True)

    base, *prices = (_mean_price(answer, hub, dates) for answer in answers)
    table = _ranked(market, assumptions, ranges, base, prices, answers[1:])
    labels = [one.case_label(end) for one in ranges for end in (one.low, one.high)]
    notes = case_notes(KIND, labels, answers[1:])
    if inputs is None and market.lineage.is_estimated and not estimation:
        notes.append(Note(KIND, "info", say("estimates_not_moved")))
    first = int(market.calendar.positions(dates[:1])[0])
    provenance = describe_cases(KIND, market, settings, answers)
    provenance |= {"hub": hub, "span": market.calendar.span(first, len(dates)), "change": float(change)}
    provenance["span_ends"] = [market.calendar.label(first), market.calendar.label(first + len(dates) - 1)]
    provenance["labels"] = [ranges[place].driver.label.record() for place in table.index]
    table = table.reset_index(drop=True)
    return Sensitivity(table, SENSITIVITY, (*notes, *market.notes), provenance, base)


def _periods_in(span: str, market: Market) -> np.ndarray:
    """Give the dates of the market's periods that lie in a span."""
    calendar = market.calendar
    periods = calendar.periods_between(*span_ends(span, "period"))
    if not periods:
        raise InputError(f"The period {span} is not within {calendar.span(0, calendar.periods)}. Choose one.")
    return calendar.dates[periods.start : periods.stop]


def _find_hub(market: Market, hub: str | None) -> str | None:
    if hub is None:
        return None
    for name in market.hubs.names:
        if normalize_name(name) == normalize_name(str(hub)):
            return name
    raise InputError(f"The market has no hub '{hub}'. {suggest(str(hub), market.hubs.names)}")


def _around(driver: Driver, change: float, assumptions: Assumptions) -> _Range:
    """Lower and raise an input by a share. An assumed number stays within its allowed range."""
    if driver.kind != "number":
        return _Range(driver, 1 - change, 1 + change)
    row = assumptions.numbers.loc[driver.name]
    low, high = sorted(row["value"] * factor for factor in (1 - change, 1 + change))
    return _Range(driver, float(np.fmax(low, row["minimum"])), float(np.fmin(high, row["maximum"])))


def _read_ranges(inputs: Inputs, change: float, market: Market, assumptions: Assumptions) -> list[_Range]:
    if isinstance(inputs, str):
        inputs = [inputs]
    ranges = []
    for key, ends in (inputs if isinstance(inputs, Mapping) else dict.fromkeys(inputs)).items():
        found = read_driver(key, "set", market, assumptions)
        if ends is None and found.kind != "setting":
            moved = found if found.kind == "number" else read_driver(key, "scale", market, assumptions)
            ranges.append(_around(moved, change, assumptions))
        elif ends is None or isinstance(ends, str) or np.size(ends) != 2:
            raise InputError(f"{key}: give it two values, the low one and the high one.")
        else:
            ranges.append(_Range(found, *map(found.read, ends)))
    return ranges


def _mean_price(answer: CaseResult, hub: str | None, dates: np.ndarray) -> float:
    if answer.figures is None:
        return np.nan
    prices = answer.figures[(answer.figures["kind"] == "hub") & answer.figures["period"].isin(dates)]
    if hub is not None:
        prices = prices[prices["element"] == hub]
    return float(prices["price_usd_mmbtu"].mean())


def _ranked(
    market: Market,
    assumptions: Assumptions,
    ranges: Sequence[_Range],
    base: float,
    prices: Sequence[float],
    answers: Sequence[CaseResult],
) -> pd.DataFrame:
    """Give a row for each input, indexed by its place in `ranges`.

    `prices` and `answers` hold each input's low case, then its high one.
    """
    rows = []
    for place, one in enumerate(ranges):
        ends = slice(2 * place, 2 * place + 2)
        low, high = prices[ends]
        origin = origin_of(one.driver, market, assumptions)
        rows.append(
            {
                "scenario": market.lineage.scenario,
                "input": one.driver.key,
                "label": str(one.driver.label),
                "origin": origin,
                "assumed": origin == "assumed",
                "low": one.worded(one.low),
                "high": one.worded(one.high),
                "base_usd_mmbtu": base,
                "low_usd_mmbtu": low,
                "high_usd_mmbtu": high,
                "swing_usd_mmbtu": np.nanmax([base, low, high]) - np.nanmin([base, low, high]),
                "message": " ".join(answer.message for answer in answers[ends]).strip() or None,
            }
        )
    table = pd.DataFrame(rows).astype({"message": "str"})
    # Rounded, so that inputs without effect keep their order and are not ranked by the solver's noise.
    table = table.sort_values("swing_usd_mmbtu", ascending=False, kind="stable", key=lambda x: x.round(6))
    return table.assign(rank=np.arange(1, len(table) + 1))[SENSITIVITY.names]
