"""Which back ends work on this machine, found by solving with each."""

from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version

import pandas as pd

from pipeline.equilibrium.engine import solve
from pipeline.equilibrium.solvers.catalogue import SOLVERS
from pipeline.equilibrium.solvers.stops import SizeLimitError
from pipeline.errors import GasmarketError
from pipeline.market.build import make_market
from pipeline.market.model import Market

_PAST_FREE_LICENCES = 100  # periods that take the trial market past 200 variables


@dataclass(frozen=True)
class Trial:
    solver: str
    version: str
    status: str  # usable, size-limited or unusable
    message: str = ""


def try_solver(name: str) -> Trial:
    """Solve and certify a tiny market, and then one that a size-limited licence refuses."""
    try:
        found = version(SOLVERS[name].package) if name in SOLVERS else ""
    except PackageNotFoundError:
        found = ""
    try:
        for periods in (1, _PAST_FREE_LICENCES):
            if (used := solve(_trial_market(periods), name).windows["solver"].iloc[0]) != name:
                return Trial(name, found, "unusable", f"It failed, and {used} solved in its place.")
    except SizeLimitError as error:
        return Trial(name, found, "size-limited", error.limit)
    except GasmarketError as error:
        return Trial(name, found, "unusable", str(error))
    return Trial(name, found, "usable")


def _trial_market(periods: int) -> Market:
    rows: dict[str, dict[str, object]] = {
        "hubs": {"name": "Hub"},
        "sources": {"name": "Field", "at": "Hub", "cost_usd_mmbtu": 4, "capacity_mcmd": 10},
        "elastic": {"name": "City", "at": "Hub", "form": "linear", "a": 22, "b": 2},
    }
    frames = {table: pd.DataFrame([row]) for table, row in rows.items()}
    return make_market({"start": "2026-01", "periods": periods}, frames)
