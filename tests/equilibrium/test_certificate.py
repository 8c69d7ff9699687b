import json
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from pipeline import Market, SolveError, solve, verify
from pipeline.equilibrium.certificate import BetterReply, condition_message, nash_warnings
from pipeline.equilibrium.certificate.solution import MarketData
from pipeline.equilibrium.program import NoSolutionError, Solution
from pipeline.equilibrium.solvers.clarabel import Clarabel
from pipeline.equilibrium.solvers.piqp import Piqp
from pipeline.language import speaking
from pipeline.schemas.tables.results import BY_NAME
from tests.busy_markets import busy_market, planning_market
from tests.conftest import ROOT
from tests.known import known_market, link, row
from tests.known import market as new_market
from tests.random_markets import random_market

CASES = ["points_and_shortage", "ramp", "storage", "take_or_pay", "cournot", "investment", "demand_forms"]


def changed(tables, name, column, line, change):
    frame = tables[name].copy()
    frame.loc[line, column] += change
    return {**tables, name: frame}


@pytest.mark.parametrize("name", CASES)
def test_every_wrong_number_is_rejected(name):
    market = known_market(name)
    tables = solve(market).tables()
    assert verify(market, tables).passed
    for table in tables.keys() - {"windows"}:
        for column in tables[table].select_dtypes("float"):
            for line in tables[table][column].dropna().index[:1]:
                least = 1e6 if column.endswith("_usd") else 30
                change = 1e-3 * max(least, abs(tables[table].loc[line, column])) * (-1) ** len(column)
                wrong = changed(tables, table, column, line, change)
                assert not verify(market, wrong).passed, (table, column, line)


# What docs/method.md says that `verify` does not check. A new column must be checked, or listed in both.
UNCHECKED = {
    "windows": {"solver", "polished", "iterations", "residual", "condition", "rolling"},
    "demand": {"label"},
    "markups": {"settled"},  # false gives a warning
}


def spoilt(cells):
    """The column with its first filled cell changed."""
    cells, line = cells.copy(), cells.first_valid_index()
    if cells.dtype == bool:
        cells[line] = not cells[line]
    elif cells.dtype.kind in "if":
        cells[line] += max(1, abs(cells[line]) // 50) * (1000 if cells.name.endswith("_usd") else 1)
    else:
        cells[line] += np.timedelta64(1, "D") if cells.dtype.kind == "M" else "x"
    return cells


def test_every_published_column_is_checked_or_known_not_to_be():
    checked = set()
    for given in (planning_market(), busy_market()):
        tables = solve(given, window=3, step=2, price_ranges=True).tables()
        assert verify(given, tables).failures == []
        for table, frame in tables.items():
            for column in frame:
                if (table, column) in checked or frame[column].isna().all() or column == "scenario":
                    continue
                if not verify(
                    given, {**tables, table: frame.assign(**{column: spoilt(frame[column])})}
                ).passed:
                    checked.add((table, column))
    published = {(table, column) for table, schema in BY_NAME.items() for column in schema.names[1:]}
    unchecked = {(table, column) for table, columns in UNCHECKED.items() for column in columns}
    assert {pair for pair in published - checked if not pair[1].endswith("_seconds")} == unchecked


def test_a_breakdown_that_adds_up_but_misnames_its_steps_is_rejected():
    market = known_market("points_and_shortage")
    tables = solve(market).tables()
    steps = tables["price_breakdown"]
    second = steps.index[steps["step"] == 1][0]
    moved = changed(tables, "price_breakdown", "amount_usd_mmbtu", second, 0.25)
    moved = changed(moved, "price_breakdown", "amount_usd_mmbtu", second - 1, -0.25)
    assert all("is what it names" in line for line in verify(market, moved).failures)
    assert not verify(market, moved).passed
    assert not verify(market, {**tables, "price_breakdown": steps.assign(element="Nowhere")}).passed
    assert not verify(market, {**tables, "price_breakdown": steps.drop(second)}).passed


def test_a_price_outside_its_range_is_rejected():
    market = known_market("congestion")
    tables = solve(market, price_ranges=True).tables()
    assert verify(market, tables).passed
    assert not verify(market, changed(tables, "price_ranges", "lowest_usd_mmbtu", 0, 0.5)).passed
    assert not verify(market, changed(tables, "price_ranges", "highest_usd_mmbtu", 0, 0.5)).passed


@pytest.mark.parametrize("seed", range(12))
def test_every_table_of_a_random_market_is_confirmed(seed):
    market = random_market(seed)
    assert verify(market, solve(market, window=[None, 1, 3][seed % 3])).failures == []


def test_a_price_at_which_unreachable_demand_slips_under_the_tolerance_is_rejected():
    tables = {
        "links": [link("A", "B", capacity=0)],
        "sources": [row("Field", "A", cost=4)],
        "elastic": [row("City", "B", form="isoelastic", a=10, b=2)],
    }
    capped = solve(new_market("A B", settings={"shortage_usd_mmbtu": 1e5}, **tables)).tables()
    capped["demand"]["unserved_mcmd"] = 0.0
    del capped["surplus"], capped["price_breakdown"]
    failures = verify(new_market("A B", **tables), capped).failures
    assert failures == ["'City' in 2026-01: gas can reach demand that never ends (off by 1)"]


def test_failure_names_the_element_and_the_period():
    market = known_market("congestion")
    wrong = verify(market, changed(solve(market).tables(), "prices", "price_usd_mmbtu", 3, 0.5))
    assert any("'SupplyS' in 2026-02" in line for line in wrong.failures)
    assert wrong.residual > 0.01


@pytest.mark.parametrize(("table", "column"), [("prices", "price_usd_mmbtu"), ("congestion", "utilisation")])
@pytest.mark.parametrize("change", [np.nan, np.inf, -100])
def test_numbers_that_mean_nothing_are_rejected(table, column, change):
    market = known_market("congestion")
    assert not verify(market, changed(solve(market).tables(), table, column, 0, change)).passed


def test_a_consistent_result_of_another_market_is_rejected():
    market = known_market("storage")
    for table, column, value in [
        ("storage", "loss", 0.2),
        ("elastic", "a", 15),
        ("sources", "capacity_mcmd", 19),
    ]:
        assert not verify(market, solve(market.with_values(table, column, value))).passed
    assert "the market does not have" in verify(market, solve(known_market("ramp"))).failures[0]


def test_rows_may_come_in_any_order_but_none_may_be_missing_or_repeated():
    market = known_market("points_and_shortage")
    tables = solve(market).tables()
    assert verify(
        market, {name: frame.sample(frac=1, random_state=1) for name, frame in tables.items()}
    ).passed
    assert "0 rows for A in 2026-01" in verify(market, {**tables, "prices": tables["prices"][1:]}).failures[0]
    assert (
        "2 rows" in verify(market, {**tables, "prices": tables["prices"].iloc[[0, 0, 1, 2, 3]]}).failures[0]
    )
    assert (
        "supply.parquet is missing"
        in verify(market, {"prices": tables["prices"], "congestion": tables["congestion"]}).failures[0]
    )


def test_a_rolled_result_is_checked_in_the_periods_that_it_did_not_keep():
    market = random_market(3, periods=6)
    tables = solve(market, window=3, step=1).tables()
    assert verify(market, tables).passed
    produced = tables["lookahead"].index[tables["lookahead"]["quantity"] == "produced"][0]
    assert not verify(market, changed(tables, "lookahead", "value", produced, 0.1)).passed
    assert not verify(market, {**tables, "windows": tables["windows"][1:]}).passed


def test_a_myopic_result_does_not_pass_for_a_whole_one():
    market = known_market("ramp")
    myopic = solve(market, window=1, step=1).tables()
    assert not verify(market, {**myopic, "windows": solve(market).windows}).passed


def give_up(self, program):
    raise NoSolutionError("it gave up")


def nonsense(self, program):
    return Solution(np.full(len(program.cost), np.nan), np.zeros(len(program.row_lower)))


@pytest.mark.parametrize("fault", [give_up, nonsense])
def test_clarabel_takes_over_and_a_second_failure_stops_the_run(monkeypatch, fault):
    market = known_market("congestion")
    monkeypatch.setattr(Piqp, "solve", fault)
    assert list(solve(market).windows["solver"]) == ["clarabel"]
    monkeypatch.setattr(Clarabel, "solve", fault)
    with pytest.raises(SolveError, match="No certified equilibrium was found for 2026-01 to 2026-03"):
        solve(market)


def as_first_release(result):
    """A result's tables without what the first release did not write."""
    later = {"windows": "rolling", "congestion": "least_flow_cost_usd_mmbtu", "surplus": "emission_usd"}
    tables = {name: frame.drop(columns=later.get(name, [])) for name, frame in result.tables().items()}
    return {name: tables[name] for name in tables.keys() - {"markups", "projects", "shared_capacities"}}


def test_only_in_the_first_release_could_a_ramp_be_a_share_of_zero():
    sources = [row("New", "H", cost=1, capacity=[0, 10, 10], ramp=0.5), row("Old", "H", cost=9)]
    given = new_market(periods=3, sources=sources, inelastic=[row("City", "H", demand=8)])
    stuck = solve(given.with_values("sources", "ramp", [0, np.nan]))
    assert verify(given, as_first_release(stuck)).failures == []
    assert not verify(given, stuck).passed
    assert not verify(given, as_first_release(solve(given))).passed


def test_only_in_the_first_release_did_equal_weights_hold_with_stores(monkeypatch):
    given = replace(busy_market().with_values("owners", "conduct", 0), weights="equal")
    with monkeypatch.context() as patch:
        patch.setattr(Market, "weight", property(lambda market: market.discount))
        patch.setattr(MarketData, "counts_by_days", lambda data: False)
        result = solve(replace(given))
        tables, old_tables = result.tables(), as_first_release(result)
    assert verify(given, old_tables).failures == []
    assert not verify(given, tables).passed


@pytest.mark.parametrize("folder", ["v1/result", "84a2778/result", "84a2778/two_stage"])
def test_every_condition_that_a_release_stored_can_be_worded_in_portuguese(folder):
    package = json.loads((ROOT / "tests/stored" / folder / "datapackage.json").read_text("utf-8"))
    keys = package["gasmarket"]["certificate"]["conditions"]
    with speaking("pt"):
        assert keys and [key for key in keys if not condition_message(key).translated()] == []
    assert str(condition_message("a {newer} condition")) == "a {newer} condition"


def test_a_warning_of_a_better_reply_is_worded_in_each_language():
    amounts = {"gain_usd": 2.5e6, "profit_usd": 2e8, "sales": 12.5, "better_sales": 9.0, "effect": 0.2}
    reply = BetterReply("Major", 0, "2026-01", 0.5, hub_prices=None, link_flows=None, **amounts)
    gain, unsettled = nash_warnings([reply, replace(reply, gain_usd=1e6)], ["2026-03", "2026-04"])
    assert gain.message == (
        "This is not a Nash equilibrium: Major could gain US$ 2.5 million (1.2% of its profit) in 2026-01 by "
        "selling about 9 million m³/day in place of 12.5, and US$ 3.5 million over 2 periods. The gain is as "
        "an owner with a conduct of 0.5 reckons it."
    )
    assert (gain.effect, gain.serious, unsettled.serious) == (0.2, True, True)
    with speaking("pt"):
        assert "US$ 2,5 mi (1,2% de seu lucro) em jan/2026" in gain.text.translated()
        assert "em mar/2026 e em mais 1." in unsettled.text.translated()


def test_the_search_for_a_best_reply_prints_nothing():
    """HiGHS prints its banner once in a process, so this needs a new one."""
    code = "from pipeline import solve; from tests.known import known_market; solve(known_market('cournot'))"
    code += "; import sys; assert 'highspy' in sys.modules"
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, check=True)
    assert done.stdout + done.stderr == b""


def test_a_result_can_be_pickled_with_what_its_certificate_worked_out():
    result = solve(planning_market())
    assert pickle.loads(pickle.dumps(result)).residual == result.residual
