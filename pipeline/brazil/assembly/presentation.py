"""What lets a result be read in Brazil's own terms: the companies' proper names, and prices in R$."""

from typing import Any

import pandas as pd

from pipeline.brazil.stage import Tables
from pipeline.io.assumptions import Assumptions
from pipeline.messages import say
from pipeline.schemas.notes import Note

# The distributors under the keys of MME's table, which stay their names in markets and results.
PROPER_NAMES = {
    "algas": "Algás",
    "bahiagas": "Bahiagás",
    "cebgas": "Cebgás",
    "ceg": "CEG",
    "ceg_rio": "CEG Rio",
    "cegas": "Cegás",
    "cigas": "Cigás",
    "comgas": "Comgás",
    "compagas": "Compagas",
    "copergas": "Copergás",
    "esgas": "ES Gás",
    "gas_brasiliano": "Gás Brasiliano",
    "gasmar": "Gasmar",
    "gasmig": "Gasmig",
    "gaspisa": "Gaspisa",
    "goiasgas": "Goiasgás",
    "msgas": "MSGÁS",
    "mtgas": "MTGás",
    "naturgy_sp": "Naturgy SP",
    "pbgas": "PBGás",
    "potigas": "Potigás",
    "scgas": "SCGÁS",
    "sergas": "Sergas",
    "sulgas": "Sulgás",
}


def labels(distributors: pd.DataFrame) -> pd.DataFrame:
    """Give the market's `labels` table for these rows of `elastic`, and for their owners.

    A distributor that stands at several hubs has the hub after its key, as in "comgas NTS".
    """
    rows = []
    for name in pd.concat([distributors["owner"], distributors["name"]]).dropna().unique():
        key, _, place = name.partition(" ")
        if key in PROPER_NAMES:
            rows.append((name, f"{PROPER_NAMES[key]} {place}".strip()))
    return pd.DataFrame(rows, columns=["name", "label"], dtype="str")


def currency_settings(
    tables: Tables, assumptions: Assumptions, start: pd.Timestamp
) -> tuple[dict[str, Any], Note]:
    """Give the settings that turn prices into R$ at the last rate up to `start`, and a note on them."""
    rates = tables["exchange_rates"].query("brl_per_usd > 0").sort_values("month")
    earlier = rates[rates["month"] <= start]
    latest = earlier.iloc[-1] if len(earlier) else rates.iloc[0]
    rate = float(latest["brl_per_usd"])
    tax_share = assumptions.number("sales_tax_share")
    message = say(
        "exchange_rate_used",
        "Prices in R$ use {rate:.2f} R$ to the US$, the rate of {month}, in every period. "
        "Taxed prices assume that {tax_share:.2%} of the price is tax.",
        rate=rate,
        month=latest["month"],
        tax_share=tax_share,
    )
    return {"brl_per_usd": rate, "sales_tax_share": tax_share}, Note("market", "info", message)
