"""The commands that take a published folder: verify, explain, compare, report and export."""

import argparse
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import pipeline
from assets.commands import (
    MARKET_DIR,
    add_language,
    argument,
    command,
    path_argument,
    refuse_whole_ensemble,
)
from pipeline.errors import InputError, SolveError, listing

if TYPE_CHECKING:
    from pipeline import Certificate, Comparison

_MOST_OWNERS = 5  # of those who gain, and of those who lose
_STUDY_DIR = path_argument("result", "RESULT_DIR", "the folder of a result or any other study")


@command(MARKET_DIR, path_argument("result", "RESULT_DIR", "a folder of result tables"))
def verify(args: argparse.Namespace) -> int:
    """Check that a result is an equilibrium of a market, from their tables alone."""
    from pipeline.equilibrium.certificate import TOLERANCE
    from pipeline.publish.studies.two_stage import is_two_stage, verify_folder

    has_states = is_two_stage(args.result)
    if has_states and args.market.resolve() != args.result.resolve():
        raise InputError(f"{args.result} holds its states' own markets. Give that folder twice.")
    certificate = verify_folder(args.result) if has_states else _verify_result(args)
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


@command(
    path_argument("result", "RESULT_DIR", "a folder that `run` or `solve` wrote"),
    argument("--hub", "the hub (default: all)"),
    argument("--period", "such as 2026-08 (default: that of the highest price)"),
    argument("--draw", "explain this draw of an ensemble's folder", type=int, metavar="K"),
    argument("--state", "explain this state of a `two-stage` folder", metavar="NAME"),
)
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
        market, tables, synthetic = result.market, result.tables, result.synthetic
    else:
        drawn = pipeline.read_ensemble(args.result).solve(args.draw)
        market, tables, synthetic = drawn.market, drawn.tables(), drawn.market.synthetic
    unit = market.calendar.date_unit
    period = None if args.period is None else parse_period(args.period, "--period", frequency=unit)
    print(explain_prices(tables, market, args.hub, period))
    if synthetic:
        print(f"\n{SYNTHETIC_REMARK}")
    return 0


@command(
    path_argument("a", "A", "the result folder to start from"),
    path_argument("b", "B", "those to set against it: changes are B less A", nargs="+"),
    path_argument("--out", "DIR", "also publish the tables and a report there"),
    add_language,
)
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


@command(
    _STUDY_DIR,
    path_argument("--out", "FILE", "default: RESULT_DIR/report.html"),
    partial(add_language, default=None),
)
def report(args: argparse.Namespace) -> int:
    """Make a published study's report again: one HTML file that works offline."""
    from pipeline.publish.study import renew_report

    print(f"Report: {renew_report(args.result, args.out, args.language)}")
    return 0


@command(_STUDY_DIR, path_argument("--out", "FILE.xlsx", "default: the folder's name with .xlsx, beside it"))
def export(args: argparse.Namespace) -> int:
    """Write a published study as an Excel workbook, with a sheet for each table."""
    from assets.commands._summary import SYNTHETIC
    from pipeline.publish.study import open_study
    from pipeline.publish.workbook import export_workbook

    study = open_study(args.result)
    folder = study.folder.resolve()
    path = args.out or folder.with_name(f"{folder.name}.xlsx")
    export_workbook(study, path)
    if study.synthetic:
        print(SYNTHETIC)
    print(f"Workbook: {path}")
    return 0
