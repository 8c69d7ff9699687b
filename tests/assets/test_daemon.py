import os
import shutil
import socket
import subprocess
import time
from contextlib import suppress
from urllib.request import ProxyHandler, build_opener

import dagster as dg
import pytest

from pipeline.publish.studies.result import read_result
from tests.assets.helpers import GASMARKET

PATIENCE_SECONDS = 400  # only to end a hang


@pytest.mark.skipif(os.name != "posix", reason="stops the daemon with a signal")
def test_the_schedule_and_the_sensor_each_start_a_run_under_the_daemon(first_run, raw, tmp_path):
    pytest.importorskip("dagster_webserver", reason="the UI comes with the `ui` extra")
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    command = [*GASMARKET, "ui", "--raw-dir", raw, "--port", str(port), "--cron", "* * * * *"]
    env, home = os.environ | {"GASMARKET_SETTLE_SECONDS": "2"}, tmp_path / ".dagster"

    def wait_for(found):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not (answer := found()):
            assert ui.poll() is None and time.monotonic() < deadline
            time.sleep(0.5)
        return answer

    def serving():
        with (
            suppress(OSError),
            build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}/server_info") as page,
        ):
            return b"dagster_version" in page.read()

    def finished(tag):
        runs = [run for run in instance.get_runs() if tag in run.tags and run.is_finished]
        assert all(run.is_success for run in runs)
        return runs

    # As a shell starts a background job: it must still stop when asked.
    ui = subprocess.Popen(["sh", "-c", 'trap "" INT; exec "$@"', "sh", *command], cwd=tmp_path, env=env)
    try:
        wait_for(serving)
        with dg.DagsterInstance.from_config(str(home)) as instance:
            assert not instance.telemetry_enabled
            wait_for(
                lambda: any(
                    getattr(s.instigator_data, "cursor", None) for s in instance.all_instigator_state()
                )
            )
            (raw / "scenarios/baseline.toml").write_text("horizon = 3\n")
            shutil.copy(raw / "scenarios/baseline.toml", raw / "scenarios/new.toml")
            wait_for(lambda: finished("dagster/sensor_name"))
            assert read_result(tmp_path / "out/baseline").market.calendar.periods == 3
            vintage = wait_for(lambda: finished("dagster/schedule_name"))[0].tags["vintage"]
            assert read_result(tmp_path / "out/vintages" / vintage / "baseline").scenario == "baseline"
            assert "new" in instance.get_dynamic_partitions("scenario")
    finally:
        ui.terminate()
        ui.wait(PATIENCE_SECONDS)
