"""The steps of a calibration that need no market: least squares, hub prices, fading, and the table of fit."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import piqp
from scipy import sparse

from pipeline.errors import SolveError
from pipeline.schemas.tables.calibration import CALIBRATION

AT_BOUND_MCMD = 1e-4  # a flow this close to a bound is at it
_CONFLICT_WEIGHT = 1e6  # flows round a loop can ask for price gaps that no prices have


def nearest(
    target: np.ndarray,
    weight: np.ndarray,
    bounds: tuple[np.ndarray, np.ndarray],
    rows: sparse.csc_matrix,
    row_bounds: tuple[np.ndarray, np.ndarray],
    cost: np.ndarray | float = 0.0,
) -> np.ndarray:
    """Minimise the sum of `weight * (x - target)**2 / 2 + cost * x`, with `x` and `rows @ x` in bounds."""
    low, high = row_bounds
    equal = low == high
    unequal = ~equal & (np.isfinite(low) | np.isfinite(high))
    by_row = rows.tocsr()
    solver = piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-9
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 1e-12
    solver.setup(
        sparse.diags(weight, format="csc"),
        cost - weight * target,
        by_row[equal].tocsc(),
        low[equal],
        by_row[unequal].tocsc(),
        low[unequal],
        high[unequal],
        *bounds,
    )
    if (status := solver.solve()) != piqp.PIQP_SOLVED:
        raise SolveError(
            f"The observations cannot be fitted: the solver ended with {status.name}. "
            "Check that they are in million m³/day and US$/MMBtu, and that the market can carry them."
        )
    return np.array(solver.result.x).clip(*bounds)


@dataclass(frozen=True, eq=False)
class Links:
    """Directed links. The ends are positions among the hubs, and the rest is periods by links."""

    origin: np.ndarray
    destination: np.ndarray
    tariff: np.ndarray
    loss: np.ndarray
    capacity: np.ndarray


def fit_hub_prices(observed: np.ndarray, weight: np.ndarray, links: Links, flow: np.ndarray) -> np.ndarray:
    """Fit all hubs' prices at once, by weighted least squares, subject to each link's equilibrium condition

        margin = (1 - loss) * price[destination] - price[origin] - tariff

    The margin is at most 0 on an idle link, at least 0 on a full one, and 0 in between. `observed` and
    `weight` are periods by hubs, and `flow` is periods by links.
    """
    periods, hubs = observed.shape
    row = np.arange(flow.size)
    first_hub = hubs * np.arange(periods)[:, None]
    shape = (flow.size, observed.size)
    arrives = sparse.csc_matrix(
        ((1 - links.loss).ravel(), (row, (first_hub + links.destination).ravel())), shape
    )
    leaves = sparse.csc_matrix((np.ones(flow.size), (row, (first_hub + links.origin).ravel())), shape)
    least = np.where(flow > AT_BOUND_MCMD, links.tariff, -np.inf)
    most = np.where(flow < links.capacity - AT_BOUND_MCMD, links.tariff, np.inf)

    # Each condition has a heavily penalised slack, so that the fit always exists.
    rows = sparse.hstack([arrives - leaves, sparse.identity(flow.size)], format="csc")
    lowest = np.concatenate([np.zeros(observed.size), np.full(flow.size, -np.inf)])
    fitted = nearest(
        np.concatenate([observed.ravel(), np.zeros(flow.size)]),
        np.concatenate([weight.ravel() / weight.max(), np.full(flow.size, _CONFLICT_WEIGHT)]),
        (lowest, np.full(lowest.size, np.inf)),
        rows,
        (least.ravel(), most.ravel()),
    )
    return fitted[: observed.size].reshape(observed.shape)


def fade(history: np.ndarray, known: np.ndarray, wanted: np.ndarray, rate: float, memory: int) -> np.ndarray:
    """Give each series' value in the wanted periods: as observed where it was, and elsewhere

        mean + (latest - mean) * rate ** (periods from the latest observation)

    `history` is periods by series, with NaN where a series was not observed. `known` and `wanted` number the
    periods of its rows and of the answer's, and `known` ascends. The mean is that of a series' last `memory`
    observations. A series with no observation stays NaN.
    """
    path = np.full((len(wanted), history.shape[1]), np.nan)
    for column, series in enumerate(history.T):
        observed = ~np.isnan(series)
        if not observed.any():
            continue
        values, periods = series[observed], known[observed]
        mean = values[-memory:].mean()
        faded = mean + (values[-1] - mean) * rate ** np.abs(wanted - periods[-1])
        nearest = np.searchsorted(periods, wanted).clip(max=len(periods) - 1)
        path[:, column] = np.where(periods[nearest] == wanted, values[nearest], faded)
    return path


def fit_table(observed: Mapping[str, pd.DataFrame], fitted: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Give a row for each observation. Each mapping holds, by kind, a frame of periods by names."""
    parts = []
    for kind, seen in observed.items():
        rows = {
            "kind": kind,
            "name": np.repeat(seen.columns, len(seen)),
            "period": np.tile(seen.index, seen.shape[1]),
            "observed": seen.to_numpy(float).T.ravel(),
            "fitted": fitted[kind].reindex_like(seen).to_numpy(float).T.ravel(),
            "unit": "US$/MMBtu" if kind == "price" else "million m³/day",
        }
        parts.append(pd.DataFrame(rows).dropna(subset=["observed", "fitted"]))
    table = pd.concat(parts, ignore_index=True)
    return table.astype({"name": "str", "period": "datetime64[s]"})[list(CALIBRATION.names)]


def fit_errors(fit: pd.DataFrame) -> pd.DataFrame:
    """Give, for each kind, the count of observations, and the mean and largest absolute errors."""
    by_kind = fit.assign(error=(fit["fitted"] - fit["observed"]).abs()).groupby("kind", sort=False)
    return by_kind.agg(
        observations=("error", "size"),
        mean_error=("error", "mean"),
        largest_error=("error", "max"),
        unit=("unit", "first"),
    ).reset_index()
