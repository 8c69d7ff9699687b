"""Seeded properties of our own parsers: the two readers agree, and damage never gives a traceback."""

import random
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from pipeline.errors import InputError
from pipeline.io import grid, sheet
from pipeline.io.decode import decode, plain_text
from pipeline.io.numbers import read_cells, read_texts
from pipeline.io.read import read_table
from pipeline.io.settings import read_toml
from pipeline.schemas.tables.market import BY_NAME
from tests.io.saved import damaged, ods, ods_cell, saved_xls, saved_xlsx

HEADER = ["name", "period", "at", "demand_mcmd"]
ODD_CELLS = [
    *("", " ", "NA", "-", "1.234", "1,234", "1.234,5", " 7 ", "- 2,5", "1e3", "inf", "#N/D", "007", "5%"),
    *(
        '"a;b"',
        '"a,b"',
        ' "a;b"',
        '"x""y"',
        'a"b',
        '"a"b',
        '"',
        '"two\nlines"',
        "São",
        "a\u0303",
        "\xa0",
        "–",
    ),
    *("Total", "Fonte: ANP", "(1) nota", "name", "01/02/2026", "7/1/2026", "fev/26", "\r", "\ufeff"),
]
ODD_ROWS = [[], [""] * 4, [" "] * 4, HEADER, ["Fonte: ANP"], ["Dados ainda sujeitos a revisão", "", "", ""]]
ODD_ROWS += [["", "", "", "million m³/d"], ["N", "", "H"], ["N", "", "H", "1", "2"], ["N", "", "H", "1", ""]]


def random_text(draw):
    """A table of some 70 rows, with up to three oddities, in some encoding."""
    separator, mark = draw.choice([(",", "."), (";", ","), ("\t", "."), ("|", ",")])
    values = [round(draw.uniform(-5, 2000), draw.randint(0, 4)) for _ in range(70)]
    rows = [[f"Nº {n}", "2026-02", "H", str(value).replace(".", mark)] for n, value in enumerate(values)]
    if draw.random() < 0.05:
        rows.append(["Total", "", "", f"{sum(values):.4f}".replace(".", mark)])
    for _ in range(draw.randint(0, 3)):
        place = draw.choice([0, -1, draw.randrange(70)])
        if draw.random() < 0.3:
            rows.insert(len(rows) if place < 0 else place, list(draw.choice(ODD_ROWS)))
        elif rows[place]:
            rows[place][draw.randrange(len(rows[place]))] = draw.choice(ODD_CELLS)
    line_end = draw.choice(["\n", "\n", "\r\n", "\r\n", "\r", "\r\r\n"])
    titles = draw.choice([[], [], [["Demanda"], []]])
    text = line_end.join(separator.join(row) for row in [*titles, HEADER, *rows]) + draw.choice(
        [line_end, ""]
    )
    return text.encode(draw.choice(["utf-8", "utf-8-sig", "cp1252", "cp1252", "utf-16"]), errors="replace")


def outcome(path):
    notes = []
    try:
        frame = read_table(path, BY_NAME["inelastic"], notes)
    except InputError as error:
        return str(error)
    return frame[HEADER].to_csv(), notes


def test_the_fast_and_the_careful_reader_agree(tmp_path, monkeypatch):
    draw, path = random.Random(1), tmp_path / "inelastic.csv"
    taken, read_clean_body = [], sheet.read_clean_body

    def watched(*arguments):
        taken.append(read_clean_body(*arguments))
        return taken[-1]

    monkeypatch.setattr(sheet, "read_clean_body", watched)
    for _ in range(250):
        path.write_bytes(random_text(draw))
        monkeypatch.setattr(grid, "FAST_READER_BYTES", 0)
        fast = outcome(path)
        monkeypatch.setattr(grid, "FAST_READER_BYTES", 10**9)
        assert fast == outcome(path), path.read_bytes()
    assert sum(body is not None for body in taken) > 75


def test_numbers_read_in_bulk_equal_those_read_one_by_one():
    draw = random.Random(2)
    texts = ["".join(draw.choices("00112345789.,- e", k=draw.randint(0, 22))) for _ in range(3000)]
    texts += [f"{draw.uniform(-1100, 1100):.3f}".replace(".", draw.choice(".,")) for _ in range(3000)]
    in_bulk = read_texts(pa.array([text.encode() for text in texts], pa.binary()), "utf-8", "")
    for one, other in zip(in_bulk, read_cells(texts, ""), strict=True):
        np.testing.assert_array_equal(one, other)


def test_text_that_is_split_before_decoding_decodes_alike():
    draw = random.Random(3)
    for _ in range(2000):
        data = bytes(draw.choices(b"aab;\n\x00\x1a\x81\x87\x96\xa0\xa3\xa9\xb3\xc3\xe3\xe7\xfe\xff", k=5))
        try:
            expected = decode(data, "")
        except InputError:
            with pytest.raises(InputError):
                plain_text(data, "")
        else:
            text = plain_text(data, "")
            assert text.data.decode(text.encoding) == expected


ROWS = [HEADER, ["São João", None, "Sul", 1234.5], ["São João", "2026-02", None, 0.25]]
FORMS = {
    "csv": lambda: random_text(random.Random(0)),
    "xlsx": lambda: saved_xlsx(ROWS),
    "xls": lambda: saved_xls(ROWS),
    "ods": lambda: ods([[ods_cell(cell) for cell in row] for row in ROWS]),
    "parquet": lambda: pd.DataFrame(ROWS[1:], columns=HEADER).to_parquet(),
}


@pytest.mark.parametrize("form", FORMS)
def test_damaged_bytes_give_a_table_or_an_error_that_names_the_file(tmp_path, monkeypatch, form):
    draw, whole, path = random.Random(form), FORMS[form](), tmp_path / "table"
    monkeypatch.setattr(grid, "FAST_READER_BYTES", 0)
    refusals = []
    for _ in range(120):
        path.write_bytes(damaged(whole, draw))
        if isinstance(found := outcome(path), str):
            refusals.append(found)
    assert refusals
    assert all(str(path) in refusal for refusal in refusals)


def test_damaged_settings_give_settings_or_an_error(tmp_path):
    draw, path = random.Random(4), tmp_path / "a.toml"
    whole = (
        b'start = 2026-01\nx = 1.000\n[[override]]\nfrom = "03/04/2026"\nset = { a = [1.5, 2] }\nb = 2,5\n'
    )
    read = 0
    for _ in range(500):
        path.write_bytes(damaged(whole, draw))
        with suppress(InputError):
            read += isinstance(read_toml(path, []), dict)
    assert 0 < read < 500
