"""R$ for one US$, monthly: BCB's series 3698, or the Federal Reserve's table of all currencies."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pipeline.brazil.ingest.dataset import Dataset, Layout, Log
from pipeline.brazil.ingest.fields import columns
from pipeline.brazil.schemas.raw import BY_NAME
from pipeline.io.grid import header_key
from pipeline.io.header import Sheet
from pipeline.names import normalize_name

_REAL_BEGINS = pd.Timestamp("1994-07-01")


def _rates(sheet: Sheet, date: str, rate: str, log: Log) -> pd.DataFrame:
    rows = columns(sheet, {date: "month:month", rate: "brl_per_usd:number"}, log)
    if (older := rows["month"] < _REAL_BEGINS).any():
        log.info(f"{sheet.label}: months before July 1994 are in earlier currencies, and were left out.")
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


DATASETS = (
    Dataset(
        BY_NAME["exchange_rates"],
        "BCB or the Federal Reserve",
        "monthly exchange rates of the real",
        (
            Layout(("data", "valor"), read_bcb),
            Layout(("data", "series_3698"), read_bcb_site, has_siblings=True),
            Layout(("date", "series_3698"), read_bcb_site, has_siblings=True),
            Layout(("date", "country", "exchange_rate"), read_fed),
        ),
        required=True,
        typical={"brl_per_usd": 3},
    ),
)
