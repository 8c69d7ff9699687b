"""Reading the manual's pages and their examples."""

import re
from dataclasses import dataclass

from docs.tools.reference import DOCS, PAGES
from tests.conftest import ROOT

WRITTEN = sorted(page.name for page in DOCS.glob("*.md") if page.name not in PAGES)
_FENCED = re.compile(r'^(<!-- skip: [^\n]+ -->\n)?```(\w*)(?: title="([^"]+)")?\n(.*?)^```', re.M | re.S)


@dataclass(frozen=True)
class Example:
    language: str
    title: str
    text: str
    is_skipped: bool


def text_of(page):
    return ((DOCS if page[0].islower() else ROOT) / page).read_text(encoding="utf-8")


def examples(page):
    return [
        Example(language, title, text, bool(skip))
        for skip, language, title, text in _FENCED.findall(text_of(page))
    ]
