"""A market keeps its indices through writing and reading, and they can be scaled without rebuilding it."""

import numpy as np
import pandas as pd
import pytest

import gasmarket as gm
from pipeline.market.indices import trailing_factors
from pipeline.market.model import TABLES
from pipeline.market.resample import shorten

FACTORS = np.array([1.1, 0.8, 1.3, 0.9, 1.5, 1.2, 0.7])


def assert_same(one, other):
    assert one.settings() == other.settings() and one.labels == other.labels
    pd.testing.assert_frame_equal(one.indices, other.indices, check_exact=True)
    for name in ("index_values", "cost", "cost_slope"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name))
    for a, b in ((one.table(name), other.table(name)) for name in TABLES):
        assert (a.names, dict(a.text)) == (b.names, dict(b.text))
        np.testing.assert_equal(dict(a.values), dict(b.values))
        np.testing.assert_equal(dict(a.default), dict(b.default))


def indexed(frequency="month", start="2027-02", past="2026-12"):
    terms = {"at": "A", "cost_usd_mmbtu": 1, "capacity_mcmd": 9, "index_factor": 0.1, "index_rise": 0.03}
    return gm.Market.from_frames(
        {"start": start, "periods": 7, "frequency": frequency},
        hubs=[{"name": "A"}],
        sources=[
            {"name": "Now", "index": "Brent", **terms},
            {"name": "Late", "index": "brent", "index_lag": 2, **terms},
            {"name": "Block", "index": "Brent", "index_average": 3, **terms},
            {"name": "Both", "index": "Brent", "index_lag": 1, "index_average": 3, **terms},
            {"name": "Other", "index": "JKM", **terms},
            {"name": "Fixed", **terms},
        ],
        inelastic=[{"name": "Town", "at": "A", "demand_mcmd": 30}],
        indices=[
            {"name": "Brent", "value": 70},
            {"name": "Brent", "period": past, "value": 61.234},
            {"name": "Brent", "period": start, "value": 85},
            {"name": "JKM", "value": 12},
        ],
    )


@pytest.mark.parametrize("scenario", ["brazil", "zones", "cabiunas_outage"])
def test_a_scenario_is_read_back_exactly(scenario, tmp_path):
    market = gm.load_market(scenario=scenario)
    gm.write_market(market, tmp_path)
    assert_same(gm.read_market(tmp_path), market)


@pytest.mark.parametrize(
    "calendar",
    [
        ("month", "2027-02", "2026-12"),
        ("day", "2027-02-01", "2027-01-31"),
        ("season", "2027-02", "2026-11"),
        ("year", "2027-01", "2026-01"),
        ("year", "2027-07", "2026-07"),
    ],
)
def test_plain_and_scaled_indices_are_read_back_exactly(calendar, tmp_path):
    for market in (indexed(*calendar), indexed(*calendar).with_scaled_indices({"brent": FACTORS})):
        gm.write_market(market, tmp_path)
        assert_same(gm.read_market(tmp_path), market)


def test_a_scaled_index_is_felt_late_and_by_the_mean_factor_of_a_block():
    market = indexed()
    scaled = market.with_scaled_indices({"BRENT": FACTORS})
    felt = trailing_factors(market.sources, market.calendar, FACTORS)
    assert felt[:, 1].tolist() == [1, 1, *FACTORS[:5]]
    assert felt[:, 2] == pytest.approx(np.repeat([2.9 / 3, 3.7 / 3, 2.6 / 3], [2, 3, 2]))
    felt[:, 4:] = 1
    assert scaled.cost - 1 == pytest.approx((market.cost - 1) * felt, rel=1e-13)
    assert scaled.cost_slope == pytest.approx(market.cost_slope * felt, rel=1e-13)
    brent = scaled.indices.query("name == 'Brent'").dropna().set_index("period")["value"]
    assert brent[:"2027-03"].tolist() == pytest.approx([61.234, 85 * 1.1, 70 * 0.8])
    assert gm.solve(scaled).residual < 1e-6


def test_scaling_an_unknown_index_is_refused():
    with pytest.raises(gm.InputError, match="no index 'Brnt'"):
        indexed().with_scaled_indices({"Brnt": FACTORS})


def test_a_shorter_horizon_keeps_the_index_that_an_average_takes_in():
    market = indexed().override("indices", name="Brent", path={"value": [80, 81, 82, 90, 99, 60, 50]})
    short = gm.Market.from_frames(market.settings() | {"periods": 3}, **shorten(market, 3))
    assert short.cost.tolist() == market.cost[:3].tolist()
    assert short.indices["period"].max() == pd.Timestamp("2027-06")
