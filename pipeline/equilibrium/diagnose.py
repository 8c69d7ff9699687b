"""Why a window has no equilibrium, in the market's own terms."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from pipeline.equilibrium.program import Program
from pipeline.equilibrium.window import Window
from pipeline.errors import listing
from pipeline.market.model import Market

_SLACK = 1e-7
_SHORTAGE = "Add supply or capacity, or set shortage_usd_mmbtu so that demand can go unserved at a price."
# Which rows may be broken to explain an infeasible window, and how reluctantly.
_RELUCTANCE = {"hub": 1.0, "point": 1.0, "store": 1e3, "contract": 1e3}


def diagnose(market: Market, window: Window, program: Program) -> str | None:
    """The cause, or None when the window seems to have an equilibrium."""
    return _infeasible(market, window, program) or _unbounded(market, window, program)


def _when(market: Market, window: Window, period: int) -> str:
    return (
        market.calendar.label(window.first + period)
        if period >= 0
        else market.calendar.span(window.first, window.periods)
    )


def _infeasible(market: Market, window: Window, program: Program) -> str | None:
    """Find the least gas, or room, that would have to be added to make the window feasible."""
    rows, demand = program.rows, program.demand
    soft = np.flatnonzero(rows.among(*_RELUCTANCE))
    # A curve with no floor never quite reaches its asymptote, so it needs some gas at any price.
    lower = program.lower.copy()
    endless = demand.columns[np.isinf(demand.curves.price(lower[demand.columns])) & demand.curves.has_pole]
    lower[endless] += 10 * _SLACK
    slack = sparse.eye_array(len(program.row_lower), format="csc")[:, soft]
    # Later is slightly cheaper, and moving gas costs a little, so a shortfall shows where and when it bites.
    reluctance = np.array([_RELUCTANCE[block] for block in rows.block[soft]]) * (
        1 - 1e-3 * rows.period[soft] / rows.periods
    )
    answer = milp(
        np.concatenate([1e-4 * program.columns.among("flow", "injected"), reluctance, reluctance]),
        constraints=LinearConstraint(
            sparse.hstack([program.matrix, slack, -slack]), program.row_lower, program.row_upper
        ),
        bounds=Bounds(
            np.append(lower, np.zeros(2 * len(soft))),
            np.append(program.upper, np.full(2 * len(soft), np.inf)),
        ),
    )
    if answer.x is None:
        return None
    more, less = answer.x[len(lower) :].reshape(2, -1)
    broken = np.flatnonzero(more + less > _SLACK)
    if not len(broken):
        return None
    lines = [_shortfall(market, window, program, soft[place], more[place] - less[place]) for place in broken]
    remedy = [_SHORTAGE] if set(rows.block[soft[broken]]) & {"hub", "point"} else []
    if window.periods < market.calendar.periods:
        remedy.append("A longer window may also help: a short one cannot prepare for what lies beyond it.")
    return "\n".join([listing("The market is infeasible:", lines, most=30), *remedy])


def _shortfall(market: Market, window: Window, program: Program, row: int, amount: float) -> str:
    name, period = program.rows.label[row], program.rows.period[row]
    when, calendar = _when(market, window, period), market.calendar
    size = f"{amount:.6g} million m³/day"
    if abs(amount) < 1e-4:
        size = "a trace of gas, for a demand curve that no price brings to zero"
    match program.rows.block[row]:
        case "hub":
            return f"hub '{name}' in {when} has a shortfall of {size}"
        case "point":
            return f"point '{name}' in {when} is too small, with a shortfall of {size}"
        case "store":
            volume = abs(amount) * calendar.days[window.first + period]
            fault = (
                f"falls {volume:.6g} million m³ short of its closing level: lower final_mcm or target_mcm"
                if amount > 0
                else f"holds {volume:.6g} million m³ more than its volume: raise withdraw_mcmd"
            )
            return f"store '{name}' in {when} {fault}"
    volume = abs(amount) * calendar.typical_days
    fault = (
        f"falls {volume:.6g} million m³ short: lower min_mcm, or give a penalty"
        if amount > 0
        else f"is passed by {volume:.6g} million m³ of forced output: raise max_mcm"
    )
    return f"contract '{name}' in {when} {fault}"


def _unbounded(market: Market, window: Window, program: Program) -> str | None:
    """Look for a direction in which welfare grows for ever."""
    demand, columns = program.demand, program.columns
    cost, grows = program.cost.copy(), np.isinf(program.upper) & (program.quad == 0)
    grows[demand.columns] &= demand.curves.has_pole
    cost[demand.columns] -= 1e-6
    answer = milp(
        cost,
        constraints=LinearConstraint(
            program.matrix,
            *(np.where(np.isfinite(bound), 0, bound) for bound in (program.row_lower, program.row_upper)),
        ),
        bounds=Bounds(0, grows.astype(float)),
    )
    if answer.x is None or answer.fun > -1e-9:
        return None
    causes: dict[tuple[str, str], str] = {}
    for column in np.flatnonzero(answer.x > 1e-6):
        block, name, when = (
            columns.block[column],
            columns.label[column],
            _when(market, window, columns.period[column]),
        )
        if block == "produced":
            paid = "a negative cost" if cost[column] < 0 else "no cost"
            causes.setdefault((block, name), f"source '{name}' has {paid} and no limit on capacity in {when}")
        elif block == "demand":
            causes.setdefault(
                (block, name), f"consumer '{name}' wants endless gas at a price of zero in {when}"
            )
    remedy = "Give the source a capacity_mcmd, a cost_slope, or a cost above zero."
    return f"{listing('The market is unbounded:', list(causes.values()), most=30)}\n{remedy}"
