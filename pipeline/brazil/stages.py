"""Every stage between the data sets and a market, and the one walk that makes their tables.

`RawFolder` walks them with the cache, for the commands, the library and the Dagster assets. `run_stages`
walks them in memory, for data sets or assumptions that no folder holds.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import pandas as pd

from pipeline.brazil.assembly import fit
from pipeline.brazil.estimate import (
    distributors,
    market_history,
    prices,
    reconcile,
    refineries,
    supply,
    thermal,
)
from pipeline.brazil.network import balance, flows, geography, quality, service, tariffs, zones
from pipeline.brazil.stage import MATCHES_SCHEMA, CheckError, Stage, StageOutput, Tables
from pipeline.errors import InputError
from pipeline.io.assumptions import Assumptions
from pipeline.schemas.notes import Note
from pipeline.schemas.validate import problems

STAGES = (
    quality.STAGE,
    *flows.STAGES,
    balance.STAGE,
    tariffs.STAGE,
    service.STAGE,
    *thermal.STAGES,
    *geography.STAGES,
    *zones.STAGES,
    prices.STAGE,
    *distributors.STAGES,
    refineries.STAGE,
    supply.STAGE,
    market_history.STAGE,
    reconcile.STAGE,
    fit.STAGE,
)  # each comes after those that it reads
STAGE_BY_NAME = {stage.name: stage for stage in STAGES}


@dataclass(frozen=True, eq=False)
class NotedTable:
    """A data set's or a stage's table, with the notes made along with it."""

    frame: pd.DataFrame | None  # None for an optional data set that is absent
    notes: list[Note]


class StageWalk(ABC):
    """Makes a table from those upstream of it, each once. A subclass says where tables are kept."""

    def table(self, name: str) -> NotedTable:
        """Return a data set or a stage's table, after making whatever it needs that is not yet kept."""
        if kept := self.find(name):
            return kept
        if name not in STAGE_BY_NAME:
            return self._keep(name, self._read_dataset(name))
        stage = STAGE_BY_NAME[name]
        return self.make(stage, {other: self.table(other) for other in stage.inputs})

    def make(self, stage: Stage, upstream: Mapping[str, NotedTable]) -> NotedTable:
        """Take one step of the walk: make a stage's table from those that it reads, and keep it."""
        return self._keep(stage.name, NotedTable(*run_stage(stage, frames_of(upstream), self.assumptions)))

    @property
    @abstractmethod
    def assumptions(self) -> Assumptions:
        """The assumptions that the stages are given."""

    @abstractmethod
    def find(self, name: str) -> NotedTable | None:
        """Return a table if it has been made from the present inputs, and otherwise None."""

    @abstractmethod
    def _keep(self, name: str, table: NotedTable) -> NotedTable:
        """Keep a table that has passed its checks, and return it as `find` will."""

    @abstractmethod
    def _read_dataset(self, name: str) -> NotedTable:
        """Read a table that no stage makes."""


class _WalkInMemory(StageWalk):
    def __init__(self, datasets: Tables, assumptions: Assumptions) -> None:
        self._datasets = datasets
        self._assumptions = assumptions
        self.made: dict[str, NotedTable] = {}

    @property
    def assumptions(self) -> Assumptions:
        return self._assumptions

    def find(self, name: str) -> NotedTable | None:
        return self.made.get(name)

    def _keep(self, name: str, table: NotedTable) -> NotedTable:
        return self.made.setdefault(name, table)

    def _read_dataset(self, name: str) -> NotedTable:
        return NotedTable(self._datasets.get(name), [])


def run_stages(
    tables: Tables, assumptions: Assumptions, names: Iterable[str] | None = None
) -> tuple[dict[str, pd.DataFrame], list[Note]]:
    """Return the tables given with those made from them, and the notes of the stages that ran.

    Only the stages that `names` need are run, or by default all. A stage's table among those given is made
    again.
    """
    walk = _WalkInMemory(tables, assumptions)
    for name in STAGE_BY_NAME if names is None else names:
        walk.table(name)
    made = {name: walk.made[name] for name in STAGE_BY_NAME if name in walk.made}
    return {**tables, **frames_of(made)}, [note for table in made.values() for note in table.notes]


def run_stage(stage: Stage, tables: Tables, assumptions: Assumptions) -> StageOutput:
    """Make one stage's table, and hold it to its schema and blocking checks."""
    if absent := [name for name in stage.required_inputs if name not in tables]:
        raise InputError(f"'{stage.name}' needs {', '.join(absent)}. Add the files to the raw folder.")
    given = {name: tables[name] for name in stage.inputs if name in tables}
    frame, notes = stage.run(given, assumptions)
    if faults := problems(frame, stage.schema):
        raise CheckError(stage.name, MATCHES_SCHEMA, faults)
    for check in stage.checks:
        if check.blocking and (offenders := check.offenders(frame, assumptions)):
            raise CheckError(stage.name, check.name, offenders)
    return frame, notes


def frames_of(tables: Mapping[str, NotedTable]) -> dict[str, pd.DataFrame]:
    """Return the frames that are present, as copies that a caller may change."""
    return {name: table.frame.copy(deep=False) for name, table in tables.items() if table.frame is not None}
