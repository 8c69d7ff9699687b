"""The condition on the markups of owners with market power, and the price zones that it rests on.

A zone is the hubs, exits and consumers whose prices move together when an owner sells a little more.
"""

from dataclasses import dataclass

import numpy as np

from pipeline.equilibrium.certificate.conditions import TOLERANCE, Condition, relative_error, scale_of
from pipeline.equilibrium.certificate.consumers import delivered_prices, demand_curves, shortage_prices
from pipeline.equilibrium.certificate.limits import capacity_of
from pipeline.equilibrium.certificate.network import exit_prices, link_margin
from pipeline.equilibrium.certificate.solution import CheckedSolution
from pipeline.equilibrium.certificate.sources import marginal_revenues, source_owners

# A flow or a price this close to a kink, as a share of its scale, counts as being on it.
AT_KINK = 3 * TOLERANCE


@dataclass(frozen=True, eq=False)
class PriceZones:
    """A partition of each row's nodes, which are the hubs, then the points, then the consumers."""

    zone: np.ndarray  # rows by nodes: a number that no other row's zones have
    movement: np.ndarray  # rows by nodes: how far its price moves for each unit that the zone's does
    slope: np.ndarray  # by zone: how fast its demand falls with the zone's price; infinite if it is flat

    def total(self, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Add up gas at these nodes by zone, weighted by how far each node's price moves."""
        weighted = values * self.movement[:, nodes]
        return np.bincount(self.zone[:, nodes].ravel(), weighted.ravel(), len(self.slope))


@dataclass(frozen=True, eq=False)
class _Ties:
    """The links, exits and accesses along which a change of price may pass from one node to another."""

    tail: np.ndarray
    head: np.ndarray
    ratio: np.ndarray  # rows by ties: how far the head's price moves for each unit that the tail's does
    surely_open: np.ndarray
    perhaps_open: np.ndarray


def _narrow_and_wide_zones(solution: CheckedSolution) -> tuple[PriceZones, PriceZones]:
    """Return the zones when every kink is read as unresponsive, and when every kink is read as responsive.

    Away from kinks the two are the same.
    """
    ties = _ties(solution)
    least_slope, most_slope = _consumer_slopes(solution)
    narrow = _zones(solution, ties, ties.surely_open, least_slope)
    wide = _zones(solution, ties, ties.perhaps_open, most_slope)
    return narrow, wide


def _ties(solution: CheckedSolution) -> _Ties:
    """Return the ties between nodes, and where each surely and perhaps passes a change of price on.

    A link does if it carries gas and has room, an exit if it has room, and an access if its consumer uses it.
    """
    data, market, exits = solution.data, solution.market, solution.data.exits
    hubs, points = len(market.hubs), len(market.points)
    price_scale = scale_of(solution["price"].max(axis=1, keepdims=True))

    flow, capacity = solution["link_flow"], capacity_of(solution, "links")
    link_pays = (np.abs(link_margin(solution)) <= AT_KINK) & (solution["link_rent"] <= AT_KINK * price_scale)
    link_perhaps = link_pays & (capacity > 0)
    link_surely = link_perhaps & (flow > AT_KINK) & (relative_error(capacity, flow) > AT_KINK)

    point_perhaps = solution["point_rent"] <= AT_KINK * price_scale
    has_room = relative_error(capacity_of(solution, "points"), solution["point_flow"]) > AT_KINK

    prices = exit_prices(solution)
    cheapest = relative_error(prices, exits.lowest(prices)[:, exits.agent.index]) <= AT_KINK
    only_access = ~exits.chooses[exits.agent.index]
    used = only_access | (solution["offtake"] > AT_KINK)
    place = np.where(exits.point.index >= 0, hubs + exits.point.index, exits.hub.index)

    tail = np.concatenate([data.origin.index, data.point_hub.index, place])
    head = np.concatenate(
        [data.destination.index, hubs + np.arange(points), hubs + points + exits.agent.index]
    )
    ratio = np.ones((len(flow), len(tail)))
    ratio[:, : flow.shape[1]] = 1 / (1 - market.links["loss"][solution.periods])
    surely = np.hstack([link_surely, point_perhaps & has_room, cheapest & used])
    return _Ties(tail, head, ratio, surely, np.hstack([link_perhaps, point_perhaps, cheapest]))


def _consumer_slopes(solution: CheckedSolution) -> tuple[np.ndarray, np.ndarray]:
    """Return the lesser and the greater of each consumer's slopes on the two sides of its price.

    A consumer that is priced out, or at its floor, has none. One at its shortage price has a flat curve.
    """
    elastic, curves = solution.data.elastic, demand_curves(solution)
    delivered = delivered_prices(solution)
    shortage = shortage_prices(solution.data)[solution.periods]
    near = AT_KINK * scale_of(delivered)
    sides = np.zeros((2, *delivered.shape))
    for side, price in zip(sides, (delivered - near, delivered + near), strict=True):
        quantity = curves.quantity(price[:, elastic])
        responds = (quantity > curves.floor) & ((price < shortage)[:, elastic] | (quantity < 0))
        side[:, elastic] = np.where(responds, curves.slope(price[:, elastic]), 0)

    consumed, unserved = solution["consumed"], solution["unserved"]
    flat = (np.abs(delivered - shortage) <= near) & (consumed + unserved > 0)
    inside_flat = flat & (np.minimum(consumed, unserved) > AT_KINK * scale_of(consumed + unserved))
    return np.where(inside_flat, np.inf, sides.min(axis=0)), np.where(flat, np.inf, sides.max(axis=0))


def _zones(solution: CheckedSolution, ties: _Ties, is_open: np.ndarray, slopes: np.ndarray) -> PriceZones:
    """Join the nodes along the open ties, with all the rows as one graph."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    rows, consumers = slopes.shape
    nodes = len(solution.market.hubs) + len(solution.market.points) + consumers
    row, tie = np.nonzero(is_open)
    tail, head, ratio = row * nodes + ties.tail[tie], row * nodes + ties.head[tie], ties.ratio[row, tie]
    graph = coo_array((ratio, (tail, head)), shape=(rows * nodes, rows * nodes))
    count, zone = connected_components(graph, directed=False)

    # Losses make prices move further downstream. Spread that outwards from one node of each zone.
    movement = np.full(rows * nodes, np.nan)
    movement[np.unique(zone, return_index=True)[1]] = 1
    while np.isnan(movement).any():
        downstream = np.isnan(movement[head]) & ~np.isnan(movement[tail])
        movement[head[downstream]] = (movement[tail] * ratio)[downstream]
        upstream = np.isnan(movement[tail]) & ~np.isnan(movement[head])
        movement[tail[upstream]] = (movement[head] / ratio)[upstream]
    # Two open routes that lose different shares hold the price still: gas just shifts between them.
    pinned = zone[tail[np.abs(movement[tail] * ratio / movement[head] - 1) > 1e-9]]

    zone, movement = zone.reshape(rows, nodes), movement.reshape(rows, nodes)
    own = slice(nodes - consumers, None)
    slope = np.bincount(zone[:, own].ravel(), (slopes * movement[:, own] ** 2).ravel(), count).astype(float)
    slope[pinned] = np.inf
    return PriceZones(zone, movement, slope)


def check_markups(solution: CheckedSolution) -> None:
    """Check that each markup follows from its owner's conduct and the demand that the owner faces.

        markup = conduct x the owner's sales in the price zone / the slope of the zone's demand

    At a kink, the markup may lie anywhere between those of the two sides. It is published as at most the
    hub's price, and a price taker's is zero. A source that the result marks as unsettled is exempt.
    """
    entries, names = solution.data.entries, solution.market.sources.names
    if not solution.market.owners["conduct"].any():
        solution.require(Condition.MARKUP, names, solution["markup"])
        return

    owner = source_owners(solution.data).index[entries.agent.index]
    conduct = solution.market.owners["conduct"][solution.periods]
    markups = solution["access_markup"]
    narrow, wide = _narrow_and_wide_zones(solution)
    errors = np.abs(markups)
    for one in np.flatnonzero(conduct.any(axis=0)):
        own = np.flatnonzero(owner == one)
        error = _markup_errors(solution, own, conduct[:, [one]], narrow, wide)
        exempt = (solution["unsettled"][:, entries.agent.index[own]] > 0) & (markups[:, own] >= 0)
        errors[:, own] = np.where(conduct[:, [one]] > 0, np.where(exempt, 0, error), errors[:, own])
    solution.require(Condition.MARKUP, names, entries.highest(errors))
    _check_source_markups(solution)


def _markup_errors(
    solution: CheckedSolution, own: np.ndarray, conduct: np.ndarray, narrow: PriceZones, wide: PriceZones
) -> np.ndarray:
    """Return how far the markup at each of one owner's accesses is outside what the zones allow."""
    hub = solution.data.entries.hub.index[own]
    markup, price = solution["access_markup"][:, own], solution["price"][:, hub]
    in_narrow, in_wide = narrow.zone[:, hub], wide.zone[:, hub]
    movement = narrow.movement[:, hub]
    sales = narrow.total(hub, conduct * solution["injection"][:, own])[in_narrow] / movement

    # The markup is least when the narrow zone's sales meet all of the wide zone's demand.
    most_slope = wide.slope[in_wide] / wide.movement[:, hub] ** 2
    least = np.minimum(np.where(sales > 0, sales / most_slope, 0), price)
    # Against steep demand, a markup that is far off stands for very little gas.
    too_low = np.fmin((least - markup) / scale_of(price), (sales - markup * most_slope) / scale_of(sales))

    # It is at most the highest that the owner would ask in any narrow zone of the wide one, on its own.
    least_slope = narrow.slope[in_narrow] / movement**2
    alone = np.where(least_slope > 0, sales / least_slope, np.inf)
    highest = np.zeros(len(wide.slope))
    np.maximum.at(highest, in_wide, np.where(sales > 0, alone, 0) / wide.movement[:, hub])
    most = np.maximum(highest[in_wide] * wide.movement[:, hub], alone)
    too_high = (markup - most) / scale_of(price)
    return np.maximum(np.maximum(too_low, too_high), np.maximum(-markup, 0))


def _check_source_markups(solution: CheckedSolution) -> None:
    """Check that a source's own markup is the one at an access where it earns most."""
    entries, revenue = solution.data.entries, marginal_revenues(solution)
    is_best = relative_error(revenue, entries.highest(revenue)[:, entries.agent.index]) >= -TOLERANCE
    error = np.abs(relative_error(solution["markup"][:, entries.agent.index], solution["access_markup"]))
    residual = entries.lowest(np.where(is_best, error, np.inf))
    solution.require(Condition.SOURCE_MARKUP, solution.market.sources.names, residual)
