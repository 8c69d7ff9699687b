"""Moved."""

from pipeline.brazil.backtest.scores import mean_ratios as mean_ratios  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
