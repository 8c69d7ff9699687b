"""Getting bytes over HTTP: retries with back-off, resuming, asking only for changes, and a map's pages."""

import json
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import requests

from pipeline.brazil.ingest.download.sources import DownloadSettings
from pipeline.errors import InputError
from pipeline.io.limits import MAX_FILE_BYTES, MAX_JSON_BYTES
from pipeline.names import counted

T = TypeVar("T")
_TEMPORARY_STATUSES = (408, 425, 429, 500, 502, 503, 504)
_BROKEN = (requests.ConnectionError, requests.Timeout, requests.exceptions.ChunkedEncodingError)
_LONGEST_WAIT_SECONDS = 300


class NotFound(InputError):
    """The server has nothing at the address."""


class ErrorPage(InputError):
    """The server said HTTP 200, and sent an error message in place of what was asked for."""


class Unreachable(InputError):
    """Every attempt met a broken connection or a busy server."""


class TemporaryFailure(Exception):
    """A failure that another attempt may not meet. `wait` is the pause that the server asks for."""

    def __init__(self, reason: str, wait: float = 0) -> None:
        super().__init__(reason)
        self.wait = wait


class Client:
    """Makes requests patiently."""

    def __init__(self, session: requests.Session, settings: DownloadSettings) -> None:
        self.session = session
        self.settings = settings
        # Byte ranges count in the encoding that was sent, so ask for none.
        session.headers.update({"User-Agent": "gasmarket", "Accept-Encoding": "identity"})

    def read(self, url: str, parse: Callable[[bytes, str], T], query: Mapping[str, str] | None = None) -> T:
        """Return what `parse` makes of a page and its final address. It may raise ErrorPage for a retry."""

        def attempt() -> T:
            with self._get(url, {}, query) as response:
                return parse(b"".join(_chunks(response, 0)), response.url)

        return self._patiently(url, attempt)

    def fetch(
        self, url: str, part: Path, known: Mapping[str, str], check: Callable[[], None], *, is_guess: bool
    ) -> dict[str, str] | None:
        """Complete `part` and return its version's headers, or None if the `known` version is still current.

        `check` judges the whole file. If it raises ErrorPage, the request is repeated unless it is a guess.
        """

        def attempt() -> dict[str, str] | None:
            version = self._continue(url, part, known)
            if version is not None:
                try:
                    check()
                except InputError:
                    discard(part)
                    raise
            return version

        return self._patiently(url, attempt, retry_error_pages=not is_guess)

    def _continue(self, url: str, part: Path, known: Mapping[str, str]) -> dict[str, str] | None:
        start, resumed_version = _progress(url, part)
        if start:
            headers = {"Range": f"bytes={start}-", "If-Range": resumed_version}
        else:
            headers = {
                "If-None-Match": known.get("etag", ""),
                "If-Modified-Since": known.get("last_modified", ""),
            }
        with self._get(url, {name: value for name, value in headers.items() if value}) as response:
            if response.status_code == 304:
                return None
            version = _resumable_version(response)
            byte_range = response.headers.get("Content-Range", "")
            if response.status_code == 200:
                start = 0
            elif version != resumed_version or not byte_range.startswith(f"bytes {start}-"):
                discard(part)
                raise TemporaryFailure("the server could not resume")
            part.parent.mkdir(parents=True, exist_ok=True)
            with part.open("ab" if start else "wb") as file:
                _origin_file(part).write_text(json.dumps([url, version]))
                file.writelines(_chunks(response, start))
            total = byte_range.rpartition("/")[2]
            if total.isdecimal() and part.stat().st_size < int(total):
                raise TemporaryFailure("the file arrived cut off")
            return {
                "etag": response.headers.get("ETag", ""),
                "last_modified": response.headers.get("Last-Modified", ""),
            }

    @contextmanager
    def _get(
        self, url: str, headers: Mapping[str, str], query: Mapping[str, str] | None = None
    ) -> Iterator[requests.Response]:
        expected = [200]
        if headers:
            expected += [206, 416] if "Range" in headers else [304]
        timeout = self.settings.timeout_seconds
        with self.session.get(url, params=query, headers=headers, stream=True, timeout=timeout) as response:
            status = f"HTTP {response.status_code} {response.reason}"
            if response.status_code in _TEMPORARY_STATUSES:
                wait = response.headers.get("Retry-After", "")
                raise TemporaryFailure(status, int(wait) if wait.isdecimal() else 0)
            if response.status_code not in expected:
                kind = NotFound if response.status_code in (404, 410) else InputError
                raise kind(f"{url}: {status}. Check the address, and give a new one with --sources.")
            yield response

    def _patiently(self, url: str, attempt: Callable[[], T], *, retry_error_pages: bool = True) -> T:
        number = 0
        while True:
            number += 1
            is_last = number >= self.settings.attempts
            wait = self.settings.backoff_seconds * 2 ** (number - 1)
            tried = f"after {counted(number, 'attempt')}. Run again later"
            try:
                return attempt()
            except ErrorPage as error:
                if is_last or not retry_error_pages:
                    raise ErrorPage(f"{error}, {tried}, or give another address with --sources.") from None
            except TemporaryFailure as error:
                if is_last:
                    raise Unreachable(f"{url}: {error}, {tried}.") from None
                wait = max(wait, error.wait)
            except requests.exceptions.SSLError as error:
                raise Unreachable(
                    f"{url}: no secure connection ({error}). Check the address and any proxy."
                ) from None
            except _BROKEN:
                if is_last:
                    raise Unreachable(f"{url}: the connection failed, broke or timed out, {tried}.") from None
            except requests.RequestException as error:
                raise InputError(f"{url}: {error}. Check the address.") from None
            time.sleep(min(wait, _LONGEST_WAIT_SECONDS))


def _resumable_version(response: requests.Response) -> str:
    """Return the header that shows a later answer to be the same bytes, or "" if none does."""
    if response.headers.get("Content-Encoding", "identity") != "identity":
        return ""  # compressed bytes do not line up with ours
    tag = response.headers.get("ETag", "")
    is_strong = tag and not tag.startswith("W/")
    return tag if is_strong else response.headers.get("Last-Modified", "")


def _chunks(response: requests.Response, size: int) -> Iterator[bytes]:
    length = response.headers.get("Content-Length", "")
    promised = size + int(length) if length.isdecimal() else 0
    for chunk in response.iter_content(16_384):
        size += len(chunk)
        if max(size, promised) > MAX_FILE_BYTES:
            raise InputError(
                f"{response.url}: is past the limit of {MAX_FILE_BYTES / 1e6:,.0f} MB. Check the address."
            )
        yield chunk


def _origin_file(part: Path) -> Path:
    """Return the file that records which address and version a partial file came from."""
    return part.with_name(f"{part.name}.json")


def _progress(url: str, part: Path) -> tuple[int, str]:
    with suppress(OSError, ValueError, TypeError):
        source, version = json.loads(_origin_file(part).read_text())
        if source == url and version:
            return part.stat().st_size, version
    return 0, ""


def discard(part: Path) -> None:
    """Delete a partial file, and the record of its origin."""
    part.unlink(missing_ok=True)
    _origin_file(part).unlink(missing_ok=True)


class _Page(NamedTuple):
    features: list[Any]
    has_more: bool
    size: int  # in bytes


def read_layer(client: Client, layer: str) -> bytes:
    """Return all a layer's features as a GeoJSON feature collection."""
    page_size = int(client.settings.page_size)
    query = {
        "where": "1=1",
        "outFields": "*",
        "outSR": "4326",
        "f": "geojson",
        "resultRecordCount": str(page_size),
    }

    def parse(data: bytes, _: str) -> _Page:
        try:
            page = json.loads(data)
            features = list(page["features"])
            flags = [page, page.get("properties") or {}]
            return _Page(features, any(one.get("exceededTransferLimit") for one in flags), len(data))
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise ErrorPage(f"{layer}: sent {data[:120]!r} in place of map features") from None

    features: list[Any] = []
    previous = None
    received = 0
    while True:
        page = client.read(f"{layer.rstrip('/')}/query", parse, query | {"resultOffset": str(len(features))})
        received += page.size
        if (page.features and page.features == previous) or received > MAX_JSON_BYTES:
            raise InputError(f"{layer}: its pages do not come to an end. Check the address.")
        features += page.features
        previous = page.features
        if not page.features or not (page.has_more or len(page.features) == page_size):
            collection = {"type": "FeatureCollection", "features": features}
            return json.dumps(collection, ensure_ascii=False).encode()
