"""The `network_fees` stage: the operators' fees in US$, by entry, exit state and link."""

import pandas as pd

from pipeline.brazil.network.history import base_year, hub_names, span
from pipeline.brazil.schemas.network import BY_NAME
from pipeline.brazil.stage import Stage, StageOutput, Tables, shaped
from pipeline.errors import InputError
from pipeline.io.assumptions import Assumptions
from pipeline.messages import Message, say
from pipeline.names import normalize_name, suggest
from pipeline.schemas.notes import Note

SCHEMA = BY_NAME["network_fees"]


class Fees:
    """Looks up fees, in US$/MMBtu. A place that has no fee of its own pays its hub's general one."""

    def __init__(self, tables: Tables) -> None:
        rows = tables[SCHEMA.name].fillna({"place": ""})
        keys = zip(rows["hub"], rows["kind"], rows["place"].map(normalize_name), strict=True)
        self._fees: dict[tuple[str, str, str], float] = dict(zip(keys, rows["tariff_usd_mmbtu"], strict=True))

    def entry(self, hub: str, facility: str | None = None) -> float:
        """Return the fee on gas that enters a hub from a facility."""
        return self._find(hub, "entry", facility and facility.removesuffix(f" {hub}"))

    def exit(self, hub: str, state: str | None = None) -> float:
        """Return the fee on gas that leaves a hub for a consumer in a state."""
        return self._find(hub, "exit", state)

    def link(self, origin: str, destination: str) -> float:
        """Return the two operators' fees on gas that passes from one hub to another."""
        return self._find(origin, "link_exit", destination) + self._find(destination, "link_entry", origin)

    def _find(self, hub: str, kind: str, place: str | None) -> float:
        name = normalize_name(place) if isinstance(place, str) else ""
        for key in ((hub, kind, name), (hub, kind, ""), (hub, kind.removeprefix("link_"), "")):
            if key in self._fees:
                return self._fees[key]
        raise InputError(
            f"assumptions/tariffs has no {kind} fee for {hub} at {place or 'other places'}. "
            "Add a row for it, or a row with a blank place for all of that hub's."
        )


def network_fees(tables: Tables, assumptions: Assumptions) -> StageOutput:
    """Convert the published fees to US$. A flat fee in `hub_fees` replaces its hub's entry or exit fees."""
    hub_fees = assumptions.table("hub_fees")
    hubs = hub_names(assumptions)
    tariffs = assumptions.table("tariffs")
    notes = _unknown_names(tables, assumptions)
    tariffs = tariffs.assign(hub=tariffs["hub"].map(normalize_name).map(hubs)).dropna(subset="hub")

    flat = hub_fees.rename(columns={"entry_usd_mmbtu": "entry", "exit_usd_mmbtu": "exit"})
    flat = flat.melt("hub", ["entry", "exit"], "kind", "tariff_usd_mmbtu").dropna()
    replaced = pd.MultiIndex.from_frame(flat[["hub", "kind"]])
    tariffs = tariffs[~pd.MultiIndex.from_frame(tariffs[["hub", "kind"]]).isin(replaced)]

    rates = _base_year_rates(tables)
    tariffs = tariffs.assign(tariff_usd_mmbtu=tariffs["tariff_brl_mmbtu"] / rates.mean())
    notes.append(Note(SCHEMA.name, "info", _conversion(tariffs["date"].max(), rates)))
    if len(flat):
        notes.append(Note(SCHEMA.name, "info", _flat_fees(flat)))
    return shaped(pd.concat([tariffs, flat]), SCHEMA), notes


def _conversion(in_force: pd.Timestamp, rates: pd.Series) -> Message:
    rate = say("fee_exchange_rate", rate=rates.mean(), months=span(rates.index))
    if pd.isna(in_force):
        return say("fees_undated", rate=rate)
    return say("fees_in_force", day=in_force, rate=rate)


def _flat_fees(flat: pd.DataFrame) -> Message:
    fees = [
        say("flat_fee", hub=row.hub, kind=row.kind, fee=row.tariff_usd_mmbtu) for row in flat.itertuples()
    ]
    return say("flat_fees", fees=fees)


def _base_year_rates(tables: Tables) -> pd.Series:
    """Return R$ per US$ in the last twelve months that are published, up to the end of the flows."""
    last_month = tables["agent_flows"]["month"].max()
    rates = tables["exchange_rates"].set_index("month")["brl_per_usd"]
    rates = rates[(rates > 0) & (rates.index <= last_month)]
    if rates.empty:
        raise InputError(
            f"There is no exchange rate up to {last_month:%Y-%m}, so fees in R$ cannot be converted. "
            "Add the exchange rates for the months of the flows."
        )
    return rates[base_year(rates.index)]


def _unknown_names(tables: Tables, assumptions: Assumptions) -> list[Note]:
    """Warn of each fee of the user's whose hub or place is unknown, since it would never be charged."""
    flows = tables["agent_flows"]
    hubs = list(assumptions.table("hub_fees")["hub"])
    facilities = [*assumptions.table("facilities")["facility"], *flows["agent"].dropna().unique()]
    states = [*assumptions.table("distributors")["state"], *flows["state"].dropna().unique()]
    places = {"entry": facilities, "exit": states}
    notes = []
    for row in assumptions.edited_rows("tariffs").itertuples():
        for name, known in ((row.hub, hubs), (row.place, places.get(row.kind, hubs))):
            if pd.notna(name) and normalize_name(name) not in map(normalize_name, known):
                message = say("fee_not_charged", name=name, kind=row.kind, hint=suggest(name, known))
                notes.append(Note(SCHEMA.name, "warning", message, 0.02))
    return notes


STAGE = Stage(SCHEMA, "network", ("agent_flows", "exchange_rates"), (), network_fees)
