"""Moved."""

from pipeline.publish.studies.result import publish_result as publish_result  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
