"""What must hold in any market, tried on random ones.

`python -m tests.equilibrium.test_properties FIRST LAST` tries more seeds with every feature.
"""

import sys

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

from pipeline import GasmarketError, solve, verify
from pipeline.market.calendar import ADJECTIVES
from pipeline.market.demand import wanted
from pipeline.market.model import make_market
from pipeline.schemas.tables.market import BY_NAME as MARKET_TABLES
from pipeline.schemas.tables.results import SCHEMAS
from pipeline.schemas.units import MMBTU_PER_MCM
from pipeline.schemas.validate import problems
from tests.known import KNOWN, assert_matches, known_market, market, row
from tests.random_markets import EVERY_FEATURE, random_case, random_market

SEEDS = range(24)  # of the markets with every feature
NEVER_DRAWN = {("hubs", "period"): "a hub has no number that could change"}


def assert_certified_balanced_and_explained(random, result):
    tables = result.tables()
    assert verify(random, tables).failures == []
    assert [problem for schema in SCHEMAS for problem in problems(tables[schema.name], schema)] == []

    # Consumers' payments, from their own table, equal costs + profits + tariffs + rents.
    demand, others = result.demand, result.surplus[result.surplus["group"] != "consumer"]
    days = np.repeat(random.calendar.days, len(random.consumers))
    payments = (demand["consumed_mcmd"] * demand["price_usd_mmbtu"] * days * MMBTU_PER_MCM).sum()
    receipts = others[["cost_usd", "tariff_usd", "surplus_usd"]].to_numpy().sum()
    assert receipts == pytest.approx(payments, rel=1e-6, abs=1e-2)
    # In each period, what one agent pays another receives.
    revenue = result.surplus.set_index("period")["revenue_usd"]
    unit = random.calendar.days * MMBTU_PER_MCM  # a million m³/day at US$ 1/MMBtu, as in the certificate
    turnover = np.maximum(revenue.abs().groupby("period").sum(), unit)
    assert (revenue.groupby("period").sum().abs() <= 1e-6 * turnover).all()

    explained = result.price_breakdown.groupby(["period", "hub"], sort=False)["amount_usd_mmbtu"].sum()
    np.testing.assert_allclose(explained, result.prices["price_usd_mmbtu"], atol=1e-9)


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.parametrize("rolled", [False, True])
def test_certified_balanced_and_explained(seed, rolled):
    random = random_market(seed)
    result = solve(random, **({"window": 2 + seed % 2, "step": 1 + seed % 3 // 2} if rolled else {}))
    assert_certified_balanced_and_explained(random, result)


def with_every_feature(seed):
    """Best replies are slow to find, so only the markets of two periods may have market power."""
    if seed % 3 == 0:
        return random_case(seed, features=EVERY_FEATURE, periods=2)
    return random_case(seed, features=set(EVERY_FEATURE) - {"power"}, periods=3 + seed % 5)


@pytest.mark.parametrize("seed", SEEDS)
def test_every_feature_together_is_certified_and_balanced_and_back_ends_agree(seed):
    random = make_market(*with_every_feature(seed))
    whole = solve(random, "piqp")
    assert_same_equilibrium(whole, solve(random, ["clarabel", "mcp"][seed % 2]))
    window = (random.calendar.periods + 1) // 2
    rolling = [None, {"window": window}, {"window": window, "myopic": True}][seed // 3 % 3]
    assert_certified_balanced_and_explained(random, solve(random, **rolling) if rolling else whole)


def assert_same_equilibrium(one, other):
    """Flows may tie, but demand, welfare and any price that is unique cannot.

    An owner at a kink of demand has a range of markups, so a rare seed with market power may differ.
    """
    demand, expected = (each.demand["consumed_mcmd"] + each.demand["unserved_mcmd"] for each in (one, other))
    np.testing.assert_allclose(demand, expected, atol=1e-4)
    unique = one.price_ranges["unique"] & other.price_ranges["unique"]
    np.testing.assert_allclose(*(each.prices["price_usd_mmbtu"][unique] for each in (one, other)), atol=1e-4)
    if not len(one.market.owners):  # markups do not maximise welfare
        assert welfare(one) == pytest.approx(welfare(other), rel=1e-6, abs=1)


def welfare(result):
    """All the surplus, with each period's daily amount weighted as the market weighs it."""
    daily = result.surplus.groupby("period")["surplus_usd"].sum() / result.market.calendar.days
    return daily @ result.market.weight


def test_the_random_markets_draw_every_table_column_and_choice():
    cases = [with_every_feature(seed) for seed in SEEDS]
    missing = set()
    for table, schema in MARKET_TABLES.items():
        drawn = pd.concat([frames.get(table, pd.DataFrame()) for _, frames in cases]).reindex(
            columns=schema.names
        )
        for column in schema.columns:
            values = set(drawn[column.name].dropna())
            if not values - {column.default} or not values >= set(column.choices):
                missing.add((table, column.name))
    assert missing == NEVER_DRAWN.keys()
    assert {settings["frequency"] for settings, _ in cases} == ADJECTIVES.keys()
    assert {settings["discount_rate"] > 0 for settings, _ in cases} == {False, True}


@pytest.mark.parametrize("seed", range(8))
def test_prices_scale_with_costs_and_not_with_the_size_of_the_market(seed):
    rng = np.random.default_rng(seed)
    costs, sizes, demand = rng.uniform(1, 9, 4), rng.uniform(3, 9, 4), rng.uniform(0, 9, 3)

    def prices(money, size):
        sources = [
            row(f"S{n}", "H", cost=costs[n] * money, capacity=sizes[n] * size, ramp=0.1) for n in range(4)
        ]
        city = row("City", "H", form="linear", a=list((12 + demand) * size), b=0.7 * size / money)
        return solve(market(periods=3, sources=sources, elastic=[city])).prices["price_usd_mmbtu"] / money

    for money, size in [(1, 1e4), (1, 1e-2), (1e3, 1), (1e-2, 1e3)]:
        np.testing.assert_allclose(prices(money, size), prices(1, 1), rtol=1e-6)


def test_consumer_surplus_is_the_area_under_each_curve():
    forms = known_market("demand_forms")
    result = solve(forms)
    prices = result.demand["price_usd_mmbtu"][1:]
    found = result.surplus.query("group == 'consumer'")["surplus_usd"][1:] / (31 * MMBTU_PER_MCM)
    for place, (price, surplus) in enumerate(zip(prices, found, strict=True)):

        def demand(p, place=place):
            return wanted(forms, np.full((1, len(prices)), p))[0, place]

        bought = quad(lambda p: max(demand(p), 0), price, 100, points=[5, 9, 10, 15, 20, 21], limit=200)[0]
        sold = quad(lambda p: max(-demand(p), 0), 1e-9, price, points=[10])[0]
        assert surplus == pytest.approx(bought + sold, rel=1e-5)


@pytest.mark.parametrize("seed", [136, 265, 385, 448, 565, 586])
def test_a_market_typed_in_far_smaller_units_still_solves(seed):
    usual = random_market(seed, forms=("linear",), features=("storage", "contracts", "investment"))
    frames = usual.frames()
    for frame in frames.values():
        frame[[name for name in frame if name.endswith(("_mcmd", "_mcm")) or name in ("a", "b")]] *= 1e5
    frames["sources"]["cost_slope"] /= 1e5
    large, small = solve(make_market(usual.settings(), frames)), solve(usual)
    unique = small.price_ranges["unique"]
    np.testing.assert_allclose(
        large.prices["price_usd_mmbtu"][unique], small.prices["price_usd_mmbtu"][unique], atol=1e-5
    )


@pytest.mark.parametrize("huge", [1e6, 1e9, 1e15, 1e99])
def test_a_huge_number_typed_for_no_limit_changes_nothing(huge):
    usual = known_market("points_and_shortage")
    links = usual.with_values("links", "capacity_mcmd", [[huge], [0]])
    points = links.with_values("points", "capacity_mcmd", [10, huge, 14, huge])
    assert_matches(
        solve(points.with_values("sources", "capacity_mcmd", [huge, 2])), KNOWN["points_and_shortage"][2]
    )


if __name__ == "__main__":
    for number in range(*map(int, sys.argv[1:])):
        try:
            test_every_feature_together_is_certified_and_balanced_and_back_ends_agree(number)
        except (AssertionError, GasmarketError) as error:
            print(f"Seed {number} fails: {error}", flush=True)
