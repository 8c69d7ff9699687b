"""The test of each strategic owner's best reply: could it gain by selling other quantities?

In one period, the owner chooses its injections. Every other source and every store keeps its flow, while
consumers and shippers respond, so the prices are those that clear the network. The owner maximises

    conduct x revenue + (1 - conduct) x the worth of its gas to consumers - cost

With a conduct of 1 that is its profit. With any conduct, its derivative is price - markup - marginal cost.

Revenue is price times quantity, which a linear program cannot hold. But at prices that clear the network,

    revenue = Σ consumers' payments - Σ others' revenue - Σ tariffs - Σ rent x capacity

and consumers' payments are concave along each straight segment of demand. So a mixed-integer program finds
the global optimum, with a binary variable for each segment and for each connection's two limits.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pipeline.equilibrium.certificate.conditions import quiet_arithmetic
from pipeline.equilibrium.certificate.limits import capacity_of, contract_terms, previous_output, ramp_limits
from pipeline.equilibrium.certificate.mixed_integer import MixedIntegerProgram, SearchError
from pipeline.equilibrium.certificate.network import netbacks
from pipeline.equilibrium.certificate.residual_market import Polyline, ResidualMarket
from pipeline.equilibrium.certificate.solution import CheckedSolution, following, once
from pipeline.equilibrium.certificate.sources import (
    cost_of_output,
    marginal_cost,
    output_bounds,
    source_owners,
    total_cost,
)
from pipeline.messages import Message, say, verbatim
from pipeline.schemas.notes import SERIOUS_EFFECT, Note
from pipeline.schemas.units import MMBTU_PER_MCM

# A gain counts if it is above this share of the owner's profit, plus a share of the market's value for noise.
_LEAST_GAIN = 1e-4
_NOISE = 5e-6
_MOST_REFINEMENTS = 10
# A gain is refined to within this share of itself, or the rougher one if demand has many points.
_ACCURACY = 0.002
_ROUGH_ACCURACY = 0.05
_SMALL_PROGRAM = 50  # points
_TANGENTS = np.linspace(0, 1, 5)  # where a concave term is first bounded, as shares of its range


@dataclass(frozen=True, eq=False)
class _OutputRange:
    """The output that each source may choose in each row, and what each unit costs beyond production."""

    least: np.ndarray
    most: np.ndarray
    shadow_cost: np.ndarray


@dataclass(frozen=True, eq=False)
class _OwnerChoice:
    """The owner's output and injections, and how the market responds to them."""

    output: np.ndarray  # by source of the market
    injection: np.ndarray  # by access of the owner
    prices: np.ndarray  # by node
    consumed: np.ndarray  # by node
    flow: np.ndarray  # by connection


class _OwnerProblem:
    """One owner's choice in one row of a solution. Amounts are in US$/MMBtu times million m³/day."""

    def __init__(
        self, solution: CheckedSolution, row: int, owner: int, market: ResidualMarket, allowed: _OutputRange
    ) -> None:
        data, entries = solution.data, solution.data.entries
        self._data, self._market, self._shadow_cost = data, market, allowed.shadow_cost[row]
        period = solution.first + row
        self._periods = slice(period, period + 1)
        self._conduct = solution.market.owners["conduct"][period, owner]
        owned = source_owners(data).index == owner
        self._sources = np.flatnonzero(owned)
        own_access = owned[entries.agent.index]
        self._source = entries.agent.index[own_access]
        self._hub = entries.hub.index[own_access]
        self._point = entries.point.index[own_access]
        self._fee = solution["price"][row, self._hub] - netbacks(solution)[row, own_access]

        injection = solution["injection"][row]
        others = np.where(own_access, 0, injection)[None]
        from_stores = data.store_hub.total((solution["withdrawn"] - solution["injected"])[[row]])
        self._others = np.zeros(len(market.prices))
        self._others[: entries.hub.groups] = entries.hub.total(others) + from_stores
        self._entry_room = np.maximum(
            capacity_of(solution, "points")[row] - entries.point.total(others)[0], 0
        )

        produced = solution["produced"][row]
        self._least = np.minimum(allowed.least[row], produced)
        self._most = np.maximum(np.minimum(allowed.most[row], market.most_gas), produced)
        self.current = _OwnerChoice(
            produced, injection[own_access], market.prices, market.consumed, market.connections.flow
        )
        self.profit = self._revenue(self.current) - self._cost(self.current, shadow=False)
        market_value = float(np.abs(market.prices * market.consumed).sum())
        self._threshold = _LEAST_GAIN * max(abs(self.profit), 1) + _NOISE * market_value

    def best_gain(self) -> tuple[float, _OwnerChoice]:
        """Return the most that the owner could gain, and how. The gain is zero if it is too small to count.

        Each round bounds the gain from above, and values exactly the choice that it finds. The next round
        follows the curves more closely around that choice.
        """
        tried = [self.current]
        for _ in range(_MOST_REFINEMENTS):
            curves = [
                self._market.polyline(node, [choice.prices[node] for choice in tried])
                for node in range(len(self._others))
            ]
            current = self._objective(self.current, curves)
            choice, bound = self._solve(curves, tried, current)
            if bound < -10 * self._threshold:
                raise SearchError("the solution itself is not among the choices")
            if bound <= self._threshold:
                return 0.0, self.current
            gain = self._objective(choice, curves) - current
            sure_gain = gain - self._curve_error(choice)
            is_small = sum(len(curve.prices) for curve in curves) <= _SMALL_PROGRAM
            accuracy = _ACCURACY if is_small else _ROUGH_ACCURACY
            if sure_gain > self._threshold and bound - sure_gain <= accuracy * gain:
                return sure_gain, choice
            tried.append(choice)
        return (gain, choice) if gain > self._threshold else (0.0, self.current)

    def _revenue(self, choice: _OwnerChoice) -> float:
        return float(choice.prices[self._hub] @ choice.injection)

    def _cost(self, choice: _OwnerChoice, shadow: bool = True) -> float:
        cost = total_cost(self._data, choice.output[None], self._periods)[0]
        if shadow:
            cost = cost + self._shadow_cost * choice.output
        return float(cost[self._sources].sum() + self._fee @ choice.injection)

    def _objective(self, choice: _OwnerChoice, curves: list[Polyline]) -> float:
        utility = sum(curve.utility(taken) for curve, taken in zip(curves, choice.consumed, strict=True))
        worth = utility - self._market.connections.tariff @ choice.flow
        return float(self._conduct * self._revenue(choice) + (1 - self._conduct) * worth - self._cost(choice))

    def _curve_error(self, choice: _OwnerChoice) -> float:
        """Return the value of the gas by which straight segments overstate curved demand at this choice."""
        return sum(
            price * max(taken - self._market.demand(node, np.array([price * (1 - 1e-8)]), side=-1)[0], 0)
            for node, (price, taken) in enumerate(zip(choice.prices, choice.consumed, strict=True))
        )

    def _solve(
        self, curves: list[Polyline], tried: list[_OwnerChoice], current: float
    ) -> tuple[_OwnerChoice, float]:
        """Return the best choice and its gain, when demand is these polylines and costs are tangents."""
        program, nodes = MixedIntegerProgram(), len(curves)
        program.constant = -current
        prices = program.variables(nodes, 0, self._market.ceiling)
        consumed = program.variables(nodes, -np.inf, np.inf)
        program.add_gain(-self._conduct * self._others, prices)
        # The solution meets its balances only to rounding, and must stay a feasible choice.
        balances = program.constraints(nodes, self._others - 1e-7, self._others + 1e-7, (1, consumed))
        for node, curve in enumerate(curves):
            self._add_demand(program, curve, prices[[node]], consumed[[node]])
        flow = self._add_connections(program, prices, balances)
        output, injection = self._add_sources(program, balances, tried)

        values, bound = program.maximise(gap=self._threshold / 10)
        chosen_output = self.current.output.copy()
        chosen_output[self._sources] = values[output]
        return _OwnerChoice(
            chosen_output, values[injection], values[prices], values[consumed], values[flow]
        ), bound

    def _add_demand(
        self, program: MixedIntegerProgram, curve: Polyline, price: np.ndarray, consumed: np.ndarray
    ) -> None:
        """Keep a node's price and consumption on its curve, by filling the segments in order."""
        conduct, top, least = self._conduct, curve.prices[0], curve.quantities[0]
        drops, widths = np.diff(curve.prices), np.diff(curve.quantities)
        count = len(drops)
        filled = program.variables(count, 0, 1)
        program.add_terms(program.constraints(1, top, top, (1, price)), -drops, filled)
        program.add_terms(program.constraints(1, least, least, (1, consumed)), -widths, filled)
        passed = program.variables(count - 1, 0, 1, binary=True)
        program.constraints(count - 1, 0, np.inf, (1, filled[:-1]), (-1, passed))
        program.constraints(count - 1, 0, np.inf, (1, passed), (-1, filled[1:]))

        # Along a segment, the objective rises by a linear term less `bend` times the filled share squared.
        program.constant += conduct * top * least
        program.add_gain(curve.prices[:-1] * widths + conduct * curve.quantities[:-1] * drops, filled)
        bend = -drops * widths * (1 + conduct) / 2
        bent = np.flatnonzero(bend > 0)
        square = program.variables(len(bent), 0, 1)
        program.add_gain(-bend[bent], square)
        for share in _TANGENTS[1:]:
            program.constraints(len(bent), -(share**2), np.inf, (1, square), (-2 * share, filled[bent]))

    def _add_connections(
        self, program: MixedIntegerProgram, prices: np.ndarray, balances: np.ndarray
    ) -> np.ndarray:
        """Add flows that move only when the spread pays, and rents that arise only on a full connection."""
        ways, ceiling = self._market.connections, self._market.ceiling
        count = len(ways.tail)
        most = np.minimum(ways.capacity, self._market.most_gas)
        flow = program.variables(count, 0, most)
        rent = program.variables(count, 0, np.where(most < ways.capacity, 0, ceiling))
        used = program.variables(count, 0, most > 0, binary=True)
        full = program.variables(count, most == 0, most == ways.capacity, binary=True)
        program.add_terms(balances[ways.tail], 1, flow)
        program.add_terms(balances[ways.head], -ways.arriving, flow)
        program.add_gain(-ways.tariff, flow)
        program.add_gain(-self._conduct * most, rent)

        loss_on_sending = ((1, prices[ways.tail]), (1, rent), (-ways.arriving, prices[ways.head]))
        program.constraints(count, -ways.tariff, np.inf, *loss_on_sending)
        program.constraints(count, -np.inf, ceiling, *loss_on_sending, (ceiling + ways.tariff, used))
        program.constraints(count, -np.inf, 0, (1, flow), (-most, used))
        program.constraints(count, 0, np.inf, (1, flow), (-most, full))
        program.constraints(count, -np.inf, 0, (1, rent), (-ceiling, full))
        return flow

    def _add_sources(
        self, program: MixedIntegerProgram, balances: np.ndarray, tried: list[_OwnerChoice]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Add the owner's output and injections, with each convex cost bounded from below by tangents."""
        own, count = self._sources, len(self._sources)
        output = program.variables(count, self._least[own], self._most[own])
        injection = program.variables(len(self._hub), 0, np.inf)
        program.add_terms(balances[self._hub], -1, injection)
        unsold = program.constraints(count, 0, np.inf, (1, output))
        program.add_terms(unsold[np.searchsorted(own, self._source)], -1, injection)
        entries = program.constraints(len(self._entry_room), -np.inf, self._entry_room)
        program.add_terms(entries[self._point[self._point >= 0]], 1, injection[self._point >= 0])

        cost = program.variables(count, -np.inf, np.inf)
        program.add_gain(-1, cost)
        program.add_gain(-self._shadow_cost[own], output)
        program.add_gain(-self._fee, injection)
        spread = self._least + np.outer(0.999 * _TANGENTS, self._most - self._least)
        points = np.vstack([spread, *(choice.output for choice in tried)])
        slopes = marginal_cost(self._data, points, self._periods)[:, own]
        intercepts = total_cost(self._data, points, self._periods)[:, own] - slopes * points[:, own]
        for slope, intercept in zip(slopes, intercepts, strict=True):
            program.constraints(count, intercept, np.inf, (1, cost), (-slope, output))
        return output, injection


@dataclass(frozen=True, eq=False)
class BetterReply:
    """A period in which an owner could do better than it does in the solution."""

    owner: str
    period: int
    label: str  # of the period
    conduct: float
    gain_usd: float  # NaN if the search failed
    profit_usd: float
    sales: float  # million m³/day, in the solution
    better_sales: float
    hub_prices: np.ndarray  # that would follow
    link_flows: np.ndarray
    effect: float  # the share by which the owner's sales, or the prices that it gets, would move
    # False if the gain needs the owner's ramps or contracts to give way, so that it is only an upper bound.
    proven: bool = True


def better_replies(solution: CheckedSolution, rows: Iterable[int]) -> list[BetterReply]:
    """Return each gain that an owner could make in these rows.

    Ramps and contracts tie an owner's periods together. They are first replaced by their rents, as costs. If
    no period then offers a gain, no change to several periods at once does either. A gain that is found is
    sought again with the other periods' output held, to see whether the owner can really make it.
    """
    conduct = solution.market.owners["conduct"][solution.periods]
    found = []
    with quiet_arithmetic():
        for row in rows:
            if owners := np.flatnonzero(conduct[row]).tolist():
                market = ResidualMarket(solution, row)
                found += [_reply(solution, row, owner, market) for owner in owners]
    return [reply for reply in found if reply is not None]


def _reply(solution: CheckedSolution, row: int, owner: int, market: ResidualMarket) -> BetterReply | None:
    priced = _range_at_rents(solution)
    reply = _search(solution, row, owner, market, priced)
    if reply is None:
        return None
    alone = _range_alone(solution)
    tied = (alone.least > priced.least) | (alone.most < priced.most) | (priced.shadow_cost != 0)
    if not tied[row, source_owners(solution.data).index == owner].any():
        return reply
    return _search(solution, row, owner, market, alone) or replace(reply, proven=False)


@once
def _range_at_rents(solution: CheckedSolution) -> _OutputRange:
    """Return each source's least and most output, and what its ramps and contracts add to its cost."""
    production_cost = marginal_cost(solution.data, solution["produced"], solution.periods)
    return _OutputRange(*output_bounds(solution), cost_of_output(solution) - production_cost)


@once
def _range_alone(solution: CheckedSolution) -> _OutputRange:
    """Return the least and most that each source can produce in a period while the others stay as they are.

    Output under a contract is held, though the owner may still leave it unsold.
    """
    produced = solution["produced"]
    fall, rise = (limit[solution.periods] for limit in ramp_limits(solution.data))
    before = previous_output(solution)
    least, most = output_bounds(solution)
    least = np.fmax(least, np.fmax(before - fall, following(produced - rise, np.nan)))
    most = np.fmin(most, np.fmin(before + rise, following(produced + fall, np.nan)))
    terms = contract_terms(solution.data)
    held = terms.in_force[solution.periods] @ terms.covers > 0
    return _OutputRange(np.where(held, produced, least), np.where(held, produced, most), np.zeros(held.shape))


def _search(
    solution: CheckedSolution, row: int, owner: int, market: ResidualMarket, allowed: _OutputRange
) -> BetterReply | None:
    problem = _OwnerProblem(solution, row, owner, market, allowed)
    try:
        gain, choice = problem.best_gain()
    except SearchError:
        gain, choice = np.nan, problem.current
    if gain == 0:
        return None
    period = solution.first + row
    to_dollars = solution.data.days[period, 0] * MMBTU_PER_MCM
    sales, better_sales = problem.current.injection.sum(), choice.injection.sum()
    moved = np.abs(choice.consumed - market.consumed).sum() / max(np.abs(market.consumed).sum(), 1)
    repriced = np.abs(choice.prices - market.prices) @ np.abs(market.consumed)
    return BetterReply(
        owner=solution.market.owners.names[owner],
        period=period,
        label=solution.data.label(period),
        conduct=solution.market.owners["conduct"][period, owner],
        gain_usd=gain * to_dollars,
        profit_usd=problem.profit * to_dollars,
        sales=sales,
        better_sales=better_sales,
        hub_prices=choice.prices[: len(solution.market.hubs)],
        link_flows=choice.flow[: len(solution.market.links)],
        effect=min(max(moved, repriced / max(market.prices @ np.abs(market.consumed), 1)), 1),
    )


def nash_warnings(replies: Sequence[BetterReply], unsettled: Sequence[str]) -> list[Note]:
    """Warn of each owner that has a better reply, and of the named periods whose markups did not settle."""
    warnings = []
    for owner in dict.fromkeys(reply.owner for reply in replies):
        own = [reply for reply in replies if reply.owner == owner]
        warnings.append(_warning(_describe_owner(own), max(reply.effect for reply in own)))
    if unsettled:
        warnings.append(_warning(_describe_unsettled(unsettled), 0.0))
    return warnings


def _warning(text: Message, effect: float) -> Note:
    """Return a warning that is always shown in full, however little is at stake."""
    return Note("equilibrium", "warning", text, max(effect, SERIOUS_EFFECT), "not a Nash equilibrium")


def _describe_owner(replies: Sequence[BetterReply]) -> Message:
    """Say what one owner could gain: what is proven, or else what is possible."""
    first = replies[0]
    gains = [reply for reply in replies if reply.gain_usd > 0]
    caveat = verbatim("")
    if first.conduct < 1:
        caveat = say("gain_by_conduct", conduct=first.conduct)
    if proven := [reply for reply in gains if reply.proven]:
        return say("better_reply", owner=first.owner, gains=_describe_gains(proven), caveat=caveat)
    if gains:
        return say("possible_better_reply", owner=first.owner, gains=_describe_gains(gains), caveat=caveat)
    return say("best_reply_unknown", owner=first.owner, period=first.label, caveat=caveat)


def _describe_unsettled(periods: Sequence[str]) -> Message:
    """Return the warning for periods whose markups did not settle."""
    when = say("unsettled_period", period=periods[0])
    if more := len(periods) - 1:
        when = say("unsettled_periods", period=periods[0], more=more)
    return say("markups_unsettled", when=when)


def _describe_gains(replies: Sequence[BetterReply]) -> Message:
    """Say what the largest gain is, when and how it is made, and what all of them come to."""
    largest = max(replies, key=lambda reply: reply.gain_usd)
    amount = _dollars(largest.gain_usd)
    if largest.profit_usd > 0:
        percent = 100 * largest.gain_usd / largest.profit_usd
        rounded = round(percent) if percent >= 10 else float(f"{percent:.2g}")
        amount = say("gain_of_profit", amount=amount, percent=rounded)
    if f"{largest.better_sales:.3g}" == f"{largest.sales:.3g}":
        change = say("reply_moves_gas")
    else:
        change = say("reply_changes_sales", better=largest.better_sales, sales=largest.sales)
    gain = say("gain_in_period", amount=amount, period=largest.label, change=change)
    if len(replies) == 1:
        return gain
    total = _dollars(sum(reply.gain_usd for reply in replies))
    return say("gain_over_periods", largest=gain, total=total, periods=len(replies))


def _dollars(amount: float) -> Message:
    if amount >= 1e6:
        return say("gain_in_millions", amount=amount / 1e6)
    return say("gain_in_dollars", amount=amount)
