"""Solving a market, whole or rolled."""

from time import perf_counter

from pipeline.equilibrium.compiler import Compiled, Tilings
from pipeline.equilibrium.judge import Judge
from pipeline.equilibrium.limits import Added, can_expand
from pipeline.equilibrium.result import Result
from pipeline.equilibrium.settle import Settled, settle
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
        periods = market.calendar.periods
        windows = list(plan(periods, window, step))
        settled, added = [], None
        if can_expand(market):
            # Capacity serves the whole horizon, so it is chosen in one solve, before any rolling.
            settled = self._settle(market, [(0, periods, periods if len(windows) == 1 else 0)], invest=True)
            added = settled[0].answer.added
        if len(windows) > 1 or not settled:
            settled += self._settle(market, windows, added)
        step = None if window is None else int(step or 1)
        window = None if window is None else int(window)
        settings = {"solver": self.solver, "window": window, "step": step, "price_ranges": price_ranges}
        return Result(market, scenario, settings, tuple(settled), added)

    def _settle(
        self,
        market: Market,
        windows: list[tuple[int, int, int]],
        added: Added | None = None,
        invest: bool = False,
    ) -> list[Settled]:
        started = perf_counter()
        judge = Judge(Compiled(market, added, self._tilings), added, invest)
        compiling = perf_counter() - started
        settled = settle(judge, self._backends, windows)
        settled[0].effort.build_seconds += compiling
        return settled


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
