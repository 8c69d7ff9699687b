"""Contracts: take-or-pay minimums and caps on the total output of some sources over a span of periods.

    min_mcm <= Σ days[t] x (produced[t] + shortfall[t]) <= max_mcm

The sum runs over the contract's sources and periods. Only a contract with a penalty may have a shortfall,
and pays the penalty on it. The row is divided by the days of a typical period, so that its dual is the
contract's value in US$/MMBtu. A window inherits the gas taken so far, and one that ends before the contract
does follows the guide (see `guidance.py`). Without a guide, it gets a share of the balance as a hard limit.

A contract that reaches beyond the horizon is held to its part of the volumes (see `market/contracts.py`).
"""

from collections.abc import Mapping
from functools import cached_property
from typing import ClassVar

import numpy as np

from pipeline.equilibrium.components import NEGLIGIBLE, Charge, Component, TableRows, Tabulators
from pipeline.equilibrium.components.guidance import add_departures, highest_path, price_departures
from pipeline.equilibrium.program.builder import ModelBuilder, WindowDraft, chosen_labels
from pipeline.equilibrium.window import Outcome, SolutionReader, State, Window
from pipeline.market.contracts import HorizonVolumes, horizon_volumes

_TINY = 1e-300  # keeps a share of nothing from being 0 / 0
_HUGE = 1e30  # stands for no limit where a product with zero must be zero


class Contracts(Component):
    """Each contract's limits on what is taken, and the shortfall that it may pay for."""

    relaxable: ClassVar[Mapping[str, float]] = {"contract": 1e3}

    @cached_property
    def _volumes(self) -> HorizonVolumes:
        return horizon_volumes(self.market)

    def add_to(self, builder: ModelBuilder) -> None:
        """Add one row for each contract, whose bounds each window sets, and the shortfalls."""
        market, contracts, in_force = self.market, self.market.contracts, self.market.contract_spans
        length = (market.calendar.days / market.calendar.typical_days)[:, None]
        total = builder.add_constraints("contract", contracts.names, periodic=False)
        contract, source = np.nonzero(market.contract_sources)
        produced = builder.variables["produced"].ids
        builder.add_coefficients(total[contract], produced[source], length * in_force[:, contract])

        with_penalty = np.flatnonzero(~np.isnan(contracts.default["penalty_usd_mmbtu"]))
        discount_when_due = np.where(in_force, market.discount[:, None], 1).min(axis=0)  # in the last period
        shortfall = builder.add_variables(
            "shortfall",
            chosen_labels(contracts.names, with_penalty),
            cost=length * (contracts["penalty_usd_mmbtu"] * discount_when_due)[:, with_penalty],
            upper=np.where(in_force[:, with_penalty], np.inf, 0),
        )
        builder.add_coefficients(total[with_penalty], shortfall, length)
        if self.model.guide is not None:
            add_departures(builder, "contract", contracts.names, total)

    def charged_sources(self) -> np.ndarray:
        """Return whether each source is under a contract."""
        return np.asarray(self.market.contract_sources.any(axis=0))

    def takes(self, produced: np.ndarray, first: int = 0) -> np.ndarray:
        """Return periods by contracts: the million m³ of this output, from period `first` on, under each."""
        market, span = self.market, slice(first, first + len(produced))
        covered = (produced @ market.contract_sources.T) * market.contract_spans[span]
        return covered * market.calendar.days[span, None]

    def initial_state(self) -> State:
        """Return the gas taken before the first period, which is none."""
        return {"taken": np.zeros(len(self.market.contracts))}

    def state_after(self, window: Window, outcome: Outcome) -> State:
        """Return the gas taken under each contract by the end of the last period kept."""
        taken = self.takes(outcome.produced[: window.kept], window.first).sum(axis=0)
        return {"taken": window.before["taken"] + taken}

    def prepare_window(self, window: Window, draft: WindowDraft) -> None:
        """Bound what the window takes under each contract: the whole balance, or a share of it."""
        market, contracts = self.market, self.market.contracts
        if not len(contracts):
            return
        least = np.maximum(self._volumes.least - window.before["taken"], 0)
        most = np.maximum(self._volumes.most - window.before["taken"], 0)
        outlasts = np.asarray(market.contract_spans[window.stop :].any(axis=0))
        has_minimum = least > 0
        if outlasts.any() and self.model.guide is not None:
            least, most = self._follow_guide(window, draft, least, most, outlasts)
            has_minimum = (least > 0) | (outlasts & (self._guide_value != 0))
        elif outlasts.any():
            least, most = self._even_share(window, draft, least, most, outlasts)
            has_minimum = least > 0
        in_force = market.contract_spans[window.span].any(axis=0)
        total = draft.constraints("contract")
        total.lower[:] = np.where(in_force & has_minimum, least / market.calendar.typical_days, -np.inf)
        total.upper[:] = np.where(in_force, most / market.calendar.typical_days, np.inf)

    @cached_property
    def _guide_value(self) -> np.ndarray:
        """Each contract's value in the guide, times the stock weight. It is zero if the contract is slack."""
        assert self.model.guide is not None
        weighted = self.model.guide.contract_value * self.market.stock_weight[:, None]
        value = weighted.sum(axis=0) / np.maximum(self.market.contract_spans.sum(axis=0), 1)
        return np.where(np.abs(value) > NEGLIGIBLE, value, 0)

    def _follow_guide(
        self, window: Window, draft: WindowDraft, least: np.ndarray, most: np.ndarray, outlasts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the takes that are on the guide's path, and price those that are not.

        For a contract that binds in the guide, the path is the guide's own total. For one that is slack, it
        is any take that leaves room for what the guide takes later.
        """
        market, contracts = self.market, self.market.contracts
        sources, guide = self.model.sources, self.model.guide
        assert guide is not None

        def taken_later(output: np.ndarray) -> np.ndarray:
            return self.takes(output[window.stop :], window.stop).sum(axis=0)

        # No price allows a take that later periods could not bring back within the contract's terms.
        is_firm = np.isnan(contracts["penalty_usd_mmbtu"][0])
        floor = np.maximum(least - taken_later(np.minimum(sources.capacity, _HUGE)), 0) * is_firm
        ceiling = np.maximum(most - taken_later(market.sources["min_mcmd"]), floor)

        binds = self._guide_value != 0
        on_path = self.takes(guide.produced[: window.stop]).sum(axis=0) - window.before["taken"]
        low = np.clip(np.where(binds, on_path, least - taken_later(guide.produced)), floor, ceiling)
        high = np.clip(np.where(binds, on_path, most - taken_later(guide.produced)), floor, ceiling)
        guided = outlasts & market.contract_spans[window.span].any(axis=0)
        room_above = np.subtract(ceiling, high, out=np.zeros(len(high)), where=guided & np.isfinite(high))
        price_departures(
            draft,
            "contract",
            market,
            guide,
            window,
            value=self._guide_value,
            most_over=room_above,
            most_under=(low - floor) * guided,
            slack=~binds,
        )

        # The sources of a binding contract end the window within one ramp of the guide's next output.
        held = market.contract_sources[binds & outlasts].any(axis=0)
        following = guide.produced[window.stop]
        lowest = np.where(held, following - sources.rise[window.stop], 0)
        highest = np.where(held, following + sources.fall[window.stop], np.inf)
        _bound_last_output(draft, lowest, highest)
        return np.where(outlasts, low, least), np.where(outlasts, high, most)

    def _even_share(
        self, window: Window, draft: WindowDraft, least: np.ndarray, most: np.ndarray, outlasts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the window's share of each balance, for the contracts that outlast it.

        The share is that of an even path: one that runs, in every period left, the same fraction of the way
        from the sources' lowest possible output to their highest.
        """
        lowest, room = self._output_range(window, np.append(least, most))
        forced = self.takes(lowest, window.first)
        optional = self.takes(room, window.first)

        def fraction_for(balance: np.ndarray) -> np.ndarray:
            return np.clip((balance - forced.sum(axis=0)) / np.maximum(optional.sum(axis=0), _TINY), 0, 1)

        def taken_in_window(fraction: np.ndarray) -> np.ndarray:
            return forced[: window.periods].sum(axis=0) + fraction * optional[: window.periods].sum(axis=0)

        low_fraction, high_fraction = fraction_for(least), fraction_for(most)
        later = slice(window.periods, None)
        self._keep_paths_in_reach(window, draft, lowest[later], room[later], low_fraction, high_fraction)
        return (
            np.where(outlasts & (least > 0), taken_in_window(low_fraction), least),
            np.where(outlasts & np.isfinite(most), taken_in_window(high_fraction), most),
        )

    def _output_range(self, window: Window, balances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each source's lowest possible output from the window on, and its room above that."""
        sources, rest = self.model.sources, slice(window.first, None)
        before = window.before["output"]
        lowest = -highest_path(-before, sources.fall[rest], -self.market.sources["min_mcmd"][rest])
        highest = highest_path(before, sources.rise[rest], sources.capacity[rest])
        # A source without a limit is given room to take the largest balance in any one period.
        ample = np.max(balances, where=np.isfinite(balances), initial=0) / self.market.calendar.days.min()
        return lowest, np.where(np.isfinite(highest), highest - lowest, ample)

    def _keep_paths_in_reach(
        self,
        window: Window,
        draft: WindowDraft,
        lowest: np.ndarray,
        room: np.ndarray,
        low_fraction: np.ndarray,
        high_fraction: np.ndarray,
    ) -> None:
        """Bound the last period's output, so that ramps can still reach the even paths after the window."""
        market, sources, later = self.market, self.model.sources, slice(window.stop, None)
        can_rise = np.cumsum(sources.rise[later], axis=0)
        can_fall = np.cumsum(sources.fall[later], axis=0)
        least = np.zeros(len(market.sources))
        most = np.full(len(market.sources), np.inf)
        for contract, penalty in enumerate(market.contracts["penalty_usd_mmbtu"][0]):
            covered = market.contract_spans[later, [contract]] & (market.contract_sources[contract] > 0)
            if np.isnan(penalty):
                low_path = lowest + low_fraction[contract] * room
                least = np.maximum(least, np.max(low_path - can_rise, axis=0, where=covered, initial=0))
            if high_fraction[contract] < 1:
                high_path = lowest + high_fraction[contract] * room
                most = np.minimum(most, np.min(high_path + can_fall, axis=0, where=covered, initial=np.inf))
        _bound_last_output(draft, np.minimum(least, most), most)

    def read(self, solution: SolutionReader, outcome: Outcome) -> None:
        """Read what each contract adds to marginal cost: above zero at its cap, and below at its minimum."""
        market, span = self.market, solution.window.span
        dual = solution.dual("contract") * market.contract_spans[span]
        outcome.contract_value[:] -= dual / market.stock_weight[span, None]

    def output_charges(self, window: Window, outcome: Outcome) -> list[Charge]:
        """Return each contract's value, on the sources that it covers."""
        covers = self.market.contract_sources
        return [
            Charge(
                "contract", [name] * covers.shape[1], np.outer(outcome.contract_value[:, row], covers[row])
            )
            for row, name in enumerate(self.market.contracts.names)
        ]

    def describe_violation(self, family: str, place: str, amount: float, period: int) -> str:
        """Say by how much a contract misses its minimum, or passes its cap."""
        volume = f"{abs(amount) * self.market.calendar.typical_days:.6g} million m³"
        if amount > 0:
            return f"contract {place} falls {volume} short: lower min_mcm, or give a penalty"
        return f"contract {place} is passed by {volume} of forced output: raise max_mcm"

    def tables(self) -> Tabulators:
        """Return the `contracts` table."""
        return {"contracts": self._contracts}

    def _contracts(self, outcome: Outcome) -> TableRows:
        numbers = {
            "taken_mcm": self.takes(outcome.produced).cumsum(axis=0),
            "value_usd_mmbtu": outcome.contract_value,
            "shortfall_mcm": self._shortfalls(outcome),
        }
        return TableRows({"contract": self.market.contracts.names}, numbers)

    def _shortfalls(self, outcome: Outcome) -> np.ndarray:
        """Return periods by contracts: the gas short of the minimum, in each contract's last period."""
        in_force, minimum = self.market.contract_spans, self._volumes.least
        short = minimum - self.takes(outcome.produced).sum(axis=0)
        is_last = in_force.copy()
        is_last[:-1] &= ~in_force[1:]
        return np.where(is_last & (short > 1e-6 * np.maximum(minimum, 1)), short, 0.0)

    def extra_costs(self, outcome: Outcome) -> Mapping[str, np.ndarray]:
        """Return the penalties, shared equally among each contract's sources."""
        market = self.market
        penalties = self._shortfalls(outcome) * np.nan_to_num(market.contracts["penalty_usd_mmbtu"])
        shares = market.contract_sources / market.contract_sources.sum(axis=1, keepdims=True)
        return {"producer": (penalties / market.calendar.days[:, None]) @ shares}


def _bound_last_output(draft: WindowDraft, least: np.ndarray, most: np.ndarray) -> None:
    """Narrow the bounds on each source's output in a window's last period."""
    produced = draft.variables("produced")
    produced.lower[-1], produced.upper[-1] = np.clip([least, most], produced.lower[-1], produced.upper[-1])
