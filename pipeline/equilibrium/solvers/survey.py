"""Which back ends work on this machine, installed by solving with each."""

from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version

import pandas as pd

from pipeline.equilibrium.engine import solve
from pipeline.equilibrium.solvers import SizeLimitError
from pipeline.equilibrium.solvers.catalogue import SOLVERS
from pipeline.errors import GasmarketError
from pipeline.market.model import Market, make_market

_PAST_FREE_LICENCES = 100  # periods that take the trial market past 200 variables


@dataclass(frozen=True)
class SolverStatus:
    """Whether a back end works on this machine."""

    solver: str
    version: str
    status: str  # usable, or the limit that the first failed trial shows
    message: str = ""


def try_solver(name: str) -> SolverStatus:
    """Solve and certify a linear program, a quadratic one, and one that a size-limited licence refuses."""
    try:
        installed = version(SOLVERS[name].package) if name in SOLVERS else ""
    except PackageNotFoundError:
        installed = ""
    trials = (
        ("unusable", _trial_market("inelastic", 1)),
        ("fixed demand only", _trial_market("elastic", 1)),
        ("size-limited", _trial_market("elastic", _PAST_FREE_LICENCES)),
    )
    for status, market in trials:
        try:
            used = solve(market, name).windows["solver"].iloc[0]
            if used != name:
                return SolverStatus(name, installed, status, f"It failed, and {used} solved in its place.")
        except GasmarketError as error:
            message = error.limit if isinstance(error, SizeLimitError) else str(error)
            return SolverStatus(name, installed, status, message)
    return SolverStatus(name, installed, "usable")


def _trial_market(demand: str, periods: int) -> Market:
    rows: dict[str, dict[str, object]] = {
        "hubs": {"name": "Hub"},
        "sources": {"name": "Field", "at": "Hub", "cost_usd_mmbtu": 4, "capacity_mcmd": 10},
        "elastic": {"name": "City", "at": "Hub", "form": "linear", "a": 22, "b": 2},
        "inelastic": {"name": "Plant", "at": "Hub", "demand_mcmd": 5},
    }
    frames = {table: pd.DataFrame([rows[table]]) for table in ("hubs", "sources", demand)}
    return make_market({"start": "2026-01", "periods": periods}, frames)
