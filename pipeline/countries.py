"""The countries whose public tables gasmarket can turn into a market.

A country is a package. The general code never imports it by name, and finds its parts here.
"""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

# Each country's package, by the name that a scenario gives as its `country`. The first is the default.
COUNTRIES = {"brazil": "pipeline.brazil"}


def country_modules(part: str) -> dict[str, ModuleType]:
    """Import the module of this name from each country that has one."""
    names = {country: f"{package}.{part}" for country, package in COUNTRIES.items()}
    return {country: import_module(name) for country, name in names.items() if find_spec(name)}


def country_folders() -> list[Path]:
    """Return the folder of each country's package."""
    return [Path(import_module(package).__path__[0]) for package in COUNTRIES.values()]
