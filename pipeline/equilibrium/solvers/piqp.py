"""The default back end: sparse arrays straight to PIQP, which keeps its symbolic factorisation."""

from dataclasses import dataclass

import numpy as np
import piqp
from scipy import sparse

from pipeline.equilibrium.program import NoSolutionError, Program, Solution
from pipeline.equilibrium.solvers.newton import solve_with_tangents
from pipeline.equilibrium.solvers.ramps import LazyRamps, worthwhile

_MOST_WORKSPACES = 32


@dataclass
class _Workspace:
    """A PIQP solver set up for one sparsity pattern. PIQP takes equations and inequalities apart."""

    indices: np.ndarray  # held so that its id, part of the key, is not used again
    hessian: sparse.csc_matrix
    parts: tuple[sparse.csc_matrix, sparse.csc_matrix]
    sources: tuple[np.ndarray, np.ndarray]
    solver: piqp.SparseSolver | None = None


def _new_workspace(matrix: sparse.csc_array, equal: np.ndarray) -> _Workspace:
    size = matrix.shape[1]
    equations, equation_source = _some_rows(matrix, equal)
    inequalities, inequality_source = _some_rows(matrix, ~equal)
    diagonal = np.arange(size + 1, dtype=np.int32)
    hessian = sparse.csc_matrix((np.ones(size), diagonal[:-1], diagonal), (size, size))
    return _Workspace(
        matrix.indices, hessian, (equations, inequalities), (equation_source, inequality_source)
    )


def _some_rows(matrix: sparse.csc_array, rows: np.ndarray) -> tuple[sparse.csc_matrix, np.ndarray]:
    """These rows of the matrix, and where in the matrix each of their entries lies."""
    source = np.flatnonzero(rows[matrix.indices])
    indices = (np.cumsum(rows, dtype=np.int32) - 1)[matrix.indices[source]]
    starts = np.searchsorted(source, matrix.indptr).astype(np.int32)
    return sparse.csc_matrix(
        (matrix.data[source], indices, starts), (int(rows.sum()), matrix.shape[1])
    ), source


def new_solver() -> piqp.SparseSolver:
    solver = piqp.SparseSolver()
    settings = solver.settings
    settings.eps_abs, settings.eps_rel = 1e-9, 1e-12
    settings.eps_duality_gap_abs, settings.eps_duality_gap_rel = 1e-9, 1e-13
    settings.max_iter = 100
    # Rescaling on each update leaves rounding behind, so an answer would depend on what was solved before.
    # The program's coefficients are all near 1 as it is.
    settings.preconditioner_iter = 0
    return solver


class Piqp:
    def __init__(self) -> None:
        self._workspaces: dict[tuple[int, bytes], _Workspace] = {}

    def solve(self, program: Program) -> Solution:
        if worthwhile(program):
            return solve_with_tangents(program, LazyRamps(program, lambda: Piqp().solve_qp))
        return solve_with_tangents(program, self.solve_qp)

    def _workspace(self, program: Program, equal: np.ndarray) -> _Workspace:
        indices = program.matrix.indices
        owner = indices if indices.base is None else indices.base
        key = (id(owner), equal.tobytes())
        if key not in self._workspaces:
            if len(self._workspaces) >= _MOST_WORKSPACES:
                del self._workspaces[next(iter(self._workspaces))]
            self._workspaces[key] = _new_workspace(program.matrix, equal)
        return self._workspaces[key]

    def solve_qp(self, program: Program, cost: np.ndarray, quad: np.ndarray) -> Solution:
        equal = program.row_lower == program.row_upper
        space = self._workspace(program, equal)
        equations, inequalities = space.parts
        space.hessian.data = quad
        equations.data, inequalities.data = (program.matrix.data[source] for source in space.sources)
        problem = (space.hessian, cost, equations, program.row_lower[equal], inequalities)
        bounds = (program.row_lower[~equal], program.row_upper[~equal], program.lower, program.upper)
        if space.solver is None:
            space.solver = new_solver()
            space.solver.setup(*problem, *bounds)
        else:
            space.solver.update(*problem, *bounds)
        status, result = space.solver.solve(), space.solver.result
        if (
            status not in (piqp.PIQP_SOLVED, piqp.PIQP_MAX_ITER_REACHED)
            or not result.info.primal_res_rel < 1e-6
        ):
            raise NoSolutionError(f"PIQP stopped with {status.name}")
        duals = np.empty(len(equal))
        duals[equal], duals[~equal] = -result.y, result.z_l - result.z_u
        return Solution(result.x.copy(), duals, result.info.iter)
