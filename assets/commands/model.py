"""Write a market's optimisation or complementarity model as an LP, MPS or NL file."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("market", type=Path, metavar="MARKET_DIR", help="the market folder")
    parser.add_argument(
        "--out", type=Path, required=True, metavar="FILE", help="ends in .lp, .mps, or .nl for curved demand"
    )
    parser.add_argument(
        "--complementarity", action="store_true", help="write CP^imp, for PATH, in place of (4.10); needs .nl"
    )


def run(args: argparse.Namespace) -> int:
    import sys

    from pipeline import export_model, read_market

    market = read_market(args.market)
    for note in market.notes:
        print(f"{note.level}: {note.message}", file=sys.stderr)
    files = export_model(market, args.out, complementarity=args.complementarity)
    print(f"Wrote {', '.join(map(str, files))}" + " from a SYNTHETIC market" * market.synthetic)
    return 0
