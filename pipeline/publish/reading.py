"""Moved."""

from pipeline.publish.studies.result import read_result as read_result  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
