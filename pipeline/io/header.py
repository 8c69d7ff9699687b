"""Moved."""

from pipeline.io.sheet import Sheet as Sheet  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.io.sheet import misspelt as misspelt  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.io.sheet import table_at as table_at  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
