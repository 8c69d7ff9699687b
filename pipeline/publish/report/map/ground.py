"""What the map is drawn on: the countries, regions and towns of a result's `basemap` and `states` tables."""

import numpy as np
import pandas as pd
import shapely

from pipeline.language import current_language
from pipeline.publish.report.charts import Shape
from pipeline.publish.report.colours import GREY
from pipeline.publish.report.map.labels import LabelPlacer
from pipeline.publish.report.map.places import layer, shapes_of
from pipeline.publish.report.map.projection import SIDE, Projection
from pipeline.publish.report.view import View
from pipeline.schemas.tables.context import BASEMAP

_LEAST_NAMED_AREA = 0.004 * SIDE**2
_COAST_MARGIN = 0.15  # degrees; within this of the country's outline, a region's border is that outline


def basemap(view: View) -> pd.DataFrame:
    """Return the base map with its shapes, and with its names in the language in force."""
    frame = view.extras.get(BASEMAP.name, pd.DataFrame(columns=BASEMAP.names))
    local_names = frame.get(f"name_{current_language().code}", frame["name"])
    return frame.assign(
        name=local_names.fillna(frame["name"]), geometry=shapely.from_wkt(frame["wkt"].to_numpy())
    )


def ground(view: View, base: pd.DataFrame, projection: Projection) -> list[Shape]:
    """Draw the neighbours, the market's own country, and the borders of its regions."""
    home = shapes_of(base[base["kind"] == "home"])
    outlines = shapely.boundary(shapes_of(layer(view, "states")))
    borders = shapely.simplify(outlines, 0.02, preserve_topology=False)
    if len(home) and len(borders):
        inland = shapely.buffer(shapely.union_all(home), -_COAST_MARGIN, quad_segs=2)
        borders = shapely.intersection(borders, inland)
    layers = {"country": shapes_of(base[base["kind"] == "country"]), "home": home, "region": borders}
    return [
        Shape(projection.path(shapes, 0.4), GREY, style) for style, shapes in layers.items() if len(shapes)
    ]


def label_countries(base: pd.DataFrame, projection: Projection, placer: LabelPlacer) -> None:
    """Name each country of which enough is in view, where it is widest."""
    countries = base[base["kind"] != "town"]
    for name, shape in zip(countries["name"], projection.visible(shapes_of(countries), -12), strict=True):
        if shape.area >= _LEAST_NAMED_AREA:
            widest = shapely.maximum_inscribed_circle(shapely.make_valid(shape).buffer(0), 2)
            placer.place(name, "country", np.round(widest.coords[0], 1), gap=0)


def label_towns(base: pd.DataFrame, projection: Projection, placer: LabelPlacer) -> None:
    """Name the towns for which there is room, in the table's order."""
    towns = base[base["kind"] == "town"]
    for name, shape in zip(towns["name"], shapely.centroid(shapes_of(towns)), strict=True):
        placer.place(name, "town", projection.units(shape.coords[0]), gap=4)
