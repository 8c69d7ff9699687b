"""The addresses to download from: those that are configured, and those that a publisher's page links to.

The configuration is checked before any request.
"""

import hashlib
import re
from collections import Counter
from datetime import date
from html.parser import HTMLParser
from pathlib import Path
from typing import Annotated, Any, Self
from urllib.parse import unquote, urldefrag, urljoin, urlsplit

from pydantic import Field, PlainValidator, ValidationInfo, model_validator

from pipeline.brazil.ingest.catalogue import DATASETS
from pipeline.brazil.ingest.dataset import REVISION, revision
from pipeline.errors import InputError
from pipeline.io.dates import parse_period
from pipeline.io.settings import Settings, Text, match_keys, number, place, read_by, read_toml, text

SHIPPED_SOURCES = Path(__file__).with_name("sources.toml")
_VIEW = re.compile(r"/(view|@@download(/file)?)$")  # gov.br links to a page about a file in these ways


def _between(least: float, most: float) -> PlainValidator:
    """Make the annotation of a number that lies in a range."""

    def read(value: Any, where: str) -> float:
        given = number(value, where)
        if not least <= given <= most:
            raise InputError(f"{where} is {value!r}. Give a number from {least} to {most}.")
        return given

    return read_by(read)


def _past_year(value: Any, where: str) -> int:
    this_year = date.today().year
    if not isinstance(value, int) or not 1900 <= value <= this_year:
        raise InputError(f"{where} is {value!r}. Give a year up to {this_year}.")
    return value


def _month(value: Any, where: str) -> str:
    first_day = parse_period(text(value, where), where, frequency="month")
    return f"{first_day:%Y-%m}"


def _address(value: Any, where: str) -> str:
    address = text(value, where)
    if address and not re.match(r"https?://[^/\s]", address):
        raise InputError(f"{where}: '{address}' is not a web address. Start it with https://.")
    return address


def _addresses(value: Any, where: str) -> tuple[str, ...]:
    return tuple(_address(one, where) for one in (value if isinstance(value, list) else [value]))


def _pattern(value: Any, where: str) -> str:
    try:
        return re.compile(text(value, where)).pattern
    except re.error as error:
        raise InputError(f"{where}: '{value}' is not a regular expression ({error}). Mend it.") from None


class _SourceKeys(Settings):
    """The keys of one table under `[sources]`, which `sources.toml` explains."""

    save: Text = Field(examples=["anp/precos.csv"])
    url: Annotated[str, read_by(_address)] = ""
    page: Annotated[str, read_by(_address)] = ""
    links: Annotated[str, read_by(_pattern)] = ""
    layer: Annotated[str, read_by(_address)] = ""
    first_year: Annotated[int | None, read_by(_past_year)] = None
    first_month: Annotated[str, read_by(_month)] = ""
    unlisted: Annotated[tuple[str, ...], read_by(_addresses)] = ()

    @model_validator(mode="after")
    def _keys_agree(self, info: ValidationInfo) -> Self:
        where = place(info)
        if self.first_year and ("{year}" not in self.url or "{year}" not in self.save):
            raise InputError(f"{where}: with 'first_year', write {{year}} in both 'url' and 'save'.")
        if bool(self.layer) == bool(self.url or self.page) or bool(self.page) != bool(self.links):
            raise InputError(f"{where}: give 'url', or 'page' with 'links', or both; or else give 'layer'.")
        if self.unlisted and not self.first_month:
            raise InputError(f"{where}: 'unlisted' needs 'first_month'. Add one, such as \"2021-01\".")
        save = self.save.replace("{year}", str(self.first_year)) if self.first_year else self.save
        if not all(re.fullmatch(r"\w[\w .-]*", part) for part in save.removesuffix("/").split("/")):
            raise InputError(
                f"{where}: 'save' must be a plain path inside the raw folder, such as anp/precos.csv."
            )
        if save.endswith("/") and (self.url or not self.page):
            raise InputError(
                f"{where}: 'save' names a folder, which needs a 'page' and no 'url'. Name a file."
            )
        return self


class Source(_SourceKeys):
    """Where one data set is found, and where it is saved."""

    dataset: str


def _sources(tables: Any, info: ValidationInfo) -> tuple[Source, ...]:
    """Read the tables under `[sources]`, each of which is named after its data set."""
    file = (info.context or {})["where"]
    sources = []
    for dataset, table in match_keys(tables, DATASETS, f"{file}, [sources]").items():
        keys = _SourceKeys.read(table, f"{file}, [sources.{dataset}]")
        sources.append(Source.model_construct(dataset=dataset, **keys.given()))
    if not sources:
        raise InputError(f"{file}: names no source. Add a table such as [sources.sale_prices].")
    if len({source.save.lower() for source in sources}) < len(sources):
        raise InputError(f"{file}: two sources have the same 'save'. Give each its own.")
    return tuple(sources)


class DownloadSettings(Settings):
    """The sources, and how patiently to ask for them."""

    attempts: Annotated[float, _between(1, 20)]
    backoff_seconds: Annotated[float, _between(0, 600)]
    timeout_seconds: Annotated[float, _between(0.01, 3600)]
    page_size: Annotated[float, _between(1, 100_000)]
    sources: Annotated[tuple[Source, ...], PlainValidator(_sources)]


def read_sources(path: Path | None = None) -> DownloadSettings:
    """Read a file of sources, which replace all the shipped ones. Its other settings may be left out."""
    path = path or SHIPPED_SOURCES
    defaults: dict[str, Any] = read_toml(SHIPPED_SOURCES) | {"sources": {}}
    given = match_keys(read_toml(path), defaults, str(path))
    return DownloadSettings.read(defaults | given, str(path))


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
