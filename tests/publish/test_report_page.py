import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import pipeline
from assets.cli import main
from pipeline.io.files import sha256
from pipeline.market.generate import generate_market
from pipeline.messages import verbatim
from pipeline.publish.figures import price_png
from pipeline.publish.report.charts import Series, chart, period_ticks, value_ticks
from pipeline.publish.report.text import percent
from pipeline.publish.stored import listed_files, read_package
from pipeline.schemas.notes import Note
from tests.assets.helpers import snapshot
from tests.known import market, row
from tests.publish.pages import HOSTILE, Page, hostile_market, page_of, published, two_hubs
from tests.random_markets import random_market


def assert_well_drawn(text):
    page = Page(text)
    shapes = [attrs for tag, attrs in page.elements if tag in ("path", "circle", "text", "svg")]
    assert shapes and not re.search(r"\bnan\b|\binf\b", page.text)
    assert not any(re.search("nan|inf", value) for attrs in shapes for value in map(str, attrs.values()))
    return page


def test_the_figures_are_those_worked_out_by_hand():
    page = Page(page_of(pipeline.solve(two_hubs()), notes=[Note("meter", "warning", verbatim("It is off."))]))
    assert ["B", "7.50", "6.00", "9.00", "2026-02"] in page.rows
    assert ["A-B (link)", "9.00", "10.00", "90%", "100%", "1 month", "3.00"] in page.rows
    assert ["domestic", "9.00", "8.00", "10.00", "75%"] in page.rows
    assert ["Price", "B", "9.00"] in page.rows and ["meter", "It is off."] in page.rows
    rent = 10 * 3 * 28 / 26.808  # million m³/day, US$/MMBtu, days, and m³ in an MMBtu
    assert next(cells[-1] for cells in page.rows if cells[0] == "link") == f"{rent:.1f}"
    assert "congested in 1 of 2 months" in page.text and "SYNTHETIC" not in page.text
    assert not {"Map", "Demand curves", "Storage", "Contracts", "Investment"} & set(page.headings)


def test_only_the_congested_month_is_shaded():
    page = Page(page_of(pipeline.solve(two_hubs())))
    shade = next(attrs["d"] for tag, attrs in page.elements if attrs.get("class") == "shade")
    line = next(attrs["d"] for tag, attrs in page.elements if attrs.get("class") == "line")
    start, end = map(float, re.match(r"M([\d.]+) [\d.]+H([\d.]+)", shade).groups())
    january, february = map(float, re.findall(r"[ML]([\d.]+)", line))
    assert january < start < february < end and shade.count("M") == 1


def test_bars_stack_away_from_zero_on_both_sides():
    bars = [
        Series(name, np.array([value]), "#000", "bar")
        for name, value in (("a", 4.0), ("b", -2.0), ("c", 6.0))
    ]
    paths = [shape.path for shape in chart("t", "", ["2026-01"], bars).shapes]
    (zero, a), (b_start, b), (c_start, c) = (
        map(float, re.search(r" (\S+)H.*V(\S+)H", d).groups()) for d in paths
    )
    assert (b_start, c_start) == (zero, a)
    assert np.allclose(np.array([zero - b, zero - c]) / (zero - a), [-0.5, 2.5], atol=0.01)


@pytest.mark.parametrize("seed", range(12))
def test_any_market_has_a_report_with_the_sections_that_it_needs(seed):
    result = pipeline.solve(random_market(seed), price_ranges=seed % 2 == 0)
    page = assert_well_drawn(page_of(result))
    for heading in ("Storage", "Contracts", "Investment"):
        assert (heading in page.headings) == bool(len(getattr(result, heading.lower())))
    assert ("Prices that are not unique" in page.text) == (not result.price_ranges["unique"].all())


def test_a_market_of_one_hub_and_nothing_else():
    assert ["H", "0.00", "0.00", "0.00", "2026-01"] in assert_well_drawn(
        page_of(pipeline.solve(market()))
    ).rows


def test_many_hubs_and_days_are_all_listed_in_a_page_of_modest_size():
    wide = generate_market(seed=1, hubs=32, sources=40, inelastic=32, elastic=34, periods=3)
    page = assert_well_drawn(page_of(pipeline.solve(wide)))
    assert set(wide.hubs.names) <= {cells[0] for cells in page.rows} and "Every hub's price" in page.text
    long = generate_market(seed=1, sources=9, inelastic=4, elastic=3, periods=730, frequency="day")
    text = page_of(pipeline.solve(long))
    assert "730 days" in assert_well_drawn(text).text and len(text) < 1_500_000


def test_a_price_on_a_step_is_shown_with_its_range():
    sources = [row("Cheap", "H", cost=3, capacity=10), row("Dear", "H", cost=8)]
    result = pipeline.solve(market(sources=sources, inelastic=[row("T", "H", demand=10)]), price_ranges=True)
    assert ["3.00", "8.00"] in [
        cells[3:] for cells in Page(page_of(result)).rows if cells[:2] == ["H", "2026-01"]
    ]


def test_names_stay_text():
    result = pipeline.solve(hostile_market())
    page = Page(page_of(result, notes=[Note("<i>", "warning", verbatim("<i>file</i>.csv"))]))
    assert all(name in page.text for role, name in HOSTILE.items() if role != "kind")
    assert "</style>\\x1b[31m\\x01\\u202e" in page.text and "<b>bold</b>" in page.text
    assert "<i>file</i>.csv" in page.text and "img" not in {tag for tag, _ in page.elements}
    assert not any(name.startswith("on") for _, attrs in page.elements for name in attrs)
    assert sum(tag == "script" and not attrs for tag, attrs in page.elements) == 1


def test_the_picture_takes_any_name():
    result = pipeline.solve(hostile_market())
    prices = result.prices.replace({HOSTILE["hub"]: HOSTILE["town"], HOSTILE["far"]: "北"})
    picture = price_png(prices, result.congestion)
    assert picture.startswith(b"\x89PNG") and picture != price_png(prices, result.congestion[:0])


@pytest.mark.parametrize(
    "values", [[0.0], [5.0, 5.0], [-3.2, 1e-9], [1e-7], [2e9, 3e9], [13.0, 13.0001], [np.nan]]
)
@pytest.mark.parametrize("zero", [True, False])
def test_ticks_enclose_the_values_with_distinct_labels(values, zero):
    places, labels = zip(*value_ticks([np.array(values)], zero=zero), strict=True)
    assert 2 <= len(set(labels)) == len(labels) <= 10
    assert all(places[0] - 1e-6 <= value <= places[-1] + 1e-6 for value in values if np.isfinite(value))


@pytest.mark.parametrize("frequency", ["MS", "D"])
@pytest.mark.parametrize("count", [1, 2, 5, 11, 24, 70, 730])
def test_every_horizon_has_a_few_period_ticks(count, frequency):
    dates = pd.date_range("2026-02-01", periods=count, freq=frequency)
    labels = list(dates.strftime("%Y-%m" if frequency == "MS" else "%Y-%m-%d"))
    for most in (3, 14):
        assert 1 <= len(period_ticks(labels, most)) <= most + 1


def test_a_small_chance_is_never_shown_as_none():
    assert [percent(p) for p in (0, 1e-4, 0.005, 0.5, 0.995, 1)] == [
        "0%",
        "<1%",
        "<1%",
        "50%",
        ">99%",
        "100%",
    ]


def test_solve_writes_the_report_without_heavy_imports_and_again_the_same(tmp_path):
    pipeline.write_market(two_hubs(synthetic=True), tmp_path / "m")
    code = "import sys; from assets.cli import main; main(sys.argv[1:]); print(*sys.modules, file=sys.stderr)"
    command = [sys.executable, "-c", code, "solve", tmp_path / "m", "--out", tmp_path / "out"]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stderr.split()
    # pandera loads geopandas and shapely itself, so look for the report's own users of them.
    assert not {"pipeline.publish.report.grid_map", "pipeline.brazil.context"} & set(loaded)
    assert not {"matplotlib", "dagster"} & set(loaded)
    first = (tmp_path / "out/report.html").read_bytes()
    assert "SYNTHETIC DATA" in Page(first.decode()).text
    assert main(["report", str(tmp_path / "out"), "--out", str(tmp_path / "copy.html")]) == 0
    assert (tmp_path / "copy.html").read_bytes().startswith(first)


@pytest.mark.parametrize("damage", ["deleted", "edited", "older"])
def test_report_mends_its_folder_and_loses_nothing(tmp_path, damage):
    folder = published(two_hubs(), tmp_path / "out")
    (folder / "mine.txt").write_text("keep")
    before, report = snapshot(folder), folder / "report.html"
    report.unlink() if damage == "deleted" else report.write_text("another page")
    if damage == "older":
        text = (folder / "datapackage.json").read_text().replace(before["report.html"], sha256(report))
        (folder / "datapackage.json").write_text(text)
    about = read_package(folder)["gasmarket"]
    assert main(["report", str(folder)]) == 0
    after, package = snapshot(folder), read_package(folder)
    assert all(after[name] == digest for name, digest in before.items() if name != "datapackage.json")
    assert listed_files(package).items() <= after.items() and json.dumps(package["gasmarket"]) == json.dumps(
        about
    )
    assert [path.read_text() for path in folder.glob("edited/*")] == ["another page"] * (damage == "edited")


def test_report_replaces_only_its_own_unedited_file(tmp_path, capsys):
    folder, other = (published(two_hubs(), tmp_path / name) for name in ("out", "other"))
    command = ["report", str(folder), "--out", str(tmp_path / "a.html")]
    assert (main(command), main(command)) == (0, 0)
    (tmp_path / "a.html").write_text(
        (tmp_path / "a.html").read_text("utf-8").replace("Prices", "Mine"), "utf-8"
    )
    before = snapshot(tmp_path)
    for out in (tmp_path / "a.html", other / "report.html", folder / "prices.parquet", tmp_path):
        assert main([*command[:-1], str(out)]) == 1 and "--out" in capsys.readouterr().err
    assert main(["report", str(tmp_path)]) == 1 and "Did you mean" in capsys.readouterr().err
    assert snapshot(tmp_path) == before
