"""Back ends, each of which takes a compiled Program and returns a Solution, and what they have in common.

The errors here are the ways in which a back end stops that say nothing of the market, so need no diagnosis.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from pipeline.equilibrium.program import NoSolutionError, Program, Solution
from pipeline.errors import SolveError

_ROUNDING = 1e-9


class Backend(Protocol):
    """What the engine needs of a solver."""

    def solve(self, program: Program) -> Solution:
        """Raise NoSolutionError if there is no answer, and SolveError if the program is of a wrong kind."""


Backends = Mapping[str, Backend]  # by name, in the order in which they are tried


def solve_in_units(backend: Backend, program: Program, unit: float) -> Solution:
    """Solve a program with its quantities counted in `unit`, and return the answer in the program's own."""
    scaled = backend.solve(program.in_units_of(unit))
    if not (np.isfinite(scaled.x).all() and np.isfinite(scaled.duals).all()):
        raise NoSolutionError("the answer is not finite")
    return Solution(scaled.x * unit, scaled.duals, scaled.iterations)


class MissingSolverError(SolveError):
    """The solver is not installed, or cannot start."""


class SizeLimitError(SolveError):
    """The solver's licence does not cover a model this large."""

    limit = (
        "Gurobi's size-limited licence takes 2,000 variables and constraints, or 200 variables with a "
        "quadratic term such as elastic demand. Install a full licence, shorten --window, "
        "or use --solver piqp."
    )


class TimeLimitError(SolveError):
    """The solver ran out of the time that it was given."""

    def __init__(self, solver: str, seconds: float | None) -> None:
        super().__init__(solver, seconds)

    def __str__(self) -> str:
        solver, seconds = self.args
        return (
            f"{solver} reached the time limit of {seconds:g} s without an answer. "
            "Raise --time-limit, solve fewer periods at a time with --window, or use --solver piqp."
        )


def refuse_curves(program: Program, who: str, remedy: str) -> None:
    """Raise SolveError, naming a consumer or a source, if any demand or marginal cost is curved."""
    if not program.is_curved:
        return
    labels = program.columns.label
    if len(curved := program.demand.columns[program.demand.curves.curved]):
        raise SolveError(
            f"{who} takes only linear and piecewise demand, and the form of '{labels[curved[0]]}' is "
            f"nonlinear. {remedy}"
        )
    if len(program.supply.columns):
        raise SolveError(
            f"{who} takes only marginal costs that are straight lines, and "
            f"'{labels[program.supply.columns[0]]}' has a cost_exponent or a scarcity_usd_mmbtu. {remedy}"
        )


@dataclass(frozen=True, eq=False)
class StandardForm:
    """matrix x ≥ bound, or = where `equal`. An upper bound is negated, and a row without entries left out."""

    row: np.ndarray  # the program's row that each comes from
    sign: np.ndarray  # 1 for its lower bound, and -1 for its upper one
    equal: np.ndarray
    matrix: sparse.csr_array
    bound: np.ndarray
    program_rows: int

    def duals(self, multipliers: np.ndarray) -> np.ndarray:
        """Return the program's duals, from one multiplier for each row of this form."""
        return np.bincount(self.row, self.sign * multipliers, self.program_rows).astype(float)


def standard_form(program: Program, *, movable: bool = False) -> StandardForm:
    """Split the program's rows by their bounds. Raise NoSolutionError if one that is left out cannot hold.

    With `movable`, a row that holds only fixed columns is left out too: its multiplier does nothing.
    """
    lower, upper = program.row_lower, program.row_upper
    matrix = sparse.csr_array(program.matrix, copy=True)
    matrix.eliminate_zeros()
    fixed = (program.lower == program.upper) & movable
    kept = abs(matrix) @ (1.0 * ~fixed) > 0
    constant = matrix @ np.where(fixed, program.lower, 0)
    broken = (lower - constant > _ROUNDING) | (constant - upper > _ROUNDING)
    if broken[~kept].any():
        raise NoSolutionError("nothing can meet one of the constraints")

    equal = lower == upper
    from_lower = np.flatnonzero(kept & (lower > -np.inf))
    from_upper = np.flatnonzero(kept & ~equal & (upper < np.inf))
    row = np.append(from_lower, from_upper)
    sign = np.repeat([1.0, -1.0], [len(from_lower), len(from_upper)])
    return StandardForm(
        row=row,
        sign=sign,
        equal=equal[row],
        matrix=sparse.csr_array(sparse.diags_array(sign) @ matrix[row]),
        bound=np.append(lower[from_lower], -upper[from_upper]),
        program_rows=len(lower),
    )
