"""The `gasmarket` command: finds the commands, and turns errors into messages."""

import argparse
import importlib
import os
import pkgutil
import sys
from collections.abc import Sequence

from assets import commands
from pipeline.errors import GasmarketError


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"gasmarket {version('gasmarket')}")
        parser.exit()


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="gasmarket", description="Certified hub prices and congestion for a natural gas market."
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    choices = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for found in pkgutil.iter_modules(commands.__path__):
        if not found.name.startswith("_"):
            module = importlib.import_module(f"{commands.__name__}.{found.name}")
            about = module.__doc__ or ""
            command = choices.add_parser(found.name, help=about.partition("\n")[0], description=about)
            module.add_arguments(command)
            command.set_defaults(command=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    try:
        status = arguments.command(arguments)
        sys.stdout.flush()
        return int(status)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except GasmarketError as error:
        print(f"error: {error}", file=sys.stderr)
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        print(f"error: {where}{error.strerror or error}. Check the path and the free space.", file=sys.stderr)
    except KeyboardInterrupt:
        print("Interrupted. Earlier outputs are as they were.", file=sys.stderr)
        return 130
    return 1


if __name__ == "__main__":
    sys.exit(main())
