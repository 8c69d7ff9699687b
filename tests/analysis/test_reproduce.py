"""The `paper` scenario against sections 5.1 and 5.4, and the command that runs the experiments."""

import sys

import numpy as np
import pandas as pd
import pytest

from assets.cli import main
from pipeline import read_market, solve
from pipeline.brazil import paper_experiments as reproduce
from pipeline.brazil.schemas.reproduce import SCHEMAS
from pipeline.brazil.studies.reproduction import by_period, supply_shares
from pipeline.io.parquet import read_parquet
from pipeline.market.scenario import load_scenario
from pipeline.schemas.validate import problems


@pytest.fixture(scope="module")
def result():
    return solve(reproduce.paper_market())


def test_the_counts_of_section_5_1(result):
    market, scenario = result.market, load_scenario("paper")
    assert (market.calendar.span(0, 24), market.calendar.periods) == ("2026-01 to 2027-12", 24)
    assert scenario.solve_settings.window is None
    assert market.synthetic
    assert "no independent confirmation" in market.description
    sources, inelastic, links = (
        market.frames()[name].loc[lambda rows: rows["period"].isna()]
        for name in ("sources", "inelastic", "links")
    )
    ramps = sources.fillna({"ramp": 0}).groupby(["kind", "ramp"]).size().to_dict()
    assert ramps == {("domestic", 0.1): 24, ("import", 0.5): 1, ("lng", 0): 8}
    assert sources["owner"].nunique() == 12
    both = sources[sources["at"] == "NTS|TBG"]
    assert (list(both["kind"]), both["owner"].nunique()) == (["lng"] * 4, 4)
    assert inelastic["kind"].value_counts().to_dict() == {"thermal": 41, "refinery": 13}
    assert inelastic["at"].value_counts().to_dict() == {"NTS": 36, "TBG": 11, "TAG": 7}
    assert market.elastic.text["form"] == ("linear",) * 19
    assert set(links["name"]) == {"NTS-TAG", "TAG-NTS", "NTS-TBG", "TBG-NTS"}
    assert links.set_index("name").at["NTS-TAG", "capacity_mcmd"] == 7.5


def test_supply_and_demand_as_in_section_5_4(result):
    shares, demand = supply_shares(result), by_period(result.demand, "kind", "consumed_mcmd")
    assert shares["domestic"].between(0.80, 0.92).all()
    assert shares["lng"].max() == pytest.approx(0.15, abs=0.005)
    assert shares["lng"].idxmax() >= pd.Timestamp("2027-07")
    assert demand["ldc"]["2027-07":].max() < 0.85 * demand["ldc"][:"2027-06"].min()
    assert np.ptp(demand["refinery"]) < 1e-9
    assert (result.supply["ramp_rent_usd_mmbtu"] != 0).any()


def test_prices_and_congestion_as_in_section_5_4(result):
    prices = by_period(result.prices, "hub", "price_usd_mmbtu")
    np.testing.assert_allclose(prices["2027-07":], 13, atol=0.5)
    spike = prices.loc["2026"].query("TAG > 13")
    assert list(spike.index.month) == [7, 8, 9]
    assert prices.loc["2026", ["NTS", "TBG"]].max(axis=None) < 8
    full = result.congestion.query("congested").set_index("period")
    assert list(full.index) == list(spike.index)
    assert set(zip(full["element"], full["flow_mcmd"].round(6), strict=True)) == {("NTS-TAG", 7.5)}
    np.testing.assert_allclose(full["rent_usd_mmbtu"], spike["TAG"] - spike["NTS"] - 0.4, atol=1e-6)


def test_reproduce_records_every_run_beside_the_papers(tmp_path, monkeypatch, capsys):
    """On a bare machine, with short horizons to keep the test quick."""
    for package in ("gurobipy", "cyipopt"):
        monkeypatch.setitem(sys.modules, package, None)
    monkeypatch.setattr(reproduce, "_REPEATS", 1)
    monkeypatch.setattr(
        reproduce, "PAPER_SIZES", {months: reproduce.PAPER_SIZES[months] for months in (1, 3)}
    )
    assert main(["reproduce", "--out", str(tmp_path)]) == 0
    sweep, sizes, times = tables = [read_parquet(tmp_path / f"{one.name}.parquet", one) for one in SCHEMAS]
    assert not any(map(problems, tables, SCHEMAS))
    runs = pd.concat([sweep, times])
    assert set(zip(runs["solver"], runs["status"], strict=True)) == {
        *((solver, "certified") for solver in ("mcp", "piqp", "highs")),
        *((solver, "not installed") for solver in ("gurobi", "ipopt")),
        ("pyomo.mpec", "built only"),
    }
    assert runs["price_gap_usd_mmbtu"].max() < 1e-6
    assert sweep.query("solver == 'mcp'")["paper_seconds"].tolist() == [1920, 1354, 2566, 6036, 5012, 11769]
    shifts = sweep.query("solver == 'mcp'")["price_shift_usd_mmbtu"]
    assert shifts.is_monotonic_increasing
    assert 1e-6 < shifts.max() < 1e-3
    # A month has 4 flows, 33 outputs, 8 injections, and 19 volumes and prices; 3 hubs, 4 terminals' balances
    # and 19 curves. Two later months have 25 ramps each way. CP^imp adds a rent for each of 37 capacities.
    variables, rows = 3 * 83, 3 * 26 + 2 * 50
    assert sizes.iloc[1].tolist() == [3, variables, rows, variables + rows + 3 * (37 - 19), 831, 772, 1546]
    page = (tmp_path / "reproduce.md").read_text(encoding="utf-8")
    assert "PATH was not run" in page
    assert "July, August, September" in capsys.readouterr().out
    for number in (1, 2, 3):
        assert (tmp_path / f"figure_5_{number}.png").read_bytes().startswith(b"\x89PNG")
    assert read_market(tmp_path / "market").synthetic


def test_a_solve_past_the_limit_is_recorded_without_times():
    run = reproduce._fastest_run(reproduce.paper_market(3), "mcp", 1e-9)
    assert run.status == "time limit"
    assert np.isnan([run.build, run.solve]).all()
