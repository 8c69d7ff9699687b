"""The compiled form of one window, (4.10) with arrays, which every back end consumes.

    minimise    cost·x + ½ quad·x² − Σ weight·U(x[demand.columns])
    subject to  row_lower ≤ matrix x ≤ row_upper,  lower ≤ x ≤ upper

U is the utility (3.6) of a demand curve. One sign convention holds for all back ends: a row's dual is
positive at its lower bound and negative at its upper one, and a column's reduced cost is
cost + quad x − matrixᵀ duals. A hub row's dual is then its price times the period's weight, and a demand
column's reduced cost is its perceived price (4.7) times the weight.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pipeline.equilibrium.curves import Curves

_FLATTEST = 1e-7  # least elasticity of a tangent, so that a curve's far tail leaves the QP well scaled


class NoSolutionError(Exception):
    """A back end stopped without an answer. The engine finds out why."""


@dataclass(frozen=True)
class Block:
    """A family of columns or rows, such as the link flows."""

    start: int
    labels: Sequence[str]
    periodic: bool = True  # one in each period, or one for the whole window

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + len(self.labels))


@dataclass(frozen=True, eq=False)
class Axis:
    """What each column, or each row, is. Those of the whole window come first, then period after period."""

    blocks: Mapping[str, Block]
    shared: int
    width: int
    periods: int
    present: np.ndarray | slice  # a row without bounds is left out of the program

    def spread(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A program's vector as the whole window's part and a periods-by-width array."""
        full = np.zeros(self.shared + self.periods * self.width)
        full[self.present] = values
        return full[: self.shared], full[self.shared :].reshape(self.periods, self.width)

    def gather(self, shared: np.ndarray, periodic: np.ndarray) -> np.ndarray:
        return np.concatenate([shared, periodic.ravel()])[self.present]

    @cached_property
    def period(self) -> np.ndarray:
        """Each one's period in the window, or -1."""
        return self.gather(np.full(self.shared, -1), np.repeat(np.arange(self.periods), self.width))

    @cached_property
    def block(self) -> np.ndarray:
        """Each one's block."""
        return self._named(lambda name, block: [name] * len(block.labels))

    @cached_property
    def label(self) -> np.ndarray:
        """Each one's element. Block, label and period together are unique."""
        return self._named(lambda _, block: block.labels)

    def _named(self, names_of: Callable[[str, Block], Sequence[str]]) -> np.ndarray:
        shared, periodic = np.empty(self.shared, object), np.empty(self.width, object)
        for name, block in self.blocks.items():
            (periodic if block.periodic else shared)[block.span] = list(names_of(name, block))
        return self.gather(shared, np.tile(periodic, self.periods))

    def among(self, *names: str) -> np.ndarray:
        """Whether each one is in any of these blocks."""
        shared, periodic = np.zeros(self.shared, bool), np.zeros(self.width, bool)
        for name in names:
            (periodic if self.blocks[name].periodic else shared)[self.blocks[name].span] = True
        return self.gather(shared, np.tile(periodic, self.periods))

    def subset(self, which: np.ndarray) -> "Axis":
        return replace(self, present=np.arange(self.shared + self.periods * self.width)[self.present][which])


@dataclass(frozen=True, eq=False)
class Demand:
    """The columns that follow a strictly falling curve: x = clip(D(perceived price), lower, upper)."""

    columns: np.ndarray
    curves: Curves
    weight: np.ndarray
    typical_price: float  # a cold start, from the sources' costs


@dataclass(frozen=True, eq=False)
class Solution:
    x: np.ndarray
    duals: np.ndarray
    iterations: int = 0


@dataclass(frozen=True, eq=False)
class Program:
    cost: np.ndarray
    quad: np.ndarray
    lower: np.ndarray
    upper: np.ndarray  # may equal lower
    matrix: sparse.csc_array  # may hold stored zeros, and rows or columns without entries
    row_lower: np.ndarray
    row_upper: np.ndarray  # every row has a finite bound; both are equal in an equation
    demand: Demand
    columns: Axis
    rows: Axis

    def reduced_costs(self, solution: Solution) -> np.ndarray:
        """Without the utilities."""
        return np.asarray(self.cost + self.quad * solution.x - solution.duals @ self.matrix)

    def perceived(self, solution: Solution) -> np.ndarray:
        """The price that each demand column faces (4.7)."""
        return np.asarray(self.reduced_costs(solution)[self.demand.columns] / self.demand.weight)

    def tangent(self, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Cost and quad of the QP in which each curve is its tangent at these prices. Exact for lines."""
        curves, columns, weight = self.demand.curves, self.demand.columns, self.demand.weight
        if (curved := curves.curved).any():
            quantity, slope = curves.quantity(prices), curves.slope(prices)
            least = _FLATTEST * np.maximum(np.abs(quantity), 1) / np.maximum(prices, 1)
            slope = np.where(curved, np.maximum(slope, least), slope)
            choke = prices + quantity / slope
        else:
            slope = curves.parameters[1]
            choke = curves.parameters[0] / slope
        cost, quad = self.cost.copy(), self.quad.copy()
        cost[columns] -= weight * choke
        quad[columns] += weight / slope
        return cost, quad

    def in_units_of(self, flow: float) -> "Program":
        """The program with quantities divided by `flow`. Its duals are the same."""
        curves = Curves(self.demand.curves.parameters / np.array([[flow, flow, flow, 1, flow, 1]]).T)
        bounds = {name: getattr(self, name) / flow for name in ("lower", "upper", "row_lower", "row_upper")}
        return replace(self, quad=self.quad * flow, demand=replace(self.demand, curves=curves), **bounds)

    def with_rows(self, which: np.ndarray) -> "Program":
        """The program with only these rows."""
        return replace(
            self,
            matrix=self.matrix[which],
            row_lower=self.row_lower[which],
            row_upper=self.row_upper[which],
            rows=self.rows.subset(which),
        )
