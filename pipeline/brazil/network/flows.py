"""The `agent_flows` stage: the points' monthly flows, netted by the agent that they serve."""

import numpy as np
import pandas as pd

from pipeline.brazil.network.history import POINT, YEAR, base_year, by_point, month_ranges, span
from pipeline.brazil.schemas.network import BY_NAME, SOURCE_KINDS
from pipeline.brazil.stage import Stage, StageOutput, Tables, shaped
from pipeline.io.assumptions import Assumptions
from pipeline.names import counted
from pipeline.schemas.notes import Note

SCHEMA = BY_NAME["agent_flows"]


def agent_flows(tables: Tables, _: Assumptions) -> StageOutput:
    """Total the points' flows by month, hub, class, agent and state."""
    rows = signed_flows(tables)
    table = rows.groupby(list(SCHEMA.key), dropna=False)["flow_mcmd"].sum().reset_index()
    return shaped(table, SCHEMA), _notes(pd.DatetimeIndex(table["month"].unique()))


def signed_flows(tables: Tables) -> pd.DataFrame:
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


def _notes(months: pd.DatetimeIndex) -> list[Note]:
    message = f"The base year, which sets levels and prices, is {span(base_year(months))}."
    notes = [Note(SCHEMA.name, "info", message)]
    if len(absent := pd.date_range(months.min(), months.max(), freq="MS").difference(months)):
        message = f"Left out, as no hub has flows in them: {month_ranges(absent)}."
        notes.append(Note(SCHEMA.name, "warning", message, 0.01))
    if len(months) < YEAR:
        message = (
            f"Only {counted(len(months), 'month')} of flows: levels rest on part of a year, "
            "and seasons may be flat."
        )
        notes.append(Note(SCHEMA.name, "warning", message, 0.1 * (1 - len(months) / YEAR) + 0.01))
    return notes


STAGE = Stage(SCHEMA, "network", ("point_flows", "point_classes"), (), agent_flows)
