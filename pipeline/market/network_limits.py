"""Moved."""

from pipeline.market.references import MEMBER_TABLES as MEMBER_TABLES  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.market.references import shared_coefficients as shared_coefficients  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
