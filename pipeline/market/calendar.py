"""A market's periods (days, months, seasons of three months, or years), and the times that name them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from pipeline.io.dates import names_month, parse_period, read_year
from pipeline.io.settings import count
from pipeline.messages import Message, say

DAYS_PER_YEAR = 365.25
ADJECTIVES = {"day": "daily", "month": "monthly", "season": "seasonal", "year": "yearly"}
MONTHS_PER_PERIOD = {"month": 1, "season": 3, "year": 12}
_FIRST_YEAR = 1900

Moment = int | date  # the market's nth period, from 1, or a date


@dataclass(frozen=True)
class Calendar:
    """Consecutive periods from `start`. Seasons and years may begin in any month."""

    start: date
    periods: int
    frequency: str = "month"

    @cached_property
    def _first(self) -> np.datetime64:
        """The start, in the unit in which periods are counted: days or months."""
        return np.datetime64(self.start, "D" if self.frequency == "day" else "M")

    @property
    def _length(self) -> int:
        """A period's length in that unit."""
        return MONTHS_PER_PERIOD.get(self.frequency, 1)

    @cached_property
    def _edges(self) -> np.ndarray:
        return self.first_days(range(self.periods + 1))

    @cached_property
    def dates(self) -> np.ndarray:
        """Each period's first day."""
        return self._edges[:-1]

    @cached_property
    def days(self) -> np.ndarray:
        """Each period's length."""
        return np.diff(self._edges).astype(float)

    @property
    def periods_per_year(self) -> float:
        """How many periods make a year."""
        return DAYS_PER_YEAR if self.frequency == "day" else 12 / self._length

    @property
    def typical_days(self) -> float:
        """The mean length of a period."""
        return DAYS_PER_YEAR / self.periods_per_year

    @property
    def date_unit(self) -> Literal["year", "month", "day"]:
        """What a date in this market's files names, at the coarsest."""
        if self.frequency == "day":
            return "day"
        return "year" if self.frequency == "year" else "month"

    @property
    def periods_since_1970(self) -> int:
        """The number of the first period, counted from the one that holds the first day of 1970."""
        return int(self._first.astype(np.int64)) // self._length

    def positions(self, dates: np.ndarray) -> np.ndarray:
        """Return the period that holds each date, counted from the first. It may lie outside the horizon."""
        return (dates.astype(self._first.dtype) - self._first).astype(np.int64) // self._length

    def position(self, moment: Moment) -> int:
        """Count a period from 0. It may lie outside the horizon. In a yearly market, 2030 is that year."""
        if not isinstance(moment, int):
            return int(self.positions(np.array([np.datetime64(moment)]))[0])
        is_year = self.frequency == "year" and moment >= _FIRST_YEAR
        return moment - (self.start.year if is_year else 1)

    def periods_between(self, first: Moment | None, last: Moment | None) -> range:
        """Return the periods of the horizon that lie in a span, with both its ends. None leaves one open."""
        start = 0 if first is None else max(self.position(first), 0)
        stop = self.periods if last is None else min(self.position(last) + 1, self.periods)
        return range(start, max(start, stop))

    def first_days(self, positions: Iterable[int]) -> np.ndarray:
        """Return the first day of each period, which may lie outside the horizon."""
        return (self._first + self._length * np.fromiter(positions, np.int64)).astype("datetime64[D]")

    def label(self, position: int) -> str:
        """Name a period by its first day or month, or a calendar year by its number."""
        first = self._first + self._length * int(position)
        is_calendar_year = self.frequency == "year" and self.start.month == 1
        return str(first.astype("datetime64[Y]") if is_calendar_year else first)

    def span(self, first: int, count: int) -> str:
        """Name some consecutive periods, as in "2026-01 to 2026-06"."""
        return str(self.span_message(first, count))

    def span_message(self, first: int, count: int) -> Message:
        """Name some consecutive periods within a note."""
        start, end = self.label(first), self.label(first + count - 1)
        if count == 1:
            return say("calendar_period", period=start)
        return say("calendar_span", first=start, last=end)


def read_span(
    first: object, last: object, where: str, *, years: bool = False
) -> tuple[Moment | None, Moment | None]:
    """Read the two ends of a span, either of which may be None, as `read_moment` reads each."""
    beside = [end for end in (first, last) if end is not None]
    return (
        None if first is None else read_moment(first, f"{where}, `from`", beside, years=years),
        None if last is None else read_moment(last, f"{where}, `to`", beside, is_end=True, years=years),
    )


def read_moment(
    value: object, where: str, beside: Iterable[object] = (), *, is_end: bool = False, years: bool = False
) -> Moment:
    """Read a month, a day, or a whole number of up to four digits, which counts the periods from 1.

    With `years`, a number such as 2027 is that calendar year. A year or a month that ends a span stands for
    its last day, so that a market with shorter periods takes in all of it.
    """
    if years and (new_year := read_year(value)):
        return new_year.replace(month=12, day=31) if is_end else new_year
    if re.fullmatch(r"-?\d{1,4}", str(value).strip()):
        return count(value, 1, where)
    day = parse_period(value, where, beside=beside)
    if is_end and names_month(str(value)):
        return day.replace(day=pd.Timestamp(day).days_in_month)
    return day
