"""Comparing published results, and publishing the comparison."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from datetime import date
from pathlib import Path

from pipeline.analysis.compare import Comparison, compare
from pipeline.compat.results import lift_comparison
from pipeline.market.calendar import Calendar
from pipeline.messages import say
from pipeline.publish.report.comparison import comparison_page
from pipeline.publish.report.study import method
from pipeline.publish.stored import MARKET, StoredStudy, listed_files
from pipeline.publish.studies.result import Published
from pipeline.publish.study import READ_FROM, Publication, StudyKind, publish
from pipeline.schemas.notes import Note, notes_in
from pipeline.schemas.tables.compare import SCHEMAS


def _page(study: StoredStudy) -> str:
    about, tables = lift_comparison(study.provenance, study.tables)
    calendar = about["calendar"]
    comparison = Comparison(
        calendar=Calendar(date.fromisoformat(calendar["start"]), calendar["periods"], calendar["frequency"]),
        changes=tables["changes"],
        gains=tables["gains"],
        notes=tuple(notes_in(tables["notes"])),
        names=tuple(about["names"]),
        paths=tables["paths"],
        synthetic=study.synthetic,
        labels=about["labels"],
    )
    return comparison_page(comparison)


COMPARISON = StudyKind("comparison", SCHEMAS, _page)


def compare_published(results: Sequence[Published]) -> Comparison:
    """Compare result folders, and note any that was solved in another way than the first."""
    comparison = compare(*results, names=_names(results))
    first, *others = (method(result.provenance["settings"]) for result in results)
    notes = []
    for name, other in zip(comparison.names[1:], others, strict=True):
        if other != first:
            side = "B" if len(others) == 1 else name
            text = say("solved_differently", first=first, side=side, other=other)
            notes.append(Note("compare", "info", text))
    return replace(comparison, notes=(*comparison.notes, *notes))


def publish_comparison(
    comparison: Comparison, results: Sequence[Published], target: Path, language: str = "en"
) -> None:
    """Write the comparison's tables and page as one folder, with the hashes of the results compared."""
    about = {
        "synthetic": comparison.synthetic,
        "a": results[0].scenario,
        "b": results[1].scenario,
        "names": list(comparison.names),
        "calendar": asdict(comparison.calendar),
        "labels": dict(comparison.labels),
        "language": language,
        "inputs": _input_hashes(results),
        READ_FROM: [result.folder for result in results],
    }
    tables = {schema: getattr(comparison, schema.name) for schema in SCHEMAS}
    publish(Publication(COMPARISON, about, tables, comparison.notes), target)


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
        if name.removesuffix(".parquet") in result.tables or name.startswith(f"{MARKET}/")
    }
