"""The `network_links` stage: the links between hubs, with their capacities and tariffs."""

import numpy as np
import pandas as pd
import shapely

from pipeline.brazil.network.balance import link_limits, net_flow
from pipeline.brazil.network.lines import KM, in_metres, mapped
from pipeline.brazil.network.tariffs import Fees
from pipeline.brazil.schemas.network import BY_NAME
from pipeline.brazil.stage import Check, Stage, StageOutput, Tables, shaped
from pipeline.io.assumptions import Assumptions
from pipeline.schemas.notes import Note

SCHEMA = BY_NAME["network_links"]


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
            message = f"{name} carried {peak:.2f} million m³/day, so that is its capacity, not the assumed"
            notes.append(Note(SCHEMA.name, "info", f"{message} {limit.capacity_mcmd:g}."))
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
    return mapped(shaped(pd.DataFrame(rows), SCHEMA)), notes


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


STAGE = Stage(
    SCHEMA,
    "network",
    ("agent_flows", "network_fees", "network_lines", "network_points"),
    (),
    network_links,
    (Check("linked_hubs_meet_on_the_map", False, _apart),),
)
