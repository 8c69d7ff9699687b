"""Finding the table in a grid: its header, and its body without titles, blank rows and footnotes."""

import difflib
import re
from collections.abc import Collection, Container, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from pipeline.errors import InputError, listing
from pipeline.tables.grid import HEAD_ROWS, Grid, Row, count_known, header_key
from pipeline.tables.names import fold
from pipeline.tables.numbers import read_number

_REMARK = re.compile(
    r"(fontes?|sources?|notas?|notes?|obs|observac\w+|elaboracao|legenda)\b[\w .]{0,12}:"
    r"|(#+|//|\*+|\(\d\)|\[\d\]|\(\*\)) \S|\*+\w+ \S+ \S"
)
_PROSE_WORDS = 4


@dataclass(frozen=True)
class Sheet:
    """A table's cells as saved. Every row is as wide as the header."""

    label: str
    header: Row
    rows: list[Row]
    numbers: list[int]  # of the rows, as users count them
    separator: str
    titles: list[str]  # the rows above the header
    remarks: dict[int, str]  # rows below the header that are not data, by number

    @cached_property
    def keys(self) -> list[str]:
        return [header_key(str(cell)) for cell in self.header]

    def cells(self, key: str) -> Row:
        place = self.keys.index(key)
        return [row[place] for row in self.rows]

    def where(self, keep: Sequence[bool]) -> "Sheet":
        """The sheet with only some of its rows."""
        kept = [place for place, wanted in enumerate(keep) if wanted]
        return replace(self, rows=[self.rows[i] for i in kept], numbers=[self.numbers[i] for i in kept])


def find_header(grid: Grid, known: Container[str]) -> tuple[int, int]:
    """How many known headings the best row has, and its place. Of equal rows, the first."""
    counts = [count_known(row, known) for row in grid.rows[:HEAD_ROWS]]
    if any(counts):
        return max(counts), counts.index(max(counts))
    return 0, next((place for place, row in enumerate(grid.rows) if _filled(row)), 0)


def misspelt(key: str, absent: Collection[str]) -> str | None:
    """The absent column that an unknown heading was probably meant to be."""
    near = difflib.get_close_matches(key, absent, n=1, cutoff=0.8)
    stems = [
        name for name in absent if _same_stem(key, name) or (len(key) > 3 and sorted(key) == sorted(name))
    ]
    return next(iter(near + stems), None)


def _same_stem(key: str, name: str) -> bool:
    """`capacity` or `capacity_m3d` for `capacity_mcmd`: the unit is left out, or is another."""
    stem, _, unit = re.sub(r"_(mcmd?|usd_mmbtu(_year)?)$", r" \1", name).partition(" ")
    other_unit = re.compile(
        r"(_(mm?3d?|m+cmd?|bcf?[md]?|mil|d|dia|day|usd?|brl|r|mmbtu|gj|mwh|pct|percent))*"
    )
    size = len(stem)
    start = key[:size] == stem or (bool(unit) and difflib.SequenceMatcher(None, key, stem).ratio() >= 0.8)
    return start and size > 1 and bool(other_unit.fullmatch(key[size:]) or key[:size] != stem)


def table_at(grid: Grid, top: int) -> Sheet:
    """The table whose header is the grid's row `top`."""
    header = grid.rows[top] if grid.rows else []
    body = {n: row for n, row in enumerate(grid.rows[top + 1 :], grid.first + top + 1) if _filled(row)}
    remarks = {number: _text(body.pop(number)) for number in _remarks(body, header)}
    _check_widths(grid, header, body)
    width = len(header)
    rows = [row if len(row) == width else (row + [""] * width)[:width] for row in body.values()]
    titles = [_text(row) for row in grid.rows[:top] if _filled(row)]
    return Sheet(grid.label, header, rows, list(body), grid.separator, titles, remarks)


def _filled(row: Row) -> bool:
    return any(cell.strip() if isinstance(cell, str) else True for cell in row)


def _words(row: Row) -> list[str]:
    return [text for cell in row if (text := str(cell).strip())]


def _text(row: Row) -> str:
    return " ".join(_words(row))


def _remarks(body: dict[int, Row], header: Row) -> list[int]:
    """Rows that repeat the header, start as a footnote does, or are prose set apart at the end."""
    columns = len(_words(header))
    firsts = {row[0] for row in body.values()}
    marked = {cell for cell in firsts if _REMARK.match(fold(str(cell)))}
    found = {n for n, row in body.items() if row == header or (row[0] in marked and _sparse(row, columns))}
    tail: list[int] = []
    for number in reversed(body):
        row = body[number]
        if number not in found and not _is_prose(row, columns):
            break
        tail.append(number)
        # In a table of one column, only a gap or a marked footnote above tells prose from a long name.
        if columns > 1 or number in found or (number - 1 not in body and number != next(iter(body))):
            found.update(tail)
    return sorted(found)


def _sparse(row: Row, columns: int) -> bool:
    """Too empty to be a row of data, allowing for a sentence that its own commas have split."""
    words = _words(row)
    wordy = len(words) < columns and not any(map(read_number, words[1:]))
    return len(words) == 1 or len(row) < columns or wordy


def _is_prose(row: Row, columns: int) -> bool:
    words = _words(row)
    alone = len(words) == 1 or (len(row) < columns and len(words[0].split()) >= _PROSE_WORDS)
    return alone and len(words[0].split()) >= _PROSE_WORDS + (columns == 1)


def _check_widths(grid: Grid, header: Row, body: dict[int, Row]) -> None:
    if not grid.separator or not body:
        return
    width = len(header)
    if long := [number for number, row in body.items() if len(row) > width and _filled(row[width:])]:
        heading = (
            f"{grid.label}: some rows have more cells than the header's {width}. Put quotes around any "
            f"name or number that holds {grid.separator!r}, or add the missing heading."
        )
        raise InputError(listing(heading, [f"row {n}: {grid.separator.join(body[n])[:120]}" for n in long]))
    *others, last = body
    if not grid.ended and len(body[last]) < width and all(len(body[number]) >= width for number in others):
        raise InputError(
            f"{grid.label}, row {last}: the file stops after {len(body[last])} of {width} cells, so it looks "
            "cut off. Get it again or, if the row is whole, add its missing separators."
        )
