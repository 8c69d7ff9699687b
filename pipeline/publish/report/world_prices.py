"""The section on the price indices that costs follow, such as Brent and LNG: their history and their path."""

import numpy as np
import pandas as pd

from pipeline.language import tr, translatable
from pipeline.market.model import Market
from pipeline.names import normalize_name
from pipeline.publish.report.blocks import Section, Size
from pipeline.publish.report.charts import Chart, Series, chart, size_for
from pipeline.publish.report.colours import INK, PALETTE
from pipeline.publish.report.history import Timeline
from pipeline.publish.report.text import PRICE
from pipeline.publish.report.view import View
from pipeline.schemas.tables.context import INDEX_PATHS

_MOST_PANELS = 6
_KNOWN_INDICES = {
    "brent": (translatable("Brent"), translatable("US$/barrel")),
    "lng": (translatable("LNG"), PRICE),
}


def index_paths(market: Market) -> pd.DataFrame:
    """Tabulate each index that a source follows, over the horizon and any dated periods before it."""
    followed = set(map(normalize_name, market.sources.text["index"]))
    dates = pd.DatetimeIndex(market.calendar.dates)
    rows = []
    for key, own in market.indices.groupby(market.indices["name"].map(normalize_name)):
        if key not in followed:
            continue
        held = own.loc[own["period"].isna(), "value"]
        dated = own[own["period"] <= dates[-1]].set_index("period")["value"]
        values = dated.reindex(dated.index.union(dates))
        values = values.fillna(held.iloc[0]) if len(held) else values.dropna()
        rows += [(own["name"].iloc[0], date, value) for date, value in values.items()]
    types = {"index": "str", "period": "datetime64[s]", "value": float}
    return pd.DataFrame(rows, columns=INDEX_PATHS.names).astype(types)


def paths_of(view: View) -> pd.DataFrame:
    """Return the indices' paths: as published with the result, or else from its market."""
    if INDEX_PATHS.name in view.extras:
        return view.extras[INDEX_PATHS.name]
    return index_paths(view.market)


def index_title(name: str) -> tuple[str, str]:
    """Return the name under which an index is shown, and its unit if that is known."""
    if known := _KNOWN_INDICES.get(normalize_name(name)):
        return tr(known[0]), tr(known[1])
    return name, ""


def world_prices(view: View) -> Section | None:
    """Chart each index as it was published, and as the scenario has it."""
    paths = paths_of(view)
    published = view.history.loc[view.history["quantity"] == "index", "name"]
    names = list(dict.fromkeys([*paths["index"], *published]))[:_MOST_PANELS]
    panels = [_panel(view, name, paths[paths["index"] == name], size_for(len(names))) for name in names]
    if not any(panels):
        return None
    if paths.empty:
        lead = tr("Sources' costs follow these prices. This result does not record the path that it used.")
    else:
        lead = tr("Sources' costs follow these prices, some with a lag. They are inputs, not forecasts.")
    return Section("world-prices", tr("World prices"), lead, panels)


def _panel(view: View, name: str, path: pd.DataFrame, size: Size) -> Chart | None:
    calendar = view.market.calendar
    used = path.rename(columns={"period": "month"}).assign(name="used", basis=None)
    published = view.history[(view.history["quantity"] == "index") & (view.history["name"] == name)]
    in_horizon = used["month"] >= calendar.dates[0]
    earlier = published.assign(name="published") if len(published) else used[~in_horizon]
    timeline = Timeline.of(calendar, earlier, overlap=True)
    values = used[in_horizon].set_index("month")["value"].reindex(calendar.dates).to_numpy(float)
    is_quarterly = (published["basis"] == "quarterly").any()
    history_name = tr("published, as quarterly means") if is_quarterly else tr("published")
    series = [
        Series(tr("in this scenario"), timeline.joined("used", values), PALETTE[0]),
        Series(history_name, timeline.observed.get("published", np.full(1, np.nan)), INK, "dotted"),
    ]
    return chart(*index_title(name), timeline.labels, series, size=size, past=timeline.past)
