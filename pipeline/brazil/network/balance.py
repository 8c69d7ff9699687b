"""The `hub_balance` stage, the net flow between two hubs, and the fuel that each hub burns."""

import numpy as np
import pandas as pd

from pipeline.brazil.network.history import base_year, by_month, hub_names, month_ranges
from pipeline.brazil.schemas.network import BY_NAME, CONSUMER_KINDS
from pipeline.brazil.stage import Check, Stage, StageOutput, Tables, shaped
from pipeline.errors import InputError
from pipeline.io.assumptions import Assumptions
from pipeline.messages import Message, say
from pipeline.names import normalize_name, suggest
from pipeline.schemas.notes import Note

SCHEMA = BY_NAME["hub_balance"]
FUEL = " fuel and losses"  # follows a hub's name in the name of the consumer that stands for its fuel


def link_limits(assumptions: Assumptions) -> pd.DataFrame:
    """Return the assumed links, with their hubs spelt as in `hub_fees`."""
    limits = assumptions.table("link_limits")
    hubs = hub_names(assumptions)
    for column in ("origin", "destination", "meter"):
        for name in limits[column]:
            if normalize_name(name) not in hubs:
                hint = suggest(name, hubs.values())
                raise InputError(f"assumptions/link_limits: {column} '{name}' is not in hub_fees. {hint}")
        limits[column] = [hubs[normalize_name(name)] for name in limits[column]]
    return limits


def believed_meters(assumptions: Assumptions) -> dict[frozenset[str], str]:
    """Return, for each pair of linked hubs, the hub whose meters are believed."""
    limits = link_limits(assumptions)[::-1]  # so that the first row of a pair decides
    return {frozenset((row.origin, row.destination)): row.meter for row in limits.itertuples()}


def net_flow(flows: pd.DataFrame, origin: str, destination: str, assumptions: Assumptions) -> pd.Series:
    """Return the monthly net gas from one hub to another, from the table `agent_flows`."""
    return _net(by_month(flows, "link", ["hub", "agent"]), origin, destination, believed_meters(assumptions))


def _net(sent: pd.DataFrame, origin: str, destination: str, believed: dict[frozenset[str], str]) -> pd.Series:
    """Return the net flow by the meters that are believed, or else by the side that has any."""
    sides = [(origin, destination, 1), (destination, origin, -1)]
    if believed.get(frozenset((origin, destination))) == destination:
        sides.reverse()
    metered = (sign * sent[hub, other] for hub, other, sign in sides if (hub, other) in sent)
    return next(metered, pd.Series(0.0, sent.index))


def hub_fuel(tables: Tables, assumptions: Assumptions) -> pd.Series:
    """Return the gas that each hub burns and loses, in million m³/day.

    It is the mean residual of the base year's months that balance, between zero and `fuel_most_share` of
    throughput. So a faulty or missing meter becomes neither fuel nor supply.
    """
    balance = tables[SCHEMA.name]
    balance = balance[_in_last_metered_year(balance)]
    throughput = balance.groupby("hub")["throughput_mcmd"].mean()
    residual = balance["residual_mcmd"].where(balance["balanced"]).groupby(balance["hub"]).mean()
    fuel = residual.fillna(assumptions.number("fuel_share") * throughput)
    return fuel.clip(0.0, assumptions.number("fuel_most_share") * throughput).round(6).abs()


def _in_last_metered_year(balance: pd.DataFrame) -> pd.Series:
    """Flag the last twelve months that were not refilled, or the base year if all of them were."""
    metered = balance if balance["filled"].all() else balance[~balance["filled"]]
    return balance["month"].isin(base_year(metered["month"]))


def fuel_consumers(tables: Tables, assumptions: Assumptions) -> pd.DataFrame:
    """Return a row of a market's `inelastic` table for the fuel and losses of each hub."""
    fuel = hub_fuel(tables, assumptions)
    rows = {"name": fuel.index + FUEL, "at": fuel.index, "kind": "other", "demand_mcmd": fuel.to_numpy()}
    consumers = pd.DataFrame(rows)
    balance = tables[SCHEMA.name]
    has_residual = balance.loc[balance["residual_mcmd"].round(3) > 0, "hub"]
    return consumers[(consumers["demand_mcmd"] > 0) | consumers["at"].isin(has_residual)]


def hub_balance(tables: Tables, assumptions: Assumptions) -> StageOutput:
    """Set each hub's entries against its exits, month by month."""
    flows = tables["agent_flows"]
    hubs = list(assumptions.table("hub_fees")["hub"])
    sent = by_month(flows, "link", ["hub", "agent"])
    believed = believed_meters(assumptions)
    table = pd.concat(_balance(flows, sent, hub, hubs, believed) for hub in hubs)
    meters_agree = table["meter_gap_mcmd"].abs() <= (
        assumptions.number("meter_gap_share") * table["throughput_mcmd"]
    )
    is_small = table["residual_share"].abs() <= assumptions.number("balance_tolerance")
    quality = tables["flow_quality"]
    filled = table["month"].isin(quality.loc[~quality["usable"], "month"])
    table = shaped(table.assign(balanced=meters_agree & is_small & ~filled, filled=filled), SCHEMA)
    return table, _notes(table, assumptions)


def _balance(
    flows: pd.DataFrame, sent: pd.DataFrame, hub: str, hubs: list[str], believed: dict[frozenset[str], str]
) -> pd.DataFrame:
    def total(*classes: str) -> pd.Series:
        own = (flows["hub"] == hub) & flows["point_class"].isin(classes)
        return flows["flow_mcmd"].where(own, 0.0).groupby(flows["month"]).sum()

    table = pd.DataFrame({"supply_mcmd": total("supply"), "demand_mcmd": total(*CONSUMER_KINDS)})
    table = table.assign(hub=hub, received_mcmd=0.0, meter_gap_mcmd=0.0)
    gas_in = table["supply_mcmd"]
    for other in (name for name in hubs if name != hub):
        received = _net(sent, other, hub, believed)
        table["received_mcmd"] += received
        gas_in = gas_in + received.clip(lower=0)
        if (hub, other) in sent:
            table["meter_gap_mcmd"] += -sent[hub, other] - received
    table["residual_mcmd"] = table["supply_mcmd"] + table["received_mcmd"] - table["demand_mcmd"]
    table["throughput_mcmd"] = np.maximum(gas_in, gas_in - table["residual_mcmd"])
    table["residual_share"] = (table["residual_mcmd"] / table["throughput_mcmd"]).fillna(0.0)
    return table.reset_index()


def _notes(table: pd.DataFrame, assumptions: Assumptions) -> list[Note]:
    """Say what is left out of the market. Only the base year can change a result, so only it warns."""
    fuel = hub_fuel({SCHEMA.name: table}, assumptions)
    in_base_year = _in_last_metered_year(table)
    grid_demand = max(table[in_base_year].groupby("month")["demand_mcmd"].sum().mean(), 1.0)
    notes = []
    for hub, rows in table.groupby("hub"):
        recent = rows[in_base_year[rows.index]]
        residual = recent["residual_mcmd"].mean()
        left_out = abs(residual - fuel[hub])
        is_large = left_out > assumptions.number("meter_gap_share") * recent["throughput_mcmd"].mean()
        sentences = _imbalances(hub, rows, assumptions)
        if sentences or is_large:
            outcome = say("residual_as_fuel", hub=hub, residual=residual, fuel=fuel[hub])
            message = say("hub_residual", findings=[*sentences, outcome])
            notes.append(
                Note(SCHEMA.name, "warning" if is_large else "info", message, left_out / grid_demand)
            )
    return notes


def _imbalances(hub: str, rows: pd.DataFrame, assumptions: Assumptions) -> list[Message]:
    """Say in which months a hub does not balance, and whether its link meters explain it."""
    off = rows[~rows["balanced"] & ~rows["filled"]]
    sentences = []
    if len(off):
        sentences.append(
            say(
                "hub_does_not_balance",
                hub=hub,
                off=len(off),
                all=len(rows),
                months=month_ranges(off["month"]),
            )
        )
    if abs(gap := off["meter_gap_mcmd"].mean()) >= assumptions.number("doubt_least_mcmd"):
        sentences.append(say("link_meters_differ", gap=gap))
    return sentences


def _unbalanced(table: pd.DataFrame, assumptions: Assumptions) -> list[str]:
    off = table[(table["residual_share"].abs() > assumptions.number("balance_tolerance")) & ~table["filled"]]
    return [
        f"{row.hub} {row.month:%Y-%m}: entries less exits are {row.residual_mcmd:+.2f} million m³/day "
        f"({row.residual_share:+.0%})."
        for row in off.itertuples()
    ]


STAGE = Stage(
    SCHEMA,
    "network",
    ("agent_flows", "flow_quality"),
    (),
    hub_balance,
    (Check("entries_and_exits_balance", False, _unbalanced),),
)
