"""The frame that every study's page shares, and the rendering of a study's own template inside it."""

import base64
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd
from markupsafe import Markup

from pipeline.language import tr
from pipeline.publish.report.document import (
    TEMPLATES,
    Finding,
    PageBlock,
    Section,
    Tile,
    document,
    environment,
    table,
)
from pipeline.publish.report.provenance import (
    age_of_data,
    assumptions,
    conditions,
    description,
    inputs,
    warnings_finding,
    warnings_section,
)
from pipeline.publish.report.text import Number, number, period, scientific
from pipeline.publish.stored import StoredStudy
from pipeline.schemas.notes import NOTES, notes_frame
from pipeline.schemas.tables.assumptions import IN_FORCE

EVERY_TABLE = TEMPLATES / "every_table.html"  # suits any study
TWO_STAGE = TEMPLATES / "two_stage.html"


@dataclass(frozen=True)
class _Drawn(PageBlock):
    """Blocks that a template has drawn already."""

    template = "markup"
    html: Markup


def study_page(
    study: StoredStudy,
    *,
    title: str,
    sections: Iterable[Section],
    checked: str,
    subtitle: str = "",
    findings: Iterable[Finding] = (),
    tiles: Sequence[Tile] = (),
) -> str:
    """Put a study's findings and sections between the age of its data and its warnings and certificate.

    `checked` says how the study was certified. A table of assumptions is shown too, if the study has one.
    """
    provenance = study.provenance
    notes = study.tables.get(NOTES.name, notes_frame([]))
    certificate = Section(
        "certificate", tr("Certificate"), checked, [conditions(provenance), inputs(provenance)]
    )
    return document(
        title,
        (description(provenance.get("description", ""), notes), subtitle),
        (*sections, warnings_section(notes), assumptions(study.tables.get(IN_FORCE.name)), certificate),
        synthetic=provenance["synthetic"],
        tiles=tiles,
        summary=(age_of_data(notes), *findings, warnings_finding(notes)),
    )


def render_template(template: Path, study: StoredStudy, **values: object) -> str:
    """Render a study's page from a Jinja template, in the language in force.

    The template may set a `title`. It sees `study`, the `values`, `tr` and `number`, and fills its sections
    with `table` and `picture`:

        {% call section("scores", tr("Scores"), tr("The lead may be left out.")) %}
          {{ table(study.tables.scores, tr("Errors"), columns={"hub": tr("Hub"), "error": tr("Error")}) }}
          {{ picture("scores.png", tr("Predicted against observed")) }}
        {% endcall %}
    """
    sections = []

    def section(anchor: str, title: str, lead: str = "", *, caller: Callable[[], Markup]) -> str:
        html = caller().strip()
        sections.append(Section(anchor, title, lead, [_Drawn(html) if html else None]))
        return ""

    tools = {"section": section, "table": _frame_table, "picture": partial(_picture, study.folder)}
    source = environment().from_string(template.read_text("utf-8"))
    rendered = source.make_module({"study": study, **tools, **values})
    about = study.provenance
    checked = ""
    if "certificate" in about:
        residual = scientific(about["certificate"]["residual"])
        checked = tr("The worst scaled residual is {residual}.", residual=residual)
    title = str(getattr(rendered, "title", about["kind"]))
    return study_page(study, title=title, sections=sections, checked=checked)


def _frame_table(
    frame: pd.DataFrame,
    title: str,
    unit: str = "",
    columns: Mapping[str, str] | None = None,
    labels: Mapping[str, str] | None = None,
    digits: int = 2,
) -> Markup:
    """Draw a frame. `columns` chooses its columns and heads them, and `labels` rewords cells of text."""
    headings = columns or {name: name for name in frame.columns}
    cells = [_cells(frame[name], labels or {}, digits) for name in headings]
    block = table(title, unit, list(headings.values()), zip(*cells, strict=True))
    return _macro("table")(block) if block else Markup()


def _cells(column: pd.Series, labels: Mapping[str, str], digits: int) -> list[str]:
    """Write a column's cells as their type asks."""
    if pd.api.types.is_bool_dtype(column):
        return ["" if pd.isna(cell) else tr("yes") if cell else tr("no") for cell in column]
    if pd.api.types.is_numeric_dtype(column):
        decimals = 0 if pd.api.types.is_integer_dtype(column) else digits
        return [number(cell, decimals) for cell in column.astype(float)]
    if pd.api.types.is_datetime64_any_dtype(column):
        is_daily = (column.dt.day > 1).any()
        dates = column.dt.strftime("%Y-%m-%d" if is_daily else "%Y-%m").fillna("")
        return [Number(period(date)) for date in dates]
    return [labels.get(cell, cell) for cell in column.astype("str").fillna("")]


def _picture(folder: Path, name: str, title: str) -> Markup:
    """Embed a PNG file of the study's folder, if the study drew it."""
    if not (folder / name).is_file():
        return Markup()
    return _macro("picture")(title, base64.b64encode((folder / name).read_bytes()).decode())


def _macro(name: str) -> Callable[..., Markup]:
    return getattr(environment().get_template("blocks.html").module, name)
