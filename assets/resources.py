"""The resources of a run: what it reads, where it publishes, and how its assets hand their values on."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import dagster as dg
from pydantic import Field, PrivateAttr

from assets.display import explained
from assets.settings import Deployment, result_folder
from pipeline.brazil.assembly.market import MARKET_INPUTS
from pipeline.brazil.factory import Brazil
from pipeline.brazil.folder import TABLE_NAMES, RawFolder
from pipeline.errors import InputError
from pipeline.io.cache import cache_folder, cache_key
from pipeline.io.parquet import read_parquet, write_parquet
from pipeline.market.factory import MarketFactory, factory_class, open_factory
from pipeline.market.folder import read_market, write_market
from pipeline.market.model import Market
from pipeline.market.scenario import Scenario, load_scenario
from pipeline.publish.studies.result import ResultTables
from pipeline.schemas.notes import Note
from pipeline.schemas.tables import results


def reads_table_assets(scenario: Scenario) -> bool:
    """Say whether a scenario's market is made from the table assets, which are Brazil's.

    That of a market folder is not, and another country's factory makes its own tables.
    """
    return not scenario.market and factory_class(scenario.country) is Brazil


class ScenarioInputs:
    """One scenario as a run sees it: the market that it gives, and where the cache keeps that."""

    def __init__(self, scenario: Scenario, raw: RawFolder) -> None:
        self.scenario = scenario
        self._raw = raw
        self._hashes = scenario.input_hashes()

    @cached_property
    def market_key(self) -> str:
        """The market's key. It follows the scenario, the data, the assumptions and the code."""
        data: object
        if reads_table_assets(self.scenario):
            data = [self._raw.key(table) for table in MARKET_INPUTS]
            assumptions = self._raw.assumptions
        else:
            data = dict(self._own_factory.inputs)
            assumptions = self._own_factory.assumptions
        scenario = [self.scenario.path, self.scenario.sha256, self._hashes]
        return cache_key("market", scenario, data, dict(assumptions.files))

    @property
    def equilibrium_key(self) -> str:
        """The key of the market's latest equilibrium."""
        return cache_key("equilibrium", self.market_key)

    def kept_market(self) -> Market | None:
        """Return the market if it has been made from the present inputs, and otherwise None."""
        return self._raw.cache.load(self.market_key, _read_market)

    def built_market(self) -> Market:
        """Build the market and keep it. One that is made from the table assets is built only once."""
        factory = self._factory(MARKET_INPUTS)
        if reads_table_assets(self.scenario) and (kept := self.kept_market()):
            return kept
        market = factory.build(self.scenario)
        self._raw.cache.save(self.market_key, partial(_write_market, market))
        return market

    def traced(self, market: Market) -> Market:
        """Give the market the estimates, notes and hashes that it rests on."""
        factory = self._factory(TABLE_NAMES)
        traced = factory.traced(market, self.scenario)
        as_first_read = {**factory.inputs, **self._hashes}  # a market folder may have been edited since
        provenance = {**traced.lineage.provenance, "inputs": as_first_read}
        return replace(traced, lineage=replace(traced.lineage, provenance=provenance))

    def _factory(self, tables: Sequence[str]) -> MarketFactory:
        """Give the scenario's factory. Brazil's takes these table assets, which must have been made."""
        if not reads_table_assets(self.scenario):
            return self._own_factory
        for table in tables:
            _required(self._raw.find(table), table)
        return Brazil.of(self._raw, tables)

    @cached_property
    def _own_factory(self) -> MarketFactory:
        return open_factory(self.scenario, self._raw.path)


class Inputs(dg.ConfigurableResource):
    """Where a run reads, and where it keeps the tables that its assets hand on.

    A run reads each input once, so that an edit made while it works cannot pass for what was solved.
    """

    raw_dir: str = Field(description="The publishers' files, with any assumptions/ and scenarios/.")
    cache_dir: str = Field(description="Intermediate tables. Safe to delete between runs.")
    sources: str | None = Field(default=None, description="A file of download addresses of your own.")
    scenario_files: list[str] = Field(default=[], description="Scenario files from outside raw_dir.")
    _raw: RawFolder = PrivateAttr()
    _scenarios: dict[str, ScenarioInputs] = PrivateAttr()

    def setup_for_execution(self, context: dg.InitResourceContext) -> None:
        """Give each run a view of its own."""
        self.open()

    def open(self) -> None:
        """Start a view of the inputs, with nothing read yet."""
        self._raw = RawFolder(self.raw_dir, self.cache_dir)
        self._scenarios = {}

    @property
    def raw(self) -> RawFolder:
        """The raw folder, with its cache."""
        return self._raw

    def of(self, partition: str) -> ScenarioInputs:
        """Return the inputs of a partition's scenario."""
        if partition not in self._scenarios:
            files = {Path(file).stem: file for file in self.scenario_files}
            scenario = load_scenario(files.get(partition, partition), self.raw.path)
            self._scenarios[partition] = ScenarioInputs(scenario, self.raw)
        return self._scenarios[partition]


class Outputs(dg.ConfigurableResource):
    """Where a run publishes."""

    out: str = Field(description="Each scenario is published in a folder of its own below this one.")

    def folder(self, scenario: str, vintage: str | None = None) -> Path:
        """Return the folder of a scenario's latest result, or of one of its vintages."""
        return result_folder(Path(self.out), scenario, vintage)


def inputs_resource(settings: Deployment, scenario_files: Sequence[Path] = ()) -> Inputs:
    """Configure `inputs` from a deployment's settings, and scenario files from outside its raw folder."""
    return Inputs(
        raw_dir=str(settings.raw_dir),
        cache_dir=str(cache_folder()),
        sources=str(settings.sources) if settings.sources else None,
        scenario_files=[str(path) for path in scenario_files],
    )


class CacheIOManager(dg.IOManager):
    """Keeps the assets' values in the cache of the `inputs` resource, and hands them on as arguments.

    Within a run, a value passes in memory, so a concurrent run cannot step in. A run that materialises only
    what lies downstream reads the value from the cache, under the key of the inputs as they are now.
    Without `keep_equilibria`, an equilibrium only passes in memory.
    """

    def __init__(self, inputs: Inputs, *, keep_equilibria: bool = True) -> None:
        self._inputs = inputs
        self._keep_equilibria = keep_equilibria
        self._of_this_run: dict[str, Any] = {}

    def handle_output(self, context: dg.OutputContext, obj: Any) -> None:
        """Keep an asset's value. A table or a market has been in the cache since it was made."""
        name = context.asset_key.path[-1]
        if name == "equilibrium" and self._keep_equilibria:
            key = self._inputs.of(context.partition_key).equilibrium_key
            self._inputs.raw.cache.save(key, partial(_write_equilibrium, obj))
        self._of_this_run[name] = obj

    def load_input(self, context: dg.InputContext) -> Any:
        """Return the value of an upstream asset, or say that it has not been made from the present inputs."""
        name = context.asset_key.path[-1]
        if name in self._of_this_run:
            return self._of_this_run[name]
        raw = self._inputs.raw
        with explained():
            if name == "raw_files":
                return raw.inventory
            if name == "assumptions":
                return raw.assumptions
            if name == "market":
                return _required(self._inputs.of(context.asset_partition_key).kept_market(), name)
            if name == "equilibrium":
                return self._kept_equilibrium(context.asset_partition_key)
            return _required(raw.find(name), name)

    def _kept_equilibrium(self, partition: str) -> ResultTables:
        own = self._inputs.of(partition)
        market = self._of_this_run.get("market") or _required(own.kept_market(), "equilibrium")
        read = partial(_read_equilibrium, market, own.scenario.name)
        return _required(self._inputs.raw.cache.load(own.equilibrium_key, read), "equilibrium")


@dg.io_manager(required_resource_keys={"inputs"}, description="Keeps assets in the content-addressed cache.")
def cache_io_manager(context: dg.InitResourceContext) -> CacheIOManager:
    """Make the IO manager of one run."""
    return CacheIOManager(context.resources.inputs)


def _required(value: Any, name: str) -> Any:
    if value is None:
        raise InputError(
            f"'{name}' has not been made from the present inputs. Materialise it and all upstream."
        )
    return value


def _write_market(market: Market, entry: Path) -> list[dict[str, Any]]:
    write_market(market, entry / "market")
    return [note.row() for note in market.notes]


def _read_market(entry: Path, notes: list[dict[str, Any]]) -> Market:
    return replace(read_market(entry / "market"), notes=tuple(map(Note.from_row, notes)), inputs={})


def _write_equilibrium(solved: ResultTables, entry: Path) -> dict[str, Any]:
    marks = {"gasmarket.synthetic": str(solved.market.synthetic).lower()}
    for schema in results.SCHEMAS:
        write_parquet(solved.frames[schema.name], entry / f"{schema.name}.parquet", schema, marks)
    return {"settings": dict(solved.settings), "notes": [note.row() for note in solved.notes]}


def _read_equilibrium(market: Market, scenario: str, entry: Path, record: dict[str, Any]) -> ResultTables:
    frames = {
        schema.name: read_parquet(entry / f"{schema.name}.parquet", schema) for schema in results.SCHEMAS
    }
    return ResultTables(
        market, scenario, record["settings"], frames, tuple(map(Note.from_row, record["notes"]))
    )
