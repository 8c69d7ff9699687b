"""A window: the periods that one program covers, the state that it inherits, and its answer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pipeline.equilibrium.certificate import MARKUP, WindowCertificate
from pipeline.equilibrium.program import Program, Solution
from pipeline.errors import InputError
from pipeline.market.model import Market
from pipeline.market.solve_settings import SolveSettings

# The output, storage levels and contract balances that one window hands to the next, by name.
State = Mapping[str, np.ndarray]
# By market table, the capacity added to each row. Under `projects`, what opens, as periods by projects.
Added = Mapping[str, np.ndarray]
Plan = Sequence[tuple[int, int, int]]  # each window's first period, periods solved and periods kept

NOISE = 1e-8  # a hundredth of the certificate's tolerance, which judges the cleaned values


@dataclass(frozen=True, eq=False)
class Window:
    """The periods from `first` that are solved together. The first `kept` of them are published."""

    first: int
    periods: int
    kept: int
    before: State

    @property
    def stop(self) -> int:
        """The first period after the window."""
        return self.first + self.periods

    @property
    def span(self) -> slice:
        """The window's rows in an array over the whole horizon."""
        return slice(self.first, self.stop)


def window_plan(horizon: int, settings: SolveSettings) -> Plan:
    """Return the windows that these settings roll through. The last are cut at the horizon."""
    if settings.window is None and settings.step is not None:
        raise InputError("step needs a window. Give both, or neither to solve the whole horizon at once.")
    window, step = settings.window or horizon, settings.step or 1
    if step > window:
        raise InputError(
            f"step ({step}) is longer than window ({window}), which would skip periods. Shorten it."
        )
    if window >= horizon:  # a window that sees everything has nothing to learn by rolling
        return [(0, horizon, horizon)]
    return [
        (first, min(window, horizon - first), min(step, horizon - first)) for first in range(0, horizon, step)
    ]


@dataclass(frozen=True, eq=False)
class Outcome:
    """What happened in some periods, in economic terms: the arrays behind the result tables.

    Each array is periods by elements, in the order of the market's tables. Flows are in million m³/day, and
    prices, rents and values in US$/MMBtu. The `lookahead` table stores the fields' names, in this order.
    """

    shared_rent: np.ndarray  # by shared capacities
    price: np.ndarray  # by hubs
    point_rent: np.ndarray  # by points
    link_flow: np.ndarray  # by links: the gas sent
    link_rent: np.ndarray  # by links
    injection: np.ndarray  # by the sources' accesses
    produced: np.ndarray  # by sources
    unsold: np.ndarray  # by sources
    ramp_rent: np.ndarray  # by sources: above zero where the rise into the period is at its limit
    consumed: np.ndarray  # by consumers
    unserved: np.ndarray  # by consumers
    offtake: np.ndarray  # by the consumers' accesses
    perceived: np.ndarray  # by consumers: the price (4.7)
    injected: np.ndarray  # by stores
    withdrawn: np.ndarray  # by stores
    level: np.ndarray  # by stores: million m³ at the period's end
    store_value: np.ndarray  # by stores
    contract_value: np.ndarray  # by contracts: above zero at a cap, and below at a minimum
    markup: np.ndarray  # by sources
    access_markup: np.ndarray  # by the sources' accesses
    unsettled: np.ndarray  # by sources: 1 where the search for markups did not converge
    point_flow: np.ndarray  # by points
    capacity_rent: np.ndarray  # by sources

    @staticmethod
    def zeros(market: Market, periods: int) -> "Outcome":
        """Return an outcome in which nothing happens, whose arrays the components then fill."""
        by_elements = (
            (market.hubs, ("price",)),
            (market.links, ("link_flow", "link_rent")),
            (market.points, ("point_flow", "point_rent")),
            (market.shared_capacities, ("shared_rent",)),
            (market.sources, ("produced", "unsold", "ramp_rent", "capacity_rent", "markup", "unsettled")),
            (market.entries.at, ("injection", "access_markup")),
            (market.consumers, ("consumed", "unserved", "perceived")),
            (market.exits.at, ("offtake",)),
            (market.storage, ("injected", "withdrawn", "level", "store_value")),
            (market.contracts, ("contract_value",)),
        )
        widths = {name: len(elements) for elements, names in by_elements for name in names}
        return Outcome(**{name: np.zeros((periods, width)) for name, width in widths.items()})

    @staticmethod
    def joined(parts: Sequence["Outcome"]) -> "Outcome":
        """Return a copy of the outcomes, end to end."""
        names = parts[0].arrays
        return Outcome(**{name: np.concatenate([part.arrays[name] for part in parts]) for name in names})

    @property
    def arrays(self) -> Mapping[str, np.ndarray]:
        """The arrays by name, as the certificate takes them."""
        return vars(self)

    def __getitem__(self, periods: slice) -> "Outcome":
        return Outcome(**{name: values[periods] for name, values in self.arrays.items()})


@dataclass
class SolveStats:
    """Which back end solved a window, and where the time went."""

    solver: str = ""
    iterations: int = 0
    build_seconds: float = 0.0
    solve_seconds: float = 0.0
    certificate_seconds: float = 0.0


@dataclass(frozen=True, eq=False)
class SolvedWindow:
    """A window's solution, the same in economic terms, and the certificate's verdict on it."""

    window: Window
    program: Program
    solution: Solution
    outcome: Outcome
    added: Added | None
    certificate: WindowCertificate
    polished: bool = False
    stats: SolveStats = field(default_factory=SolveStats)

    @cached_property
    def error(self) -> float:
        """The worst residual that the back end answers for, at the markups that it was given."""
        return max(size for name, size in self.certificate.conditions.items() if name != MARKUP)


class SolutionReader:
    """A window's solution by the names of its variables and constraints, without the solver's noise."""

    def __init__(self, window: Window, program: Program, solution: Solution, weight: np.ndarray) -> None:
        self.window = window
        self.program = program
        x = np.where(program.upper - solution.x < NOISE, program.upper, solution.x)
        self._x = np.where(solution.x - program.lower < NOISE, program.lower, x)
        if len(columns := program.supply.columns):
            # Where a cost is steep, noise in the output would be a large error in the cost. Follow the price.
            offered = program.offered(program.margins(solution))
            is_noise = np.abs(offered - solution.x[columns]) <= 10 * NOISE * np.maximum(offered, 1)
            self._x[columns] = np.where(is_noise, offered, self._x[columns])
        self._values = program.columns.spread(self._x)
        shared_duals, duals = program.rows.spread(solution.duals)
        self._duals = without_noise(shared_duals), without_noise(duals / weight[window.span, None])

    def value(self, name: str) -> np.ndarray:
        """Return the values of a family of variables, each set to any bound that it all but touches."""
        return self.program.columns.blocks[name].within(*self._values)

    def values_of(self, ids: np.ndarray) -> np.ndarray:
        """Return the values of periodic variables, which may belong to several families."""
        _, periodic = self._values
        return periodic[:, ids]

    def dual(self, name: str) -> np.ndarray:
        """Return the duals of a family of constraints. Periodic ones are divided by their period's weight."""
        return self.program.rows.blocks[name].within(*self._duals)

    def slack(self, name: str) -> np.ndarray:
        """Return how far each constraint of a family stands above its lower bound."""
        return self.program.rows.take(self.program.matrix @ self._x - self.program.row_lower, name)


def without_noise(values: np.ndarray) -> np.ndarray:
    """Return the values, with zero for those that are rounding noise."""
    return np.where(np.abs(values) > NOISE, values, 0.0)


def positive_part(values: np.ndarray, scale: np.ndarray | float = 1.0) -> np.ndarray:
    """Return the values, with zero for those that are negative, or noise beside `scale`."""
    return np.where(values > NOISE * np.maximum(scale, 1), values, 0.0)


def capacity_rent(
    margin: np.ndarray, scale: np.ndarray, used: np.ndarray, capacity: np.ndarray
) -> np.ndarray:
    """Return the margin where it is more than noise and the capacity is used up, and zero elsewhere."""
    return positive_part(margin, scale) * (used >= capacity * (1 - 1e-6) - 1e-6)
