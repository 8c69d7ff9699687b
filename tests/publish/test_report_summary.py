import shutil

import numpy as np
import pandas as pd
import pytest

import pipeline
from assets.cli import main
from pipeline.brazil.context import context_tables
from pipeline.market.calendar import Calendar
from pipeline.messages import verbatim
from pipeline.publish.report.charts import InputSwing, Series, chart, tornado
from pipeline.publish.report.document import Section, document
from pipeline.publish.report.view import Timeline, same_price_groups
from pipeline.schemas.notes import DATA_AGE, Note
from tests.conftest import ROOT
from tests.known import market, row
from tests.publish.pages import HOSTILE, Page, page_of, published, two_hubs


def history(*rows):
    frame = pd.DataFrame(rows, columns=["month", "quantity", "name", "value", "basis"])
    return frame.astype({"month": "datetime64[s]"})


def test_the_summary_gives_the_answer_and_the_solver_comes_last():
    page = Page(page_of(pipeline.solve(two_hubs())))
    assert (
        "gas averages 5.00 at A and 7.50 at B. The peak is 9.00 US$/MMBtu, at B in 2026-02." in page.summary
    )
    assert (
        "gas from Field in 75% of cases (every hub); the cost of gas from Ship in 25% of cases (B)"
        in page.summary
    )
    assert "6.25 US$/MMBtu, is made of: cost 6.00 and tariff 0.25" in page.summary
    assert "A-B (link) is full in 1 of 2 months, with a rent of up to 3.00 US$/MMBtu." in page.summary
    assert page.headings[-1] == "Certificate" and "piqp" not in page.text.partition("The market has")[0]


def test_the_age_of_the_data_opens_it_and_serious_warnings_are_ranked():
    notes = [
        Note("a", "warning", verbatim("A trifle.")),
        Note("b", "warning", verbatim("Somewhat wrong."), 0.05),
        Note("c", "warning", verbatim("Badly wrong."), 0.5),
        Note("d", "info", verbatim("The data are old."), topic=DATA_AGE),
    ]
    summary = Page(page_of(pipeline.solve(two_hubs()), notes=notes)).summary
    assert summary.startswith("Age of the data The data are old.")
    assert summary.endswith("Badly wrong. Somewhat wrong.") and "trifle" not in summary


def test_only_a_price_at_the_assumed_cap_is_marked():
    short = market(
        periods=3,
        settings={"shortage_usd_mmbtu": 60},
        sources=[row("Field", "H", cost=5, capacity=10)],
        inelastic=[row("Town", "H", demand=[8, 12, 9])],
    )
    page = Page(page_of(pipeline.solve(short)))
    (marks,) = [attrs["d"] for tag, attrs in page.elements if tag == "path" and attrs["class"] == "cap"]
    assert marks.count("M") == 1 and marks.startswith("M500.0 ")  # the middle of three months
    assert "At H, the price in 1 month is only the assumed cap" in page.summary
    assert "unserved in 1 month, by up to 2.00 million m³/day" in page.summary
    assert "assumed cap" not in Page(page_of(pipeline.solve(two_hubs()))).text


def test_local_prices_and_proper_names_come_from_the_market():
    plain = two_hubs(brl_per_usd=5, sales_tax_share=0.2)
    labels = pd.DataFrame({"name": ["Town"], "label": ["Cidade Gás"]})
    named = pipeline.Market.from_frames(plain.settings(), **plain.frames() | {"labels": labels})
    page = Page(page_of(pipeline.solve(named)))
    # Town pays 6 for 8 units and 9 for 16, a mean of 8 US$/MMBtu. An MMBtu is 26.808 m³.
    assert ["Cidade Gás", "12.00", "8.00", "1.49", "1.87"] in page.rows
    assert "0.93 to 1.40 R$/m³ before taxes, at R$ 5.00 to the US$" in page.summary
    assert "R$" not in Page(page_of(pipeline.solve(two_hubs()))).text


def test_history_comes_before_the_model_with_its_gap():
    rows = history(("2025-09", "supply", "lng", 3, "metered"), ("2025-10", "supply", "lng", 4, "carried"))
    timeline = Timeline.of(Calendar(pd.Timestamp("2026-01").date(), 2), rows)
    assert timeline.labels == ["2025-09", "2025-10", "2025-11", "2025-12", "2026-01", "2026-02"]
    assert timeline.joined("lng", np.array([5, 6])) == pytest.approx(
        [3, 4, np.nan, np.nan, 5, 6], nan_ok=True
    )
    assert timeline.lacking(["lng", "import"]) == ["import"]
    assert timeline.carried.nonzero()[0].tolist() == [1]
    page = Page(page_of(pipeline.solve(two_hubs()), {"observed": rows}))
    assert "The metered flows end in 2025-09, and the model starts in 2026-01." in page.summary


def test_the_observed_price_is_weighted_by_each_hubs_gas():
    rows = [("ldc", "A", 30), ("ldc", "B", 10), ("price", "A", 8), ("price", "B", 12)]
    frame = pd.DataFrame(rows, columns=["kind", "hub", "value"])
    frame = frame.assign(month=pd.Timestamp("2025-12"), name=frame["hub"], basis="metered")
    values = context_tables({"market_history": frame}, two_hubs())["observed"].set_index("quantity")["value"]
    assert values.to_dict() == {"demand": 40, "price": 9}


def test_an_index_path_is_published_and_survives_a_new_report(tmp_path):
    plain = market(periods=3, sources=[row("Field", "H", cost=1)], inelastic=[row("Town", "H", demand=1)])
    frames = plain.frames()
    frames["sources"] = frames["sources"].assign(index="Brent", index_factor=0.1)
    frames["indices"] = pd.DataFrame(
        {"name": "brent", "period": [None, pd.Timestamp("2026-02")], "value": [70, 90]}
    )
    folder = published(pipeline.Market.from_frames(plain.settings(), **frames), tmp_path / "out")
    assert pipeline.read_result(folder).extras["index_paths"]["value"].tolist() == [70, 90, 70]
    first = (folder / "report.html").read_bytes()
    page = Page(first.decode())
    assert "Brent is 70.0 to 90.0 US$/barrel." in page.summary and "World prices" in page.headings
    assert main(["report", str(folder)]) == 0 and (folder / "report.html").read_bytes() == first


def test_a_chart_of_nothing_is_left_out():
    assert chart("t", "", ["a", "b"], [Series("s", np.array([0, np.nan]), "#000")]) is None
    idle = two_hubs().override("links", set={"tariff_usd_mmbtu": 50})
    drawings = [
        attrs["aria-label"] for tag, attrs in Page(page_of(pipeline.solve(idle))).elements if tag == "svg"
    ]
    assert "Hub prices" in drawings and not {"A-B", "Congestion rents"} & set(drawings)


def test_many_hubs_with_one_price_share_a_line():
    prices = {f"North {letter}": np.array([5.0, 6.0]) for letter in "ABCDEF"}
    prices |= {f"South {letter}": np.array([5.0, 7.0]) for letter in "AB"} | {"South C": np.array([4.0, 4.0])}
    assert list(same_price_groups(prices)) == ["all North hubs", "South A, B", "South C"]
    assert len(same_price_groups(dict(list(prices.items())[:3]))) == 3


def test_a_tornado_draws_each_swing_from_the_base():
    block = tornado("t", "", 10, [InputSwing(HOSTILE["far"], 8, 11, assumed=True)])
    page = Page(document("t", [], [Section("s", "s", "", [block])], synthetic=False))
    bars = [attrs["style"] for tag, attrs in page.elements if tag == "i" and "style" in attrs]
    assert bars == ["left:0.0%;width:66.67%", "left:66.67%;width:33.33%"]
    assert HOSTILE["far"] in page.text and "assumed" in page.text


def test_a_comparison_draws_every_results_path_and_says_what_moved(tmp_path):
    shifts = {"dear": 2, "dearer": 3}
    markets = {
        name: two_hubs().override("sources", shift={"cost_usd_mmbtu": by}) for name, by in shifts.items()
    }
    folders = [str(published(one, tmp_path / name)) for name, one in ({"base": two_hubs()} | markets).items()]
    assert main(["compare", *folders, "--out", str(tmp_path / "out")]) == 0
    page = Page((tmp_path / "out/report.html").read_text("utf-8"))
    assert ["B", "7.50", "9.50", "10.50"] in page.rows
    assert "dearer Against base, the mean price changes by +3.00 US$/MMBtu" in page.summary
    loss = 3 * (8 * 31 + 16 * 28) / 26.808  # US$/MMBtu, million m³, and m³ in an MMBtu
    assert f"Largest loss: LDC (consumer), US$ {loss:.1f} million." in page.summary
    lines = [attrs["color"] for tag, attrs in page.elements if tag == "path" and attrs["class"] == "line"]
    assert len(set(lines[:3])) == 3 and lines[3:6] == lines[:3]  # a panel for each hub


def test_an_ensemble_of_the_first_release_has_a_report(tmp_path):
    page = tmp_path / "old.html"
    assert main(["report", str(ROOT / "tests/stored/v1_ensemble"), "--out", str(page)]) == 0
    assert "90% of the draws" in Page(page.read_text("utf-8")).summary


def test_a_result_of_the_first_release_has_a_report(tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored/v1/result", tmp_path / "old")
    assert main(["report", str(folder), "--language", "pt"]) == 0
    assert {"Preços", "Estocagem", "Contratos"} <= set(
        Page((folder / "report.html").read_text("utf-8")).headings
    )


@pytest.mark.parametrize("frequency", ["year", "season"])
def test_long_periods_take_their_labels_and_their_history_from_the_calendar(frequency):
    rows = history(("2025-01", "supply", "lng", 3, "metered"), ("2025-02", "supply", "lng", 5, "metered"))
    agents = {"sources": [row("Field", "H", cost=5)], "inelastic": [row("Town", "H", demand=1)]}
    result = pipeline.solve(market(periods=2, settings={"frequency": frequency}, **agents))
    calendar = result.market.calendar
    assert np.nansum(Timeline.of(calendar, rows).observed["lng"]) == 4
    page = Page(page_of(result, {"observed": rows}))
    assert {"year": "2 years: 2026 to 2027.", "season": "2 seasons: 2026-01 to 2026-04."}[
        frequency
    ] in page.text


def test_projects_are_listed_with_their_opening():
    result = pipeline.solve(two_hubs())
    built = {
        "project": "Loop",
        "element": "A-B",
        "kind": "link",
        "size_in_service": [0, 6],
        "capital_usd": [2e6, 0],
    }
    page = Page(page_of(result, projects=pd.DataFrame({"period": result.market.calendar.dates, **built})))
    assert ["Loop", "A-B (link)", "2026-02", "6.00", "2.0"] in page.rows
