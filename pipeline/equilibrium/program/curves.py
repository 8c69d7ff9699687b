"""Demand curves and curved marginal costs in the compiled form: many of one kind, evaluated together."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

SMALLEST_PRICE = 1e-12  # keeps a pole at zero finite

# Golombek's cost has no value at capacity, so output stops short of it by this share.
LEAST_SPARE = 1e-8
_SMALLEST_OUTPUT = 1e-12  # keeps the slope of a root finite at zero
_BISECTIONS = 60


@dataclass(frozen=True, eq=False)
class DemandCurves:
    """Demand curves of the family that covers every smooth form:

        D(p) = a - b p + kappa1 exp(-kappa2 p) + scale p^-power

    A curve has the power term or the two before it, never both. A piecewise curve becomes several linear
    ones. All the parameters are arrays of one shape.
    """

    a: np.ndarray
    b: np.ndarray
    kappa1: np.ndarray
    kappa2: np.ndarray
    scale: np.ndarray
    power: np.ndarray

    @classmethod
    def lines(cls, a: np.ndarray, b: np.ndarray) -> "DemandCurves":
        """Return the linear curves a - b p."""
        zero = np.zeros(a.shape)
        return cls(a, b, zero, zero, zero, zero)

    @property
    def parameters(self) -> tuple[np.ndarray, ...]:
        """The parameters, in the order of the formula."""
        return self.a, self.b, self.kappa1, self.kappa2, self.scale, self.power

    def __getitem__(self, which: Any) -> "DemandCurves":
        return DemandCurves(*(parameter[which] for parameter in self.parameters))

    def in_units_of(self, flow: float) -> "DemandCurves":
        """Return the curves with their quantities divided by `flow`."""
        return replace(
            self, a=self.a / flow, b=self.b / flow, kappa1=self.kappa1 / flow, scale=self.scale / flow
        )

    @cached_property
    def curved(self) -> np.ndarray:
        """Whether each curve is other than a straight line."""
        return (self.kappa1 * self.kappa2 > 0) | self.has_pole

    @cached_property
    def has_pole(self) -> np.ndarray:
        """Whether demand grows without limit as the price falls to zero."""
        return self.scale * self.power > 0

    def _terms(self, p: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the exponential term, the power term, and the price at which the power term was taken."""
        positive = np.maximum(p, SMALLEST_PRICE)
        with np.errstate(over="ignore"):
            return self.kappa1 * np.exp(-self.kappa2 * p), self.scale * positive**-self.power, positive

    def quantity(self, p: np.ndarray) -> np.ndarray:
        """Return D(p)."""
        decay, pole, _ = self._terms(p)
        return self.a - self.b * p + decay + pole

    def slope(self, p: np.ndarray) -> np.ndarray:
        """Return -D'(p), which is positive."""
        decay, pole, positive = self._terms(p)
        return self.b + self.kappa2 * decay + self.power * pole / positive

    def bend(self, p: np.ndarray) -> np.ndarray:
        """Return D''(p)."""
        decay, pole, positive = self._terms(p)
        return self.kappa2**2 * decay + self.power * (self.power + 1) * pole / positive**2

    def integral(self, p: np.ndarray) -> np.ndarray:
        """Return an antiderivative of D. The paper's utility (3.7) is p D(p) less this."""
        decay, pole, positive = self._terms(p)
        with np.errstate(divide="ignore", invalid="ignore"):
            of_decay = np.where(self.kappa2 > 0, -decay / self.kappa2, decay * p)
            of_pole = np.where(
                self.power == 1, self.scale * np.log(positive), pole * positive / (1 - self.power)
            )
        return self.a * p - self.b * p**2 / 2 + of_decay + of_pole

    def price(self, q: np.ndarray) -> np.ndarray:
        """Return the price at which a curve that is not flat gives q, or infinity if it never falls to q."""
        a, b, kappa1, kappa2, scale, power = self.parameters
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            excess = np.maximum(q - a, 0)
            on_line = (a - q) / b
            p = np.where(scale > 0, (scale / excess) ** (1 / power), np.log(kappa1 / excess) / kappa2)
            p = np.where(b > 0, on_line, p)
            line_and_decay = (b > 0) & (kappa1 > 0) & np.isfinite(on_line)
            if line_and_decay.any():
                from scipy.special import wrightomega

                extra = wrightomega(np.log(kappa1 * kappa2 / b) - kappa2 * on_line) / kappa2
                p = np.where(line_and_decay, on_line + extra, p)
        return p


@dataclass(frozen=True, eq=False)
class CostCurves:
    """Rising marginal costs, which start from zero:

        g(q) = slope q^exponent - scarcity ln(1 - q / capacity)

    The second term is Golombek's. All the parameters are arrays of one shape, and `capacity` is infinite
    wherever `scarcity` is zero.
    """

    slope: np.ndarray
    exponent: np.ndarray
    scarcity: np.ndarray
    capacity: np.ndarray

    @classmethod
    def none(cls) -> "CostCurves":
        """Return an empty set of curves."""
        return cls(*np.empty((4, 0)))

    def __getitem__(self, which: Any) -> "CostCurves":
        return CostCurves(self.slope[which], self.exponent[which], self.scarcity[which], self.capacity[which])

    def in_units_of(self, flow: float) -> "CostCurves":
        """Return the curves with their quantities divided by `flow`."""
        return replace(self, slope=self.slope * flow**self.exponent, capacity=self.capacity / flow)

    @property
    def curved(self) -> np.ndarray:
        """Whether each curve is other than a straight line."""
        return ((self.slope > 0) & (self.exponent != 1)) | (self.scarcity > 0)

    def _spare(self, q: np.ndarray) -> np.ndarray:
        return np.maximum(1 - q / self.capacity, LEAST_SPARE / 10)

    def marginal(self, q: np.ndarray) -> np.ndarray:
        """Return g(q)."""
        return self.slope * np.maximum(q, 0) ** self.exponent - self.scarcity * np.log(self._spare(q))

    def steepness(self, q: np.ndarray) -> np.ndarray:
        """Return g'(q)."""
        of_power = self.slope * self.exponent * np.maximum(q, _SMALLEST_OUTPUT) ** (self.exponent - 1)
        return of_power + self.scarcity / (self.capacity * self._spare(q))

    def total(self, q: np.ndarray) -> np.ndarray:
        """Return the area under g from zero to q."""
        of_power = self.slope * np.maximum(q, 0) ** (self.exponent + 1) / (self.exponent + 1)
        spare, capacity = self._spare(q), np.where(self.scarcity > 0, self.capacity, 0)
        return of_power + self.scarcity * capacity * (spare * np.log(spare) + 1 - spare)

    def output(self, margin: np.ndarray) -> np.ndarray:
        """Return the q at which g(q) is `margin`, or zero if that is not above zero. No curve may be flat."""
        margin = np.maximum(margin, 0)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            on_power = (margin / self.slope) ** (1 / self.exponent)
            q = np.where(self.scarcity > 0, self._output_at_scarcity(margin), on_power)
        has_both = (self.slope > 0) & (self.scarcity > 0)
        if has_both.any():
            q[has_both] = self[has_both]._output_with_both_terms(margin[has_both])
        return q

    def _output_at_scarcity(self, term: np.ndarray) -> np.ndarray:
        """Return the q at which Golombek's term alone has this value."""
        return -self.capacity * np.expm1(-term / self.scarcity)

    def _output_with_both_terms(self, margin: np.ndarray) -> np.ndarray:
        """Bisect on the logarithm of Golombek's share of the margin, which may be very small."""
        low, high = np.full(margin.shape, -100.0), np.zeros(margin.shape)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            term = margin * np.exp(middle)
            q = self._output_at_scarcity(term)
            too_much = self.slope * q**self.exponent + term > margin
            low, high = np.where(too_much, low, middle), np.where(too_much, middle, high)
        return q
