"""Reading one file of assumptions, and comparing its rows with those of another edition."""

from pathlib import Path
from typing import Any

import pandas as pd

from pipeline.io.read import read_table
from pipeline.names import normalize_name
from pipeline.schemas.notes import Note
from pipeline.schemas.schema import Schema
from pipeline.schemas.validate import validate

Rows = dict[tuple[Any, ...], dict[str, Any]]


def read_assumed(path: Path, schema: Schema, notes: list[Note]) -> pd.DataFrame:
    """Read and validate a file of assumptions. A row without a source is given the file as its source."""
    frame = validate(read_table(path, schema, notes), schema, str(path))
    return frame.assign(source=frame["source"].fillna(f"assumed in {path.name}"))


def keyed_rows(table: pd.DataFrame, schema: Schema) -> Rows:
    """Return a table's rows by their normalized key, with None in blank cells."""
    records = table.astype(object).where(table.notna(), None).to_dict("records")
    return {tuple(comparable(row[name]) for name in schema.key): row for row in records}


def same_values(one: dict[str, Any], other: dict[str, Any] | None) -> bool:
    """Tell whether two rows agree in every cell but their source."""
    return other is not None and all(
        comparable(one[name]) == comparable(other[name]) for name in one if name != "source"
    )


def comparable(cell: Any) -> Any:
    """Return a cell in the form in which cells are compared."""
    return normalize_name(cell) if isinstance(cell, str) else cell
