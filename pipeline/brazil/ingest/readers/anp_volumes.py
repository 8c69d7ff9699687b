"""ANP's monthly gross and available gas by state, and imports. Its volumes are thousand m³ a month."""

from functools import partial

import pandas as pd

from pipeline.brazil.ingest.dataset import Dataset, Layout, Log, some
from pipeline.brazil.ingest.fields import choose, columns, months, states
from pipeline.brazil.schemas.raw import BY_NAME
from pipeline.io.header import Sheet
from pipeline.names import counted, normalize_name
from pipeline.schemas.units import M3_PER_MMBTU

_WHEN = {"ano": "year:year", "mes": "month", "produto": "product"}
_WHERE = {"unidade_federacao": "state", "localizacao": "location"}
_IMPORTS = {"importado": "volume:volume", "dispendio": "usd:volume"}


def _published_gas(sheet: Sheet, wanted: dict[str, str], log: Log) -> pd.DataFrame:
    """Read the published months of natural gas. ANP lists the rest of the year as 0."""
    rows = columns(sheet, _WHEN | wanted, log)
    rows["month"] = months(sheet, rows.pop("year"), rows["month"])
    product = rows.pop("product").fillna("")
    other_products = [name for name in product.unique() if normalize_name(name) != "gas natural"]
    if other_products:
        is_other = product.isin(other_products)
        log.warn(f"{sheet.label}: left out {counted(is_other.sum(), 'row')} of {some(other_products)}.")
        rows = rows[~is_other]
    last_published = rows["month"][rows["volume"].fillna(0) != 0].max()
    unpublished = rows["month"] > last_published
    if unpublished.any():
        first = rows["month"][unpublished].min()
        log.info(f"{sheet.label}: from {first:%Y-%m} all is 0, so not yet published.")
        rows = rows[~unpublished]
    return rows.assign(volume_mcmd=rows["volume"] / 1000 / rows["month"].dt.days_in_month)


def read_production(quantity: str, sheet: Sheet, log: Log) -> pd.DataFrame:
    """Read the column headed `quantity`, by month, state, and onshore or offshore."""
    rows = _published_gas(sheet, {**_WHERE, quantity: "volume:volume"}, log).drop(columns="volume")
    if negative := (rows["volume_mcmd"] < 0).sum():
        log.info(f"{sheet.label}: {negative:,} rows are negative, and were kept as published.")
    location = choose(sheet, rows["location"], {"TERRA": "onshore", "MAR": "offshore"})
    return rows.assign(state=states(sheet, rows["state"]), location=location)


def read_imports(sheet: Sheet, log: Log) -> pd.DataFrame:
    """Read each month's imports, and their cost as spending over volume."""
    rows = _published_gas(sheet, _IMPORTS, log)
    thousand_m3 = rows.pop("volume")
    mmbtu = thousand_m3.where(thousand_m3 > 0) * 1000 / M3_PER_MMBTU
    rows["cost_usd_mmbtu"] = rows.pop("usd") / mmbtu
    return rows


def _production(name: str, description: str, quantity: str) -> Dataset:
    layout = Layout((*_WHEN, *_WHERE, quantity), partial(read_production, quantity), has_siblings=True)
    return Dataset(BY_NAME[name], "ANP", description, (layout,), typical={"volume_mcmd": 1})


DATASETS = (
    _production("gross_production", "gas production by state", "producao"),
    _production("available_production", "available gas by state", "disponivel"),
    Dataset(
        BY_NAME["gas_imports"],
        "ANP",
        "gas imports and their cost",
        (Layout((*_WHEN, *_IMPORTS), read_imports),),
        typical={"volume_mcmd": 25, "cost_usd_mmbtu": 6},
    ),
)
