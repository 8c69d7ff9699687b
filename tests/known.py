"""Markets whose answers are known from elsewhere: published, or derived on paper."""

import math

import numpy as np
import pandas as pd

from pipeline.market.model import make_market

SHORT = {
    "capacity": "capacity_mcmd",
    "cost": "cost_usd_mmbtu",
    "tariff": "tariff_usd_mmbtu",
    "demand": "demand_mcmd",
    "shortage": "shortage_usd_mmbtu",
    "expand": "expand_usd_mmbtu",
}
SERIES = {
    "price": ("prices", "hub", "price_usd_mmbtu"),
    "flow": ("congestion", "element", "flow_mcmd"),
    "rent": ("congestion", "element", "rent_usd_mmbtu"),
    "produced": ("supply", "source", "produced_mcmd"),
    "unsold": ("supply", "source", "unsold_mcmd"),
    "consumed": ("demand", "consumer", "consumed_mcmd"),
    "unserved": ("demand", "consumer", "unserved_mcmd"),
    "level": ("storage", "storage", "level_mcm"),
    "value": ("contracts", "contract", "value_usd_mmbtu"),
    "added": ("investment", "element", "added_mcmd"),
    "lowest": ("price_ranges", "hub", "lowest_usd_mmbtu"),
    "highest": ("price_ranges", "hub", "highest_usd_mmbtu"),
}


def row(name, at=None, **cells):
    """A table row. A list gives one value a period; `SHORT` abbreviates the common columns."""
    return {"name": name, **({"at": at} if at else {}), **{SHORT.get(k, k): v for k, v in cells.items()}}


def link(origin, destination, **cells):
    return row(f"{origin}-{destination}", origin=origin, destination=destination, **cells)


def case(hubs="H", periods=1, start="2026-01", settings=(), **tables):
    """Settings and frames, from lists of rows."""
    settings = {"start": start, "periods": periods, **dict(settings)}
    dates = pd.date_range(start, periods=periods, freq="D" if settings.get("frequency") == "day" else "MS")
    frames = {"hubs": pd.DataFrame({"name": hubs.split()})}
    for table, rows in tables.items():
        long = []
        for cells in rows:
            series = {column: values for column, values in cells.items() if isinstance(values, list)}
            long.append({**cells, **{column: values[0] for column, values in series.items()}})
            for t in range(1, periods if series else 0):
                long.append(
                    {"name": cells["name"], "period": dates[t], **{c: v[t] for c, v in series.items()}}
                )
        frames[table] = pd.DataFrame(long)
    return settings, frames


def market(*args, **kwargs):
    return make_market(*case(*args, **kwargs))


def series(result, quantity, name):
    table, key, column = SERIES[quantity]
    frame = getattr(result, table)
    return frame.loc[frame[key] == name, column].to_numpy()


def assert_matches(result, expected, tolerance=1e-5):
    for what, values in expected.items():
        np.testing.assert_allclose(
            series(result, *what.split()), values, rtol=0, atol=tolerance, err_msg=what
        )


_FREIGHT = {"Seattle": (0.225, 0.153, 0.162), "SanDiego": (0.225, 0.162, 0.126)}
_CITIES = {"NewYork": (325, 0.225, 1.5), "Chicago": (300, 0.153, 1.2), "Topeka": (275, 0.126, 2.0)}
_TRANSPORT = {
    "hubs": " ".join([*_FREIGHT, *_CITIES]),
    "links": [link(p, c, tariff=t) for p, ts in _FREIGHT.items() for c, t in zip(_CITIES, ts, strict=True)],
    "sources": [
        row("North", "Seattle", capacity=350, cost=0),
        row("South", "SanDiego", capacity=600, cost=0),
    ],
}
_CITY_PRICES = {f"price {city}": [price] for city, (_, price, _) in _CITIES.items()}
_KINKS = "0:16|5:6|9:6|15:0"
_FORMS = {
    "Linear": {"form": "linear", "a": 20, "b": 2},
    "Hyperbolic": {"form": "hyperbolic", "a": 4, "b": 48},
    "Exponential": {"form": "exponential", "a": 5, "kappa1": 20, "kappa2": 0.5},
    "Sum": {"form": "sum", "a": 20, "b": 1, "kappa1": 8, "kappa2": 0.25},
    "Isoelastic": {"form": "isoelastic", "a": 30, "b": 0.5},
    "Kinked": {"form": "piecewise", "curve": _KINKS},
    "Flat": {"form": "piecewise", "curve": _KINKS},
    "Seller": {"form": "linear", "a": 20, "b": 2, "floor_mcmd": -5},
}
_TERMINAL = row("Terminal", "H", kind="lng", capacity=50, cost=13)
_RAMPED = {
    "periods": 2,
    "sources": [row("Field", "H", kind="domestic", capacity=20, cost=4, ramp=0.1), _TERMINAL],
    "elastic": [row("City", "H", form="linear", a=10, b=0.5)],
}
_BORDURIA = [row("SupplyB", "B", cost=10, cost_slope=0.01), row("SupplyS", "S", cost=13, cost_slope=0.02)]

# name -> (settings, frames, expected)
KNOWN = {
    # Dantzig's transport problem, as in the GAMS model library's transmcp.
    "transport_fixed": (
        *case(**_TRANSPORT, inelastic=[row(c, c, demand=q) for c, (q, *_) in _CITIES.items()]),
        _CITY_PRICES,
    ),
    "transport_isoelastic": (
        *case(
            **_TRANSPORT,
            elastic=[row(c, c, form="isoelastic", a=q * p**e, b=e) for c, (q, p, e) in _CITIES.items()],
        ),
        _CITY_PRICES,
    ),
    # Takayama and Judge's spatial equilibrium: the GAMS model library's spatequ, first commodity.
    "spatial": (
        *case(
            "R1 R2 R3",
            links=[
                link(*ends[::way], tariff=tariff)
                for *ends, tariff in (("R1", "R2", 2), ("R1", "R3", 2), ("R2", "R3", 1))
                for way in (1, -1)
            ],
            sources=[
                row(f"S{n}", f"R{n}", cost=50 / slope, cost_slope=1 / slope)
                for n, slope in ((1, 10.5), (2, 20.5), (3, 10.5))
            ],
            elastic=[
                row(f"D{n}", f"R{n}", form="linear", a=a, b=b)
                for n, a, b in ((1, 200, 9), (2, 100, 4), (3, 160, 7))
            ],
        ),
        {"price R1": [11], "price R2": [9], "price R3": [10], "consumed D1": [101], "consumed D3": [90]},
    ),
    # Kirschen and Strbac's Borduria and Syldavia, one variant a period.
    "congestion": (
        *case(
            "B S",
            3,
            links=[link("B", "S", capacity=[800, 400, 400])],
            sources=_BORDURIA,
            inelastic=[
                row("LoadB", "B", demand=[500, 150, 900]),
                row("LoadS", "S", demand=[1500, 450, 2700]),
            ],
        ),
        {
            "price B": [23, 15, 23],
            "price S": [27, 15, 59],
            "flow B-S": [800, 350, 400],
            "rent B-S": [4, 0, 36],
        },
    ),
    # The same textbook's optimal interconnector, at a cost of 4.
    "investment": (
        *case(
            "B S",
            links=[link("B", "S", capacity=0, expand=4)],
            sources=_BORDURIA,
            inelastic=[row("LoadB", "B", demand=500), row("LoadS", "S", demand=1500)],
        ),
        {"added B-S": [800], "rent B-S": [4], "price B": [23], "price S": [27]},
    ),
    # PyPSA's example of demand and supply bids, as one zone and then as two.
    "step_bids": (
        *case(
            "North South",
            2,
            links=[link("North", "South", capacity=[1000, 0]), link("South", "North", capacity=[1000, 0])],
            sources=[
                row(f"{hub}{cost}", hub, capacity=size, cost=cost)
                for hub, offers in (
                    ("North", ((120, 0), (50, 20), (60, 36), (60, 150))),
                    ("South", ((100, 15), (70, 60), (50, 200))),
                )
                for size, cost in offers
            ],
            inelastic=[
                row(f"Bid{bid}", hub, demand=size, shortage=bid)
                for hub, bids in (
                    ("North", ((80, 90), (20, 75))),
                    ("South", ((250, 200), (40, 65), (60, 24))),
                )
                for size, bid in bids
            ],
        ),
        {
            "price North": [60, 0],
            "price South": [60, 200],
            "flow North-South": [130, 0],
            "flow South-North": [0, 0],
        },
    ),
    # Derived: isolated hubs with 10 of cheap gas each, so D(p) = 10. At Flat the cost lies on a flat stretch.
    "demand_forms": (
        *case(
            " ".join(_FORMS),
            sources=[row(f"{h}Field", h, capacity=10, cost=7 if h == "Flat" else 1) for h in _FORMS],
            elastic=[row(f"{h}Buyer", h, **curve) for h, curve in _FORMS.items()],
            inelastic=[row("Plant", "Seller", demand=12)],
        ),
        {
            "price Linear": [5],
            "price Hyperbolic": [8],
            "price Exponential": [2 * math.log(4)],
            "price Sum": [10.569531],
            "price Isoelastic": [9],
            "price Kinked": [3],
            "price Flat": [7],
            "price Seller": [11],
            "consumed FlatBuyer": [6],
            "consumed SellerBuyer": [-2],
        },
    ),
    # Derived: the cheap entry and the city gate fill up; then the link closes and the plant goes short.
    "points_and_shortage": (
        *case(
            "A B",
            2,
            settings={"shortage_usd_mmbtu": 40},
            links=[link("A", "B", capacity=[7.5, 0], tariff=1.5)],
            points=[
                row("Cheap", hub="A", kind="entry", capacity=10, tariff=0.5),
                row("Dear", hub="A", kind="entry", capacity=30, tariff=1),
                row("CityGate", hub="A", kind="exit", capacity=14, tariff=1),
                row("PlantGate", hub="B", kind="exit", capacity=20, tariff=0.25),
            ],
            sources=[row("Field", "Cheap|Dear", capacity=40, cost=4), row("Local", "B", capacity=2, cost=3)],
            inelastic=[row("Plant", "PlantGate", demand=5)],
            elastic=[row("City", "CityGate", form="linear", a=20, b=0.5, surcharge_usd_mmbtu=3)],
        ),
        {
            "price A": [5, 5],
            "price B": [6.5, 39.75],
            "rent Cheap": [0.5, 0.5],
            "rent CityGate": [3, 3],
            "consumed City": [14, 14],
            "unserved Plant": [0, 3],
            "flow A-B": [3, 0],
        },
    ),
    # Derived: the field runs ahead of the peak, so the two prices sum to twice its cost.
    "ramp": (
        *case(**_RAMPED, settings={"weights": "equal"}, inelastic=[row("Plant", "H", demand=[2, 12])]),
        {"price H": [0, 8], "produced Field": [16, 18], "unsold Field": [4, 0]},
    ),
    # Derived: the prices differ by 4, and their mean over 31 and 28 days is the cost.
    "ramp_day_weights": (
        *case(**_RAMPED, inelastic=[row("Plant", "H", demand=[2, 6])]),
        {"price H": [4 - 4 * 28 / 59, 4 + 4 * 31 / 59]},
    ),
    # Derived: a tenth of what is sent is lost, so 0.9 x the far price = the near price + the tariff.
    "loss": (
        *case(
            "A B",
            links=[link("A", "B", tariff=0.5, loss=0.1)],
            sources=[row("Field", "A", cost=4)],
            inelastic=[row("Plant", "B", demand=9)],
        ),
        {"price B": [5], "flow A-B": [10]},
    ),
    # Derived: gas is stored until 0.9 x August's price = July's price + 0.5.
    "storage": (
        *case(
            periods=2,
            start="2026-07",
            sources=[row("Field", "H", capacity=20, cost=4), _TERMINAL],
            elastic=[row("City", "H", form="linear", a=16, b=1)],
            inelastic=[row("Plant", "H", demand=[0, 12])],
            storage=[
                row("Cavern", hub="H", volume_mcm=500, inject_mcmd=10, withdraw_mcmd=10, cost=0.5, loss=0.1)
            ],
        ),
        {"price H": [4, 5], "level Cavern": [93, 0]},
    ),
    # Derived: 744 over 62 days is 12 a day, which the city takes at 4, so the minimum is worth 6 - 4.
    "take_or_pay": (
        *case(
            periods=2,
            start="2026-07",
            sources=[row("Import", "H", capacity=30, cost=6)],
            elastic=[row("City", "H", form="linear", a=16, b=1)],
            contracts=[row("Deal", source="Import", min_mcm=744)],
        ),
        {"price H": [4, 4], "produced Import": [12, 12], "value Deal": [-2, -2]},
    ),
    # Derived: the cap allows 8 a day on average, and by Hotelling's rule the two prices are equal.
    "cumulative_cap": (
        *case(
            periods=2,
            start="2026-07",
            sources=[row("Field", "H", cost=3)],
            elastic=[row("City", "H", form="linear", a=[14, 18], b=1)],
            contracts=[row("Reserve", source="Field", max_mcm=496)],
        ),
        {"price H": [8, 8], "produced Field": [6, 10], "value Reserve": [5, 5]},
    ),
    # Cournot with n equal firms: p = (choke price + n x cost) / (n + 1).
    "cournot": (
        *case(
            sources=[row(f"Field{n}", "H", owner=f"Firm{n}", cost=4) for n in range(3)],
            elastic=[row("City", "H", form="linear", a=40, b=2)],
            owners=[row(f"Firm{n}", conduct=1) for n in range(3)],
        ),
        {"price H": [8], "produced Field0": [8]},
    ),
}


def known_market(name):
    settings, frames, _ = KNOWN[name]
    return make_market(settings, frames)
