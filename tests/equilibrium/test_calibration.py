"""Calibrating a typed market: answers worked by hand, recovery of known equilibria, and bad input."""

import numpy as np
import pandas as pd
import pytest

from assets.cli import main
from pipeline import InputError, calibrate, read_market, solve
from pipeline.equilibrium.calibration.fitting import fade
from pipeline.market.generate import generate_market

FILES = {
    "market.toml": 'start = "2026-01"\nperiods = 4\n',
    "hubs.csv": "name\nNorth\nSouth\n",
    "links.csv": "name,origin,destination,tariff_usd_mmbtu,capacity_mcmd\n"
    "Down,North,South,1,6\nUp,South,North,1,6\n",
    "sources.csv": "name,at,owner,cost_usd_mmbtu,capacity_mcmd\nField,North,Big,5,20\nPort,South,,5,\n",
    "inelastic.csv": "name,at,demand_mcmd\nPlant,North,8\n",
    "elastic.csv": "name,at,form,a,b\nTown,South,linear,15,0.5\n",
}
SEEN = {("price", "North"): 7, ("price", "South"): 8, ("supply", "Field"): 12, ("supply", "Port"): 5}


def typed(folder, **more):
    folder.mkdir(exist_ok=True)
    for name, text in (FILES | {f"{table}.csv": text for table, text in more.items()}).items():
        (folder / name).write_text(text, encoding="utf-8")
    return read_market(folder)


def observations(values, period=None):
    rows = [(kind, name, period, value) for (kind, name), value in values.items()]
    return pd.DataFrame(rows, columns=["kind", "name", "period", "value"])


# With a link northwards too small for the plant, Big could ask any price, and there is no equilibrium.
STRATEGIC = {
    "owners": "name,conduct\nBig,0.1\n",
    "links": FILES["links.csv"].replace("North,1,6", "North,1,60"),
}


@pytest.mark.parametrize("more", [{}, STRATEGIC])
def test_self_sufficient_hubs_come_to_trade_what_their_balances_imply(tmp_path, more):
    calibration = calibrate(typed(tmp_path, **more), observations(SEEN))
    outcome = solve(calibration.market).outcome
    assert outcome.price == pytest.approx(np.tile([7, 8], (4, 1)), abs=1e-3)
    assert outcome.link_flow == pytest.approx(np.tile([4, 0], (4, 1)), abs=1e-2)
    assert outcome.consumed == pytest.approx(np.tile([8, 9], (4, 1)), abs=1e-2)
    assert not calibration.market.notes


def test_prices_that_a_slack_link_forbids_are_averaged_and_reported(tmp_path):
    calibration = calibrate(typed(tmp_path), observations(SEEN | {("price", "South"): 10}))
    fitted = calibration.fit.query("kind == 'price'").groupby("name")["fitted"].mean()
    assert fitted.tolist() == pytest.approx([8, 9], abs=1e-3)
    assert "against 10.00 observed" in " ".join(note.message for note in calibration.market.notes)


def test_a_full_link_keeps_the_observed_gap_as_its_rent(tmp_path):
    seen = SEEN | {("price", "South"): 10, ("supply", "Field"): 14}
    outcome = solve(calibrate(typed(tmp_path), observations(seen)).market).outcome
    assert outcome.link_rent[0] == pytest.approx([2, 0], abs=1e-3)


def test_later_periods_fade_from_the_latest_shift_to_the_mean(tmp_path):
    dearer = SEEN | {("price", "North"): 9, ("price", "South"): 10}
    seen = pd.concat([observations(SEEN, "2026-01"), observations(dearer, "2026-02")])
    prices = solve(calibrate(typed(tmp_path), seen, fade=0.5).market).outcome.price
    assert prices[:, 0] == pytest.approx([7, 9, 8.5, 8.25], abs=1e-3)


def test_fading_keeps_observations_and_skips_gaps():
    history = np.array([[100.0, np.nan], [2, np.nan], [np.nan, np.nan], [6, np.nan]])
    path = fade(history, np.arange(4), np.array([1, 4, 5]), rate=0.5, memory=2)
    assert path[:, 0].tolist() == [2, 5, 4.5]
    assert np.isnan(path[:, 1]).all()


@pytest.mark.parametrize(("seed", "form"), list(enumerate(["linear", "isoelastic", "sum", "hyperbolic"])))
def test_a_market_with_wrong_curves_recovers_the_true_equilibrium(seed, form):
    true = generate_market(
        seed=seed, hubs=4, sources=9, inelastic=4, elastic=5, periods=1, form=form, points=True
    )
    outcome, random = solve(true).outcome, np.random.default_rng(seed)
    kinds = {
        "price": (true.hubs.names, outcome.price),
        "supply": (true.sources.names, outcome.produced),
        "demand": (true.consumers, outcome.consumed),
    }
    seen = {
        (kind, n): v for kind, (names, values) in kinds.items() for n, v in zip(names, values[0], strict=True)
    }
    cost = true.sources["cost_usd_mmbtu"] + random.uniform(0, 4, len(true.sources))
    wrong = true.with_values("sources", "cost_usd_mmbtu", cost).with_values(
        "elastic", "a", 0.8 * true.elastic["a"]
    )
    assert np.abs(solve(wrong).outcome.price - outcome.price).max() > 0.1
    calibration = calibrate(wrong, observations(seen))
    assert calibration.errors["largest_error"].max() < 0.01
    assert solve(calibration.market).outcome.link_flow == pytest.approx(outcome.link_flow, abs=0.01)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("supply,Feild,,3", "row 2: the market has no source 'Feild'. Did you mean 'Field'"),
        ("price,North,2025-12,3", "outside 2026-01 to 2026-04"),
        ("price,North,,3\nprice,NORTH,,4", "row 3: the price of 'NORTH' is given twice"),
        ("cost,North,,3", "cost"),
        ("flow,Down,,-3", "value"),
        ("", "no rows"),
    ],
)
def test_bad_observations_are_refused(tmp_path, rows, message):
    file = tmp_path / "seen.csv"
    file.write_text(f"kind,name,period,value\n{rows}\n", encoding="utf-8")
    with pytest.raises(InputError, match=message):
        calibrate(typed(tmp_path / "market"), file)


def test_the_command_publishes_the_market_and_its_fit(tmp_path, capsys):
    typed(tmp_path / "market")
    observations(SEEN).to_csv(tmp_path / "seen.csv", index=False, sep=";")
    command = ["calibrate", str(tmp_path / "market"), "--observed", str(tmp_path / "seen.csv"), "--out"]
    assert main([*command, str(tmp_path / "out")]) == 0
    assert "mean_error" in capsys.readouterr().out
    assert solve(read_market(tmp_path / "out" / "market")).outcome.price[0] == pytest.approx([7, 8], abs=1e-3)
    assert len(pd.read_parquet(tmp_path / "out" / "calibration.parquet")) == 16
    assert main([*command, str(tmp_path / "market")]) != 0
