"""Operators' bad days and months are found and refilled, and real change is left alone."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pipeline.brazil.network.history import base_year, by_month
from pipeline.errors import InputError
from tests.estimated import ASSUMED, observed_flows, point, tidy, told

MONTHS = pd.date_range("2021-01", periods=24, freq="MS", unit="s")
GATES = {"NTS": (18, "MG", "Caraguatatuba"), "TAG": (10, "BA", "Cacimbas"), "TBG": (12, "PR", "Corumbá")}


def grid(*more, growth=1.0, seed=None):
    """Three operators, each with four city gates and one entry that feeds them."""
    parts = []
    random = np.random.default_rng(seed)
    for operator, (total, state, entry) in GATES.items():
        factor = growth.get(operator, 1.0) if isinstance(growth, dict) else growth
        noise = 1 + (0 if seed is None else 0.02) * random.standard_normal((4, 24))
        gates = total / 4 * noise * factor
        parts += [
            point(operator, "exit", f"Gate {n}", flow, state, months=24) for n, flow in enumerate(gates)
        ]
        parts.append(point(operator, "entry", entry, gates.sum(axis=0), state, months=24))
    return pd.concat([*parts, *more], ignore_index=True)


def spoilt(flows, operator, first, last, factor, direction=None):
    """The flows with a period multiplied by a factor, or left out if the factor is NaN."""
    rows = (flows["operator"] == operator) & flows["date"].between(first, pd.Period(last).end_time)
    rows &= direction is None or flows["direction"] == direction
    return flows.assign(flow_mcmd=flows["flow_mcmd"].mask(rows, flows["flow_mcmd"] * factor)).dropna(
        subset="flow_mcmd"
    )


def national(sales=40.0, imports=None, available=None):
    tables = {"sale_prices": pd.DataFrame({"month": MONTHS, "segment": "non_thermal", "volume_mcmd": sales})}
    for name, volume in (("gas_imports", imports), ("available_production", available)):
        if volume is not None:
            tables[name] = pd.DataFrame({"month": MONTHS, "volume_mcmd": volume})
    return tables


def screen(flows, tables=(), assumptions=ASSUMED):
    """The months set aside, each hub's city gates in the base year, and the warnings."""
    made, notes = observed_flows({**dict(tables), "pipeline_flows": flows}, assumptions)
    bad = made["flow_quality"].query("not usable")
    gates = by_month(made["agent_flows"], "ldc", "hub")
    return (
        {(row.operator, f"{row.month:%Y-%m}") for row in bad.itertuples()},
        gates.loc[base_year(gates.index)].mean().to_dict(),
        [note for note in notes if note.level == "warning" and note.stage == "flow_quality"],
    )


def months(operator, first, last):
    return {(operator, str(month)) for month in pd.period_range(first, last, freq="M")}


def ruled(*rows):
    table = pd.DataFrame(rows, columns=["operator", "first_month", "last_month", "verdict"]).assign(
        source="me"
    )
    table = table.astype(ASSUMED.table("flow_periods").dtypes)
    return replace(ASSUMED, tables={**ASSUMED.tables, "flow_periods": table})


RIGHT = pytest.approx({"NTS": 18, "TAG": 10, "TBG": 12})


@pytest.mark.parametrize(
    ("operator", "first", "last", "factor", "finding"),
    [
        ("NTS", "2022-08", "2022-10", 0, "finding_zero"),
        ("NTS", "2022-06", "2022-06", 54, "finding_level"),
        ("TAG", "2022-07", "2022-12", 0.2, "finding_level"),
        ("TAG", "2021-08", "2022-12", 0.2, "finding_level"),
        ("TBG", "2022-12", "2022-12", 1.2, "finding_level"),
        ("TBG", "2021-01", "2021-02", 3, "finding_level"),
        ("NTS", "2022-12", "2022-12", np.nan, "finding_absent"),
    ],
)
def test_one_warning_names_the_operator_the_months_and_the_ratio(operator, first, last, factor, finding):
    bad, gates, (warning,) = screen(spoilt(grid(), operator, first, last, factor))
    assert bad == months(operator, first, last)
    assert gates == RIGHT
    assert told([warning], "months_set_aside") == [{"count": len(bad), "hub": operator}]
    spell = f"{first}-01" if first == last else [f"{first}-01", f"{last}-01"]
    assert told([warning], "bad_spell") == [{"months": [spell], "finding": finding}]
    assert told([warning], finding) == [{"times": factor} if finding == "finding_level" else {}]


@pytest.mark.parametrize("seed", range(8))
def test_breaks_of_any_size_and_date_in_several_operators_are_found(seed):
    random, flows, wrong = np.random.default_rng(seed), grid(seed=seed), set()
    for operator in random.permutation(list(GATES))[: 2 + seed % 2]:
        start = random.integers(6, 24)
        first, last = (f"{MONTHS[min(at, 23)]:%Y-%m}" for at in (start, start + random.integers(12)))
        flows = spoilt(flows, operator, first, last, random.choice([0, 0.01, 0.5, 0.75, 1.3, 2, 1000]))
        wrong |= months(operator, first, last)
    bad, gates, _ = screen(flows, national() if seed < 4 else {})
    assert bad == wrong
    assert gates == pytest.approx(RIGHT.expected, rel=0.02)


@pytest.mark.parametrize(("direction", "factor"), [("exit", np.nan), ("entry", 0), ("entry", 10)])
def test_a_fault_on_one_side_of_an_operator_is_found(direction, factor):
    bad, gates, _ = screen(spoilt(grid(), "NTS", "2022-11", "2022-12", factor, direction))
    assert (bad, gates) == (months("NTS", "2022-11", "2022-12"), RIGHT)


def test_a_smaller_fault_in_entries_is_found_only_if_the_national_series_confirm_it():
    flows = spoilt(grid(), "TBG", "2022-05", "2022-05", 1.7, "entry")
    assert screen(flows, national(imports=12, available=41))[0] == {("TBG", "2022-05")}
    assert not screen(flows)[0]


@pytest.mark.parametrize("factor", [0, 0.2, 10])
def test_bad_days_are_left_out_of_a_month_that_is_kept(factor):
    bad, gates, (warning,) = screen(spoilt(grid(), "TAG", "2022-12-29", "2022-12-31", factor))
    assert (bad, gates) == (set(), RIGHT)
    assert told([warning], "bad_day") == [
        {"day": f"2022-12-{day}", "ratio": pytest.approx(factor)} for day in (29, 30, 31)
    ]


def test_the_national_series_tell_that_the_first_level_is_the_wrong_one():
    flows = spoilt(grid(), "TBG", "2021-01", "2021-09", 0.3)
    assert screen(flows, national(47, imports=12, available=41))[0] == months("TBG", "2021-01", "2021-09")


def test_refilled_city_gates_follow_national_sales():
    growth = np.linspace(1, 1.4, 24)
    _, gates, _ = screen(spoilt(grid(growth=growth), "NTS", "2022-03", "2022-12", 0), national(40 * growth))
    assert gates["NTS"] == pytest.approx(18 * growth[12:].mean())


STEP = np.repeat([0.0, 1.0], [18, 6])


@pytest.mark.parametrize(
    ("flows", "tables"),
    [
        (grid(growth=1 - 0.3 * STEP), national(40 - 12 * STEP)),
        (grid(growth=1 - 0.25 * STEP), {}),
        (grid(growth={"NTS": 1 + 0.4 * STEP}), national(40 + 7.2 * STEP)),
        (grid(growth={"TAG": 1.03 ** np.arange(24)}), {}),
        (grid(), national(40 + 40 * STEP)),
        (
            grid(
                point("TAG", "exit", "UTE X", 25 * STEP, "BA", months=24),
                point("TAG", "entry", "GNL TRBA", 25 * STEP, "BA", months=24),
            ),
            national(),
        ),
        (
            grid(
                point("NTS", "exit", "New gate", 12, "MG", start="2022-07", months=6),
                point("NTS", "entry", "Itaboraí", 12, "RJ", start="2022-07", months=6),
            ),
            national(),
        ),
        (
            grid(*(point("NTS", way, "Interconexão X", 50, months=18) for way in ("entry", "exit"))),
            national(),
        ),
    ],
    ids=["lockdown", "lockdown alone", "sold", "growth", "wrong sales", "drought", "new points", "internal"],
)
def test_real_change_is_left_alone(flows, tables):
    bad, _, warnings = screen(flows, tables)
    assert not bad
    assert not warnings


def test_the_user_can_overrule_either_way():
    flows = spoilt(grid(), "TAG", "2022-01", "2022-12", 0.5)
    rows = ("tag", "2022-01-01", "2022-01-01", "keep"), ("TBG", "2022-11-01", None, "set_aside")
    bad, gates, warnings = screen(flows, assumptions=ruled(*rows))
    assert bad == months("TBG", "2022-11", "2022-12")
    assert gates["TAG"] == 5
    assert told(warnings, "finding_overruled")
    with pytest.raises(InputError, match="Did you mean 'TAG'"):
        screen(flows, assumptions=ruled(("TAGG", "2022-01-01", None, "keep")))


@pytest.mark.parametrize("first", ["2021-01", "2021-04"])
def test_the_run_stops_if_too_little_remains(first):
    with pytest.raises(InputError, match=rf"Too little of NTS's flows.*{first} to 2022-12.*flow_periods"):
        screen(spoilt(grid(), "NTS", first, "2022-12", 0))


def test_no_real_month_or_day_of_2021_and_2022_is_set_aside(real_raw):
    tables = tidy(real_raw)
    for given in (tables, {}):
        bad, _, warnings = screen(tables["pipeline_flows"], given)
        assert not bad
        assert not warnings


def test_a_step_too_small_to_be_set_aside_is_found_when_it_ends():
    drift = {"TAG": np.repeat([1.0, 0.97], [18, 6])}
    bad, _, _ = screen(spoilt(grid(growth=drift), "TAG", "2022-01", "2022-06", 1.11))
    assert bad == months("TAG", "2022-01", "2022-06")


def test_opposite_faults_in_two_operators_do_not_pass_for_a_change_in_sales():
    flows = spoilt(spoilt(grid(), "TAG", "2021-08", "2022-06", 0.5), "NTS", "2022-01", "2022-03", 1.4)
    wrong = months("TAG", "2021-08", "2022-06") | months("NTS", "2022-01", "2022-03")
    assert screen(flows, national())[0] == wrong


def test_the_days_that_count_as_holidays_are_an_assumption():
    flows = spoilt(grid(), "TAG", "2021-12-10", "2021-12-31", 0.6)
    assert screen(flows)[0] == {("TAG", "2021-12")}
    assert not screen(flows, assumptions=ASSUMED.with_numbers({"holidays_first_day": 10}, "the test"))[0]
