"""CP^imp: the square complementarity system of (4.5), (4.6) and (4.8). It has no utility and no objective.

Each unknown has one condition F(z), which is zero between the unknown's bounds, not negative at its lower
bound and not positive at its upper one:

    an agent's quantity   marginal cost less what the multipliers pay for it    optimality in (4.5)
    an elastic demand y   its perceived price (4.7) less p                      (4.8)
    a row's multiplier    the row's slack                                       (4.6), and X in (4.5)
    a curve's price p     y - D(p)                                              (4.8)

So y is D(perceived price), unless a floor or a kink holds it.

The back end `mcp` solves it directly, from a cold start, by sparse Newton steps. This is not PATH.

A market's system is degenerate: ties leave quantities and multipliers free, and the semismooth Jacobian
singular. So the first steps smooth each complementarity to distance × slack = μ and follow μ down, with
Mehrotra's predictor and corrector. Semismooth steps on the natural residual then finish exactly.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from time import perf_counter, process_time

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pipeline.equilibrium.program import NoSolutionError, Program, Solution
from pipeline.equilibrium.solvers import StandardForm, TimeLimitError, standard_form

_SOLVED = 1e-10
_USABLE = 1e-4  # the certificate judges anything closer than this
_NEAR = 1e-4  # from here semismooth steps are worth trying
_MOST_STEPS = 200
_SEMISMOOTH_STEPS = 4
_DAMPING = 1e-10  # keeps the Jacobian regular where the answer is not unique
_TO_BOUNDARY = 0.995
_DIVERGED = 1e13


@dataclass(frozen=True, eq=False)
class System:
    """The unknowns z are quantities, then multipliers, then prices.

    F(z) = linear z + constant, plus any curved marginal cost of a quantity, and less D(p) for a price.
    """

    program: Program
    form: StandardForm
    linear: sparse.csr_array
    constant: np.ndarray
    lower: np.ndarray
    upper: np.ndarray  # an unknown whose bounds are equal is a constant, and has no condition

    @property
    def prices(self) -> slice:
        """The place of the prices in z."""
        return slice(len(self.program.cost) + len(self.form.row), None)

    def conditions(self, z: np.ndarray) -> np.ndarray:
        """Return F(z)."""
        supply = self.program.supply
        values = self.linear @ z + self.constant
        values[supply.columns] += supply.weight * supply.curves.marginal(z[supply.columns])
        values[self.prices] -= self.program.demand.curves.quantity(z[self.prices])
        return np.asarray(values)

    def slopes(self, z: np.ndarray) -> np.ndarray:
        """Return the diagonal that, added to `linear`, makes the Jacobian of F."""
        supply = self.program.supply
        diagonal = np.zeros(len(z))
        diagonal[supply.columns] = supply.weight * supply.curves.steepness(z[supply.columns])
        diagonal[self.prices] = self.program.demand.curves.slope(z[self.prices])
        return diagonal

    def error(self, z: np.ndarray) -> float:
        """Return the largest natural residual, which is zero exactly at a solution."""
        return float(np.abs(np.clip(self.conditions(z), z - self.upper, z - self.lower)).max())

    def cold_start(self) -> np.ndarray:
        """Return quantities just inside their bounds, with every multiplier and price at the mean cost."""
        z = np.zeros(len(self.lower))
        z[len(self.program.cost) :] = self.program.demand.typical_price
        margin = np.minimum((self.upper - self.lower) / 2, 1)
        return np.clip(z, self.lower + margin, self.upper - margin)

    def solution(self, z: np.ndarray, iterations: int) -> Solution:
        """Return the program's solution that z stands for."""
        x, multipliers, _ = np.split(z, [len(self.program.cost), self.prices.start])
        return Solution(x, self.form.duals(multipliers), iterations)


def complementarity_system(program: Program) -> System:
    """Return the program's optimality conditions."""
    form, demand = standard_form(program, movable=True), program.demand
    picks_demand = sparse.eye_array(len(program.cost), format="csr")[demand.columns]
    linear = sparse.block_array(
        [
            [sparse.diags_array(program.quad), -form.matrix.T, -picks_demand.T * demand.weight],
            [form.matrix, None, None],
            [picks_demand, None, None],
        ],
        format="csr",
    )
    unbounded_prices = np.full(len(demand.columns), np.inf)
    return System(
        program,
        form,
        linear,
        constant=np.concatenate([program.cost, -form.bound, np.zeros(len(demand.columns))]),
        lower=np.concatenate([program.lower, np.where(form.equal, -np.inf, 0), -unbounded_prices]),
        upper=np.concatenate([program.upper, np.full(len(form.row), np.inf), unbounded_prices]),
    )


class Mcp:
    """The back end `mcp`."""

    def __init__(self, time_limit: float | None = None) -> None:
        self._time_limit = time_limit
        self.build_seconds = 0.0

    def solve(self, program: Program) -> Solution:
        """Solve the program's complementarity system, and return the best point reached."""
        deadline = perf_counter() + (self._time_limit or np.inf)
        building_since = process_time()
        system = complementarity_system(program)
        self.build_seconds += process_time() - building_since
        best, least_error = system.cold_start(), np.inf
        steps = 0
        with np.errstate(all="ignore"):
            for z, error in _iterates(system):
                if perf_counter() > deadline:
                    raise TimeLimitError("mcp", self._time_limit)
                steps += 1
                if error < least_error:
                    best, least_error = z, error
                if least_error <= _SOLVED:
                    break
        if least_error > _USABLE:
            raise NoSolutionError(f"the complementarity residual stopped at {least_error:.1e}")
        return system.solution(best, steps)


def _iterates(system: System) -> Iterator[tuple[np.ndarray, float]]:
    """Yield points with their errors: along the smoothed path, and semismooth ones near its end."""
    near = _NEAR
    for z in _smoothed(system):
        error = system.error(z)
        yield z, error
        if error < near:
            near = error / 2
            for sharper in _semismooth(system, z):
                yield sharper, system.error(sharper)


def _factorised(
    system: System, z: np.ndarray, diagonal: np.ndarray, moving: np.ndarray
) -> Callable[[np.ndarray], np.ndarray] | None:
    """Return a solver of (jacobian + diagonal) step = side for the moving unknowns, or None if singular."""
    matrix = (system.linear + sparse.diags_array(system.slopes(z) + diagonal + _DAMPING))[moving][:, moving]
    try:
        factors = splu(matrix.tocsc())
    except RuntimeError:
        return None

    def solve(side: np.ndarray) -> np.ndarray:
        step = np.zeros(len(side))
        step[moving] = factors.solve(side[moving])
        return step

    return solve


def _smoothed(system: System) -> Iterator[np.ndarray]:
    """Yield Newton steps on F(z) = Σ sign × slack and distance × slack = μ, as μ falls.

    Each finite bound has a distance from its unknown, a slack, and a sign: 1 below, and -1 above.
    """
    z = system.cold_start()
    moving = system.lower < system.upper
    has_lower = np.flatnonzero(moving & np.isfinite(system.lower))
    has_upper = np.flatnonzero(moving & np.isfinite(system.upper))
    unknown = np.append(has_lower, has_upper)
    sign = np.repeat([1.0, -1.0], [len(has_lower), len(has_upper)])
    distance = sign * (z[unknown] - np.append(system.lower[has_lower], system.upper[has_upper]))
    largest_condition = np.abs(system.conditions(z)[moving]).max(initial=1)
    slack = largest_condition * 10 / np.maximum(distance, 1)
    bounds = max(len(unknown), 1)
    for _ in range(_MOST_STEPS):
        yield z
        conditions = system.conditions(z)
        solve = _factorised(system, z, np.bincount(unknown, slack / distance, len(z)), moving)
        if solve is None or not np.abs(z).max() < _DIVERGED:
            return
        mu = distance @ slack / bounds
        # The predictor aims at μ = 0. How far it gets sets the corrector's aim.
        aim = np.zeros(len(unknown))
        for is_predictor in (True, False):
            step = solve(np.bincount(unknown, sign * aim / distance, len(z)) - conditions)
            distance_step = sign * step[unknown]
            slack_step = (aim - slack * distance_step) / distance - slack
            length = min(_room(distance, distance_step), _room(slack, slack_step), _trusted(system, z, step))
            if is_predictor:
                mu_reached = (distance + length * distance_step) @ (slack + length * slack_step) / bounds
                aim = mu * (mu_reached / mu) ** 2 - length * distance_step * slack_step
        z = z + length * step
        distance = distance + length * distance_step
        slack = slack + length * slack_step


def _room(values: np.ndarray, changes: np.ndarray, share: float = _TO_BOUNDARY) -> float:
    """Return the longest step, up to 1, that takes no more than this share off any value."""
    return float(share / np.max(-changes / values, initial=share))


def _trusted(system: System, z: np.ndarray, step: np.ndarray) -> float:
    """Return the longest step in which no falling price steepens its curve enough to spoil the tangent."""
    curves, prices = system.program.demand.curves, z[system.prices]
    reach = np.where(curves.has_pole, prices, np.maximum(prices, 0) + 1 / curves.kappa2)
    return _room(reach, step[system.prices], 0.6)


def _semismooth(system: System, z: np.ndarray) -> Iterator[np.ndarray]:
    """Yield Newton steps on z - clip(z - F(z)): each unknown goes to its bound, or its condition to 0."""
    for _ in range(_SEMISMOOTH_STEPS):
        aim = z - system.conditions(z)
        inside = (aim > system.lower) & (aim < system.upper)
        z = np.where(inside, z, np.clip(aim, system.lower, system.upper))
        solve = _factorised(system, z, np.full(len(z), 1e-7), inside)
        if solve is None:
            return
        for _ in range(2):  # the second pass takes out the damping's error
            z = z - solve(system.conditions(z))
        yield z
