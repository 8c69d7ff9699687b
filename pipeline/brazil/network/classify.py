"""The `point_classes` stage: every point's class, checked against its own history."""

import pandas as pd

from pipeline.brazil.network.history import POINT, YEAR, base_year, by_point, point_numbers
from pipeline.brazil.network.rules import Rulebook, overridden, read_rulebook, records
from pipeline.brazil.schemas.network import BY_NAME
from pipeline.brazil.stage import Check, Stage, StageOutput, Tables, shaped
from pipeline.io.assumptions import Assumptions
from pipeline.names import suggest
from pipeline.schemas.notes import Note

SCHEMA = BY_NAME["point_classes"]
_TOPIC = "flagged points"


def name_classes(flows: pd.DataFrame, book: Rulebook) -> pd.DataFrame:
    """Class each point from its latest name and place. No volume is looked at."""
    if not flows["date"].is_monotonic_increasing:
        flows = flows.sort_values("date", kind="stable")
    latest = ~pd.Series(point_numbers(flows)).duplicated(keep="last").to_numpy()
    points = flows.loc[latest, [*POINT, "point", "operator", "state", "municipality"]]
    return shaped(pd.DataFrame([point | book.verdict(point) for point in records(points)]), SCHEMA)


def classify(tables: Tables, assumptions: Assumptions) -> StageOutput:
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
    table = shaped(points.reset_index(), SCHEMA)

    grid_supply = max(table.loc[table["point_class"] == "supply", "mean_mcmd"].sum(), 1.0)
    shares = (table.loc[table["doubt"].notna(), "mean_mcmd"] / grid_supply).clip(0, 1)
    notes = [
        Note(SCHEMA.name, "warning", message, share, _TOPIC)
        for message, share in zip(_flagged(table, assumptions), shares, strict=True)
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
    doubts = pd.Series(None, points.index, dtype="str")
    doubts[(point_class == "internal") & alone & sized] = "no point of the same name takes or gives its gas"
    if len(history) >= YEAR:
        doubts[(point_class == "thermal") & steady & sized] = (
            "its flow stays steady while other plants' swings"
        )
        doubts[(point_class == "ldc") & erratic & sized] = "its flow swings too much for a city gate"
    return doubts


def _newcomers(point_flows: pd.DataFrame, months: pd.DatetimeIndex) -> pd.Series:
    """Flag the points that first appear in the base year."""
    first = point_flows.groupby(POINT)["month"].min()
    new = first[(first >= base_year(months)[0]) & (first > months[0])]
    return "it is new in " + new.dt.strftime("%Y-%m")


def _idle_overrides(table: pd.DataFrame, book: Rulebook) -> list[Note]:
    """Report overrides that match no point. A user's own gets a warning, since it is likely misspelt."""
    points = records(table[["point_code", "point", "direction"]])
    idle = [row for row in book.overrides if not any(overridden(row, point) for point in points)]
    shipped = [row["point"] for row in idle if row["source"].startswith("model-labelled")]
    notes = []
    for name in (row["point"] for row in idle if row["point"] not in shipped):
        message = f"No point is '{name}' of point_overrides. {suggest(name, table['point'])}"
        notes.append(Note(SCHEMA.name, "warning", message, 0.02))
    if shipped:
        notes.append(Note(SCHEMA.name, "info", f"Overrides that match no point here: {', '.join(shipped)}."))
    return notes


def _flagged(table: pd.DataFrame, _: Assumptions) -> list[str]:
    return [
        f"{row.operator} {row.direction} '{row.point}' ({row.point_code}, {row.mean_mcmd:.2f}"
        f" million m³/day) is kept as {row.point_class}, but {row.doubt}. "
        "Confirm or change it in assumptions/point_overrides.csv."
        for row in table[table["doubt"].notna()].itertuples()
    ]


STAGE = Stage(
    SCHEMA,
    "network",
    ("pipeline_flows", "point_flows"),
    (),
    classify,
    (Check("no_point_is_new_or_doubtful", False, _flagged),),
)
