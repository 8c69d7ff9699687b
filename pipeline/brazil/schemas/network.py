"""The tables that describe the grid: its points, lines, links and zones, and the gas that they carried."""

from pipeline.schemas.schema import Column, Schema, amount

POINT_CLASSES = ("supply", "ldc", "refinery", "thermal", "link", "internal", "off_grid", "other")
SOURCE_KINDS = ("domestic", "import", "lng")
CONSUMER_KINDS = ("ldc", "refinery", "thermal", "other")
FINDINGS = ("good", "level", "zero", "absent", "imbalance", "overruled")
FEE_KINDS = ("entry", "exit", "link_entry", "link_exit")
_LINK = Column("link", "text", "Its name in a market of zones.")


def _maybe(name: str, description: str) -> Column:
    return Column(name, "text", description, nullable=True)


_MONTH = Column("month", "date", "The month's first day.")
_HUB = _maybe("hub", "The hub. Null off the grid.")
_STATE = _maybe("state", "The state's two-letter code.")
_CLASS = Column("point_class", "text", "What the point is for. Model-labelled.", choices=POINT_CLASSES)
_KIND = Column(
    "kind", "text", "Of source or consumer, off the grid too.", True, choices=SOURCE_KINDS + CONSUMER_KINDS
)
_AGENT = _maybe("agent", "The facility, distributor or plant that it serves; for a link, the other hub.")
_POINT = (
    Column("point_code", "text", "ANP's code."),
    Column("direction", "text", "Into or out of the pipeline.", choices=("entry", "exit")),
    Column("point", "text", "ANP's name."),
    Column("operator", "text", "The transport company."),
    _HUB,
    _STATE,
    _maybe("municipality", "As ANP spells it."),
    _CLASS,
    _KIND,
    _AGENT,
    Column("mean_mcmd", "number", "Mean flow in the base year: the last twelve months of data."),
)


SCHEMAS = (
    # The tables of zones have no rows without EPE's pipelines and IBGE's places.
    Schema(
        "network_zones",
        "A zone for each operator and state that has a metered point.",
        (
            Column("zone", "text", "The hub's name and the state's code, such as `TBG SC`."),
            Column("hub", "text", "The hub that it is part of."),
            Column("state", "text", "The state's two-letter code."),
            Column("main", "boolean", "The hub's fuel and residual are counted in this zone."),
            Column("neighbours", "text", "The hub's zones that its pipelines reach, joined by `|`.", True),
            Column("geometry", "geometry", "A place on its pipelines, EPSG:4674."),
        ),
        key=("zone",),
    ),
    Schema(
        "zone_flows",
        "The gas that each link between zones carried, by mass balance of the metered points.",
        (
            _MONTH,
            _LINK,
            Column("origin", "text", "The zone that sends."),
            Column("destination", "text", "The zone that receives."),
            amount("flow_mcmd", "The month's net flow, or 0 if it went the other way."),
        ),
        key=("month", "link"),
    ),
    Schema(
        "zone_links",
        "The directed links between zones, those from one hub to another included.",
        (
            _LINK,
            Column("origin", "text", "The zone that sends."),
            Column("destination", "text", "The zone that receives."),
            amount("capacity_mcmd", "Its capacity."),
            Column(
                "basis", "text", "What the capacity rests on.", choices=("published", "assumed", "inferred")
            ),
            Column("source", "text", "Where the capacity comes from."),
            amount("mean_mcmd", "Its mean observed flow in the base year."),
            amount("peak_mcmd", "Its highest observed month."),
            amount("tariff_usd_mmbtu", "Zero inside a hub, where gas pays no more fees."),
            Column("geometry", "geometry", "From one zone's place to the other's, EPSG:4674."),
        ),
        key=("link",),
    ),
    Schema(
        "flow_quality",
        "Whether each operator's flows can be believed, month by month.",
        (
            Column("operator", "text", "The hub's operator."),
            _MONTH,
            Column("usable", "boolean", "If false, the month is set aside and estimated from good ones."),
            Column("finding", "text", "Why it is set aside, or `good`.", choices=FINDINGS),
            Column("ratio", "number", "Deliveries over those expected, or entries over exits.", True),
            _maybe("days_set_aside", "The days of a usable month that its mean leaves out, joined by `|`."),
        ),
        key=("operator", "month"),
    ),
    Schema(
        "point_flows",
        "Each point's monthly flow, from its first month in the files to its last.",
        (
            _MONTH,
            *_POINT[:2],
            Column("flow_mcmd", "number", "The mean of its good days, or an estimate."),
            Column(
                "basis",
                "text",
                "`bridged` is a gap of the point's own, and `refilled` a bad month of its operator's.",
                choices=("metered", "bridged", "refilled"),
            ),
        ),
        key=("month", "point_code", "direction"),
    ),
    Schema(
        "point_classes",
        "Every transport point's class, the rule that gave it, and any doubt that its history raises.",
        (
            *_POINT,
            _maybe("via", "The facility through which a link's gas passes."),
            _maybe("ldc", "The distributor that shares the exit."),
            amount("ldc_mcmd", "Flow up to this is that distributor's.", nullable=True),
            Column("rule", "text", "The rule that decided, `override`, or `none`."),
            _maybe("doubt", "Why the class deserves a look."),
        ),
        key=("point_code", "direction"),
    ),
    Schema(
        "agent_flows",
        "Monthly flows by agent, with bad months refilled, and without gas moved inside one operator.",
        (
            _MONTH,
            _HUB,
            _CLASS,
            _KIND,
            _AGENT,
            _STATE,
            Column(
                "flow_mcmd", "number", "Net gas supplied or consumed; for a link, sent by this hub's meters."
            ),
        ),
        key=("month", "hub", "point_class", "kind", "agent", "state"),
    ),
    Schema(
        "hub_balance",
        "Whether each hub's classified entries and exits balance.",
        (
            _MONTH,
            Column("hub", "text", "The hub."),
            Column("supply_mcmd", "number", "Gas from sources."),
            Column("demand_mcmd", "number", "Gas to consumers."),
            Column("received_mcmd", "number", "Net gas from other hubs, by the meters that are believed."),
            Column("residual_mcmd", "number", "Supply and net receipts less demand: fuel, losses and error."),
            Column("residual_share", "number", "The residual over the larger of gas in and gas out."),
            Column("meter_gap_mcmd", "number", "Net receipts by the hub's own meters, less those believed."),
            Column("throughput_mcmd", "number", "The larger of gas in and gas out."),
            Column("balanced", "boolean", "The residual is small, and the link meters agree."),
            Column("filled", "boolean", "Some operator's flows are estimated, so the month is not judged."),
        ),
        key=("month", "hub"),
    ),
    Schema(
        "network_fees",
        "The fees in force, converted at the base year's exchange rate.",
        (
            Column("hub", "text", "The hub that charges it."),
            Column("kind", "text", "What it is paid on.", choices=FEE_KINDS),
            _maybe("place", "An entry's facility, an exit's state or a link's other hub. Null is any other."),
            amount("tariff_brl_mmbtu", "As published. Null if given in US$.", nullable=True),
            amount("tariff_usd_mmbtu", "As the market uses it."),
        ),
        key=("hub", "kind", "place"),
    ),
    Schema(
        "facility_service",
        "When each plant, border crossing and LNG terminal on the grid is in service.",
        (
            Column("facility", "text", "Its name, followed by the hub's if it feeds several hubs."),
            Column("hub", "text", "The hub that it feeds."),
            Column("kind", "text", "What it supplies.", choices=SOURCE_KINDS),
            Column("opens", "date", "Its first month in service. Null: before the flows begin.", True),
            Column("closes", "date", "Its last month in service. Null: it stays open.", True),
        ),
        key=("facility",),
    ),
    Schema(
        "network_lines",
        "The pipelines, cut and joined at their junctions. No rows without EPE's layer.",
        (
            Column("line", "integer", "The stretch's number.", minimum=0),
            Column("pipeline", "text", "EPE's name for the pipeline."),
            _maybe("operator", "The transport company."),
            _HUB,
            Column("from_node", "integer", "The junction at which it starts.", minimum=0),
            Column("to_node", "integer", "The junction at which it ends.", minimum=0),
            amount("length_km", "Its length."),
            Column("geometry", "geometry", "The line, EPSG:4674."),
        ),
        key=("line",),
    ),
    Schema(
        "network_points",
        "The transport points on the map.",
        (
            *_POINT,
            _maybe("zone", "Its hub and state, such as `TBG SC`. Null off the grid and for internal meters."),
            Column("sited_by", "text", "What placed it.", True, choices=("plant", "line", "town", "state")),
            Column("line", "integer", "The nearest stretch of its operator; -1 where there is none."),
            amount("line_km", "From its town or plant to that stretch.", nullable=True),
            Column("geometry", "geometry", "Its position, EPSG:4674. Null without IBGE's tables.", True),
        ),
        key=("point_code", "direction"),
    ),
    Schema(
        "network_links",
        "The directed links between hubs.",
        (
            Column("link", "text", "Its name in the market."),
            Column("origin", "text", "The hub that sends."),
            Column("destination", "text", "The hub that receives."),
            amount("capacity_mcmd", "The assumed capacity, or the peak if that is more."),
            amount("peak_mcmd", "The highest monthly net flow metered."),
            amount("tariff_usd_mmbtu", "The link fees of the two hubs together."),
            amount("gap_km", "Between the two hubs' pipelines; 0 where they meet.", nullable=True),
            Column("geometry", "geometry", "From one hub's centre to the other's, EPSG:4674.", True),
        ),
        key=("link",),
    ),
)

BY_NAME = {schema.name: schema for schema in SCHEMAS}
