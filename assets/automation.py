"""What starts runs unattended: the monthly schedule, and the sensors on raw files and on scenario files."""

import json
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC
from pathlib import Path
from time import time

import dagster as dg

from assets.resources import reads_table_assets
from assets.scenarios import SCENARIO_ASSETS, SCENARIOS, PublishConfig
from assets.settings import JOB, PARTITIONS, Deployment
from assets.tables import RawConfig
from pipeline.brazil.ingest.documents import candidates
from pipeline.errors import GasmarketError
from pipeline.io.cache import digest
from pipeline.market.scenario import Scenario, list_scenarios, load_scenario
from pipeline.names import normalize_name

POLL_SECONDS = 15
_ON = dg.DefaultSensorStatus.RUNNING


def monthly_schedule(settings: Deployment) -> dg.ScheduleDefinition:
    """Define the schedule `monthly`."""

    @dg.schedule(
        cron_schedule=settings.cron,
        job_name=JOB,
        execution_timezone="UTC",
        default_status=dg.DefaultScheduleStatus.RUNNING,
    )
    def monthly(context: dg.ScheduleEvaluationContext) -> Iterator[dg.RunRequest]:
        """Solve again from the newest data, and keep the result as a vintage."""
        vintage = f"{context.scheduled_execution_time.astimezone(UTC):%Y-%m-%dT%H%MZ}"
        for name in settings.scenarios:
            selection = _needed_assets(name, settings)
            ops: dict[str, dg.Config] = {"publication": PublishConfig(vintage=vintage)}
            if selection is None:
                ops["raw_files"] = RawConfig(download=settings.download)
            yield dg.RunRequest(
                run_key=name,
                run_config=dg.RunConfig(ops=ops),
                tags={"vintage": vintage},
                asset_selection=selection,
                partition_key=name,
            )

    return monthly


def raw_files_sensor(settings: Deployment) -> dg.SensorDefinition:
    """Define the sensor `raw_files_changed`.

    Its cursor holds the state of the files that was last solved, the state last seen, and since when.
    """

    @dg.sensor(job_name=JOB, minimum_interval_seconds=_poll_seconds(settings), default_status=_ON)
    def raw_files_changed(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        """Start a run once changed raw files, assumptions or scenarios have stopped changing."""
        now = time()
        state = _state_of_files(settings)
        cursor = json.loads(context.cursor or "{}") or {"solved": state, "seen": state, "since": now}
        if state != cursor["seen"]:
            cursor |= {"seen": state, "since": now}
        if state == cursor["solved"]:
            return dg.SensorResult(skip_reason="Nothing has changed.", cursor=json.dumps(cursor))
        if now - cursor["since"] < settings.settle_seconds or now == cursor["since"]:
            waiting = (
                f"Files have changed. Waiting until they have been still for {settings.settle_seconds} s."
            )
            return dg.SensorResult(skip_reason=waiting, cursor=json.dumps(cursor))
        runs = [
            dg.RunRequest(
                run_key=f"{name} {cursor['since']}",
                asset_selection=_needed_assets(name, settings),
                partition_key=name,
            )
            for name in settings.scenarios
        ]
        return dg.SensorResult(runs, cursor=json.dumps(cursor | {"solved": state}))

    return raw_files_changed


def scenario_files_sensor(settings: Deployment) -> dg.SensorDefinition:
    """Define the sensor `scenario_files`."""

    @dg.sensor(minimum_interval_seconds=_poll_seconds(settings), default_status=_ON)
    def scenario_files(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        """Keep one partition for each scenario file."""
        present = list_scenarios(settings.raw_dir)
        known = context.instance.get_dynamic_partitions(PARTITIONS)
        new = [name for name in present if name not in known]
        gone = [name for name in known if name not in present]
        added = [SCENARIOS.build_add_request(new)] if new else []
        removed = [SCENARIOS.build_delete_request(gone)] if gone else []
        return dg.SensorResult(dynamic_partitions_requests=[*added, *removed])

    return scenario_files


def _poll_seconds(settings: Deployment) -> int:
    return max(1, min(POLL_SECONDS, settings.settle_seconds))


def _readable_scenario(name: str, settings: Deployment) -> Scenario | None:
    with suppress(GasmarketError, OSError):  # the run will say what is wrong with it
        return load_scenario(name, settings.raw_dir)
    return None


def _needed_assets(name: str, settings: Deployment) -> list[dg.AssetKey] | None:
    """Select only a scenario's own assets if it reads no table asset. None selects the whole job."""
    scenario = _readable_scenario(name, settings)
    if scenario and not reads_table_assets(scenario):
        return [asset.key for asset in SCENARIO_ASSETS]
    return None


def _state_of_files(settings: Deployment) -> str:
    """Hash the names, sizes and times of all that the watched scenarios are made from."""
    watched = set(candidates(settings.raw_dir))
    for folder in settings.raw_dir.glob("*"):
        if normalize_name(folder.name) == "assumptions":
            watched.update(folder.glob("[!.~]*"))
    known = list_scenarios(settings.raw_dir)
    watched.update(known[name] for name in settings.scenarios if name in known)
    for name in settings.scenarios:
        if scenario := _readable_scenario(name, settings):
            watched.update(scenario.files)
            watched.update(scenario.market.glob("[!.~]*") if scenario.market else ())
    return digest(sorted(map(_stamp, watched)))


def _stamp(path: Path) -> tuple[str, int, int]:
    try:
        status = path.stat()
    except FileNotFoundError:  # renamed since it was listed: the next tick will see its new name
        return str(path), -1, -1
    return str(path), status.st_size, status.st_mtime_ns
