"""The one way to name a span of periods, and the one way to select names."""

from datetime import date

import pytest

from pipeline.errors import InputError
from pipeline.market.calendar import Calendar, read_span
from pipeline.market.changes import read_addition, read_override
from pipeline.names import fits

MONTHS = Calendar(date(2026, 7, 1), 24)
DAYS = Calendar(date(2026, 12, 30), 70, "day")
YEARS = Calendar(date(2026, 1, 1), 5, "year")


@pytest.mark.parametrize(
    ("calendar", "first", "last", "years", "periods"),
    [
        (MONTHS, 2, "3", False, range(1, 3)),
        (MONTHS, "ago/26", None, False, range(1, 24)),
        (MONTHS, "2020-01", "2026-08-15", False, range(2)),
        (MONTHS, "2027", "2027", True, range(6, 18)),
        (MONTHS, "2030-01", None, False, range(0)),
        (MONTHS, 3, 2, False, range(0)),
        (DAYS, "2027-01", "2027-01", False, range(2, 33)),
        (DAYS, None, date(2027, 1, 1), False, range(3)),
        (DAYS, "2026", "2026", True, range(2)),
        (YEARS, 2027, 3, False, range(1, 3)),
    ],
)
def test_a_span_gives_its_periods_within_the_horizon(calendar, first, last, years, periods):
    assert calendar.periods_between(*read_span(first, last, "here", years=years)) == periods


@pytest.mark.parametrize(
    ("name", "pattern", "answer"),
    [
        ("Búzios [1]", "buzios [*", True),
        ("Tupi", "T?pi", False),
        ("Tupi", "[T]upi", False),
        ("a", "**", True),
    ],
)
def test_only_a_star_is_special_in_a_pattern(name, pattern, answer):
    assert fits(name, pattern) == answer


def test_a_pattern_with_many_stars_is_quick():
    assert not fits("a" * 80, "*a" * 30 + "b")


@pytest.mark.parametrize(
    ("read", "block", "message"),
    [
        (read_override, {"owner": "P", "set": {"loss": 0}}, "here, `owner`: links has no such column"),
        (read_override, {"from": "soon", "set": {"loss": 0}}, "here, `from`: 'soon' is not a period"),
        (read_override, {"scale": 2}, "here, `scale`: 2 must be a table"),
        (read_override, {"path": {"loss": {"file": "a.csv"}}}, "`column` is missing"),
        (read_addition, {"origin": "A"}, "here: `name` is missing"),
        (read_addition, {"name": ""}, "here, `name` is missing"),
        (read_addition, {"name": "L", "loss": "much"}, "here, `loss`: 'much' is not a number"),
        (read_addition, {"name": "L", "orign": "A"}, "Did you mean 'origin'"),
    ],
)
def test_a_wrong_change_is_refused_with_its_key(read, block, message):
    with pytest.raises(InputError, match=message):
        read("links", block, "here")
