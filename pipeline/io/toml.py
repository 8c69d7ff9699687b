"""Reading TOML settings as people save them."""

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pipeline.errors import InputError
from pipeline.io.dates import date_order, two_readings, why_assumed
from pipeline.io.decode import decode
from pipeline.io.limits import MAX_SETTINGS_BYTES, check_size
from pipeline.messages import say
from pipeline.schemas.notes import Note

_SETTING = re.compile(r"(\s*)([^\s=#\"'\[][^=#\"']*?)\s*=\s*(.*?)\s*(#.*)?")
_BARE_PERIOD = re.compile(r"\d{4}-\d\d|(\d\d?/)?(\d\d?|[^\W\d]{3,9})/\d{2,4}")
_DECIMAL_COMMA = re.compile(r"-?(\d+|\d{1,3}(\.\d{3})+),\d+")
_COMMA_AND_THREE_DIGITS = re.compile(r"-?[1-9]\d{0,2},\d{3}")
_POINT_AND_THREE_DIGITS = re.compile(r"(?<![\w.])[+-]?[1-9]\d{0,2}\.\d{3}(?![\w.])")
_LONGEST_MENDED = 1_000  # characters in a line
_THOUSANDS_EFFECT = 1.0
_DOUBT_EFFECT = 0.1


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
            message = say("settings_file_empty", "{file} is empty, so it sets nothing.", file=path.name)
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
                    "{file}, line {line}: {typed} was read as {value:g}, since a point is the decimal mark "
                    "here. If you meant {whole}, write that.",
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
