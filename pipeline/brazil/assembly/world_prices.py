"""The paths of Brent and LNG in a scenario, and the oil price that contracts follow."""

import numpy as np
import pandas as pd

from pipeline.brazil.estimate.prices import held, published
from pipeline.brazil.network.history import month_numbers
from pipeline.io.assumptions import Assumptions
from pipeline.market.calendar import Calendar
from pipeline.market.indices import index_periods
from pipeline.messages import Message, say
from pipeline.schemas.notes import Note

_PAST_MONTHS = 36  # the longest lag and average that the assumptions allow


def world_prices(prices: pd.DataFrame, months: pd.DatetimeIndex, choice: str) -> tuple[pd.DataFrame, Note]:
    """Give a market's `indices` table, from the table `price_indices` and a scenario's `world_prices`.

    Each index has a row without a period, which is the value that it holds, and rows for the months before
    the market and for those in which the scenario takes it as published.
    """
    past = pd.date_range(end=months[0], periods=_PAST_MONTHS + 1, freq="MS", unit="s")[:-1]
    parts, shown = [], []
    for index in prices["index"].unique():
        series = published(prices[~prices["later"]] if choice == "held" else prices, index)
        level = held(prices, index) if choice == "held" else series.iloc[-1]
        shown.append(_held_level(index, level, None if choice == "held" else series.index[-1]))
        dated = series.reindex(past).fillna(level)
        if choice != "latest":
            dated = pd.concat([dated, series[series.index.isin(months)]])
        parts.append(pd.DataFrame({"name": [index], "value": level}))
        parts.append(pd.DataFrame({"name": index, "period": dated.index, "value": dated.to_numpy()}))
    return pd.concat(parts), Note("market", "info", _rule(choice, shown))


def _held_level(index: str, level: float, month: pd.Timestamp | None) -> Message:
    if month is None:
        return say("index_level", index=index, level=level)
    return say("index_level_in", index=index, level=level, month=month)


def _rule(choice: str, levels: list[Message]) -> Message:
    if choice == "latest":
        return say("world_prices_latest", levels=levels)
    if choice == "observed":
        return say("world_prices_observed", levels=levels)
    return say("world_prices_held", levels=levels)


def scenario_brent(indices: pd.DataFrame, months: pd.DatetimeIndex, assumptions: Assumptions) -> pd.Series:
    """Give the Brent that contracts follow in these months, from a market's `indices` table."""
    brent = indices[indices["name"] == "brent"].set_index("period")["value"]
    is_dated = brent.index.notna()
    return contract_brent(brent[is_dated], months, assumptions, brent[~is_dated].item())


def contract_brent(
    brent: pd.Series, months: pd.DatetimeIndex, assumptions: Assumptions, otherwise: float = np.nan
) -> pd.Series:
    """Lag and average monthly Brent as contracts do. A month that `brent` lacks counts as `otherwise`."""
    numbers = month_numbers(months)
    calendar = Calendar(months[0].date(), int(numbers[-1] - numbers[0]) + 1)
    lag, average = int(assumptions.number("oil_lag_months")), int(assumptions.number("oil_average_months"))
    needed = numbers[0] + index_periods(calendar, lag, average)[numbers - numbers[0]]
    values = brent.set_axis(month_numbers(brent.index)).reindex(needed.ravel()).fillna(otherwise)
    return pd.Series(values.to_numpy().reshape(needed.shape).mean(axis=1), months)
