from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pipeline.io.assumptions import load_assumptions
from pipeline.io.files import sha256
from pipeline.io.records import NUMBERS, TEXTS, StoredForm
from pipeline.market.factory import MarketFactory
from pipeline.market.thermal import Burn
from pipeline.messages import say
from pipeline.schemas.notes import Note


@dataclass(frozen=True, eq=False)
class Wind:
    """The plant burns half of its usual gas in a windy year, and half as much again in a calm one."""

    plants: tuple
    usual: np.ndarray

    def expected(self):
        return Burn(self.usual)

    def draw(self, rng, block_months):
        return Burn(self.usual * rng.choice([0.5, 1.5]))

    def notes(self):
        return [Note("ensemble", "info", say("norland_wind"))]


class Norland(MarketFactory):
    estimation_files = ("growth",)
    burn_form = StoredForm(Wind, {"plants": TEXTS, "usual_mcmd": NUMBERS})

    @classmethod
    def open(cls, raw_dir):
        file = raw_dir / "sales.csv"
        assumptions = load_assumptions(raw_dir, "norland")
        tables, inputs = {"sales": pd.read_csv(file)}, {file.name: sha256(file)}
        return cls(assumptions, tables, synthetic=True, inputs=inputs, raw_dir=raw_dir).estimated_again()

    def estimated_again(self):
        means = self.tables["sales"].groupby(["name", "at", "kind"], as_index=False)["demand_mcmd"].mean()
        means["demand_mcmd"] *= 1 + self.assumptions.number("demand_growth")
        return replace(self, tables={**self.tables, "mean_demand": means})

    def draft(self, scenario, assumptions):
        demand = self.tables["mean_demand"].copy()
        if scenario.settings.winter == "cold":
            demand.loc[demand["kind"] == "town", "demand_mcmd"] *= 2
        field = {"name": "Field", "at": "North", "kind": "domestic", "capacity_mcmd": 20}
        field |= {"cost_usd_mmbtu": 1, "index": "brent", "index_factor": assumptions.number("oil_slope")}
        ship = {"name": "Ship", "at": "South", "kind": "lng", "cost_usd_mmbtu": 12}
        frames = {
            "hubs": [{"name": "North"}, {"name": "South"}],
            "links": [{"name": "Trunk", "origin": "North", "destination": "South", "tariff_usd_mmbtu": 0.5}],
            "sources": [field, ship],
            "inelastic": demand,
            "indices": [{"name": "brent", "value": 60}],
        }
        settings = {"start": "2027-01", "periods": scenario.settings.horizon or 3, "shortage_usd_mmbtu": 40}
        return settings, {name: pd.DataFrame(rows) for name, rows in frames.items()}, []

    def published_tables(self):
        return {"mean_demand": self.tables["mean_demand"]}

    def burn_model(self, market, assumptions):
        return Wind(("Plant",), market.inelastic["demand_mcmd"][:, market.inelastic.find(["Plant"])])


FACTORY = Norland
