"""Twenty years of zones with dated investment, and fifty states of two years, beside PyPSA on the same work.

Both tools get the zonal market cut down to what both state alike: fees are folded into costs and curves, and
ramps, minimum outputs and entry limits are left out. The growth and the projects are made up.
"""

import logging
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gasmarket as gm
from benchmarks.peers import pypsa_highs
from benchmarks.timing import Row, in_a_process, seconds, timed
from pipeline.analysis.two_stage import states_from_draws
from pipeline.market.calendar import DAYS_PER_YEAR
from pipeline.schemas.units import MMBTU_PER_MCM

_YEARS = 20
_STATES = 50
_GROWTH = 0.03  # of demand, each year
_RATE = 0.08
_LIFE_YEARS = 15
_LEAD_YEARS = 2
_CAPITAL = 3e7  # US$ for each million m³/day of link
_EXPANSION = 0.3  # US$/MMBtu, for the links that the states share
_BACKSTOP = 60.0  # US$/MMBtu, at which every zone can buy, so that none runs short
_AGREEMENT = 0.01  # US$/MMBtu


def simplified(market: gm.Market) -> gm.Market:
    """Return a market whose agents stand at their zones, with only capacities, costs and linear curves."""
    plain = market.with_plain_costs()
    entry_fee = plain.entries.tariff[:, plain.entries.first]
    exit_fee = plain.exits.tariff[:, plain.exits.first][:, len(plain.inelastic) :]
    plain = plain.with_values("sources", "cost_usd_mmbtu", plain.cost + entry_fee)
    plain = plain.with_values("elastic", "a", plain.elastic["a"] - plain.elastic["b"] * exit_fee)
    frames = plain.frames()
    zone_of = dict(zip(plain.points.names, plain.points.text["hub"], strict=True))
    kept = {
        "sources": ["capacity_mcmd", "cost_usd_mmbtu", "cost_slope"],
        "inelastic": ["demand_mcmd"],
        "elastic": ["form", "a", "b"],
    }
    tables = {}
    for name, columns in kept.items():
        zones = frames[name]["at"].str.split("|").str[0].replace(zone_of)
        tables[name] = frames[name][["name", "period", *columns]].assign(at=zones)
    backstops = [
        {"name": f"{zone} backstop", "at": zone, "cost_usd_mmbtu": _BACKSTOP} for zone in plain.hubs.names
    ]
    tables["sources"] = pd.concat([tables["sources"], pd.DataFrame(backstops).assign(capacity_mcmd=500.0)])
    links = frames["links"].dropna(subset="origin").fillna({"capacity_mcmd": 100.0})
    settings = {
        "start": market.calendar.label(0),
        "periods": market.calendar.periods,
        "synthetic": market.synthetic,
    }
    return gm.Market.from_frames(settings, hubs=frames["hubs"], links=links, **tables)


def decades(raw_dir: Path) -> gm.Market:
    """Return 240 months of growing demand, in which each link can be enlarged once a year."""
    market = simplified(gm.load_market(raw_dir, "zones", horizon=12 * _YEARS))
    growth = (1 + _GROWTH) ** (np.arange(market.calendar.periods)[:, None] / 12)
    for table, column in (("inelastic", "demand_mcmd"), ("elastic", "a"), ("elastic", "b")):
        market = market.with_values(table, column, market.table(table)[column] * growth)
    terms = {"kind": "link", "life_years": _LIFE_YEARS, "lead_years": _LEAD_YEARS}
    projects = [
        {"name": link, "element": link, "unit_capital_usd": _CAPITAL, **terms} for link in market.links.names
    ]
    market = gm.Market.from_frames(
        market.settings() | {"discount_rate": _RATE}, **market.frames() | {"projects": projects}
    )
    # Orders in any month but a year's first are priced out, since PyPSA invests by the year.
    is_first_month = np.arange(market.calendar.periods)[:, None] % 12 == 0
    return market.with_values(
        "projects", "unit_capital_usd", np.where(is_first_month, _CAPITAL, 100 * _CAPITAL)
    )


def states(raw_dir: Path) -> list[gm.Market]:
    """Return fifty draws of 24 months, whose links start at half their capacity and can all expand."""
    draws = states_from_draws(gm.load_market(raw_dir, "zones", horizon=24), _STATES, seed=1).markets.values()
    change = {"scale": {"capacity_mcmd": 0.5}, "set": {"expand_usd_mmbtu": _EXPANSION}}
    return [simplified(draw).override("links", **change) for draw in draws]  # type: ignore[arg-type]


def solve_states(markets: Sequence[gm.Market]) -> pd.DataFrame:
    """Return the certified prices of equally likely states."""
    named = {str(place): (1 / len(markets), market) for place, market in enumerate(markets)}
    return gm.two_stage(markets[0], named).prices


def _network(markets: Sequence[gm.Market], add_investment: Callable[[Any, gm.Market], None]) -> Any:
    """Return the markets end to end as one network's snapshots."""
    import pypsa

    for name in ("pypsa", "linopy"):
        logging.getLogger(name).setLevel(logging.ERROR)
    first = markets[0]
    hubs = list(first.hubs.names)

    def joined(names: Sequence[str], values: Callable[[gm.Market], np.ndarray]) -> pd.DataFrame:
        return pd.DataFrame(np.vstack([values(market) for market in markets]), network.snapshots, list(names))

    def greatest_demand(market: gm.Market) -> np.ndarray:
        return market.exits.by_hub.sum(np.hstack([market.inelastic["demand_mcmd"], market.elastic["a"]]))

    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        network = pypsa.Network()
        network.set_snapshots(range(len(markets) * first.calendar.periods))
        network.snapshot_weightings["objective"] = np.tile(first.weight, len(markets))
        network.add("Bus", hubs)
        network.add("Load", hubs, bus=hubs, p_set=joined(hubs, greatest_demand))
        sources, curves = first.sources, first.elastic
        network.add(
            "Generator",
            list(sources.names),
            bus=list(sources.text["at"]),
            p_nom=1.0,
            p_max_pu=joined(sources.names, lambda market: market.sources["capacity_mcmd"]),
            marginal_cost=joined(sources.names, lambda market: market.cost),
            marginal_cost_quadratic=joined(sources.names, lambda market: market.cost_slope / 2),
        )
        network.add(  # the demand that a price sheds
            "Generator",
            list(curves.names),
            bus=list(curves.text["at"]),
            p_nom=1.0,
            p_max_pu=joined(curves.names, lambda market: market.elastic["a"]),
            marginal_cost_quadratic=joined(curves.names, lambda market: 0.5 / market.elastic["b"]),
        )
        _add_links(network, first, "", p_nom=first.links.default["capacity_mcmd"])
        add_investment(network, first)
    return network


def _add_links(network: Any, market: gm.Market, suffix: str, **terms: Any) -> None:
    links = market.links
    ends = {"bus0": list(links.text["origin"]), "bus1": list(links.text["destination"])}
    names = [f"{name}{suffix}" for name in links.names]
    network.add("Link", names, marginal_cost=links.default["tariff_usd_mmbtu"], **ends, **terms)


def _add_vintages(network: Any, market: gm.Market) -> None:
    """Add a parallel link for each year of opening, as PyPSA's own investment periods do."""
    recovery = _RATE / (1 - (1 + _RATE) ** -_LIFE_YEARS)
    annuity = _CAPITAL * (1 + _RATE) ** _LEAD_YEARS * recovery / (DAYS_PER_YEAR * MMBTU_PER_MCM)
    year = np.arange(market.calendar.periods) // 12
    for opens in range(_LEAD_YEARS, _YEARS):
        serves = ((year >= opens) & (year < opens + _LIFE_YEARS)).astype(float)
        available = pd.DataFrame(
            {f"{name} {opens}": serves for name in market.links.names}, network.snapshots
        )
        cost = annuity * market.weight @ serves
        _add_links(network, market, f" {opens}", p_nom_extendable=True, capital_cost=cost, p_max_pu=available)


def _add_expansion(network: Any, market: gm.Market) -> None:
    cost = _EXPANSION * network.snapshot_weightings["objective"].sum()
    _add_links(network, market, " added", p_nom_extendable=True, capital_cost=cost)


def _race(work: str, ours: Callable[[], pd.DataFrame], network: Any, memory: float) -> Row:
    mine = timed(ours, 3)
    theirs = timed(partial(pypsa_highs, network, "hipo"), 1)
    gaps = np.abs(mine.value["price_usd_mmbtu"].to_numpy() - theirs.value.ravel())
    agreement = f"{(gaps <= _AGREEMENT).mean():.2%} of prices agree to {_AGREEMENT} US$/MMBtu"
    ratio = theirs.seconds / mine.seconds
    measured = (
        f"{ratio:.3g} times faster: {mine} and {memory:.2f} GB against {seconds(theirs.seconds)}; {agreement}"
    )
    return Row(work, measured)


def _peak_memory(work: str, raw_dir: Path) -> float:
    """Return the GB that a fresh process needs to build the market and solve it."""
    script = (
        f"import sys, pathlib; from benchmarks.planning import *; raw = pathlib.Path(sys.argv[1]); {work}"
    )
    return in_a_process(["-c", script, raw_dir]).value[1]


def solve_decades(market: gm.Market) -> pd.DataFrame:
    """Return the certified prices of the market with projects."""
    return gm.solve(market).prices


def against_pypsa(raw_dir: Path) -> Iterator[Row]:
    """Time both kinds of planning. Neither tool's time includes making its market."""
    long_market = decades(raw_dir)
    work = f"{_YEARS} years by month, {len(long_market.hubs)} zones, a dated project on every link"
    memory = _peak_memory("solve_decades(decades(raw))", raw_dir)
    yield _race(work, partial(solve_decades, long_market), _network([long_market], _add_vintages), memory)
    draws = states(raw_dir)
    work = f"{_STATES} states of 24 months, {len(draws[0].hubs)} zones, shared expansion of every link"
    memory = _peak_memory("solve_states(states(raw))", raw_dir)
    yield _race(work, partial(solve_states, draws), _network(draws, _add_expansion), memory)
