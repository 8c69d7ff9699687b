"""ONS's generating units, and its daily stored energy (EAR) and natural inflow (ENA) by subsystem."""

from collections.abc import Mapping
from functools import partial

import pandas as pd

from pipeline.brazil.ingest.dataset import Dataset, Layout, Log, Part, merge, some
from pipeline.brazil.ingest.fields import ceg_core, choose, columns, respell, states
from pipeline.brazil.schemas.raw import BY_NAME
from pipeline.errors import InputError
from pipeline.io.sheet import Sheet
from pipeline.messages import say
from pipeline.names import normalize_name

GAS_FUELS = ("GÁS", "RESÍDUO CICLO COMBINADO", "MULTI-COMBUSTÍVEL GÁS/DIESEL")
_UNITS = {
    "nom_usina": "plant",
    "ceg": "ceg",
    "id_estado": "state",
    "nom_agenteproprietario": "owner",
    "nom_unidadegeradora": "unit",
    "nom_combustivel": "fuel",
    "val_potenciaefetiva": "capacity_mw:number",
    "dat_entradaoperacao": "start:day",
    "dat_desativacao": "end:day",
}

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


def read_units(sheet: Sheet, log: Log) -> pd.DataFrame:
    """Read the units of gas-fired plants."""
    fuels = {normalize_name(fuel) for fuel in GAS_FUELS}
    burns_gas = [normalize_name(str(fuel)) in fuels for fuel in sheet.cells("nom_combustivel")]
    rows = columns(sheet.where(burns_gas), _UNITS, log)
    return rows.assign(
        ceg=ceg_core(rows["ceg"]),
        state=states(sheet, rows["state"]),
        unit=rows["unit"].str.replace(r"\s+", " ", regex=True),
        fuel=respell(rows["fuel"], GAS_FUELS),
    )


def combine_units(dataset: Dataset, parts: list[Part], log: Log) -> pd.DataFrame:
    """Refuse two editions that differ. The table has no key or date by which to choose between them."""
    units = merge(dataset.schema, parts, log)
    if len(units) > max(len(part.frame) for part in parts):
        raise InputError(
            f"{some(part.label for part in parts)}: are different editions of one table. Keep the newest."
        )
    return units


def read_days(wanted: Mapping[str, str], sheet: Sheet, log: Log) -> pd.DataFrame:
    """Read the stored energy and capacity, or the gross inflow, of each subsystem on each day."""
    rows = columns(sheet, wanted, log)
    rows["subsystem"] = choose(sheet, rows["subsystem"], _SUBSYSTEMS)
    is_blank = rows.select_dtypes("number").isna().any(axis=1)
    if is_blank.any():
        message = say("blank_hydrology", file=sheet.place, rows=is_blank.sum(), first=rows.index[is_blank][0])
        log.warn(message, 0.01 * is_blank.mean(), "blank days of hydrology")
    return rows[~is_blank]


DATASETS = (
    Dataset(
        BY_NAME["generating_units"],
        "ONS",
        say("data_generating_units"),
        (Layout(tuple(_UNITS), read_units),),
        typical={"capacity_mw": 30},
        combine=combine_units,
    ),
    Dataset(
        BY_NAME["stored_energy"],
        "ONS",
        say("data_stored_energy"),
        (Layout(tuple(_STORED_ENERGY), partial(read_days, _STORED_ENERGY)),),
        typical={"stored_mw_months": 20_000, "capacity_mw_months": 35_000},
    ),
    Dataset(
        BY_NAME["inflows"],
        "ONS",
        say("data_inflows"),
        (Layout(tuple(_INFLOWS), partial(read_days, _INFLOWS)),),
        typical={"inflow_mw": 9_000},
    ),
)
