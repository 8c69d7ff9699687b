"""Moved."""

from pipeline.publish.studies.two_stage import publish_two_stage as publish_two_stage  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
