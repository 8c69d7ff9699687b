"""Checking a frame against its schema. Pandera does the checking, and this module words what it finds.

Pandera is slow to import, so it is imported only when a table is first checked.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pandas.api import types

from pipeline.errors import InputError, listing
from pipeline.schemas.schema import Column, Schema

if TYPE_CHECKING:
    from pandera.errors import SchemaError
    from pandera.pandas import Check, DataFrameSchema

# A kind takes several dtypes: whole numbers serve as numbers, and Python's dates as dates.
_IS_OF_KIND: dict[str, Callable[[pd.Series], bool]] = {
    "text": lambda values: types.infer_dtype(values) in ("string", "categorical"),
    "number": lambda values: types.is_numeric_dtype(values) and not types.is_bool_dtype(values),
    "integer": lambda values: types.is_numeric_dtype(values) and bool((values.dropna() % 1 == 0).all()),
    "date": lambda values: types.is_datetime64_dtype(values) or types.infer_dtype(values) == "date",
    "boolean": types.is_bool_dtype,
    "geometry": lambda values: all(
        isinstance(value, bytes) or hasattr(value, "geom_type") for value in values.dropna()
    ),
}
_KIND_CHECK = "kind"


def validate(frame: pd.DataFrame, schema: Schema, source: str) -> pd.DataFrame:
    """Return the frame itself, or raise an InputError that lists its problems. `source` names its file."""
    if found := problems(frame, schema):
        raise InputError(listing(f"{source}: not a valid '{schema.name}' table.", found))
    return frame


def problems(frame: pd.DataFrame, schema: Schema) -> list[str]:
    """Return everything that is wrong with the frame, with rows named by their index labels."""
    from pandera.errors import SchemaErrors

    by_position = pd.DataFrame(frame).reset_index(drop=True)
    # Pandera takes a millisecond a column, and most optional columns are blank, so they are left out.
    blank = {name for name, values in by_position.items() if values.array.isna().all()}
    checked = tuple(one for one in schema.columns if not (one.nullable and one.name in blank))
    key = tuple(name for name in schema.key if name in frame)
    try:
        pandera_schema(replace(schema, columns=checked, key=key)).validate(
            by_position, lazy=True, inplace=True
        )
    except SchemaErrors as failure:
        return _worded(failure.schema_errors, frame, schema)
    return []


@lru_cache(maxsize=512)
def pandera_schema(schema: Schema) -> "DataFrameSchema":
    """Return the schema's rules as a pandera schema."""
    import pandera.pandas as pa

    columns = {
        column.name: pa.Column(
            checks=list(_checks(column)), nullable=column.nullable, required=not column.optional
        )
        for column in schema.columns
    }
    return pa.DataFrameSchema(
        columns, unique=list(schema.key) or None, name=schema.name, description=schema.description
    )


def _checks(column: Column) -> Iterator["Check"]:
    """Yield a column's checks. Each one's `error` completes the sentence "It must be ..."."""
    from pandera.pandas import Check

    def is_of_kind(values: pd.Series) -> bool:
        return _IS_OF_KIND[column.kind](values) or bool(values.isna().all())

    yield Check(is_of_kind, name=_KIND_CHECK, ignore_na=False)
    if column.kind == "number":
        yield Check(lambda values: values.abs() != np.inf, name="finite", error="a finite number")
    if column.minimum is not None:
        yield Check.greater_than_or_equal_to(column.minimum, error=f"at least {column.minimum:g}")
    if column.maximum is not None:
        yield Check.less_than_or_equal_to(column.maximum, error=f"at most {column.maximum:g}")
    if column.choices:
        yield Check.isin(column.choices, error=f"one of {', '.join(column.choices)}")


def _worded(errors: list["SchemaError"], frame: pd.DataFrame, schema: Schema) -> list[str]:
    """Word pandera's errors: those about whole columns first, and then those about rows, in order."""
    from pandera.errors import SchemaErrorReason as Reason

    about_columns: dict[str, str] = {}
    for error in errors:
        if error.reason_code == Reason.COLUMN_NOT_IN_DATAFRAME:
            about_columns[error.failure_cases] = "is missing. Add it."
        elif getattr(error.check, "name", None) == _KIND_CHECK:
            name = error.schema.name
            about_columns[name] = f"holds {frame[name].dtype} values, not {schema[name].kind} ones."

    about_rows: list[tuple[int, str]] = []
    for error in errors:
        name = error.schema.name
        if error.reason_code == Reason.DUPLICATES:
            about_rows += [] if about_columns else _repeated_rows(frame, schema)
        elif error.reason_code == Reason.COLUMN_NOT_IN_DATAFRAME or name in about_columns:
            continue
        elif error.reason_code == Reason.SERIES_CONTAINS_NULLS:
            about_rows += [
                (place, f"'{name}' is blank. Fill it in.") for place in error.failure_cases["index"]
            ]
        elif error.reason_code == Reason.DATAFRAME_CHECK:
            cases = zip(error.failure_cases["index"], error.failure_cases["failure_case"], strict=True)
            wanted = error.check.error
            about_rows += [
                (place, f"'{name}' is {_shown(cell)}. It must be {wanted}.") for place, cell in cases
            ]
        elif frame[name].notna().any():  # a check may also fail on the dtype of a column that is all blank
            about_columns[name] = "holds values that cannot be compared with its limits."
    lines = [f"column '{name}' {text}" for name, text in about_columns.items()]
    return lines + [f"row {frame.index[place]}: {text}" for place, text in sorted(about_rows)]


def _repeated_rows(frame: pd.DataFrame, schema: Schema) -> Iterator[tuple[int, str]]:
    """Pair each row that repeats a key with the first row that has it, which pandera does not say."""
    key = [name for name in schema.key if name in frame]
    places = np.flatnonzero(frame.duplicated(key, keep=False))
    first_places: dict[str, int] = {}
    for place, cells in zip(places.tolist(), frame[key].iloc[places].to_numpy(object), strict=True):
        shown = ", ".join(f"{name} {_shown(cell)}" for name, cell in zip(key, cells, strict=True))
        first = first_places.setdefault(shown, place)
        if first != place:
            yield place, f"repeats row {frame.index[first]} ({shown}). Keep one of them."


def _shown(value: Any) -> str:
    if pd.isna(value):
        return "blank"
    if isinstance(value, pd.Timestamp | np.datetime64):
        return str(value)[:10]
    return f"{value:.10g}" if isinstance(value, float) else f"'{value}'"
