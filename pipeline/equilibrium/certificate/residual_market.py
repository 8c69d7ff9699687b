"""One period's market as an owner meets it: a demand curve at each node, and the connections between them."""

from dataclasses import dataclass

import numpy as np

from pipeline.equilibrium.certificate.consumers import (
    ElasticCurves,
    delivered_prices,
    demand_curves,
    shortage_prices,
    surcharges,
)
from pipeline.equilibrium.certificate.limits import capacity_of
from pipeline.equilibrium.certificate.solution import CheckedSolution, MarketData, Membership, once
from pipeline.equilibrium.certificate.sources import source_owners

_HEADROOM = 30  # where nothing else bounds them, prices and flows are searched up to this many times today's
_GRID_RATIO = 1.7  # between the prices at which a curved demand is first sampled
_NEARBY = np.array([0.01, 0.06, 0.2])  # and at these shares above and below each price of interest


class _PricedNodes:
    """Numbers the places that have a price of their own: the hubs, then some exits, then some consumers.

    A consumer with a choice of access is a node, and so is each exit that it may use. Any other consumer or
    exit is folded into the demand of the node that feeds it.
    """

    def __init__(self, data: MarketData) -> None:
        exits, market = data.exits, data.market
        hubs = len(market.hubs)
        self.choosers = np.flatnonzero(exits.chooses)
        self.choices = np.flatnonzero(exits.chooses[exits.agent.index])
        self.exits = np.setdiff1d(exits.point.index[self.choices], [-1])
        self.count = hubs + len(self.exits) + len(self.choosers)

        node_of_point = np.append(data.point_hub.index, -1)
        node_of_point[self.exits] = hubs + np.arange(len(self.exits))
        self.of_access = np.where(exits.point.index >= 0, node_of_point[exits.point.index], exits.hub.index)
        self.of_consumer = self.of_access[exits.first]
        self.of_consumer[self.choosers] = hubs + len(self.exits) + np.arange(len(self.choosers))
        point = exits.point.index[exits.first]
        folded = np.where(exits.chooses | np.isin(point, self.exits), -1, point)
        self.folded_exit = Membership(folded, len(market.points))


@once
def _priced_nodes(data: MarketData) -> _PricedNodes:
    return _PricedNodes(data)


@dataclass(frozen=True, eq=False)
class NodeConnections:
    """Directed ways for gas between nodes: links, exits and accesses."""

    tail: np.ndarray
    head: np.ndarray
    tariff: np.ndarray
    arriving: np.ndarray  # the share that is not lost
    capacity: np.ndarray
    flow: np.ndarray  # in the solution


@dataclass(frozen=True, eq=False)
class Polyline:
    """A node's demand as straight segments from the highest price to zero. Some are vertical or flat."""

    prices: np.ndarray
    quantities: np.ndarray

    def utility(self, quantity: float) -> float:
        """Return the area under the curve up to a quantity."""
        widths, drops = np.diff(self.quantities), np.diff(self.prices)
        used = np.clip(quantity - self.quantities[:-1], 0, widths)
        return float(used @ (self.prices[:-1] + drops * used / np.where(widths > 0, 2 * widths, 1)))


@once
def _corner_prices(solution: CheckedSolution) -> np.ndarray:
    """Return rows by corners by consumers: the delivered prices at which a demand may have a kink, or NaN."""
    data, curves = solution.data, demand_curves(solution)
    on_curves = np.stack(
        [curves.price_at(curves.floor), curves.price_at(0 * curves.floor), *curves.corners()], 1
    )
    corners = np.full((len(on_curves), on_curves.shape[1], len(data.consumers)), np.nan)
    corners[:, :, data.elastic] = on_curves
    shortage = shortage_prices(data)[solution.periods][:, None]
    corners = np.concatenate([shortage, corners], axis=1)
    return np.where(np.isfinite(corners), corners, np.nan)


class ResidualMarket:
    """The consumers and the network in one row of a solution. They alone respond to prices."""

    def __init__(self, solution: CheckedSolution, row: int) -> None:
        data, market = solution.data, solution.market
        self._data = data
        self._nodes = nodes = _priced_nodes(data)
        period = solution.first + row
        self._curves = ElasticCurves(data, slice(period, period + 1))
        self._fixed_demand = market.inelastic["demand_mcmd"][period]
        self._shortage = shortage_prices(data)[period]
        self._point_capacity = capacity_of(solution, "points")[row]
        point_tariff = market.points["tariff_usd_mmbtu"][period]
        self._fee = surcharges(data)[period] + nodes.folded_exit.pick(point_tariff[None])[0]
        self._corners = _corner_prices(solution)[row] - self._fee
        self._curved = np.zeros(len(data.consumers), bool)
        self._curved[data.elastic] = ~np.isin(market.elastic.text["form"], ("linear", "piecewise"))
        self.connections = self._connections(solution, row)

        # The solution's own price and consumption at each node.
        hub_prices = solution["price"][row]
        exit_prices = hub_prices[data.point_hub.index] + point_tariff + solution["point_rent"][row]
        chooser_prices = (delivered_prices(solution)[row] - self._fee)[nodes.choosers]
        self.prices = np.concatenate([hub_prices, exit_prices[nodes.exits], chooser_prices])
        self.consumed = np.bincount(nodes.of_consumer, solution["consumed"][row], nodes.count)

        self.most_gas = self._most_gas(solution, row)
        self.ceiling = self._ceiling()

    def _connections(self, solution: CheckedSolution, row: int) -> NodeConnections:
        data, market, nodes = solution.data, solution.market, self._nodes
        period = solution.first + row
        exits, choices = nodes.exits, nodes.choices
        free = np.zeros(len(choices))
        link_tariff, point_tariff = (
            table["tariff_usd_mmbtu"][period] for table in (market.links, market.points)
        )
        exit_nodes = len(market.hubs) + np.arange(len(exits))
        chooser_nodes = nodes.of_consumer[data.exits.agent.index[choices]]
        return NodeConnections(
            tail=np.concatenate([data.origin.index, data.point_hub.index[exits], nodes.of_access[choices]]),
            head=np.concatenate([data.destination.index, exit_nodes, chooser_nodes]),
            tariff=np.concatenate([link_tariff, point_tariff[exits], free]),
            arriving=np.concatenate([1 - market.links["loss"][period], np.ones(len(exits)), free + 1]),
            capacity=np.concatenate(
                [capacity_of(solution, "links")[row], self._point_capacity[exits], free + np.inf]
            ),
            flow=np.concatenate(
                [
                    solution["link_flow"][row],
                    solution["point_flow"][row, exits],
                    solution["offtake"][row, choices],
                ]
            ),
        )

    def _most_gas(self, solution: CheckedSolution, row: int) -> float:
        """Return a little more gas than any reply could put on the market. The tighter, the faster."""
        supplied = solution["injection"][row].sum() + solution["withdrawn"][row].sum()
        supplied += np.maximum(-self._curves.floor, 0).sum()
        sold = solution.data.entries.agent.total(solution["injection"][[row]])
        spare = np.maximum(capacity_of(solution, "sources")[[row]] - sold, 0)
        most_spare = source_owners(solution.data).total(spare).max()
        wanted_if_free = np.abs(self._consumer_demand(np.zeros(1), side=-1)).sum()
        more = min(most_spare, 2 * wanted_if_free, _HEADROOM * max(supplied, 1))
        return float(1.01 * max(supplied + more, self.connections.flow.max(initial=0)) + 1)

    def _ceiling(self) -> float:
        """Return a price above which no one buys, or a far one if some demand never ends."""
        highest = max(self.prices.max(), 1.0)
        far = _HEADROOM * highest
        last_corner = np.max(self._corners, initial=highest, where=self._corners < 100 * far)
        if (self._consumer_demand(np.array([1.001 * last_corner]), side=1) > 0).any():
            return max(far, last_corner)
        return float(last_corner)

    def _consumer_demand(self, prices: np.ndarray, side: int) -> np.ndarray:
        """Return prices by consumers: what each takes just above (1) or just below (-1) its node's price."""
        delivered = prices[:, None] + self._fee
        demand = np.empty(delivered.shape)
        demand[:, : len(self._fixed_demand)] = self._fixed_demand
        demand[:, self._data.elastic] = self._curves.wanted(delivered[:, self._data.elastic])
        priced_out = delivered * (1 + side * 1e-9) > self._shortage
        return np.where(priced_out, np.minimum(demand, 0), demand)

    def _through_exits(self, node: int, prices: np.ndarray, side: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the demand of a node's direct consumers, and that behind each of its folded exits."""
        demand = np.where(self._nodes.of_consumer == node, self._consumer_demand(prices, side), 0)
        folded = self._nodes.folded_exit
        return demand[:, folded.index < 0].sum(axis=1), folded.total(demand)

    def demand(self, node: int, prices: np.ndarray, side: int) -> np.ndarray:
        """Return a node's demand just above (1) or just below (-1) each price."""
        direct, behind_exits = self._through_exits(node, prices, side)
        total = direct + np.minimum(behind_exits, self._point_capacity).sum(axis=1)
        return np.minimum(total, self.most_gas)

    def polyline(self, node: int, of_interest: list[float]) -> Polyline:
        """Return a node's demand. It has every kink, and follows curves closely near prices of interest.

        Those are the solution's own, and then those of the replies tried so far.
        """
        own = self._nodes.of_consumer == node
        samples = [np.array([0, self.ceiling, *of_interest]), self._corners[:, own].ravel()]
        if (self._curved & own).any():
            lowest = max(self.prices[node], 0.1) / _GRID_RATIO**3
            steps = np.log(self.ceiling / lowest) / np.log(_GRID_RATIO)
            samples.append(lowest * _GRID_RATIO ** np.arange(steps))
            samples.append(
                np.outer(
                    [of_interest[0], of_interest[-1]], np.concatenate([1 - _NEARBY, 1 + _NEARBY])
                ).ravel()
            )
        prices = np.concatenate(samples)
        prices = np.unique(prices[(prices >= 0) & (prices <= self.ceiling)])
        prices = np.union1d(prices, self._exit_kinks(node, prices))[::-1]

        quantities = np.column_stack([self.demand(node, prices, 1), self.demand(node, prices, -1)]).ravel()
        prices = np.repeat(prices, 2)
        if node < len(self._data.market.hubs):  # at a price of zero, a hub takes any amount
            quantities[-1] = self.most_gas
        quantities = np.maximum.accumulate(quantities)
        return _without_repeats(prices, quantities, of_interest)

    def _exit_kinks(self, node: int, prices: np.ndarray) -> np.ndarray:
        """Return the prices, between these rising ones, at which a folded exit fills."""
        excess_before = self._through_exits(node, prices[:-1], 1)[1] - self._point_capacity
        excess_after = self._through_exits(node, prices[1:], -1)[1] - self._point_capacity
        stretch, point = np.nonzero((excess_before > 0) & (excess_after < 0))
        share = excess_before[stretch, point] / (excess_before - excess_after)[stretch, point]
        return np.asarray(prices[stretch] + share * np.diff(prices)[stretch])


def _without_repeats(prices: np.ndarray, quantities: np.ndarray, of_interest: list[float]) -> Polyline:
    """Drop each point that repeats the one before it, or lies on a straight line between its neighbours."""
    moves = (np.diff(prices) < -1e-9) | (np.diff(quantities) > 1e-9)
    prices, quantities = prices[np.append(True, moves)], quantities[np.append(True, moves)]
    bends = np.abs(np.diff(np.arctan2(np.diff(quantities), -np.diff(prices)))) > 1e-9
    keep = np.concatenate([[True], bends, [True]]) | np.isin(prices, of_interest)
    return Polyline(prices[keep], quantities[keep])
