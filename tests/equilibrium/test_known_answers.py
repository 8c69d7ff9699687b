import os
from pathlib import Path

import numpy as np
import pytest

from pipeline import read_market, solve, verify
from pipeline.equilibrium.model import MarketModel
from pipeline.equilibrium.postsolve import polish
from pipeline.equilibrium.program import Solution
from pipeline.equilibrium.solvers.piqp import Piqp
from tests.known import KNOWN, assert_matches, known_market, link, market, row, series

CASES = os.environ.get("GASMARKET_CASES")


@pytest.mark.parametrize("name", KNOWN)
def test_default_solver_matches(name):
    result = solve(known_market(name))
    assert_matches(result, KNOWN[name][2])
    assert verify(result.market, result).passed
    assert list(result.windows["solver"]) == ["piqp"]


@pytest.mark.skipif(not CASES, reason="set GASMARKET_CASES to a folder of reference cases")
def test_outside_cases_match():
    folders = sorted(path.parent for path in Path(CASES).glob("*/expected.txt"))
    assert folders
    for folder in folders:
        lines = [line.split() for line in (folder / "expected.txt").read_text().splitlines()]
        expected = {f"{quantity} {name}": [float(v) for v in values] for quantity, name, *values in lines}
        assert_matches(solve(read_market(folder)), expected)


def test_slack_link_has_a_rent_of_exactly_zero():
    table = solve(known_market("congestion")).congestion
    assert list(table["congested"]) == [True, False, True]
    assert table["rent_usd_mmbtu"][1] == 0
    assert list(table["utilisation"]) == pytest.approx([1, 0.875, 1])


def test_link_that_is_just_full_earns_nothing():
    result = solve(
        market(
            "A B",
            links=[link("A", "B", capacity=6, tariff=1)],
            sources=[row("Field", "A", cost=3)],
            elastic=[row("City", "B", form="linear", a=10, b=1)],
        )
    )
    assert series(result, "rent", "A-B") == [0]
    assert_matches(result, {"price B": [4]}, 1e-8)


def test_gas_does_not_circle_on_free_links():
    ring = [link("A", "B"), link("B", "C"), link("C", "A")]
    result = solve(
        market("A B C", links=ring, sources=[row("F", "A", cost=2)], inelastic=[row("P", "B", demand=3)])
    )
    assert_matches(result, {"flow A-B": [3], "flow B-C": [0], "flow C-A": [0]})


@pytest.mark.parametrize(
    ("curve", "supply", "price"),
    [
        ({"form": "isoelastic", "a": 30, "b": 0.05}, 20, 1.5**20),
        ({"form": "isoelastic", "a": 1e9, "b": 12}, 10, 1e8 ** (1 / 12)),
        ({"form": "isoelastic", "a": 1, "b": 2}, 1e4, 0.01),
        ({"form": "exponential", "a": 0, "kappa1": 1e12, "kappa2": 5}, 1, np.log(1e12) / 5),
        ({"form": "exponential", "a": 2, "kappa1": 50, "kappa2": 0.002}, 3, np.log(50) / 0.002),
        ({"form": "hyperbolic", "a": 4, "b": 48}, 4.01, 4800),
    ],
)
@pytest.mark.parametrize("backstop", [1e5, 1e-3])
def test_steep_curves_from_poor_starts(curve, supply, price, backstop):
    # The source at the other hub only moves the cold start, which is the mean cost.
    sources = [row("Field", "H", capacity=supply, cost=0.001), row("Far", "X", capacity=1, cost=backstop)]
    result = solve(market("H X", sources=sources, elastic=[row("City", "H", **curve)]))
    assert series(result, "price", "H") == pytest.approx([price], rel=1e-5)


def test_shortage_caps_the_price_with_its_surcharge():
    city = row("City", "H", form="linear", a=20, b=1, surcharge_usd_mmbtu=2, shortage=12)
    result = solve(market(sources=[row("Field", "H", capacity=5, cost=1)], elastic=[city]))
    assert_matches(result, {"price H": [10], "consumed City": [5], "unserved City": [3]})
    assert list(result.demand["price_usd_mmbtu"]) == pytest.approx([12])


def test_unserved_demand_is_never_sold_as_stock():
    city = row("City", "H", form="linear", a=20, b=1, floor_mcmd=-5, shortage=10)
    plant = row("Plant", "H", demand=3, shortage=15)
    result = solve(market(sources=[row("Field", "H", capacity=1, cost=1)], elastic=[city], inelastic=[plant]))
    assert_matches(result, {"price H": [15], "consumed City": [0], "unserved Plant": [2]})


def test_ramp_yields_to_an_outage_and_to_a_minimum():
    field = row("Field", "H", capacity=[20, 4, 20, 20], min_mcmd=[0, 0, 0, 15], cost=1, ramp=0.1)
    sources = [field, row("Terminal", "H", cost=9)]
    result = solve(market(periods=4, sources=sources, inelastic=[row("Plant", "H", demand=30)]))
    assert_matches(result, {"produced Field": [20, 4, 6, 20]})


def test_initial_output_binds_the_first_period():
    sources = [row("Field", "H", capacity=20, cost=1, ramp=0.1, initial_mcmd=5), row("Terminal", "H", cost=9)]
    result = solve(market(periods=2, sources=sources, inelastic=[row("Plant", "H", demand=30)]))
    assert_matches(result, {"produced Field": [7, 9]})
    assert list(result.supply["ramp_rent_usd_mmbtu"][::2]) == pytest.approx([8 + 8 * 28 / 31, 8])


@pytest.mark.parametrize("share", [1e-3, 1e-4, 1e-5])
def test_polish_frees_a_tiny_steep_source_from_a_ramp_that_it_nearly_touches(share):
    size = 20 * share
    field = row("Tiny", "H", capacity=size, cost=0, cost_slope=10 / size, ramp=0.1, initial_mcmd=0.401 * size)
    program = MarketModel(
        market(sources=[field, row("Big", "H", cost=5)], inelastic=[row("P", "H", demand=9)])
    ).program()
    exact = Piqp().solve(program)
    rough = Solution(exact.x, exact.duals - 1e-3 * program.rows.among("ramp"))
    first = next(polish(program, rough, 1.0))
    assert first.x[0] == pytest.approx(size / 2, rel=1e-6)
    assert first.duals[program.rows.among("ramp")] == [0]
