"""The `--language` flag, which every command that writes a report has."""

import argparse

from pipeline.language import DEFAULT_LANGUAGE, LANGUAGES


def add_language(parser: argparse.ArgumentParser, default: str | None = DEFAULT_LANGUAGE) -> None:
    """Declare the flag. With no default, a report keeps the language that it has."""
    meaning = (
        f"the report's language; pt is Brazilian Portuguese (default: {default or 'as it was published'})"
    )
    parser.add_argument("--language", choices=list(LANGUAGES), default=default, help=meaning)
