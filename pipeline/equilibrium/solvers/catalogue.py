"""Moved."""

from pipeline.equilibrium.solvers import Backend as Backend  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.equilibrium.solvers import NO_PATH as NO_PATH  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.equilibrium.solvers import SOLVERS as SOLVERS  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.equilibrium.solvers import open_backend as open_backend  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.equilibrium.solvers import open_backends as open_backends  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
