"""Moved."""

from pipeline.publish.studies.result import ResultTables as Solved  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD

from pipeline.publish.studies.result import publish_result as publish_result  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.publish.studies.result import schema_faults as schema_faults  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
