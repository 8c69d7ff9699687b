"""What a market must satisfy beyond its schemas: conditions between cells and between tables."""

from typing import TYPE_CHECKING

import numpy as np

from pipeline.market.contracts import check_contracts
from pipeline.market.demand import PARAMETERS, responds_to_price
from pipeline.market.rows import Findings, changes_nothing
from pipeline.market.table import Table
from pipeline.messages import say
from pipeline.names import normalize_name

if TYPE_CHECKING:
    from pipeline.market.model import Market


_UNIT_SLIP = 250  # a value this many times all others in its column is nearer to 1,000 times than to 1
_VOLUME_UNIT = say("market_volume_unit")
_OUTGROWN = 5  # a capacity this many times that of the default row makes a ramp suspect


def check_market(market: "Market", findings: Findings) -> None:
    """Report the cells that contradict one another, and note those that look like mistakes."""
    check_contracts(market, findings)
    _check_network_limits(market, findings)
    links = market.links
    findings.wherever(links, market.origins.group == market.destinations.group, "ends where it starts.")
    for table in (links, market.storage):
        findings.wherever(table, table["loss"] >= 1, "loses all its gas. Give loss as a share below 1.")
    _check_sources(market.sources, findings)
    findings.wherever(
        market.sources,
        market.cost_slope < 0,
        "has an index so far below 0 that its cost would fall as output rises. Lower index_rise.",
    )
    _check_elastic(market, findings)
    _check_ceilings(market, findings)
    for table in (links, market.points, market.sources):
        _check_expansion(table, "expand_usd_mmbtu", "expand_max_mcmd", "capacity_mcmd", findings)
    _check_expansion(market.storage, "expand_usd_mmbtu_year", "expand_max_mcm", "volume_mcm", findings)
    _note_unit_slips(market, findings)
    _note_unused_indices(market, findings)
    _note_ramp_bases(market.sources, findings)
    _note_equal_weights(market, findings)
    if not findings.problems:
        _check_power(market, findings)


def _check_sources(sources: Table, findings: Findings) -> None:
    capacity = sources.default["capacity_mcmd"]
    scarce = sources["scarcity_usd_mmbtu"] > 0
    for wrong, fault in (
        (sources["cost_exponent"] == 0, "has a cost_exponent of 0. Give one above 0: 1 is a straight line."),
        (
            scarce & np.isnan(sources["capacity_mcmd"]),
            "has scarcity_usd_mmbtu, which rises towards capacity, but no capacity_mcmd. Give one.",
        ),
        (
            scarce & (sources["min_mcmd"] > 0) & (sources["min_mcmd"] == sources["capacity_mcmd"]),
            "must run at capacity, where scarcity_usd_mmbtu makes its cost infinite. Lower min_mcmd.",
        ),
        (
            scarce & ~np.isnan(sources["expand_usd_mmbtu"]),
            "has scarcity_usd_mmbtu, which needs a known capacity, and may expand. Remove one of the two.",
        ),
        (
            ~np.isnan(sources["ramp"]) & np.isnan(capacity),
            "has a ramp, which is a share of capacity, but no capacity_mcmd in its default row. Give one.",
        ),
        (
            (sources["cost_rise_usd_mmbtu"] + sources["index_rise"] > 0) & np.isnan(sources["capacity_mcmd"]),
            "has a cost that rises up to its capacity, but no capacity_mcmd. Give one, or use cost_slope.",
        ),
    ):
        findings.wherever(sources, wrong, fault)
    for column in ("index_lag", "index_average"):
        is_broken = sources.default[column] % 1 != 0
        findings.wherever(sources, is_broken, f"has an {column} that is not a whole number of periods.")
    for element in np.flatnonzero((sources["ramp"] > 1).any(axis=0)):
        message = say("ramp_above_one", file=findings.file("sources"), name=sources.names[element])
        findings.warn(message)


def _check_elastic(market: "Market", findings: Findings) -> None:
    elastic = market.elastic
    form = np.array(elastic.text["form"], dtype=str)
    for column in ("a", "b", "kappa1", "kappa2"):
        used = np.array([column in PARAMETERS[name] for name in form], dtype=bool)
        blank = np.isnan(elastic[column])
        findings.wherever(elastic, used & blank, f"has no {column}, which its form needs. Fill it in.")
        _note_unused_terms(elastic, column, ~used & ~blank.all(axis=0), findings)
    has_curve = np.array(elastic.text["curve"], dtype=str) != ""
    _note_unused_terms(elastic, "curve", (form != "piecewise") & has_curve, findings)
    findings.wherever(
        elastic,
        (form == "isoelastic") & (elastic["a"] < 0),
        "has a below 0, so demand would rise with price.",
    )
    several = market.exits.count[len(market.inelastic) :] > 1
    findings.wherever(
        elastic,
        several & (elastic["floor_mcmd"] < 0),
        "can sell stock (floor_mcmd below 0), so it needs a single `at`.",
    )


def _note_unused_terms(elastic: Table, column: str, is_unused: np.ndarray, findings: Findings) -> None:
    for element in np.flatnonzero(is_unused):
        message = say(
            "demand_term_unused",
            file=findings.file("elastic"),
            name=elastic.names[element],
            form=elastic.text["form"][element],
            column=column,
        )
        findings.warn(message)


def _check_ceilings(market: "Market", findings: Findings) -> None:
    """Report each number that lies above the one which bounds it."""
    for table, column, ceiling in (
        (market.links, "min_mcmd", "capacity_mcmd"),
        (market.sources, "min_mcmd", "capacity_mcmd"),
        (market.sources, "initial_mcmd", "capacity_mcmd"),
        (market.storage, "initial_mcm", "volume_mcm"),
        (market.storage, "final_mcm", "volume_mcm"),
        (market.storage, "min_mcm", "volume_mcm"),
        (market.storage, "target_mcm", "volume_mcm"),
        (market.contracts, "min_mcm", "max_mcm"),
        (market.contracts, "taken_before_mcm", "max_mcm"),
    ):
        most = table[ceiling]
        if column.startswith("initial"):  # it belongs to the period before the first
            most = np.fmax(table.default[ceiling], most[0])
        elif column.startswith("final"):
            most = most[-1]
        findings.wherever(table, table[column] > most, f"has {column} above {ceiling}. Correct one.")


def _check_expansion(table: Table, cost: str, most: str, capacity: str, findings: Findings) -> None:
    priced = ~np.isnan(table[cost])
    expands = priced.any(axis=0)
    findings.wherever(table, expands & ~priced, f"has no {cost}, though other periods have. Give a default.")
    findings.wherever(
        table, ~expands & ~np.isnan(table.default[most]), f"has {most} but no {cost}. Give both."
    )
    findings.wherever(
        table,
        expands & np.isnan(table[capacity]),
        f"may expand, but its {capacity} is unlimited. Give one: 0 if new.",
    )


def _note_unused_indices(market: "Market", findings: Findings) -> None:
    used = set(map(normalize_name, market.sources.text["index"]))
    series = {normalize_name(name): name for name in market.indices["name"].unique()}
    if unused := [f"'{name}'" for key, name in series.items() if key not in used]:
        message = say("index_not_followed", file=findings.file("indices"), names=unused)
        findings.warn(message)


def _note_ramp_bases(sources: Table, findings: Findings) -> None:
    """Warn where a ramp is a share of a capacity that is not the one that the source comes to have."""
    default = sources.default["capacity_mcmd"]
    highest = sources["capacity_mcmd"].max(axis=0)
    has_ramp = (sources["ramp"] > 0).any(axis=0)
    may_expand = ~np.isnan(sources.default["expand_usd_mmbtu"])
    for source in np.flatnonzero(has_ramp & (highest == 0) & may_expand):
        message = say("ramp_without_capacity", file=findings.file("sources"), name=sources.names[source])
        findings.warn(message)
    for source in np.flatnonzero(has_ramp & (default > 0) & (highest > _OUTGROWN * default)):
        message = say(
            "ramp_outgrown",
            file=findings.file("sources"),
            name=sources.names[source],
            highest=highest[source],
            default=default[source],
        )
        findings.warn(message)


def _note_equal_weights(market: "Market", findings: Findings) -> None:
    """Warn that equal weights make the same volume worth more in a short month than in a long one."""
    if market.weights != "equal" or np.ptp(market.calendar.days) == 0:
        return
    if len(market.storage):
        findings.warn(say("equal_weights_with_stores"))
    elif len(market.contracts):
        findings.warn(say("equal_weights_with_contracts"))


def _note_unit_slips(market: "Market", findings: Findings) -> None:
    for table, column in (
        (market.inelastic, "demand_mcmd"),
        (market.sources, "capacity_mcmd"),
        (market.sources, "cost_usd_mmbtu"),
        (market.links, "capacity_mcmd"),
        (market.links, "tariff_usd_mmbtu"),
    ):
        cells = np.nan_to_num(table[column])
        distinct = np.unique(cells[cells > 0])
        if len(distinct) > 1 and distinct[-1] >= _UNIT_SLIP * distinct[-2]:
            period, element = np.unravel_index(cells.argmax(), cells.shape)
            message = say(
                "market_unit_slip",
                file=findings.file(table.schema.name),
                name=table.names[element],
                column=column,
                value=distinct[-1],
                period=market.calendar.label(period),
                other=distinct[-2],
                unit=_VOLUME_UNIT if column.endswith("_mcmd") else table.schema[column].unit,
            )
            findings.warn(message)


def _check_network_limits(market: "Market", findings: Findings) -> None:
    """Note a shared capacity that limits nothing, and refuse market power beside one or a least flow."""
    links, shared = market.links, market.shared_capacities
    for capacity in np.flatnonzero(np.isnan(shared["capacity_mcmd"]).all(axis=0)):
        subject = f"{findings.file('shared_capacities')}: '{shared.names[capacity]}'"
        reason = say("shared_capacity_blank")
        findings.warn(changes_nothing(subject, reason))
    if market.owners["conduct"].any():
        obstacle = (
            "which the model of market power cannot take into account. "
            f"Remove it, or set conduct to 0 in {findings.file('owners')}."
        )
        findings.wherever(links, links["min_mcmd"] > 0, f"has a min_mcmd, {obstacle}")
        findings.wherever(shared, np.ones(len(shared), bool), f"is a shared capacity, {obstacle}")


def _areas(market: "Market") -> np.ndarray:
    """Label each hub. Hubs share a label when a link, or an agent with access to both, joins them."""
    pairs = [(market.origins.group, market.destinations.group)]
    pairs += [(side.hub, side.hub[side.first[side.agent]]) for side in (market.entries, market.exits)]
    one, other = (np.concatenate(ends) for ends in zip(*pairs, strict=True))
    area = np.arange(len(market.hubs))
    while (area[one] != area[other]).any():
        lowest = np.minimum(area[one], area[other])
        np.minimum.at(area, one, lowest)
        np.minimum.at(area, other, lowest)
    return area


def _check_power(market: "Market", findings: Findings) -> None:
    """Report each owner with conduct that sells in a connected area where no demand responds to price.

    Demand responds if it has a sloping curve or a shortage price.
    """
    conduct = market.owners["conduct"]
    if not conduct.any():
        return
    responds = np.isfinite(market.shortage)
    responds[:, len(market.inelastic) :] |= responds_to_price(market)

    area = _areas(market)
    consumer_area = area[market.exits.hub[market.exits.first]]
    source_area = area[market.entries.hub[market.entries.first]]
    owner_of_source = market.owners.find(market.sources.owners)
    for owner, place in sorted(set(zip(owner_of_source.tolist(), source_area.tolist(), strict=True))):
        if owner >= 0 and ((conduct[:, owner] > 0) & ~responds[:, consumer_area == place].any(axis=1)).any():
            findings.problems.append(
                f"{findings.file('owners')}: {market.owners.names[owner]} around {market.hubs.names[place]} "
                "has conduct above 0, but no demand there responds to price, so its markup has no limit. "
                "Add a sloping curve or a shortage price, or set conduct to 0."
            )
