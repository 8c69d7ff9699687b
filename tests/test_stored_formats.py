"""What users stored with each released format version still opens, and still means the same."""

import pandas as pd
import pytest

from assets.cli import main
from pipeline import load_market, read_market, read_result, solve, verify
from pipeline.schemas.tables.results import FORMAT_VERSION
from tests.conftest import ROOT

VERSIONS = [ROOT / "tests" / "stored" / f"v{version}" for version in range(1, FORMAT_VERSION + 1)]
pytestmark = pytest.mark.parametrize("stored", VERSIONS, ids=lambda folder: folder.name)


def test_a_stored_result_opens_whole_and_is_still_certified(stored):
    result = read_result(stored / "result")
    assert verify(result.market, result.tables).passed
    for file in (stored / "result").glob("*.parquet"):
        written = pd.read_parquet(file)
        assert set(written) <= set(result.tables[file.stem])
        assert len(written) == len(result.tables[file.stem])
    assert all(len(result.extras[name]) for name in result.extras)


def test_a_stored_market_and_scenario_give_the_stored_prices(stored):
    assert read_market(stored / "market").notes == ()
    market = load_market(scenario=stored / "outage.toml")
    result, before = solve(market), read_result(stored / "result")
    # In September the stored owner reckoned with the demand behind a full link, which was wrong.
    (warning,) = verify(before.market, before.tables).warnings
    assert "not a Nash equilibrium" in warning
    assert "in 2026-09" in warning
    assert verify(market, result).warnings == []
    now, then = (prices.query("period < '2026-09-01'") for prices in (result.prices, before.tables["prices"]))
    assert list(now["price_usd_mmbtu"]) == pytest.approx(list(then["price_usd_mmbtu"]))
    assert len(now) == 4
    # Without market power, every price is the one that the first release gives.
    competitive = solve(market.with_values("owners", "conduct", 0), window=2).prices["price_usd_mmbtu"]
    assert list(competitive) == pytest.approx([9.878, 11.1, 11.054, 12.3, 5.370008, 8.064634])


@pytest.mark.parametrize(("command", "suffix"), [("report", "html"), ("export", "xlsx")])
def test_commands_take_a_stored_result(stored, tmp_path, command, suffix):
    assert main([command, str(stored / "result"), "--out", str(tmp_path / f"made.{suffix}")]) == 0
    assert (tmp_path / f"made.{suffix}").stat().st_size > 1_000
