"""Brazil's MarketFactory: all that the general code may ask of this country."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from pipeline.brazil.assembly.market import MARKET_INPUTS, from_estimates
from pipeline.brazil.context import basemap
from pipeline.brazil.folder import RawFolder
from pipeline.brazil.ingest.catalogue import DATASETS
from pipeline.brazil.rainfall import RAINFALL_FORM, Rainfall, rainfall_of, with_scenario_inflows
from pipeline.brazil.settings import BrazilScenario, BrazilSettings
from pipeline.brazil.stages import STAGES, run_stages
from pipeline.io.assumptions import Assumptions
from pipeline.market.drivers import Driver, origin_in
from pipeline.market.factory import Draft, MarketFactory
from pipeline.market.model import Market
from pipeline.names import fits
from pipeline.schemas.notes import Note
from pipeline.schemas.tables.assumptions import IN_FORCE
from pipeline.schemas.tables.context import BASEMAP

_PUBLISHED = (*(stage.name for stage in STAGES), "states")  # the tables of a result's inputs/


class Brazil(MarketFactory):
    """The NTS, TAG and TBG market, estimated from the tables of ANP, MME, ONS and EPE."""

    estimation_files = ("estimation", "network", "calibration", "thresholds")
    burn_form = RAINFALL_FORM

    @classmethod
    def open(cls, raw_dir: Path) -> Self:
        """Read a raw folder, and make the estimates or take them from the cache."""
        return cls.of(RawFolder(raw_dir))

    @classmethod
    def of(cls, raw: RawFolder, names: Sequence[str] | None = None) -> Self:
        """Take the named tables of a raw folder that is already open, or all of them."""
        notes = tuple(raw.notes(names))
        return cls(raw.assumptions, raw.tables(names), raw.synthetic, notes, raw.inputs, raw.path)

    def draft(self, scenario: BrazilScenario, assumptions: Assumptions) -> Draft:
        """Draft a scenario's market from the estimates."""
        return from_estimates(self.tables, assumptions, scenario)

    def adjusted(self, market: Market, scenario: BrazilScenario) -> tuple[Market, list[Note]]:
        """Give a snapshot's power plants the scenario's inflows."""
        return with_scenario_inflows(market, scenario, self.assumptions)

    def published_tables(self) -> dict[str, pd.DataFrame]:
        """Give every estimate, the states' outlines and the base map."""
        return {**self._tables_among(_PUBLISHED), BASEMAP.name: basemap()}

    def estimated_again(self) -> Self:
        """Run the stages that a market needs again."""
        tables, _ = run_stages(self.tables, self.assumptions, MARKET_INPUTS)
        return replace(self, tables=tables)

    def for_workers(self, will_estimate: bool) -> Self:
        """Keep the market's inputs, and for estimating again the publishers' tables."""
        kept = (*MARKET_INPUTS, *DATASETS) if will_estimate else MARKET_INPUTS
        return replace(self, tables=self._tables_among(kept))

    def burn_model(self, market: Market, assumptions: Assumptions) -> Rainfall | None:
        """Give the reservoirs and the dispatch behind a market's thermal demand, if it follows them."""
        scenario = market.lineage.definition
        return rainfall_of(
            market, scenario.settings if scenario else BrazilSettings(), self.tables, assumptions
        )

    def maximum_burn(self) -> Mapping[str, float]:
        """Give each estimated plant's maximum burn."""
        plants = self.tables.get("thermal_plants")
        return {} if plants is None else dict(zip(plants["plant"], plants["max_mcmd"], strict=True))

    def cancelled_share(self, assumptions: Assumptions) -> float:
        """Give the share of the plants' swing that LNG meets."""
        return assumptions.number("lng_swing_share")

    def origin_of(self, driver: Driver, market: Market) -> str:
        """Trace a column of the market to the assumed tables that filled it, or else to the estimates."""
        sources = market.lineage.tables[IN_FORCE.name].set_index("name")["source"].fillna("")

        def cells(*patterns: str) -> list[str]:
            return [source for name, source in sources.items() if any(fits(str(name), p) for p in patterns)]

        def facility_capacities(names: list[str]) -> list[str]:
            """A facility's source speaks first of its capacity, and then of its owner and dates."""
            found = cells(*(f"facilities.{name}.capacity*" for name in names))
            return [source.partition(";")[0] for source in found]

        names = driver.rows_of(market)
        match driver.name, driver.columns[0]:
            case "indices", _:
                return "published" if _is_dated_throughout(names, market) else "assumed"
            case "links", "tariff_usd_mmbtu":
                return origin_in(cells("link_limits.*.tariff_*") or cells("tariffs.*/link_*.tariff_*"))
            case "points", "tariff_usd_mmbtu":
                kinds = _kinds(market, "points", names)
                by_hub = cells(*(f"hub_fees.*.{kind}_*" for kind in kinds))
                return origin_in(by_hub or cells(*(f"tariffs.*/{kind}*.tariff_*" for kind in kinds)))
            case "links", "capacity_mcmd":
                return origin_in(
                    cells(*(f"link_limits.{name.replace('-', '/')}.capacity*" for name in names))
                )
            case "points", "capacity_mcmd":
                return origin_in(facility_capacities(names))
            case "sources", column if _kinds(market, "sources", names) == {"lng"}:
                if column != "capacity_mcmd":
                    return "assumed"  # a terminal's own cost is that of regasification
                return origin_in(facility_capacities(names))
            case _, "capacity_mcmd" | "cost_usd_mmbtu" | "cost_rise_usd_mmbtu" | "demand_mcmd" | "a":
                return "estimated"
        return "assumed"

    def _tables_among(self, names: tuple[str, ...]) -> dict[str, pd.DataFrame]:
        return {name: self.tables[name] for name in names if name in self.tables}


def _kinds(market: Market, table: str, names: list[str]) -> set[str]:
    rows = market.table(table)
    return set(np.take(rows.text["kind"], rows.find(names)))


def _is_dated_throughout(indices: list[str], market: Market) -> bool:
    """Tell whether indices have a value of their own in every period. Otherwise the last one is held."""
    rows = market.indices[market.indices["name"].isin(indices)]
    return bool(np.isin(market.calendar.dates, rows["period"].to_numpy("datetime64[D]")).all())


FACTORY = Brazil
