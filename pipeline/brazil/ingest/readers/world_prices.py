"""Exchange rates from BCB or the Federal Reserve, and the World Bank's commodity prices, by month.

The rate is R$ for one US$: BCB's series 3698, or a row of the Federal Reserve's table of all currencies.
"""

from dataclasses import replace
from itertools import takewhile

import numpy as np
import pandas as pd

from pipeline.brazil.ingest.dataset import Dataset, Layout, Log
from pipeline.brazil.ingest.fields import columns
from pipeline.brazil.schemas.raw import BY_NAME
from pipeline.errors import InputError
from pipeline.io.dates import read_period
from pipeline.io.grid import header_key
from pipeline.io.numbers import read_number
from pipeline.io.sheet import Sheet
from pipeline.messages import say
from pipeline.names import normalize_name

_REAL_BEGINS = pd.Timestamp("1994-07-01")

_PRICES = {
    "crude_oil_brent": "brent_usd_bbl:number",
    "natural_gas_us": "henry_hub_usd_mmbtu:number",
    "natural_gas_europe": "europe_usd_mmbtu:number",
    "liquefied_natural_gas_japan": "lng_usd_mmbtu:number",
}


def _rates(sheet: Sheet, date: str, rate: str, log: Log) -> pd.DataFrame:
    rows = columns(sheet, {date: "month:month", rate: "brl_per_usd:number"}, log)
    if (older := rows["month"] < _REAL_BEGINS).any():
        log.info(say("before_the_real", file=sheet.place))
    return rows[~older].replace({"brl_per_usd": {0: float("nan")}})


def read_bcb(sheet: Sheet, log: Log) -> pd.DataFrame:
    """Read BCB's API. Its JSON holds numbers as text with a decimal point, as CSV with commas does."""
    return _rates(replace(sheet, separator=sheet.separator or ","), "data", "valor", log)


def read_bcb_site(sheet: Sheet, log: Log) -> pd.DataFrame:
    """Read series 3698 as BCB's web site saves it: the series' name as a heading, and its source below."""
    dates = "data" if "data" in sheet.keys else "date"
    is_data = [normalize_name(str(cell)) not in ("fonte", "source") for cell in sheet.cells(dates)]
    return _rates(sheet.where(is_data), dates, "series_3698", log)


def read_fed(sheet: Sheet, log: Log) -> pd.DataFrame:
    """Read Brazil's rows of the Federal Reserve's table."""
    countries, codes = sheet.distinct("country")
    is_brazil = np.array([header_key(str(country)) in ("brazil", "brasil") for country in countries])
    return _rates(sheet.where(is_brazil[codes]), "date", "exchange_rate", log)


def _has_months(sheet: Sheet, place: int) -> bool:
    months = [read_period(cell) for cell in sheet.body.distinct(place).cells()[:12]]
    return sum(month is not None and month.day == 1 for month in months) > len(months) / 2


def read_pink_sheet(sheet: Sheet, log: Log) -> pd.DataFrame:
    """Read the monthly prices of Brent crude and of three kinds of gas.

    Rows of units and codes lie between the header and the data.
    """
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
        BY_NAME["exchange_rates"],
        say("bcb_or_fed"),
        say("data_exchange_rates"),
        (
            Layout(("data", "valor"), read_bcb),
            Layout(("data", "series_3698"), read_bcb_site, has_siblings=True),
            Layout(("date", "series_3698"), read_bcb_site, has_siblings=True),
            Layout(("date", "country", "exchange_rate"), read_fed),
        ),
        required=True,
        typical={"brl_per_usd": 3},
    ),
    Dataset(
        BY_NAME["world_prices"],
        say("world_bank"),
        say("data_world_prices"),
        (Layout(tuple(_PRICES), read_pink_sheet),),
        required=True,
        typical={"brent_usd_bbl": 40, "henry_hub_usd_mmbtu": 3, "europe_usd_mmbtu": 6, "lng_usd_mmbtu": 8},
    ),
)
