"""The default back end: sparse arrays straight to PIQP, which keeps its symbolic factorisation."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import piqp
from scipy import sparse

from pipeline.equilibrium.program import NoSolutionError, Program, Solution
from pipeline.equilibrium.solvers.newton import QpSolver, solve_with_tangents

_MOST_WORKSPACES = 32
_USABLE = (piqp.PIQP_SOLVED, piqp.PIQP_MAX_ITER_REACHED)

# The constants of `LazyRamps` change the time taken, never the answer.
_REACH = 10  # periods on each side of a suspect ramp
_THIN = 0.15  # a margin below this share of the typical price may vanish once ramps bind
_BROKEN = 1e-9


def new_solver() -> piqp.SparseSolver:
    """Return a PIQP solver with tolerances well inside the certificate's."""
    solver = piqp.SparseSolver()
    settings = solver.settings
    settings.eps_abs = 1e-9
    settings.eps_rel = 1e-12
    settings.eps_duality_gap_abs = 1e-9
    settings.eps_duality_gap_rel = 1e-13
    settings.max_iter = 100
    # Rescaling on each update leaves rounding behind, so an answer would depend on what was solved before.
    # The program's coefficients are all near 1 as it is.
    settings.preconditioner_iter = 0
    return solver


class _RowSubset:
    """Some rows of a matrix, which can be refilled from any matrix with the same sparsity pattern."""

    def __init__(self, matrix: sparse.csc_array, rows: np.ndarray) -> None:
        self._entries = np.flatnonzero(rows[matrix.indices])
        indices = (np.cumsum(rows, dtype=np.int32) - 1)[matrix.indices[self._entries]]
        starts = np.searchsorted(self._entries, matrix.indptr).astype(np.int32)
        shape = (int(rows.sum()), matrix.shape[1])
        self._subset = sparse.csc_matrix((matrix.data[self._entries], indices, starts), shape)

    def of(self, matrix: sparse.csc_array) -> sparse.csc_matrix:
        """Return these rows of the matrix."""
        self._subset.data = matrix.data[self._entries]
        return self._subset


class _Workspace:
    """A PIQP solver set up for one sparsity pattern. PIQP takes equations and inequalities apart."""

    def __init__(self, matrix: sparse.csc_array, is_equation: np.ndarray) -> None:
        size = matrix.shape[1]
        diagonal = np.arange(size + 1, dtype=np.int32)
        self._pattern = matrix.indices  # held so that its id, which is part of the key, is not used again
        self._hessian = sparse.csc_matrix((np.ones(size), diagonal[:-1], diagonal), (size, size))
        self._is_equation = is_equation
        self._equations = _RowSubset(matrix, is_equation)
        self._inequalities = _RowSubset(matrix, ~is_equation)
        self._solver: piqp.SparseSolver | None = None

    def solve(self, program: Program, cost: np.ndarray, quad: np.ndarray) -> Solution:
        """Solve the QP that has the program's constraints and this objective."""
        is_equation = self._is_equation
        self._hessian.data = quad
        problem = (
            self._hessian,
            cost,
            self._equations.of(program.matrix),
            program.row_lower[is_equation],
            self._inequalities.of(program.matrix),
            program.row_lower[~is_equation],
            program.row_upper[~is_equation],
            program.lower,
            program.upper,
        )
        if self._solver is None:
            self._solver = new_solver()
            self._solver.setup(*problem)
        else:
            self._solver.update(*problem)
        status = self._solver.solve()
        result = self._solver.result
        if status not in _USABLE or not result.info.primal_res_rel < 1e-6:
            raise NoSolutionError(f"PIQP stopped with {status.name}")
        duals = np.empty(len(is_equation))
        duals[is_equation] = -result.y
        duals[~is_equation] = result.z_l - result.z_u
        return Solution(result.x.copy(), duals, result.info.iter)


class Piqp:
    """The back end `piqp`. It keeps a workspace for each sparsity pattern that it has met lately."""

    def __init__(self, time_limit: float | None = None) -> None:  # PIQP has no such limit
        self._workspaces: dict[tuple[int, bytes], _Workspace] = {}

    def solve(self, program: Program) -> Solution:
        """Solve the program, by Newton steps if it is curved."""
        if worthwhile(program):
            return solve_with_tangents(program, LazyRamps(program, lambda: Piqp().solve_qp))
        return solve_with_tangents(program, self.solve_qp)

    def solve_qp(self, program: Program, cost: np.ndarray, quad: np.ndarray) -> Solution:
        """Solve the QP that has the program's constraints and this objective."""
        is_equation = program.row_lower == program.row_upper
        indices = program.matrix.indices
        # Matrices of one pattern share the memory of their indices.
        key = (id(indices if indices.base is None else indices.base), is_equation.tobytes())
        if key not in self._workspaces:
            if len(self._workspaces) >= _MOST_WORKSPACES:
                del self._workspaces[next(iter(self._workspaces))]
            self._workspaces[key] = _Workspace(program.matrix, is_equation)
        return self._workspaces[key].solve(program, cost, quad)


def worthwhile(program: Program) -> bool:
    """Return whether `LazyRamps` pays in a program of this size, as measured on generated markets."""
    periods = program.rows.periods
    return periods >= 240 and periods * len(program.rows.blocks["ramp"].labels) >= 60_000


class LazyRamps:
    """A QP solver for one large program, which adds only the ramp rows that matter.

    Ramps alone tie one period to the next, and in a large market they fill in the factorisation. They bind
    only on sources near the margin. So the QP is solved without them, and then again with those near a broken
    ramp or a thin margin, until it breaks none. That answer solves the whole QP, with a zero dual on every
    row left out. The rows that were added stay for the next Newton step.
    """

    def __init__(self, program: Program, new_solver: Callable[[], QpSolver]) -> None:
        self._new_solver = new_solver
        self._is_ramp = program.rows.among("ramp")
        self._keep(program, ~self._is_ramp)

    def _keep(self, program: Program, rows: np.ndarray) -> None:
        self._kept = rows
        self._reduced = program.with_rows(rows)
        self._solve_qp = self._new_solver()

    def __call__(self, program: Program, cost: np.ndarray, quad: np.ndarray) -> Solution:
        """Solve the QP, adding ramps until none is broken."""
        iterations = 0
        while True:
            relaxed = self._solve_qp(self._with_bounds_of(program), cost, quad)
            iterations += relaxed.iterations
            duals = np.zeros(len(self._kept))
            duals[self._kept] = relaxed.duals
            solution = Solution(relaxed.x, duals, iterations)
            activity = program.matrix @ solution.x
            excess = np.maximum(activity - program.row_upper, program.row_lower - activity)
            broken = ~self._kept & (excess > _BROKEN)
            if not broken.any():
                return solution
            self._keep(program, self._kept | self._suspects(program, solution, broken))

    def _with_bounds_of(self, program: Program) -> Program:
        """Return the reduced program with a Newton step's bounds. Its matrix, and so its factors, stay."""
        return replace(
            self._reduced,
            lower=program.lower,
            upper=program.upper,
            row_lower=program.row_lower[self._kept],
            row_upper=program.row_upper[self._kept],
        )

    def _suspects(self, program: Program, solution: Solution, broken: np.ndarray) -> np.ndarray:
        """Return the ramps within reach of one that is broken, or whose source has a thin margin."""
        from scipy.ndimage import maximum_filter1d

        thin = np.abs(program.reduced_costs(solution)) < _THIN * program.demand.typical_price
        has_thin_margin = self._is_ramp & (abs(program.matrix) @ thin > 0)
        shared, by_period = program.rows.spread(broken | has_thin_margin)
        return program.rows.gather(shared, maximum_filter1d(by_period, 2 * _REACH + 1, axis=0)) > 0
