"""An ensemble's plan, solving a chunk of its draws, and keeping finished chunks so that it can resume.

They are kept under a hash of all that decides them.
"""

import hashlib
import json
import threading
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cached_property
from pathlib import Path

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

_MOST_DRAWS, _MOST_FIGURES = 8, 100_000  # in a chunk: a fraction of a second's work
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
        return self.market.lineage.scenario

    def draw(self, number: int) -> Market:
        """Give one draw as a market."""
        market = self.uncertainty.draw(self.seed, number).market
        which = say("one_draw", number=number, seed=self.seed)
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


def fingerprint(plan: Plan, code: object) -> str:
    """Hash all that decides the draws. Their number and that of the workers are no part of it."""
    digest = hashlib.sha256(json.dumps(code, sort_keys=True).encode())
    for part in _parts(plan):
        digest.update(len(part).to_bytes(8) + part)
    return digest.hexdigest()[:20]


def _parts(value: object) -> Iterator[bytes]:
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if hasattr(value, "items"):  # a mapping, or a frame's columns
        value = sorted(value.items(), key=lambda item: item[0])
    if isinstance(value, list | tuple):
        yield str(len(value)).encode()
        for item in value:
            yield from _parts(item)
    else:
        array = np.asarray(value)
        yield repr(array.tolist()).encode() if array.dtype == object else array.tobytes()


@dataclass(frozen=True)
class Checkpoint:
    """The folder in which an ensemble's draws are kept, a file for each chunk, until they are published."""

    folder: Path
    draws: int
    size: int  # draws in a chunk

    @classmethod
    def under(cls, root: Path, plan: Plan, draws: int, code: object) -> "Checkpoint":
        """Place a plan's checkpoint below a root. `code` describes the code that solves it."""
        size = _MOST_FIGURES // (plan.market.calendar.periods * len(plan.columns))
        return cls(root / fingerprint(plan, code), draws, max(1, min(size, _MOST_DRAWS)))

    def chunks(self) -> Iterator[range]:
        """Yield the numbers of each chunk's draws."""
        return (range(first, min(first + self.size, self.draws)) for first in range(0, self.draws, self.size))

    def missing(self) -> list[range]:
        """List the chunks that are still to be solved."""
        return [draws for draws in self.chunks() if not self._has(draws)]

    def _path(self, draws: range) -> Path:
        return self.folder / f"{draws.start}-{draws.stop}.npz"

    def _has(self, draws: range) -> bool:
        """A file that a kill or a full disk cut short fails its checksums, and its draws are solved again."""
        try:
            self.load(draws)
        except (OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile):
            return False
        return True

    def load(self, draws: range) -> Chunk:
        """Read a kept chunk."""
        with self._path(draws).open("rb") as file, np.load(file) as saved:
            return Chunk(saved["values"], saved["numbers"], saved["texts"])

    def save(self, draws: range, chunk: Chunk) -> None:
        """Keep a finished chunk."""
        self.folder.mkdir(parents=True, exist_ok=True)
        np.savez(self._path(draws), values=chunk.values, numbers=chunk.numbers, texts=chunk.texts)
