"""How a market shows itself in a notebook."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pipeline.market.table import TABLES
from pipeline.names import counted
from pipeline.schemas.notes import DATA_AGE, Note, ranked_warnings

if TYPE_CHECKING:
    from pipeline.market.model import Market

_MOST_NAMES = 8
_MOST_WARNINGS = 5
_SYNTHETIC = "This rests on synthetic data, and says nothing of the real market."


def market_html(market: "Market") -> str:
    """Summarise a market: its span, its tables, its supply by kind, and its most serious warnings."""
    calendar = market.calendar
    title = f"Market: {calendar.span(0, calendar.periods)}, {counted(calendar.periods, calendar.frequency)}"
    contents = pd.DataFrame(
        [(name, len(market.table(name)), _some(market.table(name).names)) for name in TABLES],
        columns=["Table", "Rows", "Names"],
    )
    tables = [contents[contents["Rows"] > 0], _supply(market)]
    return summary_html(title, market.notes, tables, about=market.description, synthetic=market.synthetic)


def summary_html(
    title: str,
    notes: Iterable[Note],
    tables: Sequence[pd.DataFrame],
    *,
    about: str = "",
    synthetic: bool = False,
) -> str:
    """Lay out a title, what the reader should know of the data, some tables, and the warnings."""
    notes = list(dict.fromkeys(notes))
    remarks = [about, _SYNTHETIC if synthetic else ""]
    remarks += [note.message for note in notes if note.topic == DATA_AGE]
    parts = [f"<p><b>{escape(title)}</b></p>"]
    parts += [f"<p>{escape(remark)}</p>" for remark in remarks if remark]
    for table in tables:
        if len(table):
            parts.append(table.to_html(index=False, border=0, na_rep="", float_format="{:,.2f}".format))
    warnings = ranked_warnings(notes)
    if warnings:
        serious = warnings[:_MOST_WARNINGS]
        items = "".join(f"<li>{escape(note.message)}</li>" for note in serious)
        heading = f"{counted(len(warnings), 'warning')}, the most serious first"
        parts.append(f"<details open><summary>{heading}</summary><ul>{items}</ul></details>")
    return f"<div>{''.join(parts)}</div>"


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:_MOST_NAMES]) + (", ..." if len(names) > _MOST_NAMES else "")


def _supply(market: "Market") -> pd.DataFrame:
    sources = pd.DataFrame(
        {
            "Supply": [kind or "other" for kind in market.sources.text["kind"]],
            "capacity": market.sources.limit("capacity_mcmd").mean(axis=0),
            "cost": np.mean(market.cost, axis=0),
        }
    )
    columns = {
        "Mean capacity, million m³/day": ("capacity", "sum"),
        "Lowest cost, US$/MMBtu": ("cost", "min"),
    }
    return sources.groupby("Supply", as_index=False).agg(**columns)
