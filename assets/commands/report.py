"""Make a published result's report again: one HTML file that works offline."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "result", type=Path, metavar="RESULT_DIR", help="a folder that `run`, `solve` or `ensemble` wrote"
    )
    parser.add_argument("--out", type=Path, metavar="FILE", help="default: RESULT_DIR/report.html")


def run(args: argparse.Namespace) -> int:
    from pipeline.publish.report.renew import renew_report

    print(f"Report: {renew_report(args.result.expanduser(), args.out and args.out.expanduser())}")
    return 0
