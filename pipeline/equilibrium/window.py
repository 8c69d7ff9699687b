"""Rolling horizons: which periods a window covers, the state it inherits, and what it must leave behind."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipeline.equilibrium.limits import Limits
from pipeline.errors import InputError
from pipeline.market.model import Market


@dataclass(frozen=True, eq=False)
class State:
    """What crosses a seam."""

    output: np.ndarray  # by source; NaN leaves the next period free
    level: np.ndarray  # by store
    taken: np.ndarray  # by contract


@dataclass(frozen=True, eq=False)
class Window:
    first: int
    periods: int
    kept: int
    before: State
    level_bounds: np.ndarray  # least and most in each store at the window's end
    end_value: np.ndarray  # worth of the gas left in each store
    take_bounds: np.ndarray  # least and most under each contract within the window
    output_bounds: (
        np.ndarray
    )  # least and most from each source in the last period, to keep contracts in reach

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + self.periods)


def plan(horizon: int, window: int | None, step: int | None) -> Iterator[tuple[int, int, int]]:
    """Each window's first period, periods solved and periods kept. The last are cut at the horizon."""
    for name, value in (("window", window), ("step", step)):
        if value is not None and (
            isinstance(value, bool) or not isinstance(value, int | np.integer) or value < 1
        ):
            raise InputError(f"{name} is {value!r}. Give a whole number of periods, 1 or more.")
    if window is None and step is not None:
        raise InputError("step needs a window. Give both, or neither to solve the whole horizon at once.")
    window, step = int(window or horizon), int(step or 1)
    if step > window:
        raise InputError(
            f"step ({step}) is longer than window ({window}), which would skip periods. Shorten it."
        )
    step = (
        horizon if window >= horizon else step
    )  # a window that sees everything has nothing to learn by rolling
    for first in range(0, horizon, step):
        yield first, min(window, horizon - first), min(step, horizon - first)


@dataclass(frozen=True, eq=False)
class Horizon:
    """Makes a market's windows."""

    market: Market
    limits: Limits

    def start(self) -> State:
        market = self.market
        return State(
            market.sources.default["initial_mcmd"],
            market.storage.default["initial_mcm"],
            np.zeros(len(market.contracts)),
        )

    def after(self, window: Window, produced: np.ndarray, level: np.ndarray) -> State:
        """The state once the window's kept periods, with this output and these levels, have passed."""
        kept, taken = window.kept, window.before.taken
        if len(self.market.contracts):
            taken = taken + takes(self.market, produced[:kept], window.first).sum(axis=0)
        return State(produced[kept - 1], level[kept - 1], taken) if kept else window.before

    def window(self, first: int, periods: int, kept: int, before: State) -> Window:
        span = slice(first, first + periods)
        return Window(
            first, periods, kept, before, *self._stores(span, before), *self._contracts(span, before)
        )

    @cached_property
    def _gain(self) -> np.ndarray:
        return np.asarray(
            self.market.calendar.days[:, None] * (1 - self.market.storage["loss"]) * self.limits.inject
        )

    def whole(self) -> Window:
        periods = self.market.calendar.periods
        return self.window(0, periods, periods, self.start())

    def _stores(self, span: slice, before: State) -> tuple[np.ndarray, np.ndarray]:
        """A window ends at its target, or with a value, and always within reach of the final level."""
        storage, volume, last = self.market.storage, self.limits.volume, span.stop - 1
        final, days = storage.default["final_mcm"], self.market.calendar.days
        if not len(storage) or span.stop == len(days):
            return np.array([final, volume[last]]), np.zeros(len(storage))
        initial, value = storage.default["initial_mcm"], storage["end_value_usd_mmbtu"][last]
        on_line = initial + (final - initial) * days[: span.stop].sum() / days.sum()
        target = storage["target_mcm"][last]
        target = np.where(np.isnan(target), np.where(np.isnan(value), on_line, 0), target)
        fullest = _highest_path(before.level, self._gain[span], volume[span])[-1]
        needed = final - self._gain[span.stop :].sum(axis=0)
        drained = np.cumsum(days[span.stop :, None] * self.limits.withdraw[span.stop :], axis=0)
        most = np.minimum(volume[last], (volume[span.stop :] + drained).min(axis=0))
        least = np.clip(np.maximum(np.minimum(target, fullest), needed), 0, most)
        return np.array([least, most]), np.nan_to_num(value)

    def _contracts(self, span: slice, before: State) -> tuple[np.ndarray, np.ndarray]:
        """A contract that outlasts the window gives it a share of the balance.

        The share is that of an even path between its sources' lowest and highest possible output.
        """
        market, limits = self.market, self.limits
        output = np.array([np.zeros(len(market.sources)), np.full(len(market.sources), np.inf)])
        if not len(market.contracts):
            return np.empty((2, 0)), output
        totals = np.array([market.contracts["min_mcm"][0], market.contracts.limit("max_mcm")[0]])
        balance = np.maximum(totals - before.taken, 0)
        rest, count = slice(span.start, None), span.stop - span.start
        ample = np.max(balance, where=np.isfinite(balance), initial=0) / market.calendar.days.min()
        lowest = -_highest_path(-before.output, limits.fall[rest], -market.sources["min_mcmd"][rest])
        highest = np.minimum(_highest_path(before.output, limits.rise[rest], limits.source[rest]), 1e300)
        room = np.where(highest < 1e300, highest - lowest, ample)
        forced, optional = takes(market, lowest, span.start), takes(market, room, span.start)
        share = np.clip((balance - forced.sum(axis=0)) / np.maximum(optional.sum(axis=0), 1e-300), 0, 1)
        shared = forced[:count].sum(axis=0) + share * optional[:count].sum(axis=0)
        outlasts = market.contract_spans[span.stop :].any(axis=0)
        bounds = np.where(outlasts, shared, balance)
        bounds[1, np.isinf(balance[1])] = np.inf
        bounds[0, balance[0] == 0] = 0
        bounds[:, ~market.contract_spans[span].any(axis=0)] = [[0], [np.inf]]
        firm = np.isnan(market.contracts["penalty_usd_mmbtu"][0])
        for contract in np.flatnonzero(outlasts):
            covered = market.contract_spans[span.stop :, [contract]] & (market.contract_sources[contract] > 0)
            low, high = lowest[count:] + share[:, contract, None, None] * room[count:]
            if firm[contract]:
                reach = low - np.cumsum(limits.rise[span.stop :], axis=0)
                output[0] = np.maximum(output[0], np.max(reach, axis=0, where=covered, initial=0))
            if share[1, contract] < 1:
                reach = high + np.cumsum(limits.fall[span.stop :], axis=0)
                output[1] = np.minimum(output[1], np.min(reach, axis=0, where=covered, initial=np.inf))
        output[0] = np.minimum(output[0], output[1])
        return bounds, output


def takes(market: Market, produced: np.ndarray, first: int) -> np.ndarray:
    """Periods by contracts: the million m³ that this output, from period `first` on, counts under each."""
    span = slice(first, first + len(produced))
    return np.asarray(
        (produced @ market.contract_sources.T)
        * market.contract_spans[span]
        * market.calendar.days[span, None]
    )


def _highest_path(start: np.ndarray, rise: np.ndarray, ceiling: np.ndarray) -> np.ndarray:
    """x[t] = min(ceiling[t], x[t-1] + rise[t]). A NaN start or an infinite rise is free."""
    path = np.empty(ceiling.shape)
    for period in range(len(path)):
        start = path[period] = np.fmin(ceiling[period], start + rise[period])
    return path
