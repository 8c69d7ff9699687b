"""Seeded synthetic markets of any size, in the mould of the paper's section 5.1.

Every number here only shapes invented instances. None is an estimate, and none reaches a real run.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.io.limits import MAX_MARKET_CELLS
from pipeline.market.calendar import Calendar
from pipeline.market.model import Market, MarketSettings, make_market
from pipeline.names import normalize_name, suggest
from pipeline.schemas.tables.market import FORMS

_REGION = (0.56, 0.24, 0.20)  # shares of a region's agents: a trunk hub and its two spurs
_PRICE = 10.0  # the perceived price at which an LDC takes its usual volume
_AT_PEAK = 0.95  # the share of that volume that can always reach it: more than it wants at a high price

Columns = dict[str, Any]  # one value, one for each row, or periods by rows


@dataclass(frozen=True, eq=False)
class _Agents:
    hub: np.ndarray
    usual: np.ndarray
    peak: np.ndarray  # what the network must be able to deliver to it, or take from it
    columns: Columns


def generate_market(
    *,
    seed: int,
    hubs: int = 3,
    sources: int = 33,
    inelastic: int = 54,
    elastic: int = 19,
    periods: int = 24,
    form: str = "linear",
    frequency: str = "month",
    points: bool = False,
) -> Market:
    """A feasible market on a radial network. The counts are totals, and the defaults are the paper's.

    `form` is a demand form, or "mixed" for each in turn. With `points`, agents reach the hubs through
    entry and exit points with tariffs and capacities.
    """
    counts = {"seed": seed, "hubs": hubs, "sources": sources, "inelastic": inelastic, "elastic": elastic}
    about = ", ".join(f"{name} {value}" for name, value in (counts | {"form": form}).items())
    settings = {"start": "2026-01-01", "periods": periods, "frequency": frequency, "synthetic": True}
    settings["description"] = f"Generated{' with points' * points}: {about}. Every number is invented."
    calendar = MarketSettings.read(settings, "The generated market").calendar
    _check(counts, form, periods)
    rng = np.random.default_rng(seed)
    plants = _inelastic(rng, _spread(inelastic, hubs), calendar)
    cities = _elastic(rng, _spread(elastic, hubs), normalize_name(form), calendar)
    usual, peak = (
        sum(np.bincount(side.hub, getattr(side, size), hubs) for side in (plants, cities))
        + np.full(hubs, 0.1)
        for size in ("usual", "peak")
    )
    parent = _parents(rng, hubs)
    terminals = _terminals(max(round(sources * 8 / 33), 1), hubs)
    backed = _backed(peak, parent, terminals)
    supply = _sources(rng, sources, terminals, usual, backed)
    names = np.array(_names("Hub", hubs))
    tables = {"hubs": {"name": names}, "links": _links(rng, names, parent, usual, backed, terminals)}
    sides = {"sources": supply, "inelastic": plants, "elastic": cities}
    places = [names[side.hub] for side in sides.values()]
    if points:
        tables["points"], places = _points(rng, names, supply, plants, cities)
    for (table, side), at in zip(sides.items(), places, strict=True):
        tables[table] = side.columns | {"at": at}
    frames = {table: _long(columns, calendar) for table, columns in tables.items()}
    return make_market(settings, frames, "The generated market")


def _check(counts: Mapping[str, int], form: str, periods: int) -> None:
    for name, count in counts.items():
        least = int(name in ("hubs", "sources"))
        if not isinstance(count, int | np.integer) or count < least:
            raise InputError(f"{name} is {count!r}. Give a whole number, {least} or more.")
    if normalize_name(form) not in (*FORMS, "mixed"):
        raise InputError(f"There is no demand form '{form}'. {suggest(form, (*FORMS, 'mixed'))}")
    elements = sum(counts.values()) - counts["seed"] + 2 * counts["hubs"]
    if elements * periods > MAX_MARKET_CELLS:
        raise InputError(
            f"{elements:,} elements over {periods:,} periods pass the limit of {MAX_MARKET_CELLS:,} "
            "element-periods. Ask for fewer."
        )


def _names(stem: str, count: int) -> list[str]:
    return [f"{stem}{number + 1:0{len(str(count))}}" for number in range(count)]


def _spread(count: int, hubs: int) -> np.ndarray:
    """Each agent's hub, in proportion to the hubs' sizes."""
    bounds = np.cumsum(np.resize(_REGION, hubs))
    return np.searchsorted(bounds, (np.arange(count) + 0.5) / max(count, 1) * bounds[-1])


def _parents(rng: np.random.Generator, hubs: int) -> np.ndarray:
    """A spur hangs from its region's trunk, and a trunk from one of the three trunks before it."""
    region, place = np.divmod(np.arange(hubs), len(_REGION))
    return len(_REGION) * np.where(place, region, np.maximum(region - rng.integers(1, 4, hubs), 0))


def _terminals(count: int, hubs: int) -> np.ndarray:
    """The LNG terminals' hubs: one at each hub in turn, and the rest by size."""
    return np.sort(np.append(np.arange(min(count, hubs)), _spread(max(count - hubs, 0), hubs)))


def _backed(peak: np.ndarray, parent: np.ndarray, terminals: np.ndarray) -> np.ndarray:
    """Each hub's peak, with those of the hubs beyond it that have no terminal: what LNG must cover."""
    backed = peak.copy()
    for hub in np.setdiff1d(np.arange(len(peak)), terminals)[::-1]:
        backed[parent[hub]] += backed[hub]
    return backed


def _noise(rng: np.random.Generator, calendar: Calendar, width: int) -> np.ndarray:
    """Periods by `width` standard normals, which forget their past over about three weeks."""
    memory = np.exp(-calendar.typical_days / 20)
    noise = rng.standard_normal((calendar.periods, width))
    for period in range(1, calendar.periods):
        noise[period] = memory * noise[period - 1] + np.sqrt(1 - memory**2) * noise[period]
    return noise


def _dry_season(calendar: Calendar) -> np.ndarray:
    """A column from -1 in late January to 1 in late July."""
    day = (calendar.dates - calendar.dates.astype("datetime64[Y]")).astype(float) + calendar.days / 2
    return np.asarray(np.cos(2 * np.pi * (day - 205) / 365.25)[:, None])


def _inelastic(rng: np.random.Generator, hub: np.ndarray, calendar: Calendar) -> _Agents:
    count = len(hub)
    refinery = np.diff(np.floor(np.arange(count + 1) * 13 / 54 + 1e-9)) > 0
    size = rng.uniform(0.4, 1.4, count)
    weather = _noise(rng, calendar, 1) + _noise(rng, calendar, hub.max(initial=0) + 1)[:, hub]
    load = 0.45 + 0.25 * _dry_season(calendar) + 0.11 * weather + 0.08 * _noise(rng, calendar, count)
    demand = size * np.where(refinery, 1, np.clip(load, 0, 1))
    kinds = np.where(refinery, "refinery", "thermal")
    names = [kind.capitalize() + number for kind, number in zip(kinds, _names("", count), strict=True)]
    columns = {"name": names, "kind": kinds, "demand_mcmd": demand}
    return _Agents(hub, size * np.where(refinery, 1, 0.45), size, columns)


def _elastic(rng: np.random.Generator, hub: np.ndarray, form: str, calendar: Calendar) -> _Agents:
    """Curves of every form pass through the usual volume q at the usual price, with a drawn elasticity."""
    count = len(hub)
    usual = rng.lognormal(0.6, 0.6, count).clip(0.3, 8)
    elasticity = rng.uniform(0.2, 0.6, count)
    q = usual * (1 + 0.04 * _dry_season(calendar))
    forms = np.resize(FORMS if form == "mixed" else (form,), count)
    decay = 2 / _PRICE
    by_form: dict[str, Columns] = {
        "linear": {"a": q + elasticity * usual, "b": elasticity * usual / _PRICE},
        "hyperbolic": {"a": q - elasticity * usual, "b": elasticity * usual * _PRICE},
        "exponential": {
            "a": q - elasticity * usual / 2,
            "kappa1": elasticity * usual / 2 * math.e**2,
            "kappa2": decay,
        },
        "sum": {
            "a": q + elasticity * usual / 4,
            "b": elasticity * usual / 2 / _PRICE,
            "kappa1": elasticity * usual / 4 * math.e**2,
            "kappa2": decay,
        },
        "isoelastic": {"a": q * _PRICE**elasticity, "b": elasticity},
    }
    columns: Columns = {"name": _names("LDC", count), "kind": "ldc", "form": forms}
    for name, values in by_form.items():
        for column, value in values.items():
            columns[column] = np.where(forms == name, value, columns.get(column, np.nan))
    kinks = ((0.3, 0.9), (0.8, 0), (1.1, 0), (1.6, -0.5), (3, -1))  # flat around the usual price
    curves = [
        "|".join(f"{_PRICE * price:g}:{volume * (1 + elasticity * change):.4f}" for price, change in kinks)
        for volume, elasticity in zip(usual, elasticity, strict=True)
    ]
    columns["curve"] = [
        curve if own == "piecewise" else None for curve, own in zip(curves, forms, strict=True)
    ]
    columns["surcharge_usd_mmbtu"] = rng.uniform(1, 3, count)
    return _Agents(hub, usual, usual * _AT_PEAK, columns)


def _sources(
    rng: np.random.Generator, count: int, terminals: np.ndarray, usual: np.ndarray, backed: np.ndarray
) -> _Agents:
    """Domestic fields with 10% ramps, imports with 50%, and LNG without, enough for every peak."""
    hubs = len(usual)
    imports = min(round(count / 33), count - len(terminals))
    fields = count - len(terminals) - imports
    region, place = np.divmod(np.arange(hubs), len(_REGION))
    borders = np.resize(np.flatnonzero((place == 2) | (np.arange(hubs) == hubs - 1)), imports)
    hub = np.concatenate([_spread(fields, hubs), borders, terminals])
    kind = np.repeat([0, 1, 2], [fields, imports, len(terminals)])
    # Trunks have gas to spare and spurs lack it, so that the links carry gas and sometimes fill.
    totals = np.array([usual * np.array([1.15, 0.6, 0.3])[place], usual * 0.7, backed * 1.05])
    share = rng.uniform(0.5, 1.5, count)
    group = kind * hubs + hub
    capacity = totals[kind, hub] * share / np.bincount(group, share)[group] + 1e-4
    columns = {
        "name": _names("Field", fields) + _names("Import", imports) + _names("LNG", len(terminals)),
        "owner": [f"Producer{number + 1}" for number in region[hub] * 12 + rng.integers(0, 12, count)],
        "kind": np.array(["domestic", "import", "lng"])[kind],
        "capacity_mcmd": capacity,
        "cost_usd_mmbtu": rng.uniform(np.array([3, 7, 12])[kind], np.array([8, 8.5, 14])[kind]),
        "ramp": np.array([0.1, 0.5, np.nan])[kind],
    }
    return _Agents(hub, capacity, capacity * np.where(kind == 2, 1, rng.uniform(0.9, 1.5, count)), columns)


def _links(
    rng: np.random.Generator,
    names: np.ndarray,
    parent: np.ndarray,
    usual: np.ndarray,
    backed: np.ndarray,
    terminals: np.ndarray,
) -> Columns:
    child = np.arange(1, len(names))
    capacity = usual[child] * rng.uniform(0.3, 0.5, len(child))
    capacity = np.where(np.isin(child, terminals), capacity, backed[child] * 1.02)
    origin = names[np.append(parent[child], child)]
    destination = names[np.append(child, parent[child])]
    return {
        "name": [f"{start}-{end}" for start, end in zip(origin, destination, strict=True)],
        "origin": origin,
        "destination": destination,
        "capacity_mcmd": np.tile(capacity, 2),
        "tariff_usd_mmbtu": np.tile(rng.uniform(0.3, 0.9, len(child)), 2),
    }


def _points(
    rng: np.random.Generator, names: np.ndarray, supply: _Agents, plants: _Agents, cities: _Agents
) -> tuple[Columns, list[np.ndarray]]:
    """An entry for each source and an exit for every few consumers of a hub, and each side's `at`."""
    hub = np.append(plants.hub, cities.hub)
    peak = np.append(plants.peak, cities.peak)
    choice = rng.integers(0, np.bincount(hub)[hub] // 3 + 1)
    exits, used = np.unique(np.array([hub, choice]), axis=1, return_inverse=True)
    entries = len(supply.hub)
    labels = np.array(_names("Entry", entries) + _names("Exit", exits.shape[1]))
    columns = {
        "name": labels,
        "hub": names[np.append(supply.hub, exits[0])],
        "kind": np.repeat(["entry", "exit"], [entries, exits.shape[1]]),
        "capacity_mcmd": np.append(supply.peak, np.bincount(used, peak) * 1.1),
        "tariff_usd_mmbtu": rng.uniform(0.1, 0.5, len(labels)),
    }
    return columns, [labels[:entries], *np.split(labels[entries + used], [len(plants.hub)])]


def _long(columns: Columns, calendar: Calendar) -> pd.DataFrame:
    """A market table: the first period as the defaults, and later rows for whatever changes."""
    names: Sequence[str] = columns["name"]
    series = {name: cells.round(4) for name, cells in columns.items() if np.ndim(cells) == 2}
    defaults = pd.DataFrame(columns | {name: cells[0] for name, cells in series.items()}).round(4)
    moves = np.zeros((calendar.periods, len(names)), bool)
    for cells in series.values():
        moves |= np.abs(cells - cells[0]) > 0
    period, row = np.nonzero(moves)
    later = {
        "name": np.array(names, dtype=str)[row],
        "period": calendar.dates[period].astype("datetime64[s]"),
    }
    later |= {name: cells[period, row] for name, cells in series.items()}
    return pd.concat([defaults, pd.DataFrame(later)], ignore_index=True)
