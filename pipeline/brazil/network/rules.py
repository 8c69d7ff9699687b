"""Giving each point a class and an agent from its name and place alone: overrides first, then rules."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from itertools import chain
from typing import Any

import pandas as pd

from pipeline.brazil.network.history import POINT, hub_names
from pipeline.brazil.schemas.network import BY_NAME, CONSUMER_KINDS
from pipeline.brazil.stage import shaped
from pipeline.errors import InputError, listing
from pipeline.io.assumptions import Assumptions
from pipeline.messages import say
from pipeline.names import normalize_name, suggest

Row = dict[str, Any]
_VERDICT = ("point_class", "agent", "via", "ldc_mcmd", "rule")
_LNG = re.compile(r"\b(gnl|lng)\b")


def records(frame: pd.DataFrame) -> list[Row]:
    """Return the rows as dicts, with None for blanks."""
    return list(pd.DataFrame(frame).astype(object).where(frame.notna(), None).to_dict("records"))


def listed(cell: object) -> set[str]:
    """Return the normalized names in a cell that joins them with `|`."""
    return {normalize_name(name) for name in cell.split("|")} if isinstance(cell, str) else set()


def overridden(override: Row, point: Row) -> bool:
    """Tell whether a row of `point_overrides` names a point, by its code or by its whole name."""
    names = (normalize_name(point["point_code"]), normalize_name(point["point"]))
    return normalize_name(override["point"]) in names and override["direction"] in (None, point["direction"])


@dataclass(frozen=True)
class Rulebook:
    """The assumed tables by which points are classed."""

    overrides: list[Row]
    rules: list[Row]
    hubs: Mapping[str, str]  # by normalized name, as is `facilities`
    facilities: Mapping[str, Row]
    distributors: list[Row]

    def verdict(self, point: Row) -> Row:
        """Return a point's hub, class, kind and agent. Off the grid, a later rule still gives its kind."""
        matches = self._matches(point)
        first = next(matches)
        use = next(match for match in chain([first], matches) if match["point_class"] != "off_grid")
        found = {key: use.get(key) for key in _VERDICT}
        found |= self._agent(found, point)
        hub = self.hubs.get(normalize_name(point["operator"]))
        if first is not use:
            return found | {"point_class": "off_grid", "rule": first["rule"], "doubt": None}
        if hub is None:
            doubt = say("doubt_no_hub", operator=point["operator"])
            return found | {"point_class": "off_grid", "doubt": doubt}
        if use["rule"] == "none":
            found["doubt"] = say("doubt_no_rule")
        return found | {"hub": hub}

    def _matches(self, point: Row) -> Iterator[Row]:
        """Yield the overrides and then the rules that match a point, and last a class for any point."""
        yield from ({**row, "rule": "override"} for row in self.overrides if overridden(row, point))
        yield from (rule for rule in self.rules if _applies(rule, point))
        yield {"point_class": "supply" if point["direction"] == "entry" else "other", "rule": "none"}

    def _agent(self, found: Row, point: Row) -> Row:
        """Return the agent that a point of this class serves, and its kind."""
        point_class = found["point_class"]
        if point_class == "supply":
            name = _plain(found["agent"] or point["point"])
            unlisted = {"facility": name, "kind": "lng" if _LNG.search(normalize_name(name)) else "domestic"}
            facility = self.facilities.get(normalize_name(name), unlisted)
            return {"agent": facility["facility"], "kind": facility["kind"]}
        if point_class == "link":
            via = self.facilities[normalize_name(found["via"])]["facility"] if found["via"] else None
            return {"agent": self.hubs[normalize_name(found["agent"])], "via": via}
        if point_class == "ldc":
            return self._city_gate(found, point)
        return self._large_user(found, point) if point_class in CONSUMER_KINDS else {}

    def _city_gate(self, found: Row, point: Row) -> Row:
        """Return a city gate's distributor. If its state has none, the point becomes a large user."""
        by_name = {normalize_name(row["ldc"]): row["ldc"] for row in self.distributors}
        ldc = by_name[normalize_name(found["agent"])] if found["agent"] else self._distributor(point)
        if ldc:
            return {"agent": ldc, "kind": "ldc", "ldc_mcmd": None}
        state = point["state"] or say("blank_state")
        doubt = say("doubt_no_ldc", state=state)
        other = {"point_class": "other"}
        return self._large_user(found | other, point) | other | {"doubt": doubt}

    def _large_user(self, found: Row, point: Row) -> Row:
        """Return a plant or factory, and the distributor that shares its exit, if one does."""
        user = {"agent": _plain(found["agent"] or point["point"]), "kind": found["point_class"]}
        ldc = self._distributor(point) if found["ldc_mcmd"] else None
        return user | ({"ldc": ldc} if ldc else {"ldc_mcmd": None})

    def _distributor(self, point: Row) -> str | None:
        """Return the distributor that lists the point's town, or else the one for the rest of its state."""
        state = normalize_name(point["state"] or "")
        town = normalize_name(point["municipality"] or "")
        local = [row for row in self.distributors if normalize_name(row["state"]) == state]
        named = [row for row in local if town in listed(row["municipalities"])]
        rest = [row for row in local if not row["municipalities"]]
        return next((row["ldc"] for row in named + rest), None)


def read_rulebook(assumptions: Assumptions) -> Rulebook:
    """Read the tables that class points, and refuse them if one names what another lacks."""
    book = Rulebook(
        records(assumptions.table("point_overrides")),
        records(assumptions.table("point_rules")),
        hub_names(assumptions),
        {normalize_name(row["facility"]): row for row in records(assumptions.table("facilities"))},
        records(assumptions.table("distributors")),
    )
    named = [(f"point_overrides, '{row['point']}'", row) for row in book.overrides]
    named += [(f"point_rules, '{row['rule']}'", row) for row in book.rules]
    if problems := [f"{name}: {fault}" for name, row in named for fault in _faults(row, book)]:
        raise InputError(listing("The tables in assumptions/ cannot class the points:", problems))
    return book


def name_classes(flows: pd.DataFrame, book: Rulebook) -> pd.DataFrame:
    """Class each point from its latest name and place. No volume is looked at.

    The table is `point_classes`, but its doubts are still messages.
    """
    latest = flows.sort_values("date", kind="stable").drop_duplicates(POINT, keep="last")
    points = latest[[*POINT, "point", "operator", "state", "municipality"]]
    verdicts = pd.DataFrame([{"doubt": None} | point | book.verdict(point) for point in records(points)])
    verdicts = verdicts.sort_values(POINT, ignore_index=True)
    return shaped(verdicts, BY_NAME["point_classes"]).assign(doubt=verdicts["doubt"].astype(object))


def _faults(row: Row, book: Rulebook) -> Iterable[str]:
    try:
        re.compile(row.get("pattern") or "")
    except re.error as error:
        yield f"its pattern is not a regular expression ({error}). Put \\ before a bracket that is text."
    agent = row["agent"] or ""
    ldcs = [ldc["ldc"] for ldc in book.distributors]
    if row["point_class"] == "link" and normalize_name(agent) not in book.hubs:
        yield f"a link's agent is a hub, and '{agent}' is none. {suggest(agent, book.hubs.values())}"
    if row["point_class"] == "ldc" and agent and normalize_name(agent) not in map(normalize_name, ldcs):
        yield f"'{agent}' is not in distributors. {suggest(agent, ldcs)}"
    if row["via"] and normalize_name(row["via"]) not in book.facilities:
        known = [facility["facility"] for facility in book.facilities.values()]
        yield f"'{row['via']}' is not in facilities. {suggest(row['via'], known)}"


def _applies(rule: Row, point: Row) -> bool:
    if not _compiled(rule["pattern"] or "").search(normalize_name(point["point"])):
        return False
    conditions = (key for key in ("operator", "direction", "state") if rule[key])
    return all(normalize_name(rule[key]) == normalize_name(point[key] or "") for key in conditions)


@cache
def _compiled(pattern: str) -> re.Pattern[str]:
    """Compile a rule's pattern so that it ignores case and accents."""
    unaccented = re.sub(r"[^\x00-\x7f]", lambda letter: normalize_name(letter[0]), pattern)
    return re.compile(unaccented, re.IGNORECASE)


def _plain(name: str) -> str:
    """Return a name that a market can hold, since there `|` joins names."""
    return " ".join(name.replace("|", "/").split())
