"""Making and changing a Market from Python: the work behind `from_frames`, `override` and `add`."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from pipeline.errors import InputError
from pipeline.io.dates import parse_periods
from pipeline.market.build import make_market
from pipeline.market.changes import Addition, Override, read_addition, read_override
from pipeline.market.model import Market
from pipeline.market.overrides import apply_changes
from pipeline.market.table import conform
from pipeline.names import suggest
from pipeline.schemas.notes import Note
from pipeline.schemas.schema import Schema
from pipeline.schemas.tables.market import BY_NAME


def market_from_frames(settings: Mapping[str, Any], tables: Mapping[str, Any]) -> Market:
    """Validate a market given as anything that pandas makes a DataFrame of."""
    frames = {
        name: _frame(name, table, BY_NAME.get(name)) for name, table in tables.items() if table is not None
    }
    return make_market(settings, frames, "Market.from_frames: the market")


def overridden(market: Market, table: str, block: Mapping[str, Any]) -> Market:
    """Apply one override, whose keys are those of a scenario's `[[override]]`."""
    override = read_override(table, block, f"override({table!r})")
    return _changed(market, [], [override], _call("override", table, block))


def with_row(market: Market, table: str, row: Mapping[str, Any]) -> Market:
    """Add one row, whose keys are those of a scenario's `[[add]]`."""
    addition = read_addition(table, row, f"add({table!r})")
    return _changed(market, [addition], [], _call("add", table, row))


def _changed(market: Market, additions: list[Addition], overrides: list[Override], call: str) -> Market:
    """Build the changed market. It keeps the original's notes and sources, and records the call."""
    frames, remarks = apply_changes(market, additions, overrides)
    changed = make_market(market.settings(), frames, f"The market after {call}")
    fresh = [note for note in (*remarks, *changed.notes) if note not in market.notes]
    for note in fresh:
        if note.level == "warning":
            warnings.warn(note.message, stacklevel=4)
    record = Note("scenario", "info", f"Changed in Python by {call}.")
    basis = replace(market.basis, changes=(*market.basis.changes, *additions, *overrides))
    return replace(changed, notes=(*market.notes, record, *fresh), inputs=market.inputs, basis=basis)


def _call(method: str, table: str, arguments: Mapping[str, Any]) -> str:
    shown = ", ".join(f"{key}={' '.join(repr(value).split())[:120]}" for key, value in arguments.items())
    return f"{method}({table!r}, {shown})"


def typed_frame(table: Any, schema: Schema) -> pd.DataFrame:
    """Give a table from Python exactly its schema's columns and types, refusing any other column."""
    frame = _frame(schema.name, table, schema)
    unknown = frame.columns.difference(schema.names)
    if len(unknown):
        column = unknown[0]
        raise InputError(f"{schema.name} has no column '{column}'. {suggest(str(column), schema.names)}")
    try:
        return conform(frame.reset_index(drop=True), schema)
    except (TypeError, ValueError) as error:
        raise InputError(f"{schema.name} holds a value of the wrong type: {error}") from None


def _frame(name: str, table: Any, schema: Schema | None) -> pd.DataFrame:
    """Make a DataFrame, and read dates that are text as we do in files: pandas would put the month first."""
    try:
        frame = pd.DataFrame(table).copy()
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not a table: {error}. Give a DataFrame, or a list of rows.") from None
    if frame.index.name == "name" and "name" not in frame:
        frame = frame.reset_index()
    dated = [column.name for column in schema.columns if column.kind == "date"] if schema else []
    for column in dated:
        if column in frame and not pd.api.types.is_datetime64_dtype(frame[column]):
            cells = frame[column].astype(object).mask(frame[column].astype(object) == "")
            written = cells.dropna().unique()
            days = dict(zip(written, parse_periods(written, f"{name}, column '{column}'"), strict=True))
            frame[column] = pd.to_datetime(cells.map(days))
    return frame
