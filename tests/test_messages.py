"""A message is a code with its values, and every code can be worded in every language."""

import ast
import json
from datetime import date
from functools import cache
from string import Formatter

import numpy as np
import pandas as pd
import pytest
from babel.messages.pofile import read_po

from pipeline.language import LANGUAGES, speaking
from pipeline.messages import Message, say, verbatim
from pipeline.names import suggest
from pipeline.schemas.notes import Note, notes_frame, notes_in
from tests.conftest import ROOT

OTHERS = [code for code in LANGUAGES if code != "en"]
LITERALS = {"say": 2, "say_count": 3}  # how many of each function's first arguments must be literal text


def placeholders(wording):
    return {(name, form) for _, name, form, _ in Formatter().parse(wording) if name}


@cache
def calls():
    """List each call that makes a message: its place, code, English forms and values' names."""
    found = []
    for file in (file for package in ("pipeline", "assets") for file in (ROOT / package).rglob("*.py")):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Call) and (count := LITERALS.get(getattr(node.func, "id", None))):
                place = f"{file.relative_to(ROOT)}:{node.lineno}"
                assert all(isinstance(one, ast.Constant) for one in node.args[:count]), place
                code, *forms = (one.value for one in node.args[:count])
                names = {keyword.arg for keyword in node.keywords} | ({"count"} if count == 3 else set())
                found.append((place, code, tuple(forms), names))
    return found


def as_forms(text):
    return (text,) if isinstance(text, str) else tuple(text)


def test_a_code_has_one_wording_and_a_value_for_each_placeholder():
    wordings = {}
    for place, code, forms, names in calls():
        assert wordings.setdefault(code, forms) == forms, f"{place} words '{code}' in another way"
        assert None in names or {name for form in forms for name, _ in placeholders(form)} <= names, place


@pytest.mark.parametrize("language", OTHERS)
def test_every_code_is_translated_with_the_same_placeholders(language):
    catalogue = {}
    for path in (ROOT / "pipeline").glob(f"**/locales/{language}*.po"):
        with path.open("rb") as file:
            catalogue |= {entry.context: entry for entry in read_po(file) if entry.context}
    english = {code: forms for _, code, forms, _ in calls()}
    assert sorted(english.keys() - catalogue.keys()) == [], "these codes lack a translation"
    assert sorted(catalogue.keys() - english.keys()) == [], "these codes are no longer used"
    for code, forms in english.items():
        translated = as_forms(catalogue[code].string)
        assert as_forms(catalogue[code].id) == forms, f"the English of '{code}' has changed"
        assert all(translated) and list(map(placeholders, translated)) == list(map(placeholders, forms)), code


def test_values_are_worded_by_their_types():
    values = {"a": np.float64(1234.5), "b": pd.Timestamp("2027-02-03"), "c": pd.Index(["x", "{y}", "z"])}
    message = say("any", "{a:,.2f} in {b}, on {b:day}: {c:and}. {d}", **values, d=suggest("hubz", ["hubs"]))
    assert str(message) == "1,234.50 in 2027-02, on 2027-02-03: x, {y} and z. Did you mean 'hubs'?"
    with speaking("pt"):
        listed = say("choose_from", "Choose from: {names}.", names=[0.5, date(2027, 2, 1), "1.5 2027-02"])
        assert listed.translated() == "Escolha entre: 0,5, fev/2027, 1.5 2027-02."  # text stays text
        assert message.translated() is None and verbatim("Mine.").translated() is None


def test_a_stored_note_is_worded_again_in_another_language():
    nested = say("choose_from", "Choose from: {names}.", names=[date(2027, 2, 1), suggest("a", [])])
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
