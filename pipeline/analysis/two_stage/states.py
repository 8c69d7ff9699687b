"""Moved."""

from pipeline.analysis.two_stage import states_from_draws as states_from_draws  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
