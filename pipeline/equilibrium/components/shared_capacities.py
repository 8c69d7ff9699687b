"""Moved."""

from pipeline.equilibrium.components.network import SharedCapacities as SharedCapacities  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
