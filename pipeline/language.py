"""The reader's language: its translations, and its way of writing numbers and dates.

The code is written in English. `tr` looks each sentence up in the gettext catalogues, for the language that
`speaking` has put in force. Any package, and any country, keeps its own catalogues under `locales/`:
`pt.po` for a report's words, `shipped.pt.po` for those of its data files, such as descriptions, and
`messages.toml` for the notes, which `pipeline.messages` words.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from pipeline.countries import country_folders
from pipeline.errors import InputError

LANGUAGES = {"en": "en", "pt": "pt-BR"}  # what `--language` takes, and the locale that it stands for
DEFAULT_LANGUAGE = "en"
_ISO_PERIOD = re.compile(r"(\d{4})-(0[1-9]|1[0-2])(?:-(\d\d))?")


@dataclass(frozen=True, eq=False)
class Language:
    """One language's catalogues and formats. The defaults are those of English."""

    code: str = DEFAULT_LANGUAGE
    messages: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # singular, then any plural
    shipped: Mapping[str, str] = field(default_factory=dict)  # whole texts of the shipped data files
    separators: str = ",."  # of thousands, and of decimals
    months: tuple[str, ...] = ()  # without them, periods keep their ISO form

    @property
    def locale(self) -> str:
        """The language's tag, for the browser."""
        return LANGUAGES[self.code]

    def digits(self, formatted: str) -> str:
        """Change the separators of a number that Python has formatted."""
        return formatted.translate(str.maketrans(",.", self.separators))

    def period(self, label: str) -> str:
        """Write a calendar's label of a month or a day in the local way, and leave any other as it is."""
        found = _ISO_PERIOD.fullmatch(label)
        if not (found and self.months):
            return label
        year, month, day = found.groups()
        return f"{day}/{month}/{year}" if day else f"{self.months[int(month) - 1]}/{year}"


ENGLISH = Language()
_in_force: ContextVar[Language] = ContextVar("language", default=ENGLISH)


@cache
def load_language(code: str) -> Language:
    """Read a language's catalogues, and take its formats from the Unicode locale data."""
    if code not in LANGUAGES:
        raise InputError(f"The report has no language '{code}'. Choose from: {', '.join(LANGUAGES)}.")
    if code == DEFAULT_LANGUAGE:
        return ENGLISH
    from babel import Locale, numbers

    locale = Locale.parse(LANGUAGES[code], sep="-")
    months = locale.months["format"]["abbreviated"]
    return Language(
        code,
        messages=dict(_entries(f"{code}.po")),
        shipped={english: forms[0] for english, forms in _entries(f"shipped.{code}.po")},
        separators=numbers.get_group_symbol(locale) + numbers.get_decimal_symbol(locale),
        months=tuple(months[month].rstrip(".") for month in range(1, 13)),
    )


def catalogue_files(name: str) -> list[Path]:
    """Find the catalogues of this name, in every package and every country."""
    folders = [Path(__file__).parent, *country_folders()]
    return sorted({path for folder in folders for path in folder.glob(f"**/locales/{name}")})


def _entries(name: str) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Yield the English and the translated forms of each entry in the gettext catalogues of this name."""
    from babel.messages.pofile import read_po

    for path in catalogue_files(name):
        with path.open("rb") as file:
            yield from (
                (_forms(one.id)[0], _forms(one.string)) for one in read_po(file) if one.id and one.string
            )


def _forms(text: object) -> tuple[str, ...]:
    return tuple(text) if isinstance(text, list | tuple) else (str(text),)


@contextmanager
def speaking(code: str | None) -> Iterator[None]:
    """Put a language in force for the block. None keeps the one that is in force already."""
    token = _in_force.set(load_language(code) if code else _in_force.get())
    try:
        yield
    finally:
        _in_force.reset(token)


def current_language() -> Language:
    """Return the language in force, which is English outside `speaking`."""
    return _in_force.get()


def translatable(message: str) -> str:
    """Mark a constant for the catalogue. Pass it to `tr` where it is shown."""
    return message


def tr(message: str, /, **values: object) -> str:
    """Translate one of our own messages, and fill in its `{placeholders}`. Users' text goes in `values`."""
    return current_language().messages.get(message, (message,))[0].format(**values)


def tr_count(singular: str, plural: str, count: int, /, **values: object) -> str:
    """Translate a message whose wording depends on a count, which fills its `{count}`."""
    language = current_language()
    forms = language.messages.get(singular, (singular, plural))
    return forms[0 if count == 1 else -1].format(count=language.digits(f"{count:,}"), **values)


def tr_shipped(text: str) -> str:
    """Translate a whole text of one of the shipped data files. Any other text is the user's, and stays."""
    return current_language().shipped.get(text, text)
