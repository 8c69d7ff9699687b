"""Moved."""

from pipeline.equilibrium.program.builder import Patterns as Patterns  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
