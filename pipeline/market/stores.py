"""Moved."""

from pipeline.market.references import is_cyclic as is_cyclic  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
