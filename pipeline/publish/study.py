"""The one publisher. Every kind of study is written, replaced, reopened, reported and exported through it.

A new kind is a module in `pipeline.publish.studies`, or in a country's package `studies`, and a template:

    MARGINS = StudyKind("margins", (MARGINS_SCHEMA,), page=Path(__file__).with_name("margins.html"))

    def publish_margins(market, table, target):
        publish(Publication(MARGINS, provenance_of(market), {MARGINS_SCHEMA: table}, market.notes), target)

The page is always made from the stored folder, so `gasmarket report` can make it again in any language.
"""

import pkgutil
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from pipeline.countries import country_modules
from pipeline.errors import InputError
from pipeline.io.files import real_path
from pipeline.language import DEFAULT_LANGUAGE, speaking
from pipeline.market.folder import SETTINGS, write_market
from pipeline.market.model import Market
from pipeline.publish import studies
from pipeline.publish.folder import check_apart, check_contents, check_target, publishing
from pipeline.publish.report.study import EVERY_TABLE, render_template
from pipeline.publish.single import check_file, save_file
from pipeline.publish.stored import (
    EXTRAS,
    PACKAGE,
    REPORT,
    Package,
    StoredStudy,
    kind_in,
    listed_files,
    read_package,
    save_package,
    write_package,
    write_table,
)
from pipeline.publish.swap import locked, restore, workspace
from pipeline.schemas.notes import NOTES, Note, notes_frame
from pipeline.schemas.schema import Schema
from pipeline.schemas.tables.results import FORMAT_VERSION

if TYPE_CHECKING:
    from pipeline.equilibrium.certificate import Certificate

READ_FROM = "read_from"  # the provenance's list of the paths that a study read. It is never stored.


@dataclass(frozen=True)
class StudyKind:
    """What all the studies of one kind share.

    Attributes
    ----------
    name
        What its folders record as their `kind`. One kind never replaces another.
    schemas
        Its tables beside `notes`, as they are today. Those of an older folder are lifted to them.
    page
        The template of its report, or a function that renders one. With None, it has no report.
    files
        Its other files, so that a user's file of such a name is noticed before any work is done.
    """

    name: str
    schemas: Sequence[Schema] = ()
    page: Path | Callable[[StoredStudy], str] | None = EVERY_TABLE
    files: Sequence[str] = ()

    def check_target(self, target: Path | str, inputs: Iterable[Path | str] = ()) -> None:
        """Refuse a folder that a study of these inputs cannot be published to, before any work is done."""
        target = Path(target).expanduser()
        check_target(target)
        if SETTINGS not in self.files and (target / SETTINGS).exists():
            raise InputError(f"{target} is a market folder: results would mix with it. Choose another --out.")
        own = [*self.files, *(f"{schema.name}.parquet" for schema in self.schemas)]
        check_apart(target, inputs, own)
        check_contents(target, self.name, [*own, f"{NOTES.name}.parquet", REPORT] if self.page else own)

    def render(self, study: StoredStudy) -> bytes:
        """Render a stored study's report, in the language that its provenance names."""
        if self.page is None:
            raise InputError(f"{study.folder} holds output that has no report ({self.name}). Name a study's.")
        with speaking(study.provenance.get("language", DEFAULT_LANGUAGE)):
            text = render_template(self.page, study) if isinstance(self.page, Path) else self.page(study)
        return text.encode()


# A folder that is itself a market. Its market goes under the subfolder ".".
MARKET_FOLDER = StudyKind("market", page=None, files=(SETTINGS,))


@dataclass(frozen=True, eq=False)
class Publication:
    """What one study gives the publisher.

    Attributes
    ----------
    kind
        Its kind.
    provenance
        What made it, as JSON can hold it: `synthetic`, the report's `language`, and all that its page needs.
        Under `read_from` go the paths of its inputs, which it may not be published into or over.
    tables
        Its tables, by their schemas.
    notes
        Its notes, or None for no table of them.
    extras
        The tables that it rests on, for `inputs/`.
    markets
        Its markets, by the subfolder of each.
    write_files
        Writes any other files, such as pictures, into the folder that it is given.
    certify
        Checks the files as written, and raises if they fail. The provenance records its certificate.
    """

    kind: StudyKind
    provenance: Mapping[str, Any]
    tables: Mapping[Schema, pd.DataFrame] = field(default_factory=dict)
    notes: Iterable[Note] | None = None
    extras: Mapping[Schema, pd.DataFrame] = field(default_factory=dict)
    markets: Mapping[str, Market] = field(default_factory=dict)
    write_files: Callable[[Path], object] | None = None
    certify: Callable[[StoredStudy], "Certificate"] | None = None


def inputs_of(market: Market) -> list[Path | str]:
    """List the folders and files from which a market was read."""
    return list(market.lineage.provenance.get(READ_FROM, ()))


def publish(publication: Publication, target: Path | str) -> None:
    """Write a study's folder and its report, and put them in place whole or not at all."""
    with staging(publication.kind, target, publication.provenance.get(READ_FROM, ())) as stage:
        write_publication(publication, stage)


@contextmanager
def staging(kind: StudyKind, target: Path | str, inputs: Sequence[Path | str]) -> Iterator[Path]:
    """Yield the empty folder that will become `target`, for a study that cannot hold its tables in memory.

    The block writes those tables, and ends with `write_publication`.
    """
    kind.check_target(target, inputs)
    with publishing(Path(target)) as stage:
        yield stage
        check_apart(Path(target), inputs, [file.relative_to(stage).as_posix() for file in stage.rglob("*")])


def write_publication(publication: Publication, stage: Path) -> None:
    """Write a study's files into a staged folder, then certify them and make the report from them."""
    kind = publication.kind
    about = {**publication.provenance, "kind": kind.name}
    about.pop(READ_FROM, None)
    if kind.page:
        about.setdefault("language", DEFAULT_LANGUAGE)
    tables = dict(publication.tables)
    if publication.notes is not None:
        tables[NOTES] = notes_frame(publication.notes)

    for folder, frames in ((stage, tables), (stage / EXTRAS, publication.extras)):
        for schema, frame in frames.items():
            write_table(frame, folder, schema, synthetic=bool(about.get("synthetic")))
    for subfolder, market in publication.markets.items():
        write_market(market, stage / subfolder)
    if publication.write_files:
        publication.write_files(stage)
    schemas = {f"{schema.name}.parquet": schema for schema in (*kind.schemas, *tables)}
    schemas |= {f"{EXTRAS}/{schema.name}.parquet": schema for schema in publication.extras}
    write_package(stage, schemas, about)

    study = StoredStudy.of(stage, _package_of(stage), kind.schemas)
    if publication.certify:
        certificate = publication.certify(study)
        conditions = dict(certificate.conditions)
        study.provenance["certificate"] = {"residual": certificate.residual, "conditions": conditions}
        save_package(stage, study.package)
    if kind.page:
        (stage / REPORT).write_bytes(kind.render(study))


def find_kind(name: str) -> StudyKind:
    """Find a kind of study among the modules that may declare one. An unknown kind has no report."""
    packages = (studies, *country_modules("studies").values())
    modules = [
        found.name for one in packages for found in pkgutil.iter_modules(one.__path__, f"{one.__name__}.")
    ]
    namesake = f".{name.replace('-', '_')}"  # tried first, which spares importing the others
    for module in sorted(modules, key=lambda module: not module.endswith(namesake)):
        for kind in vars(import_module(module)).values():
            if isinstance(kind, StudyKind) and kind.name == name:
                return kind
    return StudyKind(name, page=None)


def open_study(folder: Path | str, kind: StudyKind | None = None) -> StoredStudy:
    """Open a published folder, whichever release wrote it. Given a kind, refuse a folder of any other."""
    folder = Path(folder).expanduser()
    if not folder.exists() and workspace(real := real_path(folder)).exists():
        with locked(real):
            restore(real)
    package = _package_of(folder, kind)
    kind = kind or find_kind(package["gasmarket"]["kind"])
    return StoredStudy.of(folder, package, kind.schemas)


def _package_of(folder: Path, kind: StudyKind | None = None) -> Package:
    package = read_package(folder)
    found = package["gasmarket"].get("kind") if package else None
    if package is None or not isinstance(found, str) or (kind and found != kind.name):
        raise _no_study(folder, kind, found)
    if (version := package["gasmarket"]["format_version"]) > FORMAT_VERSION:
        raise InputError(
            f"{folder} is in format version {version}, and this gasmarket reads up to {FORMAT_VERSION}. "
            "Install a newer gasmarket."
        )
    return package


def _no_study(folder: Path, kind: StudyKind | None, found: str | None) -> InputError:
    wanted = kind.name if kind else "study"
    why = f"its kind is '{found}'" if found else f"it has no {PACKAGE} of gasmarket's"
    inner = sorted(path.parent for path in folder.glob(f"*/{PACKAGE}"))
    near = [str(one) for one in inner if kind is None or kind_in(one) == kind.name]
    remedy = f"Did you mean {' or '.join(near[:5])}?" if near else "Name a folder in which one was published."
    return InputError(f"{folder} holds no {wanted}: {why}. {remedy}")


def renew_report(folder: Path, out: Path | None = None, language: str | None = None) -> Path:
    """Write a study's report to `out`, or publish the folder again with it, and return where it is.

    Without `language`, the report keeps the one in which it was published.
    """
    own = folder / REPORT
    elsewhere = out if out and real_path(out) != real_path(own) else None
    if elsewhere:
        check_file(elsewhere, ".html")
    study = open_study(folder)
    provenance = {**study.provenance, "language": language} if language else study.provenance
    page = find_kind(study.kind).render(replace(study, package={**study.package, "gasmarket": provenance}))
    if elsewhere:
        save_file(elsewhere, page, ".html")
    elif not (own.is_file() and own.read_bytes() == page):
        _replace_report(study, page, provenance)
    return elsewhere or own


def _replace_report(study: StoredStudy, page: bytes, provenance: Package) -> None:
    """Publish a folder again with another report. Its other files keep their hashes."""
    folder, package = study.folder, study.package
    with publishing(folder) as stage:
        if read_package(folder) != package:
            raise InputError(f"{folder} was published again meanwhile, with a new report.")
        names = set(listed_files(package)) - {REPORT}
        for path in folder.rglob("*"):
            if (name := path.relative_to(folder).as_posix()) in names:
                (stage / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy2(path, stage / name)
        (stage / REPORT).write_bytes(page)
        kept = [resource for resource in package["resources"] if resource["path"] != REPORT]
        save_package(stage, {**package, "resources": kept, "gasmarket": provenance})
