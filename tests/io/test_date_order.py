"""Dates typed month first are read rightly or refused, in tables, settings and scenarios."""

from datetime import date

import openpyxl
import pandas as pd
import pytest

from pipeline.errors import InputError
from pipeline.io.dates import date_order, parse_period
from pipeline.market.folder import read_market
from pipeline.market.scenario import load_scenario

YEAR = (date(2026, 1, 1), date(2026, 12, 31))
JULY = (date(2026, 7, 1), date(2026, 7, 31))


@pytest.mark.parametrize(
    ("cells", "frequency", "horizon", "expected"),
    [
        ("01/02/2026 01/13/2026", None, None, (True, "sure")),
        ("7/1/2026 13/1/2026", None, None, (False, "sure")),
        ("01/01/2026 02/01/2026", "month", None, (True, "sure")),
        ("01/01/2026 02/01/2026", "day", YEAR, (False, "assumed")),
        ("01/01/2026 02/01/2026", None, None, (False, "unknown")),
        ("12/1/2026 1/1/2027", None, None, (True, "sure")),
        ("01/01/2026 01/02/2026", "month", None, (False, "sure")),
        ("07/01/2026", "month", None, (False, "unknown")),
        ("7/4/2026", "day", YEAR, (False, "unknown")),
        ("7/4/2026", "day", JULY, (True, "assumed")),
        ("4/7/2026", "day", JULY, (False, "sure")),
        ("2026-07-04 jul/26", None, None, (False, "sure")),
    ],
)
def test_the_order_follows_the_evidence(cells, frequency, horizon, expected):
    assert date_order(cells.split(), frequency, horizon) == expected


@pytest.mark.parametrize("text", ["7/1/2026", "07/01/2026", "7/1/26"])
def test_a_lone_date_that_looks_month_first_is_refused_with_both_readings(text):
    with pytest.raises(InputError, match=r"7 January 2026.*1 July 2026"):
        parse_period(text)
    assert parse_period(text, beside=["20/01/2026"]) == date(2026, 1, 7)


def test_the_advice_for_a_date_with_one_reading_names_that_day():
    with pytest.raises(InputError, match="Write it as 2026-07-31"):
        parse_period("7/31/2026")


@pytest.fixture
def market(tmp_path):
    def market(periods, settings='start = "2026-01"\nperiods = 12\n', number_format=None):
        (tmp_path / "market.toml").write_text(settings)
        (tmp_path / "hubs.csv").write_text("name\nH\n")
        (tmp_path / "sources.csv").write_text("name,at,cost_usd_mmbtu\nF,H,1\n")
        book = openpyxl.Workbook()
        book.active.append(["name", "period", "at", "demand_mcmd"])
        book.active.append(["P", None, "H", 1])
        for period in periods:
            book.active.append(["P", period, None, 5])
            if number_format:
                book.active.cell(book.active.max_row, 2).number_format = number_format
        book.save(tmp_path / "inelastic.xlsx")
        return read_market(tmp_path)

    return market


def raised(market):
    """The periods in which demand is 5."""
    dates = market.calendar.dates[market.inelastic["demand_mcmd"][:, 0] == 5]
    return [str(day) for day in dates]


DAILY = 'start = "2026-01-01"\nperiods = 365\nfrequency = "day"\n'


def test_months_saved_by_a_spreadsheet_in_the_united_states(market):
    assert raised(market(["7/1/2026", "8/1/2026"])) == ["2026-07-01", "2026-08-01"]
    with pytest.raises(InputError, match=r"row 3.*7 January 2026.*1 July 2026"):
        market(["7/1/2026"])
    with pytest.raises(InputError, match=r"`start`.*1 July 2026"):
        market([], 'start = "7/1/2026"\nperiods = 3\n')


def test_the_advice_for_a_day_inside_a_month_names_both_months(market):
    with pytest.raises(InputError, match="2026-01 for January or 2026-07 for July"):
        market([date(2026, 1, 7)])


def test_days_in_a_daily_market(market):
    with pytest.raises(InputError, match="ambiguous"):
        market(["7/4/2026"], DAILY)
    assert raised(market(["7/4/2026", "7/14/2026"], DAILY)) == ["2026-07-04", "2026-07-14"]
    day_first = market(["07/04/2026"], DAILY)
    assert raised(day_first) == ["2026-04-07"]
    assert "If you meant 4 July 2026" in day_first.notes[0].message


def test_dates_that_a_spreadsheet_has_swapped_are_refused(market):
    with pytest.raises(InputError, match=r"swapped.*3 December 2026 of 12 March 2026"):
        market([date(2026, 12, 3), "13/03/2026"], DAILY)
    with pytest.raises(InputError, match="swapped"):
        market([date(2026, 1, 2), date(2026, 1, 3)])


def test_a_date_shown_as_a_month_covers_the_month(market):
    february = [str(day.date()) for day in pd.date_range("2026-02-01", "2026-02-28")]
    assert raised(market([date(2026, 2, 1)], DAILY, "mmm-yy")) == february
    assert raised(market([date(2026, 2, 28)], DAILY, '[$-416]mmmm" de "yyyy')) == february
    assert raised(market(["202602"], DAILY)) == february
    assert not market(["2026-02"], DAILY.replace("365", "35")).notes
    assert raised(market([date(2026, 2, 1)], DAILY, "dd/mm/yyyy")) == february[:1]
    assert raised(market([date(2026, 2, 1), date(2026, 2, 2)], DAILY, "mmm-yy")) == february[:2]


@pytest.fixture
def scenario(tmp_path):
    def scenario(lines):
        path = tmp_path / "case.toml"
        path.write_text(f'[[override]]\ntable = "sources"\n{lines}\nset = {{ capacity_mcmd = 0 }}\n')
        return load_scenario(path)

    return scenario


def test_dates_in_a_scenario(scenario):
    with pytest.raises(InputError, match=r"`from`.*1 July 2026"):
        scenario('from = "7/1/2026"\nto = "9/1/2026"')
    settled = scenario('from = "07/01/2026"\nto = "20/01/2026"')
    assert (settled.overrides[0].first, settled.notes) == (date(2026, 1, 7), ())
    assert "If you meant 4 July 2026" in scenario('from = "07/04/2026"').notes[0].message
    assert scenario('to = "2026-07"').overrides[0].last == date(2026, 7, 31)


def test_a_point_that_may_mark_thousands_in_settings_is_a_serious_warning(market, scenario):
    (note,) = market([], 'start = "2026-01"\nperiods = 1\nshortage_usd_mmbtu = 1.000\n').notes
    assert (note.serious, "line 3: 1.000 was read as 1," in note.message) == (True, True)
    assert scenario("shift = { cost_usd_mmbtu = 2.500 }").notes[0].level == "warning"
    assert scenario("scale = { cost_usd_mmbtu = 1.025 }  # not 1.000").notes[0].level == "info"
