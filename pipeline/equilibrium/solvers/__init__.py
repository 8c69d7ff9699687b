"""Back ends, each of which takes a compiled Program and returns a Solution, and what they have in common.

`SOLVERS` lists them by name, and each is imported when it is asked for.

The errors here are the ways in which a back end stops that say nothing of the market, so need no diagnosis.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from math import inf
from pkgutil import resolve_name
from typing import Protocol

import numpy as np
from scipy import sparse

from pipeline.equilibrium.program import NoSolutionError, Program, Solution
from pipeline.errors import InputError, SolveError
from pipeline.names import suggest

FALLBACK = {"piqp": "clarabel"}
THROUGH_PYOMO = "pyomo:"  # reaches a Pyomo solver whose name is also one of ours
NO_PATH = (
    "PATH is commercial, and gasmarket neither includes nor runs it. --solver mcp solves the same system. "
    "If you own PATH, give it the model from `gasmarket model --complementarity`."
)
_ROUNDING = 1e-9


class Backend(Protocol):
    """What the engine needs of a solver."""

    def solve(self, program: Program) -> Solution:
        """Raise NoSolutionError if there is no answer, and SolveError if the program is of a wrong kind."""


Backends = Mapping[str, Backend]  # by name, in the order in which they are tried


def solve_in_units(backend: Backend, program: Program, unit: float) -> Solution:
    """Solve a program with its quantities counted in `unit`, and return the answer in the program's own."""
    scaled = backend.solve(program.in_units_of(unit))
    if not (np.isfinite(scaled.x).all() and np.isfinite(scaled.duals).all()):
        raise NoSolutionError("the answer is not finite")
    return Solution(scaled.x * unit, scaled.duals, scaled.iterations)


class MissingSolverError(SolveError):
    """The solver is not installed, or cannot start."""


class SizeLimitError(SolveError):
    """The solver's licence does not cover a model this large."""

    limit = (
        "Gurobi's size-limited licence takes 2,000 variables and constraints, or 200 variables with a "
        "quadratic term such as elastic demand. Install a full licence, shorten --window, "
        "or use --solver piqp."
    )


class TimeLimitError(SolveError):
    """The solver ran out of the time that it was given."""

    def __init__(self, solver: str, seconds: float | None) -> None:
        super().__init__(solver, seconds)

    def __str__(self) -> str:
        solver, seconds = self.args
        return (
            f"{solver} reached the time limit of {seconds:g} s without an answer. "
            "Raise --time-limit, solve fewer periods at a time with --window, or use --solver piqp."
        )


def refuse_curves(program: Program, who: str, remedy: str) -> None:
    """Raise SolveError, naming a consumer or a source, if any demand or marginal cost is curved."""
    if not program.is_curved:
        return
    labels = program.columns.label
    if len(curved := program.demand.columns[program.demand.curves.curved]):
        raise SolveError(
            f"{who} takes only linear and piecewise demand, and the form of '{labels[curved[0]]}' is "
            f"nonlinear. {remedy}"
        )
    if len(program.supply.columns):
        raise SolveError(
            f"{who} takes only marginal costs that are straight lines, and "
            f"'{labels[program.supply.columns[0]]}' has a cost_exponent or a scarcity_usd_mmbtu. {remedy}"
        )


@dataclass(frozen=True, eq=False)
class StandardForm:
    """matrix x ≥ bound, or = where `equal`. An upper bound is negated, and a row without entries left out."""

    row: np.ndarray  # the program's row that each comes from
    sign: np.ndarray  # 1 for its lower bound, and -1 for its upper one
    equal: np.ndarray
    matrix: sparse.csr_array
    bound: np.ndarray
    program_rows: int

    def duals(self, multipliers: np.ndarray) -> np.ndarray:
        """Return the program's duals, from one multiplier for each row of this form."""
        return np.bincount(self.row, self.sign * multipliers, self.program_rows).astype(float)


def standard_form(program: Program, *, movable: bool = False) -> StandardForm:
    """Split the program's rows by their bounds. Raise NoSolutionError if one that is left out cannot hold.

    With `movable`, a row that holds only fixed columns is left out too: its multiplier does nothing.
    """
    lower, upper = program.row_lower, program.row_upper
    matrix = sparse.csr_array(program.matrix, copy=True)
    matrix.eliminate_zeros()
    fixed = (program.lower == program.upper) & movable
    kept = abs(matrix) @ (1.0 * ~fixed) > 0
    constant = matrix @ np.where(fixed, program.lower, 0)
    broken = (lower - constant > _ROUNDING) | (constant - upper > _ROUNDING)
    if broken[~kept].any():
        raise NoSolutionError("nothing can meet one of the constraints")

    equal = lower == upper
    from_lower = np.flatnonzero(kept & (lower > -np.inf))
    from_upper = np.flatnonzero(kept & ~equal & (upper < np.inf))
    row = np.append(from_lower, from_upper)
    sign = np.repeat([1.0, -1.0], [len(from_lower), len(from_upper)])
    return StandardForm(
        row=row,
        sign=sign,
        equal=equal[row],
        matrix=sparse.csr_array(sparse.diags_array(sign) @ matrix[row]),
        bound=np.append(lower[from_lower], -upper[from_upper]),
        program_rows=len(lower),
    )


@dataclass(frozen=True)
class Solver:
    """A back end's entry in the catalogue."""

    method: str
    package: str
    opener: str  # the module here, and the name in it, that makes the back end from a time limit
    curved: bool = True  # whether it takes curved demand and curved marginal costs
    install: str = "Reinstall gasmarket"


SOLVERS = {
    "piqp": Solver("(4.10) in quantities, as sparse QPs", "piqp", "piqp:Piqp"),
    "clarabel": Solver("(4.10) in quantities, as sparse QPs", "clarabel", "clarabel:Clarabel"),
    "highs": Solver("(4.10) in prices, through Pyomo", "highspy", "through_pyomo:open_highs", curved=False),
    "gurobi": Solver(
        "(4.10) in prices, through Pyomo",
        "gurobipy",
        "through_pyomo:open_gurobi",
        curved=False,
        install="Run pip install gurobipy",
    ),
    "ipopt": Solver(
        "(4.10) in prices, with exact derivatives",
        "cyipopt",
        "ipopt:Ipopt",
        install="Install Ipopt (on Debian: apt-get install coinor-libipopt-dev pkg-config liblapack-dev "
        "libblas-dev) and run pip install cyipopt",
    ),
    "mcp": Solver("CP^imp, by sparse Newton steps (not PATH)", "scipy", "mcp:Mcp"),
}


def open_backend(name: str, time_limit: float | None = None) -> Backend:
    """Return the named back end, or raise an error that says how to get it."""
    if time_limit is not None and not 0 < time_limit < inf:
        raise InputError(f"The time limit is {time_limit:g}. Give a number of seconds above 0.")
    if name not in SOLVERS:
        return _open_through_pyomo(name, time_limit)
    solver = SOLVERS[name]
    try:
        import_module(solver.package)
    except ImportError as error:
        raise MissingSolverError(
            f"--solver {name} needs {solver.package}, which cannot be imported ({error}). "
            f"{solver.install}, or choose another from `gasmarket solvers`."
        ) from error
    return resolve_name(f"{__package__}.{solver.opener}")(time_limit)


def _open_through_pyomo(name: str, time_limit: float | None) -> Backend:
    from pipeline.equilibrium.solvers.through_pyomo import ThroughPyomo, is_known

    interface = name.removeprefix(THROUGH_PYOMO)
    if interface in ("path", "pathampl"):
        raise MissingSolverError(NO_PATH)
    if not is_known(interface):
        raise InputError(f"There is no solver '{name}', here or in Pyomo. {suggest(name, SOLVERS)}")
    return ThroughPyomo(name, interface, time_limit)


def open_backends(name: str, time_limit: float | None = None) -> dict[str, Backend]:
    """Return the named back end, and then the one that takes over if it fails."""
    return {each: open_backend(each, time_limit) for each in (name, FALLBACK.get(name)) if each}
