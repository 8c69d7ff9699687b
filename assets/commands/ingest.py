"""Read whatever publishers' files PATH holds, and write them as validated Parquet tables."""

import argparse
from pathlib import Path

from pipeline.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("path", type=Path, metavar="PATH", help="a folder of raw files, or one file")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="where to write the tables")


def run(args: argparse.Namespace) -> int:
    """Read and publish the tables, and print their sizes and the warnings."""
    from assets.commands._summary import SYNTHETIC, warning_lines
    from pipeline.brazil.ingest.catalogue import DATASETS, ingest
    from pipeline.brazil.ingest.documents import candidates
    from pipeline.publish.datapackage import write_package, write_table
    from pipeline.publish.folder import check_target, publishing
    from pipeline.schemas.notes import NOTES, notes_frame

    path = args.path.expanduser()
    out = args.out.expanduser()
    # A published folder is never searched for raw files, so publishing among them would hide them.
    if out.resolve().is_relative_to(path.resolve()) and any(
        file.resolve().is_relative_to(out.resolve()) for file in candidates(path)
    ):
        raise InputError(f"{out} holds raw files. Give --out a folder of its own.")
    check_target(out)
    found = ingest(path)
    synthetic = found.inventory.synthetic
    notes = notes_frame(found.notes)
    tables = {DATASETS[name].schema: frame for name, frame in found.tables.items()} | {NOTES: notes}
    with publishing(out) as stage:
        for schema, frame in tables.items():
            write_table(frame, stage, schema, synthetic=synthetic)
        inputs = {file.path.as_posix(): file.sha256 for file in found.inventory.files}
        write_package(stage, tables, {"kind": "ingest", "synthetic": synthetic, "inputs": inputs})
    lines = [f"  {name:<22}{len(frame):>9,} rows" for name, frame in found.tables.items()]
    lines += warning_lines(notes)
    if synthetic:
        lines.append(SYNTHETIC)
    print("\n".join([*lines, f"Files: {out}"]))
    return 0
