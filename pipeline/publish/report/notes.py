"""The stages' notes on a page: translated where the catalogue knows their wording, and ranked by effect.

A note reaches the report as finished English text. Each entry of a package's `locales/*.notes.po` is a
sentence with `{placeholders}`, which is matched against that text.
"""

import re
from functools import cache

import pandas as pd

from pipeline.language import DEFAULT_LANGUAGE, Language, current_language, tr, tr_count
from pipeline.messages import Message
from pipeline.publish.report.blocks import Finding, Marked, Row, Section, folded, table
from pipeline.publish.report.text import percent, period, span
from pipeline.schemas.notes import Note, data_age, other_notes, ranked_warnings

_MOST_OPENING_WARNINGS = 3
_LONGEST_OPENING_WARNING = 240  # letters
_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z])")
_PLACEHOLDER = re.compile(r"\{(\w+)\}")
_NUMBER = re.compile(r"[-+]?[\d,]+(\.\d+)?%?")
_SPAN = re.compile(r"(\d{4}-[\d-]+) to (\d{4}-[\d-]+)")


def translation(text: Message | str) -> str | None:
    """Translate a note into the language in force, or return None if any of its sentences is unknown."""
    if isinstance(text, Message) and text.code:
        return text.translated()
    text = str(text)
    language = current_language()
    if language.code == DEFAULT_LANGUAGE:
        return text
    sentences = [_matched(language, sentence) for sentence in _SENTENCE_END.split(text)]
    return " ".join(filter(None, sentences)) if all(sentences) else None


def translated(text: Message | str) -> str:
    """Translate a note if its wording is known, and otherwise leave it as it is."""
    return translation(text) or str(text)


def flagged_translation(text: Message | str) -> str:
    """Translate a note if its wording is known, and otherwise say that it stays in English."""
    return translation(text) or tr("(in English) {text}", text=text)


def age_of_data(notes: pd.DataFrame, otherwise: str = "") -> Finding:
    """Open a summary with how old the data are. `otherwise` stands in for notes that cannot say it."""
    found = data_age(notes)
    sentences = [flagged_translation(note.text) for note in found]
    if otherwise and not (found and all(translation(note.text) for note in found)):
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
    quoted = [_shortened(flagged_translation(note.cases[0])) for note in serious[:_MOST_OPENING_WARNINGS]]
    return Finding(tr("Warnings"), [count, which], "warnings", alert=True, points=quoted)


def warnings_section(notes: pd.DataFrame) -> Section:
    """List every warning with the largest effect first, and fold the other notes away."""
    ranked = ranked_warnings(notes)
    if ranked:
        lead = tr("The effect is the rough share of the market's gas or price that the matter could move.")
    else:
        lead = tr("The inputs raised no warning.")
    others = [(note.stage, translated(note.text)) for note in other_notes(notes)]
    texts = [case for note in (*ranked, *other_notes(notes)) for case in note.cases]
    if not all(map(translation, texts)):
        lead += " " + tr("Notes that have no translation are shown as they were written, in English.")
    rows = [row for note in ranked for row in _warning_rows(note)]
    blocks = (
        table(tr("Warnings"), "", (tr("Step"), tr("Message")), rows),
        folded(tr("Other notes"), (tr("Step"), tr("Message")), others),
    )
    return Section("warnings", tr("Warnings"), lead, blocks)


def _warning_rows(note: Note) -> list[Row]:
    first, *others = map(translated, note.cases)
    opening = Marked(tr("effect {share}", share=percent(note.effect)), first) if note.serious else first
    return [(note.stage, opening), *(("", case) for case in others)]


def _shortened(text: str) -> str:
    if len(text) <= _LONGEST_OPENING_WARNING:
        return text
    opening = text[:_LONGEST_OPENING_WARNING]
    whole_sentences, full_stop, _ = opening.rpartition(". ")
    return f"{whole_sentences}." if full_stop else opening.rpartition(" ")[0] + " …"


def _matched(language: Language, sentence: str) -> str | None:
    for pattern, wording in _patterns(language):
        if found := pattern.fullmatch(sentence):
            return wording.format(**{name: _local(value) for name, value in found.groupdict().items()})
    return None


def _local(value: str) -> str:
    """Write a number, a period, a known phrase or a list of them in a note in the local way."""
    language = current_language()
    if _NUMBER.fullmatch(value):
        return language.digits(value)
    if found := _SPAN.fullmatch(value):
        return span(found.groups())
    if ", " in value and not value.endswith("."):  # a list, and not a sentence
        return ", ".join(map(_local, value.split(", ")))
    return _matched(language, value) or period(value)


@cache
def _patterns(language: Language) -> list[tuple[re.Pattern[str], str]]:
    """Compile the catalogue's sentences. Those with the most fixed text come first, and so win."""
    patterns = []
    for english in sorted(language.notes, key=lambda english: -len(_PLACEHOLDER.sub("", english))):
        escaped = re.escape(english).replace(r"\{", "{").replace(r"\}", "}")
        expression = _PLACEHOLDER.sub(r"(?P<\1>.+?)", escaped)
        patterns.append((re.compile(expression), language.notes[english][0]))
    return patterns
