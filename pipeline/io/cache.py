"""The one cache: folders of files, each filed under a hash of all that it was made from.

A key covers the inputs' content, the code and the libraries. So a run may use what an earlier or a concurrent
run made, and can never pick up something made from other inputs. A damaged entry counts as absent.
"""

import atexit
import hashlib
import json
import os
import shutil
import tempfile
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from platformdirs import user_cache_path

from pipeline.errors import InputError
from pipeline.io.code import library_versions, source_hash
from pipeline.io.files import sha256

KEEP_SECONDS = 90 * 24 * 3600  # an entry that goes unused for this long is removed

_KEY_LENGTH = 20
_MANIFEST = "entry.json"

Value = TypeVar("Value")


def digest(*parts: object) -> str:
    """Hash values that JSON can hold, and the text of any others."""
    text = json.dumps(parts, sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:_KEY_LENGTH]


def cache_key(*made_from: object) -> str:
    """Return the key of what this code, with the installed libraries, makes from these inputs."""
    return digest(source_hash(), library_versions(), *made_from)


def cache_folder() -> Path:
    """Return the folder that GASMARKET_CACHE names, or else the system's place for a user's caches.

    Where there is no such place that can be written to, the cache lasts only as long as the process.
    """
    if chosen := os.environ.get("GASMARKET_CACHE"):
        return Path(chosen).expanduser().absolute()
    with suppress(OSError, RuntimeError):
        folder = user_cache_path("gasmarket", appauthor=False)
        if folder.is_absolute():  # without a home, `~` stays as it is
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return _temporary_folder()


@dataclass(frozen=True)
class Cache:
    """A content-addressed store in a folder, which is safe to share between processes and to delete."""

    folder: Path

    def path(self, key: str) -> Path:
        """Return the folder of an entry, whether or not it exists."""
        return self.folder / "tables" / key

    def load(self, key: str, read: Callable[[Path, Any], Value]) -> Value | None:
        """Return what `read` makes of an entry's folder and record, or None if it is absent or damaged."""
        entry = self.path(key)
        try:
            text = (entry / _MANIFEST).read_bytes()
            manifest = json.loads(text)
            if manifest["seal"] != digest(manifest["record"], _file_hashes(entry)):
                return None
            value = read(entry, manifest["record"])
            if (entry / _MANIFEST).read_bytes() != text:  # another run replaced it meanwhile
                return None
        except (OSError, ValueError, LookupError, TypeError, InputError):
            return None
        with suppress(OSError):
            os.utime(entry)
        return value

    def save(self, key: str, write: Callable[[Path], Any]) -> None:
        """Make an entry, whole or not at all. `write` fills an empty folder, and returns a record for JSON.

        A cache that cannot be written to costs only time, so that is no error.
        """
        entry = self.path(key)
        draft = entry.with_name(f".{uuid.uuid4().hex[:_KEY_LENGTH]}")
        with suppress(OSError):
            try:
                (draft / "new").mkdir(parents=True)
                record = json.loads(json.dumps(write(draft / "new"), default=str))
                manifest = {"seal": digest(record, _file_hashes(draft / "new")), "record": record}
                (draft / "new" / _MANIFEST).write_text(json.dumps(manifest), encoding="utf-8")
                with suppress(FileNotFoundError):
                    entry.rename(draft / "old")
                (draft / "new").rename(entry)
            finally:
                shutil.rmtree(draft, ignore_errors=True)
        _remove_unused(entry.parent)


def _file_hashes(entry: Path) -> dict[str, str]:
    files = (path for path in entry.rglob("*") if path.is_file() and path != entry / _MANIFEST)
    return {path.relative_to(entry).as_posix(): sha256(path) for path in files}


@cache
def _remove_unused(folder: Path) -> None:
    """Remove old entries, and the drafts of runs that were killed. Once for each process is enough."""
    name = "[0-9a-f]" * _KEY_LENGTH
    for entry in (*folder.glob(name), *folder.glob(f".{name}")):
        with suppress(OSError):
            if entry.stat().st_mtime < time.time() - KEEP_SECONDS:
                shutil.rmtree(entry)


@cache
def _temporary_folder() -> Path:
    folder = Path(tempfile.mkdtemp(prefix="gasmarket-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
