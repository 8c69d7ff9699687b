"""Solving draws on an existing dask.distributed cluster. Its workers need gasmarket, and no files."""

import logging
import pickle
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from itertools import islice

from distributed import Client, Future, KilledWorker, wait
from distributed.comm import CommClosedError

from pipeline.analysis.ensemble.plan import Chunk, Plan, solve_chunk
from pipeline.errors import GasmarketError, InputError

CONNECT_SECONDS = 10
_LOOK_SECONDS = 5  # between counts of the workers
_PATIENCE_SECONDS = 300  # with no worker at all

Version = Callable[[], str]

_log = logging.getLogger(__name__)


@contextmanager
def connected(address: str) -> Iterator[Client]:
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, OverflowError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at '{address}' ({error}). Give --scheduler the address that "
            "`dask scheduler` prints, such as tcp://HOST:8786, or use --workers."
        ) from None
    # Dask logs a traceback for each call that fails once the scheduler is gone. The error raised says it all.
    theirs = logging.getLogger("distributed.client")
    level = theirs.level
    theirs.setLevel(logging.CRITICAL)
    try:
        with client:
            yield client
    finally:
        theirs.setLevel(level)


def solve_on_cluster(
    client: Client, plan: Plan, chunks: Iterable[range], version: Version
) -> Generator[tuple[range, Chunk], None, None]:
    """Each chunk as it is finished. Dask gives the work of a lost worker to another.

    Workers must give the same `version()` as this process, since other code could give other answers.
    """
    try:
        yield from _gather(client, plan, iter(chunks), version)
    except KilledWorker:
        raise GasmarketError("Worker after worker died on the same draws. Give each more memory.") from None
    except ImportError as error:
        raise GasmarketError(
            f"The cluster cannot load gasmarket ({error}). Install it on every node."
        ) from None
    except (CommClosedError, CancelledError, OSError):
        raise GasmarketError("The Dask scheduler was lost, or cancelled the work. Start it again.") from None


def _gather(
    client: Client, plan: Plan, chunks: Iterator[range], version: Version
) -> Iterator[tuple[range, Chunk]]:
    # A task and not scattered data, so that the scheduler can make it again when its worker is lost.
    shared = client.submit(_unpack, pickle.dumps(plan), pure=False)
    running: dict[Future, range] = {}
    looked, staffed, threads = -float("inf"), time.monotonic(), 0
    while True:
        if (now := time.monotonic()) - looked >= _LOOK_SECONDS:
            looked, threads = now, sum(client.nthreads().values())
            staffed = now if threads else _unstaffed(staffed, now)
        # Few enough that answers never pile up, and enough that no worker idles and a cluster may grow.
        for draws in islice(chunks, max(3 * threads + 4 - len(running), 0)):
            running[client.submit(_solve, shared, draws, version, version(), pure=False)] = draws
        if not running:
            return
        try:
            with client.as_current():
                done = list(wait(list(running), _LOOK_SECONDS, "FIRST_COMPLETED").done)
        except TimeoutError:
            continue
        for future, chunk in zip(done, client.gather(done), strict=True):
            yield running.pop(future), chunk


def _unstaffed(since: float, now: float) -> float:
    if now - since > _PATIENCE_SECONDS:
        raise GasmarketError("The cluster has had no worker for five minutes. Start some with `dask worker`.")
    if now - since < 2 * _LOOK_SECONDS:
        _log.warning("The cluster has no worker. Waiting for one.")
    return since


def _unpack(packed: bytes) -> Plan:
    return pickle.loads(packed)


def _solve(plan: Plan, draws: range, version: Version, expected: str) -> Chunk:
    if version() != expected:
        raise GasmarketError("A worker of the cluster has another gasmarket. Install this one on every node.")
    return solve_chunk(plan, draws)
