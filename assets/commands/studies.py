"""The commands that solve a market many times: ensemble, sweep, sensitivity and two-stage."""

import argparse
import math
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pipeline
from assets.commands import add_language, argument, command, one_of, out_folder, path_argument
from pipeline.errors import InputError
from pipeline.io.files import SHIPPED

if TYPE_CHECKING:
    from pipeline import Ensemble, Market, Sensitivity, Sweep, TwoStage
    from pipeline.publish.study import StudyKind

_SOME_FAILED = 3  # the exit status of a study that was published with failed draws or cases
_LOG_LINES = 10
_OPERATIONS = {"set": "values to set it to", "scale": "factors to multiply it by", "shift": "amounts to add"}
_STUDY_ARGUMENTS = (
    out_folder("where to publish"),
    path_argument("--raw-dir", "DIR", "default: the synthetic sample", default=SHIPPED),
    one_of(
        argument("--scenario", "default: baseline", action="append", metavar="NAME|FILE"),
        path_argument("--market", "DIR", "a market folder, solved whole"),
    ),
    one_of(
        argument("--workers", "local processes (default: one a processor)", type=int, metavar="W"),
        argument("--scheduler", "use an existing dask.distributed cluster", metavar="ADDRESS"),
    ),
    add_language,
)


@dataclass
class _Log:
    """Says when an ensemble resumes, and writes each tenth to a log. A terminal has the progress bar."""

    draws: int
    done: int | None = None

    def __call__(self, done: int) -> None:
        count = f"{done:,} of {self.draws:,} draws"
        if self.done is None:
            if done:
                print(f"Resuming: {count} are kept from an earlier attempt.", file=sys.stderr)
        elif not sys.stderr.isatty() and self._tenths(done) > self._tenths(self.done):
            print(f"  {count}", file=sys.stderr)
        self.done = done

    def _tenths(self, done: int) -> int:
        return _LOG_LINES * done // self.draws


@command(
    argument("--draws", "default: 1000", type=int, default=1000, metavar="N"),
    argument("--seed", "default: 0", type=int, default=0, metavar="S"),
    *_STUDY_ARGUMENTS,
)
def ensemble(args: argparse.Namespace) -> int:
    """Solve many draws of rainfall, world prices, outages and elasticities, and publish their distribution.

    An interrupted ensemble resumes when the same command is run again. The exit status is 3 if it was
    published with failed draws. `explain` and `solve` open any one draw, with --draw.
    """
    from pipeline.analysis.ensemble.run import check_draws
    from pipeline.analysis.workers import Workers
    from pipeline.publish.studies.ensemble import ENSEMBLE, run_ensemble

    workers = Workers(args.workers, args.scheduler)
    check_draws(args.draws)
    market = _chosen_market(args, ENSEMBLE)
    log = _Log(args.draws)
    try:
        made = run_ensemble(
            market, args.out, args.draws, args.seed, workers, language=args.language, listener=log
        )
    except KeyboardInterrupt:
        if log.done:
            print(f"\n{log.done:,} draws are kept, and the same command resumes.", file=sys.stderr)
        raise
    _print_ensemble(made, args.out)
    return _status(made.provenance, "draws", args.out / "draws.parquet")


def _print_ensemble(made: "Ensemble", out: Path) -> None:
    from assets.commands._summary import aligned, print_with_ending
    from pipeline.publish.report.ensemble import CHANCE_HEADER, PRICE_HEADER, chance_rows, price_rows
    from pipeline.publish.report.text import PRICE, percent

    about, tables = made.provenance, made.tables
    certified = about["certified"]
    lines = [f"{about['scenario']}: {certified:,} of {about['settings']['draws']:,} draws certified"]
    if certified:
        lines[0] += f" (worst residual {about['residual']:.1e})"
        lines += ["", *aligned((f"Price, {PRICE}", *PRICE_HEADER), price_rows(tables["quantiles"]))]
        for event, count in about["events"].items():
            lines += ["", f"Draws with any {event}: {percent(count / certified)}"]
            if rows := chance_rows(tables["probabilities"], event):
                lines += aligned(("In a period", *CHANCE_HEADER), rows)
    print_with_ending([*lines, ""], tables["notes"], about["synthetic"], out)


@command(
    *(
        argument(
            f"--{operation}",
            f"an input, then the {values}; may be repeated",
            nargs="+",
            action="append",
            default=[],
            metavar=("INPUT", "VALUE"),
        )
        for operation, values in _OPERATIONS.items()
    ),
    *_STUDY_ARGUMENTS,
)
def sweep(args: argparse.Namespace) -> int:
    """Solve a scenario at every combination of some values of some inputs, and publish a table and a chart.

    An input is TABLE.ROWS.COLUMN, an assumption or a scenario's setting. For example:

      gasmarket sweep --set links.NTS-TAG.tariff_usd_mmbtu 0 0.5 1 2 --out tariff
      gasmarket sweep --scale indices.brent.value 0.8 1 1.2 --set inflows dry normal wet --out oil

    The exit status is 3 if it was published with failed cases.
    """
    from assets.commands._summary import aligned
    from pipeline.io.assumptions import shown
    from pipeline.publish.report.text import number
    from pipeline.publish.studies.sweep import SWEEP, publish_sweep

    request: dict[str, Any] = {name: _values_by_input(name, getattr(args, name)) for name in _OPERATIONS}
    if not any(request.values()):
        raise InputError("Give an input and its values, as in --set links.NTS-TAG.tariff_usd_mmbtu 0 1 2.")
    market = _chosen_market(args, SWEEP)
    swept = pipeline.sweep(market, **request, workers=args.workers, scheduler=args.scheduler)
    publish_sweep(swept, args.out, args.language)

    prices = swept.means().reset_index()
    count = len(swept.inputs)
    rows = [[*map(shown, row[:count]), *map(number, row[count:])] for row in prices.itertuples(index=False)]
    return _finish_cases(swept, args.out, ["Mean price, US$/MMBtu", *aligned(list(prices.columns), rows)])


def _values_by_input(operation: str, given: list[list[str]]) -> dict[str, list[str]]:
    lists: dict[str, list[str]] = {}
    for key, *values in given:
        if not values or any(value.count(",") > 1 or value.endswith(",") for value in values):
            name = key.partition("=")[0]
            raise InputError(f"Give the values after the input, with spaces: --{operation} {name} 1 2 3.")
        if key in lists:
            raise InputError(f"--{operation} names {key} twice. Give all its values at once.")
        lists[key] = values
    return lists


@command(
    argument("--hub", "the hub whose price is studied (default: the mean of all)"),
    argument("--period", "such as 2027-08, 2027 or 2027-05:2027-10 (default: all)"),
    argument("--change", "how far each input moves (default: 0.1)", type=float, default=0.1, metavar="SHARE"),
    one_of(
        argument(
            "--input",
            "move only this input, named as for `sweep`, between two values if given; may be repeated",
            nargs="+",
            action="append",
            metavar=("INPUT", "LOW HIGH"),
        ),
        argument(
            "--estimation", "also move the assumptions behind the estimates (slow)", action="store_true"
        ),
    ),
    *_STUDY_ARGUMENTS,
)
def sensitivity(args: argparse.Namespace) -> int:
    """Rank a scenario's inputs by their effect on a price, in a tornado chart that marks the assumed ones.

    Each input is lowered and raised while the others stay. The exit status is 3 if it was published with
    failed cases.
    """
    from assets.commands._summary import MOST_ROWS, aligned
    from pipeline.publish.report.text import number
    from pipeline.publish.studies.sweep import SENSITIVITY, publish_sweep

    ranked = pipeline.sensitivity(
        _chosen_market(args, SENSITIVITY),
        args.hub,
        args.period,
        change=args.change,
        inputs={key: ends or None for key, *ends in args.input} if args.input else None,
        estimation=args.estimation,
        workers=args.workers,
        scheduler=args.scheduler,
    )
    publish_sweep(ranked, args.out, args.language)

    rows = [
        (row.label, row.origin, row.low, number(row.low_usd_mmbtu), row.high, number(row.high_usd_mmbtu))
        for row in ranked.drivers(MOST_ROWS).itertuples()
    ]
    table = (
        aligned(("Input", "origin", "low", "price", "high", "price"), rows)
        if rows
        else ["No input moves it."]
    )
    return _finish_cases(ranked, args.out, [f"{ranked.subject}: {ranked.base:.2f} US$/MMBtu", *table])


@command(
    path_argument("market", "MARKET_DIR", "a market folder", nargs="?"),
    argument("--scenario", "a scenario, in place of a market folder", metavar="NAME|FILE"),
    path_argument("--raw-dir", "DIR", "the scenario's files (default: the sample)"),
    one_of(
        path_argument("--states", "FILE", "a table of probabilities and changes"),
        argument("--draws", "take N ensemble draws as the states", type=int, metavar="N"),
        required=True,
    ),
    argument("--seed", "the draws' seed (default: 0)", type=int, default=0),
    argument("--solver", "see `gasmarket solvers` (default: the scenario's, or piqp)", metavar="S"),
    out_folder("where to publish the tables"),
)
def two_stage(args: argparse.Namespace) -> int:
    """Choose investment under uncertainty: states with probabilities share it, each with its own prices."""
    from assets.commands._summary import print_with_ending
    from pipeline.publish.studies.two_stage import TWO_STAGE
    from pipeline.publish.study import inputs_of

    if bool(args.market) == bool(args.scenario or args.raw_dir):
        raise InputError("Give a market folder, or --scenario with any --raw-dir, but not both.")
    TWO_STAGE.check_target(args.out, filter(None, (args.market, args.raw_dir, args.states)))
    if args.market:
        market = pipeline.read_market(args.market)
    else:
        market = pipeline.load_market(args.raw_dir, args.scenario or "baseline")
    TWO_STAGE.check_target(args.out, inputs_of(market))
    plan = pipeline.two_stage(market, args.states, draws=args.draws, seed=args.seed, solver=args.solver)
    pipeline.publish_two_stage(plan, args.out)
    print_with_ending(_plan_lines(plan), plan.notes, market.synthetic, args.out)
    return 0


def _plan_lines(plan: "TwoStage") -> Iterator[str]:
    from assets.commands._summary import aligned
    from pipeline.names import counted

    states = counted(len(plan.results), "state")
    yield f"Certified {states}, with a worst residual of {plan.certificate.residual:.0e}."
    for row in plan.investment.itertuples():
        if row.kind == "storage":
            yield f"Add {row.added_mcm:,.3f} million m³ to {row.element}."
        else:
            yield f"Add {row.added_mcmd:,.3f} million m³/day to {row.element}."
    yield from (note.message for note in plan.notes if note.topic == "what to build" and note.level == "info")
    prices = plan.prices.pivot_table("price_usd_mmbtu", "scenario", "hub", sort=False)
    columns = (plan.probabilities @ prices, prices.min(), prices.max())
    rows = [(hub, *(f"{column[hub]:,.2f}" for column in columns)) for hub in prices]
    yield ""
    yield from aligned(("Mean price, US$/MMBtu", "Expected", "Lowest state", "Highest state"), rows)
    yield ""
    if math.isinf(plan.value_of_stochastic_solution):
        yield "The value of the stochastic solution is unlimited: the mean's plan fails in some state."
    else:
        millions = plan.value_of_stochastic_solution / 1e6
        yield f"The value of the stochastic solution is US$ {millions:,.2f} million."
    yield f"The value of perfect information is US$ {plan.value_of_perfect_information / 1e6:,.2f} million."


def _chosen_market(args: argparse.Namespace, kind: "StudyKind") -> "Market":
    """Build the market that the flags name, if a study of this kind can publish it to --out."""
    from assets.commands.run import chosen_scenarios
    from pipeline.market.factory import open_factory
    from pipeline.market.scenario import folder_scenario
    from pipeline.publish.study import inputs_of

    kind.check_target(args.out, [args.raw_dir])
    scenario, *others = chosen_scenarios(args.scenario, args.raw_dir)
    if others:
        raise InputError("This command takes one scenario. Run it for each, with its own --out.")
    if folder := args.market:
        pipeline.read_market(folder)  # for its errors, which name the folder as it was typed
        scenario = folder_scenario(folder.resolve() if folder.is_dir() else folder.resolve().parent)
    market = open_factory(scenario, args.raw_dir.absolute()).market(scenario)
    kind.check_target(args.out, inputs_of(market))
    return market


def _finish_cases(cases: "Sweep | Sensitivity", out: Path, lines: list[str]) -> int:
    """Print the summary of a sweep or a sensitivity around its own lines, and give the exit status."""
    from assets.commands._summary import print_with_ending

    about = cases.provenance
    count = about["certified"] + about["failed"]
    heading = f"{about['scenario']}: {about['certified']:,} of {count:,} cases certified"
    print_with_ending([heading, "", *lines, ""], cases.notes, about["synthetic"], out)
    return _status(about, "cases", out / f"{about['kind']}.parquet")


def _status(about: Mapping[str, Any], what: str, table: Path) -> int:
    """Give a published study's exit status, and say how many of its draws or cases failed, if any did."""
    if failed := about["failed"]:
        count = about["certified"] + failed
        print(f"error: {failed:,} of {count:,} {what} failed: see {table}.", file=sys.stderr)
    return _SOME_FAILED if failed else 0
