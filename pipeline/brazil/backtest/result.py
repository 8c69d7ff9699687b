"""What a backtest returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from pipeline.equilibrium.results.result import Result
from pipeline.market.display import summary_html
from pipeline.schemas.notes import Note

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
