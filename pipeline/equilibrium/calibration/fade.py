"""Moved."""

from pipeline.equilibrium.calibration.fitting import fade as fade  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
