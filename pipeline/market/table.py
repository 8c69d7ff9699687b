"""One table of a market as arrays of periods by rows, and where its agents meet the network."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pipeline.names import normalize_name
from pipeline.schemas.schema import DTYPES, Column, Schema

TABLES = (
    "hubs",
    "links",
    "points",
    "sources",
    "inelastic",
    "elastic",
    "storage",
    "contracts",
    "owners",
    "projects",
    "shared_capacities",
)
# Numbers that describe the whole horizon, so that no period can override them.
STATIC = frozenset(
    {
        "initial_mcmd",
        "initial_mcm",
        "final_mcm",
        "index_lag",
        "index_average",
        "expand_max_mcmd",
        "expand_max_mcm",
        "expand_rate",
        "max_size",
        "lead_years",
        "life_years",
    }
)


@dataclass(frozen=True, eq=False)
class Table:
    """A market table. `table["capacity_mcmd"]` is a numeric column, as an array of periods by rows."""

    schema: Schema
    names: tuple[str, ...]
    text: Mapping[str, tuple[str, ...]]  # a blank is ""
    default: Mapping[str, np.ndarray]  # the rows without a period; a blank is NaN
    values: Mapping[str, np.ndarray]  # periods by rows, read-only

    def __len__(self) -> int:
        return len(self.names)

    def _repr_html_(self) -> str:
        """Show each row's text and default numbers, without the columns that no row fills."""
        rows = pd.DataFrame({"name": self.names, **self.text, **self.default}).replace("", np.nan)
        return str(rows.dropna(axis=1, how="all").to_html(index=False, border=0, na_rep=""))

    def __getitem__(self, column: str) -> np.ndarray:
        return self.values[column]

    @cached_property
    def position(self) -> dict[str, int]:
        """Each row's position, by its name."""
        return {name: place for place, name in enumerate(self.names)}

    @property
    def owners(self) -> list[str]:
        """Each row's owner. A row without one owns itself."""
        return [owner or name for owner, name in zip(self.text["owner"], self.names, strict=True)]

    def find(self, names: tuple[str, ...] | list[str]) -> np.ndarray:
        """Return the row of each name, or -1."""
        return np.array([self.position.get(name, -1) for name in names], dtype=np.intp)

    def limit(self, column: str) -> np.ndarray:
        """Return a column in which a blank means no limit, with infinity for the blanks."""
        return np.fmin(self.values[column], np.inf)

    def with_values(self, column: str, values: np.ndarray) -> "Table":
        """Return a copy with one numeric column replaced in every period."""
        shaped = np.broadcast_to(np.asarray(values, dtype=float), self.values[column].shape)
        return replace(self, values={**self.values, column: shaped})

    def frame(self, dates: np.ndarray) -> pd.DataFrame:
        """Return the folder's layout: each default row, then a row for each period that differs from it."""
        # Periods by rows, with the default rows in front as period 0. NaN marks a cell that is left blank.
        cells = {}
        is_written = np.zeros((len(dates) + 1, len(self)), bool)
        is_written[0] = True
        for column, values in self.values.items():
            changes = np.where(values == self.default[column], np.nan, values)
            cells[column] = np.vstack([self.default[column], changes])
            is_written[1:] |= ~np.isnan(changes)
        row, period = np.nonzero(is_written.T)

        columns: dict[str, np.ndarray] = {column: values[period, row] for column, values in cells.items()}
        for column, texts in self.text.items():
            filled = np.array([text or None for text in texts], dtype=object)
            columns[column] = np.where(period == 0, filled[row], np.array(None))
        columns["name"] = np.array(self.names, dtype=object)[row]
        columns["period"] = np.append(np.datetime64("NaT"), dates)[period]
        typed = {
            column.name: _typed(columns.get(column.name), column.kind, len(row))
            for column in self.schema.columns
        }
        return pd.DataFrame(typed, copy=False)


def conform(frame: pd.DataFrame, schema: Schema) -> pd.DataFrame:
    """Return the frame with exactly the schema's columns and types. Absent columns are blank."""
    columns = {}
    for column in schema.columns:
        cells = frame.get(column.name)
        if cells is None or pd.isna(cells.array).all():
            columns[column.name] = _typed(None, column.kind, len(frame))
        else:
            columns[column.name] = cells.astype(DTYPES[column.kind]).array
    return pd.DataFrame(columns, index=frame.index)


def _typed(cells: np.ndarray | None, kind: str, length: int) -> Any:
    """Return the cells as a column of this kind, or without any, a blank column."""
    if kind == "text":
        return pd.array(np.full(length, None) if cells is None else cells, dtype="str")
    if cells is None:
        return np.full(length, np.nan if kind == "number" else np.datetime64("NaT"), dtype=DTYPES[kind])
    return cells.astype(DTYPES[kind])


def is_default(frame: pd.DataFrame) -> pd.Series:
    """Mark the rows that have no period."""
    return frame["period"].isna() if "period" in frame else pd.Series(True, frame.index)


def filled(frame: pd.DataFrame, column: Column) -> pd.Series:
    """Give the value in force in each row: its own, else its default row's, else the column's default."""
    cells = frame[column.name]
    defaults = cells.where(is_default(frame)).groupby(frame["name"].map(normalize_name)).transform("first")
    cells = cells.fillna(defaults)
    return cells if column.default is None else cells.fillna(column.default)


@dataclass(frozen=True, eq=False)
class Groups:
    """Sums the columns of a periods-by-items array into groups. Items in group -1 are left out."""

    group: np.ndarray
    size: int
    _cells: dict[int, np.ndarray] = field(default_factory=dict, repr=False)

    def sum(self, values: np.ndarray) -> np.ndarray:
        """Return periods by groups."""
        periods = len(values)
        width = self.size + 1  # a last group collects the items that are left out
        if not self.group.size:
            return np.zeros((periods, self.size))
        if periods not in self._cells:
            self._cells[periods] = (np.arange(periods)[:, None] * width + self.group % width).ravel()
        totals = np.bincount(self._cells[periods], values.ravel(), periods * width)
        return totals.reshape(periods, width)[:, :-1]


@dataclass(frozen=True, eq=False)
class Access:
    """The paper's access matrices H and F, with an entry for each agent and each place in its `at`."""

    at: tuple[str, ...]
    by_agent: Groups
    by_hub: Groups
    by_point: Groups
    tariff: np.ndarray  # periods by accesses

    @property
    def agent(self) -> np.ndarray:
        """Each access's agent."""
        return self.by_agent.group

    @property
    def hub(self) -> np.ndarray:
        """Each access's hub."""
        return self.by_hub.group

    @property
    def point(self) -> np.ndarray:
        """Each access's point, or -1 for an agent directly at a hub."""
        return self.by_point.group

    @cached_property
    def count(self) -> np.ndarray:
        """Each agent's number of accesses."""
        return np.bincount(self.agent, minlength=self.by_agent.size)

    @cached_property
    def first(self) -> np.ndarray:
        """Each agent's first access."""
        return np.cumsum(self.count) - self.count

    def best(self, pick: np.ufunc, values: np.ndarray) -> np.ndarray:
        """Return each agent's highest (`np.maximum`) or lowest value over its accesses."""
        return values if len(self.at) == self.by_agent.size else pick.reduceat(values, self.first, axis=1)

    def at_point(self, values: np.ndarray) -> np.ndarray:
        """Return a periods-by-points array's value at each access, and zero where there is no point."""
        return _pick(values, self.point)


def _pick(values: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return np.concatenate([values, np.zeros((len(values), 1))], axis=1)[:, columns]


def find_access(places: tuple[str, ...], hubs: Table, points: Table) -> Access:
    """Resolve each agent's `at` cell."""
    split = [cell.split("|") for cell in places]
    at = [place for cell in split for place in cell]
    agent = np.repeat(np.arange(len(split)), np.array([len(cell) for cell in split], dtype=np.intp))
    hub_of = dict(zip(points.names, points.text["hub"], strict=True))
    point = points.find(at)
    return Access(
        tuple(at),
        Groups(agent, len(split)),
        Groups(hubs.find([hub_of.get(place, place) for place in at]), len(hubs)),
        Groups(point, len(points)),
        _pick(points["tariff_usd_mmbtu"], point),
    )
