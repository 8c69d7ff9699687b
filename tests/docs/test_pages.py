"""The manual is complete and current, and points at things that exist."""

import re

import pytest

import gasmarket as gm
from docs.tools import figures, reference
from tests.conftest import ROOT
from tests.docs.manual import WRITTEN, examples, text_of

TOPICS = [page for page in WRITTEN if page not in ("index.md", "api.md")]


@pytest.mark.parametrize("name", reference.PAGES)
def test_a_generated_page_is_current(name):
    assert text_of(name) == reference.page(name), "run: make reference"


def test_every_public_name_loads_and_is_listed():
    assert [
        name for name in gm.__all__ if not getattr(gm, name) or f"`{name}`" not in text_of("api.md")
    ] == []


def test_every_command_has_an_example():
    shown = "".join(example.text for page in WRITTEN for example in examples(page))
    assert len(reference.commands()) > 10
    assert [name for name in reference.commands() if f"gasmarket {name} " not in shown] == []


def test_the_readme_and_the_front_page_list_every_page():
    pages = [page for page in (*WRITTEN, *reference.PAGES, "tutorial.ipynb") if page != "index.md"]
    assert [page for page in pages if f"(docs/{page})" not in text_of("README.md")] == []
    assert [page for page in pages if f"({page})" not in text_of("index.md")] == []


@pytest.mark.parametrize("page", TOPICS)
def test_a_page_opens_with_its_question_and_has_an_example_that_runs(page):
    assert re.match(r"# .+\n\n\*\*[^*]+\?\*\* ", text_of(page))
    assert any(each.language in ("sh", "python") and not each.is_skipped for each in examples(page))


@pytest.mark.parametrize("page", ["README.md", "CONTRIBUTING.md"])
def test_links_into_the_manual_lead_somewhere(page):
    """The site's strict build checks the links of the manual itself."""
    for target, anchor in re.findall(r"\]\(([^)#:]+)(?:#([^)]*))?\)", text_of(page)):
        assert (ROOT / target).exists()
        if anchor:
            headings = re.findall(r"^#+ (.+)", (ROOT / target).read_text(encoding="utf-8"), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]


@pytest.mark.parametrize("page", [*WRITTEN, "README.md", "CONTRIBUTING.md"])
def test_the_source_files_that_a_page_names_exist(page):
    named = re.findall(r"`((?:pipeline|assets|tests|benchmarks|docs|raw_data)/[\w./-]*)`", text_of(page))
    assert [path for path in named if not (ROOT / path).exists()] == []


@pytest.mark.parametrize("page", [*WRITTEN, "README.md", "CONTRIBUTING.md"])
def test_no_list_item_has_run_into_the_sentence_before_it(page):
    prose = re.sub(r"(?s)(`+).*?\1", "code", text_of(page))
    assert re.findall(r".{0,30}[^\s|] - .{0,30}|.{0,30}[.:] \d+\. [A-Z].{0,30}", prose) == []


def test_each_table_of_figures_stands_once_and_has_its_function():
    marked = [name for page in WRITTEN for _, name, _ in figures.MARKED_TABLE.findall(text_of(page))]
    assert sorted(marked) == sorted(figures.FIGURES)


def test_figures_replace_only_the_last_cells_of_a_marked_table():
    table = "| Name | About | Price |\n|---|---|---|\n| `dry` | No rain | {} |\n\n"
    page = table.format(1) + "<!-- figures: prices -->\n" + table
    assert figures.filled(page.format(2), {"prices": {"dry": ["3"]}}.get) == page.format(3)
