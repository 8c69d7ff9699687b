"""The `gasmarket` command: finds the commands, and turns errors into messages."""

import argparse
import codecs
import errno
import importlib
import inspect
import io
import os
import pkgutil
import sys
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path

from assets import commands
from pipeline.errors import GasmarketError
from pipeline.publish.swap import recording_publications

_INTERRUPTED = 130  # the statuses that a shell gives for SIGINT and SIGPIPE
_PIPE_CLOSED = 141
_HANDLER = "gasmarket.nearest"
_SPELLINGS = {
    "\N{MINUS SIGN}": "-",
    "\N{EN DASH}": "-",
    "\N{EM DASH}": "-",
    "\N{LESS-THAN OR EQUAL TO}": "<=",
    "\N{GREATER-THAN OR EQUAL TO}": ">=",
    "\N{NOT EQUAL TO}": "!=",
    "\N{ALMOST EQUAL TO}": "~",
    "\N{RIGHTWARDS ARROW}": "->",
    "\N{MULTIPLICATION SIGN}": "x",
    "\N{PLUS-MINUS SIGN}": "+/-",
}


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"gasmarket {version('gasmarket')}")
        parser.exit()


def build_parser() -> argparse.ArgumentParser:
    """Make a parser with every command that the modules of `assets.commands` declare."""
    parser = argparse.ArgumentParser(
        prog="gasmarket", description="Certified hub prices and congestion for a natural gas market."
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    choices = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in sorted(_commands(), key=lambda command: command.name):
        about = inspect.getdoc(command.run) or ""
        own = choices.add_parser(command.name, help=about.partition("\n")[0], description=about)
        for declare in command.arguments:
            declare(own)
        own.set_defaults(command=command.run)
    return parser


def _commands() -> Iterator[commands.Command]:
    for found in pkgutil.iter_modules(commands.__path__):
        if not found.name.startswith("_"):
            module = importlib.import_module(f"{commands.__name__}.{found.name}")
            yield from (one for one in vars(module).values() if isinstance(one, commands.Command))


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command that the arguments name, by default those of the process, and return its status."""
    _tolerate_any_encoding()
    with recording_publications() as published:
        try:
            arguments = build_parser().parse_args(argv)
            status = arguments.command(arguments)
            sys.stdout.flush()
            return int(status)
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return _PIPE_CLOSED
        except (KeyboardInterrupt, Exception) as error:
            if any(isinstance(cause, KeyboardInterrupt) for cause in _causes(error)):
                print(_interruption(published), file=sys.stderr)
                return _INTERRUPTED
            if (message := _explanation(error)) is None:
                raise
            print(f"error: {message}", file=sys.stderr)
            return 1


def _causes(error: BaseException | None) -> list[BaseException]:
    """List an error and those behind it. Ctrl-C during an import can arrive as any kind of error."""
    return [error, *_causes(error.__cause__ or error.__context__)] if error else []


def _explanation(error: BaseException) -> str | None:
    """Word an error that the user can mend. Any other is a fault of ours, and keeps its traceback."""
    if isinstance(error, GasmarketError):
        return str(error)
    for cause in _causes(error):  # pathlib reports a looping link as a RuntimeError
        if isinstance(cause, OSError) and cause.errno == errno.ELOOP:
            return f"{cause.filename} is a link that points back to itself. Remove it, or give another path."
    if isinstance(error, OSError):
        where = f"{error.filename}: " if error.filename else ""
        return f"{where}{error.strerror or error}. Check the path and the free space."
    return None


def _interruption(published: Sequence[Path]) -> str:
    if not published:
        return "Interrupted. Nothing was published. Earlier outputs are as they were."
    return f"Interrupted after publishing {', '.join(map(str, published))}. What is there is new and whole."


def _tolerate_any_encoding() -> None:
    """Make standard output and error spell a character that they cannot encode, in place of failing.

    A pipe on Windows, for one, is in cp1252.
    """
    codecs.register_error(_HANDLER, _nearest)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def _nearest(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_spelling, error.object[error.start : error.end])), error.end


def _spelling(character: str) -> str:
    """Spell a character in ASCII: as its usual sign, its bare letter, its Greek name, or else its code."""
    if character in _SPELLINGS:
        return _SPELLINGS[character]
    if bare := unicodedata.normalize("NFKD", character).encode("ascii", "ignore"):
        return bare.decode()
    if (name := unicodedata.name(character, "")).startswith("GREEK "):
        return name.partition(" WITH ")[0].rpartition(" ")[2].lower()
    return character.encode("ascii", "backslashreplace").decode()


if __name__ == "__main__":
    sys.exit(main())
