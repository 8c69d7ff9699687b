"""A result's report: the summary that opens it, and its sections in order."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from pipeline.language import speaking
from pipeline.market.model import Market
from pipeline.publish.report import basis, money
from pipeline.publish.report.balance import balance
from pipeline.publish.report.blocks import Section
from pipeline.publish.report.breakdown import breakdown
from pipeline.publish.report.curves import curves
from pipeline.publish.report.document import document
from pipeline.publish.report.links import links
from pipeline.publish.report.notes import translated, warnings_section
from pipeline.publish.report.prices import prices
from pipeline.publish.report.summary import summary
from pipeline.publish.report.text import span
from pipeline.publish.report.view import View
from pipeline.publish.report.world_prices import world_prices

REPORT = "report.html"
_TABLES_OF_POSITIONS = ("places", "network_points", "network_lines")


def render_report(
    tables: Mapping[str, pd.DataFrame],
    market: Market,
    extras: Mapping[str, pd.DataFrame],
    notes: pd.DataFrame,
    *,
    synthetic: bool,
    provenance: Mapping[str, Any],
) -> str:
    """Render a result's page, in the provenance's `language`. The same result always gives the same text."""
    view = View(tables, market, extras)
    with speaking(provenance.get("language")):
        sections = (
            prices(view),
            world_prices(view),
            _map(view),
            links(view),
            balance(view),
            breakdown(view),
            curves(view),
            money.surplus(view),
            money.shared_capacities(view),
            money.storage(view),
            money.contracts(view),
            money.investment(view),
            money.projects(view),
            warnings_section(notes),
            basis.assumptions(extras.get("assumptions")),
            basis.certificate(view, provenance),
        )
        subtitle = (translated(market.description), f"{view.count(len(view.labels))}: {span(view.labels)}.")
        title = tables["prices"]["scenario"].iloc[0]
        return document(title, subtitle, (), sections, synthetic=synthetic, summary=summary(view, notes))


def _map(view: View) -> Section | None:
    if not any(name in view.extras for name in _TABLES_OF_POSITIONS):
        return None
    from pipeline.publish.report.map.section import map_section  # shapely is slow to import

    return map_section(view)
