"""Materialising the assets in this process, with plain progress and plain errors."""

import logging
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import dagster as dg
from tqdm import tqdm

from assets.display import LOG, NO_HISTORY
from assets.resources import CacheIOManager, Outputs, inputs_resource, reads_table_assets
from assets.scenarios import SCENARIO_ASSETS, PublishConfig, SolveConfig
from assets.settings import JOB, PARTITIONS, Deployment
from pipeline.brazil.folder import TABLE_NAMES, RawFolder
from pipeline.brazil.ingest.catalogue import require
from pipeline.errors import GasmarketError
from pipeline.io.progress import progress
from pipeline.market.scenario import Scenario
from pipeline.names import counted
from pipeline.publish.report.text import plain

_SILENT = {"console": {"config": {"log_level": "CRITICAL"}}}  # Dagster's own events are not for a terminal


def materialise(
    settings: Deployment, scenarios: Sequence[Scenario], solving: SolveConfig, publishing: PublishConfig
) -> Iterator[Scenario]:
    """Publish each scenario in turn, and yield it. Tables that the cache holds are not made again."""
    inputs = inputs_resource(settings, [scenario.path for scenario in scenarios])
    inputs.open()
    shared_inputs = dg.ResourceDefinition.hardcoded_resource(inputs)  # one view of the files for every run
    resources = {"inputs": shared_inputs, "outputs": Outputs(out=str(settings.out))}
    config = dg.RunConfig(ops={"equilibrium": solving, "publication": publishing}, loggers=_SILENT)
    with dg.DagsterInstance.ephemeral() as instance:
        instance.add_dynamic_partitions(PARTITIONS, [scenario.name for scenario in scenarios])
        for scenario in scenarios:
            tables = _tables_to_make(inputs.raw) if reads_table_assets(scenario) else []
            errors: list[BaseException] = []
            io_manager = CacheIOManager(inputs, keep_equilibria=False)
            job = _job(tables, resources | {"io_manager": io_manager}, errors)
            with _showing_progress(scenario.name, len(tables) + len(SCENARIO_ASSETS)):
                outcome = job.execute_in_process(
                    config,
                    instance=instance,
                    partition_key=scenario.name,
                    tags={NO_HISTORY: "true"},
                    raise_on_error=False,
                )
            if not outcome.success:
                raise _failure(errors)
            yield scenario


def _tables_to_make(raw: RawFolder) -> list[dg.AssetKey]:
    """Select the tables that have not been made from the present files, assumptions and code."""
    require(raw.inventory)
    missing = [name for name in TABLE_NAMES if raw.find(name) is None]
    kept = len(TABLE_NAMES) - len(missing)
    files = counted(len(raw.inputs), "file")
    print(f"  {files} in {plain(raw.path)}: {kept} of {len(TABLE_NAMES)} tables are ready", file=sys.stderr)
    return [dg.AssetKey(name) for name in missing]


def _job(
    tables: Sequence[dg.AssetKey], resources: Mapping[str, Any], errors: list[BaseException]
) -> dg.JobDefinition:
    """Define a job of these tables and a scenario's assets. It adds to `errors` whatever makes one fail."""

    @dg.failure_hook
    def record_error(context: dg.HookContext) -> None:
        if context.op_exception:
            errors.append(context.op_exception)

    assets = list(SCENARIO_ASSETS)
    selection = [*tables, *(asset.key for asset in assets)]
    if tables:  # most runs make none, and need not define them
        from assets.tables import TABLE_ASSETS

        assets += TABLE_ASSETS
    definitions = dg.Definitions(
        assets=assets,
        jobs=[dg.define_asset_job(JOB, selection, hooks={record_error})],
        resources=resources,
        executor=dg.in_process_executor,
    )
    return definitions.get_repository_def().get_job(JOB)


def _failure(errors: Sequence[BaseException]) -> BaseException:
    """Gather the assets' own messages. Any other error is a fault of ours, and keeps its traceback."""
    messages = []
    for error in errors:
        if isinstance(error, dg.Failure):
            messages.append(error.description or "")
        elif not _is_interruption(error):
            return error
    return GasmarketError("\n".join(dict.fromkeys(messages))) if messages else KeyboardInterrupt()


def _is_interruption(error: BaseException) -> bool:
    """Say whether Ctrl-C lies behind an error. During an import, it can arrive as any kind of error."""
    cause = error.__cause__ or error.__context__
    return not isinstance(error, Exception) or (cause is not None and _is_interruption(cause))


class _ProgressHandler(logging.Handler):
    """Shows the assets' messages: on a bar in a terminal, and otherwise a line each."""

    def __init__(self, bar: "tqdm[Any]") -> None:
        super().__init__(logging.INFO)
        self._bar = bar

    def emit(self, record: logging.LogRecord) -> None:
        """Show one message. An asset gives one as it finishes, which moves the bar on."""
        message = plain(record.getMessage())
        if self._bar.disable or record.levelno > logging.INFO:
            tqdm.write(f"  {message}", file=sys.stderr)
        else:
            self._bar.set_postfix_str(message, refresh=False)
            self._bar.update()


@contextmanager
def _showing_progress(scenario: str, assets: int) -> Iterator[None]:
    with progress(None, scenario, total=assets, unit="asset") as bar:
        handler = _ProgressHandler(bar)
        LOG.addHandler(handler)
        try:
            yield
        finally:
            LOG.removeHandler(handler)
