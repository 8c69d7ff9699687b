"""Moved."""

from pipeline.io.dates import MONTHS as MONTHS  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.io.dates import MONTH_NAMES as MONTH_NAMES  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.io.dates import read_period as read_period  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
