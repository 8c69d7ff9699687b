"""The certificate's entry point: is this solution an equilibrium of this market?"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pipeline.equilibrium.certificate.best_reply import BetterReply, better_replies
from pipeline.equilibrium.certificate.conditions import (
    TOLERANCE,
    Certificate,
    Condition,
    combine,
    quiet_arithmetic,
    relative_error,
)
from pipeline.equilibrium.certificate.consumers import check_consumers
from pipeline.equilibrium.certificate.investment import capacity_rents, check_investment, check_projects
from pipeline.equilibrium.certificate.markups import check_markups
from pipeline.equilibrium.certificate.network import (
    check_hubs,
    check_links,
    check_points,
    check_shared_capacities,
    check_storage,
)
from pipeline.equilibrium.certificate.solution import Arrays, CheckedSolution, MarketData, Span
from pipeline.equilibrium.certificate.sources import check_contracts, check_output, check_ramps, check_sales
from pipeline.market.model import Market

Check = Callable[[CheckedSolution], None]

CHECKS: tuple[Check, ...] = (
    check_hubs,
    check_links,
    check_points,
    check_shared_capacities,
    check_sales,
    check_ramps,
    check_output,
    check_markups,
    check_consumers,
    check_storage,
    check_contracts,
    check_investment,
    check_projects,
)


@dataclass(frozen=True)
class WindowCertificate(Certificate):
    """The certificate of one window, which can go on to the slower test of owners' best replies."""

    solution: CheckedSolution = field(kw_only=True, repr=False, compare=False)
    replies: tuple[BetterReply, ...] = ()  # what that test found, once it has been run

    def better_replies(self, periods: Iterable[int]) -> list[BetterReply]:
        """Return each gain that a strategic owner could make in these periods, counted within the window."""
        return better_replies(self.solution, periods)


class Certifier:
    """Checks solutions of one market against each agent's optimum (4.5, 4.8) and market clearing (4.6)."""

    def __init__(self, market: Market) -> None:
        self._data = MarketData(market)

    def check(
        self,
        span: Span,
        arrays: Arrays,
        past: Arrays | None = None,
        added: Arrays | None = None,
        invest: bool = False,
        guide: Arrays | None = None,
    ) -> WindowCertificate:
        """Return the certificate of one window.

        Parameters
        ----------
        span
            The window's first period, the number of periods solved and the number kept.
        arrays
            Each quantity, such as `price`, as the window's periods by elements.
        past
            `produced` and `level` in the periods published before this window.
        added
            The capacity that investment added to each row, by market table. Under `projects`, the size
            that opens, as periods by projects.
        invest
            Whether the window, which spans the horizon, also chose that capacity.
        guide
            The arrays of the whole-horizon solve that guides this window. Without it, the window is myopic.
        """
        return check_solution(CheckedSolution(self._data, span, arrays, past, added, invest, guide))


def check_solution(solution: CheckedSolution, checks: Iterable[Check] = CHECKS) -> WindowCertificate:
    """Check every condition on one window's solution."""
    with quiet_arithmetic():
        for check in checks:
            check(solution)
    return WindowCertificate(**vars(solution.certificate), solution=solution)


def check_states(states: Mapping[str, WindowCertificate], probabilities: np.ndarray) -> Certificate:
    """Check that some states have one investment, and that its expected rents pay for it.

    Each state's own certificate spans the horizon and takes the capacity as given. The answer includes them.
    """
    certificates = [
        replace(own, failures=[f"in the state '{name}', {line}" for line in own.failures])
        for name, own in states.items()
    ]
    solutions = [own.solution for own in states.values()]
    plans = [solution.added for solution in solutions if solution.added is not None]
    if not plans:
        return combine(certificates)
    investor = replace(solutions[0], invest=True)
    with quiet_arithmetic():
        rents = [capacity_rents(solution) for solution in solutions]
        expected = {
            table: np.tensordot(probabilities, [state[table] for state in rents], 1) for table in rents[0]
        }
        check_investment(investor, expected)
        check_projects(investor, expected)
    return combine([*certificates, _same_investment(plans), investor.certificate])


def _same_investment(plans: Sequence[Arrays]) -> Certificate:
    gaps = [
        np.abs(relative_error(plan[table], plans[0][table])).max(initial=0)
        for plan in plans
        for table in plan
    ]
    worst = float(np.max(gaps))
    key = Condition.SAME_INVESTMENT.key
    return Certificate({key: worst}, [] if worst <= TOLERANCE else [f"{key} (off by {worst:.2g})"])
