"""Moved."""

from pipeline.market.changes import DatedPath as DatedPath  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
