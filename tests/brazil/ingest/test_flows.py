"""ANP's flow files, on small files whose answers can be seen at a glance."""

import pytest

from pipeline.brazil.ingest.catalogue import ingest
from pipeline.errors import InputError
from pipeline.schemas.notes import ranked_warnings
from tests.brazil.ingest.flow_files import flow_file, row
from tests.estimated import told


@pytest.fixture
def write(tmp_path):
    def write(name, month, *rows):
        (tmp_path / name).write_bytes(flow_file(month, *rows))
        return tmp_path / name

    return write


def flows(path):
    found = ingest(path)
    return found.tables["pipeline_flows"], found.notes


@pytest.mark.parametrize("name", ["Volume Realizado", "Realizado (mil m³)", "VOLUME REALIZADO (mil m3)"])
def test_shippers_are_summed_and_other_rows_left(write, name):
    rows = [row("1000,5", variable=name), row(" 2000 ", "", shipper="B", variable=name)]
    rows += [row("9", variable="Volume Programado"), row("9", code="", point="", variable="Empacotamento")]
    table, notes = flows(write("x.csv", 1, *rows))
    assert table["flow_mcmd"].tolist() == pytest.approx([3.0005] + [1.0005] * 30)
    assert table["shipper"].tolist()[:2] == ["B", "A"]
    assert table.iloc[0][["operator", "point_code", "direction", "state"]].tolist() == [
        "NTS",
        "101",
        "exit",
        "RJ",
    ]
    assert not notes


def test_a_day_blank_for_every_shipper_is_absent_and_said(write):
    table, notes = flows(write("x.csv", 1, row("", "500")))
    assert table["date"].min().day == 2
    assert told(notes, "blank_flows") == [{"file": "x.csv", "days": 1, "points": ["Alfa"]}]


def test_doubtful_days_are_kept_and_flagged(write):
    table, notes = flows(
        write("x.csv", 1, row("50", "500", "50", "50", "50", "- 1234,56", "50", "50000", "50"))
    )
    assert table.loc[table["suspect"], "flow_mcmd"].tolist() == pytest.approx([0.5, -1.23456, 50])
    slipped = [note for note in notes if told([note], "flows_slipped")]
    assert told(slipped, "point_on_day") == [{"point": "Alfa", "day": "2022-01-08", "flow": 50}]


def test_a_flag_does_not_depend_on_later_months(write, tmp_path):
    before = flows(write("1.csv", 1, row("50", "500", "50")))[0]["suspect"].tolist()
    write("2.csv", 2, row("900"))
    assert flows(tmp_path)[0]["suspect"].tolist() == before + [False] * 28


@pytest.mark.parametrize("slipped", ["0,05", "50000"])
def test_a_point_whose_month_is_in_another_unit_is_flagged(write, tmp_path, slipped):
    for month in range(1, 5):
        others = [row("300", code=code) for code in "78"]
        write(f"{month}.csv", month, row("50" if month < 4 else slipped), *others)
    table, notes = flows(tmp_path)
    assert table["suspect"].sum() == 30
    assert told(notes, "flows_slipped")


def test_a_file_in_cubic_metres_is_refused(write):
    with pytest.raises(InputError, match="unit slip"):
        flows(write("x.csv", 1, row("500000")))
    with pytest.raises(InputError, match="another unit"):
        flows(write("x.csv", 1, row("5", variable="Volume Realizado (m³)")))


def test_a_rounded_code_is_recovered_and_points_stay_apart(write, tmp_path):
    write("1.csv", 1, row("100", code="150000000001"))
    write("2.csv", 2, row("100", code="1,50E+11"), row("200", code="1,50E+11", point="Beta"))
    table, notes = flows(tmp_path)
    assert table.groupby("point_code").size().to_dict() == {"150000000001": 59, "NTS/DUTO/Beta": 28}
    assert [one["used"] for one in told(notes, "spoilt_point_code")] == ["150000000001", "NTS/DUTO/Beta"]


def test_a_row_listed_twice_counts_once(write):
    table, notes = flows(write("x.csv", 1, row("100"), row("100")))
    assert set(table["flow_mcmd"]) == {0.1}
    assert [one["outcome"] for one in told(notes, "contract_listed_twice")] == ["same_volumes"]


def test_two_files_for_one_month(write, tmp_path):
    write("a.csv", 1, row("100"))
    write("b.csv", 1, row("100"))
    write("c.csv", 1, row("100,0"))
    table, notes = flows(tmp_path)
    assert (len(table), [note.code for note in notes]) == (31, ["copied_file", "repeated_month"])
    write("d.csv", 1, row("200"))
    with pytest.raises(InputError, match=r"a\.csv and d\.csv are two files for one month"):
        flows(tmp_path)
    write("a_rev1.csv", 1, row("300"))
    write("a_rev2.csv", 1, row("400"))
    table, notes = flows(tmp_path)
    assert set(table["flow_mcmd"]) == {0.4}
    assert {"kept": "a_rev2.csv", "other": "a_rev1.csv", "month": "2022-01-01"} in told(
        notes, "revised_month"
    )


def test_a_missing_month_is_said_and_not_filled(write, tmp_path):
    write("1.csv", 1, row("100"))
    write("3.csv", 3, row("100"))
    table, notes = flows(tmp_path)
    assert len(table) == 62
    assert told(notes, "missing_months") == [{"files": "anp_flow_files", "months": ["2022-02-01"]}]


def test_cut_off_files(write, tmp_path):
    rows = [row("100", code=str(code)) for code in range(10)]
    path = write("1.csv", 1, *rows)
    whole = path.read_bytes()
    for cut in (whole[:-40], whole[:-40] + b"\n", whole[: whole.index(b"\n") + 1]):
        path.write_bytes(cut)
        with pytest.raises(InputError, match="cut off"):
            flows(path)
    path.write_bytes(whole[:-2])
    assert told(flows(path)[1], "no_final_line_end") == [{"file": "1.csv"}]
    path.write_bytes(whole)
    write("2.csv", 2, *rows[:5])
    with pytest.raises(InputError, match=r"2\.csv lacks 5 points.*cut off"):
        flows(tmp_path)


def test_a_dash_is_zero_and_an_error_leaves_the_day_out(write):
    rows = [row(" -   ", "#N/D", "209.97", "13.927,30", "1,5"), row("100", shipper="B")]
    table, notes = flows(write("x.csv", 1, *rows))
    assert table["date"].dt.day.tolist()[:3] == [1, 3, 4]
    assert table["flow_mcmd"].tolist()[:3] == pytest.approx([0.1, 0.30997, 14.0273])
    assert told(notes, "flow_dashes") == [{"count": 1, "file": "x.csv"}]
    assert told(notes, "flow_cell_errors") == [{"count": 1, "file": "x.csv", "rows": [2]}]


@pytest.mark.parametrize("day", [1, 2, 30])
def test_a_blank_heading_is_the_day_that_its_position_implies(write, day):
    path = write("x.csv", 4, row(*(f"{100 + number}" for number in range(1, 31))))
    path.write_bytes(path.read_bytes().replace(b"%02d/04/2022" % day, b""))
    table, _ = flows(path)
    assert table["flow_mcmd"].tolist() == pytest.approx((100 + table["date"].dt.day) / 1000)
    assert len(table) == 30


@pytest.mark.parametrize(("cell", "warned"), [(b"", False), (b"0", False), (b"77", True)])
def test_an_unnamed_extra_column_is_no_day(write, cell, warned):
    path = write("x.csv", 4, row("100"))
    header, body, _ = path.read_bytes().split(b"\n")
    path.write_bytes(header + b";\n" + body + b";" + cell + b"\n")
    table, notes = flows(path)
    assert (len(table), bool(notes)) == (30, warned)
    assert all(note.code == "unnamed_flow_column" for note in notes)


def test_an_absent_operator_is_named_and_the_month_handed_on(write, tmp_path):
    tag = [row("100", code=f"2{code}", operator="TAG") for code in range(4)]
    write("1.csv", 1, *tag, *(row("100", code=f"1{code}") for code in range(4)))
    write("2.csv", 2, *tag)
    table, notes = flows(tmp_path)
    assert len(table) == 8 * 31 + 4 * 28
    assert told(notes, "absent_operator") == [{"file": "2.csv", "operator": "NTS", "month": "2022-02-01"}]


def test_meters_that_leave_the_last_file_are_no_cut(write, tmp_path):
    rows = [row("100", code=str(code)) for code in range(10)]
    write("1.csv", 1, *rows)
    write("2.csv", 2, *rows[1::2])
    assert [one["count"] for one in told(flows(tmp_path)[1], "file_lacks_points")] == [5]


def test_an_operators_whole_month_too_high_is_handed_on_unflagged(write, tmp_path):
    for month, volume in enumerate(["9000", "9000", "486000", "9000"], 1):
        rows = [row(volume, code=code) for code in "123"]
        write(f"{month}.csv", month, *rows, row("500", code="4", operator="TAG"))
    table, _ = flows(tmp_path)
    assert (table["flow_mcmd"].max(), table["suspect"].any()) == (486, False)


def test_a_warning_that_many_files_earn_is_given_once(write, tmp_path):
    for month in range(1, 5):
        write(f"{month}.csv", month, row("", "500"))
    (warning,) = ranked_warnings(ingest(tmp_path).notes)
    assert len(warning.cases) == 4


def test_headings_that_a_spreadsheet_has_swapped_are_put_right(write):
    path = write("x.csv", 3, row(*(f"{100 + number}" for number in range(1, 32))))
    data = path.read_bytes()
    for day in range(1, 13):
        data = data.replace(b"%02d/03/2022" % day, b"2022-%02d-03" % day)
    path.write_bytes(data)
    table, notes = flows(path)
    assert table["date"].dt.strftime("%m-%d").tolist() == [f"03-{day:02}" for day in range(1, 32)]
    assert table["flow_mcmd"].tolist() == pytest.approx((100 + table["date"].dt.day) / 1000)
    assert told(notes, "swapped_flow_headings") == [{"file": "x.csv", "headings": 11, "month": "2022-03-01"}]


def test_three_decimals_beside_a_stray_point_stay_decimals(write):
    rows = [row("209.97", "123,456"), row("1,5", code="2"), row("2.5", "3.5", "4.5", "1.234", code="3")]
    table, _ = flows(write("x.csv", 1, *rows, row("1,5", code="4")))
    assert table["flow_mcmd"].tolist()[-4:] == pytest.approx([0.123456, 0.0015, 0.001234, 0.0015])
