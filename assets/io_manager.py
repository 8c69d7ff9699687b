"""The IO manager: it keeps each asset's value in the content-addressed cache, and hands it on as an argument.

Within a run, a value passes in memory, so a concurrent run cannot step in. A run that materialises only what
lies downstream reads the value from the cache, under the key of the inputs as they are now.
"""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import dagster as dg

from assets.graph.display import explained
from assets.resources import Inputs
from pipeline.brazil.assembly.market import MARKET_INPUTS
from pipeline.brazil.scenarios import assemble_market
from pipeline.equilibrium.engine import solve
from pipeline.errors import InputError
from pipeline.io.cache import cache_key
from pipeline.io.code import source_version
from pipeline.io.parquet import read_parquet, write_parquet
from pipeline.market.folder import read_market, write_market
from pipeline.market.model import Market
from pipeline.publish.results import Solved
from pipeline.schemas.notes import Note
from pipeline.schemas.tables import results

MARKET_VERSION = source_version(assemble_market.__module__)
EQUILIBRIUM_VERSION = source_version(solve.__module__)

_OF_A_SCENARIO = ("market", "equilibrium")
_ONLY_IF_ESTIMATED = "only if estimated"  # marks the inputs that `scenario_inputs` declares


def market_key(inputs: Inputs, partition: str) -> str:
    """Return the key of a scenario's market: it follows the scenario, the estimates and the code."""
    scenario = inputs.scenario(partition)
    estimates = [] if scenario.market else [inputs.raw.key(name) for name in MARKET_INPUTS]
    files = inputs.scenario_hashes(partition)
    assumptions = dict(inputs.raw.assumptions.files)
    return cache_key("market", MARKET_VERSION, scenario.path, scenario.sha256, files, estimates, assumptions)


def kept_market(inputs: Inputs, partition: str) -> Market | None:
    """Return a scenario's market if it has been made from the present inputs, and otherwise None."""
    return inputs.raw.cache.load(market_key(inputs, partition), _read_market)


def equilibrium_key(inputs: Inputs, partition: str) -> str:
    """Return the key of the latest equilibrium of a scenario's market."""
    return cache_key("equilibrium", EQUILIBRIUM_VERSION, market_key(inputs, partition))


class CacheIOManager(dg.IOManager):
    """Stores tables, markets and equilibria in the cache of the `inputs` resource.

    For a scenario that names a market folder, `raw_files` and every table are loaded as None, since
    nothing is estimated. Without `keep_equilibria`, an equilibrium only passes in memory.
    """

    def __init__(self, inputs: Inputs, *, keep_equilibria: bool = True) -> None:
        self._inputs = inputs
        self._keep_equilibria = keep_equilibria
        self._of_this_run: dict[str, Any] = {}

    def handle_output(self, context: dg.OutputContext, obj: Any) -> None:
        """Keep an asset's value."""
        name = context.asset_key.path[-1]
        inputs, cache = self._inputs, self._inputs.raw.cache
        if name == "market":
            key = market_key(inputs, context.partition_key)
            if not cache.holds(key):
                cache.save(key, partial(_write_market, obj))
        elif name == "equilibrium" and self._keep_equilibria:
            cache.save(equilibrium_key(inputs, context.partition_key), partial(_write_solved, obj))
        self._of_this_run[name] = obj

    def load_input(self, context: dg.InputContext) -> Any:
        """Return the value of an upstream asset, or say that it has not been made from the present inputs."""
        name = context.asset_key.path[-1]
        if name in self._of_this_run:
            return self._of_this_run[name]
        with explained():
            if name in _OF_A_SCENARIO:
                return self._load_of_scenario(name, context.asset_partition_key)
            if name == "assumptions":
                return self._inputs.raw.assumptions
            if self._is_for_market_folder(context):
                return None
            if name == "raw_files":
                return self._inputs.raw.inventory
            return _required(self._inputs.raw.find(name), name)

    def _is_for_market_folder(self, context: dg.InputContext) -> bool:
        optional = (context.definition_metadata or {}).get(_ONLY_IF_ESTIMATED)
        return bool(optional and self._inputs.scenario(context.partition_key).market)

    def _load_of_scenario(self, name: str, partition: str) -> Market | Solved:
        inputs, cache = self._inputs, self._inputs.raw.cache
        market = self._of_this_run.get("market") or kept_market(inputs, partition)
        if name == "market":
            return _required(market, name)
        read = partial(_read_solved, _required(market, name), inputs.scenario(partition).name)
        return _required(cache.load(equilibrium_key(inputs, partition), read), name)


def scenario_inputs(*names: str) -> dict[str, dg.AssetIn]:
    """Declare tables that a scenario's asset takes, and that a scenario with a market folder does without."""
    return {name: dg.AssetIn(metadata={_ONLY_IF_ESTIMATED: True}, dagster_type=Any) for name in names}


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
