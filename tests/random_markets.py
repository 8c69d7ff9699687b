"""Seeded small markets that mix features. Round numbers make ties and degenerate prices common.

Tests name seeds that once showed a fault, so a seed must keep its market. A new feature is therefore a method
of `Extras`, which draws from a stream of its own, and only when `features` names it.
"""

import numpy as np
import pandas as pd

from pipeline.market.model import make_market
from pipeline.schemas.tables.market import FORMS
from pipeline.schemas.units import MMBTU_PER_MCM
from tests.known import case, link, row

FEATURES = ("storage", "contracts", "power", "investment")
EXTRAS = (
    "cost_curves",
    "indices",
    "plants",
    "store_levels",
    "long_contracts",
    "projects",
    "least_flows",
    "shared_capacities",
    "changing_conduct",
    "money",
    "labels",
)
EVERY_FEATURE = (*FEATURES, "long_periods", *EXTRAS)
STEPS = {"day": "D", "month": "MS", "season": "3MS", "year": "12MS"}


def random_market(seed, forms=FORMS, features=FEATURES, periods=None):
    """Always has an equilibrium: demand may go unserved, and stores and contracts can meet their terms."""
    return make_market(*random_case(seed, forms, features, periods))


def random_case(seed, forms=FORMS, features=FEATURES, periods=None):
    """The settings and frames of `random_market`, as a user would give them."""
    rng = np.random.default_rng(seed)
    periods = periods or int(rng.integers(1, 9))
    digits = int(rng.choice([0, 3]))
    hubs = [f"H{n}" for n in range(rng.integers(1, 5))]
    frequency = str(rng.choice(["month", "month", "day"]))
    if "long_periods" in features:
        frequency = str(np.random.default_rng([seed, 1]).choice([frequency, frequency, "season", "year"]))
    edges = pd.date_range("2026-01", periods=periods + 1, freq=STEPS[frequency])
    dates, days = edges[:-1], (edges[1:] - edges[:-1]).days.to_numpy()

    def number(low, high):
        return round(float(rng.uniform(low, high)), digits)

    def maybe(value, chance=0.5, otherwise=None):
        return value if rng.random() < chance else otherwise

    def varying(low, high, chance=0.4, outages=0.0):
        values = [maybe(0.0, outages, number(low, high)) for _ in range(periods)]
        return maybe(values, chance, number(low, high))

    def capacity(low, high):
        cells = {"capacity": varying(low, high, outages=0.15)}
        if "investment" in features and rng.random() < 0.2:
            cells |= {"expand": number(1, 5), "expand_max_mcmd": maybe(number(1, 8))}
        return cells

    points = [
        row(
            f"{kind}{n}",
            hub=str(rng.choice(hubs)),
            kind=kind,
            tariff=maybe(number(0, 2)),
            **maybe(capacity(3, 20), 0.7, {}),
        )
        for kind in ("entry", "exit")
        for n in range(rng.integers(0, 4))
    ]

    def at(kind, most=2):
        places = hubs + [point["name"] for point in points if point["kind"] == kind]
        return "|".join(rng.choice(places, min(rng.integers(1, most + 1), len(places)), replace=False))

    links = [
        link(a, b, tariff=maybe(number(0, 2), 0.8), loss=maybe(0.05, 0.3), **maybe(capacity(1, 12), 0.8, {}))
        for a in hubs
        for b in hubs
        if a != b and rng.random() < 0.6
    ]
    sources = []
    for n in range(rng.integers(2, 7)):
        cells = capacity(5, 20)
        sizes = np.atleast_1d(cells["capacity"])
        cells |= {"ramp": maybe(float(rng.choice([0.1, 0.5]))), "min_mcmd": maybe(sizes.min() / 4, 0.25)}
        cells |= {"initial_mcmd": maybe(sizes[0] / 2, 0.3), "cost_slope": maybe(0.2, 0.3)}
        sources.append(row(f"S{n}", at("entry"), owner=f"O{n % 3}", cost=varying(1, 14), **cells))

    # On a mesh of three or four hubs, each best reply takes a second or so to find.
    power = "power" in features and rng.random() < 0.4 and len(hubs) <= 2
    usable = [form for form in forms if not (power and form in ("piecewise", "hyperbolic", "exponential"))]
    power = power and bool(usable)

    def curve(form):
        return {
            "linear": {"a": varying(8, 25), "b": number(1, 3) / 2},
            "hyperbolic": {"a": number(0, 3), "b": varying(10, 50)},
            "exponential": {"a": number(0, 3), "kappa1": number(5, 25), "kappa2": number(1, 6) / 10},
            "sum": {"a": varying(8, 20), "b": number(1, 2) / 2, "kappa1": number(1, 9), "kappa2": 0.3},
            "isoelastic": {
                "a": varying(20, 60),
                "b": float(rng.choice([1.5, 2.5] if power else [0.3, 1, 2])),
            },
            "piecewise": {"curve": f"1:{number(10, 18)}|5:6|{number(7, 10)}:6|15:{maybe(-2, 0.3, 0)}"},
        }[form]

    elastic = []
    for n, place in enumerate([*(hubs if power else []), *([None] * rng.integers(1, 4))]):
        form, floor = str(rng.choice(usable if power else forms)), maybe(number(-4, 3), 0.4, 0)
        cells = {
            "floor_mcmd": floor,
            "surcharge_usd_mmbtu": maybe(number(0, 3)),
            "shortage": maybe(number(10, 30), 0.2),
        }
        elastic.append(
            row(f"E{n}", place or at("exit", 1 if floor < 0 else 2), form=form, **curve(form), **cells)
        )
    inelastic = [
        row(f"I{n}", at("exit"), demand=varying(0, 10, 0.8), shortage=maybe(number(8, 30), 0.3))
        for n in range(rng.integers(0, 5))
    ]

    tables = {"owners": [row(f"O{n}", conduct=float(rng.choice([0.3, 1]))) for n in range(2 * power)]}
    if "storage" in features:
        tables["storage"] = []
        for n in range(rng.integers(0, 3)):
            volume = number(3, 12) * days[0]
            cells = {"volume_mcm": volume, "inject_mcmd": number(1, 6), "withdraw_mcmd": number(1, 6)}
            cells |= {
                "initial_mcm": maybe(volume / 2),
                "final_mcm": 0,
                "end_value_usd_mmbtu": maybe(number(2, 9)),
            }
            if "investment" in features and rng.random() < 0.3:
                cells |= {
                    "expand_usd_mmbtu_year": number(1, 9),
                    "expand_rate": 0.5 / days[0],
                    "expand_max_mcm": volume,
                }
            tables["storage"].append(
                row(f"T{n}", hub=str(rng.choice(hubs)), cost=maybe(0.5), loss=maybe(0.1), **cells)
            )
    if "contracts" in features:
        tables["contracts"] = []
        for source in sources[: rng.integers(0, 3)]:
            first, last = np.sort(rng.integers(0, periods, 2))
            most = (np.broadcast_to(source["capacity_mcmd"], periods) * days)[first : last + 1].sum()
            steady = source["ramp"] is None or (
                source["initial_mcmd"] is None and np.ndim(source["capacity_mcmd"]) == 0
            )
            cells = {
                "min_mcm": maybe(0.6 * most, 0.7),
                "penalty_usd_mmbtu": maybe(number(1, 6), 0.5 if steady else 1),
            }
            cells |= {"max_mcm": maybe(0.7 * most, 0.6 * steady), "start": dates[first], "end": dates[last]}
            tables["contracts"].append(row(f"C{source['name']}", source=source["name"], **cells))
    settings = {
        "frequency": frequency,
        "weights": str(rng.choice(["days", "equal"])),
        "shortage_usd_mmbtu": 60,
    }
    tables |= {
        "links": links,
        "points": points,
        "sources": sources,
        "elastic": elastic,
        "inelastic": inelastic,
    }
    for extra in EXTRAS:
        if extra in features:
            getattr(Extras([seed, *extra.encode()], settings, tables, dates, days), extra)()
    settings, frames = case(" ".join(hubs), periods, settings=settings, **tables)
    if frequency in ("season", "year"):  # `case` dates the values in a list by months
        months = pd.date_range("2026-01", periods=periods, freq="MS")
        for frame in frames.values():
            if "period" in frame:
                frame["period"] = frame["period"].map(dict(zip(months, dates, strict=True)))
    return settings, frames


class Extras:
    """Each method named in `EXTRAS` adds a feature to a drawn market, and leaves it with an equilibrium."""

    def __init__(self, seed, settings, tables, dates, days):
        self.rng = np.random.default_rng(seed)
        self.settings, self.tables, self.dates, self.days = settings, tables, dates, days

    def number(self, low, high):
        return round(float(self.rng.uniform(low, high)), int(self.rng.choice([1, 3])))

    def varying(self, low, high):
        return self.maybe([self.number(low, high) for _ in self.dates], 0.4, self.number(low, high))

    def maybe(self, value, chance=0.5, otherwise=None):
        return value if self.rng.random() < chance else otherwise

    def pick(self, values):
        return values[self.rng.integers(len(values))]

    def some(self, table, chance):
        return [cells for cells in self.tables.get(table, ()) if self.rng.random() < chance]

    def date(self, period):
        """The first day of a period, which may lie outside the horizon."""
        return self.dates[0] + int(period) * self.dates.freq

    def cost_curves(self):
        for source in self.some("sources", 0.6):
            source["emission_usd_mmbtu"] = self.maybe(self.varying(0, 2))
            source["cost_rise_usd_mmbtu"] = self.maybe(self.number(0, 4), 0.4)
            if self.rng.random() < 0.4:
                source |= {"cost_slope": self.number(0.05, 0.3), "cost_exponent": self.pick([0.5, 1.5, 2])}
            if "expand_usd_mmbtu" not in source:
                source["scarcity_usd_mmbtu"] = self.maybe(self.number(0.2, 3), 0.3)

    def indices(self):
        followers = self.some("sources", 0.3)
        for source in followers:
            source |= {
                "index": "Brent",
                "index_factor": self.pick([0.05, 0.1, -0.02]),
                "index_rise": self.maybe(0.02),
                "index_lag": self.maybe(self.pick([1, 3])),
                "index_average": self.maybe(self.pick([2, 3])),
            }
        if followers:
            self.tables["indices"] = [row("Brent", value=[self.number(40, 90) for _ in self.dates])]

    def plants(self):
        for plant in self.some("inelastic", 0.3):
            del plant["demand_mcmd"], plant["shortage_usd_mmbtu"]
            plant |= {
                "kind": "thermal",
                "capacity_mw": self.number(200, 1500),
                "heat_rate_kcal_kwh": self.number(1600, 2600),
                "dispatch": self.maybe(self.varying(0, 1)),
                "stop_usd_mmbtu": self.maybe(self.number(8, 30)),
            }

    def store_levels(self):
        """A dear source at its hub can fill a store to any level asked of it, even after a myopic window."""
        for store in self.some("storage", 0.8):
            held = store["initial_mcm"] or 0
            store["cyclic"] = self.maybe("yes", 0.4)
            store["final_mcm"] = None if store["cyclic"] else self.pick([0, held / 2, None])
            store["min_mcm"] = self.maybe([held * self.pick([0, 0.5, 1]) for _ in self.dates])
            store["target_mcm"] = self.maybe(store["volume_mcm"] * self.pick([0.25, 0.75]), 0.3)
            self.tables["sources"].append(row(f"For {store['name']}", store["hub"], cost=self.number(15, 25)))

    def long_contracts(self):
        """A contract that runs past both ends of the horizon, on two sources that are free to meet it."""
        if self.rng.random() < 0.6:
            return
        at = self.pick(self.tables["sources"])["at"]
        pair = [row(f"L{n}", at, cost=self.varying(1, 14), capacity=self.number(3, 6)) for n in range(2)]
        self.tables["sources"] += pair
        volume = self.days.sum() * sum(source["capacity_mcmd"] for source in pair)
        terms = {
            "start": self.date(-self.rng.integers(0, 3)),
            "end": self.date(len(self.dates) + self.rng.integers(-1, 3)),
            "min_mcm": 0.5 * volume,
            "max_mcm": self.maybe(0.8 * volume),
            "penalty_usd_mmbtu": self.maybe(self.number(1, 6)),
            "taken_before_mcm": self.maybe(0.1 * volume),
        }
        self.tables.setdefault("contracts", []).append(row("Long", source="L0|L1", **terms))

    def projects(self):
        years = self.days.mean() / 365.25  # in a period
        self.tables["projects"] = []
        for kind, table in {
            "link": "links",
            "point": "points",
            "source": "sources",
            "storage": "storage",
        }.items():
            for element in self.some(table, 0.2):
                size = element.get("volume_mcm", element.get("capacity_mcmd"))
                if size is None or element.get("scarcity_usd_mmbtu") or not np.any(size):
                    continue
                life = years * self.pick([1, 2, 3, 20])
                # What a rent of US$ 1/MMBtu repays: on a daily flow, or on a volume in each period.
                repaid = life * MMBTU_PER_MCM * (1 / years if kind == "storage" else 365.25)
                first, last = np.sort(self.rng.integers(0, len(self.dates), 2))
                terms = {
                    "unit_capital_usd": (repaid * np.array(self.varying(0.3, 4))).tolist(),
                    "life_years": life,
                    "lead_years": self.maybe(years * self.pick([0.5, 1, 2])),
                    "unit_upkeep_usd": self.maybe(0.2 * repaid / life),
                    "max_size": self.maybe(float(np.max(size)) / 2),
                    "start": self.maybe(self.date(first), 0.3),
                    "end": self.maybe(self.date(last), 0.3),
                }
                name = element["name"]
                self.tables["projects"].append(row(f"More {name}", kind=kind, element=name, **terms))

    def least_flows(self):
        """A dear source at the origin can always supply the least flow. Market power allows none."""
        for way in [] if self.tables["owners"] else self.some("links", 0.2):
            way["min_mcmd"] = (np.minimum(way.get("capacity_mcmd", 2), 2) * self.pick([0.5, 1])).tolist()
            self.tables["sources"].append(row(f"For {way['name']}", way["origin"], cost=self.number(15, 25)))

    def shared_capacities(self):
        """Members are free to carry no gas, so any capacity can be kept. Market power allows none."""
        self.tables["shared_capacities"] = []
        contracted = "|".join(terms["source"] for terms in self.tables.get("contracts", ())).split("|")

        def is_free(cells):
            is_forced = np.any(cells.get("min_mcmd")) or cells.get("ramp") or cells["name"] in contracted
            return not (is_forced or cells["name"].startswith("For "))

        for n in range(0 if self.tables["owners"] else self.rng.integers(0, 3)):
            members = {}
            for table in ("links", "points", "sources"):
                shares = ["", "", ":0.5", ":2", *([] if table == "points" else [":-0.5"])]
                names = [
                    cells["name"] + self.pick(shares) for cells in self.some(table, 0.4) if is_free(cells)
                ]
                members[table] = "|".join(names) or None
            if any(members.values()):
                self.tables["shared_capacities"].append(row(f"K{n}", capacity=self.varying(0, 12), **members))

    def changing_conduct(self):
        for owner in self.some("owners", 0.5):
            owner["conduct"] = [self.pick([0.0, 0.3, 1.0]) for _ in self.dates]

    def money(self):
        self.settings["discount_rate"] = self.pick([0, 0.08, 0.3])
        self.settings |= self.maybe({"brl_per_usd": 5.2, "sales_tax_share": 0.2}, otherwise={})

    def labels(self):
        for source in self.some("sources", 0.5):
            source["kind"] = self.pick(["domestic", "import", "lng"])
        for table in ("inelastic", "elastic", "storage"):
            for agent in self.some(table, 0.5):
                agent["owner"] = self.pick(["O0", "Utility"])
                if table != "storage":
                    agent.setdefault("kind", self.pick(["ldc", "industry"]))
        self.tables["labels"] = [
            row(one["name"], label=f"The {one['name']}") for one in self.some("elastic", 0.5)
        ]
