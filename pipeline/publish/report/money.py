"""The sections on surplus, and on storage, contracts and investment where the market has them."""

import numpy as np
import pandas as pd

from pipeline.equilibrium.components.consumers import REFERENCE_PRICE
from pipeline.language import tr, translatable
from pipeline.market.contracts import horizon_volumes
from pipeline.publish.report.charts import Chart, Series, chart, colours, named_series
from pipeline.publish.report.document import Section, by_columns, folded, table
from pipeline.publish.report.text import (
    FLOW,
    MONEY,
    PRICE,
    VISIBLE,
    VOLUME,
    element_name,
    kind_label,
    number,
    period,
)
from pipeline.publish.report.view import View, Wide

_MOST_LINES = 24
_AMOUNTS = {
    "revenue_usd": translatable("Revenue"),
    "cost_usd": translatable("Costs"),
    "tariff_usd": translatable("Tariffs"),
    "surplus_usd": translatable("Surplus"),
}


def surplus(view: View) -> Section:
    """Show who pays and who gains, by side of the market and by owner."""
    frame = view.tables["surplus"]
    frame = frame.assign(**{column: frame[column] / 1e6 for column in _AMOUNTS})
    amounts = [tr(heading) for heading in _AMOUNTS.values()]

    kinds = frame.groupby(["group", "kind"], sort=False)[list(_AMOUNTS)].sum()
    by_kind = [(_group_name(*key), *_millions(row)) for key, row in kinds.iterrows()]
    by_kind.append((tr("all"), *_millions(kinds.sum())))
    owners = frame.groupby(["group", "owner"], sort=False)[list(_AMOUNTS)].sum()
    owners = owners.sort_values("surplus_usd", ascending=False, kind="stable")
    by_owner = [
        (f"{view.proper_name(owner)} ({kind_label(group)})", *_millions(row))
        for (group, owner), row in owners.iterrows()
    ]
    sums = {group: own for group, own in view.wide(frame, "group", "surplus_usd").items() if own.any()}
    bars = [Series(kind_label(group), sums[group], colour, "bar") for group, colour in colours(sums).items()]
    blocks = (
        chart(tr("Surplus by group"), tr("US$ million in each period"), view.labels, bars, size="half"),
        table(tr("Over the horizon"), tr(MONEY), (tr("Group"), *amounts), by_kind, size="half"),
        folded(tr("By owner, in US$ million"), (tr("Owner"), *amounts), by_owner),
    )
    lead = tr(
        "Producers' profit, the congestion rent of links and points, and consumers' surplus. The last is "
        "counted up to the shortage price, or to {price} US$/MMBtu where demand has no other end: its "
        "changes mean more than its level. Revenue is negative for a buyer, and sums to zero.",
        price=number(REFERENCE_PRICE, 0),
    )
    return Section("surplus", tr("Surplus"), lead, blocks)


def _group_name(group: str, kind: str) -> str:
    """Name one kind of agent on one side of the market."""
    return kind_label(group) if kind == group else f"{kind_label(kind)} ({kind_label(group)})"


def shared_capacities(view: View) -> Section | None:
    """Show the use and the rent of each capacity that several elements share."""
    frame = view.tables["shared_capacities"]
    if frame.empty:
        return None
    blocks = (
        _lines(view, tr("Use"), tr(FLOW), view.wide(frame, "shared_capacity", "used_mcmd")),
        _lines(view, tr("Rent"), PRICE, view.wide(frame, "shared_capacity", "rent_usd_mmbtu")),
    )
    lead = tr("When a shared capacity is full, each member pays its rent times the member's coefficient.")
    return Section("shared-capacities", tr("Shared capacities"), lead, blocks)


def storage(view: View) -> Section | None:
    """Show each store's level and its trade."""
    if view.tables["storage"].empty:
        return None
    level = view.wide("storage", "storage", "level_mcm")
    injected = view.wide("storage", "storage", "injected_mcmd")
    withdrawn = view.wide("storage", "storage", "withdrawn_mcmd")
    value = view.wide("storage", "storage", "value_usd_mmbtu")
    days = view.market.calendar.days
    columns = {
        tr("Store"): level.keys(),
        tr("Injected"): [number(own @ days) for own in injected.values()],
        tr("Withdrawn"): [number(own @ days) for own in withdrawn.values()],
        tr("Highest level"): [number(own.max()) for own in level.values()],
        tr("Last level"): [number(own[-1]) for own in level.values()],
        tr("Mean worth"): [number(own.mean()) for own in value.values()],
    }
    net = {name: withdrawn[name] - injected[name] for name in level}
    blocks = (
        _lines(view, tr("Level at the period's end"), tr(VOLUME), level),
        _lines(view, tr("Net withdrawal"), tr(FLOW), net),
        table(tr("By store"), tr("million m³; worth in US$/MMBtu"), *by_columns(columns)),
    )
    lead = tr("A store buys when gas is worth less at its hub than in store.")
    return Section("storage", tr("Storage"), lead, blocks)


def contracts(view: View) -> Section | None:
    """Show each contract's balance against its terms."""
    if view.tables["contracts"].empty:
        return None
    taken = view.wide("contracts", "contract", "taken_mcm")
    value = view.wide("contracts", "contract", "value_usd_mmbtu")
    shortfall = view.wide("contracts", "contract", "shortfall_mcm")
    terms = view.market.contracts
    least, most = horizon_volumes(view.market)
    cap = np.where(np.isinf(most), np.nan, most)
    rows = []
    for row, name in enumerate(terms.names):
        figures = (least[row], cap[row], taken[name][-1], shortfall[name].sum())
        rows.append((name, terms.text["source"][row], *map(number, figures)))
    header = (tr("Contract"), tr("Sources"), tr("Take-or-pay"), tr("Cap"), tr("Taken"), tr("Shortfall"))
    blocks = (
        _lines(view, tr("Taken so far"), tr(VOLUME), taken),
        _lines(view, tr("Added to marginal cost"), PRICE, value),
        table(tr("By contract"), tr(VOLUME), header, rows),
    )
    lead = tr("A cap that binds adds to a source's cost, and a take-or-pay minimum lowers it.")
    return Section("contracts", tr("Contracts"), lead, blocks)


def investment(view: View) -> Section | None:
    """Show what is built, and from when."""
    frame = view.tables["investment"]
    if frame.empty:
        return None
    columns = {
        tr("Element"): map(element_name, frame["element"], frame["kind"]),
        tr("From"): view.period_names(frame),
        tr("Capacity, million m³/day"): map(number, frame["added_mcmd"]),
        tr("Volume, million m³"): map(number, frame["added_mcm"]),
        tr("Cost, US$ million"): map(number, frame["cost_usd"] / 1e6),
    }
    lead = tr("Capacity is added as far as its rents pay for it.")
    return Section("investment", tr("Investment"), lead, [table(tr("Added"), "", *by_columns(columns))])


def projects(view: View) -> Section | None:
    """Show which projects are built, and when they open."""
    frame = view.tables["projects"]
    if frame.empty:
        return None
    in_service = view.wide(frame, "project", "size_in_service")
    capital = view.wide(frame, "project", "capital_usd")
    firsts = frame.drop_duplicates("project")
    columns = {
        tr("Project"): firsts["project"],
        tr("Element"): map(element_name, firsts["element"], firsts["kind"]),
        tr("Opens"): [_opening(view, sizes > VISIBLE) for sizes in in_service.values()],
        tr("Largest size"): [number(sizes.max()) for sizes in in_service.values()],
        tr("Capital, US$ million"): [number(spent.sum() / 1e6, 1) for spent in capital.values()],
    }
    blocks = (
        _lines(view, tr("Size in service"), "", in_service),
        table(tr("Projects"), "", *by_columns(columns), size="half"),
    )
    lead = tr("Sizes are in million m³/day, or for a store in million m³. Capital is not discounted.")
    return Section("projects", tr("Projects"), lead, blocks)


def _opening(view: View, is_open: np.ndarray) -> str:
    return period(view.labels[is_open.argmax()]) if is_open.any() else tr("not built")


def _millions(amounts: pd.Series) -> list[str]:
    return [number(amount, 1) for amount in amounts]


def _lines(view: View, title: str, unit: str, values: Wide) -> Chart | None:
    ranked = sorted(values, key=lambda name: -np.abs(values[name]).max())[:_MOST_LINES]
    return chart(title, unit, view.labels, named_series(values, ranked), size="half")
