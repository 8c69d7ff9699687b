"""The conditions on sources (4.5): where each sells, how much it produces, and what its contracts allow.

marginal cost = cost + index_factor * index + emission + slope * q^cost_exponent
                - scarcity * ln(1 - q / capacity)
slope         = cost_slope + (cost_rise + index_rise * index) / capacity^cost_exponent
"""

import numpy as np

from pipeline.equilibrium.certificate.conditions import (
    TOLERANCE,
    Condition,
    complementarity_residual,
    optimality_residual,
    relative_error,
    scale_of,
)
from pipeline.equilibrium.certificate.limits import (
    capacity_of,
    contract_terms,
    mean_contract_values,
    previous_output,
    ramp_limits,
    taken_before,
    taken_within,
)
from pipeline.equilibrium.certificate.network import netbacks, shared_fees
from pipeline.equilibrium.certificate.solution import (
    CheckedSolution,
    MarketData,
    Membership,
    following,
    membership,
    once,
)
from pipeline.equilibrium.certificate.window_ends import contract_ends
from pipeline.names import normalize_name


@once
def _index_values(data: MarketData) -> np.ndarray:
    """Return the value of each source's index in each period, and zero for a source without one.

    It is the mean over the calendar block of `index_average` periods that holds the period `index_lag`
    earlier. The series' row without a period fills any gap.
    """
    sources, indices = data.market.sources, data.market.indices
    felt = np.zeros((data.periods, len(sources)))
    if not any(sources.text["index"]):
        return felt
    series: dict[str, dict[int | None, float]] = {}
    dates = indices["period"].to_numpy().astype(data.start.dtype)
    # Periods are counted from the one that holds 1970-01, so that blocks follow the calendar.
    first = data.start.astype(np.int64) // data.length
    numbers = (first + data.period_of(dates)).astype(object)
    numbers[np.isnat(dates)] = None
    for name, number, value in zip(indices["name"].tolist(), numbers, indices["value"].tolist(), strict=True):
        series.setdefault(normalize_name(name), {})[number] = value

    for source, index in enumerate(sources.text["index"]):
        if not index:
            continue
        values = series.get(normalize_name(index), {})
        length = int(sources.default["index_average"][source])
        lagged = first + np.arange(data.periods) - int(sources.default["index_lag"][source])
        block = lagged // length
        covered = range(block[0] * length, (block[-1] + 1) * length)
        fallback = values.get(None, np.nan)
        path = np.array([values.get(number, fallback) for number in covered])
        felt[:, source] = path.reshape(-1, length).mean(axis=1)[block - block[0]]
    return felt


@once
def _base_cost(data: MarketData) -> np.ndarray:
    """Return each source's marginal cost at zero output in each period."""
    sources = data.market.sources
    indexed = sources["index_factor"] * _index_values(data)
    return np.asarray(sources["cost_usd_mmbtu"] + indexed + sources["emission_usd_mmbtu"])


@once
def _cost_slope(data: MarketData) -> np.ndarray:
    """Return the factor of q^cost_exponent in each source's marginal cost in each period."""
    sources = data.market.sources
    rise = sources["cost_rise_usd_mmbtu"] + sources["index_rise"] * _index_values(data)
    capacity = sources["capacity_mcmd"]
    at_capacity = np.where(capacity > 0, capacity, np.inf) ** sources["cost_exponent"]
    return np.asarray(sources["cost_slope"] + rise / at_capacity)


def _spare_share(data: MarketData, output: np.ndarray, periods: slice) -> np.ndarray:
    """Return 1 - output / capacity, which is 1 for a source that is shut or has no limit."""
    capacity = data.market.sources["capacity_mcmd"][periods]
    return np.where(capacity > 0, np.maximum(1 - output / capacity, np.finfo(float).tiny), 1.0)


def marginal_cost(data: MarketData, output: np.ndarray, periods: slice) -> np.ndarray:
    """Return the cost of the last unit of each source's output, in US$/MMBtu."""
    sources = data.market.sources
    slope, exponent = _cost_slope(data)[periods], sources["cost_exponent"][periods]
    cost = _base_cost(data)[periods] + slope * np.maximum(output, 0) ** exponent
    scarcity = sources["scarcity_usd_mmbtu"][periods]
    if scarcity.any():
        cost -= scarcity * np.log(_spare_share(data, output, periods))
    return np.asarray(cost)


def total_cost(data: MarketData, output: np.ndarray, periods: slice) -> np.ndarray:
    """Return the area under each source's marginal cost up to its output."""
    sources = data.market.sources
    power = sources["cost_exponent"][periods] + 1
    cost = _base_cost(data)[periods] * output
    cost += _cost_slope(data)[periods] * np.maximum(output, 0) ** power / power
    scarcity = sources["scarcity_usd_mmbtu"][periods]
    if scarcity.any():
        spare = _spare_share(data, output, periods)
        capacity = np.nan_to_num(sources["capacity_mcmd"][periods])
        cost += scarcity * capacity * (spare * np.log(spare) + 1 - spare)
    return np.asarray(cost)


@once
def source_owners(data: MarketData) -> Membership:
    """Return each source's row in the owners table, if it has one. A source without an owner owns itself."""
    sources = data.market.sources
    owners = tuple(owner or name for owner, name in zip(sources.text["owner"], sources.names, strict=True))
    return membership(owners, data.market.owners.names)


@once
def strategic_accesses(data: MarketData) -> np.ndarray:
    """Return the accesses of the sources whose owner has a conduct above zero in some period."""
    strategic = np.flatnonzero(data.market.owners["conduct"].any(axis=0))
    return np.flatnonzero(np.isin(source_owners(data).index[data.entries.agent.index], strategic))


def access_markups(solution: CheckedSolution) -> np.ndarray:
    """Return the markup at each source's accesses. Without market power, a solution need not give it."""
    if solution.market.owners["conduct"].any():
        return solution["access_markup"]
    return np.zeros(solution["injection"].shape)


def ramp_cost(solution: CheckedSolution) -> np.ndarray:
    """Return what one more unit of output costs through the ramps into and out of its period.

    ramp_cost[t] = ramp_rent[t] - ramp_rent[t+1] * weight[t+1] / weight[t]
    """
    weight = solution.data.flow_weight[solution.periods]
    rent = solution["ramp_rent"]
    return np.asarray(rent - following(rent * weight, 0.0) / weight)


@once
def marginal_revenues(solution: CheckedSolution) -> np.ndarray:
    """Return what one more unit sold at each access would earn its source: the netback less any markup."""
    return np.asarray(netbacks(solution) - access_markups(solution))


@once
def value_of_output(solution: CheckedSolution) -> np.ndarray:
    """Return what one more unit would earn each source at its best access, or zero if left unsold."""
    return np.maximum(solution.data.entries.highest(marginal_revenues(solution)), 0)


def cost_of_output(solution: CheckedSolution) -> np.ndarray:
    """Return what one more unit would cost each source, with its ramps, contracts and shared capacities."""
    cost = marginal_cost(solution.data, solution["produced"], solution.periods)
    return np.asarray(cost + ramp_cost(solution) + contract_cost(solution) + shared_fees(solution, "sources"))


def check_sales(solution: CheckedSolution) -> None:
    """Check that each source sells only where it earns most, and leaves gas unsold only if that is zero."""
    entries, names = solution.data.entries, solution.market.sources.names
    produced, unsold = solution["produced"], solution["unsold"]
    sold = entries.agent.total(solution["injection"])
    solution.require(Condition.OUTPUT_SOLD, names, relative_error(sold + unsold, produced))

    best = value_of_output(solution)
    forgone = -relative_error(marginal_revenues(solution), best[:, entries.agent.index])
    misplaced = np.abs(complementarity_residual(solution["injection"], forgone))
    solution.require(Condition.BEST_ACCESS, names, entries.highest(misplaced))
    wasted = complementarity_residual(unsold / scale_of(produced), best)
    solution.require(Condition.UNSOLD, names, wasted)


def check_ramps(solution: CheckedSolution) -> None:
    """Check that output moves within its ramp, whose rent is positive at the top and negative at the foot.

    -fall[t] <= output[t] - output[t-1] <= rise[t]

    A window starts from the output that the one before it published. A blank initial output is free.
    """
    sources, produced, rent = solution.market.sources, solution["produced"], solution["ramp_rent"]
    fall, rise = ramp_limits(solution.data)
    before = previous_output(solution)
    change = produced - before
    residual = optimality_residual(
        change, -fall[solution.periods], rise[solution.periods], rent, scale_of(produced)
    )
    residual = np.where(np.isnan(before), rent, residual)
    solution.require(Condition.RAMP, sources.names, residual)


def output_bounds(solution: CheckedSolution) -> tuple[np.ndarray, np.ndarray]:
    """Return each source's least and most output, narrowed by what a window must leave to the next."""
    least = solution.market.sources["min_mcmd"][solution.periods]
    most = capacity_of(solution, "sources")
    if len(solution.market.contracts):
        least = least.copy()
        least[-1], most[-1] = np.clip(contract_ends(solution).output, least[-1], most[-1])
    return least, most


def check_output(solution: CheckedSolution) -> None:
    """Check that each source produces where price meets cost, or stands at the limit that stops it.

    Its capacity rent is its margin when it is full, and zero otherwise.
    """
    names, produced = solution.market.sources.names, solution["produced"]
    value, scale = value_of_output(solution), scale_of(produced)
    margin = -relative_error(cost_of_output(solution), value)
    least, most = output_bounds(solution)
    residual = optimality_residual(produced, least, most, margin, scale)
    solution.require(Condition.OUTPUT, names, residual)

    spare = (capacity_of(solution, "sources") - produced) / scale
    rent = solution["capacity_rent"] / scale_of(value)
    margin_when_full = np.where(spare > TOLERANCE, 0, margin)
    solution.require(
        Condition.SOURCE_RENT,
        names,
        complementarity_residual(spare, rent),
        complementarity_residual(rent, rent - margin_when_full),
    )


def contract_cost(solution: CheckedSolution) -> np.ndarray | float:
    """Return what each source's contracts add to its marginal cost."""
    if not len(solution.market.contracts):
        return 0.0
    return np.asarray(solution["contract_value"] @ contract_terms(solution.data).covers)


def check_contracts(solution: CheckedSolution) -> None:
    """Check that the window takes what its contracts allow, and values a contract only when it binds.

    least <= taken + shortfall, and taken <= most

    The value is positive only at the cap and negative only at the minimum. It is never below minus the
    penalty, and equals that if there is a shortfall.
    """
    if not len(solution.market.contracts):
        return
    data, names = solution.data, solution.market.contracts.names
    terms, ends = contract_terms(data), contract_ends(solution)
    values = solution["contract_value"] * data.volume_weight[solution.periods]
    value = mean_contract_values(data, solution.arrays, solution.periods)
    uneven = relative_error(values, value * terms.in_force[solution.periods])
    solution.require(Condition.CONTRACT_VALUE, names, uneven)

    taken, (least, most) = taken_within(solution), ends.take
    shortfall = np.where(terms.firm, 0, np.maximum(least - taken, 0))
    residual = optimality_residual(taken + shortfall, least, most, value - ends.value)
    solution.require(Condition.CONTRACT_HOLDS, names, residual)
    below_penalty = relative_error(terms.discounted_penalty, -value)
    unpaid = complementarity_residual(shortfall / scale_of(least), below_penalty)
    solution.require(Condition.SHORTFALL, names, unpaid)

    # The contract's own terms hold on the total since its start, whatever share each window was given.
    total = taken_before(solution) + taken
    excess = np.maximum(total - terms.maximum, 0)
    missing = np.maximum(terms.minimum - total, 0) * ((terms.last <= solution.last) & terms.firm)
    solution.require(Condition.CONTRACT_TOTAL, names, (excess + missing) / scale_of(total))
