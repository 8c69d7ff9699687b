"""Fitting inflow and the water balance to the reservoirs' record. `outlook.py` states the equations."""

import numpy as np
import pandas as pd

from pipeline.brazil.estimate.outlook import Reservoirs
from pipeline.brazil.network.history import YEAR
from pipeline.io.assumptions import Assumptions
from pipeline.messages import Message, say


class TooLittleData(Exception):
    """The record cannot support a fit. `reason` is a clause that says why."""

    def __init__(self, reason: Message) -> None:
        super().__init__(reason)
        self.reason = reason


def fit_reservoirs(record: pd.DataFrame, assumptions: Assumptions) -> Reservoirs:
    """Fit the equations to the `hydrology` table, indexed by consecutive months, with NaN in its gaps."""
    from scipy.optimize import lsq_linear  # slow to import, and a repeated run fits nothing

    record = record.tail(int(YEAR * assumptions.number("water_balance_years")) + 1)
    month = pd.Series(pd.DatetimeIndex(record.index).month - 1, record.index)
    before = record["stored_share"].shift()
    usable = before.notna() & record["stored_share"].notna()
    least = assumptions.number("water_balance_least_months")
    if usable.sum() < least or month[usable].nunique() < YEAR:
        reason = say(
            "short_reservoir_record",
            "ONS's files hold fewer than {months:g} months before the horizon",
            months=least + 1,
        )
        raise TooLittleData(reason)

    log_inflow = np.log(record["inflow_mw"])
    normal_years = int(assumptions.number("normal_inflow_years"))
    log_normal = log_inflow.dropna().groupby(month).tail(normal_years).groupby(month).mean().to_numpy()
    anomaly = log_inflow - log_normal[month]
    persistence = persistence_of(anomaly, assumptions)

    inflow_share = record["inflow_mw"] / record["capacity_mw_months"]
    terms = np.column_stack([inflow_share, -before, -np.eye(YEAR)[month]])
    change = record["stored_share"] - before
    lower = [0, 0, *[-np.inf] * YEAR]
    upper = [1, 1, *[np.inf] * YEAR]
    kept, drawdown, *release = lsq_linear(terms[usable], change[usable], (lower, upper), method="bvls").x

    shocks = whole_years(anomaly - persistence * anomaly.shift())
    recent = whole_years(record["inflow_mw"]).tail(normal_years)
    return Reservoirs(
        capacity_mw_months=float(record["capacity_mw_months"].iloc[-1]),
        normal_mw=np.exp(log_normal),
        persistence=persistence,
        kept=float(kept),
        release=np.array(release),
        drawdown=float(drawdown),
        shock_years=shocks.index.to_numpy(),
        shocks=(shocks - shocks.mean()).to_numpy(),  # centred, so that draws straddle the normal path
        recent_years=recent.index.to_numpy(),
        recent_mw=recent.to_numpy(),
    )


def persistence_of(series: pd.Series, assumptions: Assumptions) -> float:
    """Estimate the share of a monthly departure from zero that is left a month later."""
    pairs = pd.DataFrame({"now": series, "before": series.shift()}).dropna()
    variation = (pairs["before"] ** 2).sum()
    if variation == 0:
        return 0.0
    persistence = (pairs["now"] * pairs["before"]).sum() / variation
    return float(np.clip(persistence, 0, assumptions.number("most_persistence")))


def whole_years(series: pd.Series) -> pd.DataFrame:
    """Lay a monthly series out as years by calendar months, keeping the years that have all twelve."""
    dates = pd.DatetimeIndex(series.index)
    table = series.set_axis(pd.MultiIndex.from_arrays([dates.year, dates.month])).unstack()
    return table.reindex(columns=range(1, YEAR + 1)).dropna()
