"""One rule decides how a market is solved, whichever way it is asked for."""

import pytest

import gasmarket as gm
from assets.cli import main
from pipeline.market.solve_settings import SolveSettings
from tests.known import market, row

SCENARIO = {"solver": "clarabel", "window": 4, "step": 3, "myopic": True}


@pytest.fixture
def scenario(tmp_path):
    town = market(periods=6, sources=[row("S", "H", cost=1)], inelastic=[row("Town", "H", demand=2)])
    gm.write_market(town, tmp_path / "m")
    (tmp_path / "mine.toml").write_text(
        "market = 'm'\nsolver = 'Clarabel'\nwindow = 4\nstep = 3\nmyopic = true"
    )
    return tmp_path / "mine.toml"


def solve_part(settings):
    return {key: settings[key] for key in SCENARIO}


@pytest.mark.parametrize(
    ("given", "changed"),
    [
        ({}, {}),
        ({"solver": "piqp"}, {"solver": "piqp"}),
        ({"window": 5}, {"window": 5}),
        ({"window": 2}, {"window": 2, "step": 2}),
        ({"step": 1}, {"step": 1}),
    ],
)
def test_what_is_not_given_is_the_scenarios(scenario, tmp_path, given, changed):
    expected, loaded = SCENARIO | changed, gm.load_market(scenario=scenario)
    assert solve_part(gm.solve(loaded, **given).settings) == expected
    assert solve_part(gm.ensemble(loaded, 1, **given).provenance["settings"]) == expected
    swept = gm.sweep(loaded, scale={"inelastic.*.demand_mcmd": [1]}, **given)
    assert solve_part(swept.provenance["settings"]) == expected
    flags = [f"--{key}={value}" for key, value in given.items()]
    assert main(["run", "--scenario", str(scenario), "--out", str(tmp_path / "out"), *flags]) == 0
    assert solve_part(gm.read_result(tmp_path / "out/mine").provenance["settings"]) == expected


def test_a_swept_window_cuts_the_scenarios_step_too(scenario):
    assert gm.sweep(gm.load_market(scenario=scenario), set={"window": [1, 2]}).provenance["failed"] == 0


def test_without_a_scenario_a_window_moves_by_one_period():
    assert SolveSettings().overridden(window=6).record() == SCENARIO | {
        "solver": "piqp",
        "window": 6,
        "step": 1,
        "myopic": False,
    }


@pytest.mark.parametrize(
    "given", [{"window": 0}, {"window": 1.5}, {"step": True}, {"myopic": "no"}, {"solver": 3}]
)
def test_a_wrong_argument_is_refused_by_name(scenario, given):
    with pytest.raises(gm.InputError, match=f"`{next(iter(given))}`"):
        gm.solve(gm.load_market(scenario=scenario), **given)
