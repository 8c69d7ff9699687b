"""Why a window has no equilibrium, in the market's own terms."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from pipeline.equilibrium.model import MarketModel
from pipeline.equilibrium.program import Program
from pipeline.equilibrium.program.optimal_face import solve_lp
from pipeline.equilibrium.window import SolvedWindow, Window
from pipeline.errors import listing
from pipeline.market.calendar import Calendar

_SLACK = 1e-7
_STARVED = 1e-5
_MOST_LINES = 30
_ADD_SUPPLY = "Add supply or capacity, or set shortage_usd_mmbtu so that demand can go unserved at a price."
_LONGER_WINDOW = "A longer window may also help: a short one cannot prepare for what lies beyond it."


def diagnose(model: MarketModel, window: Window, program: Program) -> str | None:
    """Return the cause, or None when the window seems to have an equilibrium."""
    return _infeasible(model, window, program) or _unbounded(model.market.calendar, window, program)


def unreachable_demand(model: MarketModel, solved: SolvedWindow) -> str | None:
    """Return the cause if a solution clears only because some demand has slipped under the tolerance.

    A curve that never reaches zero wants some gas at any price. If none can reach it, there is no
    equilibrium, though at a high enough price the gap is too small for the certificate to see. The same
    holds where every last unit is needed from a source whose cost has no limit at capacity.
    """
    program = solved.program
    columns = model.consumers.insatiable_columns(solved.window, program)
    lower = program.lower[columns]
    x = solved.solution.x
    starved = x[columns] - lower <= _STARVED * np.maximum(np.abs(lower), model.flow_unit)
    exhausted = x[program.supply.columns] >= (1 - _STARVED) * program.supply.curves.capacity
    return _infeasible(model, solved.window, program) if starved.any() or exhausted.any() else None


def _when(calendar: Calendar, window: Window, period: int) -> str:
    return (
        calendar.label(window.first + period) if period >= 0 else calendar.span(window.first, window.periods)
    )


def _infeasible(model: MarketModel, window: Window, program: Program) -> str | None:
    """Describe the least gas, or room, that would have to be added to make the window feasible."""
    rows, calendar = program.rows, model.market.calendar
    owners = {family: component for component in model.relaxable for family in component.relaxable}
    lower = program.lower.copy()
    lower[model.consumers.insatiable_columns(window, program)] += 20 * _SLACK  # they need gas at any price
    upper, supply = program.upper.copy(), program.supply
    out_of_reach = np.minimum(upper[supply.columns], supply.curves.capacity * (1 - _SLACK) - 20 * _SLACK)
    upper[supply.columns] = np.maximum(out_of_reach, lower[supply.columns])
    program = replace(program, lower=lower, upper=upper)
    violations = _least_violations(model, program)
    if not violations:
        return None
    lines = []
    for row, amount in violations.items():
        family, period = rows.block[row], rows.period[row]
        place = f"'{rows.label[row]}' in {_when(calendar, window, period)}"
        lines.append(owners[family].describe_violation(family, place, amount, window.first + period))
    message = [listing("The market is infeasible:", lines, most=_MOST_LINES)]
    if {rows.block[row] for row in violations} & {"hub", "point"}:
        message += [*_closing_levels_at_fault(model, window, program, violations), _ADD_SUPPLY]
    if window.periods < calendar.periods:
        message.append(_LONGER_WINDOW)
    return "\n".join(message)


def _closing_levels_at_fault(
    model: MarketModel, window: Window, program: Program, violations: dict[int, float]
) -> Iterator[str]:
    """Name each store that adds to a shortfall by the level at which a rolling window must leave it."""
    storage, calendar, last = model.market.storage, model.market.calendar, window.stop - 1
    if window.stop == calendar.periods:
        return
    shortfall = sum(map(abs, violations.values()))
    columns = np.flatnonzero(program.columns.among("level") & (program.columns.period == window.periods - 1))
    for store, column in enumerate(columns):
        closing_level, lower = program.lower[column], program.lower.copy()
        lower[column] = storage["min_mcm"][last, store]
        if closing_level <= lower[column]:
            continue
        remaining = _least_violations(model, replace(program, lower=lower))
        if sum(map(abs, remaining.values())) < shortfall - _STARVED:
            has_target = closing_level <= storage["target_mcm"][last, store]
            yield (
                f"Store '{storage.names[store]}' adds to the shortfall, because it must hold "
                f"{closing_level:.6g} million m³ at the end of {calendar.label(last)}. "
                f"Lower its {'target_mcm' if has_target else 'final_mcm, min_mcm or target_mcm'}."
            )


def _least_violations(model: MarketModel, program: Program) -> dict[int, float]:
    """Return, by row, what the cheapest feasible relaxation adds to it. Each unit costs its reluctance."""
    by_family = {family: cost for part in model.relaxable for family, cost in part.relaxable.items()}
    relaxable = np.flatnonzero(program.rows.among(*by_family))
    reluctance = np.array([by_family[family] for family in program.rows.block[relaxable]])
    # Later is slightly cheaper, and moving gas costs a little, so a shortfall shows where and when it bites.
    penalty = reluctance * (1 - 1e-3 * program.rows.period[relaxable] / program.rows.periods)
    cost_of_moving = 1e-4 * program.columns.among("flow", "injected")
    slack = sparse.eye_array(len(program.row_lower), format="csc")[:, relaxable]
    count = 2 * len(relaxable)
    x = solve_lp(
        np.concatenate([cost_of_moving, penalty, penalty]),
        (np.append(program.lower, np.zeros(count)), np.append(program.upper, np.full(count, np.inf))),
        sparse.hstack([program.matrix, slack, -slack]),
        (program.row_lower, program.row_upper),
    )
    if x is None:
        return {}
    added, removed = x[len(program.lower) :].reshape(2, -1)
    return {
        relaxable[place]: added[place] - removed[place] for place in np.flatnonzero(added + removed > _SLACK)
    }


def _unbounded(calendar: Calendar, window: Window, program: Program) -> str | None:
    """Describe a direction in which welfare grows for ever, if there is one."""
    causes: dict[tuple[str, str], str] = {}
    columns = program.columns
    for column in _endless_columns(program):
        family, name = columns.block[column], columns.label[column]
        when = _when(calendar, window, columns.period[column])
        if family == "produced":
            cost = "a negative cost" if program.cost[column] < 0 else "no cost"
            causes.setdefault(
                (family, name), f"source '{name}' has {cost} and no limit on capacity in {when}"
            )
        elif family == "demand":
            causes.setdefault(
                (family, name), f"consumer '{name}' wants endless gas at a price of zero in {when}"
            )
    if not causes:
        return None
    remedy = "Give the source a capacity_mcmd, a cost_slope, or a cost above zero."
    return f"{listing('The market is unbounded:', list(causes.values()), most=_MOST_LINES)}\n{remedy}"


def _endless_columns(program: Program) -> np.ndarray:
    """Return the columns that can grow together without limit while the objective falls."""
    demand = program.demand
    can_grow = np.isinf(program.upper) & (program.quad == 0)
    can_grow[program.supply.columns] = False
    can_grow[demand.columns] &= demand.curves.has_pole
    cost = program.cost.copy()
    cost[demand.columns] -= 1e-6  # a curve with a pole finds any amount of gas worth something
    row_lower = np.where(np.isfinite(program.row_lower), 0, -np.inf)
    row_upper = np.where(np.isfinite(program.row_upper), 0, np.inf)
    if not can_grow.any():
        return np.empty(0, int)
    x = solve_lp(cost, (0, 1.0 * can_grow), program.matrix, (row_lower, row_upper))
    if x is None or cost @ x > -1e-9:
        return np.empty(0, int)
    return np.flatnonzero(x > 1e-6)
