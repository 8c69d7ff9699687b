"""The demand curves D(p), (3.2) to (3.5) and two more, and the conditions on consumers (4.7, 4.8)."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np

from pipeline.equilibrium.certificate.conditions import (
    Condition,
    complementarity_residual,
    optimality_residual,
    relative_error,
    scale_of,
)
from pipeline.equilibrium.certificate.limits import capacity_of, store_limits
from pipeline.equilibrium.certificate.network import exit_prices
from pipeline.equilibrium.certificate.solution import Arrays, CheckedSolution, MarketData, once

_NEAR_ZERO = 1e-30  # stands in for a zero price where a curve has a pole there
_PRICE_RANGE = (1e-12, 1e12)  # searched for the price at which demand falls to a level
_BISECTIONS = 60


class _Form(ABC):
    """The curves of some consumers that share a form. Each method takes and returns rows by consumers."""

    @abstractmethod
    def quantity(self, p: np.ndarray) -> np.ndarray:
        """Return D(p)."""

    @abstractmethod
    def slope(self, p: np.ndarray) -> np.ndarray:
        """Return -D'(p)."""

    @abstractmethod
    def integral(self, p: np.ndarray) -> np.ndarray:
        """Return an antiderivative of D."""

    @abstractmethod
    def asymptote(self) -> np.ndarray | float:
        """Return the quantity that D nears but never reaches, or minus infinity if there is none."""


class _LinearExponential(_Form):
    """D(p) = a - b p + kappa1 exp(-kappa2 p): the `linear`, `exponential` and `sum` forms."""

    def __init__(self, a: np.ndarray, b: np.ndarray, kappa1: np.ndarray, kappa2: np.ndarray) -> None:
        self.a, self.b, self.kappa1, self.kappa2 = a, b, kappa1, kappa2

    def quantity(self, p: np.ndarray) -> np.ndarray:
        return np.asarray(self.a - self.b * p + self.kappa1 * np.exp(-self.kappa2 * p))

    def slope(self, p: np.ndarray) -> np.ndarray:
        return np.asarray(self.b + self.kappa1 * self.kappa2 * np.exp(-self.kappa2 * p))

    def integral(self, p: np.ndarray) -> np.ndarray:
        decay = np.where(self.kappa2 > 0, -np.expm1(-self.kappa2 * p) / self.kappa2, p)
        return np.asarray(self.a * p - self.b * p**2 / 2 + self.kappa1 * decay)

    def asymptote(self) -> np.ndarray:
        return np.where((self.b == 0) & (self.kappa1 * self.kappa2 > 0), self.a, -np.inf)


class _Power(_Form):
    """D(p) = constant + scale p^-power: the `hyperbolic` and `isoelastic` forms."""

    def __init__(self, constant: np.ndarray, scale: np.ndarray, power: np.ndarray) -> None:
        self.constant, self.scale, self.power = constant, scale, power

    def _term(self, p: np.ndarray) -> np.ndarray:
        return np.where(self.scale > 0, self.scale * np.maximum(p, _NEAR_ZERO) ** -self.power, 0)

    def quantity(self, p: np.ndarray) -> np.ndarray:
        return np.asarray(self.constant + self._term(p))

    def slope(self, p: np.ndarray) -> np.ndarray:
        return np.asarray(self.power * self._term(p) / np.maximum(p, _NEAR_ZERO))

    def integral(self, p: np.ndarray) -> np.ndarray:
        log_price, rest = np.log(np.maximum(p, _NEAR_ZERO)), 1 - self.power
        area = np.where(rest == 0, log_price, np.expm1(rest * log_price) / rest)
        return np.asarray(self.constant * p + np.where(self.scale > 0, self.scale * area, 0))

    def asymptote(self) -> np.ndarray:
        return np.where(self.scale * self.power > 0, self.constant, -np.inf)


class _Piecewise(_Form):
    """Straight lines between `price:quantity` pairs, and flat outside them."""

    def __init__(self, curve: str) -> None:
        pairs = [pair.split(":") for pair in curve.split("|")]
        self.prices = np.array([float(price) for price, _ in pairs])
        self.quantities = np.array([float(quantity) for _, quantity in pairs])

    def quantity(self, p: np.ndarray) -> np.ndarray:
        return np.asarray(np.interp(p, self.prices, self.quantities))

    def slope(self, p: np.ndarray) -> np.ndarray:
        slopes = np.concatenate([[0], -np.diff(self.quantities) / np.diff(self.prices), [0]])
        return np.asarray(slopes[np.searchsorted(self.prices, p, side="right")])

    def integral(self, p: np.ndarray) -> np.ndarray:
        trapezoids = np.diff(self.prices) * (self.quantities[1:] + self.quantities[:-1]) / 2
        up_to_corner = np.concatenate([[0], np.cumsum(trapezoids)])
        corner = np.maximum(np.searchsorted(self.prices, p, side="right") - 1, 0)
        beyond = (p - self.prices[corner]) * (self.quantities[corner] + self.quantity(p)) / 2
        return np.asarray(up_to_corner[corner] + beyond)

    def asymptote(self) -> float:
        return -np.inf


_piecewise = lru_cache(maxsize=4096)(_Piecewise)


def _read_form(form: str, curve: str, cells: Arrays) -> _Form:
    """Return the curves of one form, from their consumers' `a`, `b`, `kappa1` and `kappa2`."""
    zero = np.zeros(1)
    match form:
        case "linear":
            return _LinearExponential(cells["a"], cells["b"], zero, zero)
        case "exponential":
            return _LinearExponential(cells["a"], zero, cells["kappa1"], cells["kappa2"])
        case "sum":
            return _LinearExponential(cells["a"], cells["b"], cells["kappa1"], cells["kappa2"])
        case "hyperbolic":
            return _Power(cells["a"], cells["b"], zero + 1)
        case "isoelastic":
            return _Power(zero, cells["a"], cells["b"])
    return _piecewise(curve)


@lru_cache(maxsize=8)
def _consumers_by_form(forms: tuple[str, ...], curves: tuple[str, ...]) -> dict[tuple[str, str], np.ndarray]:
    groups: dict[tuple[str, str], list[int]] = {}
    for consumer, (form, curve) in enumerate(zip(forms, curves, strict=True)):
        groups.setdefault((form, curve if form == "piecewise" else ""), []).append(consumer)
    return {key: np.array(consumers) for key, consumers in groups.items()}


class ElasticCurves:
    """Evaluates the elastic consumers' curves in some periods, on arrays of rows by elastic consumers."""

    def __init__(self, data: MarketData, periods: slice) -> None:
        elastic = data.market.elastic
        self.floor = elastic["floor_mcmd"][periods]
        columns = {name: elastic[name][periods] for name in ("a", "b", "kappa1", "kappa2")}
        self._forms: list[tuple[np.ndarray, _Form]] = []
        for (form, curve), consumers in _consumers_by_form(
            elastic.text["form"], elastic.text["curve"]
        ).items():
            cells = {name: values[:, consumers] for name, values in columns.items()}
            self._forms.append((consumers, _read_form(form, curve, cells)))

    def _evaluate(
        self, method: Callable[[_Form, np.ndarray], np.ndarray | float], p: np.ndarray
    ) -> np.ndarray:
        values = np.empty(p.shape)
        for consumers, form in self._forms:
            values[..., consumers] = method(form, p[..., consumers])
        return values

    def quantity(self, prices: np.ndarray) -> np.ndarray:
        """Return D(p), without the floor."""
        return self._evaluate(lambda form, p: form.quantity(p), prices)

    def wanted(self, prices: np.ndarray) -> np.ndarray:
        """Return what each consumer wants at its perceived price: max(floor, D(p))."""
        return np.maximum(self.floor, self.quantity(prices))

    def slope(self, prices: np.ndarray) -> np.ndarray:
        """Return -D'(p), without the floor."""
        return self._evaluate(lambda form, p: form.slope(p), prices)

    def asymptote(self) -> np.ndarray:
        """Return the quantity that each curve nears but never reaches, or minus infinity if there is none."""
        return self._evaluate(lambda form, _: form.asymptote(), self.floor)

    def corners(self) -> Iterator[np.ndarray]:
        """Yield the price of each piecewise curve's first corner, then of its second, and so on, or NaN."""
        piecewise = [
            (consumers, form.prices) for consumers, form in self._forms if isinstance(form, _Piecewise)
        ]
        for corner in range(max((len(prices) for _, prices in piecewise), default=0)):
            found = np.full(self.floor.shape, np.nan)
            for consumers, prices in piecewise:
                found[:, consumers] = prices[min(corner, len(prices) - 1)]
            yield found

    def price_at(self, level: np.ndarray) -> np.ndarray:
        """Return the lowest price from which max(level, D(p)) falls no further. It may be infinite."""
        low, high = (np.full(level.shape, price) for price in _PRICE_RANGE)
        bottom = np.maximum(level, self.quantity(high))
        for _ in range(_BISECTIONS):
            middle = np.sqrt(low * high)
            above = self.quantity(middle) > bottom
            low = np.where(above, middle, low)
            high = np.where(above, high, middle)
        return np.where(level <= self.asymptote(), np.inf, high)

    def area(self, level: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Return the integral of max(level, D(p)) from one price to another, which may be lower."""
        corner = self.price_at(level)
        flat_quantity = np.maximum(level, self.quantity(np.minimum(corner, _PRICE_RANGE[1])))

        def antiderivative(price: np.ndarray) -> np.ndarray:
            on_curve = np.minimum(price, corner)
            along_curve = self._evaluate(lambda form, p: form.integral(p), on_curve)
            return np.asarray(along_curve + flat_quantity * (price - on_curve))

        return np.asarray(antiderivative(high) - antiderivative(low))


@once
def shortage_prices(data: MarketData) -> np.ndarray:
    """Return each consumer's own shortage price, else the market's, else infinity."""
    market = data.market
    own = np.hstack([market.inelastic["shortage_usd_mmbtu"], market.elastic["shortage_usd_mmbtu"]])
    general = np.inf if market.shortage_usd_mmbtu is None else market.shortage_usd_mmbtu
    return np.where(np.isnan(own), general, own)


@once
def surcharges(data: MarketData) -> np.ndarray:
    """Return each consumer's surcharge, which only an elastic consumer can have."""
    values = np.zeros((data.periods, len(data.consumers)))
    values[:, data.elastic] = data.market.elastic["surcharge_usd_mmbtu"]
    return values


@once
def demand_curves(solution: CheckedSolution) -> ElasticCurves:
    """Return the elastic consumers' curves in the solution's rows."""
    return ElasticCurves(solution.data, solution.periods)


@once
def delivered_prices(solution: CheckedSolution) -> np.ndarray:
    """Return the price at each consumer's cheapest access, plus its surcharge."""
    cheapest = solution.data.exits.lowest(exit_prices(solution))
    return np.asarray(cheapest + surcharges(solution.data)[solution.periods])


def check_consumers(solution: CheckedSolution) -> None:
    """Check that each consumer buys its demand at its cheapest access, unless a shortage costs it less.

    perceived price = min(delivered price, shortage price)
    consumed + unserved = demand at the perceived price

    A consumer with a negative floor sells stock at the delivered price, whatever its shortage price.
    """
    data, names, elastic = solution.data, solution.data.consumers, solution.data.elastic
    consumed, unserved = solution["consumed"], solution["unserved"]
    _check_purchases(solution)

    delivered = delivered_prices(solution)
    shortage = shortage_prices(data)[solution.periods]
    capped = np.minimum(delivered, shortage)
    perceived = np.where(consumed < 0, delivered, capped)
    error = relative_error(solution["perceived"], perceived)
    solution.require(Condition.PERCEIVED_PRICE, names, error)

    curves = demand_curves(solution)
    fixed_demand = solution.market.inelastic["demand_mcmd"][solution.periods]
    demand = np.hstack([fixed_demand, np.maximum(curves.wanted(capped[:, elastic]), 0)])
    bought = demand - unserved
    if (curves.floor < 0).any():
        bought[:, elastic] += np.minimum(curves.wanted(delivered[:, elastic]), 0)
    scale = scale_of(demand)
    solution.require(Condition.DEMAND, names, (consumed - bought) / scale)

    saving = np.maximum((delivered - shortage) / scale_of(delivered), -1)
    most_unserved = np.where(np.isfinite(shortage), demand, 0)
    residual = optimality_residual(unserved, 0, most_unserved, saving, scale)
    solution.require(Condition.UNSERVED, names, residual)


def _check_purchases(solution: CheckedSolution) -> None:
    exits, names = solution.data.exits, solution.data.consumers
    taken = exits.agent.total(solution["offtake"])
    solution.require(Condition.OFFTAKE, names, relative_error(taken, solution["consumed"]))
    if not exits.has_choice:
        return
    prices = exit_prices(solution)
    premium = relative_error(prices, exits.lowest(prices)[:, exits.agent.index])
    overpaid = exits.highest(np.abs(complementarity_residual(solution["offtake"], premium)))
    # A consumer with one access has no choice to get wrong, and may sell stock through it.
    solution.require(Condition.CHEAPEST_ACCESS, names, overpaid * exits.chooses)


def check_reach(solution: CheckedSolution) -> None:
    """Check that a consumer who wants gas at any price, and has no shortage price, has a route to some.

    Without one there is no equilibrium, though at a high enough price its demand is within the tolerance.
    """
    data, curves = solution.data, demand_curves(solution)
    insatiable = np.zeros(solution["consumed"].shape, bool)
    insatiable[:, data.elastic] = curves.asymptote() >= 0
    insatiable &= np.isinf(shortage_prices(data)[solution.periods])
    if not insatiable.any():
        return
    entries, exits = data.entries, data.exits
    shut_points = capacity_of(solution, "points") == 0
    can_inject = (capacity_of(solution, "sources") > 0)[:, entries.agent.index] & (
        entries.point.pick(shut_points) == 0
    )
    sells_stock = np.zeros(insatiable.shape)
    sells_stock[:, data.elastic] = curves.floor < 0
    sellers = sells_stock[:, exits.agent.index]
    can_withdraw = store_limits(solution, solution.periods).withdrawal > 0
    supplied = (
        entries.hub.total(can_inject) + exits.hub.total(sellers) + data.store_hub.total(can_withdraw) > 0
    )
    open_links = capacity_of(solution, "links") > 0
    for _ in solution.market.hubs.names:
        supplied |= data.destination.total(supplied[:, data.origin.index] & open_links) > 0

    through_exit = supplied[:, exits.hub.index] & (exits.point.pick(shut_points) == 0)
    behind_exit = exits.point.pick(exits.point.total(sellers)) > 0
    cut_off = exits.agent.total(through_exit | behind_exit) == 0
    solution.require(Condition.REACH, data.consumers, (insatiable & cut_off).astype(float))
