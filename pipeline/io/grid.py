"""A file as rows of cells, whether it is delimited text, a workbook or Parquet. The content decides which."""

import csv
import re
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property, lru_cache
from itertools import chain, islice
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from pipeline.errors import InputError
from pipeline.io.decode import PlainText, decode, plain_text
from pipeline.io.limits import check_cells, check_expansion, check_rows, check_unclean_text
from pipeline.io.workbook import WORKBOOK_MARKS, Merge, sheets
from pipeline.messages import Message, say
from pipeline.names import normalize_name

Row = list[Any]  # text, or a workbook's or Parquet's own numbers and dates; a blank cell is ""

HEAD_ROWS = 60  # a header lies within this many rows of the top
FAST_READER_BYTES = 8_000  # a smaller text is quicker to read carefully
_HEAD_BYTES = 65_536
_SEPARATORS = (",", ";", "\t", "|")
_SURE_HEADINGS = 3  # a first line with this many known headings settles the separator
_NO_SEPARATOR = "\x1f"
_SERIES_CODE = re.compile(r"\s*(\d{1,6}) - [^\W\d]")
_LINE = re.compile(r".*\n")
_PARQUET_MARK = b"PAR1"

csv.field_size_limit(max(csv.field_size_limit(), 10_000_000))


@dataclass(frozen=True, eq=False)
class Grid:
    """The cells of one sheet. Of a large text, only the first rows are split until `whole` is called."""

    file: str
    rows: list[Row]
    separator: str = ""  # empty unless the file is text
    ended: bool = True  # False if the text stops without a line end
    first: int = 1  # the number by which users know the first row
    text: PlainText | None = None  # the whole file, if `rows` holds only its start
    merges: Sequence[Merge] = ()
    worksheet: str | None = None  # its name, if the file has several

    @cached_property
    def label(self) -> str:
        """The file, and the sheet if it has several, as errors name them."""
        return str(self.place(self.file))

    def place(self, file: str) -> Message | str:
        """Name the sheet in a note, which calls its file `file`."""
        if self.worksheet is None:
            return file
        return say("sheet_of_file", file=file, sheet=self.worksheet)

    @cached_property
    def headings(self) -> list[set[str]]:
        """For each row that could be a header, the keys of its cells."""
        rows = self.rows[:HEAD_ROWS]
        keys = _keys_by_heading(chain.from_iterable(rows))
        return [set(map(keys.__getitem__, keys.keys() & row)) for row in rows]

    def whole(self) -> "Grid":
        """Return the grid with all its rows."""
        if self.text is None:
            return self
        rows = _text_rows(decode(self.text.data, self.label), self.separator, self.label)
        return replace(self, rows=rows, text=None)


@lru_cache(maxsize=16_384)
def header_key(cell: str) -> str:
    """Return a heading without case, accents, punctuation or the `da`, `de` and `do` that publishers vary.

    A heading that opens with the code of a series, such as `3698 - Taxa de câmbio`, is known by that code.
    """
    if series := _SERIES_CODE.match(cell):
        return f"series_{series[1]}"
    words = re.findall(r"[a-z0-9]+", normalize_name(cell))
    return "_".join(word for word in words if word not in ("da", "de", "do"))


def _keys_by_heading(cells: Iterable[Any]) -> dict[str, str]:
    """Return the key of each cell that could be a heading: short text that is no number or date."""
    texts = [cell for cell in set(cells) if isinstance(cell, str) and len(cell) < 200]
    return {text: header_key(text) for text in texts if not text.lstrip("-")[:1].isdigit() or " - " in text}


def grids(data: bytes, label: str, known: Container[str], *, head: bool = False) -> Iterator[Grid]:
    """Yield the file's sheets as they are asked for. `known` headings show which separator a text uses.

    With `head`, only the first rows are wanted.
    """
    most_rows = HEAD_ROWS if head else None
    if data.startswith(WORKBOOK_MARKS):
        found = sheets(data, label)
        for sheet in found:
            name = sheet.name if len(found) > 1 else None
            yield Grid(label, sheet.rows[:most_rows], merges=sheet.merges, worksheet=name)
    elif data.startswith(_PARQUET_MARK):
        yield Grid(label, _parquet_rows(data, label, most_rows), first=0)
    elif head:
        lines = _first_lines(data, label)
        separator = _separator(lines, known)
        yield Grid(label, [_split(line, separator) for line in lines], separator)
    else:
        yield _text_grid(plain_text(data, label), label, known)


def _first_lines(data: bytes, label: str) -> list[str]:
    start = decode(data[:_HEAD_BYTES], label, whole=len(data) <= _HEAD_BYTES)
    return start.split("\n", HEAD_ROWS)[:HEAD_ROWS]


def _text_grid(text: PlainText, label: str, known: Container[str]) -> Grid:
    lines = _first_lines(text.data, label)
    separator = _separator(lines, known)
    ended = text.data[-_HEAD_BYTES:].rstrip(b" \t").endswith((b"\n", b"\r"))
    rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    grid = Grid(label, rows, separator, ended, text=text)
    # The first rows stand for the file only if they are all there, and no quote runs past a line's end.
    return grid if len(rows) == HEAD_ROWS and len(text.data) >= FAST_READER_BYTES else grid.whole()


def _split(line: str, separator: str) -> Row:
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _separator(lines: list[str], known: Container[str]) -> str:
    """Return the separator that splits some line into the most known headings, and then the most cells."""
    first_line = lines[:1]

    def score(separator: str, candidates: list[str]) -> tuple[int, int]:
        rows = [_split(line, separator) for line in candidates if separator in (line + _NO_SEPARATOR)]
        return max(
            ((sum(key in known for key in set(_keys_by_heading(row).values())), len(row)) for row in rows),
            default=(0, 0),
        )

    separators = (_NO_SEPARATOR, *_SEPARATORS)
    for separator in separators:
        if score(separator, first_line)[0] >= _SURE_HEADINGS:
            return separator
    return max(separators, key=lambda separator: score(separator, lines))


def _text_rows(text: str, separator: str, label: str) -> list[Row]:
    line_ends = text.count("\n")
    check_rows(line_ends, label)
    check_unclean_text(line_ends + text.count(separator), label)
    end = "\x1e"  # a last line of our own, which an unclosed quote swallows
    lines = (line[0] for line in _LINE.finditer(f"{text}\n"))
    reader = csv.reader(chain(lines, [end]), delimiter=separator, skipinitialspace=True)
    try:
        rows = list(reader)
    except csv.Error as error:
        raise InputError(f"{label}, row {reader.line_num}: {error}. Check the quotes near it.") from None
    if rows.pop() != [end]:
        raise InputError(
            f"{label}, row {len(rows) + 1}: a quote is opened and never closed. "
            "Close it or, if the file is cut off, get it again."
        )
    return rows


def _parquet_rows(data: bytes, label: str, most_rows: int | None) -> list[Row]:
    """Return a Parquet file's column names as a first row, then its rows or the first `most_rows` of them."""
    try:
        metadata = pq.read_metadata(pa.BufferReader(data))
        _check_parquet_size(metadata, label)
        # As dictionaries, long texts that repeat are held once.
        names = [metadata.schema.column(place).path for place in range(metadata.num_columns)]
        file = pq.ParquetFile(pa.BufferReader(data), read_dictionary=names)
        if most_rows is None:
            table = file.read()
        else:
            table = pa.Table.from_batches(list(islice(file.iter_batches(most_rows), 1)), file.schema_arrow)
        columns = [_parquet_cells(column) for column in table.columns]
        return [list(table.column_names), *map(list, zip(*columns, strict=True))]
    except (pa.ArrowException, OSError, ValueError, OverflowError, KeyError) as error:
        raise InputError(
            f"{label}: this Parquet file is cut off or damaged ({error}). Save it again."
        ) from None


def _check_parquet_size(metadata: pq.FileMetaData, label: str) -> None:
    groups = [metadata.row_group(place) for place in range(metadata.num_row_groups)]
    chunks = [group.column(place) for group in groups for place in range(group.num_columns)]
    check_cells(sum(chunk.num_values for chunk in chunks), label)
    check_rows(metadata.num_rows, label)
    check_expansion(sum(chunk.total_uncompressed_size for chunk in chunks), label)


def _parquet_cells(column: pa.ChunkedArray) -> list[Any]:
    if getattr(column.type, "extension_name", "") == "pandas.period":
        return list(column.to_pandas().astype("str").fillna(""))
    if column.type == "float32":  # by way of text, so that 0.1 stays 0.1
        column = column.cast("string").cast("float64")
    if not pa.types.is_dictionary(column.type):
        return [_plain_cell(cell) for cell in column.to_pylist()]
    cells = []
    for chunk in column.chunks:
        values = [_plain_cell(cell) for cell in chunk.dictionary.to_pylist()]
        cells += ["" if code is None else values[code] for code in chunk.indices.to_pylist()]
    return cells


def _plain_cell(cell: Any) -> Any:
    if cell is None or cell != cell:
        return ""
    if isinstance(cell, Decimal):
        return float(cell)
    return str(cell) if isinstance(cell, list | dict) else cell
