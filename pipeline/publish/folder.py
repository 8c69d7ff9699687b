"""Publishing a folder: all of it or none of it, and never at the cost of a file that someone else wrote."""

import logging
import os
import shutil
import stat
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

from pipeline.errors import InputError, listing
from pipeline.io.files import real_path, sha256, when_released
from pipeline.publish.stored import (
    MARKET,
    PACKAGE,
    complete_package,
    is_market_file,
    listed_files,
    read_package,
)
from pipeline.publish.swap import committing, exchange, flush, locked, restore, workspace

EDITED = "edited"
MOST_ENTRIES = 20_000
_IN_THE_WAY = "These are in the way, and gasmarket did not write them. Move them, or choose another --out:"
_INPUT_SUBFOLDERS = ("assumptions", "context", "scenarios")  # whatever lies in these is read

Survey = Mapping[Path, os.stat_result]

_log = logging.getLogger(__name__)


@contextmanager
def publishing(target: Path) -> Iterator[Path]:
    """Yield an empty folder. If the block succeeds, that folder becomes `target` in one step.

    The files of the previous publication go. Anything else in `target` stays where it is, and a published
    file that someone has since changed moves to `edited/`. So does a table added to the published market,
    which would make it another market than the one solved. A second writer waits for the first.
    """
    target = real_path(target)
    check_target(target)
    target.parent.mkdir(parents=True, exist_ok=True)
    work = workspace(target)
    with locked(target):
        restore(target)
        if work.exists():  # left by a run that was killed, or that could not remove an open file
            when_released(lambda: _remove(work), work)
        stage = work / "next"
        try:
            stage.mkdir(parents=True)
            yield stage
            complete_package(stage)
            flush(stage, *stage.rglob("*"))
            with committing(target):
                if target.exists():
                    _replace(target, stage)
                else:
                    when_released(lambda: stage.rename(target), target)
                    flush(target.parent)
        finally:
            restore(target)
            shutil.rmtree(work, ignore_errors=True)


def check_target(target: Path) -> None:
    """Refuse a place that cannot be published to, before any work is done."""
    target = real_path(target)
    nearest = next(path for path in (target, *target.parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, and the results need a folder. Give --out another name.")
    if nearest != target and not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest} cannot be written to. Give --out another folder.")
    if nearest == target and (os.path.ismount(target) or not os.access(target.parent, os.W_OK)):
        raise _needs_own_folder(target, "cannot be replaced in one step")


def check_contents(target: Path, kind: str, files: Iterable[str]) -> None:
    """Refuse a folder that holds another kind of output, or a user's file of one of these names."""
    package = read_package(target)
    if package and (other := package["gasmarket"].get("kind")) != kind:
        raise _holds_other_kind(target, other)
    ours = {PACKAGE, *listed_files(package)} if package else set()
    taken = [str(target / name) for name in sorted({PACKAGE, *files} - ours) if (target / name).exists()]
    if taken and read_package(target) == package:  # else another run published them meanwhile
        raise InputError(listing(_IN_THE_WAY, taken))


def check_apart(target: Path, inputs: Iterable[Path | str], files: Sequence[str]) -> None:
    """Refuse a publication of these files that would change one of its own inputs.

    It would in a folder that is an input or a part of one, and where it writes or removes a file of an input.
    A folder of its own inside an input is no part of it, since a publication is never read as an input there.
    """
    place = real_path(target)
    previous = listed_files(package) if (package := read_package(place)) else {}
    for source in (real_path(Path(one)) for one in inputs):
        if not source.exists():
            continue
        if _lies_in(source, place):
            if source.samefile(place):
                raise InputError(f"{target} is an input of this study. Give --out a folder of its own.")
            if any(_lies_in(place / name, source) for name in (*files, *previous)):
                raise InputError(
                    f"Publishing in {target} would change {source}, an input of this study. "
                    "Give --out a folder of its own."
                )
        if _lies_in(place, source) and _is_read_with(place, source):
            raise InputError(
                f"{target} is a part of {source}, an input of this study. Give --out a folder of its own."
            )


def _lies_in(path: Path, folder: Path) -> bool:
    """Say whether a path is a folder or lies under it, even on a file system that ignores case."""
    return folder.exists() and any(one.exists() and one.samefile(folder) for one in (path, *path.parents))


def _is_read_with(subfolder: Path, source: Path) -> bool:
    if subfolder.parent == source and subfolder.name.lower() in _INPUT_SUBFOLDERS:
        return True
    return read_package(subfolder) is None and any(path.is_file() for path in subfolder.rglob("[!.]*"))


def _holds_other_kind(target: Path, kind: str) -> InputError:
    return InputError(f"{target} holds another command's output ({kind}). Choose another --out.")


def _remove(folder: Path) -> None:
    """Delete a folder of ours, which may hold links to files in a user's read-only folders."""
    for path, status in _walk(folder):
        if stat.S_ISDIR(status.st_mode):
            (folder / path).chmod(stat.S_IRWXU)
    shutil.rmtree(folder)


def _needs_own_folder(target: Path, why: str) -> InputError:
    return InputError(f"{target} {why}. Give the results a folder of their own, such as {target / 'result'}.")


def _walk(root: Path, under: Path = Path()) -> Iterator[tuple[Path, os.stat_result]]:
    """Yield every entry by its relative path, each folder before what it holds. Links are not followed."""
    for name in sorted(entry.name for entry in (root / under).iterdir()):
        status = (root / under / name).lstat()
        yield under / name, status
        if stat.S_ISDIR(status.st_mode):
            yield from _walk(root, under / name)


def _survey(target: Path) -> Survey:
    """List all that the folder holds now, so that a file saved during the publication can be noticed."""
    found = dict(islice(_walk(target), MOST_ENTRIES + 1))
    if len(found) > MOST_ENTRIES:
        raise _needs_own_folder(target, f"holds more than {MOST_ENTRIES:,} files")
    if any(stat.S_ISDIR(status.st_mode) and os.path.ismount(target / path) for path, status in found.items()):
        raise _needs_own_folder(target, "has another file system mounted inside it")
    return found


def _replace(target: Path, stage: Path) -> None:
    """Exchange the folders, with everything that is not ours linked into the new one first."""
    found = _survey(target)
    places = _places(target, stage, found)
    _carry(target, stage, places)
    shutil.copymode(target, stage)
    inside = _is_working_in(target)
    exchange(stage, target)
    _rescue(stage, target, found, places)
    for old, new in places.items():
        if old != new:
            _log.warning("%s had been edited or added. Your version is now %s.", target / old, target / new)
    if inside:
        _return_to(stage, target)


def _places(target: Path, stage: Path, found: Survey) -> dict[Path, Path]:
    """Decide where each entry that is not ours to delete will be in the new folder.

    A published file that is unchanged is left out, and so is deleted. One that was edited goes to `edited/`.
    Anything else keeps its place, and is refused if a different file of the new publication needs that place.
    """
    previous = _previous_files(target, stage)
    folders = {parent for path in previous for parent in path.parents}
    places = {}
    clashes = []
    for path, status in found.items():
        regular = stat.S_ISREG(status.st_mode)
        new = stage / path
        if regular and path in previous:
            if (digest := sha256(target / path)) != previous[path]:
                places[path] = _aside(path, digest)
        elif stat.S_ISDIR(status.st_mode) and not new.is_file():
            if path not in folders:
                places[path] = path
        elif _joins_market(target, stage, path):
            places[path] = _aside(path, sha256(target / path) if regular else f"{status.st_ino:08x}")
        elif not new.exists():
            places[path] = path
        elif not (regular and new.is_file() and sha256(new) == sha256(target / path)):
            clashes.append(str(target / path))
    if clashes:
        raise InputError(listing(_IN_THE_WAY, clashes))
    return places


def _joins_market(target: Path, stage: Path, path: Path) -> bool:
    """Say whether someone's file lies in a published `market/`, where it would be read as a table."""
    in_market = path.parent == Path(MARKET) and (stage / MARKET / "market.toml").exists()
    return in_market and read_package(target) is not None and is_market_file(target / path)


def _previous_files(target: Path, stage: Path) -> dict[Path, str]:
    """Return the hash of each file of the publication being replaced, which must be of the same kind."""
    old = read_package(target)
    new = read_package(stage)
    if old is None or new is None:
        return {}
    if (kind := old["gasmarket"].get("kind")) != new["gasmarket"]["kind"]:
        raise _holds_other_kind(target, kind)
    files = {Path(name): digest for name, digest in listed_files(old).items()}
    return {**files, Path(PACKAGE): sha256(target / PACKAGE)}


def _aside(path: Path, digest: str) -> Path:
    """Name a user's version of a file under `edited/`, with a hash that tells versions apart."""
    return EDITED / path.with_name(f"{path.stem}.{digest[:8]}{path.suffix}")


def _carry(source: Path, destination: Path, places: Mapping[Path, Path]) -> None:
    """Make entries appear in a second folder too, as the same files where the file system allows."""
    folders = []
    for old, new in sorted(places.items(), key=lambda move: move[0] != move[1]):
        origin = source / old
        copy = destination / new
        copy.parent.mkdir(parents=True, exist_ok=True)
        if origin.is_symlink():
            copy.symlink_to(origin.readlink())
        elif origin.is_dir():
            copy.mkdir(exist_ok=True)
            folders.append((origin, copy))
        elif not (copy.is_file() and sha256(copy) == sha256(origin)):
            try:
                os.link(origin, copy)
            except FileExistsError:
                raise
            except OSError:
                shutil.copy2(origin, copy)
    for origin, copy in folders:
        shutil.copystat(origin, copy)


def _signature(status: os.stat_result) -> tuple[int, int, int]:
    return status.st_ino, status.st_size, status.st_mtime_ns


def _rescue(old: Path, target: Path, found: Survey, places: Mapping[Path, Path]) -> None:
    """Move over whatever someone saved between the survey and the exchange."""
    for path, status in list(_walk(old)):
        if stat.S_ISDIR(status.st_mode) or (path in found and _signature(found[path]) == _signature(status)):
            continue
        taken = path not in places and os.path.lexists(target / path)
        place = target / (_aside(path, f"{status.st_ino:08x}") if taken else places.get(path, path))
        place.parent.mkdir(parents=True, exist_ok=True)
        (old / path).replace(place)


def _is_working_in(target: Path) -> bool:
    try:
        return Path.cwd().is_relative_to(target)
    except FileNotFoundError:
        return False


def _return_to(original: Path, target: Path) -> None:
    """Refill the original folder and exchange again, so that a shell standing in it sees the new files."""
    found = _survey(target)
    for path, status in reversed(list(_walk(original))):
        if not stat.S_ISDIR(status.st_mode):
            (original / path).unlink()
        elif path not in found or not stat.S_ISDIR(found[path].st_mode):
            (original / path).rmdir()
    places = {path: path for path in found}
    _carry(target, original, places)
    exchange(original, target)
    _rescue(original, target, found, places)
