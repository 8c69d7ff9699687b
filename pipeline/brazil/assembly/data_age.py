"""The notes that say how old the data behind a market are, and what was carried forward."""

import pandas as pd

from pipeline.brazil.estimate.prices import last_month
from pipeline.brazil.stage import Tables
from pipeline.messages import Message, say
from pipeline.schemas.notes import DATA_AGE, Note

_IMPORTS = (say("anp_imports"), say("carried_imports"))
# For the kinds of `market_history` that outlast the flows: their source, and what it carries.
_NATIONAL = {
    "domestic": (say("anp_available_gas"), say("carried_supply")),
    "lng": _IMPORTS,
    "import": _IMPORTS,
    "ldc": (say("anp_sales"), say("carried_demand")),
    "price": (say("anp_prices"), say("carried_prices")),
}


def data_age(tables: Tables, start: pd.Timestamp, world_prices: str) -> list[Note]:
    """Say where the flows end, what is carried from there to `start`, and the age of each source used."""
    flows_end = last_month(tables)
    history = tables["market_history"].query("basis != 'given'")
    used = history[(history["month"] < start) | (history["month"] <= flows_end)]
    ends = used.groupby("kind")["month"].max()
    carried = dict(words for kind, words in _NATIONAL.items() if ends.get(kind, flows_end) > flows_end)

    sources = {say("anp_flows"): flows_end}
    for kind, (source, _) in _NATIONAL.items():
        if source in carried or kind == "price":
            sources[source] = ends.get(kind, sources.get(source))
    indices = tables["price_indices"]
    followed = indices[~indices["later"]] if world_prices == "held" else indices
    sources[say("world_price_series")] = followed["month"].max()
    reservoirs = tables["hydrology"]["month"]
    sources[say("ons_reservoirs")] = reservoirs[reservoirs < start].max()

    ages = say(
        "data_ends",
        start=start,
        ends=[_aged(source, end, start) for source, end in sources.items() if pd.notna(end)],
    )
    messages = [_after_the_flows(history, flows_end, start, list(carried.values())), ages]
    return [Note("market", "info", message, topic=DATA_AGE) for message in messages if message]


def _after_the_flows(
    history: pd.DataFrame, flows_end: pd.Timestamp, start: pd.Timestamp, carried: list[Message]
) -> Message | None:
    if carried:
        return say("flows_carried_forward", end=flows_end, carried=carried)
    if _months_between(flows_end, start) > 1:
        return say("flows_not_carried", end=flows_end)
    if (latest := history.loc[history["basis"] == "carried", "month"].max()) > start:
        return say("later_series_unused", end=flows_end, latest=latest)
    return None


def _months_between(earlier: pd.Timestamp, later: pd.Timestamp) -> int:
    return int(12 * (later.year - earlier.year) + later.month - earlier.month)


def _aged(source: Message, end: pd.Timestamp, start: pd.Timestamp) -> Message:
    if (age := _months_between(end, start)) <= 0:
        return say("source_ends", source=source, end=end)
    return say("source_ended", count=age, source=source, end=end)
