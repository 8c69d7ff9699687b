"""What a table holds. One Schema drives reading, pandera, the data dictionary and the data package."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from pipeline.schemas.units import unit_of

Kind = Literal["text", "number", "integer", "date", "boolean", "geometry"]
# How a frame holds each kind. A geometry is one of shapely's.
DTYPES = {"text": "str", "number": "float64", "integer": "int64", "date": "datetime64[s]", "boolean": "bool"}


@dataclass(frozen=True)
class Column:
    """One column: what it holds, and the rules that its cells obey."""

    name: str
    kind: Kind
    description: str
    nullable: bool = False
    optional: bool = False  # a user's file may leave the whole column out
    minimum: float | None = None
    maximum: float | None = None
    choices: tuple[str, ...] = ()
    default: float | str | None = None  # what a blank cell means in a user's file

    @cached_property
    def unit(self) -> str:
        """The unit that the column's name ends in, or "" if it has none."""
        return unit_of(self.name)


@dataclass(frozen=True)
class Schema:
    """One table: its columns, and the `key` columns that together tell its rows apart."""

    name: str
    description: str
    columns: tuple[Column, ...]
    key: tuple[str, ...] = ()

    @property
    def names(self) -> list[str]:
        """The names of the columns, in order."""
        return [column.name for column in self.columns]

    def __getitem__(self, name: str) -> Column:
        return self.columns[self.names.index(name)]


def amount(name: str, description: str, *, nullable: bool = False) -> Column:
    """Return a column of numbers that cannot be negative."""
    return Column(name, "number", description, nullable, minimum=0)
