"""Refineries: the metered ones, or synthetic ones with their total by hub, spread of sizes and density."""

from typing import Literal

import numpy as np
import pandas as pd
import shapely

from pipeline.brazil.network.geography import KM, in_metres, mapped
from pipeline.brazil.schemas.estimates import BY_NAME
from pipeline.brazil.stage import Stage, StageOutput, Tables
from pipeline.errors import InputError
from pipeline.io.assumptions import Assumptions
from pipeline.messages import say
from pipeline.schemas.notes import Note

SCHEMA = BY_NAME["refineries"]


def synthesise(
    points: pd.DataFrame,
    assumptions: Assumptions,
    count: int | Literal["observed"] | None = None,
    seed: int | None = None,
) -> pd.DataFrame:
    """Draw `count` refineries around the real ones in `points`, or give the real ones if it is "observed"."""
    sites = _real_sites(points)
    if count == "observed":
        named = sites.reset_index().rename(columns={"agent": "refinery", "mean_mcmd": "demand_mcmd"})
        repeated = named["refinery"].duplicated(keep=False)
        named.loc[repeated, "refinery"] += " " + named["hub"] + " " + named["site"]
        return mapped(named, SCHEMA)
    count = int(assumptions.number("refinery_count")) if count is None else count
    random = np.random.default_rng(int(assumptions.number("refinery_seed")) if seed is None else seed)
    parts = [pd.DataFrame()]
    for hub, number in _allot(sites.groupby("hub").size(), count).items():
        own, gates = sites.loc[hub], points[(points["hub"] == hub) & (points["point_class"] == "ldc")]
        places = _places(own, gates, number, assumptions.number("refinery_scatter_km") * KM, random)
        parts.append(places.assign(hub=hub, demand_mcmd=_sizes(own["mean_mcmd"].to_numpy(), number, random)))
    table = pd.concat(parts, ignore_index=True)
    names = [f"Synthetic refinery {number:0{len(str(count))}}" for number in table.index + 1]
    return mapped(table.assign(refinery=names), SCHEMA)


def _real_sites(points: pd.DataFrame) -> pd.DataFrame:
    """Join each town's refinery points into one site, which is named after its largest."""
    real = pd.DataFrame(points[(points["point_class"] == "refinery") & (points["mean_mcmd"] > 0)])
    real = real.assign(site=real["municipality"].fillna(real["agent"]))
    sites = real.groupby(["hub", "site"]).agg({"mean_mcmd": "sum", "state": "first", "geometry": "first"})
    largest = real.sort_values("mean_mcmd", kind="stable").groupby(["hub", "site"])["agent"].last()
    return sites.assign(agent=largest)


def _allot(real: pd.Series, count: int) -> pd.Series:
    """Share the count among hubs as their real sites are shared, one at least to each (Sainte-Laguë)."""
    if count < len(real):
        raise InputError(
            f"{count} refineries cannot keep the totals of {len(real)} hubs. Ask for {len(real)} or more."
        )
    given = np.ones(len(real), dtype=int)
    for _ in range(count - len(real) if len(real) else 0):
        given[np.argmax(real.to_numpy() / (2 * given + 1))] += 1
    return pd.Series(given, real.index)


def _sizes(real: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Log-normal sizes with exactly the real ones' total and standard deviation of logarithms."""
    draws = random.standard_normal(count)
    sizes = np.exp((draws - draws.mean()) / (draws.std() or 1.0) * np.log(real).std())
    return sizes * real.sum() / sizes.sum()


def _places(
    sites: pd.DataFrame, gates: pd.DataFrame, count: int, scatter: float, random: np.random.Generator
) -> pd.DataFrame:
    """Take the real sites in turn, and move each to a city gate nearby, which is on land and on the grid."""
    places = sites.iloc[np.resize(random.permutation(len(sites)), count)][["state", "geometry"]]
    places, luck = places.reset_index(drop=True), random.random(count)  # drawn even without a map: same sizes
    gates, sited = gates[gates["geometry"].notna()], places["geometry"].notna().to_numpy()
    if len(gates) and sited.any():
        gaps = shapely.distance(in_metres(places["geometry"][sited])[:, None], in_metres(gates["geometry"]))
        odds = np.exp((gaps.min(axis=1, keepdims=True) ** 2 - gaps**2) / (2 * scatter**2)).cumsum(axis=1)
        chosen = gates.iloc[(odds > luck[sited, None] * odds[:, -1:]).argmax(axis=1)]
        for column in places:
            places.loc[sited, column] = chosen[column].to_numpy()
    return places


def refineries(tables: Tables, assumptions: Assumptions) -> StageOutput:
    """Draw the synthetic refineries at the assumed count and seed."""
    table = synthesise(tables["network_points"], assumptions)
    absent = say("no_refineries")
    return table, [Note(SCHEMA.name, "warning", absent)] if table.empty else []


STAGE = Stage(SCHEMA, "estimate", ("network_points",), (), refineries)
