"""A message is a code with its values, and every code can be worded in every language."""

import ast
import json
import tomllib
from datetime import date
from functools import cache
from string import Formatter

import numpy as np
import pandas as pd
import pytest

from pipeline.language import LANGUAGES, catalogue_files, speaking
from pipeline.messages import Message, say, verbatim, wordings
from pipeline.names import suggest
from pipeline.schemas.notes import Note, notes_frame, notes_in
from tests.conftest import ROOT

CATALOGUES = [tomllib.loads(path.read_text("utf-8")) for path in catalogue_files("messages.toml")]


def placeholders(wording):
    """Give each form of a wording as the names and formats that it fills."""
    forms = {"": wording} if isinstance(wording, str) else wording
    return {
        form: {(name, spec) for _, name, spec, _ in Formatter().parse(text) if name}
        for form, text in forms.items()
    }


@cache
def calls():
    """List each call that makes a message: its place, its code and its values' names."""
    found = []
    for file in (file for package in ("pipeline", "assets") for file in (ROOT / package).rglob("*.py")):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "say":
                place = f"{file.relative_to(ROOT)}:{node.lineno}"
                (code,) = node.args
                assert isinstance(code, ast.Constant), f"{place} must write its code out"
                found.append((place, code.value, {keyword.arg for keyword in node.keywords}))
    return found


def test_each_code_in_use_stands_in_one_catalogue_and_no_other_does():
    listed = sorted(code for catalogue in CATALOGUES for code in catalogue)
    assert listed == sorted({code for _, code, _ in calls()})


def test_each_call_gives_a_value_for_each_placeholder():
    for place, code, names in calls():
        forms = placeholders(wordings()[code]["en"])
        needed = {name for filled in forms.values() for name, _ in filled} | (
            {"count"} if "one" in forms else set()
        )
        assert None in names or needed <= names, place


@pytest.mark.parametrize("language", LANGUAGES)
def test_every_code_is_worded_in_the_language_with_the_same_placeholders(language):
    assert [code for code, wording in wordings().items() if not wording.get(language)] == []
    for code, wording in wordings().items():
        assert placeholders(wording[language]) == placeholders(wording["en"]), code
        assert set(placeholders(wording[language])) in ({""}, {"one", "other"}), code


def test_values_are_worded_by_their_types(monkeypatch):
    monkeypatch.setitem(wordings(), "any", {"en": "{a:,.2f} in {b}, on {b:day}: {c:and}. {d}"})
    values = {"a": np.float64(1234.5), "b": pd.Timestamp("2027-02-03"), "c": pd.Index(["x", "{y}", "z"])}
    message = say("any", **values, d=suggest("hubz", ["hubs"]))
    assert str(message) == "1,234.50 in 2027-02, on 2027-02-03: x, {y} and z. Did you mean 'hubs'?"
    with speaking("pt"):
        listed = say("choose_from", names=[0.5, date(2027, 2, 1), "1.5 2027-02"])
        assert listed.translated() == "Escolha entre: 0,5, fev/2027, 1.5 2027-02."  # text stays text
        assert message.translated() is None and verbatim("Mine.").translated() is None


def test_a_stored_note_is_worded_again_in_another_language():
    nested = say("choose_from", names=[date(2027, 2, 1), suggest("a", [])])
    notes = [Note("x", "warning", suggest(f"hub{n}", [f"hub {n}"]), 0.1 * n) for n in (1, 2)]
    frame = notes_frame([*notes, Note("x", "info", nested)])
    assert frame["code"].tolist() == ["did_you_mean", "choose_from"]
    assert json.loads(frame["values"][0])[0] == {"code": "did_you_mean", "values": {"name": "hub 2"}}
    with speaking("pt"):
        assert [case.translated() for note in notes_in(frame) for case in note.cases] == [
            "Você quis dizer 'hub 2'?",
            "Você quis dizer 'hub 1'?",
            "Escolha entre: fev/2027, Não há nenhum definido..",
        ]
    assert notes_frame(notes_in(frame)).equals(frame)


@pytest.mark.parametrize("values", ["", "{", "[1]", "[]", '[{"code": "x"}]', None])
def test_a_note_with_spoilt_values_keeps_its_text(values):
    note = Note.from_row({"stage": "x", "level": "info", "message": "It is {off}.", "values": values})
    assert (note.message, note.code) == ("It is {off}.", "")


def test_a_note_whose_code_now_takes_other_values_stays_in_english():
    stored = Message.from_record({"code": "did_you_mean", "values": {"other": 1}}, "Old words.")
    with speaking("pt"):
        assert (stored.translated(), str(stored)) == (None, "Old words.")
