"""Moved."""

from pipeline.io.numbers import COMMA as COMMA  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.io.numbers import FORMULA_ERROR as FORMULA_ERROR  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.io.numbers import OTHER_TEXT as OTHER_TEXT  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.io.numbers import POINT as POINT  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.io.numbers import Readings as Readings  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.io.numbers import marks_among as marks_among  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.io.numbers import usual_marks as usual_marks  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
