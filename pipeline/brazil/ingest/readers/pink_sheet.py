"""The World Bank's monthly commodity prices. Rows of units and codes lie between the header and the data."""

from dataclasses import replace
from itertools import takewhile

import pandas as pd

from pipeline.brazil.ingest.dataset import Dataset, Layout, Log
from pipeline.brazil.ingest.fields import columns
from pipeline.brazil.schemas.raw import BY_NAME
from pipeline.errors import InputError
from pipeline.io.date_forms import read_period
from pipeline.io.header import Sheet
from pipeline.io.numbers import read_number

_PRICES = {
    "crude_oil_brent": "brent_usd_bbl:number",
    "natural_gas_us": "henry_hub_usd_mmbtu:number",
    "natural_gas_europe": "europe_usd_mmbtu:number",
    "liquefied_natural_gas_japan": "lng_usd_mmbtu:number",
}


def _has_months(sheet: Sheet, place: int) -> bool:
    months = [read_period(cell) for cell in sheet.body.distinct(place).cells()[:12]]
    return sum(month is not None and month.day == 1 for month in months) > len(months) / 2


def read(sheet: Sheet, log: Log) -> pd.DataFrame:
    """Read the monthly prices of Brent crude and of three kinds of gas."""
    captions = list(takewhile(lambda cell: read_number(cell) is None, sheet.cells("crude_oil_brent")[:2]))
    sheet = sheet.where([place >= len(captions) for place in range(len(sheet))])
    # The column of months has no heading.
    dated = next((place for place in range(len(sheet.header)) if _has_months(sheet, place)), None)
    if dated is None:
        raise InputError(
            f"{sheet.label}: no column holds months such as 2022M01. Use the monthly Pink Sheet."
        )
    header = ["months" if place == dated else heading for place, heading in enumerate(sheet.header)]
    return columns(replace(sheet, header=header), {"months": "month:month", **_PRICES}, log)


DATASETS = (
    Dataset(
        BY_NAME["world_prices"],
        "the World Bank",
        "monthly commodity prices (the Pink Sheet)",
        (Layout(tuple(_PRICES), read),),
        required=True,
        typical={"brent_usd_bbl": 40, "henry_hub_usd_mmbtu": 3, "europe_usd_mmbtu": 6, "lng_usd_mmbtu": 8},
    ),
)
