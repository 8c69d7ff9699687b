"""The backtest: predict from one origin or many, and set the predictions beside those of simple rules."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pipeline.analysis.ensemble.planning import market_plan
from pipeline.brazil.assembly.world_prices import contract_brent
from pipeline.brazil.backtest.market import Origin, backtest_market, fit_at, outcomes
from pipeline.brazil.backtest.scores import horizon_scores, meter_differences, observed, on_grid, score
from pipeline.brazil.estimate.prices import published
from pipeline.brazil.estimate.reconcile import VOLUME
from pipeline.brazil.factory import Brazil
from pipeline.brazil.folder import RawFolder
from pipeline.brazil.ingest.catalogue import DATASETS
from pipeline.brazil.network.history import YEAR, span
from pipeline.brazil.schemas.backtest import BY_NAME
from pipeline.brazil.settings import BrazilScenario
from pipeline.brazil.stage import Tables, shaped
from pipeline.equilibrium.engine import Engine
from pipeline.equilibrium.results.result import Result
from pipeline.errors import InputError
from pipeline.io.assumptions import Assumptions
from pipeline.io.dates import parse_period
from pipeline.io.files import SHIPPED
from pipeline.io.progress import progress
from pipeline.market.display import summary_html
from pipeline.market.scenario import load_scenario
from pipeline.schemas.notes import Note

_BRENT_RULE_SHARE = 0.1  # the rival's US$/MMBtu for each US$/barrel
_LEAST_DRAWS = 20  # with fewer, no draw need lie outside a 90% band
_SEED = 0  # of that band's draws
GIVEN = (
    "After each cut, the model is given Brent, the price of LNG, gas production by state, and what power "
    "plants and refineries took. Past the end of the flows, ONS's reservoirs stand in for the plants, and "
    "refineries are predicted."
)


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """The model's predictions and errors, beside those of simple rules.

    Attributes
    ----------
    scores, predictions : pandas.DataFrame
        The mean absolute errors from the last origin, and the predictions behind them.
    horizon_scores, origin_predictions : pandas.DataFrame
        The errors over all origins, by months ahead, and the predictions behind them.
    result : Result
        The last origin's equilibrium.
    notes : list
        The remarks on the files, and on the last origin's estimates.
    provenance : dict
        The settings, and the hashes of the files.
    """

    scores: pd.DataFrame
    predictions: pd.DataFrame
    result: Result
    notes: list[Note]
    origin_predictions: pd.DataFrame
    horizon_scores: pd.DataFrame
    provenance: Mapping[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"Backtest({self._title()})"

    def _repr_html_(self) -> str:
        scores = self.horizon_scores.dropna(axis=1, how="all")
        synthetic = self.result.market.synthetic
        return summary_html(
            f"Backtest of {self._title()}", self.notes, [scores], about=GIVEN, synthetic=synthetic
        )

    def _title(self) -> str:
        origins = self.origin_predictions["origin"]
        first, last = f"{origins.min():%Y-%m}", f"{origins.max():%Y-%m}"
        fitted = last if first == last else f"each month from {first} to {last}"
        return f"{self.result.market.calendar.periods} months, fitted to {fitted}"


def backtest(
    raw_dir: Path | str | None = None,
    fit_until: date | str | None = None,
    months: int = 12,
    scenario: Path | str = "baseline",
    *,
    first_origin: date | str | None = None,
    draws: int = 0,
) -> Backtest:
    """Fit the model on data up to a month, predict the months after it, and score it against simple rules.

    After the cut, the model is given world prices, gas production, and what plants and refineries took.

    Parameters
    ----------
    raw_dir
        A folder of the publishers' files. Without it, the synthetic sample is read, which proves nothing.
    fit_until
        The last month fitted, such as "2021-12". The default is `months` before the end of the flows.
    months
        The months to predict. They may pass the end of the flows.
    scenario
        The name or file of the scenario whose settings and overrides apply.
    first_origin
        Also predict from each month since this one.
    draws
        The size of an ensemble from each origin, whose 90% band is set against the outcomes.

    Returns
    -------
    Backtest
        The predictions and their errors.

    Examples
    --------
    >>> import gasmarket as gm
    >>> test = gm.backtest(fit_until="2022-06", months=3)
    >>> test
    Backtest(3 months, fitted to 2022-06)
    >>> test.scores["series"].tolist()[-3:]
    ['ldc_price', 'total_imports', 'sales']
    """
    cut = None if fit_until is None else parse_period(fit_until, "--fit-until")
    first = None if first_origin is None else parse_period(first_origin, "--first-origin")
    raw = RawFolder(SHIPPED if raw_dir is None else raw_dir)
    chosen = load_scenario(scenario, raw.path)
    test = predict(
        raw.ingested(),
        raw.assumptions,
        chosen,
        cut,
        months,
        first_origin=first,
        draws=draws,
        synthetic=raw.synthetic,
    )
    settings = {
        "fit_until": test.result.market.calendar.label(-1),
        "first_origin": f"{test.origin_predictions['origin'].min():%Y-%m}",
        "months": months,
        "draws": draws,
    }
    provenance = {
        "scenario": chosen.name,
        "settings": {**test.result.settings, **settings},
        "given": GIVEN,
        "inputs": raw.inputs,
        "read_from": chosen.read_from(raw.path),
        "assumptions": {**raw.assumptions.files, **chosen.input_hashes()},
    }
    return replace(test, notes=[*raw.notes(DATASETS), *test.notes], provenance=provenance)


def predict(
    tables: Tables,
    assumptions: Assumptions,
    scenario: BrazilScenario,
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
    if scenario.settings.network != "hubs":
        raise InputError(f"{scenario.path}: a backtest scores flows between hubs. Remove `network`.")
    if draws and draws < _LEAST_DRAWS:
        raise InputError(f"--draws is {draws}. Give {_LEAST_DRAWS} or more for a 90% band, or 0 for none.")
    assumptions = Brazil(assumptions).in_force(scenario)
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
        result = Engine(scenario.solve_settings).solve(market, scenario=scenario.name)
        differences = meter_differences(origin, months)
        columns = {
            "predicted": on_grid(market, result.outcome) + differences,
            "observed": seen.reindex(months),
        }
        columns |= _rivals(seen, later, months, assumptions)
        if draws:
            low, high = _ensemble_band(origin, scenario, months, draws)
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


def _ensemble_band(
    origin: Origin, scenario: BrazilScenario, months: pd.DatetimeIndex, draws: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Give the 5th and the 95th percentile of each series, as months by series.

    Unlike the scored prediction, the ensemble is given nothing after the cut: it draws rainfall and prices.
    """
    scenario = scenario.with_values(start=months[0].date(), horizon=len(months))
    plan = market_plan(Brazil(origin.assumptions, origin.tables).market(scenario), _SEED)
    results = (plan.solve(plan.draw(number)) for number in range(draws))
    paths = [on_grid(result.market, result.outcome) for result in results]
    low, high = np.quantile(np.array(paths), [0.05, 0.95], axis=0)
    return pd.DataFrame(low, months, paths[0].columns), pd.DataFrame(high, months, paths[0].columns)
