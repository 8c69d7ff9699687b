import shutil

import pandas as pd
import pytest

from pipeline.countries import COUNTRIES
from pipeline.errors import InputError
from pipeline.io.assumptions import load_assumptions
from pipeline.io.files import SHIPPED
from pipeline.schemas.tables.assumptions import IN_FORCE
from pipeline.schemas.validate import problems


def load(folder, encoding="utf-8", **files):
    (folder / "assumptions").mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / "assumptions" / f"{name}.csv").write_text(text, encoding=encoding)
    return load_assumptions(folder)


def test_every_shipped_assumption_has_a_source_and_every_number_a_unit():
    shipped = load_assumptions()
    assert not problems(shipped.frame(), IN_FORCE)
    assert shipped.numbers[["unit", "meaning"]].notna().all(axis=None)
    assert not shipped.frame()["source"].str.endswith(".csv").any()


def test_a_folder_with_no_assumptions_or_with_copies_gets_the_shipped_ones(tmp_path):
    pd.testing.assert_frame_equal(load_assumptions(tmp_path).frame(), load_assumptions().frame())
    shutil.copytree(SHIPPED / "assumptions", tmp_path / "assumptions")
    pd.testing.assert_frame_equal(load_assumptions(tmp_path).frame(), load_assumptions().frame())


def test_a_users_number_wins_over_an_unchanged_copy_and_loses_the_shipped_source(tmp_path):
    shutil.copytree(SHIPPED / "assumptions", tmp_path / "assumptions")
    market = (SHIPPED / "assumptions" / "market.csv").read_text("utf-8").replace("count,13", "count,9")
    load(tmp_path, market=market)
    own = load(tmp_path, "utf-16", a_few="NAME;Value\r\n Ramp_Domestic ;0,25\r\n")
    assert (own.number("ramp_domestic"), own.number("ramp_import")) == (0.25, 0.5)
    assert own.numbers.at["refinery_count", "source"] == "assumed in market.csv"
    assert "assumptions/a_few.csv" in own.files


def test_a_users_table_replaces_the_shipped_one_and_keeps_its_spelling(tmp_path):
    own = load(
        tmp_path, "cp1252", facilities="Facility;Kind;Capacity_mcmd\nCABIUNAS;Domestic;12,5\nAçu;lng;\n"
    )
    assert own.table("facilities")["facility"].tolist() == ["Cabiúnas", "Açu"]
    assert own.frame().set_index("name").at["facilities.Cabiúnas.capacity_mcmd", "value"] == "12.5"


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"mine": "name,value\nramp_domestik,0.2\n"}, r"mine.csv.*row 2.*Did you mean 'ramp_domestic'"),
        ({"mine": "name,value\nramp_domestic,10\n"}, "at most 1"),
        ({"mine": "name,value,unit\nshortage_usd_mmbtu,300,R$/MMBtu\n"}, r"Give it in 'US\$/MMBtu'"),
        (
            {"a": "name,value\nramp_import,0.2\n", "b": "name,value\nramp_import,0.3\n"},
            "also changed in a.csv",
        ),
        ({"hub_fee": "hub,entry_usd_mmbtu,exit_usd_mmbtu\nNTS,1,1\n"}, "Did you mean 'hub_fees'"),
        ({"hub_fees": "hub,entry_usd_mmbtu,exit_usd_mmbtu\nNTS,1,1\nnts,2,2\n"}, "hub_fees.csv"),
    ],
)
def test_faulty_assumptions_are_refused(tmp_path, files, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        load(tmp_path, **files)


def test_another_country_has_its_own_assumptions_and_the_general_ones(tmp_path, monkeypatch):
    package = tmp_path / "atlantis"
    (package / "data/assumptions").mkdir(parents=True)
    (package / "__init__.py").touch()
    (package / "data/assumptions/tides.csv").write_text("name,value,unit\ntide_share,0.5,share\n")
    module = "from pathlib import Path\nFOLDER = Path(__file__).parent / 'data'\n"
    (package / "assumptions.py").write_text(module)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(COUNTRIES, "atlantis", "atlantis")
    (tmp_path / "assumptions").mkdir()
    (tmp_path / "assumptions/mine.csv").write_text("name,value\ntide_share,0.7\n")
    own = load_assumptions(tmp_path, "atlantis")
    assert set(own.numbers["file"]) == {"ensemble", "tides"} and not own.tables
    assert own.number("tide_share") == 0.7
    with pytest.raises(InputError, match="'ramp_domestic' is unknown"):
        own.with_numbers({"ramp_domestic": 0.1}, "a scenario")
