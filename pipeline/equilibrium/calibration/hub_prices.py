"""Moved."""

from pipeline.equilibrium.calibration.fitting import Links as Links  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.equilibrium.calibration.fitting import fit_hub_prices as fit_hub_prices  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
