"""Prices on the model's basis, US$/MMBtu without taxes, and the `price_indices` stage.

Regressions and cost shares see nothing after the last month of flows, however much longer a price file runs.
"""

import pandas as pd

from pipeline.brazil.network.history import YEAR, base_year, span
from pipeline.brazil.schemas.estimates import BY_NAME
from pipeline.brazil.stage import Stage, StageOutput, Tables, shaped
from pipeline.errors import InputError
from pipeline.io.assumptions import Assumptions
from pipeline.messages import say
from pipeline.schemas.notes import Note

SCHEMA = BY_NAME["price_indices"]
_COLUMNS = {"brent": "brent_usd_bbl", "lng": "lng_usd_mmbtu"}


def last_month(tables: Tables) -> pd.Timestamp:
    """Give the last month of the flows."""
    return tables["agent_flows"]["month"].max()


def net_prices(sales: pd.DataFrame, tables: Tables, assumptions: Assumptions) -> pd.DataFrame:
    """Add `price`, in US$ without taxes, to ANP's sales. Rows that cannot be converted are left out."""
    sales = sales.merge(tables["exchange_rates"], on="month")
    price = sales["price_brl_mmbtu"] * (1 - assumptions.number("sales_tax_share")) / sales["brl_per_usd"]
    return sales.assign(price=price)[(price > 0) & (sales["brl_per_usd"] > 0)]


def mean_price(sales: pd.DataFrame) -> pd.Series:
    """Give each month's mean of `price`, by volume where that is known."""
    weight = sales["volume_mcmd"].fillna(0.0)
    weighted = (sales["price"] * weight).groupby(sales["month"]).sum() / weight.groupby(sales["month"]).sum()
    return weighted.fillna(sales.groupby("month")["price"].mean())


def published(indices: pd.DataFrame, index: str) -> pd.Series:
    """Give one index of `price_indices` by month."""
    return indices[indices["index"] == index].set_index("month")["value"]


def known(indices: pd.DataFrame, index: str) -> pd.Series:
    """Give one index by month, up to the end of the flows."""
    return published(indices[~indices["later"]], index)


def held(indices: pd.DataFrame, index: str) -> float:
    """Give an index's mean over its last twelve months up to the end of the flows."""
    return float(known(indices, index).tail(YEAR).mean())


def mean_over(indices: pd.DataFrame, index: str, months: pd.DatetimeIndex, lag: int = 0) -> float:
    """Give an index's mean over these months, each taken `lag` months earlier."""
    lagged = known(indices, index).reindex(months - pd.DateOffset(months=lag))
    return float(lagged.fillna(held(indices, index)).mean())


def price_indices(tables: Tables, _: Assumptions) -> StageOutput:
    """List Brent and LNG by month, and mark the months that come after the flows."""
    world = tables["world_prices"].set_index("month").sort_index()
    end = last_month(tables)
    parts, notes = [], []
    for index, column in _COLUMNS.items():
        series = world.loc[world[column] > 0, column]
        if (used := base_year(series.index[series.index <= end])).empty:
            raise InputError(
                f"The world prices have no {column} up to {end:%Y-%m}. Add the World Bank's full file."
            )
        if used[-1] < end:
            message = say("world_price_ends_early", column=column, end=end, months=span(used))
            notes.append(Note(SCHEMA.name, "warning", message, staleness(used[-1], end)))
        parts.append(series.rename("value").reset_index().assign(index=index, later=series.index > end))
    return shaped(pd.concat(parts), SCHEMA), notes


def staleness(last: pd.Timestamp, wanted: pd.Timestamp) -> float:
    """Rank a warning of old prices: about 1% of the price for each month that is missing, up to a half."""
    return float(min((wanted - last).days / 3000, 0.5))


STAGE = Stage(SCHEMA, "estimate", ("world_prices", "agent_flows"), (), price_indices)
