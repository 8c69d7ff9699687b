"""The commands, in a module for each subject. `gasmarket` finds every `Command` that they declare.

Each module is imported for `--help`, so a heavy import belongs inside the command that needs it.
"""

import argparse
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipeline.errors import InputError
from pipeline.language import DEFAULT_LANGUAGE, LANGUAGES

Argument = Callable[[Any], object]  # declares an argument, or several, in a parser or in one of its groups
Run = Callable[[argparse.Namespace], int]


@dataclass(frozen=True)
class Command:
    """A command: its arguments, and the function that runs it and gives its status."""

    arguments: tuple[Argument, ...]
    run: Run

    @property
    def name(self) -> str:
        """What the user types."""
        return self.run.__name__.replace("_", "-")


def command(*arguments: Argument) -> Callable[[Run], Command]:
    """Make a function a command of the same name. Its docstring is the command's help."""
    return lambda run: Command(arguments, run)


def argument(name: str, meaning: str, **options: Any) -> Argument:
    """Declare an argument. The options are those of argparse's `add_argument`."""
    return lambda parser: parser.add_argument(name, help=meaning, **options)


def path_argument(name: str, metavar: str, meaning: str, **options: Any) -> Argument:
    """Declare an argument that names a file or a folder, in which `~` is the user's home."""
    return argument(name, meaning, type=_expanded, metavar=metavar, **options)


def _expanded(text: str) -> Path:
    return Path(os.path.expanduser(text))  # noqa: PTH111 (pathlib's raises on a name such as ~$draft)


def out_folder(meaning: str) -> Argument:
    """Declare the `--out` of a command that must have a folder to write to."""
    return path_argument("--out", "DIR", meaning, required=True)


def one_of(*arguments: Argument, required: bool = False) -> Argument:
    """Declare arguments that exclude each other."""

    def declare(parser: argparse.ArgumentParser) -> None:
        group = parser.add_mutually_exclusive_group(required=required)
        for add in arguments:
            add(group)

    return declare


MARKET_DIR = path_argument("market", "MARKET_DIR", "a folder with market.toml and tables")


def add_language(parser: argparse.ArgumentParser, default: str | None = DEFAULT_LANGUAGE) -> None:
    """Declare the flag. With no default, a report keeps the language that it has."""
    meaning = (
        f"the report's language; pt is Brazilian Portuguese (default: {default or 'as it was published'})"
    )
    parser.add_argument("--language", choices=list(LANGUAGES), default=default, help=meaning)


def refuse_whole_ensemble(folder: Path) -> None:
    """Tell the user of a command that opens one result how to choose a draw, if the folder is an ensemble."""
    from pipeline.publish.stored import kind_in

    if kind_in(folder) == "ensemble":
        raise InputError(f"{folder} holds an ensemble. Choose one of its draws, as with --draw 0.")
