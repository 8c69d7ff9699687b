"""The limits within which agents choose: projects, capacities, ramps, contracts and the levels of stores.

Each is read from the market's columns, in which a blank is unlimited.
"""

import math
from dataclasses import dataclass

import numpy as np

from pipeline.equilibrium.certificate.solution import (
    DAYS_PER_YEAR,
    Arrays,
    CheckedSolution,
    MarketData,
    once,
    unlimited_if_blank,
)
from pipeline.schemas.units import MMBTU_PER_MCM

_TABLES = {"link": "links", "point": "points", "source": "sources", "storage": "storage"}


class ProjectTerms:
    """Reads one project. Costs are per unit of size, as a price times a daily flow, and not discounted."""

    def __init__(self, data: MarketData, place: int) -> None:
        table, rate = data.market.projects, data.market.discount_rate
        self.table = _TABLES[table.text["kind"][place]]
        self.row = getattr(data.market, self.table).names.index(table.text["element"][place])
        self.most = float(unlimited_if_blank(table.default["max_size"])[place])
        self.lead = math.ceil(table.default["lead_years"][place] * data.periods_per_year - 1e-9)
        self.life = max(round(table.default["life_years"][place] * data.periods_per_year), 1)
        self.capital = table["unit_capital_usd"][:, place]  # by the period of the order
        self.upkeep = table["unit_upkeep_usd"][:, place] / (DAYS_PER_YEAR * MMBTU_PER_MCM)

        dates = np.array([table.text["start"][place], table.text["end"][place]], dtype="datetime64[D]")
        first_order, last_order = data.period_of(dates).tolist()
        self.openings = range(max(first_order, 0) + self.lead, min(last_order + self.lead + 1, data.periods))

        life_years = self.life / data.periods_per_year
        worth_of_yearly_dollar = (1 - (1 + rate) ** -life_years) / rate if rate else life_years
        capital_at_opening = self.capital * (1 + rate) ** (self.lead / data.periods_per_year)
        self._annuity = capital_at_opening / worth_of_yearly_dollar / (DAYS_PER_YEAR * MMBTU_PER_MCM)

    def service(self, opening: int) -> slice:
        """Return the periods in which a unit that opens in this period is in service."""
        return slice(opening, opening + self.life)

    def unit_cost(self, opening: int) -> np.ndarray:
        """Return what a unit that opens in this period costs in each period of its service."""
        return np.asarray(self._annuity[max(opening - self.lead, 0)] + self.upkeep[self.service(opening)])


@once
def read_projects(data: MarketData) -> list[ProjectTerms]:
    """Return the market's projects, in the order of their table."""
    return [ProjectTerms(data, place) for place in range(len(data.market.projects))]


@once
def service_and_cost(solution: CheckedSolution) -> tuple[np.ndarray, np.ndarray]:
    """Return each project's size in service, and its cost, in every period of the horizon."""
    projects = read_projects(solution.data)
    size = np.zeros((solution.data.periods, len(projects)))
    cost = np.zeros(size.shape)
    if projects and solution.added is not None:
        for opening, place in np.argwhere(solution.added["projects"]).tolist():
            project, opened = projects[place], solution.added["projects"][opening, place]
            size[project.service(opening), place] += opened
            cost[project.service(opening), place] += opened * project.unit_cost(opening)
    return size, cost


def by_element(solution: CheckedSolution, table: str, amounts: np.ndarray) -> np.ndarray:
    """Add up periods by projects into periods by the rows of a market table."""
    totals = np.zeros((len(amounts), len(getattr(solution.market, table))))
    for place, project in enumerate(read_projects(solution.data)):
        if project.table == table:
            totals[:, project.row] += amounts[:, place]
    return totals


def _added_to(solution: CheckedSolution, table: str, periods: slice) -> np.ndarray | float:
    """Return the capacity that expansion and projects add to each row of a market table in these periods."""
    if solution.added is None:
        return 0.0
    if not len(solution.market.projects):
        return solution.added[table]
    in_service, _ = service_and_cost(solution)
    return np.asarray(solution.added[table] + by_element(solution, table, in_service[periods]))


def capacity_of(solution: CheckedSolution, table: str, periods: slice | None = None) -> np.ndarray:
    """Return the capacity of the `links`, `points` or `sources`, by default in the solution's rows."""
    periods = solution.periods if periods is None else periods
    existing = getattr(solution.market, table)["capacity_mcmd"][periods]
    return unlimited_if_blank(existing) + _added_to(solution, table, periods)


@dataclass(frozen=True, eq=False)
class StoreLimits:
    """Each store's volume and its fastest flows, as periods by stores."""

    volume: np.ndarray
    injection: np.ndarray
    withdrawal: np.ndarray


def store_limits(solution: CheckedSolution, periods: slice) -> StoreLimits:
    """Return the stores' limits in these periods, with any volume that investment added."""
    storage = solution.market.storage
    added_volume = _added_to(solution, "storage", periods)
    added_rate = storage["expand_rate"][periods] * added_volume
    return StoreLimits(
        volume=storage["volume_mcm"][periods] + added_volume,
        injection=storage["inject_mcmd"][periods] + added_rate,
        withdrawal=storage["withdraw_mcmd"][periods] + added_rate,
    )


@once
def ramp_limits(data: MarketData) -> tuple[np.ndarray, np.ndarray]:
    """Return the largest fall and the largest rise in output into each period.

    A ramp is a share of the default row's capacity, or if that is zero, of the highest capacity. It yields to
    a forced change: output may fall by as much as capacity falls, and rise by as much as the minimum rises.
    Before the first period stands the default row, widened to hold the initial output.
    """
    sources = data.market.sources
    default = sources.default
    opens_later = default["capacity_mcmd"] == 0
    size = np.where(opens_later, sources["capacity_mcmd"].max(axis=0), default["capacity_mcmd"])
    step = unlimited_if_blank(sources["ramp"] * size)
    capacity_before = np.fmax(default["capacity_mcmd"], default["initial_mcmd"])
    minimum_before = np.fmin(default["min_mcmd"], default["initial_mcmd"])
    forced_fall = -np.diff(sources["capacity_mcmd"], axis=0, prepend=capacity_before[None])
    forced_rise = np.diff(sources["min_mcmd"], axis=0, prepend=minimum_before[None])
    return np.fmax(step, forced_fall), np.fmax(step, forced_rise)


def previous_output(solution: CheckedSolution) -> np.ndarray:
    """Return each source's output in the period before each row, or NaN where it starts free."""
    return solution.previous("produced", solution.market.sources.default["initial_mcmd"])


class ContractTerms:
    """Reads the contracts table. Arrays are by contract unless a comment says otherwise."""

    def __init__(self, data: MarketData) -> None:
        contracts, sources = data.market.contracts, data.market.sources.names
        self._days = data.days
        self.covers = np.zeros((len(contracts), len(sources)))  # contracts by sources
        for contract, cell in enumerate(contracts.text["source"]):
            self.covers[contract, [sources.index(name) for name in cell.split("|")]] = 1
        self.first = data.period_of(np.array(contracts.text["start"], dtype="datetime64[D]"))
        self.last = data.period_of(np.array(contracts.text["end"], dtype="datetime64[D]"))
        period = np.arange(data.periods)[:, None]
        self.in_force = (period >= self.first) & (period <= self.last)  # periods by contracts
        self.minimum, self.maximum = self._volumes_inside(data)
        self.last = np.minimum(self.last, data.periods - 1)  # the horizon's part is settled when it ends
        self.penalty = unlimited_if_blank(contracts["penalty_usd_mmbtu"][0])
        # The penalty falls due in the contract's last period, and contracts' values are compared discounted.
        self.discounted_penalty = self.penalty * data.discount[np.maximum(self.last, 0), 0]
        self.firm = np.isinf(self.penalty)

    def _volumes_inside(self, data: MarketData) -> tuple[np.ndarray, np.ndarray]:
        """Return the horizon's part of each minimum and cap: its share, by days, of what is left to take."""
        contracts = data.market.contracts
        taken = contracts["taken_before_mcm"][0]
        opens, closes = (
            (data.start + data.length * period).astype("datetime64[D]")
            for period in (self.first, self.last + 1)
        )
        # Without a stated take, the days before the horizon have had their share.
        opens = np.where(np.isnan(taken), opens, np.maximum(opens, data.dates[0]))
        share = (self.in_force * data.days).sum(axis=0) / np.maximum((closes - opens).astype(float), 1)
        left = np.array([contracts["min_mcm"][0], contracts["max_mcm"][0]]) - np.nan_to_num(taken)
        minimum, maximum = np.maximum(left, 0) * share
        return minimum, unlimited_if_blank(maximum)

    def volumes(self, output: np.ndarray, periods: slice) -> np.ndarray:
        """Return the million m³ that this output counts under each contract in each of these periods."""
        return np.asarray((output @ self.covers.T) * self.in_force[periods] * self._days[periods])


@once
def contract_terms(data: MarketData) -> ContractTerms:
    """Return the terms of the market's contracts."""
    return ContractTerms(data)


@once
def taken_before(solution: CheckedSolution) -> np.ndarray:
    """Return what the periods published before the window took under each contract."""
    volumes = contract_terms(solution.data).volumes(solution.published("produced"), slice(solution.first))
    return np.asarray(volumes.sum(axis=0))


def taken_within(solution: CheckedSolution) -> np.ndarray:
    """Return what the window takes under each contract, in all the periods that it solves."""
    volumes = contract_terms(solution.data).volumes(solution["produced"], solution.periods)
    return np.asarray(volumes.sum(axis=0))


def mean_contract_values(data: MarketData, arrays: Arrays, periods: slice) -> np.ndarray:
    """Return each contract's discounted value, over those of these periods in which it is in force."""
    in_force = contract_terms(data).in_force[periods]
    values = arrays["contract_value"] * data.volume_weight[periods]
    return np.asarray((values * in_force).sum(axis=0) / np.maximum(in_force.sum(axis=0), 1))


@once
def cyclic_stores(data: MarketData) -> np.ndarray:
    """Return whether each store must end where it starts."""
    return np.array([cell == "yes" for cell in data.market.storage.text["cyclic"]], dtype=bool)


def initial_and_final(solution: CheckedSolution) -> tuple[np.ndarray, np.ndarray]:
    """Return each store's level before the first period, and the least at which it ends the last.

    For a cyclic store both are one level. A whole solve chooses it, and guided windows take the guide's.
    Myopic windows take `initial_mcm`, within the least level and the volume of the last period.
    """
    storage, cyclic = solution.market.storage, cyclic_stores(solution.data)
    initial, final = storage.default["initial_mcm"], storage.default["final_mcm"]
    if not cyclic.any():
        return initial, final
    if solution.length == solution.data.periods:
        return np.where(cyclic, solution["level"][-1], initial), np.where(cyclic, 0, final)
    if solution.guide is not None:
        level = solution.guide["level"][-1]
    else:
        level = np.minimum(np.maximum(initial, storage["min_mcm"][-1]), storage["volume_mcm"][-1])
    return np.where(cyclic, level, initial), np.where(cyclic, level, final)
