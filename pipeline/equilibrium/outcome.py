"""Moved."""

from pipeline.equilibrium.window import Outcome as Outcome  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
