"""How an asset shows itself in Dagster: column schemas, previews, check results and failures."""

import base64
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import dagster as dg
import pandas as pd

from pipeline.errors import GasmarketError, listing
from pipeline.schemas.notes import Note, notes_frame
from pipeline.schemas.schema import Schema

Events = Iterator[dg.AssetCheckResult | dg.MaterializeResult]

LOG = dg.get_dagster_logger("gasmarket")  # its messages reach the run's log, and `gasmarket run` prints them
NO_HISTORY = "gasmarket/no_history"  # the tag of a run that nobody can look at later
_ROWS_SHOWN = 10
_NOTES_SHOWN = 100
_OFFENDERS_SHOWN = 200


@contextmanager
def explained() -> Iterator[None]:
    """Turn an error that the user can mend into a failure that carries only its message."""
    try:
        yield
    except GasmarketError as error:
        raise dg.Failure(str(error), allow_retries=False) from None
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        raise dg.Failure(f"{where}{error.strerror or error}. Check the path and the free space.") from None


def keeps_history(context: dg.AssetExecutionContext) -> bool:
    """Say whether anyone could look at this run later. In `gasmarket run`, previews are not worth making."""
    return NO_HISTORY not in context.run.tags


def column_schema(schema: Schema) -> dict[str, dg.TableSchema]:
    """Return the metadata that lists a table's columns."""
    columns = [
        dg.TableColumn(
            column.name,
            column.kind,
            column.description + (f" In {column.unit}." if column.unit else ""),
            dg.TableColumnConstraints(nullable=column.nullable or column.optional),
        )
        for column in schema.columns
    ]
    return {"dagster/column_schema": dg.TableSchema(columns)}


def table(frame: pd.DataFrame, rows: int = _ROWS_SHOWN) -> dg.MetadataValue:
    """Show the first rows as a table, whose cells stay text: Markdown would render a user's names."""
    cells = frame.head(rows).to_dict("records")
    records = [dg.TableRecord({str(name): _cell(value) for name, value in row.items()}) for row in cells]
    return dg.MetadataValue.table(records, dg.TableSchema([dg.TableColumn(name) for name in frame.columns]))


def _cell(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%d}"
    return f"{value:.6g}" if isinstance(value, float) else getattr(value, "geom_type", str(value))


def describe(frame: pd.DataFrame, notes: Sequence[Note], *, synthetic: bool) -> dict[str, Any]:
    """Return the metadata that shows a table's size, its first rows, and its notes by their weight."""
    shown = {"dagster/row_count": len(frame), "preview": table(frame), "synthetic": synthetic, "warnings": 0}
    if notes:
        ranked = notes_frame(notes)[["level", "effect", "message"]]
        shown["warnings"] = int((ranked["level"] == "warning").sum())
        shown["notes"] = table(ranked, _NOTES_SHOWN)
    return shown


def picture(png: bytes) -> dg.MetadataValue:
    """Show a PNG image."""
    return dg.MetadataValue.md(f"![Hub prices](data:image/png;base64,{base64.b64encode(png).decode()})")


def check_spec(asset: str, statement: str, *, blocking: bool = True) -> dg.AssetCheckSpec:
    """Declare a check of an asset. If a blocking one fails, nothing downstream runs."""
    name = re.sub(r"\W+", "_", statement.lower(), flags=re.ASCII).strip("_")  # as Dagster allows
    return dg.AssetCheckSpec(name, asset=asset, description=statement, blocking=blocking)


def check_result(spec: dg.AssetCheckSpec, offenders: Sequence[str]) -> dg.AssetCheckResult:
    """Report a check, which passes if it found no offenders."""
    shown: dict[str, Any] = {"count": len(offenders)}
    if offenders:
        shown["offenders"] = table(pd.DataFrame({"offender": offenders}), _OFFENDERS_SHOWN)
    return dg.AssetCheckResult(
        check_name=spec.name,
        passed=not offenders,
        severity=dg.AssetCheckSeverity.ERROR if spec.blocking else dg.AssetCheckSeverity.WARN,
        metadata=shown,
    )


def outcomes(*findings: tuple[dg.AssetCheckSpec, Sequence[str]]) -> Iterator[dg.AssetCheckResult]:
    """Yield each check's result. If a blocking one failed, the asset then fails with its offenders."""
    failures = []
    for spec, offenders in findings:
        yield check_result(spec, offenders)
        if offenders and spec.blocking:
            asset = spec.asset_key.to_user_string()
            failures.append(listing(f"{asset} failed the check '{spec.description}':", offenders))
    if failures:
        raise dg.Failure("\n".join(failures), allow_retries=False)
