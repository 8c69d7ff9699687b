import re
import tomllib
from string import Formatter

import pytest
from babel.messages.pofile import read_po

import pipeline
from assets.cli import main
from pipeline.brazil.context import basemap
from pipeline.errors import InputError
from pipeline.io.files import SHIPPED
from pipeline.language import LANGUAGES, load_language, speaking
from pipeline.messages import verbatim
from pipeline.names import suggest
from pipeline.publish.report.text import counted_periods, listed, number, period, scientific
from pipeline.schemas.notes import DATA_AGE, Note
from tests.conftest import ROOT
from tests.publish.catalogue import messages
from tests.publish.pages import Page, page_of, published, two_hubs
from tests.random_markets import random_market

OTHERS = [code for code in LANGUAGES if code != "en"]


def placeholders(text):
    return {name for _, name, *_ in Formatter().parse(text) if name}


@pytest.mark.parametrize("code", OTHERS)
def test_every_message_has_a_translation_with_the_same_placeholders(code):
    english, catalogue = messages(), load_language(code).messages
    assert len(english) > 300 and "Gas market report" in english  # the templates are read too
    assert [message for message in english if message not in catalogue] == []
    assert [message for message in catalogue if message not in english] == []
    for message, forms in english.items():
        assert all(catalogue[message]), message
        assert [placeholders(form) for form in catalogue[message]] == [placeholders(form) for form in forms]


@pytest.mark.parametrize("code", OTHERS)
def test_every_shipped_description_and_credit_is_translated(code):
    scenarios = SHIPPED / "scenarios"
    files = [*scenarios.glob("*.toml"), scenarios / "paper/market.toml"]  # a snapshot's is a note
    descriptions = {tomllib.loads(file.read_text("utf-8")).get("description") for file in files}
    assert load_language(code).shipped.keys() == {*descriptions, *basemap()["credit"].dropna()} - {None}


def test_every_catalogue_is_well_formed():
    """Babel would otherwise print its complaints among a command's output."""
    for path in (ROOT / "pipeline").glob("**/locales/*.po"):
        with path.open("rb") as file:
            read_po(file, abort_invalid=True)


def test_numbers_and_dates_are_written_as_in_brazil():
    with speaking("pt"):
        assert [number(-1234567.891), number(0.5, 1, signed=True)] == ["-1.234.567,89", "+0,5"]
        assert scientific(2.5e-9) == "2,5e-09"
        assert [period(label) for label in ("2027-02", "2027-02-03", "2027")] == [
            "fev/2027",
            "03/02/2027",
            "2027",
        ]
        assert [counted_periods(count, "month") for count in (0, 1, 1200)] == [
            "0 meses",
            "1 mês",
            "1.200 meses",
        ]
        assert listed(["a", "b", "c"]) == "a, b e c"
    assert (number(1234.5), period("2027-02")) == ("1,234.50", "2027-02")


def test_an_unknown_language_is_refused_with_the_choices():
    with pytest.raises(InputError, match=r"no language 'fr'.*en, pt"):
        load_language("fr")


@pytest.mark.parametrize("seed", range(3))
def test_no_english_word_or_decimal_point_escapes_translation(seed):
    text = Page(page_of(pipeline.solve(random_market(seed)), language="pt")).text.replace(
        "--price-ranges", ""
    )
    assert (
        re.findall(r"\b(?:the|of|and|is|in|at|with|price|mean|million|months?)\b", text, re.IGNORECASE) == []
    )
    assert re.findall(r"\d\.\d\d?\b|\d{4}-\d\d", text) == []


def test_coded_notes_are_translated_and_the_others_are_said_to_be_english():
    notes = [
        Note("meter", "warning", verbatim("It is {off}."), 0.2),
        Note("market", "info", verbatim("Very old."), topic=DATA_AGE),
        Note("hubs", "warning", suggest("hubz", ["hubs"])),
        Note("typed", "info", verbatim("Did you mean 'typed'?")),
    ]
    page = Page(page_of(pipeline.solve(two_hubs()), notes=notes, language="pt"))
    assert "(em inglês) It is {off}." in page.summary and "(em inglês) Very old." in page.summary
    assert ["hubs", "Você quis dizer 'hubs'?"] in page.rows
    assert ["typed", "(em inglês) Did you mean 'typed'?"] in page.rows  # its code decides, and not its words


@pytest.mark.parametrize(
    ("written", "shown"),
    [
        (
            "Bolivian supply stops from the fourth month on.",
            "O suprimento boliviano cessa a partir do quarto mês.",
        ),
        ("Prices", "Prices"),
        ("{mine} to 2026-01.", "{mine} to 2026-01."),
    ],
)
def test_only_a_shipped_description_is_translated(written, shown):
    assert f"<p>{shown}</p>" in page_of(pipeline.solve(two_hubs(description=written)), language="pt")


def test_a_report_keeps_its_language_until_another_is_asked_for(tmp_path):
    pipeline.write_market(two_hubs(), tmp_path / "market")
    out, report = str(tmp_path / "out"), tmp_path / "out/report.html"
    assert main(["solve", str(tmp_path / "market"), "--out", out, "--language", "pt"]) == 0
    first = report.read_bytes()
    assert b'lang="pt-BR"' in first and ["B", "7,50", "6,00", "9,00", "fev/2026"] in Page(first.decode()).rows
    assert main(["report", out]) == 0 and report.read_bytes() == first
    assert main(["report", out, "--language", "en"]) == 0 and main(["report", out]) == 0
    assert "Prices" in Page(report.read_text("utf-8")).headings
    assert main(["verify", f"{out}/market", out]) == 0


def test_the_shipped_market_has_a_whole_report_whose_summary_is_in_portuguese():
    market = pipeline.load_market(scenario="brazil")
    page = Page(page_of(pipeline.solve(market), market.lineage.tables, market.notes, language="pt"))
    assert {"Mapa", "Preços internacionais", "Premissas"} <= set(page.headings)
    assert "Brasil, com a movimentação até" in page.text and "em inglês)" not in page.text
    assert page.summary.startswith("Atualidade dos dados") and "preço observado" in page.text
    assert re.findall(r"inglês|\b(?:the|of|and|in|old|months?|flows|prices)\b|\d{4}-\d\d", page.summary) == []


def test_a_stored_results_conditions_and_elasticities_are_worded_from_their_data(tmp_path):
    page = tmp_path / "page.html"
    assert (
        main(["report", str(ROOT / "tests/stored/84a2778/result"), "--out", str(page), "--language", "pt"])
        == 0
    )
    rows = Page(page.read_text("utf-8")).rows
    assert "o hub se equilibra, ou seu preço é zero" in {cells[0] for cells in rows}
    (reason,) = [cells[-1] for cells in rows if cells[:2] == ["Algás", "60"]]
    assert reason.startswith("A regressão (100%)")


def test_a_stored_sensitivity_words_its_inputs_in_another_language(tmp_path):
    pipeline.publish_sweep(pipeline.sensitivity(two_hubs(), "B", "2026-02", workers=1), tmp_path)
    assert main(["report", str(tmp_path), "--language", "pt"]) == 0
    page = Page((tmp_path / "report.html").read_text("utf-8"))
    assert "Tarifa de A-B" in {cells[0] for cells in page.rows} and "em B, fev/2026\n" in page.text


def test_a_comparison_is_translated(tmp_path):
    a = published(two_hubs(), tmp_path / "a")
    b = published(two_hubs().override("sources", shift={"cost_usd_mmbtu": 1.5}), tmp_path / "b")
    assert main(["compare", str(a), str(b), "--out", str(tmp_path / "c"), "--language", "pt"]) == 0
    text = Page((tmp_path / "c/report.html").read_text("utf-8")).text
    assert "o preço médio varia +1,50 US$/MMBtu" in text and "em inglês" not in text
