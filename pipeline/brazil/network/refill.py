"""Moved."""

from pipeline.brazil.network.flows import point_flows as point_flows  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
