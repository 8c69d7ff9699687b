"""Rolling must not invent scarcity: windows are guided by the worth of what they hand on."""

import numpy as np
import pandas as pd
import pytest

from assets.cli import main
from pipeline import read_result, solve, verify, write_market
from pipeline.equilibrium.solvers import SizeLimitError
from pipeline.equilibrium.solvers.piqp import Piqp
from pipeline.market.model import make_market
from tests.known import assert_matches, link, market, row, series
from tests.random_markets import random_market


def winter_peak(**terms):
    return market(
        periods=12,
        settings={"shortage_usd_mmbtu": 60},
        sources=[row("Field", "H", capacity=20, cost=4)],
        inelastic=[row("City", "H", demand=[16, 16] + [2] * 10)],
        contracts=[row("Deal", source="Field", **terms)],
    )


def changed(given, change):
    frames = given.frames()
    change(frames)
    return make_market(given.settings(), frames)


@pytest.mark.parametrize(
    "terms", [{"max_mcm": 2000}, {"min_mcm": 1500}, {"min_mcm": 1500, "penalty_usd_mmbtu": 3}]
)
def test_a_contract_that_never_binds_leaves_the_price_at_cost(terms):
    result = solve(winter_peak(**terms), window=3)
    assert_matches(result, {"price H": [4] * 12, "value Deal": [0] * 12})
    assert list(result.windows["rolling"]) == ["whole"] + ["guided"] * 12
    assert result.notes == ()


def test_myopic_windows_are_there_by_name_and_come_with_a_warning(tmp_path, capsys):
    write_market(winter_peak(max_mcm=2000), tmp_path / "market")
    assert (
        main(["solve", str(tmp_path / "market"), "--out", str(tmp_path / "out"), "--window", "3", "--myopic"])
        == 0
    )
    tables = read_result(tmp_path / "out").tables
    assert tables["prices"]["price_usd_mmbtu"][0] == pytest.approx(60)
    assert set(tables["windows"]["rolling"]) == {"myopic"}
    assert "The windows are myopic" in capsys.readouterr().out


def test_a_slack_minimum_is_not_left_to_the_last_window_by_a_tie():
    twins = market(
        periods=6,
        sources=[row("Deal's", "H", capacity=20, cost=4), row("Other", "H", capacity=20, cost=4)],
        inelastic=[row("City", "H", demand=10)],
        contracts=[row("Deal", source="Deal's", min_mcm=1600)],
    )
    assert_matches(solve(twins, window=1), {"price H": [4] * 6})


@pytest.mark.parametrize("solver", ["piqp", "clarabel", "highs", "mcp"])
def test_rolled_rents_pay_for_added_capacity(solver):
    given = market(
        "A B",
        3,
        links=[link("A", "B", capacity=0, expand=2)],
        sources=[row("Field", "A", capacity=50, cost=4), row("Terminal", "B", capacity=50, cost=30)],
        inelastic=[row("City", "B", demand=10)],
    )
    result = solve(given, solver, window=1)
    assert np.average(series(result, "price", "B"), weights=[31, 28, 31]) == pytest.approx(6)
    assert "not unique: B in 2026-01 and 2 later periods" in result.notes[0].message


@pytest.mark.parametrize("seed", [*range(10), 12, 109])
def test_without_ramps_guided_windows_find_the_prices_of_the_whole_solve(seed):
    def only_guided_state(frames):
        frames["sources"]["ramp"] = np.nan
        frames["storage"]["end_value_usd_mmbtu"] = np.nan

    features = ("storage", "contracts", "investment")
    given = changed(random_market(seed, features=features, periods=6), only_guided_state)
    whole, rolled = solve(given), solve(given, window=1 + seed % 3)
    unique = whole.price_ranges["unique"].to_numpy()
    np.testing.assert_allclose(
        rolled.outcome.price.ravel()[unique], whole.outcome.price.ravel()[unique], rtol=1e-5, atol=1e-6
    )


@pytest.mark.parametrize("seed", range(12))
def test_a_limit_that_is_slack_in_the_whole_solve_changes_no_rolled_price(seed):
    free = random_market(seed, features=(), periods=5)
    window = 1 + seed % 3
    whole, rolled = solve(free), solve(free, window=window, step=window)
    taken = free.calendar.days @ whole.outcome.produced
    # Ramps keep a rolled path apart from the whole solve's, so the limits leave room for that difference.
    drift = np.abs(free.calendar.days[:, None] * (rolled.outcome.produced - whole.outcome.produced)).sum(
        axis=0
    )
    room = drift + 0.01 * taken + 0.1
    names = free.sources.names
    contracts = pd.DataFrame(
        {"name": names, "source": names, "min_mcm": np.maximum(taken - room, 0), "max_mcm": taken + room}
    )
    limited = make_market(free.settings(), {**free.frames(), "contracts": contracts})
    with_limits = solve(limited, window=window, step=window)
    unique = rolled.price_ranges["unique"].to_numpy()
    np.testing.assert_allclose(
        with_limits.outcome.price.ravel()[unique], rolled.outcome.price.ravel()[unique], atol=1e-5
    )


def test_a_window_leaves_the_guides_path_sooner_than_leave_demand_unserved():
    # The whole solve ramps the field up in time. A one-period window does not, and needs the store early.
    given = market(
        periods=4,
        settings={"frequency": "day", "shortage_usd_mmbtu": 60},
        sources=[
            row("Field", "H", capacity=20, cost=4, ramp=0.25),
            row("Terminal", "H", cost=9, capacity=[0, 0, 0, 20]),
        ],
        inelastic=[row("City", "H", demand=[5, 12, 12, 30])],
        storage=[
            row("Tank", hub="H", volume_mcm=6, inject_mcmd=0, withdraw_mcmd=6, initial_mcm=6, final_mcm=0)
        ],
    )
    result = solve(given, window=1)
    assert_matches(result, {"unserved City": [0] * 4})
    assert series(result, "level", "Tank")[1] < series(solve(given), "level", "Tank")[1] - 1
    assert verify(given, result).passed


def test_the_certificate_holds_windows_to_the_rule_that_they_claim():
    given = winter_peak(max_mcm=2000)
    guided = solve(given, window=3).tables()
    assert verify(given, guided).passed
    assert not verify(given, {**guided, "windows": guided["windows"].assign(rolling="myopic")}).passed


def test_a_solver_that_cannot_take_the_whole_horizon_rolls_myopically_and_says_so(monkeypatch):
    solve_program = Piqp.solve

    def limited(self, program):
        if program.columns.periods > 3:
            raise SizeLimitError("too large")
        return solve_program(self, program)

    monkeypatch.setattr(Piqp, "solve", limited)
    result = solve(winter_peak(max_mcm=2000), window=3)
    assert set(result.windows["rolling"]) == {"myopic"}
    assert "could not take the whole horizon" in result.notes[0].message
