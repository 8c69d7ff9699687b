"""Moved."""

from pipeline.publish.studies.sweep import publish_sweep as publish_sweep  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
