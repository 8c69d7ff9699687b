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


def source_version(*_: str) -> str:  # TRANSITION: source_hash()
    """Give `source_hash`."""
    return source_hash()


def source_files(*modules: str) -> set[Path]:  # TRANSITION: walk the imports in the test that needs them
    """Find the files of the modules, and of those of ours that they import at any depth."""
    import ast

    found: set[Path] = set()
    waiting = list(modules)
    while waiting:
        stem = ROOT / waiting.pop().replace(".", "/")
        for file in {stem.with_suffix(".py"), stem / "__init__.py"} - found:
            if file.exists():
                found.add(file)
                for node in ast.walk(ast.parse(file.read_bytes())):
                    if isinstance(node, ast.ImportFrom):
                        waiting += [f"{node.module}", *(f"{node.module}.{one.name}" for one in node.names)]
    return found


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
