"""Moved."""

from pipeline.market.rows import typed_frame as typed_frame  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
