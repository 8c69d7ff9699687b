"""An ensemble's plan, and solving some of its draws. This is all that a worker runs."""

import threading
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pipeline.analysis.ensemble.sampling import Drawn, Uncertainty
from pipeline.equilibrium.engine import Engine
from pipeline.equilibrium.results.result import Result
from pipeline.errors import GasmarketError
from pipeline.market.drivers import list_drivers, members_of
from pipeline.market.model import Market
from pipeline.market.solve_settings import SolveSettings
from pipeline.messages import say
from pipeline.schemas.notes import Note

KIND = "ensemble"
WHOLE = ("all", "market")  # the element and kind of a figure for the whole market
LINK_QUANTITIES = ("flow_mcmd", "capacity_mcmd", "utilisation", "rent_usd_mmbtu", "least_flow_cost_usd_mmbtu")
NUMBERS = ("residual", "elasticity_factor")
TEXTS = ("message", "thermal_years", "outages", "warnings")

_this_thread = threading.local()  # a cluster's worker may run several chunks at once


@dataclass(frozen=True, eq=False)
class Chunk:
    """Consecutive draws. A failed one has a message, and NaN for its residual and for what was not drawn."""

    values: np.ndarray  # draws by periods by the plan's columns
    numbers: np.ndarray  # draws by NUMBERS
    texts: np.ndarray  # draws by TEXTS

    @property
    def certified(self) -> np.ndarray:
        """Mark the draws that have a certified equilibrium."""
        return ~np.isnan(self.numbers[:, NUMBERS.index("residual")])


@dataclass(frozen=True, eq=False)
class Plan:
    """All that decides an ensemble's draws, and how each is solved."""

    uncertainty: Uncertainty
    seed: int
    settings: SolveSettings
    notes: tuple[Note, ...] = ()

    @property
    def market(self) -> Market:
        """The market with nothing drawn."""
        return self.uncertainty.market

    @property
    def scenario(self) -> str:
        """The scenario's name."""
        return self.market.basis.scenario

    def draw(self, number: int) -> Market:
        """Give one draw as a market."""
        market = self.uncertainty.draw(self.seed, number).market
        which = say(
            "one_draw",
            "This market is draw {number} of an ensemble with seed {seed}.",
            number=number,
            seed=self.seed,
        )
        return replace(market, notes=(*market.notes, Note(KIND, "info", which)))

    def solve(self, market: Market) -> Result:
        """Solve with this thread's engine, which keeps its structure and factorisation from draw to draw."""
        engines = vars(_this_thread).setdefault("engines", {})
        if self.settings not in engines:
            engines[self.settings] = Engine(self.settings)
        return engines[self.settings].solve(market, whole_first=True)

    @cached_property
    def drawn_quantities(self) -> tuple[str, ...]:
        """The quantities that describe a draw before it is solved. They are the first of the columns."""
        reservoirs = () if self.uncertainty.undrawn().stored_share is None else ("stored_share",)
        return ("thermal_mcmd", "lng_factor", "brent_factor", "demand_factor", "outage_mcmd", *reservoirs)

    @cached_property
    def columns(self) -> list[tuple[str, str, str]]:
        """The quantity, element and kind of each figure that is kept for a period of a draw."""
        market = self.market
        elements = [(name, "link") for name in market.links.names]
        elements += zip(market.points.names, market.points.text["kind"], strict=True)
        return [
            *((quantity, *WHOLE) for quantity in self.drawn_quantities),
            *(("price_usd_mmbtu", hub, "hub") for hub in market.hubs.names),
            *(("unserved_mcmd", hub, "hub") for hub in market.hubs.names),
            *((quantity, *element) for quantity in LINK_QUANTITIES for element in elements),
            *(("produced_mcmd", kind, "source") for kind in self._sources_by_kind),
            ("rent_usd_mmbtu", *WHOLE),
            ("unserved_mcmd", *WHOLE),
        ]

    @cached_property
    def _sources_by_kind(self) -> dict[str, np.ndarray]:
        kinds = np.array([kind or "other" for kind in self.market.sources.text["kind"]], object)
        return {kind: np.flatnonzero(kinds == kind) for kind in sorted(set(kinds))}

    @cached_property
    def _is_thermal(self) -> np.ndarray:
        return is_thermal(self.market)

    def drawn_figures(self, drawn: Drawn) -> np.ndarray:
        """Give periods by the drawn quantities."""
        capacity_lost = self.market.sources["capacity_mcmd"] - drawn.market.sources["capacity_mcmd"]
        figures = [
            drawn.market.inelastic["demand_mcmd"][:, self._is_thermal].sum(axis=1),
            drawn.lng_factor,
            drawn.brent_factor,
            drawn.demand_factor,
            np.nansum(capacity_lost, axis=1),
        ]
        if drawn.stored_share is not None:
            figures.append(drawn.stored_share)
        return np.column_stack(figures)

    def solved_figures(self, result: Result) -> np.ndarray:
        """Give periods by the rest of the columns."""
        outcome, exits = result.outcome, self.market.exits
        network = result.arrays("congestion")
        unserved_by_exit = np.zeros(outcome.offtake.shape)
        unserved_by_exit[:, exits.first] = outcome.unserved  # a consumer at several hubs counts at its first
        return np.column_stack(
            [
                outcome.price,
                exits.by_hub.sum(unserved_by_exit),
                *(network[quantity] for quantity in LINK_QUANTITIES),
                *(outcome.produced[:, sources].sum(axis=1) for sources in self._sources_by_kind.values()),
                network["rent_usd_mmbtu"].max(axis=1, initial=0),
                outcome.unserved.sum(axis=1),
            ]
        )


def is_thermal(market: Market) -> np.ndarray:
    """Mark the fixed demands that are power plants."""
    plants = members_of(list_drivers(market), "fixed demand", "thermal")
    return np.array([name in plants for name in market.inelastic.names], bool)


def solve_chunk(plan: Plan, draws: range) -> Chunk:
    """Make and solve consecutive draws."""
    values = np.full((len(draws), plan.market.calendar.periods, len(plan.columns)), np.nan)
    numbers, texts = [], []
    for figures, number in zip(values, draws, strict=True):
        drawn = plan.uncertainty.draw(plan.seed, number)
        residual, message, warnings = _solve(plan, drawn, figures)
        numbers.append((residual, drawn.elasticity_factor))
        texts.append((message, drawn.thermal_years, drawn.outages, warnings))
    return Chunk(values, np.array(numbers), np.array(texts))


def _solve(plan: Plan, drawn: Drawn, figures: np.ndarray) -> tuple[float, str, str]:
    """Fill in one draw's figures. Give its residual or NaN, why it failed, and the topics of its warnings."""
    known_ahead = len(plan.drawn_quantities)
    figures[:, :known_ahead] = plan.drawn_figures(drawn)
    try:
        result = plan.solve(drawn.market)
    except GasmarketError as error:
        return np.nan, " ".join(str(error).split()), ""
    except (ArithmeticError, ValueError, RuntimeError) as error:  # a numerical library gave up on this draw
        return np.nan, f"{type(error).__name__}: {error}", ""
    figures[:, known_ahead:] = plan.solved_figures(result)
    # A plain market's only warning is of prices that are not unique, which takes a tenth of a draw to find.
    market = plan.market
    is_plain = not (
        len(market.owners) or len(market.storage) or len(market.contracts) or plan.settings.myopic
    )
    notes = () if is_plain else result.notes
    topics = [note.topic or note.code for note in notes if note.level == "warning"]
    return result.residual, "", "|".join(dict.fromkeys(topics))
