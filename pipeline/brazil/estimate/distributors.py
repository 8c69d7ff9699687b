"""The distributors' demand: the stages `ldc_history`, `ldc_curves` and `ldc_seasons`."""

import numpy as np
import pandas as pd

from pipeline.brazil.estimate.prices import last_month, mean_price, net_prices, staleness
from pipeline.brazil.network.history import MONTHS_OF_YEAR, YEAR, base_year, by_month, span
from pipeline.brazil.schemas.estimates import BY_NAME
from pipeline.brazil.stage import Check, Stage, StageOutput, Tables, shaped
from pipeline.errors import InputError
from pipeline.io.assumptions import Assumptions
from pipeline.messages import Message, say
from pipeline.names import normalize_name, suggest
from pipeline.schemas.notes import Note

LDC_HISTORY = BY_NAME["ldc_history"]
_REGIONAL_SPREAD = 0.05  # about how far a region's price lies from the nation's, to rank a warning

LDC_CURVES, LDC_SEASONS = BY_NAME["ldc_curves"], BY_NAME["ldc_seasons"]
_LEAST_ERROR = 1e-6  # a perfect fit still has a finite weight


# Each distributor's demand beside the price that it paid


def ldc_prices(
    tables: Tables, assumptions: Assumptions, until: pd.Timestamp | None = None
) -> tuple[pd.DataFrame, list[Note]]:
    """Give months by distributors: the region's non-thermal price, or the nation's where ANP withholds it.

    The months run to `until`, which by default is the end of the flows.
    """
    sales = net_prices(tables["sale_prices"].query("segment == 'non_thermal'"), tables, assumptions)
    sales = sales[sales["month"] <= (until or last_month(tables))]
    if sales.empty:
        raise InputError(
            f"No month up to {last_month(tables):%Y-%m} has both a sale price and an exchange rate. "
            "Add ANP's prices to distributors and the exchange rates for the months of the flows."
        )
    nation = mean_price(sales)
    regional = sales.groupby(["month", sales["region"].map(normalize_name)])["price"].mean().unstack()
    distributors = assumptions.table("distributors")
    regions = distributors["region"].map(normalize_name)
    own = regional.reindex(index=nation.index, columns=regions).to_numpy()
    prices = np.where(np.isnan(own), nation.to_numpy()[:, None], own)
    notes = []
    for region in distributors.loc[~regions.isin(regional.columns), "region"].unique():
        hint = suggest(region, sales["region"])
        message = say("no_regional_price", region=region, hint=hint)
        notes.append(Note(LDC_HISTORY.name, "warning", message, _REGIONAL_SPREAD))
    if nation.index[-1] < (end := last_month(tables)):
        used = span(base_year(nation.index))
        message = say("sale_prices_end_early", months=used)
        notes.append(Note(LDC_HISTORY.name, "warning", message, staleness(nation.index[-1], end)))
    return pd.DataFrame(prices, nation.index, list(distributors["ldc"])), notes


def ldc_history(tables: Tables, assumptions: Assumptions) -> StageOutput:
    """List each distributor's monthly demand and price.

    MME's totals also hold fertiliser plants, refineries and gas that bypasses the grid. So they give the
    history's shape, and the city gates its level: no gas is counted twice.
    """
    gates = by_month(tables["agent_flows"], "ldc", "agent").clip(lower=0)
    gates = gates.loc[:, gates.loc[base_year(gates.index)].sum() > 0]
    if gates.columns.empty:
        raise InputError(
            "No city gate has any flow in the last twelve months. Check ANP's files and point_rules."
        )
    reported = _reported(tables)
    prices, notes = ldc_prices(tables, assumptions)
    parts = []
    for ldc, gate in gates.items():
        history = _history(gate, reported.get(normalize_name(ldc), pd.Series(dtype=float)).dropna())
        price = prices[ldc].reindex(history.index)
        parts.append(history.assign(ldc=ldc, price_usd_mmbtu=price).reset_index())
    table = shaped(pd.concat(parts), LDC_HISTORY)
    return table, notes + _coverage(table, reported, base_year(gates.index))


def _reported(tables: Tables) -> pd.DataFrame:
    """Give MME's demand as months by distributors, up to the end of the flows."""
    if (demand := tables.get("ldc_demand")) is None:
        return pd.DataFrame()
    demand = demand[demand["month"] <= last_month(tables)].assign(ldc=demand["ldc"].map(normalize_name))
    return demand.pivot_table("demand_mcmd", "month", "ldc").drop(columns="total", errors="ignore")


def _history(gate: pd.Series, reported: pd.Series) -> pd.DataFrame:
    """Scale MME's series to the city gates' base year, or take the gates' own if the two do not overlap."""
    metered = gate.to_numpy()[-YEAR:]
    published = reported.reindex(gate.index[-YEAR:]).to_numpy()
    shared = published > 0
    if not metered[shared].any():
        return pd.DataFrame({"demand_mcmd": gate, "reported_mcmd": np.nan})
    scale = metered[shared].sum() / published[shared].sum()
    return pd.DataFrame({"demand_mcmd": reported * scale, "reported_mcmd": reported})


def _coverage(table: pd.DataFrame, reported: pd.DataFrame, base: pd.DatetimeIndex) -> list[Note]:
    if reported.empty:
        return [Note(LDC_HISTORY.name, "info", say("no_mme_demand"))]
    notes = []
    if unlisted := list(table.loc[table["reported_mcmd"].isna(), "ldc"].unique()):
        notes.append(Note(LDC_HISTORY.name, "info", say("ldcs_not_in_mme", ldcs=unlisted)))
    means = reported.reindex(base).mean().drop(table["ldc"].map(normalize_name).unique(), errors="ignore")
    outside = [say("ldc_and_demand", ldc=ldc, demand=mean) for ldc, mean in means[means > 0].items()]
    if outside:
        notes.append(Note(LDC_HISTORY.name, "info", say("ldcs_off_the_grid", ldcs=outside)))
    return notes


# Slopes from a regression and a prior, and intercepts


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
    dummies = np.column_stack(
        [month[:, None] == MONTHS_OF_YEAR.to_numpy(), (first <= stamp) & (stamp <= last)]
    )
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


def blended_elasticity(raw: float, error: float, assumptions: Assumptions) -> float:
    """Choose the elasticity to use. A rising curve shows a common cause, not a response."""
    prior = assumptions.number("prior_elasticity")
    if np.isnan(raw) or raw >= 0:
        return prior
    weight = _regression_weight(error, assumptions.number("prior_elasticity_error"))
    return weight * raw + (1 - weight) * prior


def why_elasticity(raw: float, error: float, prior_error: float) -> Message:
    """Say how `blended_elasticity` chooses, given the regression's estimate and the two errors."""
    if np.isnan(raw):
        return say("elasticity_no_regression")
    if raw >= 0:
        return say("elasticity_wrong_sign")
    weight = _regression_weight(error, prior_error)
    return say("elasticity_blended", regression=weight, prior=1 - weight)


def _regression_weight(error: float, prior_error: float) -> float:
    return prior_error**2 / (prior_error**2 + error**2)


def ldc_curves(tables: Tables, assumptions: Assumptions) -> StageOutput:
    """Give each distributor's elasticity, with the base year's demand and price."""
    gates = by_month(tables["agent_flows"], "ldc", "agent").clip(lower=0)
    levels = gates.loc[base_year(gates.index)].mean()
    rows = []
    prices = ldc_prices(tables, assumptions)[0].tail(YEAR).mean()
    for ldc, history in tables["ldc_history"].set_index("month").groupby("ldc"):
        usable = history[(history["demand_mcmd"] > 0) & history["price_usd_mmbtu"].notna()]
        raw, error = regress(usable, assumptions)
        elasticity = blended_elasticity(raw, error, assumptions)
        why = why_elasticity(raw, error, assumptions.number("prior_elasticity_error"))
        basis = "mme" if history["reported_mcmd"].notna().any() else "points"
        rows.append(
            {
                "ldc": ldc,
                "basis": basis,
                "months": len(usable),
                "raw_elasticity": raw,
                "raw_error": error,
                "elasticity": elasticity,
                "why": str(why),
                "demand_mcmd": levels[ldc],
                "price_usd_mmbtu": prices[ldc],
                "slope": -elasticity * levels[ldc] / prices[ldc],
            }
        )
    table = shaped(pd.DataFrame(rows), LDC_CURVES)
    raws = table["raw_elasticity"]
    message = say(
        "elasticity_summary",
        ldcs=len(table),
        blended=(raws < 0).sum(),
        wrong_sign=(raws >= 0).sum(),
        without=raws.isna().sum(),
    )
    return table, [Note(LDC_CURVES.name, "info", message)]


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
        return pd.Series(1.0, MONTHS_OF_YEAR)
    shape = np.median(years / years.mean(axis=1, keepdims=True), axis=0)
    weight = len(years) / (len(years) + assumptions.number("season_prior_years"))
    return pd.Series(1 + weight * (shape / shape.mean() - 1), months.month[:YEAR]).reindex(MONTHS_OF_YEAR)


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
            place = {"ldc": ldc, "hub": hub, "state": states[ldc], "month_of_year": MONTHS_OF_YEAR}
            curve = {"demand_mcmd": demand, "intercept_mcmd": demand - level * elasticity}
            parts.append(pd.DataFrame(place | curve))
    return shaped(pd.concat(parts), LDC_SEASONS), []


def _not_falling(table: pd.DataFrame, _: Assumptions) -> list[str]:
    return [f"{ldc}: its slope is not above 0." for ldc in table.loc[~(table["slope"] > 0), "ldc"]]


STAGES = (
    Stage(
        LDC_HISTORY,
        "estimate",
        ("agent_flows", "sale_prices", "exchange_rates"),
        ("ldc_demand",),
        ldc_history,
    ),
    Stage(
        LDC_CURVES,
        "estimate",
        ("agent_flows", "ldc_history", "sale_prices", "exchange_rates"),
        (),
        ldc_curves,
        (Check("demand_falls_as_price_rises", True, _not_falling),),
    ),
    Stage(LDC_SEASONS, "estimate", ("agent_flows", "ldc_history", "ldc_curves"), (), ldc_seasons),
)
