"""A result as the report's sections see it: a series for each name, and the context round them."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pipeline.countries import country_modules
from pipeline.language import tr
from pipeline.market.calendar import Calendar
from pipeline.market.model import Market
from pipeline.names import normalize_name
from pipeline.publish.report.charts import PALETTE, Series, colours
from pipeline.publish.report.text import counted_periods, listed, period
from pipeline.schemas.schema import Schema
from pipeline.schemas.tables.assumptions import IN_FORCE
from pipeline.schemas.tables.context import INDEX_PATHS, OBSERVED, SCHEMAS
from pipeline.schemas.units import unit_of

_OBSERVED_PERIODS = 24  # how much history a chart shows
_MOST_PAST_PERIODS = 96  # older history would leave the model's own periods no room
_CARRIED_SHADE = "#e3cf8f"
_SAME_PRICE_DIGITS = 3  # hubs whose prices agree to this many decimals share a line
_MOST_NAMES_IN_GROUP = 6
_LOCAL_PRICE = re.compile("price_([a-z]{3})_m3")

Tables = Mapping[str, pd.DataFrame]
Wide = dict[Any, np.ndarray]  # a series over the periods, by name


@dataclass(frozen=True, eq=False)
class Timeline:
    """A market's periods, preceded by those for which one quantity was observed."""

    labels: list[str]
    past: int
    observed: dict[str, np.ndarray]  # by name, over all the labels
    carried: np.ndarray  # the periods whose history is estimated, and not metered

    @classmethod
    def of(cls, calendar: Calendar, history: pd.DataFrame, *, overlap: bool = False) -> "Timeline":
        """Lay rows of `observed` on a calendar. With `overlap`, those inside the horizon are kept too."""
        t = calendar.positions(history["month"].to_numpy("datetime64[D]"))
        # A month's mean says nothing of one day, so a daily market shows no history.
        usable = (t >= -_MOST_PAST_PERIODS) & (calendar.frequency != "day")
        earlier = np.unique(t[usable & (t < 0)])
        past = -int(earlier[-_OBSERVED_PERIODS:][0]) if len(earlier) else 0
        count = past + calendar.periods
        column = t + past
        shown = usable & (column >= 0) & (column < (count if overlap else past))
        names, values = history["name"].to_numpy(object), history["value"].to_numpy(float)
        observed = {}
        for name in sorted(set(names[shown])):
            own = shown & (names == name)
            months = np.bincount(column[own], minlength=count)
            observed[name] = np.bincount(column[own], values[own], count) / np.where(months, months, np.nan)
        is_carried = (history["basis"] == "carried").to_numpy(bool)
        carried = np.isin(np.arange(count), column[shown & is_carried])
        labels = [calendar.label(position) for position in range(-past, calendar.periods)]
        return cls(labels, past, observed, carried)

    def model(self, values: np.ndarray) -> np.ndarray:
        """Extend the model's values back over the history, with nothing there."""
        return np.concatenate([np.full(self.past, False if values.dtype == bool else np.nan), values])

    def joined(self, name: str, values: np.ndarray) -> np.ndarray:
        """Put a name's history before the model's values."""
        before = self.observed[name][: self.past] if name in self.observed else np.full(self.past, np.nan)
        return np.concatenate([before, values])

    def lacking(self, names: Iterable[str]) -> list[str]:
        """List those of the names that have no history in the last period in which any has."""
        known = {name: np.flatnonzero(np.isfinite(values)) for name, values in self.observed.items()}
        if not known:
            return []
        last = max(periods[-1] for periods in known.values())
        return [name for name in names if last not in known.get(name, ())]

    def carried_mark(self) -> Series:
        """Shade the periods whose history is estimated."""
        return Series(tr("history estimated, not metered"), self.carried, _CARRIED_SHADE, "shade")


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


def calendar_of(periods: pd.Series, frequency: str) -> Calendar:
    """Make the calendar that runs from the first of a table's periods to its last."""
    first = Calendar(periods.min().date(), 1, frequency)
    return replace(first, periods=int(first.positions(periods.to_numpy()).max()) + 1)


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


def index_paths(market: Market) -> pd.DataFrame:
    """Tabulate each index that a source follows, over the horizon and any dated periods before it."""
    followed = set(map(normalize_name, market.sources.text["index"]))
    dates = pd.DatetimeIndex(market.calendar.dates)
    rows = []
    for key, own in market.indices.groupby(market.indices["name"].map(normalize_name)):
        if key not in followed:
            continue
        held = own.loc[own["period"].isna(), "value"]
        dated = own[own["period"] <= dates[-1]].set_index("period")["value"]
        values = dated.reindex(dated.index.union(dates))
        values = values.fillna(held.iloc[0]) if len(held) else values.dropna()
        rows += [(own["name"].iloc[0], date, value) for date, value in values.items()]
    types = {"index": "str", "period": "datetime64[s]", "value": float}
    return pd.DataFrame(rows, columns=INDEX_PATHS.names).astype(types)


@dataclass(frozen=True, eq=False)
class View:
    """A result's tables, its market and its inputs, with the series that several sections share."""

    tables: Tables
    market: Market
    inputs: Tables  # read only through `context`, since most are a country's own

    @cached_property
    def context(self) -> Tables:
        """The context tables: those among the inputs, and those that a country makes of its own inputs."""
        names = [schema.name for schema in (*SCHEMAS, IN_FORCE)]
        given = {name: self.inputs[name] for name in names if name in self.inputs}
        made: dict[str, pd.DataFrame] = {}
        if len(given) < len(self.inputs):
            for country in country_modules("context").values():
                made |= country.context_tables(self.inputs, self.market)
        return made | given

    def context_table(self, schema: Schema) -> pd.DataFrame:
        """Return one table of the context, which has no rows if nothing fills it."""
        if schema.name in self.context:
            return self.context[schema.name]
        dates = {column.name: "datetime64[s]" for column in schema.columns if column.kind == "date"}
        return pd.DataFrame(columns=schema.names).astype(dates)

    def wide(self, table: str | pd.DataFrame, by: str, value: str) -> Wide:
        """Sum a column of a table in each period, for each name."""
        frame = self.tables[table] if isinstance(table, str) else table
        return wide(frame, by, value, self.market.calendar.dates)

    def by_link(self, column: str) -> Wide:
        """Return a column of the congestion table for each link."""
        congestion = self.tables["congestion"]
        return self.wide(congestion[congestion["kind"] == "link"], "element", column)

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
        return self.context_table(OBSERVED)

    @cached_property
    def index_paths(self) -> pd.DataFrame:
        """The indices of the market that was solved. One stored without them has their paths beside it."""
        paths = index_paths(self.market)
        return paths if len(paths) else self.context_table(INDEX_PATHS)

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
