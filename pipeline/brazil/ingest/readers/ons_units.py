"""ONS's generating units, of which those of gas-fired plants are kept."""

import pandas as pd

from pipeline.brazil.ingest.dataset import Dataset, Layout, Log, Part, some
from pipeline.brazil.ingest.fields import ceg_core, columns, respell, states
from pipeline.brazil.ingest.merge import merge
from pipeline.brazil.schemas.raw import BY_NAME
from pipeline.errors import InputError
from pipeline.io.header import Sheet
from pipeline.names import normalize_name

GAS_FUELS = ("GÁS", "RESÍDUO CICLO COMBINADO", "MULTI-COMBUSTÍVEL GÁS/DIESEL")
_WANTED = {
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


def read(sheet: Sheet, log: Log) -> pd.DataFrame:
    """Read the units of gas-fired plants."""
    fuels = {normalize_name(fuel) for fuel in GAS_FUELS}
    burns_gas = [normalize_name(str(fuel)) in fuels for fuel in sheet.cells("nom_combustivel")]
    rows = columns(sheet.where(burns_gas), _WANTED, log)
    return rows.assign(
        ceg=ceg_core(rows["ceg"]),
        state=states(sheet, rows["state"]),
        unit=rows["unit"].str.replace(r"\s+", " ", regex=True),
        fuel=respell(rows["fuel"], GAS_FUELS),
    )


def combine(dataset: Dataset, parts: list[Part], log: Log) -> pd.DataFrame:
    """Refuse two editions that differ. The table has no key or date by which to choose between them."""
    units = merge(dataset, parts, log)
    if len(units) > max(len(part.frame) for part in parts):
        raise InputError(
            f"{some(part.label for part in parts)}: are different editions of one table. Keep the newest."
        )
    return units


DATASETS = (
    Dataset(
        BY_NAME["generating_units"],
        "ONS",
        "generating units",
        (Layout(tuple(_WANTED), read),),
        typical={"capacity_mw": 30},
        combine=combine,
    ),
)
