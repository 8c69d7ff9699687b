"""Running tasks on an existing dask.distributed cluster. Its nodes need this gasmarket, and no files."""

import logging
import pickle
import pkgutil
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from importlib.metadata import PackageNotFoundError, version
from itertools import islice
from typing import Any

from distributed import Client, Future, KilledWorker, wait
from distributed.comm import CommClosedError

from pipeline.errors import GasmarketError, InputError, listing
from pipeline.io.code import source_hash

CONNECT_SECONDS = 10
_LOOK_SECONDS = 5  # between looks at the workers
_PATIENCE_SECONDS = 300  # with no worker at all
_IDENTITY_PATH = f"{__name__}:IDENTITY"

_log = logging.getLogger(__name__)


def _release() -> str:
    try:
        return version("gasmarket")
    except PackageNotFoundError:
        return "unreleased"


# Which gasmarket this process runs. A cluster's nodes are asked for it before they get any work.
IDENTITY = f"{_release()} (code {source_hash()[:12]})"


def run_on_cluster(
    address: str, work: Callable[[Any, Any], Any], shared: Any, tasks: Iterable[Any]
) -> Generator[tuple[Any, Any], None, None]:
    """Yield each task with its answer, as it is finished. Dask gives the work of a lost worker to another."""
    with _connected(address) as client:
        try:
            _check_scheduler(client)
            yield from _gather(client, work, shared, iter(tasks))
        except KilledWorker:
            raise GasmarketError(
                "Worker after worker died on the same task. Give each more memory."
            ) from None
        except (CommClosedError, CancelledError, OSError):
            raise GasmarketError(
                "The Dask scheduler was lost, or cancelled the work. Start it again."
            ) from None


@contextmanager
def _connected(address: str) -> Iterator[Client]:
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, OverflowError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at '{address}' ({error}). Give --scheduler the address that "
            "`dask scheduler` prints, such as tcp://HOST:8786, or use --workers."
        ) from None
    # Dask logs a traceback for each call that fails once the scheduler is gone. The error raised says it all.
    levels = {log: log.level for log in map(logging.getLogger, ("distributed", "distributed.client"))}
    for log in levels:
        log.setLevel(logging.CRITICAL)
    try:
        with client:
            yield client
    finally:
        for log, level in levels.items():
            log.setLevel(level)


def _check_scheduler(client: Client) -> None:
    """Ask through a function of the standard library, which a node can run even without gasmarket."""
    try:
        answer = client.run_on_scheduler(pkgutil.resolve_name, _IDENTITY_PATH)
    except (ImportError, AttributeError, SyntaxError) as error:
        answer = error
    _refuse_strangers({f"The scheduler at {client.scheduler.address}": answer})


def _check_workers(client: Client, addresses: Iterable[str]) -> None:
    if addresses := list(addresses):
        answers = client.run(pkgutil.resolve_name, _IDENTITY_PATH, workers=addresses, on_error="return")
        # A worker that has gone since it was listed is no stranger.
        present = {name: answer for name, answer in answers.items() if not isinstance(answer, OSError)}
        _refuse_strangers({f"The worker at {name}": answer for name, answer in present.items()})


def _refuse_strangers(answers: dict[str, object]) -> None:
    """Raise, naming each node whose answer is not our identity. Other code could give other results."""
    faults = [f"{node} {_fault(answer)}." for node, answer in answers.items() if answer != IDENTITY]
    if faults:
        heading = (
            f"The Dask cluster cannot run this gasmarket, {IDENTITY}. Install the same one on the "
            "scheduler and on every worker, and restart them:"
        )
        raise GasmarketError(listing(heading, faults))


def _fault(answer: object) -> str:
    if isinstance(answer, str):
        return f"has another version of gasmarket, {answer}"
    if "No module named 'pipeline'" in str(answer):
        return "does not have gasmarket installed"
    if "pipeline" in str(answer):
        return "has another version of gasmarket, from before this one"
    return f"cannot load gasmarket ({answer})"


def _gather(
    client: Client, work: Callable[[Any, Any], Any], shared: Any, tasks: Iterator[Any]
) -> Iterator[tuple[Any, Any]]:
    workers = _ClusterWorkers(client)
    # A task and not scattered data, so that the scheduler can make it again when its worker is lost.
    job = client.submit(pickle.loads, pickle.dumps((work, shared)), pure=False)
    running: dict[Future, Any] = {}
    while True:
        # Few enough that answers never pile up, and enough that no worker idles and a cluster may grow.
        wanted = 3 * workers.threads() + 4
        for task in islice(tasks, max(wanted - len(running), 0)):
            running[client.submit(_run_task, job, pickle.dumps(task), IDENTITY, pure=False)] = task
        if not running:
            return
        try:
            with client.as_current():
                done = list(wait(list(running), _LOOK_SECONDS, "FIRST_COMPLETED").done)
        except TimeoutError:
            continue
        if any(future.status == "error" for future in done):
            workers.look()  # a worker that joined since the last look may be the cause
        for future, answer in zip(done, client.gather(done), strict=True):
            yield running.pop(future), answer


class _ClusterWorkers:
    """The cluster's workers. Each is checked when it is first seen."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._threads: dict[str, int] = {}
        self._looked_at = self._had_workers_at = time.monotonic()
        self._has_warned = False
        self.look()

    def threads(self) -> int:
        if time.monotonic() - self._looked_at >= _LOOK_SECONDS:
            self.look()
        return sum(self._threads.values())

    def look(self) -> None:
        present = self._client.nthreads()
        _check_workers(self._client, present.keys() - self._threads.keys())
        self._threads = present
        self._looked_at = time.monotonic()
        if present:
            self._had_workers_at = self._looked_at
            self._has_warned = False
        elif self._looked_at - self._had_workers_at > _PATIENCE_SECONDS:
            raise GasmarketError(
                "The cluster has had no worker for five minutes. Start some with `dask worker`."
            )
        elif not self._has_warned:
            _log.warning("The cluster has no worker. Waiting for one.")
            self._has_warned = True


def _run_task(job: tuple[Callable[[Any, Any], Any], Any], packed_task: bytes, expected: str) -> Any:
    if expected != IDENTITY:
        raise GasmarketError(f"A worker has gasmarket {IDENTITY}. Install {expected} on every node.")
    work, shared = job
    return work(shared, pickle.loads(packed_task))
