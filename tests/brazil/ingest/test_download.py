"""Downloading, against a server on loopback only."""

import hashlib
import json
import re
import shutil
import threading
from collections import Counter
from datetime import date
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import geopandas as gpd
import pandas as pd
import pytest
import tomli_w
from filelock import FileLock

from assets.cli import main
from pipeline.brazil.ingest.catalogue import DATASETS, ingest, require
from pipeline.brazil.ingest.download import transfer
from pipeline.brazil.ingest.download.run import download
from pipeline.brazil.ingest.download.sources import SHIPPED_SOURCES, find_links, local_names, read_sources
from pipeline.brazil.ingest.fields import STATES
from pipeline.errors import InputError
from tests.brazil.ingest.flow_files import flow_file, row

LINES = [f"{year}-{month:02}-01,Brazil,5.25\n" for year in range(1995, 2195) for month in range(1, 13)]
RATES = "".join(["Date,Country,Exchange rate\n", *LINES]).encode()


class Publisher(BaseHTTPRequestHandler):
    """Serves `server.files`, after first acting out each of `server.faults`: a status, a body or "cut"."""

    def do_GET(self):
        server, address = self.server, urlsplit(self.path)
        fault, body = server.faults.pop(0) if server.faults else None, server.files.get(address.path)
        if isinstance(fault, bytes):
            body = fault
        if isinstance(body, list):
            start = int(parse_qs(address.query)["resultOffset"][0])
            more = {"exceededTransferLimit": start + 7 < len(body)}
            body = json.dumps({"features": body[start : start + 7], "properties": more}).encode()
        status, headers, tag = 200, {}, f'"{hashlib.sha256(body or b"").hexdigest()}"'
        if isinstance(fault, int) or body is None:
            status, body = fault or 404, b"<html>Erro</html>"
        elif self.headers["If-None-Match"] == tag:
            status, body = 304, b""
        elif self.headers["If-Range"] == tag:
            start = int(self.headers["Range"][6:-1])
            headers["Content-Range"] = f"bytes {start}-{len(body) - 1}/{len(body)}"
            status, body = 206, body[start:]
        server.statuses.append(status)
        self.send_response(status)
        for name, value in {
            **headers,
            "Content-Length": len(body),
            **({"ETag": tag} if server.tags else {}),
        }.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body[: len(body) // 2] if fault == "cut" else body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Publisher) as server:
        server.files, server.faults, server.statuses, server.waits = {"/rates": RATES}, [], [], []
        server.tags, server.url = True, f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setattr(transfer.time, "sleep", server.waits.append)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def sources(server, tmp_path):
    rates = {"url": f"{server.url}/rates", "save": "rates.csv"}
    (tmp_path / "sources.toml").write_text(
        tomli_w.dumps({"attempts": 3, "sources": {"exchange_rates": rates}})
    )
    return tmp_path / "sources.toml"


@pytest.fixture
def raw(tmp_path):
    return tmp_path / "raw"


def test_the_shipped_sources_fill_a_folder_that_ingests(server, sample_raw, raw, tmp_path):
    def plain(pattern):
        """A sample file without its mark, standing in for the publisher's."""
        data = next(sample_raw.glob(pattern)).read_bytes()
        for encoding in ("utf-8", "utf-16-le"):
            data = data.replace("synthetic".encode(encoding), "published".encode(encoding))
        return data

    text = re.sub(r"https://[^/]+", server.url, SHIPPED_SOURCES.read_text())
    text = text.replace("first_year = 2000", f"first_year = {date.today().year - 1}")
    (tmp_path / "local.toml").write_text(text)
    plan = read_sources(tmp_path / "local.toml").sources
    addresses = [address for s in plan for address in (s.url, s.page, s.layer, *s.unlisted) if address]
    assert all(address.startswith(server.url) for address in addresses)
    lines = gpd.read_file(sample_raw / "epe/gasodutos").drop(columns="Fontes")
    links = ["/2021/gn-agosto.csv", "/2021/gn-agosto_rev1.csv/view", "/2022/gn-agosto.csv", "/notes.pdf"]
    content = {
        "pipeline_flows": "".join(f'<a href="{link}">x</a>' for link in links).encode(),
        "world_prices": b'<a href="/x/CMO-Historical-Data-Monthly.xlsx">x</a>',
        "exchange_rates": b'[{"data": "01/01/2022", "valor": "5.5341"}]',
        "pipelines": json.loads(lines.to_json())["features"],
        "plant_positions": json.loads(plain("epe/*.geojson"))["features"],
    }
    outlines = gpd.read_file(sample_raw / "ibge/uf")
    codes = [STATES[state][0] for state in outlines["UF_05"]]
    content["states"] = outlines[["geometry"]].assign(codarea=codes).to_json().encode()
    years = range(date.today().year - 1, date.today().year + 1)
    for source, year in ((source, year) for source in plan if source.first_year for year in years):
        served = plain(source.save.replace("{year}", "2022")).replace(b";2022-", f";{year}-".encode())
        server.files[urlsplit(source.url.replace("{year}", str(year))).path] = served
    for source in (source for source in plan if not source.first_year):
        address = (
            source.url.replace("{year}", str(date.today().year - 1)) or source.page or f"{source.layer}/query"
        )
        server.files[urlsplit(address).path] = content.get(source.dataset) or plain(source.save)
    server.files["/2021/gn-agosto_rev1.csv"] = plain("anp/movimentacao/2021/gn-agosto*")
    server.files["/2022/gn-agosto.csv"] = plain("anp/movimentacao/2022/gn-agosto*")
    server.files["/x/CMO-Historical-Data-Monthly.xlsx"] = plain_workbook(sample_raw, tmp_path)

    for status in ("downloaded", "unchanged"):
        statuses = Counter(report.status for report in download(raw, tmp_path / "local.toml"))
        assert statuses == {status: 19, "missing": 1}
    found = ingest(raw)
    require(found.inventory)
    assert (
        set(found.tables)
        == {source.dataset for source in plan}
        > {n for n, d in DATASETS.items() if d.required}
    )
    assert (len(found.tables["pipelines"]), found.tables["pipeline_flows"]["date"].nunique()) == (
        len(lines),
        62,
    )
    assert not found.inventory.notes
    assert {"states", "municipalities", "state_points", "pipelines"} < set(found.tables)
    records = json.loads((raw / "downloads.json").read_text())
    assert {name: r["sha256"] for name, r in records.items()} == {
        f.path.as_posix(): f.sha256 for f in found.inventory.files
    }
    assert (
        records["anp/movimentacao/2021/gn-agosto_rev1.csv"]["url"] == f"{server.url}/2021/gn-agosto_rev1.csv"
    )


def plain_workbook(sample_raw, tmp_path):
    cells = pd.read_excel(next(sample_raw.glob("worldbank/*")), header=None, engine="calamine")
    cells.replace("synthetic", "published", regex=True).to_excel(
        tmp_path / "a.xlsx", header=False, index=False
    )
    return (tmp_path / "a.xlsx").read_bytes()


def test_it_backs_off_and_resumes(server, sources, raw):
    server.faults = [503, "cut"]
    assert download(raw, sources)[0].status == "downloaded"
    assert (server.statuses, server.waits) == ([503, 200, 206], [2, 4])
    assert (raw / "rates.csv").read_bytes() == RATES


@pytest.mark.parametrize(
    ("now", "status"), [(RATES, 206), (RATES.replace(b"5.25", b"5.75"), 200)], ids=["same", "new"]
)
def test_a_later_run_resumes_only_the_same_version(server, sources, raw, now, status):
    server.faults = ["cut", 500, 500]
    assert "after 3 attempts" in str(download(raw, sources)[0].message)
    assert not (raw / "rates.csv").exists()
    server.files["/rates"] = now
    download(raw, sources)
    assert (server.statuses[-1], (raw / "rates.csv").read_bytes()) == (status, now)
    assert not list(raw.glob("*.part*"))


@pytest.mark.parametrize(("tags", "status"), [(True, 304), (False, 200)])
def test_an_unchanged_file_is_not_touched(server, sources, raw, tags, status):
    server.tags = tags
    download(raw, sources)
    before = (raw / "rates.csv").stat().st_ino
    assert download(raw, sources)[0].status == "unchanged"
    assert (server.statuses[-1], (raw / "rates.csv").stat().st_ino) == (status, before)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (b"\n<!DOCTYPE html><p>Erro", "HTML page"),
        (b"a,b\n1,2\n", "header"),
        (RATES[:-9], "cut off"),
        (None, "404"),
    ],
    ids=["html", "other", "cut", "gone"],
)
def test_a_bad_answer_leaves_the_last_good_file(server, sources, raw, capsys, body, message):
    command = ["download", "--raw-dir", str(raw), "--sources", str(sources)]
    assert main(command) == 0
    server.files["/rates"] = body
    assert main(command) == 1
    assert message in capsys.readouterr().err
    assert (raw / "rates.csv").read_bytes() == RATES


def test_an_edited_file_is_kept_aside(server, sources, raw):
    download(raw, sources)
    (raw / "rates.csv").write_bytes(RATES[:-23])
    assert download(raw, sources)[0].message.code == "edited_file_kept"
    assert [path.read_bytes() for path in raw.glob(".*.replaced")] == [RATES[:-23]]


def test_the_size_limit(server, sources, raw, monkeypatch):
    monkeypatch.setattr(transfer, "MAX_FILE_BYTES", 1000)
    assert "past the limit" in str(download(raw, sources)[0].message)


def test_it_refuses_the_sample_and_a_folder_in_use(server, sources, sample_raw, raw):
    raw.mkdir()
    with FileLock(raw / ".download.lock"), pytest.raises(InputError, match="another download"):
        download(raw, sources)
    shutil.copy(sample_raw / "mme" / "balanco.csv", raw)
    for folder in (raw, sample_raw, sample_raw / "new"):
        with pytest.raises(InputError, match="synthetic sample"):
            download(folder, sources)
    assert not server.statuses


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("rates.csv", "../rates.csv", "inside the raw folder"),
        ("url", "ulr", "Did you mean 'url'"),
        ("http:", "ftp:", "web address"),
        ("save =", "first_year = 2020\nsave =", "in both 'url' and 'save'"),
        ("save =", "first_year = 'x'\nsave =", "Give a year"),
        ("attempts = 3", "Attempts = 0", r"sources.toml, `attempts` is 0. Give a number from 1 to 20"),
        ('"rates.csv"', "7", r"\[sources.exchange_rates\], `save`: 7 must be text"),
        ('save = "rates.csv"', "", "`save` is missing. Add a line such as"),
        ("save =", "dataset = 'inflows'\nsave =", "'dataset' is not a known key"),
        ("save =", "links = '('\nsave =", "`links`.*not a regular expression"),
        ("save =", "links = 'csv'\nsave =", r"exchange_rates\]: give 'url', or 'page' with 'links'"),
        ("save =", "unlisted = 'http://127.0.0.1/a'\nsave =", "needs 'first_month'"),
        ("exchange_rates", "exchange_rate", "Did you mean 'exchange_rates'"),
    ],
)
def test_faulty_sources_are_refused(sources, old, new, message):
    sources.write_text(sources.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        read_sources(sources)


def test_a_number_of_the_sources_may_stand_in_quotes(sources):
    sources.write_text(sources.read_text().replace("attempts = 3", 'attempts = "4"'))
    assert read_sources(sources).attempts == 4


def test_links_get_plain_names_of_their_own():
    page = "".join(
        f'<a href="{link}">' for link in ("a/x/gn.csv", "b/x/gn.csv", "%2e%2e/%2e%2e/gn.csv", "mailto:a.csv")
    )
    names = list(local_names(find_links(page, "http://127.0.0.1/", r"\.csv$")).values())
    assert len(set(names)) == 3
    assert not any(".." in name or name.startswith("/") for name in names)


@pytest.mark.parametrize("answer", [b"<html>Requisicao invalida</html>", b'{"erro": "tente de novo"}', b""])
def test_an_error_sent_with_http_200_is_retried(server, sources, raw, answer):
    server.faults = [answer, answer]
    assert download(raw, sources)[0].status == "downloaded"
    assert (server.waits, (raw / "rates.csv").read_bytes()) == ([2, 4], RATES)


def test_a_renamed_file_is_found_on_its_page(server, sources, raw):
    sources.write_text(sources.read_text() + f'page = "{server.url}/page"\nlinks = "rates"\n')
    server.files = {"/page": b'<a href="/rates-2027">', "/rates-2027": RATES}
    server.faults = [None, b"<html>Em manutencao</html>"]
    assert download(raw, sources)[0].status == "downloaded"
    assert (raw / "rates.csv").read_bytes() == RATES


@pytest.fixture
def flows(server, raw, tmp_path):
    """Publishes flow files, lists those marked so, downloads, and gives the reports and each month's flow."""
    source = {
        "page": f"{server.url}/page",
        "links": "csv$",
        "save": "anp/",
        "first_month": "2022-01",
        "unlisted": [f"{server.url}/{{year}}/gn{mark}{{month}}.csv" for mark in "_-"],
    }
    (tmp_path / "flows.toml").write_text(tomli_w.dumps({"sources": {"pipeline_flows": source}}))

    def flows(listed, unlisted=None):
        files = listed | (unlisted or {})
        server.files = {
            f"/2022/{name}": flow_file(month, row(str(flow))) for name, (month, flow) in files.items()
        }
        server.files["/page"] = "".join(f'<a href="/2022/{name}">' for name in listed).encode()
        reports = {report.path.name: report for report in download(raw, tmp_path / "flows.toml")}
        table = ingest(raw).tables["pipeline_flows"]
        return reports, (1000 * table.groupby(table["date"].dt.month)["flow_mcmd"].max()).round().to_dict()

    return flows


def test_a_month_follows_its_file_through_rewriting_and_renaming(flows, raw):
    assert flows({"a.csv": (1, 100)})[1] == {1: 100}
    assert flows({"a.csv": (1, 200)})[1] == {1: 200}
    assert flows({"a_rev1.csv": (1, 300)})[1] == {1: 300}
    reports, months = flows({"b.csv": (1, 400)})
    assert months == {1: 400}
    assert reports["a_rev1.csv"].message.code == "renamed_file_set_aside"
    assert len(list(raw.rglob(".*.replaced"))) == 2


def test_a_month_is_kept_when_it_is_unlisted_or_its_address_is_reused(flows):
    flows({"a.csv": (1, 100), "b.csv": (2, 200), "c.csv": (3, 300)})
    reports, months = flows({"c.csv": (4, 400)}, unlisted={"b.csv": (2, 250)})
    assert months == {1: 100, 2: 250, 3: 300, 4: 400}
    assert (reports["a.csv"].status, reports["b.csv"].status) == ("kept", "downloaded")
    assert flows({"c.csv": (4, 400)})[1] == months


def test_months_that_were_never_listed_are_looked_for(flows, server):
    unlisted = {"gn-janeiro.csv": (1, 100), "gn_fevereiro.csv": (7, 700), "gn_marco.csv": (3, 300)}
    reports, months = flows({"d.csv": (4, 400)}, unlisted)
    assert months == {1: 100, 3: 300, 4: 400}
    assert (reports["anp"].status, reports["anp"].message.code) == ("missing", "months_not_found")
    assert str(reports["anp"].message.values["months"]) == "2022-02"
    assert not server.waits


def test_a_file_placed_by_hand_is_never_retired(flows, raw):
    raw.mkdir()
    (raw / "mine.csv").write_bytes(flow_file(1, row("100,0")))
    reports, _ = flows({"a.csv": (1, 100)})
    message = reports["a.csv"].message
    assert (message.code, message.values["month"]) == ("two_files_of_a_month", "2022-01")
    assert (raw / "mine.csv").exists()
