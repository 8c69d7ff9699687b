"""Imports flow one way, and the docs point at things that exist."""

import ast
import re

import pytest

import pipeline
from assets.cli import build_parser
from pipeline.io.code import source_files
from tests.conftest import ROOT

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
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def imports(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("stage", ORDER[5:])
def test_a_stage_imports_only_what_lies_upstream(stage):
    allowed = ORDER[: ORDER.index(stage) + 1]
    wrong = [
        f"{file.relative_to(ROOT)} imports {name}"
        for file in (ROOT / "pipeline" / stage).rglob("*.py")
        for name in imports(file)
        for top, second, *_ in [[*name.split("."), ""]]
        if top in ("dagster", "assets") or (top == "pipeline" and second not in allowed)
    ]
    assert wrong == []


@pytest.mark.parametrize("package", ["market", "equilibrium", "publish"])
def test_the_general_packages_know_no_country(package):
    """They neither import `brazil` nor name its hubs, companies or publishers. Translations are exempt."""
    names = re.compile(r"\b(NTS|TAG|TBG|ANP|EPE|MME|ONS|IBGE|Petrobras|Bolivia|[Bb]ra[sz]il)\b")
    folder = ROOT / "pipeline" / package
    files = [file for file in folder.rglob("*") if file.suffix in (".py", ".html", ".jinja", ".js", ".css")]
    found = [
        f"{file.relative_to(ROOT)}: {name}"
        for file in files
        for name in names.findall(file.read_text(encoding="utf-8"))
    ]
    assert files and found == []


def test_solving_and_publishing_a_market_reach_no_code_of_brazils():
    reached = source_files(
        "pipeline.market.folder", "pipeline.equilibrium.engine", "pipeline.publish.results"
    )
    assert [file for file in reached if file.is_relative_to(ROOT / "pipeline" / "brazil")] == []


def test_every_public_name_loads_and_is_documented():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in pipeline.__all__ if not getattr(pipeline, name) or f"`{name}" not in page] == []


def test_the_readme_lists_every_command_and_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    commands = re.findall(r"^    (\w[\w-]*)", build_parser().format_help(), re.M)
    assert len(commands) > 10
    assert [name for name in commands if f"`{name}`" not in readme] == []
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
