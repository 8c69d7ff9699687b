"""A result's page: plain sentences on the answer, its causes and its limits, and then the sections."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pipeline.equilibrium.certificate import TOLERANCE
from pipeline.language import tr, tr_count, translatable
from pipeline.market.demand import wanted
from pipeline.publish.report import money
from pipeline.publish.report.document import Finding, Section, by_columns, document, folded
from pipeline.publish.report.prices import breakdown, component_label, index_title, prices, world_prices
from pipeline.publish.report.quantities import balance, curves, elastic_columns, links, shortage_sentence
from pipeline.publish.report.study import (
    age_of_data,
    assumptions,
    conditions,
    description,
    inputs,
    is_assumed,
    method,
    warnings_finding,
    warnings_section,
)
from pipeline.publish.report.text import (
    MOST_NAMED,
    VISIBLE,
    element_name,
    from_to,
    listed,
    number,
    percent,
    period,
    scientific,
    span,
    worded,
)
from pipeline.publish.report.view import View, name_hubs
from pipeline.publish.stored import StoredStudy
from pipeline.schemas.tables.assumptions import IN_FORCE
from pipeline.schemas.tables.context import PLACES

_MOST_PRICES = 4
_PRICE_RISE = 0.1  # at which the response of demand is quoted
# What sets a price, by the component of its first step.
_CAUSES = {
    "cost": translatable("the cost of gas from {element}"),
    "bid": translatable("what {element} is willing to pay"),
    "shortage": translatable("the assumed price of unserved demand"),
    "storage": translatable("the worth of the gas in {element}"),
    "surplus": translatable("an oversupply of gas"),
}
_OTHER_CAUSE = translatable("a step on which supply and demand meet")


def result_page(result: StoredStudy) -> str:
    """Render a result's page in the language in force. The same result always gives the same text."""
    view = View(result.tables, result.market, result.extras)
    notes = result.tables["notes"]
    sections = (
        prices(view),
        world_prices(view),
        _map(view),
        links(view),
        balance(view),
        breakdown(view),
        curves(view),
        money.surplus(view),
        money.shared_capacities(view),
        money.storage(view),
        money.contracts(view),
        money.investment(view),
        money.projects(view),
        warnings_section(notes),
        assumptions(view.context.get(IN_FORCE.name)),
        _certificate(view, result.provenance),
    )
    subtitle = (
        description(view.market.description, notes),
        f"{view.count(len(view.labels))}: {span(view.labels)}.",
    )
    title = view.tables["prices"]["scenario"].iloc[0]
    return document(title, subtitle, sections, synthetic=result.synthetic, summary=_summary(view, notes))


def _map(view: View) -> Section | None:
    if PLACES.name not in view.context:
        return None
    from pipeline.publish.report.grid_map import map_section  # shapely is slow to import

    return map_section(view)


def _certificate(view: View, provenance: Mapping[str, Any]) -> Section:
    """Say how the market was solved and checked, and what it was made from."""
    market, windows = view.market, view.tables["windows"]
    checked = provenance.get("certificate", {})
    sizes = [
        tr_count("{count} hub", "{count} hubs", len(market.hubs)),
        tr_count("{count} source", "{count} sources", len(market.sources)),
        tr_count("{count} consumer", "{count} consumers", len(market.consumers)),
    ]
    lead = tr(
        "The market has {sizes}, and was {method}. Every condition of an equilibrium was then checked from "
        "the market and result tables alone, independently of the solver. The worst scaled residual is "
        "{residual}, and a result is published only if all are at most {tolerance}.",
        sizes=listed(sizes),
        method=worded(method(provenance.get("settings", {}))),
        residual=scientific(checked.get("residual", windows["residual"].max())),
        tolerance=scientific(TOLERANCE),
    )
    solves = {
        tr("From"): view.period_names(windows),
        tr("Periods"): [number(count, 0) for count in windows["periods"]],
        tr("Kept"): [number(count, 0) for count in windows["kept"]],
        tr("Solver"): windows["solver"],
        tr("Worst residual"): map(scientific, windows["residual"]),
    }
    blocks = (conditions(provenance), folded(tr("Solves"), *by_columns(solves)), inputs(provenance))
    return Section("certificate", tr("Certificate"), lead, blocks)


def _summary(view: View, notes: pd.DataFrame) -> list[Finding | None]:
    """Word the findings, in the order in which they are shown."""
    is_short = bool(view.unserved.any())
    return [
        age_of_data(notes, otherwise=_last_observed(view)),
        Finding(tr("Prices"), list(_prices(view)), "prices"),
        Finding(tr("Why"), list(_causes(view)), "price-breakdown"),
        Finding(tr("Congestion"), list(_congestion(view)), "links"),
        Finding(tr("Shortage"), list(_shortage(view)), "demand-and-supply", alert=True) if is_short else None,
        Finding(tr("Main assumptions"), list(_assumptions(view)), "assumptions"),
        warnings_finding(notes),
    ]


def _last_observed(view: View) -> str:
    history = view.history
    flows = history[(history["quantity"] == "supply") & (history["basis"] == "metered")]
    if flows.empty:
        return ""
    return tr(
        "The metered flows end in {last}, and the model starts in {first}.",
        last=period(f"{flows['month'].max():%Y-%m}"),
        first=period(view.labels[0]),
    )


def _prices(view: View) -> Iterator[str]:
    means = {area.name: area.price.mean() for area in view.areas}
    cheapest = min(means, key=lambda name: means[name].round(6))
    dearest = max(means, key=lambda name: means[name].round(6))
    if len(view.prices) <= _MOST_PRICES:
        each = [tr("{price} at {hub}", price=number(mean), hub=hub) for hub, mean in means.items()]
        yield tr("In US$/MMBtu, gas averages {prices}.", prices=listed(each))
    elif means[dearest] - means[cheapest] < VISIBLE:
        yield tr("Gas averages {price} US$/MMBtu at every hub.", price=number(means[dearest]))
    else:
        yield tr(
            "Mean prices run from {low} US$/MMBtu ({cheapest}) to {high} ({dearest}).",
            low=number(means[cheapest]),
            cheapest=cheapest,
            high=number(means[dearest]),
            dearest=dearest,
        )
    if currency := view.currency:
        local = view.tables["prices"].groupby("hub")[currency.column].mean()
        yield tr(
            "That is {prices} {unit} before taxes, at {symbol} {rate} to the US$.",
            prices=_range(local),
            unit=currency.unit,
            symbol=currency.symbol,
            rate=number(currency.per_usd),
        )
    hub, t = view.dearest
    if np.ptp(view.prices[hub]) >= VISIBLE:
        yield tr(
            "The peak is {price} US$/MMBtu, at {hub} in {period}.",
            price=number(view.prices[hub][t]),
            hub=hub,
            period=period(view.labels[t]),
        )
    if capped := [hub for hub, periods in view.capped.items() if periods.any()]:
        yield tr(
            "At {hubs}, the price in {periods} is only the assumed cap, not a market price.",
            hubs=name_hubs(capped, view.prices),
            periods=view.count(np.any(list(view.capped.values()), axis=0).sum()),
        )


def _causes(view: View) -> Iterator[str]:
    """Name what most often sets a price, and split the mean price into its components."""
    steps = view.tables["price_breakdown"]
    firsts = steps[steps["step"] == 0]
    hubs_by_cause: dict[str, list[str]] = {}  # a hub appears once for each period
    for (component, element), rows in firsts.groupby(["component", "element"], sort=False):
        cause = tr(_CAUSES.get(component, _OTHER_CAUSE), element=view.proper_name(element))
        hubs_by_cause.setdefault(cause, []).extend(rows["hub"])
    clauses = []
    for cause, cases in sorted(hubs_by_cause.items(), key=lambda item: -len(item[1]))[:MOST_NAMED]:
        share = percent(len(cases) / len(firsts))
        where = name_hubs([hub for hub in view.prices if hub in cases], view.prices)
        clauses.append(tr("{cause} in {share} of cases ({hubs})", cause=cause, share=share, hubs=where))
    yield tr("Across hubs and periods, the price is set by {causes}.", causes="; ".join(clauses))

    means = steps.groupby("component")["amount_usd_mmbtu"].sum() / len(view.tables["prices"])
    visible = means[means.abs() >= VISIBLE].sort_values(key=np.abs, ascending=False, kind="stable")
    if len(visible) > 1:
        parts = [f"{component_label(str(name))} {number(amount)}" for name, amount in visible.items()]
        yield tr(
            "The mean over all hubs, {price} US$/MMBtu, is made of: {parts}.",
            price=number(means.sum()),
            parts=listed(parts, most=6),
        )


def _congestion(view: View) -> Iterator[str]:
    use = view.use
    congested = use[use["congested"] > 0]
    for row in congested[:MOST_NAMED].itertuples():
        yield tr(
            "{element} is full in {count} of {periods}, with a rent of up to {rent} US$/MMBtu.",
            element=element_name(row.element, row.kind),
            count=number(row.congested, 0),
            periods=view.count(len(view.labels)),
            rent=number(row.rent),
        )
    if len(congested) > MOST_NAMED:
        yield tr("In all, {count} links and points are congested at times.", count=len(congested))
    if len(congested):
        return
    yield tr("No link or point is congested in any period.")
    carrying = use[(use["kind"] == "link") & (use["peak_use"] > 0) & (use["flow"] > 0)]
    for row in carrying[:1].itertuples():
        yield tr(
            "The fullest link, {link}, reaches {use} of its capacity.",
            link=row.element,
            use=percent(row.peak_use),
        )


def _shortage(view: View) -> Iterator[str]:
    demand = view.tables["demand"]
    short = demand[demand["unserved_mcmd"] > 0]
    owners = short.groupby("owner")["unserved_mcmd"].sum().sort_values(ascending=False, kind="stable")
    yield shortage_sentence(view)
    yield tr(
        "It falls on {owners}, who are assumed to give up gas at {price} US$/MMBtu.",
        owners=listed([view.proper_name(owner) for owner in owners.index]),
        price=_range(short["price_usd_mmbtu"]),
    )


def _assumptions(view: View) -> Iterator[str]:
    paths = view.index_paths
    in_horizon = paths[paths["period"] >= view.market.calendar.dates[0]]
    for name, own in list(in_horizon.groupby("index"))[:MOST_NAMED]:
        title, unit = index_title(str(name))
        values = f"{_range(own['value'], 1)} {unit}".strip()
        yield tr("{index} is {values}.", index=title, values=values)

    demand = view.tables["demand"]
    plants = demand[demand["kind"] == "thermal"]
    if len(plants):
        burn = (plants["consumed_mcmd"] + plants["unserved_mcmd"]).sum() / len(view.labels)
        yield tr("Thermal plants ask for {flow} million m³/day on average.", flow=number(burn, 1))
    if (fall := _demand_response(view)) > 0:
        yield tr(
            "A price {rise} higher cuts price-sensitive demand by {fall}%.",
            rise=percent(_PRICE_RISE),
            fall=number(100 * fall, 1),
        )
    if cap := view.market.shortage_usd_mmbtu:
        yield tr("Demand goes unserved above {price} US$/MMBtu.", price=number(cap, 0 if cap % 1 == 0 else 2))
    if IN_FORCE.name in view.context:
        in_force = view.context[IN_FORCE.name]
        numbers = in_force[~in_force["name"].str.contains(".", regex=False)]
        yield tr(
            "Of the model's {count} general parameters, {assumed} are wholly or partly assumed.",
            count=len(numbers),
            assumed=sum(map(is_assumed, numbers["source"])),
        )


def _demand_response(view: View) -> float:
    """Find the share by which the elastic consumers' demand falls when their solved prices rise."""
    if not len(view.market.elastic):
        return 0.0
    paid = elastic_columns(view, "price_usd_mmbtu")
    before = wanted(view.market, paid).sum()
    after = wanted(view.market, (1 + _PRICE_RISE) * paid).sum()
    return float(1 - after / before) if 0 < before < np.inf else 0.0


def _range(values: pd.Series, digits: int = 2) -> str:
    return from_to(number(values.min(), digits), number(values.max(), digits))
