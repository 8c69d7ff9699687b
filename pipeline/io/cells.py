"""A sheet's cells as typed columns. Every cell that cannot be read is reported, all at once."""

import unicodedata
from collections.abc import Callable, Collection, Mapping
from datetime import date
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from pipeline.errors import InputError, listing
from pipeline.io.dates import (
    Frequency,
    Span,
    date_order,
    read_period,
    read_year,
    swapped_by_spreadsheet,
    two_readings,
    why_ambiguous,
    why_assumed,
    why_no_period,
    why_swapped,
)
from pipeline.io.limits import check_expansion
from pipeline.io.numbers import (
    BLANKS,
    READ,
    Readings,
    marks_among,
    read_cells,
    read_number,
    usual_marks,
    why_unread,
)
from pipeline.io.sheet import Distinct, Sheet
from pipeline.messages import Message, say, say_count
from pipeline.names import normalize_name, suggest
from pipeline.schemas.schema import DTYPES, Column

_TRUTH = dict.fromkeys(("true", "yes", "sim", "verdadeiro", "1"), True)
_TRUTH |= dict.fromkeys(("false", "no", "nao", "falso", "0", ""), False)
_MOST_LISTED = 200
_LARGEST_WHOLE = 2**53


class _Unread(str):
    """Stands for a cell's value, and says why it has none."""


class CellFaults:
    """Collects the cells of a sheet that cannot be read, so that one error lists them all."""

    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet
        self._lines: list[tuple[int, str]] = []
        self._count = 0

    def add(self, column: int, faulty: np.ndarray, reason: Callable[[Any], str]) -> None:
        """Record the faulty rows of a column. `reason` words the fault, given the cell."""
        rows = np.flatnonzero(faulty)
        if not len(rows):
            return
        self._count += len(rows)
        heading = as_text(self._sheet.header[column]) or column + 1
        listed = rows[:_MOST_LISTED]
        cells = self._sheet.body.take(listed).distinct(column).cells()
        for number, cell in zip(self._sheet.numbers[listed].tolist(), cells, strict=True):
            text = reason(cell)
            stop = "" if text.endswith((".", "?")) else "."
            self._lines.append((number, f"row {number}, column '{heading}': {text}{stop}"))

    def refuse_any(self) -> None:
        """Raise an InputError if any cell was recorded."""
        if self._count:
            lines = [text for _, text in sorted(self._lines)[:_MOST_LISTED]]
            if self._count > len(lines):
                lines.append(f"and {self._count - len(lines):,} more.")
            raise InputError(listing(f"{self._sheet.label}: some cells cannot be read.", lines, len(lines)))


def as_text(cell: Any) -> str:
    """Return a cell as the text that a person sees in it."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    text = str(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\u200b", "").replace("\xa0", " ")
    return text.strip()


def text_array(texts: list[str | None], codes: np.ndarray) -> Any:
    """Return a pandas column of text that holds `texts[code]` for each code."""
    return pd.array(pa.array(texts, pa.large_string()).take(codes), dtype="str")


def typed(
    sheet: Sheet,
    columns: Mapping[str, Column],
    *,
    frequency: Frequency = None,
    horizon: Span | None = None,
    dash_is_zero: Collection[str] = (),
    warnings: list[Message] | None = None,
) -> pd.DataFrame:
    """Return the columns, given by their keys in the sheet, indexed by row number. Absent ones are blank.

    The `frequency` and `horizon` of the dates, where known, can show whether their day or month comes first.
    A dash is zero only in the columns of `dash_is_zero`. Whatever is assumed is added to `warnings`.
    """
    readings = {
        key: _readings(sheet, key, column)
        for key, column in columns.items()
        if column.kind in ("number", "integer")
    }
    dash_count = sum(readings[key].zero_dashes() for key in dash_is_zero)
    marks = {key: marks_among(found.clues) for key, found in readings.items()}
    table_marks = marks_among(np.array([0, *marks.values()]))
    others = {key: sheet.distinct(key) for key in columns if key not in readings}
    dates = [cell for key, cells in others.items() if columns[key].kind == "date" for cell in cells.values]
    date_reader = _DateReader(dates, frequency, horizon)
    faults = CellFaults(sheet)
    data = {}
    for key, column in columns.items():
        if key in readings:
            # A column's own cells settle its decimal mark, then the other columns, then the separator.
            decimal = marks[key] or table_marks or usual_marks(readings[key], sheet.separator)
            data[column.name] = _numbers(sheet, key, column, readings[key], decimal, faults)
        else:
            convert = date_reader.read if column.kind == "date" else partial(_word, column)
            data[column.name] = _converted(sheet, key, column, others[key], convert, faults)
    faults.refuse_any()
    if warnings is not None:
        warnings += date_reader.assumptions(sheet)
        warnings += _dashes_read(sheet, dash_count)
        warnings += [] if table_marks else _round_decimal(sheet, readings)
    return pd.DataFrame(data, index=pd.Index(sheet.numbers, dtype="int64"), copy=False)


def _readings(sheet: Sheet, key: str, column: Column) -> Readings:
    if key not in sheet.keys:
        return read_cells([""], "").take(np.zeros(len(sheet), np.intp))
    readings = sheet.body.readings([sheet.keys.index(key)], column.unit)
    return readings.as_whole() if column.kind == "integer" else readings


def _dashes_read(sheet: Sheet, count: int) -> list[Message]:
    message = say_count(
        "dash_read_as_zero",
        "{file}: read a dash as zero in {count:,} cell.",
        "{file}: read a dash as zero in {count:,} cells.",
        count,
        file=sheet.place,
    )
    return [message] if count else []


def _round_decimal(sheet: Sheet, readings: Mapping[str, Readings]) -> list[Message]:
    """Word a warning if the separator alone made a decimal of a cell such as `3,000`."""
    for key, found in readings.items():
        for row in np.flatnonzero(found.as_thousands % 10 == 0)[:1]:
            message = say(
                "cell_read_as_decimal",
                "{file}: '{cell}' in row {row} was read as {value:g}. If you meant {whole:.0f}, write "
                "numbers without a thousands mark.",
                file=sheet.place,
                cell=as_text(sheet.cell(row, sheet.keys.index(key))),
                row=sheet.numbers[row],
                value=found.value[row],
                whole=found.as_thousands[row],
            )
            return [message]
    return []


def _numbers(
    sheet: Sheet, key: str, column: Column, readings: Readings, decimal: np.ndarray | int, faults: CellFaults
) -> np.ndarray:
    values, ambiguous = readings.given(decimal)
    if key not in sheet.keys:
        return values
    place = sheet.keys.index(key)
    unread = (readings.fault != READ) | ambiguous
    faults.add(place, unread, lambda cell: why_unread(cell, read_number(cell, column.unit)))
    if column.kind == "number":
        return values
    whole = (values == np.floor(values)) & (np.abs(values) <= _LARGEST_WHOLE)
    allowed = whole | (np.isnan(values) & column.nullable)
    faults.add(place, ~allowed & ~unread, lambda cell: f"'{as_text(cell)}' is not a whole number")
    return values if column.nullable else np.where(whole, values, 0).astype(np.int64)


def _converted(
    sheet: Sheet, key: str, column: Column, cells: Distinct, convert: Callable[[Any], Any], faults: CellFaults
) -> Any:
    """Return a column of text, dates or truth values."""
    values = [convert(cell) for cell in cells.values]
    unread = np.array([isinstance(value, _Unread) for value in values], dtype=bool)
    if unread.any():
        faults.add(sheet.keys.index(key), unread[cells.codes], convert)
        return None
    if column.kind == "text":
        # A compressed format may hold one long text once, and use it in every row.
        lengths = np.array([len(value or "") for value in values], dtype=np.int64)
        check_expansion(int(lengths[cells.codes].sum()), sheet.label)
        return text_array(values, cells.codes)
    if column.kind == "date":
        days = pa.array(values, pa.date32()).to_numpy(zero_copy_only=False)
        return days.astype(DTYPES["date"])[cells.codes]
    return np.array(values, dtype=bool)[cells.codes]


class _DateReader:
    """Reads the dates of one table, all in the same order of day and month."""

    def __init__(self, cells: list[Any], frequency: Frequency, horizon: Span | None) -> None:
        self._cells = cells
        self._takes_years = frequency == "year"
        frequency = "month" if self._takes_years else frequency
        self._order = date_order(cells, frequency, horizon)
        self._swapped = set(swapped_by_spreadsheet(cells, frequency))

    def read(self, cell: Any) -> date | _Unread | None:
        if self._takes_years and (new_year := read_year(cell)):
            return new_year
        if cell in self._swapped:
            return _Unread(why_swapped(cell))
        if self._order.certainty == "unknown" and (readings := two_readings(cell)):
            return _Unread(why_ambiguous(cell, readings))
        if day := read_period(cell, self._order.month_first):
            return day
        return None if normalize_name(str(cell)) in BLANKS else _Unread(why_no_period(cell))

    def assumptions(self, sheet: Sheet) -> list[Message]:
        if self._order.certainty != "assumed":
            return []
        example = next(filter(two_readings, self._cells), None)
        return [why_assumed(example, self._order.month_first, sheet.place)] if example else []


def _word(column: Column, cell: Any) -> bool | str | None:
    text = as_text(cell)
    if column.kind == "boolean":
        return _TRUTH.get(normalize_name(text), _Unread(f"'{text}' is neither true nor false"))
    return _choice(text, column.choices) if column.choices else text or None


def _choice(text: str, choices: tuple[str, ...]) -> str | None:
    name = normalize_name(text)
    for choice in choices:
        if normalize_name(choice) == name:
            return choice
    return None if name in BLANKS else _Unread(f"'{text}' is not known. {suggest(text, choices)}")
