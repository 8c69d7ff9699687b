"""From a table's default and period rows to arrays, with every fault traced to its row."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pipeline.io.dates import possible_months
from pipeline.market.calendar import Calendar
from pipeline.market.table import Table
from pipeline.names import normalize_name, suggest
from pipeline.schemas.notes import Note
from pipeline.schemas.schema import Schema

# Numbers that describe the whole horizon, so that no period can override them.
STATIC = frozenset(
    {
        "initial_mcmd",
        "initial_mcm",
        "final_mcm",
        "index_lag",
        "index_average",
        "expand_max_mcmd",
        "expand_max_mcm",
        "expand_rate",
        "max_size",
        "lead_years",
        "life_years",
    }
)


@dataclass
class Findings:
    """Collects what is wrong with a market, so that one error lists it all."""

    calendar: Calendar
    files: Mapping[str, str]
    problems: list[str] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    _rows: dict[str, np.ndarray] = field(default_factory=dict)

    def file(self, table: str) -> str:
        """Return the name by which messages call a table."""
        return self.files.get(table, table)

    def at_row(self, table: str, row: object, message: str) -> None:
        """Report a fault in one row of a table."""
        self.problems.append(f"{self.file(table)}, row {row}: {message}")

    def about(self, table: Table, element: int, message: str) -> None:
        """Report a fault of one element, at its default row."""
        name = table.schema.name
        self.at_row(name, self._rows[name][element], f"'{table.names[element]}' {message}")

    def wherever(self, table: Table, wrong: np.ndarray, message: str) -> None:
        """Report each element that is wrong, with the periods when it is not so in all of them."""
        wrong = np.atleast_2d(wrong)
        for element in np.flatnonzero(wrong.any(axis=0)).tolist():
            periods = np.flatnonzero(wrong[:, element])
            shown = ", ".join(map(self.calendar.label, periods[:3])) + (", ..." if len(periods) > 3 else "")
            self.about(table, element, message if len(periods) == len(wrong) else f"in {shown} {message}")

    def note(self, table: str, message: str, effect: float = 0.01) -> None:
        """Warn of something that does not stop the market from being solved."""
        self.notes.append(Note("market", "warning", f"{self.file(table)}: {message}", effect))

    def remember(self, table: str, rows: pd.Index) -> None:
        """Keep the row number of each of a table's elements, for later messages."""
        self._rows[table] = rows.to_numpy()


def period_positions(dates: pd.Series, table: str, findings: Findings) -> np.ndarray:
    """Return the period of each date. Unless periods are days, a date must open or close its period."""
    calendar = findings.calendar
    if calendar.frequency in ("season", "year"):
        _report_dates_inside_periods(dates, table, findings)
    elif calendar.frequency == "month":
        for row, day in dates[~(dates.dt.is_month_start | dates.dt.is_month_end)].items():
            findings.at_row(
                table,
                row,
                f"{dates.name} {day:%Y-%m-%d} is inside a month, but the market is monthly. "
                f'Write the month as {possible_months(day)}, or set frequency = "day".',
            )
    return calendar.positions(dates.to_numpy())


def _report_dates_inside_periods(dates: pd.Series, table: str, findings: Findings) -> None:
    """A season or a year is named by its first month. An `end` may also be its last month."""
    calendar = findings.calendar
    months = dates.to_numpy().astype("datetime64[M]")
    period = calendar.positions(months)
    is_first = (calendar.positions(months - 1) < period) & dates.dt.is_month_start.to_numpy()
    is_last = (calendar.positions(months + 1) > period) & (dates.name == "end")
    for place in np.flatnonzero(~(is_first | is_last)):
        findings.at_row(
            table,
            dates.index[place],
            f"{dates.name} {dates.iloc[place]:%Y-%m-%d} is inside a {calendar.frequency}. "
            f"Name that {calendar.frequency} by its start, {calendar.label(period[place])}.",
        )


def report_repeats(rows: pd.DataFrame, periods: np.ndarray | None, table: str, findings: Findings) -> None:
    """Report each row that has the name, and the period if one is given, of an earlier row."""
    seen: dict[tuple[str, int], object] = {}
    for place, (row, name) in enumerate(rows["name"].items()):
        key = (normalize_name(name), 0 if periods is None else periods[place])
        if key in seen:
            when = "" if periods is None else f" in {findings.calendar.label(periods[place])}"
            findings.at_row(table, row, f"'{name}'{when} repeats row {seen[key]}. Remove or rename one.")
        seen.setdefault(key, row)


def to_table(frame: pd.DataFrame, schema: Schema, findings: Findings) -> Table:
    """Spread the default rows over all periods, then apply the rows that have a period."""
    dated = frame["period"].notna() if "period" in frame else pd.Series(False, frame.index)
    base = frame[~dated]
    report_repeats(base, None, schema.name, findings)
    findings.remember(schema.name, base.index)
    labels = [column.name for column in schema.columns if column.kind == "text" and column.name != "name"]
    default = {
        column.name: base[column.name].to_numpy(float, na_value=column.default)
        if column.default is not None
        else base[column.name].to_numpy(float)
        for column in schema.columns
        if column.kind == "number"
    }
    shape = (findings.calendar.periods, len(base))
    values = {name: np.broadcast_to(cells, shape) for name, cells in default.items()}
    text = {name: tuple(base[name].fillna("")) for name in labels}
    table = Table(schema, tuple(base["name"]), text, default, values)
    if dated.any():
        values.update(_overrides(frame[dated], table, findings))
    for column in schema.columns:
        if not column.optional and column.name != "name":
            blank = np.array(text[column.name]) == "" if column.name in text else np.isnan(table[column.name])
            findings.wherever(table, blank, f"has no {column.name}. Fill it in the row without a period.")
    return table


def _overrides(rows: pd.DataFrame, table: Table, findings: Findings) -> dict[str, np.ndarray]:
    name = table.schema.name
    period = period_positions(rows["period"], name, findings)
    report_repeats(rows, period, name, findings)
    known = {normalize_name(label): place for place, label in enumerate(table.names)}
    element = np.array([known.get(normalize_name(label), -1) for label in rows["name"]])
    for row, label in rows["name"][element < 0].drop_duplicates().items():
        advice = suggest(label, table.names) if table.names else ""
        findings.at_row(
            name, row, f"'{label}' has no row with a blank period for its defaults. Add one. {advice}"
        )
    rows, period, element = rows[element >= 0], period[element >= 0], element[element >= 0]
    _report_fixed_cells(rows, element, table, findings)
    inside = (period >= 0) & (period < findings.calendar.periods)
    # In a daily market, a month's row stands once for each of its days, and is used if any of them is.
    if len(unused := rows.index[~inside].difference(rows.index[inside])):
        horizon = findings.calendar.span(0, findings.calendar.periods)
        findings.note(
            name,
            f"{len(unused)} rows, from row {unused[0]}, lie outside {horizon} and are not used.",
        )
    changed = {}
    for column in table.values.keys() - STATIC:
        cells = rows[column].to_numpy(float)
        if (filled := inside & ~np.isnan(cells)).any():
            changed[column] = table[column].copy()
            changed[column][period[filled], element[filled]] = cells[filled]
            changed[column].flags.writeable = False
    return changed


def _report_fixed_cells(rows: pd.DataFrame, element: np.ndarray, table: Table, findings: Findings) -> None:
    fixed: dict[str, Any] = {
        **table.text,
        **{name: table.default[name] for name in table.default if name in STATIC},
    }
    for column, defaults in fixed.items():
        filled = rows[column].notna().to_numpy()
        for (row, cell), place in zip(rows[column][filled].items(), element[filled], strict=True):
            if normalize_name(str(cell)) != normalize_name(str(defaults[place])):
                message = f"{column} cannot change by period. Give it in the row without a period only."
                findings.at_row(table.schema.name, row, message)
