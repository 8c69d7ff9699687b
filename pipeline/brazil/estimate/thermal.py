"""The gas-fired power plants: their history, their maximum burn, and their demand over a horizon."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pipeline.brazil.estimate import dispatch
from pipeline.brazil.estimate.dispatch import THERMAL_DEMAND, Inflows, TooLittleData, fit_outlook
from pipeline.brazil.estimate.outlook import Outlook
from pipeline.brazil.network.history import MONTHS_OF_YEAR, YEAR, base_year, by_month
from pipeline.brazil.schemas.estimates import BY_NAME
from pipeline.brazil.stage import Stage, StageOutput, Tables, shaped
from pipeline.errors import InputError
from pipeline.io.assumptions import Assumptions
from pipeline.messages import say
from pipeline.names import normalize_name
from pipeline.schemas.notes import Note
from pipeline.schemas.units import KCAL_PER_M3

HISTORY = BY_NAME["thermal_history"]
PLANTS = BY_NAME["thermal_plants"]
RAINFALL_PROFILES = ("observed", "drought")  # those that follow the reservoirs
_MCMD_PER_MW_KCAL = 24 * 1_000 / KCAL_PER_M3 / 1e6  # for each kcal/kWh of heat rate
_FIT_ROUNDS = 500  # enough for two years that share only one month
_TINY = 1e-12


def thermal_history(tables: Tables, _: Assumptions) -> StageOutput:
    """Give the gas that each plant took in each month."""
    burnt = by_month(tables["agent_flows"], "thermal", "agent").clip(lower=0).rename_axis(columns="plant")
    return shaped(burnt.reset_index().melt("month", value_name="demand_mcmd"), HISTORY), []


def thermal_plants(tables: Tables, assumptions: Assumptions) -> StageOutput:
    """Give each plant's place, its level in the base year and its maximum burn."""
    history = tables["thermal_history"]
    points = tables["point_classes"].query("point_class == 'thermal'")
    recent = history[history["month"].isin(base_year(history["month"]))]
    plants = points.sort_values("mean_mcmd").groupby("agent")[["hub", "state"]].last().rename_axis("plant")
    plants["level_mcmd"] = recent.groupby("plant")["demand_mcmd"].mean()
    plants["peak_mcmd"] = history.groupby("plant")["demand_mcmd"].max()

    remarks = []
    if (units := tables.get("generating_units")) is None:
        remarks.append(say("no_generating_units"))
    else:
        end = tables["agent_flows"]["month"].max() + pd.offsets.MonthEnd()
        in_service = units[~(units["start"] > end) & ~(units["end"] <= end)]
        matches = {
            plant: _match_units(plant, state, in_service, tables, assumptions)
            for plant, state in plants["state"].items()
        }
        plants = plants.join(pd.DataFrame.from_dict(matches, orient="index"))
        if unmatched := [plant for plant, match in matches.items() if not match]:
            remarks.append(say("plants_without_units", plants=unmatched))
    if "plant_positions" not in tables:
        remarks.append(say("no_plant_positions"))
    plants["max_mcmd"] = np.fmax(plants["peak_mcmd"], plants.get("max_mcmd", np.nan))
    return shaped(plants.reset_index(), PLANTS), [Note(PLANTS.name, "info", remark) for remark in remarks]


def _match_units(
    plant: str, state: str, units: pd.DataFrame, tables: Tables, assumptions: Assumptions
) -> dict[str, Any]:
    """Collect what ONS and EPE say of the plants, in the same state, whose names occur in this one's."""
    is_named = np.array([normalize_name(name) in normalize_name(plant) for name in units["plant"]], bool)
    own = units[(units["state"] == state) & is_named]
    if own.empty:
        return {}
    is_steam_unit = own["fuel"].map(normalize_name).str.contains("ciclo combinado")
    is_combined_cycle = is_steam_unit.groupby(own["plant"]).transform("any")
    heat_rate = np.where(
        is_combined_cycle, assumptions.number("heat_rate_combined"), assumptions.number("heat_rate_simple")
    )
    match = {
        "ons_plants": "|".join(sorted(set(own["plant"]))),
        "capacity_mw": own["capacity_mw"].sum(),
        "max_mcmd": (own["capacity_mw"] * heat_rate).sum() * _MCMD_PER_MW_KCAL,
    }
    if (positions := tables.get("plant_positions")) is not None:
        own_positions = positions[positions["ceg"].isin(own["ceg"])]
        match |= own_positions[["latitude", "longitude"]].mean().to_dict()
    return match


def _typical_year(history: pd.DataFrame) -> pd.DataFrame:
    """Give months of the year by plants. With whole calendar years, this is each month's mean.

    Otherwise some months are seen in drier years than others, and their means would pass that off as a
    season. So the fleet's level in each year is fitted with its shape, by scaling each in turn.
    """
    dates = pd.DatetimeIndex(history.index)
    fleet = history.sum(axis=1).to_numpy()
    month = dates.month.to_numpy() - 1
    _, year = np.unique(dates.year, return_inverse=True)
    level = np.ones(len(dates))
    for _ in range(_FIT_ROUNDS):
        shape = np.bincount(month, fleet) / np.maximum(np.bincount(month, level), _TINY)
        level = (np.bincount(year, fleet) / np.maximum(np.bincount(year, shape[month]), _TINY))[year]
    seen = pd.Series(level).groupby(month + 1).sum()
    typical = history.groupby(month + 1).sum().div(seen, axis=0).reindex(MONTHS_OF_YEAR)
    return typical.fillna(typical.mean()).fillna(0.0)


def thermal_profile(tables: Tables, profile: str, assumptions: Assumptions) -> pd.DataFrame:
    """Give a year that repeats, as calendar months by plants. No plant passes its maximum burn."""
    plants = tables["thermal_plants"].set_index("plant")
    history = tables["thermal_history"].pivot(index="month", columns="plant", values="demand_mcmd")
    typical = _typical_year(history[plants.index])
    demand = (typical / typical.mean()).fillna(1.0) * plants["level_mcmd"]
    if profile == "dry_season":
        first = assumptions.number("dry_season_first_month")
        last = assumptions.number("dry_season_last_month")
        is_dry = (MONTHS_OF_YEAR - first) % YEAR <= (last - first) % YEAR
        shape = np.where(is_dry, assumptions.number("dry_season_ratio"), 1)
        demand[:] = np.outer(shape / shape.mean(), plants["level_mcmd"])
    elif profile == "drought":
        fleet = typical.sum(axis=1)
        share = (fleet / fleet.mean()).fillna(1.0) * assumptions.number("drought_dispatch")
        demand = np.maximum(demand, np.outer(share, plants["max_mcmd"]))
    return demand.clip(upper=plants["max_mcmd"], axis=1)


def rainfall_outlook(
    tables: Tables,
    assumptions: Assumptions,
    months: pd.DatetimeIndex,
    profile: str = "observed",
    inflows: Inflows = None,
) -> tuple[Outlook | None, list[Note]]:
    """Fit the outlook that follows the reservoirs. Give None, and say why, where there can be none."""
    choices = inflows.values() if isinstance(inflows, Mapping) else [inflows]
    needs_rainfall = any(choice not in (None, "normal", "observed") for choice in choices)
    if profile not in RAINFALL_PROFILES:
        if needs_rainfall:
            raise InputError(f"`inflows` cannot change the `{profile}` thermal profile. Remove one of them.")
        return None, []
    if tables["thermal_plants"].empty:
        return None, []
    try:
        return fit_outlook(tables, assumptions, months, inflows)
    except TooLittleData as error:
        reason = error.reason
        remedy = say("download_ons_files")
        if needs_rainfall:
            other_way = 'Without them, use `thermal_profile = "drought"`.'
            raise InputError(f"`inflows` cannot be used, since {reason}. {remedy} {other_way}") from None
        message = say("dispatch_ignores_rainfall", reason=reason, remedy=remedy)
        return None, [Note(THERMAL_DEMAND, "warning", message, effect=0.15)]


def thermal_demand(
    tables: Tables,
    assumptions: Assumptions,
    months: pd.DatetimeIndex,
    profile: str = "observed",
    inflows: Inflows = None,
) -> tuple[pd.DataFrame, list[Note]]:
    """Give each plant's demand in each of these consecutive months, as months by plants.

    The `observed` profile follows the reservoirs, and `drought` puts a floor under that. The other profiles
    repeat one year, as these two do without ONS's files.
    """
    outlook, notes = rainfall_outlook(tables, assumptions, months, profile, inflows)
    repeated = thermal_profile(tables, profile, assumptions).loc[months.month].set_axis(months)
    if outlook is None:
        return repeated, notes
    demand = pd.DataFrame(outlook.demand(), months, repeated.columns)
    return (np.maximum(demand, repeated) if profile == "drought" else demand), notes


STAGES = (
    Stage(HISTORY, "estimate", ("agent_flows",), (), thermal_history),
    Stage(
        PLANTS,
        "estimate",
        ("point_classes", "agent_flows", "thermal_history"),
        ("generating_units", "plant_positions"),
        thermal_plants,
    ),
    dispatch.STAGE,
)
