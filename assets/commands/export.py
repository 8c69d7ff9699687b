"""Write a published result as an Excel workbook, with a sheet for each table."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "result", type=Path, metavar="RESULT_DIR", help="a folder that `run` or `solve` wrote"
    )
    parser.add_argument(
        "--out", type=Path, metavar="FILE.xlsx", help="default: the folder's name with .xlsx, beside it"
    )


def run(args: argparse.Namespace) -> int:
    from assets.commands._summary import SYNTHETIC
    from pipeline.publish.reading import read_result
    from pipeline.publish.workbook import export_workbook

    published = read_result(args.result)
    folder = published.folder.resolve()
    path = args.out.expanduser() if args.out else folder.with_name(f"{folder.name}.xlsx")
    export_workbook(published, path)
    print(*[SYNTHETIC] * published.synthetic, f"Workbook: {path}", sep="\n")
    return 0
