"""The `facility_service` stage: when each facility is open, by its listed dates and by its meters."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.brazil.network.history import POINT, by_month, month_of
from pipeline.brazil.network.rules import Row, records
from pipeline.brazil.schemas.network import BY_NAME
from pipeline.brazil.stage import Stage, StageOutput, Tables, shaped
from pipeline.errors import InputError
from pipeline.io.assumptions import Assumptions
from pipeline.messages import Message, say
from pipeline.schemas.notes import Note

SCHEMA = BY_NAME["facility_service"]


@dataclass(frozen=True)
class _Meters:
    """What the flow files say of one facility."""

    name: str
    history: pd.Series
    with_gas: pd.DatetimeIndex  # the good months in which it gave more than a trickle
    in_files: pd.DatetimeIndex
    share: float  # its highest month over the grid's mean supply


def facility_labels(output: pd.DataFrame) -> list[str]:
    """Name each column of facilities' output. One that feeds several hubs takes each hub's name too."""
    hub_count = output.columns.get_level_values("agent").value_counts()
    return [name if hub_count[name] == 1 else f"{name} {hub}" for name, hub, _ in output.columns]


def in_service(facilities: Iterable[str], tables: Tables, months: pd.Index) -> np.ndarray:
    """Tell, for months by facilities, whether the facility is open."""
    service = tables["facility_service"].drop_duplicates("facility").set_index("facility")
    service = service.reindex(list(facilities))
    month = months.to_numpy()[:, None]
    return np.asarray(~(month < service["opens"].to_numpy()) & ~(month > service["closes"].to_numpy()))


def with_service_dates(sources: pd.DataFrame, tables: Tables, months: pd.DatetimeIndex) -> pd.DataFrame:
    """Return a market's `sources` with no capacity and no least output while their facility is shut.

    A facility that is shut in all the months keeps its rows, so that scenarios still find their names.
    """
    sources = sources.reindex(columns=sources.columns.union(["period"], sort=False)).reset_index(drop=True)
    sources = sources.astype({"period": "datetime64[s]"})
    for facility in tables[SCHEMA.name].dropna(subset=["opens", "closes"], how="all")["facility"]:
        shut = months[~in_service([facility], tables, months)[:, 0]]
        names = sources.loc[sources["at"] == facility, "name"]
        if shut.empty or names.empty:
            continue
        own = sources["name"].isin(names)
        if months[0] in shut and "initial_mcmd" in sources:
            sources.loc[own, "initial_mcmd"] = float("nan")
        if len(shut) == len(months):
            sources = sources[~own | sources["period"].isna()].copy()
            sources.loc[sources["name"].isin(names), ["capacity_mcmd", "min_mcmd"]] = 0.0
        else:
            closed = pd.MultiIndex.from_product([names, shut], names=["name", "period"]).to_frame(index=False)
            open_rows = sources[~(own & sources["period"].isin(shut))]
            sources = pd.concat(
                [open_rows, closed.assign(capacity_mcmd=0.0, min_mcmd=0.0)], ignore_index=True
            )
    return sources


def facility_service(tables: Tables, assumptions: Assumptions) -> StageOutput:
    """Date each facility that has a point. Metered gas overrules a listed date that it contradicts."""
    output = by_month(tables["agent_flows"], "supply", ["agent", "hub", "kind"])
    listed = {row["facility"]: row for row in records(assumptions.table("facilities"))}
    edited = set(assumptions.edited_rows("facilities")["facility"])
    in_files = _months_in_files(tables)
    usable = tables["flow_quality"].pivot(index="month", columns="operator", values="usable")
    grid_supply = max(output.sum(axis=1).mean(), 1.0)
    rows, notes = [], []
    for label, ((name, hub, kind), history) in zip(facility_labels(output), output.items(), strict=True):
        with_gas = history.index[(history >= assumptions.number("doubt_least_mcmd")) & usable[hub]]
        share = float(history.max() / grid_supply) if len(with_gas) else 0.0
        meters = _Meters(name, history, with_gas, in_files.get(name, history.index), share)
        listed_opening, listed_closing = _listed_dates(listed.get(name, {}))
        opens = _opening(meters, kind, listed_opening, assumptions)
        closes, remarks = _closing(meters, listed_closing)
        if name in edited and len(with_gas) and with_gas[0] < listed_opening:
            date = say("listed_opening", facility=name, month=listed_opening)
            remarks.append(_contradiction(meters, date, with_gas[0]))
        notes += remarks
        rows.append((label, hub, kind, opens, closes))
    return shaped(pd.DataFrame(rows, columns=SCHEMA.names), SCHEMA), notes


def _opening(meters: _Meters, kind: str, listed: pd.Timestamp, assumptions: Assumptions) -> pd.Timestamp:
    """Return the first month with gas of a facility that is new. A terminal that was merely idle is not."""
    if meters.with_gas.empty:
        return listed
    months = meters.history.index
    trial_runs = assumptions.number("commissioning_share") * meters.history.max()
    first_gas = months[meters.history >= trial_runs][0]
    is_new = kind != "lng" or pd.notna(listed) or meters.in_files[0] > months[0]
    return first_gas if is_new and first_gas > months[0] else pd.NaT


def _closing(meters: _Meters, listed: pd.Timestamp) -> tuple[pd.Timestamp, list[Note]]:
    """Return a facility's last month: the listed one, or the last in the flow files if that is earlier."""
    name, closes = meters.name, listed
    notes = []
    if len(meters.with_gas) and meters.with_gas[-1] > listed:
        date = say("listed_closing", facility=name, month=listed)
        notes.append(_contradiction(meters, date, meters.with_gas[-1]))
        closes = pd.NaT
    last_in_files = meters.in_files[-1]
    if last_in_files < meters.history.index[-1] and not closes <= last_in_files:
        closes = last_in_files
        message = say("facility_leaves_files", facility=name, month=closes)
        notes.append(Note(SCHEMA.name, "warning" if meters.share else "info", message, meters.share))
    elif pd.notna(closes):
        notes.append(Note(SCHEMA.name, "info", say("facility_closes", facility=name, month=closes)))
    return closes, notes


def _contradiction(meters: _Meters, date: Message, month: pd.Timestamp) -> Note:
    return Note(SCHEMA.name, "warning", say("listed_date_contradicted", date=date, month=month), meters.share)


def _listed_dates(facility: Row) -> tuple[pd.Timestamp, pd.Timestamp]:
    """Return the months in which a row of `facilities` opens and closes, each NaT if it is blank."""
    opens, closes = month_of(
        pd.Series([facility.get("opens"), facility.get("closes")], dtype="datetime64[s]")
    )
    if closes < opens:
        raise InputError(
            f"assumptions/facilities: {facility['facility']} closes in {closes:%Y-%m}, before it opens in "
            f"{opens:%Y-%m}. Correct one of the two dates."
        )
    return opens, closes


def _months_in_files(tables: Tables) -> dict[str, pd.DatetimeIndex]:
    """Return, for each facility, the months in which any of its points is in the flow files."""
    points = tables["point_classes"].query("point_class == 'supply'")[[*POINT, "agent"]]
    return {
        name: pd.DatetimeIndex(rows["month"].unique()).sort_values()
        for name, rows in tables["point_flows"].merge(points).groupby("agent")
    }


STAGE = Stage(
    SCHEMA, "network", ("flow_quality", "point_flows", "point_classes", "agent_flows"), (), facility_service
)
