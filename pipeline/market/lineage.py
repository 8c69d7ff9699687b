"""What a market was made from, kept with it so that it can be traced, reported in full and made again."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from pipeline.market.solve_settings import SolveSettings

if TYPE_CHECKING:
    from pipeline.market.changes import Change
    from pipeline.market.factory import MarketFactory
    from pipeline.market.model import Market
    from pipeline.market.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Lineage:
    """The scenario and the estimates behind a market. A typed market has an empty one."""

    scenario: str = "market"  # the name that results carry
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # published under inputs/
    provenance: Mapping[str, Any] = field(default_factory=dict)  # the hashes of the files behind them
    definition: "Scenario | None" = None  # the scenario itself
    factory: "MarketFactory | None" = None  # what built the market from that scenario
    changes: "tuple[Change, ...]" = ()  # made in Python since, in order

    @property
    def is_estimated(self) -> bool:
        """Whether the market was built from raw files, and not read from a market folder or typed."""
        return self.definition is not None and self.definition.market is None

    @property
    def solve_settings(self) -> SolveSettings:
        """How the market's scenario solves it. A market without a scenario is solved whole."""
        return self.definition.solve_settings if self.definition else SolveSettings()


def provenance_of(market: "Market") -> dict[str, Any]:
    """Give what any study records of its market: the scenario, the inputs, and whether it is synthetic."""
    own = {
        "scenario": market.lineage.scenario,
        "description": market.description,
        "synthetic": market.synthetic,
    }
    return {
        "inputs": dict(market.inputs),
        **market.lineage.provenance,
        **own,
        "frequency": market.calendar.frequency,
    }
