"""The cells of text that say something: names of other things, curves, dates, members and answers.

Each is checked and rewritten in one way as a market is made, so that later code can read it without care.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.io.numbers import parse_number
from pipeline.market.calendar import Calendar
from pipeline.market.rows import Findings, period_positions, to_table
from pipeline.market.table import TABLES, Table
from pipeline.names import normalize_name, suggest
from pipeline.schemas.tables.market import BY_NAME

if TYPE_CHECKING:
    from pipeline.market.model import Market

KINDS = ("domestic", "import", "lng", "ldc", "refinery", "thermal", "other")
TABLE_OF_KIND = {"link": "links", "point": "points", "source": "sources", "storage": "storage"}
MEMBER_TABLES = ("links", "points", "sources")  # each is also the column that names its members
_YES = ("yes", "true", "1", "1.0", "sim", "verdadeiro")
_NO = ("", "no", "false", "0", "0.0", "nao", "falso")


def resolved_tables(frames: Mapping[str, pd.DataFrame], findings: Findings) -> dict[str, Table]:
    """Turn checked frames into tables in which each name is spelt as the thing that it names is spelt."""
    tables = _one_spelling({name: to_table(frames[name], BY_NAME[name], findings) for name in TABLES})
    no_demand = np.isnan(tables["inelastic"]["demand_mcmd"])
    findings.wherever(
        tables["inelastic"], no_demand, "has no demand_mcmd. Fill it in the row without a period."
    )
    _check_names(tables, findings)
    hubs = tables["hubs"].names
    points = list(zip(tables["points"].names, tables["points"].text["kind"], strict=True))
    entries = tuple(name for name, kind in points if kind == "entry")
    exits = tuple(name for name, kind in points if kind == "exit")
    for name, column, choices, what in (
        ("links", "origin", hubs, "a hub"),
        ("links", "destination", hubs, "a hub"),
        ("points", "hub", hubs, "a hub"),
        ("storage", "hub", hubs, "a hub"),
        ("sources", "at", hubs + entries, "a hub or an entry point"),
        ("inelastic", "at", hubs + exits, "a hub or an exit point"),
        ("elastic", "at", hubs + exits, "a hub or an exit point"),
        ("contracts", "source", tables["sources"].names, "a source"),
        ("sources", "index", tuple(frames["indices"]["name"].unique()), "a series in indices"),
    ):
        tables[name] = _resolve(tables[name], column, choices, what, findings)
    tables["owners"] = _resolve_owners(tables["owners"], tables["sources"], findings)
    tables["elastic"] = _resolve_curves(tables["elastic"], findings)
    tables["contracts"] = _resolve_contracts(tables["contracts"], frames["contracts"], findings)
    tables["projects"] = _resolve_projects(tables, frames["projects"], findings)
    tables["shared_capacities"] = _resolve_shared_capacities(tables, findings)
    tables["storage"] = _resolve_stores(tables["storage"], findings)
    findings.refuse_any()
    return tables


def _check_names(tables: dict[str, Table], findings: Findings) -> None:
    """Report names that hold a |, or that two tables share where they must differ."""
    for name in ("hubs", "points", "sources"):
        barred = np.array(["|" in label for label in tables[name].names], dtype=bool)
        findings.wherever(tables[name], barred, "has a | in its name, which joins names in lists. Rename it.")
    for first, second in (("hubs", "points"), ("inelastic", "elastic")):
        taken = set(map(normalize_name, tables[first].names))
        clash = np.array([normalize_name(label) in taken for label in tables[second].names], dtype=bool)
        findings.wherever(tables[second], clash, f"is also a name in {findings.file(first)}. Rename one.")


def _with_text(table: Table, column: str, cells: Iterable[str]) -> Table:
    return replace(table, text={**table.text, column: tuple(cells)})


def _resolve(table: Table, column: str, choices: Sequence[str], what: str, findings: Findings) -> Table:
    """Spell each name in the column as the thing itself is spelt, and report those that name nothing."""
    known = {normalize_name(choice): choice for choice in choices}
    cells = []
    for element, cell in enumerate(table.text[column]):
        names = [name.strip() for name in cell.split("|")] if column in ("at", "source") else [cell]
        for name in names:
            if cell and normalize_name(name) not in known:
                findings.about(
                    table, element, f"has {column} '{name}', which is not {what}. {suggest(name, choices)}"
                )
        if len({normalize_name(name) for name in names}) < len(names):
            findings.about(table, element, f"repeats a name in {column} '{cell}'. Give each once.")
        cells.append("|".join(known.get(normalize_name(name), name) for name in names))
    return _with_text(table, column, cells)


def _one_spelling(tables: dict[str, Table]) -> dict[str, Table]:
    """Give each owner and each kind one spelling, however the rows write it."""
    for column, preferred in (("owner", ()), ("kind", KINDS)):
        spelling = {normalize_name(name): name for name in preferred}
        for name, table in tables.items():
            if column in table.text:
                cells = [spelling.setdefault(normalize_name(cell), cell) for cell in table.text[column]]
                tables[name] = _with_text(table, column, cells)
    return tables


def _resolve_owners(owners: Table, sources: Table, findings: Findings) -> Table:
    """Spell each owner as the sources do, and report any that owns no source."""
    named = _resolve(
        _with_text(owners, "name", owners.names), "name", sources.owners, "the owner of a source", findings
    )
    return replace(owners, names=named.text["name"])


def _resolve_curves(elastic: Table, findings: Findings) -> Table:
    """Write each piecewise curve in one way, and report those that do not slope down."""
    cells = list(elastic.text["curve"])
    for element, form in enumerate(elastic.text["form"]):
        if form == "piecewise":
            try:
                cells[element] = _plain_curve(cells[element])
            except InputError as error:
                findings.about(elastic, element, f"has curve '{cells[element]}': {error}")
    return _with_text(elastic, "curve", cells)


def _plain_curve(curve: str) -> str:
    pairs = [pair.split(":") for pair in curve.split("|")]
    if any(len(pair) != 2 for pair in pairs):
        raise InputError("write price:quantity pairs joined by |, such as 0:16|5:6|15:0.")
    points = np.array(sorted([_number_in_text(cell, "the curve") for cell in pair] for pair in pairs))
    if not np.isfinite(points).all() or (np.diff(points[:, 0]) == 0).any():
        raise InputError("give each price once, and only finite numbers.")
    if (np.diff(points[:, 1]) > 0).any():
        raise InputError("the quantity rises with the price. Demand must fall or stay flat.")
    return "|".join(":".join(np.format_float_positional(x, trim="-") for x in point) for point in points)


def _number_in_text(cell: str, what: str) -> float:
    """Read a number that stands within a cell of text, where a lone mark is the decimal one."""
    return parse_number(cell.strip(), what, decimal="," if "," in cell else ".")


def _resolve_contracts(contracts: Table, frame: pd.DataFrame, findings: Findings) -> Table:
    """Add each contract's first and last period, as text."""
    first, last = _start_and_end(frame, "contracts", findings)
    findings.wherever(contracts, first > last, "ends before it starts. Correct start or end.")
    return _with_dates(contracts, first, last, findings.calendar)


def _start_and_end(rows: pd.DataFrame, table: str, findings: Findings) -> list[np.ndarray]:
    """Return the periods of each row's `start` and `end`. A blank is that end of the horizon."""
    ends = []
    for column, blank in (("start", 0), ("end", findings.calendar.periods - 1)):
        positions = np.full(len(rows), blank)
        given = rows[column].notna().to_numpy()
        positions[given] = period_positions(rows[column][given], table, findings)
        ends.append(positions)
    return ends


def _with_dates(table: Table, first: np.ndarray, last: np.ndarray, calendar: Calendar) -> Table:
    table = _with_text(table, "start", map(calendar.label, first))
    return _with_text(table, "end", map(calendar.label, last))


def projects_on(market: "Market", table: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the projects that enlarge rows of a market table, and the row that each one enlarges."""
    text = market.projects.text
    projects = [place for place, kind in enumerate(text["kind"]) if TABLE_OF_KIND[kind] == table]
    rows = market.table(table).find([text["element"][place] for place in projects])
    return np.array(projects, dtype=np.intp), rows


def _resolve_projects(tables: Mapping[str, Table], frame: pd.DataFrame, findings: Findings) -> Table:
    """Spell each project's element as its own table does, and give its first and last order as text."""
    projects = tables["projects"]
    elements = list(projects.text["element"])
    for project, (kind, name) in enumerate(zip(projects.text["kind"], projects.text["element"], strict=True)):
        if not kind or not name:  # already reported as blank
            continue
        table = tables[TABLE_OF_KIND[kind]]
        spellings = {normalize_name(known): known for known in table.names}
        if normalize_name(name) not in spellings:
            advice = suggest(name, table.names)
            findings.about(projects, project, f"has element '{name}', which is not a {kind}. {advice}")
            continue
        elements[project] = spellings[normalize_name(name)]
        if obstacle := _obstacle_to_growth(table, table.position[elements[project]]):
            findings.about(projects, project, f"cannot enlarge '{elements[project]}': {obstacle}")
    findings.wherever(projects, projects.default["life_years"] == 0, "has a life_years of 0. Give its life.")
    return _with_order_dates(_with_text(projects, "element", elements), frame, findings)


def _obstacle_to_growth(table: Table, row: int) -> str:
    if "capacity_mcmd" in table.values and np.isnan(table["capacity_mcmd"][:, row]).any():
        return "its capacity_mcmd is unlimited. Give one: 0 if it is new."
    if "scarcity_usd_mmbtu" in table.values and table["scarcity_usd_mmbtu"][:, row].any():
        return "its scarcity_usd_mmbtu needs a known capacity. Remove one of the two."
    has_ramp = "ramp" in table.values and not np.isnan(table.default["ramp"][row])
    if has_ramp and not table["capacity_mcmd"][:, row].any():
        return "its ramp is a share of a capacity of 0, so it could never produce. Remove the ramp."
    return ""


def _with_order_dates(projects: Table, frame: pd.DataFrame, findings: Findings) -> Table:
    for row in frame.index[frame["period"].notna() & frame[["start", "end"]].notna().any(axis=1)]:
        findings.at_row(
            "projects", row, "start and end cannot change by period. Give them in the default row."
        )
    defaults = frame[frame["period"].isna()]
    first, last = _start_and_end(defaults, "projects", findings)
    is_reversed = (first > last) & defaults["end"].notna().to_numpy()
    findings.wherever(projects, is_reversed, "ends before it starts. Correct start or end.")
    return _with_dates(projects, first, np.maximum(first, last), findings.calendar)


def shared_coefficients(market: "Market", table: str) -> np.ndarray:
    """Return shared capacities by the rows of a table: how much of the capacity each unit of gas uses."""
    members = market.table(table)
    coefficients = np.zeros((len(market.shared_capacities), len(members)))
    for capacity, cell in enumerate(market.shared_capacities.text[table]):
        for name, coefficient in _members(cell, members).items():
            coefficients[capacity, members.position[name]] = coefficient
    return coefficients


def _members(cell: str, table: Table) -> dict[str, float]:
    """Read a cell such as `North|South:0.5` into coefficients, by the names as their table spells them."""
    spellings = {normalize_name(name): name for name in table.names}
    members = {}
    for member in cell.split("|") if cell else ():
        name, coefficient = member.strip(), 1.0
        if ":" in name and normalize_name(name) not in spellings:
            name, _, number = name.rpartition(":")
            coefficient = _number_in_text(number, "the coefficient")
        key = normalize_name(name)
        if key not in spellings:
            raise InputError(f"'{name}' is not in {table.schema.name}. {suggest(name, table.names)}")
        if spellings[key] in members:
            raise InputError(f"'{name}' is repeated. Give each once.")
        if coefficient == 0 or not np.isfinite(coefficient):
            raise InputError(f"give '{name}' a finite coefficient other than 0, as in {name}:0.5.")
        if coefficient < 0 and table.schema.name == "points":
            raise InputError("only links and sources may have a coefficient below 0. Correct it.")
        members[spellings[key]] = coefficient
    return members


def _written(name: str, coefficient: float) -> str:
    if coefficient == 1 and ":" not in name:
        return name
    return f"{name}:{np.format_float_positional(coefficient, trim='-')}"


def _resolve_shared_capacities(tables: Mapping[str, Table], findings: Findings) -> Table:
    """Write each shared capacity's members in one way, and report those that are wrong or missing."""
    shared = tables["shared_capacities"]
    text = {table: list(shared.text[table]) for table in MEMBER_TABLES}
    for capacity in range(len(shared)):
        if not any(cells[capacity] for cells in text.values()):
            findings.about(shared, capacity, "has no members. Name some in links, points or sources.")
        for table, cells in text.items():
            try:
                members = _members(cells[capacity], tables[table])
            except InputError as error:
                findings.about(shared, capacity, f"has {table} '{cells[capacity]}': {error}")
            else:
                cells[capacity] = "|".join(_written(*member) for member in members.items())
    return replace(shared, text={table: tuple(cells) for table, cells in text.items()})


def is_cyclic(storage: Table) -> np.ndarray:
    """Return whether each store ends the horizon at the level at which it starts."""
    return np.array([cell == "yes" for cell in storage.text["cyclic"]], dtype=bool)


def _resolve_stores(storage: Table, findings: Findings) -> Table:
    """Write `cyclic` as yes or a blank, fill in the final levels, and check the levels asked for."""
    answers = [normalize_name(cell) for cell in storage.text["cyclic"]]
    for store, answer in enumerate(answers):
        if answer not in _YES + _NO:
            findings.about(storage, store, f"has cyclic '{storage.text['cyclic'][store]}'. Write yes or no.")
    cyclic = tuple("yes" if answer in _YES else "" for answer in answers)

    initial = storage.default["initial_mcm"]
    final = np.where(np.isnan(storage.default["final_mcm"]), initial, storage.default["final_mcm"])
    storage = replace(
        storage.with_values("final_mcm", final),
        default={**storage.default, "final_mcm": final},
        text={**storage.text, "cyclic": cyclic},
    )
    findings.wherever(
        storage,
        is_cyclic(storage) & (final != initial),
        "is cyclic, so it ends where it starts. Remove final_mcm, or use min_mcm in the last period.",
    )
    return storage
