"""Writing and reading the product's own Parquet files. Types come from the schema, not from the frame."""

import json
from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from pipeline.errors import InputError
from pipeline.io.files import atomic_write
from pipeline.schemas.schema import Column, Schema

CRS = "EPSG:4674"  # SIRGAS 2000: the datum of shapes that name none
ARROW_TYPES = {
    "text": pa.string(),
    "number": pa.float64(),
    "integer": pa.int64(),
    "date": pa.date32(),
    "boolean": pa.bool_(),
    "geometry": pa.binary(),
}


def write_parquet(
    frame: pd.DataFrame, path: Path | str, schema: Schema, metadata: Mapping[str, str] = MappingProxyType({})
) -> None:
    """Write the schema's columns, whole or not at all. The same table always gives the same bytes."""
    arrays = [_array(frame, column) for column in schema.columns]
    about = dict(sorted({**metadata, **_geo_metadata(frame, schema)}.items()))
    table = pa.table(arrays, names=schema.names, metadata=about or None)
    with atomic_write(path) as temporary, temporary.open("wb") as file:
        pq.write_table(table.combine_chunks(), file, compression="zstd")


def _array(frame: pd.DataFrame, column: Column) -> pa.Array:
    kind = ARROW_TYPES[column.kind]
    if (column.optional and column.name not in frame) or frame[column.name].isna().all():
        return pa.nulls(len(frame), kind)
    values = frame[column.name]
    if column.kind == "geometry":
        import shapely

        shapes = np.where(values.isna(), None, values.to_numpy())
        return pa.array(shapely.to_wkb(shapes, byte_order=1, flavor="iso"), kind)
    return pa.array(values, from_pandas=True).cast(kind)


def _geometries(schema: Schema) -> list[str]:
    return [column.name for column in schema.columns if column.kind == "geometry"]


def _geo_metadata(frame: pd.DataFrame, schema: Schema) -> dict[str, str]:
    """Return the metadata that make a file GeoParquet."""
    if not (names := _geometries(schema)):
        return {}
    import pyproj

    def describe(name: str) -> dict[str, object]:
        crs = pyproj.CRS(getattr(frame[name].array, "crs", None) or CRS)
        kinds = sorted({shape.geom_type for shape in frame[name].dropna()})
        return {"encoding": "WKB", "geometry_types": kinds, "crs": crs.to_json_dict()}

    columns = {name: describe(name) for name in names}
    return {"geo": json.dumps({"version": "1.0.0", "primary_column": names[0], "columns": columns})}


def read_parquet(path: Path | str, schema: Schema) -> pd.DataFrame:
    """Read a table that `write_parquet` wrote. It is a GeoDataFrame if the schema has a geometry."""
    try:
        with Path(path).open("rb") as file:
            table = pq.ParquetFile(file).read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path}: cannot be read as Parquet ({error}). Write it again.") from None
    if absent := [c.name for c in schema.columns if c.name not in table.column_names and not c.optional]:
        raise InputError(f"{path}: lacks the columns {', '.join(absent)} of '{schema.name}'. Write it again.")
    frame = table.to_pandas(date_as_object=False, ignore_metadata=True).reindex(columns=schema.names)
    for column in schema.columns:
        if column.kind == "date":
            frame[column.name] = frame[column.name].astype("datetime64[s]")
    if not (names := _geometries(schema)):
        return frame
    import geopandas as gpd

    described = json.loads((table.schema.metadata or {}).get(b"geo", "{}")).get("columns", {})
    for name in names:
        frame[name] = gpd.GeoSeries.from_wkb(frame[name], crs=described.get(name, {}).get("crs", CRS))
    return gpd.GeoDataFrame(frame, geometry=names[0])
