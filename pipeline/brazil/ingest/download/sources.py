"""The addresses to download from: those that are configured, and those that a publisher's page links to.

The configuration is checked before any request.
"""

import hashlib
import re
from collections import Counter
from dataclasses import dataclass, fields
from datetime import date
from html.parser import HTMLParser
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urldefrag, urljoin, urlsplit

from pipeline.brazil.ingest.catalogue import DATASETS
from pipeline.brazil.ingest.dataset import REVISION, revision
from pipeline.errors import InputError
from pipeline.io.dates import parse_period
from pipeline.io.settings import match_keys
from pipeline.io.toml import read_toml

SHIPPED_SOURCES = Path(__file__).with_name("sources.toml")
_RANGES = {
    "attempts": (1, 20),
    "backoff_seconds": (0, 600),
    "timeout_seconds": (0.01, 3600),
    "page_size": (1, 100_000),
}

_VIEW = re.compile(r"/(view|@@download(/file)?)$")  # gov.br links to a page about a file in these ways


@dataclass(frozen=True)
class Source:
    """Where one data set is found, and where it is saved. `sources.toml` explains the fields."""

    dataset: str
    save: str = ""
    url: str = ""
    page: str = ""
    links: str = ""
    layer: str = ""
    first_year: int | None = None
    first_month: str = ""
    unlisted: tuple[str, ...] = ()


@dataclass(frozen=True)
class DownloadSettings:
    """The sources, and how patiently to ask for them."""

    sources: tuple[Source, ...]
    attempts: float
    backoff_seconds: float
    timeout_seconds: float
    page_size: float


def read_sources(path: Path | None = None) -> DownloadSettings:
    """Read a file of sources, which replace all the shipped ones. Its other settings may be left out."""
    path = path or SHIPPED_SOURCES
    given = match_keys(read_toml(path), ("sources", *_RANGES), str(path))
    settings = read_toml(SHIPPED_SOURCES) | given
    for name, (least, most) in _RANGES.items():
        if not isinstance(settings[name], int | float) or not least <= settings[name] <= most:
            raise InputError(f"{path}: '{name}' is {settings[name]!r}. Give a number from {least} to {most}.")
    tables = match_keys(given.get("sources", {}), DATASETS, f"{path}, [sources]")
    sources = tuple(_source(name, table, f"{path}, [sources.{name}]") for name, table in tables.items())
    if not sources:
        raise InputError(f"{path}: names no source. Add a table such as [sources.sale_prices].")
    if len({source.save.lower() for source in sources}) < len(sources):
        raise InputError(f"{path}: two sources have the same 'save'. Give each its own.")
    return DownloadSettings(sources, **{name: settings[name] for name in _RANGES})


def _source(dataset: str, table: Any, where: str) -> Source:
    given = match_keys(table, [field.name for field in fields(Source)[1:]], where)
    first_year = given.pop("first_year", None)
    unlisted = given.pop("unlisted", [])
    unlisted = unlisted if isinstance(unlisted, list) else [unlisted]
    if not all(isinstance(value, str) for value in (*given.values(), *unlisted)):
        raise InputError(f'{where}: every value is text. Put it in "quotes".')
    if "first_month" in given:
        first_month = parse_period(given["first_month"], f"{where}, 'first_month'", frequency="month")
        given["first_month"] = f"{first_month:%Y-%m}"
    source = Source(dataset, **given, first_year=first_year, unlisted=tuple(unlisted))
    if first_year is not None:
        _check_yearly(source, where)
    _check_addresses(source, where)
    _check_save(source, where)
    return source


def _check_addresses(source: Source, where: str) -> None:
    if bool(source.layer) == bool(source.url or source.page) or bool(source.page) != bool(source.links):
        raise InputError(f"{where}: give 'url', or 'page' with 'links', or both; or else give 'layer'.")
    for address in filter(None, (source.url, source.page, source.layer, *source.unlisted)):
        if not re.match(r"https?://[^/\s]", address):
            raise InputError(f"{where}: '{address}' is not a web address. Start it with https://.")
    if source.unlisted and not source.first_month:
        raise InputError(f"{where}: 'unlisted' needs 'first_month'. Add one, such as \"2021-01\".")
    try:
        re.compile(source.links)
    except re.error as error:
        raise InputError(f"{where}: 'links' is not a regular expression ({error}). Mend it.") from None


def _check_save(source: Source, where: str) -> None:
    save = source.save.replace("{year}", str(source.first_year)) if source.first_year else source.save
    if not all(re.fullmatch(r"\w[\w .-]*", part) for part in save.removesuffix("/").split("/")):
        raise InputError(
            f"{where}: 'save' must be a plain path inside the raw folder, such as anp/precos.csv."
        )
    if save.endswith("/") and (source.url or not source.page):
        raise InputError(f"{where}: 'save' names a folder, which needs a 'page' and no 'url'. Name a file.")


def _check_yearly(source: Source, where: str) -> None:
    this_year = date.today().year
    if not isinstance(source.first_year, int) or not 1900 <= source.first_year <= this_year:
        raise InputError(f"{where}: 'first_year' is {source.first_year!r}. Give a year up to {this_year}.")
    if "{year}" not in source.url or "{year}" not in source.save:
        raise InputError(f"{where}: with 'first_year', write {{year}} in both 'url' and 'save'.")


# Finding files among a publisher's links, and naming them safely


class _Anchors(HTMLParser):
    def __init__(self, base: str) -> None:
        super().__init__()
        self.base = base
        self.found: list[str] = []

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag in ("a", "base") and (href := dict(attrs).get("href")):
            try:
                address = _VIEW.sub("", urldefrag(urljoin(self.base, href.strip())).url)
            except ValueError:  # a malformed link leads nowhere
                return
            if tag == "base":
                self.base = address
            elif urlsplit(address).scheme in ("http", "https"):
                self.found.append(address)


def _path(address: str) -> str:
    return unquote(urlsplit(address).path)


def find_links(page: str, base: str, pattern: str) -> list[str]:
    """Return the links whose paths match, in the page's order. Of a file's revisions, only the last."""
    anchors = _Anchors(base)
    anchors.feed(page)
    latest: dict[str, str] = {}
    for address in (one for one in anchors.found if re.search(pattern, _path(one), re.IGNORECASE)):
        file = REVISION.sub("", _path(address)).lower() + urlsplit(address).query
        if revision(_path(address)) > revision(_path(latest.setdefault(file, address))):
            latest[file] = address
    return list(latest.values())


def local_names(addresses: list[str]) -> dict[str, str]:
    """Return a plain name for each address, under that of its folder, since some names have no year."""

    def plain(address: str) -> str:
        parts = (re.sub(r"[^\w.-]+", "-", part).strip(".-")[-100:] for part in _path(address).split("/")[-2:])
        return "/".join(filter(None, parts)) or "file"

    names = {address: plain(address) for address in addresses}
    count = Counter(name.lower() for name in names.values())
    return {
        address: name
        if count[name.lower()] == 1
        else f"{hashlib.sha256(address.encode()).hexdigest()[:8]}/{name}"
        for address, name in names.items()
    }
