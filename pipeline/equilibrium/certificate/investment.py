"""The conditions on added capacity: rents pay for expansion, and no other plan of projects earns more."""

import numpy as np

from pipeline.equilibrium.certificate.conditions import (
    Condition,
    optimality_residual,
    relative_error,
    scale_of,
)
from pipeline.equilibrium.certificate.limits import ProjectTerms, read_projects, service_and_cost
from pipeline.equilibrium.certificate.network import store_gains
from pipeline.equilibrium.certificate.solution import (
    DAYS_PER_YEAR,
    Arrays,
    CheckedSolution,
    MarketData,
    once,
    unlimited_if_blank,
)

# The tables that can expand, each with its columns for the cost and for the most that can be added.
EXPANSION_COLUMNS = {
    "links": ("expand_usd_mmbtu", "expand_max_mcmd"),
    "points": ("expand_usd_mmbtu", "expand_max_mcmd"),
    "sources": ("expand_usd_mmbtu", "expand_max_mcmd"),
    "storage": ("expand_usd_mmbtu_year", "expand_max_mcm"),
}


@once
def expandable(data: MarketData) -> dict[str, np.ndarray]:
    """Return, for each table, which rows may expand: those with a cost of expansion."""
    return {
        table: ~np.isnan(getattr(data.market, table)[cost_column][0])
        for table, (cost_column, _) in EXPANSION_COLUMNS.items()
    }


@once
def expansion_costs(data: MarketData) -> dict[str, np.ndarray]:
    """Return, for each table, what one unit of added capacity costs in each period."""
    return {
        table: np.nan_to_num(getattr(data.market, table)[cost_column])
        for table, (cost_column, _) in EXPANSION_COLUMNS.items()
    }


@once
def capacity_rents(solution: CheckedSolution) -> dict[str, np.ndarray]:
    """Return what one more unit of capacity earns in each period. More volume brings faster flows too."""
    injecting, withdrawing, holding = np.maximum(store_gains(solution), 0)
    from_flows = solution.market.storage["expand_rate"] * (injecting + withdrawing)
    return {
        "links": solution["link_rent"],
        "points": solution["point_rent"],
        "sources": solution["capacity_rent"],
        "storage": DAYS_PER_YEAR * (holding / solution.data.days + from_flows),
    }


def check_investment(solution: CheckedSolution, expected_rents: Arrays | None = None) -> None:
    """Check that capacity is added, within its limit, until the mean rent over the horizon meets its cost.

    A window that takes the capacity as given is checked only against the limit. Where states share the
    investment, their `expected_rents` stand for the solution's own.
    """
    if solution.added is None:
        return
    data = solution.data
    weight = data.flow_weight[:, 0] / data.flow_weight.sum()
    for name, (_, most_column) in EXPANSION_COLUMNS.items():
        table = getattr(solution.market, name)
        gain = np.zeros(len(table))
        if solution.invest:
            mean_rent = weight @ (expected_rents or capacity_rents(solution))[name]
            gain = relative_error(mean_rent, weight @ expansion_costs(data)[name])
        most = np.where(expandable(data)[name], unlimited_if_blank(table.default[most_column]), 0)
        residual = optimality_residual(solution.added[name], 0, most, gain)
        solution.require(Condition.EXPANSION, table.names, residual)


def check_projects(solution: CheckedSolution, expected_rents: Arrays | None = None) -> None:
    """Check each project's dates and size and, where capacity is chosen, that its plan is the best."""
    projects = read_projects(solution.data)
    if not projects or solution.added is None:
        return
    names, opened = solution.market.projects.names, solution.added["projects"]
    in_service, _ = service_and_cost(solution)
    may_open = np.array([[t in project.openings for project in projects] for t in range(len(opened))])
    untimely = np.where(may_open, np.minimum(opened, 0), opened)
    too_large = np.maximum(in_service - [project.most for project in projects], 0) / scale_of(in_service)
    solution.require(Condition.PROJECT_TERMS, names, untimely[solution.periods], too_large[solution.periods])
    if solution.invest:
        solution.require(
            Condition.PROJECT_PLAN,
            names,
            *_plan_residuals(solution, expected_rents or capacity_rents(solution)),
        )


def _plan_residuals(solution: CheckedSolution, rents: Arrays) -> tuple[np.ndarray, np.ndarray]:
    """Return periods by projects: the loss on each unit that opens, and the gain that the plan forgoes.

    A unit's profit is its discounted rent less its discounted cost, over its service within the horizon. No
    unit that opens may make a loss. Without a limit on size, no unit may offer a profit either. With one,
    the plan must earn as much as the best sequence of full-size openings whose lives do not overlap.
    """
    assert solution.added is not None
    opened = solution.added["projects"]
    losses, forgone = np.zeros(opened.shape), np.zeros(opened.shape)
    for place, project in enumerate(read_projects(solution.data)):
        rent = rents[project.table][:, project.row] / (DAYS_PER_YEAR if project.table == "storage" else 1)
        profit, scale = _unit_profits(project, rent, solution.data.flow_weight[:, 0])
        losses[:, place] = np.minimum(opened[:, place], np.maximum(-profit, 0) / scale)
        if np.isinf(project.most):
            forgone[:, place] = np.maximum(profit, 0) / scale
        elif project.most > 0:
            earned = profit @ opened[:, place] / project.most
            forgone[-1, place] = min(project.most, 1) * max(_best_sequence(profit, project.life) - earned, 0)
            forgone[-1, place] /= _best_sequence(scale, project.life)
    return losses, forgone


def _unit_profits(
    project: ProjectTerms, rent: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the profit of a unit that opens in each period, and the amount against which it is judged."""
    profit, scale = np.zeros(len(weight)), weight.copy()
    for opening in project.openings:
        service = project.service(opening)
        cost = project.unit_cost(opening)
        profit[opening] = weight[service] @ (rent[service] - cost)
        scale[opening] = weight[service] @ scale_of(cost)
    return profit, scale


def _best_sequence(values: np.ndarray, life: int) -> float:
    """Return the greatest total of values whose periods are at least `life` apart."""
    best_from = np.zeros(len(values) + 1)
    for period in reversed(range(len(values))):
        with_it = values[period] + best_from[min(period + life, len(values))]
        best_from[period] = max(best_from[period + 1], with_it)
    return float(best_from[0])
