"""What the file system must do for a publication: a lock, a flush, and an exchange of two folders."""

import ctypes
import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

_AT_FDCWD = -100
_EXCHANGE = 2  # Linux's RENAME_EXCHANGE and macOS's RENAME_SWAP
_UNSUPPORTED = (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EXDEV)


def workspace(target: Path) -> Path:
    """Where a publication is prepared. Its tables lie a level too deep for `OUT/*/prices.parquet`."""
    return target.with_name(f".{target.name}.publishing")


@contextmanager
def locked(target: Path) -> Iterator[None]:
    """One writer at a time. The system frees the lock of a process that dies."""
    path = target.with_name(f".{target.name}.publishing.lock")
    with FileLock(path):
        try:
            yield
        finally:
            with suppress(OSError):  # a waiter sees that its file has gone, and makes another
                path.unlink()


def flush(*paths: Path) -> None:
    """Put files and folders on disk, so that a power cut cannot publish half of them."""
    for path in paths:
        if path.is_dir() and os.name == "nt":
            continue
        descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise
        finally:
            os.close(descriptor)


def exchange(stage: Path, target: Path) -> None:
    """Swap two folders' names: at once where the system can, else in steps that `restore` undoes."""
    if not _exchange_at_once(stage, target):
        aside = workspace(target) / "previous"
        target.rename(aside)
        try:
            stage.rename(target)
        finally:
            restore(target)
        aside.rename(stage)
    flush(target.parent)


def restore(target: Path) -> None:
    """Bring back a publication that an interrupted exchange left aside."""
    aside = workspace(target) / "previous"
    if aside.is_dir() and not target.exists():
        aside.rename(target)


def _exchange_at_once(first: Path, second: Path) -> bool:
    if sys.platform not in ("linux", "darwin"):
        return False
    system = ctypes.CDLL(None, use_errno=True)
    if hasattr(system, "renameat2"):
        status = system.renameat2(_AT_FDCWD, bytes(first), _AT_FDCWD, bytes(second), _EXCHANGE)
    elif hasattr(system, "renamex_np"):
        status = system.renamex_np(bytes(first), bytes(second), _EXCHANGE)
    else:
        return False
    if status and (code := ctypes.get_errno()) not in _UNSUPPORTED:
        raise OSError(code, os.strerror(code), str(second))
    return not status
