"""Moved."""

from pipeline.brazil.ingest.documents import candidates as candidates  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
