"""Moved."""

from pipeline.market.model import MarketSettings as MarketSettings  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
