"""The certificate: is this outcome an equilibrium of this market?

It states each agent's optimum (4.5, 4.8) and market clearing (4.6) in economic terms, from the market's
tables and the outcome alone. It uses nothing from the compiler or the solvers.

A residual is relative to the flows or prices that it compares, and absolute where those are below 1.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.equilibrium.limits import EXPANSION, Added, expandable, find_limits
from pipeline.equilibrium.outcome import Outcome
from pipeline.equilibrium.window import Window
from pipeline.market.calendar import DAYS_PER_YEAR
from pipeline.market.demand import sensitivity, wanted
from pipeline.market.model import Market
from pipeline.market.power import find_sellers

TOLERANCE = 1e-6
MARKUP = "a markup follows from conduct"
_MOST_FAILURES = 20  # listed for each condition

# What must hold, the elements that it holds for, and signed residuals: periods by elements, or by element.
Condition = tuple[str, Sequence[str], np.ndarray]


@dataclass(frozen=True)
class Certificate:
    conditions: dict[str, float]  # the worst residual of each
    failures: list[str]

    @property
    def residual(self) -> float:
        return max(self.conditions.values(), default=0.0)

    @property
    def worst(self) -> str:
        return max(self.conditions, key=self.conditions.__getitem__)

    @property
    def passed(self) -> bool:
        return not self.failures


def judge(market: Market, conditions: Iterator[Condition], first: int = 0) -> Certificate:
    worst: dict[str, float] = {}
    failures: list[str] = []
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        for name, elements, residuals in conditions:
            if not residuals.size:
                continue
            size = float(np.abs(residuals).max())
            if not size <= TOLERANCE:  # NaN fails too
                sizes = np.nan_to_num(np.abs(residuals), nan=np.inf, posinf=np.inf)
                size = float(sizes.max())
                for *period, element in np.argwhere(sizes > TOLERANCE)[:_MOST_FAILURES]:
                    when = f" in {market.calendar.label(first + period[0])}" if period else ""
                    failures.append(
                        f"'{elements[element]}'{when}: {name} (off by {sizes[*period, element]:.2g})"
                    )
            worst[name] = max(size, worst.get(name, 0.0))
    return Certificate(worst, failures)


def _size(values: np.ndarray) -> np.ndarray:
    return np.maximum(np.abs(values), 1)


def differ(found: np.ndarray, due: np.ndarray) -> np.ndarray:
    return np.asarray((found - due) / _size(due))


def _either(slack: np.ndarray, value: np.ndarray) -> np.ndarray:
    """Zero when neither is negative and one is zero."""
    return np.minimum(slack, value)


def _best_reply(
    amount: np.ndarray,
    least: np.ndarray | float,
    most: np.ndarray,
    gain: np.ndarray,
    size: np.ndarray | None = None,
) -> np.ndarray:
    """Zero when the amount is in bounds: at its most if more would gain, at its least if it would lose."""
    size = _size(amount) if size is None else size
    return np.minimum(np.maximum(gain, (least - amount) / size), (most - amount) / size)


class Certifier:
    """`added` is the capacity that investment added. `check(invest=True)` asks if it was the best choice."""

    def __init__(self, market: Market, added: Added | None = None) -> None:
        self.market, self.added = market, added
        self.limits = find_limits(market, added)
        self.sellers = find_sellers(market)
        self._entries = [market.sources.names[agent] for agent in market.entries.agent.tolist()]
        self._exits = [market.consumers[agent] for agent in market.exits.agent.tolist()]

    def check(self, window: Window, outcome: Outcome, invest: bool = False) -> Certificate:
        def conditions() -> Iterator[Condition]:
            yield from self._network(window.span, outcome)
            yield from self._sources(window, outcome)
            yield from self._consumers(window.span, outcome)
            if len(self.market.storage):
                yield from self._storage(window, outcome)
            if len(self.market.contracts):
                yield from self._contracts(window, outcome)
            if self.added is not None:
                yield from self._investment(window, outcome, self.added, invest)

        return judge(self.market, conditions(), window.first)

    def _network(self, span: slice, o: Outcome) -> Iterator[Condition]:
        market, links, entries, exits = self.market, self.market.links, self.market.entries, self.market.exits
        arriving = 1 - links["loss"][span]
        gas_in = entries.by_hub.sum(o.injection) + market.destinations.sum(o.link_flow * arriving)
        gas_out = exits.by_hub.sum(o.offtake) + market.origins.sum(o.link_flow)
        if len(market.storage):
            gas_in, gas_out = gas_in + market.stores.sum(o.withdrawn), gas_out + market.stores.sum(o.injected)
        yield (
            "a hub clears, or its price is zero",
            market.hubs.names,
            _either(differ(gas_in, gas_out), o.price),
        )

        worth = o.price[:, market.destinations.group] * arriving
        paid = o.price[:, market.origins.group] + links["tariff_usd_mmbtu"][span] + o.link_rent
        yield (
            "a link carries gas only when the spread pays",
            links.names,
            _either(o.link_flow, differ(paid, worth)),
        )
        spare = differ(self.limits.link[span], o.link_flow)
        yield "a link earns a rent only when full", links.names, _either(spare, o.link_rent)

        through = entries.by_point.sum(o.injection) + exits.by_point.sum(o.offtake)
        yield "a point's flow is its users' flow", market.points.names, differ(o.point_flow, through)
        spare = differ(self.limits.point[span], through)
        yield "a point earns a rent only when full", market.points.names, _either(spare, o.point_rent)

    def _sources(self, window: Window, o: Outcome) -> Iterator[Condition]:
        market, sources, entries, span = self.market, self.market.sources, self.market.entries, window.span
        sold, size = entries.by_agent.sum(o.injection), _size(o.produced)
        yield "output is injected or unsold", sources.names, (sold + o.unsold - o.produced) / size

        markup = np.zeros(o.markup.shape)
        if sellers := self.sellers:
            slopes = sensitivity(market, o.perceived[:, len(market.inelastic) :], span)
            due = sellers.conduct[span] * sellers.of_source.sum(sold)
            due = np.where(due == 0, 0, due / sellers.of_elastic.sum(slopes)[:, sellers.area])
            markup = np.where(sellers.of_source.group >= 0, due[:, sellers.of_source.group], 0)
        yield MARKUP, sources.names, differ(o.markup, markup)

        netback = o.price[:, entries.hub] - entries.tariff[span] - entries.at_point(o.point_rent)
        netback -= o.markup[:, entries.agent]
        earned = np.maximum(entries.best(np.maximum, netback), 0)
        forgone = -differ(netback, earned[:, entries.agent])
        yield "a source sells at its best access", self._entries, _either(o.injection, forgone)
        yield "gas is unsold only when worthless", sources.names, _either(o.unsold / size, earned)

        change = o.produced - np.concatenate([window.before.output[None], o.produced[:-1]])
        ramp = _best_reply(change, -self.limits.fall[span], self.limits.rise[span], o.ramp_rent, size)
        ramp[0] = np.where(np.isnan(window.before.output), o.ramp_rent[0], ramp[0])
        yield "a ramp holds, and earns a rent only when it binds", sources.names, ramp

        weight = market.weight[span, None]
        cost = market.cost[span] + sources["cost_slope"][span] * o.produced + o.ramp_rent
        cost[:-1] -= o.ramp_rent[1:] * weight[1:] / weight[:-1]
        least, most = sources["min_mcmd"][span], self.limits.source[span]
        spare = (most - o.produced) / size
        if len(market.contracts):
            cost += o.contract_value @ market.contract_sources
            least, most = least.copy(), most.copy()
            least[-1], most[-1] = np.clip(window.output_bounds, least[-1], most[-1])
        gain = -differ(cost, earned)
        yield (
            "a source produces where price meets cost",
            sources.names,
            _best_reply(o.produced, least, most, gain, size),
        )
        rent = o.capacity_rent / _size(earned)
        yield "a source's rent is its margin when full", sources.names, _either(spare, rent)
        yield (
            "a source's rent is its margin when full",
            sources.names,
            _either(rent, rent - np.where(spare > TOLERANCE, 0, gain)),
        )

    def _consumers(self, span: slice, o: Outcome) -> Iterator[Condition]:
        market, exits, names, fixed = (
            self.market,
            self.market.exits,
            self.market.consumers,
            len(self.market.inelastic),
        )
        yield "consumption is what is taken", names, differ(exits.by_agent.sum(o.offtake), o.consumed)
        prices = o.price[:, exits.hub] + exits.tariff[span] + exits.at_point(o.point_rent)
        best = exits.best(np.minimum, prices)
        if len(exits.at) > len(names):
            dearer = _either(o.offtake, differ(prices, best[:, exits.agent]))
            yield (
                "a consumer buys at its cheapest access",
                self._exits,
                dearer * (exits.count > 1)[exits.agent],
            )
        delivered, shortage = best + market.surcharge[span], market.shortage[span]
        capped = np.minimum(delivered, shortage)
        due = np.where(o.consumed < 0, delivered, capped)
        yield "the perceived price is the delivered price", names, differ(o.perceived, due)

        demand = np.concatenate(
            [market.inelastic["demand_mcmd"][span], wanted(market, capped[:, fixed:], span)], axis=1
        )
        demand = np.maximum(demand, 0)
        size, bought = _size(demand), demand - o.unserved
        if (
            market.elastic["floor_mcmd"][span] < 0
        ).any():  # stock is sold at the price offered, whatever the cap
            bought[:, fixed:] += np.minimum(wanted(market, delivered[:, fixed:], span), 0)
        yield "consumption is demand at the perceived price", names, (o.consumed - bought) / size
        saving = np.maximum((delivered - shortage) / _size(delivered), -1)
        unserved = _best_reply(o.unserved, 0, np.where(np.isfinite(shortage), demand, 0), saving, size)
        yield "demand goes unserved only at its shortage price", names, unserved

    def _store_margins(self, window: Window, o: Outcome) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The gain from one more unit injected, withdrawn, and held to the next period."""
        storage, span = self.market.storage, window.span
        price, weight = o.price[:, self.market.stores.group], self.market.stock_weight[span, None]
        later = np.concatenate([o.store_value[1:] * weight[1:] / weight[:-1], window.end_value[None]])
        stored = (1 - storage["loss"][span]) * o.store_value
        return stored - price - storage["cost_usd_mmbtu"][span], price - o.store_value, later - o.store_value

    def _storage(self, window: Window, o: Outcome) -> Iterator[Condition]:
        storage, span, limits = self.market.storage, window.span, self.limits
        before = np.concatenate([window.before.level[None], o.level[:-1]])
        moved = self.market.calendar.days[span, None] * (
            (1 - storage["loss"][span]) * o.injected - o.withdrawn
        )
        size = np.maximum(_size(o.level), np.abs(before))
        yield "a store's level follows its flows", storage.names, (before + moved - o.level) / size
        inject, withdraw, hold = self._store_margins(window, o) / _size(o.store_value)
        yield (
            "a store injects when it pays",
            storage.names,
            _best_reply(o.injected, 0, limits.inject[span], inject),
        )
        yield (
            "a store withdraws when it pays",
            storage.names,
            _best_reply(o.withdrawn, 0, limits.withdraw[span], withdraw),
        )
        least, most = np.zeros(o.level.shape), limits.volume[span].copy()
        least[-1] = window.level_bounds[0]
        if span.stop < self.market.calendar.periods:
            most[-1] = window.level_bounds[1]
        yield "a store holds gas when it pays", storage.names, _best_reply(o.level, least, most, hold, size)

    def _contracts(self, window: Window, o: Outcome) -> Iterator[Condition]:
        market, names, span = self.market, self.market.contracts.names, window.span
        in_force = market.contract_spans[span]
        values = o.contract_value * market.stock_weight[span, None]
        value = (values * in_force).sum(axis=0) / np.maximum(in_force.sum(axis=0), 1)
        yield "a contract has one value", names, differ(values, value * in_force)
        taken = market.calendar.days[span] @ ((o.produced @ market.contract_sources.T) * in_force)
        least, most = window.take_bounds
        penalty = market.contracts.limit("penalty_usd_mmbtu")[0]
        short = np.maximum(least - taken, 0) * np.isfinite(penalty)
        yield (
            "a contract holds, and has a value only when it binds",
            names,
            _best_reply(taken + short, least, most, value),
        )
        yield "a shortfall costs its penalty", names, _either(short / _size(least), differ(penalty, -value))

    def _investment(self, window: Window, o: Outcome, added: Added, invest: bool) -> Iterator[Condition]:
        """Over the horizon, rents fall short of the cost of expansion only where nothing is added."""
        market = self.market
        rents = {"links": o.link_rent, "points": o.point_rent, "sources": o.capacity_rent}
        if invest:
            inject, withdraw, hold = np.maximum(self._store_margins(window, o), 0)
            daily = hold / market.calendar.days[:, None] + market.storage["expand_rate"] * (inject + withdraw)
            rents["storage"] = daily * DAYS_PER_YEAR
        for name, (cost_column, most_column) in EXPANSION.items():
            table, allowed, gain = market.table(name), expandable(market, name), np.zeros(len(added[name]))
            if invest:
                cost = np.average(np.nan_to_num(table[cost_column]), axis=0, weights=market.weight)
                gain = differ(np.average(rents[name], axis=0, weights=market.weight), cost)
            most = np.where(allowed, np.fmin(table.default[most_column], np.inf), 0)
            yield "rents pay for expansion", table.names, _best_reply(added[name], 0, most, gain)
