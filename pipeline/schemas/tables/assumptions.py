"""The lists of numbers in an assumptions folder, and the published list of all that is in force."""

from pipeline.schemas.schema import Column, Schema

SOURCE = Column("source", "text", "Where it comes from, or the word `assumed`.", True, True)

NUMBERS = Schema(
    "assumed_numbers",
    "Any file in `assumptions/` that is not named after one of the tables: one number a row.",
    (
        Column("name", "text", "The assumption."),
        Column("value", "number", "Its value."),
        Column("unit", "text", "Its unit.", True, True),
        SOURCE,
        Column("minimum", "number", "The least value allowed. Read from the shipped file only.", True, True),
        Column("maximum", "number", "The most allowed. Read from the shipped file only.", True, True),
        Column("meaning", "text", "What it does.", True, True),
    ),
    key=("name",),
)

IN_FORCE = Schema(
    "assumptions",
    "Every assumption in force. A cell of a table is named `table.row.column`.",
    (
        Column("name", "text", "The assumption."),
        Column("value", "text", "Its value, a number or a label."),
        Column("unit", "text", "Its unit.", nullable=True),
        Column("source", "text", "Where it comes from, or the word `assumed`."),
    ),
    key=("name",),
)

SCHEMAS = (IN_FORCE, NUMBERS)
