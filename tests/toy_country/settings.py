from typing import Literal

from pydantic import Field

from pipeline.io.settings import Choice
from pipeline.market.scenario import ScenarioSettings


class NorlandSettings(ScenarioSettings):
    winter: Choice[Literal["mild", "cold"]] = Field(
        default="mild", description="A cold winter doubles towns' demand."
    )


SETTINGS = NorlandSettings
