"""The `calibration` stage: the base year as it was metered, beside the calibrated market's equilibrium."""

from pathlib import Path

import numpy as np
import pandas as pd

from pipeline.brazil.assembly.estimated import from_estimates
from pipeline.brazil.assembly.market import MARKET_INPUTS
from pipeline.brazil.estimate.levels import of_kind, wide
from pipeline.brazil.estimate.supply import facilities_of
from pipeline.brazil.network.history import base_year, span
from pipeline.brazil.schemas.network import SOURCE_KINDS
from pipeline.brazil.stage import Stage, StageOutput, Tables, shaped
from pipeline.equilibrium.calibration.fit import fit_errors, fit_table
from pipeline.equilibrium.engine import solve
from pipeline.equilibrium.outcome import Outcome
from pipeline.errors import GasmarketError
from pipeline.io.assumptions import Assumptions
from pipeline.market.build import make_market
from pipeline.market.model import Market
from pipeline.market.scenario import Scenario
from pipeline.schemas.notes import Note
from pipeline.schemas.tables.calibration import CALIBRATION


def calibration(tables: Tables, assumptions: Assumptions) -> StageOutput:
    """Solve the base year with each month's own calibration. This shows the fit, and is no test."""
    metered = base_year(tables["agent_flows"]["month"])
    months = pd.date_range(metered[0], metered[-1], freq="MS")
    settings = {"start": months[0].date(), "horizon": len(months), "world_prices": "observed"}
    scenario = Scenario(CALIBRATION.name, Path(CALIBRATION.name), "", refineries="observed", **settings)
    whole = facilities_of(tables["supply_sources"]).reset_index()
    whole = whole.assign(source=whole["facility"], share=1.0)  # fields change owners, not prices
    inputs = {**tables, "supply_sources": whole, "hydrology": tables["hydrology"][:0]}  # the burn is known
    try:
        market = make_market(*from_estimates(inputs, assumptions, scenario)[:2])
        outcome = solve(market).outcome
    except GasmarketError as error:
        message = f"The base year has no equilibrium, so the calibration's fit is unknown. {error}"
        return shaped(pd.DataFrame(), CALIBRATION), [Note(CALIBRATION.name, "warning", message, 0.1)]

    history = wide(tables["market_history"].query("basis != 'filled'")).reindex(metered)
    observed = {
        "price": of_kind(history, "price").droplevel(["kind", "hub"], axis=1),
        "supply": of_kind(history, *SOURCE_KINDS).droplevel(["kind", "hub"], axis=1),
        "flow": of_kind(history, "link").droplevel(["kind", "hub"], axis=1),
        "demand": of_kind(history, "ldc").T.groupby("hub").sum(min_count=1).T,
    }
    fit = shaped(fit_table(observed, _as_metered(market, outcome)), CALIBRATION)
    errors = ", ".join(f"{row.kind} {row.mean_error:.2f} {row.unit}" for row in fit_errors(fit).itertuples())
    message = f"Calibrated to each month of {span(metered)}, the market misses it on average by: {errors}."
    return fit, [Note(CALIBRATION.name, "info", message)]


def _as_metered(market: Market, outcome: Outcome) -> dict[str, pd.DataFrame]:
    """Give facilities' output, links' net flows, and what each hub's distributors take and pay."""
    is_ldc = np.array(market.consumer_text("kind")) == "ldc"
    at_hub = market.exits.hub[market.exits.first][:, None] == np.arange(len(market.hubs))
    taken = (outcome.consumed * is_ldc) @ at_hub
    spent = (outcome.consumed * outcome.perceived * is_ldc) @ at_hub
    origin, destination = market.origins.group, market.destinations.group
    is_reverse = (origin[:, None] == destination) & (destination[:, None] == origin)
    columns = {
        "price": (spent / np.where(taken > 0, taken, np.nan), market.hubs.names),
        "supply": (outcome.produced, market.sources.names),
        "flow": (outcome.link_flow - outcome.link_flow @ is_reverse, market.links.names),
        "demand": (taken, market.hubs.names),
    }
    months = pd.DatetimeIndex(market.calendar.dates)
    return {kind: pd.DataFrame(values, months, names) for kind, (values, names) in columns.items()}


STAGE = Stage(CALIBRATION, "estimate", MARKET_INPUTS, (), calibration)
