"""Moved."""

from pipeline.publish.studies.ensemble import publish_ensemble as publish_ensemble  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.publish.studies.ensemble import read_ensemble as read_ensemble  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
