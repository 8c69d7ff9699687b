"""Moved."""

from pipeline.brazil.context import basemap as basemap  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
