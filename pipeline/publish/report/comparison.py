"""The page that sets results against the first, and its tables, which the terminal shows too."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from pipeline.analysis.compare import Comparison
from pipeline.language import tr, translatable
from pipeline.publish.report.charts import (
    INK,
    MOST_PANELS,
    PALETTE,
    Chart,
    Series,
    chart,
    colours,
    kind_colours,
    named_series,
    side_by_side,
)
from pipeline.publish.report.document import (
    Finding,
    Marked,
    PageBlock,
    Section,
    document,
    folded,
    remark_if,
    table,
)
from pipeline.publish.report.text import (
    FLOW,
    MONEY,
    MOST_NAMED,
    PRICE,
    VISIBLE,
    VOLUME,
    counted_periods,
    kind_label,
    listed,
    number,
    span,
    worded,
)
from pipeline.publish.report.view import Wide, calendar_labels, same_price_groups, wide
from pipeline.schemas.notes import Note, ranked_warnings

_PRICE = "price_usd_mmbtu"
_MOVES = {
    "flow_mcmd": (translatable("Flow"), FLOW),
    "rent_usd_mmbtu": (translatable("Rent"), PRICE),
    "produced_mcmd": (translatable("Output"), FLOW),
    "consumed_mcmd": (translatable("Demand served"), FLOW),
    "unserved_mcmd": (translatable("Unserved"), FLOW),
    "level_mcm": (translatable("Level"), VOLUME),
}
MOVE_HEADER = (
    translatable("Mean in A"),
    translatable("Mean in B"),
    translatable("Change"),
    translatable("Largest"),
)
GAIN_HEADER = (translatable("In A"), translatable("In B"), translatable("Gain"))
_WHAT_GAIN_MEANS = translatable(
    "A gain is the change in surplus over the shared periods. For a consumer whose own demand differs, "
    "it counts only what prices do. The tables of quantities list only what moved."
)

Rows = list[tuple[str, ...]]


def moves(pair: Comparison, quantity: str, *, every: bool = False) -> Rows:
    """List each element's means, its mean change and its largest. Those that moved most come first."""
    groups = pair.changes[pair.changes["quantity"] == quantity].groupby(["element", "kind"])
    lowest, highest = groups["change"].min(), groups["change"].max()
    means = groups[["a", "b", "change"]].mean().assign(largest=highest.where(highest >= -lowest, lowest))
    moved = means if every else means[means["largest"].abs() >= VISIBLE]
    ranked = moved.sort_values("change", key=lambda change: -change.abs().round(6), kind="stable")
    return [
        (_label(pair, element), number(a), number(b), *(number(move, signed=True) for move in changes))
        for (element, _), a, b, *changes in ranked.itertuples()
    ]


def gains(pair: Comparison, by: str, *, every: bool = False) -> Rows:
    """List the surplus and the gain in US$ million, by group and `by`, from the largest gain down."""
    sums = _gains(pair, by)
    moved = sums if every else sums[sums["gain_usd"].abs() >= VISIBLE]
    return [
        (name, number(a), number(b), number(gain, signed=True)) for name, a, b, gain in moved.itertuples()
    ]


def comparison_page(comparison: Comparison) -> str:
    """Render a comparison's page in the language in force."""
    names, notes = comparison.names, comparison.notes
    calendar = comparison.calendar
    pairs = [(name, comparison.pair(name)) for name in names[1:]]
    sections = [_price_paths(comparison), _quantity_paths(comparison)]
    for place, (name, pair) in enumerate(pairs, 1):
        title = tr("{b} against {a}", b=name, a=names[0])
        sections.append(Section(f"changes-{place}", title, tr(_WHAT_GAIN_MEANS), list(_changes(pair))))
    sections.append(_inputs(notes))
    summary = [
        Finding(name, list(_findings(pair, names[0])), f"changes-{place}")
        for place, (name, pair) in enumerate(pairs, 1)
    ]
    warnings = [worded(note.cases[0]) for note in ranked_warnings(notes)]
    summary.append(Finding(tr("Warnings"), (), "inputs", alert=True, points=warnings[:MOST_NAMED]))
    subtitle = (
        tr("A is {a}, and B is {b}. Every change is B less A.", a=names[0], b=tr(", then ").join(names[1:])),
        f"{counted_periods(calendar.periods, calendar.frequency)}: {span(calendar_labels(calendar))}.",
    )
    title = tr("{b} against {a}", b=listed(names[1:]), a=names[0])
    return document(title, subtitle, sections, synthetic=comparison.synthetic, summary=summary)


def _label(comparison: Comparison, name: str) -> str:
    first, space, rest = name.partition(" ")
    return comparison.labels.get(name) or comparison.labels.get(first, first) + space + rest


def _gains(pair: Comparison, by: str) -> pd.DataFrame:
    sums = pair.gains.groupby(["group", by])[["a_usd", "b_usd", "gain_usd"]].sum(min_count=1) / 1e6
    sums.index = [
        f"{kind_label(name) if by == 'kind' else _label(pair, name)} ({kind_label(group)})"
        for group, name in sums.index
    ]
    return sums.sort_values("gain_usd", ascending=False, kind="stable")


def _findings(pair: Comparison, base: str) -> Iterator[str]:
    """Say how prices move, whether demand goes short, and who gains and loses most."""
    changes = pair.changes
    prices = changes[changes["quantity"] == _PRICE].groupby("element")["change"].mean().dropna().round(6)
    if (prices.abs() < VISIBLE).all():
        yield tr("Mean prices are the same as in {base}.", base=base)
    else:
        yield tr(
            "Against {base}, the mean price changes by {mean} US$/MMBtu, and most at {hub}, by {most}.",
            base=base,
            mean=number(prices.mean(), signed=True),
            hub=prices.abs().idxmax(),
            most=number(prices[prices.abs().idxmax()], signed=True),
        )
    unserved = changes[changes["quantity"] == "unserved_mcmd"]
    if (short := unserved.groupby("period")["b"].sum() > 0).any():
        yield tr(
            "Demand goes unserved in {periods}, in which some prices are only the assumed cap.",
            periods=counted_periods(int(short.sum()), pair.calendar.frequency),
        )
    by_kind = _gains(pair, "kind")["gain_usd"]
    if len(by_kind) and by_kind.iloc[0] >= VISIBLE:
        yield tr(
            "Largest gain: {who}, US$ {amount} million.",
            who=by_kind.index[0],
            amount=number(by_kind.iloc[0], 1),
        )
    if len(by_kind) and by_kind.iloc[-1] <= -VISIBLE:
        yield tr(
            "Largest loss: {who}, US$ {amount} million.",
            who=by_kind.index[-1],
            amount=number(-by_kind.iloc[-1], 1),
        )


def _paths(comparison: Comparison, rows: pd.DataFrame) -> list[Series]:
    """Draw a line for each result that has any of these rows of `paths`. The first result's is black."""
    sums = wide(rows, "scenario", "value", comparison.calendar.dates)
    palette = colours(comparison.names, {comparison.names[0]: INK})
    return [Series(name, sums[name], colour) for name, colour in palette.items() if name in sums]


def _price_paths(comparison: Comparison) -> Section:
    prices = comparison.paths[comparison.paths["quantity"] == _PRICE]
    by_hub = {str(hub): rows for hub, rows in prices.groupby("element", sort=False)}
    groups = same_price_groups({hub: rows["value"].to_numpy() for hub, rows in by_hub.items()})
    means = comparison.mean_prices()
    spread = (means.max(axis=1) - means.min(axis=1)).round(6)
    shown = list(groups)
    if len(shown) > MOST_PANELS:
        shown = sorted(shown, key=lambda name: -spread[groups[name][0]])[:MOST_PANELS]
    labels, scale = calendar_labels(comparison.calendar), [prices["value"].to_numpy()]
    panels = []
    for name in shown:
        lines = _paths(comparison, by_hub[groups[name][0]])
        panels.append(chart(name, PRICE, labels, lines, zero=False, scale=scale, keep_empty=True))
    rows = [(hub, *map(number, own)) for hub, *own in means.itertuples()]
    blocks = (
        *side_by_side(panels),
        remark_if(len(shown) < len(groups), tr("The charts show the hubs whose prices moved most.")),
        table(tr("Mean price"), PRICE, (tr("Hub"), *comparison.names), rows),
    )
    return Section("prices", tr("Prices"), tr("Each hub's price in each result."), blocks)


def _quantity_paths(comparison: Comparison) -> Section:
    paths, labels = comparison.paths, calendar_labels(comparison.calendar)
    panels = []
    for quantity in ("produced_mcmd", "consumed_mcmd"):
        for kind, rows in paths[paths["quantity"] == quantity].groupby("kind", sort=False):
            panels.append((f"{tr(_MOVES[quantity][0])}: {kind_label(str(kind))}", rows))
    panels.append((tr("Unserved"), paths[paths["quantity"] == "unserved_mcmd"]))
    charts = []
    for title, rows in panels:
        series = _paths(comparison, rows)
        if series and np.ptp([one.values for one in series], axis=0).max() >= VISIBLE:
            charts.append(chart(title, tr(FLOW), labels, series, size="third"))
    lead = tr("The totals that differ between the results.") if charts else ""
    return Section("quantities", tr("Demand and supply"), lead, charts)


def _changes(pair: Comparison) -> Iterator[PageBlock | None]:
    move_header = [tr(heading) for heading in MOVE_HEADER]
    gain_header = [tr(heading) for heading in GAIN_HEADER]
    yield _price_change_chart(pair)
    yield table(tr("Prices"), PRICE, (tr("Hub"), *move_header), moves(pair, _PRICE, every=True), size="half")
    by_kind = gains(pair, "kind", every=True)
    yield table(tr("Surplus by group"), tr(MONEY), (tr("Group"), *gain_header), by_kind, size="half")
    yield _kind_change_chart(pair, "consumed_mcmd", tr("Change in demand served"))
    yield _kind_change_chart(pair, "produced_mcmd", tr("Change in output"))
    yield folded(tr("By owner, in US$ million"), (tr("Owner"), *gain_header), gains(pair, "owner"))
    yield folded(tr("By agent, in US$ million"), (tr("Agent"), *gain_header), gains(pair, "agent"))
    for quantity, (title, unit) in _MOVES.items():
        yield folded(f"{tr(title)}, {tr(unit)}", (tr("Element"), *move_header), moves(pair, quantity))


def _summed_changes(pair: Comparison, quantity: str, by: str) -> Wide:
    return wide(pair.changes[pair.changes["quantity"] == quantity], by, "change", pair.calendar.dates)


def _price_change_chart(pair: Comparison) -> Chart | None:
    changes = _summed_changes(pair, _PRICE, "element")
    lines = {name: changes[hubs[0]] for name, hubs in same_price_groups(changes).items()}
    names = list(lines)
    if len(names) > len(PALETTE):
        names.sort(key=lambda name: -np.nansum(np.abs(lines[name])))
    return chart(tr("Change in price"), PRICE, calendar_labels(pair.calendar), named_series(lines, names))


def _kind_change_chart(pair: Comparison, quantity: str, title: str) -> Chart | None:
    sums = _summed_changes(pair, quantity, "kind")
    bars = [
        Series(kind_label(kind), sums[kind], colour, "bar") for kind, colour in kind_colours(sums).items()
    ]
    return chart(title, tr(FLOW), calendar_labels(pair.calendar), bars, size="half")


def _inputs(notes: Sequence[Note]) -> Section:
    rows = []
    for note in notes:
        for case in map(worded, note.cases):
            rows.append([Marked(tr("warning"), case) if note.level == "warning" else case])
    lead = tr("How the markets differ.") if rows else tr("The markets and settings are the same.")
    return Section("inputs", tr("Inputs"), lead, [table(tr("Notes"), "", [tr("Message")], rows)])
