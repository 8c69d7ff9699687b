"""Making a Market from settings and frames. Every market, typed or estimated, passes through here."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pipeline.errors import InputError, listing
from pipeline.io.limits import MAX_MARKET_CELLS
from pipeline.market import references
from pipeline.market.checks import check_market, check_names
from pipeline.market.contracts import check_contracts
from pipeline.market.indices import index_values
from pipeline.market.model import TABLES, Market
from pipeline.market.network_limits import check_network_limits, resolve_shared_capacities
from pipeline.market.plants import in_gas_units
from pipeline.market.projects import resolve_projects
from pipeline.market.rows import Findings, report_repeats, to_table
from pipeline.market.settings import read_settings
from pipeline.market.stores import resolve_stores
from pipeline.market.table import Table, conform
from pipeline.names import suggest
from pipeline.schemas.tables.market import BY_NAME
from pipeline.schemas.validate import problems


def make_market(
    settings: Mapping[str, Any],
    frames: Mapping[str, pd.DataFrame],
    origin: str = "the market",
    files: Mapping[str, str] | None = None,
) -> Market:
    """Validate a market, listing all its faults at once. `files` gives the tables' names in messages."""
    calendar, options = read_settings(settings, f"{origin}, market.toml" if files else origin)
    findings = Findings(calendar, files or {})

    def stop_if_wrong() -> None:
        if findings.problems:
            raise InputError(listing(f"{origin} is not a valid market:", findings.problems))

    typed = _typed(frames, findings)
    stop_if_wrong()
    typed["inelastic"], plant_problems = in_gas_units(typed["inelastic"])
    for row, problem in plant_problems:
        findings.at_row("inelastic", row, problem)
    report_repeats(typed["labels"], None, "labels", findings)
    stop_if_wrong()
    tables: dict[str, Any] = references.one_spelling(
        {name: to_table(typed[name], BY_NAME[name], findings) for name in TABLES}
    )
    no_demand = np.isnan(tables["inelastic"]["demand_mcmd"])
    findings.wherever(
        tables["inelastic"], no_demand, "has no demand_mcmd. Fill it in the row without a period."
    )
    check_names(tables, findings)
    tables = _resolved(tables, typed, findings)
    stop_if_wrong()
    market = Market(
        calendar,
        **tables,
        indices=typed["indices"].reset_index(drop=True),
        index_values=index_values(tables["sources"], typed["indices"], findings),
        labels=dict(zip(typed["labels"]["name"], typed["labels"]["label"], strict=True)),
        **options,
    )
    check_contracts(market, findings)
    check_network_limits(market, findings)
    check_market(market, findings)
    stop_if_wrong()
    return replace(market, notes=tuple(findings.notes))


def _typed(frames: Mapping[str, pd.DataFrame], findings: Findings) -> dict[str, pd.DataFrame]:
    for name in frames.keys() - BY_NAME.keys():
        findings.problems.append(f"'{name}' is not a market table. {suggest(name, BY_NAME)}")
    typed = {}
    for name, schema in BY_NAME.items():
        frame = frames.get(name, pd.DataFrame())
        for column in frame.columns.difference(schema.names):
            findings.problems.append(
                f"{findings.file(name)} has no column '{column}'. {suggest(column, schema.names)}"
            )
        try:
            typed[name] = conform(frame if findings.files else frame.reset_index(drop=True), schema)
        except (TypeError, ValueError) as error:
            raise InputError(f"{findings.file(name)} holds a value of the wrong type: {error}") from None
        if len(frame):
            # Keys are checked later, when names are folded and dates have become periods.
            found = problems(typed[name], replace(schema, key=()))
            findings.problems += [f"{findings.file(name)}, {problem}" for problem in found]
    if typed["hubs"].empty:
        findings.problems.append("It has no hubs. Add hubs.csv, with a column `name` and a row a hub.")
    elements = sum(typed[name]["name"].nunique() for name in TABLES)
    if elements * findings.calendar.periods > MAX_MARKET_CELLS:
        findings.problems.append(
            f"{elements:,} elements over {findings.calendar.periods:,} periods pass the limit of "
            f"{MAX_MARKET_CELLS:,} element-periods. Shorten `periods`."
        )
    return typed


def _resolved(
    tables: dict[str, Table], frames: dict[str, pd.DataFrame], findings: Findings
) -> dict[str, Any]:
    tables = dict(tables)
    hubs = tables["hubs"].names
    points = tables["points"]

    def places(kind: str) -> tuple[str, ...]:
        return hubs + tuple(
            name for name, own in zip(points.names, points.text["kind"], strict=True) if own == kind
        )

    for name, column, choices, what, several in (
        ("links", "origin", hubs, "a hub", False),
        ("links", "destination", hubs, "a hub", False),
        ("points", "hub", hubs, "a hub", False),
        ("storage", "hub", hubs, "a hub", False),
        ("sources", "at", places("entry"), "a hub or an entry point", True),
        ("inelastic", "at", places("exit"), "a hub or an exit point", True),
        ("elastic", "at", places("exit"), "a hub or an exit point", True),
        ("contracts", "source", tables["sources"].names, "a source", True),
        ("sources", "index", tuple(frames["indices"]["name"].unique()), "a series in indices", False),
    ):
        tables[name] = references.resolve(tables[name], column, choices, what, findings, several=several)
    tables["owners"] = references.resolve_owners(tables["owners"], tables["sources"], findings)
    tables["elastic"] = references.resolve_curves(tables["elastic"], findings)
    tables["contracts"] = references.contract_spans(tables["contracts"], frames["contracts"], findings)
    tables["projects"] = resolve_projects(tables, frames["projects"], findings)
    tables["shared_capacities"] = resolve_shared_capacities(tables, findings)
    tables["storage"] = resolve_stores(tables["storage"], findings)
    return tables
