"""Power plants' demand as the weather moves it, and the LNG that is turned away when they burn less."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pipeline.market.model import Market
from pipeline.schemas.notes import Note


@dataclass(frozen=True, eq=False)
class Burn:
    """What some power plants burn over a market's horizon."""

    demand: np.ndarray  # periods by plants
    years: tuple[int, ...] = ()  # the historical year whose weather is behind each block of months
    stored: np.ndarray | None = None  # the reservoirs' level in each period


class BurnModel(Protocol):
    """A country's model of how the weather moves its power plants' demand."""

    @property
    def plants(self) -> tuple[str, ...]:
        """The plants' names in the market's inelastic table."""

    def expected(self) -> Burn:
        """Give the burn with nothing drawn."""

    def draw(self, rng: np.random.Generator, block_months: int) -> Burn:
        """Draw the weather, in blocks of months, and give the burn."""

    def notes(self) -> list[Note]:
        """Say what the draws rest on."""


def lng_minimums(market: Market, demand: np.ndarray, cancelled_share: float) -> np.ndarray:
    """Give the sources' least output when fixed demand is `demand`, in place of the market's own.

    Terminals cancel `cancelled_share` of the gas that is not burnt, in proportion to what each had ordered
    above its boil-off, which is the least output of its default row.
    """
    sources = market.sources
    is_terminal = np.array([kind == "lng" for kind in sources.text["kind"]], bool)
    ordered = (sources["min_mcmd"] - sources.default["min_mcmd"]).clip(min=0) * is_terminal
    not_burnt = (market.inelastic["demand_mcmd"] - demand).sum(axis=1).clip(min=0)
    turned_away = np.minimum(cancelled_share * not_burnt / np.maximum(ordered.sum(axis=1), 1e-12), 1)
    return sources["min_mcmd"] - ordered * turned_away[:, None]
