"""What follows a back end's answer: certify it, polish it, and choose among equal solutions."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from pipeline.equilibrium.certificate import TOLERANCE, Certifier
from pipeline.equilibrium.model import MarketModel
from pipeline.equilibrium.program import Program, Solution
from pipeline.equilibrium.program.optimal_face import least_movement, lowest_duals, nearest_duals
from pipeline.equilibrium.window import Outcome, SolvedWindow, Window
from pipeline.market.model import Market

SHARP = 3e-8  # a residual above this is worth polishing, though it may pass
# A rent on a closed point can stand in for a higher price behind it, so prices are lowered first.
_RENT_PRIORITY = 1e-3
# The variables that only move gas about, which a solver may leave at any size where gas is free.
_MOVEMENTS = ("flow", "injected", "withdrawn", "level")
# The constraints whose duals are an agent's own value of gas, and so move with a hub's price.
_AGENT_BALANCES = ("source", "consumer")

_POLISHING_STEPS = 6
_REFINEMENTS = 4
_REGULARISATION = 1e-8  # keeps quantities and prices that are not unique near where they were
_OFF_POLE = 1e-9


class Postsolver:
    """Turns the solutions of one model's windows, taken in order, into certified outcomes.

    A model that `shares_investment` with others has its choice of capacity certified with theirs, not here.
    """

    def __init__(self, model: MarketModel, *, shares_investment: bool = False) -> None:
        self.model = model
        self._invests = model.chooses_capacity and not shares_investment
        self._certifier = Certifier(model.market)
        self._past: dict[str, np.ndarray] | None = None

    def finish(self, window: Window, program: Program, solution: Solution) -> SolvedWindow:
        """Return the best form of a back end's solution, with its certificate, which may have failed."""
        solved = self.certify(window, program, solution)
        if solved.error > SHARP:
            solved = self._polished(solved)
        if solved.error <= TOLERANCE:
            solved = self._without_phantom_flows(solved)
            solved = self._with_lowest_idle_prices(solved)
            solved = self._with_prices_nearest_guide(solved)
        return solved

    def certify(self, window: Window, program: Program, solution: Solution) -> SolvedWindow:
        """Read a solution as it is, and ask the certificate about it. The engine calls it nowhere else."""
        outcome, added = self.model.read(window, program, solution)
        certificate = self._certifier.check(
            (window.first, window.periods, window.kept),
            outcome.arrays,
            past=self._past,
            added=added,
            invest=self._invests,
            guide=None if self.model.guide is None else self.model.guide.arrays,
        )
        return SolvedWindow(window, program, solution, outcome, added, certificate)

    def keep(self, solved: SolvedWindow) -> None:
        """Record a window's published periods, from which the certificate finds what the next inherits."""
        window, arrays = solved.window, solved.outcome.arrays
        if self._past is None:
            periods = self.model.market.calendar.periods
            self._past = {name: np.zeros((periods, values.shape[1])) for name, values in arrays.items()}
        for name, values in arrays.items():
            self._past[name][window.first : window.first + window.kept] = values[: window.kept]

    def _polished(self, solved: SolvedWindow) -> SolvedWindow:
        for sharper in polish(solved.program, solved.solution, self.model.flow_unit):
            candidate = self.certify(solved.window, solved.program, sharper)
            if candidate.error < solved.error:
                solved = replace(candidate, polished=True)
            if solved.error <= SHARP:
                break
        return solved

    def _without_phantom_flows(self, solved: SolvedWindow) -> SolvedWindow:
        """Gas with a price of zero can be sent round, and lost, at no cost. Move as little as will do."""
        if solved.outcome.price.all() or not _moves_free_gas(self.model.market, solved.outcome):
            return solved
        movements = solved.program.columns.among(*_MOVEMENTS)
        return self._unless_worse(solved, least_movement(solved.program, solved.solution, movements))

    def _with_prices_nearest_guide(self, solved: SolvedWindow) -> SolvedWindow:
        """Of the prices that clear a guided window, take the nearest to the guide's.

        A window that inherits just enough gas or capacity clears at many prices. Only the guide's reflect
        what that gas or capacity cost.
        """
        guide, window, outcome = self.model.guide, solved.window, solved.outcome
        if guide is None:
            return solved
        kept = slice(window.first, window.first + window.kept)
        limited = self.model.network.limited_points
        same_prices = np.allclose(outcome.price[: window.kept], guide.price[kept], rtol=SHARP, atol=SHARP)
        same_rents = np.allclose(
            outcome.point_rent[: window.kept], guide.point_rent[kept], rtol=SHARP, atol=SHARP
        )
        if same_prices and same_rents:
            return solved
        rows, weight = solved.program.rows, self.model.market.weight[window.span, None]
        aim = rows.put(solved.solution.duals, "hub", guide.price[window.span] * weight)
        aim = rows.put(aim, "point", guide.point_rent[window.span][:, limited] * weight)
        targets = rows.among("hub", "point") & (rows.period < window.kept)
        return self._unless_worse(solved, nearest_duals(solved.program, solved.solution, targets, aim))

    def _with_lowest_idle_prices(self, solved: SolvedWindow) -> SolvedWindow:
        """Where no gas passes, any high enough price clears. Take the lowest, which is the keenest bid."""
        model, outcome, rows = self.model, solved.outcome, solved.program.rows
        idle_hubs = _gas_traded(model.market, outcome) == 0
        idle_points = outcome.point_flow == 0
        idle_shared = model.shared_capacities.used(outcome) == 0
        idle = (
            outcome.price * idle_hubs,
            outcome.point_rent * idle_points,
            outcome.shared_rent * idle_shared,
        )
        if not any(duals.any() for duals in idle):
            return solved
        priority = rows.put(np.zeros(len(solved.solution.duals)), "hub", idle_hubs)
        priority = rows.put(priority, "point", _RENT_PRIORITY * idle_points[:, model.network.limited_points])
        priority = rows.put(priority, "shared", _RENT_PRIORITY * idle_shared)
        balances = rows.among(*_AGENT_BALANCES)
        return self._unless_worse(solved, lowest_duals(solved.program, solved.solution, priority, balances))

    def _unless_worse(self, solved: SolvedWindow, other: Solution) -> SolvedWindow:
        """Return the window with another solution that should be as good, if the certificate agrees."""
        if other is solved.solution:
            return solved
        candidate = self.certify(solved.window, solved.program, other)
        if candidate.error <= max(solved.error, 10 * SHARP):
            return replace(candidate, polished=solved.polished)
        return solved


def _moves_free_gas(market: Market, outcome: Outcome) -> bool:
    """Return whether a link delivers gas, or a store trades it, at a price of zero."""
    is_free = outcome.price == 0
    on_links = outcome.link_flow[is_free[:, market.destinations.group]]
    at_stores = (outcome.injected + outcome.withdrawn)[is_free[:, market.stores.group]]
    return bool(on_links.any() or at_stores.any())


def _gas_traded(market: Market, outcome: Outcome) -> np.ndarray:
    """Return periods by hubs: the gas that links, sources and stores bring, and that consumers trade."""
    carried = market.destinations.sum(outcome.link_flow)
    supplied = market.entries.by_hub.sum(outcome.injection) + market.stores.sum(outcome.withdrawn)
    return carried + supplied + market.exits.by_hub.sum(np.abs(outcome.offtake))


def polish(program: Program, solution: Solution, unit: float) -> Iterator[Solution]:
    """Yield successive attempts at a sharper solution. The certificate decides whether one is better.

    Interior-point solvers reach only the square root of their tolerance where a bound is tight and worth
    nothing. A few semismooth Newton steps, which solve exactly for the tight constraints, remove that error.
    """
    program = program.in_units_of(unit)
    current = Solution(solution.x / unit, solution.duals)
    for _ in range(_POLISHING_STEPS):
        sharper = _active_set_step(program, current)
        if sharper is None:
            return
        current = sharper
        yield Solution(current.x * unit, current.duals)


def _active_set_step(program: Program, solution: Solution) -> Solution | None:
    """Guess which bounds are tight, and solve the optimality conditions with them held, or return None."""
    from scipy.sparse.linalg import splu

    matrix = program.matrix
    prices = np.maximum(program.perceived(solution), _OFF_POLE * program.demand.curves.has_pole)
    output = np.clip(solution.x, program.lower, program.upper)[program.supply.columns]
    cost, quad = program.tangent(prices, output)

    # A column is free if a step down its gradient would leave it between its bounds.
    stepped = solution.x - (cost + quad * solution.x - solution.duals @ matrix) / (1 + quad)
    free = (stepped > program.lower) & (stepped < program.upper)
    x = np.where(free, solution.x, np.clip(stepped, program.lower, program.upper))
    # A row is tight likewise. Its dual counts by how far it would move the row, which is little where costs
    # rise steeply.
    stepped_rows = matrix @ x - solution.duals * (matrix.power(2) @ (1 / (1 + quad)))
    tight = (stepped_rows <= program.row_lower) | (stepped_rows >= program.row_upper)
    bound = np.clip(stepped_rows, program.row_lower, program.row_upper)[tight]
    duals = solution.duals * tight
    if not (free.any() or tight.any()):
        return Solution(x, duals)

    active = matrix[:, free][tight]
    diagonal = np.append(quad[free], np.zeros(len(bound))) + _REGULARISATION
    system = sparse.block_array([[None, -active.T], [active, None]]) + sparse.diags_array(diagonal)
    try:
        factors = splu(system.tocsc())
    except RuntimeError:
        return None
    for _ in range(_REFINEMENTS):  # each pass takes out more of the regularisation's error
        gradient = (cost + quad * x - duals @ matrix)[free]
        step = factors.solve(np.append(-gradient, bound - (matrix @ x)[tight]))
        x[free] += step[: len(gradient)]
        duals[tight] += step[len(gradient) :]
    return Solution(x, duals) if np.isfinite(x).all() and np.isfinite(duals).all() else None
