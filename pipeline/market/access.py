"""Moved."""

from pipeline.market.table import Groups as Groups  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
