"""The section on demand and supply: each by kind after its observed history, and each agent's means."""

import numpy as np
import pandas as pd

from pipeline.language import tr
from pipeline.publish.report.blocks import Section, Table, folded, table
from pipeline.publish.report.charts import Chart, Series, chart
from pipeline.publish.report.colours import PALETTE, RED, kind_colours
from pipeline.publish.report.history import Timeline
from pipeline.publish.report.text import FLOW, PRICE, kind_label, listed, number, percent
from pipeline.publish.report.view import View, Wide


def balance(view: View) -> Section:
    """Chart and tabulate who takes gas and who supplies it."""
    demand, supply = view.tables["demand"], view.tables["supply"]
    taken = _by_kind(view, demand, "consumer", "consumed_mcmd")
    produced = _by_kind(view, supply, "source", "produced_mcmd")
    demand_line, supply_line = view.timeline("demand"), view.timeline("supply")

    demand_bars = _bars(demand_line, taken)
    demand_bars.append(Series(tr("unserved"), demand_line.model(view.unserved), RED, "bar"))
    supply_bars = _bars(supply_line, produced)
    scale = [np.nansum([bar.values for bar in bars], axis=0) for bars in (demand_bars, supply_bars)]
    unsold = sum(view.wide(supply, "kind", "unsold_mcmd").values(), np.zeros(len(view.labels)))
    if unsold.any():
        supply_bars.append(Series(tr("of which unsold"), supply_line.model(unsold), RED))
    charts = (
        _stacked_chart(tr("Demand by segment"), demand_line, demand_bars, taken, scale),
        _stacked_chart(tr("Supply mix"), supply_line, supply_bars, produced, scale),
    )
    consumer_columns = {
        "consumed_mcmd": tr("Served"),
        "unserved_mcmd": tr("Unserved"),
        "price_usd_mmbtu": tr("Perceived price"),
    }
    source_columns = {
        "produced_mcmd": tr("Output"),
        "capacity_mcmd": tr("Capacity"),
        "marginal_cost_usd_mmbtu": tr("Marginal cost"),
        "capacity_rent_usd_mmbtu": tr("Capacity rent"),
        "markup_usd_mmbtu": tr("Markup"),
    }
    blocks = (
        *charts,
        _shares(tr("Demand served"), tr("Segment"), taken),
        _shares(tr("Output"), tr("Kind"), produced),
        _agents(view, tr("Consumers"), demand, "consumer", consumer_columns),
        _agents(view, tr("Sources"), supply, "source", source_columns),
    )
    return Section("demand-and-supply", tr("Demand and supply"), shortage_sentence(view), blocks)


def shortage_sentence(view: View) -> str:
    """Say whether all demand is served, or how much is not."""
    if not view.unserved.any():
        return tr("All demand is served.")
    return tr(
        "Demand goes unserved in {periods}, by up to {flow} million m³/day.",
        periods=view.count((view.unserved > 0).sum()),
        flow=number(view.unserved.max()),
    )


def _by_kind(view: View, frame: pd.DataFrame, agent: str, column: str) -> Wide:
    """Sum a column by kind of agent. A few agents that have no kinds are kept apart, by name."""
    has_no_kinds = (frame["kind"] == "other").all() and frame[agent].nunique() <= len(PALETTE)
    sums = view.wide(frame, agent if has_no_kinds else "kind", column)
    return {kind: sums[kind] for kind in kind_colours(sums)}


def _bars(timeline: Timeline, sums: Wide) -> list[Series]:
    absent = np.full(len(timeline.labels) - timeline.past, np.nan)
    return [
        Series(kind_label(kind), timeline.joined(kind, sums.get(kind, absent)), colour, "bar")
        for kind, colour in kind_colours([*sums, *timeline.observed]).items()
    ]


def _stacked_chart(
    title: str, timeline: Timeline, bars: list[Series], sums: Wide, scale: list[np.ndarray]
) -> Chart | None:
    """Chart the bars, and say which kinds the history lacks, so that its totals are not misread."""
    lacking = [kind_label(kind) for kind in timeline.lacking(sums)]
    remark = tr("The history lacks figures for: {kinds}.", kinds=listed(lacking)) if lacking else ""
    series = [*bars, timeline.carried_mark()]
    return chart(
        title, tr(FLOW), timeline.labels, series, size="half", remark=remark, scale=scale, past=timeline.past
    )


def _shares(title: str, heading: str, sums: Wide) -> Table | None:
    total = sum(values.mean() for values in sums.values()) or np.nan
    rows = [
        (
            kind_label(kind),
            number(own.mean()),
            number(own.min()),
            number(own.max()),
            percent(own.mean() / total),
        )
        for kind, own in sums.items()
    ]
    header = (heading, tr("Mean"), tr("Lowest"), tr("Highest"), tr("Share"))
    return table(title, tr(FLOW), header, rows, size="half")


def _agents(view: View, title: str, frame: pd.DataFrame, agent: str, columns: dict[str, str]) -> Table | None:
    """Tabulate each agent's means, ranked by the first column."""
    means = frame.groupby([agent, "owner", "kind"], sort=False)[list(columns)].mean()
    ranked = means.sort_values(next(iter(columns)), ascending=False, kind="stable")
    rows = [
        (view.proper_name(name), view.proper_name(owner), kind_label(kind), *map(number, values))
        for (name, owner, kind), *values in ranked.itertuples()
    ]
    heading = tr("{agents}: means, in {flow} and {price}", agents=title, flow=tr(FLOW), price=PRICE)
    return folded(heading, (tr("Name"), tr("Owner"), tr("Kind"), *columns.values()), rows)
