"""Solving a market's windows in order. Each ends certified, or the run stops with the cause."""

from dataclasses import replace
from functools import partial
from time import perf_counter

import numpy as np

from pipeline.equilibrium.infeasibility import diagnose, unreachable_demand
from pipeline.equilibrium.model import MarketModel
from pipeline.equilibrium.postsolve import Postsolver
from pipeline.equilibrium.program import NoSolutionError, Program, Solution
from pipeline.equilibrium.solvers import Backend, Backends, SizeLimitError, TimeLimitError, solve_in_units
from pipeline.equilibrium.window import Plan, SolvedWindow, SolveStats, Window
from pipeline.errors import SolveError, listing
from pipeline.messages import say
from pipeline.schemas.notes import Note

MOST_FAILURES = 5  # listed for each back end


def solve_whole(model: MarketModel, backends: Backends, *, published: bool = True) -> SolvedWindow:
    """Solve the whole horizon as one window. If it is not `published`, it only prepares for rolling."""
    return solve_window(Postsolver(model), backends, model.whole_window(published=published))


def solve_rolled(
    model: MarketModel, backends: Backends, plan: Plan, *, myopic: bool
) -> tuple[MarketModel, list[SolvedWindow], list[Note]]:
    """Roll through the plan, and return the model that the windows used, the windows, and any warnings.

    Stored gas, contract balances and added capacity are worth something after a window ends. A market with
    any of them is first solved whole, and that solve guides the windows unless they are to be `myopic`.
    Capacity serves the whole horizon, so the whole solve chooses it in either case.
    """
    if not model.needs_guide:
        return model, _roll(model, backends, plan), []
    whole = [solve_whole(model, backends, published=False)] if model.chooses_capacity else []
    added = whole[0].added if whole else None
    reason = say("myopic_as_asked")
    if not myopic:
        try:
            guide = whole[0] if whole else solve_whole(model, backends, published=False)
        except (SizeLimitError, TimeLimitError):
            reason = say("myopic_past_solver_limit")
        else:
            guided = model.with_capacity(added, guide.outcome)
            try:
                return guided, [guide, *_roll(guided, backends, plan)], []
            except SolveError:  # myopic windows are held to more cautious limits, which may get through
                reason = say("myopic_after_failure")
    model = model.with_capacity(added)
    text = say("myopic_rolling", reason=reason)
    warning = Note("equilibrium", "warning", text, effect=0.1, topic="myopic rolling")
    return model, [*whole, *_roll(model, backends, plan)], [warning]


def _roll(model: MarketModel, backends: Backends, plan: Plan) -> list[SolvedWindow]:
    """Solve each window of the plan from the state that the one before it left."""
    postsolver = Postsolver(model)
    state = model.initial_state()
    windows = []
    for first, periods, kept in plan:
        solved = solve_window(postsolver, backends, Window(first, periods, kept, state))
        postsolver.keep(solved)
        state = model.state_after(solved.window, solved.outcome)
        windows.append(solved)
    return windows


def solve_window(postsolver: Postsolver, backends: Backends, window: Window) -> SolvedWindow:
    """Return the answer of the first back end whose answer is certified, or raise SolveError."""
    model, started = postsolver.model, perf_counter()
    program = model.program(window)
    stats = SolveStats(build_seconds=perf_counter() - started)
    reasons = []
    for name, backend in backends.items():
        attempt = partial(_attempt, postsolver, backend, window, stats)
        try:
            solved = attempt(program)
        except NoSolutionError as error:
            reasons.append(f"{name}: {error}")
            continue
        solved = model.market_power.with_markups(solved, attempt)
        if solved.certificate.passed:
            if cause := unreachable_demand(model, solved):
                raise SolveError(cause)
            stats.solver = name
            elapsed = perf_counter() - started
            stats.certificate_seconds = max(elapsed - stats.build_seconds - stats.solve_seconds, 0)
            return replace(solved, stats=stats)
        reasons += [f"{name}: {failure}" for failure in solved.certificate.failures[:MOST_FAILURES]]

    if cause := diagnose(model, window, program):
        raise SolveError(cause)
    span = model.market.calendar.span(window.first, window.periods)
    raise SolveError(
        f"{listing(f'No certified equilibrium was found for {span}:', reasons)}\n"
        "Try another solver, and check the market for numbers in the wrong unit."
    )


def _attempt(
    postsolver: Postsolver, backend: Backend, window: Window, stats: SolveStats, program: Program
) -> SolvedWindow:
    """Give a program to one back end, and pass its answer through the postsolve."""
    if not len(program.cost):  # a market with nothing to decide
        return postsolver.finish(window, program, Solution(program.cost, np.zeros(len(program.row_lower))))
    unit, started = postsolver.model.flow_unit, perf_counter()
    try:
        solution = solve_in_units(backend, program, unit)
    finally:
        stats.solve_seconds += perf_counter() - started
    stats.iterations += solution.iterations
    return postsolver.finish(window, program, solution)
