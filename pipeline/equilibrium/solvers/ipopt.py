"""(4.10) in the paper's price variables, through cyipopt, with exact sparse derivatives.

With curved demand this program is not convex. Its KKT points are equilibria, and the certificate checks that
Ipopt has found one.
"""

from time import perf_counter, process_time

import numpy as np
from scipy import sparse

from pipeline.equilibrium.program import NoSolutionError, Program, Solution
from pipeline.equilibrium.solvers import TimeLimitError, standard_form

_TAIL = 0.5  # million m³/day above a curve's constant
_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # an ipopt.opt in the working folder must not change the answer
    "tol": 1e-10,
    "acceptable_tol": 1e-8,
    "bound_relax_factor": 1e-10,
    "mu_strategy": "adaptive",
    "mu_max": 1.0,  # a heavier barrier pushes prices into the flat tails, where they stay
    "max_iter": 1000,
}
_USABLE = (0, 1, 3)  # solved, solved acceptably, and no further step is possible
_STOPPED_BY_US = 5


def least_prices(program: Program) -> np.ndarray:
    """Return lower bounds that keep the price variables off their curves' poles."""
    return np.where(program.demand.curves.has_pole, 1e-8, -np.inf)


def _starting_prices(program: Program) -> np.ndarray:
    """Return the sources' mean cost, but short of a curve's flat tail, where every price looks stationary."""
    curves, typical = program.demand.curves, program.demand.typical_price
    tail = np.where(curves.curved, curves.price(curves.a + _TAIL), np.inf)
    return np.where(tail > 0, np.minimum(typical, tail), typical)


class PriceProgram:
    """Ipopt's callbacks. The unknowns z are the program's columns x, then a price p for each demand column.

    The rows are the program's, then D(p) - y = 0, which (4.13) allows in place of the paper's inequality.
    """

    def __init__(self, program: Program, deadline: float = np.inf) -> None:
        self.form = standard_form(program, movable=True)
        self.iterations = 0
        self._program = program
        self._demand = program.demand
        self._supply = program.supply
        self._deadline = deadline
        self._entries = sparse.coo_array(self.form.matrix)
        self._nonlinear = np.union1d(np.flatnonzero(program.quad), program.supply.columns)
        self._prices = len(program.cost) + np.arange(len(program.demand.columns))

    def _split(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return z[: len(self._program.cost)], z[self._prices]

    def objective(self, z: np.ndarray) -> float:
        """Return the costs less the utilities."""
        x, p = self._split(z)
        curves, supply = self._demand.curves, self._supply
        cost = (self._program.cost + self._program.quad * x / 2) @ x
        cost += supply.weight @ supply.curves.total(x[supply.columns])
        utility = p * curves.quantity(p) - curves.integral(p)  # (3.7)
        return float(cost - self._demand.weight @ utility)

    def gradient(self, z: np.ndarray) -> np.ndarray:
        """Return the objective's gradient."""
        x, p = self._split(z)
        supply = self._supply
        marginal_cost = self._program.cost + self._program.quad * x
        marginal_cost[supply.columns] += supply.weight * supply.curves.marginal(x[supply.columns])
        return np.append(marginal_cost, self._demand.weight * p * self._demand.curves.slope(p))

    def constraints(self, z: np.ndarray) -> np.ndarray:
        """Return each row's slack, and then each demand column's distance from its curve."""
        x, p = self._split(z)
        off_curve = self._demand.curves.quantity(p) - x[self._demand.columns]
        return np.append(self.form.matrix @ x - self.form.bound, off_curve)

    def jacobianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows and columns of the entries that `jacobian` gives."""
        curve_rows = len(self.form.row) + np.arange(len(self._prices))
        rows = np.concatenate([self._entries.row, curve_rows, curve_rows])
        columns = np.concatenate([self._entries.col, self._demand.columns, self._prices])
        return rows, columns

    def jacobian(self, z: np.ndarray) -> np.ndarray:
        """Return the constraints' derivatives."""
        p = z[self._prices]
        return np.concatenate([self._entries.data, -np.ones(len(p)), -self._demand.curves.slope(p)])

    def hessianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows and columns of the entries that `hessian` gives, which are all on the diagonal."""
        diagonal = np.append(self._nonlinear, self._prices)
        return diagonal, diagonal

    def hessian(self, z: np.ndarray, multipliers: np.ndarray, factor: float) -> np.ndarray:
        """Return the second derivatives of the Lagrangian, whose objective is multiplied by `factor`."""
        x, p = self._split(z)
        curves, supply = self._demand.curves, self._supply
        of_cost = self._program.quad.copy()
        of_cost[supply.columns] += supply.weight * supply.curves.steepness(x[supply.columns])
        bend = curves.bend(p)
        of_utility = self._demand.weight * (curves.slope(p) - p * bend)
        of_curve = multipliers[len(self.form.row) :] * bend
        return np.append(factor * of_cost[self._nonlinear], factor * of_utility + of_curve)

    def intermediate(self, _: int, iteration: int, *__: float) -> bool:
        """Count the iterations, and return whether there is time to go on."""
        self.iterations = iteration
        return perf_counter() < self._deadline


class Ipopt:
    """The back end `ipopt`."""

    def __init__(self, time_limit: float | None = None) -> None:
        self._time_limit = time_limit
        self.build_seconds = 0.0

    def solve(self, program: Program) -> Solution:
        """Solve the program from a cold start."""
        from cyipopt import Problem  # an extra, which the rest of this module does not need

        building_since = process_time()
        callbacks = PriceProgram(program, deadline=perf_counter() + (self._time_limit or np.inf))
        form, prices = callbacks.form, _starting_prices(program)
        lower = np.append(program.lower, least_prices(program))
        upper = np.append(program.upper, np.full(len(prices), np.inf))
        row_upper = np.append(np.where(form.equal, 0, np.inf), np.zeros(len(prices)))
        row_lower = np.zeros(len(row_upper))
        problem = Problem(len(lower), len(row_upper), callbacks, lower, upper, row_lower, row_upper)
        for name, value in _OPTIONS.items():
            problem.add_option(name, value)
        start = np.append(np.zeros(len(program.cost)), prices)
        start[program.demand.columns] = program.demand.curves.quantity(prices)
        self.build_seconds += process_time() - building_since

        with np.errstate(all="ignore"):
            z, info = problem.solve(np.clip(start, lower, upper))
        if info["status"] == _STOPPED_BY_US:
            raise TimeLimitError("ipopt", self._time_limit)
        if info["status"] not in _USABLE:
            raise NoSolutionError(info["status_msg"].decode())
        duals = form.duals(-info["mult_g"][: len(form.row)])
        return Solution(z[: len(program.cost)], duals, callbacks.iterations)
