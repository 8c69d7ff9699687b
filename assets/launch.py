"""Materialising the assets in this process, with plain progress and plain errors."""

import logging
import shutil
import sys
from collections.abc import Iterator, Sequence

import dagster as dg

from assets.definitions import build_definitions
from assets.graph.scenarios import SCENARIO_ASSETS
from assets.resources import SolveConfig
from assets.settings import JOB, PARTITIONS, Settings
from pipeline.errors import GasmarketError
from pipeline.market.scenario import Scenario


class _Progress(logging.Handler):
    """What the assets themselves say, without Dagster's events. A terminal shows only the latest line."""

    def emit(self, record: logging.LogRecord) -> None:
        about = getattr(record, "dagster_meta", {})
        if about.get("step_key") and not about.get("dagster_event") and record.levelno < logging.ERROR:
            _show(f"  {about['orig_message']}")


def _show(line: str) -> None:
    if sys.stderr.isatty():
        width = shutil.get_terminal_size().columns - 1
        print(line[:width].ljust(width), end="\r", file=sys.stderr, flush=True)
    elif line:
        print(line, file=sys.stderr, flush=True)


@dg.logger
def _progress(_: dg.InitLoggerContext) -> logging.Logger:
    logger = logging.Logger("progress")
    logger.addHandler(_Progress(logging.INFO))
    return logger


def materialise(settings: Settings, scenarios: Sequence[Scenario], config: SolveConfig) -> Iterator[Scenario]:
    """Publish each scenario in turn, and yield it. The tables that they share are made once."""
    definitions = build_definitions(settings, [scenario.path for scenario in scenarios])
    quiet = dg.Definitions.merge(definitions, dg.Definitions(loggers={"console": _progress}))
    job, shared = quiet.resolve_job_def(JOB), False
    with dg.DagsterInstance.ephemeral() as instance:
        instance.add_dynamic_partitions(PARTITIONS, [scenario.name for scenario in scenarios])
        for scenario in scenarios:
            whole = not (shared or scenario.market)
            outcome = job.execute_in_process(
                dg.RunConfig(ops={"equilibrium": config}, loggers={"console": {}}),
                instance=instance,
                partition_key=scenario.name,
                asset_selection=None if whole else [asset.key for asset in SCENARIO_ASSETS],
                raise_on_error=False,
            )
            _show("")
            if not outcome.success:
                raise _failure(outcome)
            shared |= whole
            yield scenario


def _failure(outcome: dg.ExecuteInProcessResult) -> BaseException:
    """The assets' own messages. Any other error is a fault of ours, and keeps its traceback."""
    messages = []
    for event in outcome.get_step_failure_events():
        failure = event.step_failure_data
        if failure.user_failure_data:
            messages.append(failure.user_failure_data.description or "")
        elif failure.error and "Interrupt" not in (failure.error.cls_name or ""):
            return RuntimeError(f"{event.step_key} failed.\n{failure.error.to_string()}")
    return GasmarketError("\n".join(dict.fromkeys(messages))) if messages else KeyboardInterrupt()
