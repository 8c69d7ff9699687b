"""A result's map: hubs coloured by price, links by use, and agents sized by their gas.

It opens on the period of the highest price, and a slider shows the others.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely

from pipeline.language import current_language, tr, tr_count, tr_shipped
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

SIDE = 640  # of the square view box
_FILLED = 0.8  # the share of the side that the grid takes, which leaves room for its neighbours
_CLOSEST_ZOOM = 0.2

# The height of each style's letters, in the map's units, on a phone, where they are largest.
_LETTER_HEIGHTS = {"hub": 17.6, "source": 14.4, "town": 13.6, "country": 16.5}
_LETTER_SHAPE = 0.6  # width over height
_ANCHORS = {"start": 0, "middle": 0.5, "end": 1}  # the share of a label that lies left of its spot
_NUDGES = ((0, 0), (12, 0), (-12, 0), (0, 18), (0, -18), (24, 0), (-24, 0))  # for the name of an area
_DIRECTIONS = np.radians([0, 180, 30, -30, 150, -150, 90, -90, 60, -60, 120, -120])
# How far beyond its gap each style of label may stand, joined to its place by a line.
_DISTANCES = {"hub": (0, 14, 30, 50, 75), "source": (0, 14, 30), "town": (0, 18, 36)}

_LEAST_NAMED_AREA = 0.004 * SIDE**2
_COAST_MARGIN = 0.15  # degrees; within this of the country's outline, a region's border is that outline


@dataclass(frozen=True)
class Projection:
    """An equirectangular projection, true to scale at its centre."""

    centre: np.ndarray
    scale: np.ndarray

    @classmethod
    def around(cls, positions: np.ndarray) -> "Projection":
        """Fit the view box to positions in degrees."""
        low, high = positions.min(axis=0), positions.max(axis=0)
        centre = (low + high) / 2
        stretch = np.array([max(np.cos(np.radians(centre[1])), 0.1), -1])
        extent = max(np.abs((high - low) * stretch).max(), 1)
        return cls(centre, _FILLED * SIDE / extent * stretch)

    def units(self, positions: object) -> np.ndarray:
        """Project positions in degrees."""
        return np.asarray((np.asarray(positions) - self.centre) * self.scale + SIDE / 2).round(1)

    def visible(self, shapes: np.ndarray, margin: float = 0) -> np.ndarray:
        """Project shapes, and cut off what lies further than `margin` outside the view box."""
        projected = shapely.transform(shapes, self.units)
        return np.asarray(shapely.clip_by_rect(projected, -margin, -margin, SIDE + margin, SIDE + margin))

    def path(self, shapes: np.ndarray, tolerance: float) -> str:
        """Draw lines or outlines, leaving out the bends that are smaller than `tolerance` units."""
        simple = shapely.simplify(self.visible(shapes, SIDE / 4), tolerance, preserve_topology=False)
        parts = shapely.get_parts(simple)
        is_polygon = shapely.get_dimensions(parts) == 2
        lines = [*shapely.get_rings(parts[is_polygon]), *parts[~is_polygon]]
        corners = [shapely.get_coordinates(line).round(1).ravel().tolist() for line in lines]
        return "".join("M" + " ".join(map(str, own)) for own in corners if own)

    def window(self, positions: object) -> list[float]:
        """Return the view box that shows these positions closely."""
        units = self.units(positions)
        low, high = units.min(axis=0), units.max(axis=0)
        side = round(float(np.clip(1.3 * (high - low).max(), _CLOSEST_ZOOM * SIDE, SIDE)), 1)
        return [*((low + high - side) / 2).round(1).tolist(), side, side]


@dataclass(frozen=True)
class Label:
    """Text at an offset from the place that it names."""

    text: str
    style: str
    x: float
    y: float
    dx: float
    dy: float
    anchor: str
    leader: str = ""  # a line from the place to a label that stands far from it
    price_row: int | None = None  # the row of the map's cells whose number follows the text


class LabelPlacer:
    """Places labels one by one, so the first have the best spots. Only a hub's label is never left out."""

    def __init__(self) -> None:
        self.labels: list[Label] = []
        self._taken: list[tuple[float, float, float, float]] = []  # left, top, right, bottom

    def keep_clear(self, x: float, y: float, radius: float) -> None:
        """Reserve the room round a point."""
        self._taken.append((x - radius, y - radius, x + radius, y + radius))

    def place(
        self, text: str, style: str, position: np.ndarray, gap: float, price: tuple[int, str] | None = None
    ) -> None:
        """Put a label at the nearest free spot that is at least `gap` from its position."""
        x, y = position.tolist()
        height = _LETTER_HEIGHTS[style]
        width = _LETTER_SHAPE * height * len(f"{text} {price[1]}" if price else text)
        options = []
        for dx, dy, anchor, leader in _spots(style, gap):
            left = x + dx - _ANCHORS[anchor] * width
            box = (left, y + dy - height / 2, left + width, y + dy + height / 2)
            label = Label(text, style, x, y, dx, dy, anchor, leader, price[0] if price else None)
            options.append((self._overlap(box), box, label))
            if not options[-1][0]:
                break
        overlap, box, label = min(options, key=lambda option: option[0])
        in_view = 0 <= x <= SIDE and 0 <= y <= SIDE
        if style == "hub" or (in_view and not overlap):
            self._taken.append(box)
            self.labels.append(label)

    def _overlap(self, box: tuple[float, float, float, float]) -> float:
        """Measure how much of a box is taken already, or lies outside the map."""
        left, top, right, bottom = box
        taken = np.array(self._taken).reshape(-1, 4)
        widths = np.minimum(right, taken[:, 2]) - np.maximum(left, taken[:, 0])
        heights = np.minimum(bottom, taken[:, 3]) - np.maximum(top, taken[:, 1])
        outside = max(-left, -top, right - SIDE, bottom - SIDE, 0)
        return round(float(widths.clip(0) @ heights.clip(0)) + 100 * outside, 1)


def _spots(style: str, gap: float) -> Iterator[tuple[float, float, str, str]]:
    """Yield a label's possible offsets, each with its anchor and its leader, the nearest first."""
    if not gap:
        yield from ((dx, dy, "middle", "") for dx, dy in _NUDGES)
        return
    for distance in _DISTANCES[style]:
        for angle in _DIRECTIONS:
            east, south = math.cos(angle), math.sin(angle)
            anchor = "start" if east > 0.3 else "end" if east < -0.3 else "middle"
            dx = round((gap + distance) * east, 1)
            dy = round((gap + distance + _LETTER_HEIGHTS[style] / 2) * south, 1)
            leader = f"M{gap * east:.1f} {gap * south:.1f}L{dx} {dy}" if distance else ""
            yield dx, dy, anchor, leader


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


def map_section(view: View) -> Section:
    """Draw the map, which needs the position of at least one hub."""
    places = find_places(view)
    if not any(("", hub) in places for hub in view.prices):
        why = tr("There is no map, since the table of places names no hub. Add a row for each hub.")
        return Section("map", tr("Map"), why, [])
    lead = tr("Hubs are coloured by their price, and the arrows between them by how full each link is.")
    return Section("map", tr("Map"), lead, [Map(view, places)])


class Map(PageBlock):
    """Everything that the map's template draws."""

    template = "map"
    unit = ""
    price_unit = PRICE
    busy_share = percent(_BUSY)

    def __init__(self, view: View, places: Places) -> None:
        self._view = view
        self._base = _localised(view.context_table(BASEMAP))
        self._centres = {hub: places["", hub] for hub in view.prices if ("", hub) in places}
        self._sites, self._unplaced = find_sites(view, places)
        lines = _layer(view, "pipeline").fillna({"hub": ""})
        self._pipelines = {str(hub): shapes_of(own) for hub, own in lines.groupby("hub")}
        self._extents = [self._extent(hub) for hub in self._centres]
        self._projection = Projection.around(np.concatenate(self._extents))

        self.title = tr("The grid")
        self.start = view.dearest[1]
        self.has_sea = (self._base["kind"] != "town").any()
        self.hubs = [self._hub(hub) for hub in self._centres]
        self.hub_radius = 9 if len(self.hubs) <= len(PALETTE) else 6
        self.agents = [self._agent(site) for site in self._sites]
        self.links = _arrows(view, {hub.name: hub for hub in self.hubs})
        self.tables, self._cells = _side_tables(view, self.start)
        self._largest_flow = max((site.flow.max() for site in self._sites), default=0) or 1
        self._unit_radius = round(_LARGEST_RADIUS / math.sqrt(self._largest_flow), 3)

    def data(self) -> dict[str, Any]:
        """Gather what the script needs to show any period and any hub.

        In each period, the ramp of colours runs from the cheapest hub to the dearest.
        """
        prices = np.stack(list(self._view.prices.values()))
        low = prices.min(axis=0)
        high = np.maximum(prices.max(axis=0), low + _LEAST_PRICE_SPREAD)
        return {
            "labels": [period(label) for label in self._view.labels],
            "windows": [[0, 0, SIDE, SIDE], *map(self._projection.window, self._extents)],
            "cells": self._cells,
            "ramp": PRICE_RAMP,
            "shades": ramp_steps(prices, low, high).tolist(),
            "ends": rounded(np.stack([low, high])),
            "links": [{"states": link.states, "widths": link.widths} for link in self.links],
            "agents": [[plain(agent.name), rounded(agent.flow)] for agent in self.agents],
            "unit_radius": self._unit_radius,
            "flow_unit": tr(FLOW),
        }

    def ground(self) -> list[Shape]:
        """Draw the neighbours, the market's own country, its regions' borders, and pipelines off the grid."""
        base, path = self._base, self._projection.path
        home = shapes_of(base[base["kind"] == "home"])
        regions = shapes_of(_layer(self._view, "region"))
        borders = shapely.simplify(shapely.boundary(regions), 0.02, preserve_topology=False)
        if len(home) and len(borders):
            inland = shapely.buffer(shapely.union_all(home), -_COAST_MARGIN, quad_segs=2)
            borders = shapely.intersection(borders, inland)
        layers = {"country": shapes_of(base[base["kind"] == "country"]), "home": home, "region": borders}
        shapes = [Shape(path(own, 0.4), GREY, style) for style, own in layers.items() if len(own)]
        if "" in self._pipelines:
            shapes.append(Shape(path(self._pipelines[""], 0.25), GREY, "pipe"))
        return shapes

    def points(self) -> list[Pin]:
        """Place the network's own points."""
        points = _layer(self._view, "point")
        spots = self._projection.units(shapely.get_coordinates(shapes_of(points))).tolist()
        return [Pin(name, x, y) for name, (x, y) in zip(points["name"], spots, strict=True)]

    def labels(self) -> list[Label]:
        """Name the hubs, and then as many countries, large sources and towns as there is room for."""
        placer, prices = LabelPlacer(), self._view.prices
        for pin in (*self.hubs, *self.links):
            placer.keep_clear(pin.x, pin.y, self.hub_radius)
        for hub in self.hubs:
            price = (hub.row, number(prices[hub.name].max())) if len(prices) <= len(PALETTE) else None
            placer.place(hub.name, "hub", np.array([hub.x, hub.y]), self.hub_radius + 3, price)
        countries = self._base[self._base["kind"] != "town"]
        in_view = self._projection.visible(shapes_of(countries), -12)
        for name, shape in zip(countries["name"], in_view, strict=True):
            if shape.area >= _LEAST_NAMED_AREA:
                widest = shapely.maximum_inscribed_circle(shapely.make_valid(shape).buffer(0), 2)
                placer.place(name, "country", np.round(widest.coords[0], 1), gap=0)
        for agent in [agent for agent in self.agents if agent.role == "source"][:_NAMED_SOURCES]:
            placer.place(agent.name, "source", np.array([agent.x, agent.y]), gap=11)
        for town in self._base[self._base["kind"] == "town"].itertuples():
            placer.place(town.name, "town", self._projection.units(town.geometry.centroid.coords[0]), gap=4)
        return placer.labels

    def radius(self, flow: float) -> float:
        """Return the radius of the circle that stands for a flow."""
        return round(self._unit_radius * math.sqrt(flow), 1)

    def sizes(self) -> list[tuple[float, str]]:
        """Choose three round flows for the legend, of which the last is near the largest."""
        power = 10.0 ** np.floor(np.log10(self._largest_flow))
        top = max(step * power for step in (1, 2, 5) if step * power <= self._largest_flow * (1 + 1e-9))
        return [(flow, current_language().digits(f"{flow:,g}")) for flow in (top / 10, top / 2, top)]

    def remark(self) -> str:
        """Say how far the map can be trusted, what it leaves off, and where its shapes come from."""
        sentences = [tr("Arrows join the hubs' centres, and do not follow the pipelines.")]
        if not self._pipelines:
            sentences.append(tr("Thin lines join each agent to its hub."))
        sentences += list(self._view.context_table(MAP_REMARKS)["remark"])
        hubs, agents = len(self._view.prices) - len(self.hubs), self._unplaced
        left_off = [tr_count("{count} hub", "{count} hubs", hubs)] if hubs else []
        left_off += [tr_count("{count} agent", "{count} agents", agents)] if agents else []
        if left_off:
            sentences.append(tr("Left off for want of a position: {what}.", what=", ".join(left_off)))
        return " ".join([*sentences, *map(tr_shipped, self._base["credit"].dropna().unique())])

    def _extent(self, hub: str) -> np.ndarray:
        """List every position that belongs to a hub."""
        own = [self._centres[hub], *(site.position for site in self._sites if site.hub == hub)]
        return np.concatenate([own, shapely.get_coordinates(self._pipelines.get(hub))])

    def _hub(self, hub: str) -> HubPin:
        x, y = self._projection.units(self._centres[hub])
        if hub in self._pipelines:
            network = Shape(self._projection.path(self._pipelines[hub], 0.25), "", "pipe")
        else:
            ends = [self._projection.units(site.position) for site in self._sites if site.hub == hub]
            network = Shape("".join(f"M{x} {y}L{end[0]} {end[1]}" for end in ends), "", "spoke")
        return HubPin(hub, x, y, list(self._view.prices).index(hub), network if network.path else None)

    def _agent(self, site: Site) -> AgentPin:
        x, y = self._projection.units(site.position)
        return AgentPin(self._view.proper_name(site.name), x, y, site.role, site.flow)


def shapes_of(frame: pd.DataFrame) -> np.ndarray:
    """Return a table's geometry as an array."""
    return np.asarray(frame["geometry"].to_numpy(), dtype=object)


def _localised(basemap: pd.DataFrame) -> pd.DataFrame:
    """Give the base map its shapes, and its names in the language in force."""
    local_names = basemap.get(f"name_{current_language().code}", basemap["name"])
    shapes = shapely.from_wkt(basemap["wkt"].to_numpy())
    return basemap.assign(name=local_names.fillna(basemap["name"]), geometry=shapes)


def _layer(view: View, kind: str) -> pd.DataFrame:
    layers = view.context_table(MAP_LAYERS)
    return layers[layers["kind"] == kind]


def _arrows(view: View, hubs: Mapping[str, HubPin]) -> list[Arrow]:
    flow = view.by_link("flow_mcmd")
    use = view.by_link("utilisation")
    congested = view.by_link("congested")
    largest = max((own.max() for own in flow.values()), default=0) or 1
    links = view.market.links
    pairs = zip(links.text["origin"], links.text["destination"], strict=True)
    ends = dict(zip(links.names, pairs, strict=True))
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
