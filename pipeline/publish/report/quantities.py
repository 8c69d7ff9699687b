"""A result's sections on gas: the links and points, demand and supply, and the demand curves."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from pipeline.language import tr
from pipeline.market.demand import wanted
from pipeline.publish.report.charts import (
    GREY,
    INK,
    MOST_PANELS,
    PALETTE,
    RED,
    Axes,
    Chart,
    Series,
    Shape,
    chart,
    kind_colours,
    named_series,
    side_by_side,
    value_ticks,
)
from pipeline.publish.report.document import (
    Key,
    Legend,
    PageBlock,
    PageTable,
    Row,
    Section,
    by_columns,
    folded,
    remark_if,
    table,
)
from pipeline.publish.report.text import (
    FLOW,
    PRICE,
    VISIBLE,
    Number,
    element_name,
    kind_label,
    listed,
    number,
    percent,
)
from pipeline.publish.report.view import Timeline, View, Wide
from pipeline.schemas.tables.context import DEMAND_HISTORY, ELASTICITIES

_MOST_RENTS = 24
_MOST_CURVES = 32
_PRICE_SAMPLES = 33
_PERIOD_SAMPLES = 120  # of a long horizon, these are enough for a curve's mean and range
_CURVE_COLOUR = PALETTE[0]
_SOLVED_COLOUR = PALETTE[1]


def links(view: View) -> Section | None:
    """Chart the fullest links and the rents, and tabulate every link and point."""
    use = view.use
    if use.empty:
        return None
    is_link = use["kind"] == "link"
    is_congested = use["congested"] > 0
    charted = list(use.loc[is_link & (use["flow"] >= VISIBLE), "element"])[:MOST_PANELS]
    more = tr(
        "The charts show {shown} of {count} links: the fullest of those that carry gas.",
        shown=len(charted),
        count=is_link.sum(),
    )
    unit = tr("{flow}; rents in {price}", flow=tr(FLOW), price=PRICE)
    notable = is_link | is_congested
    blocks = (
        *side_by_side(_flow_charts(view, charted)),
        remark_if(0 < len(charted) < is_link.sum(), more),
        _rent_chart(view, use[is_congested]),
        table(tr("Links, and congested points"), unit, *_use_table(view, use[notable])),
        folded(tr("Entries and exits that are never congested"), *_use_table(view, use[~notable])),
    )
    return Section("links", tr("Links"), tr("A link or point earns a rent only when it is full."), blocks)


def _flow_charts(view: View, names: list[str]) -> list[Chart | None]:
    flow = view.by_link("flow_mcmd")
    capacity = view.by_link("capacity_mcmd")
    congested = view.by_link("congested")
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
        charts.append(chart(name, tr(FLOW), timeline.labels, series, past=timeline.past))
    return charts


def _rent_chart(view: View, congested: pd.DataFrame) -> Chart | None:
    rows = view.tables["congestion"].merge(congested[["element", "kind"]])
    names = list(map(element_name, rows["element"], rows["kind"]))
    rents = view.wide(rows.assign(name=names), "name", "rent_usd_mmbtu")
    ranked = sorted(rents, key=lambda name: -rents[name].sum())[:_MOST_RENTS]
    return chart(tr("Congestion rents"), PRICE, view.labels, named_series(rents, ranked))


def _use_table(view: View, use: pd.DataFrame) -> tuple[list[str], list[Row]]:
    unlimited = Number(tr("unlimited"))
    columns: dict[str, Iterable[object]] = {
        tr("Element"): map(element_name, use["element"], use["kind"]),
        tr("Mean flow"): map(number, use["flow"]),
        tr("Mean capacity"): [unlimited if np.isnan(limit) else number(limit) for limit in use["capacity"]],
        tr("Mean use"): map(percent, use["mean_use"]),
        tr("Peak use"): map(percent, use["peak_use"]),
        tr("Congested"): [Number(view.count(periods)) for periods in use["congested"]],
        tr("Highest rent"): map(number, use["rent"]),
    }
    return by_columns(columns)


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
        _stacked_chart(tr("Demand by segment"), demand_line, demand_bars, taken, scale),
        _stacked_chart(tr("Supply mix"), supply_line, supply_bars, produced, scale),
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


def _shares(title: str, heading: str, sums: Wide) -> PageTable | None:
    total = sum(values.mean() for values in sums.values()) or np.nan
    columns = {
        heading: map(kind_label, sums),
        tr("Mean"): [number(own.mean()) for own in sums.values()],
        tr("Lowest"): [number(own.min()) for own in sums.values()],
        tr("Highest"): [number(own.max()) for own in sums.values()],
        tr("Share"): [percent(own.mean() / total) for own in sums.values()],
    }
    return table(title, tr(FLOW), *by_columns(columns), size="half")


def _agents(
    view: View, title: str, frame: pd.DataFrame, agent: str, columns: dict[str, str]
) -> PageTable | None:
    """Tabulate each agent's means, ranked by the first column."""
    means = frame.groupby([agent, "owner", "kind"], sort=False)[list(columns)].mean()
    ranked = means.sort_values(next(iter(columns)), ascending=False, kind="stable")
    rows = [
        (view.proper_name(name), view.proper_name(owner), kind_label(kind), *map(number, values))
        for (name, owner, kind), *values in ranked.itertuples()
    ]
    heading = tr("{agents}: means, in {flow} and {price}", agents=title, flow=tr(FLOW), price=PRICE)
    return folded(heading, (tr("Name"), tr("Owner"), tr("Kind"), *columns.values()), rows)


def elastic_columns(view: View, column: str) -> np.ndarray:
    """Return a column of the demand table as an array of periods by elastic consumers."""
    values = view.wide("demand", "consumer", column)
    return np.stack([values[name] for name in view.market.elastic.names], axis=1)


def curves(view: View) -> Section | None:
    """Draw a panel for each owner of elastic consumers, the largest first."""
    elastic = view.market.elastic
    if not len(elastic):
        return None
    owners = np.array(
        [owner or name for owner, name in zip(elastic.text["owner"], elastic.names, strict=True)]
    )
    taken = elastic_columns(view, "consumed_mcmd")
    paid = elastic_columns(view, "price_usd_mmbtu")
    history = view.context_table(DEMAND_HISTORY)

    seen = np.concatenate([paid.ravel(), history["price_usd_mmbtu"].to_numpy(float)])
    prices = np.linspace(0.9 * seen.min(), 1.1 * seen.max() or 1, _PRICE_SAMPLES)
    periods = slice(None, None, len(paid) // _PERIOD_SAMPLES + 1)
    demand = np.stack([wanted(view.market, np.full(paid[periods].shape, price), periods) for price in prices])

    keys = [
        Key(tr("curve, mean over periods"), _CURVE_COLOUR, "line"),
        Key(tr("its range"), _CURVE_COLOUR, "band"),
        Key(tr("solved"), _SOLVED_COLOUR, "dot"),
    ]
    if len(history):
        keys.append(Key(tr("observed months"), GREY, "dot"))
    blocks: list[PageBlock | None] = [Legend(keys)]
    ranked = pd.Series(taken.mean(axis=0)).groupby(owners).sum().sort_values(ascending=False, kind="stable")
    for owner in map(str, ranked.index[:_MOST_CURVES]):
        own = owners == owner
        mean_price = np.average(paid[:, own], axis=1, weights=np.abs(taken[:, own]) + 1e-12)
        solved = np.stack([mean_price, taken[:, own].sum(axis=1)])
        observed = history.loc[history["owner"] == owner, ["price_usd_mmbtu", "demand_mcmd"]].to_numpy(float)
        curve = demand[:, :, own].sum(axis=2)
        blocks.append(_curve_panel(view.proper_name(owner), prices, curve, observed.T, solved))
    more = tr("The {shown} largest of {count} are shown.", shown=_MOST_CURVES, count=len(ranked))
    blocks += [remark_if(len(ranked) > _MOST_CURVES, more), _estimates(view)]
    lead = tr(
        "Demand in million m³/day (up) against the perceived price in US$/MMBtu (across), for each owner."
    )
    return Section("demand-curves", tr("Demand curves"), lead, blocks)


def _curve_panel(
    owner: str, prices: np.ndarray, demand: np.ndarray, observed: np.ndarray, solved: np.ndarray
) -> Chart:
    """Draw one owner's curve. `demand` is prices by periods, and is cut off where it soars.

    `observed` and `solved` are points: a row of prices, and a row of demands.
    """
    at_points = np.concatenate([observed[1], solved[1]])
    ceiling = 3 * np.abs(np.concatenate([at_points, demand[-1]])).max() or np.inf
    shown = demand.max(axis=1) <= ceiling
    low, high = demand[shown].min(axis=1), demand[shown].max(axis=1)
    across = value_ticks([prices], 4, zero=False)
    axes = Axes((across[0][0], across[-1][0]), value_ticks([low, high, at_points], 4))
    shapes = (
        Shape(axes.band(prices[shown], low, high), _CURVE_COLOUR, "band"),
        Shape(axes.dots(*observed), GREY, "joint"),
        Shape(axes.line(prices[shown], demand[shown].mean(axis=1)), _CURVE_COLOUR, "line"),
        Shape(axes.dots(*solved), _SOLVED_COLOUR, "joint"),
    )
    return Chart(owner, "", "quarter", axes, {"all": across}, shapes)


def _estimates(view: View) -> PageTable | None:
    estimates = view.context_table(ELASTICITIES)
    columns = {
        tr("Distributor"): map(view.proper_name, estimates["owner"]),
        tr("Months"): [number(count, 0) for count in estimates["months"]],
        tr("Raw estimate"): map(number, estimates["raw_elasticity"]),
        tr("Its error"): map(number, estimates["raw_error"]),
        tr("Value used"): map(number, estimates["elasticity"]),
        tr("Why"): estimates["why"],
    }
    title = tr("How each elasticity was estimated, before the scenario's changes")
    return folded(title, *by_columns(columns))
