"""Reading a back end's vectors as an Outcome, without the noise and pointless flows that solvers leave."""

from functools import cached_property
from itertools import islice

import numpy as np

from pipeline.equilibrium.compiler import Compiled
from pipeline.equilibrium.limits import Added
from pipeline.equilibrium.outcome import Outcome
from pipeline.equilibrium.program import Program, Solution
from pipeline.equilibrium.window import Window

NOISE = 1e-8  # a hundredth of the certificate's tolerance, which judges the cleaned values
_MOST_CYCLES = 2_000


def _clean(values: np.ndarray, scale: np.ndarray | float = 1.0) -> np.ndarray:
    return np.where(np.abs(values) > NOISE * scale, values, 0.0)


def _positive(values: np.ndarray, scale: np.ndarray | float = 1.0) -> np.ndarray:
    return np.where(values > NOISE * scale, values, 0.0)


def _snapped(program: Program, x: np.ndarray) -> np.ndarray:
    return np.where(
        x - program.lower < NOISE, program.lower, np.where(program.upper - x < NOISE, program.upper, x)
    )


class Decoder:
    def __init__(self, compiled: Compiled) -> None:
        self.compiled, self.market, self.assembly = compiled, compiled.market, compiled.assembly

    def added(self, program: Program, solution: Solution) -> Added:
        shared = _snapped(program, solution.x)[: program.columns.shared]
        added = {table: np.zeros(len(self.market.table(table))) for table in self.assembly.growing}
        for table, rows in self.assembly.growing.items():
            added[table][rows] = shared[self.compiled.column[f"added_{table}"]]
        return added

    def outcome(self, program: Program, window: Window, solution: Solution) -> Outcome:
        market, assembly, span = self.market, self.assembly, window.span
        column, row = self.compiled.column, self.compiled.row
        entries, exits = market.entries, market.exits
        x = program.columns.spread(_snapped(program, solution.x))[1]
        shared, duals = program.rows.spread(solution.duals)
        duals = _clean(duals / market.weight[span, None])
        price = np.maximum(duals[:, row["hub"]], 0)
        point_rent = np.zeros((window.periods, len(market.points)))
        point_rent[:, assembly.tight] = np.maximum(duals[:, row["point"]], 0)

        consumed = assembly.bids.fixed[span] + assembly.bids.consumer.sum(x[:, column["demand"]])
        consumed[:, assembly.short] -= x[:, column["unserved"]]
        consumed = _clean(consumed)
        offtake = consumed[:, exits.agent]
        offtake[:, assembly.chosen] = x[:, column["offtake"]]
        fees = exits.tariff[span] + exits.at_point(point_rent)
        delivered = exits.best(np.minimum, price[:, exits.hub] + fees) + market.surcharge[span]
        wanted = assembly.bids.at_shortage[span]

        flow = self._without_cycles(x[:, column["flow"]], span)
        arriving = 1 - market.links["loss"][span]
        worth = price[:, market.destinations.group] * arriving
        spread = worth - price[:, market.origins.group] - market.links["tariff_usd_mmbtu"][span]

        injected, withdrawn = x[:, column["injected"]], x[:, column["withdrawn"]]
        if len(market.storage):
            free = (market.storage["loss"][span] == 0) & (market.storage["cost_usd_mmbtu"][span] == 0)
            both = np.minimum(injected, withdrawn) * free
            injected, withdrawn = injected - both, withdrawn - both

        injection = x[:, assembly.injection]
        if not price.all():
            carried = market.destinations.sum(flow * arriving) - market.origins.sum(flow)
            others = carried + market.stores.sum(withdrawn - injected) - exits.by_hub.sum(offtake)
            injection = self._without_surplus(injection, others, price, span)
        sold = entries.by_agent.sum(injection)
        produced = x[:, column["produced"]]
        produced = np.where(
            assembly.tied, produced, np.clip(sold, market.sources["min_mcmd"][span], produced)
        )

        ramp_rent, markup = np.zeros(produced.shape), np.zeros(produced.shape)
        ramp_rent[:, assembly.ramped] = 0 - duals[:, row["ramp"]]
        if assembly.sellers:
            slopes = program.columns.spread(program.quad)[1][:, column["sales"]] / market.weight[span, None]
            seller = assembly.sellers.of_source
            markup = np.where(seller.group >= 0, (slopes * seller.sum(sold))[:, seller.group], 0)
        contract_value = (
            0
            - _clean(shared[row["contract"]]) * market.contract_spans[span] / market.stock_weight[span, None]
        )
        netback = price[:, entries.hub] - entries.tariff[span] - entries.at_point(point_rent)
        earned = np.maximum(entries.best(np.maximum, netback) - markup, 0)
        margin = earned - market.cost[span] - market.sources["cost_slope"][span] * produced
        margin -= ramp_value(market.weight[span], ramp_rent) + contract_value @ market.contract_sources

        return Outcome(
            price=price,
            link_flow=flow,
            link_rent=_rent(spread, np.maximum(worth, 1), flow, self.compiled.limits.link[span]),
            point_flow=entries.by_point.sum(injection) + exits.by_point.sum(offtake),
            point_rent=point_rent,
            produced=produced,
            unsold=_positive(produced - sold, np.maximum(produced, 1)),
            capacity_rent=_rent(margin, np.maximum(earned, 1), produced, self.compiled.limits.source[span]),
            ramp_rent=ramp_rent,
            markup=markup,
            injection=injection,
            offtake=offtake,
            consumed=consumed,
            unserved=_positive(wanted - np.maximum(consumed, 0), np.maximum(wanted, 1)),
            perceived=np.where(consumed < 0, delivered, np.minimum(delivered, market.shortage[span])),
            injected=injected,
            withdrawn=withdrawn,
            level=x[:, column["level"]],
            store_value=duals[:, row["store"]],
            contract_value=contract_value,
        )

    def _without_surplus(
        self, injection: np.ndarray, others: np.ndarray, price: np.ndarray, span: slice
    ) -> np.ndarray:
        """Gas that a hub does not need is left unsold at the sources that inject it for free."""
        entries = self.market.entries
        surplus = np.maximum(entries.by_hub.sum(injection) + others, 0) * (price == 0)
        free = injection * (entries.tariff[span] == 0)
        share = np.minimum(surplus / np.maximum(entries.by_hub.sum(free), NOISE), 1)
        return _positive(injection - free * share[:, entries.hub])

    @cached_property
    def _free_links(self) -> np.ndarray:
        return np.asarray((self.market.links["tariff_usd_mmbtu"] == 0) & (self.market.links["loss"] == 0))

    @cached_property
    def _cycles(self) -> list[list[int]]:
        """Rings of links that are at times free of tariff and loss, shortest first."""
        links = np.flatnonzero(self._free_links.any(axis=0))
        origin, destination = self.market.origins.group[links], self.market.destinations.group[links]
        if not np.isin(origin, destination).any():
            return []
        import networkx as nx

        graph = nx.DiGraph()
        for link, start, end in zip(links.tolist(), origin.tolist(), destination.tolist(), strict=True):
            nx.add_path(
                graph, [-1 - start, link, -1 - end]
            )  # a node for each link keeps parallel links apart
        rings = [*nx.simple_cycles(graph, length_bound=4), *islice(nx.simple_cycles(graph), _MOST_CYCLES)]
        return sorted(([node for node in ring if node >= 0] for ring in rings), key=len)

    def _without_cycles(self, flow: np.ndarray, span: slice) -> np.ndarray:
        """Gas going round a ring for free changes nothing, so it is taken out."""
        for ring in self._cycles:
            flow[:, ring] -= (flow[:, ring] * self._free_links[span][:, ring]).min(axis=1, keepdims=True)
        return flow


def _rent(margin: np.ndarray, scale: np.ndarray, used: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """The margin where it is more than noise and the capacity is used up."""
    return _positive(margin, scale) * (used >= limit * (1 - 1e-6) - 1e-6)


def ramp_value(weight: np.ndarray, ramp_rent: np.ndarray) -> np.ndarray:
    """What the ramps into and out of each period add to the marginal cost of output in it."""
    value = ramp_rent.copy()
    value[:-1] -= ramp_rent[1:] * (weight[1:] / weight[:-1])[:, None]
    return value
