"""A snapshot: the outlook from the latest national data, as a market that needs no raw file.

It holds estimates only. The publishers' monthly world prices become the means that its costs follow.
"""

from dataclasses import replace

import pandas as pd

from pipeline.brazil.estimate.prices import last_month
from pipeline.brazil.factory import Brazil
from pipeline.brazil.settings import BrazilScenario
from pipeline.brazil.stage import Tables
from pipeline.market.indices import index_periods
from pipeline.market.model import Market, make_market
from pipeline.messages import say
from pipeline.schemas.notes import DATA_AGE, Note

_DECIMALS = 5
_CREDIT = say(
    "snapshot_credit",
    "Estimated by gasmarket from public data of ANP, MME, ONS, EPE, the World Bank, the Central Bank of "
    "Brazil and the Federal Reserve, and from the operators' tariffs. It holds none of their rows.",
)


def snapshot(factory: Brazil, outlook: BrazilScenario) -> Market:
    """Build the `outlook` market from the month after the national series end, with its dates as notes."""
    tables = factory.tables
    carried_to = _carried_to(tables)
    start = carried_to + pd.offsets.MonthBegin()
    market = factory.build(outlook.with_values(start=start.date()))

    frames = {
        name: frame.round(dict.fromkeys(frame.select_dtypes("float"), _DECIMALS))
        for name, frame in market.frames().items()
    }
    frames["indices"] = _followed_indices(market)
    description = say(
        "snapshot_description",
        "Brazil, from flows to {flows} and national series to {series}. {credit}",
        flows=last_month(tables),
        series=carried_to,
        credit=_CREDIT,
    )
    settings = market.settings() | {"description": str(description)}
    kept = [note for note in market.notes if note.topic == DATA_AGE or note.level == "info"]
    own = [Note("market", "info", message) for message in (_CREDIT, description)]
    return replace(make_market(settings, frames), notes=(*kept, *own))


def _carried_to(tables: Tables) -> pd.Timestamp:
    """Give the last month that every series which outlasts the flows has reached."""
    ends = tables["market_history"].groupby("kind")["month"].max()
    later = ends[ends > last_month(tables)]
    return later.min() if len(later) else last_month(tables)


def _followed_indices(market: Market) -> pd.DataFrame:
    """Keep each index's held value, and give each earlier month that a cost follows its block's mean."""
    sources, calendar = market.sources, market.calendar
    rows = market.indices[market.indices["period"].isna()].to_dict("records")
    first_users = {index: place for place, index in reversed(list(enumerate(sources.text["index"]))) if index}
    for index, place in first_users.items():
        lag, average = (int(sources.default[column][place]) for column in ("index_lag", "index_average"))
        blocks = index_periods(calendar, lag, average)
        for block, value in zip(blocks, market.index_values[:, place], strict=True):
            if block[0] < 0:
                rows += [{"name": index, "period": calendar.label(at), "value": value} for at in block]
    table = pd.DataFrame(rows).astype({"period": "datetime64[s]"}).drop_duplicates(["name", "period"])
    return table.round({"value": 2})
