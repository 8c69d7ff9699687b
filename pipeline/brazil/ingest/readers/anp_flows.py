"""One file of ANP's daily flows at transport points: a row a shipper and variable, a column a day."""

import difflib
import re
import unicodedata
from datetime import date, timedelta
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pipeline.brazil.ingest.dataset import Log, some
from pipeline.brazil.ingest.fields import choose, columns, label_key, operator_code, state_code
from pipeline.errors import InputError, listing
from pipeline.io.dates import date_order, read_period
from pipeline.io.grid import header_key
from pipeline.io.numbers import (
    COMMA,
    FORMULA_ERROR,
    OTHER_TEXT,
    POINT,
    Readings,
    is_dash,
    marks_among,
    read_number,
    usual_marks,
    why_unread,
)
from pipeline.io.read import CellFaults, as_text, check_headings, text_array
from pipeline.io.sheet import Distinct, Sheet
from pipeline.messages import say

POINT_HEADINGS = {
    "nome_instalacao_gasoduto": "point",
    "codigo_instalacao_gasoduto": "point_code",
    "tipo_instalacao_gasoduto": "direction",
    "nome_operador_instalacao_gasoduto": "operator",
    "nome_municipio_instalacao_gasoduto": "municipality",
    "nome_uf_instalacao_gasoduto": "state",
    "nome_instalacao_transporte": "pipeline",
}
SPOILT = "?"  # opens the stand-in for a code that is blank, or that a spreadsheet has rounded

_DIRECTIONS = {
    "Ponto de Recebimento": "entry",
    "Ponto de Entrada": "entry",
    "Ponto de Entrega": "exit",
    "Ponto de Saída": "exit",
}
_DIRECTION_BY_KEY = {label_key(label): direction for label, direction in _DIRECTIONS.items()}
_WITH_DECIMALS = re.compile(r"(\d+)[.,]0{1,2}")
_WITH_THOUSANDS = re.compile(r"\d{1,3}([., ]\d{3})+")
_ROUNDED = re.compile(r"|\d([.,]\d+)?[eE]\+?\d+|\d{1,6}0{6,}")

_UNNAMED = re.compile(r"|unnamed_\d+|(column|coluna)_?\d+")  # blank, or as pandas and Excel fill a blank in

_ROW_CLUES = 3  # a row with this many clues, all alike, has a decimal mark of its own
_USUAL_SHARE = 0.9  # a mark with this share of a file's clues is the file's, despite the stray cells

VARIABLE = "nome_variavel"
_SHIPPER = "nome_carregador_que_usa_a_instalacao_gasoduto"
_CONTRACT = "nome_contrato_instalacao_gasoduto"
_REALISED = re.compile(r"(volume_)?realizado\d?(_mil_m3)?")


# Which point each row is about


class Point(NamedTuple):
    """A metering point. Its code and direction identify it. A field that is blank or unknown is None."""

    point_code: str
    direction: str | None
    operator: str | None
    point: str | None
    pipeline: str | None
    municipality: str | None
    state: str | None


def _read_points(sheet: Sheet) -> tuple[list[Point], np.ndarray]:
    """Return the sheet's points in order of appearance, and for each row the place of its point."""
    naming = [sheet.distinct(key) for key in POINT_HEADINGS]
    description, first_rows = _group_rows(*(column.codes for column in naming))
    cells = [[column.values[code] for code in column.codes[first_rows].tolist()] for column in naming]
    described = [_point(*row) for row in zip(*cells, strict=True)]
    _check(sheet, described, description)
    # Rows may spell one point's labels in several ways, and the first spelling stands.
    keys = pd.Series([(point.point_code, point.direction) for point in described])
    points = [described[first] for first in keys.drop_duplicates().index]
    return points, pd.factorize(keys)[0][description]


def _group_rows(*codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Group rows whose codes are all alike. Return each row's group, and each group's first row."""
    group = np.zeros(len(codes[0]), np.int64)
    for column in codes:
        group = pd.factorize(group * (int(column.max()) + 1) + column)[0]
    return group, np.unique(group, return_index=True)[1]


@lru_cache(maxsize=4096, typed=True)  # the same few hundred points fill every month's file
def _point(*cells: Any) -> Point:
    name, code, direction, company, municipality, state, pipeline = map(as_text, cells)
    operator = operator_code(company)
    return Point(
        _clean_code(code) or f"{SPOILT}{operator}/{pipeline}/{name}",
        _DIRECTION_BY_KEY.get(label_key(direction)),
        operator or None,
        name or None,
        pipeline or None,
        municipality or None,
        state_code(state),
    )


def _clean_code(code: str) -> str:
    """Return a code without the number format of a spreadsheet, or "" if its digits are lost."""
    code = unicodedata.normalize("NFKC", code)
    if with_decimals := _WITH_DECIMALS.fullmatch(code):
        code = with_decimals[1]
    if _WITH_THOUSANDS.fullmatch(code):
        code = re.sub(r"\D", "", code)
    return "" if _ROUNDED.fullmatch(code) else code


def _check(sheet: Sheet, described: list[Point], description: np.ndarray) -> None:
    if not all(point.direction for point in described):
        directions = columns(sheet, {"tipo_instalacao_gasoduto": "direction"})["direction"]
        choose(sheet, directions, _DIRECTIONS)  # raises, naming each row
    unnamed = np.array([not (point.operator and point.point) for point in described])
    if unnamed.any():
        rows = some(sheet.numbers[unnamed[description]])
        raise InputError(f"{sheet.label}, rows {rows}: the point's name or operator is blank. Fill it in.")


# Which day each column stands for


def day_columns(sheet: Sheet, log: Log) -> dict[int, date]:
    """Return the day of each column of volumes, by the column's place in the header."""
    days = _dated_columns(sheet, log)
    unnamed = [place for place, key in enumerate(sheet.keys) if _UNNAMED.fullmatch(key)]
    for place in unnamed:
        if day := _day_by_position(place, days):
            days[place] = day
            log.info(say("day_by_position", file=sheet.place, column=place + 1, day=day))
        elif place > min(days) and _holds_values(sheet, place):
            message = say("unnamed_flow_column", file=sheet.place, column=place + 1)
            log.warn(message, 0.001, "unnamed flow columns")
    _note_missing_days(sheet, list(days.values()), log)
    return dict(sorted(days.items()))


def _dated_columns(sheet: Sheet, log: Log) -> dict[int, date]:
    headings = {place: sheet.header[place] for place, key in enumerate(sheet.keys) if re.search(r"\d", key)}
    month_first = date_order(headings.values(), "day").month_first
    days = {place: day for place, heading in headings.items() if (day := read_period(heading, month_first))}
    days = _unswapped(sheet, days, log)
    if not days or len(set(days.values())) < len(days):
        raise InputError(
            f"{sheet.label}: needs one column for each day, headed as 31/01/2022. Mend the header."
        )
    for place, key in enumerate(sheet.keys):
        if place not in days and key[:1].isdigit() and _holds_values(sheet, place):
            raise InputError(
                f"{sheet.label}: column '{sheet.header[place]}' is not a day. Head it as 31/01/2022."
            )
    return days


def _unswapped(sheet: Sheet, days: dict[int, date], log: Log) -> dict[int, date]:
    """Put right the headings in which a spreadsheet set to another country has swapped day and month."""
    restored = {
        place: day.replace(month=day.day, day=day.month) if day.day <= 12 else day
        for place, day in days.items()
    }
    if _count_months(days) == 1 or _count_months(restored) >= _count_months(days):
        return days
    swapped = sum(days[place] != restored[place] for place in days)
    if list(restored.values()) != sorted(restored.values()):
        raise InputError(
            f"{sheet.label}: a spreadsheet seems to have swapped day and month in some headings. "
            "Use the file as ANP publishes it, or head the columns as 2022-01-31."
        )
    message = say("swapped_flow_headings", file=sheet.place, headings=swapped, month=min(restored.values()))
    log.warn(message, 0.001, "swapped flow headings")
    return restored


def _count_months(days: dict[int, date]) -> int:
    return len({(day.year, day.month) for day in days.values()})


def _day_by_position(place: int, days: dict[int, date]) -> date | None:
    """Return the missing day that the dated columns on each side of an unnamed one agree on."""
    before = sorted(other for other in days if other < place)
    after = sorted(other for other in days if other > place)
    neighbours = before[-1:] + after[:1]
    implied = {days[other] + timedelta(place - other) for other in neighbours}
    if len(implied) != 1:
        return None
    day = implied.pop()
    in_month = any(days[other].month == day.month for other in neighbours)
    return day if in_month and day not in days.values() else None


def _holds_values(sheet: Sheet, place: int) -> bool:
    """Say whether a column holds anything but blanks and zeros."""
    for cell in sheet.body.distinct(place).values:
        reading = read_number(cell)
        is_zero = is_dash(cell) or (reading is not None and reading.value == 0)
        if as_text(cell) and not is_zero:
            return True
    return False


def _note_missing_days(sheet: Sheet, days: list[date], log: Log) -> None:
    present = np.array(days, dtype="datetime64[D]")
    months = np.unique(present.astype("datetime64[M]"))
    expected = np.concatenate([np.arange(month, month + 1, dtype="datetime64[D]") for month in months])
    if len(absent := np.setdiff1d(expected, present)):
        message = say(
            "missing_flow_days",
            file=sheet.place,
            days=some(say("flow_day", day=day) for day in absent.tolist()),
        )
        log.warn(message, 0.02 * len(absent) / len(expected), "missing flow days")


# The volumes, which each operator writes in its own way


class Volumes(NamedTuple):
    """Thousand m³, as arrays of rows by days."""

    values: np.ndarray  # NaN where a cell is blank or unknown
    unknown: np.ndarray  # True where a cell shows a spreadsheet's error, such as `#N/D`


def _read_volumes(sheet: Sheet, day_columns: list[int], log: Log) -> Volumes:
    """Read the columns of days. A dash is zero, as in a spreadsheet's accounting format."""
    by_column = sheet.body.readings(day_columns)
    readings = Readings(*(field.reshape(len(day_columns), len(sheet)).T for field in by_column))
    if dash_count := readings.zero_dashes():
        log.info(say("flow_dashes", count=dash_count, file=sheet.place))
    values, ambiguous = readings.given(_decimal_marks(readings, sheet.separator))
    unread = (readings.fault == OTHER_TEXT) | ambiguous | np.isinf(values)
    faults = CellFaults(sheet)
    for day in np.flatnonzero(unread.any(axis=0)):
        faults.add(day_columns[day], unread[:, day], lambda cell: why_unread(cell, read_number(cell)))
    faults.refuse_any()

    unknown = readings.fault == FORMULA_ERROR
    if unknown.any():
        message = say(
            "flow_cell_errors",
            count=unknown.sum(),
            file=sheet.place,
            rows=some(sheet.numbers[unknown.any(axis=1)]),
        )
        log.warn(message, 0.02 * unknown.mean(), "flows that show an error")
    return Volumes(values, unknown)


def _decimal_marks(readings: Readings, separator: str) -> np.ndarray | int:
    """Return the decimal mark for each cell such as `1.234`: that of its row, or else that of the file."""
    if np.isnan(readings.as_thousands).all():
        return 0
    clues = readings.clues
    shown = marks_among(clues)
    if shown != POINT | COMMA:
        return shown or usual_marks(readings, separator)
    marks = np.zeros_like(clues)
    clues_by_row = np.count_nonzero(clues, axis=1)
    for mark in (POINT, COMMA):
        if np.count_nonzero(clues == mark) >= _USUAL_SHARE * clues_by_row.sum():
            marks[readings.mark == mark] = mark
    for mark in (POINT, COMMA):
        marks[(clues_by_row >= _ROW_CLUES) & ((clues == mark).sum(axis=1) == clues_by_row)] = mark
    return marks


# The whole file


def read_flows(sheet: Sheet, log: Log) -> pd.DataFrame:
    """Read a row for each point and day, with the volumes of its shippers and contracts summed."""
    check_headings(sheet, [*POINT_HEADINGS, VARIABLE, _SHIPPER, _CONTRACT], ())
    realised = _realised_rows(sheet, log)
    points, point_of_row = _read_points(realised)
    days = day_columns(sheet, log)
    volumes = _read_volumes(realised, list(days), log)
    shippers = _names(realised, _SHIPPER)
    contract_of_row, _ = _group_rows(point_of_row, shippers.codes, _names(realised, _CONTRACT).codes)
    volumes.values[_repeated_rows(realised, contract_of_row, volumes.values, log)] = np.nan

    totals = _point_totals(sheet, points, point_of_row, volumes, log)
    largest = _largest_shippers(point_of_row, shippers.codes, volumes.values)
    point, day = np.nonzero(~np.isnan(totals))
    flows = totals[point, day]
    no_shipper = len(shippers.values)
    shipper = np.where(flows != 0, largest[point, day], no_shipper)

    labels = zip(Point._fields, zip(*points, strict=True), strict=True)
    columns = {name: text_array(list(texts), point) for name, texts in labels}
    columns["date"] = np.array(list(days.values()), dtype="datetime64[s]")[day]
    columns["flow_mcmd"] = flows / 1000
    columns["shipper"] = text_array([name or None for name in shippers.values] + [None], shipper)
    first_rows = realised.numbers[np.unique(point_of_row, return_index=True)[1]]
    return pd.DataFrame(columns, index=first_rows[point], copy=False)


def _names(sheet: Sheet, key: str) -> Distinct:
    """Return a column of names without their padding, coded in alphabetical order."""
    cells, codes = sheet.distinct(key)
    texts = [as_text(cell) for cell in cells]
    places = {text: place for place, text in enumerate(sorted(set(texts)))}
    return Distinct(list(places), np.array([places[text] for text in texts])[codes])


def _realised_rows(sheet: Sheet, log: Log) -> Sheet:
    """Return the rows of realised volume at a point, under any of that variable's names."""
    variables = _names(sheet, VARIABLE)
    is_realised = np.array([bool(_REALISED.fullmatch(header_key(name))) for name in variables.values])
    is_odd = np.array([_resembles_realised(name) for name in variables.values]) & ~is_realised
    if is_odd.any():
        rows = np.flatnonzero(is_odd[variables.codes])
        lines = [f"row {sheet.numbers[row]}: '{variables.values[variables.codes[row]]}'" for row in rows]
        heading = f"{sheet.label}: misspelt, or in another unit. Did you mean 'Realizado (mil m³)'?"
        raise InputError(listing(heading, lines, most=10))

    names = _names(sheet, "nome_instalacao_gasoduto")
    codes = _names(sheet, "codigo_instalacao_gasoduto")
    place_of_row, first_rows = _group_rows(names.codes, codes.codes)
    pairs = zip(names.codes[first_rows].tolist(), codes.codes[first_rows].tolist(), strict=True)
    places = np.array([f"{names.values[name]} {codes.values[code]}".strip() for name, code in pairs])
    # Rows about a whole pipeline name no point.
    keep = is_realised[variables.codes] & (places != "")[place_of_row]
    if not keep.any():
        raise InputError(
            f"{sheet.label}: no point has a row 'Volume Realizado'. If it is cut off, get it again."
        )
    is_metered = np.bincount(place_of_row[keep], minlength=len(places)) > 0
    if unmetered := sorted(filter(None, places[~is_metered])):
        message = say("no_realised_volume", file=sheet.place, points=some(unmetered))
        log.warn(message, 0.01, "points with no realised volume")
    return sheet.where(keep)


@lru_cache(maxsize=256)
def _resembles_realised(variable: str) -> bool:
    return bool(difflib.get_close_matches("realizado", header_key(variable).split("_"), cutoff=0.8))


def _repeated_rows(sheet: Sheet, contract_of_row: np.ndarray, volumes: np.ndarray, log: Log) -> np.ndarray:
    """Mark each row that repeats another's point, shipper, contract and volumes.

    ANP listed Rio Largo under both its old and its new pipeline in May and June 2022.
    """
    same_contract = pd.Series(contract_of_row).duplicated().to_numpy()
    fingerprints = (row.tobytes() for row in volumes + 0.0)  # adding zero turns -0 into 0
    same_volumes = pd.Series(zip(contract_of_row, fingerprints, strict=True)).duplicated().to_numpy()
    outcomes = {
        say("same_volumes"): same_volumes,
        say("other_volumes"): same_contract & ~same_volumes,
    }
    for outcome, is_case in outcomes.items():
        rows = [row for row in np.flatnonzero(is_case) if np.nan_to_num(volumes[row]).any()]
        if rows:
            names = sheet.cells("nome_instalacao_gasoduto")
            found = some(
                say("row_of_point", row=sheet.numbers[row], point=as_text(names[row])) for row in rows
            )
            message = say("contract_listed_twice", file=sheet.place, outcome=outcome, rows=found)
            share = np.nansum(np.abs(volumes[rows])) / np.nansum(np.abs(volumes))
            log.warn(message, 0.1 * share, "contracts listed twice")
    return same_volumes


def _sum_rows(group_of_row: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the sum of each group's rows, for groups numbered from 0."""
    order = np.argsort(group_of_row, kind="stable")
    starts = np.flatnonzero(np.diff(group_of_row[order], prepend=-1))
    return np.add.reduceat(values[order], starts, axis=0)


def _point_totals(
    sheet: Sheet, points: list[Point], point_of_row: np.ndarray, volumes: Volumes, log: Log
) -> np.ndarray:
    """Return points by days. A day is NaN if every shipper's cell is blank, or any one's is unknown."""
    is_filled = ~np.isnan(volumes.values)
    totals = _sum_rows(point_of_row, np.where(is_filled, volumes.values, 0))
    unknown = _sum_rows(point_of_row, volumes.unknown) > 0
    blank = (_sum_rows(point_of_row, is_filled) == 0) & ~unknown
    if blank.any():
        names = some(points[place].point for place in np.flatnonzero(blank.any(axis=1)))
        message = say("blank_flows", file=sheet.place, days=blank.sum(), points=names)
        log.warn(message, 0.02 * blank.mean(), "blank flows")
    return np.where(blank | unknown, np.nan, totals)


def _largest_shippers(
    point_of_row: np.ndarray, shipper_of_row: np.ndarray, volumes: np.ndarray
) -> np.ndarray:
    """Return points by days: the shipper with the largest volume, or of equal ones the first by name."""
    shipper_count = shipper_of_row.max() + 1
    accounts, account_of_row = np.unique(point_of_row * shipper_count + shipper_of_row, return_inverse=True)
    point, shipper = np.divmod(accounts, shipper_count)
    totals = _sum_rows(account_of_row, np.where(np.isnan(volumes), 0, volumes))
    starts = np.flatnonzero(np.diff(point, prepend=-1))
    is_largest = totals == np.maximum.reduceat(totals, starts, axis=0)[point]
    return np.minimum.reduceat(np.where(is_largest, shipper[:, None], shipper_count), starts, axis=0)
