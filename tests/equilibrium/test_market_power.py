"""Owners with market power reckon with the demand that they face, and a false equilibrium is never silent."""

import pandas as pd
import pytest

from assets.cli import main
from pipeline import read_result, solve, verify, write_market
from pipeline.equilibrium.certificate import mixed_integer
from pipeline.equilibrium.components.market_power import search
from tests.conftest import ROOT
from tests.cournot import random_game, verdict
from tests.known import link, market, row, series

CITY = row("City", "H", form="linear", a=20, b=1)
FIELD = row("Field", "H", owner="Firm", cost=4)
CAPPED = {"shortage_usd_mmbtu": 60}


def monopoly(hubs="H", conduct=1, sources=(FIELD,), **tables):
    return market(hubs, sources=list(sources), owners=[row("Firm", conduct=conduct)], **tables)


def nash_warnings(result):
    return [note for note in result.notes if "not a Nash equilibrium" in note.message]


def false_shortage(**more):
    """The last unit sold at the shortage price earns 60. The next would earn 50 - 40 x 5."""
    city = row("City", "H", form="linear", a=10, b=0.2)
    return monopoly(elastic=[city], inelastic=[row("Plant", "H", demand=40)], settings=CAPPED, **more)


def two_hubs(capacity, **more):
    town = row("Town", "X", form="linear", a=30, b=1)
    return monopoly("H X", links=[link("H", "X", capacity=capacity, **more)], elastic=[CITY, town])


def thin_line():
    """Two like markets with a firm in each, joined by a thin line."""
    return market(
        "A B",
        links=[link("A", "B", capacity=0.5), link("B", "A", capacity=0.5)],
        sources=[row(f"Field {hub}", hub, owner=f"Firm {hub}", cost=4) for hub in "AB"],
        elastic=[row(f"City {hub}", hub, form="linear", a=20, b=1) for hub in "AB"],
        owners=[row(f"Firm {hub}", conduct=1) for hub in "AB"],
    )


# Each market with its prices, worked out on paper.
KNOWN = {
    "a consumer who is priced out": (
        lambda: monopoly(elastic=[CITY, row("Idle", "H", form="linear", a=30, b=10)]),
        [12],
    ),
    "a consumer at its floor": (
        lambda: monopoly(
            elastic=[CITY, row("Held", "H", form="linear", a=9, b=3, floor_mcmd=2, shortage=30)]
        ),
        [13],
    ),
    "the corner of the shortage price": (false_shortage, [60]),
    "fixed demand alone": (lambda: monopoly(inelastic=[row("Plant", "H", demand=9)], settings=CAPPED), [60]),
    # Marginal revenue is 10 - 2q/3 up to the corner at q = 6, where it drops from 6 to 2.
    "the corner of a piecewise curve": (
        lambda: monopoly(elastic=[row("City", "H", form="piecewise", curve="0:14|8:6|10:0")]),
        [8],
    ),
    # Serving the large buyer too earns 92.6 at a price of 9.14; the small one alone earns 162 at 22.
    "the better of two local optima": (
        lambda: monopoly(
            elastic=[
                row("Small", "H", form="linear", a=20, b=0.5),
                row("Large", "H", form="linear", a=30, b=3),
            ]
        ),
        [22],
    ),
    "a hub behind a shut link": (lambda: two_hubs(0), [12, 30]),
    "a hub behind a full link": (lambda: two_hubs(3), [13.5, 27]),
    "a hub behind an open link": (lambda: two_hubs(100), [14.5, 14.5]),
    # The firm faces 20 - p + (30 - p / 0.8) / 0.8.
    "a link that loses gas": (lambda: two_hubs(100, loss=0.2), [2 + 57.5 / 5.125, (2 + 57.5 / 5.125) / 0.8]),
    "a consumer behind a full exit": (
        lambda: monopoly(
            points=[row("Gate", hub="H", kind="exit", capacity=2)],
            elastic=[CITY, row("Far", "Gate", form="linear", a=40, b=1)],
        ),
        [13],
    ),
    # Selling 9 at 13 earns 81. Just filling the exit, at 48, earns 88.
    "an exit that is just full": (
        lambda: monopoly(
            points=[row("Gate", hub="H", kind="exit", capacity=2)],
            elastic=[CITY, row("Far", "Gate", form="linear", a=50, b=1)],
        ),
        [48],
    ),
    "one source in two price zones": (
        lambda: monopoly(
            "H X",
            sources=[row("Field", "H|X", owner="Firm", cost=4)],
            elastic=[CITY, row("Town", "X", form="linear", a=30, b=1)],
        ),
        [12, 17],
    ),
    "half the conduct": (
        lambda: monopoly(conduct=0.5, elastic=[CITY, row("Idle", "H", form="linear", a=30, b=10)]),
        [14 / 1.5],
    ),
    "conduct that lapses": (lambda: monopoly(conduct=[1, 0], periods=2, elastic=[CITY]), [12, 4]),
}


@pytest.mark.parametrize("name", KNOWN)
def test_an_owner_reckons_with_the_demand_that_it_faces(name):
    make, prices = KNOWN[name]
    result = solve(given := make())
    assert list(result.prices["price_usd_mmbtu"]) == pytest.approx(prices, rel=1e-6)
    assert nash_warnings(result) == []
    certificate = verify(given, result)
    assert (certificate.failures, certificate.warnings) == ([], [])


@pytest.mark.parametrize("solver", ["piqp", "clarabel", "highs", "gurobi", "ipopt", "mcp"])
def test_every_back_end_sells_all_the_gas_at_the_shortage_price(solver):
    pytest.importorskip({"gurobi": "gurobipy", "ipopt": "cyipopt"}.get(solver, "numpy"))
    result = solve(false_shortage(), solver)
    assert series(result, "price", "H") == pytest.approx([60], rel=1e-5)
    assert series(result, "consumed", "Plant") == pytest.approx([40], rel=1e-5)


def test_five_firms_with_convex_costs_give_the_price_of_murphy_sherali_and_soyster():
    firms = zip([10, 8, 6, 4, 2], [1.2, 1.1, 1.0, 0.9, 0.8], strict=True)
    sources = [
        row(f"Firm{n}", "H", cost=cost, cost_slope=5 ** (-1 / beta), cost_exponent=1 / beta)
        for n, (cost, beta) in enumerate(firms)
    ]
    given = market(
        sources=sources,
        elastic=[row("Buyers", "H", form="isoelastic", a=5000, b=1.1)],
        owners=[row(source["name"], conduct=1) for source in sources],
    )
    result = solve(given)
    assert series(result, "price", "H") == pytest.approx([18.3006], abs=5e-5)
    assert nash_warnings(result) == []
    assert verify(given, result).failures == []


@pytest.mark.parametrize("myopic", [False, True])
def test_a_rolled_solve_finds_each_periods_kink(myopic):
    plant = row("Plant", "H", demand=[40, 0, 30, 0])
    given = monopoly(periods=4, elastic=[CITY], inelastic=[plant], settings=CAPPED)
    result = solve(given, window=2, myopic=myopic)
    assert series(result, "price", "H") == pytest.approx([60, 12, 60, 12], rel=1e-6)
    assert series(result, "unserved", "Plant") == pytest.approx([0] * 4, abs=1e-5)
    assert verify(given, result).failures == []


def test_a_market_with_no_pure_equilibrium_warns_with_the_gain():
    result = solve(thin_line())
    # At a price of 28/3 each firm earns 512/9. Letting the line fill earns 7.75 squared, or 5.6% more.
    assert series(result, "price", "A") == pytest.approx([28 / 3])
    assert len(nash_warnings(result)) == 2
    for note in nash_warnings(result):
        assert "This is not a Nash equilibrium" in note.message
        assert "(5.6% of its profit)" in note.message
        assert note.serious


def test_the_warning_reaches_the_summary_the_notes_and_verify(tmp_path, capsys):
    write_market(thin_line(), tmp_path / "market")
    assert main(["solve", str(tmp_path / "market"), "--out", str(tmp_path / "out")]) == 0
    assert "not a Nash equilibrium" in " ".join(capsys.readouterr().out.split())
    assert (
        pd.read_parquet(tmp_path / "out/notes.parquet")["message"]
        .str.contains("not a Nash equilibrium")
        .any()
    )
    assert main(["verify", str(tmp_path / "market"), str(tmp_path / "out")]) == 0
    assert "not a Nash equilibrium" in capsys.readouterr().out


def test_a_result_with_the_markups_of_the_whole_area_verifies_with_a_warning():
    """It is what the first release stored: a price of 16/3, because of a consumer who buys nothing."""
    idle = row("Idle", "H", form="linear", a=30, b=10)
    given = monopoly(elastic=[CITY, idle])
    tables = solve(monopoly(conduct=1 / 11, elastic=[CITY, idle])).tables()
    assert not verify(given, tables).passed
    del tables["markups"]
    certificate = verify(given, tables)
    assert certificate.passed
    assert "not a Nash equilibrium" in certificate.warnings[0]
    assert "(227% of its profit)" in certificate.warnings[0]


def test_the_stored_release_result_has_no_markups_table():
    stored = read_result(ROOT / "tests/stored/v1/result")
    assert stored.tables["markups"].empty
    assert verify(stored.market, stored.tables).passed


def test_markups_that_do_not_settle_are_marked_and_warned_of(monkeypatch):
    converge = search.MarkupSearch.converge
    monkeypatch.setattr(search.MarkupSearch, "converge", lambda self, start: converge(self, start, 2))
    result = solve(given := false_shortage())
    assert not result.markups["settled"].any()
    assert any("did not settle" in note.message for note in nash_warnings(result))
    assert any("did not settle" in warning for warning in verify(given, result).warnings)
    assert not verify(given, {**result.tables(), "markups": result.markups.assign(settled=True)}).passed


def test_a_best_reply_search_that_gives_up_says_so(monkeypatch):
    monkeypatch.setattr(mixed_integer, "_answers", {})
    monkeypatch.setattr(mixed_integer, "_MOST_PLAIN_NODES", 0)
    monkeypatch.setitem(mixed_integer._BRANCH_AND_CUT, "time_limit", 1e-9)
    warnings = nash_warnings(solve(thin_line()))
    assert len(warnings) == 2
    assert all("did not finish, so any gain is unknown" in note.message for note in warnings)


def test_nine_in_ten_one_hub_games_are_equilibria_and_the_rest_say_so():
    verdicts = [verdict(random_game(seed)) for seed in range(30)]
    assert set(verdicts) == {"equilibrium", "warned"}
    assert verdicts.count("equilibrium") >= 27


def test_no_two_hub_game_fails_in_silence():
    assert {verdict(random_game(seed, hubs=2)) for seed in range(4)} == {"equilibrium", "warned"}
