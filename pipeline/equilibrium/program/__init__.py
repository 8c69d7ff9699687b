"""The compiled form of one window, which is the paper's (4.10) as arrays. Every back end takes it.

    minimise    cost·x + ½ quad·x² + Σ weight·G(x[supply.columns]) − Σ weight·U(x[demand.columns])
    subject to  row_lower ≤ matrix x ≤ row_upper,  lower ≤ x ≤ upper

G is the area under a curved marginal cost, and U is the utility (3.6) of a demand curve.

One sign convention holds for all back ends: a row's dual is positive at its lower bound and negative at its
upper one, and a column's reduced cost is cost + quad x − matrixᵀ duals.
A hub row's dual is then its price times the period's weight, and a demand
column's reduced cost is its perceived price (4.7) times the weight.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from pipeline.equilibrium.program.curves import CostCurves, DemandCurves

_FLATTEST = 1e-7  # least elasticity of a tangent, so that a curve's far tail leaves the QP well scaled


@dataclass(frozen=True)
class Block:
    """The place of a family of columns or rows, such as the link flows.

    A periodic block has one member for each label in each period. Any other block is shared: it has one
    member for each label in the whole window.
    """

    start: int
    labels: Sequence[str]
    periodic: bool = True

    @property
    def span(self) -> slice:
        """The block's place within one period, or among the shared members."""
        return slice(self.start, self.start + len(self.labels))

    def within(self, shared: np.ndarray, periodic: np.ndarray) -> np.ndarray:
        """Return a view of the block's part of an axis, given the shared members and the periodic ones."""
        return (periodic if self.periodic else shared)[..., self.span]


@dataclass(frozen=True, eq=False)
class Axis:
    """The columns, or the rows, of one window. The shared ones come first, then period after period."""

    blocks: Mapping[str, Block]
    shared: int  # the number of shared members
    width: int  # the number of members in one period
    periods: int
    present: np.ndarray | slice  # a row without bounds is left out of the program

    def spread(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Split a program's vector into its shared part and an array of periods by members."""
        full = np.zeros(self.shared + self.periods * self.width)
        full[self.present] = values
        return full[: self.shared], full[self.shared :].reshape(self.periods, self.width)

    def gather(self, shared: np.ndarray, periodic: np.ndarray) -> np.ndarray:
        """Join the two parts that `spread` gives into a program's vector."""
        return np.concatenate([shared, periodic.ravel()])[self.present]

    def take(self, values: np.ndarray, name: str) -> np.ndarray:
        """Return one block's part of a program's vector, as periods by labels if the block is periodic."""
        return self.blocks[name].within(*self.spread(values))

    def put(self, values: np.ndarray, name: str, part: np.ndarray | float) -> np.ndarray:
        """Return a copy of a program's vector in which one block's part is replaced."""
        shared, periodic = self.spread(values)
        self.blocks[name].within(shared, periodic)[:] = part
        return self.gather(shared, periodic)

    @cached_property
    def period(self) -> np.ndarray:
        """Each member's period in the window, or -1 if it is shared."""
        return self.gather(np.full(self.shared, -1), np.repeat(np.arange(self.periods), self.width))

    @cached_property
    def block(self) -> np.ndarray:
        """The name of each member's block."""
        return self._by_block({name: name for name in self.blocks}, object)

    @cached_property
    def label(self) -> np.ndarray:
        """Each member's element. Block, label and period together are unique."""
        return self._by_block({name: list(block.labels) for name, block in self.blocks.items()}, object)

    def _by_block(self, cells: Mapping[str, object], dtype: DTypeLike) -> np.ndarray:
        """Return a vector that has these cells in every period of their blocks, and zero in other blocks."""
        shared, periodic = np.zeros(self.shared, dtype), np.zeros(self.width, dtype)
        for name, own in cells.items():
            self.blocks[name].within(shared, periodic)[:] = own
        return self.gather(shared, np.tile(periodic, self.periods))

    def among(self, *names: str) -> np.ndarray:
        """Return whether each member is in any of these blocks."""
        return self._by_block(dict.fromkeys(names, True), bool)

    def subset(self, which: np.ndarray) -> "Axis":
        """Return the axis with only these members."""
        places = np.arange(self.shared + self.periods * self.width)[self.present]
        return replace(self, present=places[which])


class NoSolutionError(Exception):
    """A back end stopped without an answer. The engine finds out why."""


@dataclass(frozen=True, eq=False)
class Demand:
    """The columns that follow a strictly falling curve: x = clip(D(perceived price), lower, upper)."""

    columns: np.ndarray
    curves: DemandCurves
    weight: np.ndarray
    typical_price: float  # a cold start, from the sources' costs


@dataclass(frozen=True, eq=False)
class Supply:
    """The columns whose marginal cost is curved. Each produces up to where its margin covers that cost."""

    columns: np.ndarray
    curves: CostCurves
    weight: np.ndarray


@dataclass(frozen=True, eq=False)
class Solution:
    """What a back end returns: a value for each column, and a dual for each row."""

    x: np.ndarray
    duals: np.ndarray
    iterations: int = 0


@dataclass(frozen=True, eq=False)
class Program:
    """One window's optimisation problem, as the module's docstring states it."""

    cost: np.ndarray
    quad: np.ndarray
    lower: np.ndarray
    upper: np.ndarray  # may equal lower
    matrix: sparse.csc_array  # may hold stored zeros, and rows or columns without entries
    row_lower: np.ndarray
    row_upper: np.ndarray  # every row has a finite bound; both are equal in an equation
    demand: Demand
    supply: Supply
    columns: Axis
    rows: Axis

    @property
    def is_curved(self) -> bool:
        """Whether the program is more than a QP."""
        return bool(len(self.supply.columns) or self.demand.curves.curved.any())

    def reduced_costs(self, solution: Solution) -> np.ndarray:
        """Return each column's marginal cost less what the duals pay for it, leaving out G and U."""
        return self.cost + self.quad * solution.x - solution.duals @ self.matrix

    def perceived(self, solution: Solution) -> np.ndarray:
        """Return the price that each demand column faces (4.7)."""
        return self.reduced_costs(solution)[self.demand.columns] / self.demand.weight

    def margins(self, solution: Solution) -> np.ndarray:
        """Return what each supply column earns beyond the part of its marginal cost that is not curved."""
        return -self.reduced_costs(solution)[self.supply.columns] / self.supply.weight

    def wanted(self, prices: np.ndarray) -> np.ndarray:
        """Return each demand column's best value at these prices."""
        columns = self.demand.columns
        return np.clip(self.demand.curves.quantity(prices), self.lower[columns], self.upper[columns])

    def offered(self, margins: np.ndarray) -> np.ndarray:
        """Return each supply column's best value at these margins."""
        columns = self.supply.columns
        if not len(columns):
            return margins
        return np.clip(self.supply.curves.output(margins), self.lower[columns], self.upper[columns])

    def tangent(self, prices: np.ndarray, output: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return cost and quad of the QP in which each curve is its tangent.

        Demand curves are touched at these prices, and cost curves at this output. The QP is exact for lines.
        """
        curves = self.demand.curves
        if curves.curved.any():
            quantity = curves.quantity(prices)
            slope = curves.slope(prices)
            flattest = _FLATTEST * np.maximum(np.abs(quantity), 1) / np.maximum(prices, 1)
            slope = np.where(curves.curved, np.maximum(slope, flattest), slope)
            choke_price = prices + quantity / slope
        else:
            slope = curves.b
            choke_price = curves.a / slope
        cost = self.cost.copy()
        quad = self.quad.copy()
        cost[self.demand.columns] -= self.demand.weight * choke_price
        quad[self.demand.columns] += self.demand.weight / slope
        if output is not None and len(output):
            supply = self.supply
            marginal = supply.curves.marginal(output)
            typical = np.maximum(marginal, 1) / np.maximum(output, 1)
            steepness = np.clip(supply.curves.steepness(output), _FLATTEST * typical, typical / _FLATTEST)
            cost[supply.columns] += supply.weight * (marginal - steepness * output)
            quad[supply.columns] += supply.weight * steepness
        return cost, quad

    def in_units_of(self, flow: float) -> "Program":
        """Return the program with quantities divided by `flow`. Its duals are the same."""
        if flow == 1:
            return self
        return replace(
            self,
            quad=self.quad * flow,
            lower=self.lower / flow,
            upper=self.upper / flow,
            row_lower=self.row_lower / flow,
            row_upper=self.row_upper / flow,
            demand=replace(self.demand, curves=self.demand.curves.in_units_of(flow)),
            supply=replace(self.supply, curves=self.supply.curves.in_units_of(flow)),
        )

    def with_rows(self, which: np.ndarray) -> "Program":
        """Return the program with only these rows."""
        return replace(
            self,
            matrix=self.matrix[which],
            row_lower=self.row_lower[which],
            row_upper=self.row_upper[which],
            rows=self.rows.subset(which),
        )
