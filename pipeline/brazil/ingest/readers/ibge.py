"""Places: the points of municipalities and states, and the states' outlines."""

import pandas as pd

from pipeline.brazil.ingest.dataset import Dataset, Layout, Log
from pipeline.brazil.ingest.fields import columns, states
from pipeline.brazil.ingest.shapes import as_wkb, merge_layers, read_shapes
from pipeline.brazil.schemas.raw import BY_NAME
from pipeline.io.header import Sheet

_POSITION = {"latitude": "latitude:number", "longitude": "longitude:number"}
_STATE_FIELDS = ("uf_05", "sigla_uf", "codarea")  # in the 2005 outlines, in later ones, and in IBGE's API


def read_municipalities(sheet: Sheet, log: Log) -> pd.DataFrame:
    """Read the position of each municipality's seat."""
    rows = columns(sheet, {"nome": "municipality", "codigo_uf": "state", **_POSITION})
    return rows.assign(state=states(sheet, rows["state"]))


def read_state_points(sheet: Sheet, log: Log) -> pd.DataFrame:
    """Read the name of each state, and a point within it."""
    rows = columns(sheet, {"uf": "state", "nome": "name", **_POSITION})
    return rows.assign(state=states(sheet, rows["state"]))


def read_outlines(sheet: Sheet, log: Log) -> pd.DataFrame:
    """Read one outline for each state, joining its pieces."""
    import shapely

    field = next(key for key in _STATE_FIELDS if key in sheet.keys)
    areas = columns(sheet, {field: "state"})["state"]
    if field == "codarea" and (areas.str.len() != 2).all():  # the API gives other areas in the same layout
        return pd.DataFrame()
    codes = states(sheet, areas)
    pieces = read_shapes(sheet, log).groupby(codes)
    outlines = pieces.agg(lambda shapes: shapely.union_all(shapely.make_valid(shapes)))
    return as_wkb(outlines).rename_axis("state").reset_index()


DATASETS = (
    Dataset(
        BY_NAME["municipalities"],
        "IBGE",
        "list of municipalities, with positions",
        (Layout(("codigo_ibge", "nome", "codigo_uf", *_POSITION), read_municipalities),),
    ),
    Dataset(
        BY_NAME["state_points"],
        "IBGE",
        "list of states, with positions",
        (Layout(("codigo_uf", "uf", "nome", *_POSITION), read_state_points),),
    ),
    Dataset(
        BY_NAME["states"],
        "IBGE",
        "state outlines",
        tuple(Layout(("geometry", field), read_outlines) for field in _STATE_FIELDS),
        combine=merge_layers,
    ),
)
