"""The `hydrology` stage: the national reservoirs by month, from ONS's daily files."""

import pandas as pd

from pipeline.brazil.ingest.dataset import some
from pipeline.brazil.schemas.estimates import BY_NAME
from pipeline.brazil.stage import Stage, StageOutput, Tables, shaped
from pipeline.io.assumptions import Assumptions
from pipeline.messages import say
from pipeline.schemas.notes import Note

HYDROLOGY = BY_NAME["hydrology"]


def hydrology(tables: Tables, assumptions: Assumptions) -> StageOutput:
    """Sum the subsystems, and take each month's last level and mean inflow."""
    absent = [name for name in ("stored_energy", "inflows") if name not in tables]
    if absent:
        message = say(
            "one_ons_series",
            "The folder has only one of ONS's two series, so neither is used. Add `{table}`.",
            table=absent[0],
        )
        notes = [Note(HYDROLOGY.name, "warning", message, effect=0.1)] if len(absent) == 1 else []
        return shaped(pd.DataFrame(), HYDROLOGY), notes

    stored = _national(tables["stored_energy"], "stored_mw_months")
    capacity = _national(tables["stored_energy"], "capacity_mw_months")
    inflow = _national(tables["inflows"], "inflow_mw")
    share = stored / capacity
    share = share[share.between(0, assumptions.number("reservoir_fullest_share"))]
    monthly = pd.DataFrame(
        {
            "stored_share": share.resample("MS").last(),
            "capacity_mw_months": capacity.resample("MS").max(),
            "inflow_mw": inflow.resample("MS").mean(),
        }
    )
    days = pd.concat([share.resample("MS").count(), inflow.resample("MS").count()], axis=1, sort=True)
    least_days = assumptions.number("hydrology_least_days")
    is_whole = (days >= least_days).all(axis=1).reindex(monthly.index, fill_value=False)
    is_whole &= monthly["inflow_mw"] > 0

    notes = []
    gaps = monthly.index[:-1][~is_whole[:-1]]  # the last month is usually still being published
    if len(gaps):
        message = say(
            "hydrology_months_left_out",
            "ONS's files give a plausible level and inflow for every subsystem on fewer than {days:g} "
            "days of {months}. Those months are left out.",
            days=least_days,
            months=some(gaps),
        )
        notes.append(Note(HYDROLOGY.name, "warning", message, effect=0.01))
    monthly = monthly[is_whole]
    if (balance := tables.get("national_balance")) is not None:
        monthly = monthly.assign(national_thermal_mcmd=balance.set_index("month")["thermal_mcmd"])
    return shaped(monthly.rename_axis("month").reset_index(), HYDROLOGY), notes


def _national(daily: pd.DataFrame, column: str) -> pd.Series:
    """Sum a column over the subsystems, on the days that have all of them."""
    return daily.pivot(index="date", columns="subsystem", values=column).dropna().sum(axis=1)


STAGE = Stage(HYDROLOGY, "estimate", (), ("stored_energy", "inflows", "national_balance"), hydrology)
