"""The commands on Brazil's files and its paper: init, sample, download, snapshot, backtest and reproduce."""

import argparse
import os
import shlex
import shutil
import sys
import textwrap
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

import pipeline
from assets.commands import argument, command, out_folder, path_argument
from pipeline.errors import InputError
from pipeline.io.files import SHIPPED, atomic_write
from pipeline.names import normalize_name

if TYPE_CHECKING:
    import pandas as pd

    from pipeline import Backtest
    from pipeline.brazil.ingest.download.run import FileReport


@command(
    path_argument("folder", "DIR", "your raw folder; files already there are kept"),
    argument("--sample", "copy the synthetic sample's raw files too", action="store_true"),
)
def init(args: argparse.Namespace) -> int:
    """Copy the editable assumptions and scenarios into DIR, to use with `run --raw-dir DIR`."""
    folder = args.folder
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder.")
    shipped = sorted(path.relative_to(SHIPPED) for path in SHIPPED.glob("*/**/*") if path.is_file())
    editable = [path for path in shipped if path.parts[0] in ("assumptions", "scenarios")]
    kept = [path for path in editable if _has_own(folder / path)]
    copies = [path for path in editable if path not in kept]
    if args.sample:
        copies += _sample_files(folder, [path for path in shipped if path not in editable])
    for path in copies:
        with atomic_write(folder / path) as temporary:
            shutil.copyfile(SHIPPED / path, temporary)
    already_there = f" Kept {len(kept)} that were there." if kept else ""
    print(f"Copied {len(copies)} files to {folder}.{already_there}")
    if not args.sample:
        print("Put the publishers' files there too, or fetch them with `gasmarket download`.")
    print(f"Edit assumptions/ and scenarios/, then: gasmarket run --raw-dir {_quoted(folder)}")
    return 0


def _has_own(path: Path) -> bool:
    """Say whether the user has this file, in any case or format: a copy would be a second version of it."""
    return any(normalize_name(other.stem) == normalize_name(path.stem) for other in path.parent.glob("*"))


def _sample_files(folder: Path, paths: list[Path]) -> list[Path]:
    from pipeline.brazil.ingest.catalogue import scan

    if folder.is_dir() and not all(file.synthetic for file in scan(folder).files):
        raise InputError(f"{folder} holds real data, and the sample would mix with it. Leave out --sample.")
    return [path for path in paths if not os.path.lexists(folder / path)]


def _quoted(folder: Path) -> str:
    return f'"{folder}"' if os.name == "nt" else shlex.quote(str(folder))


@command(
    path_argument("folder", "DIR", "a new or empty folder, or an earlier sample"),
    argument("--seed", "another seed gives other noise on the same market", type=int),
)
def sample(args: argparse.Namespace) -> int:
    """Write the synthetic sample into a folder.

    The files are invented, in the publishers' layouts. The default seed gives the sample that is shipped.
    """
    from pipeline.brazil.ingest.sample.write import write_sample

    if args.seed is not None and not 0 <= args.seed < 2**32:
        raise InputError(f"--seed is {args.seed}. Give a whole number from 0 to {2**32 - 1}.")
    files = write_sample(args.folder, args.seed)
    size = sum(file.stat().st_size for file in files) / 1e6
    print(f"Wrote {len(files)} files of synthetic data ({size:.1f} MB) to {args.folder}.")
    return 0


def _print_download(report: "FileReport") -> None:
    print(f"{report.status:<10}  {report.path.as_posix()}", flush=True)
    if report.message:
        level = "error" if report.status == "failed" and report.required else "warning"
        print(f"{level}: {report.message}", file=sys.stderr)


@command(
    path_argument("--raw-dir", "DIR", "the folder to fill", required=True),
    path_argument("--sources", "FILE", "a TOML file of addresses, in place of the shipped ones"),
)
def download(args: argparse.Namespace) -> int:
    """Fill a raw folder from the publishers' sites.

    Unchanged files are skipped, and an interrupted download resumes. It fails if a required source, or
    every source, does.
    """
    from pipeline.brazil.ingest.download.run import download as download_files

    reports = download_files(args.raw_dir, args.sources, _print_download)
    counts = Counter(report.status for report in reports)
    print(f"{', '.join(f'{count} {status}' for status, count in counts.items())}, in {args.raw_dir}.")
    failed = [report for report in reports if report.status == "failed"]
    return int(len(failed) == len(reports) or any(report.required for report in failed))


@command(
    path_argument("--raw-dir", "DIR", "the publishers' files", required=True),
    out_folder("the market folder to write"),
)
def snapshot(args: argparse.Namespace) -> int:
    """Write the latest outlook as a market folder of estimates, as the shipped `brazil` was made."""
    from pipeline.brazil.studies.snapshot import publish_snapshot

    market = publish_snapshot(args.raw_dir, args.out)
    print(f"Wrote {'a SYNTHETIC' if market.synthetic else 'the'} {market!r} to {args.out}")
    print(market.description)
    return 0


@command(
    path_argument("--raw-dir", "DIR", "the publishers' files (default: the sample)"),
    argument("--fit-until", "the last month fitted (default: --months before the end)", metavar="MONTH"),
    argument("--months", "months to predict (default: 12)", type=int, default=12, metavar="N"),
    argument(
        "--first-origin", "also fit up to each month from this one, and score by horizon", metavar="MONTH"
    ),
    argument("--draws", "count how often an ensemble's 90%% band holds", type=int, default=0, metavar="N"),
    argument("--scenario", "settings and overrides to apply", default="baseline", metavar="NAME|FILE"),
    out_folder("where to publish the scores"),
)
def backtest(args: argparse.Namespace) -> int:
    """Fit on data up to a month, predict the months after it, and score them against simple rules."""
    from pipeline.brazil.studies.backtest import BACKTEST, publish_backtest
    from pipeline.names import counted
    from pipeline.schemas.notes import ranked_warnings

    BACKTEST.check_target(args.out, [args.raw_dir or SHIPPED])
    options = {"first_origin": args.first_origin, "draws": args.draws}
    test = pipeline.backtest(args.raw_dir, args.fit_until, args.months, args.scenario, **options)
    publish_backtest(test, args.out)
    if warnings := ranked_warnings(test.notes):
        print(f"{counted(len(warnings), 'data warning')}: see notes.parquet.", file=sys.stderr)
    if test.result.market.synthetic:
        print("SYNTHETIC data: these scores say nothing of the real market.")
    _print_scores(test)
    print(f"Files are in {args.out}")
    return 0


def _print_scores(test: "Backtest") -> None:
    from pipeline.brazil.backtest.run import GIVEN
    from pipeline.brazil.backtest.scores import mean_ratios
    from pipeline.brazil.network.history import span

    origins = test.origin_predictions.set_index("origin").index.unique()
    calendar = test.result.market.calendar
    if len(origins) > 1:
        print(f"Mean absolute errors from {len(origins)} origins, {span(origins)}:")
        _print_table(test.horizon_scores.dropna(axis=1, how="all"))
    else:
        months = calendar.span(0, calendar.periods)
        print(f"Fitted to {calendar.label(-1)}. Mean absolute errors for {months}:")
        _print_table(test.scores)
        scored = test.scores[test.scores["months"] > 0]
        wins = (scored["model_mae"] < scored["last_month_mae"]).sum()
        print(f"The model beats naive on {scored['beats_naive'].sum()} of {len(scored)}.")
        print(f"It beats the last month on {wins} of {len(scored)}.")
    for horizon, ratio in mean_ratios(test.horizon_scores).items():
        print(f"Months {horizon}: {ratio:.2f} of the last month's error (geometric mean of seven series).")
    print(textwrap.fill(GIVEN, 100))
    if len(banded := test.origin_predictions.dropna(subset=["observed", "band_low"])):
        held = banded["observed"].between(banded["band_low"], banded["band_high"]).mean()
        print(f"Given none of that, the ensemble's 90% band holds {held:.0%} of {len(banded):,} outcomes.")


def _print_table(table: "pd.DataFrame") -> None:
    print(table.to_string(index=False, float_format="{:.2f}".format, na_rep="-"))


@command(
    out_folder("where to publish them"),
    argument("--time-limit", "for each solve (default: 60)", type=float, default=60, metavar="SECONDS"),
)
def reproduce(args: argparse.Namespace) -> int:
    """Run the paper's experiments, and write our tables and figures beside its numbers."""
    from pipeline.brazil import paper_experiments
    from pipeline.brazil.studies.reproduction import REPRODUCTION, comparison, publish_reproduction

    REPRODUCTION.check_target(args.out)
    done = paper_experiments.reproduce(args.time_limit, lambda step: print(step, file=sys.stderr))
    publish_reproduction(done, args.out)
    print(f"{comparison(done)}\nFiles: {args.out}")
    return 0
