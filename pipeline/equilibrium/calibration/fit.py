"""Moved."""

from pipeline.equilibrium.calibration.fitting import fit_errors as fit_errors  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.equilibrium.calibration.fitting import fit_table as fit_table  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
