"""A study's page is made from its folder by one template, and a result's from neutral context alone."""

import json
import re
from itertools import chain
from types import SimpleNamespace

import pandas as pd
import pytest
import shapely

import pipeline
from pipeline.brazil.schemas.reproduce import SCHEMAS as PAPER_SCHEMAS
from pipeline.language import speaking
from pipeline.messages import verbatim
from pipeline.publish.report import view
from pipeline.publish.report.study import EVERY_TABLE, TWO_STAGE, render_template
from pipeline.schemas.notes import Note, notes_frame
from tests.conftest import ROOT
from tests.known import market, row
from tests.publish.pages import HOSTILE, Page, page_of, two_hubs


def stored(name):
    folder = ROOT / "tests/stored/84a2778" / name
    provenance = json.loads((folder / "datapackage.json").read_text("utf-8"))["gasmarket"]
    tables = {path.stem: pd.read_parquet(path) for path in folder.glob("*.parquet")}
    return SimpleNamespace(folder=folder, provenance=provenance, tables=tables)


def study(folder, **tables):
    return SimpleNamespace(folder=folder, provenance={"kind": "audit", "synthetic": True}, tables=tables)


def test_a_template_gives_its_sections_and_gets_the_frame(tmp_path):
    (template := tmp_path / "audit.html").write_text(
        '{% set title = "Audit of " ~ place %}'
        '{% call section("a", "Meters", place) %}'
        '{{ table(study.tables.meters, "All", columns={"meter": place}) }}<p>{{ place }}</p>'
        "{% endcall %}"
        '{% call section("b", "Nothing") %} {{ picture("absent.png", "x") }} {% endcall %}'
    )
    notes = notes_frame([Note("audit", "warning", verbatim("It is off."), 0.2)])
    audit = study(tmp_path, meters=pd.DataFrame({"meter": [HOSTILE["hub"]], "unshown": 1}), notes=notes)
    page = Page(render_template(template, audit, place=HOSTILE["far"]))
    assert page.headings == ["Meters", "Warnings"] and page.rows[:2] == [[HOSTILE["far"]], [HOSTILE["hub"]]]
    assert f"Audit of {HOSTILE['far']}" in page.text and "img" not in {tag for tag, _ in page.elements}
    assert "SYNTHETIC" in page.text and page.summary.endswith("It is off.")


def test_cells_are_written_by_their_type_in_the_language(tmp_path):
    frame = pd.DataFrame(
        {
            "name": ["1.5", None],
            "count": [1200, 0],
            "value": [1234.567, None],
            "month": pd.to_datetime(["2027-02-01", None]),
            "day": pd.to_datetime(["2027-02-01", "2027-02-03"]),
            "true": [True, False],
        }
    )
    with speaking("pt"):
        page = Page(render_template(EVERY_TABLE, study(tmp_path, full=frame, empty=frame[:0])))
    assert page.rows[1:] == [
        ["1.5", "1.200", "1.234,57", "fev/2027", "01/02/2027", "sim"],
        ["", "0", "–", "", "03/02/2027", "não"],
    ]


def test_columns_are_headed_in_plain_words_with_their_units(tmp_path):
    frame = pd.DataFrame({"hub": ["A"], "price_gap_usd_mmbtu": 1.0, "brl_per_usd": 5.0})
    page = Page(render_template(EVERY_TABLE, study(tmp_path, gaps=frame)))
    assert page.rows[0] == ["Hub", "Price gap, US$/MMBtu", "R$/US$"]


def test_the_papers_page_heads_every_column_in_the_language(tmp_path):
    tables = {one.name: pd.DataFrame(1, [0], one.names) for one in PAPER_SCHEMAS}
    template = ROOT / "pipeline/brazil/templates/paper.html"
    english = Page(render_template(template, study(tmp_path, **tables))).rows[::2]
    with speaking("pt"):
        portuguese = Page(render_template(template, study(tmp_path, **tables))).rows[::2]
    assert english[1][:2] == ["Months", "Variables"] and "Artigo: segundos" in portuguese[0]
    assert {*chain(*english)} & {*chain(*portuguese)} == {"Kappa1", "Solver"}


def test_a_stored_backtest_has_its_errors_and_its_picture():
    backtest = stored("backtest")
    page = Page(render_template(ROOT / "pipeline/brazil/templates/backtest.html", backtest))
    assert ["LNG entries", "million m³/day", "3", "1.55", "0.78", "20.08", "–"] in page.rows
    assert not set(backtest.tables["scores"]["series"]) & {
        cells[0] for cells in page.rows
    }  # each has a label
    (picture,) = [attrs["src"] for tag, attrs in page.elements if tag == "img"]
    assert picture.startswith("data:image/png;base64,iVBOR")


def test_a_stored_plan_has_its_welfare_in_millions_and_its_conditions():
    page = Page(render_template(TWO_STAGE, stored("two_stage")))
    assert ["6,273.9", "0.0", "0.0"] in page.rows and ["Hub", "draw 0", "draw 1"] in page.rows
    assert ["draw 0", "0.50", "6,418.93", "6,418.93", "6,418.93"] in page.rows
    assert "a hub clears, or its price is zero" in page.text


def test_any_country_fills_the_context_from_inputs_of_its_own(monkeypatch):
    def context_tables(inputs, market):
        line = shapely.LineString([(10, 50), (14, 52)])
        return {
            "places": inputs["towns"].assign(hub=None, latitude=[50, 52], longitude=[10, 14]),
            "map_layers": pd.DataFrame({"kind": ["pipeline"], "hub": "A", "name": None, "geometry": [line]}),
            "map_remarks": pd.DataFrame({"remark": ["The towns are invented."]}),
        }

    result, inputs = pipeline.solve(two_hubs()), {"towns": pd.DataFrame({"name": ["A", "B"]})}
    assert page_of(result, inputs) == page_of(result)  # no country knows the table
    monkeypatch.setattr(
        view, "country_modules", lambda _: {"x": SimpleNamespace(context_tables=context_tables)}
    )
    page = Page(page_of(result, inputs))
    assert "The towns are invented." in page.text
    assert [attrs["data-hub"] for _, attrs in page.elements if attrs.get("class") == "pipe"] == ["0"]


@pytest.mark.parametrize(("has_indices", "shown"), [(True, "70.0"), (False, "55.0")])
def test_world_prices_are_the_solved_markets_wherever_it_has_them(has_indices, shown):
    one = market(sources=[row("Field", "H", cost=1)], inelastic=[row("Town", "H", demand=1)])
    if has_indices:
        frames = one.frames() | {"indices": pd.DataFrame({"name": ["brent"], "value": 70})}
        frames["sources"] = frames["sources"].assign(index="brent", index_factor=0.1)
        one = pipeline.Market.from_frames(one.settings(), **frames)
    paths = pd.DataFrame({"index": "brent", "period": one.calendar.dates, "value": 55.0})
    summary = Page(page_of(pipeline.solve(one), {"index_paths": paths})).summary
    assert re.findall(r"Brent is (\S+)", summary) == [shown]
