"""A published result: certified tables, the market that was solved, what it rests on, and the report."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import pandas as pd

from pipeline.equilibrium.certificate import Certificate
from pipeline.equilibrium.certificate.verify import verify
from pipeline.equilibrium.results.views import ResultViews
from pipeline.errors import InputError, SolveError, listing
from pipeline.io.files import real_path
from pipeline.market.folder import SETTINGS
from pipeline.market.lineage import provenance_of
from pipeline.market.model import Market
from pipeline.publish.report.result import result_page
from pipeline.publish.report.view import index_paths
from pipeline.publish.stored import MARKET, StoredStudy, kind_in, read_package, require_unchanged
from pipeline.publish.study import READ_FROM, Publication, StudyKind, open_study, staging, write_publication
from pipeline.schemas.notes import Note, data_age, ranked_warnings
from pipeline.schemas.registry import schema_of
from pipeline.schemas.tables.context import INDEX_PATHS
from pipeline.schemas.tables.results import SCHEMAS
from pipeline.schemas.validate import problems

if TYPE_CHECKING:
    from pipeline.equilibrium.results.result import Result

Tables = Mapping[str, pd.DataFrame]

_FAILED = "The result failed its checks, so nothing was published. Try another --solver."
_MISWRITTEN = (
    "The result is not an equilibrium of the market as written to market/, so nothing was published. "
    "Please report this: it is a fault of gasmarket, and not of your inputs."
)


RESULT = StudyKind("result", SCHEMAS, result_page)


@dataclass(frozen=True, eq=False)
class ResultTables:
    """An equilibrium as its tables, which can be stored and published later."""

    market: Market
    scenario: str
    settings: Mapping[str, Any]
    frames: Tables
    notes: tuple[Note, ...] = ()

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return every result table by its name."""
        return dict(self.frames)


@dataclass(frozen=True, repr=False)
class Published(StoredStudy, ResultViews):
    """A result folder, as `read_result` returns it. The market and the extras are read on first use.

    As on a Result, each table is also an attribute, and there are `plot` and `explain`.

    Attributes
    ----------
    folder
        Where it was read from.
    package
        The contents of `datapackage.json`.
    tables
        Each result table by its name, and `notes`.
    """

    tables: dict[str, pd.DataFrame]

    def __repr__(self) -> str:
        return f"Published({self.scenario!r}, {str(self.folder)!r})"

    def __getattr__(self, name: str) -> pd.DataFrame:
        tables = vars(self).get("tables", {})
        if name not in tables:
            raise AttributeError(f"A result has no attribute {name!r}. Its tables are {', '.join(tables)}.")
        return tables[name]

    def _all_notes(self) -> list[Note]:
        return ranked_warnings(self.tables["notes"]) + data_age(self.tables["notes"])

    @property
    def scenario(self) -> str:
        """The scenario's name."""
        return self.provenance["scenario"]


def publish_result(
    result: "Result | ResultTables",
    target: Path | str,
    *,
    extras: Tables = MappingProxyType({}),
    notes: Iterable[Note] = (),
    provenance: Mapping[str, Any] | None = None,
) -> None:
    """Write a result folder, certify the files as written, and publish them whole or not at all.

    Parameters
    ----------
    result
        What `solve` returned. Its own notes and its market's are published with it.
    target
        The folder. An earlier result in it is replaced, and other files stay.
    extras
        Tables for `inputs/`, by the names of their schemas, beside those that the market rests on.
    notes
        Notes from the steps that made the market.
    provenance
        Entries that add to, or replace, what the result knows of its origin.

    Raises
    ------
    SolveError
        If the files do not pass the certificate. Nothing is then published.
    InputError
        If the folder holds something that a result may not replace, or is one of the result's inputs.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> import gasmarket as gm
    >>> market = gm.Market.from_frames(
    ...     {"start": "2027-01", "periods": 1},
    ...     hubs=[{"name": "A"}],
    ...     sources=[{"name": "Field", "at": "A", "cost_usd_mmbtu": 5}],
    ...     inelastic=[{"name": "Town", "at": "A", "demand_mcmd": 10}],
    ... )
    >>> with TemporaryDirectory() as out:
    ...     publish_result(gm.solve(market), f"{out}/town")
    ...     gm.read_result(f"{out}/town").tables["prices"]["price_usd_mmbtu"].round(2).tolist()
    [5.0]
    """
    market = result.market
    tables = result.tables()
    if faults := schema_faults(tables):
        raise SolveError(listing(_FAILED, faults))
    own = {"scenario": result.scenario, "settings": dict(result.settings)}
    about = {**provenance_of(market), **own, **(provenance or {})}
    extras = {**market.lineage.tables, **extras}
    if len(paths := index_paths(market)):
        extras[INDEX_PATHS.name] = paths
    publication = Publication(
        RESULT,
        about,
        {schema: tables[schema.name] for schema in SCHEMAS},
        notes=[*notes, *market.notes, *getattr(result, "notes", ())],
        extras={schema_of(name): frame for name, frame in extras.items()},
        markets={MARKET: market},
        certify=partial(_certify_as_written, result),
    )
    inputs = about.get(READ_FROM, ())
    is_plain = not _is_of_scenario(about)
    with staging(RESULT, target, _other_inputs(target, inputs) if is_plain else inputs) as stage:
        if is_plain:
            _refuse_run_result(target)
        write_publication(publication, stage)


def check_solve_target(target: Path, market_folder: Path) -> None:
    """Refuse a folder to which the result of a plain market cannot be published, before it is solved."""
    RESULT.check_target(target, _other_inputs(target, [market_folder]))
    _refuse_run_result(target)


def schema_faults(tables: Tables) -> list[str]:
    """List the ways in which a result's tables break their schemas."""
    return [
        f"{schema.name}: {fault}" for schema in SCHEMAS for fault in problems(tables[schema.name], schema)
    ]


def _other_inputs(target: Path | str, inputs: Iterable[Path | str]) -> list[Path | str]:
    """Leave out a result's own `market/`, which may be edited and solved in place. Edits go to `edited/`."""
    folder = real_path(target)
    own = (folder / MARKET, folder / MARKET / SETTINGS) if kind_in(folder) == RESULT.name else ()
    return [path for path in inputs if real_path(path) not in own]


def _refuse_run_result(target: Path | str) -> None:
    """Keep a plain market's result from replacing a scenario's, whose inputs and provenance would be lost."""
    package = read_package(real_path(target))
    if package and _is_of_scenario(package["gasmarket"]):
        raise InputError(
            f"{target} holds another command's output: a result of `run`, with the record of its inputs. "
            "Choose another --out."
        )


def _is_of_scenario(provenance: Mapping[str, Any]) -> bool:
    return any(name.startswith("scenarios/") for name in provenance.get("inputs", ()))


def _certify_as_written(result: "Result | ResultTables", written: StoredStudy) -> Certificate:
    """Check the folder's tables against the folder's market, as `gasmarket verify` will."""
    try:
        market = written.market
    except InputError as error:
        raise SolveError(f"The market cannot be read back, so nothing was published.\n{error}") from None
    certificate = verify(market, {schema.name: written.tables[schema.name] for schema in SCHEMAS})
    if not certificate.passed:
        solved_rightly = verify(result.market, result.tables()).passed
        raise SolveError(listing(_MISWRITTEN if solved_rightly else _FAILED, certificate.failures))
    return certificate


def read_result(folder: Path | str) -> Published:
    """Read a published result, and check each file against its published hash.

    A table that gasmarket has gained since the result was written is empty, and a new column holds its
    default or nulls. If a run publishes to the folder meanwhile, the new result is read.

    Parameters
    ----------
    folder
        A folder that `gasmarket run` or `gasmarket solve` wrote.

    Returns
    -------
    Published
        The result's `tables`, `market`, `extras` and `provenance`.

    Raises
    ------
    InputError
        If the folder holds no result, or a file has changed since it was published.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> from pipeline import publish_result, read_market, solve
    >>> from pipeline.io.files import SHIPPED
    >>> result = solve(read_market(SHIPPED / "scenarios" / "paper"), scenario="paper")
    >>> with TemporaryDirectory() as out:
    ...     publish_result(result, f"{out}/paper")
    ...     published = read_result(f"{out}/paper")
    >>> published.scenario
    'paper'
    >>> len(published.tables["prices"]) == len(result.prices)
    True
    """
    while True:
        study = open_study(folder, RESULT)
        try:
            require_unchanged(study.folder, study.package, ["prices.parquet"])
            published = Published(study.folder, study.package, dict(study.tables), study.schemas)
        except (InputError, OSError):
            if read_package(study.folder) == study.package:
                raise
        else:
            if read_package(study.folder) == study.package:  # else a run published meanwhile: read that one
                return published
