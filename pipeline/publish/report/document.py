"""Rendering a page with Jinja: one HTML file that holds its own style and script, and fetches nothing."""

import base64
import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import jinja2
from markupsafe import Markup

from pipeline.language import current_language, tr
from pipeline.publish.report.blocks import Finding, Section, Tile
from pipeline.publish.report.text import SYNTHETIC, number, plain

TEMPLATES = Path(__file__).with_name("templates")


def document(
    title: str,
    subtitle: Sequence[str],
    tiles: Sequence[Tile],
    sections: Iterable[Section | None],
    *,
    synthetic: bool,
    summary: Iterable[Finding | None] = (),
) -> str:
    """Render a whole page in the language in force, leaving out whatever has nothing to show."""
    filled = [replace(one, blocks=[block for block in one.blocks if block]) for one in sections if one]
    style = (TEMPLATES / "page.css").read_text("utf-8")
    script = (TEMPLATES / "page.js").read_text("utf-8")
    template = _environment().get_template("page.html")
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
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        autoescape=True,
        optimized=False,  # a page is rendered once, so compiling is the larger cost
        finalize=_printable,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.globals.update(tr=tr, number=number)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment


def _printable(value: object) -> str:
    """Spell out control characters, which escaping alone would let through."""
    return value if isinstance(value, Markup) else plain(value)
