"""Moved."""

from pipeline.brazil.estimate.market_history import domestic_supply as domestic_supply  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.brazil.estimate.market_history import facility_levels as facility_levels  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.brazil.estimate.market_history import national_imports as national_imports  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.brazil.estimate.market_history import national_sales as national_sales  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
