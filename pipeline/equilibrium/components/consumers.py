"""Consumers: fixed demands, and demand curves (4.8), either of which may go unserved at a shortage price.

    consumed[t] = fixed[t] + Σ demand[t] - unserved[t], summed over the consumer's demand segments
    consumer:     Σ offtake[t] = consumed[t], summed over its accesses

Each segment earns the utility (3.6) of its curve. Gas taken pays its exit's tariff and the consumer's
surcharge, and each unit unserved costs the shortage price. A consumer with one access needs no offtake
variable: its terms go straight into its hub's balance.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipeline.equilibrium.components import (
    NEGLIGIBLE,
    Account,
    Component,
    PriceSetters,
    Rank,
    Step,
    TableRows,
    Tabulators,
    owner_labels,
)
from pipeline.equilibrium.components.network import access_labels, access_rows
from pipeline.equilibrium.program import Program
from pipeline.equilibrium.program.builder import ModelBuilder, chosen_labels
from pipeline.equilibrium.program.curves import DemandCurves
from pipeline.equilibrium.window import Outcome, SolutionReader, Window, positive_part, without_noise
from pipeline.market.demand import curve_points, wanted
from pipeline.market.model import Market
from pipeline.market.table import Groups, Table

# A convention, not an estimate. Demand that never falls to zero and has no shortage price has no finite
# surplus, so it is counted up to this price. Differences between results do not depend on it.
REFERENCE_PRICE = 100.0


@dataclass(frozen=True, eq=False)
class DemandSegments:
    """Consumers' demand as a fixed part plus bounded segments of smooth curves.

        wanted(p) = fixed + Σ clip(D_segment(p), lower, upper)

    A smooth curve is one segment, and a piecewise curve has one for each sloping stretch. A consumer's
    floor, and its demand at the shortage price, become the segments' lower bounds. Selling stock has segments
    of its own, so that unserved demand can never be sold.
    """

    labels: list[str]
    consumer: Groups  # each segment's consumer
    sells: np.ndarray  # whether each segment sells stock
    curves: DemandCurves  # periods by segments, as are the bounds
    lower: np.ndarray
    upper: np.ndarray
    fixed: np.ndarray  # periods by consumers
    stock: np.ndarray  # the part of `fixed` that belongs to selling
    at_shortage: np.ndarray  # periods by consumers: the demand that can go unserved


@dataclass(frozen=True, eq=False)
class _Batch:
    """Some segments that all buy, or all sell."""

    rows: np.ndarray  # each one's row of the elastic table
    labels: list[str]
    sells: bool
    curves: DemandCurves
    lower: np.ndarray
    upper: np.ndarray


def demand_segments(market: Market) -> DemandSegments:
    """Cut every consumer's demand into segments."""
    elastic, first_elastic = market.elastic, len(market.inelastic)
    piecewise = np.array(elastic.text["form"], dtype=str) == "piecewise"
    curves = _smooth_curves(elastic)
    floor = elastic["floor_mcmd"]
    least_bought = _least_bought(elastic, curves, piecewise, market.shortage[:, first_elastic:])

    fixed_bought = np.hstack([market.inelastic["demand_mcmd"], np.zeros(floor.shape)])
    fixed_sold = np.zeros(fixed_bought.shape)
    # A consumer buys between its least purchase and no limit. It sells between its floor and zero.
    directions = [(False, np.ones(len(elastic), bool), least_bought, np.inf, fixed_bought)]
    may_sell = np.asarray((floor < 0).any(axis=0))
    if may_sell.any():
        directions.append((True, may_sell, np.minimum(floor, 0), 0.0, fixed_sold))
    batches = []
    for sells, takes_part, least, most, fixed in directions:
        batches.append(
            _smooth_segments(elastic, curves, np.flatnonzero(takes_part & ~piecewise), least, most, sells)
        )
        for row in np.flatnonzero(takes_part & piecewise).tolist():
            batch, constant = _piecewise_segments(elastic, row, least[:, row], most, sells)
            batches.append(batch)
            fixed[:, first_elastic + row] = constant

    parameters = zip(*(batch.curves.parameters for batch in batches), strict=True)
    cannot_fall_below = np.hstack([market.inelastic["demand_mcmd"], least_bought])
    return DemandSegments(
        labels=[label + ("|stock" if batch.sells else "") for batch in batches for label in batch.labels],
        consumer=Groups(
            first_elastic + np.concatenate([batch.rows for batch in batches]), len(market.consumers)
        ),
        sells=np.concatenate([np.full(len(batch.rows), batch.sells) for batch in batches]),
        curves=DemandCurves(*(np.concatenate(parts, axis=1) for parts in parameters)),
        lower=np.concatenate([batch.lower for batch in batches], axis=1),
        upper=np.concatenate([batch.upper for batch in batches], axis=1),
        fixed=fixed_bought + fixed_sold,
        stock=fixed_sold,
        at_shortage=np.where(np.isfinite(market.shortage), cannot_fall_below, 0),
    )


def _smooth_curves(elastic: Table) -> DemandCurves:
    """Write each smooth form in the one family that the program knows. A piecewise row gets zeros."""
    form = np.array(elastic.text["form"], dtype=str)
    isoelastic = form == "isoelastic"
    hyperbolic = form == "hyperbolic"
    has_line = (form == "linear") | (form == "sum")
    has_decay = (form == "exponential") | (form == "sum")
    a = np.where(has_line | has_decay | hyperbolic, elastic["a"], 0)
    b = np.where(has_line, elastic["b"], 0)
    kappa1 = np.where(has_decay, elastic["kappa1"], 0)
    kappa2 = np.where(has_decay, elastic["kappa2"], 0)
    scale = np.where(isoelastic, elastic["a"], np.where(hyperbolic, elastic["b"], 0))
    power = np.where(isoelastic, elastic["b"], 1.0 * hyperbolic)
    for size, rate in ((kappa1, kappa2), (scale, power)):
        is_constant = size * rate == 0  # a term that does not fall with the price belongs to `a`
        a += size * is_constant
        size[is_constant] = 0
        rate[is_constant] = 0
    return DemandCurves(a, b, kappa1, kappa2, scale, power)


def _least_bought(
    elastic: Table, curves: DemandCurves, piecewise: np.ndarray, shortage: np.ndarray
) -> np.ndarray:
    """Return the least that each elastic consumer wants: its floor, or its demand at its shortage price."""
    capped = np.isfinite(shortage)
    price = np.where(capped, shortage, 1)
    at_cap = curves.quantity(price)
    for row in np.flatnonzero(piecewise):
        at_cap[:, row] = np.interp(price[:, row], *curve_points(elastic.text["curve"][row]))
    return np.maximum(np.maximum(elastic["floor_mcmd"], 0), np.where(capped, at_cap, 0))


def _smooth_segments(
    elastic: Table, curves: DemandCurves, rows: np.ndarray, least: np.ndarray, most: float, sells: bool
) -> _Batch:
    """Return one segment for each of these rows, between `least` and `most`."""
    own = curves[:, rows]
    # A curve without a linear term never falls below its constant, and one with no other term stays there.
    asymptote = np.where(own.b > 0, -np.inf, own.a)
    lower = np.minimum(np.maximum(asymptote, least[:, rows]), most)
    upper = np.where((own.b > 0) | own.curved, most, lower)
    return _Batch(rows, [elastic.names[row] for row in rows.tolist()], sells, own, lower, upper)


def _piecewise_segments(
    elastic: Table, row: int, least: np.ndarray, most: float, sells: bool
) -> tuple[_Batch, np.ndarray]:
    """Return a linear segment for each sloping stretch of a curve, and the constant that they add to.

    A segment runs from zero, at the dear end of its stretch, to the stretch's size at the cheap end.
    """
    prices, quantities = curve_points(elastic.text["curve"][row])
    stretch = np.flatnonzero(np.diff(quantities) < 0)
    base = quantities[stretch + 1]
    size = quantities[stretch] - base
    lower = np.clip(least[:, None] - base, 0, size)
    upper = np.broadcast_to(np.clip(most - base, 0, size), lower.shape)
    slope = np.broadcast_to(size / np.diff(prices)[stretch], lower.shape)
    lines = DemandCurves.lines(slope * prices[stretch + 1], slope)
    labels = [f"{elastic.names[row]}|piece {number + 1}" for number in stretch.tolist()]
    constant = np.clip(quantities[-1], least, most) - lower.sum(axis=1)
    return _Batch(np.full(len(stretch), row), labels, sells, lines, lower, upper), constant


class Consumers(Component):
    """Each consumer's demand, its shortage, and the gas that it takes at each access."""

    @cached_property
    def segments(self) -> DemandSegments:
        """The consumers' demand, cut into a fixed part and segments of curves."""
        return demand_segments(self.market)

    @cached_property
    def _has_choice(self) -> np.ndarray:
        """Whether each consumer has several accesses."""
        return self.market.exits.count > 1

    @cached_property
    def chosen_accesses(self) -> np.ndarray:
        """The accesses of the consumers that have several."""
        return np.flatnonzero(self._has_choice[self.market.exits.agent])

    @cached_property
    def _curtailable(self) -> np.ndarray:
        """The consumers that have a shortage price in some period."""
        return np.flatnonzero(np.isfinite(self.market.shortage).any(axis=0))

    def add_to(self, builder: ModelBuilder) -> None:
        """Add the demand segments, the unserved demand, and the offtake of consumers with a choice."""
        market, exits, segments = self.market, self.market.exits, self.segments
        weight = market.weight[:, None]
        fees = exits.tariff + market.surcharge[:, exits.agent]
        balance = self._add_offtake(builder, weight * fees)
        self.model.network.add_fixed_offtake(builder, (segments.fixed * ~self._has_choice)[:, exits.agent])

        # A consumer without offtake variables pays its fees on its demand, and saves them on a shortage.
        own_fees = fees[:, exits.first] * ~self._has_choice
        buyer = segments.consumer.group
        demand = builder.add_variables(
            "demand",
            segments.labels,
            cost=weight * own_fees[:, buyer],
            lower=segments.lower,
            upper=segments.upper,
        )
        builder.demand_curves = "demand", segments.curves
        self._count_as_consumption(builder, demand, buyer, balance, 1)

        curtailable = self._curtailable
        shortage = market.shortage[:, curtailable]
        penalty = np.where(np.isfinite(shortage), shortage, 0) - own_fees[:, curtailable]
        unserved = builder.add_variables(
            "unserved",
            chosen_labels(market.consumers, curtailable),
            cost=weight * penalty,
            upper=segments.at_shortage[:, curtailable],
        )
        self._count_as_consumption(builder, unserved, curtailable, balance, -1)

    def _add_offtake(self, builder: ModelBuilder, fees: np.ndarray) -> np.ndarray:
        """Add the offtake of each consumer with a choice of access, and return its balance row."""
        names, exits, accesses = self.market.consumers, self.market.exits, self.chosen_accesses
        fixed = self.segments.fixed[:, self._has_choice]
        balance = np.empty(len(names), np.intp)
        balance[self._has_choice] = builder.add_constraints(
            "consumer", chosen_labels(names, np.flatnonzero(self._has_choice)), lower=fixed, upper=fixed
        )
        offtake = builder.add_variables(
            "offtake", access_labels(names, exits, accesses), cost=fees[:, accesses]
        )
        self.model.network.connect(builder, offtake, exits, accesses, into_hub=-1, through_point=1)
        builder.add_coefficients(balance[exits.agent[accesses]], offtake)
        return balance

    def _count_as_consumption(
        self, builder: ModelBuilder, columns: np.ndarray, consumer: np.ndarray, balance: np.ndarray, sign: int
    ) -> None:
        """Put each variable in its consumer's balance, or without one, straight in the network."""
        exits, has_balance = self.market.exits, self._has_choice[consumer]
        builder.add_coefficients(balance[consumer[has_balance]], columns[has_balance], -sign)
        accesses = exits.first[consumer[~has_balance]]
        self.model.network.connect(
            builder, columns[~has_balance], exits, accesses, into_hub=-sign, through_point=sign
        )

    def insatiable_columns(self, window: Window, program: Program) -> np.ndarray:
        """Return the demand columns that no price brings down to their lower bound, and no shortage caps."""
        demand = program.demand
        if not demand.curves.curved.any():
            return np.empty(0, int)
        never_ends = np.isinf(demand.curves.price(program.lower[demand.columns]))
        uncapped = (
            np.isinf(self.market.shortage[window.span][:, self.segments.consumer.group]) | self.segments.sells
        )
        is_uncapped = program.columns.put(np.zeros(len(program.cost)), "demand", uncapped)[demand.columns] > 0
        return demand.columns[never_ends & is_uncapped]

    def read(self, solution: SolutionReader, outcome: Outcome) -> None:
        """Read consumption, and find each consumer's perceived price (4.7) from the duals."""
        market, exits, segments, span = self.market, self.market.exits, self.segments, solution.window.span
        consumed = segments.fixed[span] + segments.consumer.sum(solution.value("demand"))
        consumed[:, self._curtailable] -= solution.value("unserved")
        outcome.consumed[:] = without_noise(consumed)
        at_shortage = segments.at_shortage[span]
        outcome.unserved[:] = positive_part(at_shortage - np.maximum(outcome.consumed, 0), at_shortage)
        outcome.offtake[:] = outcome.consumed[:, exits.agent]
        outcome.offtake[:, self.chosen_accesses] = solution.value("offtake")
        outcome.point_flow[:] += exits.by_point.sum(outcome.offtake)

        delivered = self.delivered_prices(outcome, span)
        sells_stock = outcome.consumed < 0
        outcome.perceived[:] = np.where(sells_stock, delivered, np.minimum(delivered, market.shortage[span]))

    def exit_prices(self, outcome: Outcome, span: slice = slice(None)) -> np.ndarray:
        """Return periods by accesses: the hub's price, plus the exit's tariff and congestion rent."""
        exits = self.market.exits
        rents = exits.at_point(self.model.network.point_charges(outcome))
        return outcome.price[:, exits.hub] + exits.tariff[span] + rents

    def delivered_prices(self, outcome: Outcome, span: slice = slice(None)) -> np.ndarray:
        """Return periods by consumers: the price at each one's cheapest access, with its surcharge."""
        cheapest = self.market.exits.best(np.minimum, self.exit_prices(outcome, span))
        return cheapest + self.market.surcharge[span]

    def tables(self) -> Tabulators:
        """Return the `demand` table, and the consumers' rows of `access`."""
        return {"demand": self._demand, "access": self._access}

    @property
    def _owner_labels(self) -> dict[str, list[str]]:
        market = self.market
        return owner_labels(market.consumers, market.consumer_text("owner"), market.consumer_text("kind"))

    def _demand(self, outcome: Outcome) -> TableRows:
        numbers = {
            "consumed_mcmd": outcome.consumed,
            "unserved_mcmd": outcome.unserved,
            "price_usd_mmbtu": outcome.perceived,
            **self.market.currency.consumer_columns(outcome.perceived),
        }
        names = self.market.consumers
        labels = {
            "consumer": names,
            "label": [self.market.label(name) for name in names],
            **self._owner_labels,
        }
        return TableRows(labels, numbers)

    def _access(self, outcome: Outcome) -> TableRows:
        market = self.market
        return access_rows("consumer", market.consumers, market.hubs.names, market.exits, outcome.offtake)

    def accounts(self, outcome: Outcome) -> list[Account]:
        """Return what each consumer pays and gains, and one row that collects all the surcharges."""
        market, exits, labels = self.market, self.market.exits, self._owner_labels
        surcharges = market.surcharge * outcome.consumed
        paid = exits.by_agent.sum(self.exit_prices(outcome) * outcome.offtake) + surcharges
        gained = _consumer_surplus(self.segments, self.delivered_prices(outcome), market.shortage)
        accounts = [
            Account(
                "consumer", market.consumers, labels["owner"], labels["kind"], revenue=-paid, surplus=gained
            )
        ]
        if market.surcharge.any():
            total = surcharges.sum(axis=1, keepdims=True)
            accounts.append(
                Account("surcharge", ["surcharges"], ["surcharges"], ["other"], revenue=total, tariff=total)
            )
        return accounts

    def price_setters(self, window: Window, outcome: Outcome) -> PriceSetters:
        """Return each access at which a consumer stands on its curve, or at its shortage price."""
        market, exits, span, perceived = self.market, self.market.exits, window.span, outcome.perceived
        exit_rent = exits.at_point(outcome.point_rent)
        delivered = self.exit_prices(outcome, span) + market.surcharge[span][:, exits.agent]
        buys_here = np.abs(delivered - perceived[:, exits.agent]) <= NEGLIGIBLE * np.maximum(delivered, 1)
        at_shortage = np.abs(perceived - market.shortage[span]) <= NEGLIGIBLE * np.maximum(perceived, 1)

        rank = np.where(self._responds_to_price(perceived, span), Rank.BID, np.inf)
        rank = np.where(at_shortage, Rank.SHORTAGE, rank)
        rank += 0.5 / (1 + np.abs(outcome.consumed) + outcome.unserved)  # among equals, the largest
        is_congested = exits.at_point(self.model.network.point_charges(outcome)) > 0
        rank = rank[:, exits.agent] + Rank.AGAINST_CONGESTION * is_congested

        def steps(t: int, access: int) -> Iterator[Step]:
            consumer, period = exits.agent[access], window.first + t
            name = market.consumers[consumer]
            yield Step("shortage" if at_shortage[t, consumer] else "bid", name, perceived[t, consumer])
            yield Step("surcharge", name, -market.surcharge[period, consumer])
            yield Step("tariff", exits.at[access], -exits.tariff[period, access])
            yield Step("congestion", exits.at[access], -exit_rent[t, access])
            yield from self.model.shared_capacities.steps(outcome, "points", t, exits.point[access], sign=-1)

        return PriceSetters(exits.hub, np.where(buys_here, rank, np.inf), steps)

    def _responds_to_price(self, perceived: np.ndarray, span: slice) -> np.ndarray:
        """Return whether each consumer would take more at a slightly lower price."""
        price = perceived[:, len(self.market.inelastic) :]
        responds = wanted(self.market, price * (1 - 1e-4), span) > wanted(self.market, price, span)
        return np.pad(responds, ((0, 0), (len(self.market.inelastic), 0)))


def _consumer_surplus(segments: DemandSegments, delivered: np.ndarray, shortage: np.ndarray) -> np.ndarray:
    """Return the area beside each curve from the price paid up to the shortage price, plus gains on stock."""
    consumer = segments.consumer.group
    sloping = segments.lower < segments.upper
    # Each segment is at its upper bound at prices below `start`, and at its lower bound above `end`.
    start = np.where(sloping, np.maximum(segments.curves.price(segments.upper), 0), 0)
    end = np.where(sloping, np.maximum(segments.curves.price(segments.lower), 0), 0)

    def area_up_to(price: np.ndarray) -> np.ndarray:
        before_start = np.where(start > 0, segments.upper, 0) * np.minimum(price, start)
        after_end = segments.lower * np.maximum(price - end, 0)
        return before_start + segments.curves.integral(np.clip(price, start, end)) + after_end

    ceiling = np.full(delivered.shape, REFERENCE_PRICE)
    np.maximum.at(ceiling.T, consumer, np.where(np.isfinite(end), end, 0).T)
    ceiling = np.where(np.isfinite(shortage), shortage, ceiling)
    paid = np.minimum(delivered, shortage)

    from_buying = area_up_to(ceiling[:, consumer]) - area_up_to(paid[:, consumer])
    from_selling = area_up_to(np.zeros(start.shape)) - area_up_to(delivered[:, consumer])
    on_segments = segments.consumer.sum(np.where(segments.sells, from_selling, from_buying))
    on_fixed = (segments.fixed - segments.stock) * (ceiling - paid) - segments.stock * delivered
    return on_segments + on_fixed
