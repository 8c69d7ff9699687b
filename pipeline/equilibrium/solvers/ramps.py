"""Large windows: adding only the ramp rows that matter.

Ramps alone tie one period to the next, and in a large market they fill in the factorisation. They bind
only on sources near the margin. So the QP is solved without them, and then again with those near a broken
ramp or a thin margin, until it breaks none. That answer solves the whole QP, with a zero dual on every row
left out. The constants below change the time taken, never the answer.
"""

from collections.abc import Callable

import numpy as np

from pipeline.equilibrium.program import Program, Solution
from pipeline.equilibrium.solvers.newton import QpSolver

_REACH = 10  # periods on each side of a suspect ramp
_THIN = 0.15  # a margin below this share of the typical price may vanish once ramps bind
_BROKEN = 1e-9


def worthwhile(program: Program) -> bool:
    """Measured on generated markets: below this size, the extra solves cost more than the fill-in."""
    periods = program.rows.periods
    return periods >= 240 and periods * len(program.rows.blocks["ramp"].labels) >= 60_000


class LazyRamps:
    """A QP solver for one program. The rows that it has added stay for the next Newton step."""

    def __init__(self, program: Program, new_solver: Callable[[], QpSolver]) -> None:
        self._new_solver, self._ramp = new_solver, program.rows.among("ramp")
        self._keep(program, ~self._ramp)

    def _keep(self, program: Program, rows: np.ndarray) -> None:
        self._kept, self._reduced, self._solve = rows, program.with_rows(rows), self._new_solver()

    def __call__(self, program: Program, cost: np.ndarray, quad: np.ndarray) -> Solution:
        iterations = 0
        while True:
            relaxed = self._solve(self._reduced, cost, quad)
            iterations += relaxed.iterations
            duals = np.zeros(len(self._kept))
            duals[self._kept] = relaxed.duals
            solution = Solution(relaxed.x, duals, iterations)
            change = program.matrix @ solution.x
            broken = ~self._kept & (
                np.maximum(change - program.row_upper, program.row_lower - change) > _BROKEN
            )
            if not broken.any():
                return solution
            self._keep(program, self._kept | self._suspects(program, solution, broken))

    def _suspects(self, program: Program, solution: Solution, broken: np.ndarray) -> np.ndarray:
        from scipy.ndimage import maximum_filter1d

        thin = np.abs(program.reduced_costs(solution)) < _THIN * program.demand.typical_price
        shared, by_period = program.rows.spread(broken | (self._ramp & (abs(program.matrix) @ thin > 0)))
        return program.rows.gather(shared, maximum_filter1d(by_period, 2 * _REACH + 1, axis=0)) > 0
