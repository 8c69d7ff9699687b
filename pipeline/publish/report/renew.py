"""Making the report of a published result or ensemble again, in its folder or as a file of its own."""

import json
import shutil
from collections.abc import Mapping
from pathlib import Path

from pipeline.errors import InputError
from pipeline.publish.datapackage import PACKAGE, Package, listed_files, read_package
from pipeline.publish.ensemble import KIND, read_ensemble
from pipeline.publish.folder import publishing
from pipeline.publish.reading import read_result
from pipeline.publish.report.ensemble import render_ensemble
from pipeline.publish.report.result import REPORT, render_report
from pipeline.publish.single import check_file, save_file


def renew_report(folder: Path, out: Path | None = None, language: str | None = None) -> Path:
    """Write the report to `out`, or publish the folder again with it, and return where it is.

    Without `language`, the report keeps the one in which it was published.
    """
    own = folder / REPORT
    elsewhere = out if out and out.resolve() != own.resolve() else None
    if elsewhere:
        check_file(elsewhere, ".html")
    chosen = {"language": language} if language else {}
    package, text = _render(folder, chosen)
    page = text.encode()
    if elsewhere:
        save_file(elsewhere, page, ".html")
    elif not (own.is_file() and own.read_bytes() == page):
        _republish(folder, package, page, chosen)
    return elsewhere or own


def _render(folder: Path, chosen: Mapping[str, str]) -> tuple[Package, str]:
    if (package := read_package(folder)) and package["gasmarket"].get("kind") == KIND:
        ensemble = read_ensemble(folder)
        return package, render_ensemble(ensemble.tables, {**ensemble.provenance, **chosen})
    result = read_result(folder)
    page = render_report(
        result.tables,
        result.market,
        result.extras,
        result.tables["notes"],
        synthetic=result.synthetic,
        provenance={**result.provenance, **chosen},
    )
    return result.package, page


def _republish(folder: Path, package: Package, page: bytes, chosen: Mapping[str, str]) -> None:
    """Replace the report, and record its language. The tables keep their hashes and their provenance."""
    with publishing(folder) as stage:
        if read_package(folder) != package:
            raise InputError(f"{folder} was published again meanwhile, with a new report.")
        names = set(listed_files(package)) - {REPORT}
        for path in folder.rglob("*"):
            if (name := path.relative_to(folder).as_posix()) in names:
                (stage / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy2(path, stage / name)
        (stage / REPORT).write_bytes(page)
        kept = [resource for resource in package["resources"] if resource["path"] != REPORT]
        renewed = {**package, "resources": kept, "gasmarket": {**package["gasmarket"], **chosen}}
        (stage / PACKAGE).write_text(json.dumps(renewed))  # `publishing` completes it
