"""The commands that take a published folder: verify, explain, compare, report and export."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import pipeline
from assets.commands import add_language, command, refuse_whole_ensemble
from pipeline.errors import InputError, SolveError, listing

if TYPE_CHECKING:
    from pipeline import Certificate, Comparison

_MOST_OWNERS = 5  # of those who gain, and of those who lose


def _verify_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "market", type=Path, metavar="MARKET_DIR", help="a folder with market.toml and tables"
    )
    parser.add_argument("result", type=Path, metavar="RESULT_DIR", help="a folder of result tables")


@command(_verify_arguments)
def verify(args: argparse.Namespace) -> int:
    """Check that a result is an equilibrium of a market, from their tables alone."""
    from pipeline.equilibrium.certificate import TOLERANCE
    from pipeline.publish.studies.two_stage import verify_folder

    certificate = verify_folder(args.result) if _has_states(args) else _verify_result(args)
    if not certificate.passed:
        heading = f"{args.result} is not a certified equilibrium of {args.market}. These conditions fail:"
        raise SolveError(
            f"{listing(heading, certificate.failures, most=40)}\nSolve the market again for one that is."
        )
    for condition, residual in certificate.conditions.items():
        print(f"{residual:8.1e}  {condition}")
    for warning in certificate.warnings:
        print(f"warning: {warning}")
    print(f"Certified: the worst scaled residual is {certificate.residual:.1e}, within {TOLERANCE:g}.")
    return 0


def _verify_result(args: argparse.Namespace) -> "Certificate":
    from pipeline.compat.results import read_stored
    from pipeline.schemas.tables.results import BY_NAME

    market = pipeline.read_market(args.market)
    if not (args.result / "prices.parquet").is_file():
        raise InputError(f"{args.result} has no prices.parquet. Name a folder that `run` or `solve` wrote.")
    # The files are judged by what they hold, not by their hashes, so a result from elsewhere can be checked.
    files = {name: args.result / f"{name}.parquet" for name in BY_NAME}
    tables = {name: read_stored(file, BY_NAME[name]) for name, file in files.items() if file.exists()}
    return pipeline.verify(market, tables)


def _has_states(args: argparse.Namespace) -> bool:
    """Tell whether both folders are one that `two-stage` wrote, which holds its states' markets itself."""
    from pipeline.publish.studies.two_stage import is_two_stage

    if is_two_stage(args.result) and args.market.resolve() != args.result.resolve():
        raise InputError(f"{args.result} holds its states' own markets. Give that folder twice.")
    return is_two_stage(args.result)


def _explain_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "result", type=Path, metavar="RESULT_DIR", help="a folder that `run` or `solve` wrote"
    )
    parser.add_argument("--hub", help="the hub (default: all)")
    parser.add_argument("--period", help="such as 2026-08 (default: that of the highest price)")
    parser.add_argument("--draw", type=int, metavar="K", help="explain this draw of an ensemble's folder")
    parser.add_argument("--state", metavar="NAME", help="explain this state of a `two-stage` folder")


@command(_explain_arguments)
def explain(args: argparse.Namespace) -> int:
    """Say why a hub's price is what it is."""
    from pipeline.equilibrium.results.explain import SYNTHETIC_REMARK
    from pipeline.equilibrium.results.explain import explain as explain_prices
    from pipeline.io.dates import parse_period
    from pipeline.publish.studies.two_stage import is_two_stage, read_state

    if args.state is not None or is_two_stage(args.result):
        market, tables = read_state(args.result, args.state)
        synthetic = market.synthetic
    elif args.draw is None:
        refuse_whole_ensemble(args.result)
        result = pipeline.read_result(args.result)
        tables, market, synthetic = result.tables, result.market, result.synthetic
    else:
        drawn = pipeline.read_ensemble(args.result).solve(args.draw)
        tables, market, synthetic = drawn.tables(), drawn.market, drawn.market.synthetic
    unit = market.calendar.date_unit
    period = None if args.period is None else parse_period(args.period, "--period", frequency=unit)
    print(explain_prices(tables, market, args.hub, period))
    if synthetic:
        print(f"\n{SYNTHETIC_REMARK}")
    return 0


def _compare_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("a", type=Path, metavar="A", help="the result folder to start from")
    parser.add_argument(
        "b", type=Path, nargs="+", metavar="B", help="those to set against it: changes are B less A"
    )
    parser.add_argument("--out", type=Path, metavar="DIR", help="also publish the tables and a report there")
    add_language(parser)


@command(_compare_arguments)
def compare(args: argparse.Namespace) -> int:
    """Set results against the first: their prices, what moved, and who gains and loses."""
    from assets.commands._summary import print_with_ending
    from pipeline.publish.studies.comparison import compare_published, publish_comparison

    results = [pipeline.read_result(folder) for folder in (args.a, *args.b)]
    comparison = compare_published(results)
    if args.out:
        publish_comparison(comparison, results, args.out, args.language)
    lines = list(_overview(comparison))
    for name in comparison.names[1:]:
        lines += _pair_tables(comparison.pair(name), headed=len(results) > 2)
    if comparison.synthetic:
        lines.append("")
    print_with_ending(lines, None, comparison.synthetic, args.out)
    return 0


def _overview(comparison: "Comparison") -> Iterator[str]:
    """Say what is compared and how the markets differ. Many results also get their prices side by side."""
    from assets.commands._summary import aligned
    from pipeline.publish.report.text import PRICE, number

    first, *others = comparison.names
    span = comparison.calendar.span(0, comparison.calendar.periods)
    yield f"A is {first}, and B is {', then '.join(others)}. Changes are B less A, {span}."
    for note in comparison.notes:
        yield f"  {note.level}: {note.message}"
    if len(others) > 1:
        rows = [(hub, *map(number, prices)) for hub, *prices in comparison.mean_prices().itertuples()]
        yield ""
        yield from aligned((f"Mean price, {PRICE}", *comparison.names), rows)


def _pair_tables(pair: "Comparison", *, headed: bool) -> Iterator[str]:
    """Tabulate what moved from the first result to one other."""
    from assets.commands._summary import aligned
    from pipeline.publish.report.comparison import GAIN_HEADER, MOVE_HEADER, gains, moves
    from pipeline.publish.report.text import FLOW, MONEY, PRICE

    if headed:
        yield ""
        yield f"With {pair.names[1]} as B:"
    owners = gains(pair, "owner")
    del owners[_MOST_OWNERS:-_MOST_OWNERS]
    tables = {
        (f"Price, {PRICE}", *MOVE_HEADER): moves(pair, "price_usd_mmbtu", every=True),
        (f"Rent, {PRICE}", *MOVE_HEADER): moves(pair, "rent_usd_mmbtu"),
        (f"Output, {FLOW}", *MOVE_HEADER): moves(pair, "produced_mcmd"),
        (f"Unserved, {FLOW}", *MOVE_HEADER): moves(pair, "unserved_mcmd"),
        (f"Surplus, {MONEY}", *GAIN_HEADER): gains(pair, "kind"),
        ("Who gains and loses most", *GAIN_HEADER): owners,
    }
    for header, rows in tables.items():
        if rows:
            yield ""
            yield from aligned(header, rows)
    if not owners:
        yield ""
        yield "No one gains or loses."


def _report_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "result", type=Path, metavar="RESULT_DIR", help="the folder of a result or any other study"
    )
    parser.add_argument("--out", type=Path, metavar="FILE", help="default: RESULT_DIR/report.html")
    add_language(parser, default=None)


@command(_report_arguments)
def report(args: argparse.Namespace) -> int:
    """Make a published study's report again: one HTML file that works offline."""
    from pipeline.publish.study import renew_report

    out = args.out.expanduser() if args.out else None
    print(f"Report: {renew_report(args.result.expanduser(), out, args.language)}")
    return 0


def _export_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "result", type=Path, metavar="RESULT_DIR", help="the folder of a result or any other study"
    )
    parser.add_argument(
        "--out", type=Path, metavar="FILE.xlsx", help="default: the folder's name with .xlsx, beside it"
    )


@command(_export_arguments)
def export(args: argparse.Namespace) -> int:
    """Write a published study as an Excel workbook, with a sheet for each table."""
    from assets.commands._summary import SYNTHETIC
    from pipeline.publish.study import open_study
    from pipeline.publish.workbook import export_workbook

    study = open_study(args.result)
    folder = study.folder.resolve()
    path = args.out.expanduser() if args.out else folder.with_name(f"{folder.name}.xlsx")
    export_workbook(study, path)
    if study.synthetic:
        print(SYNTHETIC)
    print(f"Workbook: {path}")
    return 0
