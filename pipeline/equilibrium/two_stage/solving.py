"""Moved."""

from pipeline.equilibrium.two_stage import StatesSolver as StatesSolver  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
