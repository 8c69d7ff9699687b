"""The six demand forms, (3.2) to (3.5) and two more, evaluated from a market's elastic table."""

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
_NEAR_ZERO = 1e-30  # stands in for a zero price where a curve has a pole there


@lru_cache(maxsize=4096)
def curve_points(curve: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the prices and quantities of a validated piecewise curve."""
    prices, quantities = np.array([pair.split(":") for pair in curve.split("|")], dtype=float).T
    return prices, quantities


def wanted(market: "Market", prices: np.ndarray, periods: slice | np.ndarray = slice(None)) -> np.ndarray:
    """Return each elastic consumer's demand at its perceived price p, which is max(floor, D(p))."""
    forms = np.array(market.elastic.text["form"], dtype=str)
    demand = np.empty(prices.shape)
    with np.errstate(over="ignore", invalid="ignore"):
        for form in set(market.elastic.text["form"]):
            rows = np.flatnonzero(forms == form)
            values = [market.elastic[name][periods][:, rows] for name in PARAMETERS[form]]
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


def responds_to_price(market: "Market") -> np.ndarray:
    """Return periods by elastic consumers: whether each one's curve slopes down, or is piecewise."""
    forms = np.array(market.elastic.text["form"], dtype=str)
    a, b, kappa1, kappa2 = (market.elastic[name] for name in ("a", "b", "kappa1", "kappa2"))
    return np.select(
        [forms == "piecewise", forms == "isoelastic", forms == "exponential", forms == "sum"],
        [True, a * b > 0, kappa1 * kappa2 > 0, (b > 0) | (kappa1 * kappa2 > 0)],
        default=b > 0,
    )
