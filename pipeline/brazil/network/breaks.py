"""Finding the months in which one operator's level is wrong: single months and lasting steps, up or down.

Levels are natural logarithms, so that a fault which multiplies the flows is a shift of the same size at any
level. A month is judged against the last good ones, after allowing for what the other operators and national
sales did meanwhile. So a level may drift without limit, but it may not jump alone.
"""

import math
from dataclasses import dataclass
from statistics import median
from typing import get_type_hints

import numpy as np

from pipeline.io.assumptions import Assumptions


@dataclass(frozen=True)
class BreakThresholds:
    """The assumed numbers that start with `break_`. `thresholds.csv` says what each means."""

    recent_months: int
    undone_months: int
    undone_share: float
    drift_months: float
    agreement: float
    quiet_share: float
    return_ratio: float
    common_ratio: float
    least_in_sales: float
    sales_miss_share: float

    @staticmethod
    def assumed(assumptions: Assumptions) -> "BreakThresholds":
        """Read the thresholds in force."""
        kinds = get_type_hints(BreakThresholds)
        return BreakThresholds(*(kind(assumptions.number(f"break_{name}")) for name, kind in kinds.items()))


@dataclass(frozen=True)
class Levels:
    """One operator's level by month, with the independent series that witness the same months."""

    own: np.ndarray  # minus infinity where it delivered nothing, and NaN where it did not report
    peers: np.ndarray  # operators by months
    sales: np.ndarray  # NaN where none are published
    share: float  # the operator's part of the grid's deliveries
    tolerance: float  # the largest unexplained change that is taken as real
    thresholds: BreakThresholds


def find_breaks(levels: Levels, anchor: int, kept: np.ndarray) -> np.ndarray:
    """Return each month's shift from its right level, which is zero in a good month.

    The search runs forwards and backwards from `anchor`, a month that is taken as good. Months flagged in
    `kept` are good too, and set the level for those that follow.
    """
    recent = levels.thresholds.recent_months
    shifts = np.zeros(len(levels.own))
    for months in (range(anchor + 1, len(shifts)), range(anchor - 1, -1, -1)):
        good = [anchor]
        sold: list[int] = []  # the latest months in a row whose shift national sales confirm
        last_shift = 0.0
        for month in months:
            shift = _shift(levels, month, good, last_shift)
            is_sold = shift != 0 and _shows_in_sales(levels, month, good[-recent:])
            sold = [*sold, month] if is_sold else []
            if shift == 0:
                good.append(month)
            elif kept[month] and np.isfinite(shift):
                good, shift = [month], 0.0
            elif len(sold) == recent:
                good, sold, shift = good + sold, [], 0.0
            elif not is_sold and last_shift == 0 and (start := _undone_jump(levels, good, shift)):
                shifts[good[start:]] = -shift
                good, shift = [*good[:start], month], 0.0
            shifts[month] = last_shift = 0.0 if is_sold else shift
    return shifts


def _shift(levels: Levels, month: int, good: list[int], last_shift: float) -> float:
    """Return the month's shift from the good months, or zero if it is good itself."""
    if not np.isfinite(levels.own[month]):
        return float(levels.own[month])
    tolerance, thresholds = levels.tolerance, levels.thresholds
    quiet = thresholds.quiet_share * tolerance
    near = thresholds.return_ratio * tolerance
    change, shift = _unexplained(levels, month, good[-thresholds.recent_months :])

    if last_shift != 0:  # a bad spell ends when the level is back, or has jumped to near where it was
        drift = tolerance * np.sqrt(1 + abs(month - good[-1]) / thresholds.drift_months)
        has_jumped = np.isnan(last_shift) or abs(last_shift) - abs(shift) > tolerance
        is_undone = has_jumped and abs(shift) < max(drift, near)
        has_crossed = shift * last_shift < 0 and abs(shift) < tolerance
        is_usual = abs(shift) < near and abs(_unexplained(levels, month, good)[1]) < quiet
        return 0.0 if abs(shift) < quiet or is_undone or has_crossed or is_usual else shift

    has_moved_itself = np.sign(shift) * change > quiet
    return shift if abs(shift) > tolerance and has_moved_itself else 0.0


def _undone_jump(levels: Levels, good: list[int], shift: float) -> int | None:
    """Return the place in `good` of an earlier jump that this shift reverses, if there is one.

    Such a jump was too small to be set aside at the time. The return to the old level shows it to be a fault.
    """
    if not np.isfinite(shift):
        return None
    thresholds, recent = levels.thresholds, levels.thresholds.recent_months
    shares = {}
    for start in range(max(len(good) - thresholds.undone_months, 1), len(good)):
        before = good[max(start - recent, 0) : start]
        jump = _unexplained(levels, good[start], before[-1:])[1]
        still_there = median(_unexplained(levels, month, before)[1] for month in good[-recent:])
        if min(-jump / shift, -still_there / shift) > thresholds.undone_share:
            shares[start] = -jump / shift
    return max(shares, key=lambda start: shares[start], default=None)


def _changes(levels: Levels, month: int, before: list[int]) -> tuple[float, np.ndarray, float]:
    """Return the changes since the months `before` in the operator, in its peers and in national sales."""

    def change_in(series: np.ndarray) -> float:
        earlier = [level for level in series[before].tolist() if math.isfinite(level)]
        return float(series[month] - median(earlier)) if earlier else np.nan

    peers = np.array([change_in(peer) for peer in levels.peers])
    return change_in(levels.own), peers[np.isfinite(peers)], change_in(levels.sales)


def _unexplained(levels: Levels, month: int, before: list[int]) -> tuple[float, float]:
    """Return the operator's change since the months `before`, and the part that the grid does not share."""
    own, peers, sales = _changes(levels, month, before)
    tolerance = min(levels.tolerance, levels.thresholds.agreement)
    everyone = np.append(peers, own)
    if np.isfinite(sales) and (abs(sales) < tolerance or (abs(everyone - sales) < tolerance).any()):
        witnesses = [sales, *peers[abs(peers - sales) < tolerance]]
    elif (
        len(peers) > 1
        and np.ptp(everyone) < tolerance
        and abs(own) < levels.thresholds.common_ratio * tolerance
    ):
        witnesses = list(peers)  # the whole grid moved together, as in a lockdown
    else:
        witnesses = [0.0, *peers[abs(peers) < tolerance]]
    return own, own - float(median(witnesses))


def _shows_in_sales(levels: Levels, month: int, before: list[int]) -> bool:
    """Tell whether national sales moved by what this operator's change alone would move them."""
    own, peers, sales = _changes(levels, month, before)
    if not np.isfinite(own):
        return False
    steady_peers = peers[abs(peers) < min(levels.tolerance, levels.thresholds.agreement)]
    common = float(np.median(steady_peers)) if len(steady_peers) else 0.0
    implied = np.log1p(levels.share * np.expm1(own - common))
    is_visible = abs(implied) > levels.thresholds.least_in_sales
    miss = abs(sales - common - implied)
    return bool(is_visible and miss < levels.thresholds.sales_miss_share * abs(implied))
