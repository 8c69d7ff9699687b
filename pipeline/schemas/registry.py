"""Every table's schema, in groups: the general ones, and each country's."""

import importlib
import pkgutil
from functools import cache
from types import ModuleType

from pipeline.countries import country_modules
from pipeline.schemas import notes, tables
from pipeline.schemas.schema import Schema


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
