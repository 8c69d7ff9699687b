"""An invented gas market: prices by month, and flows by point and day that balance in every hub."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pipeline.io.settings import read_toml

HERE = Path(__file__).parent
_CONSUMERS = ("ldc", "refinery", "other", "thermal", "baseload")
_PRICES = ("brent", "henry_hub", "europe", "lng", "brl_per_usd")
_REGIONS = {"Sudeste": ("ES", "MG", "RJ", "SP"), "Sul-Centro-Oeste": ("MS", "MT", "PR", "RS", "SC")}


@dataclass(frozen=True, eq=False)
class World:
    """The invented market from which all the sample's files are written."""

    sizing: dict[str, Any]
    places: dict[str, Any]
    points: pd.DataFrame
    series: pd.DataFrame  # by month: the paths of `sizing.toml`, and each region's price in US$
    flows: pd.DataFrame  # days x points, million m³/day

    def monthly(self, chosen: pd.Series) -> pd.Series:
        """Return the monthly mean flow of the chosen points together."""
        return self.flows.loc[:, chosen].sum(axis=1).resample("MS").mean()

    def role(self, *roles: str) -> pd.Series:
        """Return the monthly mean flow of all the points that have one of these roles."""
        return self.monthly(self.points["role"].isin(roles))


def invent(seed: int | None = None) -> World:
    """Draw the market from a seed. The default seed gives the shipped sample."""
    sizing = read_toml(HERE / "sizing.toml")
    places = read_toml(HERE / "places.toml")
    # RandomState's stream is frozen, so a seed gives the same sample under every NumPy.
    random = np.random.RandomState(sizing["seed"] if seed is None else seed)
    points = pd.read_csv(HERE / "points.csv", keep_default_na=False)
    points["state"] = [places["towns"][town][0] for town in points["town"]]
    region_of_state = {state: region for region, states in _REGIONS.items() for state in states}
    points["region"] = [region_of_state.get(state, "Norte-Nordeste") for state in points["state"]]
    series = _series(sizing, random)
    days = pd.date_range(series.index[0], series.index[-1] + pd.offsets.MonthEnd())
    flows = pd.DataFrame(
        {at: _own_flow(point, sizing, series, days, random) for at, point in points.iterrows()}
    )
    return World(sizing, places, points, series, _balance(points, flows.round(5), sizing))


def _series(sizing: dict[str, Any], random: np.random.RandomState) -> pd.DataFrame:
    months = pd.date_range(sizing["history_start"], sizing["end"], freq="MS")
    series = pd.DataFrame({name: pd.Series(path, dtype=float) for name, path in sizing["paths"].items()})
    series = series.set_axis(pd.to_datetime(series.index)).reindex(months).interpolate()
    for name in _PRICES:
        series[name] *= random.lognormal(0, sizing["noise"]["price"][0], len(months))
    for region, share in sizing["sale_share_of_brent"].items():
        noise = random.lognormal(0, sizing["noise"]["price"][0], len(months))
        series[region] = share * series["brent"].shift(3).bfill() * noise
    return series


def _own_flow(
    point: pd.Series,
    sizing: dict[str, Any],
    series: pd.DataFrame,
    days: pd.DatetimeIndex,
    random: np.random.RandomState,
) -> pd.Series:
    """Return what a point takes or offers before the grid is balanced."""
    role = point["role"]
    month = series.index.month - 1
    if role not in sizing["noise"]:
        return pd.Series(0.0, days)
    price = series[point["region"]]
    response = (price / price.iloc[-12:].mean()) ** -sizing["elasticity"]
    shapes = {
        "ldc": np.take(sizing["season"]["ldc"], month) * series["activity"] * response,
        "thermal": np.take(sizing["season"]["thermal"], month) * series["dispatch"],
        "import": series["bolivia"],
    }
    by_month, by_day = sizing["noise"][role]
    level = shapes.get(role, pd.Series(1.0, series.index)) * random.lognormal(0, by_month, len(series))
    share = level.reindex(days, method="ffill") * random.lognormal(0, by_day, len(days))
    return point["size"] * (share.clip(upper=1) if role == "thermal" else share)


def _balance(points: pd.DataFrame, flows: pd.DataFrame, sizing: dict[str, Any]) -> pd.DataFrame:
    """Fill in LNG, the links and Cabiúnas, so that gas in equals gas out in each hub on each day."""
    role = points["role"]
    operator = points["operator"]
    isolated = points["pipeline"].isin(points["pipeline"][role == "isolated"])

    def total(chosen: pd.Series) -> pd.Series:
        return flows.loc[:, chosen].sum(axis=1)

    def share_out(chosen: pd.Series, flow: pd.Series) -> None:
        flows.loc[:, chosen] = np.outer(flow, points["size"][chosen]).round(5)

    def short(hub: str) -> pd.Series:
        here = (operator == hub) & ~isolated & (role != "swing")
        return total(here & (points["direction"] == "exit")) - total(here & (points["direction"] == "entry"))

    least = sizing["lng_least_mcmd"]
    tag = short("TAG")
    lng = (short("NTS") + tag + short("TBG") - total(role == "swing")).clip(lower=least)
    lng_tag = np.maximum(lng * sizing["tag_share_of_lng"], tag - sizing["tag_link_most_mcmd"])
    share_out((role == "lng") & (operator == "TAG"), lng_tag)
    share_out((role == "lng") & (operator == "NTS"), (lng - lng_tag).clip(lower=least / 2))
    for hub in ("TAG", "TBG"):
        needed = short(hub)
        share_out(points["name"] == f"NTS>{hub}", needed.clip(lower=0))
        share_out(points["name"] == f"{hub}>NTS", (-needed).clip(lower=0))
    flows[points.index[role == "swing"][0]] = short("NTS")
    for at, point in points[role.isin(("isolated", "internal"))].iterrows():
        served = (points["pipeline"] == point["pipeline"]) & role.isin(_CONSUMERS)
        source = (points["name"] == point["name"]) & (role == "domestic")
        flows[at] = total(served) if point["role"] == "isolated" else total(source) * point["size"]
    return flows.round(5) + 0.0


def plant_output(world: World) -> pd.DataFrame:
    """Return months by processing plants. Cabiúnas also feeds the link to TAG, which starts inside it."""
    names = world.points["name"].where(world.points["role"] != "internal")
    output = pd.DataFrame({plant: world.monthly(names == plant) for plant in world.sizing["fields"]})
    output["Cabiúnas"] += world.monthly(names == "NTS>TAG") - world.monthly(names == "TAG>NTS")
    return output
