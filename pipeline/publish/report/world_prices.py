"""Moved."""

from pipeline.publish.report.view import index_paths as index_paths  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
