"""Showing that one solve of the whole horizon is also what rolling would publish, at a part of the cost.

Where ramps are all that ties one period to the next, a period whose ramps carry no rent is a clean cut: the
equilibrium conditions before it and after it share no multiplier. A window differs from the whole horizon
only in that it ends early. So:

- If it ends at a clean cut, or at the horizon, the whole solution is an equilibrium of the window.
- Otherwise its last periods are solved again, from a clean cut after the periods that it keeps. If that cut
  is still clean, the two parts join into an equilibrium of the window, whose kept periods are unchanged.
"""

import numpy as np

from pipeline.equilibrium.model import MarketModel
from pipeline.equilibrium.postsolve import Postsolver
from pipeline.equilibrium.rolling import solve_whole, solve_window
from pipeline.equilibrium.solvers import Backends
from pipeline.equilibrium.window import Plan, SolvedWindow, Window
from pipeline.errors import SolveError

_NO_RENT = 1e-8  # US$/MMBtu, far below the certificate's tolerance
_SHORTEST = 4  # periods solved again: over fewer, the early end usually reaches back to the cut


def whole_if_same_as_rolled(model: MarketModel, backends: Backends, plan: Plan) -> SolvedWindow | None:
    """Solve the whole horizon. Give that solution if every window of the plan would keep it, else None."""
    if model.needs_guide or len(model.market.owners):
        return None  # stored gas, contracts, investment and market power tie periods in other ways
    try:
        whole = solve_whole(model, backends)
        postsolver = Postsolver(model)
        postsolver.keep(whole)
        agrees = all(_window_agrees(postsolver, backends, whole, *window) for window in plan)
    except SolveError:
        return None  # rolling finds the answer, or the right message
    return whole if agrees else None


def _window_agrees(
    postsolver: Postsolver, backends: Backends, whole: SolvedWindow, first: int, periods: int, kept: int
) -> bool:
    stop = first + periods
    is_cut = _clean_cuts(whole)
    if stop == len(is_cut) or is_cut[stop]:
        return True
    cuts = [period for period in range(first + kept, stop) if is_cut[period]]
    latest = [period for period in cuts if stop - period >= _SHORTEST][-1:]
    for start in dict.fromkeys([*latest, *cuts[:1]]):
        earlier = Window(0, start, start, whole.window.before)
        state = postsolver.model.state_after(earlier, whole.outcome)
        ending = solve_window(postsolver, backends, Window(start, stop - start, stop - start, state))
        if _clean_cuts(ending)[0]:
            return True
    return False


def _clean_cuts(solved: SolvedWindow) -> np.ndarray:
    """Mark the periods into which no source's ramp carries a rent."""
    return (np.abs(solved.outcome.ramp_rent) <= _NO_RENT).all(axis=1)
