"""The `calibration` stage: the base year as it was metered, beside the calibrated market's equilibrium."""

from pathlib import Path

import numpy as np
import pandas as pd

from pipeline.brazil.assembly.market import MARKET_INPUTS, from_estimates
from pipeline.brazil.estimate.market_history import of_kind, wide
from pipeline.brazil.estimate.supply import facilities_of
from pipeline.brazil.network.history import base_year
from pipeline.brazil.schemas.network import SOURCE_KINDS
from pipeline.brazil.settings import BrazilSettings
from pipeline.brazil.stage import Stage, StageOutput, Tables, shaped
from pipeline.equilibrium.calibration.fitting import fit_errors, fit_table
from pipeline.equilibrium.engine import solve
from pipeline.equilibrium.window import Outcome
from pipeline.errors import GasmarketError
from pipeline.io.assumptions import Assumptions
from pipeline.market.model import Market, make_market
from pipeline.market.scenario import Scenario
from pipeline.messages import Message, say
from pipeline.schemas.notes import Note
from pipeline.schemas.tables.calibration import CALIBRATION


def calibration(tables: Tables, assumptions: Assumptions) -> StageOutput:
    """Solve the base year with each month's own calibration. This shows the fit, and is no test."""
    metered = base_year(tables["agent_flows"]["month"])
    months = pd.date_range(metered[0], metered[-1], freq="MS")
    settings = BrazilSettings(
        start=months[0].date(), horizon=len(months), world_prices="observed", refineries="observed"
    )
    scenario = Scenario(CALIBRATION.name, Path(CALIBRATION.name), "", settings)
    whole = facilities_of(tables["supply_sources"]).reset_index()
    whole = whole.assign(source=whole["facility"], share=1.0)  # fields change owners, not prices
    inputs = {**tables, "supply_sources": whole, "hydrology": tables["hydrology"][:0]}  # the burn is known
    try:
        market = make_market(*from_estimates(inputs, assumptions, scenario)[:2])
        outcome = solve(market).outcome
    except GasmarketError as error:
        message = say("base_year_unsolved", cause=error)
        return shaped(pd.DataFrame(), CALIBRATION), [Note(CALIBRATION.name, "warning", message, 0.1)]

    history = wide(tables["market_history"].query("basis != 'filled'")).reindex(metered)
    observed = {
        "price": of_kind(history, "price").droplevel(["kind", "hub"], axis=1),
        "supply": of_kind(history, *SOURCE_KINDS).droplevel(["kind", "hub"], axis=1),
        "flow": of_kind(history, "link").droplevel(["kind", "hub"], axis=1),
        "demand": of_kind(history, "ldc").T.groupby("hub").sum(min_count=1).T,
    }
    fit = shaped(fit_table(observed, _as_metered(market, outcome)), CALIBRATION)
    errors = [_mean_error(row.kind, row.mean_error) for row in fit_errors(fit).itertuples()]
    message = say("base_year_fit", first=metered[0], last=metered[-1], errors=errors)
    return fit, [Note(CALIBRATION.name, "info", message)]


def _mean_error(kind: str, error: float) -> Message:
    return {
        "price": say("price_missed_by", error=error),
        "supply": say("supply_missed_by", error=error),
        "flow": say("flow_missed_by", error=error),
        "demand": say("demand_missed_by", error=error),
    }[kind]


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
