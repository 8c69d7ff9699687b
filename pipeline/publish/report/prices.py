"""The section on hub prices: their paths after the observed history, and what consumers pay."""

import numpy as np

from pipeline.language import tr
from pipeline.publish.report.blocks import Block, Marked, Section, Table, folded, note, table
from pipeline.publish.report.charts import Chart, Series, chart, heatmap
from pipeline.publish.report.colours import INK, PALETTE, RED, SHADE
from pipeline.publish.report.history import Timeline
from pipeline.publish.report.text import FLOW, PRICE, Number, kind_label, number, period
from pipeline.publish.report.view import View

_MOST_HEATMAP_ROWS = 60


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
    blocks: list[Block | None] = [_price_chart(view)]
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


def _hub_table(view: View) -> Table | None:
    header = [tr("Hub"), tr("Mean"), tr("Lowest"), tr("Highest"), tr("Highest in")]
    rows: dict[str, list[object]] = {}
    for hub, price in view.prices.items():
        highest_in = Number(period(view.labels[price.round(6).argmax()]))
        rows[hub] = [hub, number(price.mean()), number(price.min()), number(price.max()), highest_in]
    remark = ""
    if currency := view.currency:
        header.append(tr("Mean, {unit}", unit=currency.unit))
        for hub, local in view.wide("prices", "hub", currency.column).items():
            rows[hub].append(number(local.mean()))
        remark = tr(
            "Prices are before taxes, at {symbol} {rate} to the US$.",
            symbol=currency.symbol,
            rate=number(currency.per_usd),
        )
    if any(capped.any() for capped in view.capped.values()):
        header.append(tr("Only the assumed cap"))
        for hub, capped in view.capped.items():
            rows[hub].append(Marked(view.count(capped.sum())) if capped.any() else "")
    return table(tr("By hub"), PRICE, header, rows.values(), remark)


def _distributor_table(view: View) -> Table | None:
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


def _not_unique(view: View) -> list[Block | None]:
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
    return [folded(tr("Prices that are not unique"), header, rows), note(why)]
