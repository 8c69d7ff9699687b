"""From tables in the folder's layout to arrays, with every fault traced to its row."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pipeline.errors import InputError, listing
from pipeline.io.dates import parse_periods, possible_months
from pipeline.io.limits import MAX_MARKET_CELLS
from pipeline.market.calendar import Calendar
from pipeline.market.table import STATIC, TABLES, Table, conform, filled, is_default
from pipeline.messages import Message, say
from pipeline.names import normalize_name, suggest
from pipeline.schemas.notes import Note
from pipeline.schemas.schema import Schema
from pipeline.schemas.tables.market import BY_NAME
from pipeline.schemas.units import KCAL_PER_M3
from pipeline.schemas.validate import problems

_KWH_PER_MW_DAY = 24_000
_POWER_COLUMNS = ["capacity_mw", "heat_rate_kcal_kwh", "dispatch"]
PLANT_COLUMNS = (*_POWER_COLUMNS, "stop_usd_mmbtu")

Problems = list[tuple[object, str]]  # the label of a row, and what is wrong with it


@dataclass
class Findings:
    """Collects what is wrong with a market, so that one error lists it all."""

    origin: str  # what messages call the market
    calendar: Calendar
    files: Mapping[str, str]
    problems: list[str] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    rows: dict[str, pd.Index] = field(default_factory=dict)  # by table, each element's row number

    def file(self, table: str) -> str:
        """Return the name by which messages call a table."""
        return self.files.get(table, table)

    def at_row(self, table: str, row: object, message: str) -> None:
        """Report a fault in one row of a table."""
        self.problems.append(f"{self.file(table)}, row {row}: {message}")

    def about(self, table: Table, element: int, message: str) -> None:
        """Report a fault of one element, at its default row."""
        name = table.schema.name
        self.at_row(name, self.rows[name][element], f"'{table.names[element]}' {message}")

    def wherever(self, table: Table, wrong: np.ndarray, message: str) -> None:
        """Report each element that is wrong, with the periods when it is not so in all of them."""
        wrong = np.atleast_2d(wrong)
        for element in np.flatnonzero(wrong.any(axis=0)).tolist():
            periods = np.flatnonzero(wrong[:, element])
            shown = ", ".join(map(self.calendar.label, periods[:3])) + (", ..." if len(periods) > 3 else "")
            self.about(table, element, message if len(periods) == len(wrong) else f"in {shown} {message}")

    def warn(self, message: Message, effect: float = 0.01) -> None:
        """Warn of something that does not stop the market from being solved."""
        self.notes.append(Note("market", "warning", message, effect))

    def refuse_any(self) -> None:
        """Raise an InputError that lists the faults, if any has been reported."""
        if self.problems:
            raise InputError(listing(f"{self.origin} is not a valid market:", self.problems))


def changes_nothing(subject: Message | str, reason: Message) -> Message:
    """Say that what the user gave has no effect. A study that expects this knows it by its code."""
    return say("changes_nothing", subject=subject, reason=reason)


def as_frame(name: str, table: Any, schema: Schema | None) -> pd.DataFrame:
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


def typed_frame(table: Any, schema: Schema) -> pd.DataFrame:
    """Give a table from Python exactly its schema's columns and types, refusing any other column."""
    frame = as_frame(schema.name, table, schema)
    if unknown := _unknown_columns(frame, schema, schema.name):
        raise InputError(unknown[0])
    return _conformed(frame.reset_index(drop=True), schema, schema.name)


def checked_frames(frames: Mapping[str, pd.DataFrame], findings: Findings) -> dict[str, pd.DataFrame]:
    """Give every table its schema's columns, with plants in gas units, and refuse any cell that is wrong."""
    for name in frames.keys() - BY_NAME.keys():
        findings.problems.append(f"'{name}' is not a market table. {suggest(name, BY_NAME)}")
    typed = {}
    for name, schema in BY_NAME.items():
        frame = frames.get(name, pd.DataFrame())
        findings.problems += _unknown_columns(frame, schema, findings.file(name))
        frame = frame if findings.files else frame.reset_index(drop=True)
        typed[name] = _conformed(frame, schema, findings.file(name))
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
    findings.refuse_any()
    typed["inelastic"], plant_problems = in_gas_units(typed["inelastic"])
    for row, problem in plant_problems:
        findings.at_row("inelastic", row, problem)
    report_repeats(typed["labels"], None, "labels", findings)
    findings.refuse_any()
    return typed


def _unknown_columns(frame: pd.DataFrame, schema: Schema, file: str) -> list[str]:
    unknown = frame.columns.difference(schema.names)
    return [f"{file} has no column '{column}'. {suggest(str(column), schema.names)}" for column in unknown]


def _conformed(frame: pd.DataFrame, schema: Schema, file: str) -> pd.DataFrame:
    try:
        return conform(frame, schema)
    except (TypeError, ValueError) as error:
        raise InputError(f"{file} holds a value of the wrong type: {error}") from None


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
    dated = ~is_default(frame)
    base = frame[~dated]
    report_repeats(base, None, schema.name, findings)
    findings.rows[schema.name] = base.index
    labels = [column.name for column in schema.columns if column.kind == "text" and column.name != "name"]
    numbers = [column for column in schema.columns if column.kind == "number"]
    blanks = {column.name: np.nan if column.default is None else column.default for column in numbers}
    default = {name: base[name].to_numpy(float, na_value=blank) for name, blank in blanks.items()}
    shape = (findings.calendar.periods, len(base))
    values = {name: np.broadcast_to(cells, shape) for name, cells in default.items()}
    text = {name: tuple(base[name].fillna("")) for name in labels}
    table = Table(schema, tuple(base["name"]), text, default, values)
    if dated.any():
        values.update(_period_values(frame[dated], table, findings))
    for column in schema.columns:
        if not column.optional and column.name != "name":
            blank = np.array(text[column.name]) == "" if column.name in text else np.isnan(table[column.name])
            findings.wherever(table, blank, f"has no {column.name}. Fill it in the row without a period.")
    return table


def _period_values(rows: pd.DataFrame, table: Table, findings: Findings) -> dict[str, np.ndarray]:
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
        message = say(
            "rows_outside_horizon",
            file=findings.file(name),
            rows=len(unused),
            first=unused[0],
            horizon=findings.calendar.span_message(0, findings.calendar.periods),
        )
        findings.warn(message)
    changed = {}
    for column in table.values.keys() - STATIC:
        cells = rows[column].to_numpy(float)
        if (filled := inside & ~np.isnan(cells)).any():
            changed[column] = table[column].copy()
            changed[column][period[filled], element[filled]] = cells[filled]
            changed[column].flags.writeable = False
    return changed


def _report_fixed_cells(rows: pd.DataFrame, element: np.ndarray, table: Table, findings: Findings) -> None:
    static = {name: cells for name, cells in table.default.items() if name in STATIC}
    fixed: dict[str, Any] = {**table.text, **static}
    for column, defaults in fixed.items():
        filled = rows[column].notna().to_numpy()
        for (row, cell), place in zip(rows[column][filled].items(), element[filled], strict=True):
            if normalize_name(str(cell)) != normalize_name(str(defaults[place])):
                message = f"{column} cannot change by period. Give it in the row without a period only."
                findings.at_row(table.schema.name, row, message)


def in_gas_units(consumers: pd.DataFrame) -> tuple[pd.DataFrame, Problems]:
    """Give the `inelastic` table with its plant columns turned into demand and shortage prices.

    demand_mcmd = capacity_mw * dispatch * 24,000 kWh per MW-day * heat_rate_kcal_kwh / 9,400 kcal/m³ / 10⁶

    A plant's `stop_usd_mmbtu` becomes its shortage price: above it, the plant leaves its gas unburnt.
    """
    schema = BY_NAME["inelastic"]
    in_power = consumers[_POWER_COLUMNS].notna().any(axis=1)
    has_demand = consumers["demand_mcmd"].notna()
    stops = consumers["stop_usd_mmbtu"].notna()
    if not in_power.any() and not stops.any():
        return consumers, []
    capacity = filled(consumers, schema["capacity_mw"])
    heat_rate = filled(consumers, schema["heat_rate_kcal_kwh"])
    dispatch = filled(consumers, schema["dispatch"]).fillna(1.0)
    faults = {
        "is given both in MW and as demand_mcmd. Keep one.": in_power & has_demand,
        "has a heat rate or a dispatch, but no capacity_mw. Give one.": in_power
        & ~has_demand
        & capacity.isna(),
        "has capacity_mw but no heat_rate_kcal_kwh. Give one: about 1,800 for a combined cycle, or 2,500 for "
        "a simple cycle.": ~has_demand & capacity.notna() & heat_rate.isna() & is_default(consumers),
        "has both stop_usd_mmbtu and shortage_usd_mmbtu, which mean the same. Keep one.": stops
        & consumers["shortage_usd_mmbtu"].notna(),
    }
    found: Problems = [
        (row, f"'{name}' {message}")
        for message, wrong in faults.items()
        for row, name in consumers.loc[wrong, "name"].items()
    ]
    burn = capacity * dispatch * _KWH_PER_MW_DAY * heat_rate / KCAL_PER_M3 / 1e6
    converted = consumers.copy()
    converted["demand_mcmd"] = consumers["demand_mcmd"].mask(in_power, burn)
    converted["shortage_usd_mmbtu"] = consumers["shortage_usd_mmbtu"].mask(stops, consumers["stop_usd_mmbtu"])
    converted[list(PLANT_COLUMNS)] = float("nan")
    return converted, found
