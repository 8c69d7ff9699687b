"""Contracts, market power and investment, against closed forms."""

import numpy as np
import pytest
from scipy.optimize import brentq

from pipeline import InputError, SolveError, solve, verify
from pipeline.market.demand import wanted
from tests.demand_slopes import sensitivity
from tests.known import assert_matches, link, market, row, series
from tests.random_markets import random_market

CITY = row("City", "H", form="linear", a=40, b=2)


def oligopoly(costs, conduct, city=CITY, **more):
    sources = [row(f"F{n}", "H", owner=f"O{n}", cost=cost) for n, cost in enumerate(costs)]
    return market(
        sources=sources,
        elastic=[city],
        owners=[row(f"O{n}", conduct=conduct) for n in range(len(costs))],
        **more,
    )


@pytest.mark.parametrize("costs", [[4], [4, 4], [3, 5, 6], [4] * 10])
@pytest.mark.parametrize("conduct", [0.25, 1])
def test_cournot_with_linear_demand(costs, conduct):
    price = (conduct * 20 + sum(costs)) / (conduct + len(costs))
    output = 2 * (price - costs[0]) / conduct
    if max(costs) < price:
        assert_matches(solve(oligopoly(costs, conduct)), {"price H": [price], "produced F0": [output]})
    else:
        assert series(solve(oligopoly(costs, conduct)), "produced", "F2") == [0]


@pytest.mark.parametrize(("firms", "elasticity"), [(1, 2), (1, 1.2), (3, 0.5), (5, 1)])
def test_cournot_with_constant_elasticity_follows_the_lerner_rule(firms, elasticity):
    city = row("City", "H", form="isoelastic", a=100, b=elasticity)
    result = solve(oligopoly([4] * firms, 1, city))
    assert series(result, "price", "H") == pytest.approx([4 / (1 - 1 / (firms * elasticity))], rel=1e-5)


def test_an_owner_weighs_all_its_sources_across_a_link():
    sources = [row("Near", "H", owner="O", capacity=3, cost=1), row("Far", "X", owner="O", cost=3)]
    result = solve(
        market(
            "H X",
            links=[link("X", "H", tariff=1)],
            sources=sources,
            elastic=[CITY],
            owners=[row("O", conduct=1)],
        )
    )
    assert_matches(result, {"price H": [12], "produced Near": [3], "produced Far": [13]})


def test_market_power_without_an_equilibrium_is_refused():
    with pytest.raises(SolveError, match="Markups did not settle"):
        solve(oligopoly([4], 1, row("City", "H", form="isoelastic", a=100, b=0.5)))
    with pytest.raises(InputError, match="no demand there responds"):
        oligopoly([4], 1, row("City", "H", form="linear", a=5, b=0))


def test_a_penalty_is_paid_when_the_gas_is_worth_less_than_cost_less_penalty():
    contract = row("Deal", source="Import", min_mcm=31 * 35, penalty_usd_mmbtu=1)
    result = solve(market(sources=[row("Import", "H", cost=6)], elastic=[CITY], contracts=[contract]))
    assert_matches(result, {"price H": [5], "value Deal": [-1]})
    assert list(result.contracts["shortfall_mcm"]) == pytest.approx([31 * 5])


def test_cost_follows_its_index_with_a_lag():
    brent = [
        {"name": "Brent", "period": month, "value": v}
        for month, v in [("2025-11", 50), ("2025-12", 80), ("2026-01", 100)]
    ]
    source = row("Import", "H", cost=1, index="brent", index_factor=0.1, index_lag=2)
    assert_matches(
        solve(market(periods=3, sources=[source], elastic=[CITY], indices=brent)), {"price H": [6, 9, 11]}
    )
    with pytest.raises(InputError, match="needs index 'Brent' in 2026-02"):
        market(periods=4, sources=[source], elastic=[CITY], indices=brent)


PEAKY = row("City", "H", form="linear", a=[10, 20], b=1)
DAILY = {"periods": 2, "settings": {"frequency": "day"}}


def test_peak_load_pricing_of_a_terminal_and_of_a_point():
    # Only the peak pays for capacity: its price is the cost plus both periods' capacity cost.
    terminal = solve(market(**DAILY, sources=[row("T", "H", cost=4, capacity=1, expand=2)], elastic=[PEAKY]))
    assert_matches(terminal, {"price H": [4, 8], "added T": [11]})
    gate = row("Gate", hub="H", kind="entry", capacity=1, expand=2, expand_max_mcmd=9)
    point = solve(market(**DAILY, points=[gate], sources=[row("T", "Gate", cost=4)], elastic=[PEAKY]))
    assert_matches(point, {"price H": [4, 10], "added Gate": [9], "rent Gate": [0, 6]})


@pytest.mark.parametrize("window", [None, 1])
def test_a_store_grows_until_the_spread_pays_for_it(window):
    store = row(
        "S",
        hub="H",
        volume_mcm=0,
        inject_mcmd=0,
        withdraw_mcmd=0,
        expand_usd_mmbtu_year=365.25,
        expand_rate=1,
    )
    flat = market(
        **DAILY,
        sources=[row("F", "H", cost=0, capacity=9)],
        elastic=[PEAKY],
        storage=[{**store, "end_value_usd_mmbtu": 5}],
    )
    result = solve(flat, window=window)
    assert list(result.investment["added_mcm"]) == pytest.approx([4])
    assert_matches(result, {"price H": [5, 7]})
    assert list(result.windows["kept"]) == ([0, 1, 1] if window else [2])
    assert verify(flat, result).passed
    assert result.surplus.query("group == 'storage'")["surplus_usd"].sum() == pytest.approx(0, abs=1e-2)


def test_daily_and_monthly_markets_agree_when_nothing_changes_within_a_month():
    def prices(periods, frequency, demand):
        store = row("S", hub="H", volume_mcm=60, inject_mcmd=9, withdraw_mcmd=9)
        tables = {
            "sources": [row("F", "H", cost=2, cost_slope=0.5)],
            "inelastic": [row("P", "H", demand=demand)],
        }
        return series(
            solve(market("H", periods, settings={"frequency": frequency}, storage=[store], **tables)),
            "price",
            "H",
        )

    monthly = prices(2, "month", [5, 15])
    assert prices(59, "day", [5] * 31 + [15] * 28) == pytest.approx(np.repeat(monthly, [31, 28]))


@pytest.mark.parametrize(
    "curve",
    [
        {"form": "hyperbolic", "a": 1, "b": 30},
        {"form": "exponential", "a": 1, "kappa1": 20, "kappa2": 0.3},
        {"form": "sum", "a": 9, "b": 1, "kappa1": 20, "kappa2": 0.3},
        {"form": "isoelastic", "a": 60, "b": 1.5},
    ],
)
def test_a_consumer_at_its_floor_keeps_the_slope_that_it_had_there(curve):
    free, floored = (market(elastic=[row("City", "H", floor_mcmd=floor, **curve)]) for floor in (0, 4))
    price = np.array([[brentq(lambda p: wanted(free, np.array([[p]]))[0, 0] - 4, 0.1, 50)]])
    slope = (wanted(free, price - 1e-6) - wanted(free, price + 1e-6)) / 2e-6
    assert sensitivity(floored, 3 * price) == pytest.approx(slope)
    assert sensitivity(floored, price / 2) == pytest.approx(sensitivity(free, price / 2))


def test_markups_settle_though_a_floored_consumers_price_is_not_unique():
    assert solve(random_market(1026)).residual < 1e-6
