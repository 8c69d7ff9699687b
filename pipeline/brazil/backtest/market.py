"""The market of a backtest. Every path by which later data reach the model is in this module.

The estimates see only rows dated before the first month predicted. After that, the model is given world
prices, gas production by state, and what power plants and refineries took. Past the end of the flows, ONS's
reservoirs stand in for the plants' offtake, and refineries are predicted.
"""

from dataclasses import dataclass, replace

import pandas as pd

from pipeline.brazil.assembly.market import MARKET_INPUTS
from pipeline.brazil.estimate.market_history import domestic_supply, long, wide
from pipeline.brazil.estimate.thermal import thermal_demand
from pipeline.brazil.factory import Brazil
from pipeline.brazil.network.flows import agent_flows, point_flows
from pipeline.brazil.network.history import by_month
from pipeline.brazil.settings import BrazilScenario
from pipeline.brazil.stage import Tables
from pipeline.brazil.stages import run_stages
from pipeline.io.assumptions import Assumptions
from pipeline.market.model import Market
from pipeline.messages import say
from pipeline.schemas.notes import Note

_PRODUCTION = ("available_production", "gross_production")
_RESERVOIRS = ("stored_energy", "inflows")


@dataclass(frozen=True, eq=False)
class Origin:
    """All that was known at the end of a month: the tables cut there, and the estimates made from them."""

    month: pd.Timestamp
    tables: Tables
    assumptions: Assumptions
    notes: list[Note]


def known_at(tables: Tables, start: pd.Timestamp) -> dict[str, pd.DataFrame]:
    """Keep the dated rows that end before `start`. Undated tables, such as maps, may be newer, so they go."""
    limits = {"date": start, "month": start, "year": start.year}
    cut = {
        name: table[table[column] < limit]
        for name, table in tables.items()
        for column, limit in limits.items()
        if column in table
    }
    return {name: table for name, table in cut.items() if len(table)}


def outcomes(tables: Tables, assumptions: Assumptions) -> dict[str, pd.DataFrame]:
    """Give the uncut tables, with their `agent_flows`, and with `published_flows` in the same layout.

    The latter believe every month. Whether a month is set aside depends on the very series that are to be
    predicted, so it must not change what the model is given.
    """
    later, _ = run_stages(tables, assumptions, ("hub_balance", "price_indices"))
    believed = later["flow_quality"].assign(usable=True, days_set_aside=None)
    points, _ = point_flows({**later, "flow_quality": believed}, assumptions)
    published, _ = agent_flows({**later, "point_flows": points}, assumptions)
    return later | {"published_flows": published}


def fit_at(tables: Tables, assumptions: Assumptions, month: pd.Timestamp) -> Origin:
    """Make the estimates as they could have been made at the end of a month."""
    facilities = assumptions.table("facilities")
    start = month + pd.offsets.MonthBegin()
    for column in ("opens", "closes"):  # nobody knew the dates that were still to come
        facilities[column] = facilities[column].where(facilities[column] < start)
    assumptions = replace(assumptions, tables={**assumptions.tables, "facilities": facilities})
    fitted, notes = run_stages(known_at(tables, start), assumptions, MARKET_INPUTS)
    return Origin(month, fitted, assumptions, [note for note in notes if note.level == "warning"])


def backtest_market(
    origin: Origin, later: Tables, scenario: BrazilScenario, months: pd.DatetimeIndex
) -> tuple[Market, list[Note]]:
    """Build the market for the months after an origin. `later` is what `outcomes` gave."""
    domestic, production_notes = _domestic_supply(origin, later, months)
    offtake = _offtake(later["published_flows"], months)
    burn, rainfall_notes = _burn_by_rainfall(origin, later, months)
    given = [long(part, "given") for part in (*domestic, offtake, burn)]
    indices = origin.tables["price_indices"]
    tables = {
        **origin.tables,
        "market_history": pd.concat([origin.tables["market_history"], *given]),
        "price_indices": pd.concat([indices, later["price_indices"].query("month > @origin.month")]),
    }
    scenario = scenario.with_values(start=months[0].date(), horizon=len(months), world_prices="observed")
    market = Brazil(origin.assumptions, tables).build(scenario)
    return market, [*origin.notes, *production_notes, *rainfall_notes, *market.notes]


def _domestic_supply(
    origin: Origin, later: Tables, months: pd.DatetimeIndex
) -> tuple[list[pd.DataFrame], list[Note]]:
    """Move domestic entries with the production of the states that feed them."""
    production = {name: later[name] for name in _PRODUCTION if name in later}
    metered = wide(origin.tables["market_history"].query("basis in ('metered', 'filled')"))
    parts = domestic_supply(metered, {**origin.tables, **production}, origin.assumptions)
    parts = [part[part.index.isin(months)] for part in parts if not part.empty]
    if parts:
        return parts, []
    return [], [Note("backtest", "info", say("no_later_production"))]


def _offtake(flows: pd.DataFrame, months: pd.DatetimeIndex) -> pd.DataFrame:
    """Give what each hub's power plants and refineries took, in those of the months that have flows."""
    taken = {
        (kind, hub, hub): series.reindex(months).clip(lower=0)
        for kind in ("thermal", "refinery")
        for hub, series in by_month(flows, kind, "hub").items()
    }
    return pd.DataFrame(taken)


def _burn_by_rainfall(
    origin: Origin, later: Tables, months: pd.DatetimeIndex
) -> tuple[pd.DataFrame, list[Note]]:
    """Give each hub's burn in the months past the flows, from the reservoirs as they turned out."""
    unmetered = months[months > later["agent_flows"]["month"].max()]
    if unmetered.empty or any(name not in later for name in _RESERVOIRS):
        return pd.DataFrame(), []
    tables = {**origin.tables, **{name: later[name] for name in _RESERVOIRS}}
    tables, _ = run_stages(tables, origin.assumptions, ["hydrology"])
    burn, notes = thermal_demand(tables, origin.assumptions, months, inflows="observed")
    hubs = tables["thermal_plants"].set_index("plant")["hub"]
    by_hub = burn.loc[unmetered].T.groupby(hubs).sum().T
    return pd.DataFrame({("thermal", hub, hub): series for hub, series in by_hub.items()}), notes
