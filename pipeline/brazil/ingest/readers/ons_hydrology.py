"""ONS's daily stored energy (EAR) and natural inflow (ENA) by subsystem, published as a file a year."""

from collections.abc import Mapping

import pandas as pd

from pipeline.brazil.ingest.dataset import Dataset, Layout, Log
from pipeline.brazil.ingest.fields import choose, columns
from pipeline.brazil.schemas.hydrology import INFLOWS, STORED_ENERGY
from pipeline.io.header import Sheet

_SUBSYSTEMS = {"N": "N", "NE": "NE", "S": "S", "SE": "SE", "SE/CO": "SE", "SECO": "SE"}
_STORED_ENERGY = {
    "id_subsistema": "subsystem",
    "ear_data": "date:day",
    "ear_max_subsistema": "capacity_mw_months:number",
    "ear_verif_subsistema_mwmes": "stored_mw_months:number",
}
_INFLOWS = {
    "id_subsistema": "subsystem",
    "ena_data": "date:day",
    "ena_bruta_regiao_mwmed": "inflow_mw:number",
}


def _read_days(sheet: Sheet, wanted: Mapping[str, str], log: Log) -> pd.DataFrame:
    rows = columns(sheet, wanted, log)
    rows["subsystem"] = choose(sheet, rows["subsystem"], _SUBSYSTEMS)
    is_blank = rows.select_dtypes("number").isna().any(axis=1)
    if is_blank.any():
        log.warn(
            f"{sheet.label}: a value is blank in {is_blank.sum():,} of its rows, from row "
            f"{rows.index[is_blank][0]}. Those days are left out, and do not count as zero.",
            effect=0.01 * is_blank.mean(),
            topic="blank days of hydrology",
        )
    return rows[~is_blank]


def read_stored_energy(sheet: Sheet, log: Log) -> pd.DataFrame:
    """Read the stored energy and the capacity of each subsystem on each day."""
    return _read_days(sheet, _STORED_ENERGY, log)


def read_inflows(sheet: Sheet, log: Log) -> pd.DataFrame:
    """Read the gross inflow of each subsystem on each day."""
    return _read_days(sheet, _INFLOWS, log)


DATASETS = (
    Dataset(
        STORED_ENERGY,
        "ONS",
        "daily stored energy by subsystem",
        (Layout(tuple(_STORED_ENERGY), read_stored_energy),),
        typical={"stored_mw_months": 20_000, "capacity_mw_months": 35_000},
    ),
    Dataset(
        INFLOWS,
        "ONS",
        "daily inflow by subsystem",
        (Layout(tuple(_INFLOWS), read_inflows),),
        typical={"inflow_mw": 9_000},
    ),
)
