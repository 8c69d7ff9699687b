"""What the tests of the report, the comparison and the workbook share."""

from html.parser import HTMLParser
from types import SimpleNamespace

import pandas as pd

import pipeline
from pipeline.language import speaking
from pipeline.market.model import make_market
from pipeline.publish.report.result import result_page
from pipeline.publish.studies.result import publish_result
from pipeline.schemas.notes import notes_frame
from tests.known import case, link, market, row

HOSTILE = {
    "hub": "</script><script>window.hit=1</script>",
    "far": "<img src=x onerror=window.hit=1>",
    "link": '"><svg onload=window.hit=1> &amp; <!--',
    "source": '=HYPERLINK("x","y")',
    "town": "_x0041_ $\\frac{a$",
    "ldc": "#N/A",
    "kind": "</style>\x1b[31m\x01\u202e",
}


def hostile_market():
    """Every name means something to a browser, a spreadsheet, matplotlib or a terminal. The link is full."""
    names = HOSTILE
    settings, frames = case(
        periods=3,
        settings={"description": "<b>bold</b>"},
        sources=[row(names["source"], names["hub"], cost=[5, 6, 7], kind=names["kind"], owner="@me")],
        inelastic=[row(names["town"], names["hub"], demand=4)],
        elastic=[row(names["ldc"], names["far"], form="linear", a=[20, 30, 40], b=1)],
        links=[row(names["link"], origin=names["hub"], destination=names["far"], capacity=10)],
    )
    return make_market(settings, frames | {"hubs": pd.DataFrame({"name": [names["hub"], names["far"]]})})


def two_hubs(**settings):
    """A sells at 5. The link carries 10 at most, so B pays 6 in January, and its own 9 in February."""
    return market(
        "A B",
        periods=2,
        settings=settings,
        links=[link("A", "B", capacity=10, tariff=1)],
        sources=[row("Field", "A", cost=5, kind="domestic"), row("Ship", "B", cost=9, kind="lng")],
        inelastic=[row("Town", "B", demand=[8, 16], kind="ldc")],
    )


def page_of(result, extras=None, notes=(), language="en", **tables):
    """A result's page, with no folder behind it. Any `tables` replace the result's own."""
    stored = SimpleNamespace(
        tables=result.tables() | {"notes": notes_frame(notes)} | tables,
        market=result.market,
        extras=extras or {},
        provenance={"settings": result.settings},
        synthetic=False,
    )
    with speaking(language):
        return result_page(stored)


def published(one, folder, **options):
    publish_result(pipeline.solve(one, scenario=folder.name, **options), folder)
    return folder


class Page(HTMLParser):
    """A page's elements, its summary, its headings, and its table rows as lists of text."""

    def __init__(self, text):
        super().__init__()
        self.elements, self.rows, self.headings, self.text, self._open = [], [], [], "", []
        self.summary = ""
        self.feed(text)
        self.summary = " ".join(self.summary.split())

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))
        if tag not in ("meta", "link", "input", "img"):
            self._open.append(tag)
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.rows[-1].append("")

    def handle_endtag(self, tag):
        assert self._open.pop() == tag

    def handle_data(self, data):
        self.text += data * (not {"script", "style"} & set(self._open))
        self.summary += data * ("dl" in self._open)
        self.headings += [data] * ("h2" in self._open)
        if {"td", "th"} & set(self._open):
            self.rows[-1][-1] += data
