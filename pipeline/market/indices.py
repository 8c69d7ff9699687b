"""Price indices: the value that each source's cost follows, after its lag and its averaging."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.market.calendar import Calendar
from pipeline.market.rows import Findings, period_positions, report_repeats
from pipeline.market.table import Table
from pipeline.names import normalize_name, spelling_among


def index_periods(calendar: Calendar, lag: int, average: int) -> np.ndarray:
    """Return, for each period, the positions of the periods whose mean index sets its cost.

    They are the calendar block of `average` periods that holds the period `lag` before. With months, a lag of
    4 and blocks of 3, February to April all take the mean of October to December.
    """
    first = calendar.periods_since_1970
    lagged = np.arange(calendar.periods) - lag
    block_start = lagged - (first + lagged) % average
    return block_start[:, None] + np.arange(average)


def last_period_read(sources: Table, calendar: Calendar) -> int:
    """Return the last period of the horizon, or a later one that some source's average takes in."""
    ends = [int(needed.max()) for name, _, needed in _followers(sources, calendar) if name]
    return max([calendar.periods - 1, *ends])


def index_values(sources: Table, indices: pd.DataFrame, findings: Findings) -> np.ndarray:
    """Return each source's price index, lagged and averaged as the source says, as periods by sources."""
    calendar = findings.calendar
    dated = indices[indices["period"].notna()]
    report_repeats(dated, period_positions(dated["period"], "indices", findings), "indices", findings)
    report_repeats(indices[indices["period"].isna()], None, "indices", findings)
    series = _series(indices, calendar)
    values = np.zeros((calendar.periods, len(sources)))
    missing: dict[int, int] = {}
    for name, followers, needed in _followers(sources, calendar):
        if name:
            own = _in_force(series[name], needed)
            values[:, followers] = own.mean(axis=1)[:, None]
            if np.isnan(own).any():
                missing |= dict.fromkeys(followers, needed[np.isnan(own)][0])
    for source, period in sorted(missing.items()):
        findings.about(
            sources,
            source,
            f"needs index '{sources.text['index'][source]}' in {calendar.label(period)}. "
            f"Add that period to {findings.file('indices')}, or a row with a blank period.",
        )
    return values


@dataclass(frozen=True, eq=False)
class IndexRows:
    """A market's indices with a row for each period that is read, so that scaling them is array work."""

    frame: pd.DataFrame  # in the layout of the `indices` table
    values: np.ndarray
    periods: np.ndarray  # each row's position in the calendar; -1 for a row without a period
    rows: Mapping[str, np.ndarray]  # by normalized name
    readers: tuple[tuple[list[int], np.ndarray], ...]  # some sources, and the rows that each period reads

    @staticmethod
    def of(sources: Table, indices: pd.DataFrame, calendar: Calendar) -> "IndexRows":
        """Give each period from the start on that takes an index's default a row of its own."""
        followers = [group for group in _followers(sources, calendar) if group[0]]
        spellings = dict(zip(map(normalize_name, indices["name"]), indices["name"], strict=True))
        series = _series(indices, calendar)
        last = last_period_read(sources, calendar)
        cells: dict[tuple[str, int | None], float] = {}
        rows: dict[str, dict[int | None, float]] = {name: {} for name in series}
        for name, own in series.items():
            ahead = dict.fromkeys(range(last + 1), own[None]) if None in own else {}
            filled = ahead | own
            for period in sorted(filled, key=lambda period: -np.inf if period is None else period):
                rows[name][period] = len(cells)
                cells[name, period] = filled[period]
        frame = pd.DataFrame(
            {
                "name": pd.array([spellings[name] for name, _ in cells], dtype="str"),
                "period": np.array(
                    ["NaT" if period is None else calendar.label(period) for _, period in cells],
                    dtype="datetime64[s]",
                ),
                "value": np.array(list(cells.values()), dtype=float),
            }
        )
        return IndexRows(
            frame,
            frame["value"].to_numpy(),
            np.array([-1 if period is None else period for _, period in cells], dtype=int),
            {name: np.array(list(own.values()), dtype=int) for name, own in rows.items()},
            tuple((places, _in_force(rows[name], needed).astype(int)) for name, places, needed in followers),
        )

    def factors(self, paths: Mapping[str, np.ndarray]) -> np.ndarray:
        """Give each row its factor from the path of its index, which has one for each period."""
        factors = np.ones(len(self.values))
        for name, path in paths.items():
            rows = self.rows[spelling_among(name, self.rows, "index")]
            factors[rows] = _factors_in(path, self.periods[rows])
        return factors

    def means(self, values: np.ndarray, shape: tuple[int, ...], unindexed: float) -> np.ndarray:
        """Average a value for each row as each source reads its index, giving periods by sources."""
        means = np.full(shape, unindexed)
        for sources, rows in self.readers:
            means[:, sources] = values[rows].mean(axis=1)[:, None]
        return means


def trailing_factors(sources: Table, calendar: Calendar, path: np.ndarray) -> np.ndarray:
    """Return periods by sources: a path of factors as each source feels it, after its lag and averaging."""
    felt = np.empty((calendar.periods, len(sources)))
    for _, followers, needed in _followers(sources, calendar):
        felt[:, followers] = _factors_in(path, needed).mean(axis=1)[:, None]
    return felt


def _factors_in(path: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Look up a path of factors. The past has a factor of 1, and the last one holds beyond the horizon."""
    return np.where(periods < 0, 1, np.take(path, periods, mode="clip"))


def _followers(sources: Table, calendar: Calendar) -> Iterator[tuple[str, list[int], np.ndarray]]:
    """Group the sources that read one index alike: its normalized name, who, and their `index_periods`."""
    lags, averages = (sources.default[name].astype(int).tolist() for name in ("index_lag", "index_average"))
    groups: dict[tuple[str, int, int], list[int]] = {}
    for source, key in enumerate(zip(sources.text["index"], lags, averages, strict=True)):
        groups.setdefault(key, []).append(source)
    for (name, lag, average), followers in groups.items():
        yield normalize_name(name), followers, index_periods(calendar, lag, average)


def _series(indices: pd.DataFrame, calendar: Calendar) -> dict[str, dict[int | None, float]]:
    """Give each index's values by period, under its normalized name. Its default lies under None."""
    dates = indices["period"].to_numpy()
    periods = np.full(len(dates), None)
    periods[~np.isnat(dates)] = calendar.positions(dates[~np.isnat(dates)])
    series: dict[str, dict[int | None, float]] = {}
    for name, period, value in zip(indices["name"], periods, indices["value"], strict=True):
        own = series.setdefault(normalize_name(name), {})
        if not np.isnan(value):
            own[period] = value
    return series


def _in_force(series: Mapping[int | None, float], periods: np.ndarray) -> np.ndarray:
    """Return the series' value in each period, or else its default, or else NaN."""
    default = series.get(None, np.nan)
    return np.array([[series.get(period, default) for period in block] for block in periods.tolist()])
