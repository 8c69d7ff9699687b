"""A market compiled once, from which each window's Program is cut."""

from dataclasses import replace

import numpy as np

from pipeline.equilibrium.assembly import Assembly
from pipeline.equilibrium.curves import Curves
from pipeline.equilibrium.limits import Added, find_limits
from pipeline.equilibrium.program import Demand, Program
from pipeline.equilibrium.sheet import Tiling
from pipeline.equilibrium.window import Horizon, Window
from pipeline.market.demand import sensitivity
from pipeline.market.model import Market

Tilings = dict[tuple[object, ...], Tiling]
_MOST_TILINGS = 32
_LARGE_FLOW = 64.0
_NO_LIMIT = 1e12  # a bound past this was typed to mean none, and would only cost the solver its accuracy


class Compiled:
    """With `added`, capacity is settled; without, the program chooses it. Markets may share `tilings`."""

    def __init__(self, market: Market, added: Added | None = None, tilings: Tilings | None = None) -> None:
        self.market = market
        self.limits = find_limits(market, added)
        self.horizon = Horizon(market, self.limits)
        self.assembly = Assembly(market, self.limits, invest=added is None)
        sheet = self.assembly.sheet
        self.column = {name: block.span for name, block in sheet.columns.blocks.items()}
        self.row = {name: block.span for name, block in sheet.rows.blocks.items()}
        self._columns, self._rows = sheet.columns.arrays(), sheet.rows.arrays()
        for bounds in (self._columns[1][2:], self._rows[1]):
            np.copyto(bounds, np.copysign(np.inf, bounds), where=np.abs(bounds) > _NO_LIMIT)
        self._places, self._values = sheet.entries()
        sizes = (sheet.columns.shared, sheet.columns.width, sheet.rows.shared, sheet.rows.width)
        self._structure = (self._places.tobytes(), sizes)
        self._tilings = {} if tilings is None else tilings
        costs = market.cost[market.cost > 0]
        self.typical_price = float(costs.mean()) if costs.size else 1.0
        self.unit = self._unit()

    def _unit(self) -> float:
        """The flow that back ends count in: 1, unless demand is so large that they would lose accuracy."""
        bids = self.assembly.bids
        pieces = np.minimum(bids.curves[:1].quantity(np.array(self.typical_price)), bids.upper[:1])
        demand = np.append(bids.fixed.max(axis=0, initial=0), pieces)
        if demand.max(initial=0) <= _LARGE_FLOW:
            return 1.0
        supply = self.limits.source.max(axis=0)
        usual = min(np.median(demand[demand > 0]), supply.sum())
        return float(2 ** np.ceil(np.log2(max(usual / _LARGE_FLOW, 1))))

    def whole(self) -> Program:
        """The whole horizon as one program, with markups at their first guess."""
        return self.program(self.horizon.whole())

    def program(self, window: Window) -> Program:
        sheet, periods = self.assembly.sheet, window.periods
        columns, by_period = _cut(*self._columns, window)
        rows, row_by_period = _cut(*self._rows, window)
        self._set_seams(window, by_period, row_by_period, rows)
        present = (rows[0] > -np.inf) | (rows[1] < np.inf)
        key = (self._structure, periods, present.tobytes())
        if key not in self._tilings:
            if len(self._tilings) >= _MOST_TILINGS:
                del self._tilings[next(iter(self._tilings))]
            self._tilings[key] = Tiling(sheet, self._places, periods, present)
        cost, quad, lower, upper = columns
        program = Program(
            cost,
            quad,
            lower,
            upper,
            self._tilings[key].matrix(self._values[window.span]),
            rows[0][present],
            rows[1][present],
            self._demand(window),
            sheet.columns.axis(periods),
            sheet.rows.axis(periods, present),
        )
        if self.assembly.sellers is None:
            return program
        guess = np.full((periods, len(self.market.elastic)), self.typical_price)
        return self.with_markups(program, window, self.demand_slopes(window, guess))

    def _demand(self, window: Window) -> Demand:
        bids, side, span = self.assembly.bids, self.assembly.sheet.columns, window.span
        period, piece = np.nonzero(bids.lower[span] < bids.upper[span])
        return Demand(
            side.shared + period * side.width + self.column["demand"].start + piece,
            Curves(bids.curves.parameters[:, window.first + period, piece]),
            self.market.weight[window.first + period],
            self.typical_price,
        )

    def _set_seams(self, window: Window, columns: np.ndarray, rows: np.ndarray, all_rows: np.ndarray) -> None:
        """Tie the first period to the state before it, and the last to what the window must leave."""
        market, calendar = self.market, self.market.calendar
        output = window.before.output[self.assembly.ramped]
        ramp = rows[:, 0, self.row["ramp"]]
        ramp[:] = np.where(np.isnan(output), [[-np.inf], [np.inf]], ramp + output)
        cost, _, lower, upper = columns[:, -1]
        if len(market.storage):
            level = self.column["level"]
            rows[:, 0, self.row["store"]] = -window.before.level / calendar.days[window.first]
            cost[level] -= window.end_value * market.stock_weight[window.span][-1] / calendar.typical_days
            lower[level] = window.level_bounds[0]
            upper[level] = np.where(np.isinf(upper[level]), np.inf, window.level_bounds[1])
        if len(market.contracts):
            produced = self.column["produced"]
            lower[produced], upper[produced] = np.clip(window.output_bounds, lower[produced], upper[produced])
            least, most = window.take_bounds / calendar.typical_days
            all_rows[:, self.row["contract"]] = np.where(least > 0, least, -np.inf), most

    def demand_slopes(self, window: Window, perceived: np.ndarray) -> np.ndarray:
        """Periods by strategic sellers: how fast demand in the seller's area falls at these prices."""
        sellers = self.assembly.sellers
        assert sellers is not None
        slopes = sellers.of_elastic.sum(sensitivity(self.market, perceived, window.span))[:, sellers.area]
        return np.clip(slopes, 1e-12, 1e12)

    def with_markups(self, program: Program, window: Window, slopes: np.ndarray) -> Program:
        sellers = self.assembly.sellers
        assert sellers is not None
        shared, quad = program.columns.spread(program.quad)
        quad[:, self.column["sales"]] = (
            self.market.weight[window.span, None] * sellers.conduct[window.span] / slopes
        )
        return replace(program, quad=program.columns.gather(shared, quad))


def _cut(shared: np.ndarray, periodic: np.ndarray, window: Window) -> tuple[np.ndarray, np.ndarray]:
    """A copy of the window's part, as fields by ids, and a view of it as fields by periods by ids."""
    fields, _, width = periodic.shape
    flat = np.concatenate([shared, periodic[:, window.span].reshape(fields, -1)], axis=1)
    return flat, flat[:, shared.shape[1] :].reshape(fields, window.periods, width)
