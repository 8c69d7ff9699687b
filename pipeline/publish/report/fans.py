"""Moved."""

from pipeline.publish.report.ensemble import CHANCE_HEADER as CHANCE_HEADER  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.publish.report.ensemble import PRICE_HEADER as PRICE_HEADER  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.publish.report.ensemble import chance_rows as chance_rows  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.publish.report.ensemble import price_rows as price_rows  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.publish.report.ensemble import render_ensemble as render_ensemble  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
