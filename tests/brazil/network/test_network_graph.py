import geopandas as gpd
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import shapely

from pipeline.brazil.network.geography import join_lines, network_points
from pipeline.brazil.stages import STAGES
from pipeline.io.parquet import write_parquet
from tests.estimated import ASSUMED, estimated, told


def graph(lines):
    return nx.from_pandas_edgelist(lines, "from_node", "to_node", create_using=nx.MultiGraph)


def test_a_branch_that_ends_near_a_line_joins_it_and_a_crossing_does_not():
    trunk, branch, crossing = [(0, 0), (100e3, 0)], [(40e3, 625), (40e3, 50e3)], [(70e3, -9e3), (70e3, 9e3)]
    edges = join_lines(np.array([shapely.LineString(line) for line in (trunk, branch, crossing)]), 3_000)
    assert edges["part"].tolist() == [0, 0, 1, 2]
    assert sorted(map(len, nx.connected_components(graph(edges)))) == [2, 4]
    assert edges["geometry"][2].touches(edges["geometry"][0])
    assert edges["geometry"][0].length + edges["geometry"][1].length == pytest.approx(100e3, rel=1e-3)


def test_links_pay_their_own_published_fees_and_none_joins_tag_to_tbg():
    links = estimated()[0]["network_links"].set_index("link")
    rate = estimated()[0]["exchange_rates"].set_index("month").loc["2022", "brl_per_usd"].mean()
    published = {"NTS-TAG": 0.77, "TAG-NTS": 0.86, "NTS-TBG": 0.50, "TBG-NTS": 0.71}
    assert (links["tariff_usd_mmbtu"] * rate).to_dict() == pytest.approx(published, abs=0.011)
    assert (links["capacity_mcmd"] >= links["peak_mcmd"]).all()


def test_a_point_falls_back_from_its_line_to_its_town_to_its_state():
    tables = estimated()[0]
    gate = tables["point_classes"].query("point_class == 'ldc' and municipality == 'Itu'").head(1)
    points = pd.concat(
        [gate.assign(point_code=town, municipality=town) for town in ("ITÚ", "Ittu", "Atlantis")]
    )
    given = {**tables, "point_classes": points.reset_index(drop=True)}
    sited, notes = network_points(given, ASSUMED)
    assert sited.set_index("point_code")["sited_by"].to_dict() == {
        "ITÚ": "line",
        "Ittu": "line",
        "Atlantis": "state",
    }
    assert {"town": "'Ittu' (SP)", "name": "itu"} in told(notes, "town_respelt")
    line = tables["network_lines"].set_index("line").geometry[sited["line"].max()]
    assert line.distance(sited.set_index("point_code").geometry["ITÚ"]) < 0.01
    unjoined, _ = network_points({**given, "network_lines": tables["network_lines"].head(0)}, ASSUMED)
    assert set(unjoined["sited_by"]) == {"town", "state"}


def test_the_graph_is_geoparquet(tmp_path):
    for stage in (stage for stage in STAGES if "geometry" in stage.schema.names):
        write_parquet(estimated()[0][stage.name], tmp_path / "table.parquet", stage.schema)
        table = gpd.read_parquet(tmp_path / "table.parquet")
        assert table.crs.to_epsg() == 4674
        assert table.geometry.within(shapely.box(-75, -35, -33, 6)).all()


def test_the_real_grid_is_one_piece_without_amazonas(real_raw):
    tables, _ = estimated(real_raw)
    lines = tables["network_lines"]
    assert nx.is_connected(graph(lines[lines["hub"].notna()]))
    assert lines.loc[lines["pipeline"].str.contains("Manaus|GARSOL"), "hub"].isna().all()
    assert lines.loc[lines["pipeline"].str.contains("GASBOL"), "hub"].eq("TBG").all()
    assert not lines.query("hub == 'TAG'").intersects(lines.query("hub == 'TBG'").union_all()).any()
    assert tables["network_points"]["sited_by"].isin(["plant", "line", "town"]).all()
