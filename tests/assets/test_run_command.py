import re
import shutil
import signal
import subprocess

import pandas as pd
import pytest

from assets import scenarios as scenario_assets
from assets.cli import main
from pipeline import verify
from pipeline.brazil.ingest import catalogue
from pipeline.io.files import sha256
from pipeline.publish.studies.result import read_result
from tests.assets.helpers import GASMARKET, snapshot, write_market_folder

TIMED = {"windows.parquet", "datapackage.json"}


def run(*arguments):
    return main(["run", *map(str, arguments)])


def untimed(folder):
    return {name: digest for name, digest in snapshot(folder).items() if name not in TIMED}


@pytest.fixture
def small(tmp_path):
    """A scenario that takes a market folder, and so solves at once."""
    write_market_folder(tmp_path / "market", 5)
    (tmp_path / "São João.toml").write_text('market = "market"\nwindow = 3\nstep = 3\n')
    return tmp_path / "São João.toml"


def test_a_plain_run_publishes_24_certified_months_and_says_so(first_run, sample_raw):
    result = read_result(first_run.result)
    prices = result.tables["prices"]
    assert prices.groupby("hub").size().to_dict() == {"NTS": 24, "TAG": 24, "TBG": 24}
    assert verify(result.market, result.tables).passed and result.synthetic and result.market.synthetic
    assert re.search(
        rf"NTS +{prices.query('hub == @hub', local_dict={'hub': 'NTS'}).price_usd_mmbtu.mean():.2f}",
        first_run.stdout,
    )
    assert all(text in first_run.stdout for text in ("SYNTHETIC", "warning", "ongested", "baseline"))
    assert "baseline: solved and certified" in first_run.stderr and "STEP" not in first_run.stderr
    assert [path.name for path in first_run.folder.rglob(".*")] == []
    inputs = result.provenance["inputs"]
    assert len(inputs) > 24 and all(sha256(sample_raw / name) == digest for name, digest in inputs.items())
    assert "scenarios/baseline.toml" in inputs and result.provenance["assumptions"]
    assert {"assumptions", "network_points", "states"} <= set(result.extras)
    assert "<html" in (first_run.result / "report.html").read_text(encoding="utf-8")


def test_a_runs_package_passes_frictionless(first_run):
    report = pytest.importorskip("frictionless").validate(first_run.result / "datapackage.json")
    assert report.valid, report.flatten(["message"])[:5]


def test_unchanged_inputs_are_not_parsed_and_give_the_same_files(first_run, tmp_path, monkeypatch):
    monkeypatch.setattr(catalogue, "_parse", None)
    assert run("--out", tmp_path, "--scenario", "baseline", "--scenario", "DROUGHT") == 0
    assert untimed(tmp_path / "baseline") == untimed(first_run.result)
    burnt = [
        read_result(tmp_path / name).tables["demand"].query("kind == 'thermal'")["consumed_mcmd"].sum()
        for name in ("baseline", "drought")
    ]
    assert burnt[1] > burnt[0]


def test_concurrent_runs_share_no_table_of_other_inputs(first_run, raw, tmp_path, monkeypatch):
    """Both start from an empty cache. One has lost an optional source."""
    monkeypatch.setenv("GASMARKET_CACHE", str(tmp_path / "cache"))
    shutil.rmtree(raw / "mme")
    with subprocess.Popen([*GASMARKET, "run", "--out", tmp_path / "whole"]) as other:
        assert run("--raw-dir", raw, "--out", tmp_path / "less") == 0
    assert other.returncode == 0 and untimed(tmp_path / "whole/baseline") == untimed(first_run.result)
    less, whole = read_result(tmp_path / "less/baseline"), read_result(first_run.result)
    assert not less.extras["ldc_history"].equals(whole.extras["ldc_history"])
    assert not any(name.startswith("mme/") for name in less.provenance["inputs"])


def test_flags_override_the_scenario(small, tmp_path):
    assert (
        run("--scenario", small, "--out", tmp_path, "--solver", "clarabel", "--window", 2, "--price-ranges")
        == 0
    )
    result = read_result(tmp_path / "São João")
    assert result.provenance["settings"] == {
        "solver": "clarabel",
        "window": 2,
        "step": 2,
        "price_ranges": True,
        "myopic": False,
    }
    assert result.tables["prices"]["price_usd_mmbtu"].tolist() == pytest.approx([5, 6] * 3)
    assert not result.synthetic and "market/sources.csv" in result.provenance["inputs"]


def test_a_failed_check_publishes_nothing(small, tmp_path, monkeypatch, capsys):
    assert run("--scenario", small, "--out", tmp_path / "out") == 0
    before, solve = snapshot(tmp_path / "out"), scenario_assets._solve

    def wrong(*arguments):
        solved = solve(*arguments)
        solved.frames["prices"]["price_usd_mmbtu"] += 1
        return solved

    monkeypatch.setattr(scenario_assets, "_solve", wrong)
    assert run("--scenario", small, "--out", tmp_path / "out") == 1
    assert "failed the check 'the certificate holds'" in capsys.readouterr().err
    assert snapshot(tmp_path / "out") == before


def test_a_market_edited_during_the_solve_does_not_pass_for_what_was_solved(small, tmp_path, monkeypatch):
    before, solve = sha256(tmp_path / "market/sources.csv"), scenario_assets._solve

    def overtaken(*arguments):
        write_market_folder(tmp_path / "market", 9)
        return solve(*arguments)

    monkeypatch.setattr(scenario_assets, "_solve", overtaken)
    assert run("--scenario", small, "--out", tmp_path / "out") == 0
    assert read_result(tmp_path / "out/São João").provenance["inputs"]["market/sources.csv"] == before


@pytest.mark.parametrize("raw_folder", ["mine", "."])
def test_a_run_is_not_published_into_its_inputs(raw_folder, tmp_path, capsys):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/prices.csv").write_text("month,price\n")
    (scenario := tmp_path / "mine.toml").touch()
    before = snapshot(tmp_path)
    assert run("--raw-dir", tmp_path / raw_folder, "--scenario", scenario, "--out", tmp_path) == 1
    assert "an input of this study" in capsys.readouterr().err and snapshot(tmp_path) == before


def test_a_fault_of_ours_keeps_its_own_error(small, tmp_path, monkeypatch):
    monkeypatch.setattr(scenario_assets, "_solve", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        run("--scenario", small, "--out", tmp_path / "out")


@pytest.mark.parametrize("during_an_import", [False, True])
def test_an_interrupted_run_says_so(during_an_import, small, tmp_path, monkeypatch, capsys):
    def interrupted(*_):
        try:
            signal.raise_signal(signal.SIGINT)
        finally:
            if during_an_import:
                raise ImportError("initialization failed")

    monkeypatch.setattr(scenario_assets, "_solve", interrupted)
    assert run("--scenario", small, "--out", tmp_path / "out") == 130
    assert "Interrupted. Nothing was published." in capsys.readouterr().err


def test_an_error_inside_an_asset_is_a_plain_message(small, tmp_path):
    (tmp_path / "market/sources.csv").write_text("name,at,cost_usd_mmbtu,capacity_mcmd\nField,NTS,5,4\n")
    command = [*GASMARKET, "run", "--scenario", small, "--out", tmp_path / "out"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 1 and re.search(r"^error: (.|\n)*2023-05", done.stderr, re.MULTILINE)
    assert "Traceback" not in done.stderr and "dagster" not in done.stderr.lower()
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--raw-dir", "nowhere"], "nowhere is not a folder"),
        (["--raw-dir", "."], "lacks required data"),
        (["--scenario", "basline"], "Did you mean 'baseline'"),
        (["--scenario", "baseline", "--scenario", "baseline.toml"], "would publish to one folder"),
        (["--scenario", "vintages.toml"], "folder for scheduled runs"),
        (["--solver", "pipq"], "piqp"),
        (["--out", "baseline.toml"], "is a file"),
    ],
)
def test_bad_arguments_are_explained(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name in ("baseline.toml", "vintages.toml"):
        (tmp_path / name).touch()
    assert run(*arguments) == 1
    said = capsys.readouterr().err
    assert said.startswith("error: ") and message in said and not (tmp_path / "out").exists()


def test_the_real_files_run(real_raw, tmp_path):
    assert run("--raw-dir", real_raw, "--out", tmp_path) == 0
    result = read_result(tmp_path / "baseline")
    assert not result.synthetic and len(result.tables["prices"]) == 72
    assert result.tables["prices"]["period"].min() == pd.Timestamp("2023-01-01")
