"""Files that stand alone, such as a workbook: one replaces another only if that is ours and unedited.

Such a file carries a seal, which is a hash of the rest of it. Saving it from any editor breaks the seal.
"""

import hashlib
import re
from collections.abc import Sequence
from pathlib import Path

from pipeline.errors import InputError
from pipeline.io.files import atomic_write, real_path
from pipeline.publish.stored import REPORT, read_package
from pipeline.publish.swap import committing

# An LP, MPS or NL file opens with a line that ends in a comment, which can hold the seals.
_MODEL_SEALS = re.compile(rb" gasmarket((?: [0-9a-f]{12})+)(?=\r?\n)")


def _seal(content: bytes) -> bytes:
    return f"<!-- gasmarket {hashlib.sha256(content).hexdigest()} -->\n".encode()


SEAL_LENGTH = len(_seal(b""))


def check_file(path: Path, suffix: str) -> None:
    """Refuse a place that a page or a workbook cannot have, before any work is done."""
    real_path(path)
    if path.is_dir() or path.suffix.lower() != suffix:
        raise InputError(f"--out is {path}. Give it the name of a file that ends in {suffix}.")
    if (path.parent / "market.toml").exists() and suffix == ".xlsx":
        raise InputError(f"{path} would be taken for one of that market's tables. Choose another --out.")
    if path.name == REPORT and read_package(path.parent):
        raise InputError(f"{path} belongs to the publication in its folder. Choose another --out.")
    if path.exists():
        held = path.read_bytes() if path.is_file() else b""
        if held[-SEAL_LENGTH:] != _seal(held[:-SEAL_LENGTH]):
            raise _not_ours(path)


def save_file(path: Path, content: bytes, suffix: str) -> None:
    """Write a page or a workbook with its seal at the end, whole or not at all."""
    check_file(path, suffix)
    with committing(path), atomic_write(real_path(path)) as temporary:
        temporary.write_bytes(content + _seal(content))


def check_model_files(paths: Sequence[Path]) -> None:
    """Refuse to replace a model, or a file of names beside it, unless the model's seals vouch for it."""
    contents = {
        path: path.read_bytes() if path.is_file() else b"" for path in paths if real_path(path).exists()
    }
    seals: list[bytes] = []
    if found := _MODEL_SEALS.search(contents.get(paths[0], b"")):
        seals = found[1].split()
        contents[paths[0]] = _MODEL_SEALS.sub(b"", contents[paths[0]], count=1)
    for path, content in contents.items():
        if _short_seal(content) not in seals:
            raise _not_ours(path)


def save_model_files(files: dict[Path, bytes]) -> None:
    """Write a model and any files of names after it, with the seals of all on the model's first line."""
    check_model_files(list(files))
    model = next(iter(files))
    seals = b" ".join([b" gasmarket", *map(_short_seal, files.values())])
    sealed = re.sub(rb"(?=\r?\n)", seals, files[model], count=1)
    with committing(model):
        for path, content in (files | {model: sealed}).items():
            with atomic_write(real_path(path)) as temporary:
                temporary.write_bytes(content)


def _short_seal(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest()[:12].encode()


def _not_ours(path: Path) -> InputError:
    return InputError(
        f"{path} exists, and gasmarket did not write it as it is. Move it, or choose another --out."
    )
