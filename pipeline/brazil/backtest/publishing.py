"""Moved."""

from pipeline.brazil.studies.backtest import publish_backtest as publish_backtest  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
