"""The reference case: the quantities and prices through which a market's curves are drawn, month by month.

Each series starts from its latest month in `market_history` and fades to its twelve-month mean. The
equilibrium then departs from the reference case as far as supply and demand do not match in it.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.brazil.assembly.world_prices import contract_brent
from pipeline.brazil.estimate.market_history import (
    ELEMENT,
    by_hub,
    extended,
    facility_levels,
    linked_pairs,
    names,
    of_kind,
    shares,
    wide,
)
from pipeline.brazil.estimate.prices import last_month, published
from pipeline.brazil.estimate.supply import boil_off, facilities_of, in_service
from pipeline.brazil.network.balance import hub_fuel
from pipeline.brazil.network.history import YEAR
from pipeline.brazil.network.tariffs import Fees
from pipeline.brazil.stage import Tables
from pipeline.equilibrium.calibration.fitting import Links, fit_hub_prices
from pipeline.io.assumptions import Assumptions

_UNPRICED_WEIGHT = 1e-6  # a hub with no distributor takes its price from its neighbours


@dataclass(frozen=True, eq=False)
class Reference:
    """The frames have a row a month. `history`, `supply` and `demand` have columns by (kind, name, hub)."""

    history: pd.DataFrame  # the months before the market, without those that were set aside
    facilities: pd.DataFrame  # those in the market, by name
    supply: pd.DataFrame
    least_lng: pd.DataFrame  # each terminal's boil-off
    demand: pd.DataFrame
    hub_prices: pd.DataFrame
    brent: pd.Series  # as contracts follow it


def reference_case(
    tables: Tables, assumptions: Assumptions, brent: pd.Series, expected_burn: pd.DataFrame
) -> Reference:
    """Draw up the reference case for the months of `brent`. `expected_burn` is months by power plants."""
    months = pd.DatetimeIndex(brent.index)
    rows = tables["market_history"]
    is_past = (rows["month"] < months[0]) | (rows["month"] <= last_month(tables))
    known = wide(rows[is_past | (rows["basis"] == "given")])
    history = wide(rows[is_past & (rows["basis"] != "filled")])
    if len(never_believed := known.columns.difference(history.columns)):
        history = history.combine_first(known[never_believed])
    facilities = _facilities(tables, history, months[0])
    elements = pd.MultiIndex.from_frame(facilities.reset_index(names="name")[ELEMENT])
    supply = facility_levels(known.reindex(columns=elements), tables, months, assumptions)
    demand = pd.concat(
        [
            _distributors(known, tables, months, assumptions),
            _thermal(known, tables, expected_burn),
            extended(of_kind(known, "refinery", "other"), months, assumptions),
            _fuel_and_unaccounted(known, tables, months, assumptions),
        ],
        axis=1,
    )
    terminals = of_kind(supply, "lng")
    least_lng = np.minimum(terminals, boil_off(facilities, assumptions)[names(terminals)].to_numpy())
    capacity = facilities["capacity_mcmd"].to_numpy() * in_service(facilities.index, tables, months)
    is_produced = months.isin(of_kind(known, "domestic").dropna(how="all").index)
    supply = _with_imports_ordered(
        supply, demand.sum(axis=1), least_lng, capacity, facilities, is_produced, assumptions
    )
    paid = paid_by_distributors(known, tables, brent, assumptions)
    hub_prices = _hub_prices(paid, supply, demand, tables, assumptions)
    return Reference(history, facilities, supply, least_lng, demand, hub_prices, brent)


def _facilities(tables: Tables, history: pd.DataFrame, start: pd.Timestamp) -> pd.DataFrame:
    """Give the metered facilities, and those opened since that are terminals or have gas carried to them."""
    facilities = facilities_of(tables["supply_sources"])
    with_gas = names(history)[history.sum() > 0]
    can_deliver = (facilities["kind"] == "lng") | facilities.index.isin(with_gas)
    opened = facilities["unmetered_from"]
    return facilities[opened.isna() | ((opened < start) & can_deliver)]


def _distributors(
    known: pd.DataFrame, tables: Tables, months: pd.DatetimeIndex, assumptions: Assumptions
) -> pd.DataFrame:
    """Fade each distributor's demand without its season, and then put the season back."""
    gates = of_kind(known, "ldc")
    usual = tables["ldc_seasons"].set_index(["month_of_year", "ldc", "hub"])["demand_mcmd"]
    usual = usual.unstack(["ldc", "hub"])[gates.columns.droplevel("kind")]
    relative = gates / usual.loc[gates.index.month].to_numpy()
    return extended(relative, months, assumptions) * usual.loc[months.month].to_numpy()


def _thermal(known: pd.DataFrame, tables: Tables, expected_burn: pd.DataFrame) -> pd.DataFrame:
    """Give each hub's burn: as it was in the months that are known, and as expected in the others."""
    hubs = tables["thermal_plants"].set_index("plant")["hub"]
    expected = expected_burn.T.groupby(hubs).sum().T
    columns = pd.MultiIndex.from_tuples([("thermal", hub, hub) for hub in expected.columns], names=ELEMENT)
    return known.reindex(index=expected.index, columns=columns).fillna(expected.set_axis(columns, axis=1))


def _fuel_and_unaccounted(
    known: pd.DataFrame, tables: Tables, months: pd.DatetimeIndex, assumptions: Assumptions
) -> pd.DataFrame:
    """Give each hub's fuel, and the gas that enters the grid and leaves by no meter.

    A missing meter on a link puts one hub's gas in another's balance, so only the grid's total is used. It
    goes to the largest hub, and is never below zero, which would be free gas.
    """
    throughput = tables["hub_balance"].groupby("hub")["throughput_mcmd"].mean()
    largest = throughput.idxmax()
    most = assumptions.number("balance_tolerance") * throughput[largest]
    unaccounted = extended(of_kind(known, "unaccounted"), months, assumptions).sum(axis=1).clip(0, most)
    uses = {("fuel", hub, hub): fuel for hub, fuel in hub_fuel(tables, assumptions).items()}
    uses["unaccounted", largest, largest] = unaccounted
    return pd.DataFrame(uses, months).rename_axis(columns=ELEMENT)


def _with_imports_ordered(
    supply: pd.DataFrame,
    demand: pd.Series,
    least_lng: pd.DataFrame,
    capacity: np.ndarray,
    facilities: pd.DataFrame,
    is_produced: np.ndarray,
    assumptions: Assumptions,
) -> pd.DataFrame:
    """Order LNG ahead for `lng_swing_share` of an expected shortfall, or cancel it for a surplus.

    The equilibrium shares the rest between domestic gas and pipeline imports. But in a month whose domestic
    output is known, that output already holds the producers' response. There the rest falls on pipeline
    imports, and then on LNG again.
    """
    output = supply.to_numpy(copy=True)
    least = least_lng.reindex(columns=supply.columns, fill_value=0.0).to_numpy()
    most = np.maximum(capacity, output)
    in_use = facilities["base_mcmd"].to_numpy() * (capacity > 0)
    rounds = (("lng", assumptions.number("lng_swing_share")), ("import", is_produced), ("lng", is_produced))
    for kind, share in rounds:
        change = (share * (demand.to_numpy() - output.sum(axis=1)))[:, None]
        weight = np.where(change > 0, in_use, output - least) * (facilities["kind"] == kind).to_numpy()
        total = weight.sum(axis=1, keepdims=True)
        output = np.clip(output + change * weight / np.where(total > 0, total, np.inf), least, most)
    return pd.DataFrame(output, supply.index, supply.columns)


def paid_by_distributors(
    known: pd.DataFrame, tables: Tables, brent: pd.Series, assumptions: Assumptions
) -> pd.DataFrame:
    """Give months by hubs: a share of Brent, plus the rest of the price, which fades to its mean."""
    paid = by_hub_name(of_kind(known, "price")).dropna(how="all").tail(2 * YEAR)
    share = assumptions.number("contract_brent_share")
    world = published(tables["price_indices"], "brent")
    brent_then = contract_brent(world, pd.DatetimeIndex(paid.index), assumptions, world.iloc[-1])
    rest = extended(paid.sub(share * brent_then, axis=0), pd.DatetimeIndex(brent.index), assumptions)
    return rest.add(share * brent, axis=0)


def by_hub_name(levels: pd.DataFrame) -> pd.DataFrame:
    """Label by hub alone the columns of a kind that has one series a hub."""
    return levels.droplevel(["kind", "name"], axis=1)


def mean_exit_fees(tables: Tables) -> pd.Series:
    """Give the exit fee that each hub's distributors pay, weighted by their demand."""
    seasons = tables["ldc_seasons"]
    fee = np.array(list(map(Fees(tables).exit, seasons["hub"], seasons["state"])))
    demand = seasons["demand_mcmd"]
    return (demand * fee).groupby(seasons["hub"]).sum() / demand.groupby(seasons["hub"]).sum()


def _hub_prices(
    paid: pd.DataFrame, supply: pd.DataFrame, demand: pd.DataFrame, tables: Tables, assumptions: Assumptions
) -> pd.DataFrame:
    """Fit the hub prices nearest to what distributors pay, at which gas would flow as the quantities need."""
    hubs = pd.Index(assumptions.table("hub_fees")["hub"])
    observed = (paid - mean_exit_fees(tables)).reindex(columns=hubs)
    observed = observed.mask(observed.isna(), observed.mean(axis=1), axis=0)
    weight = by_hub(of_kind(demand, "ldc")).reindex(columns=hubs).fillna(0.0) + _UNPRICED_WEIGHT

    piped = of_kind(supply, "domestic", "import")
    cleared = shares(piped).mul(demand.sum(axis=1) - supply.sum(axis=1), axis=0)
    surplus = by_hub(pd.concat([supply, cleared, -demand], axis=1)).reindex(columns=hubs, fill_value=0.0)
    table = tables["network_links"]
    flow = _link_flows(surplus, table)
    links = Links(
        hubs.get_indexer(table["origin"]),
        hubs.get_indexer(table["destination"]),
        tariff=np.broadcast_to(table["tariff_usd_mmbtu"].to_numpy(), flow.shape),
        loss=np.zeros(flow.shape),
        capacity=np.broadcast_to(table["capacity_mcmd"].to_numpy(), flow.shape),
    )
    return pd.DataFrame(fit_hub_prices(observed.to_numpy(), weight.to_numpy(), links, flow), paid.index, hubs)


def _link_flows(surplus: pd.DataFrame, links: pd.DataFrame) -> np.ndarray:
    """Give months by links: the least flows that carry each hub's surplus to the hubs that are short."""

    def leaving(rows: pd.DataFrame) -> np.ndarray:
        hubs = surplus.columns.to_numpy()[:, None]
        return np.asarray(
            1.0 * (hubs == rows["origin"].to_numpy()) - (hubs == rows["destination"].to_numpy())
        )

    pairs = leaving(linked_pairs(links))
    # The least flows are the differences between the ends of a potential, as in an electric network.
    potential = surplus.to_numpy() @ np.linalg.pinv(pairs @ pairs.T)
    return np.asarray((potential @ leaving(links)).clip(min=0))
