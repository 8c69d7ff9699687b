"""The physical limits of a market in each period, with any capacity that investment has added."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pipeline.market.model import Market

# The tables that can expand, with the columns for the cost and for the most that can be added.
EXPANSION = {
    "links": ("expand_usd_mmbtu", "expand_max_mcmd"),
    "points": ("expand_usd_mmbtu", "expand_max_mcmd"),
    "sources": ("expand_usd_mmbtu", "expand_max_mcmd"),
    "storage": ("expand_usd_mmbtu_year", "expand_max_mcm"),
}

Added = Mapping[str, np.ndarray]  # by table, the capacity added to each row


@dataclass(frozen=True, eq=False)
class Limits:
    """Periods by rows. Infinite where there is no limit."""

    link: np.ndarray
    point: np.ndarray
    source: np.ndarray
    volume: np.ndarray
    inject: np.ndarray
    withdraw: np.ndarray
    rise: np.ndarray
    fall: np.ndarray


def expandable(market: Market, table: str) -> np.ndarray:
    return np.asarray(~np.isnan(market.table(table)[EXPANSION[table][0]][0]))


def can_expand(market: Market) -> bool:
    return any(expandable(market, table).any() for table in EXPANSION)


def find_limits(market: Market, added: Added | None = None) -> Limits:
    extra = added or dict.fromkeys(EXPANSION, np.zeros(1))
    sources, storage = market.sources, market.storage
    faster = storage["expand_rate"] * extra["storage"]
    # A ramp yields to a forced change. Before the first period stands the default row, or the initial output.
    initial, size = sources.default["initial_mcmd"], sources.default["capacity_mcmd"]
    step = np.fmin(sources["ramp"] * size, np.inf)
    capacity = np.vstack([np.fmax(size, initial), sources["capacity_mcmd"]])
    least = np.vstack([np.fmin(sources.default["min_mcmd"], initial), sources["min_mcmd"]])
    return Limits(
        link=market.links.limit("capacity_mcmd") + extra["links"],
        point=market.points.limit("capacity_mcmd") + extra["points"],
        source=sources.limit("capacity_mcmd") + extra["sources"],
        volume=storage["volume_mcm"] + extra["storage"],
        inject=storage["inject_mcmd"] + faster,
        withdraw=storage["withdraw_mcmd"] + faster,
        rise=np.fmax(step, least[1:] - least[:-1]),
        fall=np.fmax(step, capacity[:-1] - capacity[1:]),
    )
