"""The builder on which components write their equations, and the cutting of each window's program from it.

A component writes one period's structure, with values for every period of the horizon. A `Template` holds
that as dense arrays, from which each window's program is cut without a loop over periods.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pipeline.equilibrium.program import Axis, Block, Demand, Program, Supply
from pipeline.equilibrium.program.curves import CostCurves, DemandCurves

Values = np.ndarray | float  # anything that broadcasts to periods by labels

_NO_LIMIT = 1e12  # a bound past this was typed to mean none, and would only cost the solver its accuracy
_MOST_PATTERNS = 32
_NO_SUPPLY = Supply(np.empty(0, np.intp), CostCurves.none(), np.empty(0))


@dataclass(eq=False)
class Variables:
    """A family of columns. A later component may change its costs and bounds."""

    block: Block
    ids: np.ndarray
    cost: Values
    quad: Values
    lower: Values
    upper: Values


@dataclass(eq=False)
class Constraints:
    """A family of rows. A later component may change its bounds."""

    block: Block
    ids: np.ndarray
    lower: Values
    upper: Values


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Entries of the matrix: each row's coefficient on the column at the same place."""

    rows: np.ndarray
    columns: np.ndarray
    values: Values
    lag: int


class Numbering:
    """Hands out ids. A periodic member has an id of 0 or more, and a shared one has -1, -2, and so on."""

    def __init__(self) -> None:
        self.shared = 0
        self.width = 0

    def add(self, labels: Sequence[str], periodic: bool) -> tuple[Block, np.ndarray]:
        """Return the place and the ids of a new family."""
        start = self.width if periodic else self.shared
        places = np.arange(start, start + len(labels))
        if periodic:
            self.width += len(labels)
        else:
            self.shared += len(labels)
        return Block(start, labels, periodic), places if periodic else -1 - places

    def position(self, ids: np.ndarray, period: np.ndarray) -> np.ndarray:
        """Return where these ids stand, in these periods of a window, among the program's members."""
        return np.where(ids < 0, -1 - ids, self.shared + period * self.width + ids)


class ModelBuilder:
    """Collects the named families of variables and constraints that make up a market's program."""

    def __init__(self, periods: int) -> None:
        self.periods = periods
        self.variables: dict[str, Variables] = {}
        self.constraints: dict[str, Constraints] = {}
        self.coefficients: list[Coefficients] = []
        self.columns = Numbering()
        self.rows = Numbering()
        # A family of variables, with its curves as periods by labels. Costs count wherever they are curved.
        self.demand_curves: tuple[str, DemandCurves] | None = None
        self.cost_curves: tuple[str, CostCurves] | None = None

    def add_variables(
        self,
        name: str,
        labels: Sequence[str],
        *,
        cost: Values = 0.0,
        quad: Values = 0.0,
        lower: Values = 0.0,
        upper: Values = np.inf,
        periodic: bool = True,
    ) -> np.ndarray:
        """Add a variable x for each label, which costs `cost x + quad x² / 2`, and return their ids.

        There is one in each period, or with `periodic=False` one for the whole window.
        """
        block, ids = self.columns.add(labels, periodic)
        self.variables[name] = Variables(block, ids, cost, quad, lower, upper)
        return ids

    def add_constraints(
        self,
        name: str,
        labels: Sequence[str],
        *,
        lower: Values = 0.0,
        upper: Values = np.inf,
        periodic: bool = True,
    ) -> np.ndarray:
        """Add a constraint `lower <= Σ coefficient x <= upper` for each label, and return their ids.

        A constraint with `periodic=False` sums its periodic variables over the whole window.
        """
        block, ids = self.rows.add(labels, periodic)
        self.constraints[name] = Constraints(block, ids, lower, upper)
        return ids

    def add_coefficients(
        self, rows: np.ndarray, columns: np.ndarray, values: Values = 1.0, lag: int = 0
    ) -> None:
        """Give each row a coefficient on the column at the same place. No pair may be given twice.

        With a lag of 1, the column is that of the period before. In a window's first period that entry is
        left out, and the component moves the inherited value into the row's bounds.
        """
        if len(rows):
            self.coefficients.append(Coefficients(rows, columns, values, lag))


def chosen_labels(names: Sequence[str], which: np.ndarray) -> list[str]:
    """Return the names at these positions."""
    return [names[place] for place in which.tolist()]


class VariableValues(NamedTuple):
    """Writable views of a family's values in one window: periods by labels, or labels if it is shared."""

    cost: np.ndarray
    quad: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


class ConstraintValues(NamedTuple):
    """Writable views of a family's bounds in one window: periods by labels, or labels if it is shared."""

    lower: np.ndarray
    upper: np.ndarray


class SparsityPattern:
    """The places of a window's matrix entries, worked out once and filled with each window's values."""

    def __init__(self, builder: ModelBuilder, places: np.ndarray, periods: int, present: np.ndarray) -> None:
        row_ids, column_ids, lags = places
        period = np.arange(periods)[:, None]
        row = builder.rows.position(row_ids, period).ravel()
        column = builder.columns.position(column_ids, period - lags).ravel()
        only_once = (row_ids < 0) & (column_ids < 0)  # a shared row's entry on a shared column
        exists = (period >= lags) & ~(only_once & (period > 0))
        used = np.flatnonzero(exists.ravel() & present[row])
        row = (np.cumsum(present) - 1)[row[used]].astype(np.int32)
        column = column[used].astype(np.int32)
        self._shape = (int(present.sum()), builder.columns.shared + periods * builder.columns.width)
        # Each entry holds its own number, which shows where the sparse format has put it.
        numbered = sparse.csc_array((used + 1, (row, column)), self._shape)
        self._order = numbered.data - 1
        self._indices = numbered.indices
        self._starts = numbered.indptr
        self._last: sparse.csc_array | None = None

    def matrix(self, values: np.ndarray) -> sparse.csc_array:
        """Return the matrix with these values. It is the same object as last time if they are the same."""
        data = values.ravel()[self._order]
        if self._last is None or not np.array_equal(data, self._last.data):
            self._last = sparse.csc_array((data, self._indices, self._starts), self._shape)
        return self._last


Patterns = dict[tuple[object, ...], SparsityPattern]  # a cache, which markets of one structure can share


class _AxisValues:
    """The costs and bounds of all the columns, or the bounds of all the rows, over the whole horizon."""

    def __init__(
        self,
        families: Mapping[str, Variables | Constraints],
        numbering: Numbering,
        fields: tuple[str, ...],
        periods: int,
    ) -> None:
        self.blocks = {}
        self.numbering = numbering
        self._shared = np.empty((len(fields), numbering.shared))
        self._periodic = np.empty((len(fields), periods, numbering.width))
        for name, family in families.items():
            self.blocks[name] = block = family.block
            if block.labels:
                for field, values in zip(fields, block.within(self._shared, self._periodic), strict=True):
                    values[:] = getattr(family, field)
        bounds = self._periodic[-2:]
        np.copyto(bounds, np.copysign(np.inf, bounds), where=np.abs(bounds) > _NO_LIMIT)

    def cut(self, span: slice) -> np.ndarray:
        """Return a copy of one window's values, as fields by members."""
        periodic = self._periodic[:, span].reshape(len(self._periodic), -1)
        return np.concatenate([self._shared, periodic], axis=1)

    def family(self, values: np.ndarray, name: str, periods: int) -> np.ndarray:
        """Return a view of one family within what `cut` gave."""
        by_period = values[:, self.numbering.shared :].reshape(len(values), periods, self.numbering.width)
        return self.blocks[name].within(values, by_period)

    def axis(self, periods: int, present: np.ndarray | slice = slice(None)) -> Axis:
        """Return the axis of a window of this length."""
        return Axis(self.blocks, self.numbering.shared, self.numbering.width, periods, present)


class Template:
    """A finished builder's contents as dense arrays over the horizon."""

    def __init__(self, builder: ModelBuilder, patterns: Patterns) -> None:
        self.builder = builder
        self.columns = _AxisValues(
            builder.variables, builder.columns, VariableValues._fields, builder.periods
        )
        self.rows = _AxisValues(builder.constraints, builder.rows, ConstraintValues._fields, builder.periods)
        self._places, self._values = _entries(builder)
        sizes = (builder.columns.shared, builder.columns.width, builder.rows.shared, builder.rows.width)
        self._structure = (self._places.tobytes(), sizes)
        self._patterns = patterns

    def matrix(self, span: slice, present: np.ndarray) -> sparse.csc_array:
        """Return the matrix of these periods, with only the rows that are present."""
        periods = span.stop - span.start
        key = (self._structure, periods, present.tobytes())
        if key not in self._patterns:
            if len(self._patterns) >= _MOST_PATTERNS:
                del self._patterns[next(iter(self._patterns))]
            self._patterns[key] = SparsityPattern(self.builder, self._places, periods, present)
        return self._patterns[key].matrix(self._values[span])


def _entries(builder: ModelBuilder) -> tuple[np.ndarray, np.ndarray]:
    """Return the row, column and lag of each matrix entry, and its value in each period."""
    count = sum(len(entries.rows) for entries in builder.coefficients)
    places = np.empty((3, count), np.intp)
    values = np.empty((builder.periods, count))
    start = 0
    for entries in builder.coefficients:
        part = slice(start, start + len(entries.rows))
        places[0, part] = entries.rows
        places[1, part] = entries.columns
        places[2, part] = entries.lag
        values[:, part] = entries.values
        start = part.stop
    return places, values


class WindowDraft:
    """One window's costs and bounds, which components adjust before they become a Program."""

    def __init__(self, template: Template, span: slice) -> None:
        self._template = template
        self._span = span
        self._periods = span.stop - span.start
        self._columns = template.columns.cut(span)
        self._rows = template.rows.cut(span)

    def variables(self, name: str) -> VariableValues:
        """Return a family's costs and bounds, to be changed in place."""
        return VariableValues(*self._template.columns.family(self._columns, name, self._periods))

    def constraints(self, name: str) -> ConstraintValues:
        """Return a family's bounds, to be changed in place."""
        return ConstraintValues(*self._template.rows.family(self._rows, name, self._periods))

    def program(self, weight: np.ndarray, typical_price: float) -> Program:
        """Return the finished program. `weight` is what each of the window's periods counts for."""
        cost, quad, lower, upper = self._columns
        row_lower, row_upper = self._rows
        present = (row_lower > -np.inf) | (row_upper < np.inf)
        return Program(
            cost=cost,
            quad=quad,
            lower=lower,
            upper=upper,
            matrix=self._template.matrix(self._span, present),
            row_lower=row_lower[present],
            row_upper=row_upper[present],
            demand=self._demand(weight, typical_price),
            supply=self._supply(weight),
            columns=self._template.columns.axis(self._periods),
            rows=self._template.rows.axis(self._periods, present),
        )

    def _supply(self, weight: np.ndarray) -> Supply:
        """Return the columns that have a curved cost and room to move, with their curves."""
        builder = self._template.builder
        if builder.cost_curves is None:
            return _NO_SUPPLY
        name, curves = builder.cost_curves
        values, curves = self.variables(name), curves[self._span]
        period, element = np.nonzero(curves.curved & (values.lower < values.upper))
        columns = builder.columns.position(builder.variables[name].ids[element], period)
        return Supply(columns, curves[period, element], weight[period])

    def _demand(self, weight: np.ndarray, typical_price: float) -> Demand:
        """Return the demand columns that have room to move, with their curves."""
        builder = self._template.builder
        assert builder.demand_curves is not None
        name, curves = builder.demand_curves
        values = self.variables(name)
        period, segment = np.nonzero(values.lower < values.upper)
        columns = builder.columns.position(builder.variables[name].ids[segment], period)
        return Demand(columns, curves[self._span.start + period, segment], weight[period], typical_price)
