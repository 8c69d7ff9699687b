"""Results of the first release, which are verified by the rules that they were solved under.

Their windows do not say how they rolled, and all were myopic. Three rules differed from today's:

- A ramp was a share of the default row's capacity even where that was zero.
- Equal weights held in a market with stores too.
- An owner's markup rested on every demand curve in its connected area, and there was no `markups` table.

Like the certificate, this module shares no code with the model that it checks.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from pipeline.equilibrium.certificate.certifier import CHECKS, Check
from pipeline.equilibrium.certificate.conditions import Condition, relative_error
from pipeline.equilibrium.certificate.consumers import demand_curves
from pipeline.equilibrium.certificate.markups import check_markups
from pipeline.equilibrium.certificate.solution import Arrays, CheckedSolution, MarketData, Membership, Span
from pipeline.equilibrium.certificate.sources import source_owners
from pipeline.equilibrium.certificate.stored import ResultArrays, Tables
from pipeline.market.model import Market


def open_result(market: Market, tables: Tables) -> tuple[ResultArrays, Sequence[Check]]:
    """Return a result of any release in today's form, with the checks that its windows must pass."""
    windows = tables.get("windows")
    if windows is None or ("rolling" in windows and windows["rolling"].notna().any()):
        data = MarketData(market)
    else:
        data, tables = _FirstMarketData(_with_first_ramps(market)), _with_later_columns(tables)
    if len(tables.get("markups", ())) or not market.owners["conduct"].any():
        return ResultArrays(data, tables), CHECKS
    checks = [_check_area_markups if check is check_markups else check for check in CHECKS]
    return _FirstResultArrays(data, tables), checks


def _with_later_columns(tables: Tables) -> Tables:
    """Add the columns of the features that the first release lacked."""
    lifted = {**tables, "windows": tables["windows"].assign(rolling="myopic")}
    for table, column in (("congestion", "least_flow_cost_usd_mmbtu"), ("surplus", "emission_usd")):
        if table in tables and column not in tables[table]:
            lifted[table] = tables[table].assign(**{column: 0.0})
    return lifted


def _with_first_ramps(market: Market) -> Market:
    """Give a ramp of zero to each source whose ramp was a share of zero."""
    has_size = market.sources.default["capacity_mcmd"] != 0
    return market.with_values("sources", "ramp", market.sources["ramp"] * has_size)


class _FirstMarketData(MarketData):
    def counts_by_days(self) -> bool:
        """Say whether a period counts by its length, which stores did not affect."""
        return self.market.weights == "days"


class _FirstResultArrays(ResultArrays):
    """Gives a source's one markup to each of its accesses."""

    def markups(self) -> dict[str, np.ndarray]:
        """Return the markup at each access. None was published before it had settled."""
        markup = self.column("supply", "markup_usd_mmbtu")
        return {
            "access_markup": markup[:, self.data.entries.agent.index],
            "unsettled": np.zeros(markup.shape),
        }

    def window_arrays(self, windows: Mapping[int, Span], published: Arrays) -> dict[int, Arrays]:
        """Return each window's periods, with markups at the accesses in those that it did not keep too."""
        solved = super().window_arrays(windows, published)
        for arrays in solved.values():
            arrays["access_markup"][:] = arrays["markup"][:, self.data.entries.agent.index]
        return solved


def _check_area_markups(solution: CheckedSolution) -> None:
    """Check that each markup rests on all the demand in its source's connected area.

    markup = conduct * the owner's sales in the area / the sum of the slopes of the area's curves

    A consumer at its floor counts with the slope at which it got there.
    """
    data, hubs = solution.data, len(solution.market.hubs)
    area, owner = _connected_areas(data), source_owners(data)
    curves = demand_curves(solution)
    prices = np.minimum(solution["perceived"][:, data.elastic], curves.price_at(curves.floor))
    consumer_area = area[data.exits.hub.index[data.exits.first[data.elastic]]]
    slope = Membership(consumer_area, hubs).total(curves.slope(prices))

    source_area = area[data.entries.hub.index[data.entries.first]]
    seller = Membership(np.where(owner.index >= 0, owner.index * hubs + source_area, -1), owner.groups * hubs)
    sales = seller.pick(seller.total(data.entries.agent.total(solution["injection"])))
    weighted_sales = owner.pick(solution.market.owners["conduct"][solution.periods]) * sales
    expected = np.where(weighted_sales == 0, 0, weighted_sales / slope[:, source_area])
    solution.require(
        Condition.MARKUP, data.market.sources.names, relative_error(solution["markup"], expected)
    )


def _connected_areas(data: MarketData) -> np.ndarray:
    """Label each hub. Hubs share a label when a link, or an agent with access to both, joins them."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    one, other = [data.origin.index], [data.destination.index]
    for side in (data.entries, data.exits):
        one.append(side.hub.index)
        other.append(side.hub.index[side.first[side.agent.index]])
    ends = (np.concatenate(one), np.concatenate(other))
    hubs = len(data.market.hubs)
    joins = coo_array((np.ones(len(ends[0])), ends), shape=(hubs, hubs))
    return np.asarray(connected_components(joins, directed=False)[1])
