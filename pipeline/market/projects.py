"""Moved."""

from pipeline.market.references import projects_on as projects_on  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
