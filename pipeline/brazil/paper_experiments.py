"""The paper's experiments, run on the `paper` scenario: Tables 3.1, 5.2 and 5.3."""

from collections.abc import Callable
from dataclasses import dataclass
from time import process_time

import numpy as np
import pandas as pd

from pipeline.brazil.schemas.reproduce import BY_NAME
from pipeline.equilibrium.engine import solve
from pipeline.equilibrium.model import MarketModel
from pipeline.equilibrium.program import Program, Solution
from pipeline.equilibrium.results.result import Result
from pipeline.equilibrium.rolling import solve_whole
from pipeline.equilibrium.solvers import MissingSolverError, SizeLimitError, TimeLimitError
from pipeline.equilibrium.solvers.catalogue import Backend, open_backend
from pipeline.equilibrium.solvers.export import complementarity_model, pyomo_model
from pipeline.errors import SolveError
from pipeline.io.assumptions import load_assumptions
from pipeline.market.factory import open_factory
from pipeline.market.model import Market, make_market
from pipeline.market.scenario import load_scenario

IMPLICIT = "CP^imp"
EXPLICIT = "CP^exp"
FOR_PATH = "pyomo.mpec"
QP_SOLVERS = ("mcp", "piqp", "highs", "gurobi", "ipopt")
NLP_SOLVERS = ("mcp", "piqp", "ipopt")

# The paper's numbers. Table 3.1 and its text, by kappa1: seconds for PATH and for Ipopt.
PAPER_SWEEP = {
    0.0: (1920, np.nan),
    0.025: (1354, np.nan),
    0.05: (2566, np.nan),
    0.1: (6036, np.nan),
    0.15: (5012, np.nan),
    0.2: (11769, 4.4),
}
# Table 5.2, by months: variables, constraints and equations.
PAPER_SIZES = {
    1: (277, 224, 482),
    3: (831, 772, 1546),
    6: (1662, 1594, 3142),
    12: (3324, 3238, 6334),
    24: (6648, 6526, 12718),
}
# Table 5.3, by months: seconds to build and to solve, for PATH and for Gurobi.
PAPER_TIMES = {
    1: ((0.26, 0.26), (0.15, 0.03)),
    3: ((3.29, 6.41), (0.17, 0.06)),
    6: ((9.67, 46.6), (0.21, 0.11)),
    12: ((33.0, 190.6), (0.29, 0.38)),
    24: ((115.6, 2123.0), (0.68, 0.46)),
}

_STOPS = {TimeLimitError: "time limit", SizeLimitError: "size limit", MissingSolverError: "not installed"}
_REPEATS = 3
_QUICK_SECONDS = 0.5

Row = dict[str, object]


@dataclass(frozen=True, eq=False)
class Reproduction:
    """The `paper` scenario's equilibrium, our versions of the paper's tables, and the settings used."""

    result: Result
    tables: dict[str, pd.DataFrame]
    settings: dict[str, float]


@dataclass(frozen=True, eq=False)
class _Run:
    """How one solve ended, its CPU seconds, and its hub prices."""

    status: str
    build: float = np.nan
    solve: float = np.nan
    prices: np.ndarray | float = np.nan

    @property
    def seconds(self) -> float:
        """Infinite for a run that stopped early."""
        return np.inf if np.isnan(self.build) else float(np.nansum([self.build, self.solve]))


class _Timed:
    """A back end that adds up its CPU time."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self.seconds = 0.0

    def solve(self, program: Program) -> Solution:
        started = process_time()
        solution = self._backend.solve(program)
        self.seconds += process_time() - started
        return solution


def paper_market(months: int | None = None) -> Market:
    """Return the shipped scenario's market, or its first months."""
    scenario = load_scenario("paper")
    if months:
        scenario = scenario.with_values(horizon=months)
    return open_factory(scenario).build(scenario)


def reproduce(time_limit: float, report: Callable[[str], None] = lambda _: None) -> Reproduction:
    """Run every experiment, telling `report` of each. A solve that stops early is recorded, not raised."""
    open_backend("mcp", time_limit)  # refuses a bad limit before any work
    result = solve(paper_market(), scenario="paper")
    kappa2 = load_assumptions().number("paper_kappa2")
    rows: dict[str, list[Row]] = {name: [] for name in BY_NAME}
    for months in PAPER_SIZES:
        report(f"Tables 5.2 and 5.3: horizon {months}")
        market = paper_market(months)
        rows["table_5_2"].append(_size_row(market))
        rows["table_5_3"] += _timing_rows(market, time_limit)
    for kappa1 in PAPER_SWEEP:
        report(f"Table 3.1: kappa1 = {kappa1:g}")
        rows["table_3_1"] += _sweep_rows(result, kappa1, kappa2, time_limit)
    tables = {name: pd.DataFrame(rows[name], columns=schema.names) for name, schema in BY_NAME.items()}
    return Reproduction(result, tables, {"time_limit": time_limit, "kappa2": kappa2})


def _size_row(market: Market) -> Row:
    """Return Table 5.2's row: the sizes of our two models of this horizon, and of the paper's."""
    months = market.calendar.periods
    explicit = pyomo_model(market)
    variables, constraints, equations = PAPER_SIZES[months]
    return {
        "months": months,
        "variables": explicit.nvariables(),
        "constraints": explicit.nconstraints(),
        "equations": complementarity_model(market).nvariables(),
        "paper_variables": variables,
        "paper_constraints": constraints,
        "paper_equations": equations,
    }


def _timing_rows(market: Market, time_limit: float) -> list[Row]:
    """Return Table 5.3's rows for one horizon: each back end's time, beside the paper's."""
    months = market.calendar.periods
    prices = solve(market).outcome.price
    path_times, gurobi_times = PAPER_TIMES[months]
    rows = []
    for solver in (FOR_PATH, *QP_SOLVERS):
        build_seconds, solve_seconds = gurobi_times if _is_explicit(solver) else path_times
        row = _run_columns(solver, _fastest_run(market, solver, time_limit), prices)
        row["months"] = months
        row["paper_solver"] = "Gurobi" if _is_explicit(solver) else "PATH"
        row["paper_build_seconds"] = build_seconds
        row["paper_solve_seconds"] = solve_seconds
        rows.append(row)
    return rows


def _sweep_rows(linear: Result, kappa1: float, kappa2: float, time_limit: float) -> list[Row]:
    """Return Table 3.1's rows for one size of the exponential term in demand."""
    market = _with_decay(linear.market, kappa1, kappa2)
    prices = solve(market).outcome.price
    path_seconds, ipopt_seconds = PAPER_SWEEP[kappa1]
    rows = []
    for solver in NLP_SOLVERS:
        run = _fastest_run(market, solver, time_limit)
        row = _run_columns(solver, run, prices)
        row["kappa1"] = kappa1
        row["paper_solver"] = "Ipopt" if _is_explicit(solver) else "PATH"
        row["paper_seconds"] = ipopt_seconds if _is_explicit(solver) else path_seconds
        row["price_shift_usd_mmbtu"] = np.abs(run.prices - linear.outcome.price).max()
        rows.append(row)
    return rows


def _is_explicit(solver: str) -> bool:
    return solver not in ("mcp", FOR_PATH)


def _run_columns(solver: str, run: _Run, prices: np.ndarray) -> Row:
    """Return the columns that describe a run. `prices` are the default solver's."""
    return {
        "formulation": EXPLICIT if _is_explicit(solver) else IMPLICIT,
        "solver": solver,
        "status": run.status,
        "build_seconds": run.build,
        "solve_seconds": run.solve,
        "price_gap_usd_mmbtu": np.abs(run.prices - prices).max(),
    }


def _with_decay(market: Market, kappa1: float, kappa2: float) -> Market:
    """Return the market with its linear demand made (3.5)."""
    frames = market.frames()
    frames["elastic"] = frames["elastic"].assign(form="sum", kappa1=kappa1, kappa2=kappa2)
    return make_market(market.settings(), frames)


def _fastest_run(market: Market, solver: str, time_limit: float) -> _Run:
    """Return the fastest of a few runs if they are quick, else the only one."""
    runs = [_run(market, solver, time_limit)]
    while len(runs) < _REPEATS and runs[0].seconds < _QUICK_SECONDS:
        runs.append(_run(market, solver, time_limit))
    return min(runs, key=lambda run: run.seconds)


def _run(market: Market, solver: str, time_limit: float) -> _Run:
    """Time one cold solve by this back end alone, with no fallback. The certificate is not timed."""
    started = process_time()
    if solver == FOR_PATH:
        complementarity_model(market)
        return _Run("built only", process_time() - started)
    model = MarketModel(market)
    model.program()
    compiling = process_time() - started
    try:
        backend = open_backend(solver, time_limit)
        timed = _Timed(backend)
        solved = solve_whole(model, {solver: timed})
    except SolveError as error:
        return _Run(_STOPS.get(type(error), "failed"))
    building = getattr(backend, "build_seconds", 0.0)
    return _Run("certified", compiling + building, timed.seconds - building, solved.outcome.price)
