"""The conditions on hubs, links and points (4.6), on the capacities that they share, and on stores."""

import numpy as np

from pipeline.equilibrium.certificate.conditions import (
    TOLERANCE,
    Condition,
    complementarity_residual,
    optimality_residual,
    relative_error,
    scale_of,
)
from pipeline.equilibrium.certificate.limits import capacity_of, initial_and_final, store_limits
from pipeline.equilibrium.certificate.solution import (
    CheckedSolution,
    MarketData,
    following,
    once,
    unlimited_if_blank,
)
from pipeline.equilibrium.certificate.window_ends import store_ends

_GAS_OF = {"links": "link_flow", "points": "point_flow", "sources": "produced"}


@once
def member_coefficients(data: MarketData) -> dict[str, np.ndarray]:
    """Return, for each table of members, shared capacities by its rows. Cells read `Name|Other:0.5`."""
    shared = data.market.shared_capacities
    coefficients = {}
    for table in _GAS_OF:
        names = getattr(data.market, table).names
        coefficients[table] = np.zeros((len(shared), len(names)))
        for capacity, cell in enumerate(shared.text[table]):
            for member in filter(None, cell.split("|")):
                name, number = member.rsplit(":", 1) if ":" in member else (member, 1)
                coefficients[table][capacity, names.index(name)] = float(number)
    return coefficients


def shared_fees(solution: CheckedSolution, table: str) -> np.ndarray | float:
    """Return what each of the `links`, `points` or `sources` pays to shared capacities on a unit of gas."""
    if not len(solution.market.shared_capacities):
        return 0.0
    return np.asarray(solution["shared_rent"] @ member_coefficients(solution.data)[table])


def shared_use(solution: CheckedSolution) -> np.ndarray:
    """Return the weighted sum of each shared capacity's members' gas."""
    coefficients = member_coefficients(solution.data)
    return np.asarray(sum(solution[gas] @ coefficients[table].T for table, gas in _GAS_OF.items()))


def check_shared_capacities(solution: CheckedSolution) -> None:
    """Check that members stay within each shared capacity, which earns a rent only when it is full."""
    shared = solution.market.shared_capacities
    if not len(shared):
        return
    used = shared_use(solution)
    spare = (unlimited_if_blank(shared["capacity_mcmd"][solution.periods]) - used) / scale_of(used)
    residual = complementarity_residual(spare, solution["shared_rent"])
    solution.require(Condition.SHARED_RENT, shared.names, residual)


def check_hubs(solution: CheckedSolution) -> None:
    """Check that gas into each hub covers gas out, and that the price is zero if there is more."""
    data = solution.data
    arriving = solution["link_flow"] * (1 - solution.market.links["loss"][solution.periods])
    gas_in = data.entries.hub.total(solution["injection"])
    gas_in += data.destination.total(arriving)
    gas_in += data.store_hub.total(solution["withdrawn"])
    gas_out = data.exits.hub.total(solution["offtake"])
    gas_out += data.origin.total(solution["link_flow"])
    gas_out += data.store_hub.total(solution["injected"])
    residual = complementarity_residual(relative_error(gas_in, gas_out), solution["price"])
    solution.require(Condition.HUB_CLEARS, solution.market.hubs.names, residual)


def _paid_and_received(solution: CheckedSolution) -> tuple[np.ndarray, np.ndarray]:
    """Return what one more unit sent on each link costs with all rents, and what it sells for."""
    links, price = solution.market.links, solution["price"]
    paid = (
        price[:, solution.data.origin.index]
        + links["tariff_usd_mmbtu"][solution.periods]
        + solution["link_rent"]
    )
    received = price[:, solution.data.destination.index] * (1 - links["loss"][solution.periods])
    return paid + shared_fees(solution, "links"), received


def link_margin(solution: CheckedSolution) -> np.ndarray:
    """Return what sending one more unit on each link would lose after its rent, as a scaled residual."""
    return relative_error(*_paid_and_received(solution))


def least_flow_costs(solution: CheckedSolution) -> np.ndarray:
    """Return what each link that stands at its least flow loses on a unit sent."""
    least = solution.market.links["min_mcmd"][solution.periods]
    paid, received = _paid_and_received(solution)
    is_forced = (least > 0) & (relative_error(solution["link_flow"], least) <= TOLERANCE)
    return np.where(is_forced, np.maximum(paid - received, 0), 0)


def check_links(solution: CheckedSolution) -> None:
    """Check that each link carries gas only when that pays, and earns a rent only when it is full.

    origin's price + tariff + rent >= (1 - loss) * destination's price, with equality above the least flow
    min_mcmd <= flow <= capacity, which it reaches if there is a rent

    The rent here includes the link's fees to shared capacities.
    """
    names, flow = solution.market.links.names, solution["link_flow"]
    least, margin = solution.market.links["min_mcmd"][solution.periods], link_margin(solution)
    unprofitable = complementarity_residual((flow - least) / scale_of(least), margin)
    solution.require(Condition.LINK_FLOW, names, unprofitable)
    spare = relative_error(capacity_of(solution, "links"), flow)
    unearned = complementarity_residual(spare, solution["link_rent"])
    solution.require(Condition.LINK_RENT, names, unearned)
    if least.any():  # its least flow may be its whole capacity
        both = complementarity_residual(solution["link_rent"], margin) * (least > 0)
        solution.require(Condition.LINK_LOSS, names, both)


def check_points(solution: CheckedSolution) -> None:
    """Check that each point's users stay within its capacity, and pay a rent only when it is full."""
    data, names = solution.data, solution.market.points.names
    flow = data.entries.point.total(solution["injection"]) + data.exits.point.total(solution["offtake"])
    solution.require(Condition.POINT_FLOW, names, relative_error(solution["point_flow"], flow))
    spare = relative_error(capacity_of(solution, "points"), flow)
    unearned = complementarity_residual(spare, solution["point_rent"])
    solution.require(Condition.POINT_RENT, names, unearned)


@once
def _point_fees(solution: CheckedSolution) -> np.ndarray:
    """Return what a unit of gas pays at each point: its tariff, its rent and any shared capacities' fees."""
    tariff = solution.market.points["tariff_usd_mmbtu"][solution.periods]
    return np.asarray(tariff + solution["point_rent"] + shared_fees(solution, "points"))


@once
def netbacks(solution: CheckedSolution) -> np.ndarray:
    """Return the price at each source's access: the hub's, less the entry's tariff and rent."""
    entries = solution.data.entries
    return np.asarray(solution["price"][:, entries.hub.index] - entries.point.pick(_point_fees(solution)))


@once
def exit_prices(solution: CheckedSolution) -> np.ndarray:
    """Return the price at each consumer's access: the hub's, plus the exit's tariff and rent."""
    exits = solution.data.exits
    return np.asarray(solution["price"][:, exits.hub.index] + exits.point.pick(_point_fees(solution)))


def store_gains(solution: CheckedSolution) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return what each store gains from one more unit injected, withdrawn, and held to the next period.

    injected:  (1 - loss) * value - cost - price
    withdrawn: price - value
    held:      the next period's value, or the window's end value, less this period's
    """
    storage, value = solution.market.storage, solution["store_value"]
    price = solution["price"][:, solution.data.store_hub.index]
    kept_share = 1 - storage["loss"][solution.periods]
    injecting = kept_share * value - storage["cost_usd_mmbtu"][solution.periods] - price
    weight = solution.data.volume_weight[solution.periods]
    end_value = store_ends(solution).value * weight[-1]
    next_value = following(value * weight, end_value) / weight
    return injecting, price - value, next_value - value


def check_storage(solution: CheckedSolution) -> None:
    """Check that each store's level follows its flows, and that it injects, withdraws and holds when it pays.

    level[t] = level[t-1] + days[t] * ((1 - loss) * injected[t] - withdrawn[t])
    min_mcm[t] <= level[t] <= volume[t]
    """
    storage = solution.market.storage
    if not len(storage):
        return
    level, injected, withdrawn = solution["level"], solution["injected"], solution["withdrawn"]
    initial, _ = initial_and_final(solution)
    before = solution.previous("level", initial)
    net_flow = (1 - storage["loss"][solution.periods]) * injected - withdrawn
    scale = np.maximum(scale_of(level), np.abs(before))
    drift = before + solution.data.days[solution.periods] * net_flow - level
    solution.require(Condition.STORE_LEVEL, storage.names, drift / scale)

    limits = store_limits(solution, solution.periods)
    injecting, withdrawing, holding = np.array(store_gains(solution)) / scale_of(solution["store_value"])
    solution.require(
        Condition.STORE_FLOWS,
        storage.names,
        optimality_residual(injected, 0, limits.injection, injecting),
        optimality_residual(withdrawn, 0, limits.withdrawal, withdrawing),
    )
    ends, least, most = store_ends(solution), storage["min_mcm"][solution.periods].copy(), limits.volume
    least[-1], most[-1] = np.maximum(least[-1], ends.least), np.minimum(most[-1], ends.most)
    residual = optimality_residual(level, least, most, holding, scale)
    solution.require(Condition.STORE_HOLDS, storage.names, residual)
    missing = np.maximum(storage["min_mcm"][solution.periods] - level, 0)
    solution.require(Condition.STORE_LEAST, storage.names, missing / scale)
