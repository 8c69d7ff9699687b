"""The changes that a scenario makes to a market, and reading them from its `[[add]]` and `[[override]]`."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.io.dates import names_month, parse_period
from pipeline.io.settings import choice, count, mapping, match_keys, number, text
from pipeline.market.paths import DatedPath, path_from_series, path_from_sheet
from pipeline.market.period_rows import Moment
from pipeline.market.plants import PLANT_COLUMNS
from pipeline.schemas.tables.market import BY_NAME

OPERATIONS = ("set", "scale", "shift", "path")
SELECTORS = ("name", "kind", "owner")
NO_CHANGE_EFFECT = 0.1  # ranks as serious the warning that a change did nothing


@dataclass(frozen=True)
class Override:
    """A change to the rows of one market table that match every selector."""

    where: str  # its place, for messages
    table: str
    select: Mapping[str, tuple[str, ...]]
    first: Moment | None
    last: Moment | None
    changes: tuple[tuple[str, str, Any], ...]  # operation, column, value


@dataclass(frozen=True)
class Addition:
    """A new row of a market table, in service from `opens` until the period before `closes`."""

    where: str  # its place, for messages
    table: str
    row: Mapping[str, Any]
    opens: Moment | None = None
    closes: Moment | None = None


def read_addition(table: str, block: Mapping[str, Any], where: str) -> Addition:
    """Check the keys of an `[[add]]`, and give each value its column's type."""
    table = choice(table, tuple(BY_NAME), f"{where}, `table`")
    given = match_keys(block, (*BY_NAME[table].names, "opens", "closes"), where)
    if not given.get("name"):
        raise InputError(f"{where}: `name` is missing. Name the new row.")
    opens, closes = _take_moments(given, ("opens", "closes"), where)
    row = {column: _cell(table, column, value, where) for column, value in given.items()}
    return Addition(where, table, row, opens, closes)


def read_override(table: str, block: Mapping[str, Any], where: str, folder: Path = Path()) -> Override:
    """Check the keys of an `[[override]]`. A sheet that it names is read from `folder`."""
    table = choice(table, tuple(BY_NAME), f"{where}, `table`")
    selectors = [key for key in SELECTORS if key in BY_NAME[table].names]
    given = match_keys(block, (*selectors, "from", "to", *OPERATIONS), where)
    select = {key: _patterns(given[key], f"{where}, `{key}`") for key in selectors if key in given}
    changes = []
    for operation in OPERATIONS:
        changes += _changes(table, operation, given.get(operation, {}), f"{where}, `{operation}`", folder)
    if not changes:
        raise InputError(f"{where} changes nothing. Give one of: {', '.join(OPERATIONS)}.")
    first, last = _take_moments(given, ("from", "to"), where)
    return Override(where, table, select, first, last, tuple(changes))


def moment(value: Any, where: str, beside: Iterable[Any] = (), *, is_end: bool = False) -> Moment:
    """Read a period. A whole number of up to four digits counts the market's periods from 1.

    A month that ends a span stands for its last day, so that a daily market takes in all of it.
    """
    if re.fullmatch(r"-?\d{1,4}", str(value).strip()):
        return count(value, 1, where)
    day = parse_period(value, where, beside=beside)
    if is_end and names_month(str(value)):
        return day.replace(day=pd.Timestamp(day).days_in_month)
    return day


def _take_moments(given: dict[str, Any], keys: tuple[str, str], where: str) -> list[Moment | None]:
    """Remove the keys that name the two ends of a span, and read them."""
    ends = {key: given.pop(key) for key in keys if key in given}
    return [
        moment(ends[key], f"{where}, `{key}`", ends.values(), is_end=key == "to") if key in ends else None
        for key in keys
    ]


def _patterns(value: Any, where: str) -> tuple[str, ...]:
    words = value if isinstance(value, list | tuple) else [value]
    return tuple(text(word, where) for word in words)


def _cell(table: str, column: str, value: Any, where: str) -> Any:
    """Read a value for a market column. An empty string, or None, blanks the cell."""
    where = f"{where}, `{column}`"
    definition = BY_NAME[table][column]
    if value is None or (isinstance(value, str) and not value):
        return None
    if definition.kind == "text":
        return choice(value, definition.choices, where) if definition.choices else text(value, where)
    if definition.kind == "date":
        return moment(value, where, is_end=column == "end")
    return number(value, where)


def _changes(table: str, operation: str, cells: Any, where: str, folder: Path) -> list[tuple[str, str, Any]]:
    schema = BY_NAME[table]
    columns = [column for column in schema.columns if column.name not in schema.key]
    allowed = [column.name for column in columns if operation == "set" or column.kind == "number"]
    changes = []
    for column, value in match_keys(mapping(cells, where), allowed, where).items():
        if table == "inelastic" and column in PLANT_COLUMNS:
            raise InputError(
                f"{where}: {column} is only for a new plant. A market holds its plants in gas units, "
                "so change demand_mcmd or shortage_usd_mmbtu."
            )
        if operation == "set":
            value = _cell(table, column, value, where)
        elif operation == "path":
            value = _path(value, f"{where}, `{column}`", folder)
        else:
            value = number(value, f"{where}, `{column}`")
        changes.append((operation, column, value))
    return changes


def _path(value: Any, where: str, folder: Path) -> tuple[float, ...] | DatedPath:
    """Read a path: a number for each period in turn, a column of a sheet, or a series indexed by date."""
    if isinstance(value, Mapping):
        return path_from_sheet(value, where, folder)
    if isinstance(value, pd.Series) and not pd.api.types.is_integer_dtype(value.index):
        return path_from_series(value, where)
    if isinstance(value, list | tuple | np.ndarray | pd.Series) and len(value):
        return tuple(number(cell, where) for cell in value)
    raise InputError(
        f"{where}: give a list with a number for each period, as [9, 12, 15], or a column of a sheet, "
        'as { file = "curve.xlsx", column = "Brent" }.'
    )
