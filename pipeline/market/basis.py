"""Moved."""

from pipeline.market.lineage import Lineage as Basis  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
