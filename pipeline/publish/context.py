"""Saving a result's positions, history and assumptions as the `context/` of a market folder.

That market's reports then have a map and a history without the raw files.
"""

from pathlib import Path

import pandas as pd

from pipeline.io.files import atomic_write
from pipeline.market.folder import CONTEXT
from pipeline.market.model import Market
from pipeline.publish.report.grid_map import find_places, find_sites
from pipeline.publish.report.view import Tables, View
from pipeline.schemas.tables.assumptions import IN_FORCE
from pipeline.schemas.tables.context import BASEMAP, OBSERVED, PLACES

_MONTHS_KEPT = 24


def write_context(tables: Tables, market: Market, extras: Tables, folder: Path) -> None:
    """Write the tables of `context/`, in place of any CSV files of the same names.

    They hold only summaries: monthly totals by kind, and positions to a tenth of a degree.
    """
    view = View(tables, market, extras)
    context = {PLACES.name: _places(view), OBSERVED.name: _history(view)}
    for schema in (BASEMAP, IN_FORCE):
        context[schema.name] = view.context_table(schema)[schema.names]
    (folder / CONTEXT).mkdir(exist_ok=True)
    for name, frame in context.items():
        if len(frame):
            with atomic_write(folder / CONTEXT / f"{name}.csv") as temporary:
                frame.to_csv(temporary, index=False, lineterminator="\n", date_format="%Y-%m")


def _places(view: View) -> pd.DataFrame:
    places = find_places(view)
    sites, _ = find_sites(view, places)
    rows: list[tuple] = [(hub, None, *places["", hub][::-1]) for hub in view.prices if ("", hub) in places]
    rows += sorted({(site.name, site.hub, *site.position[::-1]) for site in sites})
    return pd.DataFrame(rows, columns=PLACES.names).round(1)


def _history(view: View) -> pd.DataFrame:
    """Keep the last months of each series. An index is a publisher's own, so only its quarters' means are."""
    history = view.history[view.history["month"] < view.market.calendar.dates[0]]
    history = history[(history["quantity"] != "flow") | history["name"].isin(view.market.links.names)]
    quarters = history.groupby(["quantity", "name", history["month"].dt.to_period("Q")])["value"]
    is_index = history["quantity"] == "index"
    summarised = history.assign(
        value=history["value"].mask(is_index, quarters.transform("mean")).round(2),
        basis=history["basis"].mask(is_index, "quarterly"),
    )
    return summarised.groupby(["quantity", "name"]).tail(_MONTHS_KEPT)
