"""A market's periods."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np

DAYS_PER_YEAR = 365.25
FREQUENCIES = ("month", "day")


@dataclass(frozen=True)
class Calendar:
    start: date
    periods: int
    frequency: str = "month"

    @cached_property
    def _first(self) -> np.datetime64:
        return np.datetime64(self.start, "M" if self.frequency == "month" else "D")

    @cached_property
    def dates(self) -> np.ndarray:
        """Each period's first day."""
        return (self._first + np.arange(self.periods)).astype("datetime64[D]")

    @cached_property
    def days(self) -> np.ndarray:
        """Each period's length."""
        return np.diff((self._first + np.arange(self.periods + 1)).astype("datetime64[D]")).astype(float)

    @property
    def typical_days(self) -> float:
        return DAYS_PER_YEAR / 12 if self.frequency == "month" else 1.0

    def positions(self, dates: np.ndarray) -> np.ndarray:
        """The period that holds each date, counted from the first; outside the horizon too."""
        return (dates.astype(self._first.dtype) - self._first).astype(np.int64)

    def label(self, position: int) -> str:
        return str(self._first + int(position))

    def span(self, first: int, count: int) -> str:
        return self.label(first) if count == 1 else f"{self.label(first)} to {self.label(first + count - 1)}"
