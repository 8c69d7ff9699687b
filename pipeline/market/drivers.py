"""Drivers: the inputs of a market that a study can vary. Sweeps, sensitivities and ensembles share them.

`list_drivers` gives those that a market has, and `read_driver` finds the one that a user's key names:

    links.A-B.tariff_usd_mmbtu                a column of some rows of a market table
    sources.kind:lng.capacity_mcmd@2027       the same, by kind or owner, and over a span
    elasticity_scale                          an assumed number
    fees.A/entry/*.fee_usd_mmbtu              cells of an assumed table, named as in assumptions.parquet
    horizon, weather@2027                     a setting of the scenario
"""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from pipeline.countries import DEFAULT_COUNTRY
from pipeline.errors import InputError
from pipeline.io.assumptions import Assumptions, shown
from pipeline.io.settings import choice, number
from pipeline.market.calendar import Moment, read_span
from pipeline.market.changes import SELECTORS, Addition, Change, Override, read_override
from pipeline.market.factory import assumptions_of, factory_of
from pipeline.market.model import Market
from pipeline.market.scenario import settings_model
from pipeline.messages import Message, say, verbatim
from pipeline.names import fits, normalize_name, suggest
from pipeline.schemas.tables.assumptions import IN_FORCE
from pipeline.schemas.tables.market import BY_NAME as MARKET_TABLES

SHORTAGE_PRICE = "shortage_usd_mmbtu"  # an assumption, and also a setting of every market
_FIXED_SETTINGS = ("description", "market", "assumptions")
_WHOLE_UNITS = ("months", "month of the year", "years", "days", "count", "seed", "YYYYMM")
_THRESHOLDS = "thresholds"  # the file of the numbers by which data are judged
_SPELLINGS = {"brent": "Brent", "lng": "LNG", "ldc": "LDC"}
# Scaling these of a form's parameters scales its whole curve. A piecewise curve has none.
_CURVE_SCALES = {
    "linear": ("a", "b"),
    "hyperbolic": ("a", "b"),
    "exponential": ("a", "kappa1"),
    "sum": ("a", "b", "kappa1"),
    "isoelastic": ("a",),
}

Value = float | str
Kind = Literal["override", "shortage", "number", "cells", "setting"]


@dataclass(frozen=True)
class Driver:
    """Something that can be changed, and whether a value sets it, scales it or shifts it."""

    key: str  # as a user writes it
    operation: str
    kind: Kind
    name: str  # of the table, the number or the setting
    columns: tuple[str, ...] = ()
    select: Mapping[str, Any] = field(default_factory=dict)  # an override's selectors, `from` and `to`
    rows: tuple[int, ...] = ()  # of an assumed table
    year: int | None = None  # for a setting that may differ by year
    needs_estimation: bool = False  # whether the estimates must be made again
    # These describe a driver from `list_drivers`.
    group: str = ""  # one of those that `label` words
    subject: str = ""  # the index, facility, link or kind of agent
    members: tuple[str, ...] = ()  # the rows that it bears on. A world price bears on sources

    @property
    def label(self) -> Message:
        """The driver in plain words, or else its key."""
        name = say("all_links") if self.subject == "*" else _SPELLINGS.get(self.subject, self.subject)
        wordings = {
            "world price": say("index_price", name=name),
            "facility": say("capacity_of", name=name),
            "supply capacity": say("capacity_of_sources", name=name),
            "supply cost": say("cost_of_sources", name=name),
            "link capacity": say("capacity_of", name=name),
            "link tariff": say("tariff_of", name=name),
            "point capacity": say("capacity_of_points", name=name),
            "point tariff": say("tariffs_at_points", name=name),
            "fixed demand": say("fixed_demand_of", name=name),
            "demand curve": say("demand_curves_of", name=name),
            "store": say("volume_of", name=name),
            "shortage": say("shortage_price"),
        }
        return wordings.get(self.group, verbatim(self.key))

    @property
    def can_scale(self) -> bool:
        """Whether scaling it changes anything. It does not where every cell is blank or zero."""
        return all(self.select.values())

    @property
    def heading(self) -> str:
        """The name of the driver's column in a sweep's table."""
        return self.key if self.operation == "set" else f"{self.key} ({self.operation})"

    def read(self, value: Any) -> Value:
        """Check one value, and give it its type."""
        if self.name == "myopic":
            return choice(str(value), ("true", "false"), self.key)
        if self.kind == "setting":
            is_whole = re.fullmatch(r"\d{1,10}(\.0)?", str(value))
            return int(float(value)) if is_whole else str(value)
        is_text = self.kind == "override" and MARKET_TABLES[self.name][self.columns[0]].kind != "number"
        return str(value) if is_text else number(value, self.key)

    def applied(self, current: Any, value: Any) -> Any:
        """Give what a number, or an array of them, becomes under a value."""
        return {"set": value, "scale": current * value, "shift": current + value}[self.operation]

    def override(self, value: Value) -> Override:
        """Give the override that makes this change to a market table."""
        block = {**self.select, self.operation: dict.fromkeys(self.columns, value)}
        return read_override(self.name, block, self.key)

    def rows_of(self, market: Market) -> list[str]:
        """Name the rows of the market's table that the driver changes."""
        if self.name in ("indices", "labels"):
            rows = {"name": tuple(market.indices["name"].unique())}
        else:
            table = market.table(self.name)
            rows = {"name": table.names, **table.text}
        selector, patterns = next(iter(self.select.items()))
        cells = zip(rows["name"], rows.get(selector, rows["name"]), strict=True)
        return [name for name, cell in cells if any(fits(cell or "other", pattern) for pattern in patterns)]


def read_driver(key: str, operation: str, market: Market, assumptions: Assumptions) -> Driver:
    """Find what a key names in this market. Raises InputError, with the nearest names, if it is nothing."""
    if not isinstance(key, str):
        raise InputError(f"{key!r} does not name an input. Write a name such as 'elasticity_scale'.")
    name, _, span = key.rpartition("@") if re.search(r"@[\d:/ -]*$", key) else (key, "", "")
    table, rows, column = _parts(name)
    if table in MARKET_TABLES:
        return _column_driver(key, operation, table, rows, column, span)

    found = _other_driver(key, operation, name, span, market, assumptions)
    if span and found.year is None:
        raise InputError(f"{key}: {name} cannot change over time. Leave out `@{span}`.")
    if found.kind in ("number", "cells") and not market.lineage.is_estimated:
        raise InputError(
            f"{key}: an assumption shapes a market that is estimated from raw files, and this one is given "
            "as tables. Use raw files, or change a table, as in links.*.tariff_usd_mmbtu."
        )
    return found


def _parts(name: str) -> tuple[str, str, str]:
    """Split `table.rows.column`. The rows' names may hold dots, and may be left out to mean all."""
    table, _, rest = name.partition(".")
    rows, _, column = rest.rpartition(".")
    return normalize_name(table), rows.strip() or "*", normalize_name(column)


def _column_driver(key: str, operation: str, table: str, rows: str, column: str, span: str) -> Driver:
    schema = MARKET_TABLES[table]
    columns = [name for name in schema.names if name not in schema.key]
    if column not in columns:
        hint = suggest(column, columns) if columns else ""
        raise InputError(f"{key}: write {table}.ROWS.COLUMN, with a column of {table}. {hint}")
    selector, _, patterns = rows.partition(":")
    if normalize_name(selector) not in SELECTORS or not patterns:
        selector, patterns = "name", rows
    select: dict[str, Any] = {normalize_name(selector): patterns.split("|")}
    if span:
        select["from"], select["to"] = span_ends(span, key)
    return Driver(key, operation, "override", table, (column,), select)


def _other_driver(
    key: str, operation: str, name: str, span: str, market: Market, assumptions: Assumptions
) -> Driver:
    table, rows, column = _parts(name)
    if table in assumptions.schemas and column:
        return _cells_driver(key, operation, table, rows, column, assumptions)
    name = normalize_name(name)
    if name == SHORTAGE_PRICE:
        if market.shortage_usd_mmbtu is None and operation != "set":
            raise InputError(f"{key}: this market has no shortage price to {operation}. Use `set`.")
        return Driver(key, operation, "shortage", name)
    if name in assumptions.numbers.index:
        is_shared = assumptions.numbers.at[name, "file"] in factory_of(market).estimation_files
        return Driver(key, operation, "number", name, needs_estimation=is_shared)
    scenario = market.lineage.definition
    model = type(scenario.settings) if scenario else settings_model(DEFAULT_COUNTRY)
    settings = [name for name in model.by_key() if name not in _FIXED_SETTINGS]
    if name in settings:
        if operation != "set":
            raise InputError(f"{key}: a scenario's setting can only be set, so use `set`.")
        if scenario is None:
            raise InputError(f"{key}: this market has no scenario to change. Get one from load_market.")
        year = int(span) if name in model.by_year and span.isdigit() else None
        return Driver(key, operation, "setting", name, year=year)
    known = [*MARKET_TABLES, *assumptions.schemas] if column else [*assumptions.numbers.index, *settings]
    raise InputError(
        f"'{key}' is not an input. {suggest(table, known)} Name an assumption, a setting, or "
        "TABLE.ROWS.COLUMN, as in links.*.tariff_usd_mmbtu."
    )


def _cells_driver(
    key: str, operation: str, table: str, rows: str, column: str, assumptions: Assumptions
) -> Driver:
    schema, frame = assumptions.schemas[table], assumptions.table(table)
    numeric = [one.name for one in schema.columns if one.kind == "number"]
    if column not in numeric:
        hint = suggest(column, numeric) if numeric else "It has none."
        raise InputError(f"{key}: '{column}' is not a column of numbers in {table}. {hint}")
    labels = [
        "/".join(shown(cell) for cell in cells if pd.notna(cell))
        for cells in frame[list(schema.key)].itertuples(index=False)
    ]
    chosen = tuple(place for place, label in enumerate(labels) if fits(label, rows))
    if not chosen:
        raise InputError(f"{key}: {table} has no row '{rows}'. {suggest(rows, labels)}")
    if operation != "set" and frame[column].iloc[list(chosen)].isna().all():
        raise InputError(f"{key} is blank, so there is nothing to {operation}. Use `set`.")
    return Driver(key, operation, "cells", table, (column,), rows=chosen, needs_estimation=True)


def span_ends(span: str, where: str) -> tuple[Moment | None, Moment | None]:
    """Read the two ends of `2027-07`, of `2027-07:2028-06`, or of the whole year `2027`."""
    first, _, last = (part.strip() for part in span.partition(":"))
    return read_span(first, last or first, where, years=True)


def list_drivers(market: Market, most_rows: float = math.inf) -> Iterator[Driver]:
    """List a market's world prices, capacities, costs, tariffs and demands, each as something to scale.

    Where a table has more than `most_rows` facilities or links, they are gathered into a few drivers.
    """
    for index, followers in _gathered(market.sources.names, market.sources.text["index"]).items():
        yield replace(_scaling("world price", "indices", index, "value", [index]), members=followers)
    facilities = list(_facility_drivers(market))
    if sum(driver.can_scale for driver in facilities) <= most_rows:
        yield from facilities
    else:
        yield from _scalings(market, "supply capacity", "sources", "capacity_mcmd")
    yield from _scalings(market, "supply cost", "sources", "cost_usd_mmbtu")
    links = market.links.names if len(market.links) <= most_rows else ["*"] * len(market.links)
    yield from _scalings(market, "link capacity", "links", "capacity_mcmd", links)
    yield from _scalings(market, "link tariff", "links", "tariff_usd_mmbtu", links)
    yield from _scalings(market, "point capacity", "points", "capacity_mcmd")
    yield from _scalings(market, "point tariff", "points", "tariff_usd_mmbtu")
    yield from _scalings(market, "fixed demand", "inelastic", "demand_mcmd")
    yield from _curve_drivers(market)
    for store in market.storage.names[: int(min(most_rows, len(market.storage)))]:
        yield _scaling("store", "storage", store, "volume_mcm", [store])
    if market.shortage_usd_mmbtu is not None:
        yield Driver(SHORTAGE_PRICE, "scale", "shortage", SHORTAGE_PRICE, group="shortage")


def members_of(drivers: Iterable[Driver], group: str, subject: str) -> set[str]:
    """Name the rows that one group's drivers of a subject bear on, whatever its case and accents."""
    found = (one for one in drivers if one.group == group and normalize_name(one.subject) == subject)
    return {member for driver in found for member in driver.members}


def _facility_drivers(market: Market) -> Iterator[Driver]:
    """Take the sources behind one entry point as one facility. Any other that has a capacity is its own."""
    sources = market.sources
    has_capacity = ~np.isnan(sources["capacity_mcmd"]).all(axis=0)
    facilities = [
        (place if place in market.points.position else name) if is_limited else ""
        for name, place, is_limited in zip(sources.names, sources.text["at"], has_capacity, strict=True)
    ]
    for driver in _scalings(market, "facility", "sources", "capacity_mcmd", facilities):
        yield replace(driver, key=f"sources.{'|'.join(driver.select['name'])}.capacity_mcmd")


def _curve_drivers(market: Market) -> Iterator[Driver]:
    forms = market.elastic.text["form"]
    for form, columns in _CURVE_SCALES.items():
        kinds = np.where(np.array(forms, object) == form, _kinds(market, "elastic"), "").tolist()
        for kind, names in _gathered(market.elastic.names, kinds).items():
            driver = _scaling("demand curve", "elastic", f"kind:{kind}", "+".join(columns), names)
            yield replace(
                driver, columns=columns, subject=kind if len(set(forms)) == 1 else f"{kind} ({form})"
            )


def _scalings(
    market: Market, group: str, table: str, column: str, subjects: Sequence[str] | None = None
) -> Iterator[Driver]:
    """Make a driver of a column for each kind of row, or for each of the rows' `subjects` that is not blank.

    It scales the rows in which the column is never blank, and is not always zero.
    """
    rows = market.table(table)
    cells = rows[column]
    is_scalable = np.isfinite(cells).all(axis=0) & np.isfinite(rows.default[column]) & cells.any(axis=0)
    for subject, members in _gathered(rows.names, subjects or _kinds(market, table)).items():
        scaled = [name for name, place in zip(members, rows.find(members), strict=True) if is_scalable[place]]
        driver = _scaling(group, table, subject if subjects else f"kind:{subject}", column, scaled)
        yield replace(driver, subject=subject, members=members)


def _scaling(group: str, table: str, rows: str, column: str, names: Sequence[str]) -> Driver:
    """Scale a column of the rows `names`, which the driver's key calls `rows`."""
    driver = Driver(f"{table}.{rows}.{column}", "scale", "override", table, (column,), {"name": list(names)})
    return replace(driver, group=group, subject=rows, members=tuple(names))


def _kinds(market: Market, table: str) -> list[str]:
    return [kind or "other" for kind in market.table(table).text.get("kind", ())]


def _gathered(names: Sequence[str], subjects: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """Gather the rows' names under their subjects, and leave out those whose subject is blank."""
    gathered: dict[str, tuple[str, ...]] = {}
    for name, subject in zip(names, subjects, strict=True):
        if subject:
            gathered[subject] = (*gathered.get(subject, ()), name)
    return gathered


@dataclass(frozen=True, eq=False)
class _Watched(Assumptions):
    """Assumptions that remember which of their numbers were read."""

    read: set[str] = field(default_factory=set)

    def number(self, name: str) -> float:
        self.read.add(name)
        return super().number(name)


def assumption_drivers(market: Market, with_estimation: bool) -> Iterator[Driver]:
    """List the assumed numbers that building this market reads, but for counts, dates and thresholds.

    `with_estimation` adds those behind the estimates, each of which takes a new estimation.
    """
    scenario = market.lineage.definition
    if scenario is None or scenario.market:
        return
    factory, assumptions = factory_of(market), assumptions_of(market)
    watched = _Watched(**{part.name: getattr(factory.assumptions, part.name) for part in fields(Assumptions)})
    replace(factory, assumptions=watched).build(scenario)
    for name, row in assumptions.numbers.iterrows():
        is_used = with_estimation if row["file"] in factory.estimation_files else name in watched.read
        is_ranked = row["unit"] not in _WHOLE_UNITS and row["file"] != _THRESHOLDS and name != SHORTAGE_PRICE
        if is_used and is_ranked and row["value"]:
            yield read_driver(str(name), "set", market, assumptions)


def origin_of(driver: Driver, market: Market, assumptions: Assumptions) -> str:
    """Say where a driver's value came from: it is assumed, published, estimated, or given by the user."""
    listed = market.lineage.tables.get(IN_FORCE.name)  # an estimated market and a snapshot have them
    if listed is None or driver.kind == "setting" or _is_the_users(driver, market):
        return "given"
    if driver.kind == "override":
        return factory_of(market).origin_of(driver, market)
    if driver.kind == "cells":
        return origin_in(assumptions.table(driver.name)["source"].iloc[list(driver.rows)].tolist())
    return origin_in([listed.set_index("name")["source"].fillna("").get(driver.name, "assumed")])


def origin_in(sources: list[str]) -> str:
    """Read the origin from the `source` cells of some assumptions. It is assumed if half or more are."""
    about_the_value = [source.lower() for source in sources]
    is_assumed = ["assumed" in source or "model-labelled" in source for source in about_the_value]
    if sources and np.mean(is_assumed) >= 0.5:
        return "assumed"
    if not sources or any(source.startswith("chosen") for source in about_the_value):
        return "estimated"
    return "published"


def _is_the_users(driver: Driver, market: Market) -> bool:
    """Tell whether a scenario, or Python, added all of a driver's rows or wrote their values."""
    if driver.kind != "override":
        return False
    scenario = market.lineage.definition
    edits: list[Change] = [*market.lineage.changes]
    if scenario:
        edits += [*scenario.additions, *scenario.overrides]
    written: set[str] = set()
    for edit in (one for one in edits if one.table == driver.name):
        if isinstance(edit, Addition):
            written.add(edit.row["name"])
        elif any(how in ("set", "path") and column in driver.columns for how, column, _ in edit.changes):
            written.update(replace(driver, select=edit.select or {"name": ["*"]}).rows_of(market))
    return set(driver.rows_of(market)) <= written
