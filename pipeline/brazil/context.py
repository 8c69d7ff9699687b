"""The context of Brazil's reports: the map, the history and the elasticities, made of a result's inputs."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import shapely

from pipeline.brazil.estimate.distributors import why_elasticity
from pipeline.brazil.schemas.network import CONSUMER_KINDS, SOURCE_KINDS
from pipeline.compat.results import market_history_of
from pipeline.io.files import SHIPPED
from pipeline.language import tr
from pipeline.market.folder import CONTEXT, read_context_table
from pipeline.market.model import Market
from pipeline.messages import verbatim
from pipeline.publish.report.grid_map import shapes_of
from pipeline.publish.report.text import kind_label, worded
from pipeline.publish.report.view import Tables
from pipeline.schemas.tables.assumptions import IN_FORCE
from pipeline.schemas.tables.context import (
    BASEMAP,
    DEMAND_HISTORY,
    ELASTICITIES,
    MAP_LAYERS,
    MAP_REMARKS,
    OBSERVED,
    PLACES,
)

_BASEMAP = SHIPPED / "scenarios" / "brazil" / CONTEXT / "basemap.csv"  # the shipped market shows it too
_QUANTITY_OF_KIND = dict.fromkeys(SOURCE_KINDS, "supply") | dict.fromkeys(CONSUMER_KINDS, "demand")


def basemap() -> pd.DataFrame:
    """Read the `basemap` table. Its outlines are Natural Earth's 1:10m countries, simplified."""
    return read_context_table(_BASEMAP, BASEMAP)


def context_tables(inputs: Tables, market: Market) -> dict[str, pd.DataFrame]:
    """Make each context table for which a result has Brazil's inputs, in the language in force."""
    hubs = market.hubs.names
    tables = {
        MAP_LAYERS.name: pd.DataFrame(_map_layers(inputs, hubs), columns=MAP_LAYERS.names),
        MAP_REMARKS.name: pd.DataFrame(_map_remarks(inputs, market), columns=MAP_REMARKS.names),
    }
    places = _places(inputs, hubs)
    if places["hub"].isna().any():  # without a hub's position there is no map
        tables[PLACES.name] = places
    if parts := [part.reindex(columns=OBSERVED.names) for part in _observed_parts(inputs) if len(part)]:
        history = pd.concat(parts).dropna(subset="value").astype({"basis": "str"})
        key = list(OBSERVED.key)
        tables[OBSERVED.name] = history.drop_duplicates(key).sort_values(key, ignore_index=True)
    if "ldc_history" in inputs:
        priced = inputs["ldc_history"].dropna(subset="price_usd_mmbtu")
        tables[DEMAND_HISTORY.name] = priced.rename(columns={"ldc": "owner"})[DEMAND_HISTORY.names]
    if "ldc_curves" in inputs:
        tables[ELASTICITIES.name] = _elasticities(inputs)
    return {name: table for name, table in tables.items() if len(table)}


def _located(inputs: Tables, name: str, hubs: Sequence[str]) -> pd.DataFrame:
    """Return a table's rows that have a shape, with `hub` set to the market's hub where one fits."""
    frame = pd.DataFrame(inputs.get(name, pd.DataFrame(columns=["hub", "geometry"])))
    frame = frame[shapely.is_geometry(shapes_of(frame)) & ~shapely.is_empty(shapes_of(frame))]
    if "hub" not in frame:
        return frame
    networks = frame["hub"].tolist()
    zones = frame["zone"].tolist() if "zone" in frame else networks
    states = frame["state"].tolist() if "state" in frame else networks
    fitting = [
        next((name for name in (network, zone, f"{network} {state}") if name in hubs), None)
        for network, zone, state in zip(networks, zones, states, strict=True)
    ]
    return frame.assign(hub=pd.Series(fitting, frame.index, "str"), network=frame["hub"])


def _places(inputs: Tables, hubs: Sequence[str]) -> pd.DataFrame:
    """Place each agent at its largest point, and each hub amid its points."""
    places: dict[tuple[str, str | None], Sequence[float]] = {}  # degrees east and north, by name and hub
    points = _located(inputs, "network_points", hubs).dropna(subset="hub")
    for frame in (_located(inputs, "network_lines", hubs), points):  # the points' centre is the better
        for hub, own in frame.groupby("hub"):
            places[str(hub), None] = np.unique(shapely.get_coordinates(shapes_of(own)), axis=0).mean(axis=0)
    for zone in _located(inputs, "network_zones", hubs).itertuples():
        if zone.zone in hubs:
            places[zone.zone, None] = (zone.geometry.x, zone.geometry.y)
    if len(points):
        metered = points[points["point_class"] != "link"].dropna(subset="agent")
        for point in metered.sort_values("mean_mcmd", kind="stable").itertuples():  # the largest comes last
            places[point.agent, point.hub] = (point.geometry.x, point.geometry.y)
    for row in _located(inputs, "refineries", hubs).dropna(subset="hub").itertuples():
        places[row.refinery, row.hub] = (row.geometry.x, row.geometry.y)
    rows = [(name, hub, north, east) for (name, hub), (east, north) in places.items()]
    return pd.DataFrame(rows, columns=PLACES.names).astype({"hub": "str"})


def _map_layers(inputs: Tables, hubs: Sequence[str]) -> Iterator[tuple]:
    """Yield the states, the points and the pipelines.

    Where a network is split into zones, each stretch of a line goes to the zone of the nearest point.
    """
    for state in shapes_of(_located(inputs, "states", hubs)):
        yield "region", None, None, state
    points = _located(inputs, "network_points", hubs)
    for row in points.itertuples():
        name = f"{row.point}: {row.operator}, {kind_label(row.direction)}, {kind_label(row.point_class)}"
        yield "point", row.hub, name, row.geometry
    zoned_networks = dict(list(points.dropna(subset="hub").groupby("network")))
    for line in _located(inputs, "network_lines", hubs).itertuples():
        if line.network in hubs or line.network not in zoned_networks:
            yield "pipeline", line.hub, None, line.geometry
            continue
        zoned = zoned_networks[line.network]
        corners = shapely.get_coordinates(shapely.segmentize(shapely.simplify(line.geometry, 0.01), 0.25))
        stretches = shapely.linestrings(np.stack([corners[:-1], corners[1:]], axis=1))
        nearest = shapely.STRtree(shapes_of(zoned)).nearest(shapely.centroid(stretches))
        for hub, stretch in zip(zoned["hub"].iloc[nearest], stretches, strict=True):
            yield "pipeline", hub, None, stretch


def _map_remarks(inputs: Tables, market: Market) -> Iterator[str]:
    if "network_points" in inputs:
        yield tr("An agent stands at its largest point. The points' classes are model-labelled.")
    if "refineries" in inputs and set(inputs["refineries"]["refinery"]) & set(market.consumers):
        yield tr("Refineries are synthetic.")


def _observed_parts(inputs: Tables) -> Iterator[pd.DataFrame]:
    if (history := market_history_of(inputs)) is not None:
        history = history[history["basis"] != "given"].replace({"basis": {"filled": "carried"}})
        totals = _sums(history[history["kind"].isin(_QUANTITY_OF_KIND)], ["month", "kind"], ["value"])
        yield totals.assign(name=totals["kind"], quantity=totals["kind"].map(_QUANTITY_OF_KIND))
        yield history[history["kind"] == "link"].assign(quantity="flow")
        yield _mean_price(history)
    if "zone_flows" in inputs:
        flows = inputs["zone_flows"].rename(columns={"link": "name", "flow_mcmd": "value"})
        yield flows.assign(quantity="flow", basis="metered")
    if "price_indices" in inputs:
        yield inputs["price_indices"].rename(columns={"index": "name"}).assign(quantity="index")


def _mean_price(history: pd.DataFrame) -> pd.DataFrame:
    """Weigh the price that distributors paid at each hub by the gas that they took there."""
    paid = history[history["kind"] == "price"]
    volumes = paid["hub"].map(history[history["kind"] == "ldc"].groupby("hub")["value"].sum())
    weighted = paid.assign(volume=volumes, spent=paid["value"] * volumes).dropna(subset="spent")
    months = _sums(weighted, ["month"], ["spent", "volume"])
    return months.assign(value=months["spent"] / months["volume"], quantity="price", name="ldc")


def _sums(rows: pd.DataFrame, keys: list[str], columns: list[str]) -> pd.DataFrame:
    """Sum columns by the keys. A sum is as uncertain as its least certain part."""
    flags = rows.assign(carried=rows["basis"] == "carried", published=rows["basis"] == "published")
    sums = flags.groupby(keys, as_index=False)[[*columns, "carried", "published"]].sum()
    least = np.select([sums["carried"] > 0, sums["published"] > 0], ["carried", "published"], "metered")
    return sums.assign(basis=least)


def _elasticities(inputs: Tables) -> pd.DataFrame:
    """Word each reason again from its figures. One that they do not reproduce is shown as it was stored."""
    curves = inputs["ldc_curves"].rename(columns={"ldc": "owner"})
    in_force = inputs[IN_FORCE.name].set_index("name")["value"] if IN_FORCE.name in inputs else {}
    prior_error = float(in_force.get("prior_elasticity_error", np.nan))
    reasons = []
    for row in curves.itertuples():
        reason = why_elasticity(row.raw_elasticity, row.raw_error, prior_error)
        reasons.append(worded(reason if str(reason) == row.why else verbatim(row.why)))
    return curves.assign(why=reasons)[ELASTICITIES.names]
