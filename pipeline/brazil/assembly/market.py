"""Assembling a scenario's Market from the estimates, or from a market folder."""

from dataclasses import replace
from pathlib import Path

from pipeline.brazil.assembly.estimated import Draft, from_estimates
from pipeline.brazil.rainfall import with_scenario_inflows
from pipeline.brazil.stage import Tables
from pipeline.errors import InputError
from pipeline.io.assumptions import Assumptions
from pipeline.io.read import read_table
from pipeline.market.build import make_market
from pipeline.market.folder import read_market
from pipeline.market.model import Market
from pipeline.market.overrides import apply_scenario
from pipeline.market.resample import resample
from pipeline.market.scenario import Scenario
from pipeline.names import normalize_name
from pipeline.schemas.notes import NOTES, Note, notes_in
from pipeline.schemas.validate import validate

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
UNMETERED = " unmetered"  # in a market of version 0.1, ends the name of the source for a hub's missing gas
FOLDER_NOTES = "context/notes.csv"  # what a snapshot says of the data behind it
SHARED_FILES = ("estimation", "network", "calibration")  # the assumptions that the stages read


def build_market(tables: Tables, assumptions: Assumptions, scenario: Scenario) -> tuple[Market, list[Note]]:
    """Build the market that a scenario describes. `tables` is not read when the scenario names a folder."""
    given = read_market(scenario.market) if scenario.market else None
    if given and scenario.market:
        settings, frames, notes = _shortened(given, scenario)
        notes += _folder_notes(scenario.market)
    else:
        own = in_force(assumptions, scenario)
        settings, frames, notes = from_estimates(tables, own, scenario)
        notes += own.notes[len(assumptions.notes) :]
    if scenario.description:
        settings["description"] = scenario.description
    if scenario.discount_rate is not None:
        settings["discount_rate"] = scenario.discount_rate
    origin = f"The market of {scenario.path}"
    market = make_market(settings, frames, origin)
    if given and scenario.inflows is not None:
        market, remarks = with_scenario_inflows(market, scenario, assumptions)
        notes += remarks
    if scenario.additions or scenario.overrides:
        frames, remarks = apply_scenario(market, scenario)
        market = make_market(settings, frames, origin)
        notes += remarks
    if scenario.frequency:
        market = resample(market, scenario.frequency, str(scenario.path))
    return replace(market, inputs=given.inputs if given else {}), [*scenario.notes, *notes, *market.notes]


def in_force(assumptions: Assumptions, scenario: Scenario) -> Assumptions:
    """Give the assumptions with a scenario's own on top. Those behind the shared estimates cannot differ."""
    files = assumptions.numbers["file"]
    shared = {normalize_name(name): file for name, file in files[files.isin(SHARED_FILES)].items()}
    if refused := [name for name in scenario.assumptions if normalize_name(name) in shared]:
        homes = dict.fromkeys(f"assumptions/{shared[normalize_name(name)]}.csv" for name in refused)
        raise InputError(
            f"{scenario.path}: {', '.join(refused)} shapes the estimates, which all scenarios share. "
            f"Change it in {' and '.join(homes)} (`gasmarket init` makes a copy), or use [[override]]."
        )
    return assumptions.with_numbers(scenario.assumptions, f"assumed in {scenario.path.name}")


def _shortened(market: Market, scenario: Scenario) -> Draft:
    """Cut a folder's market to the scenario's horizon."""
    calendar = market.calendar
    if (periods := scenario.horizon or calendar.periods) > calendar.periods:
        raise InputError(
            f"{scenario.path}: `horizon` passes its market's {calendar.periods} periods. Lower it."
        )
    frames = {
        name: frame[~(frame["period"] > calendar.dates[periods - 1])] if "period" in frame else frame
        for name, frame in market.frames().items()
    }
    return market.settings() | {"periods": periods}, frames, list(market.notes)


def _folder_notes(market: Path) -> list[Note]:
    """Read the notes that a market folder brings with it, if it has any."""
    file = (market.parent if market.is_file() else market) / FOLDER_NOTES
    if not file.is_file():
        return []
    return notes_in(validate(read_table(file, NOTES), NOTES, str(file)))
