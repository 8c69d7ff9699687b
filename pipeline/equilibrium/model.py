"""A market's model: its components together, which make each window's program and read its solution."""

from functools import cached_property

import numpy as np

from pipeline.equilibrium.components import (
    AddsCosts,
    CarriesState,
    ChargesOutput,
    Component,
    Expandable,
    Relaxable,
    SetsPrices,
)
from pipeline.equilibrium.components.consumers import Consumers
from pipeline.equilibrium.components.contracts import Contracts
from pipeline.equilibrium.components.investment import Investment, Projects, can_expand
from pipeline.equilibrium.components.market_power import MarketPower
from pipeline.equilibrium.components.network import Network, SharedCapacities
from pipeline.equilibrium.components.sources import Sources
from pipeline.equilibrium.components.storage import Storage
from pipeline.equilibrium.program import Program, Solution
from pipeline.equilibrium.program.builder import ModelBuilder, Patterns, Template, WindowDraft
from pipeline.equilibrium.window import Added, Outcome, SolutionReader, State, Window
from pipeline.market.model import Market

_LARGE_FLOW = 64.0  # million m³/day


class MarketModel:
    """A market compiled once, from which each window's program is cut.

    With `added`, capacity is given. Without it, the program chooses capacity wherever the market can
    expand. `guide` is the outcome of a whole solve, by whose values windows decide what to hand on. Models
    of markets with the same structure save time by sharing `patterns`.
    """

    def __init__(
        self,
        market: Market,
        added: Added | None = None,
        guide: Outcome | None = None,
        patterns: Patterns | None = None,
    ) -> None:
        self.market = market
        self.added = added
        self.guide = guide
        self.chooses_capacity = added is None and can_expand(market)
        self._patterns = {} if patterns is None else patterns

        self.shared_capacities = SharedCapacities(self)
        self.network = Network(self)
        self.sources = Sources(self)
        self.consumers = Consumers(self)
        self.storage = Storage(self)
        self.contracts = Contracts(self)
        self.market_power = MarketPower(self)
        self.investment = Investment(self)
        self.projects = Projects(self)
        # In the order in which they are called. Each may use what an earlier one has added or read.
        self.components: list[Component] = [
            self.shared_capacities,
            self.network,
            self.sources,
            self.consumers,
            self.storage,
            self.contracts,
            self.market_power,
            self.investment,
            self.projects,
        ]
        self.carrying_state: list[CarriesState] = [self.sources, self.storage, self.contracts]
        self.expandable: list[Expandable] = [self.network, self.sources, self.storage]
        self.charging_output: list[ChargesOutput] = [self.shared_capacities, self.sources, self.contracts]
        self.setting_prices: list[SetsPrices] = [self.sources, self.consumers, self.storage]
        self.adding_costs: list[AddsCosts] = [self.contracts, self.investment, self.projects]
        self.relaxable: list[Relaxable] = [self.shared_capacities, self.network, self.storage, self.contracts]

    @property
    def needs_guide(self) -> bool:
        """Whether windows hand on something of worth: stored gas, contract balances or added capacity."""
        return self.chooses_capacity or len(self.market.storage) > 0 or len(self.market.contracts) > 0

    def with_capacity(self, added: Added | None, guide: Outcome | None = None) -> "MarketModel":
        """Return the market's model with the capacity that a whole solve added, and with a guide if given."""
        if added is None and guide is None:
            return self
        return MarketModel(self.market, added, guide, self._patterns)

    def added_to(self, table: str) -> np.ndarray | float:
        """Return the capacity that investment has added to each row of a table, by period if it varies."""
        return 0.0 if self.added is None else self.added[table] + self.projects.capacity_in_service(table)

    @cached_property
    def typical_price(self) -> float:
        """The sources' mean cost, from which iterative methods start."""
        costs = self.market.cost[self.market.cost > 0]
        return float(costs.mean()) if costs.size else 1.0

    @cached_property
    def flow_unit(self) -> float:
        """The flow that back ends count in: 1, unless demand is so large that they would lose accuracy."""
        segments = self.consumers.segments
        on_curves = np.minimum(segments.curves[:1].quantity(np.array(self.typical_price)), segments.upper[:1])
        demand = np.append(segments.fixed.max(axis=0, initial=0), on_curves)
        if demand.max(initial=0) <= _LARGE_FLOW:
            return 1.0
        supply = self.sources.capacity.max(axis=0).sum()
        usual = min(np.median(demand[demand > 0]), supply)
        return float(2 ** np.ceil(np.log2(max(usual / _LARGE_FLOW, 1))))

    @cached_property
    def _template(self) -> Template:
        builder = ModelBuilder(self.market.calendar.periods)
        for component in self.components:
            component.add_to(builder)
        return Template(builder, self._patterns)

    def whole_window(self, *, published: bool = True) -> Window:
        """Return the window of the whole horizon. If it is not `published`, it only prepares for rolling."""
        periods = self.market.calendar.periods
        return Window(0, periods, periods if published else 0, self.initial_state())

    def initial_state(self) -> State:
        """Return what the first window inherits."""
        states = [component.initial_state() for component in self.carrying_state]
        return {name: values for state in states for name, values in state.items()}

    def state_after(self, window: Window, outcome: Outcome) -> State:
        """Return what the next window inherits, once this window's kept periods have passed."""
        states = [component.state_after(window, outcome) for component in self.carrying_state]
        return {name: values for state in states for name, values in state.items()}

    def program(self, window: Window | None = None) -> Program:
        """Return a window's program, or that of the whole horizon."""
        window = window or self.whole_window()
        draft = WindowDraft(self._template, window.span)
        for component in self.carrying_state:
            component.prepare_window(window, draft)
        return draft.program(self.market.weight[window.span], self.typical_price)

    def read(self, window: Window, program: Program, solution: Solution) -> tuple[Outcome, Added | None]:
        """Return a solution in economic terms, and the capacity added if there is any investment."""
        reader = SolutionReader(window, program, solution, self.market.weight)
        outcome = Outcome.zeros(self.market, window.periods)
        for component in self.components:
            component.read(reader, outcome)
        self.sources.read_capacity_rents(window, outcome)  # what is left once all charges are known
        return outcome, self.investment.read_added(reader) if self.chooses_capacity else self.added
