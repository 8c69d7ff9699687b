"""The network: hubs where gas has one price, links between them, and entry and exit points.

These are the paper's shared constraints (4.6). In each period,

    hub:    Σ gas delivered + Σ (1 - loss) flow in - Σ flow out - Σ gas taken >= 0
    point:  Σ gas through the point <= capacity
    link:   min_mcmd <= flow <= capacity, at a cost of tariff x flow

A hub's dual is its price, and a point's dual is its congestion rent. A link's rent is what the price
difference leaves after its tariff, its loss and any fees to shared capacities. Where that is negative and its
least flow makes it carry gas, the link bears the cost. Other components join the network by `connect`.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from itertools import islice
from typing import ClassVar

import numpy as np

from pipeline.equilibrium.components import (
    NEGLIGIBLE,
    Account,
    Capacity,
    Charge,
    Component,
    Rank,
    Route,
    Step,
    TableRows,
    Tabulators,
    null_if_unlimited,
)
from pipeline.equilibrium.program.builder import ModelBuilder, chosen_labels
from pipeline.equilibrium.window import Outcome, SolutionReader, Window, capacity_rent, positive_part
from pipeline.market.references import MEMBER_TABLES, shared_coefficients
from pipeline.market.table import Access

_TRACE = 1e-4  # million m³/day

_MOST_LOOPS = 2_000


class Network(Component):
    """The hubs, links and points, whose duals are the prices and the congestion rents."""

    relaxable: ClassVar[Mapping[str, float]] = {"hub": 1.0, "point": 1.0, "least_flow": 0.1}

    @cached_property
    def link_capacity(self) -> np.ndarray:
        """Periods by links, with any capacity added."""
        return self.market.links.limit("capacity_mcmd") + self.model.added_to("links")

    @cached_property
    def point_capacity(self) -> np.ndarray:
        """Periods by points, with any capacity added."""
        return self.market.points.limit("capacity_mcmd") + self.model.added_to("points")

    @cached_property
    def limited_points(self) -> np.ndarray:
        """The points that have a capacity in some period. Only these need a constraint."""
        return np.flatnonzero(np.isfinite(self.point_capacity).any(axis=0))

    @cached_property
    def _is_free(self) -> np.ndarray:
        """Periods by links: whether the link has neither tariff nor loss."""
        return (self.market.links["tariff_usd_mmbtu"] == 0) & (self.market.links["loss"] == 0)

    @cached_property
    def _free_loops(self) -> list[list[int]]:
        """The loops of links that are free at times, except any that makes room in a shared capacity."""
        links = np.flatnonzero(self._is_free.any(axis=0))
        origins, destinations = self.market.origins.group[links], self.market.destinations.group[links]
        loops = _find_loops(tuple(links.tolist()), tuple(origins.tolist()), tuple(destinations.tolist()))
        shared = self.model.shared_capacities.coefficients["links"]
        return [loop for loop in loops if (shared[:, loop].sum(axis=1) >= 0).all()]

    def add_to(self, builder: ModelBuilder) -> None:
        """Add the hubs' balances, the points' capacities and the links' flows."""
        market, links = self.market, self.market.links
        self.hub_rows = builder.add_constraints("hub", market.hubs.names)
        # The last place stands for "no point", which an access writes as -1.
        self.point_rows = np.full(len(market.points) + 1, -1)
        self.point_rows[self.limited_points] = builder.add_constraints(
            "point",
            chosen_labels(market.points.names, self.limited_points),
            lower=-self.point_capacity[:, self.limited_points],
        )
        tariff = market.weight[:, None] * links["tariff_usd_mmbtu"]
        flow = builder.add_variables("flow", links.names, cost=tariff, upper=self.link_capacity)
        builder.add_coefficients(self.hub_rows[market.origins.group], flow, -1.0)
        builder.add_coefficients(self.hub_rows[market.destinations.group], flow, 1 - links["loss"])
        self.model.shared_capacities.count(builder, "links", np.arange(len(links)), flow)

        # A least flow is a row, and not a bound, so that an infeasible market can name it.
        forced = np.flatnonzero(links["min_mcmd"].any(axis=0))
        least = links["min_mcmd"][:, forced]
        rows = builder.add_constraints(
            "least_flow", chosen_labels(links.names, forced), lower=np.where(least > 0, least, -np.inf)
        )
        builder.add_coefficients(rows, flow[forced])

    def connect(
        self,
        builder: ModelBuilder,
        columns: np.ndarray,
        side: Access,
        accesses: np.ndarray,
        *,
        into_hub: float,
        through_point: float,
    ) -> None:
        """Join each variable to the hub, and any point, of the access at the same place.

        Each unit of it brings `into_hub` to the hub, and uses `through_point` of the point's capacity.
        """
        builder.add_coefficients(self.hub_rows[side.hub[accesses]], columns, into_hub)
        rows = self.point_rows[side.point[accesses]]
        limited = rows >= 0
        builder.add_coefficients(rows[limited], columns[limited], -through_point)
        self.model.shared_capacities.count(builder, "points", side.point[accesses], columns, through_point)

    def add_fixed_offtake(self, builder: ModelBuilder, offtake: np.ndarray) -> None:
        """Take a constant amount, given as periods by consumers' accesses, from the hubs and exits."""
        exits = self.market.exits
        hubs, points = builder.constraints["hub"], builder.constraints["point"]
        hubs.lower = hubs.lower + exits.by_hub.sum(offtake)
        through_points = exits.by_point.sum(offtake)
        points.lower = points.lower + through_points[:, self.limited_points]
        self.model.shared_capacities.count_fixed(builder, through_points)

    def capacities(self) -> list[Capacity]:
        """Return the capacities of links and points."""
        return [Capacity("links", "flow"), Capacity("points", "point", rows=self.point_rows)]

    def read(self, solution: SolutionReader, outcome: Outcome) -> None:
        """Read the prices, the flows and the rents."""
        span = solution.window.span
        outcome.price[:] = np.maximum(solution.dual("hub"), 0)
        outcome.point_rent[:, self.limited_points] = np.maximum(solution.dual("point"), 0)

        outcome.link_flow[:] = positive_part(self._without_loop_flows(solution.value("flow"), span))
        margin, on_arrival = self.link_margins(outcome, span)
        outcome.link_rent[:] = capacity_rent(margin, on_arrival, outcome.link_flow, self.link_capacity[span])

    def _without_loop_flows(self, flow: np.ndarray, span: slice) -> np.ndarray:
        """Return these periods' link flows without the gas that circles on links without tariff or loss.

        Such gas changes nothing, so solvers leave any amount of it. What least flows need stays.
        """
        flow = flow.copy()
        free, least = self._is_free[span], self.market.links["min_mcmd"][span]
        for loop in self._free_loops:
            spare = np.maximum(flow[:, loop] - least[:, loop], 0)
            flow[:, loop] -= (spare * free[:, loop]).min(axis=1, keepdims=True)
        return flow

    def link_margins(self, outcome: Outcome, span: slice) -> tuple[np.ndarray, np.ndarray]:
        """Return what one more unit sent on each link would gain, and what it is worth on arrival."""
        market, links = self.market, self.market.links
        on_arrival = outcome.price[:, market.destinations.group] * (1 - links["loss"][span])
        margin = on_arrival - outcome.price[:, market.origins.group] - links["tariff_usd_mmbtu"][span]
        return margin - self.model.shared_capacities.fees(outcome, "links"), on_arrival

    def _least_flow_costs(self, outcome: Outcome, span: slice = slice(None)) -> np.ndarray:
        """Return what each link loses on a unit that only its least flow makes it carry."""
        least = self.market.links["min_mcmd"][span]
        if not least.any():
            return np.zeros(least.shape)
        margin, on_arrival = self.link_margins(outcome, span)
        is_forced = (least > 0) & (outcome.link_flow <= least + NEGLIGIBLE * np.maximum(least, 1))
        return positive_part(-margin, on_arrival) * is_forced

    def point_charges(self, outcome: Outcome) -> np.ndarray:
        """Return periods by points: each one's own rent, and its fees to shared capacities."""
        return outcome.point_rent + self.model.shared_capacities.fees(outcome, "points")

    def describe_violation(self, family: str, place: str, amount: float, period: int) -> str:
        """Say how much gas a hub or a least flow lacks, or how much room a point lacks."""
        if family == "least_flow":
            return (
                f"link {place} falls {amount:.6g} million m³/day short of its least flow: "
                "lower its min_mcmd, or add supply behind it"
            )
        if abs(amount) < _TRACE:
            return (
                f"{family} {place} cannot get the last trace of gas that it needs at any "
                "price: a demand curve never reaches zero, or a scarcity cost has no limit"
            )
        size = f"{amount:.6g} million m³/day"
        if family == "hub":
            return f"hub {place} has a shortfall of {size}"
        return f"point {place} is too small, with a shortfall of {size}"

    def tables(self) -> Tabulators:
        """Return the `prices` and `congestion` tables."""
        return {"prices": self._prices, "congestion": self._congestion}

    def _prices(self, outcome: Outcome) -> TableRows:
        numbers = {"price_usd_mmbtu": outcome.price, **self.market.currency.hub_columns(outcome.price)}
        return TableRows({"hub": self.market.hubs.names}, numbers)

    def _congestion(self, outcome: Outcome) -> TableRows:
        links, points = self.market.links, self.market.points
        flow = np.hstack([outcome.link_flow, outcome.point_flow])
        rent = np.hstack([outcome.link_rent, outcome.point_rent])
        capacity = null_if_unlimited(np.hstack([self.link_capacity, self.point_capacity]))
        utilisation = np.divide(flow, capacity, out=np.ones(capacity.shape), where=capacity != 0)
        labels = {"element": links.names + points.names, "kind": ("link",) * len(links) + points.text["kind"]}
        numbers = {
            "flow_mcmd": flow,
            "capacity_mcmd": capacity,
            "utilisation": np.minimum(utilisation, 1),
            "rent_usd_mmbtu": rent,
            "congested": rent > 0,
            "least_flow_cost_usd_mmbtu": np.hstack([self._least_flow_costs(outcome), 0 * outcome.point_rent]),
        }
        return TableRows(labels, numbers)

    def accounts(self, outcome: Outcome) -> list[Account]:
        """Return what links and points collect. Tariffs are taken to cover costs, so rent is the surplus."""
        links, points = self.market.links, self.market.points
        link_rent = outcome.link_rent - self._least_flow_costs(outcome)
        accounts = []
        for group, table, kinds, flow, rent in (
            ("link", links, ["link"] * len(links), outcome.link_flow, link_rent),
            ("point", points, points.text["kind"], outcome.point_flow, outcome.point_rent),
        ):
            names, tariffs, rents = table.names, flow * table["tariff_usd_mmbtu"], flow * rent
            accounts.append(
                Account(group, names, names, kinds, tariffs + rents, tariff=tariffs, surplus=rents)
            )
        return accounts

    def price_routes(self, window: Window, outcome: Outcome, t: int) -> list[Route]:
        """Return both directions of each link whose tariff, loss and rents make up its price difference."""
        market, links, price = self.market, self.market.links, outcome.price[t]
        period = window.first + t
        shared = self.model.shared_capacities
        least_flow_costs = self._least_flow_costs(outcome[t : t + 1], slice(period, period + 1))[0]
        routes = []
        for link, name in enumerate(links.names):
            origin = int(market.origins.group[link])
            destination = int(market.destinations.group[link])
            limits = [
                Step("congestion", name, outcome.link_rent[t, link]),
                *shared.steps(outcome, "links", t, link),
                Step("minimum", name, -least_flow_costs[link]),
            ]
            at_limit = any(step.amount for step in limits)
            downstream = [
                Step("tariff", name, links["tariff_usd_mmbtu"][period, link]),
                Step("loss", name, links["loss"][period, link] * price[destination]),
                *limits,
            ]
            unexplained = price[destination] - price[origin] - sum(step.amount for step in downstream)
            is_shut = at_limit and outcome.link_flow[t, link] == 0
            if abs(unexplained) <= NEGLIGIBLE * max(price[destination], 1) and not is_shut:
                upstream = [step._replace(amount=-step.amount) for step in downstream]
                ahead, back = (Rank.CONGESTED, Rank.AGAINST_CONGESTION) if at_limit else (Rank.LINK,) * 2
                routes.append(Route(origin, destination, ahead, downstream))
                routes.append(Route(destination, origin, back, upstream))
        return routes


def access_labels(agents: Sequence[str], side: Access, accesses: np.ndarray) -> list[str]:
    """Return a label for each of these accesses, such as `Field|Entry`."""
    return [f"{agents[side.agent[access]]}|{side.at[access]}" for access in accesses.tolist()]


def access_rows(
    role: str, agents: Sequence[str], hubs: Sequence[str], side: Access, flow: np.ndarray
) -> TableRows:
    """Return the rows of the `access` table for the sources, or for the consumers."""
    labels = {
        "role": [role] * len(side.at),
        "agent": chosen_labels(agents, side.agent),
        "at": side.at,
        "hub": chosen_labels(hubs, side.hub),
    }
    return TableRows(labels, {"flow_mcmd": flow})


@lru_cache(maxsize=8)  # the draws and states of a market all have its network
def _find_loops(
    links: tuple[int, ...], origins: tuple[int, ...], destinations: tuple[int, ...]
) -> list[list[int]]:
    """Return the links of each loop, with the shortest loops first."""
    if not set(origins) & set(destinations):
        return []
    import networkx as nx

    # Hubs are the negative nodes. Each link is a node too, which keeps parallel links apart.
    graph = nx.DiGraph()
    for link, origin, destination in zip(links, origins, destinations, strict=True):
        nx.add_path(graph, [-1 - origin, link, -1 - destination])
    there_and_back = nx.simple_cycles(graph, length_bound=4)
    cycles = [*there_and_back, *islice(nx.simple_cycles(graph), _MOST_LOOPS)]
    return sorted(([node for node in cycle if node >= 0] for cycle in cycles), key=len)


class SharedCapacities(Component):
    """One limit on a weighted sum of several elements' gas, the paper's general (4.6).

        Σ coefficient x link flow + Σ coefficient x point flow + Σ coefficient x source output <= capacity

    The dual is the capacity's rent. Each member pays its coefficient times that rent on every unit of gas,
    as a fee, and the capacity collects it. Other components put their variables in the sum by `count`.
    """

    relaxable: ClassVar[Mapping[str, float]] = {"shared": 0.1}

    @cached_property
    def coefficients(self) -> dict[str, np.ndarray]:
        """For `links`, `points` and `sources`: shared capacities by the rows of that table."""
        return {table: shared_coefficients(self.market, table) for table in MEMBER_TABLES}

    def add_to(self, builder: ModelBuilder) -> None:
        """Add each capacity's row, which its members then fill."""
        shared = self.market.shared_capacities
        self._rows = builder.add_constraints("shared", shared.names, lower=-shared.limit("capacity_mcmd"))

    def count(
        self, builder: ModelBuilder, table: str, rows: np.ndarray, columns: np.ndarray, sign: float = 1
    ) -> None:
        """Count each variable as gas of the table's row at the same place. A row of -1 is none."""
        if not len(self._rows):
            return
        coefficients = self.coefficients[table][:, rows[rows >= 0]]
        capacity, place = np.nonzero(coefficients)
        builder.add_coefficients(
            self._rows[capacity], columns[rows >= 0][place], -sign * coefficients[capacity, place]
        )

    def count_fixed(self, builder: ModelBuilder, point_flow: np.ndarray) -> None:
        """Count gas that passes the points whatever the price, given as periods by points."""
        if len(self._rows):
            rows = builder.constraints["shared"]
            rows.lower = rows.lower + point_flow @ self.coefficients["points"].T

    def read(self, solution: SolutionReader, outcome: Outcome) -> None:
        """Read the rents."""
        outcome.shared_rent[:] = np.maximum(solution.dual("shared"), 0)

    def fees(self, outcome: Outcome, table: str) -> np.ndarray | float:
        """Return periods by the rows of a table: what each pays to shared capacities on a unit of gas."""
        if not outcome.shared_rent.size:
            return 0.0
        return outcome.shared_rent @ self.coefficients[table]

    def steps(self, outcome: Outcome, table: str, t: int, row: int, sign: int = 1) -> Iterator[Step]:
        """Yield one row's fees in the window's period `t`, as steps of a price. A row of -1 has none."""
        for capacity, name in enumerate(self.market.shared_capacities.names if row >= 0 else ()):
            fee = outcome.shared_rent[t, capacity] * self.coefficients[table][capacity, row]
            yield Step("shared", name, sign * fee)

    def charged_sources(self) -> np.ndarray:
        """Return whether each source's output counts in a shared capacity."""
        return np.asarray(self.coefficients["sources"].any(axis=0))

    def output_charges(self, window: Window, outcome: Outcome) -> list[Charge]:
        """Return each capacity's fee, on the sources that share it."""
        if not outcome.shared_rent.size:
            return []
        coefficients = self.coefficients["sources"]
        return [
            Charge("shared", [name] * len(self.market.sources), np.outer(rent, own))
            for name, rent, own in zip(
                self.market.shared_capacities.names, outcome.shared_rent.T, coefficients, strict=True
            )
        ]

    def used(self, outcome: Outcome) -> np.ndarray:
        """Return periods by capacities: the weighted sum of their members' gas."""
        if not outcome.shared_rent.size:
            return np.zeros(outcome.shared_rent.shape)
        gas = {"links": outcome.link_flow, "points": outcome.point_flow, "sources": outcome.produced}
        return np.asarray(sum(gas[table] @ self.coefficients[table].T for table in MEMBER_TABLES))

    def describe_violation(self, family: str, place: str, amount: float, period: int) -> str:
        """Say how much room a shared capacity lacks."""
        return (
            f"shared capacity {place} is {amount:.6g} million m³/day too small: "
            "raise its capacity_mcmd, or lower its members' minimums or the demand that they must serve"
        )

    def tables(self) -> Tabulators:
        """Return the `shared_capacities` table."""
        return {"shared_capacities": self._table}

    def _table(self, outcome: Outcome) -> TableRows:
        shared = self.market.shared_capacities
        numbers = {
            "used_mcmd": self.used(outcome),
            "capacity_mcmd": null_if_unlimited(shared["capacity_mcmd"]),
            "rent_usd_mmbtu": outcome.shared_rent,
        }
        return TableRows({"shared_capacity": shared.names}, numbers)

    def accounts(self, outcome: Outcome) -> list[Account]:
        """Return the rent that each capacity collects from its members."""
        names = self.market.shared_capacities.names
        collected = outcome.shared_rent * self.used(outcome)
        return [Account("shared", names, names, ["shared"] * len(names), collected, surplus=collected)]
