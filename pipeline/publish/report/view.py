"""A result as the report's sections see it: long tables turned into a series for each name."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pipeline.language import tr
from pipeline.market.calendar import Calendar
from pipeline.market.model import Market
from pipeline.publish.report.colours import PALETTE, colours
from pipeline.publish.report.history import Timeline, observed_history
from pipeline.publish.report.text import counted_periods, listed, period
from pipeline.schemas.units import unit_of

_SAME_PRICE_DIGITS = 3  # hubs whose prices agree to this many decimals share a line
_MOST_NAMES_IN_GROUP = 6
_LOCAL_PRICE = re.compile("price_([a-z]{3})_m3")

Wide = dict[Any, np.ndarray]  # a series over the periods, by name


@dataclass(frozen=True)
class Currency:
    """The local currency in which a result also gives its prices."""

    column: str  # of the prices and demand tables
    unit: str
    per_usd: float

    @property
    def symbol(self) -> str:
        """The currency's sign."""
        return self.unit.partition("/")[0]


@dataclass(frozen=True, eq=False)
class PriceArea:
    """One hub, or several that have the same price in every period."""

    name: str
    hubs: Sequence[str]
    price: np.ndarray
    colour: str


def wide(frame: pd.DataFrame, by: str, value: str, dates: np.ndarray) -> Wide:
    """Sum a column in each period, for each name in the order of first appearance."""
    codes, names = pd.factorize(frame[by])
    periods = np.searchsorted(dates, frame["period"].to_numpy().astype(dates.dtype))
    sums = np.bincount(codes * len(dates) + periods, frame[value].to_numpy(float), len(names) * len(dates))
    return dict(zip(names, sums.reshape(len(names), len(dates)), strict=True))


def calendar_labels(calendar: Calendar) -> list[str]:
    """List the calendar's own label for each of its periods."""
    return [calendar.label(t) for t in range(calendar.periods)]


def same_price_groups(prices: Wide) -> dict[str, list[str]]:
    """Name each hub or, where there are more hubs than colours, each set of hubs that share their prices."""
    if len(prices) <= len(PALETTE):
        return {hub: [hub] for hub in prices}
    groups: dict[bytes, list[str]] = {}
    for hub, price in prices.items():
        groups.setdefault((price.round(_SAME_PRICE_DIGITS) + 0.0).tobytes(), []).append(hub)
    return {name_hubs(hubs, prices): hubs for hubs in groups.values()}


def name_hubs(hubs: Sequence[str], every_hub: Collection[str]) -> str:
    """Name some of a market's hubs in few words, by the first word that their names share.

    "North A" and "North B" become "North A, B", or "all North hubs" if there is no other in the north.
    """
    if len(hubs) == len(every_hub) > 1:
        return tr("every hub")
    families: dict[str, list[str]] = {}
    for hub in hubs:
        families.setdefault(hub.partition(" ")[0], []).append(hub)
    names = []
    for word, (first, *others) in families.items():
        if others and 1 + len(others) == sum(hub.partition(" ")[0] == word for hub in every_hub):
            names.append(tr("all {name} hubs", name=word))
        elif len(others) < _MOST_NAMES_IN_GROUP:
            names.append(", ".join([first, *(hub.removeprefix(f"{word} ") for hub in others)]))
        else:
            names.append(tr("{name} and {count} more", name=first, count=len(others)))
    return listed(names)


@dataclass(frozen=True, eq=False)
class View:
    """A result's tables, its market and its inputs, with the series that several sections share."""

    tables: Mapping[str, pd.DataFrame]
    market: Market
    extras: Mapping[str, pd.DataFrame]

    def wide(self, table: str | pd.DataFrame, by: str, value: str) -> Wide:
        """Sum a column of a table in each period, for each name."""
        frame = self.tables[table] if isinstance(table, str) else table
        return wide(frame, by, value, self.market.calendar.dates)

    def in_any(self, frame: pd.DataFrame) -> np.ndarray:
        """Tell whether the frame has a row in each period."""
        dates = self.market.calendar.dates
        return np.isin(dates, frame["period"].to_numpy().astype(dates.dtype))

    def count(self, periods: int) -> str:
        """Word a number of this market's periods."""
        return counted_periods(int(periods), self.market.calendar.frequency)

    def period_names(self, frame: pd.DataFrame) -> list[str]:
        """Name the period of each of the frame's rows."""
        positions = self.market.calendar.positions(frame["period"].to_numpy())
        return [period(self.labels[t]) for t in positions]

    def timeline(self, quantity: str, name: str | None = None, *, overlap: bool = False) -> Timeline:
        """Put the history of a quantity, or of one name in it, before the market's periods."""
        rows = self.history[self.history["quantity"] == quantity]
        own = rows if name is None else rows[rows["name"] == name]
        return Timeline.of(self.market.calendar, own, overlap=overlap)

    @cached_property
    def history(self) -> pd.DataFrame:
        """What was observed, as the `observed` table."""
        return observed_history(self.extras)

    @cached_property
    def labels(self) -> list[str]:
        """The calendar's label for each period."""
        return calendar_labels(self.market.calendar)

    @cached_property
    def prices(self) -> Wide:
        """Each hub's price."""
        return self.wide("prices", "hub", "price_usd_mmbtu")

    @cached_property
    def areas(self) -> list[PriceArea]:
        """The lines of a price chart. If they outnumber the colours, those that consume most come first."""
        groups = same_price_groups(self.prices)
        names = list(groups)
        if len(names) > len(PALETTE):
            access = self.tables["access"]
            taken = access[access["role"] == "consumer"].groupby("hub")["flow_mcmd"].sum()
            names.sort(key=lambda name: -sum(taken.get(hub, 0) for hub in groups[name]))
        return [
            PriceArea(name, groups[name], self.prices[groups[name][0]], colour)
            for name, colour in colours(names).items()
        ]

    @cached_property
    def capped(self) -> dict[str, np.ndarray]:
        """For each hub, the periods in which its price rests on the assumed price of unserved demand."""
        steps = self.tables["price_breakdown"]
        short = steps[steps["component"] == "shortage"]
        return {hub: self.in_any(short[short["hub"] == hub]) for hub in self.prices}

    @cached_property
    def currency(self) -> Currency | None:
        """The currency of the prices table's local column, if it has one that is filled."""
        prices = self.tables["prices"]
        for column in prices:
            if (found := _LOCAL_PRICE.fullmatch(column)) and prices[column].notna().all():
                return Currency(column, unit_of(column), float(prices[f"{found[1]}_per_usd"].iloc[0]))
        return None

    @cached_property
    def links(self) -> pd.DataFrame:
        """The links' rows of the congestion table."""
        congestion = self.tables["congestion"]
        return congestion[congestion["kind"] == "link"]

    @cached_property
    def congested(self) -> pd.DataFrame:
        """The congestion table's rows that earn a rent."""
        congestion = self.tables["congestion"]
        return congestion[congestion["congested"]]

    @cached_property
    def use(self) -> pd.DataFrame:
        """Each link's and point's use over the horizon, with the most congested and the fullest first."""
        elements = self.tables["congestion"].groupby(["element", "kind"], sort=False, as_index=False)
        use = elements.agg(
            flow=("flow_mcmd", "mean"),
            capacity=("capacity_mcmd", "mean"),
            mean_use=("utilisation", "mean"),
            peak_use=("utilisation", "max"),
            congested=("congested", "sum"),
            rent=("rent_usd_mmbtu", "max"),
        )
        order = use.round(6).sort_values(["congested", "peak_use", "flow"], ascending=False, kind="stable")
        return use.loc[order.index]

    @cached_property
    def unserved(self) -> np.ndarray:
        """The demand left unserved in each period."""
        by_kind = self.wide("demand", "kind", "unserved_mcmd")
        return sum(by_kind.values(), np.zeros(len(self.labels)))

    @cached_property
    def dearest(self) -> tuple[str, int]:
        """The hub and the period of the highest price."""
        hub = max(self.prices, key=lambda hub: self.prices[hub].max().round(6))
        return hub, int(self.prices[hub].round(6).argmax())

    def proper_name(self, agent: str) -> str:
        """Show an agent or an owner by its proper name, also where that is only the start of its name."""
        if (label := self.market.label(agent)) != agent:
            return label
        facility, _, field = agent.partition(": ")
        if facility == field:
            return facility
        first, space, rest = agent.partition(" ")
        return self.market.label(first) + space + rest
