"""Moved."""

from pipeline.market.model import make_market as make_market  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
