"""The page's building blocks. Whatever is not already Markup is escaped on its way in."""

import base64
import hashlib
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from markupsafe import Markup, escape

from pipeline.publish.report.text import SYNTHETIC, Number, plain

MOST_ROWS = 2_000
_SHOWN_ROWS = 18  # a longer table scrolls


@dataclass(frozen=True)
class Section:
    title: str
    lead: str
    blocks: Sequence[Markup]

    @property
    def anchor(self) -> str:
        return self.title.lower().replace(" ", "-")


def tag(name: str, /, *children: object, **attributes: object) -> Markup:
    """An element. `class_` stands for `class`, `data_x` for `data-x`, and None leaves an attribute out."""
    given = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_safe(value)}"'
        for key, value in attributes.items()
        if value is not None
    )
    end = "" if name in ("input", "link", "meta") else f"</{name}>"
    return Markup(f"<{name}{given}>{''.join(map(_safe, children))}{end}")


def _safe(value: object) -> str:
    return value if isinstance(value, Markup) else escape(plain(value))


def data(value: object) -> Markup:
    """Values for the page's script. With `<` escaped, no text can end the element."""
    text = json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return tag("script", Markup(text), type="application/json")


def note(text: str) -> Markup:
    return tag("p", text, class_="note") if text else Markup()


def card(title: str, unit: str, *content: Markup, size: str = "wide", **attributes: object) -> Markup:
    caption = tag("figcaption", tag("b", title), " ", tag("span", unit))
    return tag("figure", caption, *content, class_=size, **attributes)


def grid(header: Sequence[str], rows: Sequence[Sequence[object]]) -> Markup:
    right = [
        "n" if any(isinstance(row[c], Number) for row in rows[:50]) else None for c in range(len(header))
    ]

    def line(cell: str, cells: Sequence[object]) -> Markup:
        return tag("tr", *(tag(cell, text, class_=side) for text, side in zip(cells, right, strict=True)))

    body = tag("tbody", *(line("td", row) for row in rows[:MOST_ROWS]))
    whole = tag("table", tag("thead", line("th", header)), body)
    if len(rows) <= _SHOWN_ROWS:
        return tag("div", whole, class_="rows")
    cut = f"The first {MOST_ROWS:,} of {len(rows):,} rows. The Parquet files hold them all."
    remark = cut if len(rows) > MOST_ROWS else f"{len(rows):,} rows: scroll the table for more."
    return tag("div", whole, class_="rows long") + note(remark)


def table(
    title: str,
    unit: str,
    header: Sequence[str],
    rows: Iterable[Sequence[object]],
    remark: str = "",
    size: str = "wide",
) -> Markup:
    """A titled table, or nothing when it has no rows."""
    listed = list(rows)
    return card(title, unit, grid(header, listed), note(remark), size=size) if listed else Markup()


def folded(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> Markup:
    """A table that opens on a click, or nothing when it has no rows."""
    if not (listed := list(rows)):
        return Markup()
    return tag("details", tag("summary", f"{title} ({len(listed):,})"), grid(header, listed), class_="wide")


def slider(labels: Sequence[str], start: int) -> Markup:
    control = tag("input", type="range", min=0, max=len(labels) - 1, value=start, autocomplete="off")
    return tag("label", "Period", control, tag("output", labels[start]), class_="slider")


def tile(label: str, value: str, detail: str, *, alert: bool = False) -> Markup:
    parts = tag("span", label), tag("b", value), tag("small", detail)
    return tag("div", *parts, class_="tile alert" if alert else "tile")


def document(
    title: str,
    subtitle: Sequence[str],
    tiles: Sequence[Markup],
    sections: Iterable[Section | None],
    *,
    synthetic: bool,
) -> str:
    """The whole page. Its policy lets the browser run our one script, and fetch nothing."""
    style, script = (Path(__file__).with_name(name).read_text("utf-8") for name in ("page.css", "page.js"))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; style-src 'unsafe-inline'; img-src data:; script-src 'sha256-{digest}'"
    head = (
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"{title} · gasmarket{' (synthetic data)' * synthetic}"),
        tag("link", rel="icon", href="data:,"),
        tag("style", Markup(style)),
    )
    shown = [section for section in sections if section]
    banner = tag("div", SYNTHETIC, class_="banner", role="alert") if synthetic else Markup()
    links = tag("nav", *(tag("a", section.title, href=f"#{section.anchor}") for section in shown))
    heading = tag(
        "header",
        tag("small", "Gas market report"),
        tag("h1", title),
        *(tag("p", line) for line in subtitle if line),
    )
    main = tag("main", heading, tag("div", *tiles, class_="tiles"), *map(_section, shown))
    body = tag("div", banner, links, class_="top"), main, tag("div", id="tip"), tag("script", Markup(script))
    return f"<!doctype html>\n{tag('html', tag('head', *head), tag('body', *body), lang='en')}\n"


def _section(section: Section) -> Markup:
    blocks = tag("div", *section.blocks, class_="blocks")
    lead = tag("p", section.lead, class_="lead")
    return Markup("\n") + tag("section", tag("h2", section.title), lead, blocks, id=section.anchor)
