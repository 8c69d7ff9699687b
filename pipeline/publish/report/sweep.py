"""The reports of a sweep and of a sensitivity."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pipeline.analysis.sweep.sensitivity import Sensitivity
from pipeline.analysis.sweep.sweep import Sweep
from pipeline.compat.results import lift_sensitivity
from pipeline.io.assumptions import shown
from pipeline.language import current_language, tr, translatable
from pipeline.messages import Message
from pipeline.publish.report.charts import (
    MOST_PANELS,
    InputSwing,
    Series,
    chart,
    named_series,
    side_by_side,
    tornado,
)
from pipeline.publish.report.document import Finding, Marked, PageBlock, Section, remark_if, table
from pipeline.publish.report.study import method, study_page
from pipeline.publish.report.text import (
    FLOW,
    MOST_NAMED,
    PRICE,
    kind_label,
    listed,
    number,
    scientific,
    span,
    worded,
)
from pipeline.publish.report.view import calendar_labels, calendar_of
from pipeline.publish.stored import StoredStudy
from pipeline.schemas.tables.sweep import SENSITIVITY, SWEEP

_MOST_LINES = 8
_ORIGINS = (
    translatable("assumed"),
    translatable("published"),
    translatable("estimated"),
    translatable("given"),
)


def sweep_page(study: StoredStudy) -> str:
    """Render a sweep's page: mean prices against the swept values, their paths, flows and supply."""
    about = study.provenance
    sweep = Sweep(study.tables[SWEEP.name], SWEEP, (), about, tuple(about["swept"]))
    prices = sweep.means()
    return study_page(
        study,
        title=tr("{scenario}: sweep", scenario=about["scenario"]),
        subtitle=tr("Swept: {inputs}.", inputs="; ".join(sweep.inputs)),
        findings=[Finding(tr("Prices"), list(_price_sentences(prices)), "prices")],
        sections=_sweep_sections(sweep, prices) if about["certified"] else (),
        checked=_checked(about),
    )


def _case_name(values: Any) -> str:
    """Write one swept value, or several, with the language's digits."""
    cells = values if isinstance(values, tuple) else (values,)
    digits = current_language().digits
    return "; ".join(digits(shown(cell)) if isinstance(cell, float) else str(cell) for cell in cells)


def _price_sentences(prices: pd.DataFrame) -> Iterator[str]:
    for hub in (prices.max() - prices.min()).nlargest(MOST_NAMED).index:
        yield tr(
            "At {hub}, the mean price runs from {low} US$/MMBtu (at {low_case}) to {high} (at {high_case}).",
            hub=hub,
            low=number(prices[hub].min()),
            low_case=_case_name(prices[hub].idxmin()),
            high=number(prices[hub].max()),
            high_case=_case_name(prices[hub].idxmax()),
        )


def _sweep_sections(sweep: Sweep, prices: pd.DataFrame) -> Iterator[Section]:
    rows = [(_case_name(case), *map(number, means)) for case, *means in prices.itertuples()]
    means = table(tr("Means over the periods"), PRICE, ("; ".join(sweep.inputs), *prices.columns), rows)
    lead = tr(
        "Each point is a certified equilibrium. The values of {input} are evenly spaced.",
        input=sweep.inputs[0],
    )
    yield Section(
        "prices", tr("Prices"), lead, [*_against_values(prices, tr("Mean hub price"), PRICE), means]
    )
    yield Section("paths", tr("Prices over time"), "", _paths(sweep, prices))
    flows = _against_values(sweep.means("flow_mcmd"), tr("Gas sent"), tr(FLOW))
    yield Section("links", tr("Links"), "", flows)
    supply = sweep.means("produced_mcmd").rename(columns=kind_label)
    yield Section(
        "supply", tr("Supply"), "", _against_values(supply, tr("Output by kind of source"), tr(FLOW))
    )


def _lines(lines: Mapping[str, np.ndarray]) -> list[Series]:
    return named_series(lines, list(lines)[:_MOST_LINES])


def _against_values(means: pd.DataFrame, title: str, unit: str) -> list[PageBlock | None]:
    """Chart each element against the first input, in a panel of its own if there are other inputs."""
    labels = [_case_name(value) for value in means.index.unique(0)]
    if means.index.nlevels == 1:
        lines = {str(name): values.to_numpy() for name, values in means.items()}
        drawn = chart(title, unit, labels, _lines(lines), zero=False, remark=str(means.index.name))
        return [drawn, _left_out(len(lines) > _MOST_LINES)]
    # The first input varies slowest, so the cases fold into its values by the others' combinations.
    others = [_case_name(case[1:]) for case in means.index[: len(means) // len(labels)]]
    remark = tr(
        "Across: {across}. Lines: {lines}.",
        across=means.index.names[0],
        lines="; ".join(means.index.names[1:]),
    )
    charts = []
    for element in means.columns[:MOST_PANELS]:
        lines = dict(zip(others, means[element].to_numpy().reshape(len(labels), -1).T, strict=True))
        charts.append(chart(element, unit, labels, _lines(lines), zero=False, remark=remark))
    return [*side_by_side(charts), _left_out(len(others) > _MOST_LINES or means.shape[1] > MOST_PANELS)]


def _paths(sweep: Sweep, prices: pd.DataFrame) -> list[PageBlock | None]:
    rows = sweep.table[sweep.table["kind"] == "hub"]
    calendar = calendar_of(rows["period"], sweep.provenance["frequency"])
    dates = pd.DatetimeIndex(calendar.dates)
    labels = calendar_labels(calendar)
    charts = []
    for hub in prices.columns[:MOST_PANELS]:
        paths = rows[rows["element"] == hub].pivot(index="period", columns="case", values="price_usd_mmbtu")
        lines = {
            _case_name(prices.index[case]): path.to_numpy() for case, path in paths.reindex(dates).items()
        }
        charts.append(chart(hub, PRICE, labels, _lines(lines), zero=False))
    return [*side_by_side(charts), _left_out(len(prices) > _MOST_LINES or prices.shape[1] > MOST_PANELS)]


def _left_out(any_is: bool) -> PageBlock | None:
    return remark_if(any_is, tr("Not all are drawn. sweep.parquet holds them all."))


def sensitivity_page(study: StoredStudy) -> str:
    """Render a sensitivity's page: the tornado chart, and every input's figures."""
    ranked = study.tables[SENSITIVITY.name]
    about = lift_sensitivity(study.provenance, ranked)
    sensitivity = Sensitivity(ranked, SENSITIVITY, (), about, ranked["base_usd_mmbtu"].iloc[0])
    labels = [
        Message.from_record(record, english).translated() or english
        for record, english in zip(about["labels"], ranked["label"], strict=True)
    ]
    digits = current_language().digits
    swings = [
        InputSwing(
            labels[row.rank - 1],
            np.nan_to_num(row.low_usd_mmbtu, nan=sensitivity.base),
            np.nan_to_num(row.high_usd_mmbtu, nan=sensitivity.base),
            digits(row.low),
            digits(row.high),
            row.assumed,
        )
        for row in sensitivity.drivers().itertuples()
    ]
    rows = [
        (
            label,
            Marked(tr(row.origin)) if row.assumed else tr(row.origin),
            digits(row.low),
            number(row.low_usd_mmbtu),
            digits(row.high),
            number(row.high_usd_mmbtu),
            number(row.swing_usd_mmbtu),
        )
        for label, row in zip(labels, ranked.itertuples(), strict=True)
    ]
    header = (tr("Input"), tr("Origin"), tr("Low"), tr("Price"), tr("High"), tr("Price"), tr("Swing"))
    title = tr(
        "Mean price at {hub}, {span}",
        hub=about["hub"] or tr("all hubs"),
        span=span(about["span_ends"]),
    )
    lead = tr(
        "Each input is lowered and raised while the others stay. A long bar shows that the price "
        "responds to an input, and not that the input is uncertain."
    )
    blocks = [
        tornado(title, PRICE, sensitivity.base, swings),
        table(tr("All inputs"), PRICE, header, rows),
    ]
    heading = tr("What drives the price")
    return study_page(
        study,
        title=tr("{scenario}: sensitivity", scenario=about["scenario"]),
        subtitle=title,
        findings=[Finding(heading, list(_driver_sentences(sensitivity.base, swings)), "drivers")],
        sections=[Section("drivers", heading, lead, blocks)],
        checked=_checked(about),
    )


def _driver_sentences(base: float, swings: list[InputSwing]) -> Iterator[str]:
    yield tr("With nothing changed, the price is {price} US$/MMBtu.", price=number(base))
    if not swings:
        yield tr("No input moves it.")
    for swing in swings[:MOST_NAMED]:
        yield tr(
            "{input}: {low_price} at {low}, and {high_price} at {high}.",
            input=swing.name,
            low_price=number(swing.low),
            low=swing.low_label,
            high_price=number(swing.high),
            high=swing.high_label,
        )
    if assumed := [swing.name for swing in swings if swing.assumed]:
        yield tr("Among the inputs that move it, these are assumed: {inputs}.", inputs=listed(assumed))


def _checked(about: Mapping[str, Any]) -> str:
    return tr(
        "{certified} of {count} cases are certified, and each was {method}. "
        "The worst scaled residual is {residual}.",
        certified=number(about["certified"], 0),
        count=number(about["certified"] + about["failed"], 0),
        method=worded(method(about["settings"])),
        residual=scientific(about["residual"]),
    )
