"""Text to dates: the one place that knows how periods are written, and the order of day and month.

`07/01/2026` has its day first unless other dates show otherwise. Where both readings are likely, we refuse.
"""

import re
from collections.abc import Iterable, Sequence
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import Literal, NamedTuple

from pipeline.errors import InputError
from pipeline.messages import Message, say
from pipeline.names import normalize_name

_PERIOD_FORMS = "Write a month as 2026-02, 02/2026 or fev/26, and a day as 2026-02-01 or 01/02/2026"

_SPELT_MONTHS = (
    say("month_january"),
    say("month_february"),
    say("month_march"),
    say("month_april"),
    say("month_may"),
    say("month_june"),
    say("month_july"),
    say("month_august"),
    say("month_september"),
    say("month_october"),
    say("month_november"),
    say("month_december"),
)
_PORTUGUESE = "janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro"
_ENGLISH = "january february march april may june july august september october november december"
MONTH_NAMES = _PORTUGUESE.split()
MONTHS = {
    name[:length]: number
    for names in (MONTH_NAMES, _ENGLISH.split())
    for number, name in enumerate(names, 1)
    for length in (3, 4, None)
}
# A shape has a letter for each part: Y for four digits, N for a month's name, and d for another number.
_ORDER_BY_SHAPE = {
    "Yd": "ym",
    "YN": "ym",
    "dY": "my",
    "NY": "my",
    "Nd": "my",
    "Ydd": "ymd",
    "YNd": "ymd",
    "dNY": "dmy",
    "dNd": "dmy",
    "NdY": "mdy",
    "Ndd": "mdy",
}
_LONGEST = 200  # characters
_ISO = re.compile(r"\d{4}-\d\d-\d\d", re.ASCII)
_TIME = re.compile(r"[t ]\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|utc|[+-]\d\d(:?\d\d)?)?$")
_FILLERS = frozenset({"de", "of", "m", "st", "nd", "rd", "th", "o"})
_EXCEL_EPOCH = date(1899, 12, 30)
_EXCEL_DAYS = range(20_000, 80_000)  # 1954 to 2119


Frequency = Literal["year", "month", "day"] | None  # what the dates name, if that is known
Span = tuple[date, date]


def read_period(value: object, month_first: bool = False) -> date | None:
    """Return the day that a value names, or the first day of the month that it names, or else None."""
    if isinstance(value, date):
        return value.date() if isinstance(value, datetime) else value
    if isinstance(value, float) and not value.is_integer():  # 2026.1 could be January or October
        return None
    text = str(value)
    try:
        found = date.fromisoformat(text) if _ISO.fullmatch(text) else _from_parts(_parts(text), month_first)
    except (ValueError, KeyError, OverflowError):
        return None
    return found if 1900 <= found.year <= 2200 else None


def read_year(value: object) -> date | None:
    """Return the first day of the year that a bare number such as 2030 names, or else None."""
    found = re.fullmatch(r"((?:19|20|21)\d\d)(?:[.,]0+)?", str(value).strip(), re.ASCII)
    return date(int(found[1]), 1, 1) if found else None


def why_no_period(value: object) -> str:
    """Say that a value is no period, and what to write instead."""
    text = str(value).strip()[:80]
    if day := read_period(value, month_first=True):
        return f"'{text}' is not a period, unless the month comes first. Write it as {day}"
    return f"'{text}' is not a period. {_PERIOD_FORMS}"


def numeric_date(value: object) -> tuple[str, str, str] | None:
    """Return the three numbers of a date that ends in its year, such as `07/01/2026`."""
    if not isinstance(value, str) or _ISO.fullmatch(value):
        return None
    parts = _parts(value)
    if len(parts) == 3 and "".join(parts).isdecimal() and len(parts[0]) <= 2 and len(parts[1]) <= 2:
        return parts[0], parts[1], parts[2]
    return None


def names_month(text: str) -> bool:
    """Say whether a period's text names a whole month, as `2026-07`, `jul/26` and `202607` do."""
    parts = _parts(text)
    return bool(read_period(text)) and (len(parts) == 2 or (len(parts) == 1 and len(parts[0]) == 6))


@lru_cache(maxsize=16_384)
def _parts(text: str) -> tuple[str, ...]:
    """Split a period into its numbers and words, without a time of day or filler words."""
    if len(text) > _LONGEST:
        return ()
    text = _TIME.sub("", normalize_name(text))
    text = re.sub(r"^(\d{5,8})[.,]0+$", r"\1", text)
    return tuple(part for part in re.findall(r"\d+|[a-z]+|[^\w\s/.,'–-]", text) if part not in _FILLERS)


def _from_parts(parts: tuple[str, ...], month_first: bool) -> date:
    shape = "".join("N" if part in MONTHS else "Y" if len(part) == 4 else "d" for part in parts)
    if shape == "d":
        return _from_digits(parts[0])
    if shape in ("ddY", "ddd"):
        order = "mdy" if month_first else "dmy"
    elif shape == "dd" and int(parts[1]) > 12:  # 02/26; 01/02 could be a day and a month
        order = "my"
    else:
        order = _ORDER_BY_SHAPE[shape]
    named = dict(zip(order, parts, strict=True))
    year = int(named["y"])
    if len(named["y"]) == 2:
        year += 2000 if year < 70 else 1900
    return date(year, MONTHS.get(named["m"]) or int(named["m"]), int(named.get("d", 1)))


def _from_digits(digits: str) -> date:
    if int(digits) in _EXCEL_DAYS:
        return _EXCEL_EPOCH + timedelta(int(digits))
    if len(digits) not in (6, 8):
        raise ValueError(digits)
    return date(int(digits[:4]), int(digits[4:6]), int(digits[6:] or 1))


class DateOrder(NamedTuple):
    """How to read a group of dates such as a column. An assumed order deserves a warning."""

    month_first: bool
    certainty: Literal["sure", "assumed", "unknown"] = "sure"


def date_order(
    cells: Iterable[object], frequency: Frequency = None, horizon: Span | None = None
) -> DateOrder:
    """Decide the order from all the dates that belong together, and from the span that they should lie in."""
    dates = {cell: parts for cell in cells if (parts := numeric_date(cell))}
    firsts = [int(parts[0]) for parts in dates.values()]
    seconds = [int(parts[1]) for parts in dates.values()]
    if firsts == seconds or max(firsts) > 12:
        return DateOrder(month_first=False)
    if max(seconds) > 12:
        return DateOrder(month_first=True)
    # Programs that put the day first write 07/01/2026, and a spreadsheet that puts it second, 1/7/2026.
    padded = all(len(first) == len(second) == 2 for first, second, _ in dates.values())
    if frequency != "day":
        if firsts.count(1) > len(firsts) / 2:  # the first days of months, day first
            return DateOrder(False, "sure" if padded or frequency == "month" else "assumed")
        if set(seconds) == {1}:  # the first days of months, month first, or else early January
            return _months_or_january(list(dates.values()), frequency, padded)
    if horizon:
        fitting = [order for order in (False, True) if _all_within(dates, order, horizon)]
        if len(fitting) == 1:
            return DateOrder(fitting[0], "assumed" if fitting[0] else "sure")
    return DateOrder(False, "assumed" if padded else "unknown")


def _months_or_january(dates: list[tuple[str, str, str]], frequency: Frequency, padded: bool) -> DateOrder:
    if len({int(first) for first, _, _ in dates}) == 1:
        return DateOrder(False, "unknown")
    if frequency == "month" or len({year for _, _, year in dates}) > 1:
        return DateOrder(month_first=True)
    return DateOrder(False, "unknown") if padded else DateOrder(True, "assumed")


def _all_within(cells: Iterable[object], month_first: bool, horizon: Span) -> bool:
    days = (read_period(cell, month_first) for cell in cells)
    return all(day is not None and horizon[0] <= day <= horizon[1] for day in days)


def two_readings(cell: object) -> tuple[date, date] | None:
    """Return a date read day first and month first, if those are two different days."""
    if not numeric_date(cell):
        return None
    day_first, month_first = read_period(cell), read_period(cell, month_first=True)
    return (day_first, month_first) if day_first and month_first and day_first != month_first else None


def spelt(day: date) -> Message:
    """Return a day in words, which cannot be read in the wrong order."""
    month = _SPELT_MONTHS[day.month - 1]
    return say("spelt_day", day=day.day, month=month, year=day.year)


def possible_months(day: date) -> str:
    """Name the month of a day, and also the month that it has if its day and month were swapped."""
    if day.day > 12 or day.day == day.month:
        return f"{day:%Y-%m}"
    swapped = day.replace(month=day.day)
    return f"{day:%Y-%m} for {day:%B} or {swapped:%Y-%m} for {swapped:%B}"


def why_ambiguous(cell: object, readings: tuple[date, date]) -> str:
    """Word the refusal of a date that has two readings."""
    day_first, month_first = readings
    return (
        f"'{str(cell).strip()}' is ambiguous: it is {spelt(day_first)} with the day first, and "
        f"{spelt(month_first)} with the month first. Write the year first: {day_first} or {month_first}"
    )


def why_assumed(cell: object, month_first: bool, file: Message | str) -> Message:
    """Word the warning for a date that has two readings, of which one was taken."""
    taken, other = read_period(cell, month_first), read_period(cell, not month_first)
    assert taken
    assert other
    values = {"cell": str(cell).strip(), "taken": spelt(taken), "other": spelt(other), "iso": str(other)}
    if month_first:
        return say("date_read_month_first", file=file, **values)
    return say("date_read_day_first", file=file, **values)


def swapped_by_spreadsheet(cells: Sequence[object], frequency: Frequency) -> list[date]:
    """Return the date cells in which a spreadsheet seems to have swapped the day and the month.

    Opening day-first text in a month-first Excel, or the reverse, turns the first twelve days of each month
    into wrong dates and leaves the later days as text. The first days of months all land in January.
    """
    dates = [cell for cell in cells if isinstance(cell, date)]
    if not dates or any(day.day > 12 for day in dates):
        return []
    texts = [parts for cell in cells if isinstance(cell, str) and (parts := numeric_date(cell))]
    later_days_left = bool(texts) and all(max(int(first), int(second)) > 12 for first, second, _ in texts)
    in_january = all(day.month == 1 for day in dates) and len({day.day for day in dates}) > 1
    months_in_january = in_january and (frequency == "month" or len({day.year for day in dates}) > 1)
    return [day for day in dates if day.day != day.month] if later_days_left or months_in_january else []


def why_swapped(day: date) -> str:
    """Word the refusal of a date that a spreadsheet seems to have swapped."""
    other = day.replace(month=day.day, day=day.month)
    return (
        f"a spreadsheet seems to have swapped day and month, making {spelt(day)} of {spelt(other)}. "
        "Use the file as it was before the spreadsheet opened it, or type the dates with the year first"
    )


def parse_period(
    value: object, where: str = "", *, beside: Iterable[object] = (), frequency: Frequency = None
) -> date:
    """Return the day that a value names, or the first day of the month that it names.

    The day comes before the month. A date that looks typed month first, such as `7/1/2026`, is refused,
    unless a date `beside` it shows that the day does come first. With the frequency of a year, a bare
    number such as 2030 is read too.
    """
    if frequency == "year":
        return read_year(value) or parse_period(value, where, beside=beside, frequency="month")
    return _parse(value, date_order([value, *beside], frequency), where)


def parse_periods(values: Iterable[object], where: str) -> list[date]:
    """Read periods that belong together, as `parse_period` reads each beside the others."""
    values = list(values)
    order = date_order(values)
    return [_parse(value, order, where) for value in values]


def _parse(value: object, order: DateOrder, where: str) -> date:
    prefix = f"{where}: " if where else ""
    readings = two_readings(value)
    if readings and (order.month_first or order.certainty == "unknown"):
        raise InputError(f"{prefix}{why_ambiguous(value, readings)}.")
    if found := read_period(value):
        return found
    raise InputError(f"{prefix}{why_no_period(value)}.")
