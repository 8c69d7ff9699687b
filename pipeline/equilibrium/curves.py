"""Demand in the compiled form: many smooth curves of one family, evaluated together."""

from dataclasses import dataclass
from typing import Any

import numpy as np

SMALLEST_PRICE = 1e-12  # keeps a pole at zero finite


@dataclass(frozen=True, eq=False)
class Curves:
    """D(p) = a - b p + kappa1 exp(-kappa2 p) + scale p^-power, which covers every smooth form.

    A curve has the power term or the other two, never both. A piecewise curve becomes several linear ones.
    """

    parameters: np.ndarray  # a, b, kappa1, kappa2, scale and power, along the first axis

    def __getitem__(self, which: Any) -> "Curves":
        return Curves(self.parameters[:, which])

    @property
    def curved(self) -> np.ndarray:
        _, _, kappa1, kappa2, scale, power = self.parameters
        return np.asarray((kappa1 * kappa2 > 0) | (scale * power > 0))

    @property
    def has_pole(self) -> np.ndarray:
        """Whether demand grows without limit as the price falls to zero."""
        _, _, _, _, scale, power = self.parameters
        return np.asarray(scale * power > 0)

    def _terms(self, p: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        _, _, kappa1, kappa2, scale, power = self.parameters
        positive = np.maximum(p, SMALLEST_PRICE)
        with np.errstate(over="ignore"):
            return kappa1 * np.exp(-kappa2 * p), scale * positive**-power, positive

    def quantity(self, p: np.ndarray) -> np.ndarray:
        a, b = self.parameters[:2]
        decay, pole, _ = self._terms(p)
        return np.asarray(a - b * p + decay + pole)

    def slope(self, p: np.ndarray) -> np.ndarray:
        """-D'(p), which is positive."""
        _, b, _, kappa2, _, power = self.parameters
        decay, pole, positive = self._terms(p)
        return np.asarray(b + kappa2 * decay + power * pole / positive)

    def bend(self, p: np.ndarray) -> np.ndarray:
        """D''(p)."""
        _, _, _, kappa2, _, power = self.parameters
        decay, pole, positive = self._terms(p)
        return np.asarray(kappa2**2 * decay + power * (power + 1) * pole / positive**2)

    def integral(self, p: np.ndarray) -> np.ndarray:
        """An antiderivative of D. The paper's utility (3.7) is p D(p) less this."""
        a, b, _, kappa2, scale, power = self.parameters
        decay, pole, positive = self._terms(p)
        with np.errstate(divide="ignore", invalid="ignore"):
            of_decay = np.where(kappa2 > 0, -decay / kappa2, decay * p)
            of_pole = np.where(power == 1, scale * np.log(positive), pole * positive / (1 - power))
        return np.asarray(a * p - b * p**2 / 2 + of_decay + of_pole)

    def price(self, q: np.ndarray) -> np.ndarray:
        """The inverse of a curve that is not flat; infinite where demand never falls to q."""
        a, b, kappa1, kappa2, scale, power = self.parameters
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            excess = np.maximum(q - a, 0)
            line = (a - q) / b
            p = np.where(scale > 0, (scale / excess) ** (1 / power), np.log(kappa1 / excess) / kappa2)
            p = np.where(b > 0, line, p)
            if (both := (b > 0) & (kappa1 > 0) & np.isfinite(line)).any():
                from scipy.special import wrightomega

                extra = wrightomega(np.log(kappa1 * kappa2 / b) - kappa2 * line) / kappa2
                p = np.where(both, line + extra, p)
        return p
