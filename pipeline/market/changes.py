"""The changes that a scenario makes to a market, and reading them from its `[[add]]` and `[[override]]`."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field, ValidationInfo, create_model, field_validator

from pipeline.errors import InputError
from pipeline.io.settings import Settings, choice, mapping, match_keys, number, place, read_by, text
from pipeline.market.calendar import Moment, read_moment, read_span
from pipeline.market.paths import DatedPath, path_from_series, path_from_sheet
from pipeline.market.rows import PLANT_COLUMNS
from pipeline.schemas.schema import Column, Schema
from pipeline.schemas.tables.market import BY_NAME

OPERATIONS = ("set", "scale", "shift", "path")
SELECTORS = ("name", "kind", "owner")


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


Change = Addition | Override


def _table_name(value: Any, where: str) -> str:
    return choice(value, BY_NAME, where)


def _row_name(value: Any, where: str) -> str:
    if not value:
        raise InputError(f"{where} is missing. Name the new row.")
    return text(value, where)


def _patterns(value: Any, where: str) -> tuple[str, ...]:
    words = value if isinstance(value, list | tuple) else [value]
    return tuple(text(word, where) for word in words)


_TableName = Annotated[str, read_by(_table_name)]
_Patterns = Annotated[tuple[str, ...], read_by(_patterns)]


class AdditionSettings(Settings):
    """An `[[add]]`: one new row. Its other keys are the columns of its table."""

    table: _TableName = Field(description="The market table that gains the row.", examples=["sources"])
    name: Annotated[str, read_by(_row_name)] = Field(description="The new row's name.", examples=["Field"])
    opens: Any = Field(None, description="The period in which it starts, as a date or counted from 1.")
    closes: Any = Field(None, description="The first period in which it no longer runs.")


class OverrideSettings(Settings):
    """An `[[override]]`: a change to the rows of one table that match all of `name`, `kind` and `owner`."""

    table: _TableName = Field(description="The market table to change.", examples=["sources"])
    name: _Patterns | None = Field(None, description="A name or a list of names. `*` stands for any text.")
    kind: _Patterns | None = Field(None, description="A kind or a list of kinds, written as names are.")
    owner: _Patterns | None = Field(None, description="An owner or a list of owners, written as names are.")
    first: Any = Field(None, alias="from", description="The first period, as a date or counted from 1.")
    last: Any = Field(None, alias="to", description="The last period that changes.")
    set: Mapping[str, Any] = Field({}, description="By column, the new value. An empty text blanks the cell.")
    scale: Mapping[str, Any] = Field({}, description="By column, the factor to multiply by.")
    shift: Mapping[str, Any] = Field({}, description="By column, the amount to add.")
    path: Mapping[str, Any] = Field(
        {}, description="By column, a list with a number for each period, or a column of a sheet."
    )

    @field_validator(*SELECTORS)
    @classmethod
    def _select_by_a_column(cls, patterns: Any, info: ValidationInfo) -> Any:
        names = BY_NAME[info.data["table"]].names
        if info.field_name not in names:
            usable = " or ".join(f"`{key}`" for key in SELECTORS if key in names)
            raise InputError(f"{place(info)}: {info.data['table']} has no such column. Select by {usable}.")
        return patterns

    @field_validator(*OPERATIONS, mode="plain")
    @classmethod
    def _read_cells(cls, cells: Any, info: ValidationInfo) -> dict[str, Any]:
        folder = (info.context or {}).get("folder", Path())
        return _cells(BY_NAME[info.data["table"]], str(info.field_name), cells, place(info), folder)


def read_addition(table: str, block: Mapping[str, Any], where: str) -> Addition:
    """Check the keys of an `[[add]]`, and give each value its column's type."""
    table = _table_name(table, f"{where}, `table`")
    row = _addition_settings(table).read({**block, "table": table}, where).given()
    del row["table"]
    ends = {key: row.pop(key) for key in ("opens", "closes") if key in row}
    moments = {key: read_moment(end, f"{where}, `{key}`", ends.values()) for key, end in ends.items()}
    return Addition(where, table, row, **moments)


def read_override(table: str, block: Mapping[str, Any], where: str, folder: Path = Path()) -> Override:
    """Check the keys of an `[[override]]`. A sheet that it names is read from `folder`."""
    given = OverrideSettings.read({**block, "table": table}, where, folder=folder)
    select = {key: patterns for key in SELECTORS if (patterns := getattr(given, key)) is not None}
    changes = [
        (operation, column, value)
        for operation in OPERATIONS
        for column, value in getattr(given, operation).items()
    ]
    if not changes:
        raise InputError(f"{where} changes nothing. Give one of: {', '.join(OPERATIONS)}.")
    first, last = read_span(given.first, given.last, where)
    return Override(where, given.table, select, first, last, tuple(changes))


@cache
def _addition_settings(table: str) -> type[AdditionSettings]:
    """Extend the keys of an `[[add]]` with the columns of its table."""
    columns: dict[str, Any] = {
        column.name: (Annotated[Any, read_by(partial(_cell, column))], None)
        for column in BY_NAME[table].columns
        if column.name != "name"
    }
    return create_model(table, __base__=AdditionSettings, **columns)


def _cell(column: Column, value: Any, where: str) -> Any:
    """Read a value for a market column. An empty string, or None, blanks the cell."""
    if value is None or (isinstance(value, str) and not value):
        return None
    if column.kind == "text":
        return choice(value, column.choices, where) if column.choices else text(value, where)
    if column.kind == "date":
        return read_moment(value, where, is_end=column.name == "end")
    return number(value, where)


def _cells(schema: Schema, operation: str, cells: Any, where: str, folder: Path) -> dict[str, Any]:
    """Read what one operation gives for each column."""
    columns = [column for column in schema.columns if column.name not in schema.key]
    allowed = [column.name for column in columns if operation == "set" or column.kind == "number"]
    values = {}
    for column, value in match_keys(mapping(cells, where), allowed, where).items():
        if schema.name == "inelastic" and column in PLANT_COLUMNS:
            raise InputError(
                f"{where}: {column} is only for a new plant. A market holds its plants in gas units, "
                "so change demand_mcmd or shortage_usd_mmbtu."
            )
        own_place = f"{where}, `{column}`"
        if operation == "set":
            values[column] = _cell(schema[column], value, own_place)
        else:
            values[column] = (
                _path(value, own_place, folder) if operation == "path" else number(value, own_place)
            )
    return values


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
