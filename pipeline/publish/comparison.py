"""Comparing published results, and publishing the comparison."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from pipeline.analysis.compare import Comparison, compare
from pipeline.language import speaking
from pipeline.publish.datapackage import listed_files, write_package, write_table
from pipeline.publish.folder import publishing
from pipeline.publish.reading import Published
from pipeline.publish.report.basis import method
from pipeline.publish.report.comparison import render_comparison
from pipeline.publish.report.page import REPORT
from pipeline.schemas.notes import NOTES, Note, notes_frame
from pipeline.schemas.tables.compare import SCHEMAS


def compare_published(results: Sequence[Published]) -> Comparison:
    """Compare result folders, and note any that was solved in another way than the first."""
    comparison = compare(*results, names=_names(results))
    first, *others = (method(result.provenance["settings"]) for result in results)
    notes = []
    for name, other in zip(comparison.names[1:], others, strict=True):
        if other != first:
            side = "B" if len(others) == 1 else name
            notes.append(Note("compare", "info", f"A was {first}. {side} was {other}."))
    return replace(comparison, notes=(*comparison.notes, *notes))


def publish_comparison(
    comparison: Comparison, results: Sequence[Published], target: Path, language: str = "en"
) -> None:
    """Write the comparison's tables and page as one folder, with the hashes of the results compared."""
    synthetic = comparison.synthetic
    notes = notes_frame(comparison.notes)
    about = {
        "kind": "comparison",
        "synthetic": synthetic,
        "a": results[0].scenario,
        "b": results[1].scenario,
        "names": list(comparison.names),
        "language": language,
        "inputs": _input_hashes(results),
    }
    with speaking(language):
        page = render_comparison(comparison, comparison.names, notes, synthetic)
    with publishing(target) as stage:
        for schema in SCHEMAS:
            write_table(getattr(comparison, schema.name), stage, schema, synthetic=synthetic)
        write_table(notes, stage, NOTES, synthetic=synthetic)
        (stage / REPORT).write_bytes(page.encode())
        write_package(stage, [*SCHEMAS, NOTES], about)


def _names(results: Sequence[Published]) -> list[str] | None:
    """Name results by their folders where their scenarios repeat and their folders do not."""
    folders = [str(result.folder) for result in results]
    scenarios = {result.scenario for result in results}
    return folders if len(scenarios) < len(results) == len(set(folders)) else None


def _input_hashes(results: Sequence[Published]) -> dict[str, str]:
    """List the hashes of the tables read, under a, b, b2, b3 and so on."""
    sides = ["a", "b", *(f"b{place}" for place in range(2, len(results)))]
    return {
        f"{side}/{name}": digest
        for side, result in zip(sides, results, strict=True)
        for name, digest in listed_files(result.package).items()
        if name.removesuffix(".parquet") in result.tables or name.startswith("market/")
    }
