"""Imports flow one way and never in a circle, and only a country's own package knows that country."""

import ast
import re
from collections import Counter
from functools import cache

import networkx as nx
import pytest

from pipeline.brazil.folder import TABLE_NAMES
from pipeline.brazil.schemas.assumptions import SCHEMAS as ASSUMED_TABLES
from pipeline.brazil.settings import BrazilSettings
from pipeline.market.scenario import ScenarioSettings
from tests.conftest import ROOT

# Each may import only those before it. `compat` serves the readers of every layer, so it has no place here.
ORDER = [
    "errors",
    "countries",
    "language",
    "messages",
    "names",
    "schemas",
    "io",
    "market",
    "equilibrium",
    "analysis",
    "publish",
    "brazil",
]
GENERAL = ["schemas", "io", "market", "equilibrium", "analysis", "publish"]
MODULES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file
    for package in ("pipeline", "assets")
    for file in (ROOT / package).rglob("*.py")
}


@cache
def tree(module):
    return ast.parse(MODULES[module].read_text(encoding="utf-8"))


def imports(node, for_types=True):
    """Yield the modules that some code imports, at its top or inside its functions."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        names = (f"{node.module}.{alias.name}" for alias in node.names)
        yield from (name if name in MODULES else node.module for name in names)
    elif for_types or not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imports(child, for_types)


def modules_of(package):
    return [module for module in MODULES if f"{module}.".startswith(f"pipeline.{package}.")]


@pytest.mark.parametrize("package", ORDER)
def test_a_package_imports_only_what_lies_upstream(package):
    allowed = ["compat", *ORDER[: ORDER.index(package) + 1]]
    wrong = [
        f"{module} imports {name}"
        for module in modules_of(package)
        for name in imports(tree(module))
        for top, second, *_ in [[*name.split("."), ""]]
        if top in ("dagster", "assets") or (top == "pipeline" and second not in allowed)
    ]
    assert modules_of(package) and wrong == []


@cache
def run_time_imports():
    edges = [(module, name) for module in MODULES for name in imports(tree(module), False) if name in MODULES]
    return nx.DiGraph(edges)


def test_no_modules_import_each_other_in_a_circle():
    assert [
        sorted(ring) for ring in nx.strongly_connected_components(run_time_imports()) if len(ring) > 1
    ] == []


@pytest.mark.parametrize("package", GENERAL)
def test_a_general_package_reaches_no_countrys_code(package):
    graph = run_time_imports()
    reached = {
        name for module in modules_of(package) if module in graph for name in nx.descendants(graph, module)
    }
    assert reached and reached & set(modules_of("brazil")) == set()


@pytest.mark.parametrize("package", GENERAL)
def test_a_general_package_names_nothing_of_a_country(package):
    """It names none of Brazil's hubs, companies or publishers, nor its tables or its scenarios' settings."""
    own_settings = BrazilSettings.model_fields.keys() - ScenarioSettings.model_fields.keys()
    own_names = [*TABLE_NAMES, *(schema.name for schema in ASSUMED_TABLES), *own_settings]
    # A name of one word, such as `states` or `network`, is also plain English. So is `world_prices`.
    compound = "|".join(name for name in own_names if "_" in name and name != "world_prices")
    pattern = re.compile(rf"\b(NTS|TAG|TBG|ANP|EPE|MME|ONS|IBGE|Petrobras|Bolivia|[Bb]ra[sz]il|{compound})\b")
    folder = ROOT / "pipeline" / package
    files = [file for file in folder.rglob("*") if file.suffix in (".py", ".html", ".jinja", ".js", ".css")]
    found = [
        f"{file.relative_to(ROOT)}: {name}"
        for file in files
        for name in pattern.findall(file.read_text("utf-8"))
    ]
    assert files and found == []


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name for module in MODULES for node in tree(module).body if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []
