"""The `zone_flows` and `zone_links` stages: what each link between zones carried, and what it can carry."""

import numpy as np
import pandas as pd
import shapely

from pipeline.brazil.network.balance import net_flow
from pipeline.brazil.network.history import base_year
from pipeline.brazil.network.lines import mapped
from pipeline.brazil.network.rules import Row, records
from pipeline.brazil.network.zones import main_zones, meeting_zone
from pipeline.brazil.schemas.network import CONSUMER_KINDS
from pipeline.brazil.schemas.zones import BY_NAME
from pipeline.brazil.stage import Stage, StageOutput, Tables, shaped
from pipeline.io.assumptions import Assumptions
from pipeline.names import normalize_name, suggest
from pipeline.schemas.notes import Note

FLOWS, LINKS = BY_NAME["zone_flows"], BY_NAME["zone_links"]


def zone_flows(tables: Tables, assumptions: Assumptions) -> StageOutput:
    """Derive each link's monthly flow from what entered and left each zone."""
    zones = tables["network_zones"]
    if zones.empty:
        return shaped(pd.DataFrame(), FLOWS), []
    surplus = _local_surplus(tables)
    main = main_zones(zones)
    points = pd.DataFrame(tables["network_points"])

    flows = {}
    counted = set()
    for link in tables["network_links"].itertuples():
        origin = meeting_zone(points, link.origin, link.destination) or main[link.origin]
        destination = meeting_zone(points, link.destination, link.origin) or main[link.destination]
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
        return shaped(pd.DataFrame(), FLOWS), []
    table = pd.concat(flows, names=["link", "origin", "destination"]).clip(lower=0)
    return shaped(table.reset_index(name="flow_mcmd"), FLOWS), []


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
    flows = tables[FLOWS.name]
    if flows.empty:
        return mapped(shaped(pd.DataFrame(), LINKS)), []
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
    table = mapped(shaped(pd.DataFrame(rows), LINKS))
    notes = _unknown_limits(table, assumptions)
    for link in table[table["peak_mcmd"] > table["capacity_mcmd"]].itertuples():
        message = (
            f"By mass balance, {link.link} carried {link.peak_mcmd:.2f} million m³/day in its highest month. "
            f"Its listed capacity of {link.capacity_mcmd:g} is used all the same."
        )
        notes.append(Note(LINKS.name, "info", message))
    return table, notes


def _ends(row: Row) -> tuple[str, str]:
    return normalize_name(row["origin"]), normalize_name(row["destination"])


def _between_hubs(tables: Tables, assumptions: Assumptions) -> dict[str, Row]:
    """Return the assumed limit and the tariff of each link between hubs, by the link's name."""
    limits = {_ends(row): row for row in records(assumptions.table("link_limits"))}
    return {
        link["link"]: limits[_ends(link)] | {"tariff_usd_mmbtu": link["tariff_usd_mmbtu"]}
        for link in records(pd.DataFrame(tables["network_links"]))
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
            message = f"assumptions/zone_limits: no link inside a hub is '{name}', so the row is not used."
            notes.append(Note(LINKS.name, "warning", f"{message} {suggest(name, inside['link'])}", 0.02))
    return notes


STAGES = (
    Stage(
        FLOWS, "network", ("network_zones", "network_points", "network_links", "agent_flows"), (), zone_flows
    ),
    Stage(LINKS, "network", ("zone_flows", "network_zones", "network_links", "hub_balance"), (), zone_links),
)
