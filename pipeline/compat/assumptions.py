"""Bringing up to date the assumptions that version 0.1's `gasmarket init` copied.

`assumptions_0_1/` holds the files as that version shipped them. Set against it, a row of the user's copy is
either unedited, and yields to today's, or the user's own, and is kept. The user's files are never rewritten.
"""

from collections.abc import Collection, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from pipeline.io.assumed_rows import Rows, comparable, keyed_rows, read_assumed, same_values
from pipeline.messages import Message, say
from pipeline.names import normalize_name
from pipeline.schemas.notes import Note
from pipeline.schemas.schema import Schema
from pipeline.schemas.tables.assumptions import NUMBERS
from pipeline.schemas.validate import validate

RELEASED = Path(__file__).parent / "assumptions_0_1"
_TOPIC = "released assumptions"
_RETIRED_EFFECT = 0.05


def upgraded_tables(
    own: Mapping[str, pd.DataFrame],
    today: Mapping[str, pd.DataFrame],
    schemas: Mapping[str, Schema],
    paths: Mapping[str, Path],
    notes: list[Note],
) -> dict[str, pd.DataFrame]:
    """Return those of the user's tables that are copies of released ones and need today's changes."""
    dropped_hubs = set()
    if "hub_fees" in own:
        hubs, kept = (set(map(normalize_name, tables["hub_fees"]["hub"])) for tables in (today, own))
        dropped_hubs = hubs - kept
    upgraded = {}
    for name in (name for name in own if (RELEASED / f"{name}.csv").exists()):
        released = read_assumed(RELEASED / f"{name}.csv", schemas[name], [])
        copy, old, new = (keyed_rows(table, schemas[name]) for table in (own[name], released, today[name]))
        if _is_released_copy(copy, old, new):
            table, changes = _merged(copy, old, new, dropped_hubs)
            if changes:
                notes.append(_upgrade_note(paths[name], changes))
                upgraded[name] = validate(table.astype(today[name].dtypes), schemas[name], str(paths[name]))
    return upgraded


def edited_numbers(own: pd.DataFrame, today: pd.DataFrame, path: Path, notes: list[Note]) -> pd.DataFrame:
    """Return the rows of a user's list of numbers, without unedited copies and numbers since retired."""
    is_unedited = _unedited_numbers(own, _released_numbers(today), today.reset_index())
    outdated = own[is_unedited & (own["value"] != own["name"].map(today["value"]))]
    if len(outdated):
        notes.append(_upgrade_note(path, _changes(list(outdated["name"]), [])))
    return without_retired(own[~is_unedited], today, path.name, notes)


def without_retired(own: pd.DataFrame, today: pd.DataFrame, source: str, notes: list[Note]) -> pd.DataFrame:
    """Drop, with a warning, the rows that set a released number which the model no longer has."""
    names = own["name"].map(normalize_name)
    is_unknown = ~names.isin(today.index.map(normalize_name))
    if not is_unknown.any():
        return own
    is_retired = is_unknown & names.isin(_released_numbers(today)["name"])
    for name in own.loc[is_retired, "name"]:
        message = say("assumption_retired", name=name, source=source)
        notes.append(Note("assumptions", "warning", message, _RETIRED_EFFECT, _TOPIC))
    return own[~is_retired]


def _released_numbers(today: pd.DataFrame) -> pd.DataFrame:
    """Return the released edition of the lists of numbers that are shipped today."""
    paths = (RELEASED / f"{stem}.csv" for stem in today["file"].unique())
    return pd.concat(_released_list(path) for path in paths if path.exists())


@cache
def _released_list(path: Path) -> pd.DataFrame:
    return read_assumed(path, NUMBERS, [])


def _changes(updated: list[str], added: list[str]) -> list[Message]:
    changes = [say("assumptions_updated", names=updated)] if updated else []
    return changes + ([say("assumptions_added", names=added)] if added else [])


def _upgrade_note(path: Path, changes: list[Message]) -> Note:
    message = say("assumptions_upgraded", file=path.name, changes=changes)
    return Note("assumptions", "info", message, topic=_TOPIC)


def _is_released_copy(own: Rows, released: Rows, today: Rows) -> bool:
    """Tell whether a table began as a copy of the released one, and not of today's or from nothing.

    The `source` column shows it, since edits to values leave it as it was.
    """
    sources = [{(key, row["source"]) for key, row in rows.items()} for rows in (own, released, today)]
    own_sources, released_sources, todays_sources = sources
    return bool(own_sources & released_sources) and not own_sources & (todays_sources - released_sources)


def _merged(
    own: Rows, released: Rows, today: Rows, dropped: Collection[str]
) -> tuple[pd.DataFrame, list[Message]]:
    """Merge today's changes into a copy of the released table, and say what they were.

    Rows that the user edited, added or deleted stay so. A row that is new today goes in before the row that
    follows it in today's table, since the order of rules matters. It is left out if it names one of
    `dropped`, the hubs that the user has taken out.
    """
    new_columns = [name for name in next(iter(today.values())) if _blank_in(released, name)]
    merged: Rows = {}
    replaced = []
    for key, row in own.items():
        if key not in released:
            merged[key] = row
            continue
        if same_values(row, released[key]) and row["source"] == released[key]["source"]:
            current = today.get(key)
        else:
            blank = [name for name in new_columns if row[name] is None]
            current = row | {name: today.get(key, row)[name] for name in blank}
        if not same_values(row, current):
            replaced.append(key)
        if current is not None:
            merged[key] = current

    order, added = list(merged), []
    position = len(order)
    for key, row in reversed(today.items()):
        if key in merged:
            position = order.index(key)
        elif key not in released and not any(comparable(cell) in dropped for cell in row.values()):
            order.insert(position, key)
            added.append(key)
    rows = today | own | merged
    table = pd.DataFrame([rows[key] for key in order], columns=list(next(iter(today.values()))))
    updated, new = ([_label(rows[key]) for key in keys] for keys in (replaced, added[::-1]))
    return table, _changes(updated, new)


def _unedited_numbers(own: pd.DataFrame, released: pd.DataFrame, today: pd.DataFrame) -> pd.Series:
    """Flag the rows of a list of numbers that are unedited copies of released rows.

    A copy still has the released source and meaning. So a value that the user typed in a file of their own,
    or in a copy of today's file, is never taken for one.
    """
    columns = ["name", "value", "source", "meaning"]
    copied = pd.MultiIndex.from_frame(own[columns]).isin(pd.MultiIndex.from_frame(released[columns]))
    wording = ["name", "source", "meaning"]
    new_wording = pd.MultiIndex.from_frame(today[wording]).difference(
        pd.MultiIndex.from_frame(released[wording])
    )
    is_copy_of_today = pd.MultiIndex.from_frame(own[wording]).isin(new_wording).any()
    return pd.Series(copied & ~is_copy_of_today, own.index)


def _blank_in(rows: Rows, column: str) -> bool:
    return all(row[column] is None for row in rows.values())


def _label(row: dict[str, Any]) -> str:
    return str(next(iter(row.values())))
