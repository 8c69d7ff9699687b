"""The `market_history` stage: what the meters and ANP's prices show, and the months carried after them.

The national series run longer than the flows, and each grid total keeps its relation to one of them. That
relation starts as in the last metered month, and fades to the last year's mean.
"""

import numpy as np
import pandas as pd

from pipeline.brazil.estimate.distributors import ldc_prices
from pipeline.brazil.estimate.reconcile import production
from pipeline.brazil.estimate.supply import boil_off, facilities_of, set_aside
from pipeline.brazil.network.balance import hub_fuel, net_flow
from pipeline.brazil.network.history import YEAR, by_month, month_numbers
from pipeline.brazil.network.service import facility_labels, in_service
from pipeline.brazil.schemas.estimates import BY_NAME
from pipeline.brazil.stage import Stage, StageOutput, Tables, shaped
from pipeline.equilibrium.calibration.fitting import fade
from pipeline.io.assumptions import Assumptions

SCHEMA = BY_NAME["market_history"]
ELEMENT = ["kind", "name", "hub"]

SeriesByElement = dict[tuple[str, str, str], pd.Series]  # by kind, name and hub


# Monthly series as wide frames


def wide(history: pd.DataFrame) -> pd.DataFrame:
    """Turn rows of `market_history` into months by (kind, name, hub), with NaN where there is no row."""
    return history.set_index(["month", *ELEMENT])["value"].unstack(ELEMENT).sort_index().sort_index(axis=1)


def long(levels: pd.DataFrame, basis: str) -> pd.DataFrame:
    """Turn months by (kind, name, hub) into rows of `market_history`."""
    if levels.empty:
        return pd.DataFrame()
    values = levels.rename_axis(index="month", columns=ELEMENT).astype(float).unstack()
    return values.dropna().reset_index(name="value").assign(basis=basis)


def of_kind(levels: pd.DataFrame, *kinds: str) -> pd.DataFrame:
    """Give the columns of these kinds."""
    return levels.loc[:, levels.columns.get_level_values("kind").isin(kinds)]


def names(levels: pd.DataFrame) -> pd.Index:
    """Give the name of each column."""
    return levels.columns.get_level_values("name")


def by_hub(levels: pd.DataFrame) -> pd.DataFrame:
    """Sum the columns of each hub."""
    return levels.T.groupby("hub").sum().T


def extended(levels: pd.DataFrame, months: pd.DatetimeIndex, assumptions: Assumptions) -> pd.DataFrame:
    """Give each column in these months: its own value, or else its latest fading to its last year's mean."""
    rate = assumptions.number("fade_per_month")
    path = fade(levels.to_numpy(float), month_numbers(levels.index), month_numbers(months), rate, YEAR)
    return pd.DataFrame(path, months, levels.columns)


def shares(amounts: pd.DataFrame) -> pd.DataFrame:
    """Give each column's share of its row. A row that sums to nothing is shared equally."""
    total = amounts.sum(axis=1)
    return amounts.div(total.where(total > 0), axis=0).fillna(1 / max(amounts.shape[1], 1))


# The metered series


def market_history(tables: Tables, assumptions: Assumptions) -> StageOutput:
    """List every series to which a market is calibrated, as far as the data reach."""
    series = _supply(tables) | _demand(tables, assumptions) | _links(tables, assumptions)
    metered = pd.DataFrame(series).rename_axis(columns=ELEMENT)
    prices = pd.DataFrame(_prices(tables, assumptions))
    carried = [
        *domestic_supply(metered, tables, assumptions),
        _imports(metered, tables, assumptions),
        _distributors(metered, tables, assumptions),
    ]
    bad_months = {hub: set_aside(tables, hub, metered.index) for hub in metered.columns.unique("hub")}
    is_filled = np.column_stack([bad_months[hub] for _, _, hub in metered.columns])
    rows = [
        long(metered.mask(is_filled), "metered"),
        long(metered.where(is_filled), "filled"),
        long(prices, "published"),
        *(long(part, "carried") for part in carried),
    ]
    return shaped(pd.concat(rows), SCHEMA), []


def _supply(tables: Tables) -> SeriesByElement:
    """Give each facility's output in its months of service."""
    output = by_month(tables["agent_flows"], "supply", ["agent", "hub", "kind"]).clip(lower=0)
    facilities = set(tables["supply_sources"]["facility"])
    labels = facility_labels(output)
    output = output.where(in_service(labels, tables, output.index))
    return {
        (kind, label, hub): history
        for label, ((_, hub, kind), history) in zip(labels, output.items(), strict=True)
        if label in facilities
    }


def _demand(tables: Tables, assumptions: Assumptions) -> SeriesByElement:
    """Give each distributor's demand, and each hub's totals of the other uses."""
    flows = tables["agent_flows"]
    gates = by_month(flows, "ldc", ["agent", "hub"]).clip(lower=0)
    served = tables["ldc_seasons"][["ldc", "hub"]].drop_duplicates().to_numpy()
    series = {("ldc", ldc, hub): gates[ldc, hub] for ldc, hub in served}
    for kind in ("thermal", "refinery", "other"):
        series |= {
            (kind, hub, hub): taken for hub, taken in by_month(flows, kind, "hub").clip(lower=0).items()
        }
    balance = tables["hub_balance"]
    residual = balance[~balance["filled"]].pivot(index="month", columns="hub", values="residual_mcmd")
    unaccounted = residual - hub_fuel(tables, assumptions)
    return series | {("unaccounted", hub, hub): gas for hub, gas in unaccounted.items()}


def _links(tables: Tables, assumptions: Assumptions) -> SeriesByElement:
    """Give the net flow between each pair of linked hubs, in the direction of the pair's first link."""
    series = {}
    for link in linked_pairs(tables["network_links"]).itertuples():
        flow = net_flow(tables["agent_flows"], link.origin, link.destination, assumptions)
        series["link", link.link, link.origin] = flow
    return series


def linked_pairs(links: pd.DataFrame) -> pd.DataFrame:
    """Keep the first row of `network_links` between each two hubs."""
    ends = pd.Series(map(frozenset, zip(links["origin"], links["destination"], strict=True)), links.index)
    return pd.DataFrame(links[~ends.duplicated()])


def _prices(tables: Tables, assumptions: Assumptions) -> SeriesByElement:
    """Give what each hub's distributors paid, weighted by their demand in the base year."""
    paid, _ = ldc_prices(tables, assumptions, until=pd.Timestamp.max)
    series = {}
    for hub, rows in tables["ldc_seasons"].groupby("hub"):
        demand = rows.groupby("ldc")["demand_mcmd"].mean()
        series["price", hub, hub] = paid[demand.index] @ demand / demand.sum()
    return series


# Carrying them past the end of the flows


def national_sales(sale_prices: pd.DataFrame) -> pd.Series:
    """Give ANP's non-thermal sales in the months for which it shows every region's volume."""
    sales = sale_prices.query("segment == 'non_thermal'")
    volumes = sales.pivot(index="month", columns="region", values="volume_mcmd")
    regions = volumes.notna().sum(axis=1)
    usual = regions.rolling(YEAR, min_periods=1).median()
    total = volumes.sum(axis=1)
    return total[(regions >= usual) & (total > 0)]


def national_imports(tables: Tables) -> pd.Series:
    """Give ANP's imports by month. There are none without its table."""
    if "gas_imports" not in tables:
        return pd.Series(index=pd.DatetimeIndex([], name="month"), dtype=float)
    volume = tables["gas_imports"].set_index("month")["volume_mcmd"].sort_index()
    return volume[volume > 0]


def facility_levels(
    levels: pd.DataFrame, tables: Tables, months: pd.DatetimeIndex, assumptions: Assumptions
) -> pd.DataFrame:
    """Extend facilities' output into these months. A facility gives nothing while it is closed."""
    return extended(levels, months, assumptions).fillna(0.0) * in_service(names(levels), tables, months)


def _later(national: pd.Series, grid: pd.DataFrame) -> pd.DatetimeIndex:
    """Give the national series' months after the grid's, or none if the two share no month to compare."""
    months = pd.DatetimeIndex(national.index)
    comparable = not grid.columns.empty and months.isin(grid.index).any()
    return months[(months > grid.index.max()) & comparable]


def _moved_with(grid: pd.DataFrame, national: pd.Series, assumptions: Assumptions) -> pd.Series:
    """Give the grid's total in the later months: it gains and loses what the national series does."""
    months = _later(national, grid)
    difference = grid.sum(axis=1) - national.reindex(grid.index)
    later_difference = extended(difference.to_frame(), months, assumptions).iloc[:, 0]
    return (national[months] + later_difference).clip(lower=0)


def domestic_supply(metered: pd.DataFrame, tables: Tables, assumptions: Assumptions) -> list[pd.DataFrame]:
    """Move each state's plants with its available gas. A plant that has opened since takes the growth."""
    if (available := production(tables)) is None:
        return []
    facilities = facilities_of(tables["supply_sources"]).query("kind == 'domestic'")
    output = of_kind(metered, "domestic")
    months = _later(available.sum(axis=1), output)
    if months.empty:
        return []
    state_of = facilities["state"][names(output)].to_numpy()
    by_state = output.T.groupby(state_of).sum().T
    difference = extended(by_state - available.reindex_like(by_state), months, assumptions)
    total = (available.reindex_like(difference) + difference).clip(lower=0)
    usual = facility_levels(output, tables, months, assumptions)
    usual_total = usual.T.groupby(state_of).sum().T

    opened = {}
    is_new = facilities["unmetered_from"].notna() & facilities["state"].isin(total)
    for plant in facilities[is_new].itertuples():
        growth = (total[plant.state] - usual_total[plant.state]).clip(0, np.fmin(plant.limit_mcmd, np.inf))
        opened["domestic", plant.Index, plant.hub] = growth.where(months >= plant.unmetered_from)
        total[plant.state] -= opened["domestic", plant.Index, plant.hub].fillna(0.0)
    scale = (total / usual_total.where(usual_total > 0)).reindex(columns=state_of).to_numpy()
    limit = facilities["limit_mcmd"][names(output)].fillna(np.inf).to_numpy()
    return [np.minimum(usual * scale, limit), pd.DataFrame(opened)]


def _imports(metered: pd.DataFrame, tables: Tables, assumptions: Assumptions) -> pd.DataFrame:
    """Move imports with ANP's total, which does not tell pipeline gas from LNG.

    Pipeline gas is taken first, after the terminals' boil-off, and LNG is the rest. Pipeline supply never
    regains what it has lost for most of a year, so a later surge in imports counts as LNG.
    """
    total = _moved_with(of_kind(metered, "import", "lng"), national_imports(tables), assumptions)
    if total.empty:
        return pd.DataFrame()
    piped = facility_levels(of_kind(metered, "import"), tables, total.index, assumptions)
    terminals = facility_levels(of_kind(metered, "lng"), tables, total.index, assumptions)
    least = boil_off(facilities_of(tables["supply_sources"]), assumptions)
    least_lng = np.minimum(terminals, least[names(terminals)].to_numpy())
    room = (total - least_lng.sum(axis=1)).clip(lower=0)
    ceiling = np.fmin(piped.sum(axis=1), room.rolling(YEAR).median().cummin())
    by_pipeline = np.minimum(room, ceiling) if terminals.size else total
    parts = [shares(piped).mul(by_pipeline, axis=0), shares(terminals).mul(total - by_pipeline, axis=0)]
    return pd.concat(parts, axis=1).rename_axis(columns=ELEMENT)


def _distributors(metered: pd.DataFrame, tables: Tables, assumptions: Assumptions) -> pd.DataFrame:
    """Keep each distributor's share of ANP's non-thermal sales."""
    gates, sales = of_kind(metered, "ldc"), national_sales(tables["sale_prices"])
    months = _later(sales, gates)
    share = extended(gates.div(sales.reindex(gates.index), axis=0), months, assumptions)
    return share.mul(sales[months], axis=0)


STAGE = Stage(
    SCHEMA,
    "estimate",
    (
        "agent_flows",
        "flow_quality",
        "hub_balance",
        "facility_service",
        "network_links",
        "ldc_seasons",
        "supply_sources",
        "sale_prices",
        "exchange_rates",
    ),
    ("available_production", "gross_production", "gas_imports"),
    market_history,
)
