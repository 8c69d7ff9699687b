"""The section on links and points: their flows against their capacities, and their rents."""

import numpy as np
import pandas as pd

from pipeline.language import tr
from pipeline.publish.report.blocks import Row, Section, folded, note, table
from pipeline.publish.report.charts import Chart, Series, chart, size_for
from pipeline.publish.report.colours import GREY, INK, PALETTE, colours
from pipeline.publish.report.text import FLOW, PRICE, Number, kind_label, number, percent
from pipeline.publish.report.view import View

_MOST_PANELS = 6
_MOST_RENTS = 24
_LEAST_FLOW = 0.005  # less would be shown as 0.00


def links(view: View) -> Section | None:
    """Chart the fullest links and the rents, and tabulate every link and point."""
    use = view.use
    if use.empty:
        return None
    is_link = use["kind"] == "link"
    is_congested = use["congested"] > 0
    charted = list(use.loc[is_link & (use["flow"] >= _LEAST_FLOW), "element"])[:_MOST_PANELS]
    more = ""
    if 0 < len(charted) < is_link.sum():
        more = tr(
            "The charts show {shown} of {count} links: the fullest of those that carry gas.",
            shown=len(charted),
            count=is_link.sum(),
        )
    header = (
        tr("Element"),
        tr("Mean flow"),
        tr("Mean capacity"),
        tr("Mean use"),
        tr("Peak use"),
        tr("Congested"),
        tr("Highest rent"),
    )
    unit = tr("{flow}; rents in {price}", flow=tr(FLOW), price=PRICE)
    notable = is_link | is_congested
    blocks = (
        *_flow_charts(view, charted),
        note(more),
        _rent_chart(view, use[is_congested]),
        table(tr("Links, and congested points"), unit, header, _use_rows(view, use[notable])),
        folded(tr("Entries and exits that are never congested"), header, _use_rows(view, use[~notable])),
    )
    return Section("links", tr("Links"), tr("A link or point earns a rent only when it is full."), blocks)


def element_name(element: str, kind: str) -> str:
    """Name a link or point together with its kind."""
    return f"{element} ({kind_label(kind)})"


def _flow_charts(view: View, names: list[str]) -> list[Chart | None]:
    flow = view.wide(view.links, "element", "flow_mcmd")
    capacity = view.wide(view.links, "element", "capacity_mcmd")
    congested = view.wide(view.links, "element", "congested")
    charts = []
    for name in names:
        timeline = view.timeline("flow", name)
        series = [Series(tr("observed"), values, GREY, "bar") for values in timeline.observed.values()]
        free = np.where(congested[name], np.nan, flow[name])
        full = np.where(congested[name], flow[name], np.nan)
        series += [
            Series(tr("flow"), timeline.model(free), PALETTE[0], "bar"),
            Series(tr("congested"), timeline.model(full), PALETTE[1], "bar"),
            Series(tr("capacity"), timeline.model(capacity[name]), INK, "dash"),
            timeline.carried_mark(),
        ]
        size = size_for(len(names))
        charts.append(chart(name, tr(FLOW), timeline.labels, series, size=size, past=timeline.past))
    return charts


def _rent_chart(view: View, congested: pd.DataFrame) -> Chart | None:
    rows = view.tables["congestion"].merge(congested[["element", "kind"]])
    names = list(map(element_name, rows["element"], rows["kind"]))
    rents = view.wide(rows.assign(name=names), "name", "rent_usd_mmbtu")
    ranked = sorted(rents, key=lambda name: -rents[name].sum())[:_MOST_RENTS]
    series = [Series(name, rents[name], colour) for name, colour in colours(ranked).items()]
    return chart(tr("Congestion rents"), PRICE, view.labels, series)


def _use_rows(view: View, use: pd.DataFrame) -> list[Row]:
    return [
        (
            element_name(row.element, row.kind),
            number(row.flow),
            Number(tr("unlimited")) if np.isnan(row.capacity) else number(row.capacity),
            percent(row.mean_use),
            percent(row.peak_use),
            Number(view.count(row.congested)),
            number(row.rent),
        )
        for row in use.itertuples()
    ]
