"""The sections on surplus, and on storage, contracts and investment where the market has them."""

import numpy as np
from markupsafe import Markup

from pipeline.equilibrium.accounts import REFERENCE_PRICE
from pipeline.publish.report.charts import Series, chart, colours
from pipeline.publish.report.markup import Section, folded, table
from pipeline.publish.report.text import FLOW, MONEY, PRICE, VOLUME, kind_label, number
from pipeline.publish.report.view import View, Wide

_AMOUNTS = {"revenue_usd": "Revenue", "cost_usd": "Costs", "tariff_usd": "Tariffs", "surplus_usd": "Surplus"}
_MOST_LINES = 24


def surplus(view: View) -> Section:
    frame = view.tables["surplus"]
    frame = frame.assign(**{column: frame[column] / 1e6 for column in _AMOUNTS})
    groups, owners = (
        frame.groupby(["group", by], sort=False)[list(_AMOUNTS)].sum() for by in ("kind", "owner")
    )
    rows = [(g, kind_label(kind), *(number(v, 1) for v in row)) for (g, kind), *row in groups.itertuples()]
    rows.append(("all", "", *(number(value, 1) for value in groups.sum())))
    ranked = owners.sort_values("surplus_usd", ascending=False, kind="stable")
    by_owner = [(owner, g, *(number(v, 1) for v in row)) for (g, owner), *row in ranked.itertuples()]
    sums = {g: values for g, values in view.wide(frame, "group", "surplus_usd").items() if values.any()}
    bars = [Series(group, sums[group], colour, "bar") for group, colour in colours(sums).items()]
    blocks = (
        chart("Surplus by group", f"{MONEY} a {view.noun}", view.labels, bars, size="half"),
        table("Over the horizon", MONEY, ("Group", "Kind", *_AMOUNTS.values()), rows, size="half"),
        folded(f"By owner, in {MONEY}", ("Owner", "Group", *_AMOUNTS.values()), by_owner),
    )
    lead = (
        "Producers' profit, the congestion rent of links and points, and consumers' surplus. The last is "
        f"counted up to the shortage price, or to {REFERENCE_PRICE:g} {PRICE} where demand has no other end: "
        "its changes mean more than its level. Revenue is negative for a buyer, and sums to zero."
    )
    return Section("Surplus", lead, blocks)


def _lines(view: View, title: str, unit: str, values: Wide) -> Markup:
    ranked = sorted(values, key=lambda name: -np.abs(values[name]).max())[:_MOST_LINES]
    series = [Series(name, values[name], colour) for name, colour in colours(ranked).items()]
    return chart(title, unit, view.labels, series, size="half")


def storage(view: View) -> Section | None:
    if (frame := view.tables["storage"]).empty:
        return None
    level, injected, withdrawn, value = (
        view.wide(frame, "storage", column)
        for column in ("level_mcm", "injected_mcmd", "withdrawn_mcmd", "value_usd_mmbtu")
    )
    days = view.market.calendar.days
    rows = [
        (
            name,
            *map(
                number,
                (injected[name] @ days, withdrawn[name] @ days, own.max(), own[-1], value[name].mean()),
            ),
        )
        for name, own in level.items()
    ]
    header = ("Store", "Injected", "Withdrawn", "Highest level", "Last level", "Mean worth")
    blocks = (
        _lines(view, "Level at the period's end", VOLUME, level),
        _lines(view, "Net withdrawal", FLOW, {name: withdrawn[name] - injected[name] for name in level}),
        table("By store", f"{VOLUME}; worth in {PRICE}", header, rows),
    )
    return Section("Storage", "A store buys when gas is worth less at its hub than in store.", blocks)


def contracts(view: View) -> Section | None:
    if (frame := view.tables["contracts"]).empty:
        return None
    taken, value, short = (
        view.wide(frame, "contract", column) for column in ("taken_mcm", "value_usd_mmbtu", "shortfall_mcm")
    )
    terms = view.market.contracts
    rows = [
        (name, source, *map(number, (least, most, taken[name][-1], short[name].sum())))
        for name, source, least, most in zip(
            terms.names, terms.text["source"], terms["min_mcm"][0], terms["max_mcm"][0], strict=True
        )
    ]
    blocks = (
        _lines(view, "Taken so far", VOLUME, taken),
        _lines(view, "Added to marginal cost", PRICE, value),
        table("By contract", VOLUME, ("Contract", "Sources", "Minimum", "Cap", "Taken", "Shortfall"), rows),
    )
    return Section("Contracts", "A cap that binds adds to a source's cost, and a minimum lowers it.", blocks)


def investment(view: View) -> Section | None:
    if (frame := view.tables["investment"]).empty:
        return None
    rows = [
        (row.element, row.kind, *map(number, (row.added_mcmd, row.added_mcm, row.cost_usd / 1e6)))
        for row in frame.itertuples()
    ]
    header = ("Element", "Kind", f"Capacity, {FLOW}", f"Volume, {VOLUME}", f"Cost, {MONEY}")
    lead = "Capacity is chosen once for the whole horizon, and added as far as its rents pay for it."
    return Section("Investment", lead, [table("Added", "", header, rows)])
