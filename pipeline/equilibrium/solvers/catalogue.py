"""The back ends by name, and what each supports. Each is imported when it is asked for."""

from dataclasses import dataclass
from importlib import import_module
from math import inf
from pkgutil import resolve_name

from pipeline.equilibrium.solvers import Backend, MissingSolverError
from pipeline.errors import InputError
from pipeline.names import suggest

FALLBACK = {"piqp": "clarabel"}
THROUGH_PYOMO = "pyomo:"  # reaches a Pyomo solver whose name is also one of ours
NO_PATH = (
    "PATH is commercial, and gasmarket neither includes nor runs it. --solver mcp solves the same system. "
    "If you own PATH, give it the model from `gasmarket model --complementarity`."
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
