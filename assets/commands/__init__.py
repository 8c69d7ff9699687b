"""The commands, in a module for each subject. `gasmarket` finds every `Command` that they declare.

Each module is imported for `--help`, so a heavy import belongs inside the command that needs it.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from pipeline.errors import InputError
from pipeline.language import DEFAULT_LANGUAGE, LANGUAGES

AddArguments = Callable[[argparse.ArgumentParser], None]
Run = Callable[[argparse.Namespace], int]


@dataclass(frozen=True)
class Command:
    """A command: the function that declares its arguments, and the one that runs it and gives its status."""

    add_arguments: AddArguments
    run: Run

    @property
    def name(self) -> str:
        """What the user types."""
        return self.run.__name__.replace("_", "-")


def command(add_arguments: AddArguments) -> Callable[[Run], Command]:
    """Make a function a command of the same name. Its docstring is the command's help."""
    return lambda run: Command(add_arguments, run)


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
