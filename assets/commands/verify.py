"""Check that a result is an equilibrium of a market, from their tables alone."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "market", type=Path, metavar="MARKET_DIR", help="a folder with market.toml and tables"
    )
    parser.add_argument("result", type=Path, metavar="RESULT_DIR", help="a folder of result tables")


def run(args: argparse.Namespace) -> int:
    from pipeline import SolveError, read_market, verify
    from pipeline.equilibrium.certificate import TOLERANCE
    from pipeline.errors import listing
    from pipeline.publish.reading import read_tables

    certificate = verify(read_market(args.market), read_tables(args.result))
    if not certificate.passed:
        heading = f"{args.result} is not a certified equilibrium of {args.market}. These conditions fail:"
        raise SolveError(
            f"{listing(heading, certificate.failures, most=40)}\nSolve the market again for one that is."
        )
    for condition, residual in certificate.conditions.items():
        print(f"{residual:8.1e}  {condition}")
    print(f"Certified: the worst scaled residual is {certificate.residual:.1e}, within {TOLERANCE:g}.")
    return 0
