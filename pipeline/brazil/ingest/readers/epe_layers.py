"""EPE's map layers of pipelines and fossil-fuelled plants, as shapefiles or as the map server's GeoJSON."""

import pandas as pd

from pipeline.brazil.ingest.dataset import Dataset, Layout, Log, some
from pipeline.brazil.ingest.fields import ceg_core, columns, operator_code
from pipeline.brazil.ingest.shapes import as_wkb, merge_layers, read_shapes
from pipeline.brazil.schemas.raw import BY_NAME
from pipeline.io.header import Sheet

_OPERATOR = ("transporta", "transportadora")  # a shapefile cuts names at ten letters


def read_pipelines(sheet: Sheet, log: Log) -> pd.DataFrame:
    """Read each pipeline's name, operator and route."""
    operator = next(key for key in _OPERATOR if key in sheet.keys)
    rows = columns(sheet, {"nome_dut_1": "pipeline", operator: "operator"}).fillna({"pipeline": "unnamed"})
    rows["operator"] = rows["operator"].map(operator_code, na_action="ignore").astype("str")
    return rows.join(as_wkb(read_shapes(sheet, log)), how="inner")


def read_plants(sheet: Sheet, log: Log) -> pd.DataFrame:
    """Read each plant's code, name and position."""
    points = read_shapes(sheet, log).map(lambda shape: shape.centroid)
    rows = columns(sheet, {"ceg": "ceg", "nome": "plant"}).loc[points.index]
    rows["ceg"] = ceg_core(rows["ceg"])
    rows["latitude"] = [point.y for point in points]
    rows["longitude"] = [point.x for point in points]
    rows["plant"] = rows["plant"].fillna("unnamed")
    if (unusable := rows["ceg"].isna() | rows["ceg"].duplicated()).any():
        log.info(
            f"{sheet.label}: left out {some(rows['plant'][unusable])}, whose CEG code is blank or repeated."
        )
    return rows[~unusable]


DATASETS = (
    Dataset(
        BY_NAME["pipelines"],
        "EPE",
        "map of transport pipelines",
        tuple(Layout(("geometry", operator, "nome_dut_1"), read_pipelines) for operator in _OPERATOR),
        combine=merge_layers,
    ),
    Dataset(
        BY_NAME["plant_positions"],
        "EPE",
        "map of fossil-fuelled power plants",
        (Layout(("geometry", "nome", "ceg"), read_plants, has_siblings=True),),
    ),
)
