"""ANP's monthly sale prices, in R$ with taxes, and volumes: to distributors by region, and by basin."""

import pandas as pd

from pipeline.brazil.ingest.dataset import Dataset, Layout, Log
from pipeline.brazil.ingest.fields import choose, columns, months, respell
from pipeline.brazil.schemas.raw import BY_NAME
from pipeline.io.header import Sheet

_SHARED = {
    "ano": "year:year",
    "mes": "month",
    "preco_em_reais_por_mmbtu": "price_brl_mmbtu:number",
    "volume_em_mil_metros_cubicos_dia": "volume_mcmd:volume",
}
_SALES = {**_SHARED, "tipomercado": "segment", "regiaoagregada": "region"}
_BASINS = {**_SHARED, "baciaagregada": "basin"}
_REGIONS = ("Norte-Nordeste", "Sudeste", "Sul-Centro-Oeste", "Sudeste-Sul-Centro-Oeste")


def _read(sheet: Sheet, wanted: dict[str, str], log: Log) -> pd.DataFrame:
    rows = columns(sheet, wanted, log)
    month = months(sheet, rows.pop("year"), rows["month"])
    return rows.assign(month=month, volume_mcmd=rows["volume_mcmd"] / 1000)


def read_sales(sheet: Sheet, log: Log) -> pd.DataFrame:
    """Read the price and volume of sales, by month, segment and region."""
    rows = _read(sheet, _SALES, log)
    segment = choose(sheet, rows["segment"], {"Térmico": "thermal", "Não Térmico": "non_thermal"})
    return rows.assign(segment=segment, region=respell(rows["region"], _REGIONS))


def read_basins(sheet: Sheet, log: Log) -> pd.DataFrame:
    """Read the price and volume of sales between producers, by month and basin."""
    rows = _read(sheet, _BASINS, log)
    return rows.assign(basin=respell(rows["basin"], ("Campos", "Santos", "Demais Bacias")))


DATASETS = (
    Dataset(
        BY_NAME["sale_prices"],
        "ANP",
        "prices of sales to distributors and free consumers",
        (Layout(tuple(_SALES), read_sales),),
        required=True,
        typical={"price_brl_mmbtu": 50, "volume_mcmd": 8},
    ),
    Dataset(
        BY_NAME["basin_prices"],
        "ANP",
        "prices of sales between producers",
        (Layout(tuple(_BASINS), read_basins),),
        typical={"price_brl_mmbtu": 20, "volume_mcmd": 3},
    ),
)
