import numpy as np
import pandas as pd
import pytest

from pipeline.brazil.estimate.distributors import (
    blended_elasticity,
    newey_west,
    regress,
    seasonal_shape,
    why_elasticity,
)
from pipeline.brazil.stages import run_stages
from tests.estimated import ASSUMED, estimated, required, tidy, told

SEASON = 1 + 0.1 * np.sin(np.arange(12) * np.pi / 6)


def simulated(seed, demand, noise=0.005, months=72):
    """Demand with a season, a trend and a lockdown. Price falls in the lockdown too, as it did."""
    random, index = np.random.default_rng(seed), pd.date_range("2017-01", periods=months, freq="MS")
    lockdown = (index >= "2020-03") & (index <= "2020-07")
    price = 10 * np.exp(
        random.normal(0, 0.15, months) + 0.008 * (np.arange(months) - months / 2) - 0.3 * lockdown
    )
    shift = np.exp(
        0.004 * (np.arange(months) - months / 2) - 0.3 * lockdown + random.normal(0, noise, months)
    )
    return pd.DataFrame(
        {"price_usd_mmbtu": price, "demand_mcmd": demand(price) * SEASON[index.month - 1] * shift}, index
    )


@pytest.mark.parametrize("elasticity", [-0.05, -0.3, -0.8])
def test_a_known_elasticity_is_recovered(elasticity):
    raw, error = regress(simulated(1, lambda price: 5 * price**elasticity), ASSUMED)
    assert blended_elasticity(raw, error, ASSUMED) == pytest.approx(elasticity, abs=0.015)


def test_a_known_linear_slope_is_recovered_where_plain_regression_has_the_wrong_sign():
    history = simulated(2, lambda price: 11 - 0.1 * price)
    assert np.polyfit(history["price_usd_mmbtu"], history["demand_mcmd"], 1)[0] > 0
    elasticity = blended_elasticity(*regress(history, ASSUMED), ASSUMED)
    assert -elasticity * 10 / 10 == pytest.approx(0.1, rel=0.15)


def test_the_error_is_honest():
    fits = np.array(
        [regress(simulated(seed, lambda price: price**-0.3, 0.03), ASSUMED) for seed in range(60)]
    )
    assert 0.8 <= (np.abs(fits[:, 0] + 0.3) < 1.96 * fits[:, 1]).mean() < 1


def test_evidence_and_prior_are_weighted_by_precision():
    assert blended_elasticity(-0.35, 0.1, ASSUMED) == pytest.approx(-0.25)
    assert why_elasticity(-0.35, 0.1, 0.1).values == {"regression": 0.5, "prior": 0.5}
    assert blended_elasticity(0.4, 0.01, ASSUMED) == -0.15
    assert why_elasticity(0.4, 0.01, 0.1).code == "elasticity_wrong_sign"


def test_too_few_months_or_a_fixed_price_give_no_estimate():
    history = simulated(3, np.ones_like)
    for poor in (history.head(23), history.assign(price_usd_mmbtu=9.0)):
        assert np.isnan(regress(poor, ASSUMED)).all()


def test_a_known_season_is_recovered_whichever_month_the_data_end_in():
    history = simulated(4, lambda price: price**-0.5, months=67)
    history["demand_mcmd"] /= np.exp(0.004 * np.arange(67))
    shape = seasonal_shape(history, -0.5, ASSUMED.with_numbers({"season_prior_years": 0}, "test"))
    assert shape.to_numpy() == pytest.approx(SEASON, abs=0.015)


def test_taxed_reais_become_untaxed_dollars():
    tables = required()
    tables["sale_prices"] = tables["sale_prices"].assign(price_brl_mmbtu=80.0)
    tables["exchange_rates"] = tables["exchange_rates"].assign(brl_per_usd=5.0)
    made, notes = run_stages(tables, ASSUMED)
    assert made["ldc_curves"]["price_usd_mmbtu"].to_numpy() == pytest.approx(80 * (1 - 0.2125) / 5)
    assert set(made["ldc_curves"]["basis"]) == {"points"}
    assert told(notes, "no_mme_demand")


def test_gas_that_mme_counts_beyond_the_city_gates_does_not_enter_the_market():
    demand = tidy()["ldc_demand"]
    made, _ = run_stages(
        required() | {"ldc_demand": demand.assign(demand_mcmd=2 * demand["demand_mcmd"])}, ASSUMED
    )
    pd.testing.assert_frame_equal(made["ldc_seasons"], estimated()[0]["ldc_seasons"])
    assert set(made["ldc_curves"]["basis"]) == {"mme"}


def test_real_curves_slope_down_though_most_regressions_do_not(real_raw):
    tables, _ = estimated(real_raw)
    curves = tables["ldc_curves"].set_index("ldc")
    assert (curves["raw_elasticity"] > 0).sum() >= 12
    assert curves["elasticity"].between(-0.5, -0.01).all()
    assert curves.at["comgas", "demand_mcmd"] == pytest.approx(12.59, rel=0.05)
    reported = tables["ldc_history"].query("ldc == 'comgas'").tail(12)["reported_mcmd"]
    assert reported.mean() == pytest.approx(12.59, abs=0.01)


def test_the_robust_errors_are_those_of_statsmodels():
    linear_model = pytest.importorskip("statsmodels.regression.linear_model")
    random = np.random.default_rng(0)
    design, outcome = random.normal(size=(40, 5)), random.normal(size=40).cumsum()
    known = linear_model.OLS(outcome, design).fit(
        cov_type="HAC", cov_kwds={"maxlags": 3, "use_correction": True}
    )
    coefficients, errors = newey_west(design, outcome, 3)
    assert coefficients == pytest.approx(known.params)
    assert errors == pytest.approx(known.bse)
