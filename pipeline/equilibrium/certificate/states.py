"""Moved."""

from collections.abc import Mapping
from typing import Any

from pipeline.equilibrium.certificate import Certificate, check_states


def check_shared_investment(own: Mapping[str, Any], *rest: Any) -> Certificate:  # TRANSITION: check_states
    """Call `check_states`."""
    return check_states(own, rest[-1])
