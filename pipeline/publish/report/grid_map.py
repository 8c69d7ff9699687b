"""A result's map: hubs coloured by price, links by use, and agents sized by their gas.

It opens on the period of the highest price, and a slider shows the others.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely

from pipeline.language import current_language, tr, tr_count, tr_shipped
from pipeline.publish.report.cartography import (
    SIDE,
    Label,
    LabelPlacer,
    Projection,
    ground,
    label_countries,
    label_towns,
    localised,
    shapes_of,
)
from pipeline.publish.report.charts import GREY, PALETTE, PRICE_RAMP, Shape, ramp_steps, rounded
from pipeline.publish.report.document import PageBlock, PageTable, Section
from pipeline.publish.report.text import FLOW, PRICE, VISIBLE, number, percent, period, plain
from pipeline.publish.report.view import View
from pipeline.schemas.tables.context import BASEMAP, MAP_LAYERS, MAP_REMARKS, PLACES

Position = tuple[float, float]  # degrees east and north
Places = Mapping[tuple[str, str], Position]  # by hub and name; the hub is "" where the name alone decides

# Sizes are in the map's units.
_LARGEST_RADIUS = 22
_THINNEST_LINK, _WIDEST_LINK = 1.2, 5.5
_BEND = 0.18  # of a link's length, so that the two directions between a pair of hubs lie apart
_BUSY = 0.8  # the share of its capacity from which a link is drawn as nearly full
_LEAST_PRICE_SPREAD = 1.0  # US$/MMBtu that the colours span, so that a few cents do not look like a gulf
_NAMED_SOURCES = 6


@dataclass(frozen=True, eq=False)
class Site:
    """The sources, or the consumers, that stand at one named place."""

    name: str
    hub: str
    role: str
    position: Position
    flow: np.ndarray


def find_places(view: View) -> Places:
    """Read the `places` table."""
    rows = view.context_table(PLACES).fillna({"hub": ""})
    return {(row.hub, row.name): (row.longitude, row.latitude) for row in rows.itertuples()}


def find_sites(view: View, places: Places) -> tuple[list[Site], int]:
    """Gather the agents by the place that bears their name, the largest first, and count those with none."""
    access = view.tables["access"]
    flows: dict[tuple[str, str, str], np.ndarray] = {}
    unplaced = set()
    for role, table in (("source", "supply"), ("consumer", "demand")):
        owners = view.tables[table].groupby(role)["owner"].last(skipna=False)
        rows = access[access["role"] == role]
        accesses = pd.Series(map(tuple, rows[["agent", "at", "hub"]].to_numpy()), rows.index, object)
        by_access = view.wide(rows.assign(access=accesses), "access", "flow_mcmd")
        for (agent, point, hub), flow in by_access.items():
            names = [agent, point, owners[agent], agent.rpartition(f" {hub}")[0]]
            placed = [
                name for name in names if name != hub and ((hub, name) in places or ("", name) in places)
            ]
            if placed:
                key = (placed[0], hub, role)
                flows[key] = flows.get(key, 0) + np.abs(flow)
            else:
                unplaced.add((role, agent))
    sites = [
        Site(name, hub, role, places.get((hub, name)) or places["", name], flow)
        for (name, hub, role), flow in flows.items()
    ]
    return sorted(sites, key=lambda site: -site.flow.max().round(6)), len(unplaced)


@dataclass(frozen=True)
class Pin:
    """A named spot."""

    name: str
    x: float
    y: float


@dataclass(frozen=True)
class HubPin(Pin):
    """A hub, with its row among the prices, and its pipelines or else spokes to its agents."""

    row: int
    network: Shape | None


@dataclass(frozen=True)
class AgentPin(Pin):
    """A circle whose area is the gas that a site supplies or takes."""

    role: str
    flow: np.ndarray


@dataclass(frozen=True)
class Arrow(Pin):
    """A link: a curve from hub to hub with an arrowhead at its middle, and its look in each period."""

    path: str
    angle: float
    states: Sequence[str]
    widths: Sequence[float]


@dataclass(frozen=True)
class Map(PageBlock):
    """Everything that the map's template draws. `data` is for the script."""

    template = "map"
    title: str
    unit: str
    start: int
    has_sea: bool
    ground: Sequence[Shape]
    hubs: Sequence[HubPin]
    hub_radius: float
    points: Sequence[Pin]
    agents: Sequence[AgentPin]
    links: Sequence[Arrow]
    link_states: Mapping[str, str]
    labels: Sequence[Label]
    sizes: Sequence[tuple[float, str]]
    tables: Sequence[PageTable]
    remark: str
    data: Mapping[str, Any]
    price_unit: str = PRICE

    def radius(self, flow: float) -> float:
        """Return the radius of the circle that stands for a flow."""
        return round(float(self.data["unit_radius"] * np.sqrt(flow)), 1)


def map_section(view: View) -> Section:
    """Draw the map, which needs the position of at least one hub."""
    places = find_places(view)
    centres = {hub: places["", hub] for hub in view.prices if ("", hub) in places}
    if not centres:
        why = tr("There is no map, since the table of places names no hub. Add a row for each hub.")
        return Section("map", tr("Map"), why, [])
    sites, unplaced = find_sites(view, places)
    lines = _layer(view, "pipeline").fillna({"hub": ""})
    pipelines = {str(hub): shapes_of(own) for hub, own in lines.groupby("hub")}
    extents = {hub: _extent(hub, centre, sites, pipelines) for hub, centre in centres.items()}
    projection = Projection.around(np.concatenate(list(extents.values())))
    start = view.dearest[1]

    base = localised(view.context_table(BASEMAP))
    shapes = ground(base, shapes_of(_layer(view, "region")), projection)
    if "" in pipelines:
        shapes.append(Shape(projection.path(pipelines[""], 0.25), GREY, "pipe"))
    hubs = [_hub(view, projection, hub, centre, sites, pipelines) for hub, centre in centres.items()]
    agents = []
    for site in sites:
        x, y = projection.units(site.position)
        agents.append(AgentPin(view.proper_name(site.name), x, y, site.role, site.flow))
    arrows = _arrows(view, {hub.name: hub for hub in hubs})
    hub_radius = 9 if len(hubs) <= len(PALETTE) else 6
    largest = max((site.flow.max() for site in sites), default=0) or 1
    tables, cells = _side_tables(view, start)
    data = {
        "labels": [period(label) for label in view.labels],
        "windows": [[0, 0, SIDE, SIDE], *map(projection.window, extents.values())],
        "cells": cells,
        **_price_colours(view),
        "links": [{"states": arrow.states, "widths": arrow.widths} for arrow in arrows],
        "agents": [[plain(agent.name), rounded(agent.flow)] for agent in agents],
        "unit_radius": round(_LARGEST_RADIUS / float(np.sqrt(largest)), 3),
        "flow_unit": tr(FLOW),
    }
    block = Map(
        title=tr("The grid"),
        unit="",
        start=start,
        has_sea=bool((base["kind"] != "town").any()),
        ground=shapes,
        hubs=hubs,
        hub_radius=hub_radius,
        points=_points(view, projection),
        agents=agents,
        links=arrows,
        link_states={
            "flowing": tr("below {share}", share=percent(_BUSY)),
            "busy": tr("{share} or more", share=percent(_BUSY)),
            "full": tr("full"),
            "idle": tr("idle"),
        },
        labels=_labels(view, base, projection, hubs, hub_radius, arrows, agents),
        sizes=_legend_sizes(largest),
        tables=tables,
        remark=_remark(view, base, bool(pipelines), unplaced, len(view.prices) - len(centres)),
        data=data,
    )
    lead = tr("Hubs are coloured by their price, and the arrows between them by how full each link is.")
    return Section("map", tr("Map"), lead, [block])


def _layer(view: View, kind: str) -> pd.DataFrame:
    layers = view.context_table(MAP_LAYERS)
    return layers[layers["kind"] == kind]


def _extent(
    hub: str, centre: Position, sites: Sequence[Site], pipelines: Mapping[str, np.ndarray]
) -> np.ndarray:
    """List every position that belongs to a hub."""
    own = [centre, *(site.position for site in sites if site.hub == hub)]
    return np.concatenate([own, shapely.get_coordinates(pipelines.get(hub))])


def _hub(
    view: View,
    projection: Projection,
    hub: str,
    centre: Position,
    sites: Sequence[Site],
    pipelines: Mapping[str, np.ndarray],
) -> HubPin:
    x, y = projection.units(centre)
    if hub in pipelines:
        network = Shape(projection.path(pipelines[hub], 0.25), "", "pipe")
    else:
        ends = [projection.units(site.position) for site in sites if site.hub == hub]
        network = Shape("".join(f"M{x} {y}L{end[0]} {end[1]}" for end in ends), "", "spoke")
    return HubPin(hub, x, y, list(view.prices).index(hub), network if network.path else None)


def _points(view: View, projection: Projection) -> list[Pin]:
    points = _layer(view, "point")
    spots = projection.units(shapely.get_coordinates(shapes_of(points))).tolist()
    return [Pin(name, x, y) for name, (x, y) in zip(points["name"], spots, strict=True)]


def _price_colours(view: View) -> dict[str, object]:
    """Place each hub's price on the ramp, which in each period runs from the cheapest hub to the dearest."""
    prices = np.stack(list(view.prices.values()))
    low = prices.min(axis=0)
    high = np.maximum(prices.max(axis=0), low + _LEAST_PRICE_SPREAD)
    return {
        "ramp": PRICE_RAMP,
        "shades": ramp_steps(prices, low, high).tolist(),
        "ends": rounded(np.stack([low, high])),
    }


def _arrows(view: View, hubs: Mapping[str, HubPin]) -> list[Arrow]:
    flow = view.by_link("flow_mcmd")
    use = view.by_link("utilisation")
    congested = view.by_link("congested")
    largest = max((own.max() for own in flow.values()), default=0) or 1
    links = view.market.links
    ends = dict(
        zip(links.names, zip(links.text["origin"], links.text["destination"], strict=True), strict=True)
    )
    arrows = []
    for name, (origin, destination) in ends.items():
        if origin not in hubs or destination not in hubs:
            continue
        # An idle link would only clutter the map while gas runs the other way.
        opposite = sum(flow[other] for other, pair in ends.items() if pair == (destination, origin))
        is_idle = flow[name] < VISIBLE
        states = np.select(
            [
                is_idle & (opposite >= VISIBLE),
                is_idle,
                (congested[name] > 0) | (use[name] > 0.999),
                use[name] >= _BUSY,
            ],
            ["hidden", "idle", "full", "busy"],
            "flowing",
        )
        widths = _THINNEST_LINK + (_WIDEST_LINK - _THINNEST_LINK) * flow[name].clip(0) / largest
        arrows.append(
            _arrow(name, hubs[origin], hubs[destination], states.tolist(), widths.round(1).tolist())
        )
    return arrows


def _arrow(name: str, origin: Pin, destination: Pin, states: list[str], widths: list[float]) -> Arrow:
    start, end = np.array([origin.x, origin.y]), np.array([destination.x, destination.y])
    along = end - start
    aside = _BEND * np.array([along[1], -along[0]])
    control = ((start + end) / 2 + aside).round(1)
    x, y = ((start + end) / 2 + aside / 2).round(1)
    path = f"M{origin.x} {origin.y}Q{control[0]} {control[1]} {destination.x} {destination.y}"
    angle = round(float(np.degrees(np.arctan2(along[1], along[0]))), 1)
    return Arrow(name, x, y, path, angle, states, widths)


def _labels(
    view: View,
    base: pd.DataFrame,
    projection: Projection,
    hubs: Sequence[HubPin],
    hub_radius: float,
    arrows: Sequence[Arrow],
    agents: Sequence[AgentPin],
) -> list[Label]:
    """Name the hubs, and then as many countries, large sources and towns as there is room for."""
    placer = LabelPlacer()
    for pin in (*hubs, *arrows):
        placer.keep_clear(pin.x, pin.y, hub_radius)
    for hub in hubs:
        price = (hub.row, number(view.prices[hub.name].max())) if len(view.prices) <= len(PALETTE) else None
        placer.place(hub.name, "hub", np.array([hub.x, hub.y]), hub_radius + 3, price)
    label_countries(base, projection, placer)
    for agent in [agent for agent in agents if agent.role == "source"][:_NAMED_SOURCES]:
        placer.place(agent.name, "source", np.array([agent.x, agent.y]), gap=11)
    label_towns(base, projection, placer)
    return placer.labels


def _legend_sizes(largest: float) -> list[tuple[float, str]]:
    """Choose three round flows, of which the last is near the largest."""
    power = 10.0 ** np.floor(np.log10(largest))
    top = max(step * power for step in (1, 2, 5) if step * power <= largest * (1 + 1e-9))
    return [(flow, current_language().digits(f"{flow:,g}")) for flow in (top / 10, top / 2, top)]


def _side_tables(view: View, start: int) -> tuple[list[PageTable], list[list]]:
    """Tabulate one period's prices and flows, and list every period of each of their numbers, in order."""
    flow = view.by_link("flow_mcmd")
    use = view.by_link("utilisation")
    rent = view.by_link("rent_usd_mmbtu")
    cells = [rounded(area.price) for area in view.areas]
    price_rows = [(area.name, number(area.price[start])) for area in view.areas]
    tables = [PageTable("", "", (tr("Hub"), tr("Price")), price_rows)]
    link_rows = []
    for name in view.use.loc[view.use["kind"] == "link", "element"]:
        if flow[name].max() >= VISIBLE or rent[name].any():
            shares = [percent(share) for share in use[name]]
            link_rows.append((name, number(flow[name][start]), shares[start], number(rent[name][start])))
            cells += [rounded(flow[name]), shares, rounded(rent[name])]
    if link_rows:
        tables.append(PageTable("", "", (tr("Link"), tr("Flow"), tr("Use"), tr("Rent")), link_rows))
    return tables, cells


def _remark(
    view: View, base: pd.DataFrame, has_pipelines: bool, agents_left_off: int, hubs_left_off: int
) -> str:
    sentences = [tr("Arrows join the hubs' centres, and do not follow the pipelines.")]
    if not has_pipelines:
        sentences.append(tr("Thin lines join each agent to its hub."))
    sentences += list(view.context_table(MAP_REMARKS)["remark"])
    left_off = [tr_count("{count} hub", "{count} hubs", hubs_left_off)] if hubs_left_off else []
    left_off += [tr_count("{count} agent", "{count} agents", agents_left_off)] if agents_left_off else []
    if left_off:
        sentences.append(tr("Left off for want of a position: {what}.", what=", ".join(left_off)))
    return " ".join([*sentences, *map(tr_shipped, base["credit"].dropna().unique())])
