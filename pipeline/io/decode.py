"""Bytes to text: the one place that knows about encodings and line ends."""

import codecs
import re
import unicodedata
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pipeline.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UTF8_ACCENT = re.compile(rb"[\xc2\xc3][\x80-\xbf]|\xe2\x80[\x80-\xbf]")
_STRAY = re.compile("[\udc80-\udcff]+")
# What other code pages look like when read as Windows-1252: no Portuguese or English has these.
_HIGH = r"[^\x00-\x7f\xa0…–—]"
_GARBLED = re.compile(rf"{_HIGH}(?:(?<=[\ufffdƒ])|{_HIGH}{{3}}|(?<=[a-z][‚ƒ„†‡ˆ‰‹Ž˜›Ÿ¢£Æ])[a-z])")

# The bytes past ASCII that Portuguese and English use in Windows-1252, and `_GARBLED` does not look for.
_ORDINARY = np.zeros(256, dtype=bool)
_ORDINARY[list("…–—‘’“”".encode("cp1252"))] = _ORDINARY[0xA0:] = True
_ORDINARY[list("¢£Æ".encode("cp1252"))] = False
_MOST_ACCENTS = 20_000_000  # listing the places of more would take too much memory


class PlainText(NamedTuple):
    """Text that can be split into cells before it is decoded."""

    data: bytes
    encoding: str


def plain_text(data: bytes, where: str) -> PlainText:
    """Return the bytes as they are, if decoding would change nothing but their encoding; else as UTF-8."""
    is_narrow = b"\0" not in data and not _wide_encoding(data)
    if is_narrow and not data.endswith(b"\x1a") and _is_ordinary_windows_text(data):
        return PlainText(data, "cp1252")
    return PlainText(decode(data, where).encode(), "utf-8")


def _is_ordinary_windows_text(data: bytes) -> bool:
    """Say whether the accented letters are such that the text can be neither UTF-8 nor another code page."""
    codes = np.frombuffer(data, np.uint8)
    is_accented = codes > 127
    if np.count_nonzero(is_accented) > _MOST_ACCENTS:
        return False
    accented = np.flatnonzero(is_accented)
    letters = codes[accented]
    like_utf8 = (np.diff(accented) == 1) & (letters[1:] < 0xC0)
    four_in_a_row = accented[3:] - accented[:-3] == 3
    return bool(_ORDINARY[letters].all() and not like_utf8.any() and not four_in_a_row.any())


def decode(data: bytes, where: str, *, whole: bool = True) -> str:
    """Return text with Unix line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252.

    With `whole=False` the data are only a file's start, and may end inside a character.
    """
    if wide := _wide_encoding(data):
        try:
            text = codecs.getincrementaldecoder(wide)().decode(data, final=whole)
        except UnicodeError:
            raise InputError(
                f"{where}: its {wide.upper()} text is cut off or damaged. Save it again."
            ) from None
    else:
        data = data if whole else data[: data.rfind(b"\n") + 1 or None]
        text = _narrow(data.removeprefix(codecs.BOM_UTF8), where)
    if "\0" in text:
        raise InputError(f"{where}: is not text, or is damaged (it holds zero bytes). Save it again.")
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text)


def _wide_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else ""


def _narrow(data: bytes, where: str) -> str:
    with suppress(UnicodeDecodeError):
        return data.decode()

    def windows(part: bytes) -> str:
        text = part.decode("cp1252", errors="replace")
        if garbled := _GARBLED.search(text):
            shown = text[max(garbled.start() - 10, 0) : garbled.end() + 10]
            raise InputError(
                f"{where}: its encoding is not UTF-8, UTF-16 or Windows-1252 ({shown!r}). Save it as UTF-8."
            )
        return text

    if not _UTF8_ACCENT.search(data):
        return windows(data)
    # UTF-8, to which a program with the older encoding has added something.
    mixed = data.decode(errors="surrogateescape")
    return _STRAY.sub(lambda stray: windows(stray[0].encode(errors="surrogateescape")), mixed)
