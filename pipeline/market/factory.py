"""The MarketFactory, through which a country turns its public tables into markets, and `load_market`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import pandas as pd

from pipeline.countries import DEFAULT_COUNTRY, country_module
from pipeline.errors import InputError
from pipeline.io.assumptions import Assumptions, load_assumptions
from pipeline.io.files import SHIPPED
from pipeline.io.read import read_table
from pipeline.io.records import StoredForm
from pipeline.market.folder import read_context, read_market
from pipeline.market.model import Market, make_market
from pipeline.market.overrides import Frames
from pipeline.market.resample import resample, shorten
from pipeline.market.scenario import Scenario, load_scenario
from pipeline.market.thermal import BurnModel
from pipeline.messages import say
from pipeline.names import normalize_name
from pipeline.schemas.notes import NOTES, Note, notes_in
from pipeline.schemas.tables.assumptions import IN_FORCE
from pipeline.schemas.validate import validate

if TYPE_CHECKING:
    from pipeline.market.drivers import Driver

FOLDER_NOTES = "context/notes.csv"  # what a market folder says of the data behind it

Draft = tuple[dict[str, Any], Frames, list[Note]]  # a market's settings, tables and notes


@dataclass(frozen=True, eq=False)
class MarketFactory:
    """A country's tables and assumptions, and how they become a scenario's market.

    A country's package has a module `factory`, whose `FACTORY` is a subclass. That must give `open` and
    `draft`. The other methods before `market` have defaults, which a country replaces where it knows better.
    """

    estimation_files: ClassVar[tuple[str, ...]] = ()  # the files of assumptions that shape the tables
    burn_form: ClassVar[StoredForm | None] = None  # how an ensemble stores what `burn_model` gives

    assumptions: Assumptions  # those of the raw folder, without any scenario's own
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # ingested and estimated
    synthetic: bool = False
    notes: tuple[Note, ...] = ()  # on the files and the tables
    inputs: Mapping[str, str] = field(default_factory=dict)  # the SHA-256 of each raw file
    raw_dir: Path | None = None

    @classmethod
    def open(cls, raw_dir: Path) -> Self:
        """Read a raw folder, and make the estimates that all its scenarios share."""
        raise NotImplementedError

    def draft(self, scenario: Scenario[Any], assumptions: Assumptions) -> Draft:
        """Draft a scenario's market from the tables, before its additions and overrides."""
        raise NotImplementedError

    def adjusted(self, market: Market, scenario: Scenario[Any]) -> tuple[Market, list[Note]]:
        """Apply the country's own settings to the market of a folder."""
        return market, []

    def published_tables(self) -> dict[str, pd.DataFrame]:
        """Give the tables that a result keeps under `inputs/`, for its report's history and map.

        Each needs a schema of its name in the country's package `schemas`.
        """
        return {}

    def estimated_again(self) -> Self:
        """Make the estimates again, after the assumptions behind them were changed."""
        return self

    def for_workers(self, will_estimate: bool) -> Self:
        """Keep only the tables that building a market needs, and if asked those for estimating again."""
        return self

    def burn_model(self, market: Market, assumptions: Assumptions) -> BurnModel | None:
        """Give the model behind a market's thermal demand. Without one, an ensemble assumes a swing."""
        return None

    def maximum_burn(self) -> Mapping[str, float]:
        """Give the most that each power plant can burn, in million m³/day, where it is known."""
        return {}

    def cancelled_share(self, assumptions: Assumptions) -> float:
        """Give the share of any gas that the plants leave unburnt which is LNG that is turned away."""
        return 0.0

    def origin_of(self, driver: "Driver", market: Market) -> str:
        """Say whether the value of a column of the market is "assumed", "published" or "estimated"."""
        return "assumed"

    def market(self, scenario: Scenario[Any]) -> Market:
        """Build a scenario's market with all its notes and its lineage, ready to be solved and published."""
        return self.traced(self.build(scenario), scenario)

    def build(self, scenario: Scenario[Any]) -> Market:
        """Build a scenario's market with its own notes. One that names a market folder reads no table."""
        given = read_market(scenario.market) if scenario.market else None
        settings, frames, notes = self._estimated(scenario) if given is None else _shortened(given, scenario)
        if scenario.settings.description:
            settings["description"] = scenario.settings.description
        if scenario.settings.discount_rate is not None:
            settings["discount_rate"] = scenario.settings.discount_rate
        where = f"The market of {scenario.path}"
        market = make_market(settings, frames, where)
        if given:
            market, remarks = self.adjusted(market, scenario)
            notes += remarks
        if scenario.additions or scenario.overrides:
            market, remarks = market.with_changes([*scenario.additions, *scenario.overrides], where)
            notes += remarks
        if scenario.settings.frequency:
            market = resample(market, scenario.settings.frequency, str(scenario.path))
        return replace(
            market,
            inputs=given.inputs if given else {},
            synthetic=market.synthetic or (self.synthetic and not given),
            notes=tuple(dict.fromkeys([*scenario.notes, *notes, *market.notes])),
        )

    def traced(self, market: Market, scenario: Scenario[Any]) -> Market:
        """Give a market that `build` made the notes, tables and hashes of all that it rests on."""
        provenance: dict[str, Any] = {
            "description": scenario.settings.description,
            "inputs": scenario.input_hashes(),
        }
        notes: list[Note] = []
        if scenario.market:
            tables = read_context(scenario.market, notes)
        else:
            notes += self.notes
            tables = {**self.published_tables(), IN_FORCE.name: self.in_force(scenario).frame()}
            provenance["inputs"] = {**self.inputs, **provenance["inputs"]}
            provenance["assumptions"] = dict(self.assumptions.files)
        provenance["read_from"] = scenario.read_from(self.raw_dir)
        lineage = replace(
            market.lineage,
            scenario=scenario.name,
            tables=tables,
            provenance=provenance,
            definition=scenario,
            factory=self,
        )
        return replace(market, lineage=lineage, notes=tuple(dict.fromkeys([*notes, *market.notes])))

    def in_force(self, scenario: Scenario[Any]) -> Assumptions:
        """Give the assumptions with a scenario's own on top. Those behind the estimates cannot differ."""
        own = scenario.settings.assumptions
        files = self.assumptions.numbers["file"]
        shared = {normalize_name(name): file for name, file in files.items() if file in self.estimation_files}
        if refused := [name for name in own if normalize_name(name) in shared]:
            homes = dict.fromkeys(f"assumptions/{shared[normalize_name(name)]}.csv" for name in refused)
            raise InputError(
                f"{scenario.path}: {', '.join(refused)} shapes the estimates, which all scenarios share. "
                f"Change it in {' and '.join(homes)} (`gasmarket init` makes a copy), or use [[override]]."
            )
        return self.assumptions.with_numbers(own, f"assumed in {scenario.path.name}")

    def _estimated(self, scenario: Scenario[Any]) -> Draft:
        assumptions = self.in_force(scenario)
        settings, frames, notes = self.draft(scenario, assumptions)
        return settings, frames, [*notes, *assumptions.notes[len(self.assumptions.notes) :]]


def factory_class(country: str) -> type[MarketFactory]:
    """Return a country's kind of factory."""
    module = country_module(country, "factory")
    if module is None:
        raise InputError(f"The package of the country '{country}' has no module `factory`. Add one.")
    return module.FACTORY


def open_factory(scenario: Scenario[Any], raw_dir: Path | str = SHIPPED) -> MarketFactory:
    """Open a raw folder for a scenario. For one that names a market folder, only its assumptions are read."""
    kind, folder = factory_class(scenario.country), Path(raw_dir).expanduser()
    return (
        kind(load_assumptions(folder, scenario.country), raw_dir=folder)
        if scenario.market
        else kind.open(folder)
    )


def factory_of(market: Market) -> MarketFactory:
    """Give the factory that built a market. For a typed market, give one with the shipped assumptions."""
    if not isinstance(market, Market):
        raise InputError(f"A Market is needed, not {type(market).__name__}. Get one from load_market.")
    return market.lineage.factory or factory_class(DEFAULT_COUNTRY)(load_assumptions())


def assumptions_of(market: Market) -> Assumptions:
    """Give the assumptions under which a market was made, with its scenario's own."""
    factory, scenario = factory_of(market), market.lineage.definition
    return factory.in_force(scenario) if scenario else factory.assumptions


def load_market(
    raw_dir: Path | str | None = None, scenario: Path | str = "baseline", **settings: Any
) -> Market:
    """Estimate a scenario's market from a raw folder, as `gasmarket run` does, and stop short of solving it.

    Tables are cached, so a second call on the same files is quick.

    Parameters
    ----------
    raw_dir
        A folder of the publishers' files. Without it, the synthetic sample is read.
    scenario
        A scenario's name or file. One that names a market folder, as a snapshot's does, needs no raw files.
    **settings
        Any setting of a scenario file, such as `start="today"`, `horizon=12` or
        `assumptions={"elasticity_scale": 2}`, in place of the scenario's own.

    Returns
    -------
    Market
        With the readers' warnings in `notes`.

    Examples
    --------
    >>> import gasmarket as gm
    >>> market = gm.load_market(horizon=12)
    >>> market.calendar.periods, market.synthetic
    (12, True)
    """
    folder = Path(SHIPPED if raw_dir is None else raw_dir).expanduser()
    chosen = load_scenario(scenario, folder).with_settings(settings, "load_market")
    market = open_factory(chosen, folder).market(chosen)
    if not settings:
        return market
    given = [f"{key}={value!r}" for key, value in settings.items()]
    record = say("loaded_in_python", settings=given)
    return replace(market, notes=(*market.notes, Note("scenario", "info", record)))


def _shortened(market: Market, scenario: Scenario[Any]) -> Draft:
    """Cut a folder's market to the scenario's horizon, and add the notes that the folder brings."""
    calendar = market.calendar
    if (periods := scenario.settings.horizon or calendar.periods) > calendar.periods:
        raise InputError(
            f"{scenario.path}: `horizon` passes its market's {calendar.periods} periods. Lower it."
        )
    notes = [*market.notes, *_folder_notes(scenario.settings.market)]
    return market.settings() | {"periods": periods}, shorten(market, periods), notes


def _folder_notes(market: Path) -> list[Note]:
    file = (market.parent if market.is_file() else market) / FOLDER_NOTES
    if not file.is_file():
        return []
    return notes_in(validate(read_table(file, NOTES), NOTES, str(file)))
