"""Writing the sample into a folder."""

from pathlib import Path

from pipeline.brazil.ingest.catalogue import is_sample_file
from pipeline.brazil.ingest.dataset import some
from pipeline.brazil.ingest.documents import candidates
from pipeline.brazil.ingest.sample.files import WRITERS
from pipeline.brazil.ingest.sample.world import invent
from pipeline.errors import InputError
from pipeline.io.files import atomic_write

_README = """\
# Synthetic sample

**The numbers in the publishers' folders here are invented.** `gasmarket sample DIR` generates them from a
seed. They follow the layouts of ANP, MME, EPE, ONS, IBGE, the World Bank and the Federal Reserve, and are
sized from published totals, but none is an observation. Routes and outlines are coarse sketches.

Each file holds the words `gasmarket synthetic sample`, and any result that rests on one is marked synthetic.
For real data, run `gasmarket download --raw-dir DIR` with another folder.
"""


def write_sample(folder: Path | str, seed: int | None = None) -> list[Path]:
    """Write the sample. It may replace an earlier sample, but never mixes with or replaces other files."""
    folder = Path(folder)
    if folder.is_file():
        raise InputError(f"{folder}: is a file. Name a new or empty folder for the sample.")
    world = invent(seed)
    files = {"README.md": _README.encode()} | {path: data for write in WRITERS for path, data in write(world)}
    others = [path for path in candidates(folder) if not is_sample_file(path)] if folder.exists() else []
    readme = folder / "README.md"
    title = files["README.md"].partition(b"\n")[0]
    if readme.exists() and not readme.read_bytes().startswith(title):
        others.append(readme)
    if others:
        names = some(path.relative_to(folder) for path in others)
        raise InputError(
            f"{folder}: holds files that are not the sample's ({names}). Name a new or empty folder."
        )
    for name, data in files.items():
        with atomic_write(folder / name) as temporary:
            temporary.write_bytes(data)
    return [folder / name for name in files]
