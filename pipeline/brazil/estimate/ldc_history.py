"""The `ldc_history` stage: each distributor's demand beside the price that it paid."""

import numpy as np
import pandas as pd

from pipeline.brazil.estimate.prices import last_month, mean_price, net_prices, staleness
from pipeline.brazil.network.history import YEAR, base_year, by_month, span
from pipeline.brazil.schemas.estimates import BY_NAME
from pipeline.brazil.stage import Stage, StageOutput, Tables, shaped
from pipeline.errors import InputError
from pipeline.io.assumptions import Assumptions
from pipeline.names import normalize_name, suggest
from pipeline.schemas.notes import Note

SCHEMA = BY_NAME["ldc_history"]
_REGIONAL_SPREAD = 0.05  # about how far a region's price lies from the nation's, to rank a warning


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
        message = f"ANP has no price for '{region}', so the nation's is used. {hint}"
        notes.append(Note(SCHEMA.name, "warning", message, _REGIONAL_SPREAD))
    if nation.index[-1] < (end := last_month(tables)):
        used = span(base_year(nation.index))
        message = f"Sale prices or exchange rates end before the flows, so {used} stands in. Update them."
        notes.append(Note(SCHEMA.name, "warning", message, staleness(nation.index[-1], end)))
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
    table = shaped(pd.concat(parts), SCHEMA)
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
        return [
            Note(SCHEMA.name, "info", "Without MME's table, each LDC's history is that of its city gates.")
        ]
    notes = []
    if unlisted := list(table.loc[table["reported_mcmd"].isna(), "ldc"].unique()):
        message = f"MME's table has nothing in the base year for {', '.join(unlisted)}: city gates are used."
        notes.append(Note(SCHEMA.name, "info", message))
    means = reported.reindex(base).mean().drop(table["ldc"].map(normalize_name).unique(), errors="ignore")
    if outside := [f"{ldc} ({mean:.2f})" for ldc, mean in means[means > 0].items()]:
        message = f"MME's LDCs with no city gate on the grid, in million m³/day: {', '.join(outside)}."
        notes.append(Note(SCHEMA.name, "info", message))
    return notes


STAGE = Stage(
    SCHEMA, "estimate", ("agent_flows", "sale_prices", "exchange_rates"), ("ldc_demand",), ldc_history
)
