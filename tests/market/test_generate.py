import numpy as np
import pandas as pd
import pytest

from assets.cli import main
from pipeline import InputError, read_market, solve
from pipeline.market.demand import responds_to_price, wanted
from pipeline.market.generate import generate_market
from pipeline.schemas.tables.market import FORMS
from tests.demand_slopes import sensitivity


def test_the_defaults_have_the_papers_mix():
    market = generate_market(seed=1)
    sources = market.frames()["sources"].fillna({"ramp": 0})
    assert sources.groupby(["kind", "ramp"]).size().to_dict() == {
        ("domestic", 0.1): 24,
        ("import", 0.5): 1,
        ("lng", 0): 8,
    }
    assert market.inelastic.text["kind"].count("refinery") == 13
    assert (len(market.inelastic), len(market.elastic), len(market.links)) == (54, 19, 4)
    assert market.synthetic
    assert not market.notes
    result = solve(market)
    assert result.congestion["congested"].any()
    assert (result.supply["ramp_rent_usd_mmbtu"] != 0).any()
    assert result.supply.query("kind == 'lng'")["produced_mcmd"].max() > 0


@pytest.mark.parametrize("seed", range(30))
def test_any_size_and_form_is_feasible_without_a_shortage_price(seed):
    rng = np.random.default_rng(seed)
    counts = {name: int(rng.integers(1, 12)) for name in ("hubs", "sources", "periods")}
    counts |= {name: int(rng.integers(0, 20)) for name in ("inelastic", "elastic")}
    options = {"form": (*FORMS, "mixed")[seed % 7], "frequency": ("month", "day")[seed % 2]}
    market = generate_market(seed=seed, points=seed % 3 == 0, **counts, **options)
    assert all(len(market.table(name)) == counts[name] for name in counts.keys() - {"periods"})
    assert market.shortage_usd_mmbtu is None
    assert solve(market).residual < 1e-6


def test_smooth_forms_share_a_volume_and_a_slope_at_the_usual_price():
    markets = [generate_market(seed=3, periods=2, form=form) for form in FORMS if form != "piecewise"]
    price = np.full((2, 19), 10.0)
    for market in markets[1:]:
        np.testing.assert_allclose(wanted(market, price), wanted(markets[0], price), rtol=0.01)
        np.testing.assert_allclose(sensitivity(market, price), sensitivity(markets[0], price), rtol=0.06)


@pytest.mark.parametrize("flat", [(), ("a",), ("b",), ("kappa1",), ("kappa2",), ("b", "kappa2")])
@pytest.mark.parametrize("floor", [0, 50])
def test_a_curve_responds_to_price_if_it_has_a_slope(flat, floor):
    market = generate_market(seed=3, periods=2, form="mixed").with_values("elastic", "floor_mcmd", floor)
    for column in flat:
        market = market.with_values("elastic", column, 0)
    is_piecewise = np.array(market.elastic.text["form"]) == "piecewise"
    has_slope = sensitivity(market, np.ones((2, 19))) > 0
    np.testing.assert_array_equal(responds_to_price(market), has_slope | is_piecewise)


def test_daily_thermal_demand_is_seasonal_and_serially_correlated():
    market = generate_market(seed=0, periods=730, frequency="day")
    total = pd.Series(market.inelastic["demand_mcmd"].sum(axis=1), pd.DatetimeIndex(market.calendar.dates))
    by_month = total.groupby(total.index.month)
    assert by_month.mean()[[6, 7, 8]].mean() > 1.2 * by_month.mean()[[12, 1, 2]].mean()
    assert (total - by_month.transform("mean")).autocorr() > 0.7


def test_the_command_writes_the_same_folder_for_the_same_seed(tmp_path):
    for name, seed in (("a", "5"), ("b", "5"), ("c", "6")):
        assert main(["generate", "--out", str(tmp_path / name), "--seed", seed, "--form", "mixed"]) == 0
    a, b, c = (read_market(tmp_path / name) for name in "abc")
    assert a.inputs == b.inputs != c.inputs
    assert a.synthetic
    assert set(a.elastic.text["form"]) == set(FORMS)


def test_the_command_never_replaces_a_typed_market(tmp_path):
    (tmp_path / "hubs.csv").write_text("name\nMine\n")
    assert main(["generate", "--out", str(tmp_path)]) == 1
    assert (tmp_path / "hubs.csv").read_text() == "name\nMine\n"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hubs": 0}, "hubs is 0"),
        ({"seed": -1}, "seed is -1"),
        ({"periods": 0}, "periods"),
        ({"form": "linaer"}, "linear"),
        ({"frequency": "week"}, "frequency"),
        ({"elastic": 10**9}, "limit"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        generate_market(**{"seed": 0, **options})
