"""Which code this is: a hash of gasmarket's own source, and the releases of the libraries that it uses."""

import hashlib
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]

_PACKAGES = ("pipeline", "assets")
# The libraries whose release can change a table.
_LIBRARIES = (
    "numpy",
    "scipy",
    "pandas",
    "pyarrow",
    "piqp",
    "clarabel",
    "geopandas",
    "shapely",
    "networkx",
    "pyproj",
    "python-calamine",
)


@cache
def source_hash() -> str:
    """Hash every module and data file of our packages, so that any edit gives another hash.

    It is the same wherever the code is installed, and whatever its line ends.
    """
    files = (file for package in _PACKAGES for file in (ROOT / package).rglob("*") if _is_source(file))
    hashed = hashlib.sha256()
    for name in sorted(file.relative_to(ROOT).as_posix() for file in files):
        content = (ROOT / name).read_bytes().replace(b"\r\n", b"\n")
        hashed.update(f"{name} {len(content)}\n".encode() + content)
    return hashed.hexdigest()[:20]


@cache
def library_versions() -> dict[str, str]:
    """Return the installed release of each library that takes part in the numbers."""
    versions = {}
    for name in _LIBRARIES:
        try:
            versions[name] = version(name)
        except PackageNotFoundError:
            versions[name] = "absent"
    return versions


def _is_source(file: Path) -> bool:
    """Say whether a file is ours, and not one that Python, an editor or the system left beside it."""
    parts = file.relative_to(ROOT).parts
    return not any(part.startswith((".", "__pycache__")) for part in parts) and file.is_file()
