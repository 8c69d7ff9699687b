import datetime
import time

import openpyxl
import pandas as pd
import pytest

from assets.cli import main
from pipeline.publish.studies.result import read_result
from pipeline.publish.workbook import export_workbook
from tests.assets.helpers import snapshot
from tests.known import market, row
from tests.publish.pages import HOSTILE, hostile_market, published


@pytest.fixture
def result(tmp_path):
    return published(hostile_market(), tmp_path / "out")


def test_the_sheets_hold_the_tables_and_names_stay_text(result, tmp_path):
    before = snapshot(result)
    assert main(["export", str(result)]) == 0 and snapshot(result) == before
    book, tables = openpyxl.load_workbook(tmp_path / "out.xlsx"), read_result(result).tables
    assert {cell.data_type for sheet in book for line in sheet for cell in line} <= {"s", "n", "d", "b"}
    assert book["prices"]["B2"].value == datetime.datetime(2026, 1, 1)
    assert book["supply"]["C2"].value == HOSTILE["source"] and book["supply"]["C2"].quotePrefix
    assert book["supply"]["E2"].value == "</style>\\x1b[31m\\x01\\u202e"
    # Another reader, which decodes `_x0041_` as Excel does.
    sheets = pd.read_excel(
        tmp_path / "out.xlsx", None, engine="calamine", keep_default_na=False, na_values=[""]
    )
    for name in ("prices", "demand", "congestion", "price_breakdown"):
        pd.testing.assert_frame_equal(sheets[name], tables[name], check_dtype=False)
    assert "storage" not in sheets and "SYNTHETIC" not in sheets["about"].to_string()


def test_the_same_result_exports_the_same_bytes_at_another_time(result, tmp_path):
    export_workbook(read_result(result), tmp_path / "a.xlsx")
    time.sleep(2.1)  # a zip file counts time in steps of two seconds
    export_workbook(read_result(result), tmp_path / "b.xlsx")
    assert (tmp_path / "a.xlsx").read_bytes() == (tmp_path / "b.xlsx").read_bytes()


def test_a_table_past_the_row_limit_goes_on_in_more_sheets(result, tmp_path):
    export_workbook(read_result(result), tmp_path / "a.xlsx", most_rows=4)
    sheets = pd.read_excel(tmp_path / "a.xlsx", None, engine="calamine")
    assert [*sheets["prices"]["price_usd_mmbtu"], *sheets["prices 2"]["price_usd_mmbtu"]] == pytest.approx(
        [5, 10, 6, 20, 7, 30]
    )
    assert "over 2 sheets" in sheets["about"].set_index("item").at["Sheet prices", "value"]


def test_synthetic_data_are_marked_on_every_sheet(tmp_path):
    invented = market(settings={"synthetic": True}, sources=[row("S", "H", cost=1)])
    assert main(["export", str(published(invented, tmp_path / "out"))]) == 0
    sheets = pd.read_excel(tmp_path / "out.xlsx", None, engine="calamine")
    assert sheets.pop("about").at[0, "value"].startswith("SYNTHETIC")
    assert all(sheet["synthetic"].all() for name, sheet in sheets.items() if name != "columns")


def test_only_our_own_unedited_workbook_is_replaced(result, tmp_path, capsys):
    command, path = ["export", str(result), "--out"], tmp_path / "a.xlsx"
    assert (main([*command, str(path)]), main([*command, str(path)])) == (0, 0)
    book = openpyxl.load_workbook(path)
    book["about"]["C1"] = "my remark"
    book.save(path)
    before = snapshot(tmp_path)
    for out in (path, result / "market/links.xlsx", tmp_path / "a.csv", result):
        assert main([*command, str(out)]) == 1 and "--out" in capsys.readouterr().err
    assert snapshot(tmp_path) == before
