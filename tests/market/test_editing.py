"""Changing a market from Python, and the scenario keys that do the same from a file."""

from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pytest

from pipeline import InputError, Market, read_market, solve, write_market
from pipeline.market.scenario import load_scenario
from tests.random_markets import random_market

OIL = {"name": "Field", "at": "A", "cost_usd_mmbtu": 1, "index": "brent", "index_factor": 0.1, "index_lag": 3}
PLANT = {"name": "Plant", "at": "A", "capacity_mw": 1700, "heat_rate_kcal_kwh": 1800}
BURN = 1700 * 24_000 * 1800 / 9400 / 1e6


@pytest.fixture(scope="module")
def base():
    return Market.from_frames(
        {"start": "2027-01", "periods": 6, "shortage_usd_mmbtu": 60},
        hubs=[{"name": "A"}],
        sources=[OIL],
        inelastic=[{"name": "town_gas", "at": "A", "demand_mcmd": 10}],
        indices=[{"name": "brent", "value": 70}],
        labels=[{"name": "town_gas", "label": "Gás da Cidade"}],
    )


def prices(market):
    return solve(market).prices["price_usd_mmbtu"].tolist()


def said(notes):
    return "\n".join(note.message for note in notes)


def from_file(base, folder, text):
    (folder / "case.toml").write_text(text, encoding="utf-8")
    scenario = load_scenario(folder / "case.toml")
    return base.with_changes((*scenario.additions, *scenario.overrides))


def test_an_override_leaves_the_original_as_it_was(base):
    case = base.override("sources", name="field", shift={"cost_usd_mmbtu": 2}, start=3, end="2027-04")
    assert prices(case) == pytest.approx([8, 8, 10, 10, 8, 8])
    assert prices(base) == pytest.approx([8] * 6)
    assert "Changed in Python by override('sources'" in said(case.notes)


@pytest.mark.parametrize("seed", range(5))
def test_a_market_survives_its_own_frames(seed):
    market = random_market(seed)
    again = Market.from_frames(market.settings(), **market.frames())
    for name, frame in market.frames().items():
        pd.testing.assert_frame_equal(again.frames()[name], frame)


def test_text_dates_in_frames_are_not_read_month_first():
    rows = [
        {"name": "Town", "at": "A", "demand_mcmd": 1},
        {"name": "Town", "period": "02/2027", "demand_mcmd": 5},
    ]
    market = Market.from_frames({"start": "2027-01", "periods": 3}, hubs=[{"name": "A"}], inelastic=rows)
    assert market.inelastic["demand_mcmd"][:, 0].tolist() == [1, 5, 1]


@pytest.mark.parametrize(
    "change",
    [
        {"scale": {"cost_usd_mmbtu": 1}},
        {"shift": {"min_mcmd": 0}, "start": 2},
        {"set": {"cost_usd_mmbtu": 1, "capacity_mcmd": None}},
        {"scale": {"cost_slope": 2}},
        {"path": {"cost_usd_mmbtu": [1, 1]}},
    ],
)
def test_an_override_that_changes_nothing_warns(base, change):
    with pytest.warns(UserWarning, match="changes nothing"):
        case = base.override("sources", **change)
    assert "changes nothing" in said(case.notes)


def test_a_plant_in_megawatts_opens_on_its_date_and_stops_at_its_price(base):
    case = base.add("inelastic", **PLANT, dispatch=0.5, stop_usd_mmbtu=9, opens="2027-03", closes=6)
    case = case.override("sources", shift={"cost_usd_mmbtu": 2}, start=5, end=5)
    plant = solve(case).demand.query("consumer == 'Plant'")
    assert plant["consumed_mcmd"].tolist() == pytest.approx([0, 0, BURN / 2, BURN / 2, 0, 0], abs=1e-6)
    assert set(plant["kind"]) == {"thermal"}


def test_a_typed_plant_can_have_a_dispatch_by_period(tmp_path):
    (tmp_path / "market.toml").write_text('start = "2027-01"\nperiods = 2\n')
    (tmp_path / "hubs.csv").write_text("name\nA\n")
    rows = (
        "name,period,at,capacity_mw,heat_rate_kcal_kwh,dispatch\nPlant,,A,1700,1800,\nPlant,2027-02,,,,0.25\n"
    )
    (tmp_path / "inelastic.csv").write_text(rows)
    market = read_market(tmp_path)
    assert market.inelastic["demand_mcmd"][:, 0] == pytest.approx([BURN, BURN / 4])
    write_market(market, tmp_path)
    assert (read_market(tmp_path).inelastic["demand_mcmd"] == market.inelastic["demand_mcmd"]).all()


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (PLANT | {"demand_mcmd": 3}, "both in MW and as demand_mcmd"),
        (PLANT | {"heat_rate_kcal_kwh": None}, "no heat_rate_kcal_kwh"),
        (PLANT | {"dispatch": 70}, "dispatch"),
        (PLANT | {"heat_rate_kcal_kwh": 7.1}, "heat_rate_kcal_kwh"),
        (PLANT | {"opens": 4, "closes": 2}, "must come after"),
        ({"name": "Plant", "at": "A"}, "has no demand_mcmd"),
    ],
)
def test_a_wrong_plant_is_refused(base, row, message):
    with pytest.raises(InputError, match=message):
        base.add("inelastic", **row)


def test_an_unlimited_source_is_shut_until_it_opens(base):
    case = base.add("sources", name="Terminal", at="A", cost_usd_mmbtu=6, opens="2027-05")
    assert prices(case) == pytest.approx([8, 8, 8, 8, 6, 6])
    with pytest.warns(UserWarning, match="out of service in all of 2027-01 to 2027-06"):
        base.add("sources", name="Terminal", at="A", cost_usd_mmbtu=6, opens="2028-01")


def test_a_proper_name_selects_its_row_and_is_stored(base, tmp_path):
    case = base.override("inelastic", name="gas da cidade", scale={"demand_mcmd": 2})
    write_market(case, tmp_path)
    stored = read_market(tmp_path)
    assert (stored.label("town_gas"), stored.inelastic["demand_mcmd"][0, 0]) == ("Gás da Cidade", 20)


def test_a_notebook_summary_keeps_names_as_text(base):
    page = base.add("hubs", name="<script>x</script>")._repr_html_()
    assert "2027-01 to 2027-06" in page
    assert "<script>" not in page


CURVE = '[[override]]\ntable = "indices"\nname = "brent"\npath = {{ value = {{ {} }} }}\n'


def test_a_curve_from_excel_reaches_costs_after_their_lag(base, tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["Forward curves"],
        [],
        ["Month", "JKM", "Brent"],
        [date(2026, 11, 1), 1, 80],
        [date(2027, 2, 1), 2, 90],
    ):
        book.active.append(row)
    book.create_sheet("Notes").append(["Prices in US$"])
    book.save(tmp_path / "curve.xlsx")
    case, notes = from_file(base, tmp_path, CURVE.format('file = "curve.xlsx", column = "brent"'))
    assert prices(case) == pytest.approx([8, 9, 9, 9, 10, 10])
    assert "they feel it in full from 2027-02" in said(notes)


def test_a_brazilian_csv_and_a_series_give_the_same_path(base, tmp_path):
    (tmp_path / "c.csv").write_bytes("Mês;Preço\r\nout/26;80,5\r\nnov/26;90,5\r\n".encode("cp1252"))
    case, _ = from_file(base, tmp_path, CURVE.format('file = "c.csv", column = "Preço"'))
    series = pd.Series([80.5, 90.5], pd.period_range("2026-10", periods=2, freq="M"))
    assert np.array_equal(base.override("indices", path={"value": series}).cost, case.cost)
    assert prices(case) == pytest.approx([9.05, *[10.05] * 5])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("month,Brnt\n2027-01,80\n", "no column 'Brent'. Did you mean 'Brnt'"),
        ("month,Brent\n2027-01,80\n2027-01,81\n", "two values for 2027-01-01"),
        ("month,Brent\n2027-01,80\n2027-02,#N/A\n2027-03,80\n", "row 3"),
        ("month,Brent\n2020-01,80\n", "gives nothing for 2027-01 to 2027-06"),
        ("month,Brent\n2030-01,80\n", "gives nothing for 2027-01 to 2027-06"),
    ],
)
def test_a_wrong_sheet_is_refused(base, tmp_path, text, message):
    (tmp_path / "c.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        from_file(base, tmp_path, CURVE.format('file = "c.csv", column = "Brent"'))


def test_a_scenario_builds_on_the_one_that_it_extends(base, tmp_path):
    parent = 'horizon = 6\nwindow = 3\n[[override]]\ntable = "sources"\nshift = { cost_usd_mmbtu = 1 }\n'
    (tmp_path / "parent.toml").write_text(parent)
    child = (
        'extends = "parent"\nwindow = 2\n[[override]]\ntable = "sources"\nscale = { cost_usd_mmbtu = 2 }\n'
    )
    case, _ = from_file(base, tmp_path, child)
    before = load_scenario(tmp_path / "case.toml")
    settings = before.settings
    assert (before.name, settings.horizon, settings.window) == ("case", 6, 2)
    assert prices(case)[0] == pytest.approx(11)
    (tmp_path / "parent.toml").write_text(parent.replace("= 1", "= 2"))
    assert load_scenario(tmp_path / "case.toml").sha256 != before.sha256
    (tmp_path / "parent.toml").write_text('extends = "case"\n')
    with pytest.raises(InputError, match="already extends this file"):
        load_scenario(tmp_path / "case.toml")


def test_a_file_can_extend_the_shipped_scenario_of_its_own_name(tmp_path):
    (tmp_path / "scenarios").mkdir()
    (tmp_path / "scenarios" / "no_bolivia.toml").write_text('extends = "no_bolivia"\nstart = "today"\n')
    scenario = load_scenario("no_bolivia", tmp_path)
    assert scenario.overrides == load_scenario("no_bolivia").overrides
    assert scenario.settings.start == date.today().replace(day=1)
