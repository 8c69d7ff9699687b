"""Moved."""

from pipeline.analysis.two_stage import TwoStage as TwoStage  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
