"""Moved."""

from pipeline.io.sheet import Distinct as Distinct  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
