"""MME's monthly series as FGV CERI lays them out. A date names its month, and its day means nothing."""

import pandas as pd

from pipeline.brazil.ingest.dataset import Dataset, Layout, Log, some
from pipeline.brazil.ingest.fields import columns
from pipeline.brazil.schemas.raw import BY_NAME
from pipeline.io.header import Sheet
from pipeline.io.read import unused_columns

LDCS = (
    *("algas", "bahiagas", "esgas", "cebgas", "ceg", "ceg_rio", "cegas", "cigas", "comgas", "compagas"),
    *("copergas", "gas_brasiliano", "gasmig", "gaspisa", "mtgas", "msgas", "pbgas", "potigas", "naturgy_sp"),
    *("scgas", "sergas", "sulgas", "goiasgas", "gasmar"),
)
_DEMAND = {"data": "month:month", **{name: f"{name}:volume" for name in (*LDCS, "total")}}
_BALANCE = {
    "data": "month:month",
    "oferta_nacional": "domestic_mcmd:volume",
    "oferta_boliviana": "bolivia_mcmd:volume",
    "gnl": "lng_mcmd:volume",
    "perdas_ajustes": "losses_mcmd:volume",
    "demanda_nt": "non_thermal_mcmd:volume",
    "demanda_tacrescida": "thermal_mcmd:volume",
}
_ROUNDING = 0.01  # the share by which rounded figures may miss their total


def read_demand(sheet: Sheet, log: Log) -> pd.DataFrame:
    """Read each distributor's monthly demand, and check it against the file's total."""
    wide = columns(sheet, _DEMAND, log)
    present = [name for name in LDCS if name in sheet.keys]
    for sentence in unused_columns(sheet, _DEMAND):
        log.warn(sentence, effect=0.01, topic="unknown distributors")
    gap = (wide[present].sum(axis=1) / wide["total"] - 1).abs()
    if len(off := wide.index[gap > _ROUNDING]):
        log.warn(f"{sheet.label}, rows {some(off)}: the distributors do not add up to 'total'.", gap.max())
    rows = wide.melt("month", present, var_name="ldc", value_name="demand_mcmd", ignore_index=False)
    if len(blank := rows[rows["demand_mcmd"].isna()]):
        cells = some(f"{row.ldc} in row {row.Index}" for row in blank.itertuples())
        log.warn(
            f"{sheet.label}: demand is blank for {cells}. These are left out, not zero.",
            len(blank) / len(rows),
        )
    return rows.dropna(subset="demand_mcmd")


def read_balance(sheet: Sheet, log: Log) -> pd.DataFrame:
    """Read national supply and demand, by month."""
    return columns(sheet, _BALANCE, log)


DATASETS = (
    Dataset(
        BY_NAME["ldc_demand"],
        "MME",
        "monthly demand of the distributors",
        (Layout(("data", "comgas"), read_demand),),
        typical={"demand_mcmd": 1},
    ),
    Dataset(
        BY_NAME["national_balance"],
        "MME",
        "monthly national gas balance",
        (Layout(tuple(_BALANCE), read_balance),),
        typical={"domestic_mcmd": 45, "bolivia_mcmd": 20, "non_thermal_mcmd": 50, "thermal_mcmd": 25},
    ),
)
