import numpy as np
import pytest

from pipeline.errors import InputError
from pipeline.market.factory import factory_class
from pipeline.market.scenario import list_scenarios, load_scenario
from tests.estimated import ASSUMED, said

FOLDER = {
    "market.toml": 'start = "2026-01"\nperiods = 4\n',
    "hubs.csv": "name\nH\n",
    "sources.csv": "name,period,at,cost_usd_mmbtu,kind,owner,"
    "capacity_mcmd,min_mcmd,ramp,initial_mcmd,index,index_lag\n"
    "Búzios [1],,H,2,domestic,P,10,7,0.1,9,oil,1\nBúzios [1],2026-04,,,,,8,,,,,\n"
    "Tupi,,H,3,domestic,Q,20,,,,,\nShip,,H,9,lng,P,,,,,,\n",
    "inelastic.csv": "name,at,demand_mcmd\nTown,H,12\n",
    "indices.csv": "name,period,value\noil,,5\noil,2025-12,4\n",
}


@pytest.fixture
def build(tmp_path):
    (tmp_path / "market").mkdir()
    for name, text in FOLDER.items():
        (tmp_path / "market" / name).write_text(text, encoding="utf-8")

    def build(text, encoding="utf-8"):
        (tmp_path / "mine.toml").write_text(f'market = "market"\n{text}', encoding=encoding)
        market = factory_class("brazil")(ASSUMED).build(load_scenario(tmp_path / "mine.toml"))
        return market, market.notes

    return build


def on(table, *lines):
    return "\n".join(["[[override]]", f'table = "{table}"', *lines, ""])


@pytest.mark.parametrize(
    ("lines", "costs"),
    [
        (['name = "BUZIOS [1]"', "set = { cost_usd_mmbtu = 5 }"], [[5, 3, 9]] * 4),
        (
            ['name = ["*upi", "Ship"]', "from = 4", "scale = { cost_usd_mmbtu = 2 }"],
            [[2, 3, 9]] * 3 + [[2, 6, 18]],
        ),
        (
            ['kind = "domestic"', 'owner = "p"', 'to = "jan/26"', 'shift = { cost_usd_mmbtu = "0,5" }'],
            [[2.5, 3, 9]] + [[2, 3, 9]] * 3,
        ),
        (
            ['kind = "lng"', 'from = "2026-02"', "path = { cost_usd_mmbtu = [11, 13] }"],
            [[2, 3, c] for c in (9, 11, 13, 13)],
        ),
        (["from = 2025-06-01", "to = 1", "set = { cost_usd_mmbtu = 1 }"], [[1, 1, 1]] + [[2, 3, 9]] * 3),
    ],
)
def test_selectors_spans_and_operations(build, lines, costs):
    market, _ = build(on("sources", *lines), encoding="utf-16")
    assert market.sources["cost_usd_mmbtu"].tolist() == costs


def test_overrides_apply_in_order_and_reach_period_rows(build):
    halve = on("sources", 'name = "B*"', "scale = { capacity_mcmd = 0.5 }")
    market, _ = build(halve + on("sources", 'name = "B*"', "from = 3", "shift = { capacity_mcmd = 1 }"))
    assert market.sources["capacity_mcmd"][:, 0].tolist() == [5, 5, 6, 5]
    market, _ = build(on("sources", 'name = "B*"', "set = { capacity_mcmd = 12 }"))
    assert market.sources["capacity_mcmd"][:, 0].tolist() == [12] * 4
    market, _ = build(on("sources", 'name = "Tupi"', 'set = { capacity_mcmd = "" }'))
    assert np.isnan(market.sources["capacity_mcmd"][:, 1]).all()


def test_an_outage_lowers_the_least_take_for_its_span_only(build):
    market, notes = build(on("sources", 'name = "B*"', "from = 2", "to = 2", "set = { capacity_mcmd = 0 }"))
    assert market.sources["min_mcmd"][:, 0].tolist() == [7, 0, 7, 7]
    assert "min_mcmd is lowered" in said(notes)
    market, _ = build(on("sources", 'name = "B*"', "set = { capacity_mcmd = 0 }"))
    assert market.sources.default["initial_mcmd"][0] == 0


def test_an_index_changes_from_the_start_and_its_past_does_not(build):
    market, _ = build(on("indices", "scale = { value = 2 }"))
    assert market.cost[:, 0].tolist() == [2 + 4, 2 + 10, 2 + 10, 2 + 10]


def test_added_rows_can_be_overridden_and_count_periods_from_the_start(build):
    added = '[[add]]\ntable = "contracts"\nname = "Deal"\nsource = "Tupi"\nstart = 2\nend = "2026-03"\n'
    market, _ = build("horizon = 3\n" + added + on("contracts", "set = { min_mcm = 50 }"))
    assert market.contract_spans[:, 0].tolist() == [False, True, True]
    assert market.contracts.default["min_mcm"].tolist() == [50]
    assert "sources.csv" in market.inputs


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("horizen = 3", "Did you mean 'horizon'"),
        ("horizon = 2.5", "whole number"),
        ("horizon = true", "not a finite number"),
        ("horizon = 5", "passes its market's 4 periods"),
        ("seed = 1", "cannot apply to a `market` folder"),
        ("override = 3", "must be a table"),
        ("[[override]]\nname = 'x'", "`table` is missing"),
        (on("source", "set = {}"), "Did you mean 'sources'"),
        (on("sources"), "changes nothing"),
        (on("sources", 'name = "Tupy"', "set = { ramp = 1 }"), r"\[\[override\]\] 1.*Did you mean 'Tupi'"),
        (on("sources", 'name = "Tupi"', 'kind = "lng"', "set = { ramp = 1 }"), "all of its selectors"),
        (on("sources", "set = { capacity = 1 }"), "Did you mean 'capacity_mcmd'"),
        (on("sources", "scale = { capacity_mcmd = 2 }"), "blank for Ship"),
        (on("sources", "from = 5", "set = { ramp = 1 }"), "within 2026-01 to 2026-04"),
        (on("sources", "from = 3", "to = 2", "set = { ramp = 1 }"), "must run forwards"),
        (on("sources", "from = 2", "set = { owner = 'X' }"), "cannot change over time"),
        (on("sources", "from = 4", "path = { cost_usd_mmbtu = [1, 2] }"), "2 values for 1 periods"),
        (on("sources", "set = { capacity_mcmd = -1 }"), "mine.toml is not a valid market"),
        (on("storage", "set = { loss = 0 }"), r"has no storage.*\[\[add\]\]"),
        ('[[add]]\ntable = "hubs"\nname = "h"', "already has 'h'"),
    ],
)
def test_a_faulty_scenario_is_refused_with_its_remedy(build, text, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        build(text)


def test_a_users_scenarios_join_and_replace_the_shipped_ones(tmp_path):
    (tmp_path / "scenarios").mkdir()
    for name in ("Baseline", "seca no sertão", "con", "a..b", "50%", "dot."):
        (tmp_path / "scenarios" / f"{name}.toml").write_text('Horizon = 6\nthermal_profile = "Dry season"')
    assert {"drought", "seca no sertão"} <= list_scenarios(tmp_path).keys()
    assert load_scenario("baseline", tmp_path).settings.horizon == 6
    assert load_scenario("seca no sertao", tmp_path).settings.thermal_profile == "dry_season"
    for name in ("con", "a..b", "50%", "dot."):
        with pytest.raises(InputError, match="cannot name a scenario's folder"):
            load_scenario(name, tmp_path)
    with pytest.raises(InputError, match="Did you mean 'drought'"):
        load_scenario("drougth", tmp_path)
