"""The back ends by name, and what each supports. Each is imported when it is asked for."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from math import inf

from pipeline.equilibrium.solvers import Backend, MissingSolverError
from pipeline.errors import InputError
from pipeline.market.solve_settings import DEFAULT_SOLVER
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
    open: Callable[[float | None], Backend]  # from a time limit
    curved: bool = True  # whether it takes curved demand and curved marginal costs
    install: str = "Reinstall gasmarket"


def _piqp(_: float | None) -> Backend:
    from pipeline.equilibrium.solvers.piqp import Piqp

    return Piqp()


def _clarabel(time_limit: float | None) -> Backend:
    from pipeline.equilibrium.solvers.clarabel import Clarabel

    return Clarabel(time_limit)


def _highs(time_limit: float | None) -> Backend:
    from pipeline.equilibrium.solvers.through_pyomo import ThroughPyomo

    # The interior-point method is far the faster. The active-set method's regularisation leaves errors near
    # 1e-5, which the engine polishes away. Without it that method is many times slower, so it comes last.
    options: dict[str, object] = {"qp_iteration_limit": 500_000, "time_limit": time_limit or inf}
    interior = {"solver": "hipo", "ipm_optimality_tolerance": 1e-10}
    attempts = [options | interior, options, options | {"qp_regularization_value": 0}]
    return ThroughPyomo("highs", "highs", time_limit, attempts, curved=False)


def _gurobi(time_limit: float | None) -> Backend:
    from pipeline.equilibrium.solvers.through_pyomo import ThroughPyomo

    options = {"BarConvTol": 1e-12, "OptimalityTol": 1e-9, "FeasibilityTol": 1e-9}
    if time_limit:  # this interface ignores Pyomo's own limit
        options["TimeLimit"] = time_limit
    return ThroughPyomo("gurobi", "gurobi_direct", time_limit, [options], curved=False)


def _ipopt(time_limit: float | None) -> Backend:
    from pipeline.equilibrium.solvers.ipopt import Ipopt

    return Ipopt(time_limit)


def _mcp(time_limit: float | None) -> Backend:
    from pipeline.equilibrium.solvers.mcp import Mcp

    return Mcp(time_limit)


SOLVERS = {
    "piqp": Solver("(4.10) in quantities, as sparse QPs", "piqp", _piqp),
    "clarabel": Solver("(4.10) in quantities, as sparse QPs", "clarabel", _clarabel),
    "highs": Solver("(4.10) in prices, through Pyomo", "highspy", _highs, curved=False),
    "gurobi": Solver(
        "(4.10) in prices, through Pyomo",
        "gurobipy",
        _gurobi,
        curved=False,
        install="Run pip install gurobipy",
    ),
    "ipopt": Solver(
        "(4.10) in prices, with exact derivatives",
        "cyipopt",
        _ipopt,
        install="Install Ipopt (on Debian: apt-get install coinor-libipopt-dev pkg-config liblapack-dev "
        "libblas-dev) and run pip install cyipopt",
    ),
    "mcp": Solver("CP^imp, by sparse Newton steps (not PATH)", "scipy", _mcp),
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
    return solver.open(time_limit)


def _open_through_pyomo(name: str, time_limit: float | None) -> Backend:
    from pipeline.equilibrium.solvers.through_pyomo import ThroughPyomo, is_known

    interface = name.removeprefix(THROUGH_PYOMO)
    if interface in ("path", "pathampl"):
        raise MissingSolverError(NO_PATH)
    if not is_known(interface):
        raise InputError(f"There is no solver '{name}', here or in Pyomo. {suggest(name, SOLVERS)}")
    return ThroughPyomo(name, interface, time_limit)


def open_backends(name: str | None, time_limit: float | None = None) -> dict[str, Backend]:
    """Return the named back end, and then the one that takes over if it fails."""
    name = (name or DEFAULT_SOLVER).strip().lower()
    return {each: open_backend(each, time_limit) for each in (name, FALLBACK.get(name)) if each}


from pipeline.market.solve_settings import DEFAULT_SOLVER as DEFAULT  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
