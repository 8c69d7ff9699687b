"""Settling one window: solve, polish if need be, price idle hubs, iterate markups, and certify."""

from collections.abc import Sequence
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from pipeline.equilibrium.certificate import MARKUP, Certificate, Certifier
from pipeline.equilibrium.compiler import Compiled
from pipeline.equilibrium.decode import Decoder
from pipeline.equilibrium.faces import lower_duals
from pipeline.equilibrium.limits import Added
from pipeline.equilibrium.outcome import Outcome
from pipeline.equilibrium.polish import polish
from pipeline.equilibrium.program import NoSolutionError, Program, Solution
from pipeline.equilibrium.solvers.catalogue import Backend
from pipeline.equilibrium.window import Window
from pipeline.errors import SolveError, listing

_SHARP = 3e-8  # a residual above this is worth polishing, though it may pass
_MOST_MARKUP_ROUNDS = 80
_MEMORY = 8  # rounds that Anderson's acceleration looks back


@dataclass(frozen=True, eq=False)
class Answer:
    program: Program
    solution: Solution
    outcome: Outcome
    certificate: Certificate
    added: Added | None
    polished: bool = False

    @property
    def error(self) -> float:
        """The worst residual that the back end answers for, at the markups that it was given."""
        return max(size for name, size in self.certificate.conditions.items() if name != MARKUP)


@dataclass(frozen=True, eq=False)
class Settled:
    window: Window
    answer: Answer
    solver: str
    iterations: int
    seconds: tuple[float, float, float]  # build, solve, certificate
    compiled: Compiled


class Settler:
    """Settles the windows of one compiled market. With `invest`, its one window also chooses capacity."""

    def __init__(self, compiled: Compiled, added: Added | None = None, invest: bool = False) -> None:
        self.compiled, self.market, self._invest = compiled, compiled.market, invest
        self._decoder, self._certifier = Decoder(compiled), Certifier(compiled.market, added)
        self._solving, self._iterations = 0.0, 0

    def settle(self, window: Window, backends: Sequence[tuple[str, Backend]], started: float) -> Settled:
        """The first back end whose answer is certified. Raises SolveError with the cause if none is."""
        program = self.compiled.program(window)
        built = perf_counter()
        self._solving, self._iterations = 0.0, 0
        reasons = []
        for name, backend in backends:
            try:
                answer = self._with_markups(backend, program, window)
            except NoSolutionError as error:
                reasons.append(f"{name}: {error}")
                continue
            if answer.certificate.passed:
                seconds = (built - started, self._solving, max(perf_counter() - built - self._solving, 0))
                return Settled(window, answer, name, self._iterations, seconds, self.compiled)
            reasons += [f"{name}: {failure}" for failure in answer.certificate.failures[:5]]
        from pipeline.equilibrium.diagnose import diagnose

        where = self.market.calendar.span(window.first, window.periods)
        remedy = "Try another solver, and check the market for numbers in the wrong unit."
        unexplained = f"{listing(f'No certified equilibrium was found for {where}:', reasons)}\n{remedy}"
        raise SolveError(diagnose(self.market, window, program) or unexplained)

    def _judge(self, program: Program, window: Window, solution: Solution, polished: bool) -> Answer:
        outcome = self._decoder.outcome(program, window, solution)
        added = self._decoder.added(program, solution) if self._invest else None
        certifier = Certifier(self.market, added) if self._invest else self._certifier
        return Answer(
            program, solution, outcome, certifier.check(window, outcome, self._invest), added, polished
        )

    def _solve(self, backend: Backend, program: Program, window: Window) -> Answer:
        started = perf_counter()
        try:
            solution = (
                backend.solve(program) if len(program.cost) else Solution(program.cost, 0 * program.row_lower)
            )
        finally:
            self._solving += perf_counter() - started
        self._iterations += solution.iterations
        if not (np.isfinite(solution.x).all() and np.isfinite(solution.duals).all()):
            raise NoSolutionError("the answer is not finite")
        best = self._judge(program, window, solution, False)
        if best.error > _SHARP:
            for sharper in polish(program, solution):
                answer = self._judge(program, window, sharper, True)
                best = min(best, answer, key=lambda one: one.error)
                if best.error <= _SHARP:
                    break
        return self._with_idle_prices(best, window)

    def _with_idle_prices(self, answer: Answer, window: Window) -> Answer:
        """Where no gas passes, any high enough price clears. Take the lowest: the keenest buyer's."""
        market, o, program = self.market, answer.outcome, answer.program
        arrivals = market.entries.by_hub.sum(o.injection) + market.destinations.sum(o.link_flow)
        idle_hubs = (
            arrivals + market.stores.sum(o.withdrawn) + market.exits.by_hub.sum(np.abs(o.offtake)) == 0
        )
        idle_points = o.point_flow == 0
        if answer.error > _SHARP * 100 or not (o.price[idle_hubs].any() or o.point_rent[idle_points].any()):
            return answer
        shared, idle = program.rows.spread(np.zeros(len(program.row_lower)))
        idle[:, self.compiled.row["hub"]] = idle_hubs
        idle[:, self.compiled.row["point"]] = idle_points[:, self.compiled.assembly.tight]
        lowest = lower_duals(program, answer.solution, program.rows.gather(shared, idle) > 0)
        lowered = self._judge(program, window, lowest, answer.polished)
        return lowered if lowered.error <= max(answer.error, 10 * _SHARP) else answer

    def _with_markups(self, backend: Backend, program: Program, window: Window) -> Answer:
        """Markups depend on demand's slope, which on a curve depends on the price: find the fixed point."""
        answer = self._solve(backend, program, window)
        if self.compiled.assembly.sellers is None:
            return answer
        tried: list[np.ndarray] = []
        errors: list[np.ndarray] = []
        guess = None
        for _ in range(_MOST_MARKUP_ROUNDS):
            if answer.certificate.conditions[MARKUP] <= _SHARP:
                return answer
            perceived = answer.outcome.perceived[:, len(self.market.inelastic) :]
            implied = np.log(self.compiled.demand_slopes(window, np.maximum(perceived, 1e-3)))
            if guess is None:
                guess = implied
            else:
                tried, errors = (
                    [*tried[-_MEMORY:], guess.ravel()],
                    [*errors[-_MEMORY:], (implied - guess).ravel()],
                )
                guess = guess + _accelerated(tried, errors).reshape(guess.shape)
            try:
                answer = self._solve(
                    backend, self.compiled.with_markups(program, window, np.exp(guess)), window
                )
            except NoSolutionError:  # markups that keep growing end by overwhelming the solver
                break
        if answer.certificate.passed:
            return answer
        raise SolveError(
            f"Markups did not settle in {self.market.calendar.span(window.first, window.periods)}. "
            "On a curve that is inelastic at high prices, a large seller gains from every rise, and there "
            "is no equilibrium. Lower conduct in the owners table, or use linear demand."
        )


def _accelerated(tried: list[np.ndarray], errors: list[np.ndarray]) -> np.ndarray:
    """The next step towards a fixed point, by Anderson's method once the plain steps have become small."""
    error = errors[-1]
    if len(errors) == 1 or np.abs(error).max() > 0.3:
        return np.clip(error, -1, 1) * (1 if len(errors) == 1 else np.where(error * errors[-2] < 0, 0.4, 1))
    moves, changes = np.diff(tried, axis=0).T, np.diff(errors, axis=0).T
    mix = np.linalg.lstsq(changes, error, rcond=1e-10)[0]
    return np.clip(error - (moves + changes) @ mix, -0.5, 0.5)
