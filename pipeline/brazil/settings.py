"""The settings that Brazil's scenarios have beside the general ones."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field

from pipeline.io.settings import Choice, at_least, choice, count, read_by
from pipeline.market.scenario import Scenario, ScenarioSettings

_KINDS_OF_YEAR = ("normal", "dry", "wet", "observed")
_FIRST_YEAR = 1900


def _inflows(value: Any, where: str) -> str | int | dict[int, str | int]:
    """Read a kind of year or a year on record, or a table that gives one for some calendar years."""

    def one(cell: Any) -> str | int:
        is_word = str(cell).strip().isalpha()
        return choice(cell, _KINDS_OF_YEAR, where) if is_word else count(cell, _FIRST_YEAR, where)

    if isinstance(value, Mapping):
        return {count(year, _FIRST_YEAR, where): one(cell) for year, cell in value.items()}
    return one(value)


def _refineries(value: Any, where: str) -> str | int:
    is_word = isinstance(value, str) and not re.search(r"\d", value)
    return choice(value, ("observed",), where) if is_word else count(value, 1, where)


class BrazilSettings(ScenarioSettings):
    """The settings of a scenario of Brazil's market."""

    estimates_only = (
        "start",
        "refineries",
        "seed",
        "assumptions",
        "thermal_profile",
        "demand_form",
        "world_prices",
        "network",
    )
    by_year = ("inflows",)

    network: Choice[Literal["hubs", "zones"]] = Field(
        default="hubs", description="A node for each operator, or with `zones` for each operator and state."
    )
    world_prices: Choice[Literal["latest", "held", "observed"]] = Field(
        default="latest",
        description="Brent and LNG stay at their `latest` published values, follow those `observed` until "
        "their files end, or are `held` at the base year's mean once the flows end.",
    )
    thermal_profile: Choice[Literal["observed", "seasonal", "dry_season", "drought"]] = Field(
        default="observed",
        description="With `observed`, plants follow the reservoirs where ONS's files are given. `seasonal` "
        "is each plant's mean shape at its base-year level, `dry_season` has the paper's peak from May to "
        "September, and `drought` is `drought_dispatch` of each plant's maximum burn.",
    )
    inflows: Annotated[str | int | Mapping[int, str | int], read_by(_inflows)] | None = Field(
        default=None,
        description="The rain that fills the reservoirs: `normal`, `dry`, `wet`, `observed`, a past year "
        'such as 2021, or a table by year such as { 2027 = "dry" }. It needs ONS\'s files.',
    )
    # A piecewise curve cannot have seasons.
    demand_form: Choice[Literal["linear", "hyperbolic", "exponential", "sum", "isoelastic"]] = Field(
        default="linear",
        description="The shape of distributors' curves. All have one level and slope at the observed price.",
    )
    refineries: Annotated[int | Literal["observed"], read_by(_refineries)] | None = Field(
        default=None, description="The number of synthetic refineries, or `observed` for the metered ones."
    )
    seed: Annotated[int, at_least(0)] | None = Field(
        default=None, description="The seed of the synthetic refineries."
    )


SETTINGS = BrazilSettings
BrazilScenario = Scenario[BrazilSettings]
