"""Rows below a header that are not data: units, repeated headers, totals and footnotes.

Each rule asks for something that no row of data has, and every row that is skipped is reported.
"""

import math
import re

from pipeline.io.dates import read_period
from pipeline.io.grid import Row
from pipeline.io.numbers import read_number
from pipeline.names import normalize_name

_MARKED = re.compile(
    r"(fontes?|sources?|notas?|notes?|obs|observac\w+|elaboracao|legenda)\b[\w .]{0,12}:"
    r"|(#+|//|\*+|\(\d\)|\[\d\]|\(\*\)) \S|\*+\w+ \S+ \S|```"
)
_NO_NAME = re.compile(r"[-–]*|[(\[].*[)\]]")
_TOTAL = re.compile(r"total( geral)?:?|totais|soma|sum")
_PROSE_WORDS = 4


def words(row: Row) -> list[str]:
    """Return the text of a row's filled cells."""
    return [text for cell in row if (text := str(cell).strip())]


def is_marked(cell: object) -> bool:
    """Say whether a row's first cell opens as a footnote does, with `Fonte:` or `(1)`, say."""
    text = str(cell)
    return not text.isalnum() and bool(_MARKED.match(normalize_name(text)))


def may_open_with_units(first: Row) -> bool:
    """Say whether a first row could be one of units, as it can if it holds no number."""
    return not any(map(_is_value, words(first)))


def may_close_with_remark(last: Row) -> bool:
    """Say whether a last row with all its separators could be a footnote or a total."""
    filled = words(last)
    return len(filled) == 1 or bool(_TOTAL.fullmatch(normalize_name(filled[0])))


def find_remarks(body: dict[int, Row], header: Row) -> list[int]:
    """Return the numbers of the rows that are not data."""
    columns = len(words(header))
    marked = set(filter(is_marked, {row[0] for row in body.values()}))
    found = {
        number
        for number, row in body.items()
        if row == header or (row[0] in marked and _sparse(row, columns))
    }
    found |= _closing_prose(body, found, columns)
    numbers = [number for number in body if number not in found]
    rows = [body[number] for number in numbers]
    if len(rows) > 1 and _is_units(rows[0], rows[1:50]):
        found.add(numbers[0])
    if len(rows) > 1 and _is_total(rows[-1], rows[:-1]):
        found.add(numbers[-1])
    return sorted(found)


def _sparse(row: Row, columns: int) -> bool:
    """Too empty to be a row of data, allowing for a sentence that its own commas have split."""
    filled = words(row)
    wordy = len(filled) < columns and not any(map(read_number, filled[1:]))
    return len(filled) == 1 or len(row) < columns or wordy


def _closing_prose(body: dict[int, Row], marked: set[int], columns: int) -> set[int]:
    found, tail = set(), []
    for number in reversed(body):
        filled = words(body[number])
        apart = number - 1 not in body and number != next(iter(body))
        long = len(filled[0].split()) >= _PROSE_WORDS + (columns == 1)
        lone = len(filled) == 1
        split = len(body[number]) < columns and all(len(cell.split()) > 1 for cell in filled[1:2])
        if not (number in marked or (long and (lone or split)) or (lone and columns > 1)):
            break
        tail.append(number)
        # A short cell, or any in a table of one column, is a footnote only below a gap or a marked one.
        if apart or number in marked or (long and columns > 1):
            found.update(tail)
    return found


def _value(row: Row, place: int) -> float | None:
    """NaN for a blank, and None for text."""
    reading = read_number(row[place] if place < len(row) else "")
    return reading.value if reading else None


def _is_value(text: str) -> bool:
    """Say whether a cell's text is a number or a period."""
    reading = read_number(text)
    return bool(read_period(text)) if reading is None else not math.isnan(reading.value)


def _is_units(row: Row, below: list[Row]) -> bool:
    """No name and no number, but words above columns of numbers."""
    captions = 0
    for place, cell in enumerate(str(cell).strip() for cell in row):
        if _is_value(cell):
            return False
        if cell and all(_value(other, place) is not None for other in below):
            captions += 1
        elif not _NO_NAME.fullmatch(cell):
            return False
    return captions > 0 and any(_value(row, place) is None for place in range(len(row)))


def _is_total(row: Row, above: list[Row]) -> bool:
    """`Total` and nothing else but numbers, of which one is its column's sum. A firm may be called Total."""
    label, *others = words(row)
    if not _TOTAL.fullmatch(normalize_name(label)) or not all(map(read_number, others)):
        return False
    for place in range(len(row)):
        if total := _value(row, place):
            values = (_value(other, place) for other in above)
            column_sum = sum(value for value in values if value and not math.isnan(value))
            if math.isclose(total, column_sum, rel_tol=1e-3):
                return True
    return False
