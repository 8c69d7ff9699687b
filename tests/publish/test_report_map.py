from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import shapely

import pipeline
from assets.cli import main
from pipeline.brazil.context import basemap
from pipeline.market.folder import read_context
from pipeline.publish.context import write_context
from pipeline.publish.report.charts import PRICE_RAMP
from pipeline.publish.report.grid_map import LabelPlacer
from tests.publish.pages import Page, page_of, two_hubs

PLACES = "name,latitude,longitude\nA,-20,-50\nB,-20,-44\nField,-19,-57\nTown,-23,-44\n"


@pytest.fixture
def folder(tmp_path):
    pipeline.write_market(two_hubs(), tmp_path / "market")
    (tmp_path / "market/context").mkdir()
    (tmp_path / "market/context/places.csv").write_text(PLACES)
    return tmp_path / "market"


def of_class(page, tag, name):
    return [attrs for own, attrs in page.elements if own == tag and name in attrs.get("class", "").split()]


def test_the_map_shows_prices_flows_and_sizes_in_the_dearest_period(folder):
    page = Page(page_of(pipeline.solve(two_hubs()), read_context(folder) | {"basemap": basemap()}))
    assert [hub["color"] for hub in of_class(page, "circle", "hub")] == [PRICE_RAMP[0], PRICE_RAMP[-1]]
    assert [link["class"] for link in of_class(page, "g", "link")] == ["link full"]
    assert ("g", {"transform": "rotate(0.0)"}) in page.elements  # the arrow points east, from A to B
    town, field = (float(circle["r"]) for circle in of_class(page, "circle", "agent"))
    assert (town / field) ** 2 == pytest.approx(16 / 10, rel=0.01)
    assert "Bolivia" in page.text and "Natural Earth" in page.text
    assert "want of a position: 1 agent." in page.text


def test_places_without_a_hub_are_not_passed_over_in_silence(folder):
    places = read_context(folder)["places"][2:]
    assert "names no hub" in Page(page_of(pipeline.solve(two_hubs()), {"places": places})).text


def test_the_base_map_has_land_where_the_capitals_are():
    frame = basemap().set_index("name")
    shapes = dict(zip(frame.index, shapely.from_wkt(frame["wkt"]), strict=True))
    capitals = {"Bolivia": (-68.1, -16.5), "Brazil": (-47.9, -15.8), "Peru": (-76.9, -12.0)}
    assert all(shapes[country].contains(shapely.Point(place)) for country, place in capitals.items())
    assert all(shapes[town].distance(shapes["Brazil"]) < 0.2 for town in frame.index[frame["kind"] == "town"])


def test_crowded_hubs_all_get_labels_that_do_not_touch():
    placer, positions = LabelPlacer(), np.random.default_rng(0).uniform(200, 440, (17, 2))
    for position in positions:
        placer.place("ABC DE", "hub", position, gap=9)
    shifts = {"start": 0.5, "middle": 0, "end": -0.5}
    width, height = 63, 17
    centres = [(one.x + one.dx + shifts[one.anchor] * width, one.y + one.dy) for one in placer.labels]
    assert len(centres) == 17
    assert all(abs(a[0] - b[0]) >= width or abs(a[1] - b[1]) >= height for a, b in combinations(centres, 2))


def test_a_market_folders_context_reaches_its_report_and_can_be_saved_again(folder, tmp_path):
    assert main(["solve", str(folder), "--out", str(tmp_path / "out")]) == 0
    assert "Map" in Page((tmp_path / "out/report.html").read_text("utf-8")).headings
    result = pipeline.read_result(tmp_path / "out")
    write_context(result.tables, result.market, result.extras, tmp_path)
    again, first = (read_context(path)["places"].drop(columns="hub") for path in (tmp_path, folder))
    pd.testing.assert_frame_equal(again, first)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("places.csv", PLACES + "C,-120,0\n", "row 6"),
        ("place.csv", PLACES, "Did you mean 'places'"),
        ("basemap.csv", "name,kind,wkt\nX,country,POINT (0 0)\n", "row 2: 'wkt' must be a valid POLYGON"),
        ("basemap.csv", "name,kind,wkt\nX,town,somewhere\n", "row 2: 'wkt' must be a valid POINT"),
    ],
)
def test_bad_context_is_refused_with_its_place(folder, tmp_path, capsys, name, text, message):
    (folder / "context" / name).write_text(text)
    assert main(["solve", str(folder), "--out", str(tmp_path / "out")]) == 1
    error = capsys.readouterr().err
    assert name in error and message in error and not (tmp_path / "out").exists()
