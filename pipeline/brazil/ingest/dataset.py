"""What a data set is made of, and how its files become one table.

Where files overlap, rows are chosen and never added up. Values that are about a thousand times off, which a
wrong unit or thousands mark causes, are refused or reported.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pipeline.errors import InputError, listing
from pipeline.io.sheet import Sheet
from pipeline.messages import Message, say
from pipeline.schemas.notes import Note
from pipeline.schemas.schema import Schema
from pipeline.schemas.validate import problems, validate

REVISION = re.compile(r"[_ -]rev[_ -]?(\d*)(?![a-z\d])(?=[^/]*$)", re.IGNORECASE)

SLIP = 200  # a ratio past this is nearer a thousand than anything that gas does
_FILE_SLIP = 100  # the same for a whole file, against a size known only roughly
_ABOVE_HIGH = 20  # a value that has slipped up is also this many times its series' ninth decile
_STEADY = 3  # a value can slip down only where the usual level is within this many times the first decile
_EVIDENCE = 24  # fewer distinct values than this may be small by chance


@dataclass(frozen=True)
class Log:
    """Collects the notes of one data set."""

    stage: str
    notes: list[Note] = field(default_factory=list)

    def info(self, message: Message) -> None:
        """Record something that was done as a user would expect."""
        self.notes.append(Note(self.stage, "info", message))

    def warn(self, message: Message, effect: float = 0.0, topic: str = "") -> None:
        """Record a warning. `effect` is the rough share of the market at stake, and repeats share a topic."""
        self.notes.append(Note(self.stage, "warning", message, min(float(effect), 1.0), topic))


@dataclass(frozen=True)
class Layout:
    """One way in which a publisher lays out a data set, and the function that reads it."""

    headings: tuple[str, ...]  # a header with all of these is this layout; see `header_key`
    read: Callable[[Sheet, Log], pd.DataFrame]  # indexed by row number
    has_siblings: bool = False  # the publisher has other files that differ only in the last heading


@dataclass(frozen=True)
class Part:
    """What one sheet of one file holds."""

    place: Message | str  # the file, and the sheet if it has several
    layout: int  # its position among the data set's layouts
    frame: pd.DataFrame

    @property
    def label(self) -> str:
        """The place as errors name it."""
        return str(self.place)


@dataclass(frozen=True)
class Dataset:
    """A table that ingest makes, with the layouts in which it is published."""

    schema: Schema
    publisher: Message | str  # an acronym needs no translation
    description: Message
    layouts: tuple[Layout, ...]  # where two overlap, the first is preferred
    required: bool = False
    typical: Mapping[str, float] = field(default_factory=dict)  # orders of magnitude, to notice unit slips
    combine: Callable[["Dataset", list[Part], Log], pd.DataFrame] | None = None  # else `merge`
    reporter: str = ""  # the column that says who reported a row, if one file has several reporters

    @property
    def name(self) -> str:
        """The name of the data set's table."""
        return self.schema.name

    @property
    def title(self) -> Message:
        """Who publishes it and what it is, as in "ANP's production by well"."""
        return say("publishers_data", publisher=self.publisher, data=self.description)

    @property
    def weight(self) -> float:
        """The rough share of the market that this table could move, were all of it wrong."""
        return 1.0 if self.required else 0.3


def some(items: Iterable[object], most: int = 6) -> Message:
    """List the first few items, for a message."""
    items = list(items)
    if len(items) <= most:
        return say("few_items", items=items)
    return say("first_items", items=items[:most], more=len(items) - most)


# Joining the files of one data set


def revision(label: str) -> int:
    """Return 1 for `gn-abril-2021_rev1.csv`, and 0 for a first edition."""
    found = REVISION.search(label)
    return int(found[1] or 1) if found else 0


def merge(schema: Schema, parts: list[Part], log: Log) -> pd.DataFrame:
    """Validate the parts, and return one row for each key.

    Of rows that disagree, the newer edition's is kept. If neither is newer, that is an error.
    """
    parts = sorted(parts, key=_rank, reverse=True)
    rows = pd.concat([part.frame for part in parts], keys=range(len(parts)), names=["part", "row"])
    part_of_row = rows.index.get_level_values("part").to_numpy()
    # One check of all the parts is much quicker. Only if it fails is the faulty file looked for.
    unique_within_part = replace(schema, key=(*schema.key, "part") if schema.key else ())
    if problems(rows.assign(part=part_of_row), unique_within_part):
        for part in parts:
            validate(part.frame, schema, part.label)
    key = list(schema.key or schema.names)
    if len(parts) > 1:
        group = rows.groupby(key, dropna=False, sort=False).ngroup().to_numpy()
        first_row = np.unique(group, return_index=True)[1][group]
        kept_part = part_of_row[first_row]
        is_repeat = part_of_row != kept_part
        for kept, other in sorted(set(zip(kept_part[is_repeat], part_of_row[is_repeat], strict=True))):
            overlap = (part_of_row == other) & (kept_part == kept)
            _report_overlap(parts[kept], parts[other], rows.iloc[first_row[overlap]], rows[overlap], log)
        rows = rows[~is_repeat]
    return rows.sort_values(key, kind="stable").reset_index(drop=True)


def _rank(part: Part) -> tuple[object, ...]:
    """Rank a part by its layout, then by its revision, then by how far it reaches."""
    ends = [part.frame[name].max() for name in ("month", "year", "date") if name in part.frame]
    return (-part.layout, revision(part.label), *ends)


def differing(one: pd.DataFrame, other: pd.DataFrame) -> np.ndarray:
    """Mark the rows of two frames of one shape that differ by more than saving a file again could explain."""
    differs = np.zeros(len(one), dtype=bool)
    for name in one:
        if one[name].dtype == float:
            differs |= ~np.isclose(one[name], other[name], rtol=1e-9, atol=0, equal_nan=True)
        else:
            a, b = one[name].to_numpy(), other[name].to_numpy()
            differs |= (a != b) & ~(pd.isna(a) & pd.isna(b))
    return differs


def _report_overlap(kept: Part, other: Part, ours: pd.DataFrame, theirs: pd.DataFrame, log: Log) -> None:
    differs = differing(ours, theirs)
    if not differs.any():
        log.info(say("repeated_rows", rows=len(ours), other=other.place, kept=kept.place))
    elif _rank(kept) == _rank(other):
        pairs = zip(ours.index[differs], theirs.index[differs], strict=True)
        heading = (
            f"{kept.label} and {other.label} cover the same ground and disagree. Keep one of the two files."
        )
        raise InputError(listing(heading, [f"row {a[1]} against row {b[1]}" for a, b in pairs], most=10))
    else:
        newer, preferred = (
            say("newer_edition"),
            say("preferred_source"),
        )
        message = say(
            "files_differ",
            count=differs.sum(),
            other=other.place,
            kept=kept.place,
            why=newer if kept.layout == other.layout else preferred,
        )
        log.warn(message, 0.001, f"overlapping files of {log.stage}")


def note_gaps(months: Sequence[object] | pd.Series, files: Message, log: Log) -> None:
    """Warn of the months that are missing between the first and the last."""
    present = np.unique(np.asarray(months, dtype="datetime64[M]"))
    if len(gaps := np.setdiff1d(np.arange(present[0], present[-1]), present)):
        message = say("missing_months", files=files, months=some(gaps.tolist(), 12))
        log.warn(message, effect=0.02)


# Slips of unit


def check_scale(dataset: Dataset, part: Part, log: Log) -> None:
    """Refuse a file in which a whole column is about a thousand times off. A small file gets a warning."""
    for name, typical in dataset.typical.items():
        sizes = np.abs(part.frame[name].to_numpy(float))
        is_filled = sizes > 0
        sizes = sizes[is_filled]
        if not len(sizes) or not _is_far(np.median(sizes) / typical):
            continue
        if dataset.reporter:  # one operator's bad month is judged later, against its own history
            by_reporter = pd.Series(sizes).groupby(part.frame[dataset.reporter].to_numpy()[is_filled])
            if not all(map(_is_far, by_reporter.median() / typical)):
                continue
        message = say(
            "column_unit_slip", file=part.place, column=name, size=np.median(sizes), typical=typical
        )
        if np.median(sizes) > typical or len(np.unique(sizes)) >= _EVIDENCE:
            raise InputError(str(message))
        log.warn(message, dataset.weight, f"unit slip in {dataset.name}")


def _is_far(ratio: float) -> bool:
    return not 1 / _FILE_SLIP < ratio < _FILE_SLIP


def note_slips(dataset: Dataset, frame: pd.DataFrame, log: Log) -> None:
    """Warn of values in a monthly series that stand a thousand times off the year around them."""
    labels = [name for name in dataset.schema.key if name != "month"]
    series_of_row = frame.groupby(labels).ngroup() if labels else pd.Series(0, frame.index)
    for name, typical in dataset.typical.items():
        values = frame[name]
        by_series = values.groupby(series_of_row)
        usual = by_series.rolling(13, center=True, min_periods=3).median().droplevel(0).reindex(frame.index)
        low = series_of_row.map(by_series.quantile(0.1, "nearest"))
        high = series_of_row.map(by_series.quantile(0.9, "nearest"))
        # Some fields stop and start, so a value must also lie well outside what its series often does.
        too_high = (values > SLIP * usual) & (values > _ABOVE_HIGH * high) & (high > typical / _FILE_SLIP)
        too_low = (values > 0) & (values < usual / SLIP) & (usual < _STEADY * low)
        found = [
            _slipped_value(row, labels, name, usual[index])
            for index, row in frame[too_high | too_low].iterrows()
        ]
        if found:
            message = say("values_unit_slip", dataset=dataset.title, column=name, values=some(found))
            log.warn(message, dataset.weight, f"unit slip in {dataset.name}")


def _slipped_value(row: pd.Series, labels: list[str], column: str, usual: float) -> Message:
    series = "".join(f" {label}" for label in row[labels])
    return say("slipped_value", month=row["month"], series=series, value=row[column], usual=usual)
