"""A raw folder's ingested and estimated tables, each made once and then kept in the cache.

The commands, the library and the Dagster assets all get their tables here, and so share them.
"""

import json
from collections.abc import Iterable
from dataclasses import asdict
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pandas as pd

from pipeline.brazil.ingest.catalogue import DATASETS, Inventory, RawFile, load, require, scan
from pipeline.brazil.ingest.documents import candidates
from pipeline.brazil.stages import STAGE_BY_NAME, NotedTable, StageWalk, frames_of
from pipeline.io.assumptions import Assumptions, load_assumptions
from pipeline.io.cache import Cache, cache_folder, cache_key
from pipeline.io.files import SHIPPED, sha256
from pipeline.io.parquet import read_parquet, write_parquet
from pipeline.schemas.notes import Note
from pipeline.schemas.schema import Schema

TABLE_NAMES = (*DATASETS, *STAGE_BY_NAME)


class RawFolder(StageWalk):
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
        self._keys: dict[str, str] = {}
        self._tables: dict[str, NotedTable] = {}

    @cached_property
    def inventory(self) -> Inventory:
        """The files, each with its hash and the data set that it holds."""
        root = self.path if self.path.is_dir() else self.path.parent
        hashes = {
            file.relative_to(root).as_posix(): sha256(file) if file.is_file() else None
            for file in candidates(self.path)
        }
        key = cache_key("inventory", hashes)
        if kept := self.cache.load(key, lambda _, record: _inventory_from(record, root)):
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
        return {file.path.as_posix(): file.sha256 for file in self.inventory.files}

    @property
    def synthetic(self) -> bool:
        """Whether any raw file belongs to the synthetic sample."""
        return self.inventory.synthetic

    def tables(self, names: Iterable[str] | None = None) -> dict[str, pd.DataFrame]:
        """Return the named tables, or every ingested and estimated one. Absent optional ones are left out."""
        return frames_of(self._noted_tables(names))

    def ingested(self) -> dict[str, pd.DataFrame]:
        """Return the data sets alone, without estimating anything."""
        return self.tables(DATASETS)

    def notes(self, names: Iterable[str] | None = None) -> list[Note]:
        """Return the notes on the files, on the assumptions, and on the named tables or all of them."""
        own = (note for table in self._noted_tables(names).values() for note in table.notes)
        return [*self.inventory.notes, *self.assumptions.notes, *own]

    def _noted_tables(self, names: Iterable[str] | None = None) -> dict[str, NotedTable]:
        """Return the named tables or all of them, with their notes. Those not in the cache are made."""
        require(self.inventory)
        wanted = TABLE_NAMES if names is None else names
        return {name: self.table(name) for name in wanted}

    def key(self, name: str) -> str:
        """Return a table's key in the cache, which follows its own inputs and the code."""
        if name not in self._keys:
            if stage := STAGE_BY_NAME.get(name):
                made_from: object = [*map(self.key, stage.inputs), dict(self.assumptions.files)]
            else:
                made_from = [(one.path, one.sha256) for one in self.inventory.files if one.dataset == name]
            self._keys[name] = cache_key(name, self.synthetic, made_from)
        return self._keys[name]

    def file(self, name: str) -> Path:
        """Return the Parquet file in which the cache keeps a table."""
        return self.cache.path(self.key(name)) / f"{name}.parquet"

    def find(self, name: str) -> NotedTable | None:
        """Return a table if it has been made from the present inputs, and otherwise None."""
        if name not in self._tables:
            kept = self.cache.load(self.key(name), partial(_read_table, _schema_of(name)))
            if kept is None:
                return None
            self._tables[name] = kept
        return self._tables[name]

    def _keep(self, name: str, table: NotedTable) -> NotedTable:
        self.cache.save(self.key(name), partial(_write_table, _schema_of(name), table, self.synthetic))
        self._tables[name] = self.find(name) or table  # as any later run will read it
        return self._tables[name]

    def _read_dataset(self, name: str) -> NotedTable:
        return NotedTable(*load(name, self.inventory))


def _schema_of(name: str) -> Schema:
    return STAGE_BY_NAME[name].schema if name in STAGE_BY_NAME else DATASETS[name].schema


def _inventory_record(inventory: Inventory) -> dict[str, Any]:
    return {
        "files": [asdict(file) for file in inventory.files],
        "notes": [note.row() for note in inventory.notes],
    }


def _inventory_from(record: dict[str, Any], root: Path) -> Inventory:
    files = tuple(RawFile(**file | {"path": Path(file["path"])}) for file in record["files"])
    return Inventory(root, files, tuple(map(Note.from_row, record["notes"])))


def _write_table(schema: Schema, table: NotedTable, synthetic: bool, entry: Path) -> list[dict[str, Any]]:
    if table.frame is not None:
        marks = {"gasmarket.synthetic": json.dumps(synthetic)}
        write_parquet(table.frame, entry / f"{schema.name}.parquet", schema, marks)
    return [note.row() for note in table.notes]


def _read_table(schema: Schema, entry: Path, notes: list[dict[str, Any]]) -> NotedTable:
    file = entry / f"{schema.name}.parquet"
    frame = read_parquet(file, schema) if file.exists() else None
    return NotedTable(frame, [Note.from_row(note) for note in notes])
