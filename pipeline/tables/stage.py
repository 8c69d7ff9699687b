"""A stage: the recipe for one table, with its checks. Dagster and the backtest run the same stages."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import pandas as pd

from pipeline.tables.assumptions import Assumptions
from pipeline.tables.notes import Note
from pipeline.tables.schema import Schema

Tables = Mapping[str, pd.DataFrame]
Made = tuple[pd.DataFrame, list[Note]]


@dataclass(frozen=True)
class Check:
    """A statement about a stage's table. `offenders` describes each row for which it is false."""

    name: str
    blocking: bool
    offenders: Callable[[pd.DataFrame, Assumptions], list[str]]


@dataclass(frozen=True)
class Stage:
    """`run` is given the tables in `needs`, and those in `uses` that are present."""

    schema: Schema
    group: str
    needs: tuple[str, ...]
    uses: tuple[str, ...]
    run: Callable[[Tables, Assumptions], Made]
    checks: tuple[Check, ...] = ()

    @property
    def name(self) -> str:
        return self.schema.name
