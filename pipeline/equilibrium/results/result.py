"""The Result type: a certified equilibrium, as tables that are made when first asked for."""

import heapq
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pipeline.equilibrium.components import NEGLIGIBLE, PriceSetters, Rank, Route, Step, TableRows, in_dollars
from pipeline.equilibrium.model import MarketModel
from pipeline.equilibrium.program.optimal_face import dual_ranges
from pipeline.equilibrium.results.views import ResultViews
from pipeline.equilibrium.window import Outcome, SolvedWindow, Window
from pipeline.market.model import Market
from pipeline.messages import Message, say
from pipeline.schemas.notes import Note
from pipeline.schemas.tables.results import BY_NAME

_TYPES = {"number": "float64", "integer": "int64", "boolean": "bool", "date": "datetime64[s]"}

_MOST_HUBS_NAMED = 5
_LEAST_EFFECT = 0.01  # enough for the summary to print the warning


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


def side_by_side(parts: Sequence[TableRows]) -> TableRows:
    """Join several components' rows of one table, so that each period has them all."""
    first = parts[0]
    labels = {column: [cell for part in parts for cell in part.labels[column]] for column in first.labels}
    numbers = {column: np.hstack([part.numbers[column] for part in parts]) for column in first.numbers}
    return TableRows(labels, numbers)


def frame_from_columns(table: str, scenario: str, columns: Mapping[str, Any]) -> pd.DataFrame:
    """Return a table from whole columns, in its schema's order and types."""
    columns = {"scenario": repeated([scenario], np.zeros(len(columns["period"]), np.intp)), **columns}
    typed = {}
    for column in BY_NAME[table].columns:
        cells = columns[column.name]
        is_text = column.kind == "text"
        typed[column.name] = (
            pd.array(cells, dtype="str") if is_text else np.array(cells, dtype=_TYPES[column.kind])
        )
    return pd.DataFrame(typed, copy=False)


def frame_from_rows(table: str, scenario: str, dates: np.ndarray, rows: TableRows) -> pd.DataFrame:
    """Return a table that has the same rows in each period that `rows` covers."""
    periods, count = next(iter(rows.numbers.values())).shape
    element = np.tile(np.arange(count), periods)
    columns = {"period": np.repeat(dates[:periods], count)}
    columns |= {name: repeated(cells, element) for name, cells in rows.labels.items()}
    columns |= {name: values.ravel() for name, values in rows.numbers.items()}
    return frame_from_columns(table, scenario, columns)


def repeated(cells: Sequence[str], positions: np.ndarray) -> Any:
    """Return the text column that has the cell at each of these positions."""
    return pd.array(list(cells), dtype="str").take(positions)


def surplus_rows(model: MarketModel, outcome: Outcome) -> TableRows:
    """Return every agent's revenue, costs and surplus in each period, in US$."""
    market = model.market
    accounts = [account for component in model.components for account in component.accounts(outcome)]
    accounts.sort(key=lambda account: BY_NAME["surplus"]["group"].choices.index(account.group))
    extra_costs = [component.extra_costs(outcome) for component in model.adding_costs]
    amount_columns = [column.name for column in BY_NAME["surplus"].columns if column.kind == "number"]
    parts = []
    for account in accounts:
        extra = sum(costs.get(account.group, 0.0) for costs in extra_costs)
        rates = {
            **{column: account.details.get(column, 0.0) for column in amount_columns},
            "revenue_usd": account.revenue,
            "cost_usd": account.cost + extra,
            "tariff_usd": account.tariff,
            "surplus_usd": account.surplus - extra,
        }
        labels = {
            "group": [account.group] * len(account.agents),
            "agent": account.agents,
            "owner": account.owners,
            "kind": account.kinds,
        }
        shape = (market.calendar.periods, len(account.agents))
        numbers = {column: in_dollars(market, np.broadcast_to(rate, shape)) for column, rate in rates.items()}
        parts.append(TableRows(labels, numbers))
    return side_by_side(parts)


def price_range_rows(
    model: MarketModel, windows: Sequence[SolvedWindow], price: np.ndarray, exact: bool
) -> TableRows:
    """Return the `price_ranges` table. Its lowest and highest prices are null unless `exact`."""
    market = model.market
    published_windows = [solved for solved in windows if solved.window.kept]
    moves = np.concatenate(
        [_price_moves(market, solved, solved.window.kept, exact) for solved in published_windows], axis=1
    )
    if model.guide is not None:
        # A guided window takes the guide's price wherever it can, so that price is as unique as the guide's.
        follows_guide = np.isclose(price, model.guide.price, rtol=1e-6, atol=1e-6)
        moves = np.where(follows_guide, _price_moves(market, windows[0], len(price), exact), moves)
    down, up = moves
    published = price if exact else np.nan
    numbers = {
        "unique": down == up,
        "lowest_usd_mmbtu": np.maximum(published + down, 0),
        "highest_usd_mmbtu": np.where(np.isinf(up), np.nan, published + up),
    }
    return TableRows({"hub": market.hubs.names}, numbers)


def _price_moves(market: Market, solved: SolvedWindow, periods: int, exact: bool) -> np.ndarray:
    """Return how far each price in a window's first periods could move down, and up, and still clear."""
    first, rows = solved.window.first, solved.program.rows
    wanted = rows.among("hub") & (rows.period < periods)
    moves = dual_ranges(solved.program, solved.solution, wanted, exact)[:, wanted]
    return moves.reshape(2, periods, -1) / market.weight[first : first + periods, None]


def non_unique_notes(market: Market, ranges: TableRows) -> list[Note]:
    """Return a warning that names the hubs and periods whose price is one of many, if there are any."""
    loose = ~ranges.numbers["unique"]
    if not loose.any():
        return []
    hubs = np.flatnonzero(loose.any(axis=0))
    places = [_hub_and_periods(market, hub, loose[:, hub]) for hub in hubs[:_MOST_HUBS_NAMED]]
    if unnamed := len(hubs) - len(places):
        places.append(say("loose_more_hubs", count=unnamed))
    if np.isnan(ranges.numbers["lowest_usd_mmbtu"]).all():
        where = say("price_ranges_not_found")
    else:
        where = say("price_ranges_found")
    text = say(
        "prices_not_unique",
        count=int(loose.sum()),
        prices=say("count_of_prices", count=loose.size),
        places=places,
        where=where,
    )
    effect = max(float(loose.mean()), _LEAST_EFFECT)
    return [Note("equilibrium", "warning", text, effect, "prices not unique")]


def _hub_and_periods(market: Market, hub: int, is_loose: np.ndarray) -> Message:
    first, *later = np.flatnonzero(is_loose).tolist()
    place = say("loose_hub", hub=market.hubs.names[hub], period=market.calendar.label(first))
    if not later:
        return place
    return say("loose_later_periods", count=len(later), place=place)


class _Explanation(NamedTuple):
    """Steps that sum to a hub's price. Explanations sort by rank, and then in a fixed order."""

    rank: float
    hub: int
    last_route: int
    steps: list[Step]


class PriceBreakdown:
    """Why each price of a window is what it is: a marginal agent, and what lies between it and the hub.

    At equilibrium every route that gas takes to a hub adds up to the same price. Components offer the agents
    that may be marginal, and the network the routes between hubs, each with a `Rank`. The explanation of
    least total rank is the most telling: the nearest source that is free to move, before a shortage, a route
    through a full link, a source held by a ramp or a contract, a store, and a consumer's bid.
    """

    def __init__(self, model: MarketModel, window: Window, outcome: Outcome) -> None:
        self._model = model
        self._window = window
        self._outcome = outcome
        setters = [component.price_setters(window, outcome) for component in model.setting_prices]
        self._agents: list[tuple[PriceSetters, int]] = [
            (group, agent) for group in setters for agent in range(len(group.hub))
        ]
        self._ranks = np.hstack([group.rank for group in setters])
        hub_of_agent = np.concatenate([group.hub for group in setters])
        self._agents_at = [np.flatnonzero(hub_of_agent == hub) for hub in range(len(model.market.hubs))]

    def steps(self, t: int) -> list[list[Step]]:
        """Return, for each hub, the steps that sum to its price in the window's period `t`.

        This is Dijkstra's method, started from every hub's own best agent at once.
        """
        routes_from: dict[int, list[tuple[int, Route]]] = defaultdict(list)
        for number, route in enumerate(self._model.network.price_routes(self._window, self._outcome, t)):
            routes_from[route.start].append((number, route))
        queue = [self._local_explanation(t, hub) for hub in range(len(self._agents_at))]
        heapq.heapify(queue)
        found: dict[int, list[Step]] = {}
        while queue:
            best = heapq.heappop(queue)
            if best.hub in found:
                continue
            found[best.hub] = best.steps
            for number, route in routes_from[best.hub]:
                heapq.heappush(
                    queue, _Explanation(best.rank + route.rank, route.end, number, best.steps + route.steps)
                )
        return [_summing_to(found[hub], float(price)) for hub, price in enumerate(self._outcome.price[t])]

    def _local_explanation(self, t: int, hub: int) -> _Explanation:
        """Explain a price by the best agent at the hub itself, or by there being none."""
        candidates = self._agents_at[hub]
        ranks = self._ranks[t, candidates]
        if np.isfinite(ranks).any():
            setters, agent = self._agents[candidates[ranks.argmin()]]
            return _Explanation(ranks.min(), hub, -1, list(setters.steps(t, agent)))
        price = float(self._outcome.price[t, hub])
        step = Step("step" if price else "surplus", self._model.market.hubs.names[hub], price)
        return _Explanation(Rank.NO_AGENT, hub, -1, [step])


def _summing_to(steps: list[Step], price: float) -> list[Step]:
    """Leave out the steps that add nothing. What they and rounding leave over goes to the first."""
    tolerance = NEGLIGIBLE * max(price, 1)
    first = steps[0]
    rest = [step for step in steps[1:] if abs(step.amount) > tolerance]
    remainder = price - sum(step.amount for step in rest)
    if abs(remainder - first.amount) <= 100 * tolerance:
        first = first._replace(amount=remainder)
    return [first, *rest]
