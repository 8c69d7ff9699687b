"""Tables 2.33 and 2.27 of ANP's statistical yearbook. Footnote marks are stuck to their labels."""

import pandas as pd

from pipeline.brazil.ingest.dataset import Dataset, Layout, Log
from pipeline.brazil.ingest.fields import columns, respell, states, unmarked
from pipeline.brazil.schemas.raw import BY_NAME
from pipeline.io.header import Sheet

_CAPACITY = {
    "polos_produtores": "plant",
    "ano": "year:year",
    "capacidade_processamento": "capacity_mcmd:volume",
}
_PRICES = {"unidades_federacao": "state", "ano": "year:year", "us_milhoes_btu": "price_usd_mmbtu:number"}


def read_capacity(sheet: Sheet, log: Log) -> pd.DataFrame:
    """Read each processing plant's capacity, by year."""
    rows = columns(sheet, _CAPACITY, log)
    plant = respell(rows["plant"].map(unmarked, na_action="ignore"))
    return rows.assign(plant=plant, capacity_mcmd=rows["capacity_mcmd"] / 1000)


def read_prices(sheet: Sheet, log: Log) -> pd.DataFrame:
    """Read each state's reference price, by year."""
    rows = columns(sheet, _PRICES)
    return rows.assign(state=states(sheet, rows["state"]))


DATASETS = (
    Dataset(
        BY_NAME["processing_capacity"],
        "ANP",
        "gas processing capacity (yearbook table 2.33)",
        (Layout(tuple(_CAPACITY), read_capacity, has_siblings=True),),
        typical={"capacity_mcmd": 4},
    ),
    Dataset(
        BY_NAME["reference_prices"],
        "ANP",
        "reference prices of gas (yearbook table 2.27)",
        (Layout(tuple(_PRICES), read_prices, has_siblings=True),),
        typical={"price_usd_mmbtu": 5},
    ),
)
