"""ANP's monthly production by well. Its pre-salt file repeats wells of its offshore file."""

from dataclasses import replace

import pandas as pd

from pipeline.brazil.ingest.dataset import Dataset, Layout, Log, Part, some
from pipeline.brazil.ingest.fields import columns, respell, states
from pipeline.brazil.ingest.merge import merge_as
from pipeline.brazil.schemas.raw import BY_NAME
from pipeline.errors import InputError
from pipeline.io.cells import as_text
from pipeline.io.header import Sheet
from pipeline.io.read import check_headings
from pipeline.schemas.schema import Column

_WANTED = {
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


def read(sheet: Sheet, log: Log) -> pd.DataFrame:
    """Read a row for each well, in million m³ a day."""
    royalty = _ROYALTY_A_DAY if _ROYALTY_A_DAY in sheet.keys else _ROYALTY_A_MONTH
    check_headings(sheet, [*_WANTED, royalty], [*_WANTED, royalty])
    rows = columns(sheet, {**_WANTED, royalty: "royalty_mcmd:volume"}, log)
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


def read_stacked(sheet: Sheet, log: Log) -> pd.DataFrame:
    """Read the layout in which a heading spans several columns, which the row below tells apart."""
    header, spanning = [], ""
    for place, heading in enumerate(sheet.header):
        spanning = as_text(heading) or spanning
        header.append(f"{spanning} {as_text(sheet.cell(0, place)).replace('Gás Total', 'Total')}")
    body = sheet.where([place > 0 for place in range(len(sheet))])
    return read(replace(body, header=header), log)


def combine(dataset: Dataset, parts: list[Part], log: Log) -> pd.DataFrame:
    """Count each well once, and sum the wells of each field."""
    wells = merge_as(_WELLS, parts, log)
    wells = wells.assign(**{name: respell(wells[name]) for name in ("basin", "field", "operator")})
    return wells.groupby(list(_FIELDS.key), as_index=False)[["gross_mcmd", "royalty_mcmd"]].sum()


_LAYOUTS = (
    Layout((*_WANTED, _ROYALTY_A_MONTH), read),
    Layout((*_WANTED, _ROYALTY_A_DAY), read),
    Layout(_STACKED, read_stacked),
)
DATASETS = (Dataset(_FIELDS, "ANP", "production by well", _LAYOUTS, combine=combine),)
