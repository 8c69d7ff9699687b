"""Sources: fields, imports and LNG terminals, each of which maximises its profit (4.5).

    marginal cost:   cost + emission + cost_slope x produced^cost_exponent
                     - scarcity x ln(1 - produced / capacity)
    output:          min_mcmd <= produced[t] <= capacity
    source:          produced[t] - Σ injection[t] >= 0, summed over the source's accesses
    ramp:            -fall[t] <= produced[t] - produced[t-1] <= rise[t]

Injected gas pays its entry's tariff, and what is produced and not injected is unsold. A window inherits the
output of the period before it.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pipeline.equilibrium.components import (
    NEGLIGIBLE,
    Account,
    Capacity,
    Charge,
    Component,
    PriceSetters,
    Rank,
    Step,
    TableRows,
    Tabulators,
    null_if_unlimited,
    owner_labels,
)
from pipeline.equilibrium.components.network import access_labels, access_rows
from pipeline.equilibrium.program.builder import ModelBuilder, WindowDraft, chosen_labels
from pipeline.equilibrium.program.curves import LEAST_SPARE, CostCurves
from pipeline.equilibrium.window import (
    NOISE,
    Outcome,
    SolutionReader,
    State,
    Window,
    capacity_rent,
    positive_part,
)


class Sources(Component):
    """Each source's output, its ramps, and the gas that it injects at each access."""

    @cached_property
    def capacity(self) -> np.ndarray:
        """Periods by sources, with any capacity added."""
        return self.market.sources.limit("capacity_mcmd") + self.model.added_to("sources")

    @cached_property
    def _ramp_size(self) -> np.ndarray:
        """A ramp is a share of the default row's capacity, or for a new source, of its highest."""
        sources = self.market.sources
        default = sources.default["capacity_mcmd"]
        base = np.where(default == 0, sources["capacity_mcmd"].max(axis=0), default)
        return np.fmin(sources["ramp"] * base, np.inf)

    @cached_property
    def rise(self) -> np.ndarray:
        """The most that output can rise into each period. The ramp yields to a rise in the minimum."""
        sources = self.market.sources
        before_start = np.fmin(sources.default["min_mcmd"], sources.default["initial_mcmd"])
        minimum = np.vstack([before_start, sources["min_mcmd"]])
        return np.fmax(self._ramp_size, minimum[1:] - minimum[:-1])

    @cached_property
    def fall(self) -> np.ndarray:
        """The most that output can fall into each period. The ramp yields to a fall in capacity."""
        sources = self.market.sources
        before_start = np.fmax(sources.default["capacity_mcmd"], sources.default["initial_mcmd"])
        capacity = np.vstack([before_start, sources["capacity_mcmd"]])
        return np.fmax(self._ramp_size, capacity[:-1] - capacity[1:])

    @cached_property
    def _ramped(self) -> np.ndarray:
        """Whether each source has a ramp in some period."""
        return np.asarray(np.isfinite(self._ramp_size).any(axis=0))

    @cached_property
    def _may_overproduce(self) -> np.ndarray:
        """Whether each source may choose to produce more than it sells, beyond its minimum."""
        found = (self._first_unit_cost < 0).any(axis=0)
        for component in self.model.charging_output:
            found = found | component.charged_sources()
        return np.asarray(found)

    def _needs_injection_variables(self) -> np.ndarray:
        """Return whether each source needs variables for its injection apart from its output.

        It does if it has a choice of access, or may produce gas that it would rather not inject. For any
        other source, one variable is both.
        """
        entries = self.market.entries
        may_have_excess = self._may_overproduce | (self.market.sources["min_mcmd"] > 0).any(axis=0)
        injection_has_a_cost = (entries.point[entries.first] >= 0) | self.model.market_power.strategic_sources
        return (entries.count > 1) | (may_have_excess & injection_has_a_cost)

    @cached_property
    def _first_unit_cost(self) -> np.ndarray:
        """Periods by sources: the marginal cost at zero output, with the cost of emissions."""
        return self.market.cost + self.market.sources["emission_usd_mmbtu"]

    @cached_property
    def _rising_cost(self) -> CostCurves:
        """Periods by sources: how marginal cost rises from that of the first unit."""
        sources = self.market.sources
        scarcity = np.where(sources["capacity_mcmd"] > 0, sources["scarcity_usd_mmbtu"], 0)
        capacity = np.where(scarcity > 0, sources["capacity_mcmd"], np.inf)
        return CostCurves(self.market.cost_slope, sources["cost_exponent"], scarcity, capacity)

    @cached_property
    def _has_curved_cost(self) -> np.ndarray:
        """Whether each source's marginal cost is, in some period, other than a straight line."""
        return np.asarray(self._rising_cost.curved.any(axis=0))

    def marginal_cost(self, produced: np.ndarray, span: slice = slice(None)) -> np.ndarray:
        """Return the cost of the last unit of this output, in US$/MMBtu."""
        if self._has_curved_cost.any():
            return self._first_unit_cost[span] + self._rising_cost[span].marginal(produced)
        return self._first_unit_cost[span] + self.market.cost_slope[span] * produced

    def add_to(self, builder: ModelBuilder) -> None:
        """Add each source's output, its injection at each access, and its ramp."""
        market, sources, entries = self.market, self.market.sources, self.market.entries
        weight = market.weight[:, None]
        separate = self._needs_injection_variables()
        entry_tariff = entries.tariff[:, entries.first] * ~separate
        produced = builder.add_variables(
            "produced",
            sources.names,
            cost=weight * (self._first_unit_cost + entry_tariff),
            quad=weight * market.cost_slope * ~self._rising_cost.curved,
            lower=sources["min_mcmd"],
            upper=np.minimum(self.capacity, self._rising_cost.capacity * (1 - LEAST_SPARE)),
        )
        if self._has_curved_cost.any():
            builder.cost_curves = "produced", self._rising_cost
        self._add_injection(builder, produced, separate)
        self.model.shared_capacities.count(builder, "sources", np.arange(len(sources)), produced)

        ramped = np.flatnonzero(self._ramped)
        ramp = builder.add_constraints(
            "ramp",
            chosen_labels(sources.names, ramped),
            lower=-self.fall[:, ramped],
            upper=self.rise[:, ramped],
        )
        builder.add_coefficients(ramp, produced[ramped])
        builder.add_coefficients(ramp, produced[ramped], -1.0, lag=1)

    def _add_injection(self, builder: ModelBuilder, produced: np.ndarray, separate: np.ndarray) -> None:
        market, names, entries = self.market, self.market.sources.names, self.market.entries
        own = np.flatnonzero(separate[entries.agent])
        self.injection_ids = produced[entries.agent]
        self.injection_ids[own] = builder.add_variables(
            "injection",
            access_labels(names, entries, own),
            cost=market.weight[:, None] * entries.tariff[:, own],
        )
        every_access = np.arange(len(entries.at))
        self.model.network.connect(
            builder, self.injection_ids, entries, every_access, into_hub=1, through_point=1
        )

        balance = np.empty(len(names), np.intp)
        balance[separate] = builder.add_constraints("source", chosen_labels(names, np.flatnonzero(separate)))
        builder.add_coefficients(balance[separate], produced[separate])
        builder.add_coefficients(balance[entries.agent[own]], self.injection_ids[own], -1.0)

    def capacities(self) -> list[Capacity]:
        """Return the sources' capacities."""
        return [Capacity("sources", "produced")]

    def charged_sources(self) -> np.ndarray:
        """Return whether each source has a ramp."""
        return self._ramped

    def initial_state(self) -> State:
        """Return the output before the first period. NaN leaves that period free."""
        return {"output": self.market.sources.default["initial_mcmd"]}

    def prepare_window(self, window: Window, draft: WindowDraft) -> None:
        """Measure the first period's ramps from the inherited output."""
        before = window.before["output"][self._ramped]
        ramp = draft.constraints("ramp")
        ramp.lower[0] = np.where(np.isnan(before), -np.inf, ramp.lower[0] + before)
        ramp.upper[0] = np.where(np.isnan(before), np.inf, ramp.upper[0] + before)

    def state_after(self, window: Window, outcome: Outcome) -> State:
        """Return the output of the last period kept."""
        return {"output": outcome.produced[window.kept - 1]}

    def read(self, solution: SolutionReader, outcome: Outcome) -> None:
        """Read output and injection, without any gas that is produced for no reason."""
        market, span = self.market, solution.window.span
        outcome.injection[:] = solution.values_of(self.injection_ids)
        if not outcome.price.all():
            outcome.injection[:] = self._without_excess(outcome.injection, solution, outcome.price)
        outcome.point_flow[:] += market.entries.by_point.sum(outcome.injection)
        sold = market.entries.by_agent.sum(outcome.injection)
        produced = solution.value("produced")
        needed = np.minimum(np.maximum(sold, market.sources["min_mcmd"][span]), produced)
        outcome.produced[:] = np.where(self._may_overproduce | self._has_curved_cost, produced, needed)
        outcome.unsold[:] = positive_part(outcome.produced - sold, outcome.produced)
        outcome.ramp_rent[:, self._ramped] -= solution.dual("ramp")

    def _without_excess(
        self, injection: np.ndarray, solution: SolutionReader, price: np.ndarray
    ) -> np.ndarray:
        """Leave the gas that a hub does not need unsold, at the sources that inject it for free."""
        entries = self.market.entries
        excess = np.maximum(solution.slack("hub"), 0) * (price == 0)
        free = injection * (entries.tariff[solution.window.span] == 0)
        share = np.minimum(excess / np.maximum(entries.by_hub.sum(free), NOISE), 1)
        return positive_part(injection - free * share[:, entries.hub])

    def read_capacity_rents(self, window: Window, outcome: Outcome) -> None:
        """Find the rent of each source that is at capacity: what it earns beyond all its marginal costs."""
        span = window.span
        at_accesses = self.netback(outcome, span) - outcome.access_markup
        earned = np.maximum(self.market.entries.best(np.maximum, at_accesses), 0)
        charges = _total(self._output_charges(window, outcome))
        margin = earned - self.marginal_cost(outcome.produced, span) - charges
        outcome.capacity_rent[:] = capacity_rent(margin, earned, outcome.produced, self.capacity[span])

    def netback(self, outcome: Outcome, span: slice = slice(None)) -> np.ndarray:
        """Return periods by accesses: the hub's price, less the entry's tariff and congestion rent."""
        entries = self.market.entries
        rents = entries.at_point(self.model.network.point_charges(outcome))
        return outcome.price[:, entries.hub] - entries.tariff[span] - rents

    def output_charges(self, window: Window, outcome: Outcome) -> list[Charge]:
        """Return what the ramps into and out of each period add to the cost of output in it."""
        weight = self.market.weight[window.span, None]
        value = outcome.ramp_rent.copy()
        value[:-1] -= outcome.ramp_rent[1:] * weight[1:] / weight[:-1]
        return [Charge("ramp", self.market.sources.names, value)]

    def _output_charges(self, window: Window, outcome: Outcome) -> list[Charge]:
        return [
            charge for part in self.model.charging_output for charge in part.output_charges(window, outcome)
        ]

    def tables(self) -> Tabulators:
        """Return the `supply` table, and the sources' rows of `access`."""
        return {"supply": self._supply, "access": self._access}

    @property
    def _owner_labels(self) -> dict[str, list[str]]:
        sources = self.market.sources
        return owner_labels(sources.names, sources.text["owner"], sources.text["kind"])

    def _supply(self, outcome: Outcome) -> TableRows:
        numbers = {
            "produced_mcmd": outcome.produced,
            "unsold_mcmd": outcome.unsold,
            "capacity_mcmd": null_if_unlimited(self.capacity),
            "marginal_cost_usd_mmbtu": self.marginal_cost(outcome.produced),
            "capacity_rent_usd_mmbtu": outcome.capacity_rent,
            "ramp_rent_usd_mmbtu": outcome.ramp_rent,
            "markup_usd_mmbtu": outcome.markup,
        }
        return TableRows({"source": self.market.sources.names, **self._owner_labels}, numbers)

    def _access(self, outcome: Outcome) -> TableRows:
        market = self.market
        return access_rows(
            "source", market.sources.names, market.hubs.names, market.entries, outcome.injection
        )

    def accounts(self, outcome: Outcome) -> list[Account]:
        """Return each producer's revenue at its netback, and its cost of production."""
        revenue = self.market.entries.by_agent.sum(self.netback(outcome) * outcome.injection)
        revenue = revenue - self.model.shared_capacities.fees(outcome, "sources") * outcome.produced
        cost = self._first_unit_cost * outcome.produced + self._rising_cost.total(outcome.produced)
        details = {"emission_usd": self.market.sources["emission_usd_mmbtu"] * outcome.produced}
        names, labels = self.market.sources.names, self._owner_labels
        owners, kinds = labels["owner"], labels["kind"]
        surplus = revenue - cost
        return [Account("producer", names, owners, kinds, revenue, cost, surplus=surplus, details=details)]

    def price_setters(self, window: Window, outcome: Outcome) -> PriceSetters:
        """Return each access of each source, ranked by how freely the source can move."""
        market, entries, span = self.market, self.market.entries, window.span
        cost = self.marginal_cost(outcome.produced, span)
        on_output = self._output_charges(window, outcome)
        asked = (cost + _total(on_output))[:, entries.agent] + outcome.access_markup
        margin = self.netback(outcome, span) - asked
        entry_rent, owners = entries.at_point(outcome.point_rent), market.sources.owners

        def steps(t: int, access: int) -> Iterator[Step]:
            source = entries.agent[access]
            name = market.sources.names[source]
            emission = market.sources["emission_usd_mmbtu"][window.first + t, source]
            yield Step("cost", name, cost[t, source] - emission)
            yield Step("emission", name, emission)
            for charge in on_output:
                yield Step(charge.component, charge.elements[source], charge.amounts[t, source])
            yield Step(self._binding_limit(window, outcome, t, source), name, margin[t, access])
            yield Step("markup", owners[source], outcome.access_markup[t, access])
            yield Step("tariff", entries.at[access], entries.tariff[window.first + t, access])
            yield Step("congestion", entries.at[access], entry_rent[t, access])
            yield from self.model.shared_capacities.steps(outcome, "points", t, entries.point[access])

        held = np.abs(_total(on_output)) > NEGLIGIBLE
        return PriceSetters(entries.hub, self._ranks(span, outcome, margin, held), steps)

    def _ranks(self, span: slice, outcome: Outcome, margin: np.ndarray, held: np.ndarray) -> np.ndarray:
        """Return periods by accesses: how poor an explanation of its hub's price each would be."""
        entries = self.market.entries
        netback = np.abs(self.netback(outcome, span))
        at_limit = np.abs(margin) > NEGLIGIBLE * np.maximum(netback, 1)
        in_glut = (outcome.unsold[:, entries.agent] > 0) & (netback <= NEGLIGIBLE)
        rank = np.full(margin.shape, float(Rank.FREE_SOURCE))
        rank += Rank.HELD_SOURCE * held[:, entries.agent]
        rank += Rank.CONGESTED * (entries.at_point(self.model.network.point_charges(outcome)) > 0)
        rank += np.where(in_glut, Rank.HELD_SOURCE, Rank.AT_LIMIT) * at_limit
        # Among equals, prefer a source that could produce more, and then the largest.
        rank += 0.5 * (outcome.produced >= self.capacity[span] - NEGLIGIBLE)[:, entries.agent]
        rank += 0.4 / (1 + outcome.injection)
        return np.where((outcome.injection > 0) | in_glut, rank, np.inf)

    def _binding_limit(self, window: Window, outcome: Outcome, t: int, source: int) -> str:
        """Name the limit that keeps a source's marginal cost apart from its netback."""
        if outcome.capacity_rent[t, source]:
            return "capacity"
        least = self.market.sources["min_mcmd"][window.first + t, source]
        if outcome.produced[t, source] <= least + NEGLIGIBLE:
            return "minimum"
        return "contract"  # a rolling window must leave output within reach of a contract's terms


def _total(charges: list[Charge]) -> np.ndarray:
    return np.asarray(sum(charge.amounts for charge in charges))
