"""The six demand forms, (3.2) to (3.5) and two more, evaluated from a market's elastic table."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from pipeline.market.model import Market

PARAMETERS = {
    "linear": ("a", "b"),
    "hyperbolic": ("a", "b"),
    "exponential": ("a", "kappa1", "kappa2"),
    "sum": ("a", "b", "kappa1", "kappa2"),
    "isoelastic": ("a", "b"),
    "piecewise": (),
}
_NEAR_ZERO = 1e-30  # stands in for a zero price where a curve has a pole there


@lru_cache(maxsize=4096)
def curve_points(curve: str) -> tuple[np.ndarray, np.ndarray]:
    """The prices and quantities of a validated piecewise curve."""
    prices, quantities = np.array([pair.split(":") for pair in curve.split("|")], dtype=float).T
    return prices, quantities


@lru_cache(maxsize=64)
def _rows_by_form(forms: tuple[str, ...]) -> dict[str, np.ndarray]:
    return {form: np.flatnonzero(np.array(forms) == form) for form in dict.fromkeys(forms)}


def _forms(market: Market, periods: slice) -> Iterator[tuple[str, np.ndarray, list[np.ndarray]]]:
    for form, rows in _rows_by_form(market.elastic.text["form"]).items():
        yield form, rows, [market.elastic[name][periods][:, rows] for name in PARAMETERS[form]]


def wanted(market: Market, prices: np.ndarray, periods: slice = slice(None)) -> np.ndarray:
    """What each elastic consumer wants at its perceived price: max(floor, D(p))."""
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


def sensitivity(market: Market, prices: np.ndarray, periods: slice = slice(None)) -> np.ndarray:
    """-D'(p) of each smooth curve, whatever its floor; zero for a piecewise one."""
    slope = np.zeros(prices.shape)
    with np.errstate(over="ignore", invalid="ignore"):
        for form, rows, values in _forms(market, periods):
            p = np.maximum(prices[:, rows], _NEAR_ZERO)
            match form, values:
                case "linear", [_, b]:
                    slope[:, rows] = b
                case "hyperbolic", [_, b]:
                    slope[:, rows] = b / p**2
                case "exponential", [_, kappa1, kappa2]:
                    slope[:, rows] = kappa1 * kappa2 * np.exp(-kappa2 * p)
                case "sum", [_, b, kappa1, kappa2]:
                    slope[:, rows] = b + kappa1 * kappa2 * np.exp(-kappa2 * p)
                case "isoelastic", [a, b]:
                    slope[:, rows] = np.where(a * b > 0, a * b * p ** (-b - 1), 0)
    return slope
