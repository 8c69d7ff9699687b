"""The resources of a run: what it reads, where it publishes, and how its assets hand their values on."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import dagster as dg
from pydantic import Field, PrivateAttr

from assets.display import explained
from assets.settings import Deployment, result_folder
from pipeline.brazil.assembly.market import MARKET_INPUTS
from pipeline.brazil.folder import TABLE_NAMES, RawFolder
from pipeline.brazil.scenarios import assemble_market, scenario_basis, scenario_files, with_lineage
from pipeline.errors import InputError
from pipeline.io.cache import cache_folder, cache_key
from pipeline.io.parquet import read_parquet, write_parquet
from pipeline.market.folder import read_market, write_market
from pipeline.market.model import Market
from pipeline.market.scenario import Scenario, load_scenario
from pipeline.publish.results import Solved
from pipeline.schemas.notes import Note
from pipeline.schemas.tables import results


class Inputs(dg.ConfigurableResource):
    """Where a run reads, and where it keeps the tables that its assets hand on.

    A run reads each input once, so that an edit made while it works cannot pass for what was solved.
    """

    raw_dir: str = Field(description="The publishers' files, with any assumptions/ and scenarios/.")
    cache_dir: str = Field(description="Intermediate tables. Safe to delete between runs.")
    sources: str | None = Field(default=None, description="A file of download addresses of your own.")
    scenario_files: list[str] = Field(default=[], description="Scenario files from outside raw_dir.")
    _raw: RawFolder = PrivateAttr()
    _scenarios: dict[str, tuple[Scenario, dict[str, str]]] = PrivateAttr()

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

    def scenario(self, name: str) -> Scenario:
        """Return the scenario of a partition."""
        return self._read(name)[0]

    def is_estimated(self, name: str) -> bool:
        """Say whether a partition's market is made from the table assets."""
        return reads_table_assets(self.scenario(name))

    def market_key(self, name: str) -> str:
        """Return the key of a partition's market: it follows the scenario, the estimates and the code."""
        scenario, files = self._read(name)
        estimates = [self.raw.key(table) for table in MARKET_INPUTS] if self.is_estimated(name) else []
        assumptions = dict(self.raw.assumptions.files)
        return cache_key("market", scenario.path, scenario.sha256, files, estimates, assumptions)

    def equilibrium_key(self, name: str) -> str:
        """Return the key of the latest equilibrium of a partition's market."""
        return cache_key("equilibrium", self.market_key(name))

    def kept_market(self, name: str) -> Market | None:
        """Return a partition's market if it has been made from the present inputs, and otherwise None."""
        return self.raw.cache.load(self.market_key(name), _read_market)

    def built_market(self, name: str) -> Market:
        """Build a partition's market. An estimated one is taken from the cache if it is there."""
        scenario, raw = self.scenario(name), self.raw
        if not self.is_estimated(name):
            return assemble_market(scenario, {}, raw.assumptions, synthetic=False)
        self._require(MARKET_INPUTS)
        return self.kept_market(name) or assemble_market(
            scenario, raw.tables(MARKET_INPUTS), raw.assumptions, raw.synthetic
        )

    def traced(self, market: Market, name: str) -> Market:
        """Give a partition's market the estimates, notes and hashes that it rests on."""
        scenario = self.scenario(name)
        if self.is_estimated(name):
            self._require(TABLE_NAMES)
        return with_lineage(market, scenario_basis(self.raw, scenario), scenario, self.raw)

    def _require(self, tables: Iterable[str]) -> None:
        for table in tables:
            _required(self.raw.find(table), table)

    def _read(self, name: str) -> tuple[Scenario, dict[str, str]]:
        if name not in self._scenarios:
            files = {Path(file).stem: file for file in self.scenario_files}
            scenario = load_scenario(files.get(name, name), self.raw.path)
            self._scenarios[name] = scenario, scenario_files(scenario)
        return self._scenarios[name]


class Outputs(dg.ConfigurableResource):
    """Where a run publishes."""

    out: str = Field(description="Each scenario is published in a folder of its own below this one.")

    def folder(self, scenario: str, vintage: str | None = None) -> Path:
        """Return the folder of a scenario's latest result, or of one of its vintages."""
        return result_folder(Path(self.out), scenario, vintage)


def inputs_resource(settings: Deployment, scenario_files: Sequence[Path]) -> Inputs:
    """Configure `inputs` from a deployment's settings, and scenario files from outside its raw folder."""
    return Inputs(
        raw_dir=str(settings.raw_dir),
        cache_dir=str(cache_folder()),
        sources=str(settings.sources) if settings.sources else None,
        scenario_files=[str(path) for path in scenario_files],
    )


def reads_table_assets(scenario: Scenario) -> bool:
    """Say whether a scenario's market is made from the table assets. That of a market folder is not."""
    return not scenario.market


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
        """Keep an asset's value. A table has been in the cache since it passed its checks."""
        name = context.asset_key.path[-1]
        inputs, cache = self._inputs, self._inputs.raw.cache
        if name == "market":
            key = inputs.market_key(context.partition_key)
            if not cache.holds(key):
                cache.save(key, partial(_write_market, obj))
        elif name == "equilibrium" and self._keep_equilibria:
            cache.save(inputs.equilibrium_key(context.partition_key), partial(_write_solved, obj))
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
                return _required(self._inputs.kept_market(context.asset_partition_key), name)
            if name == "equilibrium":
                return self._kept_equilibrium(context.asset_partition_key)
            return _required(raw.find(name), name)

    def _kept_equilibrium(self, partition: str) -> Solved:
        inputs = self._inputs
        market = self._of_this_run.get("market") or _required(inputs.kept_market(partition), "equilibrium")
        read = partial(_read_solved, market, inputs.scenario(partition).name)
        return _required(inputs.raw.cache.load(inputs.equilibrium_key(partition), read), "equilibrium")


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
    return replace(
        read_market(entry / "market"), notes=tuple(Note.from_row(note) for note in notes), inputs={}
    )


def _write_solved(solved: Solved, entry: Path) -> dict[str, Any]:
    marks = {"gasmarket.synthetic": str(solved.market.synthetic).lower()}
    for schema in results.SCHEMAS:
        write_parquet(solved.frames[schema.name], entry / f"{schema.name}.parquet", schema, marks)
    return {"settings": dict(solved.settings), "notes": [note.row() for note in solved.notes]}


def _read_solved(market: Market, scenario: str, entry: Path, record: dict[str, Any]) -> Solved:
    frames = {
        schema.name: read_parquet(entry / f"{schema.name}.parquet", schema) for schema in results.SCHEMAS
    }
    notes = tuple(Note.from_row(note) for note in record["notes"])
    return Solved(market, scenario, record["settings"], frames, notes)
