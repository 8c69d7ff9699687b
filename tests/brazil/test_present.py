"""Carrying old flows forward: the outlook, world prices, the notes on the data's age, and the snapshot."""

from dataclasses import replace
from datetime import date
from functools import cache

import numpy as np
import pandas as pd
import pytest

import gasmarket as gm
from assets.cli import main
from pipeline.brazil.estimate import market_history
from pipeline.brazil.factory import Brazil
from pipeline.brazil.stages import run_stage
from pipeline.io.files import SHIPPED
from pipeline.market.changes import Override
from pipeline.market.scenario import load_scenario
from pipeline.schemas.notes import DATA_AGE
from tests.estimated import ASSUMED, estimated, said, solved

START = date(2025, 7, 1)


def lengthened(table, change=lambda rows: rows):
    """A table whose 2022 is repeated, changed, up to 2025-06."""
    table = table[table["month"] < "2023"]
    year = table[table["month"] >= "2022"]
    later = pd.concat(year.assign(month=year["month"] + pd.DateOffset(years=n)) for n in (1, 2, 3))
    return pd.concat([table, change(later[later["month"] < "2025-07"])], ignore_index=True)


@cache
def carried(more_gas=0.0, imports=1.0, sales=1.0, price=1.0):
    """The sample's estimates, with national series that run 30 months past its flows."""
    tables = dict(estimated()[0])
    changes = {
        "available_production": lambda rows: rows.assign(
            volume_mcmd=rows["volume_mcmd"]
            + more_gas * (rows["state"] == "RJ") * (rows["location"] == "offshore")
        ),
        "gas_imports": lambda rows: rows.assign(volume_mcmd=imports * rows["volume_mcmd"]),
        "sale_prices": lambda rows: rows.assign(
            volume_mcmd=sales * rows["volume_mcmd"], price_brl_mmbtu=price * rows["price_brl_mmbtu"]
        ),
    }
    tables |= {name: lengthened(tables[name], change) for name, change in changes.items()}
    tables["exchange_rates"] = lengthened(tables["exchange_rates"])
    indices = lengthened(tables["price_indices"], lambda rows: rows.assign(later=True))
    tables["price_indices"] = indices.sort_values(["index", "month"])
    tables["market_history"], _ = run_stage(market_history.STAGE, tables, ASSUMED)
    return tables


def outlook(tables, **settings):
    scenario = load_scenario("outlook").with_values(**({"start": START, "horizon": 3} | settings))
    market = Brazil(ASSUMED, tables).build(scenario)
    return market, market.notes


def last_carried(tables):
    return tables["market_history"].set_index("month").loc["2025-06-01"].groupby("kind")["value"].sum()


def test_each_national_series_carries_its_own_part_of_the_market():
    same, moved = last_carried(carried()), last_carried(carried(8.0, 0.6, 0.9, 0.8))
    imports = carried()["gas_imports"].set_index("month").at["2025-06-01", "volume_mcmd"]
    assert moved["domestic"] - same["domestic"] == pytest.approx(8)
    assert (moved - same)[["import", "lng"]].sum() == pytest.approx(-0.4 * imports)
    assert (moved / same)[["ldc", "price"]].tolist() == pytest.approx([0.9, 0.8])


def test_the_outlook_starts_near_the_latest_prices_and_a_new_plant_takes_the_growth():
    tables = carried(8.0, 0.6, 0.9, 0.8)
    market, notes = outlook(tables)
    result = gm.solve(market)
    paid = result.demand.query("kind == 'ldc' and period == period.min()")["price_usd_mmbtu"].mean()
    assert paid == pytest.approx(last_carried(tables)["price"] / 3, rel=0.08)
    assert result.supply.query("source == 'Itaboraí'")["produced_mcmd"].mean() > 5
    assert result.supply.query("source == 'LNG Pecém'")["capacity_mcmd"].max() == 0
    ages = said(note for note in notes if note.topic == DATA_AGE)
    assert "carry these forward" in ages
    assert "ANP's flows 2022-12 (31 months old)" in ages
    assert "ANP's prices 2025-06 (1 month old)" in ages


def test_a_market_sees_no_national_series_from_its_start_on():
    settings = {"start": date(2023, 1, 1), "world_prices": "held"}
    (one, _), (other, notes) = (outlook(t, **settings) for t in (carried(), carried(8.0, 0.6, 0.9, 0.8)))
    for name, frame in one.frames().items():
        pd.testing.assert_frame_equal(frame, other.frames()[name])
    assert "The scenario `outlook`" in said(notes)


@pytest.mark.parametrize("choice", ["latest", "observed"])
def test_world_prices_hold_their_last_published_value(choice):
    lng = carried()["price_indices"].query("index == 'lng'").set_index("month")["value"]
    market, _ = outlook(carried(), start=date(2025, 5, 1), horizon=6, world_prices=choice)
    first = lng["2025-05-01" if choice == "observed" else "2025-06-01"]
    path = market.index_values[:, market.sources.position["LNG Bahia"]]
    assert path.tolist() == [first] + [lng["2025-06-01"]] * 5


def changed_baseline(table, name, column, factor):
    change = Override("the test", table, {"name": (name,)}, None, None, (("scale", column, factor),))
    return gm.solve(
        Brazil(ASSUMED, estimated()[0]).build(replace(load_scenario("baseline"), overrides=(change,)))
    )


def test_added_capacity_produces_and_lowers_prices():
    plain, larger = solved("baseline"), changed_baseline("sources", "Cabiúnas*", "capacity_mcmd", 1.5)
    gain = (larger.supply["produced_mcmd"] - plain.supply["produced_mcmd"])[
        plain.supply["source"].str.startswith("Cabiúnas")
    ]
    assert gain.sum() / 24 > 3
    assert (larger.outcome.price < plain.outcome.price).all()


def test_prices_follow_brent_as_contracts_do():
    plain, cheaper = solved("baseline"), changed_baseline("indices", "brent", "value", 0.7)
    brent = plain.market.index_values[-1, plain.market.sources.position["Bolivia"]]
    fall = (plain.outcome.price - cheaper.outcome.price)[12:].mean()
    assert fall == pytest.approx(0.3 * brent * ASSUMED.number("contract_brent_share"), rel=0.15)


def test_the_published_fit_reproduces_supply_and_demand():
    fit = estimated()[0]["calibration"]
    errors = (fit["fitted"] - fit["observed"]).abs().groupby(fit["kind"]).mean()
    assert set(errors.index) == {"price", "supply", "flow", "demand"}
    assert errors[["supply", "demand", "flow"]].max() < 0.3


def test_the_real_baseline_sends_gas_from_tbg_to_nts(real_raw):
    assert solved("baseline", real_raw).congestion.query("element == 'TBG-NTS'")["flow_mcmd"].min() > 1


def test_the_shipped_brazil_is_real_dated_and_credited():
    market = Brazil(ASSUMED).build(load_scenario("brazil"))
    notes = market.notes
    assert not market.synthetic
    assert "ANP" in market.description
    assert "2026-06" in said(note for note in notes if note.topic == DATA_AGE)
    assert gm.solve(market).demand["unserved_mcmd"].max() == 0


def test_a_snapshot_keeps_the_outlooks_costs_and_says_when_it_is_synthetic(tmp_path):
    assert main(["snapshot", "--raw-dir", str(SHIPPED), "--out", str(tmp_path / "out")]) == 0
    snapshot = gm.read_market(tmp_path / "out")
    market, _ = outlook(estimated()[0], start=snapshot.calendar.start, horizon=24)
    assert snapshot.synthetic
    np.testing.assert_allclose(snapshot.cost, market.cost, atol=0.01)
    assert snapshot.indices["value"].nunique() <= 4
