"""What the release 84a2778 wrote from the synthetic sample still opens, and still gives the same numbers."""

import shutil

import pandas as pd
import pytest

import gasmarket as gm
from assets.cli import main
from pipeline.compat.results import lift_comparison
from pipeline.publish.study import open_study
from tests.assets.helpers import snapshot
from tests.conftest import ROOT

STORED = ROOT / "tests" / "stored" / "84a2778"
ENSEMBLES = ["ensemble_rainfall", "ensemble_no_rainfall"]
STUDIES = ["result", *ENSEMBLES, "sweep", "sensitivity", "backtest", "comparison", "two_stage"]
FOLDERS = [*(STORED / name for name in STUDIES), STORED.parent / "v1/result", STORED.parent / "v1_ensemble"]


def prices_of(table):
    return table.sort_values(["hub", "period"])["price_usd_mmbtu"].tolist()


def test_a_result_with_projects_and_zones_opens_whole_and_is_certified():
    result = gm.read_result(STORED / "result")
    assert gm.verify(result.market, result.tables).passed
    assert len(result.market.hubs) == 17 and result.tables["projects"]["ordered_size"].sum() == pytest.approx(
        5
    )
    for folder, tables in ((STORED / "result", result.tables), (STORED / "result/inputs", result.extras)):
        for file in folder.glob("*.parquet"):
            written = pd.read_parquet(file)
            assert set(written) <= set(tables[file.stem]) and len(written) == len(tables[file.stem])


def test_its_scenario_and_its_market_still_give_its_prices():
    stored = gm.read_result(STORED / "result")
    for market in (stored.market, gm.load_market(scenario=STORED / "scenarios/projects_on_zones.toml")):
        assert prices_of(gm.solve(market).prices) == pytest.approx(prices_of(stored.prices), abs=1e-7)


@pytest.mark.parametrize("name", ENSEMBLES)
def test_every_draw_of_an_ensemble_is_made_again_with_its_stored_prices(name):
    ensemble = gm.read_ensemble(STORED / name)
    assert len(ensemble.draws) == 3
    for number, stored in ensemble.prices.groupby("draw"):
        assert prices_of(ensemble.solve(number).prices) == pytest.approx(prices_of(stored), abs=1e-7)


def test_every_stored_kind_of_study_is_tried():
    published = {file.parent.name for file in STORED.glob("*/datapackage.json")}
    assert published == {*STUDIES, "snapshot"}


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_study_opens_whole_and_is_exported(folder, tmp_path):
    assert main(["export", str(folder), "--out", str(tmp_path / "book.xlsx")]) == 0
    tables = open_study(folder).tables
    sheets = pd.read_excel(tmp_path / "book.xlsx", None, engine="calamine")
    for file in folder.glob("*.parquet"):
        written = pd.read_parquet(file)
        assert set(written) <= set(tables[file.stem]) and len(written) == len(tables[file.stem])
        if len(written) and file.stem != "lookahead":
            sheet = sheets[file.stem]
            assert len(sheet) == len(written) and sheet["synthetic"].all()
            for column in written.select_dtypes("float"):
                assert sheet[column].tolist() == pytest.approx(written[column].tolist(), nan_ok=True)
            described = sheets["columns"].query("sheet == @file.stem")["column"]
            assert set(written) <= set(described)


@pytest.mark.parametrize(("language", "locale"), [("en", "en"), ("pt", "pt-BR")])
@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_report_is_made_again_in_either_language(folder, language, locale, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "study")
    assert main(["report", str(copy), "--language", language]) == 0
    page = (copy / "report.html").read_text("utf-8")
    assert f'lang="{locale}"' in page and "<table" in page
    assert open_study(copy).provenance["language"] == language
    before, after = snapshot(folder), snapshot(copy)
    assert {name for name in after | before if after.get(name) != before.get(name)} <= {
        "report.html",
        "datapackage.json",
    }


def test_a_comparison_of_the_first_release_is_lifted_to_todays_tables():
    study = open_study(STORED / "comparison")
    first = {key: study.provenance[key] for key in ("a", "b")}
    tables = {
        "changes": study.tables["changes"].drop(columns="scenario"),
        "gains": study.tables["gains"].drop(columns=["scenario", "gain_usd"]),
    }
    about, lifted = lift_comparison(first, tables)
    assert about["names"] == study.provenance["names"]
    assert about["calendar"] == {"start": "2023-01-01", "periods": 3, "frequency": "month"}
    key = list(study.schemas["paths"].key)
    pd.testing.assert_frame_equal(
        *(one["paths"].set_index(key).sort_index() for one in (lifted, study.tables))
    )


@pytest.mark.parametrize(("command", "why"), [("report", "has no report"), ("export", "no table to export")])
def test_a_snapshot_is_a_market_and_no_study(command, why, tmp_path, capsys):
    copy = shutil.copytree(STORED / "snapshot", tmp_path / "market")
    assert main([command, str(copy)]) == 1 and why in capsys.readouterr().err


def test_a_two_stage_plan_is_certified_and_explained(capsys):
    plan = str(STORED / "two_stage")
    assert main(["verify", plan, plan]) == 0
    assert main(["explain", plan, "--state", "draw 1", "--hub", "NTS SP", "--period", "2023-02"]) == 0
    assert "NTS SP" in capsys.readouterr().out


def test_a_snapshot_takes_inflows_without_raw_files(tmp_path):
    def burn(inflows):
        (tmp_path / "case.toml").write_text(f"market = '{STORED / 'snapshot'}'\ninflows = '{inflows}'\n")
        demand = gm.solve(gm.load_market(scenario=tmp_path / "case.toml")).demand
        return demand.query("kind == 'thermal'")["consumed_mcmd"].sum()

    assert burn("dry") > burn("normal") > burn("wet")


def test_a_folder_from_init_gives_the_prices_of_the_shipped_assumptions(tmp_path):
    raw = shutil.copytree(
        ROOT / "raw_data", tmp_path / "raw", ignore=shutil.ignore_patterns("assumptions", "scenarios")
    )
    shutil.copytree(STORED / "init", raw, dirs_exist_ok=True)
    for scenario in ("baseline", "brazil"):
        own, shipped = (gm.solve(gm.load_market(folder, scenario)) for folder in (raw, None))
        assert prices_of(own.prices) == pytest.approx(prices_of(shipped.prices), abs=1e-9)
