"""Rainfall for a market that is already built: another year's inflows, and an ensemble's draws of them.

A snapshot, such as the shipped `brazil`, keeps its fitted outlook in `context/rainfall.json`. It can
therefore do both without ONS's files.
"""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from pipeline.brazil.estimate.dispatch import with_inflows
from pipeline.brazil.estimate.outlook import Dispatch, MeritOrder, Outlook, Reservoirs
from pipeline.brazil.estimate.thermal import rainfall_outlook, thermal_profile
from pipeline.brazil.network.history import YEAR
from pipeline.brazil.settings import BrazilScenario, BrazilSettings
from pipeline.brazil.stage import Tables
from pipeline.compat.records import lift_record
from pipeline.errors import InputError
from pipeline.io.assumptions import Assumptions
from pipeline.io.records import (
    INTEGER,
    INTEGERS,
    NUMBER,
    NUMBERS,
    TEXTS,
    StoredForm,
    read_record,
    write_record,
)
from pipeline.market.model import Market
from pipeline.market.thermal import Burn, lng_minimums
from pipeline.messages import say
from pipeline.schemas.notes import Note

RAINFALL_INPUTS = ("hydrology", "thermal_history", "thermal_plants")
OUTLOOK_FILE = "context/rainfall.json"
_REMEDY = "Remove it, or make the folder again with `gasmarket snapshot`."
_FEW_YEARS = 10


@dataclass(frozen=True, eq=False)
class Rainfall:
    """Thermal demand that follows the reservoirs, as they are filled by the inflows of historical years.

    Each block of months takes the inflow surprises of one year, January for January. They are added to a
    path that starts from the latest inflow and level, so a draw has no step where two years meet.
    """

    outlook: Outlook
    floor: np.ndarray  # periods by plants: the least that the scenario's profile lets a plant burn

    @property
    def plants(self) -> tuple[str, ...]:
        """The plants' names."""
        return self.outlook.merit_order.plants

    def expected(self) -> Burn:
        """Give the burn when inflows hold no surprise."""
        _, stored, totals = self.outlook.paths()
        return Burn(np.maximum(self.outlook.by_plant(totals), self.floor), stored=stored)

    def draw(self, rng: np.random.Generator, block_months: int) -> Burn:
        """Draw a year of inflows for each block, and the dispatch's own noise."""
        reservoirs, months = self.outlook.reservoirs, self.outlook.months
        _, block = np.unique(months // block_months, return_inverse=True)
        picks = rng.integers(len(reservoirs.shock_years), size=block[-1] + 1)
        inflow_shocks = reservoirs.shocks[picks[block], months % YEAR]
        _, stored, totals = self.outlook.paths(inflow_shocks, rng.standard_normal(len(months)))

        horizon = slice(-self.outlook.horizon, None)
        is_drawn = np.isnan(self.outlook.inflow_mw[horizon])  # the scenario fixes the others
        years = reservoirs.shock_years[picks[np.unique(block[horizon][is_drawn])]]
        return Burn(np.maximum(self.outlook.by_plant(totals), self.floor), tuple(years.tolist()), stored)

    def notes(self) -> list[Note]:
        """Say which years are drawn from, and warn if they are few."""
        years = self.outlook.reservoirs.shock_years
        record = say("inflow_years", years=len(years), first=years[0], last=years[-1])
        if len(years) >= _FEW_YEARS:
            return [Note("ensemble", "info", record)]
        few = say("few_inflow_years", record=record)
        return [Note("ensemble", "warning", few, effect=0.05)]


_RESERVOIRS = {
    "capacity_mw_months": NUMBER,
    "normal_mw": NUMBERS,
    "persistence": NUMBER,
    "kept": NUMBER,
    "release": NUMBERS,
    "drawdown": NUMBER,
    "shock_years": INTEGERS,
    "shocks": NUMBERS,
    "recent_years": INTEGERS,
    "recent_mw": NUMBERS,
}
_DISPATCH = ("ceiling_mcmd", "constant", "per_stored", "per_log_inflow", "persistence", "shock_size")
_OUTLOOK_FORM = StoredForm(
    Outlook,
    {
        "reservoirs": StoredForm(Reservoirs, _RESERVOIRS),
        "dispatch": StoredForm(Dispatch, dict.fromkeys(_DISPATCH, NUMBER)),
        "merit_order": StoredForm(
            MeritOrder, {"plants": TEXTS, "burn_mcmd": NUMBERS, "latest_offset_mcmd": NUMBERS}
        ),
        "months": INTEGERS,
        "horizon": INTEGER,
        "inflow_mw": NUMBERS,
        "stored": NUMBERS,
        "latest_place": INTEGER,
        "latest_residual": NUMBER,
        "metered_month": INTEGER,
    },
)
RAINFALL_FORM = StoredForm(Rainfall, {"outlook": _OUTLOOK_FORM, "floor": NUMBERS})


def rainfall_of(
    market: Market, settings: BrazilSettings, tables: Tables, assumptions: Assumptions
) -> Rainfall | None:
    """Give the rainfall behind a market's thermal demand, from its folder or fitted again to the tables."""
    months = pd.DatetimeIndex(market.calendar.dates)
    outlook = None
    if settings.market:
        kept = read_outlook(settings.market, market)
        outlook = with_inflows(kept, settings.inflows)[0] if kept else None
    elif all(name in tables for name in RAINFALL_INPUTS) and market.calendar.frequency == "month":
        outlook, _ = rainfall_outlook(tables, assumptions, months, settings.thermal_profile, settings.inflows)
    if outlook is None or not len(outlook.reservoirs.shock_years):
        return None
    floor = np.zeros((len(months), len(outlook.merit_order.plants)))
    if settings.thermal_profile == "drought":
        floor = thermal_profile(tables, "drought", assumptions).loc[months.month].to_numpy()
    return Rainfall(outlook, floor)


def write_outlook(market: Market, tables: Tables, assumptions: Assumptions, folder: Path) -> None:
    """Fit the outlook over a market's horizon, and keep it in the market's folder if there is one."""
    outlook, _ = rainfall_outlook(tables, assumptions, pd.DatetimeIndex(market.calendar.dates))
    if outlook is not None:
        (folder / OUTLOOK_FILE).parent.mkdir(exist_ok=True)
        write_record(_OUTLOOK_FORM.store(outlook), folder / OUTLOOK_FILE)


def read_outlook(folder: Path, market: Market) -> Outlook | None:
    """Read a market folder's outlook, cut to the market's horizon. Give None if it has none that fits."""
    path = (folder.parent if folder.is_file() else folder) / OUTLOOK_FILE
    if not path.is_file():
        return None
    outlook = read_record(path, lambda record: _OUTLOOK_FORM.restore(lift_record(record)), _REMEDY)
    try:
        outlook.demand()
    except (ValueError, LookupError, TypeError, ArithmeticError) as error:
        raise InputError(f"{path} does not hold a whole outlook ({error}). {_REMEDY}") from None

    months = market.calendar.dates.astype("datetime64[M]").astype(np.int64)
    covered = outlook.months[-outlook.horizon :]
    has_plants = (market.inelastic.find(outlook.merit_order.plants) >= 0).all()
    if not has_plants or not np.array_equal(months, covered[: len(months)]):
        return None
    kept = slice(len(outlook.months) - outlook.horizon + len(months))
    return replace(
        outlook,
        months=outlook.months[kept],
        horizon=len(months),
        inflow_mw=outlook.inflow_mw[kept],
        stored=outlook.stored[kept],
    )


def with_scenario_inflows(
    market: Market, scenario: BrazilScenario, assumptions: Assumptions
) -> tuple[Market, list[Note]]:
    """Move a folder's thermal demand by the difference that the scenario's inflows make."""
    if scenario.settings.inflows is None or scenario.market is None:
        return market, []
    normal = read_outlook(scenario.market, market)
    if normal is None:
        raise InputError(
            f"{scenario.path}: `inflows` needs a market folder whose {OUTLOOK_FILE} fits its months and its "
            "plants, as `gasmarket snapshot` writes. Use [[override]] on the thermal plants."
        )
    chosen, notes = with_inflows(normal, scenario.settings.inflows)
    rows = market.inelastic.find(normal.merit_order.plants)
    demand = market.inelastic["demand_mcmd"].copy()
    demand[:, rows] = np.maximum(demand[:, rows] + chosen.demand() - normal.demand(), 0)
    minimums = lng_minimums(market, demand, assumptions.number("lng_swing_share"))
    market = market.with_values("inelastic", "demand_mcmd", demand)
    return market.with_values("sources", "min_mcmd", minimums), notes
