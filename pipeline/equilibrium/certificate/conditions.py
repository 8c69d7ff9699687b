"""The conditions by name, the scaled residuals that measure them, and the certificate's verdict.

A residual is relative to the flows or prices that it compares, and absolute where those are below 1.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from pipeline.messages import Message, say, verbatim

TOLERANCE = 1e-6


class Condition(Enum):
    """What must hold. Its English is fixed, as its key in `Certificate.conditions` and in stored files."""

    HUB_CLEARS = say("check_hub_clears")
    LINK_FLOW = say("check_link_flow")
    LINK_RENT = say("check_link_rent")
    LINK_LOSS = say("check_link_loss")
    POINT_FLOW = say("check_point_flow")
    POINT_RENT = say("check_point_rent")
    SHARED_RENT = say("check_shared_rent")
    OUTPUT_SOLD = say("check_output_sold")
    BEST_ACCESS = say("check_best_access")
    UNSOLD = say("check_unsold")
    RAMP = say("check_ramp")
    OUTPUT = say("check_output")
    SOURCE_RENT = say("check_source_rent")
    MARKUP = say("check_markup")
    SOURCE_MARKUP = say("check_source_markup")
    OFFTAKE = say("check_offtake")
    CHEAPEST_ACCESS = say("check_cheapest_access")
    PERCEIVED_PRICE = say("check_perceived_price")
    DEMAND = say("check_demand")
    UNSERVED = say("check_unserved")
    REACH = say("check_reach")
    STORE_LEVEL = say("check_store_level")
    STORE_FLOWS = say("check_store_flows")
    STORE_HOLDS = say("check_store_holds")
    STORE_LEAST = say("check_store_least")
    CONTRACT_VALUE = say("check_contract_value")
    CONTRACT_HOLDS = say("check_contract_holds")
    SHORTFALL = say("check_shortfall")
    CONTRACT_TOTAL = say("check_contract_total")
    EXPANSION = say("check_expansion")
    PROJECT_TERMS = say("check_project_terms")
    PROJECT_PLAN = say("check_project_plan")
    SAME_INVESTMENT = say("check_same_investment")
    COMPLETE = say("check_complete")
    DERIVED = say("check_derived")
    INVESTMENT_COST = say("check_investment_cost")
    SURPLUS = say("check_surplus")
    PRICE_RANGE = say("check_price_range")
    BREAKDOWN_STEP = say("check_breakdown_step")
    BREAKDOWN_TOTAL = say("check_breakdown_total")

    @property
    def key(self) -> str:
        """The name under which its residual is given."""
        return str(self.value)


MARKUP = Condition.MARKUP.key
_BY_KEY = {condition.key: condition for condition in Condition}


def condition_message(key: str) -> Message:
    """Return the condition that has this key, to be worded in any language. An unknown key stays as it is."""
    return _BY_KEY[key].value if key in _BY_KEY else verbatim(key)


@dataclass(frozen=True)
class Certificate:
    """The verdict on a result: how closely it meets each equilibrium condition.

    Attributes
    ----------
    conditions : dict of str to float
        The worst scaled residual of each condition that was checked.
    failures : list of str
        A line for each residual above 1e-6, which names the element, the period and the condition.
    warnings : list of str
        What a result that passes still does not show, such as an owner with market power who could gain by
        selling another quantity.

    Examples
    --------
    >>> certificate = Certificate({"a hub clears, or its price is zero": 2e-9}, failures=[])
    >>> certificate.passed, certificate.residual
    (True, 2e-09)
    >>> certificate.worst
    'a hub clears, or its price is zero'
    """

    conditions: dict[str, float]
    failures: list[str]
    warnings: list[str] = field(default_factory=list)

    @property
    def residual(self) -> float:
        """The worst scaled residual of all the conditions."""
        return max(self.conditions.values(), default=0.0)

    @property
    def worst(self) -> str:
        """The condition with the worst residual."""
        return max(self.conditions, key=self.conditions.__getitem__)

    @property
    def passed(self) -> bool:
        """Whether every condition holds to within 1e-6."""
        return not self.failures


def combine(certificates: Iterable[Certificate]) -> Certificate:
    """Return one certificate with the worst residual of each condition, and each failure and warning once."""
    conditions: dict[str, float] = {}
    failures: list[str] = []
    warnings: list[str] = []
    for certificate in certificates:
        for name, residual in certificate.conditions.items():
            conditions[name] = max(residual, conditions.get(name, 0.0))
        failures += certificate.failures
        warnings += certificate.warnings
    return Certificate(conditions, list(dict.fromkeys(failures)), list(dict.fromkeys(warnings)))


def quiet_arithmetic() -> np.errstate:
    """Let NumPy make infinities and NaN in silence. They stand for no limit, or they fail a condition."""
    return np.errstate(invalid="ignore", divide="ignore", over="ignore")


def scale_of(values: np.ndarray) -> np.ndarray:
    """Return what an error in these values is measured against: their size, and at least 1."""
    return np.maximum(np.abs(values), 1)


def relative_error(found: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Return how far `found` is above `expected`, as a share of the latter's scale."""
    return np.asarray((found - expected) / scale_of(expected))


def complementarity_residual(slack: np.ndarray, value: np.ndarray) -> np.ndarray:
    """Return zero where neither argument is negative and one of them is zero."""
    return np.minimum(slack, value)


def optimality_residual(
    amount: np.ndarray,
    least: np.ndarray | float,
    most: np.ndarray,
    gain: np.ndarray,
    scale: np.ndarray | None = None,
) -> np.ndarray:
    """Return zero where the amount is the best choice between its bounds, given the gain from one more unit.

    It must be at its most if the gain is positive, and at its least if the gain is negative.
    """
    scale = scale_of(amount) if scale is None else scale
    return np.minimum(np.maximum(gain, (least - amount) / scale), (most - amount) / scale)
