"""From daily flows to each agent's monthly ones: the stages `point_flows`, `point_classes`, `agent_flows`."""

import numpy as np
import pandas as pd

from pipeline.brazil.network.history import (
    POINT,
    YEAR,
    base_year,
    by_point,
    daily,
    month_of,
    month_ranges,
    span,
)
from pipeline.brazil.network.quality import national_series
from pipeline.brazil.network.rules import Rulebook, name_classes, overridden, read_rulebook, records
from pipeline.brazil.schemas.network import BY_NAME, SOURCE_KINDS
from pipeline.brazil.stage import Check, Stage, StageOutput, Tables, shaped
from pipeline.io.assumptions import Assumptions
from pipeline.messages import Message, say
from pipeline.names import suggest
from pipeline.schemas.notes import Note

POINT_FLOWS = BY_NAME["point_flows"]
POINT_CLASSES = BY_NAME["point_classes"]
AGENT_FLOWS = BY_NAME["agent_flows"]


# Each point's monthly flow, with bad months estimated from good ones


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
    monthly = metered.interpolate(limit_area="inside").ffill().bfill().where(alive & believed)
    sales = national_series(tables, months)["sales"]
    for row in quality[~quality["usable"]].itertuples():
        own = (hub_of == row.operator) & alive.loc[row.month]
        estimate = _estimate(row.month, own, metered, points, sales, assumptions)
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
        notes.append(Note(POINT_FLOWS.name, "info", say("suspect_days_left_out", days=count)))
    return shaped(table, POINT_FLOWS), notes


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
    month: pd.Timestamp,
    own: pd.Series,
    metered: pd.DataFrame,
    points: pd.DataFrame,
    sales: pd.Series,
    assumptions: Assumptions,
) -> pd.Series:
    """Estimate a bad month of the points flagged in `own` as the mean of their nearest good months.

    Fields and links follow their trend, while consumers and LNG return to a yearly mean.
    City gates then move as national sales did, and power plants as those of the other operators did.
    """
    good_months = metered.index[metered.loc[:, own].notna().any(axis=1)]
    nearest = good_months[np.argsort(abs(good_months - month), kind="stable")]
    year = metered.loc[nearest[:YEAR]].mean()
    follows_trend = points["kind"].isin(["domestic", "import"]) | (points["point_class"] == "link")
    trend_months = nearest[: int(assumptions.number("refill_supply_months"))]
    estimate = metered.loc[trend_months].mean().where(follows_trend).fillna(year)

    for point_class in ("ldc", "thermal"):
        most = assumptions.number(f"refill_most_{point_class}_ratio")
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
            message = say("point_has_gaps", point=name, months=month_ranges(gaps))
            notes.append(Note(POINT_FLOWS.name, "warning", message, share / YEAR, "gaps in points' flows"))
        same_agent = points["agent"] == points.at[key, "agent"]
        facility_closes = points.at[key, "point_class"] == "supply" and not alive.iloc[-1][same_agent].any()
        if not alive[key].iloc[-1] and not facility_closes:  # `facility_service` reports the latter
            last_month = alive.index[alive[key]][-1]
            message = say("point_leaves_files", point=name, month=last_month)
            notes.append(Note(POINT_FLOWS.name, "warning", message, share, "points that leave the files"))
    if internal:
        notes.append(Note(POINT_FLOWS.name, "info", say("unused_meters_lack_months", count=internal)))
    return notes


# Each point's class, checked against its own history


def point_classes(tables: Tables, assumptions: Assumptions) -> StageOutput:
    """Class the points, and flag those whose history does not fit their class."""
    book = read_rulebook(assumptions)
    points = name_classes(tables["pipeline_flows"], book).set_index(POINT)
    history = by_point(tables["point_flows"]).reindex(columns=points.index, fill_value=0.0)
    points["mean_mcmd"] = history.loc[base_year(history.index)].mean()

    known_by_name = points["rule"].isin([rule["rule"] for rule in book.rules if rule["agent"]])
    newcomers = _newcomers(tables["point_flows"], history.index).reindex(points.index).mask(known_by_name)
    doubts = _history_doubts(points, history, assumptions).fillna(newcomers)
    reviewed = (points["rule"] == "override") | (points["point_class"] == "off_grid")
    points["doubt"] = points["doubt"].fillna(doubts.mask(reviewed))
    table = shaped(points.reset_index(), POINT_CLASSES)

    grid_supply = max(table.loc[table["point_class"] == "supply", "mean_mcmd"].sum(), 1.0)
    shares = (table.loc[table["doubt"].notna(), "mean_mcmd"] / grid_supply).clip(0, 1)
    notes = [
        Note(POINT_CLASSES.name, "warning", message, share, "flagged points")
        for message, share in zip(_flagged(points.reset_index()), shares, strict=True)
    ]
    return table, notes + _idle_overrides(table, book)


def _history_doubts(points: pd.DataFrame, history: pd.DataFrame, assumptions: Assumptions) -> pd.Series:
    """Flag plants that ignore dispatch, city gates that swing, and internal meters with no pair."""
    point_class = points["point_class"]
    least = assumptions.number("doubt_least_mcmd")
    swing = history.std() / history.mean()
    fleet = history.loc[:, point_class == "thermal"].sum(axis=1)
    steady = swing < assumptions.number("doubt_steady") * fleet.std() / max(fleet.mean(), least)
    erratic = swing > assumptions.number("doubt_swing")
    alone = points.groupby(["operator", "point"])["rule"].transform("size") == 1
    sized = history.max() >= least
    doubts = pd.Series(None, points.index, dtype=object)
    doubts[(point_class == "internal") & alone & sized] = say("doubt_no_pair")
    if len(history) >= YEAR:
        doubts[(point_class == "thermal") & steady & sized] = say("doubt_steady_plant")
        doubts[(point_class == "ldc") & erratic & sized] = say("doubt_erratic_gate")
    return doubts


def _newcomers(point_flows: pd.DataFrame, months: pd.DatetimeIndex) -> pd.Series:
    """Flag the points that first appear in the base year."""
    first = point_flows.groupby(POINT)["month"].min()
    new = first[(first >= base_year(months)[0]) & (first > months[0])]
    doubts = [say("doubt_new_point", month=month) for month in new]
    return pd.Series(doubts, new.index, dtype=object)


def _idle_overrides(table: pd.DataFrame, book: Rulebook) -> list[Note]:
    """Report overrides that match no point. A user's own gets a warning, since it is likely misspelt."""
    points = records(table[["point_code", "point", "direction"]])
    idle = [row for row in book.overrides if not any(overridden(row, point) for point in points)]
    shipped = [row["point"] for row in idle if row["source"].startswith("model-labelled")]
    notes = []
    for name in (row["point"] for row in idle if row["point"] not in shipped):
        message = say("override_names_no_point", name=name, hint=suggest(name, table["point"]))
        notes.append(Note(POINT_CLASSES.name, "warning", message, 0.02))
    if shipped:
        notes.append(Note(POINT_CLASSES.name, "info", say("idle_overrides", points=shipped)))
    return notes


def _flagged(points: pd.DataFrame) -> list[Message]:
    return [
        say(
            "doubtful_point",
            operator=row.operator,
            direction=say("entry_point") if row.direction == "entry" else say("exit_point"),
            point=row.point,
            point_code=row.point_code,
            flow=row.mean_mcmd,
            point_class=row.point_class,
            doubt=row.doubt,
        )
        for row in points[points["doubt"].notna()].itertuples()
    ]


def _doubtful(table: pd.DataFrame, _: Assumptions) -> list[str]:
    return list(map(str, _flagged(table)))


# The points' flows, netted by the agent that they serve


def agent_flows(tables: Tables, _: Assumptions) -> StageOutput:
    """Total the points' flows by month, hub, class, agent and state."""
    rows = _signed_flows(tables)
    table = rows.groupby(list(AGENT_FLOWS.key), dropna=False)["flow_mcmd"].sum().reset_index()
    return shaped(table, AGENT_FLOWS), _coverage_notes(pd.DatetimeIndex(table["month"].unique()))


def _signed_flows(tables: Tables) -> pd.DataFrame:
    """Return each point's monthly flow with its class: positive if supplied, consumed, or sent by a link."""
    points = tables["point_classes"]
    counts = (points["point_class"] != "internal") & (
        points["kind"].notna() | (points["point_class"] == "link")
    )
    rows = by_point(tables["point_flows"]).unstack().rename("flow_mcmd").reset_index()
    rows = rows.merge(points[counts], on=POINT)
    is_natural = rows["kind"].isin(SOURCE_KINDS) == (rows["direction"] == "entry")
    rows = rows.assign(flow_mcmd=rows["flow_mcmd"].where(is_natural, -rows["flow_mcmd"]))
    return pd.concat([_split_shared(rows), _through_facilities(rows, points)], ignore_index=True)


def _split_shared(rows: pd.DataFrame) -> pd.DataFrame:
    """Move the distributor's part of each shared exit into a row of its own."""
    part = np.minimum(rows["flow_mcmd"], rows["ldc_mcmd"]).where(rows["hub"].notna())
    shared = rows.assign(point_class="ldc", kind="ldc", agent=rows["ldc"], flow_mcmd=part)[part.notna()]
    return pd.concat([rows.assign(flow_mcmd=rows["flow_mcmd"] - part.fillna(0.0)), shared])


def _through_facilities(rows: pd.DataFrame, points: pd.DataFrame) -> pd.DataFrame:
    """Return the far hub's rows for the gas that a link draws from inside a plant.

    That gas passes none of the far hub's meters, but is both its supply and its export.
    """
    kinds = points[points["point_class"] == "supply"].groupby("agent")["kind"].first()
    links = rows[rows["via"].notna() & (rows["point_class"] == "link")]
    export = links.assign(hub=links["agent"], agent=links["hub"], flow_mcmd=-links["flow_mcmd"])
    kind = links["via"].map(kinds).fillna("domestic")
    return pd.concat([export, export.assign(agent=links["via"], point_class="supply", kind=kind)])


def _coverage_notes(months: pd.DatetimeIndex) -> list[Note]:
    message = say("base_year", months=span(base_year(months)))
    notes = [Note(AGENT_FLOWS.name, "info", message)]
    if len(absent := pd.date_range(months.min(), months.max(), freq="MS").difference(months)):
        message = say("months_without_flows", months=month_ranges(absent))
        notes.append(Note(AGENT_FLOWS.name, "warning", message, 0.01))
    if len(months) < YEAR:
        message = say("short_flow_history", count=len(months))
        notes.append(Note(AGENT_FLOWS.name, "warning", message, 0.1 * (1 - len(months) / YEAR) + 0.01))
    return notes


STAGES = (
    Stage(POINT_FLOWS, "network", ("pipeline_flows", "flow_quality"), ("sale_prices",), point_flows),
    Stage(
        POINT_CLASSES,
        "network",
        ("pipeline_flows", "point_flows"),
        (),
        point_classes,
        (Check("no_point_is_new_or_doubtful", False, _doubtful),),
    ),
    Stage(AGENT_FLOWS, "network", ("point_flows", "point_classes"), (), agent_flows),
)
