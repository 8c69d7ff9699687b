"""The errors that a user can act on. The command line prints them without a traceback."""

from collections.abc import Sequence


class GasmarketError(Exception):
    """Something the user can mend. The message says what and how."""


class InputError(GasmarketError):
    """A file, table or setting is wrong. The message names the file, the row or column, and the remedy."""


class SolveError(GasmarketError):
    """No certified equilibrium was found: the market has none, or the solver cannot find it."""


def listing(heading: str, problems: Sequence[str], most: int = 200) -> str:
    """A heading and one problem a line, so that all can be mended in one go."""
    lines = [f"  - {problem}" for problem in problems[:most]]
    if len(problems) > most:
        lines.append(f"  ... and {len(problems) - most} more")
    return "\n".join([heading, *lines])
