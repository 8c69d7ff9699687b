"""A published folder: its `datapackage.json`, and reading its files back as they were written.

The package, in Frictionless's format, lists every file with its hash, and says where they came from.
"""

import difflib
import hashlib
import json
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib.metadata import version
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from pipeline.compat.results import empty_table, read_stored
from pipeline.errors import InputError, listing
from pipeline.io.code import library_versions
from pipeline.io.files import sha256
from pipeline.io.parquet import write_parquet
from pipeline.io.read import TABLE_SUFFIXES
from pipeline.market.folder import read_market
from pipeline.market.model import Market
from pipeline.names import normalize_name
from pipeline.schemas.notes import NOTES
from pipeline.schemas.registry import schema_of
from pipeline.schemas.schema import Column, Schema
from pipeline.schemas.tables import market as market_tables
from pipeline.schemas.tables.results import FORMAT_VERSION

PACKAGE = "datapackage.json"
REPORT = "report.html"
MARKET = "market"  # the subfolder of the market that was studied
EXTRAS = "inputs"  # the subfolder of the tables that the market rests on

Package = dict[str, Any]

_TYPES = {"text": "string", "geometry": "any"}  # geometries are GeoParquet's well-known binary
_KINDS: dict[str, Any] = {written: kind for kind, written in _TYPES.items()}


@dataclass(frozen=True, repr=False)
class StoredStudy:
    """A published folder. Each file is checked against its published hash when it is first read.

    Attributes
    ----------
    folder
        Where it was read from.
    package
        The contents of `datapackage.json`.
    tables
        Each table by its name, and `notes`.
    schemas
        The schema of each.
    """

    folder: Path
    package: Package
    tables: Mapping[str, pd.DataFrame]
    schemas: Mapping[str, Schema]

    @staticmethod
    def of(folder: Path, package: Package, schemas: Iterable[Schema]) -> "StoredStudy":
        """Give the study that a package describes, to be read under today's schemas of its kind."""
        known = {schema.name: schema for schema in (*schemas, NOTES)}
        for name, recorded in _recorded_schemas(package, ".").items():
            known[name] = _widened(known.get(name), recorded)
        return StoredStudy(folder, package, _LazyTables(folder, package, known, "."), known)

    @property
    def provenance(self) -> Package:
        """What made it: the code, the settings, the hashes of the inputs, and the certificate."""
        return self.package["gasmarket"]

    @property
    def kind(self) -> str:
        """The kind of study, such as "result" or "sweep"."""
        return self.provenance["kind"]

    @property
    def synthetic(self) -> bool:
        """Whether any input was synthetic."""
        return bool(self.provenance.get("synthetic"))

    @cached_property
    def extras(self) -> Mapping[str, pd.DataFrame]:
        """The tables in `inputs/`: the estimates, the network and the assumptions in force."""
        recorded = _recorded_schemas(self.package, EXTRAS)
        schemas = {name: _widened(_registered_schema(name), schema) for name, schema in recorded.items()}
        return _LazyTables(self.folder, self.package, schemas, EXTRAS)

    @cached_property
    def market(self) -> Market:
        """The market that was solved."""
        present = (self.folder / MARKET).glob("*")
        names = {f"{MARKET}/{path.name}" for path in present if is_market_file(path)}
        names |= {name for name in listed_files(self.package) if name.startswith(f"{MARKET}/")}
        require_unchanged(self.folder, self.package, sorted(names))
        return read_market(self.folder / MARKET)


class _LazyTables(Mapping[str, pd.DataFrame]):
    """Tables that are read on first use, since some are very long. One that was not published is empty."""

    def __init__(self, folder: Path, package: Package, schemas: Mapping[str, Schema], subfolder: str) -> None:
        self._folder = folder
        self._package = package
        self._schemas = schemas
        self._subfolder = subfolder
        self._read: dict[str, pd.DataFrame] = {}

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._read:
            self._read[name] = self._load(self._schemas[name])
        return self._read[name]

    def __contains__(self, name: object) -> bool:
        return name in self._schemas

    def __iter__(self) -> Iterator[str]:
        return iter(self._schemas)

    def __len__(self) -> int:
        return len(self._schemas)

    def _load(self, schema: Schema) -> pd.DataFrame:
        path = str(PurePosixPath(self._subfolder, f"{schema.name}.parquet"))
        if path not in listed_files(self._package):
            return empty_table(schema)
        require_unchanged(self._folder, self._package, [path])
        return read_stored(self._folder / path, schema)


def read_package(folder: Path) -> Package | None:
    """Read the folder's package, or return None if gasmarket wrote none there."""
    try:
        package = json.loads((folder / PACKAGE).read_bytes())
        listed_files(package)
        return package if isinstance(package["gasmarket"]["format_version"], int) else None
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
        return None
    except (ValueError, LookupError, TypeError, AttributeError):  # someone else's JSON, or none
        return None


def listed_files(package: Package) -> dict[str, str]:
    """Return each published file's SHA-256, by its relative path."""
    return {item["path"]: item["hash"].removeprefix("sha256:") for item in package["resources"]}


def kind_in(folder: Path) -> str | None:
    """Return the kind of study that was published in a folder, or None if none was."""
    package = read_package(folder)
    return package["gasmarket"].get("kind") if package else None


def require_unchanged(folder: Path, package: Package, names: list[str]) -> None:
    """Refuse the named files of a publication if any is missing, unlisted, or differs from its hash."""
    hashes = listed_files(package)
    changed = [n for n in names if not (folder / n).is_file() or sha256(folder / n) != hashes.get(n)]
    if changed:
        heading = f"These files in {folder} were changed, added or removed after it was published:"
        raise InputError(listing(heading, changed) + "\nUndo that, or publish it again.")


def is_market_file(path: Path) -> bool:
    """Say whether a file in a market folder would be read as a table, or refused as a misnamed one."""
    if path.name.startswith((".", "~$")) or path.is_dir():
        return False
    stem = normalize_name(path.name).partition(".")[0]
    if stem in market_tables.BY_NAME:
        return True
    resembles_one = bool(difflib.get_close_matches(stem, market_tables.BY_NAME, n=1, cutoff=0.75))
    return resembles_one and path.suffix.lower() in TABLE_SUFFIXES


def write_table(frame: pd.DataFrame, folder: Path, schema: Schema, *, synthetic: bool) -> None:
    """Write one Parquet file, whose metadata gives its format version and says whether it is synthetic."""
    marks = {"gasmarket.format_version": str(FORMAT_VERSION), "gasmarket.synthetic": json.dumps(synthetic)}
    folder.mkdir(parents=True, exist_ok=True)
    write_parquet(frame, folder / f"{schema.name}.parquet", schema, marks)


def write_package(folder: Path, schemas: Mapping[str, Schema], provenance: Mapping[str, Any]) -> None:
    """List every file in the folder with its hash. `schemas` describes the tables, by their relative paths.

    The provenance goes under the key `gasmarket`. Its `kind` says what made the folder: one kind of output
    never replaces another.
    """
    about = {"format_version": FORMAT_VERSION, "kind": "files", "code": code_version(), **provenance}
    package = {
        "name": f"gasmarket-{about['kind']}",
        "description": "Made from SYNTHETIC data." if about.get("synthetic") else "Made by gasmarket.",
        "gasmarket": about,
        "resources": [_resource(folder, name, schemas.get(name)) for name in _files(folder)],
    }
    save_package(folder, package)


def complete_package(folder: Path) -> None:
    """Add the files that the package does not list yet, so that the next publication knows them as ours."""
    package = read_package(folder)
    if package is None:
        write_package(folder, {}, {})
        return
    listed = listed_files(package)
    if more := [name for name in _files(folder) if name not in listed]:
        package["resources"] += [_resource(folder, name, None) for name in more]
        save_package(folder, package)


def save_package(folder: Path, package: Package) -> None:
    """Write a package as the folder's `datapackage.json`."""
    text = json.dumps(package, indent=1, ensure_ascii=False, allow_nan=False, default=str)
    (folder / PACKAGE).write_text(text + "\n", encoding="utf-8", errors="backslashreplace")


@cache
def code_version() -> dict[str, Any]:
    """Describe the code: the release, a hash of its source that tells commits apart, and its libraries."""
    root = Path(__file__).parents[1]
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(root).as_posix() for path in root.rglob("*.py")):
        digest.update(name.encode() + (root / name).read_bytes().replace(b"\r\n", b"\n"))
    return {"version": version("gasmarket"), "sha256": digest.hexdigest(), "libraries": library_versions()}


def _files(folder: Path) -> list[str]:
    """List the relative paths of a folder's files, the shallowest first."""
    names = {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}
    return sorted(names - {PACKAGE}, key=lambda name: (name.count("/"), name))


def _resource(folder: Path, relative: str, schema: Schema | None) -> dict[str, Any]:
    path = folder / relative
    name = relative.removesuffix(".parquet") if schema else relative
    resource: dict[str, Any] = {
        "name": re.sub(r"[^a-z0-9._-]", "-", name.lower()),
        "path": relative,
        "type": "table" if schema else "file",
        "format": path.suffix.removeprefix("."),
        "hash": f"sha256:{sha256(path)}",
    }
    if schema:
        fields = {"fields": [_field(column) for column in schema.columns], "missingValues": []}
        key = {"primaryKey": list(schema.key)} if schema.key else {}
        resource |= {"description": schema.description, "schema": fields | key}
    return resource


def _field(column: Column) -> dict[str, Any]:
    limits = {"minimum": column.minimum, "maximum": column.maximum, "enum": list(column.choices) or None}
    constraints = {name: limit for name, limit in limits.items() if limit is not None}
    field: dict[str, Any] = {
        "name": column.name,
        "type": _TYPES.get(column.kind, column.kind),
        "description": column.description,
    }
    if column.unit:
        field["unit"] = column.unit
    if column.kind in ("number", "integer"):
        field["missingValues"] = ["nan"]  # Frictionless reads through pandas, where a null number is NaN
    field["constraints"] = {"required": not (column.nullable or column.optional), **constraints}
    return field


def _recorded_schemas(package: Package, subfolder: str) -> dict[str, Schema]:
    """Make the schemas of a subfolder's tables again, from what `_resource` recorded of them."""
    schemas = {}
    for resource in package["resources"]:
        path = PurePosixPath(resource["path"])
        if path.suffix == ".parquet" and str(path.parent) == subfolder:
            fields = resource.get("schema", {}).get("fields", ())
            columns = [
                Column(one["name"], _KINDS.get(one["type"], one["type"]), one["description"])
                for one in fields
            ]
            schemas[path.stem] = Schema(path.stem, resource.get("description", ""), tuple(columns))
    return schemas


def _widened(today: Schema | None, recorded: Schema) -> Schema:
    """Give today's schema of a table, with each recorded column that it lacks in its recorded place."""
    if today is None:
        return recorded
    columns = list(today.columns)
    for place, column in enumerate(recorded.columns):
        if column.name not in today.names:
            columns.insert(place, column)
    return replace(today, columns=tuple(columns))


def _registered_schema(name: str) -> Schema | None:
    try:
        return schema_of(name)
    except KeyError:  # a table of another release
        return None
