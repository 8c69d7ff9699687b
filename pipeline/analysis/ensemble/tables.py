"""Writing an ensemble's tables from its finished draws, a block at a time, so that memory stays flat."""

import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from pipeline.analysis.ensemble.plan import LINK_QUANTITIES, NUMBERS, TEXTS, WHOLE, Checkpoint, Chunk, Plan
from pipeline.io.parquet import ARROW_TYPES, write_parquet
from pipeline.messages import Message, say
from pipeline.schemas.tables.ensemble import EVENTS, FILES, LEVELS, QUANTITIES
from pipeline.schemas.tables.results import FORMAT_VERSION

MOST_FAILURES = 50  # listed in the notes; `draws` has them all
BLOCK_FIGURES = 500_000
SLAB_FIGURES = 1_000_000  # held at once
_STATISTICS = ("mean", *LEVELS, "probability")
_BY_ELEMENT = {"prices": ("price_usd_mmbtu",), "congestion": LINK_QUANTITIES, "shortage": ("unserved_mcmd",)}


@dataclass
class Tally:
    """The counts over all draws. `events` counts those with any congestion, and with any shortage."""

    certified: int = 0
    failed: int = 0
    residual: float = 0.0
    events: dict[str, int] = field(default_factory=lambda: dict.fromkeys(EVENTS.values(), 0))
    failures: list[Message] = field(default_factory=list)
    warnings: Counter[str] = field(default_factory=Counter)  # the draws that have each topic

    def count(self, plan: Plan, numbers: np.ndarray, block: Chunk) -> None:
        """Add a block of draws, given their numbers."""
        certified = block.certified
        self.certified += int(certified.sum())
        self.failed += int((~certified).sum())
        residuals = block.numbers[certified, NUMBERS.index("residual")]
        self.residual = float(residuals.max(initial=self.residual))
        for quantity, event in EVENTS.items():
            anywhere = block.values[certified, :, plan.columns.index((quantity, *WHOLE))]
            self.events[event] += int((anywhere > 0).any(axis=1).sum())
        messages = block.texts[~certified, TEXTS.index("message")]
        for number, message in zip(numbers[~certified], messages, strict=True):
            self.failures.append(say("draw_failed", number=number, cause=message))
        del self.failures[MOST_FAILURES:]
        for topics in block.texts[:, TEXTS.index("warnings")].tolist():
            self.warnings.update(filter(None, topics.split("|")))


class Summary:
    """Collects draws in a scratch file, and gives their exact quantiles in bounded memory.

    A cell is one quantity of one element in one period. Each block of draws is stored cell by cell, so that
    all the values of some cells take one read from each block.
    """

    def __init__(self, plan: Plan, scratch: IO[bytes]) -> None:
        self._plan = plan
        self._scratch = scratch
        self._kept = [place for place, column in enumerate(plan.columns) if column[0] in QUANTITIES]
        self._cells = plan.market.calendar.periods * len(self._kept)
        self._blocks: list[int] = []  # the draws in each

    def add(self, values: np.ndarray) -> None:
        """Store a block, given as certified draws by periods by the plan's columns."""
        self._scratch.write(values[:, :, self._kept].reshape(len(values), self._cells).T.tobytes())
        self._blocks.append(len(values))

    def _slabs(self) -> Iterator[np.ndarray]:
        """Yield some cells by all draws, until every cell has been seen."""
        draws = sum(self._blocks)
        height = max(SLAB_FIGURES // draws, 1)
        for first in range(0, self._cells, height):
            slab = np.empty((min(height, self._cells - first), draws))
            done = 0
            for count in self._blocks:
                self._scratch.seek(slab.itemsize * (done * self._cells + first * count))
                part = np.frombuffer(self._scratch.read(slab.itemsize * len(slab) * count))
                slab[:, done : done + count] = part.reshape(len(slab), count)
                done += count
            yield slab

    def tables(self) -> dict[str, pd.DataFrame]:
        """Give `quantiles` and `probabilities`. Neither has rows if no draw was certified."""
        if not sum(self._blocks):
            return {name: pd.DataFrame(columns=FILES[name].names) for name in ("quantiles", "probabilities")}
        plan = self._plan
        labels = [plan.columns[place] for place in self._kept]
        columns = pd.DataFrame(labels, columns=["quantity", "element", "kind"])
        frame = (
            pd.DataFrame({"period": plan.market.calendar.dates})
            .merge(columns, how="cross")
            .assign(scenario=plan.scenario)
        )
        frame[list(_STATISTICS)] = np.concatenate([_statistics(slab) for slab in self._slabs()])
        before_solving = plan.drawn_figures(plan.uncertainty.undrawn())
        after_solving = plan.solved_figures(plan.solve(plan.market))
        frame["undrawn"] = np.hstack([before_solving, after_solving])[:, self._kept].ravel()
        events = frame.assign(event=frame["quantity"].map(EVENTS)).dropna(subset="event")
        return {
            "quantiles": frame[FILES["quantiles"].names],
            "probabilities": events[FILES["probabilities"].names],
        }


def _statistics(slab: np.ndarray) -> np.ndarray:
    slab.sort(axis=1)  # in place, and far quicker than selecting each quantile from unsorted rows
    quantiles = np.quantile(slab, list(LEVELS.values()), axis=1)
    return np.column_stack([slab.mean(axis=1), *quantiles, (slab > 0).mean(axis=1)])


def write_tables(plan: Plan, checkpoint: Checkpoint, folder: Path) -> tuple[dict[str, pd.DataFrame], Tally]:
    """Write every table of the draws. Give the two that summarise the rest, and the tally."""
    tally = Tally()
    marks = {
        "gasmarket.format_version": str(FORMAT_VERSION),
        "gasmarket.synthetic": str(plan.market.synthetic).lower(),
    }
    with ExitStack() as stack:
        summary = Summary(plan, stack.enter_context(tempfile.TemporaryFile(dir=folder)))
        writers = {name: _open_writer(stack, folder, name, marks) for name in (*_BY_ELEMENT, "draws")}
        for numbers, block in _blocks(plan, checkpoint):
            tally.count(plan, numbers, block)
            certified = block.values[block.certified]
            summary.add(certified)
            _append(writers["draws"], plan, _draw_rows(plan, numbers, block))
            for name, quantities in _BY_ELEMENT.items():
                rows = _element_rows(plan, quantities, numbers[block.certified], certified)
                _append(writers[name], plan, rows)
        tables = summary.tables()
    for name, frame in tables.items():
        write_parquet(frame, folder / f"{name}.parquet", FILES[name], marks)
    return tables, tally


def _blocks(plan: Plan, checkpoint: Checkpoint) -> Iterator[tuple[np.ndarray, Chunk]]:
    """Yield the draws in order, several chunks at a time, with their numbers."""
    figures_in_a_chunk = checkpoint.size * plan.market.calendar.periods * len(plan.columns)
    remaining = checkpoint.chunks()
    while spans := list(islice(remaining, max(BLOCK_FIGURES // figures_in_a_chunk, 1))):
        chunks = [checkpoint.load(span) for span in spans]
        block = Chunk(
            np.concatenate([chunk.values for chunk in chunks]),
            np.concatenate([chunk.numbers for chunk in chunks]),
            np.concatenate([chunk.texts for chunk in chunks]),
        )
        yield np.arange(spans[0].start, spans[-1].stop), block


def _open_writer(stack: ExitStack, folder: Path, name: str, marks: dict[str, str]) -> pq.ParquetWriter:
    schema = pa.schema([(column.name, ARROW_TYPES[column.kind]) for column in FILES[name].columns], marks)
    file = stack.enter_context((folder / f"{name}.parquet").open("wb"))
    return stack.enter_context(pq.ParquetWriter(file, schema, compression="zstd"))


def _append(writer: pq.ParquetWriter, plan: Plan, columns: Mapping[str, Any]) -> None:
    """Write some rows. A column of the schema that they lack is null."""
    if count := len(columns["draw"]):
        columns = {**columns, "scenario": pa.repeat(plan.scenario, count)}
        arrays = [
            pa.array(columns[one.name], one.type, from_pandas=True)
            if one.name in columns
            else pa.nulls(count, one.type)
            for one in writer.schema
        ]
        writer.write_table(pa.table(arrays, schema=writer.schema))


def _draw_rows(plan: Plan, numbers: np.ndarray, block: Chunk) -> dict[str, Any]:
    """Give the columns of `draws`, which has a row for each draw."""
    columns = {"draw": numbers, "status": np.where(block.certified, "certified", "failed").tolist()}
    for place, name in enumerate(NUMBERS):
        columns[name] = block.numbers[:, place]
    for place, name in enumerate(plan.drawn_quantities):
        columns[name] = block.values[:, :, place].mean(axis=1)
    for place, name in enumerate(TEXTS):
        columns[name] = [text or None for text in block.texts[:, place].tolist()]
    return columns


def _element_rows(
    plan: Plan, quantities: tuple[str, ...], numbers: np.ndarray, values: np.ndarray
) -> dict[str, Any]:
    """Give the columns of a table with a row for each draw, period and element that has these quantities."""
    places: dict[str, list[int]] = {quantity: [] for quantity in quantities}
    for place, (quantity, element, kind) in enumerate(plan.columns):
        if quantity in places and (element, kind) != WHOLE:
            places[quantity].append(place)
    labels = [plan.columns[place] for place in places[quantities[0]]]
    draw, period, row = np.indices((*values.shape[:2], len(labels))).reshape(3, -1)
    elements = pa.array([element for _, element, _ in labels], pa.string()).take(row)
    columns = {
        "draw": numbers[draw],
        "period": plan.market.calendar.dates[period],
        "hub": elements,
        "element": elements,
        "kind": pa.array([kind for _, _, kind in labels], pa.string()).take(row),
        **{quantity: values[:, :, own].ravel() for quantity, own in places.items()},
    }
    if "price_usd_mmbtu" in columns:
        columns |= plan.market.currency.hub_columns(columns["price_usd_mmbtu"])
    if "rent_usd_mmbtu" in columns:
        columns["congested"] = columns["rent_usd_mmbtu"] > 0
    return columns
