"""Moved."""

from assets.commands import add_language as add_language  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
