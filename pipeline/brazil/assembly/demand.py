"""The consumers of an estimated market, at the levels of the reference case."""

import numpy as np
import pandas as pd

from pipeline.brazil.assembly.reference import Reference, by_hub_name
from pipeline.brazil.estimate.market_history import of_kind, shares
from pipeline.brazil.estimate.refineries import synthesise
from pipeline.brazil.network.history import base_year, by_month
from pipeline.brazil.network.tariffs import Fees
from pipeline.brazil.settings import BrazilSettings
from pipeline.brazil.stage import Tables
from pipeline.io.assumptions import Assumptions

UNACCOUNTED = "Unaccounted gas"
_LEAST_PRICE = 0.1  # some curves have a pole at a price of zero
# The distributors under the keys of MME's table, which stay their names in markets and results.
PROPER_NAMES = {
    "algas": "Algás",
    "bahiagas": "Bahiagás",
    "cebgas": "Cebgás",
    "ceg": "CEG",
    "ceg_rio": "CEG Rio",
    "cegas": "Cegás",
    "cigas": "Cigás",
    "comgas": "Comgás",
    "compagas": "Compagas",
    "copergas": "Copergás",
    "esgas": "ES Gás",
    "gas_brasiliano": "Gás Brasiliano",
    "gasmar": "Gasmar",
    "gasmig": "Gasmig",
    "gaspisa": "Gaspisa",
    "goiasgas": "Goiasgás",
    "msgas": "MSGÁS",
    "mtgas": "MTGás",
    "naturgy_sp": "Naturgy SP",
    "pbgas": "PBGás",
    "potigas": "Potigás",
    "scgas": "SCGÁS",
    "sergas": "Sergas",
    "sulgas": "Sulgás",
}


def inelastic(
    tables: Tables,
    assumptions: Assumptions,
    settings: BrazilSettings,
    reference: Reference,
    burn: pd.DataFrame,
) -> pd.DataFrame:
    """List thermal plants, refineries and other large users, each with the `hub` and `state` of its exit.

    `burn` is the plants' demand, as months by plants.
    """
    plants = tables["thermal_plants"].rename(columns={"plant": "name", "level_mcmd": "demand_mcmd"})
    refineries = synthesise(tables["network_points"], assumptions, settings.refineries, settings.seed)
    refineries = pd.DataFrame(refineries).rename(columns={"refinery": "name"})
    others = by_month(tables["agent_flows"], "other", ["agent", "hub", "state"])
    others = others.loc[base_year(others.index)].mean().rename_axis(["name", "hub", "state"])
    others = _one_name_each(others[others > 0].reset_index(name="demand_mcmd"), "name")
    parts = [plants.assign(kind="thermal"), _dated(burn)]
    for kind, users in (("refinery", refineries), ("other", others)):
        parts += [users.assign(kind=kind), _dated(_shared_out(of_kind(reference.demand, kind), users))]
    return pd.concat(parts)[["name", "period", "hub", "state", "kind", "demand_mcmd"]]


def unaccounted_gas(reference: Reference) -> pd.DataFrame:
    """Give the rows of the consumer that stands for gas which leaves the grid by no meter, if any does."""
    ((hub, demand),) = by_hub_name(of_kind(reference.demand, "unaccounted")).round(6).items()
    if not demand.any():
        return pd.DataFrame()
    default = {"name": [UNACCOUNTED], "at": hub, "kind": "other", "demand_mcmd": demand.mean()}
    return pd.concat([pd.DataFrame(default), _dated(demand.to_frame(UNACCOUNTED))])


def burn_at_reference(expected: pd.DataFrame, plants: pd.DataFrame, reference: Reference) -> pd.DataFrame:
    """Scale the plants' expected demand to each hub's total, in months for which that total is known."""
    burn = expected.copy()
    for hub, total in by_hub_name(of_kind(reference.demand, "thermal")).items():
        names = plants.loc[plants["hub"] == hub, "plant"]
        burn[names] = shares(expected[names]).mul(total, axis=0)
    return burn


def _shared_out(totals: pd.DataFrame, users: pd.DataFrame) -> pd.DataFrame:
    """Share each hub's monthly total among its users, as in the base year. The answer is months by users."""
    share = users["demand_mcmd"] / users.groupby("hub")["demand_mcmd"].transform("sum")
    own_hubs = by_hub_name(totals).reindex(columns=users["hub"])
    return pd.DataFrame(own_hubs.to_numpy() * share.to_numpy(), totals.index, users["name"])


def _dated(demand: pd.DataFrame) -> pd.DataFrame:
    """Turn months by consumers into the dated rows of a market table."""
    rows = {
        "name": np.tile(demand.columns, len(demand)),
        "period": demand.index.repeat(demand.shape[1]),
        "demand_mcmd": demand.to_numpy(float).ravel(),
    }
    return pd.DataFrame(rows)


def elastic(
    tables: Tables, assumptions: Assumptions, settings: BrazilSettings, reference: Reference
) -> pd.DataFrame:
    """Draw a curve for each distributor at each of its hubs, through its reference demand and price.

    The reference price moves with Brent, as do the oil products with which gas competes. So demand answers to
    departures from that price, and not to oil itself.
    """
    demand = of_kind(reference.demand, "ldc").droplevel("kind", axis=1)
    gates = tables["ldc_seasons"].drop_duplicates(["ldc", "hub"])[["ldc", "hub", "state"]]
    gates = _one_name_each(gates.merge(tables["ldc_curves"][["ldc", "elasticity"]]), "ldc")
    places = pd.MultiIndex.from_frame(gates[["ldc", "hub"]])
    quantity = demand[places].to_numpy()
    exit_fee = np.array(list(map(Fees(tables).exit, gates["hub"], gates["state"])))
    price = np.maximum(reference.hub_prices[gates["hub"]].to_numpy() + exit_fee, _LEAST_PRICE)
    response = -gates["elasticity"].to_numpy() * assumptions.number("elasticity_scale")
    level = tables["ldc_seasons"].groupby(["ldc", "hub"])["demand_mcmd"].mean()[places].to_numpy()

    usual = curve_through(settings.demand_form, quantity[0], price[0], response, level)
    defaults = gates[["name", "hub", "state"]].assign(
        kind="ldc", owner=gates["ldc"], form=settings.demand_form, **usual
    )
    monthly = curve_through(settings.demand_form, quantity, price, response, level)
    dated = pd.DataFrame(
        {"name": np.tile(gates["name"], len(demand)), "period": demand.index.repeat(len(gates))}
    )
    for column, values in monthly.items():
        dated[column] = np.broadcast_to(values, quantity.shape).ravel()
    return pd.concat([defaults, dated], ignore_index=True)


def curve_through(
    form: str, demand: np.ndarray, price: np.ndarray, response: np.ndarray, level: np.ndarray
) -> dict[str, np.ndarray]:
    """Give the parameters of a curve through (price, demand), with elasticity -response at `level`.

    The season shifts a curve that has a constant (3.2 to 3.5), and scales the isoelastic one.
    """
    slope = response * level / price
    scale = level * np.exp(response)
    return {
        "linear": {"a": demand + slope * price, "b": slope},
        "hyperbolic": {"a": demand - slope * price, "b": slope * price**2},
        "exponential": {"a": demand - level, "kappa1": scale, "kappa2": response / price},
        "sum": {
            "a": demand + (slope * price - level) / 2,
            "b": slope / 2,
            "kappa1": scale / 2,
            "kappa2": response / price,
        },
        "isoelastic": {"a": demand * price**response, "b": response},
    }[form]


def labels(distributors: pd.DataFrame) -> pd.DataFrame:
    """Give the market's `labels` table for these rows of `elastic`, and for their owners.

    A distributor that stands at several hubs has the hub after its key, as in "comgas NTS".
    """
    rows = []
    for name in pd.concat([distributors["owner"], distributors["name"]]).dropna().unique():
        key, _, place = name.partition(" ")
        if key in PROPER_NAMES:
            rows.append((name, f"{PROPER_NAMES[key]} {place}".strip()))
    return pd.DataFrame(rows, columns=["name", "label"], dtype="str")


def _one_name_each(rows: pd.DataFrame, column: str) -> pd.DataFrame:
    """Name rows after a column. A name that would repeat gets its hub added, and then its state."""
    names = rows[column]
    for suffix in ("hub", "state"):
        longer = names + " " + rows[suffix].fillna("other").astype("str")
        names = names.mask(names.duplicated(keep=False), longer)
    return rows.assign(name=names)
