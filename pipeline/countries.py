"""The countries whose public tables gasmarket can turn into a market.

A country is a package. The general code never imports it by name, and finds its parts here.
"""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

# Each country's package, by the name that a scenario gives as its `country`.
COUNTRIES = {"brazil": "pipeline.brazil"}
DEFAULT_COUNTRY = next(iter(COUNTRIES))


def country_module(country: str, part: str) -> ModuleType | None:
    """Import a country's module of this name, if it has one."""
    name = f"{COUNTRIES[country]}.{part}"
    return import_module(name) if find_spec(name) else None


def country_modules(part: str) -> dict[str, ModuleType]:
    """Import the module of this name from each country that has one."""
    return {country: module for country in COUNTRIES if (module := country_module(country, part))}


def country_folders() -> list[Path]:
    """Return the folder of each country's package."""
    return [Path(import_module(package).__path__[0]) for package in COUNTRIES.values()]
