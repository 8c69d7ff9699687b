"""The sheets of an xlsx, xls or ods workbook as rows of cells, each of which says what the cell shows."""

import io
import zipfile
import zlib
from collections.abc import Iterator
from functools import lru_cache
from xml.parsers.expat import ExpatError

from pipeline.errors import InputError
from pipeline.io.limits import CellBudget, check_archive
from pipeline.io.workbook import ods, xls, xlsx
from pipeline.io.workbook.worksheet import Worksheet

ZIP_MARK = b"PK\x03\x04"
WORKBOOK_MARKS = (ZIP_MARK, b"\xd0\xcf\x11\xe0")
ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError)
_KEPT_BYTES = 3_000_000


def sheets(data: bytes, label: str) -> list[Worksheet]:
    """Return the sheets, with hidden ones last. Do not change their rows."""
    return _recent_sheets(data, label) if len(data) < _KEPT_BYTES else _sheets(data, label)


def _sheets(data: bytes, label: str) -> list[Worksheet]:
    try:
        found = list(_read(data, label))
    except (ExpatError, LookupError, OverflowError, *ZIP_ERRORS) as error:
        raise InputError(
            f"{label}: this workbook is cut off, damaged or locked by a password ({error}). Save it again."
        ) from None
    return sorted(found, key=lambda sheet: sheet.hidden)


# Ingest opens a workbook twice: to recognise it, and then to read it.
_recent_sheets = lru_cache(maxsize=2)(_sheets)


def _read(data: bytes, label: str) -> Iterator[Worksheet]:
    budget = CellBudget(label)
    if not data.startswith(ZIP_MARK):
        return xls.read_sheets(data, budget)
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_archive(archive, label)
        parts = {name.lower(): archive.read(name) for name in archive.namelist()}  # proves the declared sizes
    if "xl/workbook.xml" in parts:
        return xlsx.read_sheets(data, parts, budget)
    if "content.xml" in parts:
        return ods.read_sheets(parts["content.xml"], budget)
    raise InputError(f"{label}: is not an xlsx, xls or ods workbook. Save the table as xlsx or CSV.")
