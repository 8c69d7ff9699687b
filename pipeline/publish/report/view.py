"""A result as the report's sections see it: long tables turned into a series for each name."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pipeline.market.model import Market
from pipeline.publish.report.charts import PALETTE, colours

KINDS = ("domestic", "import", "lng", "ldc", "refinery", "thermal", "other")
_KIND_COLOURS = ("#1f5f8b", "#5aa9d6", "#7a5195", "#2a9d8f", "#8c6d31", "#e9a03b", "#6b7783")

Wide = dict[str, np.ndarray]


def kind_colours(kinds: list[str]) -> dict[str, str]:
    """The usual kinds first, each in its own colour, then any others."""
    ordered = sorted(kinds, key=lambda kind: KINDS.index(kind) if kind in KINDS else len(KINDS))
    return colours(ordered, dict(zip(KINDS, _KIND_COLOURS, strict=True)))


def wide(frame: pd.DataFrame, by: str, value: str, dates: np.ndarray) -> Wide:
    """The sum of a column in each period, for each name in the order of first appearance."""
    codes, names = pd.factorize(frame[by])
    cells = codes * len(dates) + np.searchsorted(dates, frame["period"].to_numpy().astype(dates.dtype))
    sums = np.bincount(cells, frame[value].to_numpy(float), len(names) * len(dates))
    return dict(zip(names, sums.reshape(len(names), len(dates)), strict=True))


def period_labels(dates: np.ndarray, frequency: str) -> list[str]:
    return np.datetime_as_string(dates, "M" if frequency == "month" else "D").tolist()


@dataclass(frozen=True, eq=False)
class View:
    tables: Mapping[str, pd.DataFrame]
    market: Market
    extras: Mapping[str, pd.DataFrame]

    def wide(self, table: str | pd.DataFrame, by: str, value: str) -> Wide:
        frame = self.tables[table] if isinstance(table, str) else table
        return wide(frame, by, value, self.market.calendar.dates)

    @cached_property
    def labels(self) -> list[str]:
        return period_labels(self.market.calendar.dates, self.market.calendar.frequency)

    @property
    def noun(self) -> str:
        """What a period is called."""
        return self.market.calendar.frequency

    @cached_property
    def prices(self) -> Wide:
        return self.wide("prices", "hub", "price_usd_mmbtu")

    @cached_property
    def hub_colours(self) -> dict[str, str]:
        """Of many hubs, those that consume most come first and have the colours."""
        hubs, access = list(self.prices), self.tables["access"]
        if len(hubs) > len(PALETTE):
            taken = access[access["role"] == "consumer"].groupby("hub")["flow_mcmd"].sum()
            hubs.sort(key=lambda hub: -taken.get(hub, 0))
        return colours(hubs)

    @cached_property
    def links(self) -> pd.DataFrame:
        congestion = self.tables["congestion"]
        return congestion[congestion["kind"] == "link"]

    @cached_property
    def dearest(self) -> tuple[str, int]:
        """The hub and period of the highest price."""
        hub = max(self.prices, key=lambda hub: self.prices[hub].max().round(6))
        return hub, int(self.prices[hub].round(6).argmax())

    def in_any(self, frame: pd.DataFrame) -> np.ndarray:
        """Whether the frame has a row in each period."""
        dates = self.market.calendar.dates
        return np.isin(dates, frame["period"].to_numpy().astype(dates.dtype))
