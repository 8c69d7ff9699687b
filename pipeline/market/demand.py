"""The six demand forms, (3.2) to (3.5) and two more, evaluated from a market's elastic table."""

from collections.abc import Iterator
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from pipeline.market.model import Market


PARAMETERS = {
    "linear": ("a", "b"),
    "hyperbolic": ("a", "b"),
    "exponential": ("a", "kappa1", "kappa2"),
    "sum": ("a", "b", "kappa1", "kappa2"),
    "isoelastic": ("a", "b"),
    "piecewise": (),
}
Periods = slice | np.ndarray
_NEAR_ZERO = 1e-30  # stands in for a zero price where a curve has a pole there


@lru_cache(maxsize=4096)
def curve_points(curve: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the prices and quantities of a validated piecewise curve."""
    prices, quantities = np.array([pair.split(":") for pair in curve.split("|")], dtype=float).T
    return prices, quantities


@lru_cache(maxsize=64)
def _rows_by_form(forms: tuple[str, ...]) -> dict[str, np.ndarray]:
    return {form: np.flatnonzero(np.array(forms) == form) for form in dict.fromkeys(forms)}


def _forms(market: "Market", periods: Periods) -> Iterator[tuple[str, np.ndarray, list[np.ndarray]]]:
    for form, rows in _rows_by_form(market.elastic.text["form"]).items():
        yield form, rows, [market.elastic[name][periods][:, rows] for name in PARAMETERS[form]]


def wanted(market: "Market", prices: np.ndarray, periods: Periods = slice(None)) -> np.ndarray:
    """Return each elastic consumer's demand at its perceived price p, which is max(floor, D(p))."""
    demand = np.empty(prices.shape)
    with np.errstate(over="ignore", invalid="ignore"):
        for form, rows, values in _forms(market, periods):
            p = prices[:, rows]
            match form, values:
                case "linear", [a, b]:
                    demand[:, rows] = a - b * p
                case "hyperbolic", [a, b]:
                    demand[:, rows] = a + b / np.maximum(p, _NEAR_ZERO)
                case "exponential", [a, kappa1, kappa2]:
                    demand[:, rows] = a + kappa1 * np.exp(-kappa2 * p)
                case "sum", [a, b, kappa1, kappa2]:
                    demand[:, rows] = a - b * p + kappa1 * np.exp(-kappa2 * p)
                case "isoelastic", [a, b]:
                    demand[:, rows] = np.where(a > 0, a * np.maximum(p, _NEAR_ZERO) ** -b, 0)
                case _:
                    for row in rows:
                        points = curve_points(market.elastic.text["curve"][row])
                        demand[:, row] = np.interp(prices[:, row], *points)
    return np.maximum(market.elastic["floor_mcmd"][periods], demand)


def sensitivity(market: "Market", prices: np.ndarray, periods: Periods = slice(None)) -> np.ndarray:
    """Return -D'(p), the fall in demand for each unit of price. It is zero for a piecewise curve.

    A consumer at its floor counts with the slope at which it got there, since its price need not be unique.
    """
    slope = np.zeros(prices.shape)
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        for form, rows, values in _forms(market, periods):
            p = np.maximum(prices[:, rows], _NEAR_ZERO)
            floor = market.elastic["floor_mcmd"][periods][:, rows]
            match form, values:
                case "linear", [_, b]:
                    slope[:, rows] = b
                case "hyperbolic", [a, b]:
                    slope[:, rows] = np.where(b > 0, b / np.minimum(p, b / np.maximum(floor - a, 0)) ** 2, 0)
                case "exponential", [a, kappa1, kappa2]:
                    slope[:, rows] = kappa2 * np.clip(floor - a, kappa1 * np.exp(-kappa2 * p), kappa1)
                case "sum", [a, b, kappa1, kappa2]:
                    from scipy.special import wrightomega

                    at_floor = (
                        b / kappa2 * wrightomega(np.log(kappa1 * kappa2 / b) + kappa2 * (floor - a) / b)
                    )
                    at_floor = np.where(b * kappa2 > 0, at_floor, floor - a)
                    slope[:, rows] = b + kappa2 * np.clip(at_floor, kappa1 * np.exp(-kappa2 * p), kappa1)
                case "isoelastic", [a, b]:
                    p = np.minimum(p, (a / np.maximum(floor, 0)) ** (1 / b))
                    slope[:, rows] = np.where(a * b > 0, a * b * p ** (-b - 1), 0)
    return slope
