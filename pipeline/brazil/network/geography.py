"""The grid on the map: the stages `network_lines`, `network_points` and `network_links`."""

import difflib
from itertools import combinations, pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import shapely

from pipeline.brazil.network.balance import link_limits, net_flow
from pipeline.brazil.network.rules import Row, records
from pipeline.brazil.network.tariffs import Fees
from pipeline.brazil.schemas.network import BY_NAME
from pipeline.brazil.stage import Check, Stage, StageOutput, Tables, shaped
from pipeline.io.assumptions import Assumptions
from pipeline.io.parquet import CRS
from pipeline.messages import Message, say
from pipeline.names import normalize_name
from pipeline.schemas.notes import Note
from pipeline.schemas.schema import Schema

if TYPE_CHECKING:  # it is slow to import
    import geopandas as gpd

NETWORK_LINES = BY_NAME["network_lines"]
NETWORK_POINTS = BY_NAME["network_points"]
NETWORK_LINKS = BY_NAME["network_links"]
_METRIC = "EPSG:5880"  # Brazil Polyconic, in metres
KM = 1_000.0
_BRIDGE = "assumed: bridges a gap in the layer"


# EPE's pipelines, cut at their junctions and given to hubs


def in_metres(geometry: pd.Series) -> np.ndarray:
    """Project shapes from degrees to metres."""
    return _project(geometry.to_numpy(), CRS, _METRIC)


def in_degrees(shapes: np.ndarray) -> np.ndarray:
    """Project shapes from metres back to degrees."""
    return _project(shapes, _METRIC, CRS)


def _project(shapes: np.ndarray, source: str, target: str) -> np.ndarray:
    import geopandas as gpd

    return gpd.GeoSeries(shapes, crs=source).to_crs(target).to_numpy()


def mapped(frame: pd.DataFrame, schema: Schema) -> "gpd.GeoDataFrame":
    """Return a frame as a GeoDataFrame, shaped to a schema that has a `geometry` column."""
    import geopandas as gpd

    table = shaped(frame, schema)
    shapes = np.where(table["geometry"].isna(), None, table["geometry"].to_numpy())
    return gpd.GeoDataFrame(table.assign(geometry=gpd.GeoSeries(shapes, table.index, crs=CRS)))


def network_lines(tables: Tables, assumptions: Assumptions) -> StageOutput:
    """Join the pipelines at their junctions, give each hub its own, and bridge the gaps inside a hub."""
    pipelines = tables.get("pipelines")
    if pipelines is None or pipelines.empty:
        message = say("no_pipeline_layer")
        return mapped(pd.DataFrame(), NETWORK_LINES), [Note(NETWORK_LINES.name, "info", message)]
    merged = shapely.line_merge(in_metres(pipelines["geometry"]))
    parts, pipeline_of_part = shapely.get_parts(merged, return_index=True)
    labels = pipelines[["pipeline", "operator"]].iloc[pipeline_of_part].reset_index(drop=True)
    edges = join_lines(parts, assumptions.number("node_snap_km") * KM).join(labels, on="part")

    edges["hub"] = None
    for hub in assumptions.table("hub_fees")["hub"]:
        own = edges[edges["operator"] == hub.upper()]
        edges.loc[own.index[_main_grid(own, assumptions.number("island_km") * KM)], "hub"] = hub
    bridges = [_bridges(own).assign(hub=hub, operator=hub) for hub, own in edges.groupby("hub")]
    edges = pd.concat([edges, *bridges], ignore_index=True).fillna({"pipeline": _BRIDGE})

    shapes = edges["geometry"].to_numpy()
    edges = edges.assign(line=edges.index, length_km=shapely.length(shapes) / KM, geometry=in_degrees(shapes))
    return mapped(edges, NETWORK_LINES), [_summary(edges)]


def _summary(edges: pd.DataFrame) -> Note:
    off_grid = edges.loc[edges["hub"].isna(), "length_km"].sum()
    message = say("pipeline_length", length=edges["length_km"].sum(), off_grid=off_grid)
    gaps = edges.loc[edges["pipeline"] == _BRIDGE, "length_km"]
    if len(gaps):
        message = say("pipeline_gaps", summary=message, gaps=len(gaps), length=gaps.sum())
    return Note(NETWORK_LINES.name, "info", message)


def join_lines(lines: np.ndarray, snap: float) -> pd.DataFrame:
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


# Each point at its plant, else on a pipeline by its town, else in its state


def network_points(tables: Tables, assumptions: Assumptions) -> StageOutput:
    """Place each point on the map, and in its zone."""
    points = tables["point_classes"]
    plants = _places(tables["thermal_plants"], "plant")
    states = _places(tables.get("state_points"), "state")
    towns = _towns(tables.get("municipalities"))
    sites, notes = [], []
    for point in records(points):
        town, state, remark = _town(point, towns, assumptions.number("town_spelling_likeness"))
        plant = plants.get(point["agent"]) if point["point_class"] == "thermal" else None
        choices = (("plant", plant), ("town", town), ("state", states.get(point["state"])))
        sited_by, place = next((choice for choice in choices if choice[1] is not None), (None, None))
        sites.append((sited_by, place, _zone(point, state)))
        if remark:
            notes.append(Note(NETWORK_POINTS.name, "info", remark))
    table = points.join(pd.DataFrame(sites, points.index, ["sited_by", "geometry", "zone"]))
    table = _onto_lines(table, tables["network_lines"], assumptions.number("site_snap_km"))
    if not towns:
        notes.append(Note(NETWORK_POINTS.name, "info", say("no_municipalities")))
    return mapped(table, NETWORK_POINTS), notes


def _zone(point: Row, town_state: str | None) -> str | None:
    """Name a point's zone. A link's meter goes by its town, since ANP gives some the wrong state."""
    state = town_state if point["point_class"] == "link" else point["state"]
    return (
        f"{point['hub']} {state}" if point["hub"] and state and point["point_class"] != "internal" else None
    )


def _places(table: pd.DataFrame | None, key: str) -> dict[str, shapely.Point]:
    if table is None:
        return {}
    table = table.dropna(subset=["longitude", "latitude"])
    return dict(zip(table[key], shapely.points(table[["longitude", "latitude"]].to_numpy()), strict=True))


def _towns(table: pd.DataFrame | None) -> dict[str, dict[str, shapely.Point]]:
    """Return each state's towns, by normalized name."""
    if table is None:
        return {}
    table = table.assign(town=table["municipality"].map(normalize_name))
    return {state: _places(towns, "town") for state, towns in table.groupby("state")}


def _town(
    point: Row, towns: dict[str, dict[str, shapely.Point]], likeness: float
) -> tuple[shapely.Point | None, str | None, Message | None]:
    """Return the point's town and that town's state, with a remark if ANP and IBGE disagree on either."""
    name = normalize_name(point["municipality"] or "")
    state = point["state"]
    local = towns.get(state, {})
    if name in local or not name or not towns:
        return local.get(name), state, None
    given = f"'{point['municipality']}' ({state})"
    elsewhere = [other for other, names in towns.items() if name in names]
    if len(elsewhere) == 1:
        state = elsewhere[0]
        remark = say("town_in_other_state", town=given, state=state)
        return towns[state][name], state, remark
    if near := difflib.get_close_matches(name, local, 1, likeness):
        remark = say("town_respelt", town=given, name=near[0])
        return local[near[0]], state, remark
    remark = say("town_unknown", town=given)
    return None, state, remark


def _onto_lines(points: pd.DataFrame, lines: pd.DataFrame, reach_km: float) -> pd.DataFrame:
    """Find each point's nearest line of its operator, and move it there from a town within reach."""
    points = points.assign(line=-1, line_km=np.nan)
    for operator, own in lines.groupby("operator"):
        rows = points[(points["operator"] == operator) & points["sited_by"].isin(["town", "plant"])]
        if rows.empty:
            continue
        places = in_metres(rows["geometry"])
        routes = in_metres(own["geometry"])
        (_, nearest), gap = shapely.STRtree(routes).query_nearest(
            places, return_distance=True, all_matches=False
        )
        points.loc[rows.index, "line"] = own["line"].to_numpy()[nearest]
        points.loc[rows.index, "line_km"] = gap / KM
        moved = (gap <= reach_km * KM) & (rows["sited_by"] == "town").to_numpy()
        feet = shapely.get_point(shapely.shortest_line(routes[nearest], places), 0)
        points.loc[rows.index[moved], "geometry"] = in_degrees(feet[moved])
        points.loc[rows.index[moved], "sited_by"] = "line"
    return points


def _strays(table: pd.DataFrame, assumptions: Assumptions) -> list[str]:
    far = table[(table["line_km"] > assumptions.number("site_snap_km")) & table["hub"].notna()]
    return [
        f"'{row.point}' ({row.point_code}) is {row.line_km:.0f} km from {row.operator}'s nearest pipeline."
        for row in far.itertuples()
    ]


# The links between hubs, with their capacities and tariffs


def network_links(tables: Tables, assumptions: Assumptions) -> StageOutput:
    """Give each assumed link its tariff, its line, and a capacity of at least its highest month."""
    fees = Fees(tables)
    centres = _centres(tables["network_points"])
    pipelines = {
        hub: shapely.multilinestrings(in_metres(lines["geometry"]))
        for hub, lines in tables["network_lines"].groupby("hub")
    }
    rows, notes = [], []
    for limit in link_limits(assumptions).itertuples():
        hubs = (limit.origin, limit.destination)
        name = "-".join(hubs)
        peak = max(net_flow(tables["agent_flows"], *hubs, assumptions).max(), 0.0)
        if peak > limit.capacity_mcmd:
            message = say("link_passed_its_limit", link=name, peak=peak, assumed=limit.capacity_mcmd)
            notes.append(Note(NETWORK_LINKS.name, "info", message))
        ends = [centres.get(hub) for hub in hubs]
        rows.append(
            {
                "link": name,
                "origin": limit.origin,
                "destination": limit.destination,
                "capacity_mcmd": max(peak, limit.capacity_mcmd),
                "peak_mcmd": peak,
                "tariff_usd_mmbtu": fees.link(*hubs),
                "gap_km": _gap_km(*(pipelines.get(hub) for hub in hubs)),
                "geometry": shapely.LineString(ends) if all(ends) else None,
            }
        )
    return mapped(pd.DataFrame(rows), NETWORK_LINKS), notes


def _gap_km(one: shapely.Geometry | None, other: shapely.Geometry | None) -> float:
    """Return the distance between two hubs' pipelines, or NaN if either has none on the map."""
    if one is None or other is None:
        return np.nan
    if shapely.intersects(one, other):
        return 0.0
    return float(shapely.distance(*shapely.simplify([one, other], KM)) / KM)


def _centres(points: pd.DataFrame) -> dict[str, shapely.Point]:
    """Return the centre of each hub's points."""
    sited = points[points["geometry"].notna()].groupby("hub")["geometry"]
    return {hub: shapely.multipoints(places.to_numpy()).centroid for hub, places in sited}


def _apart(table: pd.DataFrame, assumptions: Assumptions) -> list[str]:
    apart = table[table["gap_km"] > assumptions.number("node_snap_km")]
    return [
        f"{row.link}: the two hubs' pipelines are {row.gap_km:.0f} km apart." for row in apart.itertuples()
    ]


STAGES = (
    Stage(NETWORK_LINES, "network", (), ("pipelines",), network_lines),
    Stage(
        NETWORK_POINTS,
        "network",
        ("point_classes", "network_lines", "thermal_plants"),
        ("municipalities", "state_points"),
        network_points,
        (Check("points_lie_near_their_pipelines", False, _strays),),
    ),
    Stage(
        NETWORK_LINKS,
        "network",
        ("agent_flows", "network_fees", "network_lines", "network_points"),
        (),
        network_links,
        (Check("linked_hubs_meet_on_the_map", False, _apart),),
    ),
)
