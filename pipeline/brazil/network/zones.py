"""A zone for each operator and state: the stages `network_zones`, `zone_flows` and `zone_links`.

`split_into_zones` turns an assembled market of hubs into one of zones, and keeps its agents, curves and fees.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely

from pipeline.brazil.network.balance import net_flow
from pipeline.brazil.network.geography import connected_groups, mapped
from pipeline.brazil.network.history import base_year, by_month
from pipeline.brazil.network.rules import Row, records
from pipeline.brazil.schemas.network import BY_NAME, CONSUMER_KINDS
from pipeline.brazil.stage import Stage, StageOutput, Tables, shaped
from pipeline.errors import InputError
from pipeline.io.assumptions import Assumptions
from pipeline.market.overrides import Frames
from pipeline.messages import say
from pipeline.names import normalize_name, suggest
from pipeline.schemas.notes import Note

NETWORK_ZONES = BY_NAME["network_zones"]
ZONE_FLOWS = BY_NAME["zone_flows"]
ZONE_LINKS = BY_NAME["zone_links"]


# Which states of one operator its pipelines join, found by walking along them from point to point


@dataclass(frozen=True)
class Topology:
    """One hub's zones: a place on the pipelines of each, and the zones next to each."""

    centres: dict[str, shapely.Point]
    neighbours: dict[str, set[str]]


@dataclass(frozen=True)
class _Graph:
    """The pipelines as a graph. The points are its first nodes, in their order, and the junctions follow."""

    count: int
    edges: np.ndarray  # two rows of nodes
    lengths: np.ndarray
    places: np.ndarray  # each point's coordinates on its line


def find_topology(points: pd.DataFrame, lines: pd.DataFrame) -> Topology:
    """Find the neighbours among the zones of one hub's points, which all have a `zone` and a position.

    A zone is the stretch of pipeline that carries most of its points' gas. A spur that reaches into the state
    from elsewhere, or a point that lies among another state's, makes no link of its own.
    """
    graph = _pipeline_graph(points, lines)
    point_zone = points["zone"].to_numpy()
    weight = points["mean_mcmd"].abs().to_numpy() + 1e-6  # so that idle points still count
    zone = point_zone[_nearest(graph, np.arange(len(points)))]
    within_a_zone = zone[graph.edges[0]] == zone[graph.edges[1]]
    stretch = connected_groups(graph.count, graph.edges[:, within_a_zone])[: len(points)]

    on_main_stretch = np.zeros(len(points), dtype=bool)
    centres = {}
    for name in np.unique(point_zone):
        own = point_zone == name
        main = stretch == np.bincount(stretch[own], weight[own]).argmax()
        on_main_stretch |= main
        places = graph.places[main]
        centres[name] = shapely.Point(places[np.linalg.norm(places - places.mean(axis=0), axis=1).argmin()])

    zone = point_zone[_nearest(graph, np.flatnonzero(on_main_stretch))]
    neighbours: dict[str, set[str]] = {name: set() for name in centres}
    for one, other in zone[graph.edges.T]:
        if one != other:
            neighbours[one].add(other)
            neighbours[other].add(one)
    return Topology(centres, neighbours)


def _pipeline_graph(points: pd.DataFrame, lines: pd.DataFrame) -> _Graph:
    """Put each point on its nearest line, and cut the lines there."""
    routes, positions = lines["geometry"].to_numpy(), points["geometry"].to_numpy()
    line_of = pd.Index(lines["line"]).get_indexer(points["line"])
    for point in np.flatnonzero(line_of < 0):
        line_of[point] = shapely.distance(routes, positions[point]).argmin()
    share_along = shapely.line_locate_point(routes[line_of], positions, normalized=True)
    places = shapely.line_interpolate_point(routes[line_of], share_along, normalized=True)
    line_ends = lines[["from_node", "to_node"]].to_numpy().ravel()
    junctions = len(points) + pd.factorize(line_ends)[0].reshape(-1, 2)

    edges, lengths = [], []
    for line, ((first, last), length) in enumerate(zip(junctions, lines["length_km"], strict=True)):
        own = np.flatnonzero(line_of == line)
        own = own[np.argsort(share_along[own], kind="stable")]
        nodes = [first, *own, last]
        edges.append([nodes[:-1], nodes[1:]])
        lengths.append(np.diff([0.0, *share_along[own], 1.0]) * length)
    return _Graph(junctions.max() + 1, np.hstack(edges), np.hstack(lengths), shapely.get_coordinates(places))


def _nearest(graph: _Graph, points: np.ndarray) -> np.ndarray:
    """Return, for every node, the nearest of these points along the pipelines."""
    from scipy.sparse import csgraph

    distances = np.full((graph.count, graph.count), np.inf)
    np.minimum.at(distances, tuple(graph.edges), graph.lengths + 1e-6)  # a length of zero would be no edge
    return csgraph.dijkstra(distances, False, points, return_predecessors=True, min_only=True)[2]


# The zones, with their places and neighbours


def _main_zones(zones: pd.DataFrame) -> dict[str, str]:
    """Return each hub's main zone, which takes whatever has no state of its own."""
    return dict(zones.loc[zones["main"], ["hub", "zone"]].to_numpy())


def _meeting_zone(points: pd.DataFrame, hub: str, other: str) -> str | None:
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
        return mapped(pd.DataFrame(), NETWORK_ZONES), [Note(NETWORK_ZONES.name, "info", say("no_zones"))]
    rows = []
    for hub, own in placed.groupby("hub"):
        topology = find_topology(own, lines[lines["hub"] == hub])
        main = _choose_main_zone(hub, points, tables["agent_flows"])
        for zone, centre in topology.centres.items():
            neighbours = "|".join(sorted(topology.neighbours[zone])) or None
            rows.append((zone, hub, zone.removeprefix(f"{hub} "), zone == main, neighbours, centre))
    return mapped(pd.DataFrame(rows, columns=NETWORK_ZONES.names), NETWORK_ZONES), []


def _choose_main_zone(hub: str, points: pd.DataFrame, agent_flows: pd.DataFrame) -> str:
    """Return the zone of a hub's largest exchange with another, or else the one that meters the most gas."""
    sent = by_month(agent_flows[agent_flows["hub"] == hub], "link", "agent")
    exchanges = sent.loc[base_year(sent.index)].mean().abs()
    busiest = points[points["hub"] == hub].groupby("zone")["mean_mcmd"].sum().idxmax()
    return (_meeting_zone(points, hub, exchanges.idxmax()) if len(exchanges) else None) or str(busiest)


# What each link between zones carried, and what it can carry


def zone_flows(tables: Tables, assumptions: Assumptions) -> StageOutput:
    """Derive each link's monthly flow from what entered and left each zone."""
    zones = tables["network_zones"]
    if zones.empty:
        return shaped(pd.DataFrame(), ZONE_FLOWS), []
    surplus = _local_surplus(tables)
    main = _main_zones(zones)
    points = pd.DataFrame(tables["network_points"])

    flows = {}
    counted = set()
    for link in tables["network_links"].itertuples():
        origin = _meeting_zone(points, link.origin, link.destination) or main[link.origin]
        destination = _meeting_zone(points, link.destination, link.origin) or main[link.destination]
        net = net_flow(tables["agent_flows"], link.origin, link.destination, assumptions)
        flows[link.link, origin, destination] = net
        if (link.destination, link.origin) not in counted:
            counted.add((link.origin, link.destination))
            surplus[origin] -= net
            surplus[destination] += net

    for hub, own in zones.groupby("hub"):
        for (one, other), net in _mass_balance(own, surplus, main[hub]).items():
            flows[f"{one}-{other}", one, other] = net
            flows[f"{other}-{one}", other, one] = -net
    if not flows:
        return shaped(pd.DataFrame(), ZONE_FLOWS), []
    table = pd.concat(flows, names=["link", "origin", "destination"]).clip(lower=0)
    return shaped(table.reset_index(name="flow_mcmd"), ZONE_FLOWS), []


def _local_surplus(tables: Tables) -> pd.DataFrame:
    """Return supply less consumption, as months by zones."""
    flows = tables["agent_flows"]
    sign = flows["point_class"].map({"supply": 1.0} | dict.fromkeys(CONSUMER_KINDS, -1.0))
    surplus = (sign * flows["flow_mcmd"]).groupby([flows["month"], flows["hub"] + " " + flows["state"]]).sum()
    return surplus.unstack().reindex(columns=tables["network_zones"]["zone"]).fillna(0.0)


def _mass_balance(zones: pd.DataFrame, surplus: pd.DataFrame, main: str) -> dict[tuple[str, str], pd.Series]:
    """Return the net flows between one hub's neighbouring zones that balance every zone but the main one:

        flows out of a zone - flows into it = its surplus

    So the hub's residual stays in its main zone. Without a loop of zones the answer is unique. With one,
    it is the answer with the least sum of squares.
    """
    joined = zones.dropna(subset="neighbours")
    pairs = [
        (row.zone, other)
        for row in joined.itertuples()
        for other in row.neighbours.split("|")
        if row.zone < other
    ]
    if not pairs:
        return {}
    balanced = [zone for zone in zones["zone"] if zone != main]
    outflow = np.array([[(zone == one) - (zone == other) for one, other in pairs] for zone in balanced])
    net = np.linalg.lstsq(outflow, surplus[balanced].to_numpy().T)[0].round(9)
    return {pair: pd.Series(values, surplus.index) for pair, values in zip(pairs, net, strict=True)}


def zone_links(tables: Tables, assumptions: Assumptions) -> StageOutput:
    """Give each link between zones its capacity: the listed one, or else one inferred from its flows."""
    flows = tables[ZONE_FLOWS.name]
    if flows.empty:
        return mapped(pd.DataFrame(), ZONE_LINKS), []
    balance = tables["hub_balance"]
    refilled = flows["month"].isin(balance.loc[balance["filled"], "month"])
    metered = flows if refilled.all() else flows[~refilled]
    links = flows.groupby("link")[["origin", "destination"]].first()
    links["mean_mcmd"] = (
        flows[flows["month"].isin(base_year(flows["month"]))].groupby("link")["flow_mcmd"].mean()
    )
    links["peak_mcmd"] = metered.groupby("link")["flow_mcmd"].max()
    peaks = links.set_index(["origin", "destination"])["peak_mcmd"]

    between_hubs = _between_hubs(tables, assumptions)
    listed = {_ends(row): row for row in records(assumptions.table("zone_limits"))}
    places = tables["network_zones"].set_index("zone")["geometry"]
    rows = []
    for link in records(links.reset_index()):
        ends = link["origin"], link["destination"]
        if link["link"] in between_hubs:
            capacity = _at_least_peak(between_hubs[link["link"]], link["peak_mcmd"])
        elif _ends(link) in listed:
            capacity = _listed(listed[_ends(link)])
        else:
            capacity = _inferred(max(peaks[ends], peaks[ends[::-1]]), assumptions)
        route = shapely.LineString([places[end] for end in ends])
        rows.append({"tariff_usd_mmbtu": 0.0, **link, **capacity, "geometry": route})
    table = mapped(pd.DataFrame(rows), ZONE_LINKS)
    notes = _unknown_limits(table, assumptions)
    for link in table[table["peak_mcmd"] > table["capacity_mcmd"]].itertuples():
        message = say(
            "zone_link_passed_its_limit", link=link.link, peak=link.peak_mcmd, capacity=link.capacity_mcmd
        )
        notes.append(Note(ZONE_LINKS.name, "info", message))
    return table, notes


def _ends(row: Row) -> tuple[str, str]:
    return normalize_name(row["origin"]), normalize_name(row["destination"])


def _between_hubs(tables: Tables, assumptions: Assumptions) -> dict[str, Row]:
    """Return the assumed limit and the tariff of each link between hubs, by the link's name."""
    limits = {_ends(row): row for row in records(assumptions.table("link_limits"))}
    return {
        link["link"]: limits[_ends(link)] | {"tariff_usd_mmbtu": link["tariff_usd_mmbtu"]}
        for link in records(tables["network_links"])
    }


def _listed(limit: Row) -> Row:
    basis = "assumed" if limit["source"].startswith("assumed") else "published"
    return {"capacity_mcmd": limit["capacity_mcmd"], "basis": basis, "source": limit["source"]}


def _at_least_peak(limit: Row, peak: float) -> Row:
    """Return the capacity and tariff of a link between hubs, which are the same as in the market of hubs."""
    capacity = _listed(limit)
    if peak > limit["capacity_mcmd"]:
        source = f"inferred: its highest month, which passed the listed {limit['capacity_mcmd']:g}"
        capacity = {"capacity_mcmd": peak, "basis": "inferred", "source": source}
    return capacity | {"tariff_usd_mmbtu": limit["tariff_usd_mmbtu"]}


def _inferred(peak: float, assumptions: Assumptions) -> Row:
    headroom = assumptions.number("zone_headroom")
    source = f"inferred: the highest month in either direction, {peak:.2f}, plus {headroom:.0%}"
    return {"capacity_mcmd": peak * (1 + headroom), "basis": "inferred", "source": source}


def _unknown_limits(links: pd.DataFrame, assumptions: Assumptions) -> list[Note]:
    """Warn of each row of the user's in `zone_limits` that matches no link inside a hub."""
    inside = links[links["link"] == links["origin"] + "-" + links["destination"]]
    known = {_ends(row) for row in records(inside[["origin", "destination"]])}
    notes = []
    for row in records(assumptions.edited_rows("zone_limits")):
        if _ends(row) not in known:
            name = f"{row['origin']}-{row['destination']}"
            message = say("zone_limit_not_used", link=name, hint=suggest(name, inside["link"]))
            notes.append(Note(ZONE_LINKS.name, "warning", message, 0.02))
    return notes


# A market of zones


def split_into_zones(frames: Frames, tables: Tables, assumptions: Assumptions) -> tuple[Frames, list[Note]]:
    """Return a market's tables with each hub replaced by its zones.

    Each entry and exit moves to the zone of its state. Links inside a hub are free, so gas still pays one
    entry and one exit, and with no link full every zone has its hub's price.
    """
    zones, links = tables["network_zones"], pd.DataFrame(tables["zone_links"])
    if zones.empty:
        raise InputError(
            "network = \"zones\" needs EPE's layer of pipelines and IBGE's municipalities, for every hub. "
            "Add them to the raw folder (`gasmarket download` fetches them), or leave `network` out."
        )
    main = _main_zones(zones)
    points = frames["points"].reset_index(drop=True)
    zone = points["hub"] + " " + _states(points, tables, assumptions)
    is_placed = zone.isin(zones["zone"])
    split = {
        "hubs": pd.DataFrame({"name": zones["zone"]}),
        "links": links.rename(columns={"link": "name"})[
            ["name", "origin", "destination", "capacity_mcmd", "tariff_usd_mmbtu"]
        ],
        "points": points.assign(hub=zone.where(is_placed, points["hub"].map(main))),
    }
    for name in ("sources", "inelastic", "elastic"):
        split[name] = frames[name].assign(at=frames[name]["at"].replace(main))

    inferred = links.loc[links["basis"] == "inferred", "link"]
    message = say("market_of_zones", zones=len(zones), links=len(links), inferred=len(inferred))
    notes = [Note("market", "info", message)]
    if len(unplaced := points.loc[~is_placed & points["hub"].notna(), "name"]):
        notes.append(Note("market", "warning", say("points_in_main_zone", points=unplaced), 0.02))
    return frames | split, notes


def _states(points: pd.DataFrame, tables: Tables, assumptions: Assumptions) -> pd.Series:
    """Return the state of each entry and exit.

    An exit's name ends in it. An entry's is where most of its gas is metered, or else as listed.
    """
    supply = tables["agent_flows"].query("point_class == 'supply'")
    supply = supply[supply["month"].isin(base_year(supply["month"]))]
    totals = supply.groupby(["hub", "agent", "state"])["flow_mcmd"].sum().sort_values(kind="stable")
    metered = {(hub, name): state for hub, agent, state in totals.index for name in (agent, f"{agent} {hub}")}
    listed = assumptions.table("facilities").set_index("facility")["state"].str.upper()
    entries = [
        metered.get(key, listed.get(key[1])) for key in zip(points["hub"], points["name"], strict=True)
    ]
    exits = points["name"].str.rpartition(" ")[2]
    return exits.where(points["kind"] == "exit", pd.Series(entries, points.index, dtype="str"))


STAGES = (
    Stage(NETWORK_ZONES, "network", ("network_points", "network_lines", "agent_flows"), (), network_zones),
    Stage(
        ZONE_FLOWS,
        "network",
        ("network_zones", "network_points", "network_links", "agent_flows"),
        (),
        zone_flows,
    ),
    Stage(
        ZONE_LINKS, "network", ("zone_flows", "network_zones", "network_links", "hub_balance"), (), zone_links
    ),
)
