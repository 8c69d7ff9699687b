import functools
import http.server
import os
import shutil
import subprocess
import sys
import threading
from dataclasses import replace
from datetime import UTC, date, datetime
from pathlib import Path

import dagster as dg
import pytest

from assets import automation
from assets.definitions import build_definitions
from assets.settings import JOB, PARTITIONS, Deployment
from assets.tables import assumptions, dataset_asset, raw_files, stage_asset
from pipeline.brazil.folder import RawFolder
from pipeline.brazil.ingest import catalogue
from pipeline.brazil.ingest.catalogue import DATASETS
from pipeline.brazil.stage import Check, Stage
from pipeline.brazil.stages import STAGE_BY_NAME, STAGES
from pipeline.errors import InputError
from pipeline.market import scenario as scenario_files
from pipeline.publish.studies.result import read_result
from tests.assets.helpers import snapshot

ROOT = Path(__file__).parents[2]


class NextYear(date):
    @classmethod
    def today(cls):
        return date(date.today().year + 1, 1, 1)


@pytest.fixture
def instance():
    with dg.DagsterInstance.ephemeral() as made:
        yield made


def launch(settings, instance, *names, **options):
    job = build_definitions(settings).resolve_job_def(JOB)
    chosen = [dg.AssetKey(name) for name in names] or None
    options = {"partition_key": "baseline", **options}
    return job.execute_in_process(instance=instance, asset_selection=chosen, raise_on_error=False, **options)


def failure(outcome):
    return outcome.get_step_failure_events()[0].step_failure_data.user_failure_data.description


def test_the_graph_has_a_described_asset_for_every_table():
    definitions = build_definitions(Deployment())
    dg.Definitions.validate_loadable(definitions)
    specs = {spec.key.path[0]: spec for spec in definitions.resolve_all_asset_specs()}
    assert {*DATASETS, *(stage.name for stage in STAGES), "market", "equilibrium", "publication"} <= set(
        specs
    )
    assert all(spec.description and spec.metadata["dagster/column_schema"].columns for spec in specs.values())
    assert dg.AssetKey("equilibrium") in {dep.asset_key for dep in specs["publication"].deps}
    assert all(spec.code_version for name, spec in specs.items() if name not in ("ensemble", "sweep"))


def test_settings_survive_the_environment(tmp_path, monkeypatch):
    settings = Deployment(tmp_path, tmp_path / "o", ("a", "b c"), "1 2 3 * *", True, tmp_path / "s.toml", 5)
    for name, value in settings.environment().items():
        monkeypatch.setenv(name, value)
    assert Deployment.from_environment() == settings
    monkeypatch.setenv("GASMARKET_DOWNLOAD", "perhaps")
    with pytest.raises(InputError, match="GASMARKET_DOWNLOAD"):
        Deployment.from_environment()


def test_each_asset_can_be_materialised_in_a_run_of_its_own(first_run, instance, tmp_path):
    """As a backfill from the UI does."""
    for name in ("market", "equilibrium", "publication"):
        assert launch(Deployment(out=tmp_path), instance, name).success
    for name in ("prices.parquet", "notes.parquet", "market/sources.csv"):
        assert (tmp_path / "baseline" / name).read_bytes() == (first_run.result / name).read_bytes()


def test_a_run_without_a_partition_solves_the_baseline(first_run, instance, tmp_path):
    assert (
        build_definitions(Deployment()).resolve_job_def(JOB).tags["dagster/partition"] == "baseline"
    )  # the UI's
    assert launch(Deployment(out=tmp_path), instance, partition_key=None).success
    assert read_result(tmp_path / "baseline").scenario == "baseline"


def test_tables_of_other_inputs_are_never_picked_up(first_run, raw, instance, tmp_path):
    settings = Deployment(raw, tmp_path / "out")
    (raw / "scenarios/baseline.toml").write_text("horizon = 6\n")
    assert "'market' has not been made" in failure(launch(settings, instance, "equilibrium"))
    shutil.rmtree(raw / "mme")
    assert "has not been made from the present inputs" in failure(launch(settings, instance, "market"))
    assert launch(settings, instance, "ldc_demand").success
    assert RawFolder(raw).find("ldc_demand").frame is None


def test_a_market_is_stale_once_a_parent_or_the_month_changes(
    first_run, raw, instance, tmp_path, monkeypatch
):
    settings = Deployment(raw, tmp_path / "out")
    (raw / "scenarios/parent.toml").write_text("horizon = 2\n")
    (raw / "scenarios/baseline.toml").write_text('extends = "parent"\nstart = "today"\n')
    assert launch(settings, instance, "market").success and launch(settings, instance, "equilibrium").success

    with monkeypatch.context() as later:
        later.setattr(scenario_files, "date", NextYear)
        assert "'market' has not been made" in failure(launch(settings, instance, "equilibrium"))
    (raw / "scenarios/parent.toml").write_text("horizon = 3\n")
    assert "'market' has not been made" in failure(launch(settings, instance, "equilibrium"))


def test_the_schedule_solves_a_market_folder_without_raw_files(instance, tmp_path):
    (tmp_path / "raw").mkdir()
    settings = Deployment(tmp_path / "raw", tmp_path / "out", ("paper",))
    (request,) = scheduled(settings, instance, 3)
    names = [key.path[0] for key in request.asset_selection]
    assert launch(settings, instance, *names, partition_key="paper", run_config=request.run_config).success
    assert read_result(tmp_path / "out/paper").scenario == "paper"


def test_another_country_needs_none_of_brazils_tables(norland, instance, tmp_path, monkeypatch):
    raw = shutil.copytree(norland, tmp_path / "raw")
    settings = Deployment(raw, tmp_path / "out", ("cold",))
    monkeypatch.setenv("GASMARKET_RAW_DIR", str(raw))
    (request,) = scheduled(settings, instance, 3)
    names = [key.path[0] for key in request.asset_selection]
    assert names == ["market", "equilibrium", "publication"]
    for name in names:
        assert launch(settings, instance, name, partition_key="cold").success
    assert read_result(tmp_path / "out/cold").tables["prices"]["price_usd_mmbtu"].max() == pytest.approx(12)
    with (raw / "sales.csv").open("a") as sales:
        sales.write("\n")
    stale = launch(settings, instance, "equilibrium", partition_key="cold")
    assert "'market' has not been made" in failure(stale)


def test_bad_rows_in_a_raw_file_fail_its_check_all_at_once(raw, instance, tmp_path):
    rates = next(raw.glob("fed/*.csv"))
    lines = rates.read_text(encoding="utf-8").splitlines()
    wrong = [number for number, line in enumerate(lines) if "Brazil" in line][3:5]
    for number in wrong:
        lines[number] = lines[number].replace("Brazil,", "Brazil,-")
    rates.write_text("\n".join([*lines, ""]), encoding="utf-8")
    outcome = launch(Deployment(raw_dir=raw, out=tmp_path / "out"), instance, "raw_files", "exchange_rates")
    (check,) = outcome.get_asset_check_evaluations()
    assert not check.passed and check.blocking and not outcome.success
    assert all(f"row {number + 1}" in failure(outcome) for number in wrong)


def test_a_damaged_table_is_made_again(raw, instance, tmp_path, monkeypatch):
    monkeypatch.setenv("GASMARKET_CACHE", str(tmp_path / "cache"))
    assert launch(Deployment(raw), instance, "exchange_rates").success
    good = (path := RawFolder(raw).file("exchange_rates")).read_bytes()
    path.write_bytes(good[:100])
    assert launch(Deployment(raw), instance, "exchange_rates").success and path.read_bytes() == good


@pytest.mark.parametrize("fault", ["schema", "blocking", "warning"])
def test_a_table_is_kept_only_past_its_blocking_checks(fault, instance, tmp_path, monkeypatch):
    monkeypatch.setenv("GASMARKET_CACHE", str(tmp_path))
    rates, schema = DATASETS["exchange_rates"], DATASETS["basin_prices"].schema

    def make(tables, _):
        months = tables["exchange_rates"][["month"]].head(2)
        return months.assign(
            basin="A", price_brl_mmbtu=1.0, volume_mcmd=-1.0 if fault == "schema" else 1.0
        ), []

    check = Check("no basin is odd", fault == "blocking", lambda *_: ["first", "second"])
    stage = Stage(schema, "estimate", (rates.name,), (), make, (check,))
    monkeypatch.setitem(STAGE_BY_NAME, stage.name, stage)
    resources = build_definitions(Deployment()).resources
    assets = [raw_files, assumptions, dataset_asset(rates), stage_asset(stage)]
    outcome = dg.materialize(assets, instance=instance, resources=resources, raise_on_error=False)
    (failed,) = [one for one in outcome.get_asset_check_evaluations() if not one.passed]
    assert failed.metadata["count"].value == 2
    assert failed.check_name == ("matches_its_schema" if fault == "schema" else "no_basin_is_odd")
    kept = RawFolder().find(schema.name) is not None
    assert outcome.success == kept == (fault == "warning")


@pytest.mark.parametrize("tool", ["dagster", "dg"])
def test_dagsters_own_commands_take_a_new_scenario_on_a_new_instance(first_run, raw, tmp_path, tool):
    if not (program := shutil.which(tool, path=Path(sys.executable).parent)):
        pytest.skip(f"{tool} is not installed: it comes with the `ui` extra")
    (raw / "scenarios/short.toml").write_text("horizon = 2\n")
    (home := tmp_path / "home").mkdir()
    shutil.copy(ROOT / "dagster.yaml", home)
    command = {
        "dagster": ["asset", "materialize", "-m", "assets.definitions", "--select", "market*"],
        "dg": ["launch", "--assets", "market*"],
    }[tool]
    env = os.environ | Deployment(raw, tmp_path).environment() | {"DAGSTER_HOME": str(home)}
    done = subprocess.run([program, *command, "--partition", "short"], cwd=ROOT, env=env, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()[-2000:]
    assert len(read_result(tmp_path / "short").tables["prices"]) == 6
    with dg.DagsterInstance.from_config(str(home)) as kept:
        shown = kept.get_latest_materialization_event(
            dg.AssetKey("equilibrium")
        ).asset_materialization.metadata
    assert shown["dagster/row_count"].value == 6 and shown["worst_residual"].value <= 1e-6
    assert "data:image/png" in shown["price_plot"].value and shown["residuals"].records


def scheduled(settings, instance, month):
    definitions = build_definitions(settings)
    when = datetime(2026, month, 5, 6, tzinfo=UTC)
    context = dg.build_schedule_context(instance, when, repository_def=definitions.get_repository_def())
    return definitions.resolve_schedule_def("monthly").evaluate_tick(context).run_requests


def test_a_scheduled_run_is_kept_as_a_vintage_that_never_changes(first_run, raw, instance, tmp_path):
    settings, scenario = (
        Deployment(raw, tmp_path / "out", ("baseline", "drought")),
        raw / "scenarios/baseline.toml",
    )
    request, other = scheduled(settings, instance, 3)
    assert (request.partition_key, other.partition_key) == settings.scenarios
    vintage = tmp_path / "out/vintages/2026-03-05T0600Z/baseline"
    for horizon in (2, 3):
        scenario.write_text(f"horizon = {horizon}\n")
        config = {"ops": {"publication": request.run_config["ops"]["publication"]}}
        assert launch(settings, instance, "market", "equilibrium", "publication", run_config=config).success
        assert read_result(tmp_path / "out/baseline").market.calendar.periods == horizon
        assert read_result(vintage).market.calendar.periods == 2


def test_the_schedule_can_download_first(sample_raw, instance, tmp_path):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=sample_raw)
    wanted = {
        file.dataset: file.path
        for file in catalogue.scan(sample_raw).files
        if DATASETS[file.dataset].required
    }
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        site = f"http://127.0.0.1:{server.server_port}"

        def attempt(name, files):
            tables = (
                f'[sources.{dataset}]\nurl = "{site}/{path.as_posix()}"\nsave = "{path.name}"\n'
                for dataset, path in files.items()
            )
            (sources := tmp_path / f"{name}.toml").write_text("".join(tables))
            settings = replace(Deployment(tmp_path / name), download=True, sources=sources)
            (request,) = scheduled(settings, instance, 3)
            return launch(
                settings,
                instance,
                "raw_files",
                run_config={"ops": {"raw_files": request.run_config["ops"]["raw_files"]}},
            )

        good = attempt("good", wanted | {"gas_imports": Path("gone.csv")})
        bad = attempt("bad", wanted | {"sale_prices": Path("gone.csv")})
        server.shutdown()
    assert good.success and {path.name for path in wanted.values()} <= set(snapshot(tmp_path / "good"))
    (note, *_) = good.output_for_node("raw_files").notes
    assert (note.code, note.level) == ("download_failed", "warning") and "gone.csv" in note.message
    assert "could not be downloaded" in failure(bad) and "gone.csv" in failure(bad)


def test_the_sensor_waits_until_files_are_still_and_then_runs_once(raw, instance, monkeypatch):
    definitions = build_definitions(Deployment(raw, raw / "out", settle_seconds=60))
    sensor, cursor = definitions.resolve_sensor_def("raw_files_changed"), None

    def runs_at(second):
        nonlocal cursor
        monkeypatch.setattr(automation, "time", lambda: float(second))
        tick = sensor.evaluate_tick(dg.build_sensor_context(instance, cursor, definitions=definitions))
        cursor = tick.cursor
        return [request.partition_key for request in tick.run_requests or []]

    (raw / "assumptions").mkdir()
    (raw / "assumptions/market.csv").touch()
    assert runs_at(0) == []
    for name in (".new.csv.part", "scenarios/unwatched.toml"):
        (raw / name).write_text("x")
    assert runs_at(100) == runs_at(200) == []
    for second in (300, 400, 500):
        with (raw / "new.csv").open("a") as growing:
            growing.write("more")
        assert runs_at(second) == runs_at(second + 59) == []
    assert runs_at(560) == ["baseline"] and runs_at(700) == []
    for second, name in (
        (800, "new.csv"),
        (900, "assumptions/market.csv"),
        (1000, "scenarios/baseline.toml"),
    ):
        (raw / name).unlink()
        assert runs_at(second) == [] and runs_at(second + 60) == ["baseline"]


def test_partitions_follow_the_scenario_files(raw, instance):
    instance.add_dynamic_partitions(PARTITIONS, ["baseline", "deleted"])
    (raw / "scenarios/mine.toml").touch()
    sensor = build_definitions(Deployment(raw)).resolve_sensor_def("scenario_files")
    added, removed = sensor.evaluate_tick(dg.build_sensor_context(instance)).dynamic_partitions_requests
    assert "mine" in added.partition_keys and "baseline" not in added.partition_keys
    assert removed.partition_keys == ["deleted"]
