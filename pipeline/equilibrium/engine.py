"""Solving a market, whole or rolled."""

from time import perf_counter

from pipeline.equilibrium.compiler import Compiled, Tilings
from pipeline.equilibrium.limits import can_expand
from pipeline.equilibrium.result import Result
from pipeline.equilibrium.settle import Settled, Settler
from pipeline.equilibrium.solvers.catalogue import DEFAULT, FALLBACK, open_backend
from pipeline.equilibrium.window import plan
from pipeline.errors import InputError
from pipeline.market.model import Market


class Engine:
    """Solves one market after another, reusing the structure and factorisation where they match."""

    def __init__(self, solver: str | None = DEFAULT, time_limit: float | None = None) -> None:
        self.solver = (solver or DEFAULT).strip().lower()
        names = [self.solver, *([FALLBACK[self.solver]] if self.solver in FALLBACK else [])]
        self._backends = [(name, open_backend(name, time_limit)) for name in names]
        self._tilings: Tilings = {}

    def solve(
        self,
        market: Market,
        window: int | None = None,
        step: int | None = None,
        *,
        scenario: str = "market",
        price_ranges: bool = False,
    ) -> Result:
        if not isinstance(market, Market):
            raise InputError(
                f"solve needs a Market, not {type(market).__name__}. Get one from read_market(path)."
            )
        started, periods = perf_counter(), market.calendar.periods
        windows = list(plan(periods, window, step))
        settled: list[Settled] = []
        added = None
        if can_expand(market):
            # Capacity serves the whole horizon, so it is chosen in one solve, before any rolling.
            settler = Settler(Compiled(market, None, self._tilings), invest=True)
            horizon = settler.compiled.horizon
            whole = horizon.window(0, periods, periods if len(windows) == 1 else 0, horizon.start())
            settled.append(settler.settle(whole, self._backends, started))
            added, started = settled[0].answer.added, perf_counter()
        if len(windows) > 1 or not settled:
            settler = Settler(Compiled(market, added, self._tilings), added)
            horizon = settler.compiled.horizon
            state = horizon.start()
            for first, count, kept in windows:
                settled.append(
                    settler.settle(horizon.window(first, count, kept, state), self._backends, started)
                )
                state, started = horizon.after(settled[-1].window, settled[-1].answer.outcome), perf_counter()
        step = None if window is None else int(step or 1)
        window = None if window is None else int(window)
        settings = {"solver": self.solver, "window": window, "step": step, "price_ranges": price_ranges}
        return Result(market, scenario, settings, tuple(settled), added)


def solve(
    market: Market,
    solver: str | None = DEFAULT,
    window: int | None = None,
    step: int | None = None,
    *,
    scenario: str = "market",
    price_ranges: bool = False,
    time_limit: float | None = None,
) -> Result:
    """Find and certify the market's equilibrium.

    With `window`, solve that many periods at a time and keep `step` of them (1 by default).
    `price_ranges` also finds the lowest and highest equilibrium prices. `time_limit` is in seconds a solve,
    for the back ends that have one. Raises SolveError when there is no certified equilibrium.
    """
    return Engine(solver, time_limit).solve(
        market, window, step, scenario=scenario, price_ranges=price_ranges
    )
