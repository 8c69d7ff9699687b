"""Fit on data up to a month, predict the months after it, and score the predictions against simple rules."""

import argparse
import sys
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

    from pipeline.brazil.backtest.result import Backtest


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    parser.add_argument(
        "--raw-dir", type=Path, metavar="DIR", help="the publishers' files (default: the sample)"
    )
    parser.add_argument(
        "--fit-until", metavar="MONTH", help="the last month fitted (default: --months before the end)"
    )
    parser.add_argument("--months", type=int, default=12, metavar="N", help="months to predict (default: 12)")
    parser.add_argument(
        "--first-origin",
        metavar="MONTH",
        help="also fit up to each month from this one, and score by horizon",
    )
    parser.add_argument(
        "--draws", type=int, default=0, metavar="N", help="count how often an ensemble's 90%% band holds"
    )
    parser.add_argument(
        "--scenario", default="baseline", metavar="NAME|FILE", help="settings and overrides to apply"
    )
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="where to publish the scores")


def run(args: argparse.Namespace) -> int:
    """Run the backtest, publish it and print its scores."""
    from pipeline import backtest, publish_backtest
    from pipeline.names import counted
    from pipeline.publish.folder import check_target
    from pipeline.schemas.notes import ranked_warnings

    check_target(args.out)
    options = {"first_origin": args.first_origin, "draws": args.draws}
    test = backtest(args.raw_dir, args.fit_until, args.months, args.scenario, **options)
    publish_backtest(test, args.out)
    if warnings := ranked_warnings(test.notes):
        print(f"{counted(len(warnings), 'data warning')}: see notes.parquet.", file=sys.stderr)
    if test.result.market.synthetic:
        print("SYNTHETIC data: these scores say nothing of the real market.")
    _print_scores(test)
    print(f"Files are in {args.out}")
    return 0


def _print_scores(test: "Backtest") -> None:
    from pipeline.brazil.backtest.errors import mean_ratios
    from pipeline.brazil.backtest.result import GIVEN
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
