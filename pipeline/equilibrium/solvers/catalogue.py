"""The back ends by name. Each is imported when it is asked for."""

from typing import Protocol

from pipeline.equilibrium.program import Program, Solution
from pipeline.errors import InputError
from pipeline.tables.names import suggest

DEFAULT = "piqp"
FALLBACK = {"piqp": "clarabel"}


class Backend(Protocol):
    def solve(self, program: Program) -> Solution:
        """Raises NoSolutionError when it finds no answer, and SolveError when it cannot take the program."""


def open_backend(name: str, time_limit: float | None = None) -> Backend:
    if name == "piqp":
        from pipeline.equilibrium.solvers.piqp import Piqp

        return Piqp()
    if name == "clarabel":
        from pipeline.equilibrium.solvers.clarabel import Clarabel

        return Clarabel(time_limit)
    raise InputError(f"There is no solver '{name}'. {suggest(name, ['piqp', 'clarabel'])}")
