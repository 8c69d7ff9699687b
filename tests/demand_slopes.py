"""The slope of each demand form in closed form, to check curves against."""

import numpy as np
from scipy.special import wrightomega

from pipeline.market.demand import PARAMETERS


def sensitivity(market, prices):
    """Return -D'(p), the fall in demand for each unit of price. It is zero for a piecewise curve.

    A consumer at its floor counts with the slope at which it got there, since its price need not be unique.
    """
    slope = np.zeros(prices.shape)
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        for form, names in PARAMETERS.items():
            rows = np.flatnonzero(np.array(market.elastic.text["form"], dtype=str) == form)
            values = [market.elastic[name][:, rows] for name in names]
            p = np.maximum(prices[:, rows], 1e-30)
            floor = market.elastic["floor_mcmd"][:, rows]
            match form, values:
                case "linear", [_, b]:
                    slope[:, rows] = b
                case "hyperbolic", [a, b]:
                    slope[:, rows] = np.where(b > 0, b / np.minimum(p, b / np.maximum(floor - a, 0)) ** 2, 0)
                case "exponential", [a, kappa1, kappa2]:
                    slope[:, rows] = kappa2 * np.clip(floor - a, kappa1 * np.exp(-kappa2 * p), kappa1)
                case "sum", [a, b, kappa1, kappa2]:
                    at_floor = (
                        b / kappa2 * wrightomega(np.log(kappa1 * kappa2 / b) + kappa2 * (floor - a) / b)
                    )
                    at_floor = np.where(b * kappa2 > 0, at_floor, floor - a)
                    slope[:, rows] = b + kappa2 * np.clip(at_floor, kappa1 * np.exp(-kappa2 * p), kappa1)
                case "isoelastic", [a, b]:
                    p = np.minimum(p, (a / np.maximum(floor, 0)) ** (1 / b))
                    slope[:, rows] = np.where(a * b > 0, a * b * p ** (-b - 1), 0)
    return slope
