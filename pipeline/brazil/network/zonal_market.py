"""Moved."""

from pipeline.brazil.network.zones import split_into_zones as split_into_zones  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
