"""ANP's monthly and yearly tables: prices, production, imports, wells and its statistical yearbook."""

from dataclasses import replace
from functools import partial

import pandas as pd

from pipeline.brazil.ingest.dataset import Dataset, Layout, Log, Part, merge, some
from pipeline.brazil.ingest.fields import choose, columns, months, respell, states, unmarked
from pipeline.brazil.schemas.raw import BY_NAME
from pipeline.errors import InputError
from pipeline.io.read import as_text, check_headings
from pipeline.io.sheet import Sheet
from pipeline.messages import Message, say
from pipeline.names import normalize_name
from pipeline.schemas.schema import Column
from pipeline.schemas.units import M3_PER_MMBTU

# Sale prices, in R$ with taxes, and volumes: to distributors by region, and by basin


_SHARED = {
    "ano": "year:year",
    "mes": "month",
    "preco_em_reais_por_mmbtu": "price_brl_mmbtu:number",
    "volume_em_mil_metros_cubicos_dia": "volume_mcmd:volume",
}
_SALES = {**_SHARED, "tipomercado": "segment", "regiaoagregada": "region"}
_BASINS = {**_SHARED, "baciaagregada": "basin"}
_REGIONS = ("Norte-Nordeste", "Sudeste", "Sul-Centro-Oeste", "Sudeste-Sul-Centro-Oeste")


def _read_prices(sheet: Sheet, wanted: dict[str, str], log: Log) -> pd.DataFrame:
    rows = columns(sheet, wanted, log)
    month = months(sheet, rows.pop("year"), rows["month"])
    return rows.assign(month=month, volume_mcmd=rows["volume_mcmd"] / 1000)


def read_sales(sheet: Sheet, log: Log) -> pd.DataFrame:
    """Read the price and volume of sales, by month, segment and region."""
    rows = _read_prices(sheet, _SALES, log)
    segment = choose(sheet, rows["segment"], {"Térmico": "thermal", "Não Térmico": "non_thermal"})
    return rows.assign(segment=segment, region=respell(rows["region"], _REGIONS))


def read_basins(sheet: Sheet, log: Log) -> pd.DataFrame:
    """Read the price and volume of sales between producers, by month and basin."""
    rows = _read_prices(sheet, _BASINS, log)
    return rows.assign(basin=respell(rows["basin"], ("Campos", "Santos", "Demais Bacias")))


# Gross and available gas by state, and imports, in thousand m³ a month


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
        message = say("other_products", count=is_other.sum(), file=sheet.place, products=some(other_products))
        log.warn(message)
        rows = rows[~is_other]
    last_published = rows["month"][rows["volume"].fillna(0) != 0].max()
    unpublished = rows["month"] > last_published
    if unpublished.any():
        first = rows["month"][unpublished].min()
        log.info(say("unpublished_months", file=sheet.place, month=first))
        rows = rows[~unpublished]
    return rows.assign(volume_mcmd=rows["volume"] / 1000 / rows["month"].dt.days_in_month)


def read_production(quantity: str, sheet: Sheet, log: Log) -> pd.DataFrame:
    """Read the column headed `quantity`, by month, state, and onshore or offshore."""
    rows = _published_gas(sheet, {**_WHERE, quantity: "volume:volume"}, log).drop(columns="volume")
    if negative := (rows["volume_mcmd"] < 0).sum():
        log.info(say("negative_production", file=sheet.place, rows=negative))
    location = choose(sheet, rows["location"], {"TERRA": "onshore", "MAR": "offshore"})
    return rows.assign(state=states(sheet, rows["state"]), location=location)


def read_imports(sheet: Sheet, log: Log) -> pd.DataFrame:
    """Read each month's imports, and their cost as spending over volume."""
    rows = _published_gas(sheet, _IMPORTS, log)
    thousand_m3 = rows.pop("volume")
    mmbtu = thousand_m3.where(thousand_m3 > 0) * 1000 / M3_PER_MMBTU
    rows["cost_usd_mmbtu"] = rows.pop("usd") / mmbtu
    return rows


def _production(name: str, description: Message, quantity: str) -> Dataset:
    layout = Layout((*_WHEN, *_WHERE, quantity), partial(read_production, quantity), has_siblings=True)
    return Dataset(BY_NAME[name], "ANP", description, (layout,), typical={"volume_mcmd": 1})


# Production by well. The pre-salt file repeats wells of the offshore file.


_WELL = {
    "periodo": "month:month",
    "estado": "state",
    "bacia": "basin",
    "campo": "field",
    "operador": "operator",
    "nome_poco_anp": "well",
    "gas_natural_mm3_dia_total": "gross_mcmd:volume",  # ANP's "Mm³" is a thousand m³
}
# The headings of the first of three header rows, as ANP laid the files out until early 2023.
_STACKED = ("periodo", "estado", "bacia", "campo", "operador", "nome_poco", "gas_natural_mm3_dia")
_ROYALTY_A_MONTH = "volume_gas_royalties_m3_mes"  # also thousand m³, whatever the heading says
_ROYALTY_A_DAY = "volume_gas_royalties_mm3_dia"
_MOST_A_WELL = 30_000  # thousand m³ a day, about ten times the best
_FIELDS = BY_NAME["field_production"]
_WELLS = replace(
    _FIELDS, columns=(*_FIELDS.columns, Column("well", "text", "")), key=("month", "well", "field")
)


def read_wells(sheet: Sheet, log: Log) -> pd.DataFrame:
    """Read a row for each well, in million m³ a day."""
    royalty = _ROYALTY_A_DAY if _ROYALTY_A_DAY in sheet.keys else _ROYALTY_A_MONTH
    check_headings(sheet, [*_WELL, royalty], [*_WELL, royalty])
    rows = columns(sheet, {**_WELL, royalty: "royalty_mcmd:volume"}, log)
    days = 1 if royalty == _ROYALTY_A_DAY else rows["month"].dt.days_in_month
    if len(slips := rows.index[rows["gross_mcmd"] > _MOST_A_WELL]):
        raise InputError(
            f"{sheet.label}, rows {some(slips)}: no well gives so much gas. This is likely a unit slip, "
            "a thousand times off. Give thousand m³ a day."
        )
    return rows.assign(
        state=states(sheet, rows["state"]),
        gross_mcmd=rows["gross_mcmd"] / 1000,
        royalty_mcmd=rows["royalty_mcmd"] / 1000 / days,
    )


def read_stacked_wells(sheet: Sheet, log: Log) -> pd.DataFrame:
    """Read the layout in which a heading spans several columns, which the row below tells apart."""
    header, spanning = [], ""
    for place, heading in enumerate(sheet.header):
        spanning = as_text(heading) or spanning
        header.append(f"{spanning} {as_text(sheet.cell(0, place)).replace('Gás Total', 'Total')}")
    body = sheet.where([place > 0 for place in range(len(sheet))])
    return read_wells(replace(body, header=header), log)


def combine_wells(dataset: Dataset, parts: list[Part], log: Log) -> pd.DataFrame:
    """Count each well once, and sum the wells of each field."""
    wells = merge(_WELLS, parts, log)
    wells = wells.assign(**{name: respell(wells[name]) for name in ("basin", "field", "operator")})
    return wells.groupby(list(_FIELDS.key), as_index=False)[["gross_mcmd", "royalty_mcmd"]].sum()


_WELL_LAYOUTS = (
    Layout((*_WELL, _ROYALTY_A_MONTH), read_wells),
    Layout((*_WELL, _ROYALTY_A_DAY), read_wells),
    Layout(_STACKED, read_stacked_wells),
)


# Tables 2.33 and 2.27 of the yearbook. Footnote marks are stuck to their labels.


_CAPACITY = {
    "polos_produtores": "plant",
    "ano": "year:year",
    "capacidade_processamento": "capacity_mcmd:volume",
}
_REFERENCE_PRICES = {
    "unidades_federacao": "state",
    "ano": "year:year",
    "us_milhoes_btu": "price_usd_mmbtu:number",
}


def read_capacity(sheet: Sheet, log: Log) -> pd.DataFrame:
    """Read each processing plant's capacity, by year."""
    rows = columns(sheet, _CAPACITY, log)
    plant = respell(rows["plant"].map(unmarked, na_action="ignore"))
    return rows.assign(plant=plant, capacity_mcmd=rows["capacity_mcmd"] / 1000)


def read_reference_prices(sheet: Sheet, log: Log) -> pd.DataFrame:
    """Read each state's reference price, by year."""
    rows = columns(sheet, _REFERENCE_PRICES)
    return rows.assign(state=states(sheet, rows["state"]))


DATASETS = (
    Dataset(
        BY_NAME["sale_prices"],
        "ANP",
        say("data_sale_prices"),
        (Layout(tuple(_SALES), read_sales),),
        required=True,
        typical={"price_brl_mmbtu": 50, "volume_mcmd": 8},
    ),
    Dataset(
        BY_NAME["basin_prices"],
        "ANP",
        say("data_basin_prices"),
        (Layout(tuple(_BASINS), read_basins),),
        typical={"price_brl_mmbtu": 20, "volume_mcmd": 3},
    ),
    _production("gross_production", say("data_gross_production"), "producao"),
    _production("available_production", say("data_available_production"), "disponivel"),
    Dataset(
        BY_NAME["gas_imports"],
        "ANP",
        say("data_gas_imports"),
        (Layout((*_WHEN, *_IMPORTS), read_imports),),
        typical={"volume_mcmd": 25, "cost_usd_mmbtu": 6},
    ),
    Dataset(
        _FIELDS,
        "ANP",
        say("data_field_production"),
        _WELL_LAYOUTS,
        combine=combine_wells,
    ),
    Dataset(
        BY_NAME["processing_capacity"],
        "ANP",
        say("data_processing_capacity"),
        (Layout(tuple(_CAPACITY), read_capacity, has_siblings=True),),
        typical={"capacity_mcmd": 4},
    ),
    Dataset(
        BY_NAME["reference_prices"],
        "ANP",
        say("data_reference_prices"),
        (Layout(tuple(_REFERENCE_PRICES), read_reference_prices, has_siblings=True),),
        typical={"price_usd_mmbtu": 5},
    ),
)
