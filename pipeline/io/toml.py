"""Moved."""

from pipeline.io.settings import read_toml as read_toml  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
