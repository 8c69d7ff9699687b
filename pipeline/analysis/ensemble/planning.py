"""Planning an ensemble: what is uncertain in a market, and keeping that plan in the ensemble's folder."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.analysis.ensemble.plan import KIND, Plan, is_thermal
from pipeline.analysis.ensemble.sampling import NUMBERS, AssumedSwing, Uncertainty, Weather, months_from_start
from pipeline.compat.records import can_fail, lift_plan
from pipeline.countries import DEFAULT_COUNTRY
from pipeline.equilibrium.engine import Engine
from pipeline.errors import InputError
from pipeline.io import records
from pipeline.io.assumptions import Assumptions
from pipeline.market.changes import Override
from pipeline.market.drivers import list_drivers
from pipeline.market.factory import assumptions_of, factory_class, factory_of
from pipeline.market.folder import read_market, write_market
from pipeline.market.lineage import Lineage
from pipeline.market.model import Market
from pipeline.market.solve_settings import SolveSettings
from pipeline.messages import say
from pipeline.schemas.notes import Note

PLAN_FILE = "plan.json"
MARKET_FOLDER = "market"
_LEAST_PIVOT = 1e-3  # some curves have a pole at a price of zero
_YEAR = 12


def market_plan(
    market: Market, seed: int, settings: SolveSettings | None = None, assumptions: Assumptions | None = None
) -> Plan:
    """Plan the draws of any market. Settings and assumptions that are not given are its scenario's."""
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"The seed is {seed!r}. Give a whole number, 0 or more.")
    assumptions = assumptions or assumptions_of(market)
    engine = Engine(settings or market.lineage.solve_settings)
    undrawn = engine.solve(market)

    thermal, notes = _thermal(market, assumptions)
    facilities, facility = _facilities(market)
    has_cargoes_on_order = market.lineage.is_estimated or isinstance(thermal, Weather)
    prices = undrawn.outcome.perceived[:, len(market.inelastic) :]
    uncertainty = Uncertainty(
        market=replace(
            market, lineage=Lineage(market.lineage.scenario)
        ),  # workers need none of the estimates
        numbers={name: assumptions.number(name) for name in NUMBERS},
        thermal=thermal,
        cancelled_share=factory_of(market).cancelled_share(assumptions) if has_cargoes_on_order else 0.0,
        facilities=facilities,
        facility=facility,
        pivot=np.maximum(prices, _LEAST_PIVOT),
    )
    return Plan(uncertainty, int(seed), engine.settings, (*market.notes, *notes, *_left_alone(uncertainty)))


def _thermal(market: Market, assumptions: Assumptions) -> tuple[Weather | AssumedSwing | None, list[Note]]:
    """Draw around the model that gave the market its thermal demand, or else assume a swing."""
    block_months = assumptions.number("thermal_block_months")
    if not block_months:
        return None, [Note(KIND, "info", say("thermal_switched_off"))]
    if block_months % 1 or _YEAR % block_months:
        raise InputError(
            f"thermal_block_months is {block_months:g}. Give 1, 2, 3, 4, 6 or 12, or 0 to draw none."
        )
    model = factory_of(market).burn_model(market, assumptions)
    if model is None or ((rows := market.inelastic.find(model.plants)) < 0).any():
        return _assumed_swing(market, assumptions)
    slope = _override_slope(market)[:, rows]
    intercept = market.inelastic["demand_mcmd"][:, rows] - slope * model.expected().demand
    country = market.lineage.definition.country if market.lineage.definition else DEFAULT_COUNTRY
    return Weather(country, model, rows, int(block_months), intercept, slope), model.notes()


def _override_slope(market: Market) -> np.ndarray:
    """Find how much of a change in each fixed demand is left after the market's overrides.

    It is 0 for a demand that is set, and 2 for one that is doubled. Every override is affine in the demand
    that it changes, so applying them to two levels gives the slope.
    """
    lineage, demand = market.lineage, market.inelastic["demand_mcmd"]
    changes = [*(lineage.definition.overrides if lineage.definition else ()), *lineage.changes]
    overrides = [one for one in changes if isinstance(one, Override) and one.table == "inelastic"]
    if not overrides:
        return np.ones(demand.shape)

    def overridden(level: float) -> np.ndarray:
        table = market.inelastic.with_values("demand_mcmd", np.array(level))
        table = replace(table, default={**table.default, "demand_mcmd": table["demand_mcmd"][0]})
        changed, _ = replace(market, inelastic=table).with_changes(overrides)
        return changed.inelastic["demand_mcmd"]

    high = 1024.0  # so that no shift takes the demand below zero
    return (overridden(2 * high) - overridden(high)) / high


def _assumed_swing(market: Market, assumptions: Assumptions) -> tuple[AssumedSwing | None, list[Note]]:
    """Let thermal demand swing by an assumed amount, where a shortage price keeps every draw solvable."""
    inelastic = market.inelastic
    may_go_short = np.isfinite(market.shortage[:, : len(inelastic)]).all(axis=0)
    rows = np.flatnonzero(is_thermal(market) & may_go_short)
    if not len(rows):
        return None, [Note(KIND, "warning", say("no_thermal_to_draw"), effect=0.05)]

    demand = inelastic["demand_mcmd"][:, rows]
    known = factory_of(market).maximum_burn()
    swing = AssumedSwing(
        rows,
        demand,
        np.maximum([known.get(inelastic.names[row], np.nan) for row in rows], demand),
        _override_slope(market)[:, rows] == 0,
        months_from_start(market),
        assumptions.number("thermal_volatility"),
        assumptions.number("thermal_persistence"),
    )
    return swing, [Note(KIND, "warning", say("thermal_swing_assumed"), effect=0.05)]


def _facilities(market: Market) -> tuple[tuple[str, ...], np.ndarray]:
    """Name the facilities that can fail, and give each source's place among them, or -1."""
    drivers = [one for one in list_drivers(market) if one.group == "facility" and can_fail(one.subject)]
    facility = np.full(len(market.sources), -1)
    for place, driver in enumerate(drivers):
        facility[market.sources.find(driver.members)] = place
    return tuple(driver.subject for driver in drivers), facility


def _left_alone(uncertainty: Uncertainty) -> Iterator[Note]:
    """Say what is drawn to no effect, or not drawn at all."""
    messages = []
    if not (uncertainty.followers["lng"] or uncertainty.is_other_lng.any()):
        messages.append(say("lng_not_followed"))
    if not uncertainty.followers["brent"]:
        messages.append(say("brent_not_followed"))
    if not uncertainty.facilities:
        messages.append(say("no_outages"))
    if "piecewise" in uncertainty.market.elastic.text["form"]:
        messages.append(say("piecewise_not_drawn"))
    return (Note(KIND, "warning", message) for message in messages)


def write_plan(plan: Plan, folder: Path) -> None:
    """Write the undrawn market as a market folder, and the rest of the plan as JSON."""
    uncertainty, thermal = plan.uncertainty, plan.uncertainty.thermal
    about_thermal = None
    if thermal is not None:
        about = (
            {"kind": "weather", "country": thermal.country}
            if isinstance(thermal, Weather)
            else {"kind": "swing"}
        )
        about_thermal = about | _thermal_form(about).store(thermal)
    record = {
        "seed": plan.seed,
        "solve": plan.settings.record(),
        "assumptions": dict(uncertainty.numbers),
        "thermal": about_thermal,
        "cancelled_share": uncertainty.cancelled_share,
        "facilities": uncertainty.facilities,
        "facility_of_source": records.INTEGERS.store(uncertainty.facility),
        "pivot_usd_mmbtu": records.NUMBERS.store(uncertainty.pivot),
    }
    write_market(plan.market, folder / MARKET_FOLDER)
    records.write_record(record, folder / PLAN_FILE)


def read_plan(folder: Path, scenario: str) -> Plan:
    """Read what `write_plan` wrote, so that any draw can be made again from the folder alone."""
    market = replace(read_market(folder / MARKET_FOLDER), lineage=Lineage(scenario))
    return records.read_record(folder / PLAN_FILE, partial(_restored_plan, market), "Run the ensemble again.")


def _restored_plan(market: Market, stored: dict[str, Any]) -> Plan:
    record = lift_plan(stored)
    thermal = record["thermal"]
    uncertainty = Uncertainty(
        market=market,
        numbers={name: float(record["assumptions"][name]) for name in NUMBERS},
        thermal=thermal and _thermal_form(thermal).restore(thermal),
        cancelled_share=float(record["cancelled_share"]),
        facilities=tuple(record["facilities"]),
        facility=records.INTEGERS.restore(record["facility_of_source"]),
        pivot=records.NUMBERS.restore(record["pivot_usd_mmbtu"]),
    )
    return Plan(uncertainty, int(record["seed"]), SolveSettings.read(record["solve"], PLAN_FILE))


def _thermal_form(about: dict[str, Any]) -> records.StoredForm:
    """Give the stored form of the kind of thermal demand that `about` names."""
    if about["kind"] == "swing":
        arrays = {"rows": records.INTEGERS, "demand": records.NUMBERS, "maximum": records.NUMBERS}
        arrays |= {"is_set": records.FLAGS, "month": records.INTEGERS}
        return records.StoredForm(
            AssumedSwing, arrays | {"volatility": records.NUMBER, "persistence": records.NUMBER}
        )
    model = factory_class(about["country"]).burn_form
    if model is None:
        raise InputError(
            f"The factory of '{about['country']}' has no `burn_form`, so its draws cannot be stored."
        )
    return records.StoredForm(
        Weather,
        {
            "country": records.TEXT,
            "model": model,
            "rows": records.INTEGERS,
            "block_months": records.INTEGER,
            "intercept": records.NUMBERS,
            "slope": records.NUMBERS,
        },
    )
