"""Monthly histories of flows, and the months from which a market is estimated."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.io.assumptions import Assumptions
from pipeline.messages import Message, say
from pipeline.names import normalize_name

POINT = ["point_code", "direction"]
YEAR = 12
MONTHS_OF_YEAR = pd.RangeIndex(1, YEAR + 1, name="month_of_year")


def hub_names(assumptions: Assumptions) -> dict[str, str]:
    """Return the hubs as `hub_fees` spells them, by their normalized names."""
    return {normalize_name(hub): hub for hub in assumptions.table("hub_fees")["hub"]}


def month_numbers(months: pd.Index) -> np.ndarray:
    """Count months from January 1970."""
    return np.asarray(months, dtype="datetime64[M]").astype(np.int64)


def month_of(dates: pd.Series) -> pd.Series:
    """Return the first day of each date's month."""
    first_days = dates.to_numpy().astype("datetime64[M]").astype("datetime64[s]")
    return pd.Series(first_days, dates.index, name="month")


def daily(flows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return `pipeline_flows` as two tables of days by points: the flows, and the suspect flags."""
    rows = flows.set_index(["date", *POINT])
    return rows["flow_mcmd"].unstack(POINT), rows["suspect"].unstack(POINT, fill_value=False)


def reported_months(flows: pd.DataFrame, hubs: Iterable[str]) -> pd.DatetimeIndex:
    """Return the months in which any hub's operator reported, and refuse a hub that never did."""
    operators = {hub.upper(): hub for hub in hubs}
    reporting = set(flows["operator"].unique())
    if absent := [hub for operator, hub in operators.items() if operator not in reporting]:
        raise InputError(
            f"The flow files have no month with {' or '.join(absent)}. Add ANP's files, "
            "or take the hub out of hub_fees.csv, link_limits.csv and point_rules.csv in assumptions/."
        )
    months = month_of(flows.loc[flows["operator"].isin(operators), "date"])
    return pd.DatetimeIndex(months.unique(), name="month").sort_values()


def base_year(months: Iterable[pd.Timestamp]) -> pd.DatetimeIndex:
    """Return the last twelve months that have data, or all of them if there are fewer."""
    dates = months if isinstance(months, pd.Index | pd.Series) else list(months)
    return pd.DatetimeIndex(dates, name="month").unique().sort_values()[-YEAR:]


def span(months: pd.DatetimeIndex) -> Message:
    """Word the first and last of the months, such as `2022-01 to 2022-12`."""
    return say("span_of_months", first=months.min(), last=months.max())


def month_ranges(months: Iterable[pd.Timestamp]) -> list[pd.Timestamp | Message]:
    """Gather months into runs for a message, such as `2025-04, 2025-08 to 2025-10`."""
    dates = pd.DatetimeIndex(list(months)).unique().sort_values()
    runs = dates.to_series().groupby(month_numbers(dates) - np.arange(len(dates)))
    return [run.index[0] if len(run) == 1 else span(run.index) for _, run in runs]


def by_point(point_flows: pd.DataFrame) -> pd.DataFrame:
    """Return `point_flows` as months by points, with zero before and after a point's life."""
    return point_flows.pivot(index="month", columns=POINT, values="flow_mcmd").fillna(0.0)


def by_month(agent_flows: pd.DataFrame, point_class: str, by: str | list[str]) -> pd.DataFrame:
    """Return one class's flows, with a row for every month and a column for each value of `by`."""
    rows = agent_flows[agent_flows["point_class"] == point_class]
    keys = [by] if isinstance(by, str) else by
    wide = rows.groupby(["month", *keys], dropna=False)["flow_mcmd"].sum().unstack(keys)
    months = pd.DatetimeIndex(agent_flows["month"].unique(), name="month").sort_values()
    return wide.reindex(months).fillna(0.0)
