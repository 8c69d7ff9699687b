"""Messages as data: a code with its values, put into words last, in the reader's language.

    say("dash_read_as_zero", file=file.name, count=3)

Each package's `locales/messages.toml` gives the wording of its codes in every language:

    [dash_read_as_zero]
    en.one = "{file}: read a dash as zero in {count:,} cell."
    en.other = "{file}: read a dash as zero in {count:,} cells."
    pt.one = ...

A wording that does not depend on a `count` is one text under `en`. A value is worded by its type:

    text        as it is, since it may be a user's. `{x:period}` writes a calendar's label in the local way
    a number    by its format, such as `{x:,.1f}` or `{x:.0%}`, with the language's separators
    a date      as its month, or as its day with `{x:day}`
    a message   in the same language
    a list      with commas, or as `{x:and}`, `{x:semicolons}` or `{x:sentences}`
"""

import json
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import cache, cached_property
from numbers import Integral, Real
from string import Formatter
from typing import Any

from pipeline.language import ENGLISH, Language, catalogue_files, current_language

_SEPARATORS = {"": ", ", "semicolons": "; ", "sentences": " "}


@dataclass(frozen=True, eq=False)
class Message:
    """Something to tell the user. `str` gives it in English, and `translated` in the language in force."""

    code: str  # blank for text that is not ours to translate
    values: Mapping[str, Any] = field(default_factory=dict)
    text: str | None = None  # its English, where it was typed or stored

    def __str__(self) -> str:
        return self._in_english

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Message) and (self.code, str(self)) == (other.code, str(other))

    def __hash__(self) -> int:
        return hash((self.code, str(self)))

    def translated(self) -> str | None:
        """Word the message in the language in force, or give None if its catalogues cannot."""
        language = current_language()
        if language is ENGLISH:
            return str(self)
        try:
            return self._worded(language)
        except (LookupError, TypeError, ValueError):  # an unknown code, or values that another release stored
            return None

    def record(self) -> dict[str, Any]:
        """Give the code and the values in a form that JSON can hold."""
        return {"code": self.code, "values": {name: _stored(value) for name, value in self.values.items()}}

    @staticmethod
    def from_record(record: Mapping[str, Any], text: str) -> "Message":
        """Make a message again from its record and its English text."""
        values = {name: _restored(value) for name, value in record["values"].items()}
        return Message(record["code"], values, text)

    @cached_property
    def _in_english(self) -> str:
        return self._from_catalogue(ENGLISH) if self.text is None else self.text

    def _worded(self, language: Language) -> str:
        return str(self) if language is ENGLISH else self._from_catalogue(language)

    def _from_catalogue(self, language: Language) -> str:
        wording = wordings()[self.code][language.code]
        if not isinstance(wording, str):
            wording = wording["one" if self.values["count"] == 1 else "other"]
        return _filled(wording, self.values, language)


@cache
def wordings() -> dict[str, dict[str, Any]]:
    """Read every catalogue of messages: by code, the wording in each language."""
    catalogues = (tomllib.loads(path.read_text("utf-8")) for path in catalogue_files("messages.toml"))
    return {code: wording for catalogue in catalogues for code, wording in catalogue.items()}


def say(code: str, /, **values: object) -> Message:
    """Make a message from its code, and the values for the placeholders of its wording."""
    return Message(code, {name: _plain(value) for name, value in values.items()})


def verbatim(text: str) -> Message:
    """Wrap text that has no code, such as a note that a user typed. It is shown as it was written."""
    return Message("", text=text)


def as_json(messages: Iterable[Message]) -> str:
    """Write the codes and values of some messages as a JSON list."""
    return json.dumps([message.record() for message in messages], ensure_ascii=False)


def _plain(value: object) -> Any:
    """Reduce a value to one of the types that a message can word and store."""
    if isinstance(value, Message):
        return value
    if isinstance(value, date):
        return date(value.year, value.month, value.day)
    if isinstance(value, Real) and not isinstance(value, bool):
        return int(value) if isinstance(value, Integral) else float(value)
    if isinstance(value, Iterable) and not isinstance(value, str):
        return tuple(map(_plain, value))
    return str(value)


def _stored(value: Any) -> Any:
    if isinstance(value, Message):
        return {**value.record(), "text": str(value)}
    if isinstance(value, date):
        return {"date": value.isoformat()}
    return [_stored(item) for item in value] if isinstance(value, tuple) else value


def _restored(value: Any) -> Any:
    if isinstance(value, dict):
        return (
            date.fromisoformat(value["date"])
            if "date" in value
            else Message.from_record(value, value["text"])
        )
    return tuple(map(_restored, value)) if isinstance(value, list) else value


def _filled(wording: str, values: Mapping[str, Any], language: Language) -> str:
    parts = Formatter().parse(wording)
    return "".join(
        text + (_value_in_words(values[name], form or "", language) if name else "")
        for text, name, form, _ in parts
    )


def _value_in_words(value: Any, form: str, language: Language) -> str:
    if isinstance(value, Message):
        return value._worded(language) if value.code else str(value)
    if isinstance(value, date):
        return language.period(value.isoformat() if form == "day" else value.isoformat()[:7])
    if isinstance(value, tuple):
        return _list_in_words([_value_in_words(item, "", language) for item in value], form, language)
    if isinstance(value, str):
        return language.period(value) if form == "period" else value
    return language.digits(format(value, form))


def _list_in_words(items: list[str], form: str, language: Language) -> str:
    if form != "and":
        return _SEPARATORS[form].join(items)
    if len(items) < 2:
        return "".join(items)
    return say("and", others=", ".join(items[:-1]), last=items[-1])._worded(language)
