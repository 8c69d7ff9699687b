"""EPE's consolidated national energy balance: a sheet a year, whose title names the year."""

import re

import pandas as pd

from pipeline.brazil.ingest.dataset import Dataset, Layout, Log
from pipeline.brazil.ingest.fields import columns
from pipeline.brazil.schemas.raw import BY_NAME
from pipeline.errors import InputError
from pipeline.io.header import Sheet
from pipeline.names import normalize_name


def read(sheet: Sheet, log: Log) -> pd.DataFrame:
    """Read the natural gas column of one year's sheet."""
    rows = columns(sheet, {"conta": "account", "gas_natural": "gas_ktoe:volume"}, log)
    rows["account"] = rows["account"].map(_account, na_action="ignore")
    rows["year"] = _year(sheet)
    return rows[rows["gas_ktoe"].notna()]


def _account(label: str) -> str:
    return normalize_name(label).replace("–", "-")


def _year(sheet: Sheet) -> int:
    in_name = re.search(r"sheet '(\d{4})'$", sheet.label)
    found = in_name or re.search(r"\b(\d{4})\b.{0,9}tep", normalize_name(" ".join(sheet.titles)))
    if not found:
        raise InputError(
            f"{sheet.label}: its year is not known. Keep the title '2022 - 10³ tep' above the header."
        )
    return int(found[1])


DATASETS = (
    Dataset(
        BY_NAME["energy_balance"],
        "EPE",
        "national energy balance",
        (Layout(("conta", "petroleo", "gas_natural"), read),),
        typical={"gas_ktoe": 500},
    ),
)
