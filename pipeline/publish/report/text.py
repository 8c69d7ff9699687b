"""Numbers and users' names as they are shown, in a page, a picture, a workbook or a terminal."""

import math
import re

SYNTHETIC = "SYNTHETIC DATA. These results rest on invented figures, and say nothing of the real market."
PRICE, FLOW, VOLUME, MONEY = "US$/MMBtu", "million m³/day", "million m³", "US$ million"

# Control codes, marks that reverse the text after them, and what neither UTF-8 nor XML can hold.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_LABELS = {"ldc": "LDC", "lng": "LNG"}


class Number(str):
    """A formatted number, which a table aligns to the right."""


def plain(text: object) -> str:
    """The text with each unprintable character spelt out, as in `\\x1b`."""
    return _UNPRINTABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), str(text))


def number(value: float, digits: int = 2, *, signed: bool = False) -> Number:
    if not math.isfinite(value):
        return Number("–")
    value = round(float(value), digits) + 0.0
    return Number(f"{value:{'+' if signed and value else ''},.{digits}f}")


def percent(share: float) -> Number:
    """Only none is 0%, and only all is 100%."""
    if not math.isfinite(share):
        return Number("–")
    return Number("<1%" if 1e-9 < share <= 0.005 else ">99%" if 0.995 <= share < 1 - 1e-9 else f"{share:.0%}")


def kind_label(kind: str) -> str:
    return _LABELS.get(kind, kind)
