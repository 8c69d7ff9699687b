"""The assets that all scenarios share: raw files, assumptions, and one for each data set and stage."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

import dagster as dg
import pandas as pd
from pydantic import Field

from assets.display import (
    LOG,
    Events,
    check_result,
    check_spec,
    column_schema,
    describe,
    explained,
    keeps_history,
)
from assets.resources import Inputs
from pipeline.brazil.folder import RawFolder
from pipeline.brazil.ingest.catalogue import DATASETS, Inventory, require
from pipeline.brazil.ingest.dataset import Dataset
from pipeline.brazil.stage import MATCHES_SCHEMA, CheckError, Stage
from pipeline.brazil.stages import STAGES, NotedTable
from pipeline.errors import InputError, listing
from pipeline.io.assumptions import Assumptions
from pipeline.io.cache import digest
from pipeline.io.code import source_hash
from pipeline.messages import say
from pipeline.publish.swap import locked
from pipeline.schemas.notes import Note
from pipeline.schemas.schema import Column, Schema
from pipeline.schemas.tables.assumptions import IN_FORCE

if TYPE_CHECKING:
    from pipeline.brazil.ingest.download.run import FileReport

RAW_FILES = Schema(
    "raw_files",
    "The files of the raw folder, each recognised by its header.",
    (
        Column("path", "text", "The file, relative to the raw folder."),
        Column("dataset", "text", "A data set that it holds."),
        Column("sha256", "text", "Its hash."),
        Column("size", "integer", "Its size in bytes."),
        Column("synthetic", "boolean", "Whether it belongs to the synthetic sample."),
    ),
)
_STALE_DOWNLOAD_EFFECT = 0.01  # a source that could not be fetched may be out of date, which is worth saying


class RawConfig(dg.Config):
    """The run configuration of `raw_files`."""

    download: bool = Field(default=False, description="Fetch new files from the publishers first.")


@dg.asset(
    group_name="raw",
    description=RAW_FILES.description,
    metadata=column_schema(RAW_FILES),
    code_version=source_hash(),
)
def raw_files(config: RawConfig, inputs: Inputs) -> dg.MaterializeResult[Inventory]:
    """Recognise and hash the raw files, after a download if one is asked for."""
    raw = inputs.raw
    with explained():
        download_notes = _download(inputs) if config.download else []
        require(raw.inventory)
    inventory = replace(raw.inventory, notes=(*download_notes, *raw.inventory.notes))
    raw.inventory = inventory  # so that what this run publishes tells of its download
    LOG.info(f"raw_files: {len(raw.inputs)} files in {raw.path}")
    frame = pd.DataFrame([asdict(file) | {"path": file.path.as_posix()} for file in inventory.files])
    shown = describe(frame, inventory.notes, synthetic=inventory.synthetic)
    version = dg.DataVersion(digest(raw.inputs))
    return dg.MaterializeResult(value=inventory, metadata={**shown, "path": raw.path}, data_version=version)


@dg.asset(
    group_name="raw",
    description=IN_FORCE.description,
    metadata=column_schema(IN_FORCE),
    code_version=source_hash(),
)
def assumptions(inputs: Inputs, raw_files: Inventory) -> dg.MaterializeResult[Assumptions]:
    """Read the raw folder's assumptions, over the shipped ones."""
    with explained():
        in_force = inputs.raw.assumptions
    shown = describe(in_force.frame(), in_force.notes, synthetic=raw_files.synthetic)
    return dg.MaterializeResult(
        value=in_force, metadata=shown, data_version=dg.DataVersion(digest(dict(in_force.files)))
    )


def dataset_asset(dataset: Dataset) -> dg.AssetsDefinition:
    """Define the asset that reads one data set from the raw files."""
    matches_schema = check_spec(dataset.name, MATCHES_SCHEMA)
    description = f"{dataset.schema.description} From {dataset.publisher}."

    @dg.asset(
        name=dataset.name,
        group_name="ingest",
        deps=[raw_files],
        description=description if dataset.required else f"{description} Optional.",
        metadata=column_schema(dataset.schema),
        check_specs=[matches_schema],
        kinds={"parquet"},
        code_version=source_hash(),
    )
    def _asset(context: dg.AssetExecutionContext, inputs: Inputs) -> Events:
        raw = inputs.raw
        with explained():
            kept = raw.find(dataset.name)
            try:
                table = raw.table(dataset.name)
            except InputError as error:  # a reader validates as it goes, so that it can name the file and row
                yield check_result(matches_schema, str(error).splitlines())
                raise
        yield _output(context, raw, dataset.name, table, reused=kept is not None)
        yield check_result(matches_schema, [])

    return _asset


def stage_asset(stage: Stage) -> dg.AssetsDefinition:
    """Define the asset of one stage. Its table reaches the cache only if it passes its blocking checks."""
    specs = {MATCHES_SCHEMA: check_spec(stage.name, MATCHES_SCHEMA)}
    specs |= {
        check.name: check_spec(stage.name, check.name, blocking=check.blocking) for check in stage.checks
    }

    @dg.asset(
        name=stage.name,
        group_name=stage.group,
        description=stage.schema.description,
        ins={name: dg.AssetIn() for name in stage.inputs},
        metadata=column_schema(stage.schema),
        check_specs=list(specs.values()),
        kinds={"parquet"},
        code_version=source_hash(),
    )
    def _asset(
        context: dg.AssetExecutionContext, inputs: Inputs, assumptions: Assumptions, **tables: NotedTable
    ) -> Events:
        with explained():
            kept = inputs.raw.find(stage.name)
            try:
                table = kept or inputs.raw.make(stage, tables)
            except CheckError as error:
                yield check_result(specs[error.check], error.offenders)
                raise
            warnings = {
                check.name: check.offenders(table.frame, assumptions)
                for check in stage.checks
                if not check.blocking
            }
        yield _output(context, inputs.raw, stage.name, table, reused=kept is not None)
        for name, spec in specs.items():
            yield check_result(spec, warnings.get(name, []))

    return _asset


def _output(
    context: dg.AssetExecutionContext, raw: RawFolder, name: str, table: NotedTable, *, reused: bool
) -> dg.MaterializeResult[NotedTable]:
    shown: dict[str, Any]
    if table.frame is None:
        LOG.info(f"{name}: absent (optional)")
        shown = {"dagster/row_count": 0, "present": False}
    else:
        LOG.info(f"{name}: {len(table.frame):,} rows{' (unchanged)' if reused else ''}")
        shown = describe(table.frame, table.notes, synthetic=raw.synthetic) if keeps_history(context) else {}
        shown |= {"path": raw.file(name), "reused": reused}
    return dg.MaterializeResult(value=table, metadata=shown, data_version=dg.DataVersion(raw.key(name)))


def _download(inputs: Inputs) -> Sequence[Note]:
    """Fetch new files. A required source that fails stops the run, and any other trouble is a warning."""
    from pipeline.brazil.ingest.download.run import download

    raw = inputs.raw
    # The runs of one tick take turns, since a second download at the same time would be refused.
    with locked(raw.cache.folder / f"download-{digest(raw.path.resolve())}"):
        fetched = download(raw.path, inputs.sources, lambda one: LOG.info(f"{one.path}: {one.status}"))
    if needed := [str(one.message) for one in fetched if one.required and one.status == "failed"]:
        raise InputError(listing("Required sources could not be downloaded, so nothing was solved:", needed))
    return [_download_note(one) for one in fetched if one.message]


def _download_note(report: "FileReport") -> Note:
    values = {"file": report.path, "remark": report.message}
    text = say("download_failed", **values) if report.status == "failed" else say("download_remark", **values)
    return Note("download", "warning", text, _STALE_DOWNLOAD_EFFECT, "download")


TABLE_ASSETS = [raw_files, assumptions, *map(dataset_asset, DATASETS.values()), *map(stage_asset, STAGES)]
