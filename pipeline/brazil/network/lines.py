"""The `network_lines` stage: EPE's pipelines cut at their junctions, and given to hubs."""

from functools import cache
from itertools import combinations, pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import shapely

from pipeline.brazil.schemas.network import BY_NAME
from pipeline.brazil.stage import Stage, StageOutput, Tables, shaped
from pipeline.io.assumptions import Assumptions
from pipeline.io.parquet import CRS
from pipeline.schemas.notes import Note

if TYPE_CHECKING:  # these are slow to import, and a run whose tables are cached needs neither
    import geopandas as gpd
    import pyproj

SCHEMA = BY_NAME["network_lines"]
METRIC = "EPSG:5880"  # Brazil Polyconic, in metres
KM = 1_000.0
_BRIDGE = "assumed: bridges a gap in the layer"


def in_metres(geometry: pd.Series) -> np.ndarray:
    """Project shapes from degrees to metres."""
    return _project(geometry.to_numpy(), CRS, METRIC)


def in_degrees(shapes: np.ndarray) -> np.ndarray:
    """Project shapes from metres back to degrees."""
    return _project(shapes, METRIC, CRS)


def _project(shapes: np.ndarray, source: str, target: str) -> np.ndarray:
    transform = _transformer(source, target).transform
    shapes = np.array([shape if pd.notna(shape) else None for shape in shapes], dtype=object)
    return shapely.transform(shapes, lambda xy: np.column_stack(transform(xy[:, 0], xy[:, 1])))


@cache
def _transformer(source: str, target: str) -> "pyproj.Transformer":
    import pyproj

    return pyproj.Transformer.from_crs(source, target, always_xy=True)


def mapped(table: pd.DataFrame) -> "gpd.GeoDataFrame":
    """Return a table with a `geometry` column as a GeoDataFrame."""
    import geopandas as gpd

    shapes = np.where(table["geometry"].isna(), None, table["geometry"].to_numpy())
    return gpd.GeoDataFrame(table.assign(geometry=gpd.GeoSeries(shapes, table.index, crs=CRS)))


def network_lines(tables: Tables, assumptions: Assumptions) -> StageOutput:
    """Join the pipelines at their junctions, give each hub its own, and bridge the gaps inside a hub."""
    pipelines = tables.get("pipelines")
    if pipelines is None or pipelines.empty:
        message = "Without EPE's pipeline layer, points stand at their towns, unjoined."
        return mapped(shaped(pd.DataFrame(), SCHEMA)), [Note(SCHEMA.name, "info", message)]
    merged = shapely.line_merge(in_metres(pipelines["geometry"]))
    parts, pipeline_of_part = shapely.get_parts(merged, return_index=True)
    labels = pipelines[["pipeline", "operator"]].iloc[pipeline_of_part].reset_index(drop=True)
    edges = node(parts, assumptions.number("node_snap_km") * KM).join(labels, on="part")

    edges["hub"] = None
    for hub in assumptions.table("hub_fees")["hub"]:
        own = edges[edges["operator"] == hub.upper()]
        edges.loc[own.index[_main_grid(own, assumptions.number("island_km") * KM)], "hub"] = hub
    bridges = [_bridges(own).assign(hub=hub, operator=hub) for hub, own in edges.groupby("hub")]
    edges = pd.concat([edges, *bridges], ignore_index=True).fillna({"pipeline": _BRIDGE})

    shapes = edges["geometry"].to_numpy()
    edges = edges.assign(line=edges.index, length_km=shapely.length(shapes) / KM, geometry=in_degrees(shapes))
    return mapped(shaped(edges, SCHEMA)), [_summary(edges)]


def _summary(edges: pd.DataFrame) -> Note:
    off_grid = edges.loc[edges["hub"].isna(), "length_km"].sum()
    message = f"{edges['length_km'].sum():,.0f} km of pipeline, of which {off_grid:,.0f} km are off the grid."
    gaps = edges.loc[edges["pipeline"] == _BRIDGE, "length_km"]
    if len(gaps):
        message += f" Gaps in the layer bridged by a straight line: {len(gaps)}, {gaps.sum():.0f} km."
    return Note(SCHEMA.name, "info", message)


def node(lines: np.ndarray, snap: float) -> pd.DataFrame:
    """Cut each line where another ends within `snap` of it, and move ends that close onto one node.

    Lines that only cross are not joined, since pipes pass over one another.
    """
    tips = _ends(lines)
    tip, near = shapely.STRtree(lines).query(tips, "dwithin", snap)
    cuts = shapely.line_locate_point(lines[near], tips[tip])
    pieces = [
        (part, piece) for part, line in enumerate(lines) for piece in _cut(line, cuts[near == part], snap)
    ]
    ends = _ends(np.array([piece for _, piece in pieces]))
    labels = connected_groups(len(ends), shapely.STRtree(ends).query(ends, "dwithin", snap))
    places = shapely.get_coordinates(ends)[np.unique(labels, return_index=True)[1]]
    rows = []
    for (part, piece), first, last in zip(pieces, *labels.reshape(2, -1), strict=True):
        if first != last or piece.length > snap:  # else it lies within the node
            vertices = shapely.get_coordinates(piece)
            vertices[[0, -1]] = places[[first, last]]
            rows.append((part, first, last, shapely.linestrings(vertices)))
    return pd.DataFrame(rows, columns=["part", "from_node", "to_node", "geometry"])


def _ends(lines: np.ndarray) -> np.ndarray:
    """Return the first point of every line, and then the last point of every line."""
    return np.concatenate([shapely.get_point(lines, 0), shapely.get_point(lines, -1)])


def _cut(line: shapely.LineString, cuts: np.ndarray, snap: float) -> list[shapely.LineString]:
    """Cut a line at these distances along it, apart from any that lie at its ends."""
    inside = cuts[(cuts > snap / 100) & (cuts < line.length - snap / 100)]
    stops = np.unique([0.0, *inside.round(), line.length])
    at_stops = shapely.get_coordinates(shapely.line_interpolate_point(line, stops))
    vertices = shapely.get_coordinates(line)
    along = np.append(0.0, np.linalg.norm(np.diff(vertices, axis=0), axis=1).cumsum())
    return [
        shapely.linestrings(np.vstack([first, vertices[(along > start) & (along < stop)], last]))
        for (start, stop), (first, last) in zip(pairwise(stops), pairwise(at_stops), strict=True)
    ]


def connected_groups(count: int, pairs: np.ndarray) -> np.ndarray:
    """Return a label for each of `count` things, shared by those that the two rows of `pairs` connect."""
    from scipy.sparse import coo_array, csgraph

    graph = coo_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(count, count))
    return csgraph.connected_components(graph, directed=False)[1].astype(int)


def _main_grid(edges: pd.DataFrame, reach: float) -> np.ndarray:
    """Flag those of one operator's lines that belong to its longest cluster."""
    if edges.empty:
        return np.zeros(0, dtype=bool)
    shapes = shapely.simplify(edges["geometry"].to_numpy(), KM)
    labels = connected_groups(len(shapes), shapely.STRtree(shapes).query(shapes, "dwithin", reach + 2 * KM))
    return labels == np.bincount(labels, shapely.length(shapes)).argmax()


def _bridges(edges: pd.DataFrame) -> pd.DataFrame:
    """Return the shortest straight lines between nodes that make one hub's lines a single graph."""
    pairs = edges[["from_node", "to_node"]].to_numpy().T
    places = dict(zip(pairs.ravel(), _ends(edges["geometry"].to_numpy()), strict=True))
    piece_of = connected_groups(pairs.max() + 1, pairs)
    apart = [(one, other) for one, other in combinations(places, 2) if piece_of[one] != piece_of[other]]
    rows = []
    for one, other in sorted(apart, key=lambda pair: places[pair[0]].distance(places[pair[1]])):
        if piece_of[one] != piece_of[other]:
            piece_of[piece_of == piece_of[other]] = piece_of[one]
            rows.append((one, other, shapely.LineString([places[one], places[other]])))
    return pd.DataFrame(rows, columns=["from_node", "to_node", "geometry"])


STAGE = Stage(SCHEMA, "network", (), ("pipelines",), network_lines)
