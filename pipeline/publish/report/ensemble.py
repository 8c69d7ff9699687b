"""An ensemble's report: fan charts of its quantiles, and the chances of congestion and shortage."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from pipeline.language import tr, tr_count, translatable
from pipeline.publish.report.charts import PALETTE, Chart, Series, chart, colours, side_by_side
from pipeline.publish.report.document import Finding, PageBlock, Remark, Section, Tile, table
from pipeline.publish.report.study import method, study_page
from pipeline.publish.report.text import (
    FLOW,
    MOST_NAMED,
    PRICE,
    element_name,
    kind_label,
    number,
    percent,
    scientific,
    worded,
)
from pipeline.publish.report.view import Tables, calendar_labels, calendar_of, same_price_groups
from pipeline.publish.stored import StoredStudy

_MOST_FANS = 12
_MOST_LINES = 7
_STATISTICS = ["undrawn", "mean", "p05", "p50", "p95"]
PRICE_HEADER = (translatable("Undrawn"), translatable("Mean"), "5%", translatable("Median"), "95%")
CHANCE_HEADER = (translatable("Mean chance"), translatable("Highest"))
# For each event: its section's title, its chart's title, and what to say when it never happens.
_EVENTS = {
    "congestion": (
        translatable("Congestion"),
        translatable("Chance of congestion"),
        translatable("No certified draw has any congestion."),
    ),
    "shortage": (
        translatable("Shortage"),
        translatable("Chance of shortage"),
        translatable("No certified draw has any shortage."),
    ),
}
_DRAWN = {
    "thermal_mcmd": (translatable("Thermal demand"), FLOW),
    "stored_share": (translatable("Reservoir level"), translatable("share of capacity")),
    "lng_factor": (translatable("LNG price"), translatable("times the scenario's")),
    "brent_factor": (translatable("Brent"), translatable("times the scenario's")),
    "demand_factor": (translatable("Demand curves"), translatable("times the scenario's")),
    "outage_mcmd": (translatable("Capacity out"), FLOW),
}


def ensemble_page(study: StoredStudy) -> str:
    """Render an ensemble's page: its quantiles, its chances, and what was drawn."""
    tables, provenance = study.tables, study.provenance
    settings = provenance["settings"]
    checked = tr(
        "The draws come from seed {seed}, and each was {method}. The worst scaled residual is {residual}.",
        seed=settings["seed"],
        method=worded(method(settings)),
        residual=scientific(provenance["residual"]),
    )
    findings = (
        Finding(tr("Prices"), list(_price_sentences(tables["quantiles"])), "prices"),
        Finding(tr("Risks"), list(_risk_sentences(tables["probabilities"], provenance)), "congestion"),
    )
    return study_page(
        study,
        title=tr("{scenario}: ensemble", scenario=provenance["scenario"]),
        subtitle=tr_count("{count} draw.", "{count} draws.", settings["draws"]),
        findings=findings,
        tiles=_tiles(tables, provenance),
        sections=_results(tables, provenance["frequency"]) if provenance["certified"] else (),
        checked=checked,
    )


def price_rows(quantiles: pd.DataFrame) -> list[tuple[str, ...]]:
    """List each hub's statistics, as means over the periods."""
    return [(hub, *map(number, row)) for hub, *row in _price_means(quantiles).itertuples()]


def chance_rows(probabilities: pd.DataFrame, event: str) -> list[tuple[str, ...]]:
    """List where an event happens, with its mean and its highest chance in a period."""
    chances = _chances(probabilities, event)
    return [(str(name), percent(own.mean()), percent(own.max())) for name, own in chances.items()]


def _price_means(quantiles: pd.DataFrame) -> pd.DataFrame:
    prices = quantiles[quantiles["quantity"] == "price_usd_mmbtu"]
    return prices.groupby("element", sort=False)[_STATISTICS].mean()


def _chances(probabilities: pd.DataFrame, event: str) -> pd.DataFrame:
    """Tabulate periods by the elements to which the event ever happens, the likeliest first."""
    rows = probabilities[probabilities["event"] == event]
    anywhere = tr("anywhere")
    names = [
        anywhere if kind == "market" else element_name(element, kind)
        for element, kind in zip(rows["element"], rows["kind"], strict=True)
    ]
    chances = rows.assign(name=names).pivot(index="period", columns="name", values="probability")
    means = chances.mean()
    return chances[sorted(means.index[means > 0], key=lambda name: (name != anywhere, -means[name]))]


def _price_sentences(quantiles: pd.DataFrame) -> Iterator[str]:
    means = _price_means(quantiles)
    if len(means) > MOST_NAMED:
        means = means.loc[list(dict.fromkeys([means["mean"].idxmin(), means["mean"].idxmax()]))]
    for hub, row in means.iterrows():
        yield tr(
            "At {hub}, gas averages {mean} US$/MMBtu, and in a typical period 90% of the draws lie between "
            "{low} and {high}.",
            hub=hub,
            mean=number(row["mean"]),
            low=number(row["p05"]),
            high=number(row["p95"]),
        )


def _risk_sentences(probabilities: pd.DataFrame, provenance: Mapping[str, Any]) -> Iterator[str]:
    if not provenance["certified"]:
        return
    shares = {
        event: percent(count / provenance["certified"]) for event, count in provenance["events"].items()
    }
    yield tr(
        "Some link or point is congested at some time in {congestion} of the draws, and demand goes "
        "unserved in {shortage}.",
        congestion=shares["congestion"],
        shortage=shares["shortage"],
    )
    for place in _chances(probabilities, "congestion").columns[1:2]:
        yield tr("The likeliest bottleneck is {element}.", element=place)
    if provenance["events"]["shortage"]:
        yield tr("Where demand goes unserved, the price is only the assumed cap.")


def _tiles(tables: Tables, provenance: Mapping[str, Any]) -> list[Tile]:
    failed = provenance["failed"]
    means = _price_means(tables["quantiles"]).mean()
    undrawn = tr("US$/MMBtu; undrawn {price}", price=number(means["undrawn"]))
    return [
        Tile(tr("Mean hub price"), number(means["mean"]), undrawn),
        Tile(tr("Certified draws"), number(provenance["certified"], 0), ""),
        Tile(
            tr("Failed draws"), number(failed, 0), tr("see the warnings") if failed else "", alert=failed > 0
        ),
    ]


def _results(tables: Tables, frequency: str) -> Iterator[Section]:
    quantiles = tables["quantiles"]
    labels = calendar_labels(calendar_of(quantiles["period"], frequency))
    lead = tr(
        "The bands hold 90% and 50% of the draws in each period, so their edges are no one draw's path. "
        "Undrawn is the scenario as it stands."
    )
    means = table(
        tr("Means over the periods"), PRICE, (tr("Hub"), *map(tr, PRICE_HEADER)), price_rows(quantiles)
    )
    yield Section(
        "prices", tr("Prices"), lead, (*_fans(quantiles, "price_usd_mmbtu", "hub", PRICE, labels), means)
    )
    for event in _EVENTS:
        yield _event_section(tables["probabilities"], event, labels)
    if supply := _fans(quantiles, "produced_mcmd", "source", tr(FLOW), labels):
        yield Section("supply", tr("Supply"), tr("Output by kind of source."), supply)
    if links := _fans(quantiles, "flow_mcmd", "link", tr(FLOW), labels):
        yield Section("links", tr("Links"), tr("Gas sent."), links)
    drawn = [
        _fan(tr(title), tr(unit), labels, quantiles[quantiles["quantity"] == quantity], size="third")
        for quantity, (title, unit) in _DRAWN.items()
        if (quantiles["quantity"] == quantity).any()
    ]
    lead = tr("Elasticities are drawn too, once for the whole horizon.")
    yield Section("what-was-drawn", tr("What was drawn"), lead, drawn)


def _event_section(probabilities: pd.DataFrame, event: str, labels: Sequence[str]) -> Section:
    title, chart_title, never = map(tr, _EVENTS[event])
    chances, anywhere = _chances(probabilities, event), tr("anywhere")
    series = [
        Series(name, 100 * chances[name].to_numpy(), colour, "bar" if name == anywhere else "line")
        for name, colour in colours(chances.columns[: 1 + _MOST_LINES], {anywhere: "#d3d9df"}).items()
    ]
    rows = chance_rows(probabilities, event)
    blocks = (
        chart(chart_title, tr("% of draws"), labels, series, size="half"),
        table(tr("In a period"), "", (tr("Where"), *map(tr, CHANCE_HEADER)), rows, size="half"),
    )
    return Section(event, title, "" if rows else never, blocks)


def _fans(
    quantiles: pd.DataFrame, quantity: str, kind: str, unit: str, labels: Sequence[str]
) -> Sequence[PageBlock]:
    """Draw a fan for each element of a kind that is ever above zero, all on one scale."""
    rows = quantiles[(quantiles["quantity"] == quantity) & (quantiles["kind"] == kind)]
    panels = {
        str(name): own for name, own in rows.groupby("element", sort=False) if own[_STATISTICS].any(axis=None)
    }
    if kind == "hub":
        groups = same_price_groups({hub: own[_STATISTICS].to_numpy() for hub, own in panels.items()})
        panels = {name: panels[hubs[0]] for name, hubs in groups.items()}
    shown = list(panels)
    if len(shown) > _MOST_FANS:
        shown = sorted(shown, key=lambda name: -panels[name]["mean"].mean())[:_MOST_FANS]
    scale = [panels[name][_STATISTICS].to_numpy() for name in shown]
    title = kind_label if kind == "source" else str
    fans = side_by_side([_fan(title(name), unit, labels, panels[name], scale=scale) for name in shown])
    more = tr(
        "The {shown} highest of {count} are shown. quantiles.parquet holds them all.",
        shown=len(shown),
        count=len(panels),
    )
    return [*fans, Remark(more)] if len(shown) < len(panels) else fans


def _fan(title: str, unit: str, labels: Sequence[str], rows: pd.DataFrame, **layout: Any) -> Chart | None:
    series = [
        Series("5–95%", rows[["p05", "p95"]].to_numpy().T, PALETTE[0], "band"),
        Series("25–75%", rows[["p25", "p75"]].to_numpy().T, "#003c66", "band"),
        Series(tr("median"), rows["p50"].to_numpy(), PALETTE[0]),
        Series(tr("undrawn"), rows["undrawn"].to_numpy(), PALETTE[1]),
    ]
    return chart(title, unit, labels, series, **layout)
