"""Moved."""

from pipeline.publish.report.result import REPORT as REPORT  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.publish.report.result import render_report as render_report  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
