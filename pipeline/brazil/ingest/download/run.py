"""Filling a raw folder from every source.

A file takes its place only once it is whole and reads as its table. A monthly file is known by the months
that its header names, since the publisher renames, rewrites and unlists them.
"""

import json
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Literal

import numpy as np
import requests
from filelock import FileLock, Timeout

from pipeline.brazil.ingest.catalogue import DATASETS, is_sample_file, sheets
from pipeline.brazil.ingest.dataset import Log, revision, some
from pipeline.brazil.ingest.documents import MANIFEST, candidates, is_web_page
from pipeline.brazil.ingest.download.sources import Source, find_links, local_names, read_sources
from pipeline.brazil.ingest.download.transfer import (
    Client,
    ErrorPage,
    NotFound,
    Unreachable,
    discard,
    read_layer,
)
from pipeline.brazil.ingest.readers.anp_flows import day_columns
from pipeline.errors import InputError
from pipeline.io.dates import MONTH_NAMES
from pipeline.io.decode import decode
from pipeline.io.files import SHIPPED, atomic_write, sha256
from pipeline.messages import Message, say, verbatim

_ERROR_MESSAGE_BYTES = 2_000  # an answer this short that is not the data is taken for an error message

Status = Literal["downloaded", "unchanged", "kept", "missing", "failed"]
# It is shown a file's new content, and may refuse it or return something to tell the user.
BeforePlacing = Callable[[Path], Message | None]

_MONTHLY_DATASET = "pipeline_flows"

_YEARS_BACK = 5


# The folder that is being filled


@dataclass(frozen=True)
class FileReport:
    """What became of one file. It is `kept` or `missing` if the publisher no longer offers it."""

    source: str  # the data set
    path: Path  # relative to the raw folder
    status: Status
    required: bool
    message: Message | None = None


def _report_on(source: Source, name: str, status: Status, message: Message | None = None) -> FileReport:
    """Return the report on one of a source's files."""
    return FileReport(source.dataset, Path(name), status, DATASETS[source.dataset].required, message)


def _failure(source: Source, name: str, error: InputError) -> FileReport:
    return _report_on(source, name, "failed", verbatim(str(error)))


class DownloadFolder:
    """A raw folder, and its record of where each file came from."""

    def __init__(self, root: Path, client: Client) -> None:
        self.root = root
        self.client = client
        self.records: dict[str, dict[str, str]] = {}
        with suppress(OSError, ValueError, TypeError, AttributeError):  # without it, all is fetched again
            recorded = json.loads((root / MANIFEST).read_bytes())
            self.records = {name: dict(record) for name, record in recorded.items()}

    def is_as_downloaded(self, name: str) -> bool:
        """Say whether a file is there, and is neither edited nor placed by hand."""
        file = self.root / name
        return file.is_file() and sha256(file) == self.records.get(name, {}).get("sha256")

    def fetch(
        self,
        source: Source,
        name: str,
        address: str,
        *,
        is_guess: bool = False,
        before_placing: BeforePlacing | None = None,
    ) -> FileReport:
        """Bring one file up to date, or raise an InputError and leave it as it was.

        An error page at an address that is only a guess is not retried.
        """
        target = self.root / name
        part = target.with_name(f".{target.name}.part")
        is_ours = self.is_as_downloaded(name)
        record = self.records[name] if is_ours else {}

        def check() -> None:
            if sha256(part) != record.get("sha256"):
                _check_content(part, address, source.dataset)

        if source.layer:
            version: dict[str, str] | None = {}
            with atomic_write(part) as temporary:
                temporary.write_bytes(read_layer(self.client, address))
        else:
            known = record if record.get("url") == address else {}
            version = self.client.fetch(address, part, known, check, is_guess=is_guess)
        if version is None:
            return _report_on(source, name, "unchanged")
        try:
            if source.layer:
                check()
            digest = sha256(part)
            is_new = not target.is_file() or digest != sha256(target)
            message = self._place(part, name, is_ours, before_placing) if is_new else None
        finally:
            discard(part)
        if is_new or not is_ours:
            record = {"retrieved": datetime.now(UTC).isoformat(timespec="seconds")}
        self.records[name] = {
            **record,
            "dataset": source.dataset,
            "url": address,
            "sha256": digest,
            **version,
        }
        self._save_records()
        return _report_on(source, name, "downloaded" if is_new else "unchanged", message)

    def _place(self, part: Path, name: str, is_ours: bool, before: BeforePlacing | None) -> Message | None:
        target = self.root / name
        message = before(part) if before else None
        if target.exists() and not is_ours:
            kept = shutil.copy2(target, _hidden_name(target))
            message = say("edited_file_kept", file=name, kept=Path(kept).name)
        with atomic_write(target) as temporary:
            part.replace(temporary)
        return message

    def copy(self, name: str, new_name: str) -> None:
        """Keep a copy of a file whose address now gives something else."""
        with atomic_write(self.root / new_name) as temporary:
            shutil.copyfile(self.root / name, temporary)
        self.records[new_name] = {
            **self.records[name],
            "url": "",
            "formerly": self.records[name].get("url", ""),
        }
        self._save_records()

    def retire(self, name: str) -> str:
        """Hide a file from ingest, without deleting it. Return its new name."""
        hidden = (self.root / name).replace(_hidden_name(self.root / name))
        del self.records[name]
        self._save_records()
        return hidden.name

    def _save_records(self) -> None:
        with atomic_write(self.root / MANIFEST) as temporary:
            temporary.write_text(json.dumps(self.records, indent=1, sort_keys=True) + "\n")


def _hidden_name(file: Path) -> Path:
    return file.with_name(f".{file.name}.{sha256(file)[:8]}.replaced")


def _check_content(part: Path, address: str, dataset: str) -> None:
    """Refuse an answer that is not the data set. Servers send their error pages with HTTP 200 too."""
    if is_web_page(part):
        raise ErrorPage(f"{address}: sent an HTML page in place of data")
    try:
        if not list(sheets(part, address, DATASETS[dataset], Log(dataset))):
            description = DATASETS[dataset].description
            raise InputError(f"{address}: its header is not that of {description}. Check the address.")
    except InputError:
        if part.stat().st_size > _ERROR_MESSAGE_BYTES:
            raise
        start = part.read_bytes()[:80].decode("latin-1")
        raise ErrorPage(f"{address}: sent {start!r} in place of a table with the right header") from None


# Monthly files


def _months_in(file: Path) -> frozenset[str]:
    """Return the months of a flow file, such as `2022-07`. Any other file has none."""
    log = Log(_MONTHLY_DATASET)
    try:
        tables = sheets(file, file.name, DATASETS[_MONTHLY_DATASET], log)
        return frozenset(f"{day:%Y-%m}" for _, sheet in tables for day in day_columns(sheet, log).values())
    except InputError:
        return frozenset()


def _some_months(months: Iterable[str]) -> Message:
    return some((date.fromisoformat(f"{month}-01") for month in sorted(months)), 12)


class MonthlyFiles:
    """Fetches the monthly files that a page lists, and then sees to the months that it does not."""

    def __init__(self, folder: DownloadFolder, source: Source, links: list[str]) -> None:
        self._folder = folder
        self._source = source
        self._listed = {source.save + name: link for link, name in local_names(links).items()}
        self._months: dict[str, frozenset[str]] = {}  # of every flow file in the raw folder, by its name

    def fill(self) -> Iterator[FileReport]:
        """Yield a report on each file."""
        for name, address in self._listed.items():
            try:
                yield self._fetch(name, address)
            except InputError as error:
                yield _failure(self._source, name, error)
        for file in candidates(self._folder.root):
            if months := _months_in(file):
                self._months[file.relative_to(self._folder.root).as_posix()] = months
        yield from self._follow_unlisted_files()
        yield from self._try_missing_months()
        yield from self._report_conflicts()

    def _fetch(self, name: str, address: str, *, is_guess: bool = False) -> FileReport:
        keep_months = partial(self._keep_other_months, name)
        return self._folder.fetch(self._source, name, address, is_guess=is_guess, before_placing=keep_months)

    def _keep_other_months(self, name: str, new_file: Path) -> Message | None:
        """Copy a file that is about to be overwritten by other months, as one named without a year may."""
        if not self._folder.is_as_downloaded(name):
            return None
        lost = sorted(_months_in(self._folder.root / name) - _months_in(new_file))
        if not lost:
            return None
        path = PurePosixPath(name)
        kept = str(path.with_name(f"{lost[0]}_{path.name}"))
        self._folder.copy(name, kept)
        return say("earlier_months_kept", months=_some_months(lost), kept=kept)

    def _follow_unlisted_files(self) -> Iterator[FileReport]:
        """Retire each earlier download that a listed file replaces. Keep the others, and up to date."""
        listed_months = {month for name in self._listed for month in self._months.get(name, ())}
        unlisted = [name for name in self._months if name not in self._listed]
        for name in filter(self._folder.is_as_downloaded, unlisted):
            months = self._months[name]
            if months <= listed_months:
                del self._months[name]
                hidden = self._folder.retire(name)
                message = say("renamed_file_set_aside", months=_some_months(months), file=name, hidden=hidden)
                yield _report_on(self._source, name, "kept", message)
                continue
            report = _report_on(self._source, name, "kept")
            if address := self._folder.records[name].get("url"):
                with suppress(InputError):
                    report = self._fetch(name, address, is_guess=True)
            yield report

    def _try_missing_months(self) -> Iterator[FileReport]:
        """Look for each month that the folder lacks at the addresses that the publisher has used."""
        present = {month for months in self._months.values() for month in months}
        if not present or not self._source.first_month:
            return
        expected = np.arange(np.datetime64(self._source.first_month), np.datetime64(max(present)))
        missing = [str(month) for month in expected if str(month) not in present]
        with suppress(Unreachable):  # every other month would wait through the same retries
            for month in list(missing):
                if found := self._try_month(month):
                    missing.remove(month)
                    yield found
        if missing:
            message = say("months_not_found", months=_some_months(missing))
            yield _report_on(self._source, self._source.save, "missing", message)

    def _try_month(self, month: str) -> FileReport | None:
        def require_month(new_file: Path) -> None:
            if _months_in(new_file) != {month}:
                raise InputError(f"it is not the file of {month}")

        year, number = month.split("-")
        for pattern in self._source.unlisted:
            address = pattern.replace("{year}", year).replace("{month}", MONTH_NAMES[int(number) - 1])
            name = self._source.save + local_names([address])[address]
            if name in self._listed or (self._folder.root / name).exists():
                continue
            try:
                return self._folder.fetch(
                    self._source, name, address, is_guess=True, before_placing=require_month
                )
            except Unreachable:
                raise
            except InputError:
                continue
        return None

    def _report_conflicts(self) -> Iterator[FileReport]:
        """Warn now of two files for one month that ingest could not choose between. Neither is touched."""
        for month in sorted({month for months in self._months.values() for month in months}):
            names = [name for name, months in self._months.items() if month in months]
            latest = [name for name in names if revision(name) == max(map(revision, names))]
            if len(latest) > 1 and len({sha256(self._folder.root / name) for name in latest}) > 1:
                message = say("two_files_of_a_month", files=latest, month=month)
                yield _report_on(self._source, latest[0], "kept", message)


# Every source


def download(
    raw_dir: Path | str, sources: Path | str | None = None, report: Callable[[FileReport], None] | None = None
) -> list[FileReport]:
    """Fetch every source. One that fails does not stop the others, and leaves its earlier file as it was."""
    raw_dir = Path(raw_dir)
    settings = read_sources(Path(sources) if sources else None)
    _check_folder(raw_dir)
    raw_dir.mkdir(parents=True, exist_ok=True)
    reports = []
    try:
        with FileLock(raw_dir / ".download.lock", timeout=0), requests.Session() as session:
            folder = DownloadFolder(raw_dir, Client(session, settings))
            for source in settings.sources:
                for file_report in _fill(folder, source):
                    reports.append(file_report)
                    if report:
                        report(file_report)
    except Timeout:
        raise InputError(f"{raw_dir}: another download is filling it. Wait for that to end.") from None
    return reports


def _check_folder(raw_dir: Path) -> None:
    if raw_dir.is_file():
        raise InputError(f"{raw_dir}: is a file. Name a folder with --raw-dir.")
    is_shipped = raw_dir.resolve().is_relative_to(SHIPPED)
    if is_shipped or (raw_dir.exists() and any(map(is_sample_file, candidates(raw_dir)))):
        raise InputError(
            f"{raw_dir}: holds the synthetic sample, which real files must not mix with. Name another folder."
        )


def _fill(folder: DownloadFolder, source: Source) -> Iterator[FileReport]:
    try:
        if source.first_year:
            yield from _fetch_each_year(folder, source, source.first_year)
        elif not source.save.endswith("/"):
            yield _fetch_one_file(folder, source)
        elif source.dataset == _MONTHLY_DATASET:
            yield from MonthlyFiles(folder, source, _links(folder.client, source)).fill()
        else:
            yield from _fetch_each_link(folder, source)
    except InputError as error:
        yield _failure(source, source.save, error)


def _links(client: Client, source: Source) -> list[str]:
    """Return the matching links on a source's page. A page without any may be an error page."""

    def parse(page: bytes, base: str) -> list[str]:
        if links := find_links(decode(page, source.page), base, source.links):
            return links
        raise ErrorPage(f"{source.page}: no link matches '{source.links}'")

    return client.read(source.page, parse)


def _fetch_each_year(folder: DownloadFolder, source: Source, first_year: int) -> Iterator[FileReport]:
    for year in map(str, range(date.today().year, first_year - 1, -1)):
        name = source.save.replace("{year}", year)
        try:
            yield folder.fetch(source, name, source.url.replace("{year}", year))
        except NotFound as error:
            yield _failure(source, name, error)
        except InputError as error:
            # Each of the other years would wait through the same retries.
            yield _report_on(
                source,
                name,
                "failed",
                say("earlier_years_not_tried", error=error),
            )
            return


def _fetch_each_link(folder: DownloadFolder, source: Source) -> Iterator[FileReport]:
    for address, name in local_names(_links(folder.client, source)).items():
        try:
            yield folder.fetch(source, source.save + name, address)
        except InputError as error:
            yield _failure(source, source.save + name, error)


def _fetch_one_file(folder: DownloadFolder, source: Source) -> FileReport:
    """Fetch a file from the first of its addresses that has it."""
    last_address = folder.records.get(source.save, {}).get("url")
    errors: list[InputError] = []
    try:
        for address in _addresses(folder.client, source):
            try:
                return folder.fetch(source, source.save, address)
            except NotFound as error:
                errors.append(error)
            except ErrorPage as error:
                if address == last_address:  # an older edition must not replace this one
                    raise
                errors.append(error)
    except InputError as error:
        errors.append(error)
    raise InputError(" ".join(dict.fromkeys(map(str, (errors[0], errors[-1])))))


def _addresses(client: Client, source: Source) -> Iterator[str]:
    """Yield a file's own address, for each recent year, and then those that its page links to."""
    if address := source.url or source.layer:
        years = range(date.today().year, date.today().year - _YEARS_BACK - 1, -1)
        yield from dict.fromkeys(address.replace("{year}", str(year)) for year in years)
    if source.page:
        yield from _links(client, source)
