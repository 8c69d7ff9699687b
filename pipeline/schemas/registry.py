"""Every table's schema, in groups: the general ones, and each country's."""

import importlib
import pkgutil
from functools import cache

from pipeline.countries import country_modules
from pipeline.schemas import notes, tables
from pipeline.schemas.schema import Schema


@cache
def groups() -> dict[str, tuple[Schema, ...]]:
    """Return the schemas of each module in `schemas.tables` and in a country's `schemas`, then the notes'.

    Modules of the same name make one group.
    """
    found: dict[str, tuple[Schema, ...]] = {}
    for package in (tables, *country_modules("schemas").values()):
        for _, name, _ in pkgutil.iter_modules(package.__path__):
            module = importlib.import_module(f"{package.__name__}.{name}")
            found[name] = (*found.get(name, ()), *module.SCHEMAS)
    return dict(sorted(found.items())) | {"notes": (notes.NOTES,)}


def schema_of(name: str) -> Schema:
    """The schema of a published table. A market's input tables have their own `BY_NAME`, and yield here."""
    ordered = sorted(groups().items(), key=lambda group: group[0] != "market")
    return {schema.name: schema for _, group in ordered for schema in group}[name]
