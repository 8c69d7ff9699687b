"""The outlook of thermal demand: inflows fill the reservoirs, and the reservoirs decide the dispatch.

With m the calendar month, inflow returns to its normal, and a water balance carries the level forward:

    anomaly[t] = persistence * anomaly[t-1] + shock[t]
    inflow[t]  = normal[m] * exp(anomaly[t])
    stored[t]  = stored[t-1] + kept * inflow[t] / capacity - release[m] - drawdown * stored[t-1]

`stored` is a share of the capacity, and `kept` the share of an extra inflow that is not passed on. The last
two terms are the water that is turbined or spilled, which rises with the level.

The grid's plants together burn a share of a ceiling, which falls with the level and with the inflow:

    logit(burn[t] / ceiling) = constant + per_stored * stored[t-1] + per_log_inflow * log(inflow[t]) + r[t]
    r[t] = persistence * r[t-1] + shock[t]

`dispatch.py` fits the coefficients. Stored files follow the order of each class's fields, so add any last.
"""

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Reservoirs:
    """The fitted coefficients of inflow and of the water balance. Arrays by month start in January."""

    capacity_mw_months: float
    normal_mw: np.ndarray
    persistence: float
    kept: float
    release: np.ndarray
    drawdown: float
    shock_years: np.ndarray  # the whole years on record
    shocks: np.ndarray  # those years by months
    recent_years: np.ndarray  # the latest whole years, of which `dry` and `wet` each name one
    recent_mw: np.ndarray  # their inflows, as years by months

    def carry_forward(
        self, calendar_months: np.ndarray, inflow_mw: np.ndarray, stored: np.ndarray, shocks: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Fill in the inflows and levels that are NaN. Those of the first month must be known."""
        # Plain floats are several times quicker than NumPy's in this loop, which every draw runs.
        normal = self.normal_mw[calendar_months].tolist()
        release = self.release[calendar_months].tolist()
        inflows, levels = inflow_mw.tolist(), stored.tolist()
        for t in range(1, len(levels)):
            if math.isnan(inflows[t]):
                anomaly = self.persistence * math.log(inflows[t - 1] / normal[t - 1]) + shocks[t]
                inflows[t] = normal[t] * math.exp(anomaly)
            if math.isnan(levels[t]):
                gained = self.kept * inflows[t] / self.capacity_mw_months
                released = release[t] + self.drawdown * levels[t - 1]
                levels[t] = min(max(levels[t - 1] + gained - released, 0.0), 1.0)
        return np.array(inflows), np.array(levels)


@dataclass(frozen=True, eq=False)
class Dispatch:
    """The fitted coefficients of the plants' total burn."""

    ceiling_mcmd: float
    constant: float
    per_stored: float
    per_log_inflow: float
    persistence: float
    shock_size: float  # the standard deviation

    def explained(self, stored_before: np.ndarray, inflow_mw: np.ndarray) -> np.ndarray:
        """Give the part of the logit that the reservoirs explain."""
        return self.constant + self.per_stored * stored_before + self.per_log_inflow * np.log(inflow_mw)


@dataclass(frozen=True, eq=False)
class MeritOrder:
    """What each plant burns at each level of the total. Plants that run in wet months come first."""

    plants: tuple[str, ...]
    burn_mcmd: np.ndarray  # levels by plants, rising from nothing to the maximum burn
    latest_offset_mcmd: np.ndarray  # how far each plant stood from this curve in the last metered month

    def on_curve(self, totals: np.ndarray) -> np.ndarray:
        """Share each total among the plants, by interpolating between the two nearest levels."""
        levels = self.burn_mcmd.sum(axis=1)
        position = np.interp(totals, levels, np.arange(len(levels)))
        below = np.minimum(position.astype(int), len(levels) - 2)
        weight = (position - below)[:, None]
        return (1 - weight) * self.burn_mcmd[below] + weight * self.burn_mcmd[below + 1]

    def share_out(self, totals: np.ndarray, offset_left: np.ndarray) -> np.ndarray:
        """Share each total among the plants, keeping a part of the latest month's offsets."""
        on_curve = self.on_curve(totals)
        offsets = np.outer(offset_left, self.latest_offset_mcmd)
        offsets = np.clip(offsets, -on_curve, self.burn_mcmd[-1] - on_curve)
        # Cut the larger side of the offsets down to the smaller, so that the total stays as it is.
        up, down = offsets.clip(min=0), -offsets.clip(max=0)
        up_total, down_total = up.sum(axis=1, keepdims=True), down.sum(axis=1, keepdims=True)
        moved = np.minimum(up_total, down_total)
        shifts = moved * (up / np.maximum(up_total, 1e-12) - down / np.maximum(down_total, 1e-12))
        return np.clip(on_curve + shifts, 0, self.burn_mcmd[-1])


@dataclass(frozen=True, eq=False)
class Outlook:
    """The plants' demand over a horizon, for any shocks to inflow and dispatch.

    Its timeline starts with the last month whose level is known, before the last whose burn is.
    """

    reservoirs: Reservoirs
    dispatch: Dispatch
    merit_order: MeritOrder
    months: np.ndarray  # the timeline, counted from January 1970
    horizon: int  # the number of months at its end that the market covers
    inflow_mw: np.ndarray  # on the timeline; NaN where it is neither observed nor chosen
    stored: np.ndarray  # likewise
    latest_place: int  # of the last month whose burn is known
    latest_residual: float
    metered_month: int  # the last month that was metered by plant

    def paths(
        self, inflow_shocks: np.ndarray | None = None, dispatch_shocks: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give the inflow, the level and the total burn in each month of the horizon.

        The shocks lie on the timeline. Those to dispatch are in standard deviations.
        """
        dispatch, count = self.dispatch, len(self.months)
        if inflow_shocks is None:
            inflow_shocks = np.zeros(count)
        calendar_months = self.months % 12
        inflow, stored = self.reservoirs.carry_forward(
            calendar_months, self.inflow_mw, self.stored, inflow_shocks
        )
        impulses = np.zeros(count - self.latest_place)
        if dispatch_shocks is not None:
            impulses += dispatch.shock_size * dispatch_shocks[self.latest_place :]
        impulses[0] = self.latest_residual
        decay = dispatch.persistence ** np.arange(len(impulses))
        residual = np.convolve(impulses, decay)[: len(impulses)]

        ahead = slice(-self.horizon, None)
        explained = dispatch.explained(stored[:-1][ahead], inflow[ahead])
        burn = dispatch.ceiling_mcmd / (1 + np.exp(-explained - residual[ahead]))
        return inflow[ahead], stored[ahead], burn

    def by_plant(self, totals: np.ndarray) -> np.ndarray:
        """Share each month's total burn among the plants, as months by plants."""
        months_since = self.months[-self.horizon :] - self.metered_month
        return self.merit_order.share_out(totals, self.dispatch.persistence**months_since)

    def demand(self) -> np.ndarray:
        """Give each plant's demand when there is no shock, as months by plants."""
        _, _, totals = self.paths()
        return self.by_plant(totals)
