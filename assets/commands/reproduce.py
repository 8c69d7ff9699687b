"""Run the paper's experiments, and write our tables and figures beside its numbers."""

import argparse
import sys
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="where to publish them")
    parser.add_argument(
        "--time-limit", type=float, default=60, metavar="SECONDS", help="for each solve (default: 60)"
    )


def run(args: argparse.Namespace) -> int:
    """Run the experiments, publish them, and print the comparison."""
    from pipeline.brazil.paper.experiments import reproduce
    from pipeline.brazil.paper.page import comparison
    from pipeline.brazil.paper.publishing import publish_reproduction
    from pipeline.publish.folder import check_target

    check_target(args.out)
    done = reproduce(args.time_limit, lambda step: print(step, file=sys.stderr))
    publish_reproduction(done, args.out)
    print(f"{comparison(done)}\nFiles: {args.out}")
    return 0
