"""The tables of the zones inside the hubs. They have no rows without EPE's pipelines and IBGE's places."""

from pipeline.schemas.schema import Column, Schema

_LINK = Column("link", "text", "Its name in a market of zones.")

SCHEMAS = (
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
            Column("month", "date", "The month's first day."),
            _LINK,
            Column("origin", "text", "The zone that sends."),
            Column("destination", "text", "The zone that receives."),
            Column("flow_mcmd", "number", "The month's net flow, or 0 if it went the other way.", minimum=0),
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
            Column("capacity_mcmd", "number", "Its capacity.", minimum=0),
            Column(
                "basis", "text", "What the capacity rests on.", choices=("published", "assumed", "inferred")
            ),
            Column("source", "text", "Where the capacity comes from."),
            Column("mean_mcmd", "number", "Its mean observed flow in the base year.", minimum=0),
            Column("peak_mcmd", "number", "Its highest observed month.", minimum=0),
            Column(
                "tariff_usd_mmbtu", "number", "Zero inside a hub, where gas pays no more fees.", minimum=0
            ),
            Column("geometry", "geometry", "From one zone's place to the other's, EPSG:4674."),
        ),
        key=("link",),
    ),
)

BY_NAME = {schema.name: schema for schema in SCHEMAS}
