"""A second country runs, sweeps, draws and reports, given only the line that registers it.

Norland's field costs 1 + 0.05 * 60 = 4, up to 20 million m³/day. Its plant takes 5 in the North and its city
10 in the South, beyond a tariff of 0.5. A cold winter doubles the city's demand, so LNG at 12 is needed.
"""

import shutil

import pytest

import gasmarket as gm
from assets.cli import main
from tests.conftest import ROOT

RAW = ROOT / "tests" / "toy_country" / "raw"
pytestmark = pytest.mark.usefixtures("norland")


def mean_prices(result):
    return result.prices.groupby("hub")["price_usd_mmbtu"].mean().to_dict()


def test_it_runs_and_reports_from_the_command_line(tmp_path):
    assert main(["run", "--raw-dir", str(RAW), "--scenario", "cold", "--out", str(tmp_path)]) == 0
    stored = gm.read_result(tmp_path / "cold")
    assert mean_prices(stored) == pytest.approx({"North": 11.5, "South": 12})
    assert (tmp_path / "cold/inputs/mean_demand.parquet").exists()
    assert "sales.csv" in (tmp_path / "cold/datapackage.json").read_text("utf-8")
    page = (tmp_path / "cold/report.html").read_text("utf-8")
    assert "North" in page and not any(word in page for word in ("ANP", "NTS", "Brazil"))


def test_it_sweeps_its_own_settings_assumptions_and_estimates():
    market = gm.load_market(RAW, "norland")
    assert mean_prices(gm.solve(market)) == pytest.approx({"North": 4, "South": 4.5})
    for name, values, south in [
        ("winter", ["mild", "cold"], [4.5, 12]),
        ("oil_slope", [0.05, 0.1], [4.5, 7.5]),
        ("demand_growth", [0, 1], [4.5, 12]),
        ("links.Trunk.tariff_usd_mmbtu", [0, 2], [4, 6]),
    ]:
        assert gm.sweep(market, set={name: values}).means()["South"].tolist() == pytest.approx(south)
    swings = gm.sensitivity(market, "South").drivers().set_index("input")["swing_usd_mmbtu"]
    assert swings[["indices.brent.value", "oil_slope"]].tolist() == pytest.approx([0.6, 0.6])


def test_it_draws_its_own_weather_and_reopens_a_draw_in_portuguese(tmp_path):
    drawn = gm.ensemble(gm.load_market(RAW, "norland"), draws=12, seed=1, workers=2)
    assert set(drawn.draws["thermal_mcmd"].round(9)) == {2.5, 7.5}
    gm.publish_ensemble(drawn, tmp_path / "draws", language="pt")
    assert "O vento é sorteado." in (tmp_path / "draws/report.html").read_text("utf-8")
    again = gm.read_ensemble(tmp_path / "draws").solve(5).prices["price_usd_mmbtu"]
    assert again.tolist() == pytest.approx(drawn.prices.query("draw == 5")["price_usd_mmbtu"].tolist())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("country = 'norland'\nrefineries = 3", "'refineries' is not a known key"),
        ("winter = 'cold'", "'winter' is not a known key"),
        ("country = 'norlund'", "Did you mean 'norland'"),
        ("country = 'brazil'\nextends = 'norland'", "`country` is not 'norland'"),
        ("extends = 'norland'\n[assumptions]\ndemand_growth = 1", "assumptions/growth.csv"),
    ],
)
def test_each_country_has_its_own_settings(tmp_path, text, message):
    raw = shutil.copytree(RAW, tmp_path / "raw")
    (raw / "scenarios/mine.toml").write_text(text)
    with pytest.raises(gm.InputError, match=message):
        gm.load_market(raw, "mine")
