"""What each window must leave to the periods after it, and what that is worth.

A window that reaches the horizon simply meets the final levels and the contracts' balances. A myopic window
sees no prices beyond its end, and shares out stores and contracts by rule.

A guided window follows a certified solve of the whole horizon. Near the guide's path, a unit handed on is
worth the guide's value, give or take a tie-break of 0.1% of its mean price. Away from the path, that worth
moves in proportion to the distance: by the mean price for a distance of all the gas that the later periods
use. For a contract that is slack in the guide, only a tie-break of a millionth of that price applies.
"""

from dataclasses import dataclass

import numpy as np

from pipeline.equilibrium.certificate.conditions import TOLERANCE, scale_of
from pipeline.equilibrium.certificate.limits import (
    capacity_of,
    contract_terms,
    cyclic_stores,
    initial_and_final,
    mean_contract_values,
    ramp_limits,
    sees_whole_horizon,
    store_limits,
    taken_before,
    taken_within,
)
from pipeline.equilibrium.certificate.solution import Arrays, CheckedSolution, once

_ALL = slice(None)
_TIE_BREAK = 1e-3
_SLACK_TIE_BREAK = 1e-6


@dataclass(frozen=True, eq=False)
class WindowEnds:
    """The terms on which each window ends. Bounds are a least and a most array of windows by elements."""

    level: np.ndarray  # bounds on each store's level in the last period
    level_value: np.ndarray  # the worth of the gas left in each store
    take: np.ndarray  # bounds on the volume taken under each contract within the window
    take_value: np.ndarray  # what each unit taken costs in the balance that it leaves to later windows
    output: np.ndarray | None  # bounds on each source's output in the last period, if there are any


@dataclass(frozen=True, eq=False)
class _ContractShare:
    """One window's terms under the contracts that outlast it, with the meanings of `WindowEnds`."""

    take: np.ndarray
    value: np.ndarray | float
    output: np.ndarray


@once
def window_ends(solution: CheckedSolution) -> WindowEnds:
    """Derive the terms on which each of the solution's windows ends."""
    windows, guide = solution.windows, solution.guide
    with_guide = _guided_stores(solution)
    level, level_value = _store_ends(solution, without_target=with_guide)
    if guide is not None:
        level_value = np.where(with_guide, _guided_store_worth(solution, guide), level_value)
    if not len(solution.market.contracts):
        no_takes = np.zeros((2, len(windows), 0))
        return WindowEnds(level, level_value, take=no_takes, take_value=no_takes[0], output=None)

    # A contract that ends inside a window gives it the whole balance. One that outlasts it is shared out.
    terms = contract_terms(solution.data)
    take = np.maximum(np.array([terms.minimum, terms.maximum])[:, None] - taken_before(solution), 0)
    take_value = np.zeros(take.shape[1:])
    output = np.zeros((2, len(windows), len(solution.market.sources)))
    output[1] = np.inf
    for window in np.flatnonzero(windows.last_period < terms.last.max()).tolist():
        if guide is None:
            share = _even_share(solution, window, take[:, window])
        else:
            share = _guided_share(solution, guide, window, take[:, window])
        outlasts = terms.last > windows.last_period[window]
        take[:, window] = np.where(outlasts, share.take, take[:, window])
        take_value[window] = np.where(outlasts, share.value, 0)
        output[:, window] = share.output

    # A contract that is not in force in a window binds nothing there.
    idle = windows.total(terms.in_force[solution.periods]) == 0
    take[0][idle], take[1][idle], take_value[idle] = 0, np.inf, 0
    return WindowEnds(level, level_value, take, take_value, output)


def _store_ends(solution: CheckedSolution, without_target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the least and most level of each store at each window's end, and the worth of the gas left.

    A window ends at `target_mcm`, or as near as injection allows. With `end_value_usd_mmbtu` it has no target
    unless one is given. With neither, the target is on a straight line from the initial to the final level.
    It always stays within reach of the final level, and of any least level or smaller volume that lies ahead.
    That is all that is asked of the stores that `without_target` marks, by window.

    A cyclic store ends the horizon exactly at its final level. Where a whole solve chooses that level, the
    gas left is worth what it is in the first period.
    """
    storage, days = solution.market.storage, solution.data.days
    shape = (len(solution.windows), len(storage))
    bounds, worth = np.zeros((2, *shape)), np.zeros(shape)
    if not len(storage):
        return bounds, worth
    initial, final = initial_and_final(solution)
    cyclic = cyclic_stores(solution.data)
    if sees_whole_horizon(solution):
        weight = solution.data.volume_weight
        bounds[0], bounds[1] = final, np.inf
        worth[:] = np.where(cyclic, solution["store_value"][0] * weight[0] / weight[-1], 0)
        return bounds, worth

    highest_final = np.where(cyclic, final, np.inf)
    bounds[0], bounds[1] = final, highest_final
    early = np.flatnonzero(solution.windows.last_period < solution.data.periods - 1)
    limits = store_limits(solution, _ALL)
    volume = limits.volume
    most_added = days * (1 - storage["loss"]) * limits.injection
    most_removed = days * limits.withdrawal
    opening = solution.inherited("level", initial)
    for window in early:
        first, last = solution.windows.first_period[window], solution.windows.last_period[window]
        inside, ahead = slice(first, last + 1), slice(last + 1, None)
        value, target = storage["end_value_usd_mmbtu"][last], storage["target_mcm"][last]
        straight_line = initial + (final - initial) * days[: last + 1].sum() / days.sum()
        target = np.where(np.isnan(target), np.where(np.isnan(value), straight_line, 0), target)
        target = np.where(without_target[window], 0, target)
        fullest = _climb(opening[window], most_added[inside], volume[inside])[-1]
        needed = final - most_added[ahead].sum(axis=0)
        for_least_levels = storage["min_mcm"][ahead] - np.cumsum(most_added[ahead], axis=0)
        needed = np.maximum(needed, for_least_levels.max(axis=0))
        drainable = (volume[ahead] + np.cumsum(most_removed[ahead], axis=0)).min(axis=0)
        drainable = np.minimum(drainable, highest_final + most_removed[ahead].sum(axis=0))
        most = np.minimum(volume[last], drainable)
        bounds[:, window] = np.clip(np.maximum(np.minimum(target, fullest), needed), 0, most), most
        worth[window] = np.nan_to_num(value)
    return bounds, worth


def _even_share(solution: CheckedSolution, window: int, balance: np.ndarray) -> _ContractShare:
    """Return a myopic window's share of each contract's least and most balance, by an even path.

    The even path runs a fixed fraction of the way from the sources' lowest possible output to their highest,
    and takes exactly the balance. The window takes what the path does, and ends within ramp reach of it.
    """
    sources, terms = solution.market.sources, contract_terms(solution.data)
    first, length, _ = solution.windows.spans[window]
    rest, ahead = slice(first, None), slice(first + length, None)
    fall, rise = ramp_limits(solution.data)
    opening = solution.inherited("produced", sources.default["initial_mcmd"])[window]
    lowest = -_climb(-opening, fall[rest], -sources["min_mcmd"][rest])
    highest = _climb(opening, rise[rest], capacity_of(solution, "sources", rest))
    # A source without a limit is given room enough to take the largest balance in one period.
    ample = balance[np.isfinite(balance)].max(initial=0) / solution.data.days.min()
    room = np.where(np.isfinite(highest), highest - lowest, ample)

    forced, optional = terms.volumes(lowest, rest), terms.volumes(room, rest)
    fraction = (balance - forced.sum(axis=0)) / np.maximum(optional.sum(axis=0), np.finfo(float).tiny)
    fraction = np.clip(fraction, 0, 1)
    share = forced[:length].sum(axis=0) + fraction * optional[:length].sum(axis=0)
    is_shared = np.isfinite(balance)
    is_shared[0] &= balance[0] > 0

    least, most = np.zeros(len(sources)), np.full(len(sources), np.inf)
    for contract in np.flatnonzero(terms.last >= first + length):
        covered = terms.in_force[ahead, contract, None] & (terms.covers[contract] > 0)
        for_minimum, for_cap = (lowest[length:] + part * room[length:] for part in fraction[:, contract])
        if terms.firm[contract]:
            reach = for_minimum - np.cumsum(rise[ahead], axis=0)
            least = np.maximum(least, np.where(covered, reach, 0).max(axis=0))
        if fraction[1, contract] < 1:
            reach = for_cap + np.cumsum(fall[ahead], axis=0)
            most = np.minimum(most, np.where(covered, reach, np.inf).min(axis=0))
    output = np.array([np.minimum(least, most), most])
    return _ContractShare(np.where(is_shared, share, balance), 0.0, output)


def _climb(start: np.ndarray, steps: np.ndarray, ceilings: np.ndarray) -> np.ndarray:
    """Return the highest path that rises by at most each step, under each ceiling. A NaN start is free."""
    path = []
    height = np.where(np.isnan(start), np.inf, start)
    for step, ceiling in zip(steps, ceilings, strict=True):
        height = np.minimum(height + step, ceiling)
        path.append(height)
    return np.array(path)


def _premium_range(
    solution: CheckedSolution,
    guide: Arrays,
    last: int,
    amount: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    binds: np.ndarray | bool = True,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the least and the most that straying from [low, high] adds to the cost of a further unit."""
    price = max(guide["price"].mean(), 1.0)
    later_gas = max(guide["produced"].sum(axis=1).mean(), 1.0) * solution.data.days[last + 1 :].sum()
    proportional = price * (amount - np.clip(amount, low, high)) / later_gas * binds
    tie_break = np.where(binds, _TIE_BREAK, _SLACK_TIE_BREAK) * price
    near = TOLERANCE * np.maximum(scale_of(amount), solution.data.days[last])
    least = (amount > high + near) * 1.0 - (amount < low + near)
    most = (amount > high - near) * 1.0 - (amount < low - near)
    return proportional + tie_break * least, proportional + tie_break * most


def _guided_stores(solution: CheckedSolution) -> np.ndarray:
    """Return windows by stores: whether the guide sets the closing terms, since the market does not."""
    storage, last = solution.market.storage, solution.windows.last_period
    unstated = np.isnan(storage["target_mcm"][last]) & np.isnan(storage["end_value_usd_mmbtu"][last])
    return np.asarray(unstated & (last < solution.data.periods - 1)[:, None] & (solution.guide is not None))


def _guided_store_worth(solution: CheckedSolution, guide: Arrays) -> np.ndarray:
    """Return the worth of the gas that each window leaves: the allowed worth nearest to the one claimed."""
    weight, windows = solution.data.volume_weight, solution.windows
    worth = np.zeros((len(windows), len(solution.market.storage)))
    for window in np.flatnonzero(_guided_stores(solution).any(axis=1)):
        last, row = windows.last_period[window], windows.last_row[window]
        path = guide["level"][last]
        least, most = _premium_range(solution, guide, last, solution["level"][row], path, path)
        value = guide["store_value"][last + 1] * weight[last + 1] / weight[last]
        worth[window] = np.clip(solution["store_value"][row], value - most, value - least)
    return worth


def _guided_share(
    solution: CheckedSolution, guide: Arrays, window: int, balance: np.ndarray
) -> _ContractShare:
    """Return what a guided window may take of each contract's balance, and the value of what it leaves.

    A window may take any amount that later capacity and minimum output can still bring within the contract's
    terms. The path of a contract that binds in the guide is the guide's own. For one that does not, any take
    is on the path if the guide's later takes would then keep the contract's terms.
    """
    data, terms = solution.data, contract_terms(solution.data)
    last = solution.windows.last_period[window]
    later = slice(last + 1, None)
    capacity = capacity_of(solution, "sources", later)
    possible = terms.volumes(np.where(np.isinf(capacity), 1e30, capacity), later).sum(axis=0)
    forced = terms.volumes(solution.market.sources["min_mcmd"][later], later).sum(axis=0)
    least = np.maximum(balance[0] - possible, 0) * terms.firm
    most = np.maximum(balance[1] - forced, least)

    guide_value = (guide["contract_value"] * data.volume_weight).sum(axis=0)
    guide_value /= np.maximum(terms.in_force.sum(axis=0), 1)
    binds = np.abs(guide_value) > TOLERANCE
    guide_takes = terms.volumes(guide["produced"], _ALL)
    on_path, still_to_come = guide_takes[: last + 1].sum(axis=0), guide_takes[later].sum(axis=0)
    path = np.where(binds, on_path, np.array([terms.minimum, terms.maximum]) - still_to_come)
    low, high = np.clip(path - taken_before(solution)[window], least, most)
    premium = np.array(
        _premium_range(solution, guide, last, taken_within(solution)[window], low, high, binds)
    )
    allowed = np.maximum(guide_value * binds + premium * data.volume_weight[last], -terms.discounted_penalty)
    value = np.clip(mean_contract_values(solution)[window], *allowed)

    # The sources of a binding contract end within one ramp of the guide's next output.
    fall, rise = ramp_limits(data)
    held = terms.covers[binds & (terms.last > last)].any(axis=0)
    following = guide["produced"][last + 1]
    output = np.where(held, [following - rise[last + 1], following + fall[last + 1]], [[0], [np.inf]])
    return _ContractShare(np.array([least, most]), value, output)
