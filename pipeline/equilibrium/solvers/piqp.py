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
    equal: np.ndarray
    hessian: sparse.csc_matrix
    parts: tuple[sparse.csc_matrix, sparse.csc_matrix]
    sources: tuple[np.ndarray, np.ndarray]
    solver: piqp.SparseSolver | None = None


def _new_workspace(matrix: sparse.csc_array, equal: np.ndarray) -> _Workspace:
    numbered = sparse.csc_matrix(
        (np.arange(1.0, matrix.nnz + 1), matrix.indices, matrix.indptr), matrix.shape
    )
    equations, inequalities = numbered[equal], numbered[~equal]
    sources = (equations.data.astype(np.intp) - 1, inequalities.data.astype(np.intp) - 1)
    hessian = sparse.identity(matrix.shape[1], format="csc")
    return _Workspace(matrix.indices, equal, hessian, (equations, inequalities), sources)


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

    def _workspace(self, program: Program) -> _Workspace:
        equal, indices = program.row_lower == program.row_upper, program.matrix.indices
        owner = indices if indices.base is None else indices.base
        key = (id(owner), equal.tobytes())
        if key not in self._workspaces:
            if len(self._workspaces) >= _MOST_WORKSPACES:
                del self._workspaces[next(iter(self._workspaces))]
            self._workspaces[key] = _new_workspace(program.matrix, equal)
        return self._workspaces[key]

    def solve_qp(self, program: Program, cost: np.ndarray, quad: np.ndarray) -> Solution:
        space = self._workspace(program)
        equal, (equations, inequalities) = space.equal, space.parts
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
