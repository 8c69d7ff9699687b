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

    HUB_CLEARS = say("check_hub_clears", "a hub clears, or its price is zero")
    LINK_FLOW = say("check_link_flow", "a link carries gas only when the spread pays")
    LINK_RENT = say("check_link_rent", "a link earns a rent only when full")
    LINK_LOSS = say("check_link_loss", "a link that loses money earns no rent")
    POINT_FLOW = say("check_point_flow", "a point's flow is its users' flow")
    POINT_RENT = say("check_point_rent", "a point earns a rent only when full")
    SHARED_RENT = say("check_shared_rent", "a shared capacity holds, and earns a rent only when full")
    OUTPUT_SOLD = say("check_output_sold", "output is injected or unsold")
    BEST_ACCESS = say("check_best_access", "a source sells at its best access")
    UNSOLD = say("check_unsold", "gas is unsold only when worthless")
    RAMP = say("check_ramp", "a ramp holds, and earns a rent only when it binds")
    OUTPUT = say("check_output", "a source produces where price meets cost")
    SOURCE_RENT = say("check_source_rent", "a source's rent is its margin when full")
    MARKUP = say("check_markup", "a markup follows from conduct")
    SOURCE_MARKUP = say("check_source_markup", "a source's markup is that of its best access")
    OFFTAKE = say("check_offtake", "consumption is what is taken")
    CHEAPEST_ACCESS = say("check_cheapest_access", "a consumer buys at its cheapest access")
    PERCEIVED_PRICE = say("check_perceived_price", "the perceived price is the delivered price")
    DEMAND = say("check_demand", "consumption is demand at the perceived price")
    UNSERVED = say("check_unserved", "demand goes unserved only at its shortage price")
    REACH = say("check_reach", "gas can reach demand that never ends")
    STORE_LEVEL = say("check_store_level", "a store's level follows its flows")
    STORE_FLOWS = say("check_store_flows", "a store injects and withdraws when it pays")
    STORE_HOLDS = say("check_store_holds", "a store holds gas when it pays")
    STORE_LEAST = say("check_store_least", "a store keeps its least level")
    CONTRACT_VALUE = say("check_contract_value", "a contract has one value")
    CONTRACT_HOLDS = say("check_contract_holds", "a contract holds, and has a value only when it binds")
    SHORTFALL = say("check_shortfall", "a shortfall costs its penalty")
    CONTRACT_TOTAL = say("check_contract_total", "a contract's total is within its terms")
    EXPANSION = say("check_expansion", "rents pay for expansion")
    PROJECT_TERMS = say("check_project_terms", "a project keeps to its dates and size")
    PROJECT_PLAN = say("check_project_plan", "rents pay for a project, and no other plan earns more")
    SAME_INVESTMENT = say("check_same_investment", "every state has the same investment")
    COMPLETE = say("check_complete", "the result has one row for each element and period")
    DERIVED = say("check_derived", "derived columns follow from the others")
    INVESTMENT_COST = say("check_investment_cost", "an investment's cost follows from its size")
    SURPLUS = say("check_surplus", "surplus follows from prices and flows")
    PRICE_RANGE = say("check_price_range", "a price lies in its range")
    BREAKDOWN_STEP = say("check_breakdown_step", "each step of a breakdown is what it names")
    BREAKDOWN_TOTAL = say("check_breakdown_total", "a breakdown adds up to its price")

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
