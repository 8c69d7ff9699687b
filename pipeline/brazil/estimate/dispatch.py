"""Fitting the reservoirs, and the dispatch of gas-fired plants to them. `outlook.py` states the equations.

The `hydrology` stage gives the record to which they are fitted.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from pipeline.brazil.estimate.outlook import Dispatch, MeritOrder, Outlook, Reservoirs
from pipeline.brazil.ingest.dataset import some
from pipeline.brazil.network.history import YEAR, month_numbers, span
from pipeline.brazil.schemas.estimates import BY_NAME
from pipeline.brazil.stage import Stage, StageOutput, Tables, shaped
from pipeline.errors import InputError
from pipeline.io.assumptions import Assumptions
from pipeline.market.rows import changes_nothing
from pipeline.messages import Message, say
from pipeline.schemas.notes import Note

HYDROLOGY = BY_NAME["hydrology"]

InflowChoice = str | int  # "normal", "dry", "wet", "observed", or a year on record
Inflows = InflowChoice | Mapping[int, InflowChoice] | None  # for the whole horizon, or by calendar year

THERMAL_DEMAND = "thermal_demand"  # the step that notes on the outlook name
_STALE_MONTHS = 3  # an older record of the reservoirs earns a warning


# The national reservoirs by month, from ONS's daily files


def hydrology(tables: Tables, assumptions: Assumptions) -> StageOutput:
    """Sum the subsystems, and take each month's last level and mean inflow."""
    absent = [name for name in ("stored_energy", "inflows") if name not in tables]
    if absent:
        message = say("one_ons_series", table=absent[0])
        notes = [Note(HYDROLOGY.name, "warning", message, effect=0.1)] if len(absent) == 1 else []
        return shaped(pd.DataFrame(), HYDROLOGY), notes

    stored = _national(tables["stored_energy"], "stored_mw_months")
    capacity = _national(tables["stored_energy"], "capacity_mw_months")
    inflow = _national(tables["inflows"], "inflow_mw")
    share = stored / capacity
    share = share[share.between(0, assumptions.number("reservoir_fullest_share"))]
    monthly = pd.DataFrame(
        {
            "stored_share": share.resample("MS").last(),
            "capacity_mw_months": capacity.resample("MS").max(),
            "inflow_mw": inflow.resample("MS").mean(),
        }
    )
    days = pd.concat([share.resample("MS").count(), inflow.resample("MS").count()], axis=1, sort=True)
    least_days = assumptions.number("hydrology_least_days")
    is_whole = (days >= least_days).all(axis=1).reindex(monthly.index, fill_value=False)
    is_whole &= monthly["inflow_mw"] > 0

    notes = []
    gaps = monthly.index[:-1][~is_whole[:-1]]  # the last month is usually still being published
    if len(gaps):
        message = say("hydrology_months_left_out", days=least_days, months=some(gaps))
        notes.append(Note(HYDROLOGY.name, "warning", message, effect=0.01))
    monthly = monthly[is_whole]
    if (balance := tables.get("national_balance")) is not None:
        monthly = monthly.assign(national_thermal_mcmd=balance.set_index("month")["thermal_mcmd"])
    return shaped(monthly.rename_axis("month").reset_index(), HYDROLOGY), notes


def _national(daily: pd.DataFrame, column: str) -> pd.Series:
    """Sum a column over the subsystems, on the days that have all of them."""
    return daily.pivot(index="date", columns="subsystem", values=column).dropna().sum(axis=1)


# Inflow and the water balance


class TooLittleData(Exception):
    """The record cannot support a fit. `reason` is a clause that says why."""

    def __init__(self, reason: Message) -> None:
        super().__init__(reason)
        self.reason = reason


def _fit_reservoirs(record: pd.DataFrame, assumptions: Assumptions) -> Reservoirs:
    """Fit the equations to the `hydrology` table, indexed by consecutive months, with NaN in its gaps."""
    from scipy.optimize import lsq_linear  # slow to import, and a repeated run fits nothing

    record = record.tail(int(YEAR * assumptions.number("water_balance_years")) + 1)
    month = pd.Series(pd.DatetimeIndex(record.index).month - 1, record.index)
    before = record["stored_share"].shift()
    usable = before.notna() & record["stored_share"].notna()
    least = assumptions.number("water_balance_least_months")
    if usable.sum() < least or month[usable].nunique() < YEAR:
        reason = say("short_reservoir_record", months=least + 1)
        raise TooLittleData(reason)

    log_inflow = np.log(record["inflow_mw"])
    normal_years = int(assumptions.number("normal_inflow_years"))
    log_normal = log_inflow.dropna().groupby(month).tail(normal_years).groupby(month).mean().to_numpy()
    anomaly = log_inflow - log_normal[month]
    persistence = _persistence_of(anomaly, assumptions)

    inflow_share = record["inflow_mw"] / record["capacity_mw_months"]
    terms = np.column_stack([inflow_share, -before, -np.eye(YEAR)[month]])
    change = record["stored_share"] - before
    lower = [0, 0, *[-np.inf] * YEAR]
    upper = [1, 1, *[np.inf] * YEAR]
    kept, drawdown, *release = lsq_linear(terms[usable], change[usable], (lower, upper), method="bvls").x

    shocks = _whole_years(anomaly - persistence * anomaly.shift())
    recent = _whole_years(record["inflow_mw"]).tail(normal_years)
    return Reservoirs(
        capacity_mw_months=float(record["capacity_mw_months"].iloc[-1]),
        normal_mw=np.exp(log_normal),
        persistence=persistence,
        kept=float(kept),
        release=np.array(release),
        drawdown=float(drawdown),
        shock_years=shocks.index.to_numpy(),
        shocks=(shocks - shocks.mean()).to_numpy(),  # centred, so that draws straddle the normal path
        recent_years=recent.index.to_numpy(),
        recent_mw=recent.to_numpy(),
    )


def _persistence_of(series: pd.Series, assumptions: Assumptions) -> float:
    """Estimate the share of a monthly departure from zero that is left a month later."""
    pairs = pd.DataFrame({"now": series, "before": series.shift()}).dropna()
    variation = (pairs["before"] ** 2).sum()
    if variation == 0:
        return 0.0
    persistence = (pairs["now"] * pairs["before"]).sum() / variation
    return float(np.clip(persistence, 0, assumptions.number("most_persistence")))


def _whole_years(series: pd.Series) -> pd.DataFrame:
    """Lay a monthly series out as years by calendar months, keeping the years that have all twelve."""
    dates = pd.DatetimeIndex(series.index)
    table = series.set_axis(pd.MultiIndex.from_arrays([dates.year, dates.month])).unstack()
    return table.reindex(columns=range(1, YEAR + 1)).dropna()


# The dispatch


def fit_outlook(
    tables: Tables, assumptions: Assumptions, months: pd.DatetimeIndex, inflows: Inflows = None
) -> tuple[Outlook, list[Note]]:
    """Fit the reservoirs and the dispatch to the months before the horizon, and start from the latest.

    Later rows of `hydrology` are read only for the years whose inflows are "observed", or are borrowed from
    a named year. Raises TooLittleData if the record cannot support the fit.
    """
    by_month = tables.get("hydrology")
    if by_month is None or by_month.empty:
        raise TooLittleData(say("no_ons_files"))
    published = by_month.set_index("month").asfreq("MS")
    record = published[published.index < months[0]]
    record = record.loc[: record["stored_share"].last_valid_index()]
    reservoirs = _fit_reservoirs(record, assumptions)

    maximum = tables["thermal_plants"].set_index("plant")["max_mcmd"]
    metered = tables["thermal_history"].pivot(index="month", columns="plant", values="demand_mcmd")
    metered = metered.loc[metered.index < months[0], maximum.index].dropna(how="all").fillna(0.0)
    if metered.empty or not maximum.sum() > 0:
        raise TooLittleData(say("no_plant_metered"))
    burn = _grid_burn(metered.sum(axis=1), record["national_thermal_mcmd"].dropna(), assumptions)
    dispatch, fitted_months = _fit_dispatch(burn, record, assumptions)

    levels_known = record["stored_share"].dropna().index
    timeline = pd.date_range(levels_known[levels_known < burn.index[-1]][-1], months[-1], freq="MS")
    known = record[["inflow_mw", "stored_share"]].reindex(timeline)
    inflow = known["inflow_mw"].to_numpy()
    stored = known["stored_share"].to_numpy()

    numbers = month_numbers(timeline)
    filled_inflow, filled_stored = reservoirs.carry_forward(
        numbers % 12, inflow, stored, np.zeros(len(timeline))
    )
    place = timeline.get_loc(burn.index[-1])
    explained = dispatch.explained(filled_stored[place - 1], filled_inflow[place])
    outlook = Outlook(
        reservoirs=reservoirs,
        dispatch=dispatch,
        merit_order=_merit_order(metered, maximum, assumptions),
        months=numbers,
        horizon=len(months),
        inflow_mw=inflow,
        stored=stored,
        latest_place=place,
        latest_residual=float(_logit_of(burn, dispatch.ceiling_mcmd, assumptions).iloc[-1] - explained),
        metered_month=int(month_numbers(metered.index)[-1]),
    )
    outlook, notes = with_inflows(outlook, inflows, published)
    return outlook, [*_describe(record, fitted_months, months), *notes]


def _grid_burn(metered: pd.Series, national: pd.Series, assumptions: Assumptions) -> pd.Series:
    """Extend the grid's metered total with the national one, scaled by their ratio where both are known."""
    shared = metered.index.intersection(national.index)[-int(assumptions.number("dispatch_ratio_months")) :]
    if not national[shared].sum() > 0:
        return metered
    return metered.combine_first(national * metered[shared].sum() / national[shared].sum())


def _logit_of(burn: pd.Series, ceiling: float, assumptions: Assumptions) -> pd.Series:
    share = (burn / ceiling).clip(lower=assumptions.number("dispatch_least_share"))
    return np.log(share / (1 - share))


def _fit_dispatch(
    burn: pd.Series, record: pd.DataFrame, assumptions: Assumptions
) -> tuple[Dispatch, pd.DatetimeIndex]:
    """Fit the dispatch, in which more water never means more gas. Also give the months that were used."""
    from scipy.optimize import lsq_linear  # slow to import, and a repeated run fits nothing

    if not burn.max() > 0:
        raise TooLittleData(say("plants_burnt_nothing"))
    ceiling = float(burn.max() * assumptions.number("dispatch_ceiling"))
    rows = pd.DataFrame(
        {
            "logit": _logit_of(burn, ceiling, assumptions),
            "constant": 1.0,
            "stored": record["stored_share"].shift(),
            "log_inflow": np.log(record["inflow_mw"]),
        }
    ).dropna()
    if len(rows) < (least := assumptions.number("dispatch_least_months")):
        reason = say("short_dispatch_record", months=least)
        raise TooLittleData(reason)
    terms = rows[["constant", "stored", "log_inflow"]].to_numpy()
    coefficients = lsq_linear(terms, rows["logit"], (-np.inf, [np.inf, 0, 0]), method="bvls").x
    if not coefficients[1:].any():
        raise TooLittleData(say("dispatch_ignores_reservoirs"))
    residual = (rows["logit"] - terms @ coefficients).asfreq("MS")
    persistence = _persistence_of(residual, assumptions)
    shocks = (residual - persistence * residual.shift()).dropna()
    shock_size = float(shocks.std(ddof=0)) if len(shocks) else 0.0
    constant, per_stored, per_log_inflow = coefficients.tolist()
    return Dispatch(ceiling, constant, per_stored, per_log_inflow, persistence, shock_size), rows.index


def _merit_order(metered: pd.DataFrame, maximum: pd.Series, assumptions: Assumptions) -> MeritOrder:
    """Pair each plant's lowest month with the others' lowest, and so on up to its maximum burn."""
    recent = metered.tail(int(assumptions.number("merit_order_months"))).clip(upper=maximum, axis=1)
    levels = np.vstack([np.zeros(len(maximum)), np.sort(recent.to_numpy(), axis=0), maximum.to_numpy()])
    plants = tuple(maximum.index)
    latest = recent.iloc[-1].to_numpy()
    curve = MeritOrder(plants, levels, np.zeros(len(plants)))
    return MeritOrder(plants, levels, latest - curve.on_curve(np.array([latest.sum()]))[0])


def with_inflows(
    outlook: Outlook, inflows: Inflows, published: pd.DataFrame | None = None
) -> tuple[Outlook, list[Note]]:
    """Fix the inflows that a scenario asks for, and say what they are.

    `published` is the `hydrology` table by month. Without it, only the outlook's recent years can be named.
    """
    if inflows is None:
        return outlook, []
    timeline = pd.DatetimeIndex(outlook.months.astype("datetime64[M]").astype("datetime64[s]"))
    months = timeline[-outlook.horizon :]
    known = pd.DataFrame({"inflow_mw": outlook.inflow_mw, "stored_share": outlook.stored}, timeline)
    recent = pd.DataFrame(outlook.reservoirs.recent_mw, outlook.reservoirs.recent_years, range(1, 13))
    on_record = recent if published is None else _whole_years(published["inflow_mw"])

    choices = inflows if isinstance(inflows, Mapping) else dict.fromkeys(months.year.unique(), inflows)
    notes = []
    for year, choice in choices.items():
        chosen = months[months.year == year]
        if chosen.empty:
            subject = say("inflows_of_year", year=year)
            reason = say("year_outside_horizon", months=span(months))
            message = changes_nothing(subject, reason)
            notes.append(Note(THERMAL_DEMAND, "warning", message, effect=0.1))
        elif choice == "observed" and published is not None:
            known.loc[chosen] = published[known.columns].reindex(chosen)
            notes.append(Note(THERMAL_DEMAND, "info", say("inflows_as_published", month=published.index[-1])))
        elif choice != "normal":
            source = _year_of(choice, on_record, recent)
            known.loc[chosen, "inflow_mw"] = on_record.loc[source, chosen.month].to_numpy()
            share = on_record.loc[source].mean() / recent.to_numpy().mean()
            message = say("inflows_borrowed", year=year, source=source, share=share)
            notes.append(Note(THERMAL_DEMAND, "info", message))
    fixed = replace(outlook, inflow_mw=known["inflow_mw"].to_numpy(), stored=known["stored_share"].to_numpy())
    return fixed, list(dict.fromkeys(notes))


def _year_of(choice: InflowChoice, on_record: pd.DataFrame, recent: pd.DataFrame) -> int:
    if recent.empty:
        raise InputError("`inflows` cannot be used, since ONS's files hold no whole year before the horizon.")
    if choice == "dry":
        return int(recent.mean(axis=1).idxmin())
    if choice == "wet":
        return int(recent.mean(axis=1).idxmax())
    if choice not in on_record.index:
        raise InputError(
            f"`inflows` asks for {choice!r}, which is not a whole year on record. Choose normal, dry, wet, "
            f"or one of: {', '.join(map(str, on_record.index))}."
        )
    return int(choice)


def _describe(record: pd.DataFrame, fitted: pd.DatetimeIndex, months: pd.DatetimeIndex) -> list[Note]:
    latest = record.index[-1]
    message = say(
        "dispatch_follows_reservoirs",
        share=record["stored_share"].iloc[-1],
        month=latest,
        fitted=span(fitted),
    )
    notes = [Note(THERMAL_DEMAND, "info", message)]
    if latest < months[0] - pd.DateOffset(months=_STALE_MONTHS):
        message = say("reservoir_record_ends_early", last=latest, first=months[0])
        notes.append(Note(THERMAL_DEMAND, "warning", message, effect=0.05))
    return notes


STAGE = Stage(HYDROLOGY, "estimate", (), ("stored_energy", "inflows", "national_balance"), hydrology)
