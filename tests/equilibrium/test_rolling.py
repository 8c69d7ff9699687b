import numpy as np
import pandas as pd
import pytest

from pipeline import InputError, SolveError, solve, verify
from pipeline.equilibrium.engine import Engine
from pipeline.market.solve_settings import SolveSettings
from tests.known import assert_matches, known_market, market, row, series
from tests.random_markets import random_market


def test_a_one_period_window_cannot_see_the_peak():
    assert_matches(
        solve(known_market("ramp"), window=1, step=1), {"price H": [4, 13], "produced Field": [10, 12]}
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("window", "step"), [(6, 6), (6, 1), (9, None)])
def test_a_window_as_long_as_the_horizon_is_the_single_solve(seed, window, step):
    whole, rolled = (
        solve(random_market(seed, periods=6)),
        solve(random_market(seed, periods=6), window=window, step=step),
    )
    pd.testing.assert_frame_equal(whole.prices, rolled.prices)
    pd.testing.assert_frame_equal(whole.supply, rolled.supply)


def test_last_windows_are_cut_at_the_horizon():
    windows = solve(random_market(1, features=(), periods=7), window=4, step=2).windows
    assert list(zip(windows["periods"], windows["kept"], strict=True)) == [(4, 2), (4, 2), (3, 2), (1, 1)]


def test_ramps_hold_across_seams():
    sources = [row("Field", "H", capacity=20, cost=1, ramp=0.1, initial_mcmd=0), row("Terminal", "H", cost=9)]
    result = solve(market(periods=7, sources=sources, inelastic=[row("P", "H", demand=30)]), window=3, step=2)
    assert_matches(result, {"produced Field": np.arange(2, 16, 2)})


@pytest.mark.parametrize(("window", "step"), [(0, 1), (2, 3), (None, 2), (2.5, 1), (2, -1)])
def test_bad_windows_are_refused(window, step):
    with pytest.raises(InputError, match=r"window|step"):
        solve(known_market("ramp"), window=window, step=step)


def test_a_window_that_fails_stops_the_run():
    tight = market(
        periods=2,
        sources=[row("F", "H", capacity=20, cost=4, ramp=0.1)],
        inelastic=[row("P", "H", demand=[2, 12])],
    )
    assert solve(tight).residual < 1e-6
    with pytest.raises(SolveError, match=r"(?s)hub 'H' in 2026-02 has a shortfall of 8 .*longer window"):
        solve(tight, window=1, step=1)


def stored(**cells):
    store = row("Store", hub="H", **{"volume_mcm": 10, "inject_mcmd": 1, "withdraw_mcmd": 10, **cells})
    sources = [row("Field", "H", cost=[4, 4, 4, 4, 9, 9])]
    return market(
        "H",
        6,
        settings={"frequency": "day"},
        sources=sources,
        inelastic=[row("P", "H", demand=5)],
        storage=[store],
    )


def test_a_myopic_window_does_not_drain_a_store():
    assert_matches(solve(stored(initial_mcm=6), window=1, myopic=True), {"level Store": [6] * 6})


def test_a_window_keeps_the_final_level_in_reach():
    result = solve(stored(initial_mcm=4, final_mcm=4, end_value_usd_mmbtu=0), window=1, step=1)
    assert_matches(result, {"level Store": [0, 0, 1, 2, 3, 4]})


def test_an_end_value_or_a_target_fills_a_store_for_what_the_window_cannot_see():
    assert_matches(
        solve(stored(end_value_usd_mmbtu=7), window=1, step=1), {"level Store": [1, 2, 3, 4, 0, 0]}
    )
    assert_matches(
        solve(stored(target_mcm=[1, 2, 2, 2, 0, 0]), window=1, step=1), {"level Store": [1, 2, 2, 2, 0, 0]}
    )


def short_of_gas(**cells):
    store = {"volume_mcm": 10, "inject_mcmd": 10, "withdraw_mcmd": 10}
    return market(
        "H K",
        2,
        settings={"frequency": "day"},
        sources=[row("Field", "H", cost=4, capacity=[6, 20]), row("Well", "K", cost=4)],
        inelastic=[row("P", "H", demand=5)],
        storage=[row("Tank", hub="K", target_mcm=3, **store), row("Cave", hub="H", **store, **cells)],
    )


@pytest.mark.parametrize(("column", "level"), [("target_mcm", 4), ("final_mcm", 8)])
def test_a_closing_level_that_a_myopic_window_cannot_reach_names_its_store(column, level):
    message = f"Store 'Cave' .* must hold 4 million m³ at the end of 2026-01-01. Lower its {column}"
    with pytest.raises(SolveError, match=message) as caught:
        solve(short_of_gas(**{column: level}), window=1, myopic=True)
    assert "Tank" not in str(caught.value)


@pytest.mark.parametrize(("window", "step"), [(1, 1), (3, 1), (4, 3)])
@pytest.mark.parametrize(("terms", "cost"), [({"min_mcm": 70}, 9), ({"max_mcm": 70}, 1)])
@pytest.mark.parametrize("myopic", [False, True])
def test_a_contract_balance_carries_across_windows(window, step, terms, cost, myopic):
    sources = [
        row("Import", "H", capacity=10, cost=cost, ramp=0.1),
        row("Field", "H", cost=[2, 8, 3, 7, 8, 2, 2, 6, 3, 8]),
    ]
    contract = row("Deal", source="Import", start="2026-01-03", **terms)
    daily = market(
        "H",
        10,
        settings={"frequency": "day"},
        sources=sources,
        inelastic=[row("P", "H", demand=20)],
        contracts=[contract],
    )
    result = solve(daily, window=window, step=step, myopic=myopic)
    assert series(result, "produced", "Import")[2:].sum() == pytest.approx(70)
    assert result.contracts["taken_mcm"].iloc[-1] == pytest.approx(70)
    assert verify(daily, result).passed


def test_an_engine_gives_the_same_bits_whatever_it_solved_before():
    first = random_market(7, periods=6)
    second = first.with_values("sources", "cost_usd_mmbtu", first.sources["cost_usd_mmbtu"] * 1.7)
    engine = Engine(SolveSettings(window=3, step=1))
    engine.solve(first)
    pd.testing.assert_frame_equal(
        engine.solve(second).prices, solve(second, window=3, step=1).prices, check_exact=True
    )
