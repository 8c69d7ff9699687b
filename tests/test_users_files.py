"""Commands never cost users their files, say truly what Ctrl-C left, and cope with Windows' ways."""

import io
import os
import signal
import sys
from pathlib import Path

import highspy
import pytest

from assets.cli import build_parser, main
from pipeline import read_result
from pipeline.io import files
from pipeline.publish import folder, study, swap
from tests.assets.helpers import snapshot, write_market_folder

posix = pytest.mark.skipif(os.name != "posix", reason="needs symbolic links")


def command(*arguments):
    return main(list(map(str, arguments)))


def lowest_price(result):
    return round(read_result(result).tables["prices"]["price_usd_mmbtu"].min(), 6)


@pytest.fixture
def market(tmp_path):
    return write_market_folder(tmp_path / "market", 5)


@pytest.fixture
def out(market, tmp_path):
    """A result at a price of 5, whose market now costs 9."""
    assert command("solve", market, "--out", tmp_path / "out") == 0
    write_market_folder(market, 9)
    return tmp_path / "out"


@pytest.mark.parametrize(("model", "mine"), [("a.lp", "a.lp"), ("a.mps", "a.mps"), ("a.nl", "a.row")])
def test_a_model_replaces_only_its_own_unedited_files(market, tmp_path, capsys, model, mine):
    write = ("model", market, "--out", tmp_path / model)
    (tmp_path / mine).write_text("mine\n")
    assert command(*write) == 1 and f"{mine} exists" in capsys.readouterr().err
    assert (tmp_path / mine).read_text() == "mine\n" and len(list(tmp_path.glob("a.*"))) == 1

    (tmp_path / mine).unlink()
    assert command(*write) == 0
    write_market_folder(market, 9)
    assert command(*write) == 0

    with (tmp_path / mine).open("a") as file:
        file.write("an edit\n")
    before = snapshot(tmp_path)
    assert command(*write) == 1 and snapshot(tmp_path) == before


@pytest.mark.parametrize("name", ["a.lp", "a.mps"])
def test_a_solver_reads_a_sealed_model(market, tmp_path, name):
    assert command("model", market, "--out", tmp_path / name) == 0
    solver = highspy.Highs()
    solver.readModel(str(tmp_path / name))
    solver.run()
    days = (31 + 30 + 31) / (365.25 / 12)
    assert abs(solver.getObjectiveValue()) == pytest.approx(10 * (5 + 1) * days, rel=1e-2)


def test_solve_does_not_replace_a_result_of_run(market, tmp_path, capsys):
    (tmp_path / "mine.toml").write_text('market = "market"\n')
    assert command("run", "--scenario", tmp_path / "mine.toml", "--out", tmp_path / "out") == 0
    before = snapshot(tmp_path / "out")
    assert command("solve", market, "--out", tmp_path / "out/mine") == 1
    assert "another command's output" in capsys.readouterr().err and snapshot(tmp_path / "out") == before


@pytest.mark.parametrize("through", ["solve", "run"])
@pytest.mark.parametrize(
    ("module", "step", "price"),
    [(study, "write_package", 5), (folder, "exchange", 9), (folder, "_rescue", 9)],
)
def test_ctrl_c_says_whether_the_result_was_published(
    market, tmp_path, monkeypatch, capsys, through, module, step, price
):
    (tmp_path / "mine.toml").write_text('market = "market"\n')
    arguments = {
        "solve": ("solve", market, "--out", tmp_path / "out/mine"),
        "run": ("run", "--scenario", tmp_path / "mine.toml", "--out", tmp_path / "out"),
    }[through]
    assert command(*arguments) == 0
    write_market_folder(market, 9)
    real = getattr(module, step)

    def interrupted(*given, **named):
        signal.raise_signal(signal.SIGINT)
        return real(*given, **named)

    monkeypatch.setattr(module, step, interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert command(*arguments) == 130
    finally:
        signal.signal(signal.SIGINT, previous)
    said = capsys.readouterr().err
    assert lowest_price(tmp_path / "out/mine") == price
    assert ("Nothing was published" if price == 5 else f"after publishing {tmp_path / 'out/mine'}") in said


@posix
@pytest.mark.parametrize(
    "arguments",
    [
        "solve market --out loop",
        "solve market --out loop/below",
        "run --scenario paper --out loop",
        "ingest market --out loop",
        "compare out out --out loop",
        "model market --out loop.lp",
        "export out --out loop.xlsx",
        "report out --out loop.html",
    ],
)
def test_a_looping_link_is_explained(out, tmp_path, monkeypatch, capsys, arguments):
    monkeypatch.chdir(tmp_path)
    link = Path(Path(arguments.split()[-1]).parts[0])
    link.symlink_to(link)
    assert command(*arguments.split()) == 1
    assert "points back to itself" in capsys.readouterr().err and link.is_symlink()


@pytest.fixture
def hold(monkeypatch):
    """Act as Windows does while a file is open: neither it nor a folder above it can be renamed."""
    monkeypatch.setattr(swap, "_exchange_at_once", lambda *_: False)
    held = {}

    def wait(_):
        for file in held:
            held[file] -= 1

    def guarded(real):
        def rename(source, target):
            for file, waits in held.items():
                if waits > 0 and (file.is_relative_to(source) or file == Path(target)):
                    raise PermissionError(13, "Access is denied", str(source))
            return real(source, target)

        return rename

    monkeypatch.setattr(files.time, "sleep", wait)
    monkeypatch.setattr(os, "rename", guarded(os.rename))
    monkeypatch.setattr(os, "replace", guarded(os.replace))
    return held.__setitem__


def test_a_file_held_for_a_moment_is_waited_for(market, out, hold):
    hold(out / "report.html", 3)
    assert command("solve", market, "--out", out) == 0 and lowest_price(out) == 9


def test_a_file_that_stays_held_is_named(market, out, hold, capsys):
    before = snapshot(out.parent)
    hold(out / "market/links.csv", 99)
    assert command("solve", market, "--out", out) == 1
    assert f"Close {out / 'market/links.csv'} in Excel" in capsys.readouterr().err
    assert snapshot(out.parent) == before


def test_a_workbook_that_is_open_is_named(out, hold, capsys):
    assert command("export", out) == 0
    hold(out.with_suffix(".xlsx"), 99)
    assert command("export", out) == 1 and f"Close {out.with_suffix('.xlsx')}" in capsys.readouterr().err


def piped(monkeypatch, encoding, *arguments):
    pipe = io.TextIOWrapper(io.BytesIO(), encoding=encoding, write_through=True)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        try:
            status = command(*arguments)
        except SystemExit as stop:
            status = stop.code
    assert status == 0
    return pipe.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize(
    ("encoding", "shown"), [("cp1252", "São delta\\u6c14>="), ("ascii", "Sao delta\\u6c14>=")]
)
def test_output_survives_a_narrow_encoding(market, tmp_path, monkeypatch, encoding, shown):
    for file in market.glob("*.csv"):
        file.write_text(file.read_text().replace("TAG", "São Δ气≥"), encoding="utf-8")
    assert shown in piped(monkeypatch, encoding, "solve", market, "--out", tmp_path / "out")
    for name in build_parser()._subparsers._group_actions[0].choices:
        assert "usage" in piped(monkeypatch, encoding, name, "--help")
