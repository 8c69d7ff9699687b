"""Bytes to text: the one place that knows about encodings and line ends."""

import codecs
import unicodedata

from pipeline.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(data: bytes, where: str, *, whole: bool = True) -> str:
    """Text with `\\n` line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252.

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
        text = _narrow(data.removeprefix(codecs.BOM_UTF8))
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


def _narrow(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        # Line by line, since rows are often added to a file by a program with another encoding.
        return "".join(map(_line, data.splitlines(keepends=True)))


def _line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace")
