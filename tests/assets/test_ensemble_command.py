import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
import tracemalloc
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from types import SimpleNamespace

import dagster as dg
import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster

import pipeline
from assets.cli import main
from assets.definitions import build_definitions
from assets.settings import JOB, PARTITIONS, Deployment
from pipeline.analysis.ensemble import tables as ensemble_tables
from pipeline.analysis.ensemble.plan import Checkpoint, solve_chunk
from pipeline.analysis.ensemble.planning import market_plan
from pipeline.analysis.workers import cluster
from pipeline.io.parquet import read_parquet
from pipeline.market.factory import factory_of
from pipeline.market.generate import generate_market
from pipeline.publish.stored import listed_files, read_package
from pipeline.publish.studies.ensemble import ENSEMBLE, publish_ensemble
from pipeline.schemas.validate import problems
from tests.assets.helpers import GASMARKET, snapshot
from tests.conftest import ROOT
from tests.extras import need
from tests.known import link, market, row
from tests.publish.pages import Page

DRAWS = 120


def arguments(folder, out, *more, seed=7, draws=DRAWS):
    return list(
        map(str, ["ensemble", "--market", folder, "--draws", draws, "--seed", seed, "--out", out, *more])
    )


def until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return found


@contextmanager
def started(command, **options):
    with subprocess.Popen(command, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def under_way(folder, out, *more):
    """An ensemble in a process group of its own, once it has kept some draws."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with started([*GASMARKET, *arguments(folder, out, *more)], start_new_session=True, **pipes) as process:
        until(lambda: len(kept(out)) > 2 or process.poll() is not None)
        assert process.poll() is None, process.communicate()
        yield process


def kept(out):
    return sorted(out.parent.glob(f".{out.name}.draws/*/*.npz"))


def workers_of(process):
    return [child for child in psutil.Process(process.pid).children() if "spawn_main" in str(child.cmdline())]


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    """A market, and its ensemble from one worker."""
    root = tmp_path_factory.mktemp("ensemble")
    pipeline.write_market(generate_market(seed=2, sources=20, inelastic=9, elastic=9), root / "m")
    assert main(arguments(root / "m", root / "out", "--workers", 1)) == 0
    return SimpleNamespace(market=root / "m", out=root / "out", files=snapshot(root / "out"))


def test_the_tables_match_their_schemas_and_each_other(reference):
    out = reference.out
    tables = {one.name: read_parquet(out / f"{one.name}.parquet", one) for one in ENSEMBLE.schemas}
    assert not [fault for schema in ENSEMBLE.schemas for fault in problems(tables[schema.name], schema)]
    assert tables["draws"]["draw"].tolist() == list(range(DRAWS)) and len(tables["prices"]) == DRAWS * 24 * 3
    prices = tables["prices"].groupby(["period", "hub"])["price_usd_mmbtu"]
    quantiles = tables["quantiles"].query("quantity == 'price_usd_mmbtu'").set_index(["period", "element"])
    assert np.allclose(quantiles["p95"].sort_index(), prices.quantile(0.95)) and (prices.std() > 0).any()
    undrawn = pipeline.solve(pipeline.read_market(reference.market)).prices["price_usd_mmbtu"]
    assert np.allclose(quantiles["undrawn"], undrawn)
    chances = tables["probabilities"].query("event == 'congestion'").set_index(["element", "period"])
    congested = tables["congestion"].groupby(["element", "period"])["congested"].mean()
    assert congested.any() and np.allclose(chances["probability"][congested.index], congested)
    anywhere = tables["congestion"].groupby(["period", "draw"])["congested"].any().groupby("period").mean()
    assert np.allclose(chances["probability"]["all"], anywhere)
    assert (
        not list(out.parent.glob(".*")) and listed_files(read_package(out)).items() <= reference.files.items()
    )
    assert need("frictionless").validate(out / "datapackage.json", limit_rows=50).valid


def test_the_report_has_a_fan_for_each_hub_and_can_be_made_again(reference, tmp_path):
    text = (reference.out / "report.html").read_text("utf-8")
    prices = Page(text[text.index('<section id="prices"') : text.index('<section id="congestion"')])
    assert sum(tag == "path" and attrs.get("class") == "band" for tag, attrs in prices.elements) == 2 * 3
    assert "SYNTHETIC" in Page(text).text
    assert main(["report", str(reference.out), "--out", str(tmp_path / "again.html")]) == 0
    assert (tmp_path / "again.html").read_text("utf-8").startswith(text)


def test_any_draw_opens_as_a_result_with_the_ensembles_prices(tmp_path, capsys):
    out = tmp_path / "out"
    assert main(["ensemble", "--draws", "4", "--seed", "2", "--out", str(out)]) == 0
    assert main(["solve", str(out), "--draw", "3", "--out", str(tmp_path / "one")]) == 0
    assert main(["verify", str(tmp_path / "one/market"), str(tmp_path / "one")]) == 0
    drawn = pd.read_parquet(out / "prices.parquet").query("draw == 3")
    alone = pipeline.read_result(tmp_path / "one").tables["prices"]
    assert alone["price_usd_mmbtu"].to_numpy() == pytest.approx(drawn["price_usd_mmbtu"].to_numpy())
    assert main(["explain", str(out), "--draw", "3", "--hub", "NTS", "--period", "2023-01"]) == 0
    assert f"is {drawn[drawn['hub'] == 'NTS']['price_usd_mmbtu'].iloc[0]:.2f} US$" in capsys.readouterr().out
    for command, why in (
        (["explain", out], "--draw 0"),
        (["solve", out, "--out", tmp_path / "x"], "--draw 0"),
        (["explain", out, "--draw", 4], "from 0 to 3"),
        (["explain", tmp_path / "one", "--draw", 0], "holds no ensemble"),
    ):
        assert main(list(map(str, command))) == 1 and why in capsys.readouterr().err

    opened = pipeline.read_ensemble(out)
    other_numbers = replace(opened, plan_source=lambda: replace(opened.plan, seed=3))
    with pytest.raises(pipeline.InputError, match="cannot be made again"):
        other_numbers.market(3)
    with (out / "market/sources.csv").open("a") as file:
        file.write("\n")
    assert main(["explain", str(out), "--draw", "3"]) == 1 and "sources.csv" in capsys.readouterr().err


def test_python_gives_the_commands_tables(reference, tmp_path):
    made = pipeline.ensemble(pipeline.read_market(reference.market), 9, seed=7)
    published = pipeline.read_ensemble(reference.out)
    expected = published.prices.query("draw < 9").drop(columns="scenario")
    pd.testing.assert_frame_equal(made.prices.drop(columns="scenario"), expected)
    assert len(made.plot().axes) == 3 and "9 of 9 draws certified" in made._repr_html_()
    publish_ensemble(made, tmp_path / "out")
    assert pipeline.read_ensemble(tmp_path / "out").solve(8).residual == made.draws["residual"][8]


def test_an_ensemble_of_the_first_release_still_opens(tmp_path, capsys):
    folder = shutil.copytree(ROOT / "tests/stored/v1_ensemble", tmp_path / "old")
    old = pipeline.read_ensemble(folder)
    assert len(old.prices) == len(pd.read_parquet(folder / "prices.parquet")) > 0
    assert old.draws["brent_factor"].tolist() == [1, 1, 1] and len(old.plot().axes) == 2
    assert main(["report", str(folder)]) == 0
    assert main(["explain", str(folder), "--draw", "0"]) == 1
    assert "did not keep its market" in capsys.readouterr().err


def test_three_workers_give_the_same_bytes_though_one_is_killed(reference, tmp_path):
    with under_way(reference.market, tmp_path / "out", "--workers", 3) as process:
        workers = workers_of(process)
        assert {worker.environ()["OPENBLAS_NUM_THREADS"] for worker in workers} == {"1"}
        workers[0].kill()
        errors = process.communicate()[1]
    assert process.returncode == 0 and "A worker process died" in errors
    assert snapshot(tmp_path / "out") == reference.files


@pytest.mark.parametrize("how", ["interrupt", "kill", "workers"])
def test_a_stopped_ensemble_leaves_no_process_and_resumes(reference, tmp_path, capsys, how):
    out = tmp_path / "out"
    with under_way(reference.market, out, "--workers", 1) as process:
        (worker,) = workers_of(process)
        {
            "interrupt": lambda: os.killpg(process.pid, signal.SIGINT),
            "kill": process.kill,
            "workers": worker.kill,
        }[how]()
        errors = process.communicate()[1]  # returns only once the worker has let go of the pipes
    assert process.returncode and "Traceback" not in errors and not out.exists()
    assert how == "kill" or "the same command resumes" in errors
    torn = kept(out)[0]
    torn.write_bytes(torn.read_bytes()[:1000])
    assert main(arguments(reference.market, out, "--workers", 1)) == 0
    assert "Resuming" in capsys.readouterr().err and snapshot(out) == reference.files and not kept(out)


def test_draws_of_another_seed_are_never_mixed_in(reference, tmp_path, capsys):
    with under_way(reference.market, tmp_path / "out", "--workers", 1, "--seed", 8):
        pass
    assert main(arguments(reference.market, tmp_path / "out", "--workers", 1, draws=11)) == 0
    assert "Resuming" not in capsys.readouterr().err
    fewer, more = (pd.read_parquet(folder / "prices.parquet") for folder in (tmp_path / "out", reference.out))
    pd.testing.assert_frame_equal(fewer, more[more["draw"] < 11], check_exact=True)


@pytest.fixture
def dask_cluster(tmp_path):
    """A scheduler and two workers on loopback, each a process that works in a folder of its own."""
    with ExitStack() as stack:

        def start(name, *options):
            (home := tmp_path / name).mkdir()
            command = [sys.executable, "-m", "dask", *options, "--host", "127.0.0.1", "--no-dashboard"]
            command += ["--dashboard-address", "127.0.0.1:0"]
            return stack.enter_context(started(command, cwd=home, stderr=subprocess.DEVNULL))

        file = tmp_path / "scheduler.json"
        scheduler = start("scheduler", "scheduler", "--port", "0", "--scheduler-file", file)
        address = json.loads(
            until(lambda: file.exists() and file.read_text().endswith("}") and file.read_text())
        )["address"]
        workers = [start(name, "worker", address, "--no-nanny", "--nthreads", n) for name, n in ("a1", "b2")]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield SimpleNamespace(address=address, scheduler=scheduler, workers=workers)


def test_a_cluster_gives_the_same_bytes_though_a_worker_is_killed(reference, dask_cluster, tmp_path):
    with under_way(reference.market, tmp_path / "out", "--scheduler", dask_cluster.address) as process:
        dask_cluster.workers[0].kill()
        assert len(kept(tmp_path / "out")) < DRAWS // 8
        errors = process.communicate()[1]
    assert process.returncode == 0, errors
    assert snapshot(tmp_path / "out") == reference.files

    with under_way(reference.market, tmp_path / "lost", "--scheduler", dask_cluster.address) as process:
        dask_cluster.scheduler.kill()
        errors = process.communicate()[1]
    assert process.returncode == 1 and "scheduler was lost" in errors and "resumes" in errors
    assert "Traceback" not in errors, errors


def test_a_cluster_without_workers_is_not_waited_for_for_ever(
    reference, tmp_path, capsys, caplog, monkeypatch
):
    monkeypatch.setattr(cluster, "_LOOK_SECONDS", 0.1)
    monkeypatch.setattr(cluster, "_PATIENCE_SECONDS", 0.5)
    quiet = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=0, host="127.0.0.1", **quiet) as empty:
        assert (
            main(arguments(reference.market, tmp_path / "out", "--scheduler", empty.scheduler_address)) == 1
        )
    assert "Start some" in capsys.readouterr().err and "Waiting for one" in caplog.text


def test_an_unreachable_scheduler_is_a_clear_error(reference, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        for address in (f"{way}://127.0.0.1:{closed.getsockname()[1]}" for way in ("tcp", "nonsense")):
            assert main(arguments(reference.market, tmp_path / "out", "--scheduler", address)) == 1
            assert f"No Dask scheduler answers at '{address}'" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def tight_market(folder, chance, **settings):
    """The field just covers the town, so any outage leaves it 5 short."""
    one = market(
        "A B",
        periods=2,
        settings=settings,
        links=[link("A", "B")],
        sources=[row("Field", "A", cost=4, capacity=12)],
        inelastic=[row("Town", "B", demand=11)],
    )
    pipeline.write_market(one, folder / "m")
    (folder / "raw/assumptions").mkdir(parents=True)
    (folder / "raw/assumptions/ensemble.csv").write_text(f"name,value\noutage_chance,{chance}\n")
    return arguments(folder / "m", folder / "out", "--workers", 1, "--raw-dir", folder / "raw", draws=40)


def test_the_chance_of_shortage_is_the_share_of_draws_with_an_outage(tmp_path):
    assert main(tight_market(tmp_path, 0.2, shortage_usd_mmbtu=50)) == 0
    struck = pd.read_parquet(tmp_path / "out/draws.parquet")["outages"] == "Field"
    short = pd.read_parquet(tmp_path / "out/shortage.parquet").groupby("draw")["unserved_mcmd"].max()
    assert 0 < struck.sum() < 40 and np.allclose(short, 5 * struck)
    assert read_package(tmp_path / "out")["gasmarket"]["events"] == {
        "congestion": 0,
        "shortage": struck.sum(),
    }


@pytest.mark.parametrize("chance", [0.2, 1])
def test_failed_draws_are_published_and_set_the_exit_status(tmp_path, capsys, chance):
    assert main(tight_market(tmp_path, chance)) == 3
    draws = pd.read_parquet(tmp_path / "out/draws.parquet")
    failed = draws["status"] == "failed"
    assert (
        len(draws) == 40
        and (failed == draws["outages"].notna()).all()
        and draws["message"][failed].notna().all()
    )
    assert set(pd.read_parquet(tmp_path / "out/prices.parquet")["draw"]) == set(draws["draw"][~failed])
    assert f"{failed.sum()} of 40 draws failed" in capsys.readouterr().err
    assert f"Draw {failed.idxmax()} failed" in Page((tmp_path / "out/report.html").read_text("utf-8")).text


def test_bad_requests_are_refused_before_any_draw(reference, tmp_path, capsys):
    assert main(["solve", str(reference.market), "--out", str(tmp_path / "result")]) == 0
    (tmp_path / "prices.parquet").write_text("mine")
    before = snapshot(tmp_path)
    for out, more, why in (
        (tmp_path / "result", (), "another command's output"),
        (tmp_path, (), "in the way"),
        (reference.market, (), "market folder"),
        (tmp_path / "a", ("--draws", 0), "number of draws"),
        (tmp_path / "a", ("--workers", 0), "number of workers"),
        (tmp_path / "a", ("--seed", -1), "seed"),
        (tmp_path / "a", ("--market", tmp_path / "none"), "none"),
    ):
        assert main(arguments(reference.market, out, *more)) == 1 and why in capsys.readouterr().err
    assert main(arguments(reference.market, tmp_path / "a", "--scheduler", "")) == 1
    assert "not a scheduler's address" in capsys.readouterr().err and snapshot(tmp_path) == before


def test_memory_does_not_grow_with_the_draws(reference, tmp_path, monkeypatch):
    monkeypatch.setattr(ensemble_tables, "BLOCK_FIGURES", 50_000)
    monkeypatch.setattr(ensemble_tables, "SLAB_FIGURES", 50_000)
    plan, peaks = market_plan(pipeline.read_market(reference.market), 0), []
    chunk = solve_chunk(plan, range(8))
    for draws in (160, 1600):
        checkpoint = Checkpoint.under(tmp_path, plan, draws, "")
        for span in checkpoint.chunks():
            checkpoint.save(span, chunk)
        tracemalloc.start()
        assert ensemble_tables.write_tables(plan, checkpoint, tmp_path)[1].certified == draws
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


def test_the_asset_and_the_command_agree_and_keep_the_scenarios_folders(tmp_path):
    definitions = build_definitions(Deployment(out=tmp_path / "out"))
    assert dg.AssetKey("ensemble") not in definitions.resolve_job_def(JOB).asset_layer.executable_asset_keys
    config = {"ops": {"ensemble": {"config": {"draws": 5, "seed": 3, "workers": 1}}}}
    with dg.DagsterInstance.ephemeral() as instance:
        instance.add_dynamic_partitions(PARTITIONS, ["drought"])
        job = definitions.resolve_job_def("draw_ensemble")
        outcome = job.execute_in_process(config, instance, partition_key="drought")
    assert [c.passed for c in outcome.get_asset_check_evaluations() if c.asset_key.path == ["ensemble"]] == [
        True
    ]
    made = snapshot(tmp_path / "out")
    options = ["--scenario", "drought", "--draws", "5", "--seed", "3", "--out", str(tmp_path / "out")]
    assert main(["ensemble", *options]) == 0
    both = snapshot(tmp_path / "out")
    assert both == made | snapshot(tmp_path / "out/ensembles/drought")
    assert read_package(tmp_path / "out")["gasmarket"]["synthetic"] is True


def test_draws_on_the_real_files_are_certified_and_say_that_they_lack_rainfall(real_raw, tmp_path):
    assert (
        main(["ensemble", "--raw-dir", str(real_raw), "--draws", "16", "--out", str(tmp_path / "out")]) == 0
    )
    assert (
        "swings by an assumed factor" in pd.read_parquet(tmp_path / "out/notes.parquet")["message"].str.cat()
    )
    draws = pd.read_parquet(tmp_path / "out/draws.parquet")
    assert (draws["residual"] <= 1e-6).all()

    undrawn = pipeline.load_market(real_raw)
    is_plant = np.array(undrawn.inelastic.text["kind"]) == "thermal"
    maxima = factory_of(undrawn).maximum_burn()
    most = np.maximum(
        [maxima[name] for name in np.array(undrawn.inelastic.names)[is_plant]],
        undrawn.inelastic["demand_mcmd"][:, is_plant],
    )
    opened = pipeline.read_ensemble(tmp_path / "out")
    for number, recorded in draws["thermal_mcmd"].items():
        burn = opened.market(number).inelastic["demand_mcmd"][:, is_plant]
        assert recorded == pytest.approx(burn.sum(axis=1).mean(), rel=1e-9)
        assert (burn >= 0).all() and (burn <= most + 1e-9).all()
    assert draws["thermal_mcmd"].between(1, most.sum(axis=1).mean()).all() and draws["thermal_mcmd"].is_unique
