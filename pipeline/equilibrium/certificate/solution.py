"""What the conditions are checked on: a market's calendar and layout, and a solution of it as arrays."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, wraps
from typing import Any, TypeVar

import numpy as np

from pipeline.equilibrium.certificate.conditions import TOLERANCE, Certificate, Condition
from pipeline.market.model import Market

Names = tuple[str, ...]
Arrays = Mapping[str, np.ndarray]
Periods = slice | np.ndarray  # picks rows from an array of all the market's periods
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

    @wraps(function)
    def remembered(subject: _Subject) -> _Derived:
        if function not in subject.derived:
            subject.derived[function] = function(subject)
        answer: _Derived = subject.derived[function]
        return answer

    return remembered


class Membership:
    """Says which group each item belongs to, such as the hub of each store. Group -1 is none."""

    def __init__(self, index: Sequence[int] | np.ndarray, groups: int) -> None:
        self.index = np.asarray(index, dtype=np.intp)
        self.groups = groups
        self._bins = np.zeros((0, len(self.index)), np.intp)

    def total(self, values: np.ndarray) -> np.ndarray:
        """Add up an array of rows by items into one of rows by groups."""
        rows, width = len(values), self.groups + 1
        if not self.index.size:
            return np.zeros((rows, self.groups))
        bins = self._bins
        if len(bins) < rows:
            bins = self._bins = width * np.arange(rows)[:, None] + (self.index + 1)
        totals = np.bincount(bins[:rows].ravel(), values.ravel(), rows * width)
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
        self.derived: dict[Callable[..., Any], Any] = {}  # by `once`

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


class Windows:
    """Indexes arrays in which windows lie end to end, so that many small ones are checked in one pass."""

    def __init__(self, spans: Sequence[Span]) -> None:
        self.spans = spans
        self.first_period, lengths, kept = np.array(spans, dtype=np.intp).T
        self.last_period = self.first_period + lengths - 1
        self.last_row = np.cumsum(lengths) - 1
        self.first_row = self.last_row + 1 - lengths
        self.window_of_row = np.repeat(np.arange(len(spans)), lengths)
        offset = np.arange(len(self.window_of_row)) - self.first_row[self.window_of_row]
        self.period_of_row = self.first_period[self.window_of_row] + offset
        self.kept_rows = offset < kept[self.window_of_row]

    def __len__(self) -> int:
        return len(self.spans)

    @property
    def periods(self) -> Periods:
        """The index that picks these rows from an array of all the market's periods."""
        first, length, _ = self.spans[0]
        return slice(first, first + length) if len(self) == 1 else self.period_of_row

    def previous(self, values: np.ndarray, opening: np.ndarray) -> np.ndarray:
        """Return each row's predecessor in its window, with `opening` ahead of each window's first row."""
        shifted = np.empty(values.shape)
        shifted[1:] = values[:-1]
        shifted[self.first_row] = opening
        return shifted

    def following(self, values: np.ndarray, closing: np.ndarray | float) -> np.ndarray:
        """Return each row's successor in its window, with `closing` behind each window's last row."""
        shifted = np.empty(values.shape)
        shifted[:-1] = values[1:]
        shifted[self.last_row] = closing
        return shifted

    def total(self, values: np.ndarray) -> np.ndarray:
        """Add up each window's rows, into an array of windows by elements."""
        return np.add.reduceat(values, self.first_row, axis=0, dtype=float)

    def in_last_rows(self, values: np.ndarray) -> np.ndarray:
        """Place an array of windows by elements in each window's last row, with zeros in the other rows."""
        placed = np.zeros((len(self.window_of_row), values.shape[-1]))
        placed[self.last_row] = values
        return placed


class CheckedSolution:
    """Holds the arrays of some consecutive windows, and records the conditions that are checked on them.

    `solution["price"]` is an array of rows by hubs, and `solution.periods` picks the same rows from a
    market's column. `Certifier.check` describes the arguments.
    """

    def __init__(
        self,
        data: MarketData,
        spans: Sequence[Span],
        arrays: Arrays,
        past: Arrays | None = None,
        added: Arrays | None = None,
        invest: bool = False,
        guide: Arrays | None = None,
    ) -> None:
        self.data = data
        self.market = data.market
        self.windows = Windows(spans)
        self.periods = self.windows.periods
        self.arrays = arrays
        self.added = added
        self.invest = invest
        self.guide = guide
        self._past = past or {}
        self.derived: dict[Callable[..., Any], Any] = {}  # by `once`
        self._worst: dict[str, np.ndarray] = {}
        self._failures: list[list[str]] = [[] for _ in spans]

    def __getitem__(self, quantity: str) -> np.ndarray:
        return self.arrays[quantity]

    def published(self, quantity: str) -> np.ndarray:
        """Return a quantity in the periods kept so far: by earlier windows, and then by these."""
        own = self[quantity][self.windows.kept_rows]
        first = self.windows.first_period[0]
        return np.concatenate([self._past[quantity][:first], own]) if first else own

    def inherited(self, quantity: str, initial: np.ndarray) -> np.ndarray:
        """Return a quantity in the period before each window, or `initial` before the market's first."""
        first = self.windows.first_period
        if not first.any():
            return np.broadcast_to(initial, (len(first), len(initial)))
        return np.where(first[:, None] > 0, self.published(quantity)[first - 1], initial)

    def require(self, condition: Condition, elements: Sequence[str], *residuals: np.ndarray) -> None:
        """Record a condition. Each residual is an array of rows by elements that should be zero."""
        if not len(elements):
            return
        sizes = np.abs(residuals[0])
        for residual in residuals[1:]:
            sizes = np.maximum(sizes, np.abs(residual))
        worst = np.maximum.reduceat(sizes.ravel(), self.windows.first_row * len(elements))
        if not worst.max() <= TOLERANCE:  # NaN fails too
            worst = np.fmin(worst, np.inf)
            self._list_failures(condition, elements, np.fmin(sizes, np.inf))
        key = condition.key
        self._worst[key] = np.maximum(worst, self._worst[key]) if key in self._worst else worst

    def _list_failures(self, condition: Condition, elements: Sequence[str], sizes: np.ndarray) -> None:
        windows = self.windows
        for failures, first, last in zip(self._failures, windows.first_row, windows.last_row, strict=True):
            own = sizes[first : last + 1]
            for row, element in np.argwhere(own > TOLERANCE)[:_MOST_FAILURES]:
                period = self.data.label(windows.period_of_row[first + row])
                failures.append(
                    f"'{elements[element]}' in {period}: {condition.key} (off by {own[row, element]:.2g})"
                )

    def certificates(self) -> list[Certificate]:
        """Return a certificate for each window, of the conditions recorded so far."""
        shape = (len(self._worst), len(self.windows))
        by_window = np.reshape(list(self._worst.values()), shape).T.tolist()
        return [
            Certificate(dict(zip(self._worst, worst, strict=True)), failures)
            for worst, failures in zip(by_window, self._failures, strict=True)
        ]
