"""The commands that start from raw files: run, ui and ingest."""

import argparse
import os
import signal
import socket
import subprocess
import sys
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from assets.commands import add_language, command
from assets.settings import DEFAULT_SCENARIO, PARTITIONS, Deployment, result_folder
from pipeline.errors import InputError
from pipeline.io.files import SHIPPED
from pipeline.names import normalize_name

if TYPE_CHECKING:
    from pipeline.market.scenario import Scenario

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


def _run_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--raw-dir",
        type=Path,
        default=SHIPPED,
        metavar="DIR",
        help="the publishers' files (default: the synthetic sample)",
    )
    parser.add_argument(
        "--scenario", action="append", metavar="NAME|FILE", help="may be repeated (default: baseline)"
    )
    parser.add_argument(
        "--out", type=Path, default=Path("out"), metavar="DIR", help="where to publish (default: out)"
    )
    parser.add_argument("--solver", help="the back end (default: the scenario's)")
    parser.add_argument("--window", type=_periods, help="periods solved at once (default: the scenario's)")
    parser.add_argument("--step", type=_periods, help="periods kept of each window (default: the scenario's)")
    parser.add_argument("--price-ranges", action="store_true", help="find the lowest and highest prices too")
    parser.add_argument("--myopic", action="store_true", help="roll without the guidance of a whole solve")
    add_language(parser)


def _periods(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"'{text}' must be a whole number of periods, 1 or more")
    return int(text)


@command(_run_arguments)
def run(args: argparse.Namespace) -> int:
    """Go from raw files to certified prices, and publish each scenario in OUT/<scenario>/."""
    raw_dir = args.raw_dir.expanduser()
    out = args.out.expanduser()
    scenarios = chosen_scenarios(args.scenario, raw_dir)

    from assets.commands._summary import print_summary
    from assets.launch import materialise
    from assets.scenarios import PublishConfig, SolveConfig
    from pipeline.equilibrium.engine import Engine
    from pipeline.publish.studies.result import RESULT, read_result

    solving = SolveConfig(
        solver=args.solver,
        window=args.window,
        step=args.step,
        price_ranges=args.price_ranges,
        myopic=args.myopic,
    )
    for scenario in scenarios:  # a bad folder or solver fails now, not after the estimates
        RESULT.check_target(result_folder(out, scenario.name), scenario.read_from(raw_dir))
        Engine(solving.settings_for(scenario))
    deployment = Deployment(raw_dir.absolute(), out.absolute())
    for scenario in materialise(deployment, scenarios, solving, PublishConfig(language=args.language)):
        published = read_result(result_folder(out, scenario.name))
        print()
        print_summary(published.tables, published.folder, published.synthetic)
    return 0


def chosen_scenarios(asked: list[str] | None, raw_dir: Path) -> list["Scenario"]:
    """Read every scenario asked for before any is solved, so that a mistake in the last shows at once."""
    from pipeline.market.scenario import load_scenario

    if not raw_dir.is_dir():
        raise InputError(f"{raw_dir} is not a folder. Give --raw-dir the folder of the publishers' files.")
    found: dict[str, Scenario] = {}
    for scenario in (load_scenario(name, raw_dir) for name in asked or [DEFAULT_SCENARIO]):
        other = found.setdefault(normalize_name(scenario.name), scenario)
        if not other.path.samefile(scenario.path):
            raise InputError(f"{other.path} and {scenario.path} would publish to one folder. Rename one.")
    return list(found.values())


def _ui_arguments(parser: argparse.ArgumentParser) -> None:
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


@command(_ui_arguments)
def ui(args: argparse.Namespace) -> int:
    """Start Dagster's UI and daemon on this machine only, with a history that lasts."""
    if not find_spec("dagster_webserver"):
        raise InputError("The UI is not installed. Install it with: pip install dagster-webserver")
    settings = _deployment(args)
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
    dev = [sys.executable, "-W", "ignore:Function `dev_command` is superseded", "-m", "dagster", "dev"]
    dev += ["-w", str(workspace), "-h", HOST, "-p", str(args.port), "--log-level", "warning"]
    os.environ.update(settings.environment())
    os.chdir(home)
    # A shell makes a background job ignore SIGINT, and Dagster would then ignore SIGTERM as well.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    return subprocess.call(dev) if os.name == "nt" else os.execv(dev[0], dev)


def _deployment(args: argparse.Namespace) -> Deployment:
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


def _ingest_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", type=Path, metavar="PATH", help="a folder of raw files, or one file")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="where to write the tables")


@command(_ingest_arguments)
def ingest(args: argparse.Namespace) -> int:
    """Read whatever publishers' files PATH holds, and write them as validated Parquet tables."""
    from assets.commands._summary import print_with_ending
    from pipeline.brazil.ingest import catalogue
    from pipeline.publish.study import READ_FROM, Publication, StudyKind, publish

    path = args.path.expanduser()
    out = args.out.expanduser()
    kind = StudyKind("ingest", page=None)
    kind.check_target(out, [path])
    found = catalogue.ingest(path)
    synthetic = found.inventory.synthetic
    inputs = {file.path.as_posix(): file.sha256 for file in found.inventory.files}
    provenance = {"synthetic": synthetic, "inputs": inputs, READ_FROM: [path]}
    tables = {catalogue.DATASETS[name].schema: frame for name, frame in found.tables.items()}
    publish(Publication(kind, provenance, tables, found.notes), out)
    sizes = [f"  {name:<22}{len(frame):>9,} rows" for name, frame in found.tables.items()]
    print_with_ending(sizes, found.notes, synthetic, out)
    return 0
