"""Reading and writing a market folder: market.toml and one table a file.

Its optional `context/` holds tables that only the report reads, for its map and its history.
"""

import difflib
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import pandas as pd
import tomli_w

from pipeline.errors import InputError
from pipeline.io.dates import names_month
from pipeline.io.files import atomic_write, sha256
from pipeline.io.read import TABLE_SUFFIXES, read_table
from pipeline.io.settings import read_toml
from pipeline.market.calendar import Calendar
from pipeline.market.model import Market, MarketSettings, make_market
from pipeline.messages import say
from pipeline.names import normalize_name, suggest
from pipeline.schemas.notes import NOTES, Note
from pipeline.schemas.schema import Schema
from pipeline.schemas.tables.assumptions import IN_FORCE
from pipeline.schemas.tables.context import BASEMAP, OBSERVED, PLACES
from pipeline.schemas.tables.market import BY_NAME
from pipeline.schemas.validate import validate

SETTINGS = "market.toml"
# A spreadsheet runs a cell that starts like a formula. An apostrophe keeps it text; reading drops it.
_FORMULA = r"'*[=+\-@]"
_UNREAD_FILE_EFFECT = 0.01

CONTEXT = "context"
_CONTEXT_SCHEMAS = {schema.name: schema for schema in (BASEMAP, PLACES, OBSERVED, IN_FORCE)}


def read_market(path: str | Path) -> Market:
    r"""Read and validate a market folder.

    Parameters
    ----------
    path
        The folder that holds `market.toml` and a file for each table, or that `market.toml` itself. A table
        may be CSV in any usual encoding and separator, an xlsx, xls or ods workbook, or Parquet.

    Returns
    -------
    Market
        The market. Its `notes` say what was passed over or assumed, and its `inputs` hold each file's hash.

    Raises
    ------
    InputError
        If any file is wrong. The message lists every fault, with its file, row and remedy.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import gasmarket as gm
    >>> files = {
    ...     "market.toml": 'start = "2027-01"\nperiods = 12\n',
    ...     "hubs.csv": "name\nRio\n",
    ...     "sources.csv": "name;at;cost_usd_mmbtu\nField;Rio;4,5\n",
    ... }
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for name, text in files.items():
    ...         _ = pathlib.Path(folder, name).write_text(text)
    ...     market = gm.read_market(folder)
    >>> market.frames()["sources"]["cost_usd_mmbtu"].tolist()
    [4.5]
    """
    folder = Path(path).expanduser()
    if folder.name == SETTINGS and folder.is_file():
        folder = folder.parent
    notes: list[Note] = []
    files = _find_files(folder, notes)
    settings_file = files.pop(SETTINGS)
    settings = read_toml(settings_file, notes)
    calendar = MarketSettings.read(settings, str(settings_file)).calendar
    frames, errors = {}, []
    for name, file in files.items():
        try:
            frames[name] = _read_frame(file, BY_NAME[name], calendar, notes)
        except InputError as error:
            errors.append(str(error))
    if errors:
        raise InputError("\n".join(errors))
    names = {name: files[name].name if name in files else f"{name}.csv" for name in BY_NAME}
    market = make_market(settings, frames, str(folder), names)
    inputs = {file.name: sha256(file) for file in (settings_file, *files.values())}
    lineage = replace(market.lineage, provenance={"read_from": [str(folder.resolve())]})
    return replace(market, notes=(*notes, *market.notes), inputs=inputs, lineage=lineage)


def _find_files(folder: Path, notes: list[Note]) -> dict[str, Path]:
    """Return the folder's settings and tables, by the names of the tables."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Give the folder that holds {SETTINGS} and the tables.")
    found: dict[str, Path] = {}
    strangers = []
    for file in sorted(folder.iterdir()):
        if file.name.startswith((".", "~$")) or file.is_dir():
            continue
        name = SETTINGS if normalize_name(file.name) == SETTINGS else normalize_name(file.stem)
        is_table = file.suffix.lower() in TABLE_SUFFIXES
        if name == SETTINGS or (name in BY_NAME and is_table):
            if name in found:
                raise InputError(f"{folder} holds both {found[name].name} and {file.name}. Keep one of them.")
            found[name] = file
        elif name in BY_NAME or (is_table and file.suffix.lower() != ".txt"):
            strangers.append(file)
    if SETTINGS not in found:
        inner = f" Did you mean {folder / 'market'}?" if (folder / "market" / SETTINGS).is_file() else ""
        raise InputError(
            f'{folder} has no {SETTINGS}. Add one, with start = "2026-01" and periods = 24, say.{inner}'
        )
    for file in strangers:
        stem = normalize_name(file.name).partition(".")[0]
        near = difflib.get_close_matches(stem, BY_NAME, n=1, cutoff=0.75)
        if near and near[0] not in found:
            raise InputError(
                f"{file} is not a market table. Did you mean {near[0]}.csv? Rename it, or move it away."
            )
        message = say("not_a_market_table", file=file.name)
        notes.append(Note("market", "warning", message, _UNREAD_FILE_EFFECT))
    return found


def _read_frame(file: Path, schema: Schema, calendar: Calendar, notes: list[Note]) -> pd.DataFrame:
    is_daily = calendar.frequency == "day"
    horizon = (calendar.start, calendar.dates[-1].item()) if is_daily else None
    frame = read_table(file, schema, notes, frequency=calendar.date_unit, horizon=horizon)
    for column in schema.columns:
        if column.kind == "text":
            frame[column.name] = frame[column.name].str.replace(f"^'({_FORMULA})", r"\1", regex=True)
    if is_daily and "period" in frame:
        return _spread_months(frame, _whole_months(frame, file, schema, "period"))
    if is_daily and "end" in frame:
        month_ends = frame["end"] + pd.offsets.MonthEnd(0)
        frame["end"] = frame["end"].mask(_whole_months(frame, file, schema, "end"), month_ends)
    return frame


def _whole_months(frame: pd.DataFrame, file: Path, schema: Schema, column: str) -> pd.Series:
    """Mark the rows whose date was written as a month, such as 2026-07, and not as its first day."""
    is_first_day = frame[column].dt.day == 1
    if not is_first_day.any():
        return is_first_day
    undated = tuple(replace(one, kind="text") if one.kind == "date" else one for one in schema.columns)
    written = read_table(file, replace(schema, columns=undated))[column]
    return written.isin(list(filter(names_month, written[is_first_day].unique())))


def _spread_months(frame: pd.DataFrame, is_month: pd.Series) -> pd.DataFrame:
    """Repeat a month's row for each of its days. Where a day has a row of its own, that row's cells win."""
    months = frame[is_month]
    if months.empty or _name_and_period(months).has_duplicates:
        return frame  # validation names the repeated rows
    days = months.loc[months.index.repeat(months["period"].dt.days_in_month)]
    days["period"] += pd.to_timedelta(days.groupby(level=0).cumcount().to_numpy(), "D")
    own = frame[~is_month]
    day_keys = _name_and_period(days)
    own_keys = _name_and_period(own)
    from_month = days.set_axis(day_keys).reindex(own_keys).set_axis(own.index)
    return pd.concat([own.fillna(from_month), days[~day_keys.isin(own_keys)]]).sort_index(kind="stable")


def _name_and_period(frame: pd.DataFrame) -> pd.MultiIndex:
    names = frame["name"].fillna("").map(normalize_name)
    return pd.MultiIndex.from_arrays([names, frame["period"]])


def write_market(market: Market, folder: str | Path) -> None:
    """Write a market as `market.toml` and a CSV file for each table.

    Reading the folder back gives the same numbers, bit for bit.

    Parameters
    ----------
    market
        The market to write.
    folder
        Where to write it. The folder is made if need be. CSV tables of the same names are replaced, and
        those of tables that this market lacks are removed. Other files stay.

    Examples
    --------
    >>> import os, tempfile
    >>> import gasmarket as gm
    >>> market = gm.Market.from_frames(
    ...     {"start": "2027-01", "periods": 12},
    ...     hubs=[{"name": "Rio"}],
    ...     sources=[{"name": "Field", "at": "Rio", "cost_usd_mmbtu": 4.5}],
    ... )
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     gm.write_market(market, folder)
    ...     sorted(os.listdir(folder))
    ['hubs.csv', 'market.toml', 'sources.csv']
    """
    folder = Path(folder).expanduser()
    date_format = "%Y-%m-%d" if market.calendar.frequency == "day" else "%Y-%m"
    frames = market.frames()
    # No file takes its place until all are written, so a failure leaves the earlier market whole.
    with ExitStack() as files:
        settings_file = files.enter_context(atomic_write(folder / SETTINGS))
        settings_file.write_text(tomli_w.dumps(market.settings()), encoding="utf-8", newline="\n")
        for name, frame in frames.items():
            if not frame.empty:
                file = files.enter_context(atomic_write(folder / f"{name}.csv"))
                table = _as_written(frame, BY_NAME[name])
                table.to_csv(file, index=False, date_format=date_format, lineterminator="\n")
    for name, frame in frames.items():
        if frame.empty:
            (folder / f"{name}.csv").unlink(missing_ok=True)


def _as_written(frame: pd.DataFrame, schema: Schema) -> pd.DataFrame:
    """Leave out the optional columns that say nothing, and keep text from running as a formula."""
    table = frame.copy(deep=False)
    for column in schema.columns:
        cells = table[column.name]
        if column.optional and (cells.isna() | (cells == column.default)).all():
            del table[column.name]
        elif column.kind == "text":
            table[column.name] = cells.str.replace(f"^({_FORMULA})", r"'\1", regex=True)
    return table


def read_context(market: Path, notes: list[Note] | None = None) -> dict[str, pd.DataFrame]:
    """Read the tables in a market folder's `context/`, except the notes, which go with the market.

    What was passed over in the files is added to `notes`.
    """
    folder = (market.parent if market.is_file() else market) / CONTEXT
    tables = {}
    for file in sorted(folder.glob("[!.~]*")):
        name = normalize_name(file.stem)
        is_table = file.is_file() and file.suffix.lower() in TABLE_SUFFIXES
        is_prose = name not in _CONTEXT_SCHEMAS and file.suffix.lower() == ".txt"
        if not is_table or is_prose or name == NOTES.name:
            continue
        if name not in _CONTEXT_SCHEMAS:
            raise InputError(
                f"{file} is not a table that the report reads. {suggest(name, _CONTEXT_SCHEMAS)}"
            )
        if name in tables:
            raise InputError(f"{folder} holds the table '{name}' twice. Keep one of the files.")
        tables[name] = read_context_table(file, _CONTEXT_SCHEMAS[name], notes)
    return tables


def read_context_table(file: Path, schema: Schema, notes: list[Note] | None = None) -> pd.DataFrame:
    """Read and validate one table of context."""
    frame = validate(read_table(file, schema, notes), schema, str(file))
    if schema is BASEMAP:
        _require_shapes(frame, file)
    return frame.reset_index(drop=True)


def _require_shapes(basemap: pd.DataFrame, file: Path) -> None:
    import shapely  # slow to import, and few markets have a base map

    shapes = shapely.from_wkt(basemap["wkt"].to_numpy(object), on_invalid="ignore")
    for row, kind, shape in zip(basemap.index, basemap["kind"], shapes, strict=True):
        types = ("Point",) if kind == "town" else ("Polygon", "MultiPolygon")
        is_right = shape is not None and shape.geom_type in types and shape.is_valid
        if not (is_right and shapely.box(-180, -90, 180, 90).covers(shape)):
            raise InputError(
                f"{file}, row {row}: 'wkt' must be a valid {types[0].upper()}, in degrees east and north."
            )
