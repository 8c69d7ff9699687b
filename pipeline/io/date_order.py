"""Moved."""

from pipeline.io.dates import date_order as date_order  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
