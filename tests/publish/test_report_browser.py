from contextlib import contextmanager
from itertools import combinations
from types import SimpleNamespace

import pytest

import pipeline
from pipeline.analysis.compare import compare
from pipeline.brazil.context import basemap
from pipeline.brazil.factory import Brazil
from pipeline.brazil.ingest.catalogue import ingest
from pipeline.brazil.stages import run_stages
from pipeline.io.assumptions import load_assumptions
from pipeline.market.scenario import load_scenario
from pipeline.publish.report.charts import PRICE_RAMP
from pipeline.publish.report.comparison import comparison_page
from pipeline.publish.studies.ensemble import publish_ensemble
from tests.extras import need, need_program
from tests.publish.pages import HOSTILE, Page, hostile_market, page_of, two_hubs

QUIET = ("gpu", "quic", "background-networking", "component-update", "sync")


@pytest.fixture(scope="module")
def browser():
    chromium, api = need_program("chromium"), need("playwright.sync_api")
    with api.sync_playwright() as playwright:
        flags = ["--no-first-run", *(f"--disable-{name}" for name in QUIET)]
        started = playwright.chromium.launch(executable_path=chromium, args=flags)
        yield started
        started.close()


@contextmanager
def opened(browser, text, folder, width=1280):
    """The page, which must log nothing and ask for nothing but itself."""
    (path := folder / "report.html").write_text(text, "utf-8")
    page, heard, asked = browser.new_page(viewport={"width": width, "height": 800}), [], []
    page.on("console", lambda message: heard.append(message.text))
    page.on("pageerror", lambda error: heard.append(str(error)))
    page.on("request", lambda request: asked.append(request.url))
    page.goto(path.as_uri())
    yield page
    assert page.evaluate("window.hit") is None
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    page.close()
    assert (heard, asked) == ([], [path.as_uri()])


@pytest.fixture(scope="module")
def sample(sample_raw):
    assumptions = load_assumptions(sample_raw)
    tables = run_stages(ingest(sample_raw).tables, assumptions)[0]
    result = pipeline.solve(Brazil(assumptions, tables).build(load_scenario("baseline")))
    extras = tables | {"assumptions": assumptions.frame(), "basemap": basemap()}
    return SimpleNamespace(result=result, extras=extras, assumptions=assumptions)


def test_the_slider_moves_the_map_through_the_months(browser, sample, tmp_path):
    prices, supply = sample.result.prices, sample.result.supply
    with opened(browser, page_of(sample.result, sample.extras), tmp_path) as page:
        grid, areas = page.locator("#map"), []
        largest = grid.locator("circle.source").first
        for t in (3, 19):
            grid.locator("input").fill(str(t))
            date = prices["period"].unique()[t]
            now = prices[prices["period"] == date]
            assert grid.locator("output").inner_text() == f"{date:%Y-%m}"
            labels = {f"{row.hub} {row.price_usd_mmbtu:.2f}" for row in now.itertuples()}
            assert set(grid.locator("text.hub").all_text_contents()) == labels
            radius = float(largest.get_attribute("r"))
            bolivia = supply.query("source == 'Bolivia' and period == @date")["produced_mcmd"].item()
            areas.append(radius**2 / bolivia)
        assert areas[0] == pytest.approx(areas[1], rel=2e-3)  # the largest agent's area follows its flow
        largest.dispatch_event("pointermove")
        assert page.locator("#tip").text_content() == f"Bolivia{bolivia:.2f} million m³/day"
        whole = grid.locator("svg").get_attribute("viewBox")
        grid.locator("select").select_option("NTS")
        assert grid.locator("svg").get_attribute("viewBox") != whole
        assert page.locator("#demand-curves figure").count() == len(sample.extras["ldc_curves"])
        assert page.locator("#assumptions mark").first.inner_text() == "assumed"


def test_zones_are_coloured_by_price_and_their_labels_never_touch(browser, sample, tmp_path):
    market = Brazil(sample.assumptions, sample.extras).build(load_scenario("rio_to_sao_paulo"))
    result = pipeline.solve(market)
    with opened(browser, page_of(result, sample.extras), tmp_path, 390) as page:
        page.locator("#map input").fill("5")
        date = result.prices["period"].unique()[5]
        prices = result.prices[result.prices["period"] == date].set_index("hub")["price_usd_mmbtu"]
        discs = page.locator("circle.hub").all()
        shades = {disc.text_content(): PRICE_RAMP.index(disc.get_attribute("color")) for disc in discs}
        ranked = [shades[hub] for hub in prices.sort_values().index]
        assert len(ranked) > 12 and ranked == sorted(ranked) and ranked[0] < ranked[-1]
        full = result.congestion.query("period == @date and kind == 'link' and congested")["element"]
        assert set() < set(full) <= set(page.locator("g.link.full title").all_text_contents())
        labels = [label.bounding_box() for label in page.locator("text.hub").all()]
        centres = [(box["x"] + box["width"] / 2, box["y"], box["width"]) for box in labels]
        for (x, y, width), (other_x, other_y, other_width) in combinations(centres, 2):
            assert abs(x - other_x) >= (width + other_width) / 2 - 2 or abs(y - other_y) >= 8


CUT_OFF = """[...document.querySelectorAll("figure, svg, .rows, .x span, .y span, dd")].filter((element) => {
    const box = element.getBoundingClientRect();
    const scrolls = element.matches(".rows") && element.scrollWidth > element.clientWidth + 1;
    return box.width && (box.left < 0 || box.right > innerWidth || scrolls);
}).map((element) => element.textContent.slice(0, 60))"""


@pytest.mark.parametrize("language", ["en", "pt"])
def test_nothing_is_cut_off_on_a_phone_or_in_print(browser, sample, tmp_path, language):
    with opened(browser, page_of(sample.result, sample.extras, language=language), tmp_path, 390) as page:
        page.evaluate("document.querySelectorAll('details').forEach((folded) => (folded.open = true))")
        assert page.evaluate(CUT_OFF) == []
        assert page.locator("#prices .y span").first.bounding_box()["height"] >= 11
        page.set_viewport_size({"width": 703, "height": 1000})  # A4, less its margins
        page.emulate_media(media="print")
        assert page.evaluate(CUT_OFF) == []
        assert page.evaluate(
            "[...document.querySelectorAll('.rows')].every((e) => e.scrollHeight <= e.clientHeight + 1)"
        )


def test_the_script_writes_numbers_in_the_pages_language(browser, tmp_path):
    with opened(browser, page_of(pipeline.solve(two_hubs()), language="pt"), tmp_path) as page:
        page.locator("#prices svg").hover(position={"x": 10, "y": 10})
        assert page.locator("#tip").text_content() == "jan/2026A5,00B6,00"


def test_hostile_names_stay_text_in_tooltips_and_steps(browser, tmp_path):
    with opened(browser, page_of(pipeline.solve(hostile_market())), tmp_path) as page:
        for drawing in page.locator("[data-widget=chart] svg").all():
            drawing.hover()
        page.locator("#prices svg").hover()
        assert page.locator("#tip").text_content() == f"2026-02{HOSTILE['hub']}6.00{HOSTILE['far']}20.00"
        steps = page.locator("[data-widget=steps]")
        steps.locator("input").fill("0")
        cells = steps.locator("td").all_text_contents()
        assert cells[1::3] == [HOSTILE["source"], HOSTILE["link"], HOSTILE["far"]]
        assert cells[2::3] == ["5.00", "5.00", "10.00"]


@pytest.mark.parametrize("absent", ["states", "network_lines", "network_points", "refineries"])
def test_the_map_does_without_any_one_layer(browser, sample, tmp_path, absent):
    extras = {name: frame for name, frame in sample.extras.items() if name != absent}
    if "network_points" in extras:
        extras["network_points"] = extras["network_points"].assign(point=HOSTILE["far"])
    with opened(browser, page_of(sample.result, extras), tmp_path) as page:
        page.locator("#map input").fill("1")
        assert page.locator("#map .agent").count() and page.locator("#map text.hub").count() == 3
        assert bool(page.locator("#map .pipe").count()) == (absent != "network_lines")


def test_there_is_no_map_without_positions(sample):
    extras = {
        "network_points": sample.extras["network_points"].assign(geometry=None),
        "network_lines": sample.extras["network_lines"][:0],
    }
    assert "Map" not in Page(page_of(sample.result, extras)).headings


def test_agents_without_a_position_are_counted(sample):
    assert "want of a position" not in Page(page_of(sample.result, sample.extras)).text
    extras = {name: frame for name, frame in sample.extras.items() if name != "refineries"}
    assert "want of a position: 13 agents" in Page(page_of(sample.result, extras)).text


def test_the_pages_of_an_ensemble_and_a_comparison_are_as_quiet(browser, tmp_path):
    one = hostile_market()
    publish_ensemble(pipeline.ensemble(one, 4), tmp_path / "draws")
    with opened(browser, (tmp_path / "draws/report.html").read_text("utf-8"), tmp_path) as page:
        page.locator("#prices svg").first.hover()
        assert "5–95%6.00 to 6.00" in page.locator("#tip").text_content()
        assert HOSTILE["link"] in page.locator("#congestion").text_content()
    result = pipeline.solve(one)
    text = comparison_page(compare(result, result, names=[HOSTILE["far"], HOSTILE["hub"]]))
    with opened(browser, text, tmp_path) as page:
        page.locator("#prices svg").first.hover()
        assert f"{HOSTILE['far']}6.00" in page.locator("#tip").text_content()
