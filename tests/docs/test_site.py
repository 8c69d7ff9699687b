"""The site builds with no warning, and serves a new reader in a real browser, wide and narrow."""

import os
import subprocess
import sys
import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.conftest import ROOT
from tests.docs.manual import WRITTEN
from tests.extras import need, need_program

WIDE, NARROW = 1400, 390
QUIET = ("gpu", "quic", "background-networking", "component-update", "sync")
TASKS = {
    "Add a terminal": "Add a terminal or a plant",
    "Use my own Brent curve": "Use your own Brent curve",
    "Read the Parquet": "Read the Parquet files",
    "Schedule a run": "Schedule a run",
    "See how far to trust a price": "Validation",
}


class SilentHandler(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder]
    as_in_make = os.environ | {"NO_MKDOCS_2_WARNING": "1"}
    built = subprocess.run(command, cwd=ROOT, env=as_in_make, capture_output=True, text=True, check=False)
    assert built.returncode == 0 and "warning" not in built.stderr.lower(), built.stderr
    return folder


@pytest.fixture(scope="module")
def address(site):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SilentHandler, directory=site)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


@pytest.fixture(scope="module")
def browser():
    chromium, api = need_program("chromium"), need("playwright.sync_api")
    with api.sync_playwright() as playwright:
        flags = ["--no-first-run", *(f"--disable-{name}" for name in QUIET)]
        started = playwright.chromium.launch(executable_path=chromium, args=flags)
        yield started
        started.close()


@contextmanager
def opened(browser, address, width):
    """The front page. Whatever is done in it must log nothing, and ask no other host for anything."""
    page, problems = browser.new_page(viewport={"width": width, "height": 800}), []

    def refuse(route):
        problems.append(route.request.url)
        route.abort()

    page.route(lambda url: not url.startswith(address), refuse)
    page.on("console", lambda message: problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.goto(address)
    yield page
    page.close()
    assert problems == []


def test_the_tutorial_is_a_page_with_its_charts(site):
    page = (site / "tutorial" / "index.html").read_text(encoding="utf-8")
    assert page.count('src="chart-') == len(list(site.glob("tutorial/chart-*.png"))) > 5
    assert (site / "tutorial.ipynb").is_file()


def test_a_bar_in_a_table_shows_without_its_escape(site):
    assert "<code>A-B|B-A:-1</code>" in (site / "markets" / "index.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("width", [WIDE, NARROW])
def test_each_common_task_is_one_click_from_the_front_page(browser, address, width):
    expect = need("playwright.sync_api").expect
    with opened(browser, address, width) as page:
        for task, heading in TASKS.items():
            page.get_by_role("link", name=task, exact=True).click()
            expect(page.get_by_role("heading", name=heading).first).to_be_in_viewport()
            page.go_back()


def test_search_finds_tasks_features_flags_and_columns(browser, address):
    expect = need("playwright.sync_api").expect
    found_in = {
        "brent curve": "scenarios/",
        "cyclic storage": "markets/",
        "--myopic": "commands/",
        "heat_rate_kcal_kwh": "data-dictionary/",
    }
    with opened(browser, address, WIDE) as page:
        for words, target in found_in.items():
            page.get_by_role("textbox", name="Search").fill(words[:-1])
            page.get_by_role("textbox", name="Search").press_sequentially(words[-1])
            start = words.lstrip("-")[:4]
            links = page.locator(f'.md-search-result a[href*="{target}"][href*="h={start}"]')
            expect(links.first).to_be_visible(timeout=60_000)


def test_no_page_is_wider_than_a_phone(browser, address):
    with opened(browser, address, NARROW) as page:
        for name in ("tutorial.md", "commands.md", *(name for name in WRITTEN if name != "index.md")):
            page.goto(address + name.removesuffix(".md") + "/")
            assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), name
