"""Curved demand and costs for a QP solver: Newton steps on prices, safeguarded by a line search.

Each step replaces every curve by its tangent and solves the QP. That is a proximal Newton step on the dual
of (4.10), total surplus as a convex function of prices, whose minimum is the welfare at equilibrium. Steps
are taken whole while they shrink the gap between the QP's quantities and the curves. When they stop doing
so, each goes only as far as lowers total surplus, which converges from any start.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipeline.equilibrium.program import NoSolutionError, Program, Solution
from pipeline.equilibrium.program.curves import SMALLEST_PRICE

QpSolver = Callable[[Program, np.ndarray, np.ndarray], Solution]  # from a program, and its cost and quad

_CLOSE_ENOUGH = 2e-9
_NOISE = 1e-6  # below this, a step that does not help has met the QP solver's own accuracy
_POLISHABLE = 1e-4  # a degenerate bound can hold the QP this far off, and polishing mends that
_MOST_STEPS = 200
_PATIENCE = 6  # whole steps without a new best gap, before the line search takes over
_STRIDE = 10.0  # the most that a price falls in one whole step, as a factor
_HIGHEST_PRICE = 1e9
_SHORTEST_STEP = 0.05  # rounding in the profits must not bring the line search to a halt


class _Prices(NamedTuple):
    """The price that each demand column faces, and the margin that each curved supply column earns."""

    demand: np.ndarray
    supply: np.ndarray

    def towards(self, other: "_Prices", share: float) -> "_Prices":
        """Return the prices that lie this share of the way to the others."""
        demand = self.demand + share * (other.demand - self.demand)
        supply = self.supply + share * (other.supply - self.supply)
        return _Prices(np.maximum(demand, SMALLEST_PRICE), supply)


def solve_with_tangents(program: Program, solve_qp: QpSolver) -> Solution:
    """Solve a program by a series of QPs. One is enough if nothing in it is curved."""
    demand = program.demand
    prices = _Prices(
        np.full(len(demand.columns), demand.typical_price),
        np.full(len(program.supply.columns), demand.typical_price),
    )
    solution = _solve_at(program, prices, solve_qp)
    if not program.is_curved:
        return solution

    best, best_gap = solution, np.inf
    iterations = solution.iterations
    stalled_steps = 0
    profit: float | None = None  # once searching: a bound on all other agents' profit at `prices`
    for _ in range(_MOST_STEPS):
        found = _Prices(np.maximum(program.perceived(solution), 0), program.margins(solution))
        gap = max(_demand_gap(program, solution, found.demand), _supply_gap(program, solution, found.supply))
        stalled_steps = 0 if gap < 0.99 * best_gap else stalled_steps + 1
        if gap < best_gap:
            best, best_gap = solution, gap
        if best_gap < _CLOSE_ENOUGH or (stalled_steps and best_gap < _NOISE):
            break
        if stalled_steps >= _PATIENCE and best_gap < _POLISHABLE:
            break
        at_pole = (prices.demand[demand.curves.has_pole] <= SMALLEST_PRICE).any()
        if at_pole or found.demand.max(initial=0) > _HIGHEST_PRICE:
            raise NoSolutionError("prices on a curved demand run off without limit")

        if profit is not None:
            prices, profit = _line_search(program, solution, prices, found, profit)
        elif stalled_steps >= _PATIENCE:
            prices = _Prices(np.maximum(found.demand, prices.demand / _STRIDE), found.supply)
            profit = _profit(program, solution, prices)
        else:
            prices = _Prices(
                _next_demand_prices(program, solution, prices.demand, found.demand),
                _next_supply_margins(program, solution, found.supply),
            )
        solution = _solve_at(program, prices, solve_qp)
        iterations += solution.iterations
    return replace(best, iterations=iterations)


def _solve_at(program: Program, prices: _Prices, solve_qp: QpSolver) -> Solution:
    """Solve the QP in which each curve is its tangent at these prices."""
    output = program.offered(prices.supply)
    cost, quad = program.tangent(prices.demand, output)
    if not len(output):
        return solve_qp(program, cost, quad)
    # A steep tangent far from zero would swamp the objective, and with it the solver's test of accuracy.
    # So the QP counts each curved output from its tangent point.
    origin = np.zeros(len(cost))
    origin[program.supply.columns] = output
    activity = program.matrix @ origin
    shifted = replace(
        program,
        lower=program.lower - origin,
        upper=program.upper - origin,
        row_lower=program.row_lower - activity,
        row_upper=program.row_upper - activity,
    )
    solution = solve_qp(shifted, cost + quad * origin, quad)
    return replace(solution, x=solution.x + origin)


def _demand_gap(program: Program, solution: Solution, prices: np.ndarray) -> float:
    """Return how far the demand columns are from their curves, on a scale that orders very large gaps too."""
    taken = solution.x[program.demand.columns]
    gaps = np.abs(program.wanted(prices) - taken) / np.maximum(np.abs(taken), 1)
    return float(np.log1p(gaps[program.demand.curves.curved]).max(initial=0))


def _supply_gap(program: Program, solution: Solution, margins: np.ndarray) -> float:
    """Return how far the supply columns are from their curves, in output or in price, whichever is less."""
    if not len(margins):
        return 0.0
    output = solution.x[program.supply.columns]
    in_output = np.abs(program.offered(margins) - output) / np.maximum(output, 1)
    in_price = np.abs(program.supply.curves.marginal(output) - margins) / np.maximum(np.abs(margins), 1)
    return float(np.log1p(np.minimum(in_output, in_price)).max())


def _next_demand_prices(
    program: Program, solution: Solution, prices: np.ndarray, found: np.ndarray
) -> np.ndarray:
    """Return tangent points between the QP's prices and those at which the curves give its quantities.

    The first is right where supply is flat, the second where it is fixed. Their distance shrinks
    quadratically, so going between them costs nothing near the answer and saves many steps far from it.
    """
    columns = program.demand.columns
    taken = solution.x[columns]
    found = np.maximum(found, prices / _STRIDE)
    inside = (taken > program.lower[columns] + _NOISE) & (taken < program.upper[columns] - _NOISE)
    implied = np.clip(program.demand.curves.price(taken), found / 4, found * 4)
    return np.maximum(np.where(inside, np.sqrt(found * implied), found), SMALLEST_PRICE)


def _next_supply_margins(program: Program, solution: Solution, found: np.ndarray) -> np.ndarray:
    """Return tangent points between the QP's output and what the curves offer at its prices, likewise."""
    output = solution.x[program.supply.columns]
    offered = np.minimum(program.offered(found), _STRIDE * np.maximum(output, 1))
    return program.supply.curves.marginal((output + offered) / 2)


def _profit(program: Program, solution: Solution, prices: _Prices) -> float:
    """Return what all other columns make from this solution, trading with the curves at these prices."""
    x, demand, supply = solution.x, program.demand, program.supply
    sales = (demand.weight * prices.demand) @ x[demand.columns]
    purchases = (supply.weight * prices.supply) @ x[supply.columns]
    return float(sales - purchases - program.cost @ x - program.quad @ x**2 / 2)


def _line_search(
    program: Program, solution: Solution, prices: _Prices, found: _Prices, profit: float
) -> tuple[_Prices, float]:
    """Minimise total surplus from `prices` towards `found`. Profit is convex, so its chord bounds it."""
    profit_gained = _profit(program, solution, found) - profit
    demand_change = program.demand.weight * (found.demand - prices.demand)
    supply_change = program.supply.weight * (found.supply - prices.supply)
    low, high = 0.0, 1.0
    for _ in range(24):
        middle = (low + high) / 2
        trial = prices.towards(found, middle)
        taken, offered = program.wanted(trial.demand), program.offered(trial.supply)
        surplus_lost = demand_change @ taken - supply_change @ offered
        low, high = (middle, high) if profit_gained < surplus_lost else (low, middle)
    step = max(low, _SHORTEST_STEP)
    return prices.towards(found, step), profit + step * profit_gained
