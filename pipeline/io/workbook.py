"""The sheets of an xlsx, xls or ods workbook as rows of cells, each of which says what the cell shows.

For xlsx, Calamine gives the values, after a survey of each sheet's XML for what it would get wrong. Excel's
old binary format is read with xlrd, which tells errors and number formats apart.

OpenDocument writes a run of equal rows or cells once, with a count. Libraries expand those runs before any
limit can be checked, and read a formula's error as a blank, so its XML is read here.
"""

import io
import math
import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date, datetime, time
from functools import lru_cache
from typing import Any, NamedTuple
from xml.parsers import expat

from pipeline.errors import InputError
from pipeline.io.dates import names_month
from pipeline.io.limits import CellBudget, check_archive

ZIP_MARK = b"PK\x03\x04"
WORKBOOK_MARKS = (ZIP_MARK, b"\xd0\xcf\x11\xe0")
ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError)
_KEPT_BYTES = 3_000_000
_LITERALS = re.compile(r'"[^"]*"|\[[^\]]*\]|\\.')  # the parts of a number format that are not codes
_BUILT_IN_MONTH_FORMAT = "17"  # mmm-yy
_REFERENCE = re.compile(r"([A-Za-z]{1,3})(\d{1,9})")
_ODS_CELLS = ("table:table-cell", "table:covered-table-cell")
_ODS_SPACES = ("text:s", "text:tab", "text:line-break")
_ODS_ASIDES = ("office:annotation", "draw:frame", "draw:custom-shape")  # their text is not the cell's
_ODS_ERROR = re.compile(r"#[\w/]+[!?]?|Err:\d+")


class FailedCell(str):
    """A cell with no value to read: an error such as `#REF!`, or a formula saved without its result.

    Libraries give a blank for these, and a blank has a meaning: a blank capacity is unlimited.
    """


class Merge(NamedTuple):
    """Cells merged into one, of which only the first holds the value that they all show."""

    rows: range
    columns: range


@dataclass(frozen=True)
class Worksheet:
    """One sheet's cells, counted from A1. Rows may differ in length."""

    name: str
    rows: list[list[Any]]
    merges: list[Merge]
    hidden: bool


def sheets(data: bytes, label: str) -> list[Worksheet]:
    """Return the sheets, with hidden ones last. Do not change their rows."""
    return _recent_sheets(data, label) if len(data) < _KEPT_BYTES else _sheets(data, label)


def _sheets(data: bytes, label: str) -> list[Worksheet]:
    try:
        found = list(_read(data, label))
    except (expat.ExpatError, LookupError, OverflowError, *ZIP_ERRORS) as error:
        raise InputError(
            f"{label}: this workbook is cut off, damaged or locked by a password ({error}). Save it again."
        ) from None
    return sorted(found, key=lambda sheet: sheet.hidden)


# Ingest opens a workbook twice: to recognise it, and then to read it.
_recent_sheets = lru_cache(maxsize=2)(_sheets)


def _read(data: bytes, label: str) -> Iterable[Worksheet]:
    budget = CellBudget(label)
    if not data.startswith(ZIP_MARK):
        return _xls_sheets(data, budget)
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_archive(archive, label)
        parts = {name.lower(): archive.read(name) for name in archive.namelist()}  # proves the declared sizes
    if "xl/workbook.xml" in parts:
        return _xlsx_sheets(data, parts, budget)
    if "content.xml" in parts:
        reader = _OdsReader(budget)
        _parse_xml(parts["content.xml"], reader.start, reader.end, reader.text)
        return reader.sheets
    raise InputError(f"{label}: is not an xlsx, xls or ods workbook. Save the table as xlsx or CSV.")


# What the three formats share


def put(rows: list[list[Any]], row: int, column: int, cell: Any) -> None:
    """Set a cell, adding any blank rows and cells that lie before it."""
    rows.extend([] for _ in range(row + 1 - len(rows)))
    rows[row].extend([""] * (column + 1 - len(rows[row])))
    rows[row][column] = cell


def _truth_text(value: object) -> str:
    """Return a truth value as it is shown. As a Python bool, TRUE would pass for the number 1."""
    return "TRUE" if value else "FALSE"


def _without_midnight(moment: datetime) -> date:
    return moment.date() if moment.time() == time() else moment


def _is_month_format(number_format: str) -> bool:
    """Say whether a number format, such as `mmm-yy`, shows a date's month and year but not its day."""
    codes = _LITERALS.sub("", number_format.lower())
    return "m" in codes and "y" in codes and "d" not in codes


def _show_months(rows: list[list[Any]], places: Iterable[tuple[int, int]]) -> None:
    """Turn dates that are shown as months into months, unless they are several days of one month."""
    cells = {(row, column): rows[row][column] for row, column in places}
    dates = {place: cell for place, cell in cells.items() if isinstance(cell, date)}
    days_by_month = defaultdict(set)
    for day in dates.values():
        days_by_month[day.year, day.month].add(day.day)
    for (row, column), day in dates.items():
        days = days_by_month[day.year, day.month]
        only_its_ends = all(number == 1 or number >= 28 for number in days)
        if len(days) == 1 or (len(days) == 2 and only_its_ends):
            rows[row][column] = f"{day.year:04}-{day.month:02}"


def _parse_xml(
    xml: bytes,
    start: Callable[[str, dict[str, str]], None],
    end: Callable[[str], None] | None = None,
    text: Callable[[str], None] | None = None,
) -> None:
    """Stream XML through handlers, so that no tree is held in memory. Tags come with their prefixes."""

    def refuse_entities(*_: object) -> None:
        raise ValueError("its XML defines entities, which no spreadsheet writes")

    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.CharacterDataHandler = text
    parser.EntityDeclHandler = refuse_entities
    parser.Parse(xml, True)


# Reading xlsx


def _xlsx_sheets(data: bytes, parts: Mapping[str, bytes], budget: CellBudget) -> Iterator[Worksheet]:
    """Yield each sheet of cells. `parts` are the files in the archive, by their names in lower case."""
    relations = _attributes(parts["xl/_rels/workbook.xml.rels"], "Relationship")
    targets = {one["Id"]: one["Target"].lower().lstrip("/").removeprefix("xl/") for one in relations}
    month_styles = _month_styles(parts.get("xl/styles.xml"))
    text_lengths = _shared_text_lengths(parts.get("xl/sharedstrings.xml"), budget)
    # A program that cannot calculate, such as XlsxWriter, saves 0 for each formula and sets this flag.
    settings = _attributes(parts["xl/workbook.xml"], "calcPr")
    uncalculated = any(one.get("fullCalcOnLoad") in ("1", "true") for one in settings)

    surveys = {}
    for sheet in _attributes(parts["xl/workbook.xml"], "sheet"):
        relation = "".join(value for key, value in sheet.items() if key.endswith(":id"))
        if not targets[relation].startswith("chartsheets"):
            survey = _Survey(month_styles, text_lengths, uncalculated, budget)
            _parse_xml(parts[f"xl/{targets[relation]}"], survey.start, survey.end, survey.text)
            # Calamine holds every cell up to the farthest one, however stray that is.
            budget.spend(survey.height * survey.width, survey.text_length)
            surveys[sheet["name"]] = (survey, sheet.get("state", "visible") != "visible")

    for name, rows in _calamine_values(data, list(surveys)):
        survey, hidden = surveys[name]
        for (row, column), cell in survey.corrections.items():
            put(rows, row, column, cell)
        _show_months(rows, survey.months)
        yield Worksheet(name, rows, survey.merges, hidden)


def _calamine_values(data: bytes, names: list[str]) -> list[tuple[str, list[list[Any]]]]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        return [(name, book.get_sheet_by_name(name).to_python(skip_empty_area=False)) for name in names]
    except BaseException as error:
        # A panic in Rust arrives as an exception that cannot be imported, and is no `Exception`.
        if isinstance(error, CalamineError) or type(error).__name__ == "PanicException":
            raise ValueError(error) from None
        raise


@lru_cache(maxsize=256)
def _local(tag: str) -> str:
    return tag.rpartition(":")[2]


def _attributes(xml: bytes, tag: str, within: str = "") -> list[dict[str, str]]:
    """Return the attributes of each element with this tag, or only of those inside another."""
    found = []
    inside = not within

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal inside
        inside |= _local(name) == within
        if inside and _local(name) == tag:
            found.append(attributes)

    def end(name: str) -> None:
        nonlocal inside
        inside &= _local(name) != within

    _parse_xml(xml, start, end)
    return found


def _month_styles(xml: bytes | None) -> set[str]:
    """Return the numbers of the cell styles that show a date as a month."""
    if not xml:
        return set()
    formats = _attributes(xml, "numFmt", within="numFmts")
    monthly = {one["numFmtId"] for one in formats if _is_month_format(one.get("formatCode", ""))}
    monthly.add(_BUILT_IN_MONTH_FORMAT)
    styles = _attributes(xml, "xf", within="cellXfs")
    return {str(number) for number, style in enumerate(styles) if style.get("numFmtId") in monthly}


def _shared_text_lengths(xml: bytes | None, budget: CellBudget) -> list[int]:
    """Return the length of each shared text. Every cell that uses one gets its own copy in memory."""
    lengths = [0]

    def start(name: str, attributes: dict[str, str]) -> None:
        if _local(name) == "si":
            lengths.append(0)
            budget.check(len(lengths))
        elif _local(name) == "sst":
            budget.check(int(attributes.get("uniqueCount", 0)))

    def text(characters: str) -> None:
        lengths[-1] += len(characters)

    if xml:
        _parse_xml(xml, start, text=text)
    return lengths[1:]


@lru_cache(maxsize=16_384)
def _column(letters: str) -> int:
    number = 0
    for letter in letters.upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1


def _place(reference: str) -> tuple[int, int]:
    """Return the row and column, counted from 0, of a reference such as `B7`."""
    found = _REFERENCE.fullmatch(reference)
    if not found or not int(found[2]):
        raise ValueError(f"'{reference[:20]}' is no cell")
    return int(found[2]) - 1, _column(found[1])


class _Survey:
    """Follows a sheet's XML to learn its extent, its merged cells, and the cells that need correcting."""

    def __init__(
        self, month_styles: set[str], text_lengths: list[int], uncalculated: bool, budget: CellBudget
    ) -> None:
        self.height = 0
        self.width = 0
        self.text_length = 0
        self.corrections: dict[tuple[int, int], str] = {}
        self.months: list[tuple[int, int]] = []
        self.merges: list[Merge] = []
        self._month_styles = month_styles
        self._text_lengths = text_lengths
        self._uncalculated = uncalculated
        self._budget = budget
        self._row = -1
        self._column = -1
        self._cell: dict[str, str] = {}  # the attributes of the cell being read
        self._content: dict[str, str] = {}  # its formula `f`, value `v` and inline text `is`
        self._part = ""  # which of these is being read

    def start(self, name: str, attributes: dict[str, str]) -> None:
        tag = _local(name)
        if tag == "c":
            reference = attributes.get("r")
            self._row, self._column = _place(reference) if reference else (self._row, self._column + 1)
            self._cell = attributes
            self._content = {}
        elif tag in ("v", "f", "is"):
            self._part = tag
            self._content[tag] = ""
        elif tag == "row":
            self._row = int(attributes.get("r", self._row + 2)) - 1
            self._column = -1
        elif tag == "mergeCell" and ":" in attributes["ref"]:
            (top, left), (bottom, right) = map(_place, attributes["ref"].split(":"))
            self.merges.append(Merge(range(top, bottom + 1), range(left, right + 1)))
            self._budget.check(len(self.merges) * 10)

    def text(self, characters: str) -> None:
        if self._part:
            self._content[self._part] += characters

    def end(self, name: str) -> None:
        tag = _local(name)
        if tag == self._part:
            self._part = ""
        elif tag == "c" and (self._content or self._cell.get("t") == "e"):
            self._finish_cell()

    def _finish_cell(self) -> None:
        place = (self._row, self._column)
        if self._row >= self.height or self._column >= self.width:
            self.height = max(self.height, self._row + 1)
            self.width = max(self.width, self._column + 1)
            self._budget.check(self.height * self.width, rows=self.height)
        kind = self._cell.get("t")
        value = self._content.get("v")
        if "f" in self._content and self._lacks_result(kind, value):
            self.corrections[place] = FailedCell(f"={self._content['f']}")
        elif kind == "e" or value in ("NaN", "nan"):
            self.corrections[place] = FailedCell(value or "#N/A")
        elif kind == "b" and value:
            self.corrections[place] = _truth_text(value not in ("0", "false"))
        elif kind == "s" and value:
            self.text_length += self._text_lengths[int(value)]
        elif value and self._cell.get("s", "0") in self._month_styles:
            self.months.append(place)

    def _lacks_result(self, kind: str | None, value: str | None) -> bool:
        if value is None:
            return "is" not in self._content
        if self._uncalculated and value in ("", "0"):
            return True
        return not value and kind != "str"  # a formula may well give empty text


# Reading xls


def _xls_sheets(data: bytes, budget: CellBudget) -> Iterator[Worksheet]:
    """Yield each sheet of cells, loading one at a time."""
    import xlrd

    try:
        _check_sector_chains(data)
        book = xlrd.open_workbook(
            file_contents=data, formatting_info=True, ragged_rows=True, on_demand=True, logfile=io.StringIO()
        )
        for number in range(book.nsheets):
            sheet = book.sheet_by_index(number)
            budget.spend(sum(map(sheet.row_len, range(sheet.nrows))) + sheet.nrows)
            yield _xls_sheet(book, sheet)
            book.unload_sheet(number)
    except InputError:
        raise
    except Exception as error:  # on damaged bytes, xlrd raises whatever its parsing trips over
        raise ValueError(str(error) or type(error).__name__) from None


def _check_sector_chains(data: bytes) -> None:
    """Refuse a file in which a chain of short sectors runs in a circle, which xlrd would follow for ever."""
    from xlrd.compdoc import CompDoc

    following = CompDoc(data, logfile=io.StringIO()).SSAT
    targets = [sector for sector in following if sector >= 0]
    if len(set(targets)) < len(targets):
        raise ValueError("its sectors are chained wrongly")


def _xls_sheet(book: Any, sheet: Any) -> Worksheet:
    import xlrd

    rows = [sheet.row_values(row) for row in range(sheet.nrows)]
    # xlwt cannot calculate, and saves empty text as each formula's result. It signs files with this name.
    uncalculated = book.user_name.strip() in ("None", "")
    months = []
    for row, cells in enumerate(rows):
        for column, kind in enumerate(sheet.row_types(row)):
            value = cells[column]
            if kind == xlrd.XL_CELL_ERROR or value != value:
                cells[column] = FailedCell(xlrd.error_text_from_code.get(value, "#N/A"))
            elif kind == xlrd.XL_CELL_BOOLEAN:
                cells[column] = _truth_text(value)
            elif kind == xlrd.XL_CELL_TEXT and not value and uncalculated:
                cells[column] = FailedCell("=")
            elif kind == xlrd.XL_CELL_DATE:
                cells[column] = _xls_date(value, book.datemode)
                style = book.xf_list[sheet.cell_xf_index(row, column)]
                if _is_month_format(book.format_map[style.format_key].format_str or ""):
                    months.append((row, column))
    _show_months(rows, months)
    merges = [
        Merge(range(top, bottom), range(left, right)) for top, bottom, left, right in sheet.merged_cells
    ]
    return Worksheet(sheet.name, rows, merges, hidden=bool(sheet.visibility))


def _xls_date(serial: float, epoch: int) -> Any:
    from xlrd.xldate import xldate_as_datetime

    try:
        moment = xldate_as_datetime(serial, epoch)
    except OverflowError:
        return FailedCell("#####")  # as Excel shows a date that it cannot write
    return moment.time() if 0 <= serial < 1 else _without_midnight(moment)


# Reading ods


def _count(attributes: dict[str, str], name: str) -> int:
    return max(int(attributes.get(f"table:number-{name}", 1)), 1)


def _ods_value(attributes: dict[str, str], shown: str) -> Any:
    """Return a cell's value, given its attributes and the text that it shows."""
    kind = attributes.get("office:value-type")
    formula = attributes.get("table:formula")
    if attributes.get("calcext:value-type") == "error" or (formula and _ODS_ERROR.fullmatch(shown)):
        return FailedCell(shown or "#N/A")
    if kind in ("float", "percentage", "currency") and "office:value" in attributes:
        number = float(attributes["office:value"])
        return FailedCell(shown or "#NUM!") if math.isnan(number) else number
    if kind == "date" and "office:date-value" in attributes:
        return _without_midnight(datetime.fromisoformat(attributes["office:date-value"]))
    if kind == "boolean":
        return _truth_text(attributes.get("office:boolean-value") == "true")
    return attributes.get("office:string-value") or shown or attributes.get("office:time-value", "")


class _OdsReader:
    """Follows the XML and builds the sheets. Blank runs are expanded only if a value follows them."""

    def __init__(self, budget: CellBudget) -> None:
        self.sheets: list[Worksheet] = []
        self._budget = budget
        self._style = ""
        self._hidden_styles: set[str] = set()
        self._asides = 0  # how many comments or drawings enclose the present element
        self._months: list[tuple[int, int]] = []
        self._width = 0
        self._row = 0
        self._row_count = 1
        self._column = 0
        self._cells: list[Any] = []  # of the row being read
        self._month_columns: list[int] = []
        self._cell: dict[str, str] = {}  # the attributes of the cell being read
        self._paragraphs: list[list[str]] = []
        self._in_paragraph = False

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._asides += tag in _ODS_ASIDES
        if self._asides:
            return
        if tag in _ODS_CELLS:
            self._cell = attributes
            self._paragraphs = []
        elif tag == "text:p":
            self._paragraphs.append([])
            self._in_paragraph = True
        elif tag in _ODS_SPACES:
            self.text(" ")
        elif tag == "table:table-row":
            self._row_count = _count(attributes, "rows-repeated")
            self._column = 0
            self._cells = []
            self._month_columns = []
        elif tag == "table:table":
            hidden = attributes.get("table:style-name") in self._hidden_styles
            self.sheets.append(Worksheet(attributes.get("table:name", ""), [], [], hidden))
            self._row = 0
            self._width = 0
            self._months = []
        elif tag == "style:style":
            self._style = attributes.get("style:name", "")
        elif tag == "style:table-properties" and attributes.get("table:display") == "false":
            self._hidden_styles.add(self._style)

    def text(self, characters: str) -> None:
        if self._in_paragraph and not self._asides:
            self._paragraphs[-1].append(characters)

    def end(self, tag: str) -> None:
        if self._asides:
            self._asides -= tag in _ODS_ASIDES
        elif tag == "text:p":
            self._in_paragraph = False
        elif tag in _ODS_CELLS:
            self._finish_cell()
        elif tag == "table:table-row":
            self._finish_row()
        elif tag == "table:table":
            rows = self.sheets[-1].rows
            self._budget.spend(len(rows) * self._width)
            _show_months(rows, self._months)

    def _finish_cell(self) -> None:
        shown = "\n".join(map("".join, self._paragraphs))
        value = _ods_value(self._cell, shown)
        formula = self._cell.get("table:formula")
        has_result = value != "" or self._paragraphs or self._cell.get("office:value-type") == "string"
        if formula and not has_result:
            value = FailedCell(f"={formula.partition('=')[2]}")
        count = _count(self._cell, "columns-repeated")
        if value != "":
            self._width = max(self._width, self._column + count)
            self._budget.check((self._row + self._row_count) * self._width, rows=self._row + self._row_count)
            self._cells += [""] * (self._column - len(self._cells)) + [value] * count
            if self._cell.get("office:value-type") == "date" and names_month(shown):
                self._month_columns += range(self._column, self._column + count)
            rows = range(self._row, self._row + _count(self._cell, "rows-spanned"))
            columns = range(self._column, self._column + _count(self._cell, "columns-spanned"))
            if rows[1:] or columns[1:]:
                self.sheets[-1].merges.append(Merge(rows, columns))
        self._column += count

    def _finish_row(self) -> None:
        rows = self.sheets[-1].rows
        if self._cells:
            rows.extend([] for _ in range(self._row - len(rows)))
            for _ in range(self._row_count):
                self._months += [(len(rows), column) for column in self._month_columns]
                rows.append(list(self._cells))
        self._row += self._row_count
