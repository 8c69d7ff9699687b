"""Investment: capacity that is added to links, points, sources and stores for the whole horizon.

    use[t] <= capacity[t] + growth x added,    0 <= added <= expand_max

Each unit added costs its `expand_usd_mmbtu` in every period, used or not, so at the optimum the mean rent
equals that cost. The limits that can grow are those that other components list in `capacities`.

Capacity is chosen in one solve of the whole horizon. A model that is given the `added` capacity has no
investment variables, and its components count that capacity in their limits. `Projects` add
capacity on a date, in the same solve.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pipeline.equilibrium.components import NEGLIGIBLE, Capacity, Component, TableRows, Tabulators, in_dollars
from pipeline.equilibrium.program.builder import ModelBuilder, chosen_labels
from pipeline.equilibrium.window import Added, Outcome, SolutionReader, SolvedWindow
from pipeline.market.calendar import DAYS_PER_YEAR
from pipeline.market.model import Market
from pipeline.market.references import projects_on
from pipeline.messages import Message, say
from pipeline.schemas.notes import Note
from pipeline.schemas.units import MMBTU_PER_MCM

_YEARLY_USD_PER_RATE = DAYS_PER_YEAR * MMBTU_PER_MCM  # a year of 1 US$/MMBtu on 1 million m³/day


class _Expansion(NamedTuple):
    """How one market table states its investment, and how the results show it."""

    cost_column: str
    limit_column: str
    days_paid_for: float  # the days that one payment of the cost covers
    result_column: str
    kind: str  # in the investment table; blank takes the row's own kind
    group: str  # in the surplus table


_EXPANSIONS = {
    "links": _Expansion("expand_usd_mmbtu", "expand_max_mcmd", 1, "added_mcmd", "link", "link"),
    "points": _Expansion("expand_usd_mmbtu", "expand_max_mcmd", 1, "added_mcmd", "", "point"),
    "sources": _Expansion("expand_usd_mmbtu", "expand_max_mcmd", 1, "added_mcmd", "source", "producer"),
    "storage": _Expansion(
        "expand_usd_mmbtu_year", "expand_max_mcm", DAYS_PER_YEAR, "added_mcm", "storage", "storage"
    ),
}


class GrowingLimit(NamedTuple):
    """A limit that added capacity raises. Both arrays are by row of the market table."""

    table: str
    constraints: np.ndarray  # `-use >= -capacity`, for the rows that can grow
    growth: np.ndarray  # by how much the limit rises for each unit added


def expandable_rows(market: Market, table: str) -> np.ndarray:
    """Return the rows of a table that have a cost of expansion."""
    return np.flatnonzero(~np.isnan(market.table(table)[_EXPANSIONS[table].cost_column][0]))


def can_expand(market: Market) -> bool:
    """Return whether anything in the market can expand."""
    return len(market.projects) > 0 or any(len(expandable_rows(market, table)) for table in _EXPANSIONS)


class Investment(Component):
    """The capacity that is added to each element for the whole horizon."""

    limits: list[GrowingLimit]  # set by `add_to`, where capacity is chosen

    def _daily_cost(self, table: str) -> np.ndarray:
        """Return periods by rows: what one unit of added capacity costs each day, or zero."""
        expansion = _EXPANSIONS[table]
        return np.nan_to_num(self.market.table(table)[expansion.cost_column]) / expansion.days_paid_for

    def _added(self, table: str) -> np.ndarray:
        """Return the capacity added to each row of a table."""
        added = self.model.added
        return np.zeros(len(self.market.table(table))) if added is None else added[table]

    def add_to(self, builder: ModelBuilder) -> None:
        """Add a variable for each element that can expand, and let it raise the element's limits."""
        if not self.model.chooses_capacity:
            return
        capacities = [capacity for part in self.model.expandable for capacity in part.capacities()]
        self.limits = [_growing_limit(builder, self.market, capacity) for capacity in capacities]
        for name, expansion in _EXPANSIONS.items():
            table, rows = self.market.table(name), expandable_rows(self.market, name)
            added = builder.add_variables(
                f"added_{name}",
                chosen_labels(table.names, rows),
                cost=self.market.weight @ self._daily_cost(name)[:, rows],
                upper=np.fmin(table.default[expansion.limit_column][rows], np.inf),
                periodic=False,
            )
            for limit in self.limits:
                if limit.table == name:
                    builder.add_coefficients(limit.constraints[rows], added, limit.growth[rows])

    def read_added(self, solution: SolutionReader) -> Added:
        """Return the capacity that a solution adds to every row of every table, and the projects it opens."""
        added = {}
        for table in _EXPANSIONS:
            added[table] = np.zeros(len(self.market.table(table)))
            added[table][expandable_rows(self.market, table)] = solution.value(f"added_{table}")
        return {**added, "projects": self.model.projects.read_opened(solution)}

    def extra_costs(self, outcome: Outcome) -> Mapping[str, np.ndarray]:
        """Return the cost of the added capacity, which its owner bears."""
        return {
            expansion.group: self._daily_cost(table) * self._added(table)
            for table, expansion in _EXPANSIONS.items()
        }

    def tables(self) -> Tabulators:
        """Return the `investment` table, which has rows in the first period only."""
        return {"investment": self._investment}

    def _investment(self, outcome: Outcome) -> TableRows:
        labels: dict[str, list[str]] = {"element": [], "kind": []}
        numbers: dict[str, list[float]] = {"added_mcmd": [], "added_mcm": [], "cost_usd": []}
        for name, expansion in _EXPANSIONS.items():
            table = self.market.table(name)
            added = self._added(name)
            cost = in_dollars(self.market, self._daily_cost(name) * added).sum(axis=0)
            for row in expandable_rows(self.market, name):
                labels["element"].append(table.names[row])
                labels["kind"].append(expansion.kind or table.text["kind"][row])
                for column in ("added_mcmd", "added_mcm"):
                    numbers[column].append(added[row] if column == expansion.result_column else np.nan)
                numbers["cost_usd"].append(cost[row])
        return TableRows(labels, {column: np.array([cells]) for column, cells in numbers.items()})


def _growing_limit(builder: ModelBuilder, market: Market, capacity: Capacity) -> GrowingLimit:
    """Make sure that a capacity is a constraint for the rows that can expand, or that a project enlarges."""
    rows = np.union1d(expandable_rows(market, capacity.table), projects_on(market, capacity.table)[1])
    constraints = np.full(len(market.table(capacity.table)), -1)
    if len(rows):
        constraints[rows] = _limit_constraints(builder, capacity, rows)
    return GrowingLimit(capacity.table, constraints, np.broadcast_to(capacity.growth, len(constraints)))


def _limit_constraints(builder: ModelBuilder, capacity: Capacity, rows: np.ndarray) -> np.ndarray:
    """Return these rows' constraints `-use >= -capacity`, made from their variables' bounds if need be."""
    if capacity.rows is not None:
        return capacity.rows[rows]
    use = builder.variables[capacity.family]
    upper = np.array(use.upper)
    limit = builder.add_constraints(
        f"{capacity.family}_limit", chosen_labels(use.block.labels, rows), lower=-upper[:, rows]
    )
    builder.add_coefficients(limit, use.ids[rows], -1.0)
    upper[:, rows] = np.inf
    use.upper = upper
    return limit


class Projects(Component):
    """Capacity that is ordered on a date, opens after its lead time, and retires after its life.

        in_service[t] = in_service[t-1] + opened[t] - opened[t - life],    in_service[t] <= max_size
        use[t] <= capacity[t] + growth x in_service[t]

    A unit that opens in period t was ordered `lead` periods before, and its capital was paid then. While it
    is in service it costs its upkeep and an annuity, with r the discount rate and times in years:

        annuity = capital x (1 + r)^lead x r / (1 - (1 + r)^-life)

    The horizon bears only the annuities that fall inside it, so a late project is not put off for lack of
    time to pay back. At the optimum, each unit that opens has discounted rents that cover its discounted
    costs.
    """

    @cached_property
    def _lead(self) -> np.ndarray:
        """Each project's lead time in periods, rounded up."""
        periods = self.market.projects.default["lead_years"] * self.market.calendar.periods_per_year
        return np.asarray(np.ceil(periods - 1e-9), dtype=int)

    @cached_property
    def _life(self) -> np.ndarray:
        """Each project's life, as the nearest whole number of periods."""
        periods = self.market.projects.default["life_years"] * self.market.calendar.periods_per_year
        return np.asarray(np.maximum(np.round(periods), 1), dtype=int)

    @cached_property
    def _ordered_in(self) -> np.ndarray:
        """Periods by projects: when a unit that opens in the period was ordered."""
        return np.arange(self.market.calendar.periods)[:, None] - self._lead

    @cached_property
    def _may_open(self) -> np.ndarray:
        """Periods by projects: whether a unit can have been ordered in time, within the project's dates."""
        calendar, dates = self.market.calendar, self.market.projects.text
        first = calendar.positions(np.array(dates["start"], dtype="datetime64[D]"))
        last = calendar.positions(np.array(dates["end"], dtype="datetime64[D]"))
        return (self._ordered_in >= np.maximum(first, 0)) & (self._ordered_in <= last)

    @cached_property
    def _annuity(self) -> np.ndarray:
        """Periods by projects: the annuity of a unit that opens then, as a price times a daily flow."""
        market, rate = self.market, self.market.discount_rate
        capital = np.take_along_axis(
            market.projects["unit_capital_usd"], np.maximum(self._ordered_in, 0), axis=0
        )
        lead_years = self._lead / market.calendar.periods_per_year
        life_years = self._life / market.calendar.periods_per_year
        recovery = rate / (1 - (1 + rate) ** -life_years) if rate else 1 / life_years
        return capital * (1 + rate) ** lead_years * recovery / _YEARLY_USD_PER_RATE

    @cached_property
    def _upkeep(self) -> np.ndarray:
        """Periods by projects: the upkeep of a unit in service, as a price times a daily flow."""
        return self.market.projects["unit_upkeep_usd"] / _YEARLY_USD_PER_RATE

    def add_to(self, builder: ModelBuilder) -> None:
        """Add what opens and what is in service, and let the latter raise its element's limits."""
        market, projects = self.market, self.market.projects
        if not self.model.chooses_capacity or not len(projects):
            return
        opened = builder.add_variables(
            "project_opened",
            projects.names,
            cost=self._annuity * self._weight_of_life(),
            upper=np.where(self._may_open, np.inf, 0),
        )
        in_service = builder.add_variables(
            "project_in_service",
            projects.names,
            cost=market.weight[:, None] * self._upkeep,
            upper=projects.limit("max_size"),
        )
        balance = builder.add_constraints("project", projects.names, lower=0.0, upper=0.0)
        builder.add_coefficients(balance, in_service, -1.0)
        builder.add_coefficients(balance, in_service, 1.0, lag=1)
        builder.add_coefficients(balance, opened, 1.0)
        for life in np.unique(self._life[self._life < market.calendar.periods]).tolist():
            retiring = self._life == life
            builder.add_coefficients(balance[retiring], opened[retiring], -1.0, lag=life)
        for limit in self.model.investment.limits:
            project, row = projects_on(market, limit.table)
            builder.add_coefficients(limit.constraints[row], in_service[project], limit.growth[row])

    def _weight_of_life(self) -> np.ndarray:
        """Return periods by projects: the total weight of the periods that a unit opened then serves."""
        periods = self.market.calendar.periods
        before = np.append(0, np.cumsum(self.market.weight))
        opens = np.arange(periods)[:, None]
        return before[np.minimum(opens + self._life, periods)] - before[opens]

    def read_opened(self, solution: SolutionReader) -> np.ndarray:
        """Return periods by projects: the capacity that opens."""
        if not len(self.market.projects):
            return np.zeros((self.market.calendar.periods, 0))
        return solution.value("project_opened")

    @property
    def _opened(self) -> np.ndarray:
        if self.model.added is None:
            return np.zeros((self.market.calendar.periods, len(self.market.projects)))
        return self.model.added["projects"]

    def _while_in_service(self, amounts: np.ndarray) -> np.ndarray:
        """Return, in each period, the sum of the amounts of the periods whose units are still in service."""
        totals = np.zeros(amounts.shape)
        for period, project in zip(*np.nonzero(amounts), strict=True):
            totals[period : period + self._life[project], project] += amounts[period, project]
        return totals

    def _by_element(self, table: str, amounts: np.ndarray) -> np.ndarray:
        """Add up periods by projects into periods by the rows of a market table."""
        project, row = projects_on(self.market, table)
        totals = np.zeros((len(amounts), len(self.market.table(table))))
        np.add.at(totals.T, row, amounts.T[project])
        return totals

    def capacity_in_service(self, table: str) -> np.ndarray | float:
        """Return periods by rows: the capacity that the opened projects give each row of a market table."""
        if not len(self.market.projects):
            return 0.0
        return self._by_element(table, self._while_in_service(self._opened))

    @cached_property
    def _costs(self) -> np.ndarray:
        """Periods by projects: annuities and upkeep, as a price times a daily flow."""
        annuities = self._while_in_service(self._annuity * self._opened)
        return annuities + self._upkeep * self._while_in_service(self._opened)

    def extra_costs(self, outcome: Outcome) -> Mapping[str, np.ndarray]:
        """Return the projects' costs, which the owners of their elements bear."""
        return {own.group: self._by_element(table, self._costs) for table, own in _EXPANSIONS.items()}

    @cached_property
    def _ordered(self) -> np.ndarray:
        """Periods by projects: the capacity that is ordered."""
        ordered = np.zeros(self._opened.shape)
        period, project = np.nonzero(self._opened)
        ordered[self._ordered_in[period, project], project] = self._opened[period, project]
        return ordered

    def tables(self) -> Tabulators:
        """Return the `projects` table."""
        return {"projects": self._table}

    def _table(self, outcome: Outcome) -> TableRows:
        projects = self.market.projects
        labels = {
            "project": projects.names,
            "element": projects.text["element"],
            "kind": projects.text["kind"],
        }
        numbers = {
            "ordered_size": self._ordered,
            "opened_size": self._opened,
            "size_in_service": self._while_in_service(self._opened),
            "capital_usd": self._ordered * projects["unit_capital_usd"],
            "cost_usd": in_dollars(self.market, self._costs),
        }
        return TableRows(labels, numbers)

    def notes(self, windows: Sequence[SolvedWindow], outcome: Outcome) -> list[Note]:
        """Say what to build and when, and warn of a project that could never open."""
        notes = []
        for project, name in enumerate(self.market.projects.names):
            if self._may_open[:, project].any():
                notes.append(Note("equilibrium", "info", self._what_to_build(project), topic="what to build"))
            else:
                text = say("project_too_late", project=name)
                notes.append(Note("equilibrium", "warning", text, effect=0.01, topic="project too late"))
        return notes

    def _what_to_build(self, project: int) -> Message:
        projects, label = self.market.projects, self.market.calendar.label
        name, ordered = projects.names[project], self._ordered[:, project]
        orders = np.flatnonzero(ordered > NEGLIGIBLE).tolist()
        if not orders:
            return say("project_not_built", project=name)
        first, *later = orders
        if projects.text["kind"][project] == "storage":
            size = say("project_volume", size=ordered[first])
        else:
            size = say("project_flow", size=ordered[first])
        first_order = say(
            "project_built",
            project=name,
            size=size,
            ordered=label(first),
            opens=label(first + self._lead[project]),
        )
        if not later:
            return first_order
        return say(
            "project_built_in_stages",
            first_order=first_order,
            size=ordered[later].sum(),
            last=label(later[-1]),
        )
