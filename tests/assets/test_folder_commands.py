import json
import socket

import pandas as pd
import pytest

from assets.cli import main
from assets.commands._summary import print_summary
from pipeline import read_market, solve
from pipeline.io.assumptions import load_assumptions
from pipeline.market.scenario import list_scenarios
from tests.assets.helpers import snapshot, write_market_folder


def test_ingest_writes_what_a_path_holds_and_drops_its_older_tables(sample_raw, tmp_path, capsys):
    month = sorted((sample_raw / "anp/movimentacao").rglob("*.csv"))[0]
    assert main(["ingest", str(sample_raw / "fed"), "--out", str(tmp_path)]) == 0
    assert main(["ingest", str(month), "--out", str(tmp_path)]) == 0
    assert set(snapshot(tmp_path)) == {"pipeline_flows.parquet", "notes.parquet", "datapackage.json"}
    flows = pd.read_parquet(tmp_path / "pipeline_flows.parquet")
    assert {"date", "operator", "point_code", "point", "direction", "flow_mcmd"} <= set(flows)
    about = json.loads((tmp_path / "datapackage.json").read_bytes())["gasmarket"]
    assert about["synthetic"] and list(about["inputs"]) == [month.name]
    assert "SYNTHETIC" in capsys.readouterr().out


@pytest.mark.parametrize("out", ["anp/..", "mme"])
def test_ingest_does_not_publish_among_its_raw_files(raw, capsys, out):
    before = snapshot(raw)
    assert main(["ingest", str(raw), "--out", str(raw / out)]) == 1
    assert "an input of this study" in capsys.readouterr().err and snapshot(raw) == before


def test_init_copies_what_can_be_edited_and_keeps_edits(sample_raw, tmp_path):
    assert main(["init", str(tmp_path)]) == 0
    assert {path.name for path in tmp_path.iterdir()} == {"assumptions", "scenarios"}
    assert all(path.is_relative_to(tmp_path) for path in list_scenarios(tmp_path).values())
    assert load_assumptions(tmp_path).frame().equals(load_assumptions(sample_raw).frame())
    (tmp_path / "scenarios/baseline.toml").write_text("horizon = 6\n")
    (tmp_path / "assumptions/hub_fees.csv").rename(tmp_path / "assumptions/Hub_Fees.xlsx")
    before = snapshot(tmp_path)
    (tmp_path / "scenarios/drought.toml").unlink()
    assert main(["init", str(tmp_path)]) == 0
    assert snapshot(tmp_path) == before


def test_init_copies_the_sample_but_never_beside_real_data(sample_raw, tmp_path, capsys):
    assert main(["init", str(tmp_path / "trial"), "--sample"]) == 0
    assert snapshot(tmp_path / "trial/anp") == snapshot(sample_raw / "anp")
    (tmp_path / "real").mkdir()
    (tmp_path / "real/rates.json").write_text('[{"data": "01/01/2022", "valor": "5.53"}]')
    assert main(["init", str(tmp_path / "real"), "--sample"]) == 1
    assert "holds real data" in capsys.readouterr().err and list(snapshot(tmp_path / "real")) == [
        "rates.json"
    ]


def test_ui_explains_bad_settings_before_it_starts(tmp_path, monkeypatch, capsys):
    pytest.importorskip("dagster_webserver")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.toml").touch()
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = ["--port", str(taken.getsockname()[1])]
        cases = {
            "in use": [],
            "not a cron": ["--cron", "monthly"],
            "would mix": ["--download"],
            "not in the raw folder": ["--scenario", "mine.toml"],
        }
        for message, arguments in cases.items():
            assert main(["ui", *port, *arguments]) == 1
            assert message in capsys.readouterr().err
    assert not (tmp_path / ".dagster").exists()


def test_the_summary_shows_congestion_and_shortage(tmp_path, capsys):
    folder = write_market_folder(tmp_path, 5)
    (folder / "links.csv").write_text(
        "name,origin,destination,tariff_usd_mmbtu,capacity_mcmd\nNorth,NTS,TAG,1,8\n"
    )
    (folder / "market.toml").write_text('start = "2023-05"\nperiods = 3\nshortage_usd_mmbtu = 60\n')
    print_summary(solve(read_market(folder)).tables(), tmp_path, False)
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert {"NTS 5.00 5.00 5.00", "TAG 60.00 60.00 60.00", "North (link) 3 of 3 54.00 54.00"} <= set(lines)
    assert any("Unserved demand in 3 of 3 periods: up to 2.00" in line for line in lines)
    assert not any("SYNTHETIC" in line for line in lines)
