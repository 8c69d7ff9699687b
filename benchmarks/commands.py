"""Whole commands in fresh processes, and ingest as files multiply."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.timing import Row, Timed, in_a_process, timed
from pipeline import write_market
from pipeline.brazil.ingest.catalogue import ingest, scan
from pipeline.market.generate import generate_market

_HEAVY = {"--help": {"numpy", "pandas", "scipy", "dagster"}, "solve": {"dagster", "geopandas"}}


def _gasmarket(*arguments: object, cache: Path, options: tuple[str, ...] = ()) -> Timed[tuple[str, float]]:
    return in_a_process([*options, "-m", "assets.cli", *arguments], {"GASMARKET_CACHE": str(cache)})


def _tenfold_growth(work: str, few: Timed[Any], many: Timed[Any]) -> Row:
    ratio = many.seconds / few.seconds
    return Row(work, f"{ratio:.1f} times the time: {many} against {few}")


def whole_runs(raw_dir: Path) -> Iterator[Row]:
    """Time the commands on fresh processes, and ingest as the files multiply."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        gasmarket = partial(_gasmarket, cache=folder / "cache")
        cold, warm = (gasmarket("run", "--raw-dir", raw_dir, "--out", folder / "out") for _ in range(2))
        yield Row("`gasmarket run`", f"{cold}, {cold.value[1]:.2f} GB")
        yield Row("The same again, inputs unchanged", f"{warm}, {warm.value[1]:.2f} GB")

        write_market(generate_market(seed=1), folder / "market")
        for command, rest in (("--help", ()), ("solve", (folder / "market", "--out", folder / "result"))):
            log = gasmarket(command, *rest, options=("-X", "importtime")).value[0]
            heavy = sorted(_HEAVY[command] & set(re.findall(r"\| +(\w+)$", log, re.M)))
            watched = ", ".join(sorted(_HEAVY[command]))
            measured = f"{gasmarket(command, *rest)}; of {watched}, imports {', '.join(heavy) or 'none'}"
            yield Row(f"`gasmarket {command}`", measured)

        few, many = (timed(partial(ingest, _flow_files(raw_dir, folder, copies)), 1) for copies in (1, 10))
        yield _tenfold_growth("Ten times the raw flow files", few, many)


def _flow_files(raw_dir: Path, folder: Path, copies: int) -> Path:
    """The flow files again and again, each time dated eight years earlier."""
    target, inventory = folder / f"flows-{copies}", scan(raw_dir)
    target.mkdir()
    for number, file in enumerate(one for one in inventory.files if one.dataset == "pipeline_flows"):
        header, _, rows = (inventory.root / file.path).read_bytes().partition(b"\n")
        for copy in range(copies):
            dated = header
            for year in set(re.findall(rb"/(\d{4})", header)):
                dated = dated.replace(b"/" + year, b"/%d" % (int(year) - 8 * copy))
            (target / f"{number}-{copy}.csv").write_bytes(dated + b"\n" + rows)
    return target
