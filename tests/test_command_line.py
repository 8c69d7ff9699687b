"""The commands that work on a market folder, as a user runs them."""

import subprocess
import sys

import pandas as pd
import pytest

from assets.cli import main
from pipeline import write_market
from tests.known import known_market, market, row

PROBE = """
import sys
from assets.cli import main
try:
    main(sys.argv[1:])
finally:
    print(*sorted({name.partition(".")[0] for name in sys.modules}), file=sys.stderr)
"""


@pytest.fixture
def folder(tmp_path):
    write_market(known_market("ramp"), tmp_path / "peak")
    return tmp_path / "peak"


def imported(*arguments):
    done = subprocess.run(
        [sys.executable, "-c", PROBE, *map(str, arguments)], capture_output=True, text=True, check=True
    )
    return set(done.stderr.split())


def test_help_imports_nothing_heavy():
    assert not imported("--help") & {"numpy", "pandas", "scipy", "pyarrow", "dagster", "pandera"}


def test_solve_imports_only_what_it_needs(folder, tmp_path):
    modules = imported("solve", folder, "--out", tmp_path / "out")
    assert "piqp" in modules
    assert not modules & {"dagster", "statsmodels", "pyomo", "dask"}


def test_solve_verify_and_explain(folder, tmp_path, capsys):
    out = tmp_path / "out"
    assert main(["solve", str(folder), "--out", str(out), "--window", "1", "--step", "1"]) == 0
    prices = pd.read_parquet(out / "prices.parquet")
    assert list(prices["price_usd_mmbtu"]) == pytest.approx([4, 13])
    assert set(prices["scenario"]) == {"peak"}
    assert main(["verify", str(folder), str(out)]) == 0
    assert main(["explain", str(out), "--hub", "h", "--period", "fev/26"]) == 0
    assert "13.00  marginal cost of Terminal" in capsys.readouterr().out

    prices.loc[1, "price_usd_mmbtu"] = 12.99
    prices.to_parquet(out / "prices.parquet")
    assert main(["verify", str(folder), str(out)]) == 1
    assert "'Terminal' in 2026-02" in capsys.readouterr().err


def test_a_failed_solve_leaves_the_last_result_whole(folder, tmp_path, capsys):
    out = tmp_path / "out"
    assert main(["solve", str(folder), "--out", str(out)]) == 0
    before = {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}
    write_market(market(inelastic=[row("Plant", "H", demand=2)]), folder)
    assert main(["solve", str(folder), "--out", str(out)]) == 1
    assert capsys.readouterr().err.startswith("error: The market is infeasible")
    assert before == {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}
