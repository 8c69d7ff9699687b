"""Applying additions and overrides to a market's tables, in the folder's layout."""

import re
from collections.abc import Iterable
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from pipeline.errors import InputError, listing
from pipeline.market.calendar import Calendar
from pipeline.market.changes import Addition, Change, DatedPath, Override
from pipeline.market.rows import changes_nothing, in_gas_units
from pipeline.market.table import STATIC, conform, filled, is_default
from pipeline.messages import say
from pipeline.names import fits, normalize_name, suggest
from pipeline.schemas.notes import Note
from pipeline.schemas.schema import Column
from pipeline.schemas.tables.market import BY_NAME
from pipeline.schemas.validate import problems

_NO_CHANGE_EFFECT = 0.1  # ranks as serious the warning that a change did nothing

Frames = dict[str, pd.DataFrame]

# What is zero while a project is out of service. A closed store keeps its gas, and cannot move it.
_IDLE_COLUMNS = {
    "sources": ("capacity_mcmd", "min_mcmd"),
    "links": ("capacity_mcmd", "min_mcmd"),
    "points": ("capacity_mcmd",),
    "inelastic": ("demand_mcmd",),
    "elastic": ("a", "b", "kappa1", "floor_mcmd"),
    "storage": ("inject_mcmd", "withdraw_mcmd", "min_mcm"),
}


def changed_frames(
    frames: Frames, changes: Iterable[Change], calendar: Calendar
) -> tuple[Frames, list[Note]]:
    """Give a market's tables with each change applied in turn, and what should be said of the changes."""
    frames = dict(frames)
    notes: list[Note] = []
    for change in changes:
        if isinstance(change, Addition):
            frames[change.table] = _add_row(frames[change.table], change, calendar, notes)
        else:
            frames[change.table] = _override(frames, change, calendar, notes)
    return frames, notes


def _override(frames: Frames, override: Override, calendar: Calendar, notes: list[Note]) -> pd.DataFrame:
    before = frames[override.table]
    names = _select(before, override, frames["labels"])
    lag = _longest_lag(frames["sources"], names) if override.table == "indices" else 0
    frame = before
    for operation, column, value in override.changes:
        definition = BY_NAME[override.table][column]
        timed = operation == "path" or override.first is not None or override.last is not None
        if timed:
            _require_periodic(definition, value, override)
        if operation == "path":
            path = _path_by_period(value, override, calendar, lag, notes)
            frame, rows = _with_period_rows(frame, names, path.index, calendar)
            periods = calendar.positions(frame.loc[rows, "period"].to_numpy())
            frame.loc[rows, column] = path.loc[periods].to_numpy()
            continue
        if timed:
            frame, rows = _with_period_rows(frame, names, _span(override, calendar), calendar)
        else:
            frame, rows = frame.copy(), _rows_from_start(frame, names, calendar)
        if operation == "set":
            frame.loc[rows, column] = None
            holding = rows if timed else rows & is_default(frame)
            frame.loc[holding, column] = _as_cell(value, definition, calendar)
        elif operation == "scale":
            frame.loc[rows, column] = _current(frame, rows, definition, override) * value
        else:
            frame.loc[rows, column] = _current(frame, rows, definition, override) + value
    if _is_unchanged(before, frame, names, override):
        reason = say("override_has_same_values")
        message = changes_nothing(_place(override), reason)
        notes.append(Note("scenario", "warning", message, _NO_CHANGE_EFFECT))
    return _within_capacity(frame, override, notes) if override.table in ("sources", "links") else frame


def _place(override: Override) -> str:
    """The override's place without its folder, since notes are published."""
    return re.sub(r"^.*[/\\](?=[^/\\]*, \[\[)", "", override.where)


def _require_periodic(column: Column, value: Any, override: Override) -> None:
    if "period" not in BY_NAME[override.table].names or column.kind != "number" or column.name in STATIC:
        raise InputError(
            f"{override.where}: {column.name} cannot change over time. Set it without `from` and `to`."
        )
    if value is None:
        raise InputError(
            f"{override.where}: {column.name} cannot be blank in some periods only. Give a number."
        )


def _select(frame: pd.DataFrame, override: Override, labels: pd.DataFrame) -> set[str]:
    """Find the normalized names of the rows that match every selector. A proper name matches too."""
    rows = frame.sort_values("period", na_position="first") if "period" in frame else frame
    rows = rows[~rows["name"].map(normalize_name).duplicated()]
    if rows.empty:
        raise InputError(f"{override.where}: the market has no {override.table}. Give it one with [[add]].")
    proper = dict(zip(labels["name"].map(normalize_name), labels["label"], strict=True))
    chosen = np.ones(len(rows), dtype=bool)
    for column, patterns in override.select.items():
        cells = rows[column].fillna(rows["name"] if column == "owner" else "other")
        chosen &= np.any([_matches(pattern, cells, proper, column, override) for pattern in patterns], axis=0)
    if not chosen.any():
        raise InputError(
            f"{override.where}: no row of {override.table} matches all of its selectors. Drop one."
        )
    return set(rows.loc[chosen, "name"].map(normalize_name))


def _matches(
    pattern: str, cells: pd.Series, proper: dict[str, str], column: str, override: Override
) -> list[bool]:
    """Mark the cells that fit a pattern, in which `*` stands for any text."""
    hits = [fits(cell, pattern) or fits(proper.get(normalize_name(cell), cell), pattern) for cell in cells]
    if not any(hits):
        families = [cell.partition(": ")[0] + "*" if ": " in cell else cell for cell in cells]
        hint = suggest(pattern, [*families, *cells])
        raise InputError(f"{override.where}: no row of {override.table} has {column} '{pattern}'. {hint}")
    return hits


def _span(override: Override, calendar: Calendar, *, clip_start: bool = True) -> range:
    """Give the periods from `from` to `to` that lie in the horizon."""
    span = calendar.periods_between(override.first, override.last)
    starts_early = override.first is not None and calendar.position(override.first) < 0
    if not span or (starts_early and not clip_start):
        raise InputError(
            f"{override.where}: its span must run forwards within {calendar.span(0, calendar.periods)}. "
            f"Give `from` and `to` as periods in that range, or as numbers from 1 to {calendar.periods}."
        )
    return span


def _rows_from_start(frame: pd.DataFrame, names: set[str], calendar: Calendar) -> pd.Series:
    """Mark the names' default rows and their periods of the horizon. An index's past stays as it was."""
    own = frame["name"].map(normalize_name).isin(names)
    return own & ~(frame["period"] < calendar.dates[0]) if "period" in frame else own


def _longest_lag(sources: pd.DataFrame, indices: set[str]) -> int:
    """Find how many periods before the horizon these indices still set a cost."""
    followers = sources[sources["index"].fillna("").map(normalize_name).isin(indices)]
    return int(followers["index_lag"].fillna(0).max()) if len(followers) else 0


def _path_by_period(
    path: tuple[float, ...] | DatedPath, override: Override, calendar: Calendar, lag: int, notes: list[Note]
) -> pd.Series:
    """Give a path's value in each period that it covers, indexed by the period's position."""
    span = _span(override, calendar, clip_start=isinstance(path, DatedPath))
    if not isinstance(path, DatedPath):
        if len(path) > len(span):
            raise InputError(
                f"{override.where}: the path has {len(path)} values for {len(span)} periods. Cut it."
            )
        return pd.Series(np.take(path, np.arange(len(span)), mode="clip"), index=span)
    # A cost that trails an index reads it before the horizon starts, so the path covers those periods too.
    first = -lag if override.first is None else max(calendar.position(override.first), -lag)
    values, said = path.by_period(calendar, first, span[-1])
    last_given = calendar.position(path.dates[-1])
    if values.empty or last_given < first:
        raise InputError(
            f"{override.where}: {path.label} runs from {path.dates[0]} to {path.dates[-1]}, "
            f"and gives nothing for {calendar.span(span[0], len(span))}. Give values for those periods."
        )
    start = int(values.index[0])
    if lag and start + lag > 0:
        trailing = say("path_felt_late", lag=lag, first=calendar.label(start + lag))
        said.append(trailing)
    elif start > span[0]:
        said.append(say("path_starts_late"))
    periods = calendar.span_message(start, len(values))
    opening = say("path_sets", path=path.label, table=override.table, periods=periods)
    notes.append(Note("scenario", "info", say("path_applied", sentences=[opening, *said])))
    notes.extend(Note("scenario", "warning", remark) for remark in path.remarks)
    return values


def _current(frame: pd.DataFrame, rows: pd.Series, column: Column, override: Override) -> pd.Series:
    now = filled(frame, column)[rows]
    if now.isna().any():
        blank = ", ".join(frame.loc[now.index[now.isna()], "name"].unique()[:5])
        raise InputError(
            f"{override.where}: {column.name} is blank for {blank}. Use `set`, or select fewer rows."
        )
    return now


def _is_unchanged(before: pd.DataFrame, after: pd.DataFrame, names: set[str], override: Override) -> bool:
    """Tell whether every value in force is as it was. `after` has the rows of `before`, then new periods."""
    own = after["name"].map(normalize_name).isin(names)
    keys = [key for key in ("name", "period") if key in after]
    before = pd.concat([before, after[keys].iloc[len(before) :]], ignore_index=True).set_axis(after.index)
    for _, name, _ in override.changes:
        column = BY_NAME[override.table][name]
        old, new = filled(before, column)[own], filled(after, column)[own]
        if not ((old == new) | (old.isna() & new.isna())).all():
            return False
    return True


def _within_capacity(frame: pd.DataFrame, override: Override, notes: list[Note]) -> pd.DataFrame:
    """Lower a minimum or starting output that lies above a capacity which the override has cut."""
    changed = {column for _, column, _ in override.changes}
    if "capacity_mcmd" not in changed:
        return frame
    schema = BY_NAME[override.table]
    frame = frame.copy()
    capacity = filled(frame, schema["capacity_mcmd"])
    for column in sorted({"min_mcmd", "initial_mcmd"}.intersection(schema.names) - changed):
        now = frame[column] if column in STATIC else filled(frame, schema[column])
        above = now > capacity
        if above.any():
            frame[column] = frame[column].mask(above, capacity)
            message = say("lowered_to_capacity", column=column, names=frame.loc[above, "name"].unique())
            notes.append(Note("scenario", "info", message))
    return frame


def _add_row(frame: pd.DataFrame, addition: Addition, calendar: Calendar, notes: list[Note]) -> pd.DataFrame:
    """Append the addition's row, and the rows that keep it idle before it opens and after it closes."""
    schema, name = BY_NAME[addition.table], addition.row["name"]
    if not addition.row.get("period") and normalize_name(name) in set(map(normalize_name, frame["name"])):
        raise InputError(
            f"{addition.where}: {schema.name} already has '{name}'. Rename it, or use [[override]]."
        )
    row = {column: _as_cell(value, schema[column], calendar) for column, value in addition.row.items()}
    rows = conform(pd.DataFrame([row]), schema)
    if addition.table == "inelastic" and not addition.row.get("period"):
        rows = _plant_in_gas_units(rows, addition)
    if addition.opens is not None or addition.closes is not None:
        rows = _idle_out_of_service(rows, addition, calendar, notes)
    return pd.concat([frame, rows], ignore_index=True)


def _plant_in_gas_units(row: pd.DataFrame, addition: Addition) -> pd.DataFrame:
    """Convert a new plant at once, so that later overrides find its demand."""
    converted, found = in_gas_units(row)
    wrong = [problem for _, problem in found]
    wrong += problems(row, replace(BY_NAME["inelastic"], key=()))
    if wrong:
        raise InputError(listing(f"{addition.where} is not a valid consumer:", wrong))
    return converted.assign(kind=row["kind"].mask(row["kind"].isna() & row["capacity_mw"].notna(), "thermal"))


def _idle_out_of_service(
    rows: pd.DataFrame, addition: Addition, calendar: Calendar, notes: list[Note]
) -> pd.DataFrame:
    _require_dateable(addition)
    name = addition.row["name"]
    opens = None if addition.opens is None else calendar.position(addition.opens)
    closes = None if addition.closes is None else calendar.position(addition.closes)
    if opens is not None and closes is not None and closes <= opens:
        raise InputError(f"{addition.where}: `closes` must come after `opens`. Correct one.")
    in_service = range(opens or 0, calendar.periods if closes is None else closes)
    idle = [period for period in range(calendar.periods) if period not in in_service]
    if len(idle) == calendar.periods:
        horizon = calendar.span_message(0, calendar.periods)
        reason = say("addition_never_in_service", horizon=horizon)
        message = changes_nothing(f"'{name}'", reason)
        notes.append(Note("scenario", "warning", message, _NO_CHANGE_EFFECT))
    rows, idle_rows = _with_period_rows(rows, {normalize_name(name)}, idle, calendar)
    for column in _IDLE_COLUMNS[addition.table]:
        is_used = filled(rows, BY_NAME[addition.table][column]).notna().any()
        if is_used or column == "capacity_mcmd":  # a blank capacity is unlimited
            rows.loc[idle_rows, column] = 0.0
    return rows


def _require_dateable(addition: Addition) -> None:
    if addition.table not in _IDLE_COLUMNS:
        raise InputError(
            f"{addition.where}: `opens` and `closes` apply only to {', '.join(_IDLE_COLUMNS)}. Remove them."
        )
    if addition.row.get("period"):
        raise InputError(
            f"{addition.where}: a row for one `period` cannot open or close. Remove one of them."
        )
    if addition.row.get("form") == "piecewise":
        raise InputError(
            f"{addition.where}: a piecewise curve cannot change over time. Give it another form, "
            "or remove `opens` and `closes`."
        )


def _as_cell(value: Any, column: Column, calendar: Calendar) -> Any:
    """Return a scenario's value as the table holds it: a period becomes its first day."""
    if column.kind == "date" and isinstance(value, int | date):
        return pd.Timestamp(calendar.first_days([calendar.position(value)])[0])
    return value


def _with_period_rows(
    frame: pd.DataFrame, names: set[str], periods: Iterable[int], calendar: Calendar
) -> tuple[pd.DataFrame, pd.Series]:
    """Append the rows that these normalized names lack for these periods, and mark all their rows there."""
    dates = pd.DatetimeIndex(calendar.first_days(periods)).as_unit("s")
    keys = frame["name"].map(normalize_name)
    own = keys.isin(names)
    spellings = frame.loc[own, "name"].groupby(keys).first()
    present = set(zip(keys[own], frame.loc[own, "period"], strict=True))
    absent = [(name, day) for key, name in spellings.items() for day in dates if (key, day) not in present]
    added = pd.DataFrame(absent, columns=["name", "period"]).astype(frame.dtypes[["name", "period"]])
    frame = pd.concat([frame, added], ignore_index=True)
    return frame, frame["name"].map(normalize_name).isin(names) & frame["period"].isin(dates)
