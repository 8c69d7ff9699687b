"""The history to which a market is calibrated, and the fit that results."""

from pipeline.brazil.schemas.network import CONSUMER_KINDS, SOURCE_KINDS
from pipeline.schemas.schema import Column, Schema

_MONTH = Column("month", "date", "The month's first day.")

MARKET_HISTORY = Schema(
    "market_history",
    "Monthly supply, demand, link flows and prices: as metered, then carried forward by national series.",
    (
        Column(
            "kind",
            "text",
            "A kind of source or consumer, a hub's gas that no meter accounts for, a link or a price.",
            choices=(*SOURCE_KINDS, *CONSUMER_KINDS, "unaccounted", "link", "price"),
        ),
        Column("name", "text", "The facility, distributor or link. For any other kind, the hub."),
        Column("hub", "text", "The hub. For a link, its origin."),
        _MONTH,
        Column(
            "value",
            "number",
            "Million m³/day, net for a link. A price is what distributors paid, in US$/MMBtu without taxes.",
        ),
        Column(
            "basis",
            "text",
            "Its origin. `filled` stands in for flows that were set aside. Only a backtest has `given`.",
            choices=("metered", "filled", "published", "carried", "given"),
        ),
    ),
    key=("kind", "name", "hub", "month"),
)

_KIND = Column(
    "kind",
    "text",
    "A hub's price, a source's supply, a link's flow or a consumer's demand.",
    choices=("price", "supply", "flow", "demand"),
)
_NAME = Column("name", "text", "The hub, source, link or consumer.")

OBSERVED = Schema(
    "observations",
    "The prices and quantities to which `gasmarket calibrate` fits a market.",
    (
        _KIND,
        _NAME,
        Column("period", "date", "Blank holds in every period.", nullable=True, optional=True),
        Column("value", "number", "US$/MMBtu for a price, and otherwise million m³/day.", minimum=0),
    ),
)

CALIBRATION = Schema(
    "calibration",
    "What was observed, beside the equilibrium of the calibrated market in the same periods.",
    (
        _KIND,
        _NAME,
        Column("period", "date", "The period's first day."),
        Column("observed", "number", "The observation."),
        Column("fitted", "number", "The calibrated market's value."),
        Column("unit", "text", "The unit of both."),
    ),
    key=("kind", "name", "period"),
)

SCHEMAS = (MARKET_HISTORY, OBSERVED, CALIBRATION)
