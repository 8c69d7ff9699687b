"""The assets that solve one scenario many times: `ensemble`, `sweep` and `sensitivity`.

They take minutes, so each has a job of its own, and no schedule or sensor starts it.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

import dagster as dg
from pydantic import Field

from assets.display import LOG, Events, check_spec, column_schema, describe, explained, outcomes, picture
from assets.resources import Inputs, Outputs
from assets.scenarios import EVERY_TABLE, SCENARIOS
from pipeline.analysis.sweep.cases import CaseTable
from pipeline.analysis.sweep.sensitivity import sensitivity as rank_inputs
from pipeline.analysis.sweep.sweep import sweep as sweep_inputs
from pipeline.analysis.workers import Workers
from pipeline.io.code import source_hash
from pipeline.market.model import Market
from pipeline.publish.studies.ensemble import run_ensemble
from pipeline.publish.studies.sweep import SENSITIVITY, SWEEP, publish_sweep
from pipeline.publish.study import inputs_of
from pipeline.schemas.schema import Schema
from pipeline.schemas.tables import sweep as sweep_tables
from pipeline.schemas.tables.ensemble import FILES

_LOG_LINES = 20
_CERTIFIED = {
    "ensemble": check_spec("ensemble", "every draw is certified"),
    "sweep": check_spec("sweep", "every case is certified"),
    "sensitivity": check_spec("sensitivity", "every case is certified"),
}


class StudyConfig(dg.Config):
    """Where a study's solves run, and the language of its report."""

    workers: int | None = Field(default=None, ge=1, description="Local processes. Default: one a processor.")
    scheduler: str | None = Field(default=None, description="A Dask scheduler's address, in their place.")
    language: Literal["en", "pt"] = Field(default="en", description="The report's language.")


class EnsembleConfig(StudyConfig):
    """The run configuration of `ensemble`."""

    draws: int = Field(default=200, ge=1, description="How many draws to solve.")
    seed: int = Field(default=0, ge=0, description="The same seed gives the same draws.")


class SweepConfig(StudyConfig):
    """The run configuration of `sweep`. With no input, it sweeps Brent."""

    set: dict = Field(default={}, description="For each input, a list of the values to set it to.")
    scale: dict = Field(default={}, description="For each input, a list of factors to multiply it by.")
    shift: dict = Field(default={}, description="For each input, a list of amounts to add to it.")


class SensitivityConfig(StudyConfig):
    """The run configuration of `sensitivity`."""

    hub: str | None = Field(default=None, description="The hub whose price is studied. Default: all.")
    period: str | None = Field(default=None, description="Such as 2027-08 or 2027. Default: all.")
    change: float = Field(default=0.1, gt=0, lt=1, description="The share by which each input moves.")
    inputs: list[str] | None = Field(default=None, description="The inputs to move. Default: the main ones.")
    estimation: bool = Field(default=False, description="Also move the assumptions behind the estimates.")


def _study_asset(name: str, shown: Schema) -> Callable[[Callable[..., Any]], dg.AssetsDefinition]:
    """Return the decorator of an asset that solves one scenario many times."""
    return dg.asset(
        group_name="publish",
        partitions_def=SCENARIOS,
        deps=EVERY_TABLE,
        metadata=column_schema(shown),
        check_specs=[_CERTIFIED[name]],
        kinds={"parquet"},
        code_version=source_hash(),
    )


@_study_asset("ensemble", FILES["quantiles"])
def ensemble(
    context: dg.AssetExecutionContext,
    config: EnsembleConfig,
    inputs: Inputs,
    outputs: Outputs,
    market: Market,
) -> Events:
    """Solve draws of rainfall, prices, outages and elasticities. The columns shown are the quantiles'."""
    logged = set()

    def log(done: int) -> None:
        if (line := _LOG_LINES * done // config.draws) not in logged:
            logged.add(line)
            LOG.info(f"{done:,} of {config.draws:,} draws")

    with explained():
        market = inputs.of(context.partition_key).traced(market)
        folder = Path(outputs.out).expanduser() / "ensembles" / market.lineage.scenario
        workers = Workers(config.workers, config.scheduler)
        made = run_ensemble(
            market, folder, config.draws, config.seed, workers, language=config.language, listener=log
        )
    about = made.provenance
    failure = f"{about['failed']:,} of {config.draws:,} draws failed. {folder / 'draws.parquet'} says why."
    yield from outcomes((_CERTIFIED["ensemble"], [failure] if about["failed"] else []))
    yield dg.MaterializeResult(
        metadata={
            **describe(made.tables["quantiles"], (), synthetic=about["synthetic"]),
            "warnings": int((made.tables["notes"]["level"] == "warning").sum()),
            "worst_residual": about["residual"],
            "draws_with_any": about["events"],
            "settings": about["settings"],
            "path": folder,
            "report": folder / "report.html",
        }
    )


@_study_asset("sweep", sweep_tables.SWEEP)
def sweep(
    context: dg.AssetExecutionContext, config: SweepConfig, inputs: Inputs, outputs: Outputs, market: Market
) -> Events:
    """Solve the scenario at every combination of the values in the run's configuration."""
    with explained():
        market = inputs.of(context.partition_key).traced(market)
        folder = Path(outputs.out).expanduser() / "sweeps" / market.lineage.scenario
        SWEEP.check_target(folder, inputs_of(market))
        is_configured = config.set or config.scale or config.shift
        swept = sweep_inputs(
            market,
            config.set,
            scale=config.scale if is_configured else {"indices.brent.value": [0.8, 0.9, 1, 1.1, 1.2]},
            shift=config.shift,
            workers=config.workers,
            scheduler=config.scheduler,
        )
        publish_sweep(swept, folder, config.language)
    yield from _events(swept, folder)


@_study_asset("sensitivity", sweep_tables.SENSITIVITY)
def sensitivity(
    context: dg.AssetExecutionContext,
    config: SensitivityConfig,
    inputs: Inputs,
    outputs: Outputs,
    market: Market,
) -> Events:
    """Rank the scenario's inputs by their effect on a price."""
    with explained():
        market = inputs.of(context.partition_key).traced(market)
        folder = Path(outputs.out).expanduser() / "sensitivities" / market.lineage.scenario
        SENSITIVITY.check_target(folder, inputs_of(market))
        ranked = rank_inputs(market, **config.model_dump(exclude={"language"}))
        publish_sweep(ranked, folder, config.language)
    yield from _events(ranked, folder)


def _events(cases: CaseTable, folder: Path) -> Events:
    about = cases.provenance
    name = about["kind"]
    failure = f"{about['failed']:,} of the cases failed. {folder / f'{name}.parquet'} says why."
    yield from outcomes((_CERTIFIED[name], [failure] if about["failed"] else []))
    yield dg.MaterializeResult(
        metadata={
            **describe(cases.table, cases.notes, synthetic=about["synthetic"]),
            "chart": picture((folder / f"{name}.png").read_bytes()),
            "worst_residual": about["residual"],
            "path": folder,
            "report": folder / "report.html",
        }
    )
