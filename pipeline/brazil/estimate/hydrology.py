"""Moved."""

from pipeline.brazil.estimate.dispatch import STAGE as STAGE  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
