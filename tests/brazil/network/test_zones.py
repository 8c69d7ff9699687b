"""The zones inside the hubs: their links, their observed flows, and the markets made from them."""

import numpy as np
import pandas as pd
import pytest
import shapely

import pipeline
from pipeline.brazil.factory import Brazil
from pipeline.brazil.network.zones import find_topology, network_zones, zone_links
from pipeline.errors import InputError
from pipeline.market.scenario import load_scenario
from tests.brazil.network.test_point_classes import with_rows
from tests.estimated import ASSUMED, estimated, solved, told

# Mean flows of 2022 in million m³/day, worked out apart from this code.
BETWEEN_STATES = {
    "TBG SP-TBG PR": 5.90,
    "TBG PR-TBG SC": 4.02,
    "TBG SC-TBG RS": 2.05,
    "TAG ES-TAG BA": 5.09,
    "TAG BA-TAG SE": 5.13,
    "TAG AL-TAG PE": 3.87,
    "NTS RJ-NTS MG": 3.71,
}


def neighbours(routes, points):
    """The topology of lines between numbered junctions, and of points as (zone, x, y, flow)."""
    lines = pd.DataFrame(
        [(n, *ends, shapely.LineString(route)) for n, (ends, route) in enumerate(routes.items())],
        columns=["line", "from_node", "to_node", "geometry"],
    )
    points = pd.DataFrame(points, columns=["zone", "x", "y", "mean_mcmd"]).assign(line=-1)
    points["geometry"] = shapely.points(points[["x", "y"]].to_numpy(float))
    return find_topology(points, lines.assign(length_km=shapely.length(lines["geometry"]))).neighbours


def test_links_follow_the_pipes_and_not_the_straight_line():
    horseshoe = {(0, 1): [(0, 0), (10, 0), (10, 1), (0, 1)]}
    found = neighbours(horseshoe, [("A", 0, 0, 1), ("B", 10, 0.5, 1), ("C", 0, 1, 1)])
    assert found == {"A": {"B"}, "B": {"A", "C"}, "C": {"B"}}


def test_a_spur_or_a_stray_point_makes_no_link_and_a_ring_does():
    routes = {(0, 1): [(0, 0), (10, 0)], (0, 2): [(0, 0), (0, 5)]}
    points = [
        ("A", 0, 0, 5),
        ("A", 2, 0, 5),
        ("C", 1, 0, 0.1),
        ("B", 5, 0, 5),
        ("C", 10, 0, 5),
        ("C", 0, 5, 0.2),
    ]
    assert neighbours(routes, points)["A"] == {"B"}
    assert neighbours(routes | {(1, 2): [(10, 0), (0, 5)]}, points)["A"] == {"B", "C"}


def test_every_zone_but_the_main_ones_balances_and_those_keep_the_residual():
    tables = estimated()[0]
    flows, agents = tables["zone_flows"], tables["agent_flows"].query("point_class != 'link'")
    supplied = agents["flow_mcmd"].where(agents["point_class"] == "supply", -agents["flow_mcmd"])
    left = supplied.groupby(agents["hub"] + " " + agents["state"]).sum()
    for end, sign in (("origin", -1), ("destination", 1)):
        left = left.add(sign * flows.groupby(end)["flow_mcmd"].sum(), fill_value=0)
    zones = tables["network_zones"].set_index("zone")
    residual = zones["hub"].map(tables["hub_balance"].groupby("hub")["residual_mcmd"].sum()) * zones["main"]
    assert left.to_dict() == pytest.approx(residual.to_dict(), abs=1e-6)


def test_capacities_are_marked_by_what_they_rest_on():
    tables = estimated()[0]
    links = tables["zone_links"].set_index("link")
    assert links.loc["NTS RJ-NTS SP", ["capacity_mcmd", "basis"]].tolist() == [12.5, "published"]
    inferred = links.loc["TBG SP-TBG PR"]
    assert (inferred["basis"], inferred["capacity_mcmd"]) == (
        "inferred",
        pytest.approx(1.1 * inferred["peak_mcmd"]),
    )
    mine = [{"origin": "tbg sp", "destination": end, "capacity_mcmd": 12.0} for end in ("TBG PR", "TBG PE")]
    own, notes = zone_links(tables, with_rows("zone_limits", *mine))
    assert own.set_index("link").at["TBG SP-TBG PR", "capacity_mcmd"] == 12
    assert [one["link"] for one in told(notes, "zone_limit_not_used")] == ["tbg sp-TBG PE"]


@pytest.mark.parametrize("settings", ["", 'thermal_profile = "drought"\nrefineries = 5\nseed = 3'])
def test_with_no_link_full_the_zones_give_the_result_of_three_hubs(tmp_path, settings):
    common = "horizon = 6\n" + (settings or 'refineries = "observed"')
    wide = '\n[[override]]\ntable = "links"\nname = "* *-* *"\nset = { capacity_mcmd = 1000 }'
    results = []
    for name, text in (("hubs", common), ("zones", f'network = "zones"\n{common}{wide}')):
        (tmp_path / f"{name}.toml").write_text(text)
        market = Brazil(ASSUMED, estimated()[0]).build(load_scenario(tmp_path / f"{name}.toml"))
        results.append(pipeline.solve(market))
    hubs, zones = results
    assert len(zones.market.hubs.names) == 17
    in_hubs = zones.prices.assign(hub=zones.prices["hub"].str[:3]).merge(hubs.prices, on=["period", "hub"])
    assert in_hubs["price_usd_mmbtu_x"].to_numpy() == pytest.approx(in_hubs["price_usd_mmbtu_y"], abs=1e-5)
    for column in ("consumed_mcmd", "price_usd_mmbtu"):
        assert zones.demand[column].to_numpy() == pytest.approx(hubs.demand[column], abs=1e-4)


def test_agents_stand_in_the_zones_of_their_meters():
    frames = solved("zones").market.frames()
    zone_of = frames["points"].drop_duplicates("name").set_index("name")["hub"]
    assert zone_of[["Bolivia", "Cabiúnas", "LNG Bahia"]].tolist() == ["TBG MS", "NTS RJ", "TAG BA"]
    refineries = frames["inelastic"].query("kind == 'refinery'")
    points = estimated()[0]["network_points"].query("point_class == 'refinery'")
    assert set(refineries["at"].map(zone_of)) == set(points["zone"])
    links = frames["links"].drop_duplicates("name").set_index("name")
    assert links.loc["NTS-TBG", ["origin", "destination"]].tolist() == ["NTS SP", "TBG SP"]


def test_without_a_map_zones_are_refused_with_the_remedy():
    tables = estimated()[0]
    zones, _ = network_zones({**tables, "network_lines": tables["network_lines"].head(0)}, ASSUMED)
    with pytest.raises(InputError, match="needs EPE's layer of pipelines"):
        Brazil(ASSUMED, {**tables, "network_zones": zones}).build(
            load_scenario("zones").with_values(horizon=1)
        )


def mean_prices(result):
    return result.prices.groupby("hub")["price_usd_mmbtu"].mean()


def link(result, name):
    return result.congestion[result.congestion["element"] == name]


@pytest.mark.parametrize("folder", ["sample_raw", "real_raw"])
def test_the_japeri_compressor_relieves_sao_paulo(folder, request):
    raw = request.getfixturevalue(folder)
    without, built = solved("rio_to_sao_paulo", raw), solved("japeri_compressor", raw)
    assert link(without, "NTS RJ-NTS SP")["congested"].mean() > 0.9
    assert link(built, "NTS RJ-NTS SP")["flow_mcmd"].mean() > 13
    assert mean_prices(without)["NTS SP"] > mean_prices(built)["NTS SP"] + 1


def test_a_dry_year_fills_the_last_stretch_of_tbgs_southern_leg(real_raw):
    dry = solved("southern_leg", real_raw)
    assert link(dry, "TBG SC-TBG RS")["congested"].all()
    assert mean_prices(dry)["TBG RS"] > mean_prices(dry)["TBG SP"] + 1


def test_the_real_flows_between_states_are_derived_and_reproduced(real_raw):
    tables = estimated(real_raw)[0]
    observed = tables["zone_links"].set_index("link")["mean_mcmd"]
    assert observed[list(BETWEEN_STATES)].to_dict() == pytest.approx(BETWEEN_STATES, abs=0.015)
    # ANP lists NTS's exit at Paulínia, a town in SP, under RJ. Counted there, SP would send RJ 5.36.
    paulinia = tables["point_classes"].set_index("point_code").at["286018", "mean_mcmd"]
    assert observed["NTS SP-NTS RJ"] - observed["NTS RJ-NTS SP"] + paulinia == pytest.approx(5.36, abs=0.015)
    modelled = [link(solved("zones", real_raw), name)["flow_mcmd"].head(12).mean() for name in BETWEEN_STATES]
    assert np.array(modelled) == pytest.approx(list(BETWEEN_STATES.values()), rel=0.2, abs=0.4)
