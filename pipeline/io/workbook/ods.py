"""Reading OpenDocument spreadsheets.

The format writes a run of equal rows or cells once, with a count. Libraries expand those runs before any
limit can be checked, and read a formula's error as a blank, so the XML is read here.
"""

import math
import re
from collections.abc import Iterator
from datetime import datetime, time
from typing import Any

from pipeline.io.dates import names_month
from pipeline.io.limits import CellBudget
from pipeline.io.workbook.worksheet import FailedCell, Merge, Worksheet, parse_xml, show_months, truth_text

_CELLS = ("table:table-cell", "table:covered-table-cell")
_SPACES = ("text:s", "text:tab", "text:line-break")
_ASIDES = ("office:annotation", "draw:frame", "draw:custom-shape")  # their text is not the cell's
_ERROR = re.compile(r"#[\w/]+[!?]?|Err:\d+")


def read_sheets(content: bytes, budget: CellBudget) -> Iterator[Worksheet]:
    """Return each sheet of cells, given the archive's `content.xml`."""
    reader = _Reader(budget)
    parse_xml(content, reader.start, reader.end, reader.text)
    return iter(reader.sheets)


def _count(attributes: dict[str, str], name: str) -> int:
    return max(int(attributes.get(f"table:number-{name}", 1)), 1)


def _value(attributes: dict[str, str], shown: str) -> Any:
    """Return a cell's value, given its attributes and the text that it shows."""
    kind = attributes.get("office:value-type")
    formula = attributes.get("table:formula")
    if attributes.get("calcext:value-type") == "error" or (formula and _ERROR.fullmatch(shown)):
        return FailedCell(shown or "#N/A")
    if kind in ("float", "percentage", "currency") and "office:value" in attributes:
        number = float(attributes["office:value"])
        return FailedCell(shown or "#NUM!") if math.isnan(number) else number
    if kind == "date" and "office:date-value" in attributes:
        moment = datetime.fromisoformat(attributes["office:date-value"])
        return moment.date() if moment.time() == time() else moment
    if kind == "boolean":
        return truth_text(attributes.get("office:boolean-value") == "true")
    return attributes.get("office:string-value") or shown or attributes.get("office:time-value", "")


class _Reader:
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
        self._asides += tag in _ASIDES
        if self._asides:
            return
        if tag in _CELLS:
            self._cell = attributes
            self._paragraphs = []
        elif tag == "text:p":
            self._paragraphs.append([])
            self._in_paragraph = True
        elif tag in _SPACES:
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
            self._asides -= tag in _ASIDES
        elif tag == "text:p":
            self._in_paragraph = False
        elif tag in _CELLS:
            self._finish_cell()
        elif tag == "table:table-row":
            self._finish_row()
        elif tag == "table:table":
            rows = self.sheets[-1].rows
            self._budget.spend(len(rows) * self._width)
            show_months(rows, self._months)

    def _finish_cell(self) -> None:
        shown = "\n".join(map("".join, self._paragraphs))
        value = _value(self._cell, shown)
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
