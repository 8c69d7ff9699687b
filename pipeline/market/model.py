"""The Market type: its settings, its validated tables, what follows from them directly, and making one."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from datetime import date, timedelta
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field, ValidationInfo, field_validator

from pipeline.errors import InputError
from pipeline.io.dates import parse_period, possible_months
from pipeline.io.settings import Amount, AnyText, Choice, Flag, Settings, Share, at_least, place
from pipeline.market.calendar import ADJECTIVES, MONTHS_PER_PERIOD, Calendar
from pipeline.market.changes import Change, read_addition, read_override
from pipeline.market.checks import check_market
from pipeline.market.contracts import contract_periods
from pipeline.market.display import market_html
from pipeline.market.indices import IndexRows, index_values
from pipeline.market.lineage import Lineage
from pipeline.market.overrides import changed_frames
from pipeline.market.references import resolved_tables
from pipeline.market.rows import Findings, as_frame, checked_frames
from pipeline.market.table import TABLES, Access, Groups, Table, find_access
from pipeline.messages import say
from pipeline.names import normalize_name
from pipeline.schemas.currency import LocalCurrency
from pipeline.schemas.notes import Note
from pipeline.schemas.tables.market import BY_NAME

_ROUNDING = 1e-14  # relative


class MarketSettings(Settings):
    """What a market's tables leave unsaid: its calendar, its money, and what it is."""

    frequency: Choice[Literal["month", "day", "season", "year"]] = Field(
        "month", description="The length of a period. A season is three months."
    )
    start: date = Field(
        description="The first period: `2026-01`, or `2026-01-01` for days.", examples=["2026-01"]
    )
    periods: Annotated[int, at_least(1)] = Field(description="How many periods there are.", examples=[24])
    weights: Choice[Literal["days", "equal"]] = Field(
        "days", description="`days`: a period counts by its length. `equal`: all count the same."
    )
    shortage_usd_mmbtu: Amount | None = Field(
        None, description="The price at which demand goes unserved. Without it, unmet demand is an error."
    )
    discount_rate: Share = Field(0.0, description="Yearly, as a share. Published prices are not discounted.")
    brl_per_usd: Amount | None = Field(
        None, description="The exchange rate that gives results their prices in R$."
    )
    sales_tax_share: Share | None = Field(
        None, description="The taxes' share of a taxed price. It gives consumers' prices in R$ with taxes."
    )
    synthetic: Flag = Field(False, description="Marks every output as resting on made-up data.")
    description: AnyText = Field("", description="Free text.")

    @field_validator("start", mode="plain")
    @classmethod
    def _read_start(cls, value: Any, info: ValidationInfo) -> date:
        frequency = info.data["frequency"]
        start = parse_period(value, place(info), frequency=Calendar(date.min, 1, frequency).date_unit)
        if frequency != "day" and start.day != 1:
            raise InputError(
                f"{place(info)} is {start}, but the market is {ADJECTIVES[frequency]}. "
                f'Write the month as {possible_months(start)}, or set frequency = "day".'
            )
        return start

    @field_validator("periods")
    @classmethod
    def _end_within_the_calendar(cls, periods: int, info: ValidationInfo) -> int:
        frequency = info.data["frequency"]
        longest = timedelta(days=1 if frequency == "day" else 31 * MONTHS_PER_PERIOD[frequency])
        most = (date.max - info.data["start"]) // longest
        if periods > most:
            raise InputError(
                f"{place(info)} is {periods}. Give a whole number from 1 to the limit, {most:,}."
            )
        return periods

    @field_validator("brl_per_usd")
    @classmethod
    def _refuse_a_free_dollar(cls, rate: float | None, info: ValidationInfo) -> float | None:
        if rate == 0:
            raise InputError(f"{place(info)} is 0. Give the price of one US$, such as 5.2.")
        return rate

    @property
    def calendar(self) -> Calendar:
        """The market's periods."""
        return Calendar(self.start, self.periods, self.frequency)


@dataclass(frozen=True, eq=False, repr=False)
class Market:
    """A market ready to solve. Get one from `load_market`, `read_market` or `Market.from_frames`.

    A market never changes: `override` and `add` return a new one. In its arrays, consumers are numbered as
    the inelastic table's rows, then the elastic table's.
    """

    calendar: Calendar
    hubs: Table
    links: Table
    points: Table
    sources: Table
    inelastic: Table
    elastic: Table
    storage: Table
    contracts: Table
    owners: Table
    projects: Table
    shared_capacities: Table
    indices: pd.DataFrame
    index_values: np.ndarray  # periods by sources: each one's lagged index, or zero
    weights: str = "days"
    shortage_usd_mmbtu: float | None = None
    discount_rate: float = 0.0
    synthetic: bool = False
    description: str = ""
    notes: tuple[Note, ...] = ()
    inputs: Mapping[str, str] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)
    currency: LocalCurrency = field(default_factory=LocalCurrency)
    lineage: Lineage = field(default_factory=Lineage)

    @staticmethod
    def from_frames(settings: Mapping[str, Any], **tables: Any) -> "Market":
        """Make a market from its settings and tables, checked as a market folder is.

        Parameters
        ----------
        settings
            The keys of market.toml, such as `start` and `periods`.
        **tables
            Each table by name, as a DataFrame or a list of rows, in the layout that `frames` gives.

        Returns
        -------
        Market

        Examples
        --------
        >>> Market.from_frames(
        ...     {"start": "2027-01", "periods": 2},
        ...     hubs=[{"name": "A"}],
        ...     sources=[{"name": "Field", "at": "A", "cost_usd_mmbtu": 5}],
        ...     inelastic=[{"name": "Town", "at": "A", "demand_mcmd": 10}],
        ... )
        Market(2027-01 to 2027-02: 1 hubs, 1 sources, 1 inelastic)
        """
        given = {name: table for name, table in tables.items() if table is not None}
        frames = {name: as_frame(name, table, BY_NAME.get(name)) for name, table in given.items()}
        return make_market(settings, frames, "Market.from_frames: the market")

    def override(
        self,
        table: str,
        *,
        name: str | Sequence[str] | None = None,
        kind: str | Sequence[str] | None = None,
        owner: str | Sequence[str] | None = None,
        set: Mapping[str, Any] | None = None,
        scale: Mapping[str, float] | None = None,
        shift: Mapping[str, float] | None = None,
        path: Mapping[str, Any] | None = None,
        start: int | str | date | None = None,
        end: int | str | date | None = None,
    ) -> "Market":
        """Return a market in which some rows of one table are changed, as a scenario's override does.

        Parameters
        ----------
        table
            A market table, such as "sources" or "links".
        name, kind, owner
            Which rows to change. `*` stands for any text. With none of the three, every row is changed.
        set, scale, shift
            By column: the new value, the factor to multiply by, or the amount to add.
        path
            By column: a number for each period, a Series indexed by date, or a column of a CSV or Excel
            file, as {"file": "curve.xlsx", "column": "Brent"}.
        start, end
            The first and last period to change, as "2027-07" or counted from 1.

        Returns
        -------
        Market

        Examples
        --------
        >>> base = Market.from_frames(
        ...     {"start": "2027-01", "periods": 2},
        ...     hubs=[{"name": "A"}],
        ...     sources=[{"name": "Field", "at": "A", "cost_usd_mmbtu": 5}],
        ... )
        >>> dearer = base.override("sources", name="Field", shift={"cost_usd_mmbtu": 1}, start="2027-02")
        >>> dearer.frames()["sources"]["cost_usd_mmbtu"].tolist()
        [5.0, 6.0]
        """
        block = {"name": name, "kind": kind, "owner": owner, "from": start, "to": end}
        changes = {"set": set, "scale": scale, "shift": shift, "path": path}
        given = {key: value for key, value in (block | changes).items() if value is not None}
        return self._edited(
            read_override(table, given, f"override({table!r})"), _call("override", table, given)
        )

    def add(self, table: str, **row: Any) -> "Market":
        """Return a market with one more row, as a scenario's `[[add]]` does.

        Parameters
        ----------
        table
            A market table, such as "sources" or "inelastic".
        **row
            The row's columns. `opens` and `closes` give the period in which a project starts, and the
            first in which it no longer runs.

        Returns
        -------
        Market

        Examples
        --------
        >>> base = Market.from_frames({"start": "2027-01", "periods": 2}, hubs=[{"name": "A"}])
        >>> case = base.add(
        ...     "inelastic", name="Plant", at="A", capacity_mw=1700, heat_rate_kcal_kwh=1800, opens="2027-02"
        ... )
        >>> case.frames()["inelastic"]["demand_mcmd"].round(2).tolist()  # its default, then January
        [7.81, 0.0]
        """
        return self._edited(read_addition(table, row, f"add({table!r})"), _call("add", table, row))

    def with_changes(
        self,
        changes: Iterable[Change],
        origin: str = "The changed market",
        settings: Mapping[str, Any] | None = None,
    ) -> tuple["Market", list[Note]]:
        """Apply additions and overrides in turn, and return the new market with the remarks on them.

        The new market's own notes are only those of its checks. Errors call it `origin`. It has this
        market's settings, unless others are given.
        """
        frames, remarks = changed_frames(self.frames(), changes, self.calendar)
        changed = make_market(settings or self.settings(), frames, origin)
        return replace(changed, inputs=self.inputs, lineage=self.lineage), remarks

    def _edited(self, change: Change, call: str) -> "Market":
        """Make a change from Python: warn of what is new, keep the earlier notes, and record the call."""
        changed, remarks = self.with_changes([change], f"The market after {call}")
        fresh = [note for note in (*remarks, *changed.notes) if note not in self.notes]
        for note in fresh:
            if note.level == "warning":
                warnings.warn(note.message, stacklevel=3)
        record = Note("scenario", "info", say("changed_in_python", call=call))
        lineage = replace(self.lineage, changes=(*self.lineage.changes, change))
        return replace(changed, notes=(*self.notes, record, *fresh), lineage=lineage)

    def label(self, name: str) -> str:
        """Give the proper name under which an agent or an owner is shown."""
        return self._labels_by_normalized_name.get(normalize_name(name), name)

    @cached_property
    def _labels_by_normalized_name(self) -> dict[str, str]:
        return {normalize_name(name): label for name, label in self.labels.items()}

    def _repr_html_(self) -> str:
        return market_html(self)

    def __repr__(self) -> str:
        counts = ", ".join(f"{len(self.table(name))} {name}" for name in TABLES if len(self.table(name)))
        return f"Market({self.calendar.span(0, self.calendar.periods)}: {counts})"

    def table(self, name: str) -> Table:
        """Return one of the market's tables by its name."""
        table: Table = getattr(self, name)
        return table

    def settings(self) -> dict[str, Any]:
        """Return what market.toml holds.

        Returns
        -------
        dict
            The settings that are not blank, as `Market.from_frames` takes them.

        Examples
        --------
        >>> Market.from_frames({"start": "2027-01", "periods": 2}, hubs=[{"name": "A"}]).settings()["start"]
        '2027-01'
        """
        settings = {
            "description": self.description or None,
            "synthetic": self.synthetic or None,
            "start": self.calendar.label(0),
            "periods": self.calendar.periods,
            "frequency": self.calendar.frequency,
            "weights": self.weights,
            "shortage_usd_mmbtu": self.shortage_usd_mmbtu,
            "discount_rate": self.discount_rate or None,
            **asdict(self.currency),
        }
        return {key: value for key, value in settings.items() if value is not None}

    def frames(self) -> dict[str, pd.DataFrame]:
        """Return every table in the layout of a market folder.

        Returns
        -------
        dict of str to pandas.DataFrame
            Each element has a default row, with no period, and a row for each period that differs from it.

        Examples
        --------
        >>> market = Market.from_frames({"start": "2027-01", "periods": 2}, hubs=[{"name": "A"}])
        >>> market.frames()["hubs"]["name"].tolist()
        ['A']
        """
        frames = {name: self.table(name).frame(self.calendar.dates) for name in TABLES}
        labels = pd.DataFrame(list(self.labels.items()), columns=["name", "label"], dtype="str")
        return {**frames, "indices": self.indices.copy(), "labels": labels}

    def with_values(self, table: str, column: str, values: np.ndarray) -> "Market":
        """A copy with one numeric column replaced in every period. The values are not validated."""
        changed: dict[str, Any] = {table: self.table(table).with_values(column, values)}
        return replace(self, **changed)

    def with_scaled_indices(self, factors: Mapping[str, np.ndarray]) -> "Market":
        """Return a copy in which each named index is multiplied by a factor for each period.

        Values from before the horizon stay, so a cost that trails its index feels each factor as late. A
        source that averages its index over a block has that mean multiplied by the block's mean factor.
        Where the index moves within a block, this differs a little from the mean of the scaled values, and
        `index_factor` and `index_rise` take up the difference. Nothing is validated or rebuilt.
        """
        rows, shape = self._index_rows, self.index_values.shape
        by_row = rows.factors(factors)
        scaled = rows.values * by_row
        followed = rows.means(scaled, shape, unindexed=0.0)
        wanted = self.index_values * rows.means(by_row, shape, unindexed=1.0)
        differs = (followed != 0) & (np.abs(wanted - followed) > _ROUNDING * np.abs(followed))
        ratio = np.divide(wanted, followed, out=np.ones(shape), where=differs)
        terms = {column: self.sources[column] * ratio for column in ("index_factor", "index_rise")}
        sources = replace(self.sources, values={**self.sources.values, **terms})
        return replace(self, sources=sources, indices=rows.frame.assign(value=scaled), index_values=followed)

    @cached_property
    def _index_rows(self) -> IndexRows:
        return IndexRows.of(self.sources, self.indices, self.calendar)

    def with_plain_costs(self) -> "Market":
        """The same market with each cost curve given by `cost_usd_mmbtu` and `cost_slope`, with no index."""
        sources, count = self.sources, len(self.sources)
        plain = {
            "cost_usd_mmbtu": self.cost,
            "cost_slope": self.cost_slope,
            "cost_rise_usd_mmbtu": np.zeros(count),
            "index_factor": np.ones(count),
            "index_lag": np.zeros(count),
            "index_rise": np.zeros(count),
            "index_average": np.ones(count),
        }
        for column, values in plain.items():
            sources = sources.with_values(column, values)
        default = {**sources.default, **{column: sources[column][0] for column in plain}}
        sources = replace(sources, default=default, text={**sources.text, "index": ("",) * count})
        return replace(self, sources=sources, indices=self.indices[:0], index_values=0 * self.index_values)

    @cached_property
    def discount(self) -> np.ndarray:
        """What a dollar of each period is worth in the first."""
        years = np.arange(self.calendar.periods) / self.calendar.periods_per_year
        return np.asarray((1 + self.discount_rate) ** -years)

    @cached_property
    def weight(self) -> np.ndarray:
        """What each period counts for: about 1, times its discount.

        Equal weights would make a volume worth more in a short month than in a long one, and a store would
        gain by buying dear and selling cheap. So a market with stores always counts by days.
        """
        days = self.calendar.days
        by_days = self.weights == "days" or len(self.storage) > 0
        return self.discount * days / self.calendar.typical_days if by_days else self.discount

    @cached_property
    def stock_weight(self) -> np.ndarray:
        """What a unit of volume counts for in each period."""
        return self.weight * self.calendar.typical_days / self.calendar.days

    @cached_property
    def cost(self) -> np.ndarray:
        """Sources' marginal cost at zero output, with their indices."""
        return self.sources["cost_usd_mmbtu"] + self.sources["index_factor"] * self.index_values

    @cached_property
    def cost_slope(self) -> np.ndarray:
        """The factor of output^cost_exponent in each source's marginal cost.

            slope = cost_slope + (cost_rise_usd_mmbtu + index_rise * index) / capacity^cost_exponent

        The second term prices utilisation, so a larger capacity offers more gas at each price.
        """
        sources = self.sources
        rise = sources["cost_rise_usd_mmbtu"] + sources["index_rise"] * self.index_values
        capacity = sources["capacity_mcmd"]
        return (
            sources["cost_slope"]
            + rise / np.where(capacity > 0, capacity, np.inf) ** sources["cost_exponent"]
        )

    @cached_property
    def consumers(self) -> tuple[str, ...]:
        """The consumers' names: the inelastic ones, then the elastic ones."""
        return self.inelastic.names + self.elastic.names

    def consumer_text(self, column: str) -> tuple[str, ...]:
        """Return a text column for all consumers, in the order of `consumers`."""
        return self.inelastic.text[column] + self.elastic.text[column]

    @cached_property
    def shortage(self) -> np.ndarray:
        """Each consumer's shortage price; infinite where demand must be met."""
        own = np.hstack([self.inelastic["shortage_usd_mmbtu"], self.elastic["shortage_usd_mmbtu"]])
        general = np.inf if self.shortage_usd_mmbtu is None else self.shortage_usd_mmbtu
        return np.where(np.isnan(own), general, own)

    @cached_property
    def surcharge(self) -> np.ndarray:
        """Periods by consumers: what each pays on top of the price. It is zero for inelastic ones."""
        return np.hstack([np.zeros_like(self.inelastic["demand_mcmd"]), self.elastic["surcharge_usd_mmbtu"]])

    @cached_property
    def entries(self) -> Access:
        """The hubs and points at which each source may inject."""
        return find_access(self.sources.text["at"], self.hubs, self.points)

    @cached_property
    def exits(self) -> Access:
        """The hubs and points at which each consumer may take gas."""
        return find_access(self.consumer_text("at"), self.hubs, self.points)

    @cached_property
    def origins(self) -> Groups:
        """The links, grouped by the hub where they start."""
        return Groups(self.hubs.find(self.links.text["origin"]), len(self.hubs))

    @cached_property
    def destinations(self) -> Groups:
        """The links, grouped by the hub where they end."""
        return Groups(self.hubs.find(self.links.text["destination"]), len(self.hubs))

    @cached_property
    def stores(self) -> Groups:
        """The stores, grouped by their hub."""
        return Groups(self.hubs.find(self.storage.text["hub"]), len(self.hubs))

    @cached_property
    def contract_sources(self) -> np.ndarray:
        """Contracts by sources: 1 where the contract covers the source."""
        covers = np.zeros((len(self.contracts), len(self.sources)))
        for row, cell in enumerate(self.contracts.text["source"]):
            covers[row, self.sources.find(cell.split("|"))] = 1
        return covers

    @cached_property
    def contract_spans(self) -> np.ndarray:
        """Periods by contracts: whether the contract is in force."""
        first, last = contract_periods(self)
        period = np.arange(self.calendar.periods)[:, None]
        return (first <= period) & (period <= last)


def make_market(
    settings: Mapping[str, Any],
    frames: Mapping[str, pd.DataFrame],
    origin: str = "the market",
    files: Mapping[str, str] | None = None,
) -> Market:
    """Validate a market, listing all its faults at once. `files` gives the tables' names in messages.

    Every market, typed or estimated, passes through here.
    """
    given = MarketSettings.read(settings, f"{origin}, market.toml" if files else origin)
    findings = Findings(origin, given.calendar, files or {})
    checked = checked_frames(frames, findings)
    tables: dict[str, Any] = resolved_tables(checked, findings)
    market = Market(
        findings.calendar,
        **tables,
        indices=checked["indices"].reset_index(drop=True),
        index_values=index_values(tables["sources"], checked["indices"], findings),
        labels=dict(zip(checked["labels"]["name"], checked["labels"]["label"], strict=True)),
        weights=given.weights,
        shortage_usd_mmbtu=given.shortage_usd_mmbtu,
        discount_rate=given.discount_rate,
        currency=LocalCurrency(given.brl_per_usd, given.sales_tax_share),
        synthetic=given.synthetic,
        description=given.description,
    )
    check_market(market, findings)
    findings.refuse_any()
    return replace(market, notes=tuple(findings.notes))


def _call(method: str, table: str, arguments: Mapping[str, Any]) -> str:
    shown = ", ".join(f"{key}={' '.join(repr(value).split())[:120]}" for key, value in arguments.items())
    return f"{method}({table!r}, {shown})"
