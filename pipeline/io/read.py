"""Reading a user's table against its schema, however it was saved: its headings, and its cells as columns.

Every cell that cannot be read is reported, all at once.
"""

import unicodedata
from collections.abc import Callable, Collection, Iterator, Mapping
from datetime import date
from functools import partial
from pathlib import Path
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
from pipeline.io.grid import Grid, Row, grids, header_key
from pipeline.io.limits import check_expansion, check_size, within_memory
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
from pipeline.io.sheet import Distinct, Sheet, find_header, misspelt, table_at
from pipeline.io.workbook import FailedCell
from pipeline.messages import Message, say
from pipeline.names import nearest, normalize_name, suggest
from pipeline.schemas.notes import Note
from pipeline.schemas.schema import DTYPES, Column, Schema

TABLE_SUFFIXES = (".csv", ".parquet", ".xlsx", ".xls", ".tsv", ".txt", ".xlsm", ".ods")
_DOUBT_EFFECT = 0.1  # of a warning that a value may have been misread
_PASSED_OVER_EFFECT = 0.01
_MOST_UNUSED = 20
_TRUTH = dict.fromkeys(("true", "yes", "sim", "verdadeiro", "1"), True)
_TRUTH |= dict.fromkeys(("false", "no", "nao", "falso", "0", ""), False)
_MOST_LISTED = 200
_LARGEST_WHOLE = 2**53


def read_table(
    path: Path | str,
    schema: Schema,
    notes: list[Note] | None = None,
    *,
    frequency: Frequency = None,
    horizon: Span | None = None,
) -> pd.DataFrame:
    """Return all the schema's columns, typed but not validated, indexed by the row's number in the file.

    What was passed over or assumed is added to `notes`. The `frequency` and `horizon` of the table's dates
    help to tell whether their day or month comes first.
    """
    path = Path(path)
    columns = {header_key(column.name): column for column in schema.columns}
    required = [key for key, column in columns.items() if not column.optional]
    doubts: list[Message] = []
    with within_memory(str(path)):
        sheet, other_sheets = _find_table(path, columns)
        if not sheet.header and not len(sheet):
            raise InputError(
                f"{path}: is empty. Its first row should name the columns: {', '.join(required)}."
            )
        check_headings(sheet, columns, required)
        _refuse_failed_cells(sheet, [key for key, column in columns.items() if column.kind == "text"])
        frame = typed(sheet, columns, frequency=frequency, horizon=horizon, warnings=doubts)
    if notes is None:
        return frame
    passed_over = unused_columns(sheet, columns) + skipped_rows(sheet) + other_sheets
    doubts += possible_cut(sheet, columns)
    blanked = _words_read_as_blank(sheet, columns, frame)
    notes += [Note(schema.name, "warning", text, _PASSED_OVER_EFFECT) for text in passed_over]
    notes += [Note(schema.name, "warning", text, _DOUBT_EFFECT) for text in doubts]
    notes += [Note(schema.name, "warning", text, _DOUBT_EFFECT, "words read as blank") for text in blanked]
    if titles := " / ".join(sheet.titles)[:200]:
        notes.append(Note(schema.name, "info", say("titles_skipped", file=path.name, titles=titles)))
    return frame


def _words_read_as_blank(
    sheet: Sheet, columns: Mapping[str, Column], frame: pd.DataFrame
) -> Iterator[Message]:
    """Report each column of numbers in which a word such as `NA` was taken for an empty cell.

    R and databases write their empty cells so. But someone who types it may mean "not known", and a blank
    capacity is unlimited.
    """
    for key, column in columns.items():
        if column.kind != "number" or key not in sheet.keys or frame[column.name].notna().all():
            continue
        cells = sheet.distinct(key)
        shows_something = np.array([bool(as_text(value)) for value in cells.values], dtype=bool)[cells.codes]
        rows = np.flatnonzero(shows_something & frame[column.name].isna().to_numpy())
        if len(rows):
            others = say("as_in_other_rows", count=len(rows) - 1)
            yield say(
                "word_read_as_blank",
                file=sheet.place,
                row=sheet.numbers[rows[0]],
                word=as_text(cells.values[cells.codes[rows[0]]]),
                column=column.name,
                others=others if len(rows) > 1 else "",
            )


def _find_table(path: Path, known: Collection[str]) -> tuple[Sheet, list[Message]]:
    """Return the table with the most known headings, and a warning of each other sheet with as many."""
    check_size(path)
    found = list(grids(path.read_bytes(), str(path), known)) or [Grid(str(path), [])]
    headers = [find_header(grid, known) for grid in found]
    most = max(count for count, _ in headers)
    (grid, top), *others = [
        (grid, top) for grid, (count, top) in zip(found, headers, strict=True) if count == most
    ]
    unread = [say("sheet_not_read", file=one.place(path.name)) for one, _ in others]
    return table_at(grid, top, path.name), unread


def _refuse_failed_cells(sheet: Sheet, keys: list[str]) -> None:
    """Refuse a workbook's error or unsaved formula in a column of text, where it would pass for a name."""
    if sheet.separator:  # in a text file, such a cell is only text
        return
    faults = CellFaults(sheet)
    for key in keys:
        cells, codes = sheet.distinct(key)
        failed = np.array([isinstance(cell, FailedCell) for cell in cells], dtype=bool)
        if failed.any():
            reason = "'{}' is a formula's error, or a formula saved without its result. Type the value".format
            faults.add(sheet.keys.index(key), failed[codes], reason)
    faults.refuse_any()


def possible_cut(sheet: Sheet, columns: Mapping[str, Column]) -> list[Message]:
    """Return a sentence if the text stops inside a number or a date, whose last digits may then be lost."""
    if sheet.ended or not len(sheet) or max(sheet.remarks, default=0) > sheet.numbers[-1]:
        return []
    last_column = columns.get(sheet.keys[-1])
    cell = as_text(sheet.cell(len(sheet) - 1, len(sheet.header) - 1))
    if last_column is None or not cell[-1:].isdigit() or (last_column.kind == "text" and cell[0].isalpha()):
        return []
    return [say("file_may_be_cut", file=sheet.place, row=sheet.numbers[-1], cell=cell)]


def check_headings(sheet: Sheet, known: Collection[str], required: Collection[str]) -> None:
    """Refuse a header that lacks a required column, repeats one, or seems to misspell one."""
    if problems := heading_problems(sheet.header, known, required):
        header = ", ".join(filter(None, map(as_text, sheet.header)))
        raise InputError(
            listing(f"{sheet.label}: the header ({header[:200]}) needs mending.", list(map(str, problems)))
        )


def heading_problems(header: Row, known: Collection[str], required: Collection[str]) -> list[Message]:
    """Return a sentence for each column that is missing, repeated or seems misspelt."""
    keys = [header_key(str(heading)) for heading in header]
    absent = [key for key in known if key not in keys]
    pairs = zip(header, keys, strict=True)
    unknown = {as_text(heading): key for heading, key in pairs if absent and key not in known}
    meant = {heading: near for heading, key in unknown.items() if key and (near := misspelt(key, absent))}
    problems = [say("heading_misspelt", heading=heading, near=near) for heading, near in meant.items()]
    problems += [_missing(key, unknown) for key in absent if key in required and key not in meant.values()]
    repeated = [key for key in known if keys.count(key) > 1]
    return problems + [say("heading_repeated", key=key) for key in repeated]


def _missing(key: str, unknown: Collection[str]) -> Message:
    if (near := nearest(key, unknown)) is not None:
        return say("heading_renamed", key=key, near=near)
    return say("heading_missing", key=key)


def unused_columns(sheet: Sheet, known: Collection[str]) -> list[Message]:
    """Return a sentence for each column that holds something and was not read, up to a limit."""
    unused = sheet.body.filled([place for place, key in enumerate(sheet.keys) if key not in known])
    headings = [as_text(sheet.header[place]) or place + 1 for place in unused[:_MOST_UNUSED]]
    sentences = [say("column_not_used", file=sheet.place, column=heading) for heading in headings]
    if more := len(unused) - len(headings):
        sentences.append(say("more_columns_not_used", file=sheet.place, more=more))
    return sentences


def skipped_rows(sheet: Sheet) -> list[Message]:
    """Return a sentence for each row that was set aside as a footnote, a total or the like."""
    return [
        say("row_not_data", file=sheet.place, row=number, text=text[:100])
        for number, text in sheet.remarks.items()
    ]


# From cells to typed columns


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
        warnings += [_dashes_read(sheet, dash_count)] if dash_count else []
        warnings += [] if table_marks else _round_decimal(sheet, readings)
    return pd.DataFrame(data, index=pd.Index(sheet.numbers, dtype="int64"), copy=False)


def _readings(sheet: Sheet, key: str, column: Column) -> Readings:
    if key not in sheet.keys:
        return read_cells([""], "").take(np.zeros(len(sheet), np.intp))
    readings = sheet.body.readings([sheet.keys.index(key)], column.unit)
    return readings.as_whole() if column.kind == "integer" else readings


def _dashes_read(sheet: Sheet, count: int) -> Message:
    return say("dash_read_as_zero", count=count, file=sheet.place)


def _round_decimal(sheet: Sheet, readings: Mapping[str, Readings]) -> list[Message]:
    """Word a warning if the separator alone made a decimal of a cell such as `3,000`."""
    for key, found in readings.items():
        for row in np.flatnonzero(found.as_thousands % 10 == 0)[:1]:
            message = say(
                "cell_read_as_decimal",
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
