import dagster as dg
import pandas as pd
import pytest

import pipeline
from assets.cli import main
from assets.definitions import build_definitions
from assets.settings import PARTITIONS, Deployment
from tests.analysis.test_sweeps import TARIFF, two_hubs
from tests.assets.helpers import snapshot
from tests.extras import need
from tests.publish.pages import HOSTILE, Page, hostile_market


@pytest.fixture
def run(tmp_path):
    pipeline.write_market(two_hubs(), tmp_path / "m")

    def command(name, *more, out="out"):
        return main(list(map(str, [name, *more, "--market", tmp_path / "m", "--out", tmp_path / out])))

    return command


def test_a_sweep_publishes_one_table_a_chart_and_a_report(run, tmp_path, capsys):
    assert run("sweep", "--shift", TARIFF, "-0.5", "0", "1,5", "--language", "pt") == 0
    assert "7.50" in capsys.readouterr().out
    table = pd.read_parquet(tmp_path / "out/sweep.parquet").query("element == 'B'")
    means = table.groupby(f"{TARIFF} (shift)")["price_usd_mmbtu"].mean()
    assert means.to_dict() == pytest.approx({-0.5: 5.5, 0: 6, 1.5: 7.5})
    assert (tmp_path / "out/sweep.png").read_bytes().startswith(b"\x89PNG")
    assert "vai de 5,50" in Page((tmp_path / "out/report.html").read_text("utf-8")).text
    assert need("frictionless").validate(tmp_path / "out/datapackage.json").valid


@pytest.mark.parametrize("demands", [(11, 99), (98, 99)])
def test_failed_cases_are_published_and_set_the_exit_status(run, tmp_path, capsys, demands):
    assert run("sweep", "--set", "inelastic.Town.demand_mcmd", *demands, "--set", TARIFF, 1, 2) == 3
    failed = 2 * sum(demand > 15 for demand in demands)
    assert f"{failed} of 4 cases failed" in capsys.readouterr().err
    assert pd.read_parquet(tmp_path / "out/sweep.parquet")["message"].count() == failed


def test_a_sensitivity_publishes_its_ranking_and_never_replaces_a_sweep(run, tmp_path, capsys):
    assert run("sensitivity", "--hub", "B", "--input", TARIFF, 0, 2, "--input", "indices.brent.value") == 0
    table = pd.read_parquet(tmp_path / "out/sensitivity.parquet")
    assert table["swing_usd_mmbtu"].tolist() == pytest.approx([2, 0.8])
    assert "5.00 at 0, and 7.00 at 2" in Page((tmp_path / "out/report.html").read_text("utf-8")).text
    before = snapshot(tmp_path)
    for more, out, why in (
        (("--set", TARIFF, 1), "out", "another command's output"),
        ((), "new", "Give an input"),
        (("--set", f"{TARIFF}=1,2,3"), "new", f"--set {TARIFF} 1 2 3"),
        (("--set", TARIFF, "1,2,3"), "new", "with spaces"),
        (("--set", TARIFF, 1, "--set", TARIFF, 2), "new", "twice"),
    ):
        assert run("sweep", *more, out=out) == 1 and why in capsys.readouterr().err
    assert snapshot(tmp_path) == before


def test_names_stay_text_in_the_pages_and_the_charts(tmp_path):
    one = hostile_market()
    pipeline.publish_sweep(pipeline.sensitivity(one), tmp_path / "ranked")
    pipeline.publish_sweep(
        pipeline.sweep(one, shift={"links.*.tariff_usd_mmbtu": [0, 1]}), tmp_path / "swept"
    )
    for folder in ("ranked", "swept"):
        page = Page((tmp_path / folder / "report.html").read_text("utf-8"))
        assert HOSTILE["link"] in page.text
        assert not [name for _, attributes in page.elements for name in attributes if name.startswith("on")]


def test_the_assets_sweep_and_rank_a_scenario(tmp_path):
    definitions = build_definitions(Deployment(out=tmp_path))
    configs = {
        "sweep_inputs": {"sweep": {"config": {"set": {"links.NTS-TAG.tariff_usd_mmbtu": [0.5, 1]}}}},
        "rank_inputs": {"sensitivity": {"config": {"hub": "TAG", "inputs": ["elasticity_scale"]}}},
    }
    with dg.DagsterInstance.ephemeral() as instance:
        instance.add_dynamic_partitions(PARTITIONS, ["baseline"])
        for name, ops in configs.items():
            job = definitions.resolve_job_def(name)
            assert job.execute_in_process({"ops": ops}, instance, partition_key="baseline").success
    swept = pd.read_parquet(tmp_path / "sweeps/baseline/sweep.parquet").query("element == 'TAG'")
    low, high = swept.groupby("case")["price_usd_mmbtu"].mean()
    assert 0 < high - low <= 0.5 + 1e-6
    assert pd.read_parquet(tmp_path / "sensitivities/baseline/sensitivity.parquet")["assumed"].tolist() == [
        True
    ]
