"""Moved."""

from pipeline.equilibrium.solvers import MissingSolverError as MissingSolverError  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.equilibrium.solvers import SizeLimitError as SizeLimitError  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.equilibrium.solvers import TimeLimitError as TimeLimitError  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
