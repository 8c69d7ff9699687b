"""Resolving the cells that name other things: hubs, points, sources, owners, curves and indices."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.io.numbers import parse_number
from pipeline.market.rows import Findings, period_positions
from pipeline.market.table import Table
from pipeline.names import normalize_name, suggest

KINDS = ("domestic", "import", "lng", "ldc", "refinery", "thermal", "other")


def _with_text(table: Table, column: str, cells: Iterable[str]) -> Table:
    return replace(table, text={**table.text, column: tuple(cells)})


def resolve(
    table: Table, column: str, choices: Sequence[str], what: str, findings: Findings, *, several: bool = False
) -> Table:
    """Spell each name in the column as the thing itself is spelt, and report those that name nothing."""
    known = {normalize_name(choice): choice for choice in choices}
    cells = []
    for element, cell in enumerate(table.text[column]):
        names = [name.strip() for name in cell.split("|")] if several else [cell]
        for name in names:
            if cell and normalize_name(name) not in known:
                findings.about(
                    table, element, f"has {column} '{name}', which is not {what}. {suggest(name, choices)}"
                )
        if len({normalize_name(name) for name in names}) < len(names):
            findings.about(table, element, f"repeats a name in {column} '{cell}'. Give each once.")
        cells.append("|".join(known.get(normalize_name(name), name) for name in names))
    return _with_text(table, column, cells)


def one_spelling(tables: dict[str, Table]) -> dict[str, Table]:
    """Give each owner and each kind one spelling, however the rows write it."""
    tables = dict(tables)
    for column, preferred in (("owner", ()), ("kind", KINDS)):
        spelling = {normalize_name(name): name for name in preferred}
        for name, table in tables.items():
            if column in table.text:
                cells = [spelling.setdefault(normalize_name(cell), cell) for cell in table.text[column]]
                tables[name] = _with_text(table, column, cells)
    return tables


def resolve_owners(owners: Table, sources: Table, findings: Findings) -> Table:
    """Spell each owner as the sources do, and report any that owns no source."""
    named = resolve(
        _with_text(owners, "name", owners.names), "name", sources.owners, "the owner of a source", findings
    )
    return replace(owners, names=named.text["name"])


def resolve_curves(elastic: Table, findings: Findings) -> Table:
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
    points = np.array(sorted([_curve_number(cell) for cell in pair] for pair in pairs))
    if not np.isfinite(points).all() or (np.diff(points[:, 0]) == 0).any():
        raise InputError("give each price once, and only finite numbers.")
    if (np.diff(points[:, 1]) > 0).any():
        raise InputError("the quantity rises with the price. Demand must fall or stay flat.")
    return "|".join(":".join(np.format_float_positional(x, trim="-") for x in point) for point in points)


def _curve_number(cell: str) -> float:
    return parse_number(cell.strip(), "the curve", decimal="," if "," in cell else ".")


def contract_spans(contracts: Table, frame: pd.DataFrame, findings: Findings) -> Table:
    """Add each contract's first and last period, as text."""
    calendar = findings.calendar
    ends = []
    for column, blank in (("start", 0), ("end", calendar.periods - 1)):
        position = np.full(len(frame), blank)
        given = frame[column].notna().to_numpy()
        position[given] = period_positions(frame[column][given], "contracts", findings)
        contracts = _with_text(contracts, column, map(calendar.label, position))
        ends.append(position)
    first, last = ends
    findings.wherever(contracts, first > last, "ends before it starts. Correct start or end.")
    return contracts


from pipeline.market.indices import index_periods as index_periods  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
