"""Solving a market, whole or rolled."""

from pipeline.equilibrium.model import MarketModel
from pipeline.equilibrium.program.builder import Patterns
from pipeline.equilibrium.results.result import Result
from pipeline.equilibrium.rolling import solve_rolled, solve_whole
from pipeline.equilibrium.solvers.catalogue import open_backends
from pipeline.equilibrium.whole_first import whole_if_same_as_rolled
from pipeline.equilibrium.window import window_plan
from pipeline.errors import InputError
from pipeline.market.model import Market
from pipeline.market.solve_settings import SolveSettings
from pipeline.schemas.notes import Note


class Engine:
    """Solves one market after another, reusing the structure and factorisation where they match.

    Its settings are already resolved, so it takes no notice of a market's scenario.
    """

    def __init__(self, settings: SolveSettings, time_limit: float | None = None) -> None:
        self._backends = open_backends(settings.solver, time_limit)
        self.settings = settings.model_copy(update={"solver": next(iter(self._backends))})
        self._patterns: Patterns = {}

    def solve(
        self,
        market: Market,
        *,
        scenario: str | None = None,
        price_ranges: bool = False,
        whole_first: bool = False,
    ) -> Result:
        """Find and certify the market's equilibrium. The arguments are those of `solve`, and one more.

        `whole_first` gives one solve of the whole horizon where the windows are shown to publish the same.
        That is quicker, and the result then has one window. See `whole_first.py`.
        """
        plan = window_plan(market.calendar.periods, self.settings)
        model = MarketModel(market, patterns=self._patterns)
        notes: list[Note] = []
        if len(plan) > 1 and whole_first and (whole := whole_if_same_as_rolled(model, self._backends, plan)):
            windows = [whole]
        elif len(plan) > 1:
            model, windows, notes = solve_rolled(model, self._backends, plan, myopic=self.settings.myopic)
        else:
            windows = [solve_whole(model, self._backends)]
            model = model.with_capacity(windows[0].added)
        settings = self.settings.record() | {"price_ranges": price_ranges}
        name = scenario or market.lineage.scenario
        return Result(market, name, settings, model, tuple(windows), tuple(notes))


def solve(
    market: Market,
    solver: str | None = None,
    window: int | None = None,
    step: int | None = None,
    *,
    scenario: str | None = None,
    price_ranges: bool = False,
    time_limit: float | None = None,
    myopic: bool | None = None,
) -> Result:
    """Find and certify a market's equilibrium.

    A market from `load_market` is solved as its scenario says, except for the settings that are given here.

    Parameters
    ----------
    market : Market
        The market, such as one from `read_market`.
    solver : str, optional
        The back end: by default the scenario's, or "piqp". `gasmarket solvers` lists them.
    window : int, optional
        Solve this many periods at a time. Without a window here or in the scenario, or with one as long as
        the horizon, the market is solved whole.
    step : int, optional
        Keep this many periods of each window: by default the scenario's step, cut to the window, or 1.
    scenario : str, optional
        The name that the result's tables carry. By default that of the market's scenario, or "market".
    price_ranges : bool, default False
        Also find the lowest and the highest equilibrium price, where a price is not unique.
    time_limit : float, optional
        Seconds allowed for each solve, for the back ends that have such a limit.
    myopic : bool, optional
        Roll with no knowledge of prices beyond each window. By default, a first solve of the whole horizon
        tells each window what its stored gas and contract balances are worth.

    Returns
    -------
    Result
        The equilibrium, as pandas tables.

    Raises
    ------
    SolveError
        If there is no certified equilibrium. The message gives the cause, where one is found.

    Examples
    --------
    >>> from pipeline.market.generate import generate_market
    >>> result = solve(generate_market(seed=1, periods=6), window=3)
    >>> result.prices.pivot(index="period", columns="hub", values="price_usd_mmbtu").shape
    (6, 3)
    >>> result.residual <= 1e-6
    True
    """
    if not isinstance(market, Market):
        raise InputError(
            f"solve needs a Market, not {type(market).__name__}. Get one from load_market or read_market."
        )
    settings = market.lineage.solve_settings.overridden(solver, window, step, myopic)
    return Engine(settings, time_limit).solve(market, scenario=scenario, price_ranges=price_ranges)
