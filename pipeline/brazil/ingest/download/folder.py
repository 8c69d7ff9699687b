"""Moved."""

from pipeline.brazil.ingest.download.run import FileReport as FileReport  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
