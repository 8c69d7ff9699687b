"""Facilities' dates, the points that are new since 2022, hubs' fuel, and the fees."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pipeline.brazil.factory import Brazil
from pipeline.brazil.network.balance import hub_fuel, net_flow
from pipeline.brazil.network.history import by_month
from pipeline.brazil.network.service import facility_service, in_service, with_service_dates
from pipeline.brazil.network.tariffs import Fees, network_fees
from pipeline.brazil.stages import run_stages
from pipeline.errors import InputError
from pipeline.market.scenario import load_scenario
from tests.brazil.network.test_point_classes import grid, network, with_rows
from tests.estimated import ASSUMED, estimated, point, required, tidy, told


def service(*more, assumptions=ASSUMED):
    tables, _ = network(grid(*more), assumptions)
    tables["facility_service"], notes = facility_service(tables, assumptions)
    return tables, tables["facility_service"].set_index("facility"), notes


@pytest.mark.parametrize("name", ["Itaboraí", "Interconexão Itaboraí (UPGN >> GASIG)"])
def test_the_points_that_are_new_since_2022_are_classed(name):
    direct = "INTERCONEXÃO CABIÚNAS (GASDUC >> GASCAV)"
    tables, warnings = network(
        grid(
            point("NTS", "entry", name, 1, "RJ"),
            point("NTS", "exit", direct, 1, "RJ"),
            point("TAG", "entry", direct, 1, "RJ"),
            point("TAG", "entry", "GNL SERGIPE", 0.1, "SE"),
            point("TAG", "exit", "UTE SERGIPE", 1.1, "SE"),
            point("TBG", "entry", "GARUVA", 0.1, "SC"),
        )
    )
    flows = tables["agent_flows"]
    assert by_month(flows, "supply", ["agent", "kind"]).mean().to_dict() == pytest.approx(
        {
            ("Bolivia", "import"): 7,
            ("Cabiúnas", "domestic"): 13,
            ("Itaboraí", "domestic"): 1,
            ("LNG Gás Sul", "lng"): 0.1,
            ("LNG Sergipe", "lng"): 0.1,
        }
    )
    assert list(by_month(flows, "thermal", "agent")) == ["UTE Porto de Sergipe I"]
    assert (net_flow(flows, "NTS", "TAG", ASSUMED) == 4).all()
    assert (tables["hub_balance"].query("hub != 'TBG'")["meter_gap_mcmd"] == 0).all()
    assert not told(warnings, "doubtful_point")


def test_a_plant_opens_with_its_gas_and_a_terminal_closes_when_it_leaves_the_files():
    tables, dates, notes = service(
        point("NTS", "entry", "Itaboraí", 1, "RJ", start="2021-10", months=3),
        point("TAG", "entry", "GNL Pecém", 0.3, "CE", months=3),
        point("TAG", "entry", "GNL TRBA", np.repeat([0, 0.3, 0], 4), "BA"),
    )
    assert dates["opens"].dropna().to_dict() == {"Itaboraí": pd.Timestamp("2021-10")}
    assert dates["closes"].dropna().to_dict() == {"LNG Pecém": pd.Timestamp("2021-03")}
    assert told(notes, "facility_leaves_files") == [{"facility": "LNG Pecém", "month": "2021-03-01"}]
    assert in_service(["Itaboraí"], tables, pd.date_range("2021-01", periods=12, freq="MS")).sum() == 3


def test_a_shut_facility_stays_in_the_market_with_no_capacity():
    tables, _, _ = service(point("TAG", "entry", "GNL Pecém", 0.3, "CE"))
    sources = pd.DataFrame({"name": ["Ship"], "at": "LNG Pecém", "capacity_mcmd": 7.0, "min_mcmd": 1.0})
    closing = with_service_dates(sources, tables, pd.date_range("2023-11", periods=3, freq="MS"))
    assert closing[["capacity_mcmd", "min_mcmd"]].to_numpy().tolist() == [[7, 1], [0, 0]]
    assert closing["period"].iloc[1] == pd.Timestamp("2024-01")
    closed = with_service_dates(sources, tables, pd.date_range("2026-01", periods=3, freq="MS"))
    assert closed[["name", "capacity_mcmd", "min_mcmd"]].to_numpy().tolist() == [["Ship", 0, 0]]


def test_a_closing_date_that_the_meters_contradict_gets_a_warning():
    facilities = ASSUMED.table("facilities")
    facilities.loc[facilities["facility"] == "Bolivia", "closes"] = pd.Timestamp("2021-06")
    _, dates, notes = service(
        assumptions=replace(ASSUMED, tables={**ASSUMED.tables, "facilities": facilities})
    )
    assert pd.isna(dates.at["Bolivia", "closes"])
    assert told(notes, "listed_date_contradicted") == [{"date": "listed_closing", "month": "2021-12-01"}]
    assert told(notes, "listed_closing") == [{"facility": "Bolivia", "month": "2021-06-01"}]


@pytest.mark.parametrize(
    ("extra", "fuel"),
    [
        (point("TAG", "entry", "Cacimbas", 0.1, "ES"), 0.1),
        (point("TAG", "entry", "Cacimbas", np.repeat([2, 0.1], [9, 3]), "ES"), 0.1),
        (point("TAG", "entry", "Cacimbas", 0.4, "ES"), 0.05 * 3.4),
        (point("TAG", "exit", "Cabo", 0.3, "PE"), 0),
    ],
)
def test_only_a_small_positive_residual_is_fuel(extra, fuel):
    assert hub_fuel(network(grid(extra))[0], ASSUMED)["TAG"] == pytest.approx(fuel)


def test_tbgs_missing_meter_is_not_fuel(real_raw):
    tables, notes = estimated(real_raw)
    assert hub_fuel(tables, ASSUMED)["TBG"] < 0.46
    off = {"hub": "TBG", "off": 21, "all": 24, "months": [["2021-01-01", "2022-09-01"]]}
    assert off in told(notes, "hub_does_not_balance")


def fees(assumptions):
    months = pd.date_range("2021-01", periods=12, freq="MS")
    tables = network(grid())[0] | {"exchange_rates": pd.DataFrame({"month": months, "brl_per_usd": 5.0})}
    table, notes = network_fees(tables, assumptions)
    return Fees({"network_fees": table}), notes


def test_fees_go_by_entry_state_and_link():
    found, _ = fees(ASSUMED)
    in_reais = [found.entry("NTS", "Itaboraí"), found.exit("NTS", "MG"), found.exit("TBG", "RS")]
    assert 5 * np.array([*in_reais, found.link("NTS", "TAG")]) == pytest.approx([5.68, 3.55, 2.70, 0.77])


def test_a_flat_fee_replaces_its_hubs_published_ones_but_not_the_links():
    hubs = ASSUMED.table("hub_fees").assign(exit_usd_mmbtu=[2.0, np.nan, np.nan])
    found, _ = fees(replace(ASSUMED, tables={**ASSUMED.tables, "hub_fees": hubs}))
    assert (found.exit("NTS", "MG"), found.link("NTS", "TAG")) == pytest.approx((2, 0.77 / 5))


def test_a_misspelt_or_missing_fee_is_reported():
    row = {"hub": "NTS", "kind": "entry", "place": "Cabiunnas", "tariff_brl_mmbtu": 1.0}
    found, notes = fees(with_rows("tariffs", row))
    assert told(notes, "did_you_mean") == [{"name": "Cabiúnas"}]
    with pytest.raises(InputError, match="no exit fee for GOM"):
        found.exit("GOM", "MT")


def test_a_plant_that_closed_before_the_base_year_can_still_be_named_by_a_scenario():
    flows = tidy()["pipeline_flows"]
    flows = flows[~(flows["point"].str.contains("Manati") & (flows["date"] >= "2021-07-01"))]
    tables, _ = run_stages({**required(), "pipeline_flows": flows}, ASSUMED)
    for name in ("baseline", "southern_supply"):
        sources = Brazil(ASSUMED, tables).build(load_scenario(name)).frames()["sources"]
        assert sources.loc[sources["name"] == "Manati", "capacity_mcmd"].max() == 0
