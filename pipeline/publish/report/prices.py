"""A result's sections on prices: at the hubs, in the world, and step by step."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pipeline.language import tr, translatable
from pipeline.names import normalize_name
from pipeline.publish.report.charts import (
    INK,
    MOST_PANELS,
    PALETTE,
    RED,
    SHADE,
    Chart,
    Series,
    chart,
    colours,
    heatmap,
    side_by_side,
)
from pipeline.publish.report.document import (
    Marked,
    PageBlock,
    PageTable,
    Remark,
    Section,
    by_columns,
    folded,
    remark_if,
    table,
)
from pipeline.publish.report.text import FLOW, PRICE, Number, kind_label, number, period, plain
from pipeline.publish.report.view import Timeline, View

_MOST_HEATMAP_ROWS = 60
_MOST_STEPS = 200_000
_KNOWN_INDICES = {
    "brent": (translatable("Brent"), translatable("US$/barrel")),
    "lng": (translatable("LNG"), PRICE),
}


def prices(view: View) -> Section:
    """Chart and tabulate each hub's price."""
    if congested := int(view.in_any(view.congested).sum()):
        lead = tr(
            "A link or point is congested in {count} of {periods}, marked below.",
            count=number(congested, 0),
            periods=view.count(len(view.labels)),
        )
    else:
        lead = tr("No link or point is congested in any period.")
    blocks: list[PageBlock | None] = [_price_chart(view)]
    if len(PALETTE) < len(view.prices) <= _MOST_HEATMAP_ROWS:
        blocks.append(heatmap(tr("Every hub's price"), PRICE, view.labels, view.prices))
    blocks += [_hub_table(view), _distributor_table(view), *_not_unique(view)]
    return Section("prices", tr("Prices"), lead, blocks)


def _price_chart(view: View) -> Chart | None:
    timeline = view.timeline("price", overlap=True)
    unique = view.wide("price_ranges", "hub", "unique")
    series = [Series(area.name, timeline.model(area.price), area.colour) for area in view.areas]
    series += _paid_by_consumers(view, timeline)
    for hub, price in view.prices.items():
        loose = np.where(unique[hub] == 0, price, np.nan)
        capped = np.where(view.capped[hub], price, np.nan)
        series += [
            Series(tr("not the only equilibrium price"), timeline.model(loose), INK, "ring"),
            Series(tr("only the assumed cap: demand goes unserved"), timeline.model(capped), RED, "cap"),
        ]
    is_link = view.congested["kind"] == "link"
    full_link = timeline.model(view.in_any(view.congested[is_link]))
    full_point = timeline.model(view.in_any(view.congested[~is_link]))
    series += [
        Series(tr("a link is congested"), full_link, SHADE, "shade"),
        Series(tr("an entry or exit is congested"), full_point, RED, "tick"),
        timeline.carried_mark(),
    ]
    remarks = []
    if timeline.observed:
        remarks.append(
            tr(
                "Hub prices are not observed. The history is what consumers paid before taxes, so compare it "
                "with the dotted line, which adds the way from the hub to them."
            )
        )
    if len(view.areas) < len(view.prices):
        remarks.append(tr("Hubs with the same price in every period share a line."))
    return chart(
        tr("Hub prices"),
        PRICE,
        timeline.labels,
        series,
        zero=False,
        remark=" ".join(remarks),
        past=timeline.past,
        keep_empty=True,
    )


def _paid_by_consumers(view: View, timeline: Timeline) -> list[Series]:
    """Set each observed price beside the model's price for the same kind of consumer."""
    demand = view.tables["demand"]
    demand = demand.assign(spent=demand["consumed_mcmd"] * demand["price_usd_mmbtu"])
    spent = view.wide(demand, "kind", "spent")
    taken = view.wide(demand, "kind", "consumed_mcmd")
    series = []
    for kind, observed in timeline.observed.items():
        series.append(Series(tr("{kind} price, observed", kind=kind_label(kind)), observed, INK))
        if kind in taken:
            mean = spent[kind] / np.where(taken[kind] > 0, taken[kind], np.nan)
            name = tr("{kind} price, model", kind=kind_label(kind))
            series.append(Series(name, timeline.model(mean), INK, "dotted"))
    return series


def _hub_table(view: View) -> PageTable | None:
    paths = view.prices.values()
    columns: dict[str, Iterable[object]] = {
        tr("Hub"): view.prices.keys(),
        tr("Mean"): [number(price.mean()) for price in paths],
        tr("Lowest"): [number(price.min()) for price in paths],
        tr("Highest"): [number(price.max()) for price in paths],
        tr("Highest in"): [Number(period(view.labels[price.round(6).argmax()])) for price in paths],
    }
    remark = ""
    if currency := view.currency:
        local = view.wide("prices", "hub", currency.column).values()
        columns[tr("Mean, {unit}", unit=currency.unit)] = [number(price.mean()) for price in local]
        remark = tr(
            "Prices are before taxes, at {symbol} {rate} to the US$.",
            symbol=currency.symbol,
            rate=number(currency.per_usd),
        )
    capped = [Marked(view.count(periods.sum())) if periods.any() else "" for periods in view.capped.values()]
    if any(capped):
        columns[tr("Only the assumed cap")] = capped
    return table(tr("By hub"), PRICE, *by_columns(columns), remark)


def _distributor_table(view: View) -> PageTable | None:
    """Tabulate what each distributor pays, as a mean weighted by the gas that it takes."""
    demand = view.tables["demand"]
    demand = demand[(demand["kind"] == "ldc") & (demand["consumed_mcmd"] > 0)]
    columns = {"price_usd_mmbtu": PRICE}
    remark = ""
    if currency := view.currency:
        columns[currency.column] = currency.unit
        taxed = f"taxed_{currency.column}"
        if len(demand) and taxed in demand and demand[taxed].notna().all():
            columns[taxed] = tr("{unit} with taxes", unit=currency.unit)
            share = number(100 * demand["sales_tax_share"].iloc[0])
            remark = tr("Sales taxes are taken as {share}% of the taxed price.", share=share)
    taken = demand.groupby("owner")["consumed_mcmd"].sum().sort_values(ascending=False, kind="stable")
    spent = demand[list(columns)].mul(demand["consumed_mcmd"], axis=0).groupby(demand["owner"]).sum()
    rows = [
        (view.proper_name(owner), number(total / len(view.labels)), *map(number, spent.loc[owner] / total))
        for owner, total in taken.items()
    ]
    header = (tr("Distributor"), tr("Demand, {unit}", unit=tr(FLOW)), *columns.values())
    return table(tr("What distributors pay"), tr("means, at the city gate"), header, rows, remark)


def _not_unique(view: View) -> list[PageBlock | None]:
    ranges = view.tables["price_ranges"]
    loose = ranges[~ranges["unique"]].merge(view.tables["prices"], on=["period", "hub"])
    if loose.empty:
        return []
    has_ranges = loose["lowest_usd_mmbtu"].notna().all()
    rows = []
    for row, when in zip(loose.itertuples(), view.period_names(loose), strict=True):
        unlimited = has_ranges and np.isnan(row.highest_usd_mmbtu)
        highest = Number(tr("no limit")) if unlimited else number(row.highest_usd_mmbtu)
        rows.append((row.hub, when, number(row.price_usd_mmbtu), number(row.lowest_usd_mmbtu), highest))
    why = tr(
        "Where supply and demand meet on a step, a range of prices clears the market, and all are valid."
    )
    if not has_ranges:
        why += " " + tr("Solve with --price-ranges to find each range.")
    header = (tr("Hub"), tr("Period"), tr("Published"), tr("Lowest"), tr("Highest"))
    return [folded(tr("Prices that are not unique"), header, rows), Remark(why)]


def index_title(name: str) -> tuple[str, str]:
    """Return the name under which an index is shown, and its unit if that is known."""
    if known := _KNOWN_INDICES.get(normalize_name(name)):
        return tr(known[0]), tr(known[1])
    return name, ""


def world_prices(view: View) -> Section | None:
    """Chart each index as it was published, and as the scenario has it."""
    paths = view.index_paths
    published = view.history.loc[view.history["quantity"] == "index", "name"]
    names = list(dict.fromkeys([*paths["index"], *published]))[:MOST_PANELS]
    panels = side_by_side([_index_panel(view, name, paths[paths["index"] == name]) for name in names])
    if not panels:
        return None
    if paths.empty:
        lead = tr("Sources' costs follow these prices. This result does not record the path that it used.")
    else:
        lead = tr("Sources' costs follow these prices, some with a lag. They are inputs, not forecasts.")
    return Section("world-prices", tr("World prices"), lead, panels)


def _index_panel(view: View, name: str, path: pd.DataFrame) -> Chart | None:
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
    return chart(*index_title(name), timeline.labels, series, past=timeline.past)


# Each component's colour, label and meaning. One that is not listed keeps its name, and takes a free colour.
_COMPONENTS = {
    "cost": ("#1f5f8b", translatable("cost"), translatable("marginal cost of the source")),
    "emission": ("#55752f", translatable("emissions"), translatable("the cost of the source's emissions")),
    "bid": ("#2a9d8f", translatable("bid"), translatable("what the marginal consumer would pay")),
    "shortage": (
        "#7f1d1d",
        translatable("shortage"),
        translatable("the assumed price at which demand goes unserved"),
    ),
    "surplus": ("#6b7783", translatable("oversupply"), translatable("more gas than anyone wants")),
    "step": ("#6b7783", translatable("step"), translatable("supply and demand meet on a step")),
    "storage": ("#009e73", translatable("storage"), translatable("the worth of gas in store")),
    "tariff": ("#9ccbe8", translatable("tariff"), translatable("transport tariff or storage fee")),
    "surcharge": ("#b8a9c9", translatable("surcharge"), translatable("the consumer's surcharge")),
    "loss": ("#8c6d31", translatable("loss"), translatable("gas lost on the way")),
    "congestion": ("#d55e00", translatable("congestion"), translatable("rent of a full link or point")),
    "shared": ("#a64b00", translatable("shared capacity"), translatable("rent of a full shared capacity")),
    "capacity": ("#cc79a7", translatable("capacity"), translatable("rent of a source at capacity")),
    "minimum": ("#56b4e9", translatable("minimum"), translatable("a minimum output or flow that binds")),
    "ramp": ("#e9a03b", translatable("ramp"), translatable("a ramp ties output to other periods")),
    "contract": (
        "#7a5195",
        translatable("contract"),
        translatable("a contract's take-or-pay minimum or its cap"),
    ),
    "markup": ("#c1121f", translatable("markup"), translatable("the owner's market power")),
}


@dataclass(frozen=True)
class Steps(PageBlock):
    """The steps of one hub's price in one period, with controls by which the script shows the others."""

    template = "steps"
    table: PageTable
    hubs: Sequence[str]
    hub: str
    start: int
    data: Mapping[str, Any]


def component_label(name: str, *, explained: bool = False) -> str:
    """Name a component of a price, and say what it means if asked."""
    if name not in _COMPONENTS:
        return name
    _, label, meaning = _COMPONENTS[name]
    return f"{tr(label)}: {tr(meaning)}" if explained else tr(label)


def breakdown(view: View) -> Section:
    """Stack each hub's price from its components."""
    steps = view.tables["price_breakdown"]
    areas = view.areas[:MOST_PANELS]
    parts = [
        view.wide(steps[steps["hub"] == area.hubs[0]], "component", "amount_usd_mmbtu") for area in areas
    ]
    known_colours = {name: colour for name, (colour, _, _) in _COMPONENTS.items()}
    palette = colours([*_COMPONENTS, *steps["component"].unique()], known_colours)
    scale = [side(list(own.values()), 0).sum(axis=0) for own in parts for side in (np.fmin, np.fmax)]
    panels = []
    for area, own in zip(areas, parts, strict=True):
        bars = [
            Series(component_label(n), own[n], colour, "bar") for n, colour in palette.items() if n in own
        ]
        series = [*bars, Series(tr("price"), area.price, INK)]
        title = (
            area.name if len(area.hubs) == 1 else tr("{hub}, for {hubs}", hub=area.hubs[0], hubs=area.name)
        )
        panels.append(chart(title, PRICE, view.labels, series, scale=scale))
    shown = sum(len(area.hubs) for area in areas)
    cover = tr("The charts cover {shown} of {count} hubs.", shown=shown, count=len(view.prices))
    blocks = (*side_by_side(panels), remark_if(shown < len(view.prices), cover), _steps(view))
    lead = tr(
        "Each price is a marginal source's cost or a consumer's bid, plus what lies on the way to the hub. "
        "A ramp or a contract can push it above every cost, or down to zero. An amount is negative where the "
        "way runs against the gas."
    )
    return Section("price-breakdown", tr("Price breakdown"), lead, blocks)


def _steps(view: View) -> PageBlock | None:
    """List the steps of the highest price, and hand the script those of every hub and period."""
    steps = view.tables["price_breakdown"]
    if len(steps) > _MOST_STEPS:
        return Remark(tr("The command `gasmarket explain` gives the steps of any one price."))
    # To keep the page small, a step names its component and its element by their places in `texts`.
    components, component_names = steps["component"].factorize()
    elements, element_names = steps["element"].factorize()
    texts = [component_label(name, explained=True) for name in component_names]
    texts += [plain(view.proper_name(name)) for name in element_names]
    coded = zip(
        components.tolist(),
        (elements + len(component_names)).tolist(),
        steps["amount_usd_mmbtu"].round(4).tolist(),
        strict=True,
    )
    periods = view.market.calendar.positions(steps["period"].to_numpy()).tolist()
    by_hub: dict[str, list[list]] = {hub: [[] for label in view.labels] for hub in view.prices}
    for hub, t, step in zip(steps["hub"].tolist(), periods, coded, strict=True):
        by_hub[hub][t].append(step)

    hub, start = view.dearest
    rows = [(texts[what], texts[where], number(amount)) for what, where, amount in by_hub[hub][start]]
    rows.append((tr("Price"), hub, number(view.prices[hub][start])))
    table = PageTable(tr("One price, step by step"), PRICE, (tr("Step"), tr("Of"), tr("Amount")), rows)
    labels = [period(label) for label in view.labels]
    data = {"labels": labels, "texts": texts, "steps": list(by_hub.values()), "total": tr("Price")}
    return Steps(table, list(by_hub), hub, start, data)
