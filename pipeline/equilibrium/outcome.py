"""What happened in a window, in economic terms: the arrays behind the result tables."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np


@dataclass(frozen=True, eq=False)
class Outcome:
    """Periods by elements, in the order of the market's tables. Prices and rents are per MMBtu."""

    price: np.ndarray
    link_flow: np.ndarray
    link_rent: np.ndarray
    point_flow: np.ndarray
    point_rent: np.ndarray
    produced: np.ndarray
    unsold: np.ndarray
    capacity_rent: np.ndarray
    ramp_rent: np.ndarray
    markup: np.ndarray
    injection: np.ndarray
    offtake: np.ndarray
    consumed: np.ndarray
    unserved: np.ndarray
    perceived: np.ndarray
    injected: np.ndarray
    withdrawn: np.ndarray
    level: np.ndarray
    store_value: np.ndarray
    contract_value: np.ndarray

    def __getitem__(self, periods: slice) -> "Outcome":
        return Outcome(*(values[periods] for values in vars(self).values()))


QUANTITIES = tuple(field.name for field in fields(Outcome))


def join(parts: Sequence[Outcome]) -> Outcome:
    """The outcomes end to end."""
    return Outcome(*(np.concatenate([getattr(part, name) for part in parts]) for name in QUANTITIES))
