"""What the system must do for a publication: a lock, a flush, an exchange, and a Ctrl-C that waits."""

import ctypes
import errno
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from pipeline.io.files import when_released

_AT_FDCWD = -100
_EXCHANGE = 2  # Linux's RENAME_EXCHANGE and macOS's RENAME_SWAP
_UNSUPPORTED = (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EXDEV)

_published: ContextVar[list[Path] | None] = ContextVar("published", default=None)


def workspace(target: Path) -> Path:
    """Return where a publication is prepared. Its tables lie a level too deep for `OUT/*/prices.parquet`."""
    return target.with_name(f".{target.name}.publishing")


@contextmanager
def locked(target: Path) -> Iterator[None]:
    """Let in one writer at a time. The system frees the lock of a process that dies."""
    from filelock import FileLock  # slow to import, and `gasmarket --help` needs none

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
    if not when_released(lambda: _exchange_at_once(stage, target), target):
        aside = workspace(target) / "previous"
        when_released(lambda: target.rename(aside), target)
        try:
            when_released(lambda: stage.rename(target), target)
        finally:
            restore(target)
        when_released(lambda: aside.rename(stage), aside)
    flush(target.parent)


def restore(target: Path) -> None:
    """Bring back a publication that an interrupted exchange left aside."""
    aside = workspace(target) / "previous"
    if aside.is_dir() and not target.exists():
        when_released(lambda: aside.rename(target), aside)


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


@contextmanager
def recording_publications() -> Iterator[list[Path]]:
    """Yield a list that gains each folder or file as it is published inside the block."""
    paths: list[Path] = []
    token = _published.set(paths)
    try:
        yield paths
    finally:
        _published.reset(token)


@contextmanager
def committing(target: Path) -> Iterator[None]:
    """Enclose the step that puts `target` in place. Ctrl-C takes effect once it is done and recorded."""
    with _interrupts_deferred():
        yield
        if (paths := _published.get()) is not None:
            paths.append(target)


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield  # Python raises KeyboardInterrupt only in the main thread, and only from a handler
        return
    received: list[int] = []
    signal.signal(signal.SIGINT, lambda number, _: received.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if received:
            signal.raise_signal(signal.SIGINT)
