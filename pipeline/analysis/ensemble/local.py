"""Solving draws on processes of this machine.

Each has a pipe of its own, so either side sees at once that the other has died. The standard library's
pools leave their workers behind when the parent is killed, and hang or give up when one worker is.
"""

import logging
import multiprocessing
import os
import signal
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait
from typing import Any

from pipeline.analysis.ensemble.plan import Chunk, Plan, solve_chunk
from pipeline.errors import GasmarketError

_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_GONE = (EOFError, OSError)

_log = logging.getLogger(__name__)


def processors() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def solve_locally(
    plan: Plan, chunks: Iterable[range], workers: int
) -> Generator[tuple[range, Chunk], None, None]:
    """Each chunk as it is finished. One whose worker dies goes to another."""
    waiting, busy = deque(chunks), dict[Any, range]()
    with _started(plan, min(workers, len(waiting))) as idle:
        while waiting or busy:
            _hand_out(waiting, idle, busy)
            if not busy:
                raise GasmarketError("Every worker process died. If memory ran out, lower --workers.")
            ready: list[Any] = wait(list(busy))
            for pipe in ready:
                draws = busy.pop(pipe)
                try:
                    chunk = pipe.recv()
                except _GONE:
                    _log.warning("A worker process died. The others take over its draws.")
                    waiting.appendleft(draws)
                else:
                    idle.append(pipe)
                    _hand_out(waiting, idle, busy)
                    yield draws, chunk


def _hand_out(waiting: deque[range], idle: list[Any], busy: dict[Any, range]) -> None:
    while waiting and idle:
        pipe = idle.pop()
        busy[pipe] = waiting.popleft()
        with suppress(*_GONE):  # the wait for its answer finds that out
            pipe.send(busy[pipe])


@contextmanager
def _started(plan: Plan, count: int) -> Iterator[list[Any]]:
    """A pipe to each of so many workers. All start before any gets the plan, so they load side by side."""
    context, processes, pipes = multiprocessing.get_context("spawn"), [], []
    try:
        with _single_threaded():
            for _ in range(count):
                ours, theirs = context.Pipe()
                process = context.Process(target=_work, args=(theirs,), daemon=True)
                process.start()
                theirs.close()
                processes.append(process)
                pipes.append(ours)
        for pipe in pipes:
            with suppress(*_GONE):
                pipe.send(plan)
        yield list(pipes)
    finally:
        for process, pipe in zip(processes, pipes, strict=False):
            process.kill()  # it holds nothing that is worth waiting for
            process.join()
            pipe.close()


@contextmanager
def _single_threaded() -> Iterator[None]:
    """Processes started within keep to one thread. BLAS reads these only as it loads."""
    before = {name: os.environ[name] for name in _THREADS if name in os.environ}
    os.environ.update(dict.fromkeys(_THREADS, "1"))
    try:
        yield
    finally:
        for name in _THREADS:
            del os.environ[name]
        os.environ.update(before)


def _work(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    with suppress(*_GONE):
        plan = pipe.recv()
        while True:
            pipe.send(solve_chunk(plan, pipe.recv()))
