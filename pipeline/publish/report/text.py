"""Numbers, periods and users' names as they are shown, in a page, a picture, a workbook or a terminal."""

import math
import re
from collections.abc import Sequence

from pipeline.language import current_language, tr, tr_count, translatable
from pipeline.messages import Message

SYNTHETIC = translatable(
    "SYNTHETIC DATA. These results rest on invented figures, and say nothing of the real market."
)
PRICE = "US$/MMBtu"
FLOW = translatable("million m³/day")
VOLUME = translatable("million m³")
MONEY = translatable("US$ million")
VISIBLE = 0.005  # less would be shown as 0.00
MOST_NAMED = 3  # causes, places or warnings that a summary names

# Control codes, marks that reverse the text after them, and what neither UTF-8 nor XML can hold.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
# The labels that the tables use for kinds of agent, kinds of element and sides of the market.
_KINDS = {
    "domestic": translatable("domestic"),
    "import": translatable("import"),
    "lng": translatable("LNG"),
    "ldc": translatable("LDC"),
    "refinery": translatable("refinery"),
    "thermal": translatable("thermal"),
    "other": translatable("other"),
    "hub": translatable("hub"),
    "link": translatable("link"),
    "point": translatable("point"),
    "entry": translatable("entry"),
    "exit": translatable("exit"),
    "source": translatable("source"),
    "supply": translatable("supply"),
    "storage": translatable("storage"),
    "consumer": translatable("consumer"),
    "producer": translatable("producer"),
    "shared": translatable("shared capacity"),
    "surcharge": translatable("surcharge"),
    "internal": translatable("internal"),
    "off_grid": translatable("off the grid"),
}


class Number(str):
    """A formatted number, which a table aligns to the right."""


def plain(text: object) -> str:
    r"""Spell out each unprintable character of the text, as in `\x1b`."""
    return _UNPRINTABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), str(text))


def number(value: float, digits: int = 2, *, signed: bool = False) -> Number:
    """Format a number in the language in force. A missing one is a dash."""
    if not math.isfinite(value):
        return Number("–")
    rounded = round(float(value), digits) + 0.0  # adding zero turns -0.0 into 0.0
    sign = "+" if signed and rounded else ""
    return Number(current_language().digits(f"{rounded:{sign},.{digits}f}"))


def scientific(value: float) -> Number:
    """Format a very small number, such as a residual."""
    return Number(current_language().digits(f"{value:.1e}") if value else "0")


def percent(share: float) -> Number:
    """Format a share as a whole percentage, in which only none is 0% and only all is 100%."""
    if not math.isfinite(share):
        return Number("–")
    if 1e-9 < share <= 0.005:
        return Number("<1%")
    if 0.995 <= share < 1 - 1e-9:
        return Number(">99%")
    return Number(f"{share:.0%}")


def period(label: str) -> str:
    """Write a calendar's label in the language in force."""
    return current_language().period(label)


def span(labels: Sequence[str]) -> str:
    """Name a run of periods by its first and its last."""
    return from_to(period(labels[0]), period(labels[-1]))


def from_to(first: str, last: str) -> str:
    """Name a range by its ends, or by one if they read the same."""
    return first if first == last else tr("{first} to {last}", first=first, last=last)


def counted_periods(count: int, frequency: str) -> str:
    """Word a count of a calendar's periods, as in "24 months"."""
    match frequency:
        case "day":
            return tr_count("{count} day", "{count} days", count)
        case "month":
            return tr_count("{count} month", "{count} months", count)
        case "season":
            return tr_count("{count} season", "{count} seasons", count)
        case "year":
            return tr_count("{count} year", "{count} years", count)
        case _:
            return tr_count("{count} period", "{count} periods", count)


def listed(names: Sequence[str], most: int = 4) -> str:
    """Join names as a sentence would, counting those past the most that it should hold."""
    if len(names) > most:
        names = [*names[: most - 1], tr("{count} more", count=len(names) - most + 1)]
    if len(names) < 2:
        return "".join(names)
    return tr("{others} and {last}", others=", ".join(names[:-1]), last=names[-1])


def kind_label(kind: str) -> str:
    """Name a kind of agent or element. A kind of the user's own keeps the user's word."""
    return tr(_KINDS[kind]) if kind in _KINDS else kind


def element_name(element: str, kind: str) -> str:
    """Name a link or point together with its kind."""
    return f"{element} ({kind_label(kind)})"


def worded(message: Message) -> str:
    """Word a message in the language in force. One that has no translation stays in English, and says so."""
    return message.translated() or tr("(in English) {text}", text=message)
