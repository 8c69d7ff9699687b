"""Moved."""

from pipeline.publish.report.study import method as method  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
