"""A stage makes one table from others, and declares the checks that the table must pass."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import pandas as pd

from pipeline.errors import InputError, listing
from pipeline.io.assumptions import Assumptions
from pipeline.schemas.notes import Note
from pipeline.schemas.schema import DTYPES, Schema

Tables = Mapping[str, pd.DataFrame]
StageOutput = tuple[pd.DataFrame, list[Note]]

MATCHES_SCHEMA = "matches its schema"  # the check that every table has


@dataclass(frozen=True)
class Check:
    """A statement about a stage's table. `offenders` describes each row for which it is false."""

    name: str
    blocking: bool
    offenders: Callable[[pd.DataFrame, Assumptions], list[str]]


class CheckError(InputError):
    """A stage's table fails a blocking check. The arguments are the stage, the check and the offenders."""

    def __init__(self, stage: str, check: str, offenders: list[str]) -> None:
        super().__init__(stage, check, offenders)
        self.stage = stage
        self.check = check
        self.offenders = offenders

    def __str__(self) -> str:
        return listing(f"'{self.stage}' fails its check '{self.check}':", self.offenders)


@dataclass(frozen=True)
class Stage:
    """How one table is made. `run` gets the required inputs, and the optional ones that are present."""

    schema: Schema
    group: str
    required_inputs: tuple[str, ...]
    optional_inputs: tuple[str, ...]
    run: Callable[[Tables, Assumptions], StageOutput]
    checks: tuple[Check, ...] = ()

    @property
    def name(self) -> str:
        """The name of the table."""
        return self.schema.name

    @property
    def inputs(self) -> tuple[str, ...]:
        """The tables that it reads: the required ones, then the optional ones."""
        return (*self.required_inputs, *self.optional_inputs)


def shaped(frame: pd.DataFrame, schema: Schema) -> pd.DataFrame:
    """Give a frame the schema's columns and types, and sort it by its key. Absent columns are blank."""
    types = {column.name: DTYPES[column.kind] for column in schema.columns if column.kind in DTYPES}
    frame = frame.reindex(columns=schema.names).astype(types)
    return frame.sort_values(list(schema.key), kind="stable").reset_index(drop=True)
