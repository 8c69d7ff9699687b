"""Moved."""

from pipeline.equilibrium.certificate import Certificate as Certificate  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
