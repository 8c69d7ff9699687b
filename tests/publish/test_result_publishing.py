import json
import os
import re
import shutil
import subprocess
import sys
import time
from dataclasses import replace

import pandas as pd
import pyarrow.parquet as pq
import pytest

from assets.cli import main
from pipeline import read_market, solve, verify, write_market
from pipeline.errors import InputError, SolveError
from pipeline.io.files import sha256
from pipeline.messages import verbatim
from pipeline.publish import stored, study
from pipeline.publish.studies import result as result_kind
from pipeline.publish.studies.result import ResultTables, publish_result, read_result
from pipeline.schemas.notes import Note
from pipeline.schemas.schema import Column
from pipeline.schemas.tables.results import SCHEMAS
from tests.assets.helpers import GASMARKET, snapshot, write_market_folder

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")


def result_at(folder, cost, name="baseline"):
    return solve(read_market(write_market_folder(folder, cost)), scenario=name)


@pytest.fixture
def published(tmp_path):
    publish_result(result_at(tmp_path / "cheap", 5), tmp_path / "out" / "result")
    return tmp_path / "out" / "result"


def price_of(folder):
    """The supplying hub's price, from a whole publication that is its own market's equilibrium."""
    result = read_result(folder)
    assert verify(result.market, result.tables).passed
    return result.tables["prices"].query("hub == 'NTS'")["price_usd_mmbtu"].round(6).unique().item()


def test_a_result_reads_back_with_its_provenance(tmp_path):
    result = result_at(tmp_path / "market", 5)
    extra = pd.DataFrame({"name": ["a"], "value": ["1"], "unit": ["m"], "source": ["assumed"]})
    notes = [Note("test", "warning", verbatim("Mind the gap."))]
    publish_result(result, tmp_path / "out", extras={"assumptions": extra}, notes=notes)
    found = read_result(tmp_path / "out")
    assert found.tables["prices"]["price_usd_mmbtu"].tolist() == pytest.approx([5, 6] * 3)
    assert found.tables["notes"]["message"].tolist() == ["Mind the gap."]
    assert list(found.extras) == ["assumptions"] and found.extras["assumptions"]["value"].tolist() == ["1"]
    assert (found.scenario, found.synthetic, found.provenance["settings"]["solver"]) == (
        "baseline",
        False,
        "piqp",
    )
    assert found.provenance["inputs"]["sources.csv"] == sha256(tmp_path / "market" / "sources.csv")
    listed = {item["path"]: item["hash"] for item in found.package["resources"]}
    files = snapshot(tmp_path / "out")
    assert listed == {
        name: f"sha256:{digest}" for name, digest in files.items() if name != "datapackage.json"
    }
    prices = next(item for item in found.package["resources"] if item["name"] == "prices")
    units = {field["name"]: field.get("unit") for field in prices["schema"]["fields"]}
    assert (units["price_usd_mmbtu"], units["brl_per_usd"]) == ("US$/MMBtu", "R$/US$")


def test_a_result_keeps_its_indices_so_that_brent_can_be_changed_in_it(tmp_path):
    folder = write_market_folder(tmp_path / "market", 0)
    (folder / "sources.csv").write_text(
        "name,at,cost_usd_mmbtu,index,index_factor,index_lag\nField,NTS,1,brent,0.1,1\n"
    )
    (folder / "indices.csv").write_text("name,period,value\nbrent,,80\nbrent,2023-04,50\nbrent,2023-05,60\n")
    publish_result(solve(read_market(folder)), tmp_path / "out")
    market = read_result(tmp_path / "out").market
    # The first month's cost follows the month before the horizon, which an override leaves as it was.
    doubled = market.override("indices", name="brent", scale={"value": 2})
    for one, expected in ((market, [6, 7, 9]), (doubled, [6, 13, 17])):
        assert solve(one).prices.query("hub == 'NTS'")["price_usd_mmbtu"].tolist() == pytest.approx(expected)


def test_every_table_says_whether_it_is_synthetic(tmp_path):
    market = replace(read_market(write_market_folder(tmp_path / "market", 5)), synthetic=True)
    publish_result(solve(market), tmp_path / "out")
    marks = {
        pq.read_schema(path).metadata[b"gasmarket.synthetic"] for path in (tmp_path / "out").glob("*.parquet")
    }
    assert marks == {b"true"} and read_result(tmp_path / "out").market.synthetic


def test_frictionless_accepts_the_package_and_would_see_a_bad_table(published):
    frictionless = pytest.importorskip("frictionless")
    assert frictionless.validate(published / "datapackage.json").valid
    pd.read_parquet(published / "prices.parquet").assign(price_usd_mmbtu=-1.0).to_parquet(
        published / "prices.parquet"
    )
    assert not frictionless.validate(published / "datapackage.json").valid


def test_a_wrong_result_is_not_published(published, tmp_path):
    before, result = snapshot(published.parent), result_at(tmp_path / "dear", 9)
    tables = result.tables()
    tables["prices"] = tables["prices"].assign(price_usd_mmbtu=7.0)
    with pytest.raises(SolveError, match="nothing was published"):
        publish_result(ResultTables(result.market, "baseline", {}, tables), published)
    assert snapshot(published.parent) == before


def test_the_market_is_certified_as_written(published, tmp_path, monkeypatch):
    before, result = snapshot(published.parent), result_at(tmp_path / "dear", 9)

    def counted_twice(market, folder):
        write_market(market.with_values("sources", "cost_usd_mmbtu", 2 * market.cost), folder)

    monkeypatch.setattr(study, "write_market", counted_twice)
    with pytest.raises(SolveError, match="as written to market/"):
        publish_result(result, published)
    assert snapshot(published.parent) == before


@pytest.mark.parametrize("name", ["elastic.csv", "Sources.xlsx", "storages.csv"])
def test_a_table_added_to_the_published_market_is_set_aside(published, tmp_path, caplog, name):
    (published / "market" / name).write_text(stray := "name,at,form,intercept,slope\nMine,NTS,linear,9,1\n")
    (published / "market" / "my notes.txt").write_text("mine")
    publish_result(result_at(tmp_path / "dear", 9), published)
    assert price_of(published) == 9
    (kept,) = (published / "edited" / "market").iterdir()
    assert kept.read_text() == stray and str(kept) in caplog.text
    assert (published / "market" / "my notes.txt").read_text() == "mine"


def with_schemas(monkeypatch, schemas):
    monkeypatch.setattr(result_kind, "RESULT", replace(result_kind.RESULT, schemas=schemas))


def test_a_result_opens_after_tables_and_columns_are_added(published, monkeypatch):
    prices, *others = SCHEMAS
    added = (
        Column("tax_usd", "number", "", default=0),
        Column("rank", "integer", ""),
        Column("capped", "boolean", ""),
        Column("remark", "text", ""),
    )
    wider = replace(prices, columns=(*prices.columns[:2], *added, *prices.columns[2:]))
    with_schemas(monkeypatch, (wider, *others, replace(wider, name="taxes")))
    tables = read_result(published).tables
    assert list(tables["prices"]) == list(tables["taxes"]) == wider.names
    assert tables["prices"]["price_usd_mmbtu"].tolist() == pytest.approx([5, 6] * 3)
    assert tables["prices"]["tax_usd"].tolist() == [0] * 6
    assert tables["prices"][["rank", "capped", "remark"]].isna().all(axis=None)
    assert tables["taxes"].empty and tables["taxes"]["period"].dtype == "datetime64[s]"


def test_tables_and_columns_of_a_later_release_are_kept(published, monkeypatch):
    prices = SCHEMAS[0]
    with_schemas(monkeypatch, (replace(prices, columns=prices.columns[:-1]),))
    tables = read_result(published).tables
    assert tables["prices"]["price_usd_mmbtu"].tolist() == pytest.approx([5, 6] * 3)
    assert len(tables["supply"]) == 3


def test_a_listed_table_that_has_gone_is_refused(published):
    (published / "storage.parquet").unlink()
    with pytest.raises(InputError, match=r"removed(.|\n)*storage\.parquet"):
        read_result(published)


def test_a_market_folder_is_not_published_to(published, tmp_path):
    before = snapshot(tmp_path)
    for market in (tmp_path / "cheap", published / "market"):
        with pytest.raises(InputError, match="is a market folder"):
            publish_result(solve(read_market(market)), market)
    assert snapshot(tmp_path) == before


def test_a_published_market_can_be_edited_and_solved_in_place(published):
    sources = published / "market" / "sources.csv"
    sources.write_text(edit := "name,at,cost_usd_mmbtu\nField,NTS,8\n")
    with pytest.raises(InputError, match=r"changed(.|\n)*market/sources\.csv"):
        _ = read_result(published).market
    assert main(["solve", str(published / "market"), "--out", str(published)]) == 0
    assert price_of(published) == 8
    assert [path.read_text() for path in (published / "edited").rglob("*.csv")] == [edit]


def test_what_is_not_a_readable_result_is_refused(published):
    with pytest.raises(InputError, match=f"Did you mean {re.escape(str(published))}"):
        read_result(published.parent)
    shutil.copy(published / "supply.parquet", published / "prices.parquet")
    with pytest.raises(InputError, match=r"changed(.|\n)*prices\.parquet"):
        read_result(published)
    package = json.loads((published / "datapackage.json").read_bytes())
    package["gasmarket"]["format_version"] += 1
    (published / "datapackage.json").write_text(json.dumps(package))
    with pytest.raises(InputError, match="Install a newer gasmarket"):
        read_result(published)


def test_a_reader_overtaken_by_a_run_reads_the_new_result(published, tmp_path, monkeypatch):
    real = stored.read_stored

    def overtaken(path, schema):
        frame = real(path, schema)
        monkeypatch.undo()
        publish_result(result_at(tmp_path / "dear", 9), published)
        return frame

    monkeypatch.setattr(stored, "read_stored", overtaken)
    assert price_of(published) == 9


def test_a_reader_brings_back_a_publication_left_aside(published):
    (published.parent / ".result.publishing").mkdir()
    published.rename(published.parent / ".result.publishing" / "previous")
    assert price_of(published) == 5


def solving(tmp_path, cost, out):
    return [*GASMARKET, "solve", write_market_folder(tmp_path / f"cost {cost}", cost), "--out", out]


@posix
def test_a_killed_solve_leaves_a_whole_result(published, tmp_path):
    with subprocess.Popen(solving(tmp_path, 9, published)) as process:
        while (
            process.poll() is None
            and not (published.parent / ".result.publishing/next/prices.parquet").exists()
        ):
            time.sleep(0.001)
        process.kill()
    assert price_of(published) in (5, 9)
    assert list(published.parent.glob("*/prices.parquet")) == [published / "prices.parquet"]
    publish_result(result_at(tmp_path / "next", 7), published)
    assert price_of(published) == 7 and list(published.parent.iterdir()) == [published]


def test_racing_solves_leave_one_of_their_results(published, tmp_path):
    processes = [subprocess.Popen(solving(tmp_path, cost, published)) for cost in (7, 8, 9)]
    assert [process.wait() for process in processes] == [0, 0, 0]
    assert price_of(published) in (7, 8, 9) and list(published.parent.iterdir()) == [published]


@posix
def test_a_write_that_fails_leaves_the_last_result(published, tmp_path):
    before = snapshot(published.parent)
    limited = ["sh", "-c", 'ulimit -f 6; exec "$@"', "sh", *solving(tmp_path, 9, published)]
    done = subprocess.run(limited, capture_output=True, text=True)
    assert done.returncode == 1 and "free space" in done.stderr and "Traceback" not in done.stderr
    assert snapshot(published.parent) == before


def test_a_full_disk_leaves_the_last_result(published, tmp_path):
    """The disk is a file system that only this test sees, with room for one result and a half."""
    private = ["unshare", "--map-root-user", "--mount", "sh", "-ec"]
    (disk := tmp_path / "disk").mkdir()
    size = sum(-(-path.stat().st_size // 4096) * 4096 for path in published.rglob("*.*")) * 3 // 2
    mount = f'mount -t tmpfs -o size={size} none "$0"'
    if not shutil.which("unshare") or subprocess.run([*private, mount, disk], capture_output=True).returncode:
        pytest.skip("this system does not let a test mount a file system of its own")
    script = f'{mount}; cp -r "$1" "$0"; after="$2"; shift 2; "$@" || cp -r "$0" "$after"'
    command = [*private, script, disk, published, tmp_path / "after", *solving(tmp_path, 9, disk / "result")]
    done = subprocess.run(command, capture_output=True, text=True)
    assert "No space left" in done.stderr and "Traceback" not in done.stderr
    assert snapshot(tmp_path / "after") == snapshot(published.parent)


def test_solving_imports_neither_dagster_nor_statsmodels(tmp_path):
    command = [sys.executable, "-X", "importtime", *solving(tmp_path, 5, tmp_path / "out")[1:]]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "pipeline.publish.studies.result" in imported
    assert not re.search(r"\| +(dagster|statsmodels)$", imported, re.MULTILINE)
