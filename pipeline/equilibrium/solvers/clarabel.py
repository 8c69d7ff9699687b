"""Clarabel, the fallback when PIQP's answer fails the certificate."""

import clarabel
import numpy as np
from scipy import sparse

from pipeline.equilibrium.program import NoSolutionError, Program, Solution
from pipeline.equilibrium.solvers.newton import solve_with_tangents

_USABLE = ("Solved", "AlmostSolved", "InsufficientProgress", "MaxIterations")


class Clarabel:
    def __init__(self, time_limit: float | None = None) -> None:
        self._settings = clarabel.DefaultSettings()
        self._settings.verbose = False
        self._settings.max_threads = 1
        self._settings.tol_gap_abs, self._settings.tol_gap_rel, self._settings.tol_feas = 1e-10, 1e-12, 1e-11
        self._settings.time_limit = time_limit or np.inf

    def solve(self, program: Program) -> Solution:
        return solve_with_tangents(program, self.solve_qp)

    def solve_qp(self, program: Program, cost: np.ndarray, quad: np.ndarray) -> Solution:
        # Clarabel has no bounds on columns, and wants A x + s = b with s zero, then s not negative.
        rows = sparse.vstack([program.matrix, sparse.eye_array(len(cost))], format="csr")
        lower, upper = (
            np.append(program.row_lower, program.lower),
            np.append(program.row_upper, program.upper),
        )
        equal = lower == upper
        sides = [
            np.flatnonzero(side) for side in (equal, ~equal & (upper < np.inf), ~equal & (lower > -np.inf))
        ]
        which = np.concatenate(sides)
        sign = np.repeat([1.0, 1.0, -1.0], [len(side) for side in sides])
        answer = clarabel.DefaultSolver(
            sparse.diags(quad, format="csc"),
            cost,
            sparse.csc_matrix(sparse.diags_array(sign) @ rows[which]),
            np.where(sign > 0, upper[which], -lower[which]),
            [clarabel.ZeroConeT(len(sides[0])), clarabel.NonnegativeConeT(len(which) - len(sides[0]))],
            self._settings,
        ).solve()
        if str(answer.status) not in _USABLE or not answer.r_prim < 1e-6:
            raise NoSolutionError(f"Clarabel stopped with {answer.status}")
        duals = np.bincount(which, -sign * np.array(answer.z), len(lower))
        return Solution(np.array(answer.x), duals[: len(program.row_lower)], answer.iterations)
