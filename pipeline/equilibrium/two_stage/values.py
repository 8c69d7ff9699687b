"""Moved."""

from pipeline.equilibrium.two_stage import welfare_under_mean_plan as welfare_under_mean_plan  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.equilibrium.two_stage import welfare_with_foresight as welfare_with_foresight  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
