"""Text to numbers, a cell or many at once: the one place that knows about decimal and thousands marks."""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.errors import InputError
from pipeline.names import normalize_name

# How programs write an empty cell. In a text column these words stay text.
BLANKS = frozenset({"", "na", "n/a", "nan", "nat", "<na>", "null", "none", "...", ".."})

_PLAIN = re.compile(r"([+-]?)(\d*)(?:([.,])(\d*))?(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([.,' ’])\d{3}(?:\2\d{3})*)(?:(?!\2)([.,])(\d*))?", re.ASCII)
_FORMULA_ERROR = re.compile(r"#N/[AD]|#[\w/]+[!?]")
_CURRENCIES = {"US$": re.compile(r"us\$|usd|\$"), "R$": re.compile(r"r\$|brl")}


# Decimal marks as bits, so that a set of marks is a number too.
POINT, COMMA = 1, 2
_MARKS = {"": 0, ".": POINT, ",": COMMA}

# Why a cell has no reading.
READ, DASH, FORMULA_ERROR, OTHER_TEXT = range(4)

_BULK_DIGITS = r"^-?[0-9]+([.,][0-9]+)?$"
_TWO_READINGS = r"^-?[1-9][0-9]{0,2}[.,][0-9]{3}$"


class Reading(NamedTuple):
    """What a cell says. `1.234` has two readings, and `mark` is then the mark in doubt."""

    value: float
    mark: str = ""  # the decimal mark that the cell shows or implies
    as_thousands: float | None = None

    def given(self, decimal: str) -> float | None:
        """Return the value where the decimal mark is `decimal`, or None if that is unknown and matters."""
        if self.as_thousands is None or decimal == self.mark:
            return self.value
        return self.as_thousands if decimal else None


def is_dash(cell: object) -> bool:
    """Say whether a cell is a lone dash, which is how a spreadsheet's accounting format shows zero."""
    return isinstance(cell, str) and cell.strip() in ("-", "–", "—", "−")


def is_formula_error(cell: object) -> bool:
    """Say whether a cell shows a spreadsheet's error, such as `#N/A`, `#N/D` or `#DIV/0!`."""
    return isinstance(cell, str) and bool(_FORMULA_ERROR.fullmatch(cell.strip()))


def read_number(cell: object, unit: str = "") -> Reading | None:
    """Return the cell's reading, which is NaN if it is blank, or None if it is no number in that unit."""
    if not isinstance(cell, str):
        return Reading(float(cell)) if isinstance(cell, int | float) and not isinstance(cell, bool) else None
    return _digits(cell) or _formatted(normalize_name(cell), unit)


def _digits(text: str) -> Reading | None:
    """Read digits with a decimal mark, an exponent or thousands marks."""
    if plain := _PLAIN.fullmatch(text):
        sign, whole, mark, fraction, exponent = plain.groups("")
        if not whole and not fraction:
            return None
        value = float(f"{sign}{whole}.{fraction}{exponent}")
        may_be_thousands = len(fraction) == 3 and 0 < len(whole) <= 3 and whole[0] != "0" and not exponent
        return Reading(value, mark, float(sign + whole + fraction) if may_be_thousands else None)
    if grouped := _GROUPED.fullmatch(text):
        whole, thousands, mark, fraction = grouped.groups("")
        implied_mark = {".": ",", ",": "."}.get(thousands, "")
        return Reading(float(f"{whole.replace(thousands, '')}.{fraction}"), mark or implied_mark)
    return None


def _formatted(text: str, unit: str) -> Reading | None:
    """Read a number with padding, a loose sign, brackets for a minus, its own currency or a percent sign."""
    if text in BLANKS:
        return Reading(math.nan)
    for name, symbols in _CURRENCIES.items():
        if unit.startswith(name):
            text = symbols.sub("", text, count=1).strip()
    text = re.sub(r"^\((.*)\)$|^(.*\d)-$", r"-\1\2", text)  # (12,5) and 12,5- are negative
    text = text.removeprefix("'")
    text = re.sub(r"^[-−–] ?", "-", text).removeprefix("+ ")
    if unit or not text.endswith("%"):
        return _digits(text)
    percent = _digits(text[:-1].rstrip())
    return percent and Reading(float(f"{percent.value / 100:.15g}"), percent.mark)


def why_unread(text: object, reading: Reading | None) -> str:
    """Say why a cell gave no value, and what to write instead."""
    text = str(text).strip()[:80]
    if text.startswith("="):
        return f"'{text}' is a formula saved without its result. Open and save the file in a spreadsheet"
    if reading is None or reading.as_thousands is None:
        return f"'{text}' is not a number. Write digits only, such as 12.5"
    as_decimal = f"{reading.value:.4f}".replace(".", reading.mark)
    return (
        f"'{text}' is ambiguous: '{reading.mark}' may be a decimal or a thousands mark, and no other number "
        f"settles it. Write {reading.as_thousands:.0f} or {as_decimal}"
    )


def parse_number(text: object, where: str, decimal: str = "") -> float:
    """Read a value that stands alone. `decimal` is the decimal mark, if something else has shown it."""
    reading = read_number(text)
    if reading is None or math.isnan(reading.value):
        raise InputError(f"{where}: '{text}' is not a number. Write digits only, such as 12.5.")
    if (value := reading.given(decimal)) is None:
        raise InputError(f"{where}: {why_unread(text, reading)}.")
    return value


class Readings(NamedTuple):
    """What each of many cells says, as arrays of one shape. See `Reading`."""

    value: np.ndarray  # NaN for a blank, and for a cell that has no reading
    mark: np.ndarray  # the decimal mark that the cell shows or implies
    as_thousands: np.ndarray  # the other reading of a cell such as `1.234`, else NaN
    fault: np.ndarray

    def take(self, places: np.ndarray) -> "Readings":
        """Return the readings at these places, in their shape."""
        return Readings(*(field[places] for field in self))

    @property
    def clues(self) -> np.ndarray:
        """The decimal mark that each cell shows beyond doubt, or 0."""
        return self.mark * np.isnan(self.as_thousands)

    def given(self, decimal: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
        """Return the values under a known decimal mark, and where the lack of one leaves two readings."""
        two_readings = ~np.isnan(self.as_thousands)
        known = (decimal == POINT) | (decimal == COMMA)
        values = np.where(two_readings & (self.mark != decimal), self.as_thousands, self.value)
        return values, two_readings & np.logical_not(known)

    def zero_dashes(self) -> int:
        """Read each dash as zero, as the accounting format means it. Return how many there were."""
        is_dash_cell = self.fault == DASH
        self.value[is_dash_cell] = 0
        self.fault[is_dash_cell] = READ
        return int(is_dash_cell.sum())

    def as_whole(self) -> "Readings":
        """Return the readings of cells that must be whole: `2.018` is a year, and `2018.0` is no clue."""
        grouped = ~np.isnan(self.as_thousands) & (self.value != np.floor(self.value))
        return Readings(
            np.where(grouped, self.as_thousands, self.value),
            np.where(grouped, (POINT | COMMA) - self.mark, 0),
            np.full(self.value.shape, np.nan),
            self.fault,
        )


def marks_among(clues: np.ndarray) -> int:
    """Return the set of decimal marks that some cell shows."""
    return int(np.bitwise_or.reduce(clues, axis=None))


def usual_marks(readings: Readings, separator: str) -> np.ndarray:
    """Return the decimal marks to assume with no clue: a point between commas, a comma between semicolons."""
    usual = {",": POINT, ";": COMMA}.get(separator, 0)
    return np.where(readings.mark == usual, usual, 0)


def _blanks(count: int) -> Readings:
    return Readings(
        np.full(count, np.nan), np.zeros(count, np.int8), np.full(count, np.nan), np.zeros(count, np.int8)
    )


def read_cells(cells: Sequence[Any], unit: str) -> Readings:
    """Read cells of any kind, one by one."""
    found = _blanks(len(cells))
    for place, cell in enumerate(cells):
        reading = read_number(cell, unit)
        if reading is None:
            found.fault[place] = (
                DASH if is_dash(cell) else FORMULA_ERROR if is_formula_error(cell) else OTHER_TEXT
            )
            continue
        found.value[place] = reading.value
        found.mark[place] = _MARKS[reading.mark]
        if reading.as_thousands is not None:
            found.as_thousands[place] = reading.as_thousands
    return found


def read_texts(texts: pa.Array, encoding: str, unit: str) -> Readings:
    """Read undecoded text: plain digits such as `-12,5` in bulk, and all other cells one by one."""
    trimmed = pc.ascii_trim(texts.view(pa.string()), " ").view(pa.binary())
    is_plain = _flags(pc.match_substring_regex(trimmed, _BULK_DIGITS))
    others = [text.decode(encoding) for text in texts.filter(~is_plain).to_pylist()]
    found = _blanks(len(texts))
    for places, part in (
        (is_plain, _read_plain(trimmed.filter(is_plain).view(pa.string()))),
        (~is_plain, read_cells(others, unit)),
    ):
        for field, values in zip(found, part, strict=True):
            field[places] = values
    return found


def _read_plain(texts: pa.Array) -> Readings:
    value = pc.replace_substring(texts, ",", ".").cast(pa.float64()).to_numpy()
    mark = POINT * _flags(pc.match_substring(texts, ".")) + COMMA * _flags(pc.match_substring(texts, ","))
    two_readings = _flags(pc.match_substring_regex(texts, _TWO_READINGS))
    as_thousands = np.where(two_readings, np.round(value * 1000), np.nan)
    return Readings(value, mark, as_thousands, np.full(len(texts), READ))


def _flags(answers: pa.Array) -> np.ndarray:
    return answers.to_numpy(zero_copy_only=False)
