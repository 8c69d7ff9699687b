import random
from datetime import date, datetime

import pytest

from pipeline.errors import InputError
from pipeline.io.dates import parse_period
from pipeline.io.numbers import parse_number

NUMBERS = {
    **dict.fromkeys(("1234.5", "1234,5", "1.234,5", "1,234.50", "1 234,5", "1\xa0234,5", "1'234.5"), 1234.5),
    **dict.fromkeys(("- 1234,56", "−1234.56", "(1234,56)", "1234,56-"), -1234.56),
    **{"0.123": 0.123, "0,123": 0.123, "1.234.567": 1234567, "1,50E+11": 1.5e11, " 7 ": 7, ".5": 0.5},
    **{"10%": 0.1, "7,5 %": 0.075, "1234.567": 1234.567},
}


@pytest.mark.parametrize("text", NUMBERS)
def test_numbers_as_people_write_them(text):
    assert parse_number(text, "here") == NUMBERS[text]


@pytest.mark.parametrize("text", ["", "-", "1,2,3", "12.34.56", "1.234.5", "inf", "1_000", "5 km", "#REF!"])
def test_what_is_no_number_is_refused(text):
    with pytest.raises(InputError, match=r"here: .* is not a number"):
        parse_number(text, "here")


def test_a_lone_three_digit_group_needs_a_clue():
    with pytest.raises(InputError, match=r"ambiguous.*1234 or 1\.2340"):
        parse_number("1.234", "here")
    assert parse_number("1.234", "here", decimal=".") == 1.234
    assert parse_number("1.234", "here", decimal=",") == 1234


def test_any_float_reads_back_exactly():
    draw = random.Random(1)
    for _ in range(2000):
        value = round(draw.uniform(-1, 1) * 10 ** draw.randint(-20, 20), draw.randint(0, 25))
        assert parse_number(repr(value), "", ".") == value
        assert parse_number(repr(value).replace(".", ","), "", ",") == value


FEBRUARY = "2026-02|02/2026|2/2026|fev/26|FEV-26|fev./2026|Fevereiro de 2026|Feb 2026|2026M02|202602|02/26"
FIRST_DAY = (
    "01/02/2026|1/2/26|01.02.2026|2026/02/01|2026-02-01T00:00:00Z|1-Feb-2026|Feb 1, 2026|46054|20260201"
)


@pytest.mark.parametrize(
    "value",
    [*FEBRUARY.split("|"), *FIRST_DAY.split("|"), 46054, 46054.0, datetime(2026, 2, 1), date(2026, 2, 1)],
)
def test_periods_as_people_write_them(value):
    assert parse_period(value) == date(2026, 2, 1)


@pytest.mark.parametrize("value", ["", "2026", "2026-13", "31/02/2026", "01/02", "soon", 2026.1, 3, True])
def test_what_is_no_period_is_refused(value):
    with pytest.raises(InputError, match=r"start: .* is not a period"):
        parse_period(value, "start")
