"""Sweeps and sensitivities, on markets whose prices can be worked out by hand."""

import numpy as np
import pandas as pd
import pytest

import gasmarket as gm
from pipeline.analysis.sweep.sensitivity import sensitivity
from pipeline.analysis.sweep.sweep import sweep
from pipeline.errors import InputError, SolveError
from pipeline.schemas.validate import problems
from tests.estimated import said
from tests.known import link, market, row

TARIFF = "links.A-B.tariff_usd_mmbtu"


def two_hubs(periods=2, **settings):
    """B pays the field's 1 + 0.05 * 80 and the link's 1 for up to 12, and then the ship's 10."""
    return market(
        "A B",
        periods=periods,
        settings=settings,
        links=[link("A", "B", tariff=1, capacity=12)],
        sources=[
            row("St. Field", "A", kind="domestic", cost=1, index="brent", index_factor=0.05),
            row("Ship", "B", kind="lng", cost=10, capacity=3),
        ],
        inelastic=[row("Town", "B", demand=11)],
        indices=[{"name": "brent", "value": 80}],
    )


@pytest.fixture(scope="module")
def sample():
    return gm.load_market(horizon=4)


def test_every_combination_is_solved_and_lands_in_one_table():
    swept = sweep(two_hubs(), {TARIFF: [0, 2, 7]}, scale={"indices.brent.value": np.array([0.5, 1])})
    assert swept.means()["B"].tolist() == pytest.approx([3, 5, 5, 7, 10, 12])
    assert swept.means().index.names == [TARIFF, "indices.brent.value (scale)"]
    assert swept.means("produced_mcmd")["lng"][7.0, 1.0] == pytest.approx(3)
    assert swept.means("flow_mcmd")["A-B"][7.0, 1.0] == pytest.approx(8)
    assert not problems(swept.table, swept.schema) and swept.table["residual"].max() <= 1e-6
    assert len(swept.plot().axes) == 2 and "6 of 6 cases" in swept._repr_html_()


@pytest.mark.parametrize(
    ("key", "changed"),
    [
        ("sources.st. field.cost_usd_mmbtu", range(14)),
        ("sources.kind:domestic.cost_usd_mmbtu@3:4", [2, 3]),
        ("sources.Ship|St*.cost_usd_mmbtu@{year}", range(12)),
        ("sources.cost_usd_mmbtu@{year}-02", [1]),
    ],
)
def test_rows_and_periods_are_chosen_as_in_an_override(key, changed):
    one = two_hubs(14)
    prices = sweep(one, shift={key.format(year=one.calendar.start.year): [2]}).table.query("element == 'A'")
    assert prices["price_usd_mmbtu"].tolist() == pytest.approx([7 if t in changed else 5 for t in range(14)])


def test_a_case_without_an_equilibrium_keeps_a_row_that_says_why():
    swept = sweep(two_hubs(), {"inelastic.Town.demand_mcmd": [20, 11, -1]})
    assert swept.means()["B"].tolist() == pytest.approx([np.nan, 6, np.nan], nan_ok=True)
    assert swept.table.dropna(subset="message")["case"].tolist() == [0, 2]
    assert "demand_mcmd = 20 has no certified result" in said(swept.notes)
    capped = sweep(two_hubs(), {"inelastic.Town.demand_mcmd": [20], "shortage_usd_mmbtu": [30, 40]})
    assert capped.means()["B"].tolist() == pytest.approx([30, 40])


def test_an_input_that_changes_nothing_gets_a_warning():
    notes = said(sweep(two_hubs(), {TARIFF: [1, 2], "links.A-B.capacity_mcmd": [20, 30]}).notes)
    assert "capacity_mcmd changes no price" in notes and f"{TARIFF} changes" not in notes


@pytest.mark.parametrize(
    ("request_", "why"),
    [
        ({}, "needs an input"),
        ({TARIFF: 3}, "not a list"),
        ({TARIFF: "1,2"}, "not a list"),
        ({TARIFF: []}, "at least one"),
        ({TARIFF: [1, 1.0]}, "each value once"),
        ({TARIFF: [1, "dear"]}, "dear"),
        ({TARIFF: [1, np.nan]}, "not a finite number"),
        ({"links.A-B.tarif_usd_mmbtu": [1]}, "tariff_usd_mmbtu"),
        ({"link.A-B.tariff_usd_mmbtu": [1]}, "links"),
        ({"links.A-C.tariff_usd_mmbtu": [1, 2]}, "no row of links"),
        ({"elasticity_scal": [1]}, "elasticity_scale"),
        ({"elasticity_scale": [1]}, "given as tables"),
        ({"inflows": ["dry"]}, "no scenario"),
        ({TARIFF: range(101), "links.A-B.capacity_mcmd": range(100)}, "10,100 cases"),
    ],
)
def test_a_bad_request_is_refused_with_its_remedy(request_, why):
    with pytest.raises(InputError, match=why):
        sweep(two_hubs(), request_)


def test_an_unknown_back_end_is_refused_before_any_case_is_solved():
    town = market(sources=[row("S", "H", cost=1)])
    with pytest.raises(InputError, match="piqp"):
        sweep(town, scale={"sources.S.cost_usd_mmbtu": [1, 2]}, solver="piqpp")


def test_processes_give_the_table_that_this_process_gives():
    request = {TARIFF: [0, 1, 2, 3]}
    pd.testing.assert_frame_equal(
        sweep(two_hubs(), request, workers=2).table, sweep(two_hubs(), request).table
    )


def test_assumptions_and_settings_rebuild_the_market_and_keep_the_changes_made_in_python(sample):
    def edited(one):
        return one.override("inelastic", kind="thermal", scale={"demand_mcmd": 2})

    swept = sweep(edited(sample), {"inflows@2023": ["dry"]}, scale={"elasticity_scale": [3]})
    direct = gm.load_market(horizon=4, inflows={2023: "dry"}, assumptions={"elasticity_scale": 3})
    expected = gm.solve(edited(direct)).prices["price_usd_mmbtu"]
    assert swept.table["price_usd_mmbtu"].dropna().tolist() == pytest.approx(expected.tolist())
    assert expected.tolist() != pytest.approx(gm.solve(edited(sample)).prices["price_usd_mmbtu"].tolist())
    with pytest.raises(InputError, match="Give at most 100"):
        sweep(sample, {"elasticity_scale": [1000]})


def test_a_cell_behind_the_estimates_is_estimated_again(sample):
    swept = sweep(sample, scale={"tariffs.*/link_*.tariff_brl_mmbtu": [3]})
    prices = swept.table.query("kind == 'hub'").pivot(
        index="period", columns="element", values="price_usd_mmbtu"
    )
    flows = swept.table.query("element == 'NTS-TAG'").set_index("period")
    tariff = sample.links["tariff_usd_mmbtu"][0, sample.links.position["NTS-TAG"]]
    spread = (prices["TAG"] - prices["NTS"] - flows["rent_usd_mmbtu"])[flows["flow_mcmd"] > 1e-3]
    assert len(spread) and spread.to_numpy() == pytest.approx(3 * tariff, abs=1e-4)


def test_a_sensitivity_ranks_inputs_by_their_known_effects():
    ranked = sensitivity(two_hubs(), "b")
    assert ranked.base == pytest.approx(6) and not problems(ranked.table, ranked.schema)
    ends = {one.label: (one.low_usd_mmbtu, one.high_usd_mmbtu) for one in ranked.drivers().itertuples()}
    assert list(ends)[:3] == ["Capacity of A-B", "Fixed demand of other consumers", "Brent price"]
    assert ends["Capacity of A-B"] == pytest.approx((10, 6))
    assert ends["Brent price"] == pytest.approx((5.6, 6.4))
    assert ends["Tariff of A-B"] == pytest.approx((5.9, 6.1))
    assert "Capacity of Ship" in set(ranked.table["label"]) - set(ends)
    assert set(ranked.table["origin"]) == {"given"} and "Brent price" in ranked._repr_html_()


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
def test_a_demand_curve_is_scaled_whole(curve):
    """With cost 1 + 0.3 q, a curve scaled by 1.1 meets the price that a slope of 0.33 does."""

    def city(slope):
        return market(sources=[row("S", "H", cost=1, cost_slope=slope)], elastic=[row("City", "H", **curve)])

    ranked = sensitivity(city(0.3)).table.set_index("label")
    expected = gm.solve(city(0.33)).prices["price_usd_mmbtu"][0]
    assert ranked.at["Demand curves of other consumers", "high_usd_mmbtu"] == pytest.approx(
        expected, rel=1e-5
    )


def test_a_sensitivity_takes_its_own_ranges_and_period_and_shows_a_failed_end():
    one = two_hubs(3)
    inputs = {f"{TARIFF}@2": (0, 3), "inelastic.Town.demand_mcmd": (5, 99), f"{TARIFF}@3": None}
    ranked = sensitivity(one, "B", one.calendar.label(1), inputs=inputs)
    assert ranked.table["swing_usd_mmbtu"].tolist() == pytest.approx([3, 0, 0], abs=1e-6)
    assert np.isnan(ranked.table["high_usd_mmbtu"][1]) and ranked.provenance["failed"] == 1
    for options, why in (
        ({"hub": "C"}, "no hub 'C'"),
        ({"period": "1999"}, "not within"),
        ({"change": 10}, "between 0 and 1"),
        ({"inputs": {TARIFF: [1]}}, "two values"),
        ({"inputs": ["links.X.tariff_usd_mmbtu"]}, "no row of links"),
    ):
        with pytest.raises(InputError, match=why):
            sensitivity(one, **options)
    with pytest.raises(SolveError):
        sensitivity(one.override("inelastic", set={"demand_mcmd": 99}))


def test_a_sensitivity_marks_what_is_assumed(sample):
    mine = sample.add("sources", name="Mine", at="TAG", cost_usd_mmbtu=1, capacity_mcmd=2)
    expected = {
        "elasticity_scale": "assumed",
        "indices.brent.value": "assumed",
        "links.TAG-NTS.capacity_mcmd": "assumed",
        "links.NTS-TAG.tariff_usd_mmbtu": "published",
        "sources.LNG Bahia.capacity_mcmd": "published",
        "inelastic.kind:thermal.demand_mcmd": "estimated",
        "sources.Mine.capacity_mcmd": "given",
    }
    ranked = sensitivity(mine, "TAG", inputs=list(expected))
    assert ranked.table.set_index("input")["origin"].to_dict() == expected
    hatched = [bar for bar in ranked.plot().axes[0].patches if bar.get_hatch()]
    assert len(hatched) == 2 * ranked.drivers()["assumed"].sum() > 0
