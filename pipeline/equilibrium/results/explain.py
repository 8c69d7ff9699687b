"""A hub's price in words and numbers, from a result's breakdown table."""

from collections.abc import Iterator, Mapping
from datetime import date

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.language import current_language
from pipeline.market.contracts import contract_periods
from pipeline.market.model import Market
from pipeline.market.references import is_cyclic, shared_coefficients
from pipeline.messages import Message, say
from pipeline.names import normalize_name, suggest

Tables = Mapping[str, pd.DataFrame]

SYNTHETIC_REMARK = say("explain_synthetic")
_RENTS = ("congestion", "capacity")


def explain(tables: Tables, market: Market, hub: str | None = None, period: date | None = None) -> str:
    """Explain the price at one hub or at all of them, in the given period or that of the highest price."""
    prices, calendar = tables["prices"], market.calendar
    if hub is not None:
        prices = prices[prices["hub"].map(normalize_name) == normalize_name(hub)]
        if prices.empty:
            raise InputError(f"The result has no hub '{hub}'. {suggest(hub, market.hubs.names)}")
    day = prices["period"].iloc[prices["price_usd_mmbtu"].argmax()] if period is None else period
    position = int(calendar.positions(np.array([day], "datetime64[D]"))[0])
    if not 0 <= position < calendar.periods:
        span = calendar.span(0, calendar.periods)
        raise InputError(f"The result has no period {calendar.label(position)}. Choose one from {span}.")
    first_day = calendar.dates[position]
    now = {name: table[table["period"] == first_day] for name, table in tables.items() if "period" in table}
    return "\n\n".join("\n".join(_lines(now, market, name, position)) for name in prices["hub"].unique())


def _lines(now: Tables, market: Market, hub: str, position: int) -> Iterator[str]:
    """Yield one hub's sum, and then the remarks on it. `now` has only this period's rows."""
    price = now["prices"].set_index("hub").loc[hub, "price_usd_mmbtu"]
    breakdown = now["price_breakdown"]
    own = breakdown[breakdown["hub"] == hub].sort_values("step")
    steps = list(zip(own["component"], own["element"], own["amount_usd_mmbtu"], strict=True))
    digits = _digits(own["amount_usd_mmbtu"].tolist())

    def figure(amount: float) -> str:
        return current_language().digits(f"{amount:.{digits}f}")

    heading = say("explain_price", hub=hub, period=market.calendar.label(position), price=figure(price))
    yield worded(heading)
    yield ""
    for place, (component, element, amount) in enumerate(steps):
        plus = "+" if place else " "
        sign = "-" if amount < 0 else plus
        yield f"  {sign} {figure(abs(amount)):>9}  {worded(step_wordings(market.label(element))[component])}"
    yield f"  = {figure(price):>9}"

    earning_rents = {element for component, element, _ in steps if component in _RENTS}
    remarks = [
        *(reason for step in steps for reason in _ties_between_periods(*step)),
        *_projects_behind(now.get("projects"), earning_rents),
        *_contracts_cut(market, {element for component, element, _ in steps if component == "contract"}),
        *_full_links(now["congestion"], market, hub),
        *_forced_links(now["congestion"], market, hub),
        *_full_shared_capacities(now.get("shared_capacities"), market, hub),
        *_store_limits(now["storage"], market, hub, position),
        *_price_range(now["price_ranges"], hub),
    ]
    yield from (f"\n{worded(remark)}" for remark in remarks)


def worded(message: Message) -> str:
    """Word a message in the language in force, or else in English."""
    return message.translated() or str(message)


def step_wordings(name: str) -> dict[str, Message]:
    """Return what each kind of step in a price's breakdown means, for the element of this name."""
    return {
        "cost": say("step_cost", name=name),
        "emission": say("step_emission", name=name),
        "bid": say("step_bid", name=name),
        "shortage": say("step_shortage", name=name),
        "surplus": say("step_surplus", name=name),
        "step": say("step_step", name=name),
        "tariff": say("step_tariff", name=name),
        "surcharge": say("step_surcharge", name=name),
        "loss": say("step_loss", name=name),
        "congestion": say("step_congestion", name=name),
        "capacity": say("step_capacity", name=name),
        "minimum": say("step_minimum", name=name),
        "shared": say("step_shared", name=name),
        "ramp": say("step_ramp", name=name),
        "storage": say("step_storage", name=name),
        "contract": say("step_contract", name=name),
        "markup": say("step_markup", name=name),
    }


def _ties_between_periods(component: str, name: str, amount: float) -> Iterator[Message]:
    """Say why a ramp's or a contract's term, with this sign, is no error."""
    if component == "ramp" and amount > 0:
        yield say("explain_ramp_raises", source=name)
    elif component == "ramp":
        yield say("explain_ramp_lowers", source=name)
    elif component == "contract" and amount > 0:
        yield say("explain_contract_cap", contract=name)
    elif component == "contract":
        yield say("explain_contract_minimum", contract=name)


def _digits(amounts: list[float]) -> int:
    """Return the decimals to show: more where two would hide a good part of a small amount."""
    return 2 if all(abs(amount) >= 0.5 or round(amount, 2) == amount for amount in amounts) else 4


def _projects_behind(projects: pd.DataFrame | None, earning: set[str]) -> Iterator[Message]:
    """Name the projects that the rents in a price pay for."""
    if projects is None:
        return
    paid_for = projects["element"].isin(earning) & (projects["size_in_service"] > 0)
    for project in projects[paid_for].itertuples():
        yield say(
            "explain_project", element=project.element, project=project.project, size=project.size_in_service
        )


def _contracts_cut(market: Market, binding: set[str]) -> Iterator[Message]:
    """Name the contracts in a price whose limit is only the horizon's share of their volume."""
    for name, first, last in zip(market.contracts.names, *contract_periods(market), strict=True):
        if name in binding and (first < 0 or last >= market.calendar.periods):
            yield say(
                "explain_contract_share",
                contract=name,
                first=market.calendar.label(first),
                last=market.calendar.label(last),
            )


def _store_limits(stores: pd.DataFrame, market: Market, hub: str, position: int) -> Iterator[Message]:
    """Name the hub's stores that a least level holds back, and those whose gas comes round in a cycle."""
    storage = market.storage
    for name, level in zip(stores["storage"], stores["level_mcm"], strict=True):
        store = storage.position[name]
        if storage.text["hub"][store] != hub:
            continue
        least = storage["min_mcm"][position, store]
        if least > 0 and np.isclose(level, least, rtol=1e-6, atol=1e-6):
            yield say("explain_least_level", store=name, level=least)
        if is_cyclic(storage)[store]:
            yield say("explain_cyclic", store=name)


def _full_links(congestion: pd.DataFrame, market: Market, hub: str) -> Iterator[Message]:
    """Name the hub's links that are full or closed, and say what that does to its price."""
    full = congestion[congestion["congested"] & (congestion["kind"] == "link")]
    for name, flow, rent in zip(full["element"], full["flow_mcmd"], full["rent_usd_mmbtu"], strict=True):
        link = market.links.position[name]
        origin = market.links.text["origin"][link]
        destination = market.links.text["destination"][link]
        if flow:
            state = say("explain_link_full", link=name, flow=flow, rent=rent)
        else:
            state = say("explain_link_closed", link=name, rent=rent)
        if hub == destination:
            yield say("explain_link_into_hub", state=state, origin=origin, hub=hub)
        elif hub == origin:
            yield say("explain_link_out_of_hub", state=state, destination=destination)


def _forced_links(congestion: pd.DataFrame, market: Market, hub: str) -> Iterator[Message]:
    """Name the hub's links that carry gas at a loss, because of a least flow."""
    links = market.links
    if not links["min_mcmd"].any():
        return
    forced = congestion[congestion["least_flow_cost_usd_mmbtu"] > 0]
    for name, flow, cost in forced[["element", "flow_mcmd", "least_flow_cost_usd_mmbtu"]].to_numpy():
        origin, destination = (links.text[end][links.position[name]] for end in ("origin", "destination"))
        if hub in (origin, destination):
            yield say(
                "explain_least_flow", link=name, flow=flow, origin=origin, destination=destination, cost=cost
            )


def _full_shared_capacities(shared: pd.DataFrame | None, market: Market, hub: str) -> Iterator[Message]:
    """Name the full shared capacities that have a member at the hub."""
    if shared is None or shared.empty:
        return
    place = market.hubs.position[hub]
    at_hub = {
        "links": (market.origins.group == place) | (market.destinations.group == place),
        "points": market.hubs.find(market.points.text["hub"]) == place,
        "sources": market.entries.agent[market.entries.hub == place],
    }
    has_member = np.any(
        [shared_coefficients(market, table)[:, own].any(axis=1) for table, own in at_hub.items()], axis=0
    )
    for name, used, rent in shared[["shared_capacity", "used_mcmd", "rent_usd_mmbtu"]].to_numpy():
        if rent > 0 and has_member[market.shared_capacities.position[name]]:
            yield say("explain_shared_capacity", name=name, used=used, rent=rent)


def _price_range(ranges: pd.DataFrame, hub: str) -> Iterator[Message]:
    row = ranges.set_index("hub").loc[hub]
    if row["unique"]:
        return
    low, high = row["lowest_usd_mmbtu"], row["highest_usd_mmbtu"]
    if pd.isna(low):
        extent = say("explain_range_unknown")
    elif pd.isna(high):
        extent = say("explain_range_open", low=low)
    else:
        extent = say("explain_range", low=low, high=high)
    yield say("explain_not_unique", extent=extent)
