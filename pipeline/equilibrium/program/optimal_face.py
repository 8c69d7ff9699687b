"""The solutions that are as good as a given one, explored with small LPs.

The optimal face of the dual holds all the prices that support one set of flows. That of the primal holds all
the flows that one set of prices supports.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pipeline.equilibrium.program import Program, Solution

Limits = tuple[np.ndarray | float, np.ndarray | float]  # the lower, then the upper

_TIGHT = 1e-7
_FAR = 1e7  # a dual that can move this far has no limit
_SAME = 1e-6

_COSTLESS = 1e-7


def solve_lp(
    cost: np.ndarray, bounds: Limits, matrix: sparse.sparray, row_bounds: Limits, *, presolve: bool = True
) -> np.ndarray | None:
    """Minimise `cost @ x`, with `x` and `matrix @ x` within their bounds. None means no optimum."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    constraints = [LinearConstraint(matrix, *row_bounds)] if matrix.shape[0] else []
    answer = milp(cost, constraints=constraints, bounds=Bounds(*bounds), options={"presolve": presolve})
    return None if answer.x is None else np.asarray(answer.x)


@dataclass(frozen=True, eq=False)
class DualFace:
    """The changes δ to the duals that keep a solution optimal: low ≤ δ ≤ high and least ≤ Aᵀδ ≤ most."""

    matrix: sparse.csr_array
    low: np.ndarray
    high: np.ndarray
    least: np.ndarray
    most: np.ndarray

    def only(self, rows: np.ndarray) -> "DualFace":
        """Return the face on which only these rows' duals may change."""
        matrix = self.matrix[rows]
        used = np.unique(matrix.indices)
        used = used[np.isfinite(self.least[used]) | np.isfinite(self.most[used])]
        return DualFace(matrix[:, used], self.low[rows], self.high[rows], self.least[used], self.most[used])

    def minimise(self, objective: np.ndarray) -> np.ndarray:
        """Return the change that minimises a linear objective."""
        bounds = (np.maximum(self.low, -_FAR), np.minimum(self.high, _FAR))
        for presolve in (True, False):  # no change is always feasible, but presolve can lose that to rounding
            change = solve_lp(objective, bounds, self.matrix.T, (self.least, self.most), presolve=presolve)
            if change is not None:
                return change
        raise ArithmeticError("the range of prices could not be found")

    def loose_rows(self) -> np.ndarray:
        """Return the rows whose duals the face's equations do not pin.

        Inverse iteration leaves only a random vector's part in the null space of the equations.
        """
        from scipy.sparse.linalg import splu

        rows = np.flatnonzero(self.low < self.high)
        if not len(rows):
            return rows
        equations = self.matrix[rows][:, self.least == self.most]
        shift = 1e-11
        factors = splu((equations @ equations.T + shift * sparse.eye_array(len(rows))).tocsc())
        vector = np.random.default_rng(0).uniform(1, 2, len(rows))
        for _ in range(3):
            vector = shift * factors.solve(vector)
        return rows[np.abs(vector) > 1e-9]


def dual_face(program: Program, solution: Solution) -> DualFace:
    """Return the changes to a solution's duals that keep it optimal."""
    x, duals, demand = solution.x, solution.duals, program.demand
    near = _TIGHT * np.maximum(np.abs(x), 1)
    reduced = program.reduced_costs(solution)
    # An interior-point solver stops further from a bound the less that bound is worth.
    pressed = np.minimum(1e-3 * np.abs(reduced), 100 * near)
    pressed[demand.columns] = pressed[program.supply.columns] = 0
    at_lower = x - program.lower <= np.maximum(near, pressed * (reduced > 0))
    at_upper = program.upper - x <= np.maximum(near, pressed * (reduced < 0))
    on_bound = np.where(at_lower, program.lower, np.where(at_upper, program.upper, x))
    reduced[demand.columns] -= demand.weight * demand.curves.price(on_bound[demand.columns])
    supply = program.supply
    reduced[supply.columns] += supply.weight * supply.curves.marginal(on_bound[supply.columns])

    activity = program.matrix @ x
    row_near = _TIGHT * np.maximum(abs(program.matrix) @ np.abs(x), 1)
    row_at_lower = activity - program.row_lower <= row_near
    row_at_upper = program.row_upper - activity <= row_near
    matrix = program.matrix.tocsr(copy=True)
    matrix.eliminate_zeros()
    # A dual may move while it keeps the sign of its bound, and so may a reduced cost.
    return DualFace(
        matrix,
        low=np.where(row_at_upper, -np.inf, np.where(row_at_lower, -np.maximum(duals, 0), 0)),
        high=np.where(row_at_lower, np.inf, np.where(row_at_upper, -np.minimum(duals, 0), 0)),
        least=np.where(at_lower, -np.inf, np.where(at_upper, np.minimum(reduced, 0), 0)),
        most=np.where(at_upper, np.inf, np.where(at_lower, np.maximum(reduced, 0), 0)),
    )


def lowest_duals(program: Program, solution: Solution, priority: np.ndarray, movable: np.ndarray) -> Solution:
    """Bring down the duals of the rows with a `priority`, while only the `movable` rows' duals move along."""
    rows = np.flatnonzero((priority > 0) | movable)
    duals = solution.duals.copy()
    duals[rows] += dual_face(program, solution).only(rows).minimise(priority[rows])
    return replace(solution, duals=duals)


def nearest_duals(program: Program, solution: Solution, targets: np.ndarray, aim: np.ndarray) -> Solution:
    """Bring the target rows' duals as near to `aim` as the face allows, by the sum of their distances."""
    face = dual_face(program, solution)
    rows = face.loose_rows()
    wanted = np.flatnonzero(targets[rows])
    if not len(wanted):
        return solution
    face = face.only(rows)
    # Each target gets two more unknowns, its distances above and below: change - above + below = gap.
    gap = (aim - solution.duals)[rows[wanted]]
    picks = sparse.eye_array(len(rows), format="csr")[:, wanted]
    identity = sparse.eye_array(len(wanted))
    distances = np.ones(2 * len(wanted))
    extended = DualFace(
        sparse.block_array([[face.matrix, picks], [None, -identity], [None, identity]], format="csr"),
        low=np.append(face.low, 0 * distances),
        high=np.append(face.high, np.inf * distances),
        least=np.append(face.least, gap),
        most=np.append(face.most, gap),
    )
    duals = solution.duals.copy()
    duals[rows] += extended.minimise(np.append(np.zeros(len(rows)), distances))[: len(rows)]
    return replace(solution, duals=duals)


def dual_ranges(program: Program, solution: Solution, targets: np.ndarray, exact: bool) -> np.ndarray:
    """Return the lowest and the highest change to each target row's dual.

    Without `exact`, a few LPs find every dual that can move at all, but not always how far.
    """
    face = dual_face(program, solution)
    rows = face.loose_rows()
    ranges = np.zeros((2, len(targets)))
    wanted = np.flatnonzero(targets[rows])
    if not len(wanted):
        return ranges
    face = face.only(rows)
    negligible = _SAME * np.maximum(np.abs(solution.duals[rows[wanted]]), 1)
    lowest, highest = _exact_ranges(face, wanted) if exact else _some_moves(face, wanted, negligible)
    highest[highest > _FAR / 100] = np.inf
    ranges[:, rows[wanted]] = np.where(highest - lowest < negligible, 0, [lowest, highest])
    return ranges


def _widen(ranges: np.ndarray, face: DualFace, wanted: np.ndarray, weights: np.ndarray) -> None:
    """Minimise and maximise a weighted sum of the wanted duals, and widen their ranges to hold both."""
    objective = np.zeros(len(face.low))
    objective[wanted] = weights
    for sign in (1, -1):
        change = face.minimise(sign * objective)[wanted]
        ranges[0] = np.minimum(ranges[0], change)
        ranges[1] = np.maximum(ranges[1], change)


def _some_moves(face: DualFace, wanted: np.ndarray, negligible: np.ndarray) -> np.ndarray:
    """Return a change each way for the wanted duals, which is not zero for any that can move.

    One weighted sum can leave a dual in place because moving it would cost the others more. So each round
    sums only the duals that have not yet moved. If a random sum of them cannot change, none of them can.
    """
    ranges = np.zeros((2, len(wanted)))
    weights = np.random.default_rng(0).uniform(1, 2, len(wanted))
    unmoved = np.ones(len(wanted), bool)
    while unmoved.any():
        _widen(ranges, face, wanted, weights * unmoved)
        still_unmoved = ranges[1] - ranges[0] < negligible
        if np.array_equal(still_unmoved, unmoved):
            break
        unmoved = still_unmoved
    return ranges


def _exact_ranges(face: DualFace, wanted: np.ndarray) -> np.ndarray:
    """Return the whole range of each wanted dual.

    Rows that share no column move independently, so each LP serves one row from every such group.
    """
    from scipy.sparse.csgraph import connected_components

    _, group_of_row = connected_components(abs(face.matrix) @ abs(face.matrix).T, directed=False)
    group = group_of_row[wanted]
    order = np.argsort(group, kind="stable")
    place_in_group = np.empty(len(wanted), int)
    place_in_group[order] = np.arange(len(wanted)) - np.searchsorted(group[order], group[order])
    ranges = np.zeros((2, len(wanted)))
    for place in range(place_in_group.max() + 1):
        _widen(ranges, face, wanted, 1.0 * (place_in_group == place))
    return ranges


def least_movement(program: Program, solution: Solution, movements: np.ndarray) -> Solution:
    """Return an equally good solution in which the `movements` columns are as small as they can be.

    The duals and all other columns stay. Only columns with no reduced cost may change, and only rows with no
    dual may change their activity, so the solution stays optimal.
    """
    free = np.flatnonzero(
        movements & (program.quad == 0) & (np.abs(program.reduced_costs(solution)) < _COSTLESS)
    )
    if not len(free):
        return solution
    activity = program.matrix @ solution.x
    priced = np.abs(solution.duals) >= _COSTLESS
    # The unknowns are the changes, so that no change is feasible whatever the solver's rounding.
    may_fall = np.where(priced, 0, np.minimum(program.row_lower - activity, 0))
    may_rise = np.where(priced, 0, np.maximum(program.row_upper - activity, 0))
    x = solution.x.copy()
    bounds = (np.minimum(program.lower - x, 0)[free], np.maximum(program.upper - x, 0)[free])
    change = solve_lp(np.ones(len(free)), bounds, program.matrix[:, free], (may_fall, may_rise))
    if change is None:
        return solution
    x[free] += change
    return replace(solution, x=x)
