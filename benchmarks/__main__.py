"""Run the benchmarks, and print a Markdown table. Use an otherwise idle machine."""

import argparse
import os
import platform
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from benchmarks import commands, ensemble, ingest, planning, release, solving
from benchmarks.timing import Row
from pipeline.io.files import SHIPPED

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("--raw-dir", type=Path, default=SHIPPED, help="data for whole runs (default: the sample)")
parser.add_argument(
    "groups",
    nargs="*",
    help="stages, peers, overhead, large, planning, commands, ingest, run, release, ensemble (default: all)",
)
args = parser.parse_args()
groups: dict[str, Callable[[], Iterator[Row]]] = {
    "stages": solving.stages,
    "peers": solving.against_peers,
    "overhead": solving.overhead,
    "large": solving.large,
    "planning": partial(planning.against_pypsa, args.raw_dir),
    "commands": partial(commands.whole_runs, args.raw_dir),
    "ingest": partial(ingest.against_read_csv, args.raw_dir),
    "run": partial(release.whole_job, args.raw_dir),
    "release": release.solve_and_draw,
    "ensemble": partial(ensemble.ensembles, args.raw_dir),
}
if unknown := set(args.groups) - set(groups):
    parser.error(f"no such group: {', '.join(sorted(unknown))}")
print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
print("| Work | Measured |\n|---|---|")
for name in args.groups or groups:
    for row in groups[name]():
        print(row, flush=True)
