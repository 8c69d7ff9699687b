"""One draw of a market. It depends on the seed and the draw's number alone."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pipeline.market.demand import wanted
from pipeline.market.drivers import list_drivers, members_of
from pipeline.market.indices import trailing_factors
from pipeline.market.model import Market
from pipeline.market.thermal import Burn, BurnModel, lng_minimums
from pipeline.names import normalize_name

NUMBERS = (
    "thermal_block_months",
    "thermal_volatility",
    "thermal_persistence",
    "brent_volatility",
    "brent_persistence",
    "lng_volatility",
    "lng_persistence",
    "lng_brent_correlation",
    "outage_chance",
    "outage_months",
    "outage_share",
    "demand_volatility",
    "demand_persistence",
    "elasticity_common_spread",
    "elasticity_own_spread",
)
_STREAMS = 6  # one for each thing drawn, so that changing one assumption leaves the others' draws alone


@dataclass(frozen=True, eq=False)
class Weather:
    """Thermal demand that follows a country's model of the weather, under the market's overrides."""

    country: str
    model: BurnModel
    rows: np.ndarray  # the plants' places in the inelastic table
    block_months: int
    intercept: np.ndarray  # periods by plants. The overrides turn a burn into intercept + slope * burn
    slope: np.ndarray

    def draw(self, rng: np.random.Generator) -> Burn:
        """Draw the weather, and give the plants' demand."""
        burn = self.model.draw(rng, self.block_months)
        return replace(burn, demand=np.maximum(self.intercept + self.slope * burn.demand, 0))


@dataclass(frozen=True, eq=False)
class AssumedSwing:
    """Thermal demand that swings about the market's own, by one lognormal factor with a median of 1."""

    rows: np.ndarray  # the plants' places in the inelastic table
    demand: np.ndarray  # periods by plants
    maximum: np.ndarray  # likewise; NaN where the maximum burn is unknown
    is_set: np.ndarray  # likewise: where an override fixes the demand
    month: np.ndarray  # each period's, from 0
    volatility: float
    persistence: float

    def draw(self, rng: np.random.Generator) -> Burn:
        """Draw the factor's path."""
        shocks = self.volatility * rng.standard_normal(self.month[-1] + 1)
        factor = np.exp(_accumulate(shocks, self.persistence))
        swung = np.fmin(self.demand * factor[self.month, None], self.maximum)
        return Burn(np.where(self.is_set, self.demand, swung))


@dataclass(frozen=True, eq=False)
class Drawn:
    """A drawn market, and what was drawn. The arrays have a value for each period."""

    market: Market
    brent_factor: np.ndarray
    lng_factor: np.ndarray
    demand_factor: np.ndarray
    stored_share: np.ndarray | None = None
    thermal_years: str = ""
    outages: str = ""
    elasticity_factor: float = 1.0


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """What may differ from one draw of a market to the next."""

    market: Market
    numbers: Mapping[str, float]  # the assumptions named in NUMBERS
    thermal: Weather | AssumedSwing | None
    cancelled_share: float  # of the gas that the plants do not burn: the LNG cargoes that are turned away
    facilities: tuple[str, ...]
    facility: np.ndarray  # each source's place among them, or -1 if it has no outages
    pivot: np.ndarray  # periods by elastic consumers: the price about which a demand curve turns

    def draw(self, seed: int, number: int) -> Drawn:
        """Make one draw."""
        weather, lng_news, faults, tastes, oil_news, activity = (
            np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number, stream)))
            for stream in range(_STREAMS)
        )
        brent, lng = self._world_prices(oil_news, lng_news)
        is_out = self._outages(faults)
        factors = self._elasticity_factors(tastes)
        level = self._factor("demand", activity.standard_normal(self._month[-1] + 1))
        thermal = self.thermal.draw(weather) if self.thermal else None

        market = self._at_world_prices(brent, lng)
        demand = self._demand(thermal)
        supply = self._capacities(is_out, lng_minimums(market, demand, self.cancelled_share))
        curves = self._scaled(self._turned(factors), level)
        market = replace(
            market,
            inelastic=market.inelastic.with_values("demand_mcmd", demand),
            sources=replace(market.sources, values={**market.sources.values, **supply}),
            elastic=replace(market.elastic, values={**market.elastic.values, **curves}),
        )
        return Drawn(
            market,
            brent_factor=brent,
            lng_factor=lng,
            demand_factor=level,
            stored_share=thermal.stored if thermal else None,
            thermal_years="|".join(map(str, thermal.years)) if thermal else "",
            outages="|".join(self.facilities[place] for place in np.flatnonzero(is_out.any(axis=0))),
            elasticity_factor=float(factors.mean()) if factors.size else 1.0,
        )

    def undrawn(self) -> Drawn:
        """Describe the market as it stands, in the form of a draw."""
        unchanged = np.ones(self.market.calendar.periods)
        stored = self.thermal.model.expected().stored if isinstance(self.thermal, Weather) else None
        return Drawn(self.market, unchanged, unchanged, unchanged, stored)

    @cached_property
    def followers(self) -> dict[str, set[str]]:
        """Name the sources whose cost is indexed to Brent, and to LNG."""
        drivers = list(list_drivers(self.market))
        return {index: members_of(drivers, "world price", index) for index in ("brent", "lng")}

    @cached_property
    def is_other_lng(self) -> np.ndarray:
        """Mark the sources of the kind `lng` that follow neither index. They move with the LNG price too."""
        sources = self.market.sources
        indexed = self.followers["brent"] | self.followers["lng"]
        rows = zip(sources.names, sources.text["kind"], strict=True)
        return np.array([normalize_name(kind) == "lng" and name not in indexed for name, kind in rows], bool)

    @cached_property
    def _month(self) -> np.ndarray:
        return months_from_start(self.market)

    def _demand(self, thermal: Burn | None) -> np.ndarray:
        demand = self.market.inelastic["demand_mcmd"].copy()
        if self.thermal and thermal:
            demand[:, self.thermal.rows] = thermal.demand
        return demand

    def _world_prices(
        self, oil_news: np.random.Generator, lng_news: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw the factors on Brent and on LNG, whose monthly shocks are correlated."""
        months = self._month[-1] + 1
        correlation = self.numbers["lng_brent_correlation"]
        oil_shocks = oil_news.standard_normal(months)
        lng_shocks = correlation * oil_shocks + np.sqrt(1 - correlation**2) * lng_news.standard_normal(months)
        return self._factor("brent", oil_shocks), self._factor("lng", lng_shocks)

    def _factor(self, name: str, shocks: np.ndarray) -> np.ndarray:
        """Give a factor with a mean of 1 in every period, whose logarithm is autoregressive."""
        volatility = self.numbers[f"{name}_volatility"]
        persistence = self.numbers[f"{name}_persistence"]
        variance = volatility**2 * np.cumsum(persistence ** (2 * np.arange(len(shocks))))
        return np.exp(_accumulate(volatility * shocks, persistence) - variance / 2)[self._month]

    def _at_world_prices(self, brent: np.ndarray, lng: np.ndarray) -> Market:
        """Scale the indices, and the costs of any other LNG source: all of it, or the part that is indexed.

        A cost that trails its index sees each shock as late, and none from before the horizon.
        """
        paths = {"brent": brent, "lng": lng}
        market = self.market.with_scaled_indices(
            {name: paths[name] for name in paths if self.followers[name]}
        )
        if not self.is_other_lng.any():
            return market
        sources = market.sources
        factor = np.where(self.is_other_lng, trailing_factors(sources, market.calendar, lng), 1)
        is_indexed = np.array([bool(index) for index in sources.text["index"]], bool)
        costs = {
            "cost_usd_mmbtu": sources["cost_usd_mmbtu"] * np.where(is_indexed, 1, factor),
            "index_factor": sources["index_factor"] * np.where(is_indexed, factor, 1),
            "index_rise": sources["index_rise"] * factor,
        }
        return replace(market, sources=replace(sources, values={**sources.values, **costs}))

    def _outages(self, rng: np.random.Generator) -> np.ndarray:
        """Mark the facilities that are out, as periods by facilities. An outage's length is geometric."""
        shape = (self._month[-1] + 1, len(self.facilities))
        month = np.arange(shape[0])[:, None]
        starts = rng.random(shape) < self.numbers["outage_chance"]
        lengths = rng.geometric(1 / self.numbers["outage_months"], shape)
        back_in = np.maximum.accumulate(np.where(starts, month + lengths, 0), axis=0)
        return (back_in > month)[self._month]

    def _capacities(self, is_out: np.ndarray, minimums: np.ndarray) -> dict[str, np.ndarray]:
        never_out = np.zeros((len(is_out), 1), bool)  # where a facility of -1 points
        is_hit = np.hstack([is_out, never_out])[:, self.facility]
        capacity = self.market.sources["capacity_mcmd"] * (1 - self.numbers["outage_share"] * is_hit)
        return {"capacity_mcmd": capacity, "min_mcmd": np.fmin(minimums, capacity)}

    @cached_property
    def _owner(self) -> np.ndarray:
        """Number each elastic consumer's owner, from 0."""
        return pd.factorize(np.array(self.market.elastic.owners, object))[0]

    def _elasticity_factors(self, rng: np.random.Generator) -> np.ndarray:
        """Draw a lognormal factor with a mean of 1 for each elastic consumer."""
        common = self.numbers["elasticity_common_spread"]
        own = self.numbers["elasticity_own_spread"]
        shocks = rng.standard_normal(1 + len(self._owner))
        return np.exp(common * shocks[0] + own * shocks[1 + self._owner] - (common**2 + own**2) / 2)

    @cached_property
    def _responsive_demand(self) -> np.ndarray:
        """Give the demand at the pivot less the curve's constant, whatever the floor."""
        unbounded = self.market.with_values("elastic", "floor_mcmd", np.array(-np.inf))
        return wanted(unbounded, self.pivot) - self.market.elastic["a"]

    def _turned(self, factors: np.ndarray) -> dict[str, np.ndarray]:
        """Turn each demand curve: it wants as much at the pivot, and responds `factor` times as much."""
        elastic = self.market.elastic
        constant = elastic["a"] + (1 - factors) * self._responsive_demand
        if "isoelastic" in elastic.text["form"]:
            rows = np.array(elastic.text["form"]) == "isoelastic"
            extra_elasticity = elastic["b"] * (factors - 1)
            constant[:, rows] = elastic["a"][:, rows] * self.pivot[:, rows] ** extra_elasticity[:, rows]
        return {"a": constant, "b": elastic["b"] * factors, "kappa1": elastic["kappa1"] * factors}

    def _scaled(self, curves: dict[str, np.ndarray], level: np.ndarray) -> dict[str, np.ndarray]:
        """Multiply what each curve wants, at every price, by each period's level."""
        is_isoelastic = np.array(self.market.elastic.text["form"], object) == "isoelastic"
        level = level[:, None]
        return {
            "a": curves["a"] * level,
            "b": curves["b"] * np.where(is_isoelastic, 1, level),  # there it is the elasticity
            "kappa1": curves["kappa1"] * level,
        }


def _accumulate(shocks: np.ndarray, persistence: float) -> np.ndarray:
    """Give the path x[t] = persistence * x[t-1] + shocks[t], which starts from zero."""
    return np.convolve(shocks, persistence ** np.arange(len(shocks)))[: len(shocks)]


def months_from_start(market: Market) -> np.ndarray:
    """Give each period's month, counted from the market's first."""
    months = market.calendar.dates.astype("datetime64[M]").astype(np.int64)
    return months - months[0]
