"""Each shipped scenario shows what its name promises, on the sample and on the real files."""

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


def test_a_dominant_producer_sells_less_for_more(run):
    dominant, plain = (
        output(run(name), "owner == 'Petrobras'").mean() for name in ("dominant_producer", "baseline")
    )
    assert dominant < plain - 1
    assert (prices(run("dominant_producer")).mean() > prices(run("baseline")).mean() + 1).all()
