"""Assumptions that version 0.1's `init` copied keep their owner's edits, and otherwise follow today's."""

import shutil

import pandas as pd
import pytest

from pipeline.brazil import assumptions as brazil
from pipeline.compat.assumptions import RELEASED
from pipeline.io.assumptions import load_assumptions
from pipeline.io.files import SHIPPED

TODAY = load_assumptions()


def lines(path):
    return path.read_text("utf-8").splitlines(keepends=True)


def copy(folder, origin=RELEASED, **edits):
    shutil.copytree(origin, folder / "assumptions")
    for name, (old, new) in edits.items():
        path = folder / "assumptions" / f"{name}.csv"
        text = path.read_text("utf-8")
        assert old in text
        path.write_text(text.replace(old, new), "utf-8")
    return folder


def test_an_unedited_copy_gives_todays_assumptions_says_so_and_is_not_rewritten(tmp_path):
    own = load_assumptions(copy(tmp_path))
    pd.testing.assert_frame_equal(own.frame(), TODAY.frame())
    said = "\n".join(note.message for note in own.notes)
    assert "hub_fees.csv was copied from an earlier version" in said
    assert "garuva" in said
    assert not [note for note in own.notes if note.level == "warning"]
    assert (tmp_path / "assumptions/hub_fees.csv").read_bytes() == (RELEASED / "hub_fees.csv").read_bytes()


def test_edited_added_and_deleted_rows_stay_as_the_user_left_them(tmp_path):
    mine = "mine,,entry,,garuva,supply,My plant,,,mine\n"
    folder = copy(
        tmp_path,
        hub_fees=("NTS,0.5,0.5", "NTS,0.7,0.5"),
        facilities=("LNG Pecém,lng,7", "LNG Pecém,lng,9"),
        point_rules=("amazonas,", mine + "amazonas,"),
        point_overrides=(
            "Japeri I,exit,thermal,UTE Santa Cruz and Seropédica,,,model-labelled: follows dispatch\n",
            "",
        ),
    )
    own = load_assumptions(folder)
    fees = own.table("hub_fees").set_index("hub")[["entry_usd_mmbtu", "exit_usd_mmbtu"]]
    assert fees.loc["NTS"].tolist() == [0.7, 0.5]
    assert fees.loc["TAG"].isna().all()
    pecem = own.table("facilities").set_index("facility").loc["LNG Pecém"]
    assert (pecem["capacity_mcmd"], pecem["closes"]) == (9, pd.Timestamp("2023-12"))
    assert own.table("point_rules")["rule"].tolist() == ["mine", *TODAY.table("point_rules")["rule"]]
    assert "Japeri I" not in set(own.table("point_overrides")["point"])


def test_a_copy_of_todays_table_is_taken_whole(tmp_path):
    rule = next(line for line in lines(SHIPPED / "assumptions/point_rules.csv") if "garuva" in line)
    own = load_assumptions(
        copy(tmp_path, SHIPPED / "assumptions", point_rules=(rule, ""), hub_fees=("NTS,,", "NTS,0.5,0.5"))
    )
    assert "garuva" not in set(own.table("point_rules")["rule"])
    assert own.table("hub_fees").at[0, "entry_usd_mmbtu"] == 0.5
    assert not own.notes


def test_no_new_rule_names_a_hub_that_the_user_took_out(tmp_path):
    line = next(line for line in lines(RELEASED / "hub_fees.csv") if line.startswith("TAG"))
    rules = set(load_assumptions(copy(tmp_path, hub_fees=(line, ""))).table("point_rules")["rule"])
    assert "garuva" in rules
    assert "nts_direct_to_tag" not in rules


@pytest.fixture
def later_version(tmp_path, monkeypatch):
    """A version that has changed one number and retired another."""
    shipped = copy(tmp_path / "shipped", SHIPPED / "assumptions")
    path = shipped / "assumptions/estimation.csv"
    numbers = pd.read_csv(path).set_index("name").drop("island_km")
    numbers.loc["node_snap_km", "value"] = 4
    numbers.to_csv(path)
    monkeypatch.setattr(brazil, "FOLDER", shipped)


def test_an_unedited_number_yields_and_a_typed_one_does_not(tmp_path, later_version):
    own = load_assumptions(copy(tmp_path / "copied"))
    assert own.number("node_snap_km") == 4
    assert not [note for note in own.notes if note.level == "warning"]
    (tmp_path / "copied/assumptions/mine.csv").write_text("name,value\nnode_snap_km,3\n")
    assert load_assumptions(tmp_path / "copied").number("node_snap_km") == 3


def test_a_retired_number_that_the_user_set_gets_a_warning(tmp_path, later_version):
    own = load_assumptions(copy(tmp_path / "edited", estimation=("island_km,100", "island_km,50")))
    assert any("'island_km' (estimation.csv) is no longer" in note.message for note in own.notes)
    assert "no longer" in own.with_numbers({"island_km": 1}, "a scenario").notes[-1].message
