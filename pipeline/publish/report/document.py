"""What a page is made of, and its rendering as one HTML file that holds its own style and script.

Sections and their blocks hold plain text and numbers. The templates turn them into escaped HTML.
"""

import base64
import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import ClassVar, Literal

import jinja2
from markupsafe import Markup

from pipeline.language import current_language, tr
from pipeline.publish.report.text import SYNTHETIC, Number, number, plain

MOST_ROWS = 2_000
_ROWS_IN_VIEW = 20  # a longer table scrolls

Size = Literal["wide", "half", "third", "quarter"]
Row = Sequence[object]

TEMPLATES = Path(__file__).with_name("templates")


class PageBlock:
    """A part of a section. `template` names the macro in `templates/blocks.html` that draws it."""

    template: ClassVar[str]


@dataclass(frozen=True)
class Section:
    """A heading, a leading paragraph and blocks. A block that is None had nothing to show."""

    anchor: str  # the same in every language, so that links to it hold
    title: str
    lead: str
    blocks: Sequence[PageBlock | None]


@dataclass(frozen=True)
class Finding:
    """A few sentences of the summary that opens a page."""

    heading: str
    sentences: Sequence[str]
    anchor: str = ""  # the section that says more
    alert: bool = False
    points: Sequence[str] = ()  # listed below the sentences
    small: bool = False  # set in smaller type


@dataclass(frozen=True)
class Tile:
    """A headline figure."""

    label: str
    value: str
    detail: str
    alert: bool = False


@dataclass(frozen=True)
class Marked:
    """A table's cell that opens with a highlighted word, such as "assumed"."""

    mark: str
    text: str = ""


@dataclass(frozen=True)
class Remark(PageBlock):
    """A line of small print."""

    template = "remark"
    text: str


@dataclass(frozen=True)
class Key:
    """An entry of a legend. The style is that of the series that it explains."""

    name: str
    colour: str
    style: str


@dataclass(frozen=True)
class Legend(PageBlock):
    """A legend that several charts share."""

    template = "legend"
    keys: Sequence[Key]


@dataclass(frozen=True)
class PageTable(PageBlock):
    """A titled table. A folded one opens on a click."""

    template = "table"
    title: str
    unit: str
    header: Sequence[str]
    rows: Sequence[Row]
    remark: str = ""
    size: Size = "wide"
    folded: bool = False

    @property
    def shown_rows(self) -> Sequence[Row]:
        """The rows that the page holds."""
        return self.rows[:MOST_ROWS]

    @property
    def scrolls(self) -> bool:
        """Whether the table is too long to show at once."""
        return len(self.rows) > _ROWS_IN_VIEW

    @property
    def numeric(self) -> list[bool]:
        """Whether each column holds numbers."""
        sample = self.rows[:50]
        return [any(isinstance(row[column], Number) for row in sample) for column in range(len(self.header))]


def remark_if(holds: bool, text: str) -> Remark | None:
    """Make a line of small print, if what it says holds."""
    return Remark(text) if holds else None


def table(
    title: str, unit: str, header: Sequence[str], rows: Iterable[Row], remark: str = "", size: Size = "wide"
) -> PageTable | None:
    """Make a titled table, or nothing when it has no rows."""
    listed = list(rows)
    return PageTable(title, unit, header, listed, remark, size) if listed else None


def by_columns(columns: Mapping[str, Iterable[object]]) -> tuple[list[str], list[Row]]:
    """Turn each heading's cells into the header and the rows of a table."""
    return list(columns), list(zip(*columns.values(), strict=True))


def folded(title: str, header: Sequence[str], rows: Iterable[Row]) -> PageTable | None:
    """Make a table that opens on a click, or nothing when it has no rows."""
    listed = list(rows)
    return PageTable(title, "", header, listed, folded=True) if listed else None


def document(
    title: str,
    subtitle: Sequence[str],
    sections: Iterable[Section | None],
    *,
    synthetic: bool,
    tiles: Sequence[Tile] = (),
    summary: Iterable[Finding | None] = (),
) -> str:
    """Render a whole page in the language in force, leaving out whatever has nothing to show."""
    filled = [replace(one, blocks=[block for block in one.blocks if block]) for one in sections if one]
    style = (TEMPLATES / "page.css").read_text("utf-8")
    script = (TEMPLATES / "page.js").read_text("utf-8")
    template = environment().get_template("page.html")
    return template.render(
        locale=current_language().locale,
        title=title,
        subtitle=[line for line in subtitle if line],
        banner=tr(SYNTHETIC) if synthetic else "",
        summary=[finding for finding in summary if finding and (finding.sentences or finding.points)],
        tiles=tiles,
        sections=[section for section in filled if section.lead or section.blocks],
        style=Markup(style),
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


@cache
def environment() -> jinja2.Environment:
    """Set Jinja up to escape every value, and to know `tr` and `number`."""
    jinja = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        autoescape=True,
        optimized=False,  # a page is rendered once, so compiling is the larger cost
        finalize=_printable,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    jinja.globals.update(tr=tr, number=number)
    jinja.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return jinja


def _printable(value: object) -> str:
    """Spell out control characters, which escaping alone would let through."""
    return value if isinstance(value, Markup) else plain(value)
