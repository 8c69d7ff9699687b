"""The tables of a market that is built from the estimates."""

from datetime import date
from typing import Any

import pandas as pd

from pipeline.brazil.assembly import demand, supply
from pipeline.brazil.assembly.data_age import data_age
from pipeline.brazil.assembly.reference import reference_case
from pipeline.brazil.assembly.world_prices import scenario_brent, world_prices
from pipeline.brazil.estimate.prices import last_month
from pipeline.brazil.estimate.thermal import thermal_demand
from pipeline.brazil.network.balance import fuel_consumers
from pipeline.brazil.network.service import with_service_dates
from pipeline.brazil.network.tariffs import Fees
from pipeline.brazil.network.zones import split_into_zones
from pipeline.brazil.settings import BrazilScenario
from pipeline.brazil.stage import Tables
from pipeline.errors import InputError
from pipeline.io.assumptions import Assumptions
from pipeline.market.factory import Draft
from pipeline.messages import say
from pipeline.schemas.notes import Note

_LAST_YEAR = 2260  # as far as every reader of the tables can count

MARKET_INPUTS = (
    "agent_flows",
    "exchange_rates",
    "hub_balance",
    "network_fees",
    "facility_service",
    "network_points",
    "network_links",
    "network_zones",
    "zone_links",
    "price_indices",
    "ldc_curves",
    "ldc_seasons",
    "thermal_history",
    "thermal_plants",
    "hydrology",
    "supply_sources",
    "market_history",
)


def from_estimates(tables: Tables, assumptions: Assumptions, scenario: BrazilScenario) -> Draft:
    """Draft the market of a scenario's settings, before its additions and overrides."""
    _check_refineries(assumptions, scenario)
    if scenario.settings.network == "zones" and scenario.settings.refineries is None:
        scenario = scenario.with_values(refineries="observed")  # a synthetic one may be in the wrong zone
    chosen = scenario.settings
    months = _horizon(chosen.start or last_month(tables) + pd.offsets.MonthBegin(), assumptions, scenario)
    indices, price_note = world_prices(tables["price_indices"], months, chosen.world_prices)

    # The curves are drawn for the expected weather, so that a scenario's own moves prices along them.
    burn, rainfall_notes = thermal_demand(tables, assumptions, months, chosen.thermal_profile, chosen.inflows)
    as_expected = chosen.thermal_profile == "observed" and chosen.inflows is None
    expected = burn if as_expected else thermal_demand(tables, assumptions, months)[0]
    reference = reference_case(tables, assumptions, scenario_brent(indices, months, assumptions), expected)
    expected = demand.burn_at_reference(expected, tables["thermal_plants"], reference)
    burn = expected if as_expected else burn

    fixed = demand.inelastic(tables, assumptions, chosen, reference, burn)
    curves = demand.elastic(tables, assumptions, chosen, reference)
    sources = supply.sources(tables, assumptions, reference, expected.sum(axis=1) - burn.sum(axis=1))
    at_hubs = [fuel_consumers(tables, assumptions), demand.unaccounted_gas(reference)]
    links = pd.DataFrame(tables["network_links"]).rename(columns={"link": "name"})
    frames = {
        "hubs": pd.DataFrame({"name": assumptions.table("hub_fees")["hub"]}),
        "links": links[["name", "origin", "destination", "capacity_mcmd", "tariff_usd_mmbtu"]],
        "points": _points(reference.facilities, pd.concat([fixed, curves]), Fees(tables)),
        "sources": with_service_dates(sources, tables, months),
        "inelastic": pd.concat([_at_exits(fixed), *at_hubs]),
        "elastic": _at_exits(curves),
        "indices": indices,
        "labels": demand.labels(curves),
    }
    currency, currency_note = _currency_settings(tables, assumptions, months[0])
    settings = {
        "start": f"{months[0]:%Y-%m}",
        "periods": len(months),
        "shortage_usd_mmbtu": assumptions.number("shortage_usd_mmbtu"),
    }
    notes = [*data_age(tables, months[0], chosen.world_prices), price_note, *rainfall_notes, currency_note]
    if chosen.network == "zones":
        frames, zone_notes = split_into_zones(frames, tables, assumptions)
        notes += zone_notes
    return settings | currency, frames, notes


def _horizon(start: date, assumptions: Assumptions, scenario: BrazilScenario) -> pd.DatetimeIndex:
    count = scenario.settings.horizon or int(assumptions.number("horizon_months"))
    if count > (most := 12 * (_LAST_YEAR - start.year)):
        raise InputError(
            f"{scenario.path}: `horizon` is {count:,} months from {start:%Y-%m}. Give {most:,} at most."
        )
    return pd.date_range(start, periods=count, freq="MS", unit="s")


def _check_refineries(assumptions: Assumptions, scenario: BrazilScenario) -> None:
    most = assumptions.numbers.at["refinery_count", "maximum"]
    if isinstance(scenario.settings.refineries, int) and scenario.settings.refineries > most:
        raise InputError(
            f"{scenario.path}: `refineries` is {scenario.settings.refineries:,}. Give {most:,.0f} at most."
        )


def _exit_names(consumers: pd.DataFrame) -> pd.Series:
    return consumers["hub"].astype("str") + " exit " + consumers["state"].fillna("other").astype("str")


def _at_exits(consumers: pd.DataFrame) -> pd.DataFrame:
    return consumers.assign(at=_exit_names(consumers)).drop(columns=["hub", "state"])


def _points(facilities: pd.DataFrame, consumers: pd.DataFrame, fees: Fees) -> pd.DataFrame:
    """Give an entry for each facility, and an exit for each state on each hub."""
    entries = facilities.assign(
        name=facilities.index,
        kind="entry",
        capacity_mcmd=facilities["entry_mcmd"],
        tariff_usd_mmbtu=list(map(fees.entry, facilities["hub"], facilities.index)),
    )
    exits = consumers[["hub", "state"]].dropna(subset="hub").drop_duplicates()
    exits = exits.assign(
        name=_exit_names(exits),
        kind="exit",
        tariff_usd_mmbtu=list(map(fees.exit, exits["hub"], exits["state"])),
    )
    points = pd.concat([entries, exits.sort_values("name")], ignore_index=True)
    return points[["name", "hub", "kind", "capacity_mcmd", "tariff_usd_mmbtu"]]


def _currency_settings(
    tables: Tables, assumptions: Assumptions, start: pd.Timestamp
) -> tuple[dict[str, Any], Note]:
    """Give the settings that turn prices into R$ at the last rate up to `start`, and a note on them."""
    rates = tables["exchange_rates"].query("brl_per_usd > 0").sort_values("month")
    earlier = rates[rates["month"] <= start]
    latest = earlier.iloc[-1] if len(earlier) else rates.iloc[0]
    rate = float(latest["brl_per_usd"])
    tax_share = assumptions.number("sales_tax_share")
    message = say("exchange_rate_used", rate=rate, month=latest["month"], tax_share=tax_share)
    return {"brl_per_usd": rate, "sales_tax_share": tax_share}, Note("market", "info", message)
