"""Moved."""

from pipeline.equilibrium.components.investment import Projects as Projects  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
