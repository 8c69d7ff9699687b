"""Show what moved from one result to another, and who gains and loses."""

import argparse
from pathlib import Path

_MOST_OWNERS = 5  # of those who gain, and of those who lose


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("a", type=Path, metavar="A", help="the result folder to start from")
    parser.add_argument("b", type=Path, metavar="B", help="the one to set against it: changes are B less A")
    parser.add_argument("--out", type=Path, metavar="DIR", help="also publish the tables and a report there")


def run(args: argparse.Namespace) -> int:
    from assets.commands._summary import SYNTHETIC, aligned
    from pipeline.publish.comparison import compare_published, publish_comparison, side_names
    from pipeline.publish.reading import read_result
    from pipeline.publish.report.comparison import GAIN_HEADER, MOVE_HEADER, gains, moves
    from pipeline.publish.report.text import FLOW, MONEY, PRICE, plain

    a, b = read_result(args.a), read_result(args.b)
    comparison = compare_published(a, b)
    if args.out:
        publish_comparison(comparison, a, b, args.out)
    owners, calendar = gains(comparison, "owner"), comparison.calendar
    del owners[_MOST_OWNERS:-_MOST_OWNERS]
    tables = {
        (f"Price, {PRICE}", *MOVE_HEADER): moves(comparison, "price_usd_mmbtu", every=True),
        (f"Rent, {PRICE}", *MOVE_HEADER): moves(comparison, "rent_usd_mmbtu"),
        (f"Output, {FLOW}", *MOVE_HEADER): moves(comparison, "produced_mcmd"),
        (f"Unserved, {FLOW}", *MOVE_HEADER): moves(comparison, "unserved_mcmd"),
        (f"Surplus, {MONEY}", *GAIN_HEADER): gains(comparison, "kind"),
        ("Who gains and loses most", *GAIN_HEADER): owners,
    }
    first, second = side_names(a, b)
    lines = [f"A is {first}, and B is {second}. Changes are B less A, {calendar.span(0, calendar.periods)}."]
    lines += [f"  {note.level}: {note.message}" for note in comparison.notes]
    for header, rows in tables.items():
        lines += ["", *aligned(header, rows)] if rows else []
    lines += ["", "No one gains or loses."] * (not owners) + ["", SYNTHETIC] * (a.synthetic or b.synthetic)
    lines += [f"Files: {args.out} (open {args.out / 'report.html'})"] if args.out else []
    print("\n".join(map(plain, lines)))
    return 0
