"""The assumptions in force: the user's `assumptions/` folder over the shipped one.

Numbers replace the shipped ones row by row. A table replaces the shipped one whole, so rows can be deleted.

A country ships its own through a module `assumptions`, which names a raw `FOLDER` that holds `assumptions/`
and the schemas of its `TABLES`. Any other file there is a list of numbers.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from pipeline.compat.assumptions import edited_numbers, upgraded_tables, without_retired
from pipeline.countries import COUNTRIES, country_modules
from pipeline.errors import InputError, listing
from pipeline.io.assumed_rows import keyed_rows, read_assumed, same_values
from pipeline.io.files import SHIPPED, sha256
from pipeline.io.read import TABLE_SUFFIXES
from pipeline.names import normalize_name, suggest
from pipeline.schemas.notes import Note
from pipeline.schemas.schema import Schema
from pipeline.schemas.tables.assumptions import IN_FORCE, NUMBERS
from pipeline.schemas.units import unit_of
from pipeline.schemas.validate import validate

_GENERAL_LISTS = ("ensemble",)  # shipped for every country


@dataclass(frozen=True, eq=False)
class Assumptions:
    """The numbers and tables in force, with the hashes of the files that they came from."""

    numbers: pd.DataFrame  # by name: value, unit, source, minimum, maximum, meaning, and its shipped file
    tables: Mapping[str, pd.DataFrame]
    files: Mapping[str, str]  # label -> sha256
    notes: tuple[Note, ...] = ()
    shipped_tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    schemas: Mapping[str, Schema] = field(default_factory=dict)  # of the tables

    def number(self, name: str) -> float:
        """Return the value of one assumed number."""
        return float(self.numbers.at[name, "value"])

    def table(self, name: str) -> pd.DataFrame:
        """Return a copy of one assumed table."""
        return self.tables[name].reset_index(drop=True)

    def edited_rows(self, name: str) -> pd.DataFrame:
        """Return the rows of a table that the shipped table lacks, or has with other values."""
        table = self.table(name)
        if self.tables[name] is self.shipped_tables.get(name):
            return table.head(0)
        shipped = keyed_rows(self.shipped_tables.get(name, table.head(0)), self.schemas[name])
        rows = keyed_rows(table, self.schemas[name])
        return table.loc[[not same_values(row, shipped.get(key)) for key, row in rows.items()]]

    def with_numbers(self, values: Mapping[str, float], source: str) -> "Assumptions":
        """Return a copy in which these numbers come from `source`."""
        rows = pd.DataFrame({"name": list(values), "value": list(values.values()), "unit": None})
        rows = rows.assign(source=source).set_axis(["[assumptions]"] * len(rows))
        notes = list(self.notes)
        rows = without_retired(rows, self.numbers, source, notes)
        return replace(self, numbers=_overlay(self.numbers, rows, source), notes=tuple(notes))

    def frame(self) -> pd.DataFrame:
        """List all that is in force, by name, value, unit and source."""
        rows = [(name, shown(row.value), row.unit, row.source) for name, row in self.numbers.iterrows()]
        for name, table in self.tables.items():
            rows += _cells(self.schemas[name], table)
        return pd.DataFrame(rows, columns=IN_FORCE.names, dtype="str")


def load_assumptions(raw_dir: Path | str = SHIPPED, country: str | None = None) -> Assumptions:
    """Read a country's shipped assumptions, and over them any in the raw folder's `assumptions/`.

    Without a country, the default one is meant.
    """
    notes: list[Note] = []
    module = country_modules("assumptions").get(country or next(iter(COUNTRIES)))
    schemas = {schema.name: schema for schema in getattr(module, "TABLES", ())}
    shipped = {stem: path for stem, path in _files(SHIPPED).items() if stem in _GENERAL_LISTS}
    shipped = dict(sorted((shipped | (_files(module.FOLDER) if module else {})).items()))
    shipped_folders = (SHIPPED.resolve(), getattr(module, "FOLDER", SHIPPED).resolve())
    own = {} if Path(raw_dir).resolve() in shipped_folders else _files(Path(raw_dir))

    shipped_tables = {name: read_assumed(shipped[name], schema, notes) for name, schema in schemas.items()}
    own_tables = {
        name: _respelt(own[name], schema, shipped_tables[name], notes)
        for name, schema in schemas.items()
        if name in own
    }
    upgraded = upgraded_tables(own_tables, shipped_tables, schemas, own, notes)

    lists = {stem: path for stem, path in shipped.items() if stem not in schemas}
    numbers = pd.concat(read_assumed(path, NUMBERS, notes).assign(file=stem) for stem, path in lists.items())
    numbers = _overlay_files(numbers.set_index("name"), own, schemas, notes)

    used = [path for stem, path in shipped.items() if stem in lists or stem in upgraded or stem not in own]
    files = {f"shipped/assumptions/{path.name}": sha256(path) for path in used}
    files |= {f"assumptions/{path.name}": sha256(path) for path in own.values()}
    tables = shipped_tables | own_tables | upgraded
    return Assumptions(numbers, tables, files, tuple(notes), shipped_tables, schemas)


def _files(raw_dir: Path) -> dict[str, Path]:
    """Find the tables in a folder's `assumptions/`, by their normalized names. Lock files are not tables."""
    folders = [path for path in raw_dir.glob("*") if normalize_name(path.name) == "assumptions"]
    found: dict[str, Path] = {}
    for path in sorted(path for folder in folders for path in folder.glob("*")):
        wanted = path.suffix.lower() in TABLE_SUFFIXES and not path.name.startswith((".", "~$"))
        if wanted and (other := found.setdefault(normalize_name(path.stem), path)) != path:
            raise InputError(f"{path} and {other.name} hold the same assumptions. Keep one of them.")
    return found


def _respelt(path: Path, schema: Schema, shipped: pd.DataFrame, notes: list[Note]) -> pd.DataFrame:
    """Read the user's table, with each name that the shipped table has too spelt as it is there."""
    table = read_assumed(path, schema, notes)
    for name in (column.name for column in schema.columns if column.kind == "text"):
        spelling = {normalize_name(cell): cell for cell in shipped[name].dropna()}
        known = table[name].map(normalize_name, na_action="ignore").map(spelling)
        table[name] = table[name].mask(known.notna(), known)
    return validate(table, schema, str(path))


def _overlay_files(
    numbers: pd.DataFrame, own: Mapping[str, Path], tables: Collection[str], notes: list[Note]
) -> pd.DataFrame:
    """Lay the user's numbers over the shipped. An unchanged copy of a row never hides a changed one."""
    shipped = {normalize_name(name): value for name, value in numbers["value"].items()}
    today = numbers
    changed: dict[str, str] = {}
    for stem, path in ((stem, path) for stem, path in own.items() if stem not in tables):
        try:
            rows = read_assumed(path, NUMBERS, notes)
        except InputError as error:
            if stem in set(numbers["file"]):
                raise
            hint = suggest(path.stem, tables)
            raise InputError(f"{error}\nIf this file is one of the tables, rename it. {hint}") from None
        rows = edited_numbers(rows, today, path, notes)
        _overlay(numbers, rows, str(path))  # refuses faults in unchanged rows too
        rows = rows[rows["value"] != rows["name"].map(normalize_name).map(shipped)]
        for name in rows["name"]:
            if other := changed.get(normalize_name(name)):
                raise InputError(f"{path}: '{name}' is also changed in {other}. Keep one of the two rows.")
            changed[normalize_name(name)] = path.name
        stale = rows["source"].isin(numbers["source"])  # the shipped source does not vouch for a new value
        rows = rows.assign(source=rows["source"].mask(stale, f"assumed in {path.name}"))
        numbers = _overlay(numbers, rows, str(path))
    return numbers


def _overlay(numbers: pd.DataFrame, rows: pd.DataFrame, where: str) -> pd.DataFrame:
    numbers, problems = numbers.copy(), []
    names = {normalize_name(name): name for name in numbers.index}
    for label, row in rows.iterrows():
        place = f"row {label}" if isinstance(label, int) else label
        if (name := names.get(normalize_name(row["name"]))) is None:
            problems.append(f"{place}: '{row['name']}' is unknown. {suggest(row['name'], numbers.index)}")
        elif problem := _misfit(row, numbers.loc[name]):
            problems.append(f"{place}: '{name}' {problem}.")
        else:
            numbers.loc[name, ["value", "source"]] = [float(row["value"]), row["source"]]
    if problems:
        raise InputError(listing(f"{where} has assumptions that cannot be used:", problems))
    return numbers


def _misfit(row: pd.Series, shipped: pd.Series) -> str:
    value, unit = row["value"], shipped["unit"]
    if pd.notna(row["unit"]) and normalize_name(row["unit"]) != normalize_name(unit):
        return f"is given in '{row['unit']}'. Give it in '{unit}'"
    if value < shipped["minimum"]:
        return f"is {value:g}. Give at least {shipped['minimum']:g} ({unit})"
    if value > shipped["maximum"]:
        return f"is {value:g}. Give at most {shipped['maximum']:g} ({unit})"
    return ""


def _cells(schema: Schema, table: pd.DataFrame) -> Iterator[tuple[str, str, str | None, str]]:
    for row in table.to_dict("records"):
        label = "/".join(shown(row[name]) for name in schema.key if pd.notna(row[name]))
        for column in schema.names:
            if column not in (*schema.key, "source") and pd.notna(row[column]):
                name = f"{schema.name}.{label}.{column}"
                yield name, shown(row[column]), unit_of(column) or None, row["source"]


def shown(value: object) -> str:
    """Write a cell as the user would type it."""
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%d}"
    return f"{value:.12g}" if isinstance(value, float) else str(value)
