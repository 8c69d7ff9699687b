"""A whole kind of study in one module and one template: the spreads between hubs."""

from pathlib import Path

from pipeline import solve
from pipeline.market.lineage import provenance_of
from pipeline.publish.study import Publication, StudyKind, publish
from pipeline.schemas.schema import Column, Schema

TABLE = Schema(
    "spreads",
    "Each hub's price above the cheapest hub's.",
    (Column("hub", "text", "The hub."), Column("spread_usd_mmbtu", "number", "Its mean spread.")),
)
SPREADS = StudyKind("spreads", (TABLE,), page=Path(__file__).with_suffix(".html"))


def publish_spreads(market, target):
    means = solve(market).prices.groupby("hub")["price_usd_mmbtu"].mean()
    table = (means - means.min()).reset_index(name="spread_usd_mmbtu")
    publish(Publication(SPREADS, provenance_of(market), {TABLE: table}, market.notes), target)
