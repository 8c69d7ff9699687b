"""Matching names as people type them, and wording them in messages."""

import difflib
import re
import unicodedata
from collections.abc import Iterable
from fnmatch import fnmatchcase
from functools import lru_cache

from pipeline.errors import InputError
from pipeline.messages import Message, say


@lru_cache(maxsize=65_536)
def normalize_name(text: str) -> str:
    """The text without case, accents or padding: names that normalize alike are one name."""
    letters = (c for c in unicodedata.normalize("NFKD", text) if unicodedata.category(c) not in ("Mn", "Cf"))
    return " ".join("".join(letters).casefold().split())


def fits(name: str, pattern: str) -> bool:
    """Tell whether a name fits a pattern, in which `*` stands for any text and all else for itself."""
    return fnmatchcase(normalize_name(name), re.sub(r"[?[]", r"[\g<0>]", normalize_name(pattern)))


def counted(count: int, noun: str) -> str:
    """Word a count with its noun, as in "1 hub" or "1,200 hubs"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def nearest(word: str, choices: Iterable[str]) -> str | None:
    """Return the choice that the word was probably meant to be, if any is near enough."""
    known = {normalize_name(choice): choice for choice in choices}
    near = difflib.get_close_matches(normalize_name(word), known, n=1, cutoff=0.6)
    return known[near[0]] if near else None


def suggest(word: str, choices: Iterable[str]) -> Message:
    """Offer the nearest of the choices in a sentence, or else the first few of them."""
    names = list({normalize_name(choice): choice for choice in choices}.values())
    if (near := nearest(word, names)) is not None:
        return say("did_you_mean", name=near)
    if not names:
        return say("no_choices")
    return say("choose_from", names=[*names[:12], "..."] if len(names) > 12 else names)


def spelling_among(name: str, choices: Iterable[str], what: str) -> str:
    """Return the choice that a user's name stands for, or refuse the name with a suggestion."""
    known = {normalize_name(choice): choice for choice in choices}
    if normalize_name(str(name)) not in known:
        raise InputError(f"There is no {what} '{name}'. {suggest(str(name), known.values())}")
    return known[normalize_name(str(name))]
