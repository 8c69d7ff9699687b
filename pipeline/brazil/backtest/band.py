"""The ensemble's 90% band from an origin, to count how often it holds the outcome."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pipeline.analysis.ensemble.prepare import scenario_plan
from pipeline.brazil.backtest.market import Origin
from pipeline.brazil.backtest.series import on_grid
from pipeline.market.scenario import Scenario

_SEED = 0


def ensemble_band(
    origin: Origin, scenario: Scenario, months: pd.DatetimeIndex, draws: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Give the 5th and the 95th percentile of each series, as months by series.

    Unlike the scored prediction, the ensemble is given nothing after the cut: it draws rainfall and prices.
    """
    scenario = replace(scenario, start=months[0].date(), horizon=len(months))
    plan = scenario_plan(origin.tables, origin.assumptions, scenario, _SEED)
    results = (plan.solve(plan.draw(number)) for number in range(draws))
    paths = [on_grid(result.market, result.outcome) for result in results]
    low, high = np.quantile(np.array(paths), [0.05, 0.95], axis=0)
    return pd.DataFrame(low, months, paths[0].columns), pd.DataFrame(high, months, paths[0].columns)
