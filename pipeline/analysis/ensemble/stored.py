"""Moved."""

from pipeline.analysis.ensemble.planning import PLAN_FILE as PLAN_FILE  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.analysis.ensemble.planning import read_plan as read_plan  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.analysis.ensemble.planning import write_plan as write_plan  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
