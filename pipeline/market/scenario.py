"""Scenario files: their settings, finding them, and reading one together with those that it extends."""

import hashlib
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Annotated, Any, ClassVar, Generic, Literal, Self, TypeVar

from pydantic import Field

from pipeline.countries import COUNTRIES, DEFAULT_COUNTRY, country_module
from pipeline.errors import InputError
from pipeline.io.files import SHIPPED, sha256
from pipeline.io.settings import (
    Choice,
    Numbers,
    Share,
    Text,
    at_least,
    choice,
    mapping,
    match_keys,
    month,
    read_by,
    read_toml,
    text,
)
from pipeline.market.changes import Addition, DatedPath, Override, read_addition, read_override
from pipeline.market.folder import SETTINGS as MARKET_FILE
from pipeline.market.solve_settings import SolveSettings
from pipeline.names import normalize_name, suggest
from pipeline.schemas.notes import Note
from pipeline.schemas.tables.market import BY_NAME

_SAFE = re.compile(r"(?!(con|prn|aux|nul|com\d|lpt\d)(\.|$))(?!.*\.\.)\w([\w .+-]{0,78}\w)?", re.IGNORECASE)
_NOT_SETTINGS = ("extends", "country", "add", "override")  # the other keys of a scenario's file


def _is_today(value: Any) -> bool:
    return isinstance(value, str) and normalize_name(value) == "today"


def _start(value: Any, where: str) -> date:
    return date.today().replace(day=1) if _is_today(value) else month(value, where)


class ScenarioSettings(SolveSettings):
    """The settings that a scenario of any country has. A country adds its own in a subclass."""

    estimates_only: ClassVar[tuple[str, ...]] = ("start", "assumptions")  # meaningless for a market folder
    by_year: ClassVar[tuple[str, ...]] = ()  # those that may be a table with a value for each calendar year

    description: Text = Field(default="", description="A sentence that is shown in the report.")
    market: Annotated[Path, read_by(lambda value, where: Path(text(value, where)))] | None = Field(
        default=None, description="A market folder, relative to this file, to take in place of the estimates."
    )
    start: Annotated[date, read_by(_start)] | None = Field(
        default=None,
        description='The first month, such as "2027-01", or "today". Without it, the next to forecast.',
    )
    horizon: Annotated[int, at_least(1)] | None = Field(
        default=None, description="The months to solve. For a market folder, the first periods to keep."
    )
    frequency: Choice[Literal["month", "season", "year"]] | None = Field(
        default=None, description="The length of a period. Longer periods take the mean of their months."
    )
    discount_rate: Share | None = Field(default=None, description="The yearly rate of discount: 8% is 0.08.")
    assumptions: Numbers = Field(
        default={}, description="Other values for assumed numbers, except those behind the shared estimates."
    )


CountrySettings = TypeVar("CountrySettings", bound=ScenarioSettings, covariant=True)


@dataclass(frozen=True)
class Scenario(Generic[CountrySettings]):
    """How to build a market, what to change in it, and how to solve it.

    `sha256` tells apart any two scenarios that could give different markets from the same data. It covers
    the file, the scenarios that it extends, the sheets that they read, and the month that "today" meant.
    """

    name: str
    path: Path
    sha256: str
    settings: CountrySettings
    country: str = DEFAULT_COUNTRY
    additions: tuple[Addition, ...] = ()
    overrides: tuple[Override, ...] = ()
    files: Mapping[Path, str] = field(default_factory=dict)  # each file that was read, and its SHA-256
    notes: tuple[Note, ...] = ()  # numbers and dates that may have been meant otherwise

    @property
    def market(self) -> Path | None:
        """The market folder that the scenario starts from, or None if its market is estimated."""
        return self.settings.market

    @property
    def solve_settings(self) -> SolveSettings:
        """How the scenario's market is solved."""
        return self.settings.overridden()

    def with_settings(self, given: Mapping[str, Any], where: str) -> Self:
        """Change some settings, written as in a scenario's file. Assumptions join those that it has."""
        values = self.settings.read(given, where).given()
        if values.get("market"):
            values["market"] = self.path.parent / values["market"]
        unused = [key for key in self.settings.estimates_only if key in values]
        if unused and values.get("market", self.market):
            raise InputError(
                f"{where}: {', '.join(unused)} cannot apply to a `market` folder. Use [[override]]."
            )
        if "assumptions" in values:
            replaced = set(map(normalize_name, values["assumptions"]))
            earlier = self.settings.assumptions.items()
            kept = {name: value for name, value in earlier if normalize_name(name) not in replaced}
            values["assumptions"] = kept | values["assumptions"]
        return self.with_values(**values)

    def with_values(self, **values: Any) -> Self:
        """Change some settings to values that already have their types. They are not checked."""
        return replace(self, settings=self.settings.model_copy(update=values))

    def read_from(self, raw_dir: Path | None) -> list[str]:
        """List the paths that building its market reads, over which nothing may be published."""
        return [str(path.resolve()) for path in (raw_dir, self.market, *self.files) if path]

    def input_hashes(self) -> dict[str, str]:
        """Hash the scenario's file, those that it extends, its sheets, and any market folder's files."""
        own = self.files or {self.path: self.sha256}
        hashes: dict[str, str] = {}
        for path in sorted(own, key=lambda path: path != self.path):
            label = f"scenarios/{path.name}"
            while label in hashes:  # a scenario may extend another of the same name
                label = f"extended/{label}"
            hashes[label] = own[path]
        return hashes | _market_hashes(self.market) if self.market else hashes


def settings_model(country: str) -> type[ScenarioSettings]:
    """Return the settings of a country's scenarios: `SETTINGS` in its module `settings`, if it has one."""
    module = country_module(country, "settings")
    return module.SETTINGS if module else ScenarioSettings


def list_scenarios(raw_dir: Path | str = SHIPPED) -> dict[str, Path]:
    """Find the shipped scenarios and those in `raw_dir/scenarios`, which replace any of the same name."""
    found: dict[str, Path] = {}
    for root in (SHIPPED, Path(raw_dir)):
        for folder in (path for path in root.glob("*") if normalize_name(path.name) == "scenarios"):
            for path in sorted(folder.glob("*")):
                if path.suffix.lower() == ".toml" and not path.name.startswith((".", "~")):
                    found[normalize_name(path.stem)] = path
    return {path.stem: path for _, path in sorted(found.items())}


def load_scenario(name_or_file: Path | str, raw_dir: Path | str = SHIPPED) -> Scenario[Any]:
    """Read a scenario, given its name or its file, together with those that it extends."""
    path = _find(str(name_or_file), raw_dir)
    if not _SAFE.fullmatch(path.stem):
        raise InputError(
            f"{path}: '{path.stem}' cannot name a scenario's folder. Rename the file with up to 80 letters, "
            "digits and underscores, with spaces, dots or hyphens between them."
        )
    return _read(path, raw_dir, children=())


def folder_scenario(folder: Path) -> Scenario[Any]:
    """Make the scenario that takes a market folder as it is, under the folder's name."""
    settings = settings_model(DEFAULT_COUNTRY).model_construct(market=folder)
    return Scenario(folder.name, folder / MARKET_FILE, sha256(folder / MARKET_FILE), settings)


def _read(path: Path, raw_dir: Path | str, children: tuple[Path, ...]) -> Scenario[Any]:
    """Read one file on top of the scenario that it extends. `children` are the files that extend it."""
    notes: list[Note] = []
    written = read_toml(path, notes)
    base = _base(written, path, raw_dir, children)
    given = match_keys(written, (*base.settings.by_key(), *_NOT_SETTINGS), str(path))
    if "extends" in given and "market" in given:
        raise InputError(f"{path}: `extends` and `market` both say where to start. Keep one.")
    additions = [read_addition(*block) for block in _blocks(given.get("add", []), f"{path}, [[add]]")]
    blocks = _blocks(given.get("override", []), f"{path}, [[override]]")
    overrides = [read_override(*block, folder=path.parent) for block in blocks]
    files = {path: sha256(path), **_sheets(overrides)}
    scenario = replace(
        base.with_values(description=""),
        name=path.stem,
        path=path,
        additions=(*base.additions, *additions),
        overrides=(*base.overrides, *overrides),
        files={**base.files, **files},
        notes=(*base.notes, *notes),
    )
    scenario = scenario.with_settings({k: v for k, v in given.items() if k not in _NOT_SETTINGS}, str(path))
    today = str(scenario.settings.start) if _is_today(given.get("start")) else ""
    return replace(scenario, sha256=_joint_hash([base.sha256, *files.values(), today]))


def _base(
    written: Mapping[str, Any], path: Path, raw_dir: Path | str, children: tuple[Path, ...]
) -> Scenario[Any]:
    """Give what a file starts from: the scenario that it extends, or its country's defaults."""
    given = {normalize_name(key): value for key, value in written.items()}
    country = choice(given["country"], COUNTRIES, f"{path}, `country`") if "country" in given else None
    if "extends" not in given:
        country = country or DEFAULT_COUNTRY
        return Scenario(path.stem, path, "", settings_model(country)(), country)
    parent = _find_parent(given["extends"], path, raw_dir, children)
    base = _read(parent, raw_dir, (*children, path.resolve()))
    if country not in (None, base.country):
        raise InputError(f"{path}: `country` is not '{base.country}', as in {parent.name}. Remove that line.")
    return base


def _joint_hash(hashes: Iterable[str]) -> str:
    """Join the hashes that are not blank. A scenario that is one file keeps that file's hash."""
    parts = [part for part in hashes if part]
    return parts[0] if len(parts) == 1 else hashlib.sha256(" ".join(parts).encode()).hexdigest()


def _sheets(overrides: list[Override]) -> dict[Path, str]:
    values = [value for override in overrides for _, _, value in override.changes]
    return {value.file: value.sha256 for value in values if isinstance(value, DatedPath) and value.file}


def _market_hashes(market: Path) -> dict[str, str]:
    folder = market.parent if market.is_file() else market
    found = sorted([*folder.glob("[!.~]*"), *folder.glob("context/[!.~]*")])
    return {f"market/{file.relative_to(folder).as_posix()}": sha256(file) for file in found if file.is_file()}


def _find(asked: str, raw_dir: Path | str) -> Path:
    known = list_scenarios(raw_dir)
    for name, path in known.items():
        if normalize_name(name) == normalize_name(asked):
            return path
    if Path(asked).is_file():
        return Path(asked).absolute()
    raise InputError(f"'{asked}' is neither a scenario nor a file. {suggest(Path(asked).stem, known)}")


def _find_parent(value: Any, path: Path, raw_dir: Path | str, children: tuple[Path, ...]) -> Path:
    """Find what `extends` names: a file beside this one, else a scenario of the raw folder or a shipped one.

    A file never extends itself, so a user's `outlook.toml` can build on the shipped `outlook`.
    """
    where = f"{path}, `extends`"
    asked = text(value, where)
    known = list_scenarios(raw_dir)
    candidates = [path.parent / asked, path.parent / f"{asked}.toml"]
    for scenarios in (known, list_scenarios()):
        candidates += [
            file for name, file in scenarios.items() if normalize_name(name) == normalize_name(asked)
        ]
    for file in candidates:
        if file.is_file() and file.resolve() != path.resolve():
            if file.resolve() in children:
                raise InputError(f"{where}: '{asked}' already extends this file. Remove one of the two.")
            return file
    raise InputError(f"{where}: '{asked}' is neither another scenario nor a file. {suggest(asked, known)}")


def _blocks(value: Any, where: str) -> list[tuple[str, dict[str, Any], str]]:
    """Split each block into its market table, its other keys, and its place for messages."""
    blocks = []
    for position, block in enumerate(value if isinstance(value, list) else [value], 1):
        place = f"{where} {position}"
        rest = {key: cell for key, cell in mapping(block, place).items() if normalize_name(key) != "table"}
        tables = [cell for key, cell in block.items() if key not in rest]
        if not tables:
            raise InputError(f"{place}: `table` is missing. Choose from: {', '.join(BY_NAME)}.")
        blocks.append((tables[0], rest, place))
    return blocks
