"""A whole run, a solve and a draw, each on fresh processes, side by side with the latest release."""

import io
import os
import subprocess
import tarfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.timing import Row, in_a_process, seconds
from pipeline.io.code import ROOT

RELEASE = "84a2778"
_REPEATS = 3
# Prints the seconds of a certified 24-month solve, and of one more draw in an ensemble.
_SOLVE_AND_DRAW = """
import timeit
import gasmarket as gm

market = gm.load_market(scenario="brazil")
solve = min(timeit.repeat(lambda: gm.solve(market, window=24).prices, number=1, repeat=40))
few, many = (
    min(timeit.repeat(lambda: gm.ensemble(market, n, workers=1), number=1, repeat=2)) for n in (8, 108)
)
print(solve, (many - few) / 100)
"""


@dataclass(frozen=True)
class Cost:
    """What a command took. The processor's time is that of all its processes together."""

    wall_seconds: float
    cpu_seconds: float
    largest_process_gb: float

    def against(self, other: "Cost") -> str:
        """Word this cost as a multiple of another, on the clock and in the processor's time."""
        wall = f"{seconds(self.wall_seconds)} against {seconds(other.wall_seconds)}"
        cpu = self.cpu_seconds / other.cpu_seconds
        return f"{self.wall_seconds / other.wall_seconds:.2f} times: {wall}; {cpu:.2f} times in CPU time"


def release_source(folder: Path) -> Path:
    """Unpack the release from git into a folder, with its bytecode compiled, and return the folder."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        raise SystemExit(f"This benchmark needs a clone with the commit {RELEASE}: {archive.stderr.decode()}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    in_a_process(["-m", "compileall", "-q", folder])
    return folder


def command_cost(source: Path, cache: Path, *arguments: object) -> Cost:
    """Run a `gasmarket` command from a folder of source, with a cache of its own."""
    environment = {"PYTHONPATH": str(source), "GASMARKET_CACHE": str(cache)}
    return python_cost(["-P", "-m", "assets.cli", *arguments], environment)


def whole_job(raw_dir: Path) -> Iterator[Row]:
    """Time a first and a repeated `run`. The two versions take turns, so that other load falls on both."""
    costs: dict[tuple[str, Path], list[Cost]] = {}
    with TemporaryDirectory() as name:
        folder = Path(name)
        in_a_process(["-m", "compileall", "-q", ROOT / "pipeline", ROOT / "assets"])
        released = release_source(folder / "source")
        for turn, source in enumerate([ROOT, released] * _REPEATS):
            home = folder / str(turn)
            for run in ("first", "repeated"):
                cost = command_cost(
                    source, home / "cache", "run", "--raw-dir", raw_dir, "--out", home / "out"
                )
                costs.setdefault((run, source), []).append(cost)
    for run in ("first", "repeated"):
        ours, theirs = fastest(costs[run, ROOT]), fastest(costs[run, released])
        memory = f"largest process {ours.largest_process_gb:.2f} GB"
        yield Row(f"A {run} `run`, against the release {RELEASE}", f"{ours.against(theirs)}; {memory}")


def solve_and_draw() -> Iterator[Row]:
    """Time a certified solve of `brazil`, and a draw of its ensemble. The two versions take turns."""
    with TemporaryDirectory() as name:
        sources = [ROOT, release_source(Path(name))] * _REPEATS
        runs = [
            in_a_process(["-P", "-c", _SOLVE_AND_DRAW], {"PYTHONPATH": str(source)}) for source in sources
        ]
    for place, work in enumerate(("A certified 24-month solve", "An ensemble's draw")):
        times = [float(run.value[0].split()[place]) for run in runs]
        ours, theirs = min(times[::2]), min(times[1::2])
        measured = f"{ours / theirs:.2f} times: {seconds(ours)} against {seconds(theirs)}"
        yield Row(f"{work}, against the release {RELEASE}", measured)


def python_cost(arguments: Sequence[object], environment: Mapping[str, str]) -> Cost:
    """Run Python with these arguments on a fresh process."""
    before = os.times()
    done = in_a_process(arguments, environment)
    after = os.times()
    cpu = after.children_user + after.children_system - before.children_user - before.children_system
    return Cost(done.seconds, cpu, done.value[1])


def fastest(costs: Sequence[Cost]) -> Cost:
    """Pick the quickest run, since other load on the machine only ever adds time."""
    return min(costs, key=lambda cost: cost.wall_seconds)
