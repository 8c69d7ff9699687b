"""Moved."""

from pipeline.publish.studies.sweep import check_sweep_target as check_sweep_target  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.publish.studies.sweep import publish_sweep as publish_sweep  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
