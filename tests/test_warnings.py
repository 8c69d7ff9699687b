"""Warnings are ranked by their effect, merged when they repeat, and printed in full when serious."""

import pandas as pd

from assets.commands._summary import print_summary, warning_lines
from pipeline import read_market, read_result, solve
from pipeline.messages import say, verbatim
from pipeline.publish.studies.result import publish_result
from pipeline.schemas.notes import DATA_AGE, Note, notes_frame, ranked_warnings
from tests.assets.helpers import write_market_folder

SLIP = Note("imports", "warning", verbatim("The volume of 2022-03 is a thousand times off."), effect=0.3)
CUT = [Note("flows", "warning", say("file_may_be_cut", row=9, cell="1", file=f"{n}.csv")) for n in range(30)]
SMALL = [Note("points", "warning", verbatim(f"{name} is flagged."), effect=0.001) for name in "ABCDE"]


def test_the_largest_effect_comes_first_and_repeats_share_a_row():
    age = Note("market", "info", verbatim("The flows end in 2022-12."), topic=DATA_AGE)
    frame = notes_frame([Note("flows", "info", verbatim("Read.")), *CUT, SMALL[0], SLIP, SLIP, age])
    assert frame["stage"].tolist() == ["market", "imports", "points", "flows", "flows"]
    assert frame["message"][3].splitlines() == [note.message for note in CUT]
    assert ranked_warnings(frame) == ranked_warnings([*CUT, SMALL[0], SLIP])


def test_a_topic_merges_warnings_under_the_largest():
    notes = [
        Note("a", "warning", verbatim("Slight."), 0.001, "tariffs"),
        Note("b", "warning", verbatim("Grave."), 0.2, "tariffs"),
    ]
    (merged,) = ranked_warnings(notes)
    assert (merged.stage, merged.message, merged.effect) == ("b", "Grave.\nSlight.", 0.2)


def test_a_serious_warning_is_printed_in_full_among_many():
    lines = warning_lines(notes_frame([*CUT, *SMALL, SLIP]))
    assert lines[:2] == ["7 warnings, 1 serious (marked !).", f"  ! {SLIP.message}"]
    assert len(lines) == 6 and lines[-1] == "  ... and 3 smaller warnings, in notes.parquet."


def test_notes_stored_without_effects_are_ranked_as_given():
    old = pd.DataFrame({"stage": ["a", "b"], "level": "warning", "message": ["First.", "Second."]})
    assert warning_lines(old) == ["2 warnings.", "  - First.", "  - Second."]


def test_a_results_own_warnings_and_the_age_of_the_data_reach_the_summary(tmp_path, capsys):
    result = solve(read_market(write_market_folder(tmp_path / "market", 5)))

    class Warned:
        market, scenario, settings, tables = result.market, "x", result.settings, result.tables
        notes = (Note("equilibrium", "warning", verbatim("The price is not unique."), effect=0.5),)

    age = Note("market", "warning", verbatim("The flows end in 2022-12."), topic=DATA_AGE)
    publish_result(Warned(), tmp_path / "out", notes=[*SMALL, age])
    print_summary(read_result(tmp_path / "out").tables, tmp_path / "out", False)
    lines = capsys.readouterr().out.splitlines()
    assert lines[1] == age.message and "  ! The price is not unique." in lines
