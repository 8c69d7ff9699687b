"""Moved."""

from pipeline.analysis.ensemble.planning import market_plan as market_plan  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
