"""Moved."""

from pipeline.brazil.backtest.run import Backtest as Backtest  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.brazil.backtest.run import GIVEN as GIVEN  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
