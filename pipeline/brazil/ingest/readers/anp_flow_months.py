"""Joining ANP's monthly flow files: one file a month, stable codes, and flags on doubtful days.

A flag rests on its own month and earlier ones, so that a backtest learns nothing of later data from it.
A month in which an operator's points all move together is judged whole, when the network is built.
"""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeline.brazil.ingest.dataset import (
    SLIP,
    Dataset,
    Layout,
    Log,
    Part,
    differing,
    note_gaps,
    revision,
    some,
)
from pipeline.brazil.ingest.readers.anp_flows import POINT_HEADINGS, SPOILT, VARIABLE, read_flows
from pipeline.brazil.schemas.raw import BY_NAME
from pipeline.errors import InputError
from pipeline.messages import Message, say
from pipeline.names import normalize_name

_POINT = ["point_code", "direction"]
_LABELS = ["operator", "point", "pipeline", "municipality", "state"]
_CUT_SHARE = 0.1  # a month that lacks more of its neighbours' points than this is a cut-off file
_TAIL_SHARE = 0.8  # if this share of them are the last ones in the neighbours' files

_SPIKE_OVER_WEEK = 5  # a spike is this many times the median of its week,
_SPIKE_OVER_HISTORY = 2  # and this many times the fourth-highest day of any month so far
_LEAST_SPIKE_MCMD = 0.01
_MOST_MCMD = 100  # over three times GASBOL, the largest pipeline
_SHIFT = 5  # an operator's month has shifted if its median point is this many times off
_STEADY = 5  # a steady point's highest month is within this many times its lowest


class _ListedPoint(NamedTuple):
    name: str
    operator: str
    direction: str


def combine(dataset: Dataset, parts: list[Part], log: Log) -> pd.DataFrame:
    """Join the files into one table by date and point, in which each point has its latest labels."""
    months = _one_file_a_month(_mend_codes(parts, log), log)
    note_gaps(list(months), say("anp_flow_files"), log)
    _check_whole(months, log)
    flows = pd.concat(part.frame for part in months.values())
    flows = flows.sort_values(["date", *_POINT], ignore_index=True)
    by_point = flows.groupby(_POINT)
    flows[_LABELS] = by_point[_LABELS].transform("last")
    flows["suspect"] = _suspect_days(flows, by_point.ngroup(), log)
    return flows


def _mend_codes(parts: list[Part], log: Log) -> list[Part]:
    """Give a point whose code is spoilt (`1,50E+11`) the code that it has elsewhere."""
    spoilt = [part.frame["point_code"].str.startswith(SPOILT) for part in parts]
    if not any(rows.any() for rows in spoilt):
        return parts
    known: dict[tuple[str, str], set[str]] = defaultdict(set)
    for part, rows in zip(parts, spoilt, strict=True):
        for row in part.frame[~rows].drop_duplicates(_POINT).fillna({"pipeline": ""}).itertuples():
            name = normalize_name(f"{row.operator}/{row.pipeline}/{row.point}")
            known[name, row.direction].add(row.point_code)
    return [
        _with_known_codes(part, rows, known, log) if rows.any() else part
        for part, rows in zip(parts, spoilt, strict=True)
    ]


def _with_known_codes(
    part: Part, spoilt: pd.Series, known: dict[tuple[str, str], set[str]], log: Log
) -> Part:
    frame = part.frame.copy()
    for stand_in, direction in frame.loc[spoilt, _POINT].drop_duplicates().to_numpy():
        name = stand_in.removeprefix(SPOILT)
        codes = known[normalize_name(name), direction]
        code = next(iter(codes)) if len(codes) == 1 else name
        frame.loc[(frame["point_code"] == stand_in) & (frame["direction"] == direction), "point_code"] = code
        message = say("spoilt_point_code", file=part.place, point=name, used=code)
        log.warn(message, 0.001 if len(codes) == 1 else 0.01, "spoilt point codes")
    frame["flow_mcmd"] = frame.groupby(["date", *_POINT])["flow_mcmd"].transform("sum")
    return replace(part, frame=frame.drop_duplicates(["date", *_POINT]))


def _one_file_a_month(parts: list[Part], log: Log) -> dict[np.datetime64, Part]:
    editions: dict[np.datetime64, list[Part]] = defaultdict(list)
    for part in parts:
        months = part.frame["date"].to_numpy().astype("datetime64[M]")
        for month in np.unique(months):
            editions[month].append(replace(part, frame=part.frame[months == month]))
    chosen = {}
    for month in sorted(editions):
        chosen[month], *others = sorted(editions[month], key=lambda part: -revision(part.label))
        kept = chosen[month].label
        for other in others:
            names = {"kept": chosen[month].place, "other": other.place, "month": month.item()}
            if revision(other.label) < revision(kept):
                log.info(say("revised_month", **names))
            elif _same_flows(chosen[month].frame, other.frame):
                log.info(say("repeated_month", **names))
            else:
                raise InputError(
                    f"{kept} and {other.label} are two files for one month, {month}, and they differ. "
                    "Remove one, or end the name of the newer with _rev1 (or a higher number)."
                )
    return chosen


def _same_flows(*frames: pd.DataFrame) -> bool:
    one, other = (frame[["date", *_POINT, "flow_mcmd"]].sort_values(["date", *_POINT]) for frame in frames)
    return len(one) == len(other) and not differing(one, other).any()


def _check_whole(months: dict[np.datetime64, Part], log: Log) -> None:
    """Set each month's points against those of the months beside it, and say which are absent."""
    listed = {month: _points_of(part.frame) for month, part in months.items()}
    for month, part in months.items():
        around = [listed[near] for near in (month - 1, month + 1) if near in listed]
        if around:
            usual = {code: point for code, point in around[0].items() if code in around[-1]}
            _report_absent(part.place, month, listed[month], usual, log)


def _points_of(flows: pd.DataFrame) -> dict[str, _ListedPoint]:
    """Return a month's points by their codes, in the order of its file."""
    first_rows = np.flatnonzero(~flows.index.duplicated())  # a point's days share the number of its first row
    names = ("point_code", "point", "operator", "direction")
    codes, *fields = (flows[name].array.take(first_rows).to_numpy() for name in names)
    return dict(zip(codes, map(_ListedPoint, *fields), strict=True))


def _report_absent(
    file: Message | str,
    month: np.datetime64,
    present: dict[str, _ListedPoint],
    usual: dict[str, _ListedPoint],
    log: Log,
) -> None:
    """Warn of absent operators and points. Refuse a file that lacks its last rows, since it is cut off."""
    absent = {code: point for code, point in usual.items() if code not in present}
    operators = {point.operator for point in present.values()}
    for operator in sorted({point.operator for point in absent.values()} - operators):
        count = sum(point.operator == operator for point in absent.values())
        message = say("absent_operator", file=file, operator=operator, month=month.item())
        log.warn(message, 0.1 * count / len(usual), f"{operator} absent from flow files")
    names = sorted(point.name for point in absent.values() if point.operator in operators)
    if not names:
        return
    lacks = say("file_lacks_points", count=len(names), file=file, points=some(names))
    # An operator that reports no deliveries at all has a bad month, which is judged with the network.
    reported = {(point.operator, point.direction) for point in present.values()}
    partial = any((point.operator, point.direction) in reported for point in absent.values())
    last_points = list(usual)[-len(absent) :]
    at_the_end = sum(code in absent for code in last_points) >= _TAIL_SHARE * len(absent)
    if partial and at_the_end and len(absent) > max(_CUT_SHARE * len(usual), 2):
        raise InputError(f"{lacks} It looks cut off. Get it again, or remove it.")
    message = say("absent_points", lacks=lacks)
    log.warn(message, 0.1 * len(names) / len(usual), "points absent from flow files")


# Flags on days that are negative, spike, or are about a thousand times off


def _suspect_days(flows: pd.DataFrame, point_of_row: pd.Series, log: Log) -> np.ndarray:
    """Return which rows of `flows` are suspect, with a warning for each kind of suspicion."""
    flow = flows["flow_mcmd"].to_numpy()
    month = flows["date"].to_numpy().astype("datetime64[M]")
    by_month = flows.assign(point=point_of_row, month=month).groupby(["point", "month"], as_index=False)
    months = by_month.agg(
        operator=("operator", "first"), median=("flow_mcmd", "median"), highest=("flow_mcmd", "max")
    )
    month_of_row = by_month.ngroup().to_numpy()
    day_of_row = flows["date"].dt.day.to_numpy() - 1
    daily = np.full((len(months), 31), np.nan)  # a row for each point's month
    daily[month_of_row, day_of_row] = flow
    months["fourth_highest"] = -np.sort(-daily, axis=1)[:, 3]  # missing days sort last

    shifted = _operator_shifted(months)
    highest_so_far = months["fourth_highest"].mask(shifted).groupby(months["point"]).cummax()
    history = highest_so_far.to_numpy()[month_of_row]

    may_spike = ((months["median"] > 0) & ~shifted).to_numpy()[month_of_row]
    spike = may_spike & (flow > _SPIKE_OVER_HISTORY * history) & (flow > _LEAST_SPIKE_MCMD)
    for row in np.flatnonzero(spike):
        week = daily[month_of_row[row], max(day_of_row[row] - 3, 0) : day_of_row[row] + 4]
        spike[row] = flow[row] > _SPIKE_OVER_WEEK * np.nanmedian(week)

    in_other_unit = _in_other_unit(months).to_numpy()[month_of_row] & (flow > 0)
    off_scale = (in_other_unit | (~spike & (flow > _MOST_MCMD))) & ~shifted.to_numpy()[month_of_row]
    slip = off_scale | (spike & (flow > SLIP * history))

    suspicions = (
        (slip, say("flows_slipped"), 0.5),
        (spike & ~slip, say("flows_spike"), 0.002),
        (flow < 0, say("flows_negative"), 0.002),
    )
    for rows, suspicion, effect in suspicions:
        if rows.any():
            log.warn(_suspicion(flows[rows], suspicion), effect)
    return slip | spike | (flow < 0)


def _operator_shifted(months: pd.DataFrame) -> pd.Series:
    """Mark the months in which most of an operator's points are far from their usual level together."""
    median_so_far = months.groupby("point")["median"].expanding().median().droplevel(0)
    usual = median_so_far.groupby(months["point"]).shift()
    ratio = months["median"] / usual.where(usual > _LEAST_SPIKE_MCMD)
    by_operator = ratio.groupby([months["operator"], months["month"]])
    shift = by_operator.transform("median")
    return (by_operator.transform("count") > 1) & ((shift > _SHIFT) | (shift < 1 / _SHIFT))


def _in_other_unit(months: pd.DataFrame) -> pd.Series:
    """Mark the months that are a thousand times off the level of a point that was steady until then."""
    level = months["median"]
    by_point = level.groupby(months["point"])
    lowest = by_point.cummin().groupby(months["point"]).shift()
    highest = by_point.cummax().groupby(months["point"]).shift()
    steady = (lowest > _LEAST_SPIKE_MCMD) & (highest < _STEADY * lowest) & (by_point.cumcount() > 2)
    return steady & (level > 0) & ((level > 2 * SLIP * highest) | (months["highest"] < lowest / SLIP))


def _suspicion(flows: pd.DataFrame, suspicion: Message) -> Message:
    days = some(
        say("point_on_day", point=row.point, day=row.date, flow=row.flow_mcmd) for row in flows.itertuples()
    )
    return say("suspect_flows", suspicion=suspicion, days=days)


DATASETS = (
    Dataset(
        BY_NAME["pipeline_flows"],
        "ANP",
        say("data_pipeline_flows"),
        (Layout((*POINT_HEADINGS, VARIABLE), read_flows),),
        required=True,
        typical={"flow_mcmd": 0.3},
        combine=combine,
        reporter="operator",
    ),
)
