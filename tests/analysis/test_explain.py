from datetime import date

import pytest

from pipeline import InputError, solve
from pipeline.equilibrium.results.explain import explain, step_wordings
from pipeline.language import speaking
from pipeline.schemas.tables.results import COMPONENTS
from tests.known import known_market, link, market, row


def steps(result, hub, period=0):
    table = result.price_breakdown
    rows = table[(table["hub"] == hub) & (table["period"] == result.market.calendar.dates[period])]
    return [
        (c, e, round(a, 6))
        for c, e, a in zip(rows["component"], rows["element"], rows["amount_usd_mmbtu"], strict=True)
    ]


@pytest.mark.parametrize(
    ("name", "hub", "period", "expected"),
    [
        ("loss", "B", 0, [("cost", "Field", 4), ("tariff", "A-B", 0.5), ("loss", "A-B", 0.5)]),
        ("ramp", "H", 0, [("cost", "Field", 4), ("ramp", "Field", -4)]),
        ("ramp", "H", 1, [("cost", "Field", 4), ("ramp", "Field", 4)]),
        ("storage", "H", 1, [("storage", "Cavern", 5)]),
        ("take_or_pay", "H", 0, [("cost", "Import", 6), ("contract", "Deal", -2)]),
        ("points_and_shortage", "A", 0, [("cost", "Field", 4), ("tariff", "Dear", 1)]),
        ("points_and_shortage", "B", 1, [("shortage", "Plant", 40), ("tariff", "PlantGate", -0.25)]),
        ("demand_forms", "Linear", 0, [("bid", "LinearBuyer", 5)]),
    ],
)
def test_breakdown_of_known_prices(name, hub, period, expected):
    assert steps(solve(known_market(name)), hub, period) == expected


def test_a_markup_is_its_own_step():
    assert [(c, a) for c, _, a in steps(solve(known_market("cournot")), "H")] == [("cost", 4), ("markup", 4)]


def test_a_full_link_is_shown_with_its_rent():
    city = row("City", "B", form="linear", a=12, b=1)
    result = solve(
        market(
            "A B",
            links=[link("A", "B", capacity=2, tariff=1)],
            sources=[row("F", "A", cost=3)],
            elastic=[city],
        )
    )
    assert steps(result, "B") == [("cost", "F", 3), ("tariff", "A-B", 1), ("congestion", "A-B", 6)]
    text = explain(result.tables(), result.market, "b")
    assert "The price at B in 2026-01 is 10.00" in text
    assert "A-B is full at 2.00" in text


def test_a_zero_price_is_explained_by_the_ramp():
    result = solve(known_market("ramp"))
    assert "even to zero" in explain(result.tables(), result.market, "H", date(2026, 1, 1))
    assert "pass every source's cost" in explain(result.tables(), result.market)


def test_a_price_that_is_not_unique_says_so():
    sources = [row("Cheap", "H", capacity=10, cost=4), row("Dear", "H", cost=9)]
    result = solve(market(sources=sources, inelastic=[row("P", "H", demand=10)]), price_ranges=True)
    assert "Any price from 4.00 to 9.00" in explain(result.tables(), result.market)


def test_unknown_hubs_and_periods_get_a_remedy():
    result = solve(known_market("step_bids"))
    with pytest.raises(InputError, match="Did you mean 'North'"):
        explain(result.tables(), result.market, "Nort")
    with pytest.raises(InputError, match="Choose one from 2026-01 to 2026-02"):
        explain(result.tables(), result.market, "North", date(2027, 1, 1))


def test_every_kind_of_step_has_a_wording():
    assert tuple(step_wordings("Field")) == COMPONENTS


def test_an_explanation_is_worded_in_the_language_in_force():
    result = solve(market(sources=[row("Field", "H", cost=4.5)], inelastic=[row("Town", "H", demand=5)]))
    with speaking("pt"):
        assert result.explain("H").splitlines() == [
            "O preço em H em jan/2026 é de 4,50 US$/MMBtu.",
            "",
            "         4,50  custo marginal de Field",
            "  =      4,50",
        ]


def test_the_warning_of_prices_that_are_not_unique_is_worded_in_portuguese():
    on_a_step = market(
        periods=3, sources=[row("Field", "H", cost=4, capacity=5)], inelastic=[row("Town", "H", demand=5)]
    )
    (note,) = solve(on_a_step).notes
    assert note.message.startswith("3 of 3 prices are not unique: H in 2026-01 and 2 later periods. ")
    with speaking("pt"):
        worded = note.text.translated()
    assert worded.startswith("3 de 3 preços não são únicos: H em jan/2026 e em 2 períodos posteriores. ")
