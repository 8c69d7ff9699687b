"""The assets of one scenario: its market, its certified equilibrium, and their publication."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import dagster as dg
import pandas as pd
from pydantic import Field

from assets.display import (
    LOG,
    Events,
    check_spec,
    column_schema,
    describe,
    explained,
    keeps_history,
    outcomes,
    picture,
    table,
)
from assets.resources import Inputs, Outputs
from assets.settings import PARTITIONS, Deployment
from pipeline.brazil.assembly.market import MARKET_INPUTS
from pipeline.brazil.folder import TABLE_NAMES
from pipeline.brazil.stage import MATCHES_SCHEMA
from pipeline.equilibrium.certificate import Certificate
from pipeline.equilibrium.certificate.verify import verify
from pipeline.equilibrium.engine import Engine
from pipeline.io.cache import digest
from pipeline.io.code import source_hash
from pipeline.market.model import Market
from pipeline.market.scenario import Scenario, list_scenarios
from pipeline.market.solve_settings import SolveSettings
from pipeline.publish.studies.result import ResultTables, publish_result, schema_faults
from pipeline.schemas.tables import market as market_tables
from pipeline.schemas.tables import results

_CERTIFIED = check_spec("equilibrium", "the certificate holds")
_TYPED = check_spec("equilibrium", MATCHES_SCHEMA)
_SERVED = check_spec("equilibrium", "all demand is served", blocking=False)
_WINDOWS_SHOWN = 50


class ScenarioPartitions(dg.DynamicPartitionsDefinition):
    """The scenarios that the instance knows, and any file that it has yet to hear of.

    The UI lists the former, which a sensor keeps current. The latter let a command run on a new instance.
    """

    def get_partition_keys(self, *args: Any, **kwargs: Any) -> Sequence[str]:
        """List the instance's scenarios, then the new files."""
        return list(dict.fromkeys([*super().get_partition_keys(*args, **kwargs), *self._files()]))

    def has_partition_key(self, partition_key: str, *args: Any, **kwargs: Any) -> bool:
        """Say whether a file or the instance has this scenario."""
        return partition_key in self._files() or super().has_partition_key(partition_key, *args, **kwargs)

    def _files(self) -> dict[str, Path]:
        return list_scenarios(Deployment.from_environment().raw_dir)


SCENARIOS = ScenarioPartitions(name=PARTITIONS)
# Tables are dependencies of a scenario's assets, and not arguments, since not every scenario reads them.
EVERY_TABLE = ["raw_files", "assumptions", *TABLE_NAMES]


class SolveConfig(dg.Config):
    """The run configuration of `equilibrium`."""

    solver: str | None = Field(default=None, description="The back end. Default: the scenario's.")
    window: int | None = Field(
        default=None, ge=1, description="Periods solved at once. Default: the scenario's."
    )
    step: int | None = Field(
        default=None, ge=1, description="Periods kept of each window. Default: the scenario's."
    )
    price_ranges: bool = Field(default=False, description="Find the lowest and highest equilibrium prices.")
    myopic: bool = Field(default=False, description="Roll without the guidance of a whole solve.")

    def settings_for(self, scenario: Scenario) -> SolveSettings:
        """Return a scenario's settings, with those that this configuration gives in their place."""
        return scenario.solve_settings.overridden(self.solver, self.window, self.step, self.myopic or None)


class PublishConfig(dg.Config):
    """The run configuration of `publication`."""

    vintage: str | None = Field(
        default=None,
        pattern=r"^\w[\w-]*$",
        description="Also keep the result under vintages/, with this name.",
    )
    language: Literal["en", "pt"] = Field(default="en", description="The report's language.")


@dg.asset(
    group_name="scenario",
    partitions_def=SCENARIOS,
    deps=["assumptions", *MARKET_INPUTS],
    metadata=column_schema(market_tables.BY_NAME["sources"]),
    kinds={"csv"},
    code_version=source_hash(),
)
def market(context: dg.AssetExecutionContext, inputs: Inputs) -> dg.MaterializeResult[Market]:
    """Apply the scenario to the estimates, or to its market folder. The columns shown are the sources'."""
    with explained():
        own = inputs.of(context.partition_key)
        built = own.built_market()
    LOG.info(f"{own.scenario.name}: {built!r}")
    shown = _describe_market(built) if keeps_history(context) else {}
    shown["path"] = inputs.raw.cache.path(own.market_key) / "market"
    return dg.MaterializeResult(value=built, metadata=shown, data_version=dg.DataVersion(own.market_key))


@dg.asset(
    group_name="scenario",
    partitions_def=SCENARIOS,
    metadata=column_schema(results.BY_NAME["prices"]),
    check_specs=[_CERTIFIED, _TYPED, _SERVED],
    kinds={"parquet"},
    code_version=source_hash(),
)
def equilibrium(
    context: dg.AssetExecutionContext, config: SolveConfig, inputs: Inputs, market: Market
) -> Events:
    """Find and certify prices, flows and rents, window by window. The columns shown are the prices'."""
    with explained():
        own = inputs.of(context.partition_key)
        solved = _solve(market, own.scenario, config)
        tables = solved.tables()
        certificate = verify(solved.market, tables)
        key = own.equilibrium_key
    yield from outcomes(
        (_CERTIFIED, certificate.failures),
        (_TYPED, schema_faults(tables)),
        (_SERVED, _unserved(tables["demand"])),
    )
    LOG.info(f"{own.scenario.name}: solved and certified")
    shown = _describe_equilibrium(solved, certificate) if keeps_history(context) else {}
    shown["path"] = inputs.raw.cache.path(key)
    yield dg.MaterializeResult(
        value=solved, metadata=shown, data_version=dg.DataVersion(digest(key, dict(solved.settings)))
    )


@dg.asset(
    group_name="publish",
    partitions_def=SCENARIOS,
    deps=EVERY_TABLE,
    metadata=column_schema(results.BY_NAME["congestion"]),
    kinds={"parquet"},
    code_version=source_hash(),
)
def publication(
    context: dg.AssetExecutionContext,
    config: PublishConfig,
    inputs: Inputs,
    outputs: Outputs,
    equilibrium: ResultTables,
) -> dg.MaterializeResult:
    """Publish the result folder and its report, whole. The columns shown are the congestion table's."""
    with explained():
        own = inputs.of(context.partition_key)
        solved = replace(equilibrium, market=own.traced(equilibrium.market))
        publish = partial(publish_result, solved, provenance={"language": config.language})
        folder = outputs.folder(own.scenario.name)
        vintage = outputs.folder(own.scenario.name, config.vintage) if config.vintage else None
        if vintage and vintage.exists():
            LOG.warning(f"{vintage} exists and is left as it was: a vintage never changes.")
        elif vintage:
            publish(vintage)
        publish(folder)
    notes = [*solved.market.notes, *solved.notes]
    congestion = solved.frames["congestion"]
    shown = describe(congestion, notes, synthetic=solved.market.synthetic) if keeps_history(context) else {}
    paths = {"path": folder, "report": folder / "report.html", "vintage": vintage}
    return dg.MaterializeResult(metadata=shown | paths)


def _solve(market: Market, scenario: Scenario, config: SolveConfig) -> ResultTables:
    engine = Engine(config.settings_for(scenario))
    result = engine.solve(market, scenario=scenario.name, price_ranges=config.price_ranges)
    return ResultTables(result.market, scenario.name, dict(result.settings), result.tables(), result.notes)


def _unserved(demand: pd.DataFrame) -> list[str]:
    short = demand[demand["unserved_mcmd"] > 0]
    return [
        f"{row.consumer}, {row.period:%Y-%m-%d}: {row.unserved_mcmd:.3g} million m³/day"
        for row in short.itertuples()
    ]


def _describe_market(market: Market) -> dict[str, Any]:
    frames = market.frames()
    sizes = pd.DataFrame({"table": list(frames), "rows": [len(frame) for frame in frames.values()]})
    shown = describe(frames["sources"], market.notes, synthetic=market.synthetic)
    return shown | {"tables": table(sizes, len(sizes))}


def _describe_equilibrium(solved: ResultTables, certificate: Certificate) -> dict[str, Any]:
    from pipeline.publish.figures import price_png

    tables = solved.frames
    residuals = pd.DataFrame(list(certificate.conditions.items()), columns=["condition", "residual"])
    return {
        **describe(tables["prices"], solved.notes, synthetic=solved.market.synthetic),
        "price_plot": picture(price_png(tables["prices"], tables["congestion"])),
        "worst_residual": float(certificate.residual),
        "residuals": table(residuals, len(residuals)),
        "windows": table(tables["windows"], _WINDOWS_SHOWN),
        "settings": dict(solved.settings),
    }


SCENARIO_ASSETS = [market, equilibrium, publication]
