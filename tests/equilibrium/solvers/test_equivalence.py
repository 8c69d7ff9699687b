"""Theorem 4.5: the complementarity equilibrium CP^imp and the optimisation's CP^exp are the same."""

import numpy as np
import pytest

from pipeline import solve
from pipeline.brazil.paper_experiments import paper_market
from pipeline.market.demand import wanted
from pipeline.market.generate import generate_market
from tests.extras import need
from tests.known import assert_matches, market, row
from tests.random_markets import random_market

SHAPES = {
    "curved": ("hyperbolic", "exponential", "sum", "isoelastic"),
    "kinked and flat": ("piecewise",),
    "any": ("linear", "hyperbolic", "exponential", "sum", "isoelastic", "piecewise"),
}


@pytest.fixture(params=["ipopt", "piqp"])
def explicit(request):
    """(4.10) in prices, as the theorem has it, and in quantities."""
    need("cyipopt" if request.param == "ipopt" else "piqp")
    return request.param


def assert_equivalent(given, explicit):
    """Prices agree where they are unique, and lie in one range where not. Demand always agrees."""
    implicit, other = solve(given, "mcp", price_ranges=True), solve(given, explicit)
    assert not implicit.windows["polished"].any()
    ranges, prices = implicit.price_ranges, other.prices["price_usd_mmbtu"]
    assert (prices >= ranges["lowest_usd_mmbtu"] - 1e-4).all()
    assert (prices <= ranges["highest_usd_mmbtu"].fillna(np.inf) + 1e-4).all()
    elastic = slice(len(given.inelastic), None)
    for one, two in ((implicit.outcome, other.outcome), (other.outcome, implicit.outcome)):
        # (4.8) across the two: one model's volumes are the curves' values at the other's prices.
        volumes = (one.consumed + one.unserved)[:, elastic]
        np.testing.assert_allclose(volumes, wanted(given, two.perceived[:, elastic]), rtol=1e-5, atol=1e-4)
    return implicit, other


@pytest.mark.parametrize("seed", range(100, 108))
@pytest.mark.parametrize("shape", SHAPES)
def test_random_markets(shape, seed, explicit):
    assert_equivalent(random_market(seed, SHAPES[shape], ("storage", "contracts", "investment")), explicit)


@pytest.mark.parametrize(("cost", "volume"), [(3, 10), (5, 6), (7, 6), (9, 6), (12, 3), (20, 0)])
def test_on_a_slope_at_a_kink_and_on_the_flat(cost, volume, explicit):
    city = row("City", "H", form="piecewise", curve="0:16|5:6|9:6|15:0")
    sources = [row("Field", "H", cost=cost)]
    given = market(sources=sources, elastic=[city], inelastic=[row("Plant", "H", demand=1)])
    for result in assert_equivalent(given, explicit):
        assert_matches(result, {"price H": [cost], "consumed City": [volume]})


def test_every_form_at_the_papers_size(explicit):
    assert_equivalent(generate_market(seed=4, form="mixed", points=True, periods=12), explicit)


def test_the_paper_scenario_at_24_months(explicit):
    implicit, other = assert_equivalent(paper_market(), explicit)
    assert implicit.outcome.price.shape == (24, 3)
    for name in ("price", "link_rent", "link_flow", "produced", "consumed"):
        np.testing.assert_allclose(getattr(implicit.outcome, name), getattr(other.outcome, name), atol=1e-5)
