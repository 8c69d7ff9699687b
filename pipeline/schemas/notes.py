"""Notes: how a step tells the user what it flagged, assumed or did without, and which warnings come first."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import pandas as pd

from pipeline.messages import Message, as_json, verbatim
from pipeline.schemas.schema import Column, Schema

DATA_AGE = "data age"  # the topic of the notes that open a summary or a report
SERIOUS_EFFECT = 0.01  # a warning that could move this share of the gas or the price is always shown in full

NOTES = Schema(
    "notes",
    "What each step flagged, assumed or did without: the age of the data, warnings by effect, then the rest.",
    (
        Column("stage", "text", "The table or step that wrote the note."),
        Column("level", "text", "A warning deserves a look.", choices=("info", "warning")),
        Column("message", "text", "The note. Warnings on one matter share a row, with a line each."),
        Column("effect", "number", "Rough share of the market's gas or price at stake.", True, True),
        Column("topic", "text", "A label shared by notes on one matter.", True, True),
        Column("code", "text", "What the first line says, as a name that outlasts its wording.", True, True),
        Column(
            "values", "text", "Each line's code and values as JSON, to word it in any language.", True, True
        ),
    ),
)


@dataclass(frozen=True)
class Note:
    """A remark for the user.

    Attributes
    ----------
    stage
        The table or step that wrote it.
    level
        `"warning"` if the user should look into it, and otherwise `"info"`.
    text
        One or more whole sentences, as a code with its values.
    effect
        The rough share of the market's gas or price that the matter could move, from 0 to 1.
    topic
        A label for the matter. Warnings with the same topic are merged.
    repeats
        The texts of the smaller warnings that were merged into this one.
    """

    stage: str
    level: Literal["info", "warning"]
    text: Message
    effect: float = 0.0
    topic: str = ""
    repeats: tuple[Message, ...] = ()

    @property
    def code(self) -> str:
        """The name of what the note says. It is blank for a note that was typed or stored without one."""
        return self.text.code

    @property
    def message(self) -> str:
        """The note in English, with a line for each of its cases."""
        return "\n".join(map(str, self.cases))

    @property
    def serious(self) -> bool:
        """Whether it is a warning that could move the result by a hundredth or more."""
        return self.level == "warning" and self.effect >= SERIOUS_EFFECT

    @property
    def cases(self) -> tuple[Message, ...]:
        """The text of each warning that was merged into the note, the largest first."""
        return (self.text, *self.repeats)

    def row(self) -> dict[str, Any]:
        """Give the note as a row of the `notes` table."""
        cells = (
            self.stage,
            self.level,
            self.message,
            self.effect,
            self.topic,
            self.code,
            as_json(self.cases),
        )
        return dict(zip(NOTES.names, cells, strict=True))

    @staticmethod
    def from_row(row: Mapping[Any, Any]) -> "Note":
        """Read a row of the `notes` table. Only its stage, level and message need be filled."""
        cells = {name: cell for name, cell in row.items() if pd.notna(cell)}
        first, *repeats = _stored_cases(cells["message"], cells.get("values", "[]"))
        effect, topic = cells.get("effect", 0.0), cells.get("topic", "")
        return Note(cells["stage"], cells["level"], first, effect, topic, tuple(repeats))


def data_age(notes: Iterable[Note] | pd.DataFrame) -> list[Note]:
    """Return the notes on how old the data are, which open a summary or a report."""
    return [note for note in _distinct(notes) if note.topic == DATA_AGE]


def ranked_warnings(notes: Iterable[Note] | pd.DataFrame) -> list[Note]:
    """Return one warning for each matter, with the largest effect first. `data_age` is left out.

    Warnings are on one matter if they share a topic, or have none and share a code. The merged warning
    keeps every text as a case, and takes the largest effect.
    """
    warnings = [note for note in _distinct(notes) if note.level == "warning" and note.topic != DATA_AGE]
    matters: dict[str, list[Note]] = {}
    for note in sorted(warnings, key=lambda note: -note.effect):
        matter = note.topic or note.code or note.message
        matters.setdefault(matter, []).append(note)
    return [_merged(repeats) for repeats in matters.values()]


def other_notes(notes: Iterable[Note] | pd.DataFrame) -> list[Note]:
    """Return the notes that are neither warnings nor on the age of the data, in the order given."""
    return [note for note in _distinct(notes) if note.level != "warning" and note.topic != DATA_AGE]


def notes_frame(notes: Iterable[Note]) -> pd.DataFrame:
    """Return the `notes` table: the age of the data, the ranked warnings, then the other notes."""
    notes = list(notes)
    ordered = [*data_age(notes), *ranked_warnings(notes), *other_notes(notes)]
    frame = pd.DataFrame([note.row() for note in ordered], columns=NOTES.names)
    return frame.astype(dict.fromkeys(NOTES.names, "str") | {"effect": "float64"})


def notes_in(table: pd.DataFrame) -> list[Note]:
    """Read the notes of a `notes` table."""
    return [Note.from_row(row) for row in table.to_dict("records")]


def _distinct(notes: Iterable[Note] | pd.DataFrame) -> list[Note]:
    return list(dict.fromkeys(notes_in(notes) if isinstance(notes, pd.DataFrame) else notes))


def _merged(notes: list[Note]) -> Note:
    _, *repeats = dict.fromkeys(case for note in notes for case in note.cases)
    return replace(notes[0], repeats=tuple(repeats))


def _stored_cases(message: str, values: str) -> list[Message]:
    """Join each line of a stored message to its code and values. Lines that have none stay as they are."""
    lines = message.split("\n")
    try:
        records = json.loads(values)
        texts = [message] if len(records) == 1 else lines
        return [Message.from_record(record, text) for record, text in zip(records, texts, strict=True)]
    except (AttributeError, LookupError, TypeError, ValueError):  # typed by a user, or edited since
        return [verbatim(line) for line in lines]
