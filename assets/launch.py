"""Materialising the assets in this process, with plain progress and plain errors."""

import logging
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import dagster as dg
from tqdm import tqdm

from assets.graph.job import MAIN_ASSETS, MAIN_JOB
from assets.graph.scenarios import SCENARIO_ASSETS
from assets.io_manager import CacheIOManager
from assets.resources import Inputs, Outputs, PublishConfig, SolveConfig, inputs_resource
from assets.settings import PARTITIONS, Settings
from pipeline.brazil.folder import TABLE_NAMES, RawFolder
from pipeline.brazil.ingest.catalogue import require
from pipeline.errors import GasmarketError
from pipeline.io.progress import progress
from pipeline.market.scenario import Scenario
from pipeline.names import counted
from pipeline.publish.report.text import plain


class _Progress(logging.Handler):
    """Shows the assets' own messages, without Dagster's events: on a bar in a terminal, else a line each."""

    bar: "tqdm[Any]"

    def emit(self, record: logging.LogRecord) -> None:
        """Show one message, or count one finished asset."""
        about = getattr(record, "dagster_meta", {})
        if event := about.get("dagster_event"):
            self.bar.update(event.is_step_success)
        elif about.get("step_key") and logging.INFO <= record.levelno < logging.ERROR:
            message = plain(about["orig_message"])
            if self.bar.disable or record.levelno > logging.INFO:
                tqdm.write(f"  {message}", file=sys.stderr)
            else:
                self.bar.set_postfix_str(message, refresh=False)


def materialise(
    settings: Settings,
    scenarios: Sequence[Scenario],
    solving: SolveConfig,
    publishing: PublishConfig,
) -> Iterator[Scenario]:
    """Publish each scenario in turn, and yield it. Tables that the cache holds are not made again."""
    inputs = inputs_resource(settings, [scenario.path for scenario in scenarios])
    inputs.open()
    handler = _Progress()
    job = _job(inputs, Outputs(out=str(settings.out)), handler)
    config = dg.RunConfig(ops={"equilibrium": solving, "publication": publishing}, loggers={"console": {}})
    with _instance_without_history() as instance:
        instance.add_dynamic_partitions(PARTITIONS, [scenario.name for scenario in scenarios])
        for scenario in scenarios:
            selection = [asset.key for asset in SCENARIO_ASSETS]
            if not scenario.market:
                selection += _tables_to_make(inputs.raw)
            with progress(None, scenario.name, total=len(selection), unit="asset") as handler.bar:
                outcome = job.execute_in_process(
                    config,
                    instance=instance,
                    partition_key=scenario.name,
                    asset_selection=selection,
                    raise_on_error=False,
                )
            if not outcome.success:
                raise _failure(outcome)
            yield scenario


def _tables_to_make(raw: RawFolder) -> list[dg.AssetKey]:
    """Select the tables that have not been made from the present files, assumptions and code."""
    require(raw.inventory)
    missing = [name for name in TABLE_NAMES if raw.find(name) is None]
    kept = len(TABLE_NAMES) - len(missing)
    files = counted(len(raw.inputs), "file")
    print(f"  {files} in {plain(raw.path)}: {kept} of {len(TABLE_NAMES)} tables are ready", file=sys.stderr)
    return [dg.AssetKey(name) for name in missing]


def _job(inputs: Inputs, outputs: Outputs, handler: logging.Handler) -> dg.JobDefinition:
    """Define the main job so that all its runs share one view of the inputs, and log to the handler."""

    @dg.logger
    def console(_: dg.InitLoggerContext) -> logging.Logger:
        logger = logging.Logger("progress")
        logger.addHandler(handler)
        return logger

    @dg.io_manager
    def io_manager() -> CacheIOManager:
        return CacheIOManager(inputs, keep_equilibria=False)

    shared_inputs = dg.ResourceDefinition.hardcoded_resource(inputs)
    definitions = dg.Definitions(
        assets=MAIN_ASSETS,
        jobs=[MAIN_JOB],
        resources={"inputs": shared_inputs, "outputs": outputs, "io_manager": io_manager},
        executor=dg.in_process_executor,
        loggers={"console": console},
    )
    return definitions.resolve_job_def(MAIN_JOB.name)


@contextmanager
def _instance_without_history() -> Iterator[dg.DagsterInstance]:
    """Yield an instance for one command. It keeps no step's events, since storing them takes seconds."""
    with dg.DagsterInstance.ephemeral() as instance:
        instance.should_store_event = lambda event: event.step_key is None  # type: ignore[method-assign]
        yield instance


def _failure(outcome: dg.ExecuteInProcessResult) -> BaseException:
    """Gather the assets' own messages. Any other error is a fault of ours, and keeps its traceback."""
    messages = []
    for event in outcome.get_step_failure_events():
        failure = event.step_failure_data
        if failure.user_failure_data:
            messages.append(failure.user_failure_data.description or "")
        elif failure.error and "Interrupt" not in failure.error.to_string():
            return RuntimeError(f"{event.step_key} failed.\n{failure.error.to_string()}")
    return GasmarketError("\n".join(dict.fromkeys(messages))) if messages else KeyboardInterrupt()
