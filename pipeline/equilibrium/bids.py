"""Consumers' demand as a fixed part plus bounded pieces of smooth curves.

What a consumer wants is fixed + Σ clip(D_piece(p), lower, upper). Its floor, and its demand at the
shortage price, become the pieces' lower bounds. Selling stock has pieces of its own, so that unserved
demand can never be sold.
"""

from dataclasses import dataclass

import numpy as np

from pipeline.equilibrium.curves import Curves
from pipeline.market.access import Groups
from pipeline.market.demand import curve_points
from pipeline.market.model import Market


@dataclass(frozen=True, eq=False)
class Bids:
    labels: list[str]
    consumer: Groups
    sells: np.ndarray
    curves: Curves  # periods by pieces, as are the bounds
    lower: np.ndarray
    upper: np.ndarray
    fixed: np.ndarray  # periods by consumers
    stock: np.ndarray  # the part of `fixed` that belongs to selling
    at_shortage: np.ndarray  # periods by consumers: the demand that can go unserved


def _smooth_curves(market: Market) -> Curves:
    elastic = market.elastic
    form = np.array(elastic.text["form"], dtype=str)
    a, b, kappa1, kappa2 = (elastic[name] for name in ("a", "b", "kappa1", "kappa2"))
    isoelastic, hyperbolic = form == "isoelastic", form == "hyperbolic"
    decays = (form == "exponential") | (form == "sum")
    parameters = np.zeros((6, *a.shape))
    for place, value, rows in (
        (0, a, ~isoelastic & (form != "piecewise")),
        (1, b, (form == "linear") | (form == "sum")),
        (2, kappa1, decays),
        (3, kappa2, decays),
        (4, a, isoelastic),
        (4, b, hyperbolic),
        (5, b, isoelastic),
        (5, np.ones(1), hyperbolic),
    ):
        np.copyto(parameters[place], value, where=rows)
    for size, rate in (parameters[2:4], parameters[4:6]):  # a term that does not decay is a constant
        flat = size * rate == 0
        parameters[0] += size * flat
        size[flat] = rate[flat] = 0
    return Curves(parameters)


def find_bids(market: Market) -> Bids:
    elastic, offset = market.elastic, len(market.inelastic)
    kinked = np.array(elastic.text["form"], dtype=str) == "piecewise"
    smooth, floor, shortage = _smooth_curves(market), elastic["floor_mcmd"], market.shortage[:, offset:]
    capped = np.isfinite(shortage)
    price = np.where(capped, shortage, 1)
    at_cap = smooth.quantity(price)
    for row in np.flatnonzero(kinked):
        at_cap[:, row] = np.interp(price[:, row], *curve_points(elastic.text["curve"][row]))
    least = np.maximum(np.maximum(floor, 0), np.where(capped, at_cap, 0))

    # A side is a consumer buying, between `least` and no limit, or selling, between its floor and zero.
    sellers = np.flatnonzero((floor < 0).any(axis=0))
    owner = np.concatenate([np.arange(len(elastic)), sellers])
    low = np.hstack([least, np.minimum(floor[:, sellers], 0)])
    high = np.where(np.arange(len(owner)) < len(elastic), np.inf, 0)

    side = np.flatnonzero(~kinked[owner])
    parameters = smooth.parameters[:, :, owner[side]]
    a, b = parameters[:2]
    lower = np.clip(np.where(b > 0, -np.inf, a), low[:, side], high[side])
    upper = np.where((b > 0) | Curves(parameters).curved, high[side], lower)
    parts = [(side, np.zeros(len(side), int), parameters, lower, upper)]
    fixed = np.hstack([market.inelastic["demand_mcmd"], np.zeros(floor.shape)])
    stock = np.zeros(fixed.shape)
    for one in np.flatnonzero(kinked[owner]):
        prices, quantities = curve_points(elastic.text["curve"][owner[one]])
        piece = np.flatnonzero(np.diff(quantities) < 0)
        base, size = quantities[piece + 1], -np.diff(quantities)[piece]
        parameters = np.zeros((6, len(low), len(piece)))
        parameters[1] = size / np.diff(prices)[piece]
        parameters[0] = parameters[1] * prices[piece + 1]
        lower = np.clip(low[:, [one]] - base, 0, size)
        upper = np.broadcast_to(np.clip(high[one] - base, 0, size), lower.shape)
        constant = fixed if one < len(elastic) else stock
        constant[:, offset + owner[one]] = np.clip(quantities[-1], low[:, one], high[one]) - lower.sum(axis=1)
        parts.append((np.full(len(piece), one), piece + 1, parameters, lower, upper))
    side, number, parameters, lower, upper = (
        np.concatenate(part, axis=-1) for part in zip(*parts, strict=True)
    )
    sells = side >= len(elastic)
    labels = [
        elastic.names[row] + (f"|piece {piece}" if piece else "") + ("|stock" if selling else "")
        for row, piece, selling in zip(owner[side].tolist(), number.tolist(), sells.tolist(), strict=True)
    ]
    return Bids(
        labels,
        Groups(offset + owner[side], len(market.consumers)),
        sells,
        Curves(parameters),
        lower,
        upper,
        fixed + stock,
        stock,
        np.where(np.isfinite(market.shortage), np.hstack([market.inelastic["demand_mcmd"], least]), 0),
    )
