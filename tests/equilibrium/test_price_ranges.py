import numpy as np
import pytest

from pipeline import solve
from tests.known import known_market, link, market, row
from tests.random_markets import random_market


def ranges(of, **options):
    table = solve(of, price_ranges=True, **options).price_ranges
    return table[["lowest_usd_mmbtu", "highest_usd_mmbtu"]].to_numpy()


def test_a_step_gives_the_range_between_two_costs_at_every_hub_tied_to_it():
    sources = [row("Cheap", "A", capacity=10, cost=4), row("Dear", "A", capacity=10, cost=9)]
    step = market(
        "A B",
        3,
        links=[link("A", "B", tariff=1)],
        sources=sources,
        inelastic=[row("P", "B", demand=[10, 12, 20])],
    )
    expected = [[4, 9], [5, 10], [9, 9], [10, 10], [9, np.nan], [10, np.nan]]
    np.testing.assert_allclose(ranges(step), expected, atol=1e-6)
    np.testing.assert_allclose(ranges(step, window=2, step=1), expected, atol=1e-6)
    unasked = solve(step).price_ranges
    assert list(unasked["unique"]) == [False, False, True, True, False, False]
    assert unasked["lowest_usd_mmbtu"].isna().all()


def test_a_flat_stretch_of_demand_against_fixed_supply():
    city = row("City", "H", form="piecewise", curve="0:16|5:6|9:6|15:0")
    np.testing.assert_allclose(
        ranges(market(sources=[row("F", "H", capacity=6, cost=1)], elastic=[city])), [[5, 9]], atol=1e-6
    )


@pytest.mark.parametrize("name", ["congestion", "ramp", "storage", "demand_forms", "cournot", "investment"])
def test_unique_prices_are_said_to_be(name):
    assert solve(known_market(name)).price_ranges["unique"].all()


@pytest.mark.parametrize("seed", range(25))
def test_another_solvers_prices_lie_in_the_range(seed):
    random = random_market(seed, forms=("linear", "piecewise"))
    low, high = ranges(random).T
    other = solve(random, "clarabel")
    price = other.prices["price_usd_mmbtu"].to_numpy()
    assert (price >= low - 1e-5).all()
    assert not (price > high + 1e-5).any()
    assert list(other.price_ranges["unique"]) == list(low == high)
