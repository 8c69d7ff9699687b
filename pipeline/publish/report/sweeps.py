"""Moved."""

from pipeline.publish.report.sweep import render_sensitivity as render_sensitivity  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.publish.report.sweep import render_sweep as render_sweep  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
