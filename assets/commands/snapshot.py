"""Write the latest outlook as a market folder of estimates, as the shipped `brazil` was made."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    parser.add_argument("--raw-dir", type=Path, required=True, metavar="DIR", help="the publishers' files")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the market folder to write")


def run(args: argparse.Namespace) -> int:
    """Estimate the market, check that it solves, and write it."""
    from pipeline.brazil.factory import Brazil
    from pipeline.brazil.rainfall import write_outlook
    from pipeline.brazil.snapshot import snapshot
    from pipeline.equilibrium.engine import solve
    from pipeline.market.factory import FOLDER_NOTES
    from pipeline.market.folder import write_market
    from pipeline.market.scenario import load_scenario
    from pipeline.publish.context import write_context
    from pipeline.publish.datapackage import write_package
    from pipeline.publish.folder import check_target, publishing
    from pipeline.schemas.notes import notes_frame

    check_target(args.out)
    factory = Brazil.open(args.raw_dir)
    outlook = load_scenario("outlook", args.raw_dir.expanduser())
    market = snapshot(factory, outlook)
    result = solve(market)
    estimates = factory.traced(market, outlook).basis.tables
    with publishing(args.out) as stage:
        write_market(market, stage)
        write_context(result.tables(), market, estimates, stage)
        write_outlook(market, factory.tables, factory.assumptions, stage)
        notes_frame(market.notes).to_csv(stage / FOLDER_NOTES, index=False, lineterminator="\n")
        write_package(stage, (), {"kind": "market", "synthetic": market.synthetic, "inputs": factory.inputs})
    print(f"Wrote {'a SYNTHETIC' if market.synthetic else 'the'} {market!r} to {args.out}")
    print(market.description)
    return 0
