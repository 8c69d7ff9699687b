from datetime import date

import numpy as np
import pandas as pd
import pytest

from pipeline import load_market, solve
from pipeline.brazil.assembly.market import MARKET_INPUTS
from pipeline.brazil.factory import Brazil
from pipeline.brazil.stages import STAGES, run_stages
from pipeline.errors import InputError
from pipeline.io.parquet import read_parquet, write_parquet
from pipeline.market.demand import wanted
from pipeline.market.scenario import load_scenario
from tests.estimated import ASSUMED, REQUIRED, estimated, point, required, said, solve_scenario, tidy

BASELINE = load_scenario("baseline")


def build(tables=None, **settings):
    return Brazil(ASSUMED, tables or estimated()[0]).build(BASELINE.with_values(**settings))


def same(one, other):
    for name, frame in one.frames().items():
        pd.testing.assert_frame_equal(frame, other.frames()[name])


def by_kind(table, column):
    return table.groupby("kind")[column].sum() / table["period"].nunique()


def test_the_real_baseline_looks_like_2022(real_raw):
    """World prices are held at 2022's mean. By default they are the latest, which are lower."""
    result = solve(load_market(real_raw, world_prices="held"))
    assert result.market.hubs.names == ("NTS", "TAG", "TBG")
    assert result.market.calendar.span(0, result.market.calendar.periods) == "2023-01 to 2024-12"
    supply, demand = by_kind(result.supply, "produced_mcmd"), by_kind(result.demand, "consumed_mcmd")
    assert supply["import"] == pytest.approx(17.84, rel=0.1)
    assert supply["domestic"] == pytest.approx(35.5, rel=0.1)
    assert supply["lng"] == pytest.approx(6.8, rel=0.1)
    assert demand["refinery"] == pytest.approx(10.1, rel=0.05)
    assert demand["ldc"] == pytest.approx(35.3, rel=0.1)
    assert result.prices["price_usd_mmbtu"].between(11, 16).all()
    assert result.demand["unserved_mcmd"].max() == 0


def test_the_calibrated_market_reproduces_a_metered_month():
    tables = estimated()[0]
    result = solve(build(start=date(2022, 6, 1), horizon=1, world_prices="observed"))
    history = tables["market_history"].set_index("month").loc["2022-06-01"].groupby("kind")["value"].sum()
    ours = pd.concat([by_kind(result.supply, "produced_mcmd"), by_kind(result.demand, "consumed_mcmd")])
    kinds = ["domestic", "import", "lng", "ldc", "thermal", "refinery"]
    assert ours[kinds].to_numpy() == pytest.approx(history[kinds].to_numpy(), abs=0.2)
    ramps = dict(zip(result.market.sources.text["kind"], result.market.sources.default["ramp"], strict=True))
    assert ramps == pytest.approx({"domestic": 0.1, "import": 0.5, "lng": np.nan}, nan_ok=True)


@pytest.mark.parametrize("form", ["hyperbolic", "exponential", "sum", "isoelastic"])
def test_every_form_has_the_linear_curves_level_and_slope_at_the_reference_price(form):
    linear, curved = build(horizon=3), build(demand_form=form, horizon=3)
    prices = np.sqrt(build(demand_form="hyperbolic", horizon=3).elastic["b"] / linear.elastic["b"])
    assert wanted(curved, prices) == pytest.approx(wanted(linear, prices))
    slope = (wanted(curved, prices - 1e-4) - wanted(curved, prices + 1e-4)) / 2e-4
    expected = linear.elastic["b"]
    if form == "isoelastic":  # a season scales that curve, so it keeps its elasticity and not its slope
        elasticity = estimated()[0]["ldc_curves"].set_index("ldc")["elasticity"]
        expected = (
            -elasticity[list(linear.elastic.text["owner"])].to_numpy() * wanted(linear, prices) / prices
        )
    assert slope == pytest.approx(expected, rel=1e-6)


def test_with_held_prices_nothing_after_the_flows_reaches_a_market_that_starts_there():
    flows = tidy()["pipeline_flows"].query("date < '2022-07-01'")
    dated = {name: table for name, table in tidy().items() if "month" in table}
    changed = {name: table.copy() for name, table in dated.items()}
    for table in changed.values():
        table.loc[table["month"] >= "2022-07-01", table.select_dtypes("float").columns] *= 3
    plain, tripled = (
        run_stages(tables | {"pipeline_flows": flows}, ASSUMED)[0] for tables in (dated, changed)
    )
    same(build(plain, world_prices="held"), build(tripled, world_prices="held"))
    assert build(plain).calendar.label(0) == "2022-07"
    lng = build(tripled).sources.position["LNG Bahia"]
    world = tidy()["world_prices"].set_index("month")["lng_usd_mmbtu"]
    held = build(tripled, world_prices="held")
    assert held.index_values[:, lng] == pytest.approx(world["2021-07":"2022-06"].mean())
    assert build(tripled, world_prices="observed").index_values[0, lng] == pytest.approx(
        3 * world["2022-07-01"]
    )


def test_stages_give_the_same_market_through_their_parquet_files(tmp_path):
    tables = required()
    for stage in STAGES:
        frame, _ = stage.run(
            {
                name: tables[name]
                for name in (*stage.required_inputs, *stage.optional_inputs)
                if name in tables
            },
            ASSUMED,
        )
        write_parquet(frame, tmp_path / "table.parquet", stage.schema)
        tables[stage.name] = read_parquet(tmp_path / "table.parquet", stage.schema)
    same(build({name: tables[name] for name in MARKET_INPUTS}), build(run_stages(required(), ASSUMED)[0]))


def test_every_optional_source_is_used_and_its_absence_is_noted():
    assert set(tidy()) - set(REQUIRED) - {name for stage in STAGES for name in stage.optional_inputs} == {
        "states"
    }
    tables, notes = run_stages(required(), ASSUMED)
    assert said(notes).count("Without ") == 14
    assert solve_scenario(tables).prices["price_usd_mmbtu"].between(8, 25).all()


def _three_years(flows):
    first = flows[flows["date"] < "2022-01-01"]
    return pd.concat([flows, first.assign(date=first["date"] + pd.DateOffset(years=2))], ignore_index=True)


def _with_strangers(flows):
    strangers = [
        point("TBG", "entry", "GNL Novo | Mundo", 1, None, start="2022-10", months=3),
        point("TBG", "entry", "Biometano", 0.5, start="2022-10", months=3),
        point("TAG", "exit", "Fábrica", 0.5, None, start="2022-10", months=3),
        point("NTS", "exit", "Fábrica", 0.5, "ZZ", start="2022-10", months=3),
        point("TAG", "exit", "UTE Nova", 2, None, start="2022-12", months=1),
    ]
    return pd.concat([flows, *strangers], ignore_index=True)


@pytest.mark.parametrize(
    ("change", "start", "remark"),
    [
        (lambda flows: flows.query("date >= '2022-01-01'"), "2023-01", "18 with no regression"),
        (lambda flows: flows.query("date >= '2022-12-01'"), "2023-01", "Only 1 month of flows"),
        (lambda flows: flows.query("date < '2022-05-01'"), "2022-05", "2021-05 to 2022-04"),
        (_three_years, "2024-01", "2023-01 to 2023-12"),
        (lambda flows: flows.assign(date=flows["date"] + pd.DateOffset(years=8)), "2031-01", "stands in"),
        (_with_strangers, "2023-01", "'Biometano' is not in assumptions/facilities.csv"),
        (lambda flows: flows[~flows["point"].str.contains(r"UTE|^R[A-Z]{3}")], "2023-01", "no refineries"),
    ],
)
def test_other_flows_give_a_sound_market(change, start, remark):
    tables, notes = run_stages(required() | {"pipeline_flows": change(tidy()["pipeline_flows"])}, ASSUMED)
    result = solve_scenario(tables)
    assert result.market.calendar.label(0) == start
    assert remark in said(notes)
    assert result.prices["price_usd_mmbtu"].between(3, 40).all()
    assert result.demand["unserved_mcmd"].max() == 0


def test_flows_older_than_every_price_are_refused():
    flows = tidy()["pipeline_flows"]
    with pytest.raises(InputError, match="up to 1982-12"):
        run_stages(
            required() | {"pipeline_flows": flows.assign(date=flows["date"] - pd.DateOffset(years=40))},
            ASSUMED,
        )


def test_a_scenario_changes_market_assumptions_but_not_those_of_the_estimates():
    market = build(assumptions={"Shortage_USD_MMBtu": 90, "elasticity_scale": 2}, refineries=20, horizon=3)
    assert market.shortage_usd_mmbtu == 90
    assert market.elastic.default["b"] == pytest.approx(2 * build(horizon=3).elastic.default["b"])
    assert market.inelastic.text["kind"].count("refinery") == 20
    for settings, message in (
        ({"assumptions": {"prior_elasticity": -1}}, "estimation.csv"),
        ({"assumptions": {"ramp_domestc": 0.2}}, "Did you mean 'ramp_domestic'"),
        ({"assumptions": {"ramp_domestic": 10}}, "at most 1"),
        ({"horizon": 10**9}, "`horizon`"),
        ({"refineries": 10**9}, "`refineries`"),
    ):
        with pytest.raises(InputError, match=message):
            build(**settings)
