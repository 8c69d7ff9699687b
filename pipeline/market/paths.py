"""Paths that come with their own dates: a column of the user's sheet, or a pandas Series."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from pipeline.errors import InputError
from pipeline.io.cells import as_text, typed
from pipeline.io.dates import parse_periods
from pipeline.io.files import sha256
from pipeline.io.grid import HEAD_ROWS, grids, header_key
from pipeline.io.limits import check_size
from pipeline.io.read import possible_cut, skipped_rows
from pipeline.io.settings import AnyText, Settings
from pipeline.io.sheet import Sheet, find_header, table_at
from pipeline.market.calendar import Calendar
from pipeline.messages import Message, say, say_count
from pipeline.names import normalize_name, suggest
from pipeline.schemas.schema import Column

_DATE_HEADINGS = ("period", "month", "date", "periodo", "mes", "data", "year", "ano")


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
            said.append(say("path_averaged", "Values that fall in one period are averaged."))
        held = wanted.difference(given.index)
        if len(held):
            message = say_count(
                "path_held",
                "The value before is held for {count:,} period with none of its own, from {first:period}.",
                "The value before is held for {count:,} periods with none of their own, from {first:period}.",
                len(held),
                first=calendar.label(held[0]),
            )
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
    return _in_date_order(say("path_series", "the series"), dates, list(values), where)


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
        message = say_count(
            "path_rows_blank",
            "{file}: {count:,} row with no value, from row {first}.",
            "{file}: {count:,} rows with no value, from row {first}.",
            len(blank),
            file=sheet.place,
            first=blank[0],
        )
        remarks.append(message)
    rows = rows.dropna()
    label = say("path_column", "'{column}' of {file}", column=given.column, file=file.name)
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
        sheets = [
            g for g, n in zip(sheets, names, strict=True) if normalize_name(n) == normalize_name(sheet_name)
        ]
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
