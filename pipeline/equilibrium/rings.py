"""Gas that goes round a ring of free links changes nothing, and solvers leave any amount of it."""

from itertools import islice

import numpy as np

from pipeline.market.model import Market

_MOST_RINGS = 2_000


class Rings:
    """The rings of links that are at times free of tariff and loss, shortest first."""

    def __init__(self, market: Market) -> None:
        self._free = (market.links["tariff_usd_mmbtu"] == 0) & (market.links["loss"] == 0)
        links = np.flatnonzero(self._free.any(axis=0))
        origins, destinations = (
            market.origins.group[links].tolist(),
            market.destinations.group[links].tolist(),
        )
        self._rings: list[list[int]] = []
        if set(origins) & set(destinations):
            import networkx as nx

            graph = nx.DiGraph()
            for link, start, end in zip(links.tolist(), origins, destinations, strict=True):
                nx.add_path(graph, [-1 - start, link, -1 - end])  # a node a link keeps parallel links apart
            rings = [*nx.simple_cycles(graph, length_bound=4), *islice(nx.simple_cycles(graph), _MOST_RINGS)]
            self._rings = sorted(([node for node in ring if node >= 0] for ring in rings), key=len)

    def removed(self, flow: np.ndarray, periods: slice | np.ndarray) -> np.ndarray:
        flow, free = flow.copy(), self._free[periods]
        for ring in self._rings:
            flow[:, ring] -= (flow[:, ring] * free[:, ring]).min(axis=1, keepdims=True)
        return flow
