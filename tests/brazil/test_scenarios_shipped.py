"""Each shipped scenario shows what its name promises, on the sample and on the real files."""

import numpy as np
import pytest

from tests.estimated import solved


@pytest.fixture(params=["sample_raw", "real_raw"])
def run(request):
    raw = request.getfixturevalue(request.param)
    return lambda name: solved(name, raw)


def prices(result):
    return result.prices.pivot(index="period", columns="hub", values="price_usd_mmbtu")


def output(result, query):
    return result.supply.query(query).groupby("period")["produced_mcmd"].sum().to_numpy()


def link(result):
    return result.congestion.query("element == 'NTS-TAG'").set_index("period")


def by_period(table, column):
    return table[column].to_numpy().reshape(table["period"].nunique(), -1)


def is_lng(market):
    return np.array(market.sources.text["kind"]) == "lng"


def test_in_a_drought_lng_meets_the_demand_that_all_other_capacity_cannot(run):
    """LNG is to spare, so no one pays more than its cost and the tariffs on the way. That bounds demand."""
    market = run("drought").market
    sources, curves, lng = market.sources, market.elastic, is_lng(market)
    tariffs = market.points["tariff_usd_mmbtu"].max(axis=1) * 2 + market.links["tariff_usd_mmbtu"].max(axis=1)
    dearest = market.cost[:, lng].max(axis=1) + tariffs
    paid = dearest[:, None] + curves["surcharge_usd_mmbtu"]
    demand = market.inelastic["demand_mcmd"].sum(axis=1) + (curves["a"] - curves["b"] * paid).sum(axis=1)
    needed = demand - sources["capacity_mcmd"][:, ~lng].sum(axis=1)
    least = np.maximum(needed, sources["min_mcmd"][:, lng].sum(axis=1))
    assert (output(run("drought"), "kind == 'lng'") >= least - 1e-6).all()
    assert least.mean() > output(run("baseline"), "kind == 'lng'").mean()


def test_drought(run):
    for imports, least_rise in (("kind == 'lng'", 2), ("kind != 'domestic'", 5)):
        assert output(run("drought"), imports).mean() > output(run("baseline"), imports).mean() + least_rise
    assert (prices(run("drought")).mean() > prices(run("baseline")).mean() + 1).all()


def test_no_bolivia(run):
    assert output(run("no_bolivia"), "kind == 'import'")[3:].max() == 0
    assert prices(run("no_bolivia"))["TBG"].iloc[3:].min() > prices(run("baseline"))["TBG"].max()


def test_lng_shock(run):
    rise = prices(run("lng_shock")) - prices(run("baseline"))
    assert (rise.iloc[3:15] > 0).all(axis=None)
    assert rise.iloc[18:].abs().max(axis=None) < 1e-3
    assert (
        output(run("lng_shock"), "kind == 'lng'")[3:15].mean()
        < output(run("baseline"), "kind == 'lng'").min()
    )


def is_on_its_cost_curve(result):
    """Periods by sources: whether no limit on its output, its ramps or its entry holds the source."""
    sources, produced = result.market.sources, by_period(result.supply, "produced_mcmd")
    ramps = by_period(result.supply, "ramp_rent_usd_mmbtu") != 0
    ramps[:-1] |= ramps[1:]
    full = result.congestion.query("kind == 'entry' and congested")["element"]
    inside = (produced > sources["min_mcmd"] + 1e-6) & (produced < sources["capacity_mcmd"] - 1e-6)
    return inside & ~ramps & ~np.isin(sources.text["at"], full) & ~is_lng(result.market)


def test_an_lng_shock_raises_prices_until_the_curves_make_up_the_lost_gas(run):
    """rise = the gas lost / (Σ 1 / cost_slope + Σ b), as a mean over the hubs where a link is full."""
    shock, plain = run("lng_shock"), run("baseline")
    responds = is_on_its_cost_curve(shock) & is_on_its_cost_curve(plain)
    fall = by_period(plain.supply, "produced_mcmd") - by_period(shock.supply, "produced_mcmd")
    supply_slopes = 1 / np.where(responds, plain.market.cost_slope, np.inf)
    slope = supply_slopes.sum(axis=1) + plain.market.elastic["b"].sum(axis=1)
    expected = (fall * ~responds).sum(axis=1) / slope
    rise = prices(shock) - prices(plain)
    assert (rise.min(axis=1) <= expected + 1e-6).all()
    assert (rise.max(axis=1) >= expected - 1e-6).all()
    # All the LNG is lost, except in a month whose price reaches its doubled cost.
    too_dear = prices(shock).max(axis=1).to_numpy() < shock.market.cost[:, is_lng(shock.market)].min(axis=1)
    assert too_dear[3:15].any() and not output(shock, "kind == 'lng'")[3:15][too_dear[3:15]].any()


def test_cabiunas_outage_and_its_recovery(run):
    cut, usual = (
        output(run(name), "source.str.startswith('Cabiúnas')") for name in ("cabiunas_outage", "baseline")
    )
    assert cut[6:9].max() == 0
    assert cut[9] >= 0.7 * usual[9] - 1e-6
    assert cut[12] == pytest.approx(usual[12], rel=0.01)
    assert (prices(run("cabiunas_outage")) - prices(run("baseline")))["NTS"].iloc[6:9].min() > 0.5


def test_a_larger_link_ends_the_congestion_of_southern_supply(run):
    full, larger = link(run("southern_supply")), link(run("larger_link"))
    spread = prices(run("southern_supply")).eval("TAG - NTS")
    assert full["congested"].mean() > 0.9
    tariff = (
        run("southern_supply").market.frames()["links"].set_index("name").at["NTS-TAG", "tariff_usd_mmbtu"]
    )
    assert full["rent_usd_mmbtu"].to_numpy() == pytest.approx(spread.to_numpy() - tariff, abs=1e-5)
    assert larger["flow_mcmd"].mean() > full["capacity_mcmd"].max()
    assert not larger["congested"].any()
    assert prices(run("larger_link"))["TAG"].mean() < prices(run("southern_supply"))["TAG"].mean()


def test_link_expansion_is_paid_for_by_its_rent(run):
    assert run("link_expansion").investment["added_mcmd"].item() > 0.3
    assert link(run("link_expansion"))["rent_usd_mmbtu"].mean() == pytest.approx(1, abs=0.05)


def test_storage_narrows_the_swing_of_prices(run):
    assert run("storage").storage["withdrawn_mcmd"].max() > 0.5
    stored, plain = (prices(run(name))["NTS"] for name in ("storage", "baseline"))
    assert stored.max() < plain.max()
    assert stored.min() > plain.min()
    assert stored.std() < plain.std()
    store = run("storage").market.storage.default
    break_even = (stored.min() + store["cost_usd_mmbtu"].item()) / (1 - store["loss"].item())
    assert stored.max() >= break_even - 1e-6  # or it would not trade


def test_a_store_with_room_to_spare_trades_until_the_widest_spread_just_pays(sample_raw):
    result = solved("storage", sample_raw)
    price, store = prices(result)["NTS"], result.market.storage.default
    break_even = (price.min() + store["cost_usd_mmbtu"].item()) / (1 - store["loss"].item())
    assert price.max() == pytest.approx(break_even, rel=1e-6)


def test_a_dominant_producer_sells_less_for_more(run):
    dominant, plain = (
        output(run(name), "owner == 'Petrobras'").mean() for name in ("dominant_producer", "baseline")
    )
    assert dominant < plain - 1
    assert (prices(run("dominant_producer")).mean() > prices(run("baseline")).mean() + 1).all()
