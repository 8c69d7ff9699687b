"""The published columns and tables that follow from the solution, recomputed and compared.

Money is worked out as a price times a daily flow, and the published dollars are converted to match.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.equilibrium.certificate.conditions import TOLERANCE, Condition, relative_error, scale_of
from pipeline.equilibrium.certificate.consumers import (
    delivered_prices,
    demand_curves,
    shortage_prices,
    surcharges,
)
from pipeline.equilibrium.certificate.investment import expansion_costs
from pipeline.equilibrium.certificate.limits import (
    by_element,
    capacity_of,
    contract_terms,
    read_projects,
    service_and_cost,
)
from pipeline.equilibrium.certificate.network import (
    exit_prices,
    least_flow_costs,
    link_margin,
    member_coefficients,
    netbacks,
    shared_fees,
    shared_use,
)
from pipeline.equilibrium.certificate.solution import DAYS_PER_YEAR, CheckedSolution
from pipeline.equilibrium.certificate.sources import (
    access_markups,
    cost_of_output,
    marginal_cost,
    marginal_revenues,
    ramp_cost,
    total_cost,
)
from pipeline.equilibrium.certificate.stored import (
    Labels,
    MismatchError,
    ResultArrays,
    ownership,
    row_labels,
    row_names,
)
from pipeline.schemas.units import M3_PER_MMBTU, MMBTU_PER_MCM

# Without a shortage price, consumer surplus is counted up to this price, or to where the curve ends.
_REFERENCE_PRICE = 100.0
# A breakdown leaves out steps below the tolerance. Its first step takes up what they and rounding leave over.
_ROUNDING_ALLOWANCE = 101

Amounts = tuple[str, Sequence[str], np.ndarray]  # a component, its elements, and rows by elements


def _compare(
    solution: CheckedSolution,
    condition: Condition,
    names: Sequence[str],
    column: str,
    found: np.ndarray,
    expected: np.ndarray,
) -> None:
    """Require a published column to hold the expected values, and to be null exactly where they are."""
    residual = np.where(np.isnan(expected) & np.isnan(found), 0, relative_error(found, expected))
    solution.require(condition, [f"{name}, {column}" for name in names], residual)


def _null_if_unlimited(capacity: np.ndarray) -> np.ndarray:
    return np.where(np.isinf(capacity), np.nan, capacity)


def _shortfalls(solution: CheckedSolution) -> np.ndarray:
    """Return the gas short of each contract's minimum, in its last period, if it is more than noise."""
    terms = contract_terms(solution.data)
    missing = terms.minimum - terms.volumes(solution["produced"], solution.periods).sum(axis=0)
    is_last = np.arange(solution.data.periods)[:, None] == terms.last
    return np.where(is_last & (missing > TOLERANCE * scale_of(terms.minimum)), missing, 0.0)


def _derived_columns(solution: CheckedSolution) -> dict[tuple[str, str], np.ndarray]:
    """Return what each derived column should hold, by table and column."""
    capacity = _null_if_unlimited(
        np.hstack([capacity_of(solution, "links"), capacity_of(solution, "points")])
    )
    flow = np.hstack([solution["link_flow"], solution["point_flow"]])
    rent = np.hstack([solution["link_rent"], solution["point_rent"]])
    forced_loss = np.hstack([least_flow_costs(solution), np.zeros(solution["point_flow"].shape)])
    volumes = contract_terms(solution.data).volumes(solution["produced"], solution.periods)
    return {
        ("congestion", "capacity_mcmd"): capacity,
        ("congestion", "utilisation"): np.where(capacity == 0, 1, np.minimum(flow / capacity, 1)),
        ("congestion", "congested"): (rent > 0).astype(float),
        ("congestion", "least_flow_cost_usd_mmbtu"): forced_loss,
        ("supply", "capacity_mcmd"): _null_if_unlimited(capacity_of(solution, "sources")),
        ("supply", "marginal_cost_usd_mmbtu"): marginal_cost(
            solution.data, solution["produced"], solution.periods
        ),
        ("contracts", "taken_mcm"): np.cumsum(volumes, axis=0),
        ("contracts", "shortfall_mcm"): _shortfalls(solution),
        ("shared_capacities", "used_mcmd"): shared_use(solution),
        ("shared_capacities", "capacity_mcmd"): solution.market.shared_capacities["capacity_mcmd"],
        **_project_columns(solution),
    }


def _project_columns(solution: CheckedSolution) -> dict[tuple[str, str], np.ndarray]:
    in_service, cost = service_and_cost(solution)
    ordered = np.zeros(in_service.shape)
    for place, project in enumerate(read_projects(solution.data)):
        assert solution.added is not None
        opened_later = solution.added["projects"][project.lead :, place]
        ordered[: len(opened_later), place] = opened_later
    return {
        ("projects", "ordered_size"): ordered,
        ("projects", "size_in_service"): in_service,
        ("projects", "capital_usd"): ordered * solution.market.projects["unit_capital_usd"],
        ("projects", "cost_usd"): cost * solution.data.days * MMBTU_PER_MCM,
    }


def check_derived_columns(solution: CheckedSolution, stored: ResultArrays) -> None:
    """Check capacities, utilisation, marginal costs and contract balances."""
    for (table, column), expected in _derived_columns(solution).items():
        names = row_names(solution.data, table)
        _compare(solution, Condition.DERIVED, names, column, stored.column(table, column), expected)
    _check_local_prices(solution, stored)


def _check_local_prices(solution: CheckedSolution, stored: ResultArrays) -> None:
    """Check the prices in the market's own currency, in the columns that the result has."""
    settings = {
        name: np.nan if value is None else value for name, value in vars(solution.market.currency).items()
    }
    rate, tax_share = settings["brl_per_usd"], settings["sales_tax_share"]
    for table in ("prices", "demand"):
        names = row_names(solution.data, table)
        local_price = stored.column(table, "price_usd_mmbtu") * rate
        columns = {
            "price_brl_mmbtu": local_price,
            "price_brl_m3": local_price / M3_PER_MMBTU,
            "taxed_price_brl_m3": local_price / M3_PER_MMBTU / (1 - tax_share),
            **{name: np.full(local_price.shape, value) for name, value in settings.items()},
        }
        for column, expected in columns.items():
            if stored.has_column(table, column):
                _compare(solution, Condition.DERIVED, names, column, stored.column(table, column), expected)


def check_price_ranges(solution: CheckedSolution, stored: ResultArrays) -> None:
    """Check that each published range holds its price, and has no width if the price is called unique."""
    if "price_ranges" not in stored.tables:
        return
    price = solution["price"]
    unique = stored.column("price_ranges", "unique") > 0
    lowest = stored.column("price_ranges", "lowest_usd_mmbtu")
    highest = stored.column("price_ranges", "highest_usd_mmbtu")
    asked = ~np.isnan(lowest)
    below = np.where(asked, relative_error(lowest, price), 0)
    above = np.where(np.isnan(highest), np.where(asked, np.inf, 0), relative_error(highest, price))
    solution.require(
        Condition.PRICE_RANGE,
        solution.market.hubs.names,
        np.where(unique, below, np.maximum(below, 0)),
        np.where(unique, above, np.minimum(above, 0)),
        (asked & ~unique & (below == 0) & (above == 0)).astype(float),
    )


@dataclass(frozen=True, eq=False)
class _GroupAccount:
    """One group's rows of the surplus table."""

    group: str
    agents: Sequence[str]
    labels: Labels  # holds each agent's owner and kind
    revenue: np.ndarray
    surplus: np.ndarray
    cost: np.ndarray | float = 0.0
    tariff: np.ndarray | float = 0.0
    emission: np.ndarray | float = 0.0


def _expansion_spending(solution: CheckedSolution, table: str) -> np.ndarray:
    """Return what the capacity added to each row of a market table costs in each period."""
    spending = expansion_costs(solution.data)[table] * (
        0.0 if solution.added is None else solution.added[table]
    )
    return spending / DAYS_PER_YEAR if table == "storage" else spending


def _capacity_spending(solution: CheckedSolution, table: str) -> np.ndarray:
    """Return what expansion and projects cost each row of a market table in each period."""
    _, project_costs = service_and_cost(solution)
    return np.asarray(_expansion_spending(solution, table) + by_element(solution, table, project_costs))


def _consumer_surplus(solution: CheckedSolution) -> np.ndarray:
    """Return the area beside each curve from the price paid up to a ceiling, plus gains on stock sold."""
    elastic, curves = solution.data.elastic, demand_curves(solution)
    delivered, shortage = delivered_prices(solution), shortage_prices(solution.data)
    paid = np.minimum(delivered, shortage)
    least_bought = np.maximum(curves.floor, 0)
    curve_end = curves.price_at(least_bought)
    ceiling = np.full(paid.shape, _REFERENCE_PRICE)
    ceiling[:, elastic] = np.where(
        np.isinf(curve_end), _REFERENCE_PRICE, np.maximum(curve_end, _REFERENCE_PRICE)
    )
    ceiling = np.where(np.isinf(shortage), ceiling, shortage)

    on_fixed_demand = solution.market.inelastic["demand_mcmd"] * (ceiling - paid)[:, : elastic.start]
    on_curves = curves.area(least_bought, paid[:, elastic], ceiling[:, elastic])
    if (curves.floor < 0).any():
        offered = delivered[:, elastic]
        selling_from = np.minimum(curve_end, offered)
        on_stock = curves.area(least_bought, selling_from, offered) - curves.area(
            curves.floor, selling_from, offered
        )
        on_curves += on_stock
    return np.hstack([on_fixed_demand, on_curves])


def _consumer_accounts(solution: CheckedSolution) -> Iterator[_GroupAccount]:
    data = solution.data
    surcharge = surcharges(data) * solution["consumed"]
    paid = data.exits.agent.total(exit_prices(solution) * solution["offtake"]) + surcharge
    labels = row_labels(data)["demand"]
    yield _GroupAccount(
        "consumer", data.consumers, labels, revenue=-paid, surplus=_consumer_surplus(solution)
    )
    if surcharges(data).any():
        total = surcharge.sum(axis=1, keepdims=True)
        labels = {"owner": ["surcharges"], "kind": ["other"]}
        yield _GroupAccount(
            "surcharge", ["surcharges"], labels, revenue=total, surplus=0 * total, tariff=total
        )


def _producer_accounts(solution: CheckedSolution) -> Iterator[_GroupAccount]:
    """Yield the sources' account. A contract's sources share its penalty equally."""
    data, terms = solution.data, contract_terms(solution.data)
    revenue = data.entries.agent.total(netbacks(solution) * solution["injection"])
    revenue = revenue - shared_fees(solution, "sources") * solution["produced"]
    penalties = _shortfalls(solution) * np.where(terms.firm, 0, terms.penalty) / data.days
    cost = total_cost(data, solution["produced"], solution.periods) + _capacity_spending(solution, "sources")
    cost += (penalties / terms.covers.sum(axis=1)) @ terms.covers
    labels = row_labels(data)["supply"]
    emission = solution.market.sources["emission_usd_mmbtu"] * solution["produced"]
    yield _GroupAccount(
        "producer", solution.market.sources.names, labels, revenue, revenue - cost, cost, emission=emission
    )


def _store_accounts(solution: CheckedSolution) -> Iterator[_GroupAccount]:
    storage = solution.market.storage
    revenue = solution["price"][:, solution.data.store_hub.index] * (
        solution["withdrawn"] - solution["injected"]
    )
    cost = storage["cost_usd_mmbtu"] * solution["injected"] + _capacity_spending(solution, "storage")
    labels = ownership(storage.names, storage.text["owner"], ["storage"] * len(storage))
    yield _GroupAccount("storage", storage.names, labels, revenue, revenue - cost, cost)


def _network_accounts(solution: CheckedSolution) -> Iterator[_GroupAccount]:
    """Yield the accounts of links and points. Tariffs are taken to cover costs, so only rents are surplus."""
    for group in ("link", "point"):
        table = getattr(solution.market, f"{group}s")
        tariff = solution[f"{group}_flow"] * table["tariff_usd_mmbtu"]
        rent = solution[f"{group}_flow"] * solution[f"{group}_rent"]
        if group == "link":
            rent = rent - solution["link_flow"] * least_flow_costs(solution)
        cost = _capacity_spending(solution, f"{group}s")
        kinds = table.text["kind"] if group == "point" else ["link"] * len(table)
        labels = {"owner": table.names, "kind": kinds}
        yield _GroupAccount(group, table.names, labels, tariff + rent, rent - cost, cost, tariff)


def _shared_accounts(solution: CheckedSolution) -> Iterator[_GroupAccount]:
    names = solution.market.shared_capacities.names
    rent = solution["shared_rent"] * shared_use(solution)
    yield _GroupAccount("shared", names, {"owner": names, "kind": ["shared"] * len(names)}, rent, rent)


_ACCOUNTS = (_consumer_accounts, _producer_accounts, _store_accounts, _network_accounts, _shared_accounts)


def check_surplus(solution: CheckedSolution, stored: ResultArrays) -> None:
    """Check every agent's revenue, cost, tariffs and surplus."""
    if "surplus" not in stored.tables:
        return
    accounts = [account for find in _ACCOUNTS for account in find(solution)]
    labels: Labels = {
        "group": [account.group for account in accounts for _ in account.agents],
        "agent": [agent for account in accounts for agent in account.agents],
        "owner": [owner for account in accounts for owner in account.labels["owner"]],
        "kind": [kind for account in accounts for kind in account.labels["kind"]],
    }
    for amount in ("revenue", "cost", "tariff", "surplus", "emission"):
        column = f"{amount}_usd"
        parts = [np.broadcast_to(getattr(account, amount), account.revenue.shape) for account in accounts]
        found = stored.column("surplus", column, labels) / (solution.data.days * MMBTU_PER_MCM)
        _compare(solution, Condition.SURPLUS, labels["agent"], column, found, np.hstack(parts))


def check_investment_costs(solution: CheckedSolution, stored: ResultArrays) -> None:
    """Check each investment's cost over the horizon, and that its size is given in one unit only."""
    days = solution.data.days[:, 0]
    for table, row, published in stored.investments():
        expected = np.zeros((len(days), 1))
        found = expected.copy()
        expected[0] = days @ _expansion_spending(solution, table)[:, row] / days.sum()
        found[0] = published["cost_usd"] / (days.sum() * MMBTU_PER_MCM)
        if not np.isnan(published["added_mcmd" if table == "storage" else "added_mcm"]):
            found[0] = np.nan
        condition = Condition.INVESTMENT_COST
        _compare(solution, condition, [published["element"]], "cost_usd", found, expected)


def _source_steps(solution: CheckedSolution) -> Iterator[Amounts]:
    data, names = solution.data, solution.market.sources.names
    emission = solution.market.sources["emission_usd_mmbtu"][solution.periods]
    yield "cost", names, marginal_cost(data, solution["produced"], solution.periods) - emission
    yield "emission", names, emission
    yield "ramp", names, ramp_cost(solution)
    yield "contract", solution.market.contracts.names, solution["contract_value"]
    source = data.entries.agent.index
    owners = row_labels(data)["supply"]["owner"]
    yield "markup", [owners[one] for one in source], access_markups(solution)
    margin = marginal_revenues(solution) - cost_of_output(solution)[:, source]
    for limit in ("capacity", "minimum", "contract"):
        yield limit, [names[one] for one in source], margin


def _consumer_steps(solution: CheckedSolution) -> Iterator[Amounts]:
    data = solution.data
    yield "bid", data.consumers, solution["perceived"]
    yield "shortage", data.consumers, shortage_prices(data)[solution.periods]
    yield "surcharge", data.consumers, -surcharges(data)[solution.periods]


def _store_steps(solution: CheckedSolution) -> Iterator[Amounts]:
    storage, value = solution.market.storage, solution["store_value"]
    yield "storage", storage.names, value
    yield "loss", storage.names, -value * storage["loss"][solution.periods]
    yield "tariff", storage.names, -storage["cost_usd_mmbtu"][solution.periods]


def _network_steps(solution: CheckedSolution) -> Iterator[Amounts]:
    """Yield the steps at hubs, points and links. A link counts in either direction, if its spread pays."""
    hubs, links, points, price = (
        solution.market.hubs,
        solution.market.links,
        solution.market.points,
        solution["price"],
    )
    yield "step", hubs.names, price
    yield "surplus", hubs.names, 0 * price
    towards_hub = np.where(np.array(points.text["kind"]) == "entry", 1, -1)
    yield "tariff", points.names, towards_hub * points["tariff_usd_mmbtu"][solution.periods]
    yield "congestion", points.names, towards_hub * solution["point_rent"]
    forced_loss = least_flow_costs(solution)
    ties_prices = (np.abs(link_margin(solution)) <= _ROUNDING_ALLOWANCE * TOLERANCE) | (forced_loss > 0)
    lost = links["loss"][solution.periods] * price[:, solution.data.destination.index]
    for sign in (1, -1):
        direction = np.where(ties_prices, sign, np.nan)
        yield "tariff", links.names, direction * links["tariff_usd_mmbtu"][solution.periods]
        yield "loss", links.names, direction * lost
        yield "congestion", links.names, direction * solution["link_rent"]
        yield "minimum", links.names, -direction * forced_loss


def _shared_steps(solution: CheckedSolution) -> Iterator[Amounts]:
    """Yield each member's fee to a shared capacity. That of a link or a point may be passed either way."""
    for table, coefficients in member_coefficients(solution.data).items():
        capacity, member = np.nonzero(coefficients)
        names = [solution.market.shared_capacities.names[one] for one in capacity]
        fees = solution["shared_rent"][:, capacity] * coefficients[capacity, member]
        yield "shared", names, fees
        if table != "sources":
            yield "shared", names, -fees


_STEPS = (_source_steps, _consumer_steps, _store_steps, _network_steps, _shared_steps)


def _step_errors(windows: Sequence[CheckedSolution], frame: pd.DataFrame, period: np.ndarray) -> np.ndarray:
    """Return how far each step's amount is from the nearest that its component and element can have."""
    parts = []
    for solution in windows:
        steps = [step for find in _STEPS for step in find(solution)]
        parts.append(np.hstack([amounts for *_, amounts in steps])[: solution.kept])
    true_amounts = np.vstack(parts)
    keys = [(component, element) for component, elements, _ in steps for element in elements]
    candidates = pd.DataFrame(keys, columns=["component", "element"], dtype="str").reset_index(names="column")
    shown = frame[["component", "element"]].astype("str").assign(row=np.arange(len(frame)))
    pairs = shown.merge(candidates, on=["component", "element"])
    row, column = pairs["row"].to_numpy(), pairs["column"].to_numpy()
    distance = np.abs(frame["amount_usd_mmbtu"].to_numpy(float)[row] - true_amounts[period[row], column])
    errors = np.full(len(frame), np.inf)
    np.fmin.at(errors, row, distance)
    return errors


def check_breakdown(
    solution: CheckedSolution, stored: ResultArrays, windows: Sequence[CheckedSolution]
) -> None:
    """Check each step of each price. `windows` gives the ramp rents that lie beyond the kept periods.

    Several routes may explain one price, and which of them is shown is a matter of presentation. So the
    check is that every step shown is true, and that a hub's steps add up to its price.
    """
    if "price_breakdown" not in stored.tables:
        return
    frame = stored.frame(
        "price_breakdown", "period", "hub", "step", "component", "element", "amount_usd_mmbtu"
    )
    hubs, price = solution.market.hubs.names, solution["price"]
    period, hub = stored.periods_of(frame), pd.Index(hubs).get_indexer(frame["hub"])
    cell, step = period * len(hubs) + hub, frame["step"].to_numpy()
    known = (period >= 0).all() and (hub >= 0).all()
    counts = np.bincount(cell, minlength=price.size) if known else np.zeros(1, int)
    numbering = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    if not (counts.all() and np.array_equal(step[np.lexsort((step, cell))], numbering)):
        raise MismatchError("price_breakdown.parquet does not give each hub's steps, from 0, in each period.")

    errors = _step_errors(windows, frame, period) / np.where(step == 0, _ROUNDING_ALLOWANCE, 1)
    worst = np.zeros(price.size)
    np.maximum.at(worst, cell, errors)
    # A route may start at a dearer hub, so a step's error is measured against the period's highest price.
    scale = scale_of(price.max(axis=1, keepdims=True))
    solution.require(Condition.BREAKDOWN_STEP, hubs, worst.reshape(price.shape) / scale)
    total = np.bincount(cell, frame["amount_usd_mmbtu"].to_numpy(float), price.size).reshape(price.shape)
    solution.require(Condition.BREAKDOWN_TOTAL, hubs, (total - price) / scale)
