"""Dispatch from the reservoirs, on a made-up power system whose coefficients are known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

from pipeline.brazil.estimate.dispatch import fit_outlook, hydrology
from pipeline.brazil.estimate.outlook import MeritOrder
from pipeline.brazil.estimate.thermal import thermal_demand, thermal_profile
from pipeline.brazil.ingest.catalogue import ingest
from pipeline.errors import InputError
from pipeline.market.scenario import load_scenario
from tests.estimated import ASSUMED, told

CAPACITY, KEPT, DRAWDOWN = 300_000, 0.6, 0.1
AHEAD = pd.date_range("2020-01", periods=24, freq="MS")


def system(seed=0):
    """Twenty-two years that obey the water balance exactly, with two plants metered throughout."""
    rng = np.random.default_rng(seed)
    months = pd.date_range("2000-01", "2021-12", freq="MS", unit="s")
    anomaly, stored, inflow = 0.0, [0.5], []
    for month in months:
        anomaly = 0.6 * anomaly + 0.15 * rng.standard_normal()
        inflow.append(55_000 * np.exp(0.5 * np.cos(month.month * np.pi / 6 - 1) + anomaly))
        stored.append(stored[-1] + KEPT * inflow[-1] / CAPACITY - 0.07 - DRAWDOWN * stored[-1])
    burn = 30 * expit(7 - 5 * np.array(stored[:-1]) - 0.45 * np.log(inflow))
    base = np.minimum(burn, 4)
    history = pd.DataFrame({"month": months, "base": base, "peaker": burn - base})
    reservoirs = {"stored_share": stored[1:], "capacity_mw_months": CAPACITY, "inflow_mw": inflow}
    plants = {"plant": ["base", "peaker"], "level_mcmd": [4.0, 6.0], "max_mcmd": [4.0, 26.0]}
    return {
        "hydrology": pd.DataFrame({"month": months, **reservoirs, "national_thermal_mcmd": np.nan}),
        "thermal_history": history.melt("month", var_name="plant", value_name="demand_mcmd"),
        "thermal_plants": pd.DataFrame(plants),
    }


def total(tables, inflows=None, profile="observed"):
    return thermal_demand(tables, ASSUMED, AHEAD, profile, inflows)[0].sum(axis=1)


@pytest.mark.parametrize("seed", range(3))
def test_the_fit_finds_the_water_balance_and_forecasts_from_given_inflows(seed):
    tables = system(seed)
    truth = tables["thermal_history"].groupby("month")["demand_mcmd"].sum()
    true_numbers = {"dispatch_ceiling": 30 / truth[:"2019"].max(), "normal_inflow_years": 20}
    outlook, _ = fit_outlook(
        tables, ASSUMED.with_numbers(true_numbers, "the test"), AHEAD, {2020: 2020, 2021: 2021}
    )
    assert (outlook.reservoirs.kept, outlook.reservoirs.drawdown) == pytest.approx((KEPT, DRAWDOWN))
    before = tables["hydrology"].head(240)
    anomaly = np.log(before["inflow_mw"]) - 0.5 * np.cos(before["month"].dt.month * np.pi / 6 - 1)
    assert outlook.reservoirs.persistence == pytest.approx(anomaly.autocorr(), abs=0.03)
    _, stored, burn = outlook.paths()
    assert stored == pytest.approx(tables["hydrology"]["stored_share"].tail(24).to_numpy())
    assert burn == pytest.approx(truth.tail(24).to_numpy(), rel=0.02)


def test_nothing_from_the_horizon_is_used_unless_it_is_asked_for():
    tables = system()
    cut = {name: t[t["month"] < AHEAD[0]] if "month" in t else t for name, t in tables.items()}
    pd.testing.assert_series_equal(total(tables), total(cut))
    pd.testing.assert_series_equal(total(cut, "observed"), total(cut))
    assert abs(total(tables, "observed") - total(tables)).max() > 0.5


def test_a_lower_latest_level_means_more_gas_and_the_effect_fades():
    tables, low = system(), system()
    low["hydrology"].loc[low["hydrology"]["month"] == "2019-12-01", "stored_share"] -= 0.15
    dispatch = fit_outlook(tables, ASSUMED, AHEAD)[0].dispatch
    before, after = (logit(total(one).iloc[0] / dispatch.ceiling_mcmd) for one in (tables, low))
    assert after - before == pytest.approx(-0.15 * dispatch.per_stored) and after > before
    outlook = fit_outlook(tables, ASSUMED, AHEAD)[0]
    gap = outlook.paths()[1] - replace(outlook, stored=outlook.stored - 0.15).paths()[1]
    assert gap == pytest.approx(0.15 * (1 - DRAWDOWN) ** np.arange(1, 25))


def test_a_dry_year_raises_demand_from_that_year_on():
    tables = system()
    normal, dry = total(tables), total(tables, {2021: "dry"})
    assert dry["2020"].tolist() == normal["2020"].tolist()
    assert dry["2021"].mean() > normal["2021"].mean() > total(tables, {2021: "wet"})["2021"].mean()
    _, notes = thermal_demand(tables, ASSUMED, AHEAD, inflows={2030: "dry"})
    assert told(notes, "changes_nothing") == [
        {"subject": "inflows_of_year", "reason": "year_outside_horizon"}
    ]
    assert told(notes, "inflows_of_year") == [{"year": 2030}]
    with pytest.raises(InputError, match=r"1985.*not a whole year"):
        total(tables, 1985)


def test_the_released_profiles_still_apply():
    tables = system()
    for profile in ("seasonal", "dry_season"):
        year = thermal_profile(tables, profile, ASSUMED).sum(axis=1)
        assert total(tables, profile=profile).tolist() == 2 * year.tolist()
    assert (total(tables, profile="drought") >= total(tables)).all()
    assert total(tables, profile="drought").mean() > 0.65 * 30
    with pytest.raises(InputError, match="cannot change the `dry_season`"):
        total(tables, "dry", "dry_season")


@pytest.mark.parametrize(("kept", "reason"), [(0, "no_ons_files"), (50, "short_reservoir_record")])
def test_without_enough_of_ons_files_it_falls_back_and_says_so(kept, reason):
    tables = system()
    tables["hydrology"] = tables["hydrology"].tail(kept)
    demand, notes = thermal_demand(tables, ASSUMED, AHEAD)
    assert demand.sum(axis=1).tolist() == total(tables, profile="seasonal").tolist()
    assert [(note.level, note.text.values["reason"].code) for note in notes] == [("warning", reason)]
    with pytest.raises(InputError, match="`inflows` cannot be used"):
        total(tables, "dry")


def test_the_limits_of_the_fit_are_assumptions():
    changed = ASSUMED.with_numbers({"most_persistence": 0.25}, "the test")
    assert fit_outlook(system(), changed, AHEAD)[0].reservoirs.persistence == 0.25
    _, notes = thermal_demand(
        system(), ASSUMED.with_numbers({"dispatch_least_months": 240}, "the test"), AHEAD
    )
    assert told(notes, "short_dispatch_record") == [{"months": 240}]


def test_gaps_and_an_early_end_are_carried_over():
    tables = system()
    months = tables["hydrology"]["month"]
    tables["hydrology"] = tables["hydrology"][(months < "2019-06") & (months != "2015-03-01")]
    demand, notes = thermal_demand(tables, ASSUMED, AHEAD)
    assert np.isfinite(demand).all().all()
    assert told(notes, "reservoir_record_ends_early") == [{"last": "2019-05-01", "first": "2020-01-01"}]


@pytest.mark.parametrize("seed", range(5))
def test_plants_share_the_whole_total_and_none_passes_its_maximum(seed):
    rng = np.random.default_rng(seed)
    levels = np.vstack([np.zeros(6), np.sort(rng.uniform(0, 3, (10, 6)), axis=0)])
    totals = rng.uniform(0, levels[-1].sum(), 50)
    burn = MeritOrder(tuple("abcdef"), levels, rng.normal(0, 1, 6)).share_out(totals, rng.random(50))
    assert burn.sum(axis=1) == pytest.approx(totals)
    assert ((burn >= 0) & (burn <= levels[-1])).all()


def test_daily_files_become_national_months(tmp_path):
    days = pd.date_range("2021-01-01", "2021-04-03")
    stored = ["id_subsistema;ear_data;ear_max_subsistema;ear_verif_subsistema_mwmes"]
    inflow = ["id_subsistema;ena_data;ena_bruta_regiao_mwmed"]
    for day in days:
        for code, size in (("SE/CO", 3), ("S", 1)):
            stored.append(f"{code};{day:%Y-%m-%d};{size * 50_000};{size * 1_000 * day.day}")
            value = "" if code == "S" and day.month == 2 else size * 10_000.5
            inflow.append(f"{code};{day:%Y-%m-%d};{value}")
    for name, lines in (("ear", stored), ("ena", inflow)):
        (tmp_path / f"{name}.csv").write_text("\n".join(lines) + "\n")
    found = ingest(tmp_path)
    assert [one["rows"] for one in told(found.notes, "blank_hydrology")] == [28]
    table, notes = hydrology(found.tables, ASSUMED)
    assert table["month"].dt.month.tolist() == [1, 3]
    assert table[["stored_share", "inflow_mw"]].iloc[0].tolist() == pytest.approx([31 / 50, 40_002])
    assert told(notes, "hydrology_months_left_out") == [{"days": 20, "months": ["2021-02-01"]}]
    _, notes = hydrology({"stored_energy": found.tables["stored_energy"]}, ASSUMED)
    assert told(notes, "one_ons_series") == [{"table": "inflows"}]


def test_a_scenario_names_inflows_by_year(tmp_path):
    path = tmp_path / "dry.toml"
    path.write_text('inflows = { 2027 = "Dry", 2028 = 2021 }')
    assert load_scenario(path).settings.inflows == {2027: "dry", 2028: 2021}
    path.write_text('inflows = "dyr"')
    with pytest.raises(InputError, match="dry"):
        load_scenario(path)
