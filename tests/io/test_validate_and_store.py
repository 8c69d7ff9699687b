from collections import Counter

import geopandas as gpd
import pandas as pd
import pyarrow.parquet as pq
import pytest
import shapely

from pipeline.brazil.schemas.raw import BY_NAME
from pipeline.errors import InputError
from pipeline.io.files import atomic_write
from pipeline.io.parquet import read_parquet, write_parquet
from pipeline.io.settings import match_keys, read_toml
from pipeline.schemas import registry
from pipeline.schemas.schema import Column, Schema
from pipeline.schemas.validate import pandera_schema, problems, validate

SCHEMA = Schema(
    "things",
    "",
    (
        Column("name", "text", ""),
        Column("day", "date", "", nullable=True),
        Column("kind", "text", "", nullable=True, choices=("a", "b")),
        Column("share", "number", "", minimum=0, maximum=1),
        Column("count", "integer", ""),
    ),
    key=("name", "day"),
)


def good():
    days = pd.to_datetime([None, "2026-02-01"]).as_unit("s")
    return pd.DataFrame(
        {"name": ["x", "x"], "day": days, "kind": ["a", None], "share": [0.0, 1], "count": [1, 2]}
    )


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({}, ""),
        ({"name": ["x", None]}, "row 1: 'name' is blank"),
        ({"share": [-1.0, 0.5]}, "row 0: 'share' is -1. It must be at least 0"),
        ({"share": [0.5, float("inf")]}, "finite"),
        ({"kind": ["a", "c"]}, "one of a, b"),
        ({"day": pd.NaT}, "row 1: repeats row 0"),
        ({"count": ["1", "2"]}, "not integer"),
        ({"share": ["a", "b"]}, "not number"),
        ({"share": [0.5, 2]}, "row 1: 'share' is 2. It must be at most 1"),
        ({"name": None, "day": pd.NaT}, "row 1: repeats row 0"),
        ({"kind": None}, ""),
    ],
)
def test_each_rule_that_pandera_finds_broken_is_worded(change, said):
    found = problems(good().assign(**change), SCHEMA)
    assert said in " ".join(found)
    assert bool(found) == bool(said)


def test_a_missing_column_is_named_and_a_blank_one_passes():
    assert problems(good().drop(columns="name"), SCHEMA) == ["column 'name' is missing. Add it."]
    assert len(problems(good().drop(columns=["name", "day"]), SCHEMA)) == 2
    assert not problems(good()[:0].astype("str"), SCHEMA)
    nullable = Schema("x", "", (Column("size", "number", "", nullable=True, minimum=0),))
    assert not problems(pd.DataFrame({"size": [None, None]}), nullable)
    assert not problems(pd.DataFrame({"size": pd.Series([], dtype="str")}), nullable)
    assert list(pandera_schema(SCHEMA).columns) == SCHEMA.names


def test_every_offending_row_is_listed():
    with pytest.raises(InputError, match=r"(?s)things\.csv.*row 7.*row 9"):
        validate(good().assign(share=2.0).set_axis([7, 9]), SCHEMA, "things.csv")


def test_parquet_reads_back_and_repeats_its_bytes(tmp_path):
    write_parquet(good(), tmp_path / "a", SCHEMA, {"k": "v"})
    write_parquet(pd.concat([good()[:1], good()[1:]]), tmp_path / "b", SCHEMA, {"k": "v"})
    pd.testing.assert_frame_equal(read_parquet(tmp_path / "a", SCHEMA), good())
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    write_parquet(good()[:0], tmp_path / "empty", SCHEMA)
    assert pq.read_schema(tmp_path / "empty").field("day").type == "date32"


def test_geometry_is_geoparquet(tmp_path):
    frame = pd.DataFrame({"state": ["RJ"], "geometry": [shapely.box(-44, -23, -41, -21)]})
    write_parquet(frame, tmp_path / "a", BY_NAME["states"])
    for layer in (gpd.read_parquet(tmp_path / "a"), read_parquet(tmp_path / "a", BY_NAME["states"])):
        assert (layer.crs.to_epsg(), layer.geometry[0].area) == (4674, 6)


def test_a_failed_write_leaves_the_old_file_alone(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(RuntimeError), atomic_write(tmp_path / "a") as temporary:
        temporary.write_text("half")
        raise RuntimeError
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_settings_as_people_type_them(tmp_path, encoding):
    text = "name = “Pecém”\r\nstart = 2026-01\r\nprice = 1.234,5 # dear\r\nrolled = TRUE\r\n"
    (tmp_path / "a.toml").write_bytes(text.encode(encoding))
    assert read_toml(tmp_path / "a.toml") == {
        "name": "Pecém",
        "start": "2026-01",
        "price": 1234.5,
        "rolled": True,
    }


@pytest.mark.parametrize("line", ["price = 1,234", "a = 2", "name = open", 'name = "open'])
def test_bad_settings_name_their_line(tmp_path, line):
    (tmp_path / "a.toml").write_text(f"a = 1\n{line}\n")
    with pytest.raises(InputError, match=r"a\.toml, line 2"):
        read_toml(tmp_path / "a.toml")


def test_keys_match_loosely_and_misspellings_get_a_suggestion():
    assert match_keys({"Thermal Profile": 1}, ["thermal_profile"], "x") == {"thermal_profile": 1}
    with pytest.raises(InputError, match="Did you mean 'window'"):
        match_keys({"windw": 1}, ["window"], "x")


def test_published_tables_have_names_of_their_own():
    names = Counter(
        s.name for group, schemas in registry.groups().items() if group != "market" for s in schemas
    )
    assert [name for name, count in names.items() if count > 1] == []
    assert "level_mcm" in registry.schema_of("storage").names
