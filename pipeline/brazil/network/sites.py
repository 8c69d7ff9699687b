"""The `network_points` stage: each point at its plant, else on a pipeline by its town, else in its state."""

import difflib

import numpy as np
import pandas as pd
import shapely

from pipeline.brazil.network.lines import KM, in_degrees, in_metres, mapped
from pipeline.brazil.network.rules import Row, records
from pipeline.brazil.schemas.network import BY_NAME
from pipeline.brazil.stage import Check, Stage, StageOutput, Tables, shaped
from pipeline.io.assumptions import Assumptions
from pipeline.names import normalize_name
from pipeline.schemas.notes import Note

SCHEMA = BY_NAME["network_points"]
_SPELT_ALIKE = 0.8  # difflib's ratio


def network_points(tables: Tables, assumptions: Assumptions) -> StageOutput:
    """Place each point on the map, and in its zone."""
    points = tables["point_classes"]
    plants = _places(tables["thermal_plants"], "plant")
    states = _places(tables.get("state_points"), "state")
    towns = _towns(tables.get("municipalities"))
    sites, notes = [], []
    for point in records(points):
        town, state, remark = _town(point, towns)
        plant = plants.get(point["agent"]) if point["point_class"] == "thermal" else None
        choices = (("plant", plant), ("town", town), ("state", states.get(point["state"])))
        sited_by, place = next((choice for choice in choices if choice[1] is not None), (None, None))
        sites.append((sited_by, place, _zone(point, state)))
        if remark:
            notes.append(Note(SCHEMA.name, "info", remark))
    table = points.join(pd.DataFrame(sites, points.index, ["sited_by", "geometry", "zone"]))
    table = _onto_lines(table, tables["network_lines"], assumptions.number("site_snap_km"))
    if not towns:
        message = "Without IBGE's municipalities, points are not placed by town."
        notes.append(Note(SCHEMA.name, "info", message))
    return mapped(shaped(table, SCHEMA)), notes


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
    table = table.dropna(subset=["longitude", "latitude"])
    places = shapely.points(table[["longitude", "latitude"]].to_numpy())
    towns: dict[str, dict[str, shapely.Point]] = {}
    for state, name, place in zip(
        table["state"].tolist(), table["municipality"].tolist(), places, strict=True
    ):
        towns.setdefault(state, {})[normalize_name(name)] = place
    return towns


def _town(
    point: Row, towns: dict[str, dict[str, shapely.Point]]
) -> tuple[shapely.Point | None, str | None, str]:
    """Return the point's town and that town's state, with a remark if ANP and IBGE disagree on either."""
    name = normalize_name(point["municipality"] or "")
    state = point["state"]
    local = towns.get(state, {})
    if name in local or not name or not towns:
        return local.get(name), state, ""
    given = f"'{point['municipality']}' ({state})"
    elsewhere = [other for other, names in towns.items() if name in names]
    if len(elsewhere) == 1:
        state = elsewhere[0]
        return towns[state][name], state, f"{given} is taken as the town of that name in {state}."
    if near := difflib.get_close_matches(name, local, 1, _SPELT_ALIKE):
        return local[near[0]], state, f"{given} is taken as IBGE's '{near[0]}'."
    return None, state, f"{given} is not in IBGE's list, so its points are placed by state."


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


STAGE = Stage(
    SCHEMA,
    "network",
    ("point_classes", "network_lines", "thermal_plants"),
    ("municipalities", "state_points"),
    network_points,
    (Check("points_lie_near_their_pipelines", False, _strays),),
)
