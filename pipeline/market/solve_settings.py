"""How a market is solved: by which back end, and in which windows."""

from typing import Annotated, Any

from pydantic import Field

from pipeline.io.settings import Flag, Settings, at_least, read_by, text
from pipeline.names import normalize_name

DEFAULT_SOLVER = "piqp"


def _solver_name(value: Any, where: str) -> str:
    return normalize_name(text(value, where))


class SolveSettings(Settings):
    """The settings of a solve. A scenario gives them, and a command or a call may override each one."""

    solver: Annotated[str, read_by(_solver_name)] = Field(
        default=DEFAULT_SOLVER, description="The back end. `gasmarket solvers` lists them."
    )
    window: Annotated[int, at_least(1)] | None = Field(
        default=None,
        description="The periods that are solved at a time. Without it, the horizon is solved whole.",
    )
    step: Annotated[int, at_least(1)] | None = Field(
        default=None, description="The periods that are kept of each window. Without it, one is kept."
    )
    myopic: Flag = Field(
        default=False, description="Whether to roll with no knowledge of prices beyond each window."
    )

    def overridden(
        self,
        solver: str | None = None,
        window: int | None = None,
        step: int | None = None,
        myopic: bool | None = None,
    ) -> "SolveSettings":
        """Put each setting that is given in place of this one's.

        A step that is not given stays as it is, unless it is longer than a window that is given. It is then
        cut to that window.
        """
        arguments = {"solver": solver, "window": window, "step": step, "myopic": myopic}
        given = {name: value for name, value in arguments.items() if value is not None}
        checked = SolveSettings.read(given, "solve").given()
        settings = {name: getattr(self, name) for name in arguments} | checked
        if window is not None and step is None and self.step:
            settings["step"] = min(self.step, settings["window"])
        return SolveSettings.model_construct(**settings)

    def record(self) -> dict[str, Any]:
        """Give the settings as a result states them, with the step that a window is rolled by."""
        step = None if self.window is None else self.step or 1
        return {"solver": self.solver, "window": self.window, "step": step, "myopic": self.myopic}
