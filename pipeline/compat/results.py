"""Lifting what any release published to today's form, as it is read.

Within a format version, tables and columns are only ever added. So a column that a file lacks is filled in,
a table that a folder lacks is empty, and a column or table that this release does not know is kept.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from pipeline.errors import InputError
from pipeline.io.parquet import read_parquet
from pipeline.messages import verbatim
from pipeline.schemas.schema import Column, Schema
from pipeline.schemas.tables import compare

Tables = Mapping[str, pd.DataFrame]

_TYPES = {
    "text": "str",
    "number": "float64",
    "integer": "int64",
    "date": "datetime64[s]",
    "boolean": "bool",
    "geometry": "object",
}
_TYPES_WITH_NULLS = _TYPES | {"integer": "float64", "boolean": "boolean"}


def read_stored(path: Path, schema: Schema | None) -> pd.DataFrame:
    """Read a published Parquet file, with every column of the schema and every column of the file.

    A column added since the file was written holds its `Column.default`, or nulls if it has none.
    """
    written = _column_names(path)
    known = schema.columns if schema else ()
    present = tuple(column for column in known if column.name in written)
    if schema is None or not present:
        return pd.read_parquet(path)
    frame = read_parquet(path, replace(schema, columns=present))
    for place, column in enumerate(known):
        if column.name not in written:
            frame.insert(place, column.name, _filled(column, frame.index))
    if unknown := [name for name in written if name not in schema.names]:
        frame[unknown] = pd.read_parquet(path, columns=unknown)
    return frame


def empty_table(schema: Schema) -> pd.DataFrame:
    """Return a table with the schema's columns and types, and no rows."""
    return pd.DataFrame({column.name: pd.Series(dtype=_TYPES[column.kind]) for column in schema.columns})


def lift_comparison(provenance: Mapping[str, Any], tables: Tables) -> tuple[Mapping[str, Any], Tables]:
    """Work out what a comparison of an earlier release did not store, and its page needs."""
    if "names" not in provenance:  # the first release compared two results, and kept only their changes
        a, b = provenance["a"], provenance["b"]
        names = [a, b] if a != b else [f"{a} (1)", f"{b} (2)"]
        provenance = {**provenance, "names": names}
        tables = {**tables, **_tables_of_pair(tables, *names)}
    if "calendar" not in provenance:
        provenance = {**provenance, "calendar": _calendar_of(tables["paths"]["period"]), "labels": {}}
    return provenance, tables


def _tables_of_pair(tables: Tables, a: str, b: str) -> Tables:
    changes, gains = tables["changes"], tables["gains"]
    sides = [changes.assign(scenario=name, value=changes[side]) for name, side in ((a, "a"), (b, "b"))]
    gain = gains["price_effect_usd"].fillna(gains["change_usd"])
    return {
        "paths": pd.concat(sides, ignore_index=True).dropna(subset="value")[compare.BY_NAME["paths"].names],
        "changes": changes.assign(scenario=b),
        "gains": gains.assign(scenario=b, gain_usd=gain),
    }


def _calendar_of(periods: pd.Series) -> dict[str, Any]:
    """Tell a calendar by the gap between its periods. A lone period that starts a month is taken for one."""
    dates = pd.DatetimeIndex(periods.unique()).sort_values()
    months_apart = round((dates[1] - dates[0]).days / 30.5) if len(dates) > 1 else int(dates[0].day == 1)
    frequency = {0: "day", 1: "month", 3: "season", 12: "year"}[months_apart]
    return {"start": f"{dates[0]:%Y-%m-%d}", "periods": len(dates), "frequency": frequency}


def _column_names(path: Path) -> list[str]:
    try:
        with path.open("rb") as file:
            return list(pq.read_schema(file).names)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path}: cannot be read as Parquet ({error}). Write it again.") from None


def _filled(column: Column, index: pd.Index) -> pd.Series:
    if column.default is None:
        return pd.Series(index=index, dtype=_TYPES_WITH_NULLS[column.kind])
    return pd.Series(column.default, index=index).astype(_TYPES[column.kind])


def market_history_of(inputs: Mapping[str, pd.DataFrame]) -> pd.DataFrame | None:
    """Return a result's `market_history`, or make one of its agents' flows and its distributors' history."""
    if "market_history" in inputs or "agent_flows" not in inputs:
        return inputs.get("market_history")
    flows = inputs["agent_flows"].dropna(subset="hub").rename(columns={"agent": "name", "flow_mcmd": "value"})
    parts = [flows[flows["kind"] != "link"]]
    if "ldc_history" in inputs:
        paid = inputs["ldc_history"].dropna(subset=["price_usd_mmbtu", "demand_mcmd"])
        spent = (paid["price_usd_mmbtu"] * paid["demand_mcmd"]).groupby(paid["month"]).sum()
        prices = (spent / paid.groupby("month")["demand_mcmd"].sum()).reset_index(name="value")
        # Those results do not say where each price was paid, so every hub has the mean.
        parts += [prices.assign(kind="price", name=hub, hub=hub) for hub in flows["hub"].unique()]
    return pd.concat(parts, ignore_index=True).assign(basis="metered")


def lift_sensitivity(provenance: Mapping[str, Any], table: pd.DataFrame) -> dict[str, Any]:
    """Give a sensitivity's provenance the labels and the span that earlier releases kept as English."""
    if "labels" in provenance:
        return dict(provenance)
    labels = [verbatim(label).record() for label in table["label"]]
    return {**provenance, "labels": labels, "span_ends": provenance["span"].split(" to ")}
