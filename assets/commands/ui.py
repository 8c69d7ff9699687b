"""Start Dagster's UI and daemon on this machine only, with a history that lasts."""

import argparse
import os
import signal
import socket
import subprocess
import sys
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

from assets.commands.run import chosen_scenarios
from assets.settings import PARTITIONS, Deployment
from pipeline.errors import InputError
from pipeline.io.files import SHIPPED

HOST = "127.0.0.1"
INSTANCE = """\
telemetry:
  enabled: false
nux:
  enabled: false
concurrency:
  runs:
    max_concurrent_runs: 2
run_monitoring:  # a run that died with the machine must not hold its place in the queue for ever
  enabled: true
  max_runtime_seconds: 86400
"""
WORKSPACE = "load_from:\n  - python_module: {module_name: assets.definitions, location_name: gasmarket}\n"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add = parser.add_argument
    add("--raw-dir", type=Path, metavar="DIR", help="the publishers' files (default: the synthetic sample)")
    add("--out", type=Path, metavar="DIR", help="where to publish (default: out)")
    add(
        "--scenario",
        action="append",
        metavar="NAME",
        help="solved unattended; may be repeated (default: baseline)",
    )
    add("--cron", help=f"when the schedule runs, in UTC (default: '{Deployment.cron}')")
    add("--download", action="store_true", default=None, help="let the schedule download new files first")
    add("--sources", type=Path, metavar="FILE", help="download addresses of your own")
    add("--port", type=int, default=3000, help="the UI's port (default: 3000)")


def run(args: argparse.Namespace) -> int:
    """Check the settings, prepare Dagster's home, and hand the process over to `dagster dev`."""
    if not find_spec("dagster_webserver"):
        raise InputError("The UI is not installed. Install it with: pip install dagster-webserver")
    settings = _settings(args)
    _require_free(args.port)
    home = _prepare_home(settings)
    workspace = SHIPPED.parent / "workspace.yaml"
    if not workspace.exists():  # installed from a wheel
        workspace = home / "gasmarket-workspace.yaml"
        workspace.write_text(WORKSPACE, encoding="utf-8")
    print(
        f"Dagster is starting at http://{HOST}:{args.port}, with its history in {home}. Ctrl-C stops it.",
        flush=True,
    )
    command = [sys.executable, "-W", "ignore:Function `dev_command` is superseded", "-m", "dagster", "dev"]
    command += ["-w", str(workspace), "-h", HOST, "-p", str(args.port), "--log-level", "warning"]
    os.environ.update(settings.environment())
    os.chdir(home)
    # A shell makes a background job ignore SIGINT, and Dagster would then ignore SIGTERM as well.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    return subprocess.call(command) if os.name == "nt" else os.execv(command[0], command)


def _settings(args: argparse.Namespace) -> Deployment:
    """Read the settings from the flags, over any GASMARKET_* variables."""
    from pipeline.market.scenario import list_scenarios

    given = {
        name: path.expanduser().absolute()
        for name in ("raw_dir", "out", "sources")
        if (path := getattr(args, name))
    }
    given |= {name: value for name in ("cron", "download") if (value := getattr(args, name)) is not None}
    settings = replace(Deployment.from_environment(), **given)
    scenarios = chosen_scenarios(args.scenario or list(settings.scenarios), settings.raw_dir)
    known = list_scenarios(settings.raw_dir).values()
    if outside := [scenario.path for scenario in scenarios if scenario.path not in known]:
        raise InputError(
            f"{outside[0]} is not in the raw folder. Put it in {settings.raw_dir / 'scenarios'}."
        )
    if settings.download and settings.raw_dir.resolve() == SHIPPED:
        raise InputError(
            "--download would mix real files into the sample. Give --raw-dir a folder of your own."
        )
    _require_cron(settings.cron)
    return replace(settings, scenarios=tuple(scenario.name for scenario in scenarios))


def _require_cron(cron: str) -> None:
    import dagster as dg

    try:
        dg.ScheduleDefinition(cron_schedule=cron, job_name="any")
    except dg.DagsterInvalidDefinitionError:
        raise InputError(
            f"'{cron}' is not a cron schedule. Give five fields, as in '{Deployment.cron}'."
        ) from None


def _require_free(port: int) -> None:
    try:
        socket.create_server((HOST, port)).close()
    except (OSError, OverflowError):
        raise InputError(f"Port {port} is in use or not allowed. Choose another with --port.") from None


def _prepare_home(settings: Deployment) -> Path:
    """Set up DAGSTER_HOME, or else .dagster here. Settings that are already there are left alone."""
    import dagster as dg

    from pipeline.market.scenario import list_scenarios

    home = Path(os.environ.get("DAGSTER_HOME") or ".dagster").expanduser().absolute()
    home.mkdir(parents=True, exist_ok=True)
    if not any(home.glob("dagster.y*ml")):
        (home / "dagster.yaml").write_text(INSTANCE, encoding="utf-8")
    os.environ.update(DAGSTER_HOME=str(home), DAGSTER_DISABLE_TELEMETRY="1")
    with dg.DagsterInstance.get() as instance:
        instance.add_dynamic_partitions(PARTITIONS, list(list_scenarios(settings.raw_dir)))
    return home
