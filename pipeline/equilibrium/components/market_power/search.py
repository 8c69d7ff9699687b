"""The search for markups that agree with the prices that they lead to, and from which no owner would move."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pipeline.equilibrium.certificate import TOLERANCE, BetterReply
from pipeline.equilibrium.components.market_power.demand_faced import Conjecture, DemandFaced
from pipeline.equilibrium.program import NoSolutionError
from pipeline.equilibrium.window import Outcome, SolvedWindow

_MOST_ROUNDS = 120
_MOST_ROUNDS_AFTER_RESTART = 50
_MOST_RESTARTS = 3
_ENOUGH_PASSES = 5  # certified rounds in a row, after which what is left of the error is noise
_MOST_SETBACKS = 6  # rounds in which the back end finds no solution
# The arrays of an outcome on which an owner's best reply depends.
_DECIDE_REPLIES = ("price", "point_rent", "injection", "ramp_rent", "contract_value", "injected", "withdrawn")

CONVERGED = 2e-8  # a clearance or a slope that is off by less than this needs no step
_NEAR = 1e-3  # until a gate's search is this near its kink, the period's other gates wait
_LONGEST_WAIT = 8  # rounds
_TRUSTED_BRACKET = 3  # rounds on one side of a kink, after which the other side may have moved
_LEAST_GAIN = 0.02  # keeps a secant across a jump from stalling a search
_SLOPES_WAIT = 0.03  # until a search is nearer to its kink than this share of the slopes' error
_MEMORY = 9  # rounds that Anderson's method looks back
_SMALL_SLOPE_ERROR = 0.03
_LONGEST_STEP = 20  # times a slope's error


@dataclass(frozen=True, eq=False)
class MarkupRound:
    """One round of the search: the window, solved under one conjecture."""

    conjecture: Conjecture
    solved: SolvedWindow
    errors: np.ndarray  # by period: how far the conjecture is from the one that the solution implies


class MarkupSearch:
    """Searches one window. `solve` gives the window's solution under a conjecture."""

    def __init__(self, faced: DemandFaced, solve: Callable[[Conjecture], SolvedWindow]) -> None:
        self._faced = faced
        self._solve = solve

    def converge(self, conjecture: Conjecture, most_rounds: int = _MOST_ROUNDS) -> MarkupRound | None:
        """Solve again and again until the conjecture is the one that its solution implies.

        Return that, or else the nearest round, or None if no round had a solution.
        """
        stepper = Stepper(conjecture, self._faced.may_hold_kink)
        best: MarkupRound | None = None
        last = conjecture
        passes = setbacks = 0
        for _ in range(most_rounds):
            try:
                solved = self._solve(conjecture)
            except NoSolutionError:  # an owner that faces no demand sells nothing, though its gas is needed
                setbacks += 1
                if setbacks > _MOST_SETBACKS:
                    break
                conjecture = _halfway(conjecture, last)
                continue
            span = solved.window.span
            from_lower, from_upper = self._faced.clearances(solved.outcome, span, solved.added)
            # Until a gate is fully open again, it is measured from the limit that closed it.
            at_upper = np.where(conjecture.openness == 1, from_upper < from_lower, conjecture.at_upper)
            clearance = np.asarray(np.where(at_upper, from_upper, from_lower))
            slope_error = self._faced.log_slopes(solved.outcome, span) - conjecture.log_slopes
            errors = np.hstack([gate_errors(conjecture.openness, clearance), np.abs(slope_error)])
            candidate = MarkupRound(conjecture, solved, errors.max(axis=1, initial=0))
            if best is None or _rank(candidate) < _rank(best):
                best = candidate
            passes = passes + 1 if solved.certificate.passed else 0
            if candidate.errors.max() <= CONVERGED or passes == _ENOUGH_PASSES:
                break
            last, conjecture = conjecture, stepper.step(conjecture, at_upper, clearance, slope_error)
        return best

    def without_better_replies(self, first: MarkupRound) -> tuple[MarkupRound, list[BetterReply]]:
        """Return the converged round from which owners could gain least, and the gains that remain.

        A converged round is each owner's best among nearby quantities. Where an owner would rather jump a
        kink, the search starts again from the prices that would follow, since an equilibrium may lie there.
        """
        window = first.solved.window
        rows = np.arange(window.kept or window.periods)
        best, replies = first, first.solved.certificate.better_replies(rows.tolist())
        untried = list(replies)
        for _ in range(_MOST_RESTARTS):
            starts = {reply.period: reply for reply in sorted(untried, key=_size)}
            untried = [reply for reply in untried if reply is not starts[reply.period]]
            other = self._restart(best, list(starts.values())) if starts else None
            if other is None:
                break
            other_replies = self._replies(other, best, replies)
            before, after = (_gains_by_period(found, best) for found in (replies, other_replies))
            improved = after < 0.999 * before
            fresh = [reply for reply in other_replies if reply not in replies]
            if (after > before).any() and improved.any():
                other = self.converge(
                    other.conjecture.where(improved, best.conjecture), _MOST_ROUNDS_AFTER_RESTART
                )
                if other is None or not other.solved.certificate.passed:
                    continue
                other_replies = self._replies(other, best, replies)
                after = _gains_by_period(other_replies, best)
            if ((after > 0).sum(), after.sum()) < ((before > 0).sum(), 0.999 * before.sum()):
                best, replies = other, other_replies
            open_periods = {reply.period for reply in replies}
            untried = [reply for reply in (*untried, *fresh) if reply.period in open_periods]
        return best, replies

    def _restart(self, candidate: MarkupRound, replies: list[BetterReply]) -> MarkupRound | None:
        """Search again, starting in each reply's period from the prices and flows that it leads to."""
        solved, window = candidate.solved, candidate.solved.window
        moved = Outcome.joined([solved.outcome])
        restarted = np.zeros(window.periods, bool)
        for reply in replies:
            row = reply.period - window.first
            restarted[row] = True
            # A full exit's consumers pay what they did, until the hub's price has risen by its whole rent.
            rise = (reply.hub_prices - moved.price[row])[self._faced.hub_of_point]
            rent = moved.point_rent[row]
            moved.point_rent[row] = np.where(rent > 0, np.maximum(rent - rise, 0), 0)
            moved.price[row] = reply.hub_prices
            moved.link_flow[row] = reply.link_flows
            moved.unserved[row] = 0
        start = self._faced.conjecture_at(moved, window.span, solved.added).where(
            restarted, candidate.conjecture
        )
        other = self.converge(start, _MOST_ROUNDS_AFTER_RESTART)
        return other if other is not None and other.solved.certificate.passed else None

    def _replies(
        self, new: MarkupRound, old: MarkupRound, old_replies: list[BetterReply]
    ) -> list[BetterReply]:
        """Return the new candidate's better replies, searching only the periods in which it differs."""
        window = new.solved.window
        differs = np.zeros(window.periods, bool)
        for name in _DECIDE_REPLIES:
            now, before = new.solved.outcome.arrays[name], old.solved.outcome.arrays[name]
            differs |= ~np.isclose(now, before, rtol=TOLERANCE, atol=TOLERANCE).all(axis=1)
        rows = np.flatnonzero(differs[: window.kept or window.periods]).tolist()
        unchanged = [reply for reply in old_replies if not differs[reply.period - window.first]]
        return sorted(unchanged + new.solved.certificate.better_replies(rows), key=lambda reply: reply.period)


def _rank(candidate: MarkupRound) -> tuple[bool, bool, float]:
    solved = candidate.solved
    return not solved.certificate.passed, solved.error > TOLERANCE, float(candidate.errors.sum())


def _halfway(failed: Conjecture, last: Conjecture) -> Conjecture:
    """Return a conjecture between one that had no solution and the last that had, or the competitive one."""
    towards = last.openness if last is not failed else np.ones(last.openness.shape)
    return Conjecture(
        (failed.openness + towards) / 2, failed.at_upper, (failed.log_slopes + last.log_slopes) / 2
    )


def _size(reply: BetterReply) -> float:
    return float(np.nan_to_num(reply.gain_usd))


def _gains_by_period(replies: list[BetterReply], candidate: MarkupRound) -> np.ndarray:
    window = candidate.solved.window
    rows = np.array([reply.period - window.first for reply in replies], np.intp)
    return np.bincount(rows, [_size(reply) for reply in replies], window.periods)


class KinkSearch:
    """Finds the openness at which each gate's clearance is zero, by the secant method within a bracket.

    Clearance is a flow on one side of a kink and a price on the other, so each side has its own secant.
    Arrays are periods by gates, after an axis for the two sides: positive clearance, then negative.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._openness = np.full((2, *shape), np.nan)  # at the latest try on each side
        self._clearance = np.zeros((2, *shape))
        self._gain = np.full((2, *shape), np.nan)  # the change in openness that removes a unit of clearance
        self._tries_on_one_side = np.zeros(shape, int)

    def forget_tries(self, gates: np.ndarray) -> None:
        """Forget the earlier tries of these gates or periods, whose kinks have moved."""
        self._openness[:, gates] = np.nan

    def record(self, gates: np.ndarray, openness: np.ndarray, clearance: np.ndarray) -> np.ndarray:
        """Record a try of these gates, and return each one's next."""
        own = np.array([clearance > 0, clearance < 0]) & gates
        clearance = np.where(gates, clearance, 1)
        last, other = np.where(clearance > 0, self._openness, self._openness[::-1])
        last_clearance, other_clearance = np.where(clearance > 0, self._clearance, self._clearance[::-1])
        with np.errstate(divide="ignore", invalid="ignore"):
            along = (openness - last) / (last_clearance - clearance)
            across = (openness - other) / (other_clearance - clearance)
            tripled = 3 * np.abs((openness - last) / clearance)
        stalled = (along <= 0) | np.isinf(along)
        gain = np.where(stalled, tripled, along)
        self._gain[:, at_an_end(openness)] = np.nan
        for fallback in (np.where(clearance > 0, *self._gain), np.where(across > 0, across, np.nan), 1.0):
            gain = np.where(np.isnan(gain), fallback, gain)
        gain = np.maximum(gain, _LEAST_GAIN * openness * (1 - openness))

        self._gain = np.where(own & ~np.isnan(along), gain, self._gain)
        self._openness = np.where(own, openness, self._openness)
        self._clearance = np.where(own, clearance, self._clearance)
        stayed = np.sign(self._tries_on_one_side) == np.sign(clearance)
        count = np.where(stayed, self._tries_on_one_side, 0) + np.sign(clearance).astype(int)
        self._tries_on_one_side = np.where(gates, count, self._tries_on_one_side)

        step, room = gain * clearance, other - openness
        trusted = (np.abs(count) <= _TRUSTED_BRACKET) & (room * clearance > 0)
        bisects = trusted & (stalled | (np.abs(step) >= np.abs(room)))
        return np.clip(openness + np.where(bisects, room / 2, step), 0, 1)


class GateSteps:
    """Opens a gate whose clearance is positive, and closes one whose clearance is negative.

    Opening a gate lowers markups, which may push the gate to its limit, and closing it may bring it back. The
    equilibrium is then at the kink, so a gate that reverses starts a search for it.
    """

    def __init__(self, periods: int, may_hold_kink: np.ndarray) -> None:
        shape = (periods, len(may_hold_kink))
        self._may_hold_kink = may_hold_kink
        self._search = KinkSearch(shape)
        self._last_direction = np.zeros(shape)
        self._just_moved = np.zeros(shape, bool)
        self._has_reversed = np.zeros(shape, bool)
        self._search_rounds = np.zeros(shape, int)

    def forget(self, gates: np.ndarray) -> None:
        """Start afresh with these gates, which now stand nearer to their other limit."""
        self._last_direction[gates] = 0
        self._search.forget_tries(gates)

    def step(self, openness: np.ndarray, clearance: np.ndarray, disturbed: np.ndarray) -> np.ndarray:
        """Return the openness to try next. `disturbed` marks the periods whose slopes have just changed."""
        wrong = gate_errors(openness, clearance) > CONVERGED
        reverses = wrong & (clearance * self._last_direction < 0)
        starts_search = reverses & (self._just_moved | self._has_reversed) & self._may_hold_kink
        searching = wrong & (starts_search | ~at_an_end(openness))
        self._search_rounds = np.where(searching, self._search_rounds + 1, 0)
        busy = searching & (np.abs(clearance) > _NEAR) & (self._search_rounds <= _LONGEST_WAIT)
        moves = searching | (wrong & ~busy.any(axis=1, keepdims=True))

        self._search.forget_tries(~starts_search & (disturbed[:, None] | ~self._just_moved))
        towards_kink = self._search.record(moves, openness, clearance)
        self._has_reversed |= reverses & moves
        self._last_direction = np.where(moves, np.sign(clearance), self._last_direction)
        self._just_moved = moves
        return np.where(searching, towards_kink, np.where(moves, clearance > 0, openness))


def at_an_end(openness: np.ndarray) -> np.ndarray:
    """Return whether each gate is fully open or fully closed."""
    return (openness == 0) | (openness == 1)


def gate_errors(openness: np.ndarray, clearance: np.ndarray) -> np.ndarray:
    """Return how far each gate is inside its limits though not fully open, or at one though not closed."""
    return np.where(clearance > 0, clearance * (openness < 1), -clearance * (openness > 0))


class SlopeSteps:
    """Moves the logarithms of curved demand's slopes towards those that the prices imply.

    Each period takes secant steps of its own. Once the gates are still and the errors small, Anderson's
    method steps the whole window, whose periods stores and ramps may tie together.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._guesses: list[np.ndarray] = []  # of the latest quiet rounds
        self._errors: list[np.ndarray] = []
        self._last_guess = np.full(shape, np.nan)  # before each period's latest step
        self._last_error = np.zeros(shape)
        self._length = np.ones(shape[0])  # of that step, as a multiple of its error

    def forget(self, periods: np.ndarray) -> None:
        """Start afresh in these periods, in which a gate has opened or closed."""
        self._last_guess[periods] = np.nan

    def step(self, guess: np.ndarray, error: np.ndarray, ready: np.ndarray) -> np.ndarray:
        """Return the logarithms to try next. Only the periods that are `ready` move."""
        quiet = ready.all() and np.abs(error).max(initial=0) < _SMALL_SLOPE_ERROR
        quiet = quiet and not np.isnan(self._last_guess).any()
        self._guesses = [*self._guesses, guess][-_MEMORY:] if quiet else []
        self._errors = [*self._errors, error][-_MEMORY:] if quiet else []
        step = self._by_period(guess, error, ready)
        if len(self._errors) > 3:
            together = self._together()
            # A step against the error would head for a point from which plain steps lead away.
            step = together if (together * error).sum() > 0 else step
        return guess + step / np.maximum(np.abs(step).max(axis=1, keepdims=True, initial=0), 1)

    def _by_period(self, guess: np.ndarray, error: np.ndarray, ready: np.ndarray) -> np.ndarray:
        move, change = guess - self._last_guess, error - self._last_error
        with np.errstate(divide="ignore", invalid="ignore"):
            secant = -(move * change).sum(axis=1) / (change * change).sum(axis=1)
        # Where the error grew along the last step, the fixed point is still far ahead.
        length = np.clip(np.where(secant > 0, secant, 2 * self._length), 0.2, _LONGEST_STEP)
        self._length[ready] = np.where(np.isnan(secant), 1, length)[ready]
        self._last_guess[ready], self._last_error[ready] = guess[ready], error[ready]
        return (self._length * ready)[:, None] * error

    def _together(self) -> np.ndarray:
        guesses, errors = (np.reshape(past, (len(past), -1)) for past in (self._guesses, self._errors))
        moves, changes = np.diff(guesses, axis=0).T, np.diff(errors, axis=0).T
        mix = np.linalg.lstsq(changes, errors[-1], rcond=1e-10)[0]
        return np.asarray((errors[-1] - (moves + changes) @ mix).reshape(self._errors[-1].shape))


class Stepper:
    """Steps a whole conjecture. A search for a kink needs a still target, so the slopes wait for it."""

    def __init__(self, start: Conjecture, may_hold_kink: np.ndarray) -> None:
        self._gates = GateSteps(len(start.openness), may_hold_kink)
        self._slopes = SlopeSteps(start.log_slopes.shape)
        self._disturbed = np.zeros(len(start.openness), bool)

    def step(
        self, now: Conjecture, at_upper: np.ndarray, clearance: np.ndarray, slope_error: np.ndarray
    ) -> Conjecture:
        """Return the conjecture to try next, given how far this one is from what its solution implies."""
        self._gates.forget(at_upper != now.at_upper)
        openness = self._gates.step(now.openness, clearance, self._disturbed)
        searching = ~(at_an_end(openness) & at_an_end(now.openness))
        off_kink = np.abs(clearance * searching).max(axis=1, initial=0)
        off_slope = np.abs(slope_error).max(axis=1, initial=0)
        ready = off_kink <= np.maximum(_SLOPES_WAIT * off_slope, CONVERGED)
        log_slopes = self._slopes.step(now.log_slopes, slope_error, ready)

        switched = (np.ceil(openness) != np.ceil(now.openness)) | (
            np.floor(openness) != np.floor(now.openness)
        )
        self._slopes.forget(switched.any(axis=1))
        self._disturbed = ready & (off_slope > CONVERGED)
        return Conjecture(openness, at_upper, log_slopes)
