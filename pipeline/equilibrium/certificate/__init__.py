"""The equilibrium conditions, written a second time to check each solution.

Nothing here is shared with the code that builds and solves the program. Every limit, cost, weight and
carried state is derived again from the market's own columns, so that a mistake in one of the two shows as a
failed condition. `tests/equilibrium/test_certificate_independence.py` enforces this.

To cover a new feature, name its `Condition`, write a function that takes a `CheckedSolution` and calls its
`require`, and list that in `certifier.CHECKS`. Published columns are read in `stored`, and those that follow
from the others are recomputed in `derived`.
"""

from pipeline.equilibrium.certificate.best_reply import BetterReply, nash_warnings
from pipeline.equilibrium.certificate.certifier import Certifier, WindowCertificate, check_states
from pipeline.equilibrium.certificate.conditions import MARKUP, TOLERANCE, Certificate, condition_message

__all__ = [
    "MARKUP",
    "TOLERANCE",
    "BetterReply",
    "Certificate",
    "Certifier",
    "WindowCertificate",
    "check_states",
    "condition_message",
    "nash_warnings",
]
