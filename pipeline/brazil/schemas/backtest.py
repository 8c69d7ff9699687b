"""The tables that a backtest publishes."""

from pipeline.schemas.schema import Column, Schema

GRID_SERIES = {
    "lng_entries": "LNG entries",
    "bolivian_imports": "Bolivian imports",
    "domestic_entries": "Domestic entries",
    "net_nts_to_tag": "Net NTS → TAG",
    "net_nts_to_tbg": "Net NTS → TBG",
    "ldc_demand": "LDC demand",
    "ldc_price": "Price to distributors",
}
SERIES = GRID_SERIES | {"total_imports": "National imports", "sales": "National non-thermal sales"}
HORIZONS = {"1 to 3": 3, "4 to 12": 12, "13 and more": float("inf")}  # with the last month of each

_SERIES = Column("series", "text", "What is predicted.", choices=tuple(SERIES))
_UNIT = Column("unit", "text", "The unit of the figures.")
_MONTH = Column("month", "date", "The month's first day.")


def _error(name: str, description: str) -> Column:
    return Column(name, "number", description, nullable=True, minimum=0)


_MODEL_ERROR = _error("model_mae", "The model's mean absolute error.")
_NAIVE_ERROR = _error("naive_mae", "That of the same month of the year before.")
_RIVAL_ERRORS = (
    _error("last_month_mae", "That of repeating the last month fitted."),
    _error("brent_rule_mae", "That of the Brent rule. Only the price has one."),
)
_PREDICTION = (
    Column("predicted", "number", "The model's value."),
    Column("observed", "number", "What happened. Null where it is unpublished.", nullable=True),
    Column("naive", "number", "What happened a year before.", nullable=True),
    _UNIT,
    Column("horizon", "integer", "Months after the last month fitted.", minimum=1),
    Column("last_month", "number", "The last value observed up to the cut.", nullable=True),
    Column("brent_rule", "number", "The last price, plus 10% of the change in last quarter's Brent.", True),
)

SCHEMAS = (
    Schema(
        "scores",
        "The model's error on each series from the last origin, beside those of simple rules.",
        (
            _SERIES,
            _MODEL_ERROR,
            _NAIVE_ERROR,
            _UNIT,
            Column("months", "integer", "Months scored: those observed, as was the year before.", minimum=0),
            Column("beats_naive", "boolean", "Whether the model's error is below `naive_mae`."),
            *_RIVAL_ERRORS,
        ),
        key=("series",),
    ),
    Schema(
        "predictions",
        "Each series in each month after the last origin.",
        (_SERIES, _MONTH, *_PREDICTION),
        key=("series", "month"),
    ),
    Schema(
        "origin_predictions",
        "Each series in each month after each origin.",
        (
            Column("origin", "date", "The last month fitted."),
            _SERIES,
            _MONTH,
            *_PREDICTION,
            Column("band_low", "number", "The ensemble's 5th percentile, given nothing after the cut.", True),
            Column("band_high", "number", "Its 95th percentile.", nullable=True),
        ),
        key=("origin", "series", "month"),
    ),
    Schema(
        "horizon_scores",
        "The errors over all origins, by how far ahead the prediction was made.",
        (
            _SERIES,
            Column("horizon", "text", "Months ahead.", choices=tuple(HORIZONS)),
            Column("predictions", "integer", "Predictions whose outcome was observed.", minimum=0),
            _MODEL_ERROR,
            *_RIVAL_ERRORS,
            _error("naive_mae", "That of the same month of the year before, where that was observed."),
            _error("ratio", "`model_mae` over `last_month_mae`. Below 1, the model wins."),
            _error("coverage", "The share of outcomes within the ensemble's 90% band, if one was drawn."),
            _UNIT,
        ),
        key=("series", "horizon"),
    ),
)

BY_NAME = {schema.name: schema for schema in SCHEMAS}
