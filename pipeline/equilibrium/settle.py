"""Settling a market's windows in order: each ends certified, or the run stops with the cause.

Certifying a small window costs nearly as much as solving it. So several are solved ahead, each from the
state that the one before it left, and certified together. If more work on one then changes its state, those
after it are solved again.
"""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from itertools import zip_longest
from time import perf_counter

import numpy as np

from pipeline.equilibrium.compiler import Compiled
from pipeline.equilibrium.decode import NOISE, Trial
from pipeline.equilibrium.judge import Answer, Judge
from pipeline.equilibrium.markups import settle_markups
from pipeline.equilibrium.program import NoSolutionError, Program, Solution
from pipeline.equilibrium.solvers.catalogue import DEFAULT, Backend
from pipeline.equilibrium.window import State, Window
from pipeline.errors import SolveError, listing

_FIRST_BATCH = 8  # windows; doubled after a batch that stands
_LARGEST_BATCH = 30_000  # columns, beyond which nothing is saved

Backends = Sequence[tuple[str, Backend]]


@dataclass
class Effort:
    build_seconds: float = 0.0
    solve_seconds: float = 0.0
    certificate_seconds: float = 0.0
    iterations: int = 0


@dataclass(frozen=True, eq=False)
class Settled:
    window: Window
    answer: Answer
    solver: str
    effort: Effort
    compiled: Compiled


@dataclass(frozen=True, eq=False)
class _Draft:
    """A window after the first back end's first try."""

    window: Window
    program: Program
    effort: Effort
    found: Trial | NoSolutionError


def settle(judge: Judge, backends: Backends, windows: Sequence[tuple[int, int, int]]) -> list[Settled]:
    settled: list[Settled] = []
    state = judge.compiled.horizon.start()
    batch = _FIRST_BATCH if backends[0][0] == DEFAULT and judge.compiled.assembly.sellers is None else 1
    while len(settled) < len(windows):
        drafts = _drafts(judge, backends[0][1], windows[len(settled) : len(settled) + batch], state)
        started, batch = perf_counter(), 2 * batch
        trials = [draft.found for draft in drafts if isinstance(draft.found, Trial)]
        answers = judge.certify(trials) if trials else []
        share = (perf_counter() - started) / len(drafts)
        for draft, answer in zip_longest(drafts, answers):
            draft.effort.certificate_seconds += share
            settled.append(_finish(judge, backends, draft, answer))
            if settled[-1].answer is not answer and not _same_state(judge, settled[-1].answer, answer):
                batch = 1
                break
        state = judge.decoder.state_after(settled[-1].answer.trial)
    return settled


def _same_state(judge: Judge, final: Answer, first: Answer | None) -> bool:
    """Whether the next window, solved from the first answer's state, follows the final one as well."""
    if first is None:
        return False
    one, other = (
        np.concatenate(astuple(judge.decoder.state_after(answer.trial))) for answer in (final, first)
    )
    return bool(np.abs(one - other).max(initial=0) <= NOISE)


def _drafts(
    judge: Judge, backend: Backend, windows: Sequence[tuple[int, int, int]], state: State
) -> list[_Draft]:
    drafts: list[_Draft] = []
    columns = 0
    for first, periods, kept in windows:
        started = perf_counter()
        window = judge.compiled.horizon.window(first, periods, kept, state)
        program = judge.compiled.program(window)
        effort = Effort(perf_counter() - started)
        try:
            trial = _try(backend, window, program, effort, judge.compiled.unit)
        except NoSolutionError as error:
            return [*drafts, _Draft(window, program, effort, error)]
        drafts.append(_Draft(window, program, effort, trial))
        state, columns = judge.decoder.state_after(trial), columns + len(program.cost)
        if columns > _LARGEST_BATCH:
            break
    return drafts


def _try(backend: Backend, window: Window, program: Program, effort: Effort, unit: float) -> Trial:
    if not len(program.cost):
        return Trial(window, program, Solution(program.cost, 0 * program.row_lower))
    started = perf_counter()
    try:
        solution = backend.solve(program if unit == 1 else program.in_units_of(unit))
    finally:
        effort.solve_seconds += perf_counter() - started
    effort.iterations += solution.iterations
    if not (np.isfinite(solution.x).all() and np.isfinite(solution.duals).all()):
        raise NoSolutionError("the answer is not finite")
    return Trial(window, program, Solution(solution.x * unit, solution.duals))


def _finish(judge: Judge, backends: Backends, draft: _Draft, first: Answer | None) -> Settled:
    """The first back end whose answer is certified."""
    window, effort, started = draft.window, draft.effort, perf_counter() - draft.effort.solve_seconds
    reasons = [] if first else [f"{backends[0][0]}: {draft.found}"]
    for name, backend in backends if first else backends[1:]:

        def solve(program: Program, backend: Backend = backend) -> Answer:
            return judge.refine(
                judge.certify([_try(backend, window, program, effort, judge.compiled.unit)])[0]
            )

        try:
            answer = judge.refine(first) if first and name == backends[0][0] else solve(draft.program)
        except NoSolutionError as error:
            reasons.append(f"{name}: {error}")
            continue
        answer = settle_markups(judge.compiled, answer, solve)
        if answer.certificate.passed:
            effort.certificate_seconds += max(perf_counter() - started - effort.solve_seconds, 0)
            return Settled(window, answer, name, effort, judge.compiled)
        reasons += [f"{name}: {failure}" for failure in answer.certificate.failures[:5]]
    from pipeline.equilibrium.diagnose import diagnose

    heading = (
        f"No certified equilibrium was found for {judge.market.calendar.span(window.first, window.periods)}:"
    )
    remedy = "Try another solver, and check the market for numbers in the wrong unit."
    raise SolveError(
        diagnose(judge.market, window, draft.program) or f"{listing(heading, reasons)}\n{remedy}"
    )
