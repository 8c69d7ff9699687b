"""The `flow_quality` stage: which of each operator's months and days can be believed.

They are judged by classed totals, and by the national series beside them. Internal meters count in no total,
so it changes nothing when those leave the files.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pipeline.brazil.ingest.dataset import some
from pipeline.brazil.network.breaks import BreakThresholds, Levels, find_breaks
from pipeline.brazil.network.history import (
    POINT,
    YEAR,
    base_year,
    daily,
    hub_names,
    month_of,
    month_ranges,
    reported_months,
)
from pipeline.brazil.network.rules import name_classes, read_rulebook
from pipeline.brazil.schemas.network import BY_NAME
from pipeline.brazil.stage import Check, Stage, StageOutput, Tables, shaped
from pipeline.errors import InputError
from pipeline.io.assumptions import Assumptions
from pipeline.messages import Message, say
from pipeline.names import counted, normalize_name, suggest
from pipeline.schemas.notes import Note

SCHEMA = BY_NAME["flow_quality"]
_MEDIAN_TO_DEVIATION = 1.4826  # a normal variable's standard deviation over its median absolute value
_DECEMBER = 12


@dataclass(frozen=True)
class OperatorSeries:
    """One operator's monthly totals, without bad days or the year-end holidays. An absent month is NaN."""

    typical_gate: pd.Series  # the median city gate's flow over its usual one
    all_gates: pd.Series  # all its city gates' flow over their usual one
    totals: pd.DataFrame  # in million m³/day: gas_in, gas_out, and its part of each national series
    bad_days: pd.Series  # by date: the ratio to the month's median day


def national_series(tables: Tables, months: pd.DatetimeIndex) -> pd.DataFrame:
    """Return non-thermal sales, imports and available gas by month, with NaN where one is not published."""
    series = {}
    if (sales := tables.get("sale_prices")) is not None:
        regions = sales[sales["segment"] == "non_thermal"].groupby("month")["volume_mcmd"]
        series["sales"] = regions.sum().where(regions.count() == regions.count().max())
    for name, table in (("imports", "gas_imports"), ("available", "available_production")):
        if table in tables:
            series[name] = tables[table].groupby("month")["volume_mcmd"].sum()
    national = pd.DataFrame(series, columns=["sales", "imports", "available"], dtype=float).reindex(months)
    return national.where(national > 0)


def _operator_series(
    days: pd.DataFrame,
    suspect: pd.DataFrame,
    points: pd.DataFrame,
    months: pd.DatetimeIndex,
    assumptions: Assumptions,
) -> OperatorSeries:
    """Total the daily flows of `points`, which are one operator's classed points on the grid."""
    points = points[points["point_class"] != "internal"].set_index(POINT)
    days = days.reindex(columns=points.index).dropna(how="all")
    suspect = suspect.reindex_like(days)
    month = month_of(days.index.to_series())
    is_gate = (points["point_class"] == "ldc").to_numpy()
    is_entry = points.index.get_level_values("direction") == "entry"

    unflagged = days.mask(suspect)
    bad_days = _bad_days(unflagged, month, [is_gate, is_entry], assumptions.number("bad_day_ratio"))
    unflagged = unflagged.drop(bad_days.index)
    working = unflagged[~_is_year_end(unflagged.index, assumptions)]
    means = working.groupby(month).mean().reindex(months)
    means = means.where(means.notna(), unflagged.groupby(month).mean().reindex(months))
    # Where a fault makes most days of a month suspect, the figures as published show how large it is.
    mostly_suspect = suspect.groupby(month).mean().reindex(months) > assumptions.number("suspect_month_share")
    published = means.mask(mostly_suspect, days.groupby(month).mean().reindex(months))
    reported = published.notna().any(axis=1)
    means = means.interpolate(limit_area="inside")

    usual = published.where(published > 0).median().where(is_gate)
    usual = usual[usual > assumptions.number("least_gate_share") * usual.sum()]
    gates = means[usual.index]
    typical_gate = _median_nearest_one(published[usual.index] / usual)
    all_gates = gates.sum(axis=1) / (gates.notna() * usual).sum(axis=1)
    sign = np.where(is_entry, 1, -1)
    is_domestic = (points["kind"] == "domestic") | points["via"].notna()
    totals = {
        "gas_in": means.loc[:, is_entry].sum(axis=1),
        "gas_out": means.loc[:, ~is_entry].sum(axis=1),
        "sales": means.loc[:, is_gate].sum(axis=1),
        "imports": (sign * means).loc[:, points["kind"].isin(["import", "lng"])].sum(axis=1),
        "available": (sign * means).loc[:, is_domestic].sum(axis=1),
    }
    if usual.empty:  # with no city gate, all that can be told is whether any gas flowed
        typical_gate = all_gates = (published.abs().sum(axis=1) > 0).astype(float)
    return OperatorSeries(
        typical_gate.fillna(0.0).where(reported),
        all_gates.fillna(typical_gate).fillna(0.0).where(reported),
        pd.DataFrame(totals).where(reported, axis=0),
        bad_days,
    )


def _is_year_end(days: pd.DatetimeIndex, assumptions: Assumptions) -> np.ndarray:
    """Flag the days around New Year, when factories close and deliveries fall steeply."""
    in_december = (days.month == _DECEMBER) & (days.day >= assumptions.number("holidays_first_day"))
    in_january = (days.month == 1) & (days.day <= assumptions.number("holidays_last_day"))
    return in_december | in_january


def _median_nearest_one(ratios: pd.DataFrame) -> pd.Series:
    """Return each row's median, as near to 1 as its middle values allow, so that no gate moves it alone."""
    lower, upper = (ratios.quantile(0.5, axis=1, interpolation=side) for side in ("lower", "higher"))
    return np.minimum(np.maximum(lower, 1.0), upper)


def _bad_days(days: pd.DataFrame, month: pd.Series, groups: list[np.ndarray], limit: float) -> pd.Series:
    """Return the days on which a group of points is more than `limit` times off its month's median day."""
    days = days.fillna(days.groupby(month).transform("median"))
    found = pd.Series(np.nan, days.index)
    for group in groups:
        total = days.loc[:, group].sum(axis=1)
        median = total.groupby(month).transform("median")
        ratio = total / median.where(median > 0)
        found = found.fillna(ratio.where((ratio > limit) | (ratio < 1 / limit)))
    return found.dropna()


def flow_quality(tables: Tables, assumptions: Assumptions) -> StageOutput:
    """Judge each hub's months against its own history, the other hubs and the national series."""
    flows = tables["pipeline_flows"]
    hubs = list(assumptions.table("hub_fees")["hub"])
    months = reported_months(flows, hubs)
    points = name_classes(flows, read_rulebook(assumptions))
    days, suspect = daily(flows)
    operators = {
        hub: _operator_series(days, suspect, points[points["hub"] == hub], months, assumptions)
        for hub in hubs
    }
    national = national_series(tables, months)
    rulings, notes = _rulings(months, hubs, assumptions)
    deliveries = pd.Series({hub: _positive_median(own.totals["gas_out"]) for hub, own in operators.items()})
    parts = []
    for hub in hubs:
        verdicts = _verdicts(hub, operators, national, rulings[hub], assumptions)
        _require_enough(hub, verdicts, assumptions)
        bad_days = operators[hub].bad_days
        judged = verdicts.index[verdicts["usable"] & (rulings[hub] != "keep")]
        bad_days = bad_days[month_of(bad_days.index.to_series()).isin(judged)]
        day_numbers = pd.Series(bad_days.index.day.astype(str), bad_days.index)
        verdicts["days_set_aside"] = day_numbers.groupby(month_of(bad_days.index.to_series())).agg("|".join)
        notes += _notes(hub, verdicts, bad_days, deliveries[hub] / deliveries.sum())
        parts.append(verdicts.assign(operator=hub).reset_index())
    return shaped(pd.concat(parts), SCHEMA), notes


def _rulings(
    months: pd.DatetimeIndex, hubs: list[str], assumptions: Assumptions
) -> tuple[pd.DataFrame, list[Note]]:
    """Return the user's verdicts as months by hubs: `keep`, `set_aside` or blank. Later rows win."""
    rulings = pd.DataFrame("", months, hubs)
    by_name = hub_names(assumptions)
    periods = assumptions.table("flow_periods")
    periods = periods.assign(first=month_of(periods["first_month"]), last=month_of(periods["last_month"]))
    notes = []
    for row in periods.itertuples():
        where = say("flow_period", operator=row.operator, month=row.first)
        if (hub := by_name.get(normalize_name(row.operator))) is None:
            raise InputError(f"{where}: that operator is not a hub. {suggest(row.operator, hubs)}")
        if row.last < row.first:
            raise InputError(f"{where}: last_month is before first_month. Correct one of them.")
        covered = (months >= row.first) & ~(months > row.last)
        rulings.loc[covered, hub] = row.verdict
        if not covered.any():
            notes.append(Note(SCHEMA.name, "warning", say("flow_period_absent", row=where)))
        elif row.verdict == "keep":
            notes.append(Note(SCHEMA.name, "info", say("flow_period_kept", row=where)))
    return rulings, notes


def _verdicts(
    hub: str,
    operators: dict[str, OperatorSeries],
    national: pd.DataFrame,
    rulings: pd.Series,
    assumptions: Assumptions,
) -> pd.DataFrame:
    """Return each month's finding, its ratio to what was expected, and whether it is usable."""
    own = operators[hub]
    tolerances = {"typical_gate": None, "all_gates": np.log(assumptions.number("bad_total_ratio"))}
    ratio = pd.Series(1.0, national.index)
    for measure, tolerance in tolerances.items():
        levels = _levels(hub, measure, operators, national["sales"], tolerance, assumptions)
        shifts = _shifts(levels, operators, national, rulings.to_numpy(), assumptions)
        ratio = ratio.where(ratio != 1, np.exp(shifts))
    finding = pd.Series("good", national.index).mask(ratio != 1, "level").mask(ratio == 0, "zero")

    imbalance = _imbalance(own, operators, national, finding == "good", assumptions)
    finding[imbalance.index] = "imbalance"
    ratio[imbalance.index] = imbalance
    finding = finding.mask(rulings == "keep", "good").mask(rulings == "set_aside", "overruled")
    finding = finding.mask(own.typical_gate.isna(), "absent")
    usable = finding == "good"
    return pd.DataFrame({"usable": usable, "finding": finding, "ratio": ratio.where(~usable & (ratio != 1))})


def _levels(
    hub: str,
    measure: str,
    operators: dict[str, OperatorSeries],
    sales: pd.Series,
    tolerance: float | None,
    assumptions: Assumptions,
) -> Levels:
    """Gather one measure of every operator. With no tolerance given, it follows the operator's own noise."""
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = {
            name: np.log(getattr(own, measure).clip(lower=0).to_numpy()) for name, own in operators.items()
        }
        moves = pd.DataFrame(logs).diff().replace([np.inf, -np.inf], np.nan)
    if tolerance is None:
        own_moves = (moves[hub] - moves.drop(columns=hub).assign(none=0.0).median(axis=1)).abs().dropna()
        noise = _MEDIAN_TO_DEVIATION * own_moves.median() if len(own_moves) >= YEAR else np.inf
        least = assumptions.number("bad_month_least")
        most = assumptions.number("bad_month_most_ratio") * least
        tolerance = float(np.clip(assumptions.number("bad_month_deviations") * noise, least, most))
    sizes = {name: _positive_median(own.totals["sales"]) for name, own in operators.items()}
    peers = np.array([series for name, series in logs.items() if name != hub])
    # December's sales include the holidays that the operators' series leave out.
    sales = sales.mask(sales.index.month == _DECEMBER)
    share = sizes[hub] / (sum(sizes.values()) or 1.0)
    return Levels(
        logs[hub], peers, np.log(sales.to_numpy()), share, tolerance, BreakThresholds.assumed(assumptions)
    )


def _shifts(
    levels: Levels,
    operators: dict[str, OperatorSeries],
    national: pd.DataFrame,
    rulings: np.ndarray,
    assumptions: Assumptions,
) -> np.ndarray:
    """Find the breaks. Where the first level and the commonest one differ, decide which is right.

    The national series decide if two of them agree. Otherwise the first level is right if it lasted, since
    a fault may go on for longer than the history before it.
    """
    own = np.where(rulings == "set_aside", np.nan, levels.own)
    levels = replace(levels, own=own)
    kept = rulings == "keep"
    candidates = np.flatnonzero(np.isfinite(own))
    if len(candidates) == 0:
        return own
    from_first = find_breaks(levels, candidates[0], kept)
    commonest = candidates[np.argsort(own[candidates], kind="stable")[len(candidates) // 2]]
    if from_first[commonest] == 0:
        return from_first
    from_commonest = find_breaks(levels, commonest, kept)
    votes = _national_votes(from_first == 0, from_commonest == 0, operators, national, assumptions)
    if abs(votes.sum()) >= 2:
        return from_first if votes.sum() > 0 else from_commonest
    share_of_months = assumptions.number("first_level_share") * len(candidates)
    has_lasted = (from_first == 0).sum() >= min(assumptions.number("least_good_months"), share_of_months)
    return from_first if has_lasted else from_commonest


def _national_votes(
    one: np.ndarray,
    other: np.ndarray,
    operators: dict[str, OperatorSeries],
    national: pd.DataFrame,
    assumptions: Assumptions,
) -> pd.Series:
    """Return +1 for each national series that the months `one` fit better, and -1 if `other` do."""
    grid = sum(own.totals[national.columns] for own in operators.values())
    expected = pd.Series({name: assumptions.number(f"grid_share_of_{name}") for name in national})
    misfit = np.log((grid / national / expected).where(grid > 0)).abs()
    advantage = misfit[other].median() - misfit[one].median()
    least = assumptions.number("break_quiet_share") * assumptions.number("bad_month_least")
    return np.sign(advantage.where(advantage.abs() > least, 0.0))


def _imbalance(
    own: OperatorSeries,
    operators: dict[str, OperatorSeries],
    national: pd.DataFrame,
    good: pd.Series,
    assumptions: Assumptions,
) -> pd.Series:
    """Return gas in over gas out, in the good months in which only one of the two can be right.

    A smaller imbalance is enough if the grid's entries depart as much from imports and available gas.
    """
    totals = own.totals[good & (own.totals["gas_out"] > 0)]
    ratio = totals["gas_in"] / totals["gas_out"]
    usual = _positive_median(ratio.head(YEAR)) or ratio.median()
    if not usual > 0:  # which is NaN if no month is good
        return pd.Series(dtype=float)
    factor = np.maximum(ratio / max(usual, 1.0), min(usual, 1.0) / ratio.clip(lower=1e-9))

    entries = sum(other.totals["imports"] + other.totals["available"] for other in operators.values())
    published = national["imports"] + national["available"]
    excess = entries - published * _positive_median(entries / published)
    explained = excess[totals.index] / (totals["gas_in"] - usual * totals["gas_out"])
    confirmed = explained > assumptions.number("imbalance_confirmed_share")
    is_gross = factor > assumptions.number("bad_balance_ratio")
    return ratio[is_gross | (confirmed & (factor > assumptions.number("bad_total_ratio")))]


def _positive_median(values: pd.Series) -> float:
    return float(values[values > 0].median()) if (values > 0).any() else 0.0


def _require_enough(hub: str, verdicts: pd.DataFrame, assumptions: Assumptions) -> None:
    """Refuse to go on if an operator's good months are too few or too old to stand in for the others."""
    good = verdicts.index[verdicts["usable"]]
    oldest = verdicts.index[-1] - pd.DateOffset(months=int(assumptions.number("oldest_good_months")))
    share_of_months = assumptions.number("least_good_share") * len(verdicts)
    if len(good) < min(assumptions.number("least_good_months"), share_of_months):
        problem = f"only {len(good)} of its {counted(len(verdicts), 'month')} can be used"
    elif len(good) and good[-1] < oldest:
        problem = f"its last good month is {good[-1]:%Y-%m}"
    else:
        return
    raise InputError(
        f"Too little of {hub}'s flows remains to estimate from: {problem}. {_findings(verdicts)} Add good "
        "files, or remove the bad months' files. If the figures are right, add a row with the verdict `keep` "
        "to assumptions/flow_periods.csv (`gasmarket init` copies it)."
    )


def _findings(verdicts: pd.DataFrame) -> Message:
    """Say in a sentence what is wrong in each spell of bad months."""
    step = np.log(verdicts["ratio"].where(verdicts["ratio"] > 0)).diff().abs() > np.log(2)
    spell = ((verdicts["finding"] != verdicts["finding"].shift()) | step).cumsum()
    spells = [
        say("bad_spell", months=month_ranges(rows.index), finding=_finding(rows))
        for _, rows in verdicts[~verdicts["usable"]].groupby(spell)
    ]
    return say("bad_spells", spells=spells)


def _finding(spell: pd.DataFrame) -> Message:
    ratio = spell["ratio"].median()
    times = float(f"{ratio:.0f}" if ratio >= 10 else f"{ratio:.2g}")
    wordings = {
        "level": say("finding_level", times=times),
        "zero": say("finding_zero"),
        "absent": say("finding_absent"),
        "imbalance": say("finding_imbalance", times=times),
        "overruled": say("finding_overruled"),
    }
    return wordings[spell["finding"].iloc[0]]


def _notes(hub: str, verdicts: pd.DataFrame, bad_days: pd.Series, share: float) -> list[Note]:
    """Return one warning for all that was set aside of an operator's flows."""
    bad = ~verdicts["usable"]
    sentences = []
    if bad.any():
        months = say("months_set_aside", count=bad.sum(), hub=hub)
        sentences += [months, _findings(verdicts)]
    if len(bad_days):
        sentences.append(_days_left_out(hub, bad_days))
    if not sentences:
        return []
    # Months before the base year still shape seasons and peaks.
    weight = max(bad[base_year(verdicts.index)].mean(), bad.any() / YEAR, len(bad_days) / (30 * len(bad)))
    message = say("flows_set_aside", findings=sentences)
    return [Note(SCHEMA.name, "warning", message, float(share * weight), f"{hub}'s bad months")]


def _days_left_out(hub: str, bad_days: pd.Series) -> Message:
    days = some(say("bad_day", day=day, ratio=ratio) for day, ratio in bad_days.items())
    return say("days_set_aside", count=len(bad_days), hub=hub, days=days)


def _set_aside(table: pd.DataFrame, _: Assumptions) -> list[str]:
    spoilt = table.groupby("operator").filter(lambda rows: not rows["usable"].all())
    return [f"{hub}: {_findings(rows.set_index('month'))}" for hub, rows in spoilt.groupby("operator")]


STAGE = Stage(
    SCHEMA,
    "network",
    ("pipeline_flows",),
    ("sale_prices", "gas_imports", "available_production"),
    flow_quality,
    (Check("no_month_is_set_aside", False, _set_aside),),
)
