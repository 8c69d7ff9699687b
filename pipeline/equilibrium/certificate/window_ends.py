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
    previous_output,
    ramp_limits,
    store_limits,
    taken_before,
    taken_within,
)
from pipeline.equilibrium.certificate.solution import Arrays, CheckedSolution, once

_ALL = slice(None)
_UNBOUNDED = np.array([[0], [np.inf]])
_TIE_BREAK = 1e-3
_SLACK_TIE_BREAK = 1e-6


@dataclass(frozen=True, eq=False)
class StoreEnds:
    """The least and the most level at which each store may end a window, and the worth of the gas left."""

    least: np.ndarray
    most: np.ndarray | float
    value: np.ndarray | float


@dataclass(frozen=True, eq=False)
class ContractEnds:
    """The terms on which a window takes gas under contracts. Bounds are a least row and a most row."""

    take: np.ndarray  # bounds on the volume taken under each contract within the window
    value: np.ndarray | float  # what each unit taken costs in the balance that it leaves to later windows
    output: np.ndarray  # bounds on each source's output in the last period


@once
def store_ends(solution: CheckedSolution) -> StoreEnds:
    """Return the terms on which the window leaves each store.

    A window ends at `target_mcm`, or as near as injection allows. With `end_value_usd_mmbtu` it has no target
    unless one is given. With neither, a guide gives the worth of the gas left, and without a guide the target
    is on a straight line from the initial to the final level.

    A cyclic store ends the horizon exactly at its final level. Where a whole solve chooses that level, the
    gas left is worth what it is in the first period.
    """
    data, storage, last = solution.data, solution.market.storage, solution.last
    initial, final = initial_and_final(solution)
    cyclic = cyclic_stores(data)
    if solution.length == data.periods:
        first_value = solution["store_value"][0] * data.volume_weight[0] / data.volume_weight[-1]
        return StoreEnds(final, np.inf, np.where(cyclic, first_value, 0))
    highest_final = np.where(cyclic, final, np.inf)
    if last == data.periods - 1:
        return StoreEnds(final, highest_final, 0.0)

    value, target = storage["end_value_usd_mmbtu"][last], storage["target_mcm"][last]
    unstated = np.isnan(value) & np.isnan(target)
    value, target = np.nan_to_num(value), np.nan_to_num(target)
    if solution.guide is None:
        straight_line = initial + (final - initial) * data.days[: last + 1].sum() / data.days.sum()
        target = np.where(unstated, straight_line, target)
    else:
        value = np.where(unstated, _guided_store_worth(solution, solution.guide), value)

    # The level always stays within reach of the final one, and of any least level or smaller volume ahead.
    limits, inside, ahead = store_limits(solution, _ALL), solution.periods, slice(last + 1, None)
    most_added = data.days * (1 - storage["loss"]) * limits.injection
    most_removed = data.days * limits.withdrawal
    fullest = _climb(solution.previous("level", initial)[0], most_added[inside], limits.volume[inside])[-1]
    for_least_levels = storage["min_mcm"][ahead] - np.cumsum(most_added[ahead], axis=0)
    needed = np.maximum(final - most_added[ahead].sum(axis=0), for_least_levels.max(axis=0))
    drainable = (limits.volume[ahead] + np.cumsum(most_removed[ahead], axis=0)).min(axis=0)
    drainable = np.minimum(drainable, highest_final + most_removed[ahead].sum(axis=0))
    most = np.minimum(limits.volume[last], drainable)
    return StoreEnds(np.clip(np.maximum(np.minimum(target, fullest), needed), 0, most), most, value)


@once
def contract_ends(solution: CheckedSolution) -> ContractEnds:
    """Return the terms on which the window takes gas under each contract.

    A contract that ends inside the window gives it the whole balance, and one that outlasts it gives a share.
    One that is not in force binds nothing.
    """
    terms = contract_terms(solution.data)
    balance = np.maximum(np.array([terms.minimum, terms.maximum]) - taken_before(solution), 0)
    outlasts = terms.last > solution.last
    if not outlasts.any():
        share = ContractEnds(balance, 0.0, _UNBOUNDED)
    elif solution.guide is None:
        share = _even_share(solution, balance)
    else:
        share = _guided_share(solution, solution.guide, balance)
    in_force = terms.in_force[solution.periods].any(axis=0)
    take = np.where(in_force, np.where(outlasts, share.take, balance), _UNBOUNDED)
    return ContractEnds(take, np.where(in_force & outlasts, share.value, 0), share.output)


def _even_share(solution: CheckedSolution, balance: np.ndarray) -> ContractEnds:
    """Return a myopic window's share of each contract's least and most balance, by an even path.

    The even path runs a fixed fraction of the way from the sources' lowest possible output to their highest,
    and takes exactly the balance. The window takes what the path does, and ends within ramp reach of it.
    """
    sources, terms = solution.market.sources, contract_terms(solution.data)
    first, length = solution.first, solution.length
    rest, ahead = slice(first, None), slice(first + length, None)
    fall, rise = ramp_limits(solution.data)
    opening = previous_output(solution)[0]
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
    return ContractEnds(np.where(is_shared, share, balance), 0.0, output)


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
    amount: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    binds: np.ndarray | bool = True,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the least and the most that straying from [low, high] adds to the cost of a further unit."""
    last = solution.last
    price = max(guide["price"].mean(), 1.0)
    later_gas = max(guide["produced"].sum(axis=1).mean(), 1.0) * solution.data.days[last + 1 :].sum()
    proportional = price * (amount - np.clip(amount, low, high)) / later_gas * binds
    tie_break = np.where(binds, _TIE_BREAK, _SLACK_TIE_BREAK) * price
    near = TOLERANCE * np.maximum(scale_of(amount), solution.data.days[last])
    least = (amount > high + near) * 1.0 - (amount < low + near)
    most = (amount > high - near) * 1.0 - (amount < low - near)
    return proportional + tie_break * least, proportional + tie_break * most


def _guided_store_worth(solution: CheckedSolution, guide: Arrays) -> np.ndarray:
    """Return the worth of the gas that the window leaves: the allowed worth nearest to the one published."""
    weight, last = solution.data.volume_weight, solution.last
    path = guide["level"][last]
    least, most = _premium_range(solution, guide, solution["level"][-1], path, path)
    value = guide["store_value"][last + 1] * weight[last + 1] / weight[last]
    return np.asarray(np.clip(solution["store_value"][-1], value - most, value - least))


def _guided_share(solution: CheckedSolution, guide: Arrays, balance: np.ndarray) -> ContractEnds:
    """Return what a guided window may take of each contract's balance, and the value of what it leaves.

    A window may take any amount that later capacity and minimum output can still bring within the contract's
    terms. The path of a contract that binds in the guide is the guide's own. For one that does not, any take
    is on the path if the guide's later takes would then keep the contract's terms.
    """
    data, terms, last = solution.data, contract_terms(solution.data), solution.last
    later = slice(last + 1, None)
    capacity = capacity_of(solution, "sources", later)
    possible = terms.volumes(np.where(np.isinf(capacity), 1e30, capacity), later).sum(axis=0)
    forced = terms.volumes(solution.market.sources["min_mcmd"][later], later).sum(axis=0)
    least = np.maximum(balance[0] - possible, 0) * terms.firm
    most = np.maximum(balance[1] - forced, least)

    guide_value = mean_contract_values(data, guide, _ALL)
    binds = np.abs(guide_value) > TOLERANCE
    guide_takes = terms.volumes(guide["produced"], _ALL)
    on_path, still_to_come = guide_takes[: last + 1].sum(axis=0), guide_takes[later].sum(axis=0)
    path = np.where(binds, on_path, np.array([terms.minimum, terms.maximum]) - still_to_come)
    low, high = np.clip(path - taken_before(solution), least, most)
    premium = np.array(_premium_range(solution, guide, taken_within(solution), low, high, binds))
    allowed = np.maximum(guide_value * binds + premium * data.volume_weight[last], -terms.discounted_penalty)
    value = np.clip(mean_contract_values(data, solution.arrays, solution.periods), *allowed)

    # The sources of a binding contract end within one ramp of the guide's next output.
    fall, rise = ramp_limits(data)
    held = terms.covers[binds & (terms.last > last)].any(axis=0)
    next_output = guide["produced"][last + 1]
    within_reach = np.array([next_output - rise[last + 1], next_output + fall[last + 1]])
    return ContractEnds(np.array([least, most]), value, np.where(held, within_reach, _UNBOUNDED))
