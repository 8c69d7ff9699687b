"""The `network_zones` stage: a zone for each operator and state, with its place and its neighbours."""

import pandas as pd

from pipeline.brazil.network.history import base_year, by_month
from pipeline.brazil.network.lines import mapped
from pipeline.brazil.network.rules import records
from pipeline.brazil.network.topology import find_topology
from pipeline.brazil.schemas.zones import BY_NAME
from pipeline.brazil.stage import Stage, StageOutput, Tables, shaped
from pipeline.io.assumptions import Assumptions
from pipeline.schemas.notes import Note

SCHEMA = BY_NAME["network_zones"]


def main_zones(zones: pd.DataFrame) -> dict[str, str]:
    """Return each hub's main zone, which takes whatever has no state of its own."""
    return dict(zones.loc[zones["main"], ["hub", "zone"]].to_numpy())


def meeting_zone(points: pd.DataFrame, hub: str, other: str) -> str | None:
    """Return the zone in which a hub meets another: in the state of the busiest meter between the two."""
    columns = ["point_class", "hub", "agent", "zone", "mean_mcmd"]
    rows = [row for row in records(points[columns]) if row["zone"]]
    meters = sorted((row for row in rows if row["point_class"] == "link"), key=lambda row: -row["mean_mcmd"])
    zones = {row["zone"] for row in rows}
    for side, far_side in ((hub, other), (other, hub)):
        for meter in meters:
            zone = hub + meter["zone"].removeprefix(side)
            if (meter["hub"], meter["agent"]) == (side, far_side) and zone in zones:
                return str(zone)
    return None


def network_zones(tables: Tables, assumptions: Assumptions) -> StageOutput:
    """Make the zones of every hub, or none if the map cannot place all of them."""
    points = pd.DataFrame(tables["network_points"]).dropna(subset="zone")
    placed = points[points["geometry"].notna()]
    lines = tables["network_lines"]
    hubs = set(assumptions.table("hub_fees")["hub"])
    if set(points["zone"]) != set(placed["zone"]) or not hubs <= set(lines["hub"]) & set(placed["hub"]):
        message = "Without EPE's pipelines and IBGE's places for every hub, the hubs have no zones."
        return mapped(shaped(pd.DataFrame(), SCHEMA)), [Note(SCHEMA.name, "info", message)]
    rows = []
    for hub, own in placed.groupby("hub"):
        topology = find_topology(own, lines[lines["hub"] == hub])
        main = _main_zone(hub, points, tables["agent_flows"])
        for zone, centre in topology.centres.items():
            neighbours = "|".join(sorted(topology.neighbours[zone])) or None
            rows.append((zone, hub, zone.removeprefix(f"{hub} "), zone == main, neighbours, centre))
    return mapped(shaped(pd.DataFrame(rows, columns=SCHEMA.names), SCHEMA)), []


def _main_zone(hub: str, points: pd.DataFrame, agent_flows: pd.DataFrame) -> str:
    """Return the zone of a hub's largest exchange with another, or else the one that meters the most gas."""
    sent = by_month(agent_flows[agent_flows["hub"] == hub], "link", "agent")
    exchanges = sent.loc[base_year(sent.index)].mean().abs()
    busiest = points[points["hub"] == hub].groupby("zone")["mean_mcmd"].sum().idxmax()
    return (meeting_zone(points, hub, exchanges.idxmax()) if len(exchanges) else None) or str(busiest)


STAGE = Stage(SCHEMA, "network", ("network_points", "network_lines", "agent_flows"), (), network_zones)
