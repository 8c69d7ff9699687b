"""Moved."""

from pipeline.brazil.estimate.market_history import ELEMENT as ELEMENT  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.brazil.estimate.market_history import by_hub as by_hub  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.brazil.estimate.market_history import extended as extended  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.brazil.estimate.market_history import long as long  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.brazil.network.history import month_numbers as month_numbers  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.brazil.estimate.market_history import names as names  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.brazil.estimate.market_history import of_kind as of_kind  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.brazil.estimate.market_history import shares as shares  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.brazil.estimate.market_history import wide as wide  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
