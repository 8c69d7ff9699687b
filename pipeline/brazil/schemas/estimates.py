"""The tables that estimation makes: prices, demand, supply, and their agreement with national totals."""

from pipeline.brazil.schemas.network import CONSUMER_KINDS, SOURCE_KINDS
from pipeline.schemas.schema import Column, Schema, amount

_MONTH = Column("month", "date", "The month's first day.")
_HUB = Column("hub", "text", "The hub.")
_STATE = Column("state", "text", "The state's two-letter code.", nullable=True)
_LDC = Column("ldc", "text", "The local distribution company.")
_PLANT = Column("plant", "text", "The plant's name in the market.")

SCHEMAS = (
    Schema(
        "price_indices",
        "The world prices that costs follow.",
        (
            Column(
                "index", "text", "`brent` in US$/barrel, or `lng` in US$/MMBtu.", choices=("brent", "lng")
            ),
            _MONTH,
            amount("value", "The month's mean."),
            Column("later", "boolean", "After the flow data end."),
        ),
        key=("index", "month"),
    ),
    Schema(
        "ldc_history",
        "Each distributor's demand and price, up to the end of the flow data.",
        (
            _LDC,
            _MONTH,
            amount("demand_mcmd", "Demand, scaled to the part that the grid's city gates deliver."),
            amount("reported_mcmd", "MME's figure. Null where delivery points are used.", nullable=True),
            amount("price_usd_mmbtu", "ANP's price without taxes: the perceived price.", nullable=True),
        ),
        key=("ldc", "month"),
    ),
    Schema(
        "ldc_curves",
        "Each distributor's price response: the raw estimate, the value used, and why.",
        (
            _LDC,
            Column("basis", "text", "Where its history comes from.", choices=("mme", "points")),
            Column("months", "integer", "Months with both demand and price.", minimum=0),
            Column("raw_elasticity", "number", "The regression's estimate. Null without one.", nullable=True),
            amount("raw_error", "Its standard error, robust to autocorrelation.", nullable=True),
            Column("elasticity", "number", "The value used.", maximum=0),
            Column("why", "text", "How that value was chosen."),
            amount("demand_mcmd", "Mean deliveries in the base year."),
            amount("price_usd_mmbtu", "Mean perceived price in the base year."),
            amount("slope", "Million m³/day lost for each US$/MMBtu: `b` of the linear curve."),
        ),
        key=("ldc",),
    ),
    Schema(
        "ldc_seasons",
        "Each distributor's curve at each of its hubs, through the year.",
        (
            _LDC,
            _HUB,
            Column("month_of_year", "integer", "1 is January.", minimum=1, maximum=12),
            _STATE,
            amount("demand_mcmd", "Demand at the base year's price."),
            amount("intercept_mcmd", "Demand at a price of zero: `a` of the linear curve."),
        ),
        key=("ldc", "hub", "month_of_year"),
    ),
    Schema(
        "thermal_history",
        "Gas taken by each thermal plant on the grid.",
        (_PLANT, _MONTH, amount("demand_mcmd", "The month's mean.")),
        key=("plant", "month"),
    ),
    Schema(
        "thermal_plants",
        "The thermal plants on the grid.",
        (
            _PLANT,
            _HUB,
            _STATE,
            amount("level_mcmd", "Mean demand in the base year."),
            amount("peak_mcmd", "Its highest month."),
            Column("ons_plants", "text", "The ONS plants that it stands for, joined by `|`.", nullable=True),
            amount("capacity_mw", "Their units in service.", nullable=True),
            amount("max_mcmd", "Its maximum burn: capacity by heat rate, or the peak if more."),
            Column("latitude", "number", "Degrees north, from EPE.", nullable=True),
            Column("longitude", "number", "Degrees east, from EPE.", nullable=True),
        ),
        key=("plant",),
    ),
    Schema(
        "hydrology",
        "The national reservoirs by month, and the gas burnt for power. It is empty without ONS's files.",
        (
            _MONTH,
            Column("stored_share", "number", "Stored energy on the month's last day, over the capacity."),
            amount("capacity_mw_months", "Stored energy when the reservoirs are full."),
            Column("inflow_mw", "number", "The month's mean inflow.", minimum=0),
            Column(
                "national_thermal_mcmd", "number", "Gas burnt for power in all Brazil (MME).", nullable=True
            ),
        ),
        key=("month",),
    ),
    Schema(
        "refineries",
        "Synthetic refineries at the assumed count and seed. A scenario with others draws its own.",
        (
            Column("refinery", "text", "Its name in the market. It stands for no real one."),
            _HUB,
            _STATE,
            amount("demand_mcmd", "Constant demand."),
            Column("geometry", "geometry", "Its position, EPSG:4674.", nullable=True),
        ),
        key=("refinery",),
    ),
    Schema(
        "supply_sources",
        "The sources behind each entry, with their availability and cost.",
        (
            Column("source", "text", "Its name in the market."),
            Column("facility", "text", "The entry through which it sells."),
            _HUB,
            Column("kind", "text", "What it is.", choices=SOURCE_KINDS),
            Column("owner", "text", "The field's operator, or the facility's assumed owner."),
            _STATE,
            amount("base_mcmd", "Mean output in the base year."),
            amount("last_mcmd", "Output in the last month of data."),
            amount("use_share", "Share of the base year's months in which the facility delivered."),
            amount("capacity_mcmd", "What it can deliver: a terminal's size, or its best recent month."),
            amount("entry_mcmd", "The entry's capacity. Null is unlimited.", nullable=True),
            amount("cost_usd_mmbtu", "Processing or regasification: the cost that follows no index."),
            Column("index", "text", "The series in `price_indices` that the rest follows."),
            amount("index_factor", "US$/MMBtu for each unit of the index."),
            Column("index_lag", "integer", "Months by which it trails the index.", minimum=0),
            amount("cost_slope", "The base year's `index_margin` for each million m³/day produced."),
            Column("cost_basis", "text", "Where the index factor comes from."),
            amount("index_margin", "What `index_factor` gains from no output to the usual.", nullable=True),
            amount("share", "Its share of the facility's gas.", nullable=True),
            amount("limit_mcmd", "The most that the facility's plant and entry can pass.", nullable=True),
            Column("unmetered_from", "date", "When it opened, if that was after the flows end.", True),
        ),
        key=("source",),
    ),
    Schema(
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
                "Million m³/day, net for a link. "
                "A price is what distributors paid, in US$/MMBtu without taxes.",
            ),
            Column(
                "basis",
                "text",
                "Its origin. `filled` stands in for flows that were set aside. Only a backtest has `given`.",
                choices=("metered", "filled", "published", "carried", "given"),
            ),
        ),
        key=("kind", "name", "hub", "month"),
    ),
    Schema(
        "reconciliation",
        "The estimated market beside national totals. The grid is never forced to match them.",
        (
            Column("reference", "text", "The table compared with."),
            Column("item", "text", "The sector or source."),
            Column("months", "text", "The months compared."),
            Column("unit", "text", "The unit of the four figures."),
            Column("grid", "number", "On the grid, as the market is estimated."),
            Column("off_grid", "number", "Known to lie off the grid."),
            Column("published", "number", "The national figure."),
            Column("difference", "number", "Grid and off-grid, less the national figure."),
            Column("share", "number", "The difference over the larger side."),
            Column("ceiling", "boolean", "The national figure also holds other uses, so it may be higher."),
        ),
        key=("reference", "item"),
    ),
)

BY_NAME = {schema.name: schema for schema in SCHEMAS}
