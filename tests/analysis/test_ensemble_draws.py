import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pipeline
from pipeline.analysis.ensemble import tables as ensemble_tables
from pipeline.analysis.ensemble.plan import fingerprint, solve_chunk
from pipeline.analysis.ensemble.planning import market_plan
from pipeline.brazil.factory import Brazil
from pipeline.brazil.folder import RawFolder
from pipeline.errors import InputError
from pipeline.io.assumptions import load_assumptions
from pipeline.market.demand import wanted
from pipeline.market.model import make_market
from pipeline.market.scenario import load_scenario
from tests.demand_slopes import sensitivity
from tests.known import market, row
from tests.random_markets import random_market

CALM = {
    "thermal_block_months": 0,
    "lng_volatility": 0,
    "brent_volatility": 0,
    "demand_volatility": 0,
    "outage_chance": 0,
    "elasticity_common_spread": 0,
    "elasticity_own_spread": 0,
}


@pytest.fixture(scope="module")
def shipped():
    return load_assumptions()


@pytest.fixture(scope="module")
def tables(sample_raw):
    return RawFolder(sample_raw).tables()


@pytest.fixture
def planned(shipped):
    def plan(one, seed=0, **numbers):
        return market_plan(one, seed, assumptions=shipped.with_numbers(CALM | numbers, "test"))

    return plan


@pytest.fixture
def scenario(tables, shipped, tmp_path):
    def plan(text=""):
        (tmp_path / "mine.toml").write_text(text)
        return market_plan(Brazil(shipped, tables).market(load_scenario(tmp_path / "mine.toml")), 1)

    return plan


def markets(plan, count):
    return [plan.uncertainty.draw(plan.seed, number).market for number in range(count)]


def test_lng_costs_follow_a_lognormal_path_with_a_mean_of_one(planned):
    sources = [
        row("Ship", "H", kind="lng", cost=1, index="world", index_factor=2),
        row("Late", "H", kind="lng", cost=1, index="world", index_factor=2, index_lag=2),
        row("Plain", "H", kind="LNG", cost=10),
        row("Field", "H", cost=1, index="world"),
    ]
    one = market(periods=6, sources=sources, indices=[{"name": "world", "value": 5}])
    cost = np.array([drawn.cost for drawn in markets(planned(one, lng_volatility=0.1), 2000)])
    factor = (cost[:, :, 0] - 1) / 10
    assert factor.mean(axis=0) == pytest.approx(1, abs=0.02)
    assert np.log(factor).std(axis=0) == pytest.approx(
        0.1 * np.sqrt(np.cumsum(0.95 ** (2 * np.arange(6)))), rel=0.05
    )
    assert np.allclose(cost[:, 2:, 1], cost[:, :-2, 0]) and (cost[:, :2, 1] == 11).all()
    assert np.allclose(cost[:, :, 2], 10 * factor) and (cost[:, :, 3] == 6).all()


def test_outages_strike_a_whole_facility_as_often_as_assumed(planned):
    one = market(
        periods=30,
        points=[row("Plant", hub="H", kind="entry")],
        sources=[
            row("A", "Plant", cost=1, capacity=10, min_mcmd=8),
            row("B", "Plant", cost=1, capacity=4),
            row("C", "H", cost=1, capacity=4),
            row("Endless", "H", cost=9),
        ],
    )
    drawn = markets(planned(one, outage_chance=0.1), 600)
    capacity, least = (
        np.array([m.sources[column] for m in drawn]) for column in ("capacity_mcmd", "min_mcmd")
    )
    out = capacity[:, :, :3] < [10, 4, 4]
    assert (out[..., 0] == out[..., 1]).all() and (out[..., 0] != out[..., 2]).any()
    assert set(zip(capacity[..., 0].flat, least[..., 0].flat, strict=True)) == {(10, 8), (5, 5)}
    assert np.isnan(capacity[..., 3]).all()
    in_service = np.prod(1 - 0.1 * 0.5 ** np.arange(50))  # no outage from k months ago has lasted until now
    assert out[:, 10:].mean() == pytest.approx(1 - in_service, abs=0.015)


@pytest.mark.parametrize(
    "curve",
    [
        {"form": "linear", "a": 20, "b": 2},
        {"form": "hyperbolic", "a": 4, "b": 48},
        {"form": "exponential", "a": 5, "kappa1": 20, "kappa2": 0.5},
        {"form": "sum", "a": 20, "b": 1, "kappa1": 8, "kappa2": 0.25},
        {"form": "isoelastic", "a": 30, "b": 0.5},
    ],
)
def test_a_curve_turns_about_its_price_by_the_factor_drawn(planned, curve):
    one = market(sources=[row("S", "H", cost=6)], elastic=[row("City", "H", **curve)])
    plan, price = planned(one, elasticity_common_spread=0.3, elasticity_own_spread=0.4), np.array([[6.0]])
    draws = [plan.uncertainty.draw(0, number) for number in range(400)]
    for drawn in draws[:5]:
        assert wanted(drawn.market, price) == pytest.approx(wanted(one, price))
        assert sensitivity(drawn.market, price) == pytest.approx(
            drawn.elasticity_factor * sensitivity(one, price)
        )
    scaled = planned(one, demand_volatility=0.2).uncertainty.draw(0, 0)
    assert abs(scaled.demand_factor[0] - 1) > 0.01
    for other in (price, price / 2):
        assert wanted(scaled.market, other) == pytest.approx(scaled.demand_factor * wanted(one, other))
    factors = np.array([drawn.elasticity_factor for drawn in draws])
    assert (factors.mean(), np.log(factors).std()) == pytest.approx((1, 0.5), abs=0.07)


def test_brent_moves_the_whole_cost_curve_a_quarter_late_and_lng_moves_with_it(planned):
    oil = {"index": "Brent", "index_factor": 0.1, "index_rise": 0.05, "index_lag": 3, "index_average": 3}
    sources = [row("Field", "H", cost=1, capacity=10, **oil), row("Ship", "H", kind="lng", cost=10)]
    one = market(periods=9, sources=sources, indices=[{"name": "brent", "value": 80}])
    plan = planned(one, brent_volatility=0.1, lng_volatility=0.1, lng_brent_correlation=0.6)
    draws = [plan.uncertainty.draw(0, number) for number in range(500)]
    first = draws[0]
    seen = np.repeat([1, first.brent_factor[:3].mean(), first.brent_factor[3:6].mean()], 3)
    again = make_market(first.market.settings(), first.market.frames())
    assert again.cost[:, 0] == pytest.approx(1 + 8 * seen)
    assert again.cost_slope[:, 0] == pytest.approx(0.4 * seen)
    brent, lng = np.log([[drawn.brent_factor[0], drawn.lng_factor[0]] for drawn in draws]).T
    assert np.corrcoef(brent, lng)[0, 1] == pytest.approx(0.6, abs=0.08)


def test_a_draw_holds_the_brent_that_its_costs_follow(planned):
    sources = [row("Field", "H", cost=1, index="brent", index_factor=0.1)]
    one = market(periods=4, sources=sources, indices=[{"name": "brent", "value": 80}])
    drawn = planned(one, brent_volatility=0.2).uncertainty.draw(0, 3)
    shown = drawn.market.frames()["indices"].dropna(subset="period")["value"].to_numpy()
    assert shown == pytest.approx(80 * drawn.brent_factor) and abs(drawn.brent_factor - 1).min() > 1e-3
    assert drawn.market.cost[:, 0] == pytest.approx(1 + 0.1 * shown)


def test_a_draw_takes_each_year_of_inflows_whole(scenario):
    rainfall = scenario("horizon = 24").uncertainty.thermal.model
    outlook, reservoirs = rainfall.outlook, rainfall.outlook.reservoirs
    calm = replace(rainfall, outlook=replace(outlook, dispatch=replace(outlook.dispatch, shock_size=0.0)))
    seen = set()
    for seed in range(20):
        drawn = calm.draw(np.random.default_rng(seed), 12)
        shocks = reservoirs.shocks[np.searchsorted(reservoirs.shock_years, drawn.years)].ravel()
        _, stored, burn = outlook.paths(np.r_[np.zeros(len(outlook.months) - 24), shocks])
        assert drawn.stored == pytest.approx(stored) and drawn.demand.sum(axis=1) == pytest.approx(burn)
        seen |= set(drawn.years)
    assert seen == set(range(2017, 2023))


@pytest.mark.parametrize("profile", ["observed", "seasonal"])
def test_thermal_draws_start_narrow_straddle_the_undrawn_path_and_do_not_jump_in_january(scenario, profile):
    plan = scenario(f"horizon = 36\nthermal_profile = '{profile}'")
    thermal = plan.uncertainty.thermal
    undrawn = plan.market.inelastic["demand_mcmd"][:, thermal.rows].sum(axis=1)
    burn = np.array([thermal.draw(np.random.default_rng(seed)).demand.sum(axis=1) for seed in range(600)])
    assert np.median(burn, axis=0) == pytest.approx(undrawn, rel=0.12)
    departure = np.log(burn / undrawn)
    assert departure[:, 0].std() < 0.7 * departure[:, 24].std()
    steps = np.diff(departure).std(axis=0)
    assert steps[[11, 23]].max() < 1.25 * np.median(steps)


def test_a_year_whose_inflows_the_scenario_fixes_is_not_drawn(scenario):
    plan = scenario("horizon = 24\ninflows = { 2023 = 'dry' }")
    first, second = (plan.uncertainty.draw(1, number) for number in range(2))
    assert first.stored_share[:12].tolist() == second.stored_share[:12].tolist()
    assert len(first.thermal_years.split("|")) == 1


def test_a_typed_markets_plants_swing_only_if_they_may_go_short(planned):
    plants = [
        row("Firm", "H", kind="thermal", demand=2),
        row("Flexible", "H", kind="Thermal", demand=3, shortage_usd_mmbtu=40),
        row("Town", "H", demand=4, shortage_usd_mmbtu=40),
    ]
    one = market(periods=4, sources=[row("S", "H", cost=1)], inelastic=plants)
    demand = np.array(
        [m.inelastic["demand_mcmd"] for m in markets(planned(one, thermal_block_months=12), 500)]
    )
    assert (demand[..., [0, 2]] == [2, 4]).all()
    expected = 0.23 * np.sqrt(np.cumsum(0.9 ** (2 * np.arange(4))))
    assert np.log(demand[..., 1] / 3).std(axis=0) == pytest.approx(expected, rel=0.1)
    with pytest.raises(InputError, match="thermal_block_months is 5"):
        planned(one, thermal_block_months=5)


def test_changes_made_in_python_hold_in_every_draw(sample_raw):
    base = pipeline.load_market(sample_raw)
    changed = base.override("inelastic", name="UTE Termorio", set={"demand_mcmd": 1})
    place = base.inelastic.position["UTE Termorio"]
    before, after = (market_plan(one, 0).draw(4).inelastic["demand_mcmd"] for one in (base, changed))
    assert before[:, place].std() > 0 and after[:, place] == pytest.approx(1)
    assert np.delete(after, place, axis=1) == pytest.approx(np.delete(before, place, axis=1))


def test_the_scenarios_overrides_and_profile_hold_in_every_draw(scenario):
    block = "[[override]]\ntable = 'inelastic'\n{}\n"
    changes = (
        "kind = 'thermal'\nscale = {demand_mcmd = 2}",
        "name = 'UTE Termorio'\nfrom = 3\nset = {demand_mcmd = 1}",
    )
    outage = "[[override]]\ntable = 'sources'\nname = 'Bolivia'\nset = {capacity_mcmd = 0}"
    plain, changed = scenario(), scenario("".join(map(block.format, changes)) + outage)
    drought, table = scenario("thermal_profile = 'drought'"), plain.market.inelastic
    for before, after, dry in zip(*(markets(plan, 6) for plan in (plain, changed, drought)), strict=True):
        expected = before.inelastic["demand_mcmd"] * np.where(np.array(table.text["kind"]) == "thermal", 2, 1)
        expected[2:, table.position["UTE Termorio"]] = 1
        assert after.inelastic["demand_mcmd"] == pytest.approx(expected)
        assert not after.sources["capacity_mcmd"][:, after.sources.position["Bolivia"]].any()
        plants, floor = drought.uncertainty.thermal.rows, drought.uncertainty.thermal.model.floor
        expected = np.maximum(before.inelastic["demand_mcmd"][:, plants], floor)
        assert floor.any() and dry.inelastic["demand_mcmd"][:, plants] == pytest.approx(expected)


def test_a_draw_is_the_rolled_equilibrium_of_a_valid_market_whatever_came_before(scenario):
    plan = scenario("window = 12\nstep = 3\n[assumptions]\noutage_chance = 0.2")
    alone, among = solve_chunk(plan, range(3, 4)), solve_chunk(plan, range(5))
    assert among.certified.all() and alone.values.tobytes() == among.values[3].tobytes()
    drawn = plan.uncertainty.draw(1, 3).market
    result = pipeline.solve(make_market(drawn.settings(), drawn.frames()), window=12, step=3)
    prices = [place for place, column in enumerate(plan.columns) if column[0] == "price_usd_mmbtu"]
    assert alone.values[0][:, prices].ravel() == pytest.approx(result.prices["price_usd_mmbtu"].to_numpy())


@pytest.mark.parametrize("seed", range(12))
def test_with_nothing_uncertain_every_draw_is_the_market_itself(planned, seed):
    plan = planned(one := random_market(seed))
    values, result = solve_chunk(plan, range(1)).values[0], pipeline.solve(one)
    figures = pd.DataFrame(values, columns=pd.MultiIndex.from_tuples(plan.columns)).sort_index(axis=1)
    for line in result.prices.itertuples():
        t = one.calendar.positions(np.array([line.period], "datetime64[D]"))[0]
        assert figures.at[t, ("price_usd_mmbtu", line.hub, "hub")] == pytest.approx(line.price_usd_mmbtu)
    unserved = figures["unserved_mcmd"].sum(axis=1).to_numpy()  # by hub, and again for the whole market
    assert unserved == pytest.approx(2 * result.demand.groupby("period")["unserved_mcmd"].sum().to_numpy())


def test_the_fingerprint_changes_with_all_that_decides_a_draw(planned):
    def town(demand=1.0, name="Town"):
        return market(
            periods=2, sources=[row("S", "H", cost=1)], inelastic=[row(name, "H", demand=[1, demand])]
        )

    plan = planned(town())
    others = (
        *(
            planned(town(1 + 1e-12)),
            planned(town(name="City")),
            planned(town(), 1),
            planned(town(), outage_share=0.4),
        ),
        replace(plan, settings=plan.settings.overridden(window=1)),
        replace(plan, settings=plan.settings.overridden("clarabel")),
    )
    assert fingerprint(plan, "v1") == fingerprint(planned(town()), "v1") != fingerprint(plan, "v2")
    assert len({fingerprint(one, "v1") for one in (plan, *others)}) == 7


def test_quantiles_from_blocks_and_slabs_are_those_of_the_whole(planned, monkeypatch):
    monkeypatch.setattr(ensemble_tables, "SLAB_FIGURES", 150)
    plan = planned(market("A B", periods=3, sources=[row("S", "A", cost=1)]))
    values = np.random.default_rng(0).normal(size=(37, 3, len(plan.columns))).clip(0)
    whole = ensemble_tables.Summary(plan, io.BytesIO())
    for block in np.split(values, [10, 10, 11, 30]):
        whole.add(block)
    made = whole.tables()
    flat = values.reshape(37, -1)
    assert made["quantiles"][["p05", "p50", "p90"]].to_numpy() == pytest.approx(
        np.quantile(flat, [0.05, 0.5, 0.9], 0).T
    )
    assert made["quantiles"]["mean"].to_numpy() == pytest.approx(flat.mean(axis=0))
    short = made["probabilities"].query("event == 'shortage' and element == 'B'")["probability"]
    assert short.tolist() == pytest.approx(
        (values[..., plan.columns.index(("unserved_mcmd", "B", "hub"))] > 0).mean(0)
    )


def test_the_shipped_brazil_draws_years_of_inflow_and_can_have_a_dry_one(sample_raw, tmp_path):
    def load(text):
        (tmp_path / "mine.toml").write_text(f"extends = 'brazil'\nhorizon = 18\n{text}")
        return pipeline.load_market(sample_raw, tmp_path / "mine.toml")

    normal = load("")
    year = normal.calendar.start.year + 1
    dry = load(f"inflows = {{ {year} = 'dry' }}")
    extra = (dry.inelastic["demand_mcmd"] - normal.inelastic["demand_mcmd"]).sum(axis=1)
    in_year = pd.DatetimeIndex(normal.calendar.dates).year >= year
    assert extra[~in_year] == pytest.approx(0, abs=1e-9) and extra[in_year].mean() > 1
    drawn = market_plan(normal, 0).uncertainty.draw(0, 0)
    assert all(2000 < int(one) < year for one in drawn.thermal_years.split("|"))
    assert 0 < drawn.stored_share.min() < drawn.stored_share.max() <= 1


@pytest.mark.parametrize(
    "text", [None, "[1", '{"class": "Popen"}', '{"class": "Outlook"}', '{"months": []}', "3"]
)
def test_inflows_on_a_folder_without_a_whole_outlook_are_refused(tmp_path, text):
    pipeline.write_market(market(sources=[row("S", "H", cost=1)]), tmp_path / "m")
    if text:
        (tmp_path / "m/context").mkdir()
        (tmp_path / "m/context/rainfall.json").write_text(text)
    (tmp_path / "dry.toml").write_text("market = 'm'\ninflows = 'dry'")
    with pytest.raises(InputError, match=r"rainfall\.json"):
        pipeline.load_market(tmp_path, tmp_path / "dry.toml")


def test_the_warnings_of_single_draws_are_counted(tmp_path):
    store = {"name": "Tank", "hub": "H", "volume_mcm": 9, "inject_mcmd": 1, "withdraw_mcmd": 1}
    one = market(periods=3, sources=[row("S", "H", cost=1)], storage=[store])
    pipeline.write_market(one, tmp_path / "m")
    (tmp_path / "short.toml").write_text("market = 'm'\nwindow = 2\nmyopic = true")
    drawn = pipeline.ensemble(pipeline.load_market(scenario=tmp_path / "short.toml"), 2)
    assert drawn.draws["warnings"].str.contains("myopic rolling").tolist() == [True, True]
    assert "2 of 2 certified draws have the warning 'myopic rolling'" in drawn.notes["message"].str.cat()
