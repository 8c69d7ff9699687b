"""Moved."""

from pipeline.publish.stored import PACKAGE as PACKAGE  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.publish.stored import Package as Package  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.publish.stored import listed_files as listed_files  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.publish.stored import read_package as read_package  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.publish.stored import write_table as write_table  # noqa: E402, E501, F401, RUF100  # fmt: skip  # isort: skip  # FORWARD
from pipeline.publish import stored  # isort: skip


def write_package(folder, schemas, provenance):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN201, RUF100
    """Write a package."""  # TRANSITION: use pipeline.publish.study.publish
    stored.write_package(folder, {f"{schema.name}.parquet": schema for schema in schemas}, provenance)
