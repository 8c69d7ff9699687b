"""Moved."""

from pipeline.equilibrium.certificate import mixed_integer as mixed_integer  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
