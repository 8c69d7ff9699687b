"""The frame that every page shares: its notes, its assumptions, its certificate and its inputs.

A study's own template is rendered inside that frame.
"""

import base64
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from markupsafe import Markup

from pipeline.equilibrium.certificate import condition_message
from pipeline.language import DEFAULT_LANGUAGE, current_language, tr, tr_count, tr_shipped
from pipeline.messages import Message, say
from pipeline.publish.report.document import (
    TEMPLATES,
    Finding,
    Marked,
    PageBlock,
    PageTable,
    Row,
    Section,
    Tile,
    document,
    environment,
    folded,
    table,
)
from pipeline.publish.report.text import MOST_NAMED, Number, number, percent, period, scientific, worded
from pipeline.publish.stored import StoredStudy
from pipeline.schemas.notes import NOTES, Note, data_age, notes_frame, notes_in, other_notes, ranked_warnings
from pipeline.schemas.tables.assumptions import IN_FORCE
from pipeline.schemas.units import SUFFIXES

EVERY_TABLE = TEMPLATES / "every_table.html"  # suits any study
TWO_STAGE = TEMPLATES / "two_stage.html"

_DESCRIPTION = "snapshot_description"  # the code of the note that repeats a market's description
_LONGEST_OPENING_WARNING = 240  # letters

_ASSUMED_PREFIX = re.compile(r"(?i)^assumed\b[:;,]?\s*")
_DECIMAL = re.compile(r"-?\d+\.\d+")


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


def description(text: str, notes: pd.DataFrame) -> str:
    """Translate a market's description if a note gives it as data, or if it is a shipped scenario's."""
    for note in notes_in(notes):
        if note.code == _DESCRIPTION and note.message == text:
            return note.cases[0].translated() or text
    return tr_shipped(text)


def age_of_data(notes: pd.DataFrame, otherwise: str = "") -> Finding:
    """Open a summary with how old the data are. `otherwise` stands in for notes that cannot say it."""
    found = data_age(notes)
    cases = [case for note in found for case in note.cases]
    sentences = [worded(case) for case in cases]
    if otherwise and not (cases and all(case.translated() for case in cases)):
        sentences.insert(0, otherwise)
    is_warning = any(note.level == "warning" for note in found)
    return Finding(tr("Age of the data"), sentences, alert=is_warning, small=not is_warning)


def warnings_finding(notes: pd.DataFrame) -> Finding | None:
    """Count the warnings, and quote the serious ones that could move the result most."""
    ranked = ranked_warnings(notes)
    if not ranked:
        return None
    serious = [note for note in ranked if note.serious]
    count = tr_count("There is {count} warning.", "There are {count} warnings.", len(ranked))
    if not serious:
        return Finding(tr("Warnings"), [count], "warnings")
    which = tr_count(
        "{count} could move the result by 1% or more:",
        "{count} could move the result by 1% or more, the largest first:",
        len(serious),
    )
    quoted = [_shortened(worded(note.cases[0])) for note in serious[:MOST_NAMED]]
    return Finding(tr("Warnings"), [count, which], "warnings", alert=True, points=quoted)


def warnings_section(notes: pd.DataFrame) -> Section:
    """List every warning with the largest effect first, and fold the other notes away."""
    ranked = ranked_warnings(notes)
    if ranked:
        lead = tr("The effect is the rough share of the market's gas or price that the matter could move.")
    else:
        lead = tr("The inputs raised no warning.")
    remarks = [note for note in other_notes(notes) if note.code != _DESCRIPTION]
    others = [(note.stage, worded(case)) for note in remarks for case in note.cases]
    rows = [row for note in ranked for row in _warning_rows(note)]
    blocks = (
        table(tr("Warnings"), "", (tr("Step"), tr("Message")), rows),
        folded(tr("Other notes"), (tr("Step"), tr("Message")), others),
    )
    return Section("warnings", tr("Warnings"), lead, blocks)


def _warning_rows(note: Note) -> list[Row]:
    first, *others = map(worded, note.cases)
    opening = Marked(tr("effect {share}", share=percent(note.effect)), first) if note.serious else first
    return [(note.stage, opening), *(("", case) for case in others)]


def _shortened(text: str) -> str:
    if len(text) <= _LONGEST_OPENING_WARNING:
        return text
    opening = text[:_LONGEST_OPENING_WARNING]
    whole_sentences, full_stop, _ = opening.rpartition(". ")
    return f"{whole_sentences}." if full_stop else opening.rpartition(" ")[0] + " …"


def is_assumed(source: str) -> bool:
    """Tell whether an assumption's source says that it rests on no published figure."""
    return "assumed" in source.lower()


def assumptions(frame: pd.DataFrame | None) -> Section | None:
    """List the assumptions in force, and mark those that have no source."""
    if frame is None:
        return None
    language = current_language()
    numbers: list[Row] = []
    cells: list[Row] = []
    for row in frame.fillna("").itertuples():
        source = (
            Marked(tr("assumed"), _ASSUMED_PREFIX.sub("", row.source))
            if is_assumed(row.source)
            else row.source
        )
        value = language.digits(row.value) if _DECIMAL.fullmatch(row.value) else row.value
        (cells if "." in row.name else numbers).append((row.name, f"{value} {row.unit}".strip(), source))
    header = (tr("Name"), tr("Value"), tr("Source"))
    lead = tr("What is marked as assumed rests, wholly or in part, on no published figure.")
    if language.code != DEFAULT_LANGUAGE:
        lead += " " + tr("Names, units and sources are shown as in the files of assumptions, in English.")
    blocks = (
        table(tr("Numbers"), "", header, numbers),
        folded(tr("Cells of the assumed tables"), header, cells),
    )
    return Section("assumptions", tr("Assumptions"), lead, blocks)


def conditions(provenance: Mapping[str, Any]) -> PageTable | None:
    """List the conditions that the certificate checked, with the worst residual first."""
    checked = provenance.get("certificate", {}).get("conditions", {})
    ranked = sorted(checked.items(), key=lambda condition: -condition[1])
    rows = [(worded(condition_message(name)), scientific(worst)) for name, worst in ranked]
    return folded(tr("Conditions"), (tr("What must hold"), tr("Worst residual")), rows)


def inputs(provenance: Mapping[str, Any]) -> PageTable | None:
    """List the hash of each input file, and of the code."""
    files = {**provenance.get("inputs", {}), **provenance.get("assumptions", {})}
    if code := provenance.get("code"):
        files[f"gasmarket {code['version']}"] = code["sha256"]
    return folded(tr("Inputs"), (tr("File"), "SHA-256"), files.items())


def method(settings: Mapping[str, Any]) -> Message:
    """Say how a market was solved, as a clause."""
    solver, window = settings.get("solver"), settings.get("window")
    if not solver:
        return say("solved")
    if not window:
        return say("solved_whole", solver=solver)
    return say("solved_in_windows", solver=solver, window=window, step=settings.get("step"))


def render_template(template: Path, study: StoredStudy, **values: object) -> str:
    """Render a study's page from a Jinja template, in the language in force.

    The template may set a `title`. It sees `study`, the `values`, `tr` and `number`, and fills its sections
    with `table` and `picture`:

        {% call section("scores", tr("Scores"), tr("The lead may be left out.")) %}
          {{ table(study.tables.scores, tr("Errors"), columns={"hub": tr("Hub"), "error": tr("Error")}) }}
          {{ picture("scores.png", tr("Predicted against observed")) }}
        {% endcall %}

    A table given no `columns` shows them all, each headed by its name in plain words, with its unit.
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
    """Draw a frame. `columns` chooses and heads its columns. `labels` rewords their names and any text."""
    labels = labels or {}
    headings = columns or {name: labels.get(name) or _heading(name) for name in frame.columns}
    cells = [_cells(frame[name], labels, digits) for name in headings]
    block = table(title, unit, list(headings.values()), zip(*cells, strict=True))
    return _macro("table")(block) if block else Markup()


def _heading(column: str) -> str:
    """Write a column's name in words: `price_gap_usd_mmbtu` becomes "Price gap, US$/MMBtu"."""
    suffix = next((suffix for suffix in SUFFIXES if column.endswith(suffix)), "")
    words = column.removesuffix(suffix).replace("_", " ").strip().capitalize()
    return ", ".join(part for part in (words, tr(SUFFIXES.get(suffix, ""))) if part)


def _cells(column: pd.Series, labels: Mapping[str, str], digits: int) -> list[str]:
    """Write a column's cells as their type asks."""
    if pd.api.types.is_bool_dtype(column):
        return ["" if pd.isna(cell) else tr("yes") if cell else tr("no") for cell in column]
    if pd.api.types.is_numeric_dtype(column):
        decimals = 0 if pd.api.types.is_integer_dtype(column) else digits
        cells = column.astype(float)
        if 0 < cells.abs().max() < 10**-decimals:  # such as residuals, which would all read as zero
            return [scientific(cell) if pd.notna(cell) else number(cell) for cell in cells]
        return [number(cell, decimals) for cell in cells]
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
