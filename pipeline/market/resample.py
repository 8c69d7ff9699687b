"""Giving a market another calendar: fewer periods, or longer ones, so that decades solve quickly."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.market.calendar import MONTHS_PER_PERIOD, Calendar
from pipeline.market.contracts import contract_periods
from pipeline.market.indices import last_period_read
from pipeline.market.model import Market, make_market
from pipeline.market.overrides import Frames
from pipeline.market.table import STATIC, TABLES, Table
from pipeline.messages import say
from pipeline.schemas.notes import Note

_AT_PERIOD_END = ("min_mcm", "target_mcm", "end_value_usd_mmbtu")
_AVERAGED = {
    "season": say("seasons_averaged"),
    "year": say("years_averaged"),
}


def shorten(market: Market, periods: int) -> Frames:
    """Give the market's tables without the rows that its first `periods` periods do not use.

    An index keeps any later periods that a cost's average takes in, so that no cost changes.
    """
    calendar = replace(market.calendar, periods=periods)
    frames = market.frames()
    for name in (name for name, frame in frames.items() if "period" in frame):
        last = last_period_read(market.sources, calendar) if name == "indices" else periods - 1
        frames[name] = frames[name][~(frames[name]["period"] >= calendar.first_days([last + 1])[0])]
    return frames


def resample(market: Market, frequency: str, where: str) -> Market:
    """Average each number over the days of each longer period. Indices are first folded into the costs."""
    monthly = market.calendar
    if frequency == monthly.frequency:
        return market
    if monthly.frequency != "month":
        raise InputError(f"{where}: only a monthly market can take another `frequency`. Remove that line.")
    months = MONTHS_PER_PERIOD[frequency]
    if monthly.periods % months:
        raise InputError(
            f"{where}: {monthly.periods} months do not make whole {frequency}s. "
            f"Give a `horizon` that is a multiple of {months}."
        )
    calendar = Calendar(monthly.start, monthly.periods // months, frequency)
    _require_whole_contracts(market, months, where)
    plain = market.with_plain_costs()
    frames = plain.frames()
    for name in TABLES:
        frames[name] = _averaged(plain.table(name), monthly, months).frame(calendar.dates)
        if "start" in frames[name]:
            frames[name] = _with_period_dates(frames[name], calendar)
    settings = market.settings() | {"frequency": frequency, "periods": calendar.periods}
    coarse = make_market(settings, frames, f"{where}: the market by {frequency}")
    notes = (*market.notes, Note("scenario", "info", _AVERAGED[frequency]), *coarse.notes)
    return replace(coarse, notes=notes, inputs=market.inputs, lineage=market.lineage)


def _require_whole_contracts(market: Market, months: int, where: str) -> None:
    """Refuse a contract that covers part of a period, since its volumes would then mean something else."""
    first, last = contract_periods(market)
    is_partial = (first % months != 0) | ((last + 1) % months != 0)
    partial = np.flatnonzero(is_partial & market.contract_spans.any(axis=0))
    if len(partial):
        raise InputError(
            f"{where}: the contract '{market.contracts.names[partial[0]]}' starts or ends inside a period of "
            f"{months} months. Give it whole periods, or keep the market monthly."
        )


def _averaged(table: Table, monthly: Calendar, months: int) -> Table:
    days = monthly.days.reshape(-1, months, 1)
    default = dict(table.default)
    values = {}
    for column, by_month in table.values.items():
        blocks = by_month.reshape(len(days), months, len(table))
        if column in STATIC or column in _AT_PERIOD_END:
            values[column] = blocks[:, -1]
        else:
            is_steady = (blocks == blocks[:, :1]).all(axis=1)  # its mean would differ from it by rounding
            values[column] = np.where(is_steady, blocks[:, 0], (blocks * days).sum(axis=1) / days.sum(axis=1))
    if "ramp" in values:  # a share of capacity in each period
        values["ramp"] = np.minimum(values["ramp"] * months, 1)
        default["ramp"] = np.minimum(default["ramp"] * months, 1)
    return replace(table, default=default, values=values)


def _with_period_dates(frame: pd.DataFrame, calendar: Calendar) -> pd.DataFrame:
    """Move each `start` and `end` to the first day of the period that holds it."""
    moved = {}
    for column in ("start", "end"):
        given = frame[column].dropna()
        moved[column] = pd.Series(calendar.first_days(calendar.positions(given.to_numpy())), given.index)
    return frame.assign(**moved)
