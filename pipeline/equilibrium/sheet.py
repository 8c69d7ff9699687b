"""Writing one period's columns, rows and coefficients, and tiling them over a window without a loop."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from pipeline.equilibrium.program import Axis, Block

Values = np.ndarray | float


@dataclass
class Side:
    """The columns, or the rows. An id of 0 or more is periodic; -1, -2, ... belong to the whole window."""

    periods: int
    fields: tuple[str, ...]
    blocks: dict[str, Block] = field(default_factory=dict)
    shared: int = 0
    width: int = 0
    _values: list[tuple[Block, Sequence[Values]]] = field(default_factory=list)

    def add(self, name: str, labels: Sequence[str], values: Sequence[Values], periodic: bool) -> np.ndarray:
        block = self.blocks[name] = Block(self.width if periodic else self.shared, labels, periodic)
        ids = np.arange(block.span.start, block.span.stop)
        if len(labels):
            self._values.append((block, values))
        if periodic:
            self.width += len(labels)
            return ids
        self.shared += len(labels)
        return -1 - ids

    def arrays(self) -> tuple[np.ndarray, np.ndarray]:
        """Fields by shared ids, and fields by periods by periodic ids."""
        shared = np.empty((len(self.fields), self.shared))
        periodic = np.empty((len(self.fields), self.periods, self.width))
        for block, values in self._values:
            for target, value in zip(periodic if block.periodic else shared, values, strict=True):
                target[..., block.span] = value
        return shared, periodic

    def axis(self, periods: int, present: np.ndarray | slice = slice(None)) -> Axis:
        return Axis(self.blocks, self.shared, self.width, periods, present)

    def place(self, ids: np.ndarray, period: np.ndarray) -> np.ndarray:
        return np.where(ids < 0, -1 - ids, self.shared + period * self.width + ids)


class Sheet:
    """One period of the program, with values for every period of the horizon."""

    def __init__(self, periods: int) -> None:
        self.columns = Side(periods, ("cost", "quad", "lower", "upper"))
        self.rows = Side(periods, ("lower", "upper"))
        self._entries: list[tuple[np.ndarray, np.ndarray, int, Values]] = []

    def add_columns(
        self,
        name: str,
        labels: Sequence[str],
        cost: Values = 0.0,
        quad: Values = 0.0,
        lower: Values = 0.0,
        upper: Values = np.inf,
        periodic: bool = True,
    ) -> np.ndarray:
        return self.columns.add(name, labels, (cost, quad, lower, upper), periodic)

    def add_rows(
        self,
        name: str,
        labels: Sequence[str],
        lower: Values = 0.0,
        upper: Values = np.inf,
        periodic: bool = True,
    ) -> np.ndarray:
        return self.rows.add(name, labels, (lower, upper), periodic)

    def put(self, rows: np.ndarray, columns: np.ndarray, values: Values = 1.0, lag: int = 0) -> None:
        """Coefficients, pair by pair. With a lag of 1, the column is that of the period before."""
        if len(rows):
            self._entries.append((rows, columns, lag, values))

    def entries(self) -> tuple[np.ndarray, np.ndarray]:
        """Row, column and lag of each entry, and its value in each period."""
        count = sum(len(rows) for rows, *_ in self._entries)
        places, values = np.empty((3, count), np.intp), np.empty((self.rows.periods, count))
        start = 0
        for rows, columns, lag, value in self._entries:
            span = slice(start, start := start + len(rows))
            places[0, span], places[1, span], places[2, span], values[:, span] = rows, columns, lag, value
        return places, values


class Tiling:
    """The sparsity pattern of a window, worked out once and filled with each window's values."""

    def __init__(self, sheet: Sheet, places: np.ndarray, periods: int, present: np.ndarray) -> None:
        period = np.arange(periods)[:, None]
        row = sheet.rows.place(places[0], period).ravel()
        column = sheet.columns.place(places[1], period - places[2]).ravel()
        used = np.flatnonzero((period >= places[2]).ravel() & present[row])
        row, column = (np.cumsum(present) - 1)[row[used]], column[used]
        self._shape = (int(present.sum()), sheet.columns.shared + periods * sheet.columns.width)
        pattern = sparse.csc_array((used + 1, (row.astype(np.int32), column.astype(np.int32))), self._shape)
        self._source, self._indices, self._starts = pattern.data - 1, pattern.indices, pattern.indptr
        self._last: sparse.csc_array | None = None

    def matrix(self, values: np.ndarray) -> sparse.csc_array:
        """The same object as last time when the values are the same, which a back end can use."""
        data = values.ravel()[self._source]
        if self._last is None or not np.array_equal(data, self._last.data):
            self._last = sparse.csc_array((data, self._indices, self._starts), self._shape)
        return self._last
