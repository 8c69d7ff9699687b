"""Moved."""

from pipeline.publish.report.charts import GREY as GREY  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.publish.report.charts import INK as INK  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.publish.report.charts import colours as colours  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
