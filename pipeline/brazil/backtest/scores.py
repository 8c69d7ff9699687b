"""The series that a backtest scores, as observed and as predicted, and the errors of each prediction."""

import numpy as np
import pandas as pd

from pipeline.brazil.backtest.market import Origin
from pipeline.brazil.estimate.market_history import (
    by_hub,
    extended,
    national_imports,
    national_sales,
    of_kind,
    wide,
)
from pipeline.brazil.estimate.prices import mean_price, net_prices
from pipeline.brazil.network.balance import net_flow
from pipeline.brazil.network.history import by_month
from pipeline.brazil.schemas.backtest import BY_NAME, GRID_SERIES, HORIZONS, SERIES
from pipeline.brazil.stage import Tables, shaped
from pipeline.equilibrium.window import Outcome
from pipeline.io.assumptions import Assumptions
from pipeline.market.model import Market

_SUPPLY = {"lng_entries": "lng", "bolivian_imports": "import", "domestic_entries": "domestic"}
_LINKS = {"net_nts_to_tag": ("NTS", "TAG"), "net_nts_to_tbg": ("NTS", "TBG")}
_ERRORS = {
    "model_mae": "predicted",
    "naive_mae": "naive",
    "last_month_mae": "last_month",
    "brent_rule_mae": "brent_rule",
}


def observed(tables: Tables, assumptions: Assumptions) -> pd.DataFrame:
    """Give months by series, as metered and as ANP publishes them. A month that was set aside is blank."""
    flows = tables["agent_flows"]
    supply = by_month(flows, "supply", "kind").reindex(columns=_SUPPLY.values(), fill_value=0.0)
    metered = pd.DataFrame({name: supply[kind] for name, kind in _SUPPLY.items()})
    for name, hubs in _LINKS.items():
        metered[name] = net_flow(flows, *hubs, assumptions)
    metered["ldc_demand"] = by_month(flows, "ldc", "hub").sum(axis=1)
    sales = net_prices(tables["sale_prices"].query("segment == 'non_thermal'"), tables, assumptions)
    national = {
        "ldc_price": mean_price(sales),
        "total_imports": national_imports(tables),
        "sales": national_sales(tables["sale_prices"]),
    }
    seen = pd.concat([metered, pd.DataFrame(national)], axis=1, sort=True)
    balance = tables["hub_balance"]
    seen.loc[balance.loc[balance["filled"], "month"].unique()] = np.nan
    return seen


def meter_differences(origin: Origin, months: pd.DatetimeIndex) -> pd.DataFrame:
    """Give months by series: how far each lay from the market's own measure of it before the cut, faded.

    National imports and sales hold gas that never meets the grid, and ANP weights its price by other volumes.
    A link's meter also passes the gas that is unaccounted for beyond it.
    """
    history = wide(origin.tables["market_history"])
    seen = observed(origin.tables, origin.assumptions).reindex(history.index)
    demand = by_hub(of_kind(history, "ldc"))
    paid = by_hub(of_kind(history, "price"))
    unaccounted = of_kind(history, "unaccounted").droplevel(["kind", "name"], axis=1)
    differences = {
        "total_imports": seen["total_imports"] - seen["lng_entries"] - seen["bolivian_imports"],
        "sales": seen["sales"] - seen["ldc_demand"],
        "ldc_price": seen["ldc_price"] - (paid * demand).sum(axis=1) / demand.sum(axis=1),
    }
    differences |= {name: unaccounted[hub] for name, (_, hub) in _LINKS.items() if hub in unaccounted}
    faded = extended(pd.DataFrame(differences), months, origin.assumptions)
    return faded.reindex(columns=list(SERIES)).fillna(0.0)


def on_grid(market: Market, outcome: Outcome) -> pd.DataFrame:
    """Give periods by series from an equilibrium. The price is the mean that distributors pay, by volume."""
    sold = outcome.produced - outcome.unsold
    source_kinds = np.array(market.sources.text["kind"])
    series = {name: sold[:, source_kinds == kind].sum(axis=1) for name, kind in _SUPPLY.items()}

    origins, destinations = (np.array(market.links.text[end]) for end in ("origin", "destination"))
    for name, (one, other) in _LINKS.items():
        forward = (origins == one) & (destinations == other)
        backward = (origins == other) & (destinations == one)
        series[name] = outcome.link_flow[:, forward].sum(axis=1) - outcome.link_flow[:, backward].sum(axis=1)

    is_ldc = np.array(market.consumer_text("kind")) == "ldc"
    wanted = (outcome.consumed + outcome.unserved)[:, is_ldc]
    series["ldc_demand"] = outcome.consumed[:, is_ldc].sum(axis=1)
    series["ldc_price"] = (wanted * outcome.perceived[:, is_ldc]).sum(axis=1) / wanted.sum(axis=1)
    series["total_imports"] = series["lng_entries"] + series["bolivian_imports"]
    series["sales"] = series["ldc_demand"]
    return pd.DataFrame(series, pd.DatetimeIndex(market.calendar.dates.astype("datetime64[s]"), name="month"))


def score(predictions: pd.DataFrame) -> pd.DataFrame:
    """Give the table `scores`. All errors are over the months observed both then and a year before."""
    rows = []
    for series in SERIES:
        own = predictions[predictions["series"] == series]
        known = own.dropna(subset=["observed", "naive"])
        errors = _mean_errors(known)
        beats_naive = bool(errors["model_mae"] < errors["naive_mae"])
        about = {"series": series, "unit": own["unit"].iloc[0], "months": len(known)}
        rows.append(about | errors | {"beats_naive": beats_naive})
    return pd.DataFrame(rows, columns=BY_NAME["scores"].names)


def horizon_scores(predictions: pd.DataFrame) -> pd.DataFrame:
    """Give the table `horizon_scores`, from the predictions of every origin."""
    known = predictions.dropna(subset=["observed", "last_month"])
    horizon = pd.cut(known["horizon"], [0, *HORIZONS.values()], labels=list(HORIZONS))
    rows = []
    for (series, months_ahead), own in known.groupby(["series", horizon], observed=True):
        errors = _mean_errors(own)
        banded = own.dropna(subset=["band_low", "band_high"])
        rows.append(
            errors
            | {
                "series": series,
                "horizon": months_ahead,
                "predictions": len(own),
                "ratio": errors["model_mae"] / (errors["last_month_mae"] or np.nan),
                "coverage": banded["observed"].between(banded["band_low"], banded["band_high"]).mean(),
                "unit": own["unit"].iloc[0],
            }
        )
    order = {name: place for place, name in enumerate([*SERIES, *HORIZONS])}
    table = shaped(pd.DataFrame(rows), BY_NAME["horizon_scores"])
    return table.sort_values(["horizon", "series"], key=lambda names: names.map(order), ignore_index=True)


def mean_ratios(scores: pd.DataFrame) -> pd.Series:
    """Give the geometric mean of `ratio` over the grid's series, for each horizon that scores them all."""
    ratios = scores[scores["series"].isin(GRID_SERIES) & (scores["ratio"] > 0)]
    logarithms = np.log(ratios["ratio"]).groupby(ratios["horizon"], sort=False)
    return np.exp(logarithms.mean())[logarithms.size() == len(GRID_SERIES)]


def _mean_errors(rows: pd.DataFrame) -> dict[str, float]:
    return {name: (rows[column] - rows["observed"]).abs().mean() for name, column in _ERRORS.items()}
