"""The part of each contract that falls inside the horizon.

A contract may begin before the market does, and end after it. What is left of its minimum and of its cap when
the market starts is spread evenly over the days that it has still to run:

    volume inside = (volume - taken before) x days inside the horizon / days still to run

Where `taken_before_mcm` is blank, the days before the market are taken to have had their even share too.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pipeline.market.rows import Findings, changes_nothing
from pipeline.messages import say
from pipeline.schemas.notes import Note

if TYPE_CHECKING:
    from pipeline.market.model import Market

_GUESSED_EFFECT = 0.05


class HorizonVolumes(NamedTuple):
    """The least and the most that each contract takes within the horizon, in million m³."""

    least: np.ndarray
    most: np.ndarray  # infinite without a cap


def contract_periods(market: "Market") -> tuple[np.ndarray, np.ndarray]:
    """Return each contract's first and last period. Either may lie outside the horizon."""
    first, last = (
        market.calendar.positions(np.array(market.contracts.text[column], dtype="datetime64[D]"))
        for column in ("start", "end")
    )
    return first, last


def horizon_volumes(market: "Market") -> HorizonVolumes:
    """Return the part of each contract's minimum and cap that the horizon must keep to."""
    calendar, contracts = market.calendar, market.contracts
    first, last = contract_periods(market)
    taken = contracts["taken_before_mcm"][0]
    counted_from = np.where(np.isnan(taken), first, np.maximum(first, 0))
    days_to_run = (calendar.first_days(last + 1) - calendar.first_days(counted_from)).astype(np.int64)
    share = calendar.days @ market.contract_spans / np.maximum(days_to_run, 1)

    least = np.maximum(contracts["min_mcm"][0] - np.nan_to_num(taken), 0) * share
    most = (contracts["max_mcm"][0] - np.nan_to_num(taken)) * share
    return HorizonVolumes(least, np.fmin(most, np.inf))


def check_contracts(market: "Market", findings: Findings) -> None:
    """Check the gas said to be taken already, and say how each contract is cut to the horizon."""
    contracts, calendar = market.contracts, market.calendar
    first, last = contract_periods(market)
    taken = contracts.default["taken_before_mcm"]
    findings.wherever(
        contracts,
        (taken > 0) & (first > 0),
        f"has taken_before_mcm, but starts after {calendar.label(0)}. Remove it, or correct start.",
    )
    least, most = horizon_volumes(market)
    for row in np.flatnonzero((first < 0) | (last >= calendar.periods)).tolist():
        _note_cut(market, row, least[row], most[row], findings)
        if first[row] < 0 <= last[row] and np.isnan(taken[row]):
            message = say(
                "contract_taken_evenly",
                file=findings.file("contracts"),
                name=contracts.names[row],
                start=calendar.label(0),
            )
            findings.warn(message, _GUESSED_EFFECT)


def _note_cut(market: "Market", row: int, least: float, most: float, findings: Findings) -> None:
    """Say what the horizon takes of a contract that runs beyond it."""
    contracts, calendar = market.contracts, market.calendar
    name, file = contracts.names[row], findings.file("contracts")
    dates = {"first": contracts.text["start"][row], "last": contracts.text["end"][row]}
    horizon = calendar.span_message(0, calendar.periods)
    if not market.contract_spans[:, row].any():
        reason = say("contract_outside_horizon", horizon=horizon, **dates)
        findings.warn(changes_nothing(f"{file}: '{name}'", reason))
        return
    message = say(
        "contract_cut_to_horizon",
        name=name,
        horizon=horizon,
        least=least,
        cap=say("contract_cap", most=most) if np.isfinite(most) else "",
        **dates,
    )
    findings.notes.append(Note("market", "info", message, topic="contract beyond the horizon"))
