"""The certificate of a stored result, from the market's tables and the result's tables alone."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from pipeline.compat.certificate import open_result
from pipeline.equilibrium.certificate.best_reply import better_replies, nash_warnings
from pipeline.equilibrium.certificate.certifier import (
    CHECKS,
    Check,
    WindowCertificate,
    check_solution,
    check_states,
)
from pipeline.equilibrium.certificate.conditions import Certificate, Condition, combine, quiet_arithmetic
from pipeline.equilibrium.certificate.consumers import check_reach
from pipeline.equilibrium.certificate.derived import (
    check_breakdown,
    check_derived_columns,
    check_investment_costs,
    check_price_ranges,
    check_surplus,
)
from pipeline.equilibrium.certificate.solution import CheckedSolution, MarketData
from pipeline.equilibrium.certificate.stored import MismatchError, ResultArrays, Tables
from pipeline.market.model import Market
from pipeline.schemas.tables.results import BY_NAME


def verify(market: Market, result: object) -> Certificate:
    """Check that a result is an equilibrium of a market, and that its tables agree with one another.

    Every window is checked against the equilibrium conditions, which are derived from the market's own
    columns. Capacities, utilisation, contract balances, investment costs, surplus and each step of the price
    breakdown are then recomputed.

    Parameters
    ----------
    market : Market
        The market that the result is said to solve.
    result : Result or mapping of str to pandas.DataFrame
        A result, or its tables by name, with their rows in any order. `surplus`, `price_breakdown` and
        `price_ranges` are checked if they are there.

    Returns
    -------
    Certificate
        The worst residual of each condition, and a line for each failure. A wrong result raises no error.

    Examples
    --------
    >>> from pipeline import Market, solve, verify
    >>> market = Market.from_frames(
    ...     {"start": "2026-01", "periods": 1},
    ...     hubs=[{"name": "Hub"}],
    ...     sources=[{"name": "Field", "at": "Hub", "cost_usd_mmbtu": 4}],
    ...     inelastic=[{"name": "City", "at": "Hub", "demand_mcmd": 10}],
    ... )
    >>> result = solve(market)
    >>> verify(market, result).passed
    True
    >>> altered = {**result.tables(), "prices": result.prices.assign(price_usd_mmbtu=3.0)}
    >>> verify(market, altered).failures[0]
    "'Field' in 2026-01: a source produces where price meets cost (off by 0.33)"
    """
    tables = result if isinstance(result, Mapping) else {name: getattr(result, name) for name in BY_NAME}
    try:
        return _check_result(*open_result(market, tables), invests=True)
    except MismatchError as error:
        return Certificate({Condition.COMPLETE.key: np.inf}, [str(error)])


def verify_states(states: Mapping[str, tuple[Market, Tables]], probabilities: np.ndarray) -> Certificate:
    """Check each state's tables as `verify` does, and that expected rents pay for their one investment."""
    certificates = {}
    try:
        for name, (market, tables) in states.items():
            stored = ResultArrays(MarketData(market), tables)
            own = _check_result(stored, CHECKS, invests=False)
            certificates[name] = WindowCertificate(**vars(own), solution=_published(stored))
    except MismatchError as error:
        return Certificate({Condition.COMPLETE.key: np.inf}, [str(error)])
    return check_states(certificates, probabilities)


def _check_result(stored: ResultArrays, checks: Sequence[Check], invests: bool) -> Certificate:
    """Check each window, then the tables that follow from them, and last the owners' best replies."""
    with quiet_arithmetic():
        published = _published(stored)
        windows = _window_solutions(stored, published, invests and published.added is not None)
        certificates = [check_solution(solution, checks) for solution in windows]
        check_reach(published)
        check_derived_columns(published, stored)
        check_investment_costs(published, stored)
        check_surplus(published, stored)
        check_price_ranges(published, stored)
        check_breakdown(published, stored, windows)
    verdict = combine([*certificates, published.certificate])
    if not all(certificate.passed for certificate in certificates):
        return verdict
    replies = [reply for solution in windows for reply in better_replies(solution, range(solution.kept))]
    periods = np.flatnonzero(published["unsettled"].any(axis=1)).tolist()
    unsettled = [stored.data.label(period) for period in periods]
    return replace(verdict, warnings=[note.message for note in nash_warnings(replies, unsettled)])


def _published(stored: ResultArrays) -> CheckedSolution:
    """Return the published periods as one solution that spans the horizon."""
    periods = stored.data.periods
    return CheckedSolution(stored.data, (0, periods, periods), stored.quantities(), added=stored.added())


def _window_solutions(stored: ResultArrays, whole: CheckedSolution, invests: bool) -> list[CheckedSolution]:
    """Return each window's solution. The first may also choose capacity, and guide the others."""
    data, spans = stored.data, stored.windows()
    arrays = stored.window_arrays(spans, whole.arrays)
    first, *later = (
        CheckedSolution(data, span, arrays[number], past=whole.arrays, added=whole.added)
        for number, span in spans.items()
    )
    guided = (stored.frame("windows", "rolling")["rolling"] == "guided").any()
    if first.length != data.periods and (invests or guided):
        purpose = "chooses capacity" if invests else "guides it"
        raise MismatchError(f"windows.parquet does not begin with the whole-horizon solve that {purpose}.")
    first.invest = invests
    for solution in later:
        solution.guide = first.arrays if guided else None
    return [first, *later]
