"""The commands that take or make a market folder: solve, solvers, model, generate and calibrate."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import pipeline
from assets.commands import (
    MARKET_DIR,
    add_language,
    argument,
    command,
    out_folder,
    path_argument,
    refuse_whole_ensemble,
)
from pipeline.errors import InputError

if TYPE_CHECKING:
    from pipeline.market.model import Market
    from pipeline.market.solve_settings import SolveSettings

_COUNTS = {
    "seed": (0, "the same seed gives the same market"),
    "hubs": (3, "hubs, joined as a tree with links both ways"),
    "sources": (33, "sources in all: domestic, import and LNG"),
    "inelastic": (54, "refineries and thermal plants in all"),
    "elastic": (19, "consumers with a demand curve in all"),
    "periods": (24, "periods, from January 2026"),
}


@command(
    MARKET_DIR,
    out_folder("where to publish the result"),
    argument("--draw", "solve this draw of an ensemble's folder, as the ensemble did", type=int, metavar="K"),
    argument("--solver", "see `gasmarket solvers` (default: piqp)", metavar="S"),
    argument("--window", "periods solved at a time (default: all)", type=int, metavar="W"),
    argument("--step", "periods kept from each window (default: 1)", type=int, metavar="K"),
    argument("--price-ranges", "also find the lowest and highest prices", action="store_true"),
    argument("--myopic", "roll without the guidance of a whole solve", action="store_true"),
    argument("--time-limit", "for each solve, if the solver has one", type=float, metavar="SECONDS"),
    add_language,
)
def solve(args: argparse.Namespace) -> int:
    """Solve a market folder, and publish the certified result."""
    from assets.commands._summary import print_summary
    from pipeline.equilibrium.engine import Engine
    from pipeline.market.folder import read_context
    from pipeline.publish.studies.result import check_solve_target, publish_result
    from pipeline.schemas.notes import Note

    market, name, inherited = _chosen_market(args)
    settings = inherited.overridden(args.solver, args.window, args.step, args.myopic or None)
    check_solve_target(args.out, args.market)
    notes: list[Note] = []
    context = read_context(args.market, notes)
    _print_notes(market)  # now, since they may explain why the market has no equilibrium
    result = Engine(settings, args.time_limit).solve(market, scenario=name, price_ranges=args.price_ranges)
    publish_result(result, args.out, extras=context, notes=notes, provenance={"language": args.language})
    print_summary(pipeline.read_result(args.out).tables, args.out, market.synthetic)
    return 0


def _chosen_market(args: argparse.Namespace) -> tuple["Market", str, "SolveSettings"]:
    """Read the market or the draw. Also name its result, and give the settings that the flags override."""
    if args.draw is None:
        refuse_whole_ensemble(args.market)
        market = pipeline.read_market(args.market)
        return market, _scenario_name(args.market), market.lineage.solve_settings
    ensemble = pipeline.read_ensemble(args.market)
    plan = ensemble.plan
    return ensemble.market(args.draw), f"{plan.scenario} draw {args.draw}", plan.settings


def _scenario_name(market: Path) -> str:
    """Name a result after its market's folder, or after the result that the folder belongs to."""
    folder = market.resolve() if market.is_dir() else market.resolve().parent
    if folder.name == "market" and (folder.parent / "prices.parquet").exists():
        folder = folder.parent
    return folder.name or "market"


def _print_notes(market: "Market") -> None:
    from pipeline.publish.report.text import plain

    for note in market.notes:
        print(f"{note.level}: {plain(note.message)}", file=sys.stderr)


@command(argument("names", "try only these, which may be any that Pyomo knows", nargs="*", metavar="SOLVER"))
def solvers(args: argparse.Namespace) -> int:
    """Show which solvers are installed and usable, by solving a small market with each."""
    from pipeline.equilibrium.solvers.catalogue import NO_PATH, SOLVERS
    from pipeline.equilibrium.solvers.survey import try_solver
    from pipeline.market.solve_settings import DEFAULT_SOLVER

    trials = [try_solver(name.strip().lower()) for name in args.names or SOLVERS]
    rows = [("solver", "status", "version", "demand", "method")]
    for trial in trials:
        own = SOLVERS.get(trial.solver)
        forms = "" if own is None else "all forms" if own.curved else "linear, piecewise"
        method = (own.method if own else "through Pyomo") + " (default)" * (trial.solver == DEFAULT_SOLVER)
        rows.append((trial.solver, trial.status, trial.version, forms, method))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
    for trial in trials:
        if trial.message:
            print(f"\n{trial.solver}: {trial.message}")
    if not args.names:
        print(f"\n{NO_PATH}\n--solver also takes any other solver that Pyomo finds.")
    return int(bool(args.names) and any(trial.status == "unusable" for trial in trials))


@command(
    path_argument("market", "MARKET_DIR", "the market folder"),
    path_argument("--out", "FILE", "ends in .lp, .mps, or .nl for curved demand", required=True),
    argument(
        "--complementarity", "write CP^imp, for PATH, in place of (4.10); needs .nl", action="store_true"
    ),
)
def model(args: argparse.Namespace) -> int:
    """Write a market's optimisation or complementarity model as an LP, MPS or NL file."""
    from tempfile import TemporaryDirectory

    from pipeline.publish.single import save_model_files

    out = args.out
    if out.is_dir():
        raise InputError(f"{out} cannot hold a model. Give a file whose name ends in .lp, .mps or .nl.")
    market = pipeline.read_market(args.market)
    _print_notes(market)
    with TemporaryDirectory() as folder:
        draft = Path(folder, out.name)
        try:
            drafts = pipeline.export_model(market, draft, complementarity=args.complementarity)
        except InputError as error:
            raise InputError(str(error).replace(str(draft), str(out))) from None
        files = {out.with_name(file.name): file.read_bytes() for file in drafts}
    save_model_files(files)
    origin = " from a SYNTHETIC market" if market.synthetic else ""
    print(f"Wrote {', '.join(map(str, files))}{origin}")
    return 0


@command(
    out_folder("the market folder to write"),
    *(
        argument(f"--{name}", f"{about} (default: {default})", type=int, default=default, metavar="N")
        for name, (default, about) in _COUNTS.items()
    ),
    argument(
        "--form",
        "linear (default), hyperbolic, exponential, sum, isoelastic, piecewise, or mixed",
        default="linear",
    ),
    argument("--frequency", "month (default) or day", default="month"),
    argument("--points", "put entry and exit points before the hubs", action="store_true"),
)
def generate(args: argparse.Namespace) -> int:
    """Write a seeded synthetic market folder of any size, for benchmarks and research."""
    from pipeline.market.generate import generate_market
    from pipeline.publish.study import MARKET_FOLDER, Publication, publish

    MARKET_FOLDER.check_target(args.out)
    options = {name: getattr(args, name) for name in (*_COUNTS, "form", "frequency", "points")}
    market = generate_market(**options)
    about = {"synthetic": True, "settings": options}
    publish(Publication(MARKET_FOLDER, about, markets={".": market}), args.out)
    print(f"Wrote a SYNTHETIC {market!r} to {args.out}")
    return 0


@command(
    MARKET_DIR,
    path_argument("--observed", "FILE", "a table of kind, name, period and value", required=True),
    out_folder("for market/ and the fit"),
    argument(
        "--fade", "what a month leaves of the latest shift (default: 0.85)", type=float, metavar="SHARE"
    ),
)
def calibrate(args: argparse.Namespace) -> int:
    """Shift a market folder's curves, so that its equilibrium reproduces observed prices and quantities."""
    from assets.commands._summary import warning_lines
    from pipeline.publish.studies.calibration import CALIBRATION, publish_calibration

    market = pipeline.read_market(args.market)
    CALIBRATION.check_target(args.out, [args.market, args.observed])
    calibration = pipeline.calibrate(market, args.observed, fade=args.fade)
    publish_calibration(calibration, market, args.observed, args.fade, args.out)
    print(calibration.errors.to_string(index=False, float_format="{:.3f}".format))
    print("\n".join(warning_lines(calibration.market.notes)))
    print(f"The calibrated {'SYNTHETIC ' if market.synthetic else ''}market is in {args.out / 'market'}")
    return 0
