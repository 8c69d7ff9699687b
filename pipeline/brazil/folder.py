"""A raw folder's ingested and estimated tables, each made once and then kept in the cache.

The commands, the library and the Dagster assets all get their tables here, and so share them.
"""

import json
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pandas as pd

from pipeline.brazil.ingest.catalogue import DATASETS, Inventory, RawFile, load, require, scan
from pipeline.brazil.ingest.walk import candidates
from pipeline.brazil.stage import Stage
from pipeline.brazil.stages import STAGES, run_stage
from pipeline.io.assumptions import Assumptions, load_assumptions
from pipeline.io.cache import Cache, as_records, cache_folder, cache_key, digest
from pipeline.io.code import file_version, source_version
from pipeline.io.files import SHIPPED, sha256
from pipeline.io.parquet import read_parquet, write_parquet
from pipeline.schemas.notes import Note
from pipeline.schemas.schema import Schema
from pipeline.schemas.validate import validate

TABLE_NAMES = (*DATASETS, *(stage.name for stage in STAGES))


@dataclass(frozen=True, eq=False)
class NotedTable:
    """A data set's or a stage's table, with the notes made along with it."""

    frame: pd.DataFrame | None  # None for an optional data set that the folder lacks
    notes: list[Note]


class RawFolder:
    """A folder of publishers' files, and all that is made from it.

    Nothing is read until it is asked for. The files are hashed once, so one object is one view of the folder:
    make another to see later changes.

    Parameters
    ----------
    path
        The folder, with any `assumptions/` of its own. The default is the synthetic sample.
    cache_dir
        Where tables are kept. The default is `cache_folder()`.
    """

    def __init__(self, path: Path | str = SHIPPED, cache_dir: Path | str | None = None) -> None:
        self.path = Path(path).expanduser()
        self.cache = Cache(cache_folder() if cache_dir is None else Path(cache_dir).expanduser())
        self._stages = {stage.name: stage for stage in STAGES}
        self._keys: dict[str, str] = {}
        self._tables: dict[str, NotedTable] = {}

    @cached_property
    def inventory(self) -> Inventory:
        """The files, each with its hash and the data set that it holds."""
        hashes = _file_hashes(self.path)
        key = cache_key("inventory", ingest_version(), hashes)
        if kept := self.cache.load(key, lambda _, record: _inventory_from(record, self.path)):
            return kept
        inventory = scan(self.path)
        if all(hashes.get(file.path.as_posix()) == file.sha256 for file in inventory.files):
            self.cache.save(key, lambda _: _inventory_record(inventory))
        return inventory

    @cached_property
    def assumptions(self) -> Assumptions:
        """The folder's assumptions, over the shipped ones."""
        return load_assumptions(self.path)

    @property
    def inputs(self) -> dict[str, str]:
        """The SHA-256 of each raw file, by its path in the folder."""
        return input_hashes(self.inventory)

    @property
    def synthetic(self) -> bool:
        """Whether any raw file belongs to the synthetic sample."""
        return self.inventory.synthetic

    def tables(self, names: Iterable[str] | None = None) -> dict[str, pd.DataFrame]:
        """Return the named tables, or every ingested and estimated one. Absent optional ones are left out."""
        return frames_of(self.noted_tables(names))

    def ingested(self) -> dict[str, pd.DataFrame]:
        """Return the data sets alone, without estimating anything."""
        return self.tables(DATASETS)

    def notes(self, names: Iterable[str] | None = None) -> list[Note]:
        """Return the notes on the files, on the assumptions, and on the named tables or all of them."""
        return notes_of(self.inventory, self.assumptions, self.noted_tables(names))

    def noted_tables(self, names: Iterable[str] | None = None) -> dict[str, NotedTable]:
        """Return the named tables or all of them, with their notes. Those not in the cache are made."""
        require(self.inventory)
        wanted = TABLE_NAMES if names is None else names
        return {name: self.find(name) or self.save(name, self._make(name)) for name in wanted}

    def key(self, name: str) -> str:
        """Return a table's key in the cache, which follows its own inputs and code and nothing else."""
        if name not in self._keys:
            made_from: list[object]
            if stage := self._stages.get(name):
                upstream = [self.key(table) for table in inputs_of(stage)]
                made_from = [stage_version(stage), upstream, dict(self.assumptions.files)]
            else:
                files = [(file.path, file.sha256) for file in self.inventory.files if file.dataset == name]
                made_from = [ingest_version(), files]
            self._keys[name] = cache_key(name, self.synthetic, made_from)
        return self._keys[name]

    def file(self, name: str) -> Path:
        """Return the Parquet file in which the cache keeps a table."""
        return self.cache.path(self.key(name)) / f"{name}.parquet"

    def find(self, name: str) -> NotedTable | None:
        """Return a table if it has been made from the present inputs, and otherwise None."""
        if name not in self._tables:
            kept = self.cache.load(self.key(name), partial(_read_table, self._schema(name)))
            if kept is None:
                return None
            self._tables[name] = kept
        return self._tables[name]

    def save(self, name: str, table: NotedTable) -> NotedTable:
        """Keep a table that has passed its checks, and return it as any later run will read it."""
        if name not in self._tables:
            self.cache.save(self.key(name), partial(_write_table, self._schema(name), table, self.synthetic))
            self._tables[name] = self.find(name) or table
        return self._tables[name]

    def _make(self, name: str) -> NotedTable:
        if stage := self._stages.get(name):
            return NotedTable(*run_stage(stage, self.tables(inputs_of(stage)), self.assumptions))
        return NotedTable(*load(name, self.inventory))

    def _schema(self, name: str) -> Schema:
        return self._stages[name].schema if name in self._stages else DATASETS[name].schema


def frames_of(tables: Mapping[str, NotedTable]) -> dict[str, pd.DataFrame]:
    """Return the frames that are present, as copies that a caller may change."""
    return {name: table.frame.copy(deep=False) for name, table in tables.items() if table.frame is not None}


def notes_of(inventory: Inventory, assumptions: Assumptions, tables: Mapping[str, NotedTable]) -> list[Note]:
    """Gather the notes on the files, on the assumptions and on the tables, in that order."""
    return [*inventory.notes, *assumptions.notes, *(note for one in tables.values() for note in one.notes)]


def input_hashes(inventory: Inventory) -> dict[str, str]:
    """Return the SHA-256 of each raw file, by its path in the folder."""
    return {file.path.as_posix(): file.sha256 for file in inventory.files}


def inputs_of(stage: Stage) -> tuple[str, ...]:
    """Name the tables that a stage reads: the required ones, then the optional ones."""
    return (*stage.required_inputs, *stage.optional_inputs)


def ingest_version() -> str:
    """Return the version of the code that recognises, reads and stores the publishers' files."""
    return digest(source_version(load.__module__, scan.__module__), _runner_version())


def stage_version(stage: Stage) -> str:
    """Return the version of the code that makes, checks and stores a stage's table."""
    functions: list[Callable[..., Any]] = [stage.run, *(check.offenders for check in stage.checks)]
    if any(isinstance(function, partial) for function in functions):
        modules = [run_stage.__module__]  # its arguments may come from any stage's module
    else:
        modules = [function.__module__ for function in functions]
    checks = [(check.name, check.blocking) for check in stage.checks]
    code = source_version(*modules, load_assumptions.__module__)
    return digest(code, _runner_version(), repr(stage.schema), checks)


def _runner_version() -> list[str]:
    own = file_version(__name__, run_stage.__module__)
    return [own, source_version(write_parquet.__module__, validate.__module__, Note.__module__)]


def _file_hashes(folder: Path) -> dict[str, str | None]:
    root = folder if folder.is_dir() else folder.parent
    files = candidates(folder)
    with ThreadPoolExecutor() as threads:  # hashing lets other threads run
        hashes = threads.map(lambda file: sha256(file) if file.is_file() else None, files)
        return {file.relative_to(root).as_posix(): found for file, found in zip(files, hashes, strict=True)}


def _inventory_record(inventory: Inventory) -> dict[str, Any]:
    return {"files": as_records(inventory.files), "notes": [note.row() for note in inventory.notes]}


def _inventory_from(record: dict[str, Any], folder: Path) -> Inventory:
    files = tuple(RawFile(**file | {"path": Path(file["path"])}) for file in record["files"])
    notes = tuple(Note.from_row(note) for note in record["notes"])
    return Inventory(folder if folder.is_dir() else folder.parent, files, notes)


def _write_table(schema: Schema, table: NotedTable, synthetic: bool, entry: Path) -> list[dict[str, Any]]:
    if table.frame is not None:
        marks = {"gasmarket.synthetic": json.dumps(synthetic)}
        write_parquet(table.frame, entry / f"{schema.name}.parquet", schema, marks)
    return [note.row() for note in table.notes]


def _read_table(schema: Schema, entry: Path, notes: list[dict[str, Any]]) -> NotedTable:
    file = entry / f"{schema.name}.parquet"
    frame = read_parquet(file, schema) if file.exists() else None
    return NotedTable(frame, [Note.from_row(note) for note in notes])
