"""Moved."""

from pipeline.analysis.sweep.cases import CaseTable as CaseTable  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
