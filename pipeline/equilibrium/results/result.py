"""The Result type: a certified equilibrium, as tables that are made when first asked for."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pipeline.equilibrium.components import TableRows
from pipeline.equilibrium.model import MarketModel
from pipeline.equilibrium.results.tables import (
    PriceBreakdown,
    frame_from_columns,
    frame_from_rows,
    non_unique_notes,
    price_range_rows,
    repeated,
    side_by_side,
    surplus_rows,
)
from pipeline.equilibrium.results.views import ResultViews
from pipeline.equilibrium.window import Outcome, SolvedWindow
from pipeline.market.model import Market
from pipeline.schemas.notes import Note
from pipeline.schemas.tables.results import BY_NAME


@dataclass(frozen=True, eq=False, repr=False)
class Result(ResultViews):
    """A certified equilibrium, which `solve` returns.

    Each table is a pandas attribute with the columns of its Parquet file, and is made when first asked for.
    `plot` draws charts, and `explain` says why a price is what it is.

    Attributes
    ----------
    market : Market
        The market that was solved.
    scenario : str
        The name in each table's `scenario` column.
    settings : Mapping
        The solver, the window and the other arguments of the solve.
    prices, congestion, supply, demand, access, storage, contracts, investment : pandas.DataFrame
        What happened in each period.
    surplus, price_breakdown, price_ranges : pandas.DataFrame
        Who gains, why each price is what it is, and whether it is unique.
    windows, lookahead : pandas.DataFrame
        Each solve with its residual, and the periods that it did not publish.

    Examples
    --------
    >>> from pipeline import solve
    >>> from pipeline.market.generate import generate_market
    >>> result = solve(generate_market(seed=1, periods=6))
    >>> result.prices.pivot(index="period", columns="hub", values="price_usd_mmbtu").shape
    (6, 3)
    """

    market: Market
    scenario: str
    settings: Mapping[str, Any]
    _model: MarketModel
    _windows: tuple[SolvedWindow, ...]
    _rolling_notes: tuple[Note, ...] = ()
    _frames: dict[str, pd.DataFrame] = field(default_factory=dict, init=False)

    def __repr__(self) -> str:
        return f"Result({self.scenario!r}, {self.market!r}, residual={self.residual:.1e})"

    def __getattr__(self, name: str) -> pd.DataFrame:
        """Return a table that components fill, such as `prices`."""
        if name not in BY_NAME:
            raise AttributeError(f"A Result has no attribute {name!r}. Its tables are {', '.join(BY_NAME)}.")
        if name not in self._frames:
            self._frames[name] = self._frame(name, self._rows(name))
        return self._frames[name]

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *BY_NAME})

    @property
    def residual(self) -> float:
        """The certificate's worst scaled residual over all windows."""
        return max(solved.certificate.residual for solved in self._windows)

    @cached_property
    def notes(self) -> tuple[Note, ...]:
        """The warnings and remarks that arise from the solve. Those on the input are in `market.notes`."""
        notes = [*self._rolling_notes, *non_unique_notes(self.market, self._price_range_rows)]
        for component in self._model.components:
            notes += component.notes(self._windows, self.outcome)
        return tuple(notes)

    def _all_notes(self) -> tuple[Note, ...]:
        return (*self.market.notes, *self.notes)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return every table, by the name of its file."""
        return {name: getattr(self, name) for name in BY_NAME}

    @cached_property
    def outcome(self) -> Outcome:
        """The published periods as arrays. Internal."""
        return Outcome.joined([solved.outcome[: solved.window.kept] for solved in self._windows])

    def arrays(self, table: str) -> Mapping[str, np.ndarray]:
        """Return the numeric columns of a table such as `prices` or `supply`, each as periods by rows.

        This is much quicker than making the table. The rows are in the order of the table's own.
        """
        return self._rows(table).numbers

    def _rows(self, table: str) -> TableRows:
        makers = [component.tables().get(table) for component in self._model.components]
        return side_by_side([make(self.outcome) for make in makers if make is not None])

    def _frame(self, table: str, rows: TableRows) -> pd.DataFrame:
        return frame_from_rows(table, self.scenario, self.market.calendar.dates, rows)

    @cached_property
    def surplus(self) -> pd.DataFrame:
        """Who pays and who gains in each period, in US$."""
        return self._frame("surplus", surplus_rows(self._model, self.outcome))

    @cached_property
    def price_ranges(self) -> pd.DataFrame:
        """Whether each price is unique, and its range if the solve asked for that."""
        return self._frame("price_ranges", self._price_range_rows)

    @cached_property
    def _price_range_rows(self) -> TableRows:
        return price_range_rows(self._model, self._windows, self.outcome.price, self.settings["price_ranges"])

    @cached_property
    def price_breakdown(self) -> pd.DataFrame:
        """The steps from a marginal agent to each price."""
        records = []
        for solved in self._windows:
            breakdown = PriceBreakdown(self._model, solved.window, solved.outcome)
            for t in range(solved.window.kept):
                date = self.market.calendar.dates[solved.window.first + t]
                for hub, steps in zip(self.market.hubs.names, breakdown.steps(t), strict=True):
                    records += [(date, hub, number, *step) for number, step in enumerate(steps)]
        columns = dict(zip(BY_NAME["price_breakdown"].names[1:], zip(*records, strict=True), strict=True))
        return frame_from_columns("price_breakdown", self.scenario, columns)

    @cached_property
    def windows(self) -> pd.DataFrame:
        """Each solve, with its time and its certificate."""
        windows, horizon = self._windows, self.market.calendar.periods
        rolling = "myopic" if self._model.guide is None else "guided"
        columns = {
            "period": self.market.calendar.dates[[solved.window.first for solved in windows]],
            "window": range(len(windows)),
            "periods": [solved.window.periods for solved in windows],
            "kept": [solved.window.kept for solved in windows],
            "solver": [solved.stats.solver for solved in windows],
            "polished": [solved.polished for solved in windows],
            "iterations": [solved.stats.iterations for solved in windows],
            "build_seconds": [solved.stats.build_seconds for solved in windows],
            "solve_seconds": [solved.stats.solve_seconds for solved in windows],
            "certificate_seconds": [solved.stats.certificate_seconds for solved in windows],
            "residual": [solved.certificate.residual for solved in windows],
            "condition": [solved.certificate.worst for solved in windows],
            "rolling": ["whole" if solved.window.periods == horizon else rolling for solved in windows],
        }
        return frame_from_columns("windows", self.scenario, columns)

    @cached_property
    def lookahead(self) -> pd.DataFrame:
        """What each window solved and did not publish, without its zeros."""
        quantities = list(self.outcome.arrays)
        parts: dict[str, list[np.ndarray]] = {
            name: [] for name in ("period", "window", "quantity", "position", "value")
        }
        for number, solved in enumerate(self._windows):
            window = solved.window
            for quantity, values in enumerate(solved.outcome[window.kept :].arrays.values()):
                period, position = np.nonzero(values)
                parts["period"].append(window.first + window.kept + period)
                parts["window"].append(np.full(len(period), number))
                parts["quantity"].append(np.full(len(period), quantity))
                parts["position"].append(position)
                parts["value"].append(values[period, position])
        columns = {name: np.concatenate(arrays) for name, arrays in parts.items()}
        columns["period"] = self.market.calendar.dates[columns["period"]]
        columns["quantity"] = repeated(quantities, columns["quantity"])
        return frame_from_columns("lookahead", self.scenario, columns)
