"""Which files of a raw folder are looked at, and each as grids.

Tables are taken as they are. Archives, JSON and map layers are turned into rows.
"""

import io
import json
import os
import tempfile
import warnings
import zipfile
from collections.abc import Container, Iterator, Mapping
from pathlib import Path, PurePosixPath
from typing import Any

from pipeline.errors import InputError
from pipeline.io.decode import decode
from pipeline.io.grid import HEAD_ROWS, Grid, grids
from pipeline.io.limits import (
    MAX_JSON_BYTES,
    MAX_LAYER_FEATURES,
    check_archive,
    check_bytes,
    check_cells,
    check_size,
)
from pipeline.io.parquet import CRS
from pipeline.io.workbook import ZIP_ERRORS, ZIP_MARK
from pipeline.names import normalize_name

MANIFEST = "downloads.json"
_NOT_RAW = ("assumptions", "scenarios")
_CLUTTER = ("__macosx", "__pycache__", "thumbs.db", "desktop.ini")

SIDECARS = (".dbf", ".shx", ".prj", ".cpg")  # the other files of a shapefile
_NOT_TABLES = (*SIDECARS, ".pdf", ".xml", ".sbn", ".sbx", ".qix")
_BEFORE_JSON = b"\0 \t\r\n\xef\xbb\xbf\xff\xfe"  # spaces and byte-order marks, in any encoding
_SHAPEFILE_HEADER_BYTES = 100
_INDEX_ENTRY_BYTES = 8


# Finding the files. This reads none of them, so a sensor can ask often.


def is_clutter(name: str) -> bool:
    """Say whether a name is that of a hidden file, a lock file, or what operating systems leave about."""
    return name.startswith((".", "~$")) or normalize_name(name) in _CLUTTER


def candidates(path: Path | str) -> list[Path]:
    """Return the file itself, or the files under a folder, without settings, markets and results."""
    path = Path(path)
    if path.is_file():
        return [path]
    if not path.is_dir():
        raise InputError(
            f"{path}: no such file or folder. Check the path, or fill it with `gasmarket download`."
        )
    found = []
    seen = {path.resolve()}  # links may lead in a circle
    for parent, folders, names in os.walk(path, onerror=_raise, followlinks=True):
        wanted = []
        for folder in (Path(parent, name) for name in sorted(folders)):
            if folder.resolve() not in seen and _may_hold_raw(folder):
                seen.add(folder.resolve())
                wanted.append(folder.name)
        folders[:] = wanted
        found += [Path(parent, name) for name in names if not is_clutter(name) and not _describes(name)]
    return sorted(found)


def _raise(error: OSError) -> None:
    raise error


def _describes(name: str) -> bool:
    return name == MANIFEST or name.lower().endswith((".md", ".toml"))


def _may_hold_raw(folder: Path) -> bool:
    if (
        is_clutter(folder.name)
        or normalize_name(folder.name) in _NOT_RAW
        or (folder / "market.toml").exists()
    ):
        return False
    try:
        return "gasmarket" not in json.loads((folder / "datapackage.json").read_bytes())
    except (OSError, ValueError, TypeError):
        return True


# Opening a file


def is_web_page(path: Path) -> bool:
    """Say whether a file opens as HTML or XML does."""
    with path.open("rb") as file:
        return file.read(1000).lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<")


def sidecars(path: Path) -> list[Path]:
    """Return the files that accompany a shapefile. Any other file has none."""
    if path.suffix.lower() != ".shp":
        return []
    found = []
    for suffix in SIDECARS:
        spellings = [path.with_suffix(suffix), path.with_suffix(suffix.upper())]
        found += [file for file in spellings if file.is_file()][:1]
    return found


def documents(path: Path, label: str, known: Container[str], *, head: bool = False) -> Iterator[list[Grid]]:
    """Yield the sheets of each document in a file, which is one document unless it is a zip archive.

    `known` headings show which separator a text uses. With `head`, only the first rows are wanted.
    """
    for file in (path, *sidecars(path)):
        check_size(file)
    data = path.read_bytes()
    members = _members(data, label)
    if members is None:
        beside = {file.suffix.lower(): file.read_bytes() for file in sidecars(path)}
        yield _document(data, label, beside, known, head)
        return
    for member, content in members.items():
        if member.suffix.lower() not in _NOT_TABLES:
            check_bytes(len(content), f"{label}/{member}")
            beside = {
                other.suffix.lower(): members[other]
                for other in members
                if member.suffix.lower() == ".shp"
                and (other.parent, other.stem) == (member.parent, member.stem)
            }
            yield _document(content, f"{label}/{member}", beside, known, head)


def _members(data: bytes, label: str) -> dict[PurePosixPath, bytes] | None:
    """Return the files in a zip archive, or None if the data are no archive, or are a workbook."""
    if not data.startswith(ZIP_MARK):
        return None
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_archive(archive, label)
            names = sorted(name for name in archive.namelist() if not name.endswith("/"))
            if "[Content_Types].xml" in names or "mimetype" in names:
                return None
            wanted = [name for name in names if not any(map(is_clutter, name.split("/")))]
            return {PurePosixPath(name): archive.read(name) for name in wanted}
    except ZIP_ERRORS as error:
        raise InputError(f"{label}: is cut off, damaged or locked ({error}). Get it again.") from None


def _document(
    data: bytes, label: str, beside: Mapping[str, bytes], known: Container[str], head: bool
) -> list[Grid]:
    if label.lower().endswith(".shp"):
        return [_shapefile({**beside, ".shp": data}, label, head)]
    if data[:200].translate(None, _BEFORE_JSON).startswith((b'{"', b"[{", b"[]")):
        return [_json(data, label, head)]
    return list(grids(data, label, known, head=head))


def _json(data: bytes, label: str, head: bool) -> Grid:
    """Read a list of records, as BCB gives, or a GeoJSON feature collection, as the map servers give."""
    check_bytes(len(data), label, MAX_JSON_BYTES)
    try:
        content = json.loads(decode(data, label))
        if isinstance(content, list):
            return _records(content, label)
        if content.get("type") != "FeatureCollection":
            return Grid(label, [list(content)])
        features = content["features"]
        _check_features(len(features), label)
        attributes = _records([{**(one["properties"] or {}), "geometry": ""} for one in features], label)
        return attributes if head else _feature_collection(content, label)
    except (ValueError, LookupError, TypeError, AttributeError, RuntimeError, OverflowError) as error:
        raise InputError(f"{label}: this JSON is cut off or damaged ({error}). Get it again.") from None


def _feature_collection(content: dict[str, Any], label: str) -> Grid:
    import geopandas as gpd
    from shapely.errors import ShapelyError

    crs = (content.get("crs") or {}).get("properties", {}).get("name")
    try:
        return _layer(gpd.GeoDataFrame.from_features(content["features"], crs), label)
    except ShapelyError as error:
        raise ValueError(error) from None


def _records(records: list[dict[str, Any]], label: str) -> Grid:
    header = list(dict.fromkeys(key for record in records for key in record))
    check_cells(len(records) * (len(header) + 1), label)
    rows = [[_cell(record.get(key)) for key in header] for record in records]
    return Grid(label, [header, *rows], first=0)


def _cell(value: Any) -> Any:
    if value is None or value != value:
        return ""
    is_too_long = isinstance(value, int) and abs(value) > 2**63
    return str(value) if is_too_long or isinstance(value, list | dict | bool) else value


def _check_features(count: int, label: str) -> None:
    if count > MAX_LAYER_FEATURES:
        raise InputError(
            f"{label}: has {count:,} features, past the limit of {MAX_LAYER_FEATURES:,}. "
            "Check that it is the right layer, or move it out of the folder."
        )


def _shapefile(files: Mapping[str, bytes], label: str, head: bool) -> Grid:
    """Read a shapefile, given the content of each of its files by suffix."""
    import geopandas as gpd

    _check_shapefile(files, label)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # GDAL's; what it cannot read is reported below
        for suffix in (".shp", *SIDECARS):
            if suffix in files:
                Path(folder, f"layer{suffix}").write_bytes(files[suffix])
        try:
            if not head:
                return _layer(gpd.read_file(Path(folder, "layer.shp")), label)
            attributes = gpd.read_file(Path(folder, "layer.shp"), rows=HEAD_ROWS, ignore_geometry=True)
            return _records(attributes.assign(geometry="").to_dict("records"), label)
        except InputError:
            raise
        except Exception as error:  # on damaged bytes, the libraries raise errors of many kinds
            reason = str(error).replace(folder, "")
            raise InputError(
                f"{label}: this shapefile is cut off or damaged ({reason}). Get it again."
            ) from None


def _check_shapefile(files: Mapping[str, bytes], label: str) -> None:
    """Refuse a shapefile that lacks a file, is cut off, or would pass the limits."""
    if absent := [suffix for suffix in (".dbf", ".shx") if suffix not in files]:
        raise InputError(
            f"{label}: its {' and '.join(absent)} is missing. Keep a shapefile's files together."
        )
    shapes, index, table = files[".shp"], files[".shx"], files[".dbf"]
    declared_bytes = 2 * int.from_bytes(shapes[24:28], "big")
    if len(shapes) < max(_SHAPEFILE_HEADER_BYTES, declared_bytes):
        raise InputError(f"{label}: is cut off, being shorter than its header says. Get it again.")
    entries = range(_SHAPEFILE_HEADER_BYTES, len(index), _INDEX_ENTRY_BYTES)
    _check_features(len(entries), label)
    field_count = int.from_bytes(table[8:10], "little") // 32
    check_cells(len(entries) * field_count, label)
    # Entries that all point at one large shape would be expanded once each.
    if sum(2 * int.from_bytes(index[start + 4 : start + 8], "big") for start in entries) > len(shapes):
        raise InputError(f"{label}: is cut off or damaged, since its .shx does not match it. Get it again.")


def _layer(layer: Any, label: str) -> Grid:
    """Turn a layer's shapes into WKB in our datum. A layer that names no datum is taken to be in it."""
    layer = layer.set_geometry(layer.geometry.force_2d())
    if layer.crs:
        layer = layer.to_crs(CRS)
    return _records(layer.to_wkb().to_dict("records"), label)
