"""A raw folder's tables are made once, and again exactly when their inputs or their code change."""

import shutil
import subprocess
import sys

import pandas as pd
import pytest

from pipeline.brazil import folder, stages
from pipeline.brazil.folder import TABLE_NAMES, RawFolder
from pipeline.brazil.ingest.catalogue import DATASETS, load
from pipeline.io import cache
from pipeline.market.factory import load_market


@pytest.fixture
def raw(sample_raw, tmp_path):
    return shutil.copytree(sample_raw, tmp_path / "raw", ignore=shutil.ignore_patterns("assumptions"))


def keys(path):
    view = RawFolder(path)
    return {name: view.key(name) for name in TABLE_NAMES}


def changed(before, after):
    return {name for name in before if before[name] != after[name]}


def test_a_second_view_makes_nothing_and_gives_the_same(sample_raw, monkeypatch):
    first = RawFolder(sample_raw)
    tables, notes = first.tables(), first.notes()
    for module, name in ((folder, "scan"), (folder, "load"), (stages, "run_stage")):
        monkeypatch.setattr(module, name, lambda *_: pytest.fail("made again"))
    second = RawFolder(sample_raw)
    assert second.notes() == notes and second.inventory == first.inventory
    for name, frame in second.tables().items():
        pd.testing.assert_frame_equal(frame, tables[name])
    pd.testing.assert_frame_equal(tables["sale_prices"], load("sale_prices", first.inventory)[0])


def test_a_callers_change_does_not_reach_the_next_caller(sample_raw):
    view = RawFolder(sample_raw)
    rates = view.tables(["exchange_rates"])["exchange_rates"]
    rates.loc[:, "brl_per_usd"] = 0.0
    assert view.tables(["exchange_rates"])["exchange_rates"]["brl_per_usd"].min() > 0


def test_a_changed_file_renews_only_what_is_made_from_it(raw):
    before = keys(raw)
    with next(raw.glob("fed/*.csv")).open("a") as rates:
        rates.write("2030-01-01,Brazil,9.5,\n")
    renewed = changed(before, keys(raw))
    assert renewed & set(DATASETS) == {"exchange_rates"}
    assert "ldc_history" in renewed and "point_classes" not in renewed
    assert RawFolder(raw).tables(["exchange_rates"])["exchange_rates"]["brl_per_usd"].iloc[-1] == 9.5


def test_changed_assumptions_renew_the_estimates_and_not_the_data_sets(raw):
    before = keys(raw)
    (raw / "assumptions").mkdir()
    (raw / "assumptions/mine.csv").write_text("name,value\nshortage_usd_mmbtu,99\n")
    assert changed(before, keys(raw)) == set(TABLE_NAMES) - set(DATASETS)


def test_edited_code_renews_every_table(sample_raw, monkeypatch):
    before = keys(sample_raw)
    monkeypatch.setattr(cache, "source_hash", lambda: "edited")
    assert changed(before, keys(sample_raw)) == set(TABLE_NAMES)


def test_the_walk_in_memory_gives_what_the_folder_gives(sample_raw):
    view = RawFolder(sample_raw)
    made, notes = stages.run_stages(view.ingested(), view.assumptions)
    assert list(made) == list(view.tables())
    for name, frame in view.tables().items():
        pd.testing.assert_frame_equal(made[name], frame)
    assert notes == [note for stage in stages.STAGES for note in view.table(stage.name).notes]


def test_only_the_stages_that_are_needed_run_and_each_once(sample_raw, monkeypatch):
    view = RawFolder(sample_raw)
    tables, ran = view.tables(), []

    def run_stage(stage, *_):
        ran.append(stage.name)
        return tables[stage.name], []

    monkeypatch.setattr(stages, "run_stage", run_stage)
    stages.run_stages(tables, view.assumptions, ["agent_flows", "point_classes"])
    assert ran == ["flow_quality", "point_flows", "point_classes", "agent_flows"]


def test_a_cache_that_cannot_be_written_costs_only_time(sample_raw, tmp_path):
    (tmp_path / "a file").touch()
    assert len(RawFolder(sample_raw, tmp_path / "a file").tables(["exchange_rates"])["exchange_rates"])


def test_a_market_folder_needs_no_raw_files_and_is_not_called_synthetic(sample_raw, tmp_path):
    (tmp_path / "market").mkdir()
    (tmp_path / "market/market.toml").write_text('start = "2027-01"\nperiods = 1\n')
    (tmp_path / "market/hubs.csv").write_text("name\nA\n")
    (tmp_path / "mine.toml").write_text('market = "market"\n')
    for raw_dir in (tmp_path / "market", sample_raw):
        market = load_market(raw_dir, tmp_path / "mine.toml")
        assert not market.synthetic and "market/hubs.csv" in market.lineage.provenance["inputs"]


def test_the_library_uses_the_cache_without_dagster():
    script = (
        "import sys; from pipeline.brazil.folder import RawFolder;"
        "RawFolder().tables(['exchange_rates']); sys.exit('dagster' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
