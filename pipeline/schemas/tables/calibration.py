"""The observations to which a market is calibrated, and the fit that results."""

from pipeline.schemas.schema import Column, Schema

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

SCHEMAS = (OBSERVED, CALIBRATION)
