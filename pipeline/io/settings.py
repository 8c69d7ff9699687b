"""Reading TOML as people save it, and checking settings, whether from a file or from Python's arguments.

    class Solving(Settings):
        window: Annotated[int, at_least(1)] | None = Field(None, description="Periods solved at once.")
        weights: Choice[Literal["days", "equal"]] = Field("days", description="How periods are weighed.")

    Solving.read({"Window": "6"}, "outlook.toml")

A reader is a function of a value and its place, such as "outlook.toml, `window`". It returns the value in
its type, or raises an InputError that gives the place, the value and the remedy. `read_by` puts any reader
on a field.
"""

import json
import math
import re
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import date
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar, get_args

import numpy as np
from pydantic import BaseModel, ConfigDict, GetPydanticSchema, PlainValidator, ValidationError, ValidationInfo
from pydantic.fields import FieldInfo

from pipeline.errors import InputError, listing
from pipeline.io.dates import date_order, parse_period, two_readings, why_assumed
from pipeline.io.decode import decode
from pipeline.io.limits import MAX_SETTINGS_BYTES, check_size
from pipeline.io.numbers import parse_number
from pipeline.messages import say
from pipeline.names import normalize_name, suggest
from pipeline.schemas.notes import Note

_T = TypeVar("_T")

_SETTING = re.compile(r"(\s*)([^\s=#\"'\[][^=#\"']*?)\s*=\s*(.*?)\s*(#.*)?")
_BARE_PERIOD = re.compile(r"\d{4}-\d\d|(\d\d?/)?(\d\d?|[^\W\d]{3,9})/\d{2,4}")
_DECIMAL_COMMA = re.compile(r"-?(\d+|\d{1,3}(\.\d{3})+),\d+")
_COMMA_AND_THREE_DIGITS = re.compile(r"-?[1-9]\d{0,2},\d{3}")
_POINT_AND_THREE_DIGITS = re.compile(r"(?<![\w.])[+-]?[1-9]\d{0,2}\.\d{3}(?![\w.])")
_LONGEST_MENDED = 1_000  # characters in a line
_THOUSANDS_EFFECT = 1.0
_DOUBT_EFFECT = 0.1


class Settings(BaseModel):
    """A table of settings, with a field for each key. A key that is a word of Python's takes an alias."""

    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True, defer_build=True)

    @classmethod
    def by_key(cls) -> dict[str, FieldInfo]:
        """Return each field under the key that a user writes."""
        return {field.alias or name: field for name, field in cls.model_fields.items()}

    @classmethod
    def read(cls, given: Mapping[str, Any], where: str, **context: Any) -> Self:
        """Check the settings that `where` gives. Validators find `context` in their `info.context`."""
        fields = cls.by_key()
        matched = match_keys(given, fields, where)
        for key, field in fields.items():
            if field.is_required() and key not in matched:
                example = json.dumps(field.examples[0]) if field.examples else "..."
                raise InputError(f"{where}: `{key}` is missing. Add a line such as {key} = {example}.")
        keys = dict(zip(cls.model_fields, fields, strict=True))
        try:
            return cls.model_validate(matched, context={"where": where, "keys": keys, **context})
        except ValidationError as error:
            raise InputError(_in_plain_words(error, where)) from None

    def given(self) -> dict[str, Any]:
        """Return the fields that were given, leaving out those that took their defaults."""
        return {name: value for name, value in self if name in self.model_fields_set}


def place(info: ValidationInfo) -> str:
    """Name the place that a validator checks: the file, and for a field's validator also the key."""
    context = info.context or {}
    where = context.get("where", (info.config or {}).get("title", "Settings"))
    key = context.get("keys", {}).get(info.field_name, info.field_name)
    return f"{where}, `{key}`" if key else where


def read_by(reader: Callable[[Any, str], Any]) -> PlainValidator:
    """Make the annotation by which a field is read with `reader(value, place)`."""
    return PlainValidator(lambda value, info: reader(value, place(info)))


def at_least(least: int) -> PlainValidator:
    """Make the annotation of a whole number that is `least` or more."""
    return read_by(lambda value, where: count(value, least, where))


def match_keys(mapping: Mapping[str, Any], allowed: Iterable[str], where: str) -> dict[str, Any]:
    """Return the mapping under the allowed spellings of its keys. An unknown key is refused."""
    if not isinstance(mapping, Mapping):
        raise InputError(f"{where}: should be a table of key = value settings, not '{mapping}'.")
    known = {_word(name): name for name in allowed}
    matched, problems = {}, []
    for key, value in mapping.items():
        if (name := known.get(_word(str(key)))) is None:
            problems.append(f"'{key}' is not a known key. {suggest(str(key), known.values())}")
        elif name in matched:
            problems.append(f"'{name}' is given twice. Keep one.")
        else:
            matched[name] = value
    if problems:
        raise InputError(f"{where}: {problems[0]}" if len(problems) == 1 else listing(f"{where}:", problems))
    return matched


def text(value: Any, where: str) -> str:
    """Read text, without the spaces around it."""
    if not isinstance(value, str):
        raise InputError(f"{where}: {value!r} must be text. Put it in quotes.")
    return value.strip()


def number(value: Any, where: str) -> float:
    """Read a finite number, which may be written as text."""
    if isinstance(value, str):
        return parse_number(value, where)
    try:
        if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
            return float(value)
    except OverflowError:  # a whole number of hundreds of digits
        pass
    raise InputError(f"{where}: {value!r} is not a finite number. Give a number such as 7.5.")


def amount(value: Any, where: str) -> float:
    """Read a number that is 0 or more."""
    given = number(value, where)
    if given < 0:
        raise InputError(f"{where} is {value!r}. Give a number, 0 or more.")
    return given


def share(value: Any, where: str) -> float:
    """Read a share or a rate, from 0 to below 1."""
    given = amount(value, where)
    if given >= 1:
        raise InputError(f"{where} is {given:g}. Give a share below 1: 8% is 0.08.")
    return given


def count(value: Any, least: int, where: str) -> int:
    """Read a whole number that is `least` or more."""
    given = number(value, where)
    if given < least or not given.is_integer():
        raise InputError(f"{where}: {value!r} must be a whole number, {least} or more.")
    return value if type(value) is int else int(given)  # a float would round a long seed


def choice(value: Any, choices: Iterable[str], where: str) -> str:
    """Read one of the choices, whatever its case, accents and word separators."""
    known = {_word(name): name for name in choices}
    word = _word(text(value, where))
    if word not in known:
        raise InputError(f"{where}: '{value}' is unknown. {suggest(value, known.values())}")
    return known[word]


def flag(value: Any, where: str) -> bool:
    """Read true or false."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{where}: {value!r} must be true or false, without quotes.")
    return bool(value)


def month(value: Any, where: str) -> date:
    """Read a month, or a day in it, and return the month's first day."""
    return parse_period(value, where).replace(day=1)


def mapping(value: Any, where: str) -> Mapping[str, Any]:
    """Require a table of keys and values."""
    if not isinstance(value, Mapping):
        raise InputError(f"{where}: {value!r} must be a table, such as {{ capacity_mcmd = 10 }}.")
    return value


def numbers(value: Any, where: str) -> dict[str, float]:
    """Read a table that gives a number for each of some names."""
    return {str(name): number(cell, f"{where}, {name}") for name, cell in mapping(value, where).items()}


def _word(name: str) -> str:
    return re.sub("[ -]", "_", normalize_name(name))


def _one_of(literal: Any, handler: Any) -> Any:
    """Give pydantic the schema of a Literal that is read by `choice`."""
    reader = read_by(lambda value, where: choice(value, get_args(literal), where))
    return handler.generate_schema(Annotated[literal, reader])


def _in_plain_words(error: ValidationError, where: str) -> str:
    """Word what pydantic itself refused, in a field that has no reader."""
    first = error.errors()[0]
    key = f", `{first['loc'][0]}`" if first["loc"] else ""
    return f"{where}{key}: {first['input']!r} cannot be used. {first['msg']}."


Text = Annotated[str, read_by(text)]
AnyText = Annotated[str, read_by(lambda value, _: str(value))]  # where a number or a path may stand for text
Number = Annotated[float, read_by(number)]
Amount = Annotated[float, read_by(amount)]
Share = Annotated[float, read_by(share)]
Flag = Annotated[bool, read_by(flag)]
Month = Annotated[date, read_by(month)]
Numbers = Annotated[Mapping[str, float], read_by(numbers)]
Choice = Annotated[_T, GetPydanticSchema(_one_of)]  # as in Choice[Literal["days", "equal"]]


# Reading TOML


def read_toml(path: Path | str, notes: list[Note] | None = None) -> dict[str, Any]:
    """Return the file's settings. Slips with one possible meaning, such as `2,5` or a bare month, are read.

    A number or date that its writer may have meant otherwise, such as `1.000`, is added to `notes`.
    """
    path = Path(path)
    check_size(path, MAX_SETTINGS_BYTES)
    text = decode(path.read_bytes(), str(path))
    settings, decimals = _parse(text.split("\n"), path)
    if notes is not None:
        if not text.strip():
            message = say("settings_file_empty", file=path.name)
            notes.append(Note(path.name, "warning", message, _DOUBT_EFFECT))
        notes += _doubtful_numbers(decimals, text, path.name)
        notes += _doubtful_dates(list(_texts(settings)), path.name)
    return settings


def _parse(lines: list[str], path: Path) -> tuple[dict[str, Any], set[str]]:
    """Return the settings, and their decimal numbers as they were typed."""
    decimals: set[str] = set()

    def parse_float(typed: str) -> float:
        decimals.add(typed)
        return float(typed)

    while True:
        try:
            return tomllib.loads("\n".join(lines), parse_float=parse_float), decimals
        except RecursionError:
            raise InputError(f"{path}: brackets are nested too deeply. Write plain settings.") from None
        except ValueError as error:
            line_number = re.search(r"at line (\d+)", str(error))
            place = int(line_number[1]) - 1 if line_number else len(lines) - 1
            mended = _mend(lines[place])
            if mended == lines[place]:
                raise InputError(
                    f"{path}, line {place + 1}: cannot read '{lines[place].strip()[:120]}': {error}. Write "
                    'each setting once, as key = value, with text in "quotes" and numbers such as 1234.5.'
                ) from None
            lines[place] = mended


def _doubtful_numbers(decimals: set[str], text: str, name: str) -> Iterator[Note]:
    """Note each number whose point may be a thousands mark, which is likelier in `1.500` than in `1.025`."""
    for line_number, line in enumerate(text.split("\n"), 1):
        for typed in _POINT_AND_THREE_DIGITS.findall(line.partition(" #")[0]):
            if typed in decimals:
                message = say(
                    "setting_read_as_decimal",
                    file=name,
                    line=line_number,
                    typed=typed,
                    value=float(typed),
                    whole=typed.replace(".", ""),
                )
                if typed.endswith("0"):
                    yield Note(name, "warning", message, _THOUSANDS_EFFECT)
                else:
                    yield Note(name, "info", message)


def _doubtful_dates(texts: list[str], name: str) -> Iterator[Note]:
    if date_order(texts).certainty != "sure":
        for text in dict.fromkeys(filter(two_readings, texts)):
            yield Note(name, "warning", why_assumed(text, month_first=False, file=name), _DOUBT_EFFECT)


def _texts(value: Any) -> Iterator[str]:
    """Yield every text among the settings."""
    waiting = [value]
    while waiting:
        value = waiting.pop()
        if isinstance(value, str):
            yield value
        elif isinstance(value, dict | list):
            waiting += reversed(value.values() if isinstance(value, dict) else value)


def _mend(line: str) -> str:
    """Return a line that TOML refused, with curly quotes, a decimal comma or a bare date put right."""
    line = line.translate(str.maketrans("“”‘’\xa0−", "\"\"'' -"))
    setting = _SETTING.fullmatch(line) if len(line) < _LONGEST_MENDED else None
    if not setting or setting[3].count('"') % 2:
        return line
    indent, key, value, _ = setting.groups()
    if _BARE_PERIOD.fullmatch(value):
        value = f'"{value}"'
    elif _DECIMAL_COMMA.fullmatch(value) and not _COMMA_AND_THREE_DIGITS.fullmatch(value):
        value = value.replace(".", "").replace(",", ".")
    elif value.lower() in ("true", "false"):
        value = value.lower()
    if not re.fullmatch(r"[\w.-]+", key, re.ASCII):
        key = f'"{key}"'
    return line if (key, value) == setting.group(2, 3) else f"{indent}{key} = {value}"
