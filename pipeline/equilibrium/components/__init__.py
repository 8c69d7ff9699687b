"""The features of a market, and what each one can do.

Every feature is a `Component`, listed in `MarketModel`. One that does more, such as handing a state from
window to window, also has the methods of a protocol here, and the model lists it under that protocol too.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Protocol

import numpy as np

from pipeline.equilibrium.program.builder import ModelBuilder, Values, WindowDraft
from pipeline.equilibrium.window import Outcome, SolutionReader, SolvedWindow, State, Window
from pipeline.market.model import Market
from pipeline.schemas.notes import Note
from pipeline.schemas.units import MMBTU_PER_MCM

if TYPE_CHECKING:
    from pipeline.equilibrium.model import MarketModel

NEGLIGIBLE = 1e-6  # a price difference or a flow that the breakdown treats as zero


class Step(NamedTuple):
    """One row of a price's breakdown. `component` is one of the schema's choices, such as `tariff`."""

    component: str
    element: str
    amount: float


class Rank(IntEnum):
    """What each kind of step adds to the length of a price's explanation. The shortest one is published."""

    FREE_SOURCE = 0
    LINK = 1
    SHORTAGE = 10
    CONGESTED = 20
    HELD_SOURCE = 30  # by a ramp, a contract or a glut
    STORE = 35
    BID = 60
    AGAINST_CONGESTION = 100  # against the flow, through a full link or exit
    AT_LIMIT = 1_000
    NO_AGENT = 10_000


@dataclass(frozen=True, eq=False)
class PriceSetters:
    """The agents of one component that may be marginal at their hubs."""

    hub: np.ndarray
    rank: np.ndarray  # periods by agents; infinite where the agent sets no price
    steps: Callable[[int, int], Iterable[Step]]  # from a period of the window and an agent to the hub's price


class Route(NamedTuple):
    """A way in which the price at hub `end` follows from the price at hub `start`."""

    start: int
    end: int
    rank: float
    steps: list[Step]


@dataclass(frozen=True, eq=False)
class Charge:
    """An amount in US$/MMBtu that a component adds to the marginal cost of sources' output."""

    component: str
    elements: Sequence[str]  # for each source, what the breakdown names as the cause
    amounts: np.ndarray  # periods by sources


@dataclass(frozen=True, eq=False)
class Capacity:
    """A limit that investment can raise: the upper bound of some variables, or a constraint's room."""

    table: str  # the market table whose rows have the limit
    family: str
    growth: Values = 1.0  # by row of the table: how much the limit rises for each unit added
    rows: np.ndarray | None = None  # by row of the table: its constraint, if the limit is one already


@dataclass(frozen=True, eq=False)
class Account:
    """A group's rows of the surplus table. Amounts are periods by agents, as a price times a daily flow."""

    group: str
    agents: Sequence[str]
    owners: Sequence[str]
    kinds: Sequence[str]
    revenue: Values = 0.0
    cost: Values = 0.0
    tariff: Values = 0.0
    surplus: Values = 0.0
    details: Mapping[str, Values] = field(default_factory=dict)  # by further column of the table; else zero


@dataclass(frozen=True, eq=False)
class TableRows:
    """Rows of a result table that repeat in each period, from the first."""

    labels: Mapping[str, Sequence[str]]  # the text columns of one period
    numbers: Mapping[str, np.ndarray]  # the other columns, as periods by rows


Tabulators = Mapping[str, Callable[[Outcome], TableRows]]  # by result table, what gives a component's rows


class Component(ABC):
    """One feature of a market: its equations, its part of a solution, and its part of the results."""

    def __init__(self, model: "MarketModel") -> None:
        self.model = model
        self.market = model.market

    @abstractmethod
    def add_to(self, builder: ModelBuilder) -> None:
        """Add the feature's variables, constraints and coefficients."""

    @abstractmethod
    def tables(self) -> Tabulators:
        """Return, by the name of a result table, the function that gives the feature's rows of it."""

    def read(self, solution: SolutionReader, outcome: Outcome) -> None:  # noqa: B027
        """Fill the feature's arrays of the outcome, if it has any."""

    def accounts(self, outcome: Outcome) -> list[Account]:
        """Return the feature's rows of the surplus table."""
        return []

    def notes(self, windows: Sequence[SolvedWindow], outcome: Outcome) -> list[Note]:
        """Return what the user should know of the solved market. `outcome` has the published periods."""
        return []


class CarriesState(Protocol):
    """A component that ties periods together, and so hands a state from each window to the next."""

    def initial_state(self) -> State:
        """Return what the first window inherits."""

    def prepare_window(self, window: Window, draft: WindowDraft) -> None:
        """Tie a window's first period to the state before it, and its last to what it must hand on."""

    def state_after(self, window: Window, outcome: Outcome) -> State:
        """Return what the next window inherits, once this window's kept periods have passed."""


class Expandable(Protocol):
    """A component with limits that investment can raise."""

    def capacities(self) -> list[Capacity]:
        """Return those limits."""


class ChargesOutput(Protocol):
    """A component whose constraints add to the marginal cost of sources' output."""

    def charged_sources(self) -> np.ndarray:
        """Return, for each source, whether the charges may make it produce gas that it does not sell."""

    def output_charges(self, window: Window, outcome: Outcome) -> list[Charge]:
        """Return what the feature adds to the marginal cost of each unit that a source produces."""


class SetsPrices(Protocol):
    """A component with agents that trade at hubs."""

    def price_setters(self, window: Window, outcome: Outcome) -> PriceSetters:
        """Return the agents that may set a hub's price."""


class AddsCosts(Protocol):
    """A component whose costs are borne by other components' agents."""

    def extra_costs(self, outcome: Outcome) -> Mapping[str, np.ndarray]:
        """Return those costs, by group of the surplus table."""


class Relaxable(Protocol):
    """A component with constraints that may be broken to explain an infeasible market."""

    relaxable: ClassVar[Mapping[str, float]]  # by family of constraints, the reluctance to break one

    def describe_violation(self, family: str, place: str, amount: float, period: int) -> str:
        """Say what is wrong with one of those constraints. `place` is such as "'North' in 2027-05".

        `amount` is what the row lacks, or if negative has in excess.
        """


def owner_labels(names: Sequence[str], owners: Sequence[str], kinds: Sequence[str]) -> dict[str, list[str]]:
    """Return the `owner` and `kind` columns of a result table, with the market's blanks filled in."""
    return {
        "owner": [owner or name for owner, name in zip(owners, names, strict=True)],
        "kind": [kind or "other" for kind in kinds],
    }


def null_if_unlimited(capacity: np.ndarray) -> np.ndarray:
    """Return a capacity as the result tables show it."""
    return np.where(np.isfinite(capacity), capacity, np.nan)


def in_dollars(market: Market, rate: np.ndarray) -> np.ndarray:
    """Return each period's US$, from periods by rows in US$/MMBtu x million m³/day."""
    return rate * market.calendar.days[:, None] * MMBTU_PER_MCM + 0.0  # the sum turns -0.0 into 0
