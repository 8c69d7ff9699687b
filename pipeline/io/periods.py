"""Moved."""

from pipeline.io.dates import parse_period as parse_period  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
