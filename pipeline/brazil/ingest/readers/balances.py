"""MME's monthly demand and national balance, and EPE's yearly energy balance.

MME's series are laid out as FGV CERI does it: a date names its month, and its day means nothing.
EPE's workbook has a sheet a year, whose title names the year.
"""

import re

import pandas as pd

from pipeline.brazil.ingest.dataset import Dataset, Layout, Log, some
from pipeline.brazil.ingest.fields import columns
from pipeline.brazil.schemas.raw import BY_NAME
from pipeline.errors import InputError
from pipeline.io.read import unused_columns
from pipeline.io.sheet import Sheet
from pipeline.messages import Message, say
from pipeline.names import normalize_name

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
        message = say("ldcs_miss_total", file=sheet.place, rows=some(off))
        log.warn(message, gap.max())
    rows = wide.melt("month", present, var_name="ldc", value_name="demand_mcmd", ignore_index=False)
    if len(blank := rows[rows["demand_mcmd"].isna()]):
        cells = some(say("ldc_in_row", ldc=row.ldc, row=row.Index) for row in blank.itertuples())
        log.warn(say("blank_ldc_demand", file=sheet.place, cells=cells), len(blank) / len(rows))
    return rows.dropna(subset="demand_mcmd")


def read_balance(sheet: Sheet, log: Log) -> pd.DataFrame:
    """Read national supply and demand, by month."""
    return columns(sheet, _BALANCE, log)


def read_energy_balance(sheet: Sheet, log: Log) -> pd.DataFrame:
    """Read the natural gas column of one year's sheet."""
    rows = columns(sheet, {"conta": "account", "gas_natural": "gas_ktoe:volume"}, log)
    rows["account"] = rows["account"].map(_account, na_action="ignore")
    rows["year"] = _year(sheet)
    return rows[rows["gas_ktoe"].notna()]


def _account(label: str) -> str:
    return normalize_name(label).replace("–", "-")


def _year(sheet: Sheet) -> int:
    name = sheet.place.values["sheet"] if isinstance(sheet.place, Message) else ""
    in_name = re.fullmatch(r"(\d{4})", name)
    found = in_name or re.search(r"\b(\d{4})\b.{0,9}tep", normalize_name(" ".join(sheet.titles)))
    if not found:
        raise InputError(
            f"{sheet.label}: its year is not known. Keep the title '2022 - 10³ tep' above the header."
        )
    return int(found[1])


DATASETS = (
    Dataset(
        BY_NAME["ldc_demand"],
        "MME",
        say("data_ldc_demand"),
        (Layout(("data", "comgas"), read_demand),),
        typical={"demand_mcmd": 1},
    ),
    Dataset(
        BY_NAME["national_balance"],
        "MME",
        say("data_national_balance"),
        (Layout(tuple(_BALANCE), read_balance),),
        typical={"domestic_mcmd": 45, "bolivia_mcmd": 20, "non_thermal_mcmd": 50, "thermal_mcmd": 25},
    ),
    Dataset(
        BY_NAME["energy_balance"],
        "EPE",
        say("data_energy_balance"),
        (Layout(("conta", "petroleo", "gas_natural"), read_energy_balance),),
        typical={"gas_ktoe": 500},
    ),
)
