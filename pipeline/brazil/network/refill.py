"""The `point_flows` stage: each point's monthly flow, with bad months estimated from good ones."""

import numpy as np
import pandas as pd

from pipeline.brazil.network.classify import name_classes
from pipeline.brazil.network.gauges import national_series
from pipeline.brazil.network.history import POINT, YEAR, bridged, daily, month_of, month_ranges
from pipeline.brazil.network.rules import read_rulebook
from pipeline.brazil.schemas.network import BY_NAME
from pipeline.brazil.stage import Stage, StageOutput, Tables, shaped
from pipeline.io.assumptions import Assumptions
from pipeline.names import counted
from pipeline.schemas.notes import Note

SCHEMA = BY_NAME["point_flows"]
_SUPPLY_MONTHS = 3  # fields and links follow their trend, while consumers and LNG return to a yearly mean
_MOST_SCALE = {"ldc": 1.5, "thermal": 10.0}  # the most that the rest of the country may move a refilled month


def point_flows(tables: Tables, assumptions: Assumptions) -> StageOutput:
    """Average each point's good days by month, bridge its gaps, and refill its operator's bad months."""
    flows, quality = tables["pipeline_flows"], tables["flow_quality"]
    usable = quality.pivot(index="month", columns="operator", values="usable")
    months = pd.DatetimeIndex(usable.index)
    points = name_classes(flows, read_rulebook(assumptions)).set_index(POINT)
    hub_of = points["operator"].map({hub.upper(): hub for hub in usable})

    days, suspect = (table.reindex(columns=points.index) for table in daily(flows))
    month = month_of(days.index.to_series())
    published = days.groupby(month).mean().reindex(months)
    good = days.mask(suspect | _on_bad_days(days, hub_of, quality)).groupby(month).mean().reindex(months)

    believed = usable.reindex(columns=hub_of, fill_value=True).set_axis(points.index, axis=1)
    metered = good.where(believed)
    alive = _lives(published.notna(), believed, hub_of)
    monthly = bridged(metered).ffill().bfill().where(alive & believed)
    sales = national_series(tables, months)["sales"]
    for row in quality[~quality["usable"]].itertuples():
        own = (hub_of == row.operator) & alive.loc[row.month]
        estimate = _estimate(row.month, own, metered, points, sales)
        if row.finding == "level":  # a point that opened during the fault has no good month
            estimate = estimate.fillna(published.loc[row.month] / row.ratio)
        monthly.loc[row.month, own] = estimate[own]

    basis = np.select([~believed, metered.isna()], ["refilled", "bridged"], "metered")
    at_month, at_point = np.nonzero(alive.to_numpy())
    table = points.index[at_point].to_frame(index=False)
    table["month"] = months[at_month]
    table["flow_mcmd"] = np.nan_to_num(monthly.to_numpy()[at_month, at_point])
    table["basis"] = basis[at_month, at_point]
    notes = _gap_notes(metered, alive, believed, points)
    if count := int(flows["suspect"].sum()):
        notes.append(Note(SCHEMA.name, "info", f"Monthly means leave out {count} suspect point-days."))
    return shaped(table, SCHEMA), notes


def _on_bad_days(days: pd.DataFrame, hub_of: pd.Series, quality: pd.DataFrame) -> np.ndarray:
    """Flag the cells of the days that `flow_quality` sets aside."""
    flagged = np.zeros(days.shape, dtype=bool)
    for row in quality.dropna(subset="days_set_aside").itertuples():
        dates = [row.month.replace(day=int(day)) for day in row.days_set_aside.split("|")]
        flagged[np.ix_(days.index.isin(dates), hub_of == row.operator)] = True
    return flagged


def _lives(listed: pd.DataFrame, believed: pd.DataFrame, hub_of: pd.Series) -> pd.DataFrame:
    """Flag each point's months from its first in the files to its last.

    A bad month that lacks most of its operator's entries or exits says nothing of which of them exist.
    """
    sides = [hub_of.fillna("").to_numpy(), listed.columns.get_level_values("direction")]
    count = listed.T.groupby(sides).transform("sum").T
    says_nothing = ~believed & (count < count.max() / 2)
    exists = listed.astype(float).mask(says_nothing).ffill().bfill() > 0
    return exists.cummax() & exists[::-1].cummax()[::-1]


def _estimate(
    month: pd.Timestamp, own: pd.Series, metered: pd.DataFrame, points: pd.DataFrame, sales: pd.Series
) -> pd.Series:
    """Estimate a bad month of the points flagged in `own` as the mean of their nearest good months.

    City gates then move as national sales did, and power plants as those of the other operators did.
    """
    good_months = metered.index[metered.loc[:, own].notna().any(axis=1)]
    nearest = good_months[np.argsort(abs(good_months - month), kind="stable")]
    year = metered.loc[nearest[:YEAR]].mean()
    follows_trend = points["kind"].isin(["domestic", "import"]) | (points["point_class"] == "link")
    estimate = metered.loc[nearest[:_SUPPLY_MONTHS]].mean().where(follows_trend).fillna(year)

    for point_class, most in _MOST_SCALE.items():
        of_class = points["point_class"] == point_class
        scale = sales[month] / sales[nearest[:YEAR]].mean() if point_class == "ldc" else np.nan
        witnesses = of_class & metered.loc[month].notna() & year.notna()
        if np.isnan(scale) and year[witnesses].sum() > 0:
            scale = metered.loc[month, witnesses].sum() / year[witnesses].sum()
        if not np.isnan(scale):
            estimate[of_class] *= np.clip(scale, 1 / most, most)
    return estimate.clip(upper=metered.max().where(points["point_class"] == "thermal"))


def _gap_notes(
    metered: pd.DataFrame, alive: pd.DataFrame, believed: pd.DataFrame, points: pd.DataFrame
) -> list[Note]:
    """Warn of the points that had gas, and then lack a month or leave the files."""
    last_flow = metered.ffill()
    counts = points["hub"].notna() & (points["point_class"] != "internal")
    lacking = metered.isna() & believed & (last_flow > 0)
    grid_flow = max(metered.loc[:, counts & (points["point_class"] == "supply")].sum(axis=1).mean(), 1.0)
    notes, internal = [], 0
    for key in lacking.columns[lacking.any()]:
        name = f"'{points.at[key, 'point']}' ({key[0]})"
        gaps = metered.index[lacking[key] & alive[key]]
        if not counts[key]:
            internal += 1
            continue
        share = float(last_flow[key].iloc[-1] / grid_flow)
        if len(gaps):
            message = f"{name} has no usable day in {month_ranges(gaps)}, so the months around it stand in."
            notes.append(Note(SCHEMA.name, "warning", message, share / YEAR, "gaps in points' flows"))
        same_agent = points["agent"] == points.at[key, "agent"]
        facility_closes = points.at[key, "point_class"] == "supply" and not alive.iloc[-1][same_agent].any()
        if not alive[key].iloc[-1] and not facility_closes:  # `facility_service` reports the latter
            last_month = alive.index[alive[key]][-1]
            message = f"{name} leaves the files after {last_month:%Y-%m}, so it is taken as closed."
            notes.append(Note(SCHEMA.name, "warning", message, share, "points that leave the files"))
    if internal:
        message = (
            f"{counted(internal, 'internal or off-grid meter')} lack months. The market does not use them."
        )
        notes.append(Note(SCHEMA.name, "info", message))
    return notes


STAGE = Stage(SCHEMA, "network", ("pipeline_flows", "flow_quality"), ("sale_prices",), point_flows)
