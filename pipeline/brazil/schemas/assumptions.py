"""The tables of Brazil's assumptions folder."""

from pipeline.brazil.schemas.network import FEE_KINDS, POINT_CLASSES, SOURCE_KINDS
from pipeline.schemas.schema import Column, Schema
from pipeline.schemas.tables.assumptions import SOURCE


def _text(name: str, description: str, choices: tuple[str, ...] = ()) -> Column:
    return Column(name, "text", description, True, True, choices=choices)


def _amount(name: str, description: str, *, optional: bool = False) -> Column:
    return Column(name, "number", description, optional, optional, minimum=0)


_DIRECTION = _text("direction", "Blank matches both.", ("entry", "exit"))
_VERDICT = (
    Column("point_class", "text", "The class given.", choices=POINT_CLASSES),
    _text(
        "agent",
        "The facility, plant, distributor or, for a link, the other hub. Blank: found from the point.",
    ),
    _text("via", "For a link: the facility through which its gas passes, and as whose output it counts."),
    _amount("ldc_mcmd", "For a shared exit: flow up to this is the local distributor's.", optional=True),
)

SCHEMAS = (
    Schema(
        "point_rules",
        "Rules that class the transport points. The first that matches decides.",
        (
            Column("rule", "text", "A name for the rule."),
            _text("operator", "Blank matches all."),
            _DIRECTION,
            _text("state", "Blank matches all."),
            _text("pattern", "A regular expression, sought in the point's name without case or accents."),
            *_VERDICT,
            SOURCE,
        ),
        key=("rule",),
    ),
    Schema(
        "point_overrides",
        "Points whose class is set one by one, before any rule. A point listed here is no longer flagged.",
        (Column("point", "text", "The point's code, or its whole name."), _DIRECTION, *_VERDICT, SOURCE),
        key=("point", "direction"),
    ),
    Schema(
        "flow_periods",
        "Your own verdicts on an operator's months of flows, which overrule the test for bad months.",
        (
            Column("operator", "text", "The hub's operator."),
            Column("first_month", "date", "The first month of the period."),
            Column("last_month", "date", "Its last month. Blank: it lasts to the end.", True, True),
            Column("verdict", "text", "What to do with its flows.", choices=("keep", "set_aside")),
            SOURCE,
        ),
        key=("operator", "first_month"),
    ),
    Schema(
        "hub_fees",
        "The hubs, each named after its operator. Other operators are off the grid.",
        (
            Column("hub", "text", "The operator's acronym."),
            _amount("entry_usd_mmbtu", "One fee for all its entries. Blank takes `tariffs`.", optional=True),
            _amount("exit_usd_mmbtu", "One fee for all its exits. Blank takes `tariffs`.", optional=True),
            SOURCE,
        ),
        key=("hub",),
    ),
    Schema(
        "tariffs",
        "The operators' fees. A link pays its origin's `link_exit` and its destination's `link_entry`.",
        (
            Column("hub", "text", "The operator that charges it."),
            Column("kind", "text", "What it is paid on.", choices=FEE_KINDS),
            _text("place", "An entry's facility, an exit's state or a link's other hub. Blank is any other."),
            _amount("tariff_brl_mmbtu", "The fee."),
            Column("date", "date", "A day on which it was in force.", True, True),
            SOURCE,
        ),
        key=("hub", "kind", "place"),
    ),
    Schema(
        "link_limits",
        "The directed links between hubs.",
        (
            Column("origin", "text", "The hub that sends."),
            Column("destination", "text", "The hub that receives."),
            _amount("capacity_mcmd", "Raised to the highest month metered, where that is more."),
            Column("meter", "text", "The hub whose meters are believed where the two sides disagree."),
            SOURCE,
        ),
        key=("origin", "destination"),
    ),
    Schema(
        "zone_limits",
        "The known capacities of links between the zones of one hub. The others are inferred from flows.",
        (
            Column("origin", "text", "The zone that sends, such as `TBG SC`."),
            Column("destination", "text", "The zone that receives."),
            _amount("capacity_mcmd", "Used as given, whatever the link has carried."),
            SOURCE,
        ),
        key=("origin", "destination"),
    ),
    Schema(
        "facilities",
        "Processing plants, border crossings and LNG terminals. One joins the market once it has a point.",
        (
            Column("facility", "text", "The agent that rules and overrides name."),
            Column("kind", "text", "What it supplies.", choices=SOURCE_KINDS),
            _amount("capacity_mcmd", "The entry's capacity. Blank is unlimited.", optional=True),
            _text("owner", "Who sells its gas, where no table of fields says."),
            _text("plant", "Its name in ANP's table of processing capacity."),
            _text("state", "Its state, whose wells feed it if it is a plant."),
            _text("basins", "The basins that feed it, joined by `|`. Blank is all in the state."),
            _text("hub", "The hub that it joins, if it opens after the flows end."),
            Column("opens", "date", "Its first month in service. Blank: as the flows show.", True, True),
            Column("closes", "date", "Its last month in service. Blank: as the flows show.", True, True),
            SOURCE,
        ),
        key=("facility",),
    ),
    Schema(
        "distributors",
        "The local distribution companies (LDCs), and the delivery points that each one has.",
        (
            Column("ldc", "text", "Its column in MME's table."),
            Column("state", "text", "The state that it serves."),
            Column("region", "text", "Its region in ANP's sale prices."),
            _text("municipalities", "Where its points are, joined by `|`. Blank is the rest of the state."),
            SOURCE,
        ),
        key=("ldc",),
    ),
)
