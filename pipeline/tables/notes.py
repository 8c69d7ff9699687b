"""Notes: how a stage tells the user what it doubted, assumed or did without."""

from collections.abc import Iterable
from dataclasses import astuple, dataclass
from typing import Literal

import pandas as pd

from pipeline.tables.schema import Column, Schema

NOTES = Schema(
    "notes",
    "What each stage doubted, assumed or did without.",
    (
        Column("stage", "text", "The table or step that wrote the note."),
        Column("level", "text", "A warning deserves a look.", choices=("info", "warning")),
        Column("message", "text", "The note."),
    ),
)


@dataclass(frozen=True)
class Note:
    stage: str
    level: Literal["info", "warning"]
    message: str


def notes_frame(notes: Iterable[Note]) -> pd.DataFrame:
    """The notes as a table, each once, in the order given."""
    return pd.DataFrame([astuple(note) for note in dict.fromkeys(notes)], columns=NOTES.names, dtype="str")
