"""Moved."""

from pipeline.market.folder import CONTEXT as CONTEXT  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.market.folder import read_context as read_context  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.market.folder import read_context_table as read_context_table  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
