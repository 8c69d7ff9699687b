"""What any page says of its own making: the notes, the assumptions, the method and the inputs."""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from pipeline.equilibrium.certificate import condition_message
from pipeline.language import DEFAULT_LANGUAGE, current_language, tr, tr_count, tr_shipped
from pipeline.messages import Message, say
from pipeline.publish.report.document import Finding, Marked, PageTable, Row, Section, folded, table
from pipeline.publish.report.text import MOST_NAMED, percent, scientific, worded
from pipeline.schemas.notes import Note, data_age, notes_in, other_notes, ranked_warnings

_DESCRIPTION = "snapshot_description"  # the code of the note that repeats a market's description
_LONGEST_OPENING_WARNING = 240  # letters

_ASSUMED_PREFIX = re.compile(r"(?i)^assumed\b[:;,]?\s*")
_DECIMAL = re.compile(r"-?\d+\.\d+")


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
        return say("solved", "solved")
    if not window:
        return say("solved_whole", "solved with {solver} as a whole", solver=solver)
    return say(
        "solved_in_windows",
        "solved with {solver} in windows of {window}, keeping {step}",
        solver=solver,
        window=window,
        step=settings.get("step"),
    )
