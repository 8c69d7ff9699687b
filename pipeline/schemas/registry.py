"""Every table's schema, and the data dictionary. `python -m pipeline.schemas.registry` prints the latter."""

import importlib
import pkgutil
import sys
from functools import cache
from types import ModuleType

from pipeline.countries import country_modules
from pipeline.schemas import notes, tables
from pipeline.schemas.schema import Column, Schema


def _modules() -> dict[str, ModuleType]:
    """Import the general modules of schemas, and those in each country's package `schemas`."""
    packages = (tables, *country_modules("schemas").values())
    homes = {found.name: package for package in packages for found in pkgutil.iter_modules(package.__path__)}
    return {name: importlib.import_module(f"{homes[name].__name__}.{name}") for name in sorted(homes)}


@cache
def groups() -> dict[str, tuple[Schema, ...]]:
    """The schemas of each module in `pipeline.schemas.tables`, and that of the notes."""
    return {name: tuple(module.SCHEMAS) for name, module in _modules().items()} | {"notes": (notes.NOTES,)}


def schema_of(name: str) -> Schema:
    """The schema of a published table. A market's input tables have their own `BY_NAME`, and yield here."""
    ordered = sorted(groups().items(), key=lambda group: group[0] != "market")
    return {schema.name: schema for _, group in ordered for schema in group}[name]


def _rules(column: Column) -> str:
    rules = {
        "optional": column.optional,
        "may be blank": column.nullable and not column.optional,
        f"one of {', '.join(f'`{choice}`' for choice in column.choices)}": column.choices,
    }
    said = [rule for rule, holds in rules.items() if holds]
    bounds = {"at least": column.minimum, "at most": column.maximum, "default": column.default}
    said += [f"{what} {value}" for what, value in bounds.items() if value is not None]
    return "; ".join(said)


def _section(schema: Schema) -> list[str]:
    key = f" Key: {', '.join(f'`{name}`' for name in schema.key)}." if schema.key else ""
    rows = [(f"`{c.name}`", c.kind, c.unit, c.description, _rules(c)) for c in schema.columns]
    table = [("Column", "Type", "Unit", "Meaning", "Rules"), ("---",) * 5, *rows]
    lines = ["| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |" for row in table]
    return [f"### `{schema.name}`", "", schema.description + key, "", *lines, ""]


def data_dictionary() -> str:
    """A Markdown page of every table and column."""
    lines = ["# Data dictionary", "", "Generated from the schemas. To renew it:", "", "```"]
    lines += ["python -m pipeline.schemas.registry > docs/data-dictionary.md", "```", ""]
    modules = _modules() | {"notes": notes}
    for name, group in groups().items():
        lines += [f"## {name.capitalize()}", "", (modules[name].__doc__ or "").partition("\n")[0], ""]
        lines += [line for schema in group for line in _section(schema)]
    return "\n".join(lines)


if __name__ == "__main__":
    sys.stdout.buffer.write(data_dictionary().encode())
