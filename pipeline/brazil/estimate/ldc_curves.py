"""The `ldc_curves` and `ldc_seasons` stages: slopes from a regression and a prior, and intercepts."""

import numpy as np
import pandas as pd

from pipeline.brazil.estimate.ldc_history import ldc_prices
from pipeline.brazil.network.history import YEAR, base_year, by_month
from pipeline.brazil.schemas.estimates import BY_NAME
from pipeline.brazil.stage import Check, Stage, StageOutput, Tables, shaped
from pipeline.io.assumptions import Assumptions
from pipeline.schemas.notes import Note

CURVES, SEASONS = BY_NAME["ldc_curves"], BY_NAME["ldc_seasons"]
MONTHS = pd.RangeIndex(1, YEAR + 1, name="month_of_year")
_LEAST_ERROR = 1e-6  # a perfect fit still has a finite weight


def regress(history: pd.DataFrame, assumptions: Assumptions) -> tuple[float, float]:
    """Estimate the elasticity and its standard error, or give NaN for both where the data cannot.

    Log demand is regressed on log price, a trend, the month of the year and the lockdown of 2020.
    """
    if len(history) < assumptions.number("regression_least_months"):
        return np.nan, np.nan
    year = history.index.year.to_numpy()
    month = history.index.month.to_numpy()
    stamp = 100 * year + month
    first, last = assumptions.number("lockdown_first_month"), assumptions.number("lockdown_last_month")
    dummies = np.column_stack([month[:, None] == MONTHS.to_numpy(), (first <= stamp) & (stamp <= last)])
    trend = year - year[0] + month / YEAR
    design = np.column_stack([np.log(history["price_usd_mmbtu"]), trend, dummies[:, dummies.any(axis=0)]])
    if np.linalg.matrix_rank(design) < design.shape[1]:
        return np.nan, np.nan
    lags = round(len(history) ** (1 / 3))
    coefficients, errors = newey_west(design, np.log(history["demand_mcmd"].to_numpy()), lags)
    return float(coefficients[0]), max(float(errors[0]), _LEAST_ERROR)


def newey_west(design: np.ndarray, outcome: np.ndarray, lags: int) -> tuple[np.ndarray, np.ndarray]:
    """Give least-squares coefficients, and standard errors that are robust to autocorrelation.

    The errors are Newey and West's (1987), with Bartlett weights and the correction for a small sample.
    """
    count, regressors = design.shape
    projection = np.linalg.pinv(design)
    coefficients = projection @ outcome
    influence = projection * (outcome - design @ coefficients)  # of each observation on each coefficient
    apart = np.abs(np.arange(count)[:, None] - np.arange(count))
    bartlett = np.maximum(1 - apart / (lags + 1), 0)
    variance = ((influence @ bartlett) * influence).sum(axis=1) * count / (count - regressors)
    return coefficients, np.sqrt(np.maximum(variance, 0))


def combine(raw: float, error: float, assumptions: Assumptions) -> tuple[float, str]:
    """Choose the elasticity to use, and say why. A rising curve shows a common cause, not a response."""
    prior = assumptions.number("prior_elasticity")
    prior_error = assumptions.number("prior_elasticity_error")
    if np.isnan(raw):
        return prior, "The prior alone: too few months, or too little price movement, for the regression."
    if raw >= 0:
        return prior, "The prior alone: the regression has the wrong sign."
    weight = prior_error**2 / (prior_error**2 + error**2)
    why = f"The regression ({weight:.0%}) and the prior ({1 - weight:.0%}), each weighted by its precision."
    return weight * raw + (1 - weight) * prior, why


def ldc_curves(tables: Tables, assumptions: Assumptions) -> StageOutput:
    """Give each distributor's elasticity, with the base year's demand and price."""
    gates = by_month(tables["agent_flows"], "ldc", "agent").clip(lower=0)
    levels = gates.loc[base_year(gates.index)].mean()
    rows = []
    prices = ldc_prices(tables, assumptions)[0].tail(YEAR).mean()
    for ldc, history in tables["ldc_history"].set_index("month").groupby("ldc"):
        usable = history[(history["demand_mcmd"] > 0) & history["price_usd_mmbtu"].notna()]
        raw, error = regress(usable, assumptions)
        elasticity, why = combine(raw, error, assumptions)
        basis = "mme" if history["reported_mcmd"].notna().any() else "points"
        rows.append(
            {
                "ldc": ldc,
                "basis": basis,
                "months": len(usable),
                "raw_elasticity": raw,
                "raw_error": error,
                "elasticity": elasticity,
                "why": why,
                "demand_mcmd": levels[ldc],
                "price_usd_mmbtu": prices[ldc],
                "slope": -elasticity * levels[ldc] / prices[ldc],
            }
        )
    table = shaped(pd.DataFrame(rows), CURVES)
    raws = table["raw_elasticity"]
    message = (
        f"Of {len(table)} LDCs, {(raws < 0).sum()} blend a regression with the prior elasticity. "
        f"The prior stands alone for {(raws >= 0).sum()} whose regression has the wrong sign "
        f"and {raws.isna().sum()} with no regression."
    )
    return table, [Note(CURVES.name, "info", message)]


def seasonal_shape(history: pd.DataFrame, elasticity: float, assumptions: Assumptions) -> pd.Series:
    """Give twelve factors: each month's median ratio to its year's mean, at one price, drawn towards 1."""
    months = pd.date_range(
        end=history.index[-1], periods=YEAR * int(assumptions.number("season_years")), freq="MS"
    )
    history = history.reindex(months)
    price = history["price_usd_mmbtu"].bfill().ffill().fillna(1.0)
    years = (history["demand_mcmd"] * price**-elasticity).to_numpy().reshape(-1, YEAR)
    years = years[(years > 0).all(axis=1)]
    if not len(years):
        return pd.Series(1.0, MONTHS)
    shape = np.median(years / years.mean(axis=1, keepdims=True), axis=0)
    weight = len(years) / (len(years) + assumptions.number("season_prior_years"))
    return pd.Series(1 + weight * (shape / shape.mean() - 1), months.month[:YEAR]).reindex(MONTHS)


def ldc_seasons(tables: Tables, assumptions: Assumptions) -> StageOutput:
    """Give each distributor's demand at each of its hubs, in each month of the base year's seasons."""
    gates = by_month(tables["agent_flows"], "ldc", ["agent", "hub"]).clip(lower=0)
    levels = gates.loc[base_year(gates.index)].mean()
    curves = tables["ldc_curves"].set_index("ldc")
    states = assumptions.table("distributors").set_index("ldc")["state"].str.upper()
    parts = []
    for ldc, history in tables["ldc_history"].set_index("month").groupby("ldc"):
        elasticity = curves.at[ldc, "elasticity"]
        shape = seasonal_shape(history, elasticity, assumptions)
        for hub, level in levels[ldc][levels[ldc] > 0].items():
            demand = level * shape.to_numpy()
            place = {"ldc": ldc, "hub": hub, "state": states[ldc], "month_of_year": MONTHS}
            curve = {"demand_mcmd": demand, "intercept_mcmd": demand - level * elasticity}
            parts.append(pd.DataFrame(place | curve))
    return shaped(pd.concat(parts), SEASONS), []


def _not_falling(table: pd.DataFrame, _: Assumptions) -> list[str]:
    return [f"{ldc}: its slope is not above 0." for ldc in table.loc[~(table["slope"] > 0), "ldc"]]


_FALLS = Check("demand_falls_as_price_rises", True, _not_falling)
STAGES = (
    Stage(
        CURVES,
        "estimate",
        ("agent_flows", "ldc_history", "sale_prices", "exchange_rates"),
        (),
        ldc_curves,
        (_FALLS,),
    ),
    Stage(SEASONS, "estimate", ("agent_flows", "ldc_history", "ldc_curves"), (), ldc_seasons),
)
