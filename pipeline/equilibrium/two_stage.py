"""Two-stage equilibrium: states with probabilities share their investment, and each has its own prices.

    minimise  Σ probability[s] x objective[s](investment, x[s])
    subject to each state's own constraints

A state's duals, divided by its probability, are its prices and rents. At the optimum, the expected rent of
added capacity covers its cost.

Two figures say what it is worth to plan for the states, and to know in advance which will come:

    value of the stochastic solution = expected welfare - that under the plan made for the mean market
    value of perfect information     = expected welfare if each state had its own plan - expected welfare

Welfare is every agent's surplus, net of investment, discounted to the first period.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, replace
from itertools import chain
from time import perf_counter
from typing import Any

import numpy as np
from scipy import sparse

from pipeline.equilibrium.certificate import Certificate, check_states
from pipeline.equilibrium.infeasibility import unreachable_demand
from pipeline.equilibrium.model import MarketModel
from pipeline.equilibrium.postsolve import SHARP, Postsolver, polish
from pipeline.equilibrium.program import Axis, Block, NoSolutionError, Program, Solution
from pipeline.equilibrium.program.builder import Patterns
from pipeline.equilibrium.results.result import Result, surplus_rows
from pipeline.equilibrium.rolling import MOST_FAILURES, solve_whole
from pipeline.equilibrium.solvers import Backends, solve_in_units
from pipeline.equilibrium.window import Added, Outcome, SolvedWindow, SolveStats
from pipeline.errors import SolveError, listing
from pipeline.market.model import TABLES, Market
from pipeline.market.solve_settings import SolveSettings

_FIRST_STAGE = ("added_", "project")  # how the names of the families of Investment and Projects start


def _first_stage(axis: Axis) -> np.ndarray:
    return axis.among(*(name for name in axis.blocks if name.startswith(_FIRST_STAGE)))


class JointProgram:
    """Holds the joint `program`, and gives each state's part of its solution."""

    def __init__(self, programs: Sequence[Program], probabilities: np.ndarray) -> None:
        self._programs = programs
        self._scales = probabilities * len(programs)  # about 1, which keeps the solver's tolerances in step
        self._columns = self._number_columns()
        # A row that holds only investment variables is the same in every state, so the first state's will do.
        self._has_row = [~_first_stage(program.rows) | (state == 0) for state, program in enumerate(programs)]
        self._row_starts = np.cumsum([0, *(kept.sum() for kept in self._has_row)])
        self.program = self._joined()

    def _number_columns(self) -> list[np.ndarray]:
        """Return each state's columns in the joint program, where the shared ones come first."""
        shared = count = int(_first_stage(self._programs[0].columns).sum())
        numbers = []
        for program in self._programs:
            is_shared = _first_stage(program.columns)
            own = np.empty(len(is_shared), np.intp)
            own[is_shared] = np.arange(shared)
            own[~is_shared] = count + np.arange(len(own) - shared)
            count += len(own) - shared
            numbers.append(own)
        return numbers

    def _joined(self) -> Program:
        count = max(int(columns.max(initial=-1)) for columns in self._columns) + 1
        cost, quad, lower, upper = np.zeros((4, count))
        blocks, row_lower, row_upper = [], [], []
        for program, scale, columns, kept in zip(
            self._programs, self._scales, self._columns, self._has_row, strict=True
        ):
            cost[columns] += scale * program.cost
            quad[columns] += scale * program.quad
            lower[columns] = program.lower
            upper[columns] = program.upper
            entries = program.matrix[kept].tocoo()
            places = (entries.row.astype(np.int32), columns[entries.col].astype(np.int32))
            blocks.append(sparse.coo_array((entries.data, places), shape=(entries.shape[0], count)))
            row_lower.append(program.row_lower[kept])
            row_upper.append(program.row_upper[kept])
        return Program(
            cost=cost,
            quad=quad,
            lower=lower,
            upper=upper,
            matrix=sparse.vstack(blocks, format="csc"),
            row_lower=np.concatenate(row_lower),
            row_upper=np.concatenate(row_upper),
            demand=self._joined_curves([program.demand for program in self._programs]),
            supply=self._joined_curves([program.supply for program in self._programs]),
            columns=_plain_axis("variable", count),
            rows=_plain_axis("constraint", int(self._row_starts[-1])),
        )

    def _joined_curves(self, parts: Sequence[Any]) -> Any:
        """Join the states' columns that follow demand curves, or those that follow cost curves."""
        parameters = {
            field.name: np.concatenate([getattr(part.curves, field.name) for part in parts])
            for field in fields(parts[0].curves)
        }
        columns = np.concatenate([own[part.columns] for own, part in zip(self._columns, parts, strict=True)])
        weight = np.concatenate([own * part.weight for own, part in zip(self._scales, parts, strict=True)])
        curves = replace(parts[0].curves, **parameters)
        return replace(parts[0], columns=columns, curves=curves, weight=weight)

    def state(self, state: int, joint: Solution) -> tuple[Program, Solution]:
        """Return a state's program with the investment held fixed, and the solution of that program."""
        program = self._programs[state]
        x = joint.x[self._columns[state]]
        duals = np.zeros(len(program.row_lower))
        duals[self._has_row[state]] = joint.duals[self._row_starts[state] : self._row_starts[state + 1]]
        is_shared = _first_stage(program.columns)
        fixed = replace(
            program, lower=np.where(is_shared, x, program.lower), upper=np.where(is_shared, x, program.upper)
        )
        return fixed, Solution(x, duals / self._scales[state], joint.iterations)


def _plain_axis(name: str, count: int) -> Axis:
    """Return an axis of numbered members, which belong to no period."""
    labels = [str(number) for number in range(count)]
    return Axis({f"joint_{name}": Block(0, labels, periodic=False)}, count, 0, 0, slice(None))


class StatesSolver:
    """Finds the investment that is best in expectation, and each state's equilibrium under it."""

    def __init__(self, markets: Mapping[str, Market], probabilities: np.ndarray, backends: Backends) -> None:
        patterns: Patterns = {}
        self._names = list(markets)
        self._models = [MarketModel(market, patterns=patterns) for market in markets.values()]
        self._postsolvers = [Postsolver(model, shares_investment=True) for model in self._models]
        self._probabilities = probabilities
        self._backends = backends
        self._joint = JointProgram([model.program() for model in self._models], probabilities)

    def solve(self) -> tuple[dict[str, Result], Certificate]:
        """Return each state's result, and the certificate of them all. Raises SolveError if there is none."""
        reasons = []
        for solver in self._backends:
            started = perf_counter()
            try:
                windows, certificate = self._sharpest(solver)
            except NoSolutionError as error:
                reasons.append(f"{solver}: {error}")
                continue
            if certificate.passed:
                stats = SolveStats(solver, solve_seconds=(perf_counter() - started) / len(windows))
                return dict(self._results(windows, stats)), certificate
            reasons += [f"{solver}: {failure}" for failure in certificate.failures[:MOST_FAILURES]]
        self._raise_for_any_impossible_state()
        raise SolveError(listing("No certified equilibrium of the states was found:", reasons))

    def _sharpest(self, solver: str) -> tuple[list[SolvedWindow], Certificate]:
        """Solve with one back end, and polish its answer for as long as the certificate finds it rough."""
        program, unit = self._joint.program, self._models[0].flow_unit
        first = solve_in_units(self._backends[solver], program, unit)
        attempts = []
        for solution in chain([first], polish(program, first, unit)):
            attempts.append(self._certified(solution))
            if attempts[-1][1].residual <= SHARP:
                break
        return min(attempts, key=lambda attempt: attempt[1].residual)

    def _certified(self, joint: Solution) -> tuple[list[SolvedWindow], Certificate]:
        windows = [
            postsolver.certify(postsolver.model.whole_window(), *self._joint.state(state, joint))
            for state, postsolver in enumerate(self._postsolvers)
        ]
        own = {name: solved.certificate for name, solved in zip(self._names, windows, strict=True)}
        return windows, check_states(own, self._probabilities)

    def _results(self, windows: list[SolvedWindow], stats: SolveStats) -> Iterator[tuple[str, Result]]:
        settings = {**SolveSettings(solver=stats.solver).record(), "price_ranges": False}
        for name, model, solved in zip(self._names, self._models, windows, strict=True):
            if cause := unreachable_demand(model, solved):
                raise SolveError(f"In the state '{name}': {cause}")
            timed = replace(solved, stats=replace(stats, iterations=solved.solution.iterations))
            yield name, Result(model.market, name, settings, model.with_capacity(solved.added), (timed,))

    def _raise_for_any_impossible_state(self) -> None:
        """Name a state that has no equilibrium even with an investment of its own."""
        for name, model in zip(self._names, self._models, strict=True):
            try:
                solve_whole(model, self._backends)
            except SolveError as error:
                raise SolveError(f"In the state '{name}': {error}") from None


def welfare(model: MarketModel, outcome: Outcome) -> float:
    """Return the discounted sum of all surplus in US$, for a model whose capacity is given."""
    by_period = surplus_rows(model, outcome).numbers["surplus_usd"].sum(axis=1)
    return float(model.market.stock_weight @ by_period)


def welfare_with_foresight(markets: Mapping[str, Market], backends: Backends) -> np.ndarray:
    """Return each state's welfare when the investment is chosen for that state alone."""
    patterns: Patterns = {}
    return np.array([_solved_welfare(market, None, backends, patterns) for market in markets.values()])


def welfare_under_mean_plan(
    markets: Mapping[str, Market], probabilities: np.ndarray, backends: Backends
) -> np.ndarray:
    """Return each state's welfare under the mean market's investment, or NaN where it cannot clear."""
    patterns: Patterns = {}
    plan = solve_whole(MarketModel(mean_market(list(markets.values()), probabilities)), backends).added
    found = np.full(len(markets), np.nan)
    for state, market in enumerate(markets.values()):
        try:
            found[state] = _solved_welfare(market, plan, backends, patterns)
        except SolveError:
            continue  # the caller reports it
    return found


def mean_market(markets: list[Market], probabilities: np.ndarray) -> Market:
    """Return the market in which every number is its expected value, with indices folded into costs."""
    plain = [market.with_plain_costs() for market in markets]
    tables = {}
    for name in TABLES:
        table = plain[0].table(name)
        for column, first in table.values.items():
            by_state = np.array([market.table(name)[column] for market in plain])
            is_same = (by_state == first).all(axis=0)  # its mean would differ from it by rounding
            table = table.with_values(
                column, np.where(is_same, first, np.tensordot(probabilities, by_state, 1))
            )
        tables[name] = table
    return replace(plain[0], **tables)  # type: ignore[arg-type]


def _solved_welfare(market: Market, plan: Added | None, backends: Backends, patterns: Patterns) -> float:
    model = MarketModel(market, plan, patterns=patterns)
    solved = solve_whole(model, backends)
    return welfare(model.with_capacity(solved.added), solved.outcome)
