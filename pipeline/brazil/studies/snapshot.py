"""A snapshot: the outlook from the latest national data, as a market folder that needs no raw file.

It holds estimates only, with the context that its reports and draws need. The publishers' monthly world
prices become the means that its costs follow.
"""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from pipeline.brazil.estimate.prices import last_month
from pipeline.brazil.factory import Brazil
from pipeline.brazil.rainfall import write_outlook
from pipeline.brazil.settings import BrazilScenario
from pipeline.brazil.stage import Tables
from pipeline.equilibrium.engine import solve
from pipeline.market.factory import FOLDER_NOTES
from pipeline.market.indices import index_periods
from pipeline.market.model import Market, make_market
from pipeline.market.scenario import load_scenario
from pipeline.messages import say
from pipeline.publish.context import write_context
from pipeline.publish.study import MARKET_FOLDER, READ_FROM, Publication, publish
from pipeline.schemas.notes import DATA_AGE, Note, notes_frame

_DECIMALS = 5
_CREDIT = say("snapshot_credit")


def publish_snapshot(raw_dir: Path, target: Path) -> Market:
    """Estimate the latest outlook's market, check that it solves, publish its folder, and return it."""
    MARKET_FOLDER.check_target(target, [raw_dir])
    factory = Brazil.open(raw_dir)
    outlook = load_scenario("outlook", raw_dir)
    market = snapshot(factory, outlook)
    result = solve(market)
    estimates = factory.traced(market, outlook).lineage.tables

    def write_files(folder: Path) -> None:
        write_context(result.tables(), market, estimates, folder)
        write_outlook(market, factory.tables, factory.assumptions, folder)
        notes_frame(market.notes).to_csv(folder / FOLDER_NOTES, index=False, lineterminator="\n")

    about = {"synthetic": market.synthetic, "inputs": factory.inputs, READ_FROM: outlook.read_from(raw_dir)}
    publish(Publication(MARKET_FOLDER, about, markets={".": market}, write_files=write_files), target)
    return market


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
    description = say("snapshot_description", flows=last_month(tables), series=carried_to, credit=_CREDIT)
    settings = market.settings() | {"description": str(description)}
    kept = [note for note in market.notes if note.topic == DATA_AGE or note.level == "info"]
    return replace(make_market(settings, frames), notes=(*kept, Note("market", "info", description)))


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
