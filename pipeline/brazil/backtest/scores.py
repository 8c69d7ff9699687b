"""Mean absolute errors of a backtest's predictions, and of its rivals'."""

import numpy as np
import pandas as pd

from pipeline.brazil.schemas.backtest import BY_NAME, GRID_SERIES, HORIZONS, SERIES
from pipeline.brazil.stage import shaped

_ERRORS = {
    "model_mae": "predicted",
    "naive_mae": "naive",
    "last_month_mae": "last_month",
    "brent_rule_mae": "brent_rule",
}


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
