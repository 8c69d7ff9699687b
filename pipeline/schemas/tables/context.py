"""The tables that give a report its setting: a base map, positions, history and world prices.

The report reads no other input. A result may hold them in `inputs/`, or a country may make them of its own
inputs, with `context_tables(inputs, market)` in its module `context`. That is called in the page's language.
"""

from pipeline.schemas.schema import Column, Schema

BASEMAP = Schema(
    "basemap",
    "The countries and towns that the report's map is drawn on.",
    (
        Column("name", "text", "The place's name."),
        Column("name_pt", "text", "Its name in Portuguese, where that differs.", True, True),
        Column("kind", "text", "`home` is the market's own country.", choices=("home", "country", "town")),
        Column("credit", "text", "Where the shape comes from. It is printed below the map.", True, True),
        Column("wkt", "text", "The outline or the point as well-known text, in degrees east and north."),
    ),
    key=("name", "kind"),
)
PLACES = Schema(
    "places",
    "Where a market's hubs and agents stand on the report's map.",
    (
        Column("name", "text", "A hub, a point, a source, a consumer or an owner."),
        Column("hub", "text", "The hub at which the name means this place. Blank is any hub.", True, True),
        Column("latitude", "number", "Degrees north.", minimum=-90, maximum=90),
        Column("longitude", "number", "Degrees east.", minimum=-180, maximum=180),
    ),
    key=("name", "hub"),
)
MAP_LAYERS = Schema(
    "map_layers",
    "What the report's map draws between the base map and the hubs.",
    (
        Column("kind", "text", "What the shape is.", choices=("region", "pipeline", "point")),
        Column("hub", "text", "The hub whose colour a pipeline takes. Blank is off the grid.", True, True),
        Column("name", "text", "What a point shows under the pointer.", True, True),
        Column("geometry", "geometry", "The shape, in degrees east and north."),
    ),
)
MAP_REMARKS = Schema(
    "map_remarks",
    "What the reader should know of the map's positions.",
    (Column("remark", "text", "One or more sentences, which are printed below the map."),),
)
OBSERVED = Schema(
    "observed",
    "Monthly history, which the report's charts show before the model's periods.",
    (
        Column("month", "date", "The month's first day."),
        Column(
            "quantity",
            "text",
            "Gas in million m³/day, the price that consumers paid in US$/MMBtu, or an index in its own unit.",
            choices=("supply", "demand", "flow", "price", "index"),
        ),
        Column("name", "text", "The kind of source or consumer, the link, or the index."),
        Column("value", "number", "The month's mean."),
        Column(
            "basis",
            "text",
            "`carried` is estimated from other series, and `quarterly` is the mean of the month's quarter.",
            True,
            True,
            choices=("metered", "published", "carried", "quarterly"),
        ),
    ),
    key=("month", "quantity", "name"),
)
_OWNER = Column("owner", "text", "The owner of elastic consumers.")
DEMAND_HISTORY = Schema(
    "demand_history",
    "The observed months, which the report draws behind each demand curve.",
    (
        _OWNER,
        Column("price_usd_mmbtu", "number", "The month's perceived price."),
        Column("demand_mcmd", "number", "The month's demand."),
    ),
)
ELASTICITIES = Schema(
    "elasticities",
    "How each demand curve's elasticity was estimated.",
    (
        _OWNER,
        Column("months", "integer", "Months with both demand and price.", minimum=0),
        Column("raw_elasticity", "number", "The estimate from those months alone.", nullable=True),
        Column("raw_error", "number", "Its standard error.", nullable=True),
        Column("elasticity", "number", "The value used."),
        Column("why", "text", "The reason for that value."),
    ),
    key=("owner",),
)
INDEX_PATHS = Schema(
    "index_paths",
    "The price indices that the solved market's costs follow, before any lag.",
    (
        Column("index", "text", "The series in the market's `indices` table."),
        Column("period", "date", "The period's first day. It may lie before the market's start."),
        Column("value", "number", "The series' value."),
    ),
    key=("index", "period"),
)

SCHEMAS = (BASEMAP, PLACES, MAP_LAYERS, MAP_REMARKS, OBSERVED, DEMAND_HISTORY, ELASTICITIES, INDEX_PATHS)
