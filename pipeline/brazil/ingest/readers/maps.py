"""EPE's layers of pipelines and power plants, and IBGE's municipalities and states.

A layer is a shapefile, or a map server's GeoJSON. Its shapes travel as WKB until its files have been merged.
"""

from typing import Any

import pandas as pd
import shapely

from pipeline.brazil.ingest.dataset import Dataset, Layout, Log, Part, merge, some
from pipeline.brazil.ingest.fields import ceg_core, columns, operator_code, states
from pipeline.brazil.schemas.raw import BY_NAME
from pipeline.errors import InputError
from pipeline.io.parquet import CRS
from pipeline.io.sheet import Sheet
from pipeline.messages import say

_OPERATOR = ("transporta", "transportadora")  # a shapefile cuts names at ten letters

_POSITION = {"latitude": "latitude:number", "longitude": "longitude:number"}
_STATE_FIELDS = ("uf_05", "sigla_uf", "codarea")  # in the 2005 outlines, in later ones, and in IBGE's API


def read_pipelines(sheet: Sheet, log: Log) -> pd.DataFrame:
    """Read each pipeline's name, operator and route."""
    operator = next(key for key in _OPERATOR if key in sheet.keys)
    rows = columns(sheet, {"nome_dut_1": "pipeline", operator: "operator"}).fillna({"pipeline": "unnamed"})
    rows["operator"] = rows["operator"].map(operator_code, na_action="ignore").astype("str")
    return rows.join(_as_wkb(_read_shapes(sheet, log)), how="inner")


def read_plants(sheet: Sheet, log: Log) -> pd.DataFrame:
    """Read each plant's code, name and position."""
    points = _read_shapes(sheet, log).map(lambda shape: shape.centroid)
    rows = columns(sheet, {"ceg": "ceg", "nome": "plant"}).loc[points.index]
    rows["ceg"] = ceg_core(rows["ceg"])
    rows["latitude"] = [point.y for point in points]
    rows["longitude"] = [point.x for point in points]
    rows["plant"] = rows["plant"].fillna("unnamed")
    if (unusable := rows["ceg"].isna() | rows["ceg"].duplicated()).any():
        log.info(say("unusable_ceg", file=sheet.place, plants=some(rows["plant"][unusable])))
    return rows[~unusable]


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
    field = next(key for key in _STATE_FIELDS if key in sheet.keys)
    areas = columns(sheet, {field: "state"})["state"]
    if field == "codarea" and (areas.str.len() != 2).all():  # the API gives other areas in the same layout
        return pd.DataFrame()
    codes = states(sheet, areas)
    pieces = _read_shapes(sheet, log).groupby(codes)
    outlines = pieces.agg(lambda shapes: shapely.union_all(shapely.make_valid(shapes)))
    return _as_wkb(outlines).rename_axis("state").reset_index()


def _read_shapes(sheet: Sheet, log: Log) -> pd.Series:
    """Return the rows' shapes in degrees, by row number. Rows without one are left out, with a warning."""
    shapes = pd.Series(
        [_shape(cell) for cell in sheet.cells("geometry")], sheet.numbers, dtype=object
    ).dropna()
    if lost := len(sheet) - len(shapes):
        log.warn(say("shapeless_features", count=lost, file=sheet.place), topic="features with no shape")
    if not (abs(shapely.get_coordinates(shapes.to_numpy())) <= 180).all():
        raise InputError(
            f"{sheet.label}: its coordinates are not degrees. Save it in {CRS}, or with its .prj."
        )
    return pd.Series(shapely.force_2d(shapes.to_numpy()), shapes.index)


def _shape(cell: Any) -> Any:
    """Return the shape that a cell holds as WKB or as WKT, or None."""
    if isinstance(cell, bytes):
        shape = shapely.from_wkb(cell, on_invalid="ignore")
    else:
        shape = shapely.from_wkt(str(cell) or None, on_invalid="ignore")
    return None if shape is None or shape.is_empty else shape


def _as_wkb(shapes: pd.Series) -> pd.Series:
    """Return shapes as WKB, in a column named `geometry`."""
    return shapes.map(lambda shape: shape.wkb).rename("geometry")


def _merge_layers(dataset: Dataset, parts: list[Part], log: Log) -> pd.DataFrame:
    """Merge parts that hold their shapes as WKB into a GeoDataFrame."""
    import geopandas as gpd

    rows = merge(dataset.schema, parts, log)
    geometry = gpd.GeoSeries.from_wkb(rows.pop("geometry"), crs=CRS)
    return gpd.GeoDataFrame(rows, geometry=geometry)


DATASETS = (
    Dataset(
        BY_NAME["pipelines"],
        "EPE",
        say("data_pipelines"),
        tuple(Layout(("geometry", operator, "nome_dut_1"), read_pipelines) for operator in _OPERATOR),
        combine=_merge_layers,
    ),
    Dataset(
        BY_NAME["plant_positions"],
        "EPE",
        say("data_plant_positions"),
        (Layout(("geometry", "nome", "ceg"), read_plants, has_siblings=True),),
    ),
    Dataset(
        BY_NAME["municipalities"],
        "IBGE",
        say("data_municipalities"),
        (Layout(("codigo_ibge", "nome", "codigo_uf", *_POSITION), read_municipalities),),
    ),
    Dataset(
        BY_NAME["state_points"],
        "IBGE",
        say("data_state_points"),
        (Layout(("codigo_uf", "uf", "nome", *_POSITION), read_state_points),),
    ),
    Dataset(
        BY_NAME["states"],
        "IBGE",
        say("data_states"),
        tuple(Layout(("geometry", field), read_outlines) for field in _STATE_FIELDS),
        combine=_merge_layers,
    ),
)
