"""The backtest: predict from one origin or many, and score the predictions against simple rules."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from pipeline.brazil.assembly.market import in_force
from pipeline.brazil.assembly.world_prices import contract_brent
from pipeline.brazil.backtest.band import ensemble_band
from pipeline.brazil.backtest.errors import horizon_scores, score
from pipeline.brazil.backtest.market import backtest_market, fit_at, outcomes
from pipeline.brazil.backtest.result import Backtest
from pipeline.brazil.backtest.series import meter_differences, observed, on_grid
from pipeline.brazil.estimate.prices import published
from pipeline.brazil.estimate.reconcile import VOLUME
from pipeline.brazil.network.history import YEAR, span
from pipeline.brazil.schemas.backtest import BY_NAME
from pipeline.brazil.stage import Tables, shaped
from pipeline.equilibrium.engine import solve
from pipeline.errors import InputError
from pipeline.io.assumptions import Assumptions
from pipeline.io.progress import progress
from pipeline.market.scenario import Scenario

_BRENT_RULE_SHARE = 0.1  # the rival's US$/MMBtu for each US$/barrel
_LEAST_DRAWS = 20  # with fewer, no draw need lie outside a 90% band


def backtest(
    tables: Tables,
    assumptions: Assumptions,
    scenario: Scenario,
    fit_until: date | None = None,
    count: int = YEAR,
    *,
    first_origin: date | None = None,
    draws: int = 0,
    synthetic: bool = False,
) -> Backtest:
    """Fit up to `fit_until`, by default `count` months before the flows end, and predict `count` months.

    With `first_origin`, do the same from each month since that one. With `draws`, also find the 90% band of
    an ensemble of that size from each origin.
    """
    if scenario.market:
        raise InputError(
            f"{scenario.path} takes a `market` folder, which is not fitted to data. Choose another."
        )
    if scenario.network != "hubs":
        raise InputError(f"{scenario.path}: a backtest scores flows between hubs. Remove `network`.")
    if draws and draws < _LEAST_DRAWS:
        raise InputError(f"--draws is {draws}. Give {_LEAST_DRAWS} or more for a 90% band, or 0 for none.")
    assumptions = in_force(assumptions, scenario)
    later = outcomes(tables, assumptions)
    seen = observed(later, assumptions)
    origins = _origins(
        pd.DatetimeIndex(later["agent_flows"]["month"].unique()), fit_until, first_origin, count
    )
    _check_outcomes(seen, origins[-1], count)

    parts = []
    for month in progress(origins, "Fitting origins", unit="origin"):
        months = pd.date_range(month, periods=count + 1, freq="MS", name="month", unit="s")[1:]
        origin = fit_at(tables, assumptions, month)
        market, notes = backtest_market(origin, later, scenario, months)
        market = replace(market, synthetic=synthetic)
        result = solve(market, scenario.solver, scenario.window, scenario.step, scenario=scenario.name)
        differences = meter_differences(origin, months)
        columns = {
            "predicted": on_grid(market, result.outcome) + differences,
            "observed": seen.reindex(months),
        }
        columns |= _rivals(seen, later, months, assumptions)
        if draws:
            low, high = ensemble_band(origin, scenario, months, draws)
            columns |= {"band_low": low + differences, "band_high": high + differences}
        parts.append(_rows(columns, month))

    everything = shaped(pd.concat(parts), BY_NAME["origin_predictions"])
    predictions = shaped(parts[-1], BY_NAME["predictions"])
    return Backtest(score(predictions), predictions, result, notes, everything, horizon_scores(everything))


def _origins(
    have: pd.DatetimeIndex, fit_until: date | None, first_origin: date | None, count: int
) -> pd.DatetimeIndex:
    """Give the months at whose ends the model is fitted. `have` is the months of the flows."""
    if count < 1 or (fit_until is None and count >= len(have)):
        raise InputError(
            f"--months is {count}, and the flows cover {len(have)} months, {span(have)}. "
            "Give at least 1, and leave some months to fit on, or say where to stop with --fit-until."
        )
    last = pd.Timestamp(fit_until.replace(day=1)) if fit_until else have[-1] - pd.DateOffset(months=count)
    first = pd.Timestamp(first_origin.replace(day=1)) if first_origin else last
    for flag, month in (("--fit-until", last), ("--first-origin", first)):
        if month not in have:
            raise InputError(
                f"There are no flows for {flag} {month:%Y-%m}. Give a month within {span(have)}."
            )
    if first > last:
        raise InputError(f"--first-origin is after the last month fitted, {last:%Y-%m}. Give an earlier one.")
    return have[(first <= have) & (have <= last)]


def _check_outcomes(seen: pd.DataFrame, origin: pd.Timestamp, count: int) -> None:
    """Refuse a horizon that passes the end of every series."""
    end = seen.index.max()
    available = YEAR * (end.year - origin.year) + end.month - origin.month
    if count > available:
        missing = end + pd.offsets.MonthBegin()
        raise InputError(
            f"The data end in {end:%Y-%m}, without {missing:%Y-%m}, so {count:,} months after {origin:%Y-%m} "
            "cannot be scored. Give an earlier --fit-until or fewer --months."
        )


def _rivals(
    seen: pd.DataFrame, later: Tables, months: pd.DatetimeIndex, assumptions: Assumptions
) -> dict[str, pd.DataFrame]:
    """Give each simple rule's predictions, as months by series."""
    before = seen[seen.index < months[0]]
    last = before.ffill().iloc[-1]
    priced = before["ldc_price"].dropna().index[-1:]
    brent = contract_brent(published(later["price_indices"], "brent"), priced.append(months), assumptions)
    brent_rule = last["ldc_price"] + _BRENT_RULE_SHARE * (brent[months] - brent.iloc[0])
    return {
        "naive": seen.reindex(months - pd.DateOffset(years=1)).set_axis(months),
        "last_month": pd.DataFrame(np.tile(last, (len(months), 1)), months, last.index),
        "brent_rule": brent_rule.to_frame("ldc_price"),
    }


def _rows(columns: dict[str, pd.DataFrame], origin: pd.Timestamp) -> pd.DataFrame:
    """Stack frames of months by series into one origin's rows of `origin_predictions`."""
    table = pd.DataFrame({name: frame.unstack() for name, frame in columns.items()})
    table = table.rename_axis(["series", "month"]).reset_index()
    return table.assign(
        origin=origin,
        horizon=table["month"].rank(method="dense"),
        unit=np.where(table["series"] == "ldc_price", "US$/MMBtu", VOLUME),
    )
