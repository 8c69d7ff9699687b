"""Reading a user's table against its schema, however it was saved."""

from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from pipeline.errors import InputError, listing
from pipeline.io.cells import CellFaults, as_text, typed
from pipeline.io.dates import Frequency, Span
from pipeline.io.grid import Grid, Row, grids, header_key
from pipeline.io.limits import check_size, within_memory
from pipeline.io.sheet import Sheet, find_header, misspelt, table_at
from pipeline.io.workbook.worksheet import FailedCell
from pipeline.messages import Message, say, say_count
from pipeline.names import nearest
from pipeline.schemas.notes import Note
from pipeline.schemas.schema import Column, Schema

TABLE_SUFFIXES = (".csv", ".parquet", ".xlsx", ".xls", ".tsv", ".txt", ".xlsm", ".ods")
DOUBT_EFFECT = 0.1  # of a warning that a value may have been misread
_PASSED_OVER_EFFECT = 0.01
_MOST_UNUSED = 20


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
    notes += [Note(schema.name, "warning", text, DOUBT_EFFECT) for text in doubts]
    notes += [Note(schema.name, "warning", text, DOUBT_EFFECT, "words read as blank") for text in blanked]
    if titles := " / ".join(sheet.titles)[:200]:
        message = say(
            "titles_skipped",
            "{file}: skipped what lies above the header: '{titles}'.",
            file=path.name,
            titles=titles,
        )
        notes.append(Note(schema.name, "info", message))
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
            others = say_count(
                "as_in_other_rows",
                ", as in {count:,} other row",
                ", as in {count:,} other rows",
                len(rows) - 1,
            )
            yield say(
                "word_read_as_blank",
                "{file}, row {row}: '{word}' in {column} is read as blank{others}. A blank limit is "
                "unlimited, and any other blank takes its default. Empty the cell if you mean that, or give "
                "a number.",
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
    unread = [
        say("sheet_not_read", "{file}: this sheet was not read.", file=one.place(path.name))
        for one, _ in others
    ]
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
    message = say(
        "file_may_be_cut",
        "{file}, row {row}: the file stops at '{cell}' with no line end, so it may be cut off. Check that "
        "value. A line end after it removes this warning.",
        file=sheet.place,
        row=sheet.numbers[-1],
        cell=cell,
    )
    return [message]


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
    problems = [
        say(
            "heading_misspelt",
            "column '{heading}' is not known. Did you mean '{near}'?",
            heading=heading,
            near=near,
        )
        for heading, near in meant.items()
    ]
    problems += [_missing(key, unknown) for key in absent if key in required and key not in meant.values()]
    repeated = [key for key in known if keys.count(key) > 1]
    return problems + [
        say("heading_repeated", "column '{key}' appears twice. Keep one.", key=key) for key in repeated
    ]


def _missing(key: str, unknown: Collection[str]) -> Message:
    if (near := nearest(key, unknown)) is not None:
        return say("heading_renamed", "column '{key}' is missing. Is it '{near}'?", key=key, near=near)
    return say("heading_missing", "column '{key}' is missing. Add it.", key=key)


def unused_columns(sheet: Sheet, known: Collection[str]) -> list[Message]:
    """Return a sentence for each column that holds something and was not read, up to a limit."""
    unused = sheet.body.filled([place for place, key in enumerate(sheet.keys) if key not in known])
    headings = [as_text(sheet.header[place]) or place + 1 for place in unused[:_MOST_UNUSED]]
    sentences = [
        say("column_not_used", "{file}: column '{column}' is not used.", file=sheet.place, column=heading)
        for heading in headings
    ]
    if more := len(unused) - len(headings):
        sentences.append(
            say(
                "more_columns_not_used",
                "{file}: {more:,} more columns are not used.",
                file=sheet.place,
                more=more,
            )
        )
    return sentences


def skipped_rows(sheet: Sheet) -> list[Message]:
    """Return a sentence for each row that was set aside as a footnote, a total or the like."""
    return [
        say(
            "row_not_data",
            "{file}, row {row}: skipped, since it is not a row of data: '{text}'.",
            file=sheet.place,
            row=number,
            text=text[:100],
        )
        for number, text in sheet.remarks.items()
    ]
