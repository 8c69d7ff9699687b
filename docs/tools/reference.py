"""The manual's reference pages, made from the code. `python -m docs.tools.reference` writes them."""

import argparse
import inspect
import json
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from types import NoneType
from typing import Annotated, Any, Literal, get_args, get_origin

import pandas as pd
from pydantic.fields import FieldInfo

import pipeline
from assets.cli import build_parser
from pipeline.countries import COUNTRIES, DEFAULT_COUNTRY
from pipeline.equilibrium.results.plots import Plots
from pipeline.io.assumptions import load_assumptions, shown
from pipeline.market.changes import AdditionSettings, OverrideSettings, PathSettings
from pipeline.market.model import MarketSettings
from pipeline.market.scenario import ScenarioSettings, settings_model
from pipeline.schemas import registry
from pipeline.schemas.schema import Column

DOCS = Path(__file__).parents[1]
_GENERATED = "<!-- `make reference` writes this page from the code. Do not edit it. -->"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Write a Markdown table. A bar in a cell is escaped, so that it does not end the cell."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |" for line in lines)


# The Python API

_PYTHON = """# Python reference

This page lists the parameters and members of the [public names](api.md).
The [guide](guide.md#in-python) shows them in use."""
# These classes also have members that serve the engine, and are not part of the API.
_PUBLIC_MEMBERS = {
    "Market": ("from_frames", "override", "add", "frames", "settings", "label"),
    "Result": ("explain", "tables", "residual", "notes"),
}
_SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)


def python_reference() -> Iterator[str]:
    """Describe the public functions, then the classes with their members."""
    public = {name: getattr(pipeline, name) for name in sorted(pipeline.__all__, key=str.lower)}
    yield from (_PYTHON, "## Functions")
    for name, function in public.items():
        if not inspect.isclass(function):
            yield from _entry(f"### `{name}`", name, function)
    yield "## Classes"
    classes = {name: value for name, value in public.items() if inspect.isclass(value)}
    for name, owner in (classes | {"Result.plot": Plots}).items():
        yield f"### `{name}`"
        yield from _markdown(inspect.getdoc(owner) or "")
        for member, value in _members(name, owner):
            yield from _entry(f"#### `{name}.{member}`", member, value)


def _members(name: str, owner: type) -> Iterator[tuple[str, Any]]:
    for member in _PUBLIC_MEMBERS.get(name, vars(owner)):
        value = getattr(owner, member, None)
        is_documented = inspect.isfunction(value) or isinstance(value, property | cached_property)
        if is_documented and not member.startswith("_"):
            yield member, value


def _entry(heading: str, name: str, value: Any) -> list[str]:
    call = [f"```python\n{_signature(name, value)}\n```"] if inspect.isfunction(value) else []
    return [heading, *call, *_markdown(inspect.getdoc(value) or "")]


def _signature(name: str, function: Callable[..., Any]) -> str:
    """Show a call with its defaults and without its annotations, which the text gives in words."""
    parameters = [
        parameter.replace(annotation=inspect.Parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    call = f"{name}{inspect.Signature(parameters)}".replace("mappingproxy({})", "{}")
    return textwrap.fill(call, 110, subsequent_indent="    ")


def _markdown(docstring: str) -> Iterator[str]:
    """Turn a NumPy-style docstring into Markdown blocks."""
    summary, *sections = _SECTION.split(docstring)
    yield summary.strip()
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            yield f"```python\n{body.strip()}\n```"
            continue
        yield f"**{title}**"
        items = []
        for item in re.split(r"\n(?=\S)", body.strip()):
            term, _, text = item.partition("\n")
            description = " ".join(text.split())
            items.append(f"- `{term.partition(' : ')[0]}`" + (f": {description}" if description else ""))
        yield "\n".join(items)


# The command line

_COMMANDS = """# Commands

Type each as `gasmarket COMMAND`, or as `python -m gasmarket COMMAND`. With `--help`, it prints this text.
A command that meets bad input says what to mend, and exits with status 1."""


def commands() -> dict[str, argparse.ArgumentParser]:
    """Return the parser of each command, by its name."""
    (choices,) = (action.choices for action in _arguments(build_parser()) if action.metavar == "COMMAND")
    assert isinstance(choices, dict)
    return choices


def command_reference() -> Iterator[str]:
    """List the commands, then each one's arguments."""
    described = {name: inspect.cleandoc(parser.description or "") for name, parser in commands().items()}
    yield _COMMANDS
    summaries = [(f"[`{name}`](#{name})", about.partition("\n")[0]) for name, about in described.items()]
    yield table(("Command", "What it does"), summaries)
    for name, parser in commands().items():
        # A line that starts with the program's name is an example.
        about = re.sub(r"(?m)(?:^ *gasmarket .*\n?)+", _as_shell, described[name])
        yield from (f"## `{name}`", about.strip())
        arguments = [action for action in _arguments(parser) if action.dest != "help"]
        yield table(("Argument", "Meaning"), map(_argument_row, arguments))


def _as_shell(lines: re.Match[str]) -> str:
    return f"```sh\n{textwrap.dedent(lines[0]).strip()}\n```\n"


def _arguments(parser: argparse.ArgumentParser) -> list[argparse.Action]:
    """List a parser's arguments. argparse shows them only to the formatter of its help."""
    found: list[argparse.Action] = []

    class Collector(argparse.HelpFormatter):
        def add_argument(self, action: argparse.Action) -> None:
            found.append(action)

    parser.formatter_class = Collector
    parser.format_help()
    return found


def _argument_row(action: argparse.Action) -> tuple[str, str]:
    value = action.metavar or "|".join(action.choices or [action.dest.upper()])
    values = [] if action.nargs == 0 else [value] if isinstance(value, str) else list(value)
    if action.nargs in ("+", "*"):
        values.append("...")
    usage = " ".join([*action.option_strings, *values])
    meaning = (action.help or "") % vars(action)
    return f"`{usage}`", meaning + (" (required)" if action.required and action.option_strings else "")


# The settings

_SETTINGS = """# Settings

This page lists the keys of a [scenario's file](scenarios.md) and of a [market's](markets.md) `market.toml`.
Their case does not matter, and an unknown key is refused."""
_SCENARIO = """## Scenario settings

`gm.load_market` takes these keys as arguments too. A flag of a command, or an argument of `gm.solve`, takes
the place of the scenario's `solver`, `window`, `step` or `myopic`."""
_STRUCTURE = """A scenario's file may also have [`extends`](scenarios.md), which names a scenario to build on,
and `country`, which is `{country}` by default."""


def settings_reference() -> Iterator[str]:
    """List the keys of a scenario, of its blocks, and of market.toml."""
    general = ScenarioSettings.by_key()
    yield from (_SETTINGS, _SCENARIO, _keys(general), _STRUCTURE.format(country=DEFAULT_COUNTRY))
    for country in COUNTRIES:
        model = settings_model(country)
        own = {key: field for key, field in model.by_key().items() if key not in general}
        yield from (f"### For `{country}`", _keys(own))
        yield f"A scenario with a `market` folder cannot have these keys: {_quoted(model.estimates_only)}."
    for heading, block in (
        ("### `[[add]]`", AdditionSettings),
        ("### `[[override]]`", OverrideSettings),
        ("### A path from a sheet", PathSettings),
        ("## Market settings", MarketSettings),
    ):
        yield from (heading, inspect.getdoc(block) or "", _keys(block.by_key()))


def _keys(fields: Mapping[str, FieldInfo]) -> str:
    return table(("Key", "Default", "Meaning"), (_key_row(key, field) for key, field in fields.items()))


def _key_row(key: str, field: FieldInfo) -> tuple[str, str, str]:
    if field.is_required():
        default = "required"
    else:
        default = "" if field.default in (None, "", {}) else f"`{json.dumps(field.default)}`"
    meaning, choices = field.description or "", _choices(field.annotation)
    if any(f"`{choice}`" not in meaning for choice in choices):
        meaning += f" It is one of {_quoted(choices)}."
    return f"`{key}`", default, meaning


def _choices(annotation: Any) -> tuple[str, ...]:
    """Give the words that a setting may be, if it can be nothing else."""
    arguments = get_args(annotation)
    if get_origin(annotation) is Literal:
        return arguments
    if get_origin(annotation) is Annotated or (len(arguments) == 2 and NoneType in arguments):
        return _choices(arguments[0])
    return ()


def _quoted(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


# The tables

_DICTIONARY = """# Data dictionary

This page lists every table that gasmarket reads or publishes, with its columns."""


def data_dictionary() -> Iterator[str]:
    """Describe every table and column."""
    yield _DICTIONARY
    for name, schemas in registry.groups().items():
        yield f"## {name.capitalize()}"
        for schema in schemas:
            key = f" Key: {_quoted(schema.key)}." if schema.key else ""
            yield from (f"### `{schema.name}`", schema.description + key)
            yield table(("Column", "Type", "Unit", "Meaning", "Rules"), map(_column_row, schema.columns))


def _column_row(column: Column) -> tuple[str, ...]:
    rules = {
        "optional": column.optional,
        "may be blank": column.nullable and not column.optional,
        f"one of {_quoted(column.choices)}": column.choices,
    }
    said = [rule for rule, holds in rules.items() if holds]
    bounds = {"at least": column.minimum, "at most": column.maximum, "default": column.default}
    said += [f"{what} {value}" for what, value in bounds.items() if value is not None]
    return f"`{column.name}`", column.kind, column.unit, column.description, "; ".join(said)


# The assumptions

_ASSUMPTIONS = """# Assumptions

This page lists every number and label that the model does not take from data.
`gasmarket init DIR` copies these files. `gasmarket run --raw-dir DIR` then reads `DIR/assumptions/` over the
shipped ones, in any [saved form](data.md#files-as-people-save-them).

- **Numbers** are replaced row by row. A file of any name with the columns `name` and `value` is enough.
- **A table** is replaced whole, so start from a copy.
- A [scenario](settings.md) can change any number outside `estimation.csv`, `network.csv`,
  `thresholds.csv` and `calibration.csv`.
- Each result lists the assumptions in force, in `inputs/assumptions.parquet` and in its report.

[Tariffs](network.md#tariffs) are the operators' published fees, unless they are marked as assumed.
Point classes are model-labelled."""


def assumptions_reference() -> Iterator[str]:
    """List the shipped assumptions, with a section for each file."""
    assumptions = load_assumptions()
    yield _ASSUMPTIONS
    for file, numbers in assumptions.numbers.reset_index().groupby("file"):
        yield from (f"## {file}.csv", _frame(numbers[["name", "value", "unit", "meaning", "source"]]))
    for schema in assumptions.schemas.values():
        yield from (f"## {schema.name}.csv", schema.description, _frame(assumptions.table(schema.name)))


def _frame(frame: pd.DataFrame) -> str:
    def cell(column: str, value: object) -> str:
        text = "" if pd.isna(value) else shown(value)
        return f"`{text}`" if text and column in ("name", "pattern") else text

    return table(frame.columns, ([cell(*pair) for pair in row.items()] for row in frame.to_dict("records")))


PAGES: dict[str, Callable[[], Iterator[str]]] = {
    "reference.md": python_reference,
    "commands.md": command_reference,
    "settings.md": settings_reference,
    "data-dictionary.md": data_dictionary,
    "assumptions.md": assumptions_reference,
}


def page(name: str) -> str:
    """Return the Markdown of a generated page."""
    return "\n\n".join([*map(_without_tags, PAGES[name]()), _GENERATED]) + "\n"


def _without_tags(block: str) -> str:
    """Keep a word in angle brackets, such as <scenario>, from being read as HTML. Code is safe as it is."""
    return re.sub(r"(?s)(`+).*?\1|<(?=\w)", lambda found: "&lt;" if found[0] == "<" else found[0], block)


if __name__ == "__main__":
    for name in PAGES:
        (DOCS / name).write_bytes(page(name).encode())
