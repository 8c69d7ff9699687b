"""The sources of an estimated market, with cost curves drawn through the reference case."""

import numpy as np
import pandas as pd

from pipeline.brazil.assembly.reference import Reference, by_hub_name, mean_exit_fees
from pipeline.brazil.estimate.market_history import extended, of_kind, shares
from pipeline.brazil.estimate.prices import published
from pipeline.brazil.network.history import YEAR
from pipeline.brazil.network.tariffs import Fees
from pipeline.brazil.stage import Tables
from pipeline.io.assumptions import Assumptions

_VOLUMES = ["capacity_mcmd", "min_mcmd", "initial_mcmd"]  # a field has its share of these
_LEAST_UTILISATION = 0.01  # keeps the curve of an idle facility finite

Curve = tuple[dict[str, float], dict[str, np.ndarray]]  # a facility's default row, and its monthly cells


def sources(
    tables: Tables, assumptions: Assumptions, reference: Reference, unburnt: pd.Series
) -> pd.DataFrame:
    """Give the market's `sources`. `unburnt` is how far the plants' demand falls short of the reference."""
    fees = Fees(tables)
    committed = committed_lng(reference, unburnt, assumptions)
    premium = _lng_premium(reference, tables, assumptions)
    months = reference.supply.index
    defaults, dated = [], []
    for element in reference.supply.columns:
        kind, name, hub = element
        if kind == "lng":
            default, monthly = _terminal(reference, element, committed[element], premium[name])
        else:
            netback = reference.hub_prices[hub] - fees.entry(hub, name)
            default, monthly = _pipeline(reference, element, netback, assumptions)
        defaults.append(default | {"facility": name})
        dated.append(pd.DataFrame(monthly | {"facility": name, "period": months}))

    fields = tables["supply_sources"].rename(columns={"source": "name"})
    described = fields[["name", "facility", "share", "owner", "kind", "index", "index_factor", "index_lag"]]
    default_rows = described.merge(pd.DataFrame(defaults)).assign(at=lambda rows: rows["facility"])
    dated_rows = fields[["name", "facility", "share"]].merge(pd.concat(dated))
    rows = pd.concat([default_rows, dated_rows], ignore_index=True)
    rows[_VOLUMES] = rows.reindex(columns=_VOLUMES).mul(rows["share"], axis=0)
    return rows.drop(columns=["facility", "share"])


def committed_lng(reference: Reference, unburnt: pd.Series, assumptions: Assumptions) -> pd.DataFrame:
    """Give months by terminals: the cargoes that arrive whatever the price, or the boil-off if that is more.

    Cargoes are ordered for the expected dispatch, and turned away if the plants burn less. If they burn more,
    the rest is bought in the market.
    """
    ordered = of_kind(reference.supply, "lng")
    turned_away = assumptions.number("lng_swing_share") * unburnt.clip(lower=0)
    kept = ordered - shares(ordered - reference.least_lng).mul(turned_away, axis=0)
    return np.maximum(kept * assumptions.number("lng_committed_share"), reference.least_lng)


def _terminal(
    reference: Reference, element: tuple[str, str, str], committed: pd.Series, premium: pd.Series
) -> Curve:
    """Give a terminal's flat cost. Its default least output is its boil-off."""
    facility = reference.facilities.loc[element[1]]
    capacity = facility["capacity_mcmd"]
    default = {
        "capacity_mcmd": capacity,
        "min_mcmd": min(reference.least_lng[element].min(), capacity),
        "cost_usd_mmbtu": facility["cost_usd_mmbtu"],
    }
    monthly = {
        "min_mcmd": committed.clip(upper=capacity).to_numpy(),
        "cost_usd_mmbtu": facility["cost_usd_mmbtu"] + premium.to_numpy(),
    }
    return default, monthly


def _lng_premium(reference: Reference, tables: Tables, assumptions: Assumptions) -> pd.DataFrame:
    """Give months by terminals: what LNG must cost above the world price, as it was not run flat out.

    It is zero unless distributors lately paid more than LNG would have cost them.
    """
    terminals = reference.facilities[reference.facilities["kind"] == "lng"]
    at_hubs = by_hub_name(of_kind(reference.history, "price")) - mean_exit_fees(tables)
    entry_fees = np.array(list(map(Fees(tables).entry, terminals["hub"], terminals.index)))
    netback = at_hubs.reindex(columns=terminals["hub"]).set_axis(terminals.index, axis=1) - entry_fees
    landed = published(tables["price_indices"], "lng").reindex(netback.index)
    premium = netback.sub(landed + assumptions.number("regas_usd_mmbtu"), axis=0).clip(lower=0)
    return extended(premium, pd.DatetimeIndex(reference.supply.index), assumptions).fillna(0.0)


def _pipeline(
    reference: Reference, element: tuple[str, str, str], netback: pd.Series, assumptions: Assumptions
) -> Curve:
    """Draw a processing plant's or a border's marginal cost, at utilisation u,

        cost + index_factor * brent + (cost_rise + index_rise * brent) * u

    so that it equals the netback at the reference output.
    """
    kind, name, _ = element
    facility = reference.facilities.loc[name]
    output = reference.supply[element].to_numpy()
    recent = reference.history[element].dropna().tail(YEAR)
    delivered = recent.max() * (1 + assumptions.number("supply_headroom"))
    usual_capacity = np.fmin(delivered, facility["limit_mcmd"])
    capacity = np.maximum(usual_capacity, output)
    take_or_pay = min(assumptions.number(f"least_take_{kind}") * usual_capacity, recent.min())
    utilisation = np.maximum(output / np.where(capacity > 0, capacity, np.inf), _LEAST_UTILISATION)

    indexed = (facility["index_factor"] + facility["index_margin"]) * reference.brent
    unindexed = (netback - indexed).to_numpy()
    start = np.minimum(facility["cost_usd_mmbtu"], unindexed)
    curve = {
        "cost_usd_mmbtu": start,
        "cost_rise_usd_mmbtu": (unindexed - start) / utilisation,
        "index_rise": facility["index_margin"] / utilisation,
    }
    default = {column: values[0] for column, values in curve.items()} | {
        "capacity_mcmd": usual_capacity,
        "min_mcmd": take_or_pay,
        "ramp": assumptions.number(f"ramp_{kind}"),
        "index_average": assumptions.number("oil_average_months"),
    }
    if recent.index[-1] + pd.offsets.MonthBegin() == netback.index[0]:
        default["initial_mcmd"] = min(recent.iloc[-1], usual_capacity)
    return default, curve | {"capacity_mcmd": capacity, "min_mcmd": np.minimum(take_or_pay, output)}
