"""Moved."""

from pipeline.io.read import CellFaults as CellFaults  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.io.read import as_text as as_text  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.io.read import text_array as text_array  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.io.read import typed as typed  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
