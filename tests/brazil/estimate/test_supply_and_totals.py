import numpy as np
import pandas as pd
import pytest

from pipeline.brazil.estimate.reconcile import STAGE as RECONCILE
from pipeline.brazil.estimate.reconcile import reconcile
from pipeline.brazil.estimate.supply import set_aside, supply_sources
from pipeline.brazil.stages import STAGES
from tests.estimated import ASSUMED, estimated, said, solve_scenario, solved, tidy, told


def without(*names):
    return {name: table for name, table in estimated()[0].items() if name not in names}


def test_every_check_passes_on_the_sample():
    tables, notes = estimated()
    checks = {check.name: check.offenders(tables[s.name], ASSUMED) for s in STAGES for check in s.checks}
    assert checks == {name: [] for name in checks}
    assert not [note for note in notes if note.level == "warning"]


def test_splitting_entries_among_fields_changes_owners_and_not_prices():
    whole, notes = supply_sources(without("field_production"), ASSUMED)
    split = estimated()[0]["supply_sources"]
    assert whole["facility"].is_unique
    assert set(split["owner"]) - set(whole["owner"])
    assert told(notes, "no_wells")
    prices = solve_scenario(without() | {"supply_sources": whole}).prices["price_usd_mmbtu"]
    assert prices.to_numpy() == pytest.approx(
        solved("baseline").prices["price_usd_mmbtu"].to_numpy(), abs=1e-4
    )


def test_wellhead_costs_follow_the_reference_price_then_the_basin_price_then_the_assumption():
    def cabiunas(tables):
        return supply_sources(tables, ASSUMED)[0].query("facility == 'Cabiúnas'").iloc[0]

    world = tidy()["world_prices"]
    brent = world.loc[world["month"].dt.year == 2021, "brent_usd_bbl"].mean()
    reference = tidy()["reference_prices"].query("year == 2021").assign(price_usd_mmbtu=6.5)
    assert cabiunas(without() | {"reference_prices": reference})["index_factor"] == pytest.approx(6.5 / brent)
    assert cabiunas(without("reference_prices"))["cost_basis"] == "ANP's basin price"
    assert cabiunas(without("reference_prices", "basin_prices"))["index_factor"] == 0.07


def test_a_processing_plant_caps_its_entry():
    base = estimated()[0]["supply_sources"].query("facility == 'Cabiúnas'")["base_mcmd"].sum()
    plants = tidy()["processing_capacity"].assign(capacity_mcmd=base + 0.1)
    sources, _ = supply_sources(without() | {"processing_capacity": plants}, ASSUMED)
    assert sources.query("facility == 'Cabiúnas'")["capacity_mcmd"].sum() == pytest.approx(base + 0.1)


def test_a_national_total_that_disagrees_fails_the_check():
    balance = tidy()["national_balance"]
    table, notes = reconcile(without() | {"national_balance": balance.assign(lng_mcmd=20.0)}, ASSUMED)
    (offender,) = RECONCILE.checks[0].offenders(table, ASSUMED)
    assert "lng, 2022-01 to 2022-12: 20.00" in offender
    assert offender in said(notes)


def test_gross_production_stands_in_for_available_gas():
    def off_grid(*absent):
        table, _ = reconcile(without(*absent), ASSUMED)
        return table.set_index("item").at["domestic", "off_grid"]

    assert off_grid("available_production") > off_grid("available_production", "gross_production") + 1


def test_the_real_market_agrees_with_national_volumes(real_raw):
    table = estimated(real_raw)[0]["reconciliation"].set_index(["reference", "item"])
    volumes = table[(table["unit"] == "million m³/day") & ~table["ceiling"]]
    assert len(volumes) == 9
    assert np.abs(volumes["share"]).max() < 0.15
    assert table.at[("gas_imports", "cost"), "published"] > 0


@pytest.mark.parametrize("hub", ["NTS", "Gom"])
def test_a_hubs_bad_months_are_found_however_the_user_spells_it(hub):
    months = pd.date_range("2022-01", periods=2, freq="MS")
    quality = pd.DataFrame({"operator": hub, "month": months, "usable": [True, False]})
    assert set_aside({"flow_quality": quality}, hub, months).tolist() == [False, True]
