"""Numbers and arrays as JSON, bit for bit, under keys that belong to the file's format and not to the code.

    POINT = StoredForm(Point, {"name": TEXT, "by_month": NUMBERS})

A form lists the stored keys in the order of its dataclass's fields, so a field or a class can be renamed
and the files stay as they are.
"""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.errors import InputError


@dataclass(frozen=True)
class Codec:
    """How one kind of value becomes JSON, and is made again from it."""

    store: Callable[[Any], Any]
    restore: Callable[[Any], Any]


@dataclass(frozen=True)
class StoredForm:
    """How a dataclass is stored: a key for each of its fields in turn, with the kind of value under it."""

    kind: type
    keys: "Mapping[str, Codec | StoredForm]"

    def store(self, value: Any) -> dict[str, Any]:
        """Give an object in a form that JSON can hold."""
        parts = zip(self.keys.items(), fields(value), strict=True)
        return {key: codec.store(getattr(value, field.name)) for (key, codec), field in parts}

    def restore(self, record: Mapping[str, Any]) -> Any:
        """Make the object again."""
        return self.kind(*(codec.restore(record[key]) for key, codec in self.keys.items()))


def _cells(array: np.ndarray) -> list[Any]:
    """Give an array as nested lists, with None for NaN."""
    cells = array.astype(object)
    cells[np.isnan(array)] = None
    return list(cells.tolist())


TEXT, NUMBER, INTEGER = Codec(str, str), Codec(float, float), Codec(int, int)
TEXTS = Codec(list, tuple)
NUMBERS = Codec(_cells, lambda cells: np.array(cells, float))
INTEGERS = Codec(_cells, lambda cells: np.array(cells, np.int64))
FLAGS = Codec(_cells, lambda cells: np.array(cells, bool))


def write_record(record: Mapping[str, Any], path: Path) -> None:
    """Write what a form has stored."""
    path.write_bytes(f"{json.dumps(record, allow_nan=False, ensure_ascii=False)}\n".encode())


def read_record(path: Path, restore: Callable[[Any], Any], remedy: str) -> Any:
    """Read a file, and make its object with `restore`. A spoilt file is refused, with the remedy."""
    try:
        return restore(json.loads(path.read_bytes()))
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise InputError(f"{path} cannot be read ({error}). {remedy}") from None
