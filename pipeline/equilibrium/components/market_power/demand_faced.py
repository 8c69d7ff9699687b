"""The demand that an owner faces: what would take the gas if it sold a little more.

Extra gas moves between nodes along connections, and is taken up by consumers. Each of the following is a
gate, which is open only while it is strictly between its limits:

    a connection   a link, an exit with a capacity, or one access of a consumer that has several
    a segment      of a demand curve. It adds its slope to its node's
    a shortage     of one consumer, whose demand is flat at its shortage price

A gate's openness is 1 or 0, and lies between only for a gate that stands exactly at a limit.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pipeline.equilibrium.components.network import access_labels
from pipeline.equilibrium.program.builder import chosen_labels
from pipeline.equilibrium.window import Added, Outcome
from pipeline.market.table import Groups

if TYPE_CHECKING:
    from pipeline.equilibrium.model import MarketModel

_FAR = 10.0  # stands for the distance to a limit that does not exist
_AT_LIMIT = 1e-6
_LOWEST_PRICE = 1e-3  # keeps the slope of a curve with a pole finite
_SLOPES = (1e-12, 1e12)


@dataclass(frozen=True, eq=False)
class Conjecture:
    """What owners expect of demand in each period of a window: where it responds, and how much."""

    openness: np.ndarray  # periods by gates: the connections, the segments, then the shortages
    at_upper: np.ndarray  # periods by gates: whether the limit that closes it is the upper one
    log_slopes: np.ndarray  # periods by segments

    def where(self, periods: np.ndarray, other: "Conjecture") -> "Conjecture":
        """Return this conjecture in the chosen periods, and the other one in the rest."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Conjecture(*(np.where(periods[:, None], own, others) for own, others in pairs))


class DemandFaced:
    """Lays out a market's nodes and gates, and reads from a solution how far each gate is from its limits."""

    def __init__(self, model: "MarketModel") -> None:
        self._model = model
        self._market = market = model.market
        self._consumers = model.consumers
        self._segments = segments = model.consumers.segments
        exits, hubs = market.exits, len(market.hubs)
        self._exits = np.intersect1d(model.network.limited_points, exits.point)
        choosers = np.flatnonzero(exits.count > 1)
        self._choices = model.consumers.chosen_accesses

        exit_names = chosen_labels(market.points.names, self._exits)
        chooser_names = [f"{name}|taken" for name in chosen_labels(market.consumers, choosers)]
        self.node_names = [*market.hubs.names, *exit_names, *chooser_names]
        exit_nodes = hubs + np.arange(len(self._exits))
        behind_exit = np.isin(exits.point, self._exits)
        node_of_access = np.where(behind_exit, hubs + np.searchsorted(self._exits, exits.point), exits.hub)
        node_of_consumer = node_of_access[exits.first]
        node_of_consumer[choosers] = hubs + len(self._exits) + np.arange(len(choosers))
        self._consumer_node = Groups(node_of_consumer, len(self.node_names))
        self._consumer_hub = Groups(exits.hub[exits.first], hubs)

        self.connection_names = [
            *(f"{name}|link" for name in market.links.names),
            *exit_names,
            *access_labels(market.consumers, exits, self._choices),
        ]
        self.hub_of_point = market.hubs.find(market.points.text["hub"])
        self._exit_hubs = self.hub_of_point[self._exits]
        self.tail = np.concatenate([market.origins.group, self._exit_hubs, node_of_access[self._choices]])
        self.head = np.concatenate(
            [market.destinations.group, exit_nodes, node_of_consumer[exits.agent[self._choices]]]
        )
        self.arriving = np.ones((market.calendar.periods, len(self.tail)))
        self.arriving[:, : len(market.links)] -= market.links["loss"]

        # Each segment slopes between these delivered prices.
        self._sloping = segments.lower < segments.upper
        self._start = np.where(self._sloping, segments.curves.price(segments.upper), 0)
        self._end = np.where(self._sloping, segments.curves.price(segments.lower), 0)
        # Demand is flatter below the price at which a smooth curve ends, so no owner stops exactly there.
        piecewise = np.array(market.elastic.text["form"], str) == "piecewise"
        on_segments = piecewise[segments.consumer.group - len(market.inelastic)]
        self.may_hold_kink = np.concatenate(
            [np.ones(len(self.tail), bool), on_segments, np.ones(len(market.consumers), bool)]
        )
        # The slope of a half-open connection or shortage. Any would do, but a typical one converges soonest.
        on_curves = np.clip(
            segments.curves.quantity(np.array(model.typical_price)), segments.lower, segments.upper
        )
        typical_demand = (np.abs(segments.fixed).sum() + np.abs(on_curves).sum()) / market.calendar.periods
        self._typical_slope = max(typical_demand, 1) / (3 * max(model.typical_price, 1))

    def slopes(self, conjecture: Conjecture) -> tuple[np.ndarray, np.ndarray]:
        """Return how much more each node takes, and each connection carries, for each unit of price."""
        first_shortage = len(self.tail) + len(self._segments.labels)
        connections, segments, shortages = np.hsplit(conjecture.openness, [len(self.tail), first_shortage])
        on_curves = self._segments.consumer.sum(segments * np.exp(conjecture.log_slopes))
        return self._consumer_node.sum(on_curves + self._flat_slope(shortages)), self._flat_slope(connections)

    def _flat_slope(self, openness: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return self._typical_slope * openness / (1 - openness)

    def log_slopes(self, outcome: Outcome, span: slice) -> np.ndarray:
        """Return the logarithm of each segment's slope, at its nearest point to its consumer's price."""
        delivered = self._consumers.delivered_prices(outcome, span)[:, self._segments.consumer.group]
        price = np.maximum(np.clip(delivered, self._start[span], self._end[span]), _LOWEST_PRICE)
        return np.log(np.clip(self._segments.curves[span].slope(price), *_SLOPES))

    def conjecture_at(self, outcome: Outcome, span: slice, added: Added | None) -> Conjecture:
        """Return the conjecture that these prices and flows imply. A gate exactly at a limit is closed.

        The exception is a segment of a curve, so that an owner does not overlook the keenest idle buyer.
        """
        from_lower, from_upper = self.clearances(outcome, span, added)
        least = np.full(from_lower.shape[1], _AT_LIMIT)
        least[len(self.tail) :][: len(self._segments.labels)] = -_AT_LIMIT
        is_open = np.minimum(from_lower, from_upper) > least
        return Conjecture(is_open.astype(float), from_upper < from_lower, self.log_slopes(outcome, span))

    def clearances(self, outcome: Outcome, span: slice, added: Added | None) -> np.ndarray:
        """Return how far each gate is inside its lower limit, and its upper one, as periods by gates.

        Inside, this is a share of a flow. At the limit, it is minus the share of a price that holds it there.
        """
        network = (self._model.with_capacity(added) if self._model.chooses_capacity else self._model).network
        parts = [
            self._links(outcome, span, network.link_capacity[span]),
            self._exits_and_choices(outcome, span, network.point_capacity[span, self._exits]),
            self._curves(outcome, span),
            self._shortages(outcome, span),
        ]
        return np.clip(np.concatenate(parts, axis=2), -_FAR, _FAR)

    def _links(self, outcome: Outcome, span: slice, capacity: np.ndarray) -> np.ndarray:
        margin, on_arrival = self._model.network.link_margins(outcome, span)
        return _clearances(outcome.link_flow, capacity, margin / np.maximum(on_arrival, 1))

    def _exits_and_choices(self, outcome: Outcome, span: slice, capacity: np.ndarray) -> np.ndarray:
        exits, prices = self._market.exits, self._consumers.exit_prices(outcome, span)
        flow = outcome.point_flow[:, self._exits]
        rent = outcome.point_rent[:, self._exits]
        price = outcome.price[:, self._exit_hubs] + rent
        room = (capacity - flow) / np.maximum(np.abs(flow), 1) - rent / np.maximum(price, 1)
        premium = (prices - exits.best(np.minimum, prices)[:, exits.agent]) / np.maximum(prices, 1)
        offtake = outcome.offtake[:, self._choices]
        chosen = _clearances(offtake, np.full(offtake.shape, np.inf), -premium[:, self._choices])
        return np.concatenate([np.array([np.full(room.shape, _FAR), room]), chosen], axis=2)

    def _curves(self, outcome: Outcome, span: slice) -> np.ndarray:
        price = self._consumers.delivered_prices(outcome, span)[:, self._segments.consumer.group]
        inside = np.array([self._end[span] - price, price - self._start[span]]) / np.maximum(price, 1)
        return np.where(self._sloping[span], inside, -_FAR)

    def _shortages(self, outcome: Outcome, span: slice) -> np.ndarray:
        """Count as one the consumers of a hub who stand at their shortage prices together."""
        exits, price = self._market.exits, self._consumers.delivered_prices(outcome, span)
        saving = np.maximum((price - self._market.shortage[span]) / np.maximum(price, 1), -_FAR)
        pays_no_rent = exits.at_point(outcome.point_rent)[:, exits.first] == 0
        shares = (np.abs(saving) < _AT_LIMIT / 100) & pays_no_rent & (exits.count == 1)
        hub = self._consumer_hub
        unserved, demand = (
            np.where(shares, hub.sum(amount * shares)[:, hub.group], amount)
            for amount in (outcome.unserved, self._segments.at_shortage[span])
        )
        return np.where(self._segments.at_shortage[span] > 0, _clearances(unserved, demand, saving), -_FAR)


def _clearances(amount: np.ndarray, most: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """Return the clearances of an amount between zero and `most`, given the gain from one more unit."""
    scale = np.where(np.isfinite(most), np.maximum(most, 1), np.maximum(amount, 1))
    return np.where(most > 0, [amount / scale + gain, (most - amount) / scale - gain], -_FAR)
