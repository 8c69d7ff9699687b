"""Market power: which sales an owner weighs against which demand.

An owner with conduct θ asks a markup of θ x its sales / the slope of demand, both taken over one
connected area of the network. It takes price differences inside the area as given, as in the
Nash-Cournot model with arbitrage (Metzler, Hobbs and Pang, 2003).
"""

from dataclasses import dataclass

import numpy as np

from pipeline.market.access import Groups
from pipeline.market.model import Market


@dataclass(frozen=True, eq=False)
class Sellers:
    """One seller for each owner with conduct and each area in which it has a source."""

    names: tuple[str, ...]
    area: np.ndarray
    conduct: np.ndarray  # periods by sellers
    of_source: Groups  # each source's seller, or -1
    of_elastic: Groups  # each elastic consumer's area


def _areas(market: Market) -> np.ndarray:
    """A label for each hub. Hubs share one when a link, or an agent with access to both, joins them."""
    pairs = [(market.origins.group, market.destinations.group)]
    pairs += [(side.hub, side.hub[side.first[side.agent]]) for side in (market.entries, market.exits)]
    one, other = (np.concatenate(ends) for ends in zip(*pairs, strict=True))
    area = np.arange(len(market.hubs))
    while (area[one] != area[other]).any():
        lowest = np.minimum(area[one], area[other])
        np.minimum.at(area, one, lowest)
        np.minimum.at(area, other, lowest)
    return area


def find_sellers(market: Market) -> Sellers | None:
    """The market's strategic sellers, or None when all take prices as given."""
    conduct = market.owners["conduct"]
    if not conduct.any():
        return None
    area = _areas(market)
    owner = market.owners.find(market.sources.owners)
    strategic = (owner >= 0) & (conduct.max(axis=0)[owner] > 0)
    pairs = np.column_stack([owner, area[market.entries.hub[market.entries.first]]])
    sellers, which = np.unique(pairs[strategic], axis=0, return_inverse=True)
    of_source = np.full(len(owner), -1)
    of_source[strategic] = which
    elastic_hub = market.exits.hub[market.exits.first[len(market.inelastic) :]]
    return Sellers(
        tuple(f"{market.owners.names[o]} around {market.hubs.names[a]}" for o, a in sellers),
        sellers[:, 1],
        conduct[:, sellers[:, 0]],
        Groups(of_source, len(sellers)),
        Groups(area[elastic_hub], len(market.hubs)),
    )
