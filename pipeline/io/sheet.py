"""Finding the table in a grid: its header, and its body without titles, blank rows and footnotes.

There are two readers. The fast one is Arrow's CSV parser, for large text files whose rows are all plain rows
of data. It never words an error, and leaves whatever it is unsure of to the careful one. Their bodies answer
the same questions, so that nothing later needs to know which ran.
"""

import difflib
import math
import re
from collections.abc import Collection, Container, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from pipeline.errors import InputError, listing
from pipeline.io.dates import read_period
from pipeline.io.grid import Grid, Row, header_key
from pipeline.io.limits import MAX_CLEAN_CELLS, MAX_COLUMNS, check_cells, check_rows
from pipeline.io.numbers import Readings, read_cells, read_number, read_texts
from pipeline.io.workbook import put
from pipeline.messages import Message
from pipeline.names import normalize_name

_OUR_UNIT = re.compile(r"_(mcmd?|usd_mmbtu(_year)?)$")
_ANY_UNIT = re.compile(
    r"(_(mm?3d?|m+cmd?|bcf?[md]?|mil|d|dia|day|usd?|brl|r|mmbtu|gj|mwh|pct|percent|year))+$"
)
_MOST_FAST_COLUMNS = 1_000  # Arrow's cost for each column outweighs its speed on wider files

_MARKED = re.compile(
    r"(fontes?|sources?|notas?|notes?|obs|observac\w+|elaboracao|legenda)\b[\w .]{0,12}:"
    r"|(#+|//|\*+|\(\d\)|\[\d\]|\(\*\)) \S|\*+\w+ \S+ \S|```"
)
_NO_NAME = re.compile(r"[-–]*|[(\[].*[)\]]")
_TOTAL = re.compile(r"total( geral)?:?|totais|soma|sum")
_PROSE_WORDS = 4


class Distinct(NamedTuple):
    """A column as its different cells, so that each is interpreted once."""

    values: list[Any]
    codes: np.ndarray  # for each row, the place of its cell in `values`

    def cells(self) -> list[Any]:
        """Return each row's cell."""
        return [self.values[code] for code in self.codes.tolist()]


def is_filled(cell: Any) -> bool:
    """Say whether a cell holds anything but spaces."""
    return bool(cell.strip()) if isinstance(cell, str) else True


def _distinct(cells: Sequence[Any]) -> Distinct:
    places = {cell: place for place, cell in enumerate(dict.fromkeys(cells))}
    return Distinct(list(places), np.fromiter(map(places.__getitem__, cells), np.intp, len(cells)))


@dataclass(frozen=True)
class RowBody:
    """Rows as Python lists. A row may be shorter than the header, and its missing cells are blank."""

    rows: list[Row]

    def take(self, places: np.ndarray) -> "RowBody":
        """Return the rows at these places."""
        return RowBody([self.rows[place] for place in places.tolist()])

    def distinct(self, column: int) -> Distinct:
        """Return the cells of one column."""
        return _distinct(self._cells(column))

    def readings(self, columns: Sequence[int], unit: str = "") -> Readings:
        """Read the cells of some columns as numbers, one column after another."""
        values, codes = _distinct([cell for column in columns for cell in self._cells(column)])
        return read_cells(values, unit).take(codes)

    def filled(self, columns: Sequence[int]) -> list[int]:
        """Return those of the columns that hold anything."""
        used = {column for row in self.rows for column, cell in enumerate(row) if is_filled(cell)}
        return [column for column in columns if column in used]

    def _cells(self, column: int) -> list[Any]:
        return [row[column] if column < len(row) else "" for row in self.rows]


@dataclass(frozen=True)
class ArrowBody:
    """Columns of undecoded text, of which only the different cells are ever decoded."""

    table: pa.Table
    encoding: str

    def take(self, places: np.ndarray) -> "ArrowBody":
        """Return the rows at these places."""
        return ArrowBody(self.table.take(places), self.encoding)

    def distinct(self, column: int) -> Distinct:
        """Return the cells of one column."""
        texts, codes = self._encoded([column])
        return Distinct(self._decoded(texts), codes)

    def readings(self, columns: Sequence[int], unit: str = "") -> Readings:
        """Read the cells of some columns as numbers, one column after another."""
        texts, codes = self._encoded(columns)
        return read_texts(texts, self.encoding, unit).take(codes)

    def filled(self, columns: Sequence[int]) -> list[int]:
        """Return those of the columns that hold anything."""
        return [c for c in columns if any(map(is_filled, self._decoded(pc.unique(self.table.column(c)))))]

    def rows(self) -> list[Row]:
        """Return the rows as the careful reader gives them."""
        columns = [self._decoded(column) for column in self.table.columns]
        return [list(row) for row in zip(*columns, strict=True)]

    def _encoded(self, columns: Sequence[int]) -> tuple[pa.Array, np.ndarray]:
        chunks = [chunk for column in columns for chunk in self.table.column(column).chunks]
        encoded = pa.chunked_array(chunks, pa.binary()).combine_chunks().dictionary_encode()
        return encoded.dictionary, encoded.indices.to_numpy().astype(np.intp)

    def _decoded(self, texts: pa.Array) -> list[str]:
        # Python has a fast path for ASCII, and none for Windows-1252.
        return [
            text.decode("ascii" if text.isascii() else self.encoding).lstrip(" ")
            for text in texts.to_pylist()
        ]


Body = RowBody | ArrowBody


@dataclass(frozen=True, eq=False)
class Sheet:
    """A table's header and cells as they were saved, before any is interpreted."""

    place: Message | str  # as notes name it
    label: str  # as errors name it
    header: Row
    body: Body
    numbers: np.ndarray  # of the rows, as users count them
    separator: str
    titles: list[str]  # the rows above the header
    remarks: dict[int, str]  # rows below the header that are not data, by number
    ended: bool  # False if the text stops without a line end

    def __len__(self) -> int:
        return len(self.numbers)

    @cached_property
    def keys(self) -> list[str]:
        """Each heading in the form in which headings are compared."""
        return [header_key(str(cell)) for cell in self.header]

    def distinct(self, key: str) -> Distinct:
        """Return a column's different cells. A column that the sheet lacks is blank."""
        if key not in self.keys:
            return Distinct([""], np.zeros(len(self), np.intp))
        return self.body.distinct(self.keys.index(key))

    def cells(self, key: str) -> Row:
        """Return a column's cell in each row."""
        return self.distinct(key).cells()

    def cell(self, row: int, column: int) -> object:
        """Return one cell, by the places of its row and column."""
        return self.body.take(np.array([row])).distinct(column).values[0]

    def where(self, keep: Sequence[bool] | np.ndarray) -> "Sheet":
        """Return the sheet with only some of its rows."""
        places = np.flatnonzero(keep)
        return replace(self, body=self.body.take(places), numbers=self.numbers[places])


def find_header(grid: Grid, known: Container[str]) -> tuple[int, int]:
    """Return how many known headings the best row has, and its place. Of equal rows, the first wins."""
    counts = [sum(key in known for key in keys) for keys in grid.headings]
    if any(counts):
        return max(counts), counts.index(max(counts))
    return 0, next((place for place, row in enumerate(grid.rows) if _holds_anything(row)), 0)


def misspelt(key: str, absent: Collection[str]) -> str | None:
    """Return the absent column that an unknown heading was probably meant to be.

    That includes `capacity` and `capacity_m3d` for `capacity_mcmd`: its unit left out, or another given.
    """
    names = sorted(absent)
    stems = {_OUR_UNIT.sub("", name): name for name in names}
    near = difflib.get_close_matches(key, names, cutoff=0.8)
    near += [stems[stem] for stem in difflib.get_close_matches(_ANY_UNIT.sub("", key), stems, cutoff=0.8)]
    near += [name for name in names if len(key) > 3 and sorted(key) == sorted(name)]
    return near[0] if near else None


def table_at(grid: Grid, top: int, file: str = "") -> Sheet:
    """Return the table whose header is the grid's row `top`, by the fast reader if that can take it.

    Notes are published, so `file` may give a name for them that leaves out the folder.
    """
    titles = [" ".join(_words(row)) for row in grid.rows[:top] if _holds_anything(row)]
    body: Body
    remarks: dict[int, str] = {}
    if grid.text and (clean := read_clean_body(grid, top)):
        body, numbers = clean
    else:
        grid = grid.whole()
        body, numbers, remarks = _read_carefully(grid, top)
    header = grid.rows[top] if grid.rows else []
    place = grid.place(file or grid.file)
    return Sheet(place, grid.label, header, body, numbers, grid.separator, titles, remarks, grid.ended)


def _read_carefully(grid: Grid, top: int) -> tuple[RowBody, np.ndarray, dict[int, str]]:
    """Go through the rows one by one, setting remarks aside and explaining rows of the wrong length."""
    header = grid.rows[top] if grid.rows else []
    if len(_words(header)) > MAX_COLUMNS:
        raise InputError(
            f"{grid.label}: its header names {len(_words(header)):,} columns, past the limit of "
            f"{MAX_COLUMNS:,}. Delete the columns that are not needed."
        )
    numbered = enumerate(_with_merged_cells(grid, top)[top + 1 :], grid.first + top + 1)
    rows = {number: row for number, row in numbered if _holds_anything(row)}
    remarks = {number: " ".join(_words(rows.pop(number))) for number in _find_remarks(rows, header)}
    if grid.separator and rows:
        _check_widths(grid, len(header), rows)
    return RowBody(list(rows.values())), np.array(list(rows), dtype=np.int64), remarks


def _with_merged_cells(grid: Grid, top: int) -> list[Row]:
    """Return the rows, with each cell of a merged block below the header holding the value that it shows.

    Text that spans columns is a caption or a footnote, and stays in its first column.
    """
    merges = [merge for merge in grid.merges if top < merge.rows.start < len(grid.rows)]
    rows = [list(row) for row in grid.rows] if merges else grid.rows
    filled = 0
    for merge in merges:
        first_row = rows[merge.rows.start]
        value = first_row[merge.columns.start] if merge.columns.start < len(first_row) else ""
        width = 1 if isinstance(value, str) else max(len(rows[top]) - merge.columns.start, 1)
        columns = merge.columns[:width]
        places = merge.rows[: len(rows) - merge.rows.start] if value != "" else range(0)
        filled += len(places) * len(columns)
        check_cells(filled, grid.label)
        for place in places:
            if _holds_anything(rows[place]):
                for column in columns:
                    put(rows, place, column, value)
    return rows


def _holds_anything(row: Row) -> bool:
    return any(map(is_filled, row))


def _check_widths(grid: Grid, width: int, rows: dict[int, Row]) -> None:
    too_long = [number for number, row in rows.items() if len(row) > width and _holds_anything(row[width:])]
    if too_long:
        heading = (
            f"{grid.label}: some rows have more cells than the header's {width}. Put quotes around any "
            f"name or number that holds {grid.separator!r}, or add the missing heading."
        )
        lines = [f"row {number}: {grid.separator.join(rows[number])[:120]}" for number in too_long]
        raise InputError(listing(heading, lines))
    *others, last = rows
    if not grid.ended and len(rows[last]) < width and all(len(rows[number]) >= width for number in others):
        raise InputError(
            f"{grid.label}, row {last}: the file stops after {len(rows[last])} of {width} cells, so it looks "
            "cut off. Get it again or, if the row is whole, add its missing separators."
        )


def read_clean_body(grid: Grid, top: int) -> tuple[ArrowBody, np.ndarray] | None:
    """Read the filled rows below row `top` with Arrow, and number them. Give None if the file needs care."""
    header = grid.rows[top]
    if grid.text is None or not 1 < len(header) <= _MOST_FAST_COLUMNS:
        return None
    data, encoding = grid.text
    table = _parse_with_arrow(data, grid, top)
    if table is None:
        return None
    body = ArrowBody(table, encoding)
    places = _filled_rows(body)
    if len(places) < len(table):
        body = body.take(places)
    if len(places) < 2 or _may_hold_remarks(body, header):
        return None
    return body, places + grid.first + top + 1


def _parse_with_arrow(data: bytes, grid: Grid, top: int) -> pa.Table | None:
    """Return the rows as bytes, if each is one line with as many cells as the header."""
    quoted = b'"' in data
    if quoted and _has_padded_quote(data, grid.separator):
        return None
    if not data.endswith(b"\n"):
        data += b"\n"
    lines = int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))
    check_rows(lines, grid.label)
    names = [str(place) for place in range(len(grid.rows[top]))]
    if lines * len(names) > MAX_CLEAN_CELLS:
        return None
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, skip_rows=top + 1, use_threads=False),
            pyarrow.csv.ParseOptions(
                delimiter=grid.separator, newlines_in_values=quoted, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.binary())),
        )
    except pa.ArrowInvalid:
        return None
    if not len(table) or len(table) != lines - top - 1:
        return None
    unclosed_quote = b"\n" in table.column(-1)[-1].as_py()
    return None if unclosed_quote else table.combine_chunks()


def _has_padded_quote(data: bytes, separator: str) -> bool:
    """Say whether spaces stand before an opening quote. Arrow would take that quote for text."""
    codes = np.frombuffer(data, np.uint8)
    if not ((codes[:-1] == ord(" ")) & (codes[1:] == ord('"'))).any():
        return False
    return any(re.search(re.escape(opener) + b' +"', data) for opener in (separator.encode(), b"\n"))


def _filled_rows(body: ArrowBody) -> np.ndarray:
    """Return the places of the rows that hold anything."""
    everything = np.arange(len(body.table))
    blank = everything
    for column in range(body.table.num_columns):
        cells, codes = body.distinct(column)
        blank = blank[~np.array([is_filled(cell) for cell in cells])[codes[blank]]]
        if not len(blank):
            return everything
    return np.setdiff1d(everything, blank)


def _may_hold_remarks(body: ArrowBody, header: Row) -> bool:
    """Say whether any row could be a repeated header, a footnote, a total or a row of units."""
    first_cells = body.distinct(0).values
    if any(map(_is_marked, first_cells)):
        return True
    repeated = (str(cell).lstrip(" ") in body.distinct(place).values for place, cell in enumerate(header))
    if all(repeated):
        return True
    first, last = map(_words, body.take(np.array([0, len(body.table) - 1])).rows())
    may_open_with_units = not any(map(_is_value, first))
    may_close_with_remark = len(last) == 1 or bool(_TOTAL.fullmatch(normalize_name(last[0])))
    return may_open_with_units or may_close_with_remark


def _words(row: Row) -> list[str]:
    """Return the text of a row's filled cells."""
    return [text for cell in row if (text := str(cell).strip())]


def _is_marked(cell: object) -> bool:
    """Say whether a row's first cell opens as a footnote does, with `Fonte:` or `(1)`, say."""
    text = str(cell)
    return not text.isalnum() and bool(_MARKED.match(normalize_name(text)))


def _find_remarks(body: dict[int, Row], header: Row) -> list[int]:
    """Return the numbers of the rows that are not data: units, repeated headers, totals and footnotes.

    Each rule asks for something that no row of data has, and every row that is skipped is reported.
    """
    columns = len(_words(header))
    marked = set(filter(_is_marked, {row[0] for row in body.values()}))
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
    filled = _words(row)
    wordy = len(filled) < columns and not any(map(read_number, filled[1:]))
    return len(filled) == 1 or len(row) < columns or wordy


def _closing_prose(body: dict[int, Row], marked: set[int], columns: int) -> set[int]:
    found, tail = set(), []
    for number in reversed(body):
        filled = _words(body[number])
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
    label, *others = _words(row)
    if not _TOTAL.fullmatch(normalize_name(label)) or not all(map(read_number, others)):
        return False
    for place in range(len(row)):
        if total := _value(row, place):
            values = (_value(other, place) for other in above)
            column_sum = sum(value for value in values if value and not math.isnan(value))
            if math.isclose(total, column_sum, rel_tol=1e-3):
                return True
    return False
