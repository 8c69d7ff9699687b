"""One draw of a market. It depends on the seed and the draw's number alone."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pipeline.analysis.ensemble.thermal import Thermal, months_of
from pipeline.market.demand import wanted
from pipeline.market.model import Market

NUMBERS = (
    "lng_volatility",
    "lng_persistence",
    "outage_chance",
    "outage_months",
    "outage_share",
    "elasticity_common_spread",
    "elasticity_own_spread",
)
_STREAMS = 4  # one for each thing drawn, so that changing one assumption leaves the others' draws alone


@dataclass(frozen=True, eq=False)
class Drawn:
    market: Market
    thermal_years: str
    lng_factor: np.ndarray  # by period
    outages: str
    elasticity_factor: float


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """What may differ from one draw of a market to the next."""

    market: Market
    numbers: Mapping[str, float]
    thermal: Thermal | None
    lng_cost: np.ndarray  # periods by sources: the part of cost that the LNG price scales
    facilities: tuple[str, ...]
    facility: np.ndarray  # each source's place among them, or -1 if it has no outages
    owner: np.ndarray  # each elastic consumer's, numbered from 0
    pivot: np.ndarray  # periods by elastic consumers: the price about which a curve turns
    varying: np.ndarray  # likewise: the demand at that price, less the curve's constant

    def draw(self, seed: int, number: int) -> Drawn:
        weather, prices, faults, curves = (
            np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number, stream)))
            for stream in range(_STREAMS)
        )
        market, years, months = self.market, "", months_of(self.market)
        months = months - months[0]
        if self.thermal:
            drawn, burnt = self.thermal.draw(weather)
            demand, years = market.inelastic["demand_mcmd"].copy(), "|".join(map(str, drawn.tolist()))
            demand[:, self.thermal.rows] = burnt
            market = market.with_values("inelastic", "demand_mcmd", demand)
        lng, out = (
            self._lng_path(prices, months[-1] + 1)[months],
            self._outages(faults, months[-1] + 1)[months],
        )
        factor = self._elasticity_factors(curves)
        changes = {"sources": self._sources(lng, out), "elastic": self._turned(factor)}
        tables = {
            name: replace(market.table(name), values={**market.table(name).values, **columns})
            for name, columns in changes.items()
        }
        failed = "|".join(self.facilities[place] for place in np.flatnonzero(out.any(axis=0)))
        market = replace(market, sources=tables["sources"], elastic=tables["elastic"])
        return Drawn(market, years, lng, failed, float(factor.mean()) if factor.size else 1.0)

    def _lng_path(self, rng: np.random.Generator, months: int) -> np.ndarray:
        """A factor with a mean of 1 in every month, whose logarithm is autoregressive."""
        kept, size = self.numbers["lng_persistence"], self.numbers["lng_volatility"]
        decay = kept ** np.arange(months)
        level = np.convolve(size * rng.standard_normal(months), decay)[:months]
        return np.asarray(np.exp(level - size**2 * np.cumsum(decay**2) / 2))

    def _outages(self, rng: np.random.Generator, months: int) -> np.ndarray:
        """Months by facilities: whether one is out. An outage's length is geometric."""
        month, shape = np.arange(months)[:, None], (months, len(self.facilities))
        starts = rng.random(shape) < self.numbers["outage_chance"]
        ends = np.where(starts, month + rng.geometric(1 / self.numbers["outage_months"], shape), 0)
        return np.asarray(np.maximum.accumulate(ends, axis=0) > month)

    def _elasticity_factors(self, rng: np.random.Generator) -> np.ndarray:
        """For each elastic consumer, a lognormal factor with a mean of 1."""
        common, own = self.numbers["elasticity_common_spread"], self.numbers["elasticity_own_spread"]
        shocks = rng.standard_normal(1 + len(self.owner))
        return np.asarray(
            np.exp(common * shocks[0] + own * shocks[1 + self.owner] - (common**2 + own**2) / 2)
        )

    def _sources(self, lng: np.ndarray, out: np.ndarray) -> dict[str, np.ndarray]:
        sources, periods = self.market.sources, len(lng)
        # A cost that trails its index sees each shock as late, and none from before the horizon.
        seen = np.arange(periods)[:, None] - sources["index_lag"].astype(np.intp)
        factor = np.where(seen < 0, 1, lng[seen.clip(0)])
        hit = np.hstack([out, np.zeros((periods, 1), bool)])[:, self.facility]
        capacity = sources["capacity_mcmd"] * (1 - self.numbers["outage_share"] * hit)
        return {
            "cost_usd_mmbtu": sources["cost_usd_mmbtu"] + (factor - 1) * self.lng_cost,
            "capacity_mcmd": capacity,
            "min_mcmd": np.fmin(sources["min_mcmd"], capacity),
        }

    def _turned(self, factor: np.ndarray) -> dict[str, np.ndarray]:
        """Curves that want as much at the pivot, and are `factor` times as steep there."""
        elastic = self.market.elastic
        a, b = elastic["a"], elastic["b"]
        turned = a + (1 - factor) * self.varying
        if "isoelastic" in (forms := elastic.text["form"]):
            rows = np.array(forms) == "isoelastic"
            turned[:, rows] = a[:, rows] * self.pivot[:, rows] ** (b * (factor - 1))[:, rows]
        return {"a": turned, "b": b * factor, "kappa1": elastic["kappa1"] * factor}


def varying_demand(market: Market, prices: np.ndarray) -> np.ndarray:
    """D(p) less its constant, whatever the floor."""
    unbounded = market.with_values("elastic", "floor_mcmd", np.array(-np.inf))
    return np.asarray(wanted(unbounded, prices) - market.elastic["a"])
