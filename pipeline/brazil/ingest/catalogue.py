"""The way in to ingest: finding which data set each file of a folder holds, and loading each as a table.

A file is recognised by its header alone, whatever its name.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from pipeline.brazil.ingest.dataset import (
    Dataset,
    Layout,
    Log,
    Part,
    check_scale,
    merge,
    note_gaps,
    note_slips,
    some,
)
from pipeline.brazil.ingest.documents import SIDECARS, candidates, documents, is_web_page, sidecars
from pipeline.brazil.ingest.readers import anp, anp_flow_months, balances, maps, ons, world_prices
from pipeline.errors import InputError, listing
from pipeline.io.files import sha256
from pipeline.io.grid import Grid, header_key
from pipeline.io.limits import within_memory
from pipeline.io.progress import progress
from pipeline.io.read import TABLE_SUFFIXES, heading_problems, skipped_rows
from pipeline.io.sheet import Sheet, misspelt, table_at
from pipeline.messages import Message, say
from pipeline.schemas.notes import Note
from pipeline.schemas.validate import validate

_READERS = (anp_flow_months, anp, world_prices, maps, balances, ons)  # to add a reader, add it here
DATASETS: dict[str, Dataset] = {one.name: one for reader in _READERS for one in reader.DATASETS}
_HEADINGS = frozenset(key for one in DATASETS.values() for layout in one.layouts for key in layout.headings)

# A file of these kinds that cannot be opened stops the folder. Any other is only reported.
_DATA_SUFFIXES = {*TABLE_SUFFIXES, ".zip", ".json", ".geojson", ".shp"} - {".txt"}
_FAILED_DOWNLOAD_EFFECT = 0.02
_REQUIRED_NEAR_MISS_EFFECT = 0.1

SAMPLE_MARK = "gasmarket synthetic sample"  # every file of the sample holds this near its top


@dataclass(frozen=True)
class RawFile:
    """A file and a data set that it holds. An archive or a workbook may hold several."""

    path: Path  # relative to the inventory's root
    dataset: str
    sha256: str
    size: int
    synthetic: bool


@dataclass(frozen=True)
class Inventory:
    """The recognised files of a folder, with notes on the others."""

    root: Path
    files: tuple[RawFile, ...]
    notes: tuple[Note, ...]

    @property
    def synthetic(self) -> bool:
        """Whether any file belongs to the synthetic sample."""
        return any(file.synthetic for file in self.files)


@dataclass(frozen=True)
class _Match:
    """The data set and layout that a grid holds."""

    dataset: Dataset
    layout: int
    top: int  # the header's place in the grid


class _NearMiss(NamedTuple):
    """A table that resembles a data set, with a sentence that says how its header differs."""

    dataset: Dataset
    message: Message


# The inventory of a folder


def scan(path: Path | str) -> Inventory:
    """Recognise and hash the files of a folder, or one file.

    A file or a sheet that only resembles a data set gets a warning, unless no other holds that data set and
    a run needs it.
    """
    paths = candidates(path)
    root = Path(path) if Path(path).is_dir() else Path(path).parent
    companions = {file for one in paths for file in sidecars(one)}
    log = Log("ingest")
    files: list[RawFile] = []
    near_misses: list[_NearMiss] = []
    errors = []
    for file in progress([one for one in paths if one not in companions], "Recognising files", unit="file"):
        label = file.relative_to(root).as_posix()
        try:
            found, resembled = _identify(file, label)
        except InputError as error:
            found, resembled = {}, []
            if file.suffix.lower() in _DATA_SUFFIXES:
                errors.append(str(error))
        near_misses += resembled
        if found:
            files += _raw_files(file, root, found)
        elif not resembled:
            _note_unknown(file, label, log)
    present = {file.dataset for file in files}
    for dataset, message in near_misses:
        if dataset.required and dataset.name not in present:
            errors.append(f"{message} No other file holds this table, which a run needs.")
        log.warn(message, _REQUIRED_NEAR_MISS_EFFECT if dataset.required else 0, f"files like {dataset.name}")
    if errors:
        raise InputError(listing(f"{root}: some files cannot be read.", errors))
    _note_sample(files, log)
    return Inventory(root, tuple(files), tuple(log.notes))


def require(inventory: Inventory) -> None:
    """Refuse a folder that lacks a source without which there is no run."""
    present = {file.dataset for file in inventory.files}
    absent = [one for one in DATASETS.values() if one.required and one.name not in present]
    if absent:
        heading = f"{inventory.root} lacks required data. Add the files, or run `gasmarket download`."
        lines = [f"{one.name}: {one.title}" for one in absent]
        raise InputError(listing(heading, lines + [note.message for note in inventory.notes][:10]))


def is_sample_file(path: Path) -> bool:
    """Say whether a file belongs to the synthetic sample."""
    main = path.with_suffix(".shp") if path.suffix in SIDECARS else path
    try:
        found, _ = _identify(main, main.name)
    except InputError:
        return False
    return any(found.values())


def _identify(path: Path, label: str) -> tuple[dict[str, bool], list[_NearMiss]]:
    """Return the data sets that a file holds, each with whether it is synthetic, and those it resembles."""
    found: dict[str, bool] = {}
    near_misses = []
    for document in documents(path, label, _HEADINGS, head=True):
        for grid in document:
            if match := _recognise(grid):
                found[match.dataset.name] = found.get(match.dataset.name) or _is_sample(grid)
            elif near_miss := _near_miss(grid):
                near_misses.append(near_miss)
    return found, near_misses


def _raw_files(path: Path, root: Path, datasets: dict[str, bool]) -> Iterator[RawFile]:
    for file in (path, *sidecars(path)):
        digest = sha256(file)
        for name, synthetic in datasets.items():
            yield RawFile(file.relative_to(root), name, digest, file.stat().st_size, synthetic)


def _note_unknown(path: Path, label: str, log: Log) -> None:
    effect = _FAILED_DOWNLOAD_EFFECT if path.suffix.lower() in _DATA_SUFFIXES else 0
    if not path.is_file() or not path.stat().st_size:
        reason = say("file_is_empty")
    elif is_web_page(path):
        reason = say("file_is_web_page")
    else:
        reason = say("header_is_unknown")
        effect = 0
    log.warn(_not_used(label, reason), effect, "files not used")


def _not_used(file: Message | str, reason: Message) -> Message:
    return say("raw_file_not_used", file=file, reason=reason)


def _note_sample(files: list[RawFile], log: Log) -> None:
    sample = sorted({file.path.as_posix() for file in files if file.synthetic})
    if sample and not all(file.synthetic for file in files):
        message = say("sample_is_mixed", files=some(sample))
        log.warn(message, effect=1.0)


# Recognising a table


def _recognise(grid: Grid) -> _Match | None:
    """Return the layout whose headings all stand in one row. Of several, the one with the most wins."""
    anywhere = set().union(*grid.headings)
    matches = [
        _Match(dataset, place, top)
        for dataset in DATASETS.values()
        for place, layout in enumerate(dataset.layouts)
        if anywhere.issuperset(layout.headings)
        for top, keys in enumerate(grid.headings)
        if keys.issuperset(layout.headings)
    ]
    return max(matches, key=lambda match: len(match.dataset.layouts[match.layout].headings), default=None)


def _closeness(layout: Layout, keys: set[str]) -> float:
    """Return the share of a layout's headings that are there, if all are but for a slip or two; else 0."""
    wanted = set(layout.headings)
    absent = wanted - keys
    if len(absent) > len(wanted) / 2:
        return 0
    others = keys - wanted - {"", header_key(SAMPLE_MARK)}
    lost = absent - {misspelt(key, absent) for key in others}
    is_sibling = layout.has_siblings and others and layout.headings[-1] in lost
    if is_sibling or len(lost) > (len(wanted) + 1) // 4:
        return 0
    return 1 - (len(absent) + len(lost)) / len(wanted) / 2


def _near_miss(grid: Grid) -> _NearMiss | None:
    """Return the data set that the grid would hold, but for a misspelt or missing column."""
    likenesses = [
        (closeness, dataset, layout, top)
        for dataset in DATASETS.values()
        for layout in dataset.layouts
        for top, keys in enumerate(grid.headings)
        if (closeness := _closeness(layout, keys))
    ]
    if not likenesses:
        return None
    _, dataset, layout, top = max(likenesses, key=lambda likeness: likeness[0])
    first, *others = heading_problems(grid.rows[top], layout.headings, layout.headings)
    message = say(
        "near_miss",
        file=grid.place(grid.file),
        dataset=dataset.title,
        problems=[
            first,
            *(say("further_heading_problem", problem=other) for other in others),
        ],
    )
    return _NearMiss(dataset, message)


def _is_sample(grid: Grid) -> bool:
    """Say whether the grid carries the synthetic sample's mark."""
    mark = header_key(SAMPLE_MARK)
    return any(mark in key for keys in grid.headings for key in keys)


# Loading the data sets


@dataclass(frozen=True, eq=False)
class Ingested:
    """The tables of a folder by their names, with all their notes and the files that they came from."""

    tables: dict[str, pd.DataFrame]
    notes: list[Note]
    inventory: Inventory


def ingest(path: Path | str) -> Ingested:
    """Load every data set that a folder or a file holds. The faults of all are reported together."""
    inventory = scan(path)
    notes = list(inventory.notes)
    tables = {}
    errors = []
    for name in DATASETS:
        try:
            frame, table_notes = load(name, inventory)
        except InputError as error:
            errors.append(str(error))
            continue
        notes += table_notes
        if frame is not None:
            tables[name] = frame
    if errors:
        raise InputError("\n".join(errors))
    if not tables:
        heading = f"{path}: holds no known data set. Check the path, or run `gasmarket download`."
        raise InputError(listing(heading, [note.message for note in notes], most=10))
    return Ingested(tables, notes, inventory)


def load(name: str, inventory: Inventory) -> tuple[pd.DataFrame | None, list[Note]]:
    """Return one data set's validated table, or None if the inventory has none of it, with its notes."""
    dataset = DATASETS[name]
    log = Log(name)
    parts = _parts(dataset, inventory, log)
    if not parts:
        if dataset.required and log.notes:
            reasons = [note.message for note in log.notes]
            raise InputError(listing(f"No rows of {dataset.description}:", reasons))
        return None, log.notes
    for part in parts:
        check_scale(dataset, part, log)
    labels = some(dict.fromkeys(part.place for part in parts), 3)
    if dataset.combine:
        frame = validate(dataset.combine(dataset, parts, log), dataset.schema, str(labels))
    else:
        frame = merge(dataset.schema, parts, log)  # which validates the parts
    if "month" in frame:
        note_gaps(frame["month"], labels, log)
        note_slips(dataset, frame, log)
    return frame[dataset.schema.names], log.notes


def _parts(dataset: Dataset, inventory: Inventory, log: Log) -> list[Part]:
    files = _distinct_files([file for file in inventory.files if file.dataset == dataset.name], log)
    parts = []
    errors = []
    for file in progress(files, f"Reading {dataset.name}", unit="file"):
        try:
            with within_memory(file.path.as_posix()):
                parts += _parse(dataset, inventory.root, file, log)
        except InputError as error:
            errors.append(str(error))
    if errors:
        raise InputError("\n".join(errors))
    return parts


def _distinct_files(files: list[RawFile], log: Log) -> list[RawFile]:
    """Leave out copies, and the files that only accompany a shapefile."""
    companions = [file for file in files if file.path.suffix.lower() in SIDECARS]
    originals: dict[tuple[str, ...], RawFile] = {}
    for file in files:
        if file in companions:
            continue
        hashes = [file.sha256]
        if file.path.suffix.lower() == ".shp":
            hashes += [
                one.sha256 for one in companions if one.path.with_suffix("") == file.path.with_suffix("")
            ]
        original = originals.setdefault(tuple(hashes), file)
        if original is not file:
            log.info(say("copied_file", file=file.path.as_posix(), original=original.path.as_posix()))
    return list(originals.values())


def _parse(dataset: Dataset, root: Path, file: RawFile, log: Log) -> list[Part]:
    label = file.path.as_posix()
    parts = []
    for layout, sheet in sheets(root / file.path, label, dataset, log):
        frame = dataset.layouts[layout].read(sheet, log)
        if len(frame):
            parts.append(Part(sheet.place, layout, frame))
        else:
            reason = say("file_has_no_rows", data=dataset.description)
            log.warn(_not_used(sheet.place, reason), topic=f"no rows of {dataset.name}")
    if sha256(root / file.path) != file.sha256:
        raise InputError(f"{label}: changed while it was being read. Run again when it has been written.")
    return parts


def sheets(path: Path, label: str, dataset: Dataset, log: Log) -> Iterator[tuple[int, Sheet]]:
    """Yield the tables of one data set in a file, each with the place of its layout. A cut one is refused."""
    for document in documents(path, label, _HEADINGS):
        for grid in document:
            match = _recognise(grid)
            if not match or match.dataset is not dataset:
                continue
            # Publishers write whole rows, so a short last one is a cut even if a line end follows it.
            sheet = table_at(replace(grid, ended=False), match.top)
            if not len(sheet):
                raise InputError(
                    f"{sheet.label}: has a header and no rows, so it looks cut off. Get it again."
                )
            if not grid.ended and not sheet.remarks:
                _note_open_end(sheet, dataset, match.layout, log)
            for sentence in skipped_rows(sheet):
                log.info(sentence)
            yield match.layout, sheet


def _note_open_end(sheet: Sheet, dataset: Dataset, layout: int, log: Log) -> None:
    """Note a text with no final line end, which matters most if it stops in a number."""
    message = say("no_final_line_end", file=sheet.place)
    last_cell = str(sheet.cell(len(sheet) - 1, len(sheet.header) - 1))
    is_used = sheet.keys[-1] in dataset.layouts[layout].headings
    if is_used or last_cell[-1:].isdigit():
        log.warn(message, effect=0.01 if is_used else 0.001, topic="files with no final line end")
    else:
        log.info(message)
