"""A published study as one Excel workbook, in which no name can become a formula."""

import io
import math
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path
from typing import IO, Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter
from openpyxl.writer.excel import ExcelWriter

from pipeline.errors import InputError
from pipeline.publish.report.study import method
from pipeline.publish.report.text import SYNTHETIC, plain
from pipeline.publish.single import SEAL_LENGTH, check_file, save_file
from pipeline.publish.stored import StoredStudy
from pipeline.schemas.notes import NOTES
from pipeline.schemas.schema import Schema
from pipeline.schemas.tables.assumptions import IN_FORCE

Sheets = dict[Schema, pd.DataFrame]

MOST_ROWS = 1_048_575  # Excel's limit, less the header
_LONGEST_TEXT = 32_767
_FORMULA_SIGNS = ("=", "+", "-", "@", "#")
_FIRST_DATE = date(1900, 3, 1)  # Excel miscounts the days before it
_UNDATED = datetime(1980, 1, 1)  # the earliest time that a zip file can hold
_ESCAPE = re.compile("_(?=x[0-9A-Fa-f]{4}_)")  # Excel would read `_x0041_` as "A"


def export_workbook(study: StoredStudy, path: Path, most_rows: int = MOST_ROWS) -> None:
    """Write a sheet for each table that has rows. The same study always gives the same bytes.

    A table that passes Excel's limit goes on in `name 2`, and so on.
    """
    check_file(path, ".xlsx")
    sheets = dict(_tables_for_people(study))
    if not sheets:
        raise InputError(f"{study.folder} holds no table to export ({study.kind}). Name a study's folder.")
    book = Workbook(write_only=True)
    _sheet(book, "about", ("item", "value"), _about(study, sheets, most_rows), widths=(28, 110))
    for schema, frame in sheets.items():
        marked = frame.assign(synthetic=True) if study.synthetic else frame
        for part, first in enumerate(range(0, len(marked), most_rows), 1):
            rows = marked.iloc[first : first + most_rows]
            title = schema.name if part == 1 else f"{schema.name} {part}"
            _sheet(book, title, list(rows), rows.itertuples(index=False), _widths(rows))
    columns = [
        (schema.name, one.name, one.unit, one.description) for schema in sheets for one in schema.columns
    ]
    _sheet(book, "columns", ("sheet", "column", "unit", "meaning"), columns, widths=(18, 28, 18, 90))
    save_file(path, _saved(book)[:-SEAL_LENGTH], ".xlsx")


def _tables_for_people(study: StoredStudy) -> Iterator[tuple[Schema, pd.DataFrame]]:
    """Yield the tables that have rows, and the assumptions, without what is kept only for programs."""
    for name, schema in study.schemas.items():
        if name == "lookahead" or not len(frame := study.tables[name]):
            continue
        if name == NOTES.name:
            schema = replace(schema, columns=tuple(one for one in schema.columns if one.name != "values"))
            frame = frame.drop(columns="values")
        yield schema, frame
    if IN_FORCE.name in study.extras:
        yield IN_FORCE, study.extras[IN_FORCE.name]


class _UndatedArchive(zipfile.ZipFile):
    """A zip file whose entries say nothing of when, or on which system, they were written."""

    def open(self, name: Any, mode: Any = "r", *args: Any, **kwargs: Any) -> IO[bytes]:
        """Open an entry. `write` and `writestr` both come here."""
        if mode == "w":
            name.date_time = _UNDATED.timetuple()[:6]
            name.create_system = 0
            name.external_attr = 0
        return super().open(name, mode, *args, **kwargs)


def _saved(book: Workbook) -> bytes:
    """Return the workbook's bytes. `Workbook.save` would stamp them with the time."""
    book.properties.creator = "gasmarket"
    book.properties.created = book.properties.modified = _UNDATED
    buffer = io.BytesIO()
    with _UndatedArchive(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.comment = bytes(SEAL_LENGTH)  # an archive ends with its comment, which the seal becomes
        ExcelWriter(book, archive).save()
    return buffer.getvalue()


def _about(study: StoredStudy, sheets: Sheets, most_rows: int) -> Iterator[tuple[str, object]]:
    about = study.provenance
    if study.synthetic:
        yield "Warning", SYNTHETIC
    settings = about.get("settings", {})
    facts = {
        "Study": study.kind,
        "Scenario": about.get("scenario") or ", ".join(about.get("names", ())),
        "Description": about.get("description"),
        "Method": str(method(settings)) if "solver" in settings else None,
        "Certificate's worst residual": about.get("certificate", about).get("residual"),
        "gasmarket": f"{about['code']['version']} ({about['code']['sha256']})",
    }
    yield from ((item, value) for item, value in facts.items() if value not in (None, ""))
    for schema, frame in sheets.items():
        count = math.ceil(len(frame) / most_rows)
        split = f", over {count} sheets because of Excel's limit" if count > 1 else ""
        yield f"Sheet {schema.name}", f"{schema.description} Rows: {len(frame):,}{split}."


def _widths(frame: pd.DataFrame) -> list[int]:
    """Fit each column to its heading and its longest text, within limits."""
    longest = {name: frame[name].str.len().fillna(0).max() for name in frame.select_dtypes("str")}
    return [min(max(len(name) + 3, 11, int(longest.get(name, 0))), 80) + 1 for name in frame]


def _sheet(
    book: Workbook, title: str, header: Sequence[str], rows: Iterable[Sequence[object]], widths: Sequence[int]
) -> None:
    sheet = book.create_sheet(title)
    sheet.freeze_panes = "A2"
    for place, width in enumerate(widths, 1):
        sheet.column_dimensions[get_column_letter(place)].width = width
    names = [_text_cell(sheet, _shown(name)) for name in header]
    for name in names:
        name.font = Font(bold=True)
    sheet.append(names)
    count = 1
    for row in rows:
        sheet.append([_cell(sheet, value) for value in row])
        count += 1
    sheet.auto_filter.ref = f"A1:{get_column_letter(len(header))}{count}"


def _cell(sheet: Any, value: Any) -> Any:
    """Convert a value to what Excel will show as it is: a date, a number, or text that is never a formula."""
    if isinstance(value, pd.Timestamp):
        return value.date() if value.date() >= _FIRST_DATE else value.date().isoformat()
    if hasattr(value, "wkt"):  # a shape on a map
        value = value.wkt
    if not isinstance(value, str):
        return None if pd.isna(value) else value
    text = _shown(value)
    return _text_cell(sheet, text) if text.startswith(_FORMULA_SIGNS) else text or None


def _shown(text: str) -> str:
    """Spell out control characters, and cut the text to what a cell can hold."""
    text = _ESCAPE.sub("_x005F_", "\n".join(map(plain, text.split("\n"))))
    return text if len(text) <= _LONGEST_TEXT else f"{text[: _LONGEST_TEXT - 1]}…"


def _text_cell(sheet: Any, text: str) -> Any:
    cell = WriteOnlyCell(sheet, text)
    cell.data_type = "s"
    cell.quotePrefix = text.startswith(_FORMULA_SIGNS)  # this keeps it text when someone edits the cell
    return cell
