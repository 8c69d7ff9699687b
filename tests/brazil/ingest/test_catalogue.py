import csv
import io
import json
import random
import shutil
import zipfile

import geopandas as gpd
import pandas as pd
import pytest

from pipeline.brazil.ingest.catalogue import DATASETS, ingest, load, require, scan
from pipeline.brazil.schemas.raw import SCHEMAS
from pipeline.errors import InputError
from pipeline.io import limits
from pipeline.io.decode import decode
from tests.estimated import told
from tests.io.saved import damaged

RATES = "Date,Country,Exchange rate\n" + "".join(f"2022-0{m}-01,Brazil,5.{m}\n" for m in range(1, 7))
STATE_HEADER = "ANO;MÊS;GRANDE REGIÃO;UNIDADE DA FEDERAÇÃO;PRODUTO;LOCALIZAÇÃO;"


def said(found):
    return " ".join(note.message for note in found.notes)


def put(folder, name, text):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def test_every_raw_schema_has_a_data_set():
    assert set(DATASETS) >= {schema.name for schema in SCHEMAS}


def number(cell):
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return cell or None


def save_again(source, target):
    text = decode(source.read_bytes(), "")
    rows = list(csv.reader(io.StringIO(text), delimiter=";" if ";" in text else ","))
    if target.suffix == ".xlsx":
        cells = [
            ["A title"] + [None] * (len(rows[0]) - 1),
            rows[0],
            *([number(cell) for cell in row] for row in rows[1:]),
        ]
        pd.DataFrame(cells).to_excel(target, header=False, index=False)
    elif target.suffix == ".parquet":
        pd.DataFrame(rows[1:], columns=rows[0]).to_parquet(target)
    else:
        lines = ["\t".join(f" {cell.upper()} " for cell in rows[0]), *map("\t".join, rows[1:])]
        target.write_text("\r\n".join(["A title", *lines, "", "Fonte: ANP", ""]), encoding="utf-16")


@pytest.mark.parametrize("suffix", [".xlsx", ".parquet", ".txt"])
def test_raw_tables_saved_in_another_form_under_other_names(sample_raw, sample, tmp_path, suffix):
    files = {file.dataset: file for file in sample.inventory.files if file.path.suffix == ".csv"}
    for place, file in enumerate(files.values()):
        save_again(sample_raw / file.path, tmp_path / f"{place}{suffix}")
    found = ingest(tmp_path)
    assert set(found.tables) == set(files)
    assert all(file.synthetic for file in found.inventory.files)
    for name, table in found.tables.items():
        expected = sample.tables[name]
        if "date" in table:
            expected = expected[expected["date"].isin(table["date"])].reset_index(drop=True)
        pd.testing.assert_frame_equal(table, expected)


def test_bcb_is_preferred_and_the_fed_fills_in(tmp_path):
    put(tmp_path, "fed.csv", RATES)
    put(tmp_path, "bcb.json", json.dumps([{"data": "01/02/2022", "valor": "5.197"}]))
    found = ingest(tmp_path)
    assert found.tables["exchange_rates"]["brl_per_usd"].tolist()[:3] == [5.1, 5.197, 5.3]
    assert [one["why"] for one in told(found.notes, "files_differ")] == ["preferred_source"]


def test_editions_are_chosen_between_and_never_summed(tmp_path):
    put(tmp_path, "old.csv", RATES)
    put(tmp_path, "new.csv", RATES.replace("5.2", "5.25"))
    with pytest.raises(InputError, match=r"(?s)disagree.*row 3"):
        ingest(tmp_path)
    put(tmp_path, "new.csv", RATES.replace("5.2", "5.25") + "2022-09-01,Brazil,5.9\n")
    found = ingest(tmp_path)
    assert found.tables["exchange_rates"]["brl_per_usd"].tolist() == [5.1, 5.25, 5.3, 5.4, 5.5, 5.6, 5.9]
    assert [one["why"] for one in told(found.notes, "files_differ")] == ["newer_edition"]
    assert [one["months"] for one in told(found.notes, "missing_months")] == [["2022-07-01", "2022-08-01"]]


def test_unit_slips(tmp_path):
    found = ingest(put(tmp_path, "a.csv", RATES.replace("5.3", "5300")))
    assert [note.code for note in found.notes] == ["values_unit_slip"]
    assert [one["month"] for one in told(found.notes, "slipped_value")] == ["2022-03-01"]
    with pytest.raises(InputError, match="unit slip"):
        ingest(put(tmp_path, "a.csv", RATES.replace("5.", "510")))


def test_volumes_become_daily_and_unpublished_months_go(tmp_path):
    rows = ["2024;MAR;;BAHIA;GÁS NATURAL;MAR;0", "2024;FEV;;BAHIA;GÁS NATURAL;MAR;58000", ""]
    found = ingest(put(tmp_path, "a.csv", "\n".join([STATE_HEADER + "PRODUÇÃO", *rows])))
    assert found.tables["gross_production"].to_numpy().tolist() == [
        [pd.Timestamp("2024-02"), "BA", "offshore", 2]
    ]
    assert told(found.notes, "unpublished_months") == [{"file": "a.csv", "month": "2024-03-01"}]


@pytest.mark.parametrize(
    ("header", "message"),
    [("Date,Contry,Exchange rate", "Did you mean 'country'"), ("Date,Country", "'exchange_rate' is missing")],
)
def test_a_near_miss_stops_a_folder_only_if_a_required_table_is_then_missing(tmp_path, header, message):
    with pytest.raises(InputError, match=f"(?s)a.csv.*exchange rates.*{message}"):
        scan(put(tmp_path, "a.csv", f"{header}\n2022-01-01,Brazil\n"))
    put(tmp_path, "b.csv", RATES)
    (note,) = scan(tmp_path).notes
    assert (note.level, message in note.message) == ("warning", True)


def test_the_traders_prices_do_not_stop_the_producers(tmp_path):
    ends = "Preço em Reais por MMBtu;Volume em mil metros cúbicos/dia"
    put(tmp_path, "traders.csv", f"Ano;Mês;{ends}\n2024;3;61,5;900\n")
    put(tmp_path, "producers.csv", f"Ano;Mês;BaciaAgregada;{ends}\n2024;3;Campos;17,5;2500\n")
    found = ingest(tmp_path)
    assert found.tables["basin_prices"]["price_brl_mmbtu"].tolist() == [17.5]
    assert [(note.code, note.text.values["file"]) for note in found.notes] == [("near_miss", "traders.csv")]


@pytest.mark.parametrize(
    "text",
    [
        "Data;3698 - Taxa de câmbio - mensal\n03/2025;5,747\n04/2025;5,784\nFonte;BCB\n",
        "Date,3698 - Exchange rate - monthly\n03/2025,5.747\n04/2025,5.784\nSource,BCB\n",
    ],
)
def test_exchange_rates_as_saved_from_the_central_banks_site(tmp_path, text):
    assert ingest(put(tmp_path, "a.csv", text)).tables["exchange_rates"]["brl_per_usd"].tolist() == [
        5.747,
        5.784,
    ]
    with pytest.raises(InputError, match="no known data set"):
        ingest(put(tmp_path, "a.csv", text.replace("3698", "433")))


def test_wells_under_a_header_of_three_rows(tmp_path):
    lines = [
        "Estado;Bacia;Nome Poço;;Campo;Operador;Período;"
        "Gás Natural (Mm³/dia);;;Volume Gás Royalties (Mm³/dia)",
        ";;ANP;Operador;;;;Associado;Não Associado;Gás Total;",
        ";;;;;;;;;;",
        "Bahia;Camamu;1-A;A;NORTE;Firma;2023/02;1,0;299,0;300,0;250,0",
        "Bahia;Camamu;1-B;B;NORTE;Firma;2023/02;2,0;98,0;100,0;50,0\n",
    ]
    (field,) = ingest(put(tmp_path, "a.csv", "\n".join(lines))).tables["field_production"].itertuples()
    assert (field.gross_mcmd, field.royalty_mcmd) == pytest.approx((0.4, 0.3))


def test_other_files_are_noted_and_other_folders_skipped(tmp_path):
    others = {"flared.csv": STATE_HEADER + "QUEIMADO\n", "a.pdf": "%PDF\0", "b.csv": "", "c.csv": "<html>"}
    for name, text in {"rates": RATES, **others}.items():
        put(tmp_path, name, text)
    put(tmp_path, "out/datapackage.json", '{"gasmarket": {}}')
    for folder in ("out", ".cache", "assumptions"):
        put(tmp_path, f"{folder}/a.csv", RATES)
    (tmp_path / "loop").symlink_to(tmp_path)
    inventory = scan(tmp_path)
    assert [str(file.path) for file in inventory.files] == ["rates"]
    assert sorted(one["file"] for one in told(inventory.notes, "raw_file_not_used")) == sorted(others)
    assert len(inventory.notes) == len(others)
    with pytest.raises(InputError, match=r"(?s)pipeline_flows.*sale_prices.*world_prices"):
        require(inventory)
    assert load("ldc_demand", inventory) == (None, [])


def test_one_sample_file_makes_a_folder_synthetic(sample_raw, tmp_path):
    put(tmp_path, "rates.csv", RATES)
    assert not scan(tmp_path).synthetic
    shutil.copy(sample_raw / "mme" / "balanco.csv", tmp_path / "mine.csv")
    assert scan(tmp_path).synthetic
    assert told(scan(tmp_path).notes, "sample_is_mixed") == [{"files": ["mine.csv"]}]


def test_layers_zipped_projected_or_in_pages(sample_raw, sample, tmp_path):
    layer, expected = gpd.read_file(sample_raw / "epe" / "gasodutos"), sample.tables["pipelines"]
    for folder in ("projected", "pages"):
        (tmp_path / folder).mkdir()
    layer.to_crs(5880).to_file(tmp_path / "projected" / "a.shp")
    for start in (0, 10):
        put(tmp_path, f"pages/{start}.json", layer[start : start + 10].to_json())
    for path in (shutil.make_archive(tmp_path / "z", "zip", tmp_path / "projected"), tmp_path / "pages"):
        found = ingest(path).tables["pipelines"]
        assert found.geom_equals_exact(expected, 1e-6).all()
        assert set(found["operator"]) == {"NTS", "TAG", "TBG", "GOM"}
    (tmp_path / "projected" / "a.prj").unlink()
    with pytest.raises(InputError, match="not degrees"):
        ingest(tmp_path / "projected")


def test_a_cut_file_of_any_kind_is_refused(sample_raw, tmp_path):
    for pattern in ("worldbank/*", "epe/*.geojson", "anp/producao_poco/*", "ibge/uf/*.shp", "ibge/uf/*.dbf"):
        source = next(sample_raw.glob(pattern))
        folder = shutil.copytree(source.parent, tmp_path / source.suffix[1:])
        (folder / source.name).write_bytes(source.read_bytes()[: source.stat().st_size // 2])
        with pytest.raises(InputError, match="cut off"):
            ingest(folder)


def test_an_archive_past_the_limit_is_refused(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", RATES * 100)
    monkeypatch.setattr(limits, "MAX_ARCHIVE_BYTES", 1000)
    with pytest.raises(InputError, match="expands to"):
        scan(tmp_path)


def test_a_file_that_changes_while_it_is_read_is_refused(tmp_path):
    path = put(tmp_path, "raw/a.csv", RATES)
    stale = scan(path)
    path.write_text(RATES.replace("5.1", "4.9"))
    with pytest.raises(InputError, match="changed while"):
        load("exchange_rates", stale)


def test_a_dash_is_zero_for_a_volume_but_never_for_a_price(tmp_path):
    header = "Ano;Mês;BaciaAgregada;Preço em Reais por MMBtu;Volume em mil metros cúbicos/dia"
    found = ingest(put(tmp_path, "a.csv", f"{header}\n2024;3;Campos;17,5; -   \n"))
    assert found.tables["basin_prices"]["volume_mcmd"].tolist() == [0]
    assert "dash as zero in 1 cell" in said(found)
    with pytest.raises(InputError, match="'-' is not a number"):
        ingest(put(tmp_path, "a.csv", f"{header}\n2024;3;Campos; - ;2500\n"))


@pytest.mark.parametrize(
    "pattern",
    ["epe/*.geojson", "ibge/uf/*", "epe/gasodutos/*", "anp/producao_poco/*", "mme/bal*", "anp/imp*/*"],
)
def test_damaged_raw_files_give_tables_or_a_clear_error(sample_raw, tmp_path, pattern):
    draw, files = random.Random(pattern), sorted(sample_raw.glob(pattern))
    refused = 0
    for _ in range(15):
        victim = draw.choice(files)
        for file in files:
            data = file.read_bytes()
            (tmp_path / file.name).write_bytes(damaged(data, draw) if file == victim else data)
        try:
            assert ingest(tmp_path).tables
        except InputError:
            refused += 1
    assert refused


@pytest.mark.parametrize(
    "header", ["CONTA;PETRÓLEO;CARVÃO", "CONTA;CARVÃO;GÁS NATURAL", "CONTA;PETRÓLEO;GÁS NATRAL"]
)
def test_a_sheet_with_a_faulty_header_is_noted_though_the_others_are_read(tmp_path, header):
    headers = {"2022": "CONTA;PETRÓLEO;GÁS NATURAL", "2021": header, "Notas": "Fonte;Edição;Página"}
    with pd.ExcelWriter(tmp_path / "ben.xlsx") as book:
        for name, headings in headers.items():
            sheet = pd.DataFrame([["PRODUÇÃO", 900, 500]], columns=headings.split(";"))
            sheet.to_excel(book, sheet_name=name, index=False)
    found = ingest(tmp_path)
    assert found.tables["energy_balance"]["year"].tolist() == [2022]
    (note,) = found.notes
    assert (note.level, note.code) == ("warning", "near_miss")
    assert told(found.notes, "sheet_of_file") == [{"file": "ben.xlsx", "sheet": "2021"}]
