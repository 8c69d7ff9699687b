"""What every kind of study gets from the one publisher, and that none is published over its own input."""

import json
import shutil
import sys
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import pandas as pd
import pytest

import gasmarket as gm
from assets.cli import main
from pipeline.publish import studies
from pipeline.publish.study import open_study
from tests.assets.helpers import snapshot, write_market_folder
from tests.publish.pages import Page

TARIFF = "links.North.tariff_usd_mmbtu"
# Each command that reads the market folder `in/market`. Some also read a file under `other/`.
COMMANDS = {
    "result": "solve in/market",
    "ensemble": "ensemble --market in/market --draws 2 --workers 1",
    "sweep": f"sweep --market in/market --set {TARIFF} 1 2 --workers 1",
    "sensitivity": f"sensitivity --market in/market --input {TARIFF} --workers 1",
    "two-stage": "two-stage in/market --states other/states.csv",
    "calibration": "calibrate in/market --observed other/observed.csv",
}
PUBLISHERS = {
    "result": lambda market, out: gm.publish_result(gm.solve(market), out),
    "ensemble": lambda market, out: gm.publish_ensemble(gm.ensemble(market, 2, workers=1), out),
    "sweep": lambda market, out: gm.publish_sweep(gm.sweep(market, {TARIFF: [1, 2]}, workers=1), out),
    "sensitivity": lambda market, out: gm.publish_sweep(
        gm.sensitivity(market, inputs=[TARIFF], workers=1), out
    ),
    "two-stage": lambda market, out: gm.publish_two_stage(gm.two_stage(market, "other/states.csv"), out),
}


def run(command):
    return main(command.split())


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_market_folder(tmp_path / "in/market", 5)
    files = {
        "other/states.csv": "state,probability,table,column,value\na,0.5,,,\nb,0.5,inelastic,demand_mcmd,9\n",
        "other/observed.csv": "kind,name,period,value\nprice,NTS,2023-05,5.5\n",
        "cases/mine.toml": 'market = "../in/market"\n',
    }
    for name, text in files.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)


@pytest.fixture
def spreads(monkeypatch):
    """The toy kind, as if its module and its template had been dropped among the others."""
    monkeypatch.setattr(studies, "__path__", [*studies.__path__, str(Path(__file__).with_name("toy_study"))])
    yield import_module(f"{studies.__name__}.spreads")
    del sys.modules[f"{studies.__name__}.spreads"]


def test_a_new_kind_needs_one_module_and_one_template(spreads):
    market = gm.read_market("in/market")
    spreads.publish_spreads(market, "out")
    Path("out/mine.txt").write_text("mine")
    spreads.publish_spreads(market.override("links", set={"tariff_usd_mmbtu": 2.5}), "out")
    assert set(snapshot(Path("out"))) == {
        "spreads.parquet",
        "notes.parquet",
        "report.html",
        "datapackage.json",
        "mine.txt",
    }
    assert "2.50" in Page(Path("out/report.html").read_text("utf-8")).text

    assert run("report out --language pt") == 0
    page = Page(Path("out/report.html").read_text("utf-8")).text
    assert "Spreads of market" in page and "Preços" in page and "2,50" in page
    assert run("export out") == 0
    sheets = pd.read_excel("out.xlsx", None, engine="calamine")
    assert sheets["spreads"]["spread_usd_mmbtu"].tolist() == pytest.approx([0, 2.5])
    assert "Its mean spread." in sheets["columns"]["meaning"].tolist()

    with pytest.raises(gm.InputError, match="an input of this study"):
        spreads.publish_spreads(market, "in/market/context")
    with pytest.raises(gm.InputError, match="another command's output"):
        gm.publish_result(gm.solve(market), "out")


@pytest.mark.parametrize("kind", [*COMMANDS, "comparison"])
def test_every_kind_is_replaced_reported_and_exported(kind, tmp_path):
    command = COMMANDS.get(kind, "compare a b")
    if kind == "comparison":
        assert run("solve in/market --out a") == run("solve in/market --window 1 --out b") == 0
    assert run(f"{command} --out out") == run(f"{command} --out out") == 0
    before = snapshot(Path("out"))
    assert run("report out") == run("export out") == 0
    assert snapshot(Path("out")) == before and "report.html" in before
    assert open_study("out").kind == kind
    assert json.dumps(str(tmp_path))[1:-1] not in Path("out/datapackage.json").read_text("utf-8")
    assert run("report out --language pt") == 0
    page = Path("out/report.html").read_text("utf-8")
    assert 'lang="pt-BR"' in page and "A was solved" not in page


def test_a_kind_of_a_later_release_is_still_exported(spreads, capsys):
    publish = spreads.publish
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            spreads,
            "publish",
            lambda one, out: publish(replace(one, kind=replace(one.kind, name="new")), out),
        )
        spreads.publish_spreads(gm.read_market("in/market"), "out")
    assert run("export out") == 0 and len(pd.read_excel("out.xlsx", "spreads", engine="calamine")) == 2
    assert run("report out") == 1 and "has no report (new)" in capsys.readouterr().err


@pytest.mark.parametrize("command", COMMANDS.values(), ids=COMMANDS)
def test_no_command_publishes_over_or_into_its_market(command, tmp_path, capsys):
    before = snapshot(tmp_path)
    for out in ("in/market", "in/market/../market", "in/market/context"):
        assert run(f"{command} --out {out}") == 1 and "--out" in capsys.readouterr().err
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("publish", PUBLISHERS.values(), ids=PUBLISHERS)
@pytest.mark.parametrize("through", ["folder", "scenario"])
@pytest.mark.parametrize("out", ["in/market", "in/market/context"])
def test_no_function_publishes_over_or_into_its_market(publish, through, out, tmp_path):
    before = snapshot(tmp_path)
    market = (
        gm.read_market("in/market") if through == "folder" else gm.load_market(scenario="cases/mine.toml")
    )
    with pytest.raises(gm.InputError, match=r"is a market folder|an input of this study"):
        publish(market.override("links", set={"tariff_usd_mmbtu": 2}), out)
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("kind", ["result", "ensemble"])
def test_a_study_that_keeps_its_market_does_not_write_it_over_the_one_that_it_read(kind, tmp_path, capsys):
    before = snapshot(tmp_path)
    assert run(f"{COMMANDS[kind]} --out in") == 1 and "--out" in capsys.readouterr().err
    with pytest.raises(gm.InputError, match="an input of this study"):
        PUBLISHERS[kind](gm.load_market(scenario="cases/mine.toml"), "in")
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("command", COMMANDS.values(), ids=COMMANDS)
def test_a_study_is_published_beside_its_inputs_and_leaves_them_as_they_were(command, tmp_path):
    before = snapshot(tmp_path)
    assert run(f"{command} --out .") == run(f"{command} --out .") == 0
    assert before.items() < snapshot(tmp_path).items()


@pytest.mark.parametrize(
    "command", ["snapshot", "backtest --months 1", "ensemble --draws 1", "two-stage --draws 1"]
)
def test_no_command_publishes_over_or_among_its_raw_files(command, sample_raw, tmp_path, capsys):
    shutil.copytree(sample_raw, "data/raw")
    before = snapshot(tmp_path)
    for out in ("data/raw", "data/raw/anp", "data/raw/assumptions"):
        assert run(f"{command} --raw-dir data/raw --out {out}") == 1
        assert "an input of this study" in capsys.readouterr().err
    assert snapshot(tmp_path) == before


def test_a_backtest_in_python_is_not_published_over_its_raw_folder(sample_raw):
    raw = shutil.copytree(sample_raw, Path("raw"))
    with pytest.raises(gm.InputError, match="is an input of this study"):
        gm.publish_backtest(gm.backtest(raw, months=1), raw)


def test_a_comparison_is_not_published_over_or_into_its_results(tmp_path, capsys):
    assert run("solve in/market --out runs/a") == run("solve in/market --out runs/b") == 0
    before = snapshot(tmp_path)
    for out in ("runs/a", "runs/b", "runs/a/market"):
        assert run(f"compare runs/a runs/b --out {out}") == 1 and "--out" in capsys.readouterr().err
    assert snapshot(tmp_path) == before


def test_a_scenario_does_not_replace_the_result_whose_market_it_names(tmp_path):
    Path("cases/mine.toml").write_text('market = "../out/market"\n')
    assert run("solve in/market --out out") == 0
    with pytest.raises(gm.InputError, match="an input of this study"):
        gm.publish_result(gm.solve(gm.load_market(scenario="cases/mine.toml")), "out")


@pytest.mark.skipif(sys.platform == "win32", reason="needs symbolic links")
def test_a_link_does_not_hide_an_input(capsys):
    Path("link").symlink_to("in")
    assert run("solve in/market --out link") == run("solve link/market --out in") == 1
    assert capsys.readouterr().err.count("an input of this study") == 2


def test_a_folder_of_its_own_inside_an_input_leaves_the_input_as_it_was():
    before = gm.read_market("in/market").inputs
    assert run("solve in/market --out in/market/result") == run("solve in/market --out in/market/result") == 0
    market = gm.read_market("in/market")
    assert market.inputs == before and market.notes == ()


@pytest.mark.parametrize(
    "command",
    ["ensemble --draws 1 --workers 1", f"sweep --set {TARIFF} 1 --workers 1", "two-stage --draws 1"],
)
def test_a_command_follows_its_scenarios_solver(command):
    Path("cases/mine.toml").write_text('market = "../in/market"\nsolver = "clarabel"\n')
    assert run(f"{command} --scenario cases/mine.toml --out out") == 0
    study = open_study("out")
    used = study.tables["windows"].iloc[0] if study.kind == "two-stage" else study.provenance["settings"]
    assert used["solver"] == "clarabel"
