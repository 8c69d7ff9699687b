"""The changes made to a market, and reading them: `[[add]]`, `[[override]]`, and paths with their dates."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field, ValidationInfo, create_model, field_validator

from pipeline.errors import InputError
from pipeline.io.dates import parse_periods
from pipeline.io.files import sha256
from pipeline.io.grid import HEAD_ROWS, grids, header_key
from pipeline.io.limits import check_size
from pipeline.io.read import as_text, possible_cut, skipped_rows, typed
from pipeline.io.settings import AnyText, Settings, choice, mapping, match_keys, number, place, read_by, text
from pipeline.io.sheet import Sheet, find_header, table_at
from pipeline.market.calendar import Calendar, Moment, read_moment, read_span
from pipeline.market.rows import PLANT_COLUMNS
from pipeline.messages import Message, say
from pipeline.names import normalize_name, suggest
from pipeline.schemas.schema import Column, Schema
from pipeline.schemas.tables.market import BY_NAME

_DATE_HEADINGS = ("period", "month", "date", "periodo", "mes", "data", "year", "ano")
OPERATIONS = ("set", "scale", "shift", "path")
SELECTORS = ("name", "kind", "owner")


class PathSettings(Settings):
    """A path that is a column of a sheet, as in `{ file = "curve.xlsx", column = "Brent" }`."""

    file: AnyText = Field(description="A table, relative to the scenario's file.", examples=["curve.xlsx"])
    column: AnyText = Field(description="The heading of the column of values.", examples=["Brent"])
    sheet: AnyText | None = Field(None, description="The sheet, if several have that column.")
    dates: AnyText | None = Field(
        None, description="The column of dates. By default it is one headed like a date, or else the first."
    )


@dataclass(frozen=True)
class DatedPath:
    """Values by date, in date order, and what was passed over in reading them."""

    label: Message
    dates: tuple[date, ...]
    values: tuple[float, ...]
    file: Path | None = None
    sha256: str = ""
    remarks: tuple[Message, ...] = ()

    def by_period(self, calendar: Calendar, first: int, last: int) -> tuple[pd.Series, list[Message]]:
        """Give a value for each period from `first` to `last`, with sentences on how they were made.

        Periods are counted from 0, and may lie before the horizon. Dates in one period are averaged. A
        period with no date holds the value before it, and those before the first date are left out.
        """
        positions = calendar.positions(np.array(self.dates, dtype="datetime64[D]"))
        grouped = pd.Series(self.values).groupby(positions)
        given = grouped.mean()
        wanted = pd.RangeIndex(max(first, given.index[0]), last + 1)
        values = given.reindex(wanted, method="ffill")
        said = []
        if (grouped.size() > 1).any():
            said.append(say("path_averaged"))
        held = wanted.difference(given.index)
        if len(held):
            message = say("path_held", count=len(held), first=calendar.label(held[0]))
            said.append(message)
        return values, said


def path_from_series(series: pd.Series, where: str) -> DatedPath:
    """Read a Series whose index holds dates, periods or their text."""
    index = series.index.to_timestamp() if isinstance(series.index, pd.PeriodIndex) else series.index
    dates = parse_periods(index, where)
    values = pd.to_numeric(series, errors="coerce").to_numpy(float)
    for day, value in zip(series.index, values, strict=True):
        if not np.isfinite(value):
            raise InputError(f"{where}: the value for {day} is not a finite number. Correct it, or drop it.")
    return _in_date_order(say("path_series"), dates, list(values), where)


def path_from_sheet(settings: Mapping[str, Any], where: str, folder: Path) -> DatedPath:
    """Read `{ file, column }`, with `sheet` and `dates` where the file leaves a choice."""
    given = PathSettings.read(settings, where)
    file = folder / Path(given.file).expanduser()
    if not file.is_file():
        raise InputError(f"{where}: {file} is not a file. Correct `file`, which is relative to {folder}.")
    value_key = header_key(given.column)
    sheet = _find_sheet(file, given.column, given.sheet)
    date_key = _date_key(sheet, value_key, given.dates)
    for key in (date_key, value_key):
        if sheet.keys.count(key) > 1:
            raise InputError(f"{sheet.label}: two columns are headed '{key}'. Rename one.")
    columns = {date_key: Column("date", "date", "", True), value_key: Column("value", "number", "", True)}
    remarks = skipped_rows(sheet) + possible_cut(sheet, columns)
    rows = typed(sheet, columns, warnings=remarks)
    undated = rows.index[rows["date"].isna() & rows["value"].notna()]
    if len(undated):
        raise InputError(
            f"{sheet.label}, row {undated[0]}: the value has no date. Give it one, or remove it."
        )
    blank = rows.index[rows["date"].notna() & rows["value"].isna()]
    if len(blank):
        message = say("path_rows_blank", count=len(blank), file=sheet.place, first=blank[0])
        remarks.append(message)
    rows = rows.dropna()
    label = say("path_column", column=given.column, file=file.name)
    path = _in_date_order(label, list(rows["date"].dt.date), list(rows["value"]), sheet.label)
    return replace(path, file=file, sha256=sha256(file), remarks=tuple(remarks))


def _in_date_order(label: Message, dates: list[date], values: list[float], where: str) -> DatedPath:
    if not dates:
        raise InputError(f"{where}: {label} holds no values. Give at least one, with its date.")
    series = pd.Series(values, index=dates).sort_index(kind="stable")
    if series.index.has_duplicates:
        repeated = series.index[series.index.duplicated()][0]
        raise InputError(f"{where}: {label} has two values for {repeated}. Keep one.")
    return DatedPath(label, tuple(series.index), tuple(map(float, series)))


def _find_sheet(file: Path, column: str, sheet_name: str | None) -> Sheet:
    """Find the one sheet that has the column."""
    check_size(file)
    key = header_key(column)
    sheets = list(grids(file.read_bytes(), str(file), {key, *_DATE_HEADINGS}))
    if sheet_name is not None and len(sheets) > 1:
        names = [str(grid.worksheet) for grid in sheets]
        asked = normalize_name(sheet_name)
        sheets = [grid for grid in sheets if normalize_name(str(grid.worksheet)) == asked]
        if not sheets:
            raise InputError(f"{file} has no sheet '{sheet_name}'. {suggest(sheet_name, names)}")
    holding = [grid for grid in sheets if find_header(grid, {key})[0]]
    if not holding:
        cells = [cell for grid in sheets for row in grid.rows[:HEAD_ROWS] for cell in row]
        headings = [cell for cell in cells if isinstance(cell, str) and cell[:1].isalpha()]
        raise InputError(f"{file} has no column '{column}'. {suggest(column, headings)}")
    if len(holding) > 1:
        names = [str(grid.worksheet) for grid in holding]
        raise InputError(f"{file}: '{column}' is on the sheets {', '.join(names)}. Choose one with `sheet`.")
    _, top = find_header(holding[0], {key, *_DATE_HEADINGS})
    if key not in (header_key(str(cell)) for cell in holding[0].rows[top]):
        _, top = find_header(holding[0], {key})
    return table_at(holding[0], top, file.name)


def _date_key(sheet: Sheet, value_key: str, asked: str | None) -> str:
    """Choose the column of dates: the one asked for, else one headed like a date, else the first."""
    if asked is not None:
        if header_key(asked) not in sheet.keys:
            raise InputError(
                f"{sheet.label} has no column '{asked}'. {suggest(asked, map(as_text, sheet.header))}"
            )
        return header_key(asked)
    others = [key for key in sheet.keys if key != value_key]
    named = [key for key in _DATE_HEADINGS if key in others]
    filled = [key for key in others if any(as_text(cell) for cell in sheet.cells(key))]
    if not named and not filled:
        raise InputError(f"{sheet.label} has no column of dates. Add one, headed `month`.")
    return (named or filled)[0]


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
        elif operation == "path":
            values[column] = _path(value, own_place, folder)
        else:
            values[column] = number(value, own_place)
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
