"""Storage: stores and LNG tanks, which buy gas in one period and sell it in another.

    level[t] = level[t-1] + days[t] x ((1 - loss) x injected[t] - withdrawn[t])
    min_mcm[t] <= level[t] <= volume[t]

The row is divided by days[t], so that its dual is the value of stored gas in US$/MMBtu. Injection costs
`cost_usd_mmbtu`, and the level ends the horizon at `final_mcm` or above. A window inherits each level, and
one that ends early is told what to leave: by the guide (see `guidance.py`), or else by `_closing_terms`.

A cyclic store starts at the level at which it ends. A solve of the whole horizon chooses that level, and
rolling windows are given it: see `_initial_and_final`.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from pipeline.equilibrium.components import (
    NEGLIGIBLE,
    Account,
    Capacity,
    Component,
    PriceSetters,
    Rank,
    Step,
    TableRows,
    Tabulators,
)
from pipeline.equilibrium.components.guidance import add_departures, highest_path, price_departures
from pipeline.equilibrium.program.builder import ModelBuilder, WindowDraft, chosen_labels
from pipeline.equilibrium.window import Outcome, SolutionReader, SolvedWindow, State, Window
from pipeline.market.references import is_cyclic
from pipeline.messages import say
from pipeline.schemas.notes import Note


class _ClosingTerms(NamedTuple):
    """The bounds on each store's level at a window's end, and the worth of the gas left there."""

    least: np.ndarray
    most: np.ndarray
    value: np.ndarray


class Storage(Component):
    """Each store's injection, withdrawal and level."""

    relaxable: ClassVar[Mapping[str, float]] = {"store": 1e3}

    @cached_property
    def volume(self) -> np.ndarray:
        """Periods by stores, with any capacity added."""
        return self.market.storage["volume_mcm"] + self.model.added_to("storage")

    @cached_property
    def injection_limit(self) -> np.ndarray:
        """Periods by stores, with any capacity added."""
        return self._rate("inject_mcmd")

    @cached_property
    def withdrawal_limit(self) -> np.ndarray:
        """Periods by stores, with any capacity added."""
        return self._rate("withdraw_mcmd")

    def _rate(self, column: str) -> np.ndarray:
        storage = self.market.storage
        return storage[column] + storage["expand_rate"] * self.model.added_to("storage")

    @cached_property
    def _cyclic(self) -> np.ndarray:
        return is_cyclic(self.market.storage)

    @cached_property
    def _initial_and_final(self) -> tuple[np.ndarray, np.ndarray]:
        """The levels between which rolling windows take each store.

        A cyclic store has the level that the guide chose. Myopic windows cannot choose one, and take
        `initial_mcm`, within what the last period allows.
        """
        storage, guide = self.market.storage, self.model.guide
        initial, final = storage.default["initial_mcm"], storage.default["final_mcm"]
        stated = np.clip(initial, storage["min_mcm"][-1], storage["volume_mcm"][-1])
        level = stated if guide is None else guide.level[-1]
        return np.where(self._cyclic, level, initial), np.where(self._cyclic, level, final)

    def add_to(self, builder: ModelBuilder) -> None:
        """Add each store's injection, withdrawal and level, and the balance that ties them over time."""
        market, storage = self.market, self.market.storage
        cost = market.weight[:, None] * storage["cost_usd_mmbtu"]
        injected = builder.add_variables("injected", storage.names, cost=cost, upper=self.injection_limit)
        withdrawn = builder.add_variables("withdrawn", storage.names, upper=self.withdrawal_limit)
        level = builder.add_variables("level", storage.names, lower=storage["min_mcm"], upper=self.volume)

        balance = builder.add_constraints("store", storage.names, lower=0.0, upper=0.0)
        per_day = 1 / market.calendar.days[:, None]
        builder.add_coefficients(balance, injected, 1 - storage["loss"])
        builder.add_coefficients(balance, withdrawn, -1.0)
        builder.add_coefficients(balance, level, -per_day)
        builder.add_coefficients(balance, level, per_day, lag=1)
        if self._cyclic.any():
            self._add_cycles(builder, balance[self._cyclic], level[self._cyclic])

        hub = self.model.network.hub_rows[market.stores.group]
        builder.add_coefficients(hub, injected, -1.0)
        builder.add_coefficients(hub, withdrawn)

        if self.model.guide is not None:  # a window gives this row bounds in its last period only
            closing = builder.add_constraints("closing_level", storage.names, lower=-np.inf)
            builder.add_coefficients(closing, level, 1 / market.calendar.typical_days)
            add_departures(builder, "closing_level", storage.names, closing)

    def _add_cycles(self, builder: ModelBuilder, balance: np.ndarray, level: np.ndarray) -> None:
        """Add each cyclic store's opening level, tied to its last. Only a whole solve puts them to use."""
        calendar = self.market.calendar
        names = chosen_labels(self.market.storage.names, np.flatnonzero(self._cyclic))
        period = np.arange(calendar.periods)[:, None]
        opening = builder.add_variables("opening_level", names, upper=0.0, periodic=False)
        builder.add_coefficients(balance, opening, (period == 0) / calendar.days[0])
        cycle = builder.add_constraints("cycle", names, lower=-np.inf, periodic=False)
        builder.add_coefficients(cycle, level, (period == calendar.periods - 1) / calendar.typical_days)
        builder.add_coefficients(cycle, opening, -1 / calendar.typical_days)

    def capacities(self) -> list[Capacity]:
        """Return the volume, and the two rates that grow with it."""
        rate = self.market.storage.default["expand_rate"]
        return [
            Capacity("storage", "injected", rate),
            Capacity("storage", "withdrawn", rate),
            Capacity("storage", "level"),
        ]

    def initial_state(self) -> State:
        """Return the levels before the first period."""
        initial, _ = self._initial_and_final
        return {"level": initial}

    def prepare_window(self, window: Window, draft: WindowDraft) -> None:
        """Start each store at its inherited level, and set what it must leave at the window's end."""
        market, calendar = self.market, self.market.calendar
        if not len(market.storage):
            return
        balance = draft.constraints("store")
        balance.lower[0] = balance.upper[0] = -window.before["level"] / calendar.days[window.first]

        level = draft.variables("level")
        if window.stop == calendar.periods:
            self._end_horizon(window, draft)
            return
        guided = self._follow_guide(window, draft)
        closing = self._closing_terms(window, guided)
        level.lower[-1] = np.maximum(level.lower[-1], closing.least)
        level.upper[-1] = np.where(
            np.isinf(level.upper[-1]), np.inf, np.maximum(closing.most, level.lower[-1])
        )
        level.cost[-1] -= closing.value * market.stock_weight[window.stop - 1] / calendar.typical_days

    def _end_horizon(self, window: Window, draft: WindowDraft) -> None:
        """End each store at its final level or above, and a cyclic one where it started."""
        level, cyclic = draft.variables("level"), self._cyclic
        _, final = self._initial_and_final
        if window.first == 0 and cyclic.any():
            balance, cycle = draft.constraints("store"), draft.constraints("cycle")
            balance.lower[0, cyclic] = balance.upper[0, cyclic] = 0
            cycle.lower[:] = cycle.upper[:] = 0
            opening = draft.variables("opening_level")
            opening.lower[:], opening.upper[:] = -np.inf, np.inf  # the last level's bounds hold it
        else:
            level.lower[-1, cyclic] = level.upper[-1, cyclic] = final[cyclic]
        level.lower[-1] = np.where(cyclic, level.lower[-1], np.maximum(level.lower[-1], final))

    def _follow_guide(self, window: Window, draft: WindowDraft) -> np.ndarray:
        """Value the gas left as the guide does, unless the market states its own terms. Return where."""
        market, storage, guide, last = self.market, self.market.storage, self.model.guide, window.stop - 1
        if guide is None:
            return np.zeros(len(storage), bool)
        guided = np.isnan(storage["target_mcm"][last]) & np.isnan(storage["end_value_usd_mmbtu"][last])
        closing = draft.constraints("closing_level")
        on_path = guide.level[last] / market.calendar.typical_days
        closing.lower[-1, guided] = closing.upper[-1, guided] = on_path[guided]
        worth = guide.store_value[window.stop] * market.stock_weight[window.stop]
        freedom = np.where(guided, np.inf, 0)
        price_departures(
            draft, "closing_level", market, guide, window, value=-worth, most_over=freedom, most_under=freedom
        )
        return np.asarray(guided)

    def _closing_terms(self, window: Window, guided: np.ndarray) -> _ClosingTerms:
        """End a window at its target, or with a value, and always within reach of what comes after it."""
        storage, days, last = self.market.storage, self.market.calendar.days, window.stop - 1
        initial, final = self._initial_and_final
        value = storage["end_value_usd_mmbtu"][last]
        on_straight_line = initial + (final - initial) * days[: window.stop].sum() / days.sum()
        target = storage["target_mcm"][last]
        target = np.where(np.isnan(target), np.where(np.isnan(value) & ~guided, on_straight_line, 0), target)

        greatest_gain = days[:, None] * (1 - storage["loss"]) * self.injection_limit
        path = highest_path(window.before["level"], greatest_gain[window.span], self.volume[window.span])
        fullest = path[-1]
        # There must be time to inject up to each later least level, and to withdraw down to each volume.
        later = slice(window.stop, None)
        can_inject = np.cumsum(greatest_gain[later], axis=0)
        needed = np.maximum((storage["min_mcm"][later] - can_inject).max(axis=0), final - can_inject[-1])
        can_withdraw = np.cumsum(days[later, None] * self.withdrawal_limit[later], axis=0)
        most = np.minimum(self.volume[last], (self.volume[later] + can_withdraw).min(axis=0))
        most = np.where(self._cyclic, np.minimum(most, final + can_withdraw[-1]), most)
        least = np.clip(np.maximum(np.minimum(target, fullest), needed), 0, most)
        return _ClosingTerms(least, most, np.nan_to_num(value))

    def state_after(self, window: Window, outcome: Outcome) -> State:
        """Return the levels at the end of the last period kept."""
        return {"level": outcome.level[window.kept - 1]}

    def read(self, solution: SolutionReader, outcome: Outcome) -> None:
        """Read each store's use, without gas that goes in and out of a free store at once."""
        storage, span = self.market.storage, solution.window.span
        if not len(storage):
            return
        injected, withdrawn = solution.value("injected"), solution.value("withdrawn")
        is_free = (storage["loss"][span] == 0) & (storage["cost_usd_mmbtu"][span] == 0)
        in_and_out = np.minimum(injected, withdrawn) * is_free
        outcome.injected[:] = injected - in_and_out
        outcome.withdrawn[:] = withdrawn - in_and_out
        outcome.level[:] = solution.value("level")
        if self._cyclic.any() and solution.window.periods == self.market.calendar.periods:
            # Gas that stays in a cyclic store throughout costs nothing, so solvers leave any amount of it.
            idle = np.maximum((outcome.level - storage["min_mcm"]).min(axis=0), 0)
            outcome.level[:] -= idle * self._cyclic
        outcome.store_value[:] = solution.dual("store")

    def describe_violation(self, family: str, place: str, amount: float, period: int) -> str:
        """Say by how much a store misses its closing level, or overflows."""
        volume = f"{abs(amount) * self.market.calendar.days[period]:.6g} million m³"
        if amount > 0 and self.market.storage["min_mcm"].any():
            remedy = "lower min_mcm, final_mcm or target_mcm, or raise initial_mcm or inject_mcmd"
            return f"store {place} falls {volume} short of a level that it must reach: {remedy}"
        if amount > 0:
            remedy = "lower final_mcm or target_mcm"
            return f"store {place} falls {volume} short of its closing level: {remedy}"
        return f"store {place} holds {volume} more than its volume: raise withdraw_mcmd"

    def tables(self) -> Tabulators:
        """Return the `storage` table."""
        return {"storage": self._storage}

    def _storage(self, outcome: Outcome) -> TableRows:
        numbers = {
            "injected_mcmd": outcome.injected,
            "withdrawn_mcmd": outcome.withdrawn,
            "level_mcm": outcome.level,
            "value_usd_mmbtu": outcome.store_value,
        }
        return TableRows({"storage": self.market.storage.names}, numbers)

    def accounts(self, outcome: Outcome) -> list[Account]:
        """Return what each store earns from its trades, and its cost of injection."""
        storage = self.market.storage
        revenue = outcome.price[:, self.market.stores.group] * (outcome.withdrawn - outcome.injected)
        cost = storage["cost_usd_mmbtu"] * outcome.injected
        kinds = ["storage"] * len(storage)
        return [
            Account("storage", storage.names, storage.owners, kinds, revenue, cost, surplus=revenue - cost)
        ]

    def price_setters(self, window: Window, outcome: Outcome) -> PriceSetters:
        """Return the stores that trade, and would gain nothing by trading more."""
        storage, hub = self.market.storage, self.market.stores.group
        loss, cost = storage["loss"][window.span], storage["cost_usd_mmbtu"][window.span]
        price, value = outcome.price[:, hub], outcome.store_value
        tolerance = NEGLIGIBLE * np.maximum(price, 1)
        marginal_buyer = (outcome.injected > 0) & (np.abs(value * (1 - loss) - cost - price) <= tolerance)
        marginal_seller = (outcome.withdrawn > 0) & (np.abs(value - price) <= tolerance)

        def steps(t: int, store: int) -> Iterator[Step]:
            name = storage.names[store]
            yield Step("storage", name, value[t, store])
            if marginal_buyer[t, store]:
                yield Step("loss", name, -value[t, store] * loss[t, store])
                yield Step("tariff", name, -cost[t, store])

        return PriceSetters(hub, np.where(marginal_buyer | marginal_seller, Rank.STORE, np.inf), steps)

    def notes(self, windows: Sequence[SolvedWindow], outcome: Outcome) -> list[Note]:
        """Give each cyclic store's level, and warn of closing terms that a whole solve has no use for."""
        is_rolled = windows[-1].window.periods < self.market.calendar.periods
        cycles = self._cycle_notes(outcome, is_myopic=is_rolled and self.model.guide is None)
        return [*cycles, *([] if is_rolled else self._unused_terms())]

    def _cycle_notes(self, outcome: Outcome, *, is_myopic: bool) -> Iterator[Note]:
        reason = say("cyclic_level_stated") if is_myopic else say("cyclic_level_chosen")
        for store in np.flatnonzero(self._cyclic):
            name, level = self.market.storage.names[store], outcome.level[-1, store]
            text = say("cyclic_store", store=name, level=level, reason=reason)
            yield Note("equilibrium", "info", text, topic="cyclic storage")
            if self.market.discount_rate and level > NEGLIGIBLE and not is_myopic:
                text = say("cyclic_store_discounted", store=name)
                yield Note("equilibrium", "warning", text, effect=0.01, topic="cyclic and discounted")

    def _unused_terms(self) -> Iterator[Note]:
        storage = self.market.storage
        for column in ("target_mcm", "end_value_usd_mmbtu"):
            for store in np.flatnonzero(~np.isnan(storage[column]).all(axis=0)):
                text = say("closing_terms_unused", store=storage.names[store], column=column)
                yield Note("equilibrium", "warning", text, effect=0.01, topic="closing terms unused")
