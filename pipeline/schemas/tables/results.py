"""The tables of a result folder."""

from pipeline.schemas.currency import CONSUMER_COLUMNS, HUB_COLUMNS
from pipeline.schemas.schema import Column, Schema, amount

FORMAT_VERSION = 1

# What a step of a price's breakdown can be. `equilibrium/results/explain.py` words each.
COMPONENTS = (
    "cost",
    "emission",
    "bid",
    "shortage",
    "surplus",
    "step",
    "tariff",
    "surcharge",
    "loss",
    "congestion",
    "capacity",
    "minimum",
    "shared",
    "ramp",
    "storage",
    "contract",
    "markup",
)

_HUB = Column("hub", "text", "The hub.")
_OWNER = Column("owner", "text", "The owner; the agent itself where the market names none.")
_KIND = Column("kind", "text", "The market's label; `other` where it gives none.")
_WINDOW = Column("window", "integer", "The window's number, from 0.", minimum=0)


def _table(name: str, description: str, key: tuple[str, ...], *columns: Column) -> Schema:
    lead = (Column("scenario", "text", "The scenario."), Column("period", "date", "The period's first day."))
    return Schema(name, description, (*lead, *columns), key=("scenario", "period", *key))


def _signed(name: str, description: str) -> Column:
    return Column(name, "number", description)


SCHEMAS = (
    _table(
        "prices",
        "Hub prices.",
        ("hub",),
        _HUB,
        amount("price_usd_mmbtu", "The clearing price."),
        *HUB_COLUMNS,
    ),
    _table(
        "congestion",
        "Use and rent of links and points.",
        ("element", "kind"),
        Column("element", "text", "The link or point."),
        Column("kind", "text", "What the element is.", choices=("link", "entry", "exit")),
        _signed("flow_mcmd", "Gas sent. Negative only where a consumer sells stock through an exit."),
        amount("capacity_mcmd", "Capacity, with any expansion. Null is unlimited.", nullable=True),
        Column("utilisation", "number", "Flow over capacity: 1 when closed, null when unlimited.", True),
        amount("rent_usd_mmbtu", "The worth of one more unit of capacity."),
        Column("congested", "boolean", "Whether it earns a rent."),
        Column(
            "least_flow_cost_usd_mmbtu",
            "number",
            "What a link loses on each unit that its `min_mcmd` makes it carry.",
            minimum=0,
            default=0,
        ),
    ),
    _table(
        "shared_capacities",
        "Use and rent of the capacities that several elements share.",
        ("shared_capacity",),
        Column("shared_capacity", "text", "The shared capacity."),
        _signed("used_mcmd", "The sum of its members' gas, each times its coefficient."),
        Column("capacity_mcmd", "number", "The most that this sum may be. Null is unlimited.", True),
        amount("rent_usd_mmbtu", "The worth of one more unit. A member pays it times its coefficient."),
    ),
    _table(
        "supply",
        "Output of sources.",
        ("source",),
        Column("source", "text", "The source."),
        _OWNER,
        _KIND,
        amount("produced_mcmd", "Output."),
        amount("unsold_mcmd", "Output that is not injected."),
        amount("capacity_mcmd", "Capacity, with any expansion. Null is unlimited.", nullable=True),
        _signed("marginal_cost_usd_mmbtu", "Cost of the last unit, with any index and emission cost."),
        amount("capacity_rent_usd_mmbtu", "The worth of one more unit of capacity."),
        _signed("ramp_rent_usd_mmbtu", "The worth of a looser ramp into this period: + up, - down."),
        amount("markup_usd_mmbtu", "What the owner's market power adds to the price that it asks."),
    ),
    _table(
        "demand",
        "Consumption.",
        ("consumer",),
        Column("consumer", "text", "The consumer."),
        _OWNER,
        _KIND,
        _signed("consumed_mcmd", "Demand served. Negative is stock sold."),
        amount("unserved_mcmd", "Demand left unserved at the shortage price."),
        amount("price_usd_mmbtu", "The perceived price, capped by the shortage price."),
        *CONSUMER_COLUMNS,
        Column("label", "text", "The consumer's proper name, from the market's `labels`.", nullable=True),
    ),
    _table(
        "storage",
        "Use of stores.",
        ("storage",),
        Column("storage", "text", "The store."),
        amount("injected_mcmd", "Gas bought, before the loss."),
        amount("withdrawn_mcmd", "Gas sold."),
        amount("level_mcm", "The level at the period's end."),
        _signed("value_usd_mmbtu", "The worth of one more unit in store."),
    ),
    _table(
        "access",
        "Each agent's flow through each of its accesses.",
        ("role", "agent", "at"),
        Column("role", "text", "What the agent is.", choices=("source", "consumer")),
        Column("agent", "text", "The source or consumer."),
        Column("at", "text", "The hub or point."),
        _HUB,
        _signed("flow_mcmd", "Gas injected or taken."),
    ),
    _table(
        "contracts",
        "Contract balances.",
        ("contract",),
        Column("contract", "text", "The contract."),
        amount("taken_mcm", "Total output under the contract by the period's end."),
        _signed(
            "value_usd_mmbtu", "What the contract adds to marginal cost: + at its cap, - at its minimum."
        ),
        amount("shortfall_mcm", "Gas short of the minimum, shown in the contract's last period."),
    ),
    _table(
        "markups",
        "What owners with market power ask above marginal cost, at each access of their sources.",
        ("source", "at"),
        Column("source", "text", "The source."),
        Column("at", "text", "The hub or point."),
        _OWNER,
        amount("markup_usd_mmbtu", "The markup, shown as at most the hub's price."),
        Column("settled", "boolean", "False where no markup was found that fits the demand faced."),
    ),
    _table(
        "investment",
        "Capacity added for the whole horizon, shown in its first period.",
        ("element", "kind"),
        Column("element", "text", "What may expand."),
        Column(
            "kind", "text", "What the element is.", choices=("link", "entry", "exit", "source", "storage")
        ),
        amount("added_mcmd", "Capacity added. Null for a store.", nullable=True),
        amount("added_mcm", "Volume added to a store.", nullable=True),
        amount("cost_usd", "The cost over the horizon."),
    ),
    _table(
        "projects",
        "What to build and when. A size is in million m³/day, or for a store in million m³.",
        ("project",),
        Column("project", "text", "The project."),
        Column("element", "text", "What it enlarges."),
        Column("kind", "text", "What the element is.", choices=("link", "point", "source", "storage")),
        amount("ordered_size", "The size ordered in this period."),
        amount("opened_size", "The size that enters service in this period."),
        amount("size_in_service", "All of the project that is in service."),
        amount("capital_usd", "The capital of this period's order, not discounted."),
        amount("cost_usd", "This period's annuities and upkeep, not discounted."),
    ),
    _table(
        "surplus",
        "Who pays and who gains in each period. Revenue sums to zero over all groups.",
        ("group", "agent"),
        Column(
            "group",
            "text",
            "The side of the market. `surcharge` collects consumers' surcharges.",
            choices=("consumer", "producer", "storage", "link", "point", "shared", "surcharge"),
        ),
        Column("agent", "text", "The agent, link or point."),
        _OWNER,
        _KIND,
        _signed("revenue_usd", "Money received, net of money paid to others. Negative for a buyer."),
        _signed("cost_usd", "Production, emission, storage, expansion and penalty costs."),
        _signed("tariff_usd", "Tariffs and surcharges collected, which are taken to cover costs."),
        _signed("surplus_usd", "Profit, congestion rent or consumer surplus."),
        Column("emission_usd", "number", "The part of `cost_usd` that is paid for emissions.", default=0),
    ),
    _table(
        "price_breakdown",
        "Why each price is what it is. A hub's rows sum to its price.",
        ("hub", "step"),
        _HUB,
        Column("step", "integer", "Order along the way, from the marginal agent to the hub.", minimum=0),
        Column("component", "text", "What the amount is.", choices=COMPONENTS),
        Column("element", "text", "The agent, link, point or hub that it belongs to."),
        _signed("amount_usd_mmbtu", "Its part of the price."),
    ),
    _table(
        "price_ranges",
        "Whether each price is the only one that clears the market.",
        ("hub",),
        _HUB,
        Column("unique", "boolean", "False where supply and demand meet on a step."),
        amount("lowest_usd_mmbtu", "The lowest equilibrium price. Null unless asked for.", nullable=True),
        amount("highest_usd_mmbtu", "The highest. Null unless asked for, or without limit.", nullable=True),
    ),
    _table(
        "windows",
        "Each solve and its certificate. Only the seconds differ between two runs of the same inputs.",
        ("window",),
        _WINDOW,
        Column("periods", "integer", "Periods solved.", minimum=1),
        Column(
            "kept",
            "integer",
            "Periods published; 0 for a whole solve that only prepares for rolling.",
            minimum=0,
        ),
        Column("solver", "text", "The back end whose answer was certified."),
        Column("polished", "boolean", "Whether that answer needed an exact solve on its active set."),
        Column("iterations", "integer", "Iterations that the back end reports.", minimum=0),
        amount("build_seconds", "Time to compile the window."),
        amount("solve_seconds", "Time in the back end."),
        amount("certificate_seconds", "Time to read the answer and certify it."),
        Column("residual", "number", "The worst scaled residual.", minimum=0, maximum=1e-6),
        Column("condition", "text", "The condition with the worst residual."),
        Column(
            "rolling",
            "text",
            "`whole` sees the whole horizon. `guided` values what it hands on as the whole solve did, and "
            "`myopic` knows no prices beyond its end. Null in results from before this column.",
            nullable=True,
            choices=("whole", "guided", "myopic"),
        ),
    ),
    _table(
        "lookahead",
        "What each rolling window solved and did not keep, without zeros, so that `verify` can check it.",
        ("window", "quantity", "position"),
        _WINDOW,
        Column("quantity", "text", "What the value is."),
        Column("position", "integer", "The element's place in its market table, from 0.", minimum=0),
        _signed("value", "The value, in the unit of the published column."),
    ),
)

BY_NAME = {schema.name: schema for schema in SCHEMAS}
