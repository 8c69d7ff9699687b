"""The library as an analyst uses it in a notebook."""

import subprocess
import sys

import numpy as np
import pytest

import gasmarket as gm
import pipeline
from tests.known import link, market, row

HOSTILE = "_<script>$\\x$"


@pytest.fixture(scope="module")
def result():
    """B wants 20 - p and gets 10 through a full link, so it pays 10 US$/MMBtu."""
    return gm.solve(
        market(
            "A B",
            periods=3,
            links=[link("A", "B", capacity=10)],
            sources=[row(HOSTILE, "A", cost=5)],
            elastic=[row("city", "B", form="linear", a=20, b=1)],
            labels=[{"name": "city", "label": "Gás da Cidade"}],
            settings={"brl_per_usd": 5.0, "sales_tax_share": 0.2},
        )
    )


def test_both_packages_offer_the_same_objects():
    assert set(pipeline.__all__) <= set(dir(gm))
    assert all(getattr(gm, name) is getattr(pipeline, name) for name in pipeline.__all__)


def test_loading_and_solving_import_no_dagster():
    script = "import sys, gasmarket as gm; gm.solve(gm.load_market(scenario='paper'))\n"
    script += "assert 'dagster' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_settings_replace_the_scenario_s_own():
    loaded = gm.load_market(horizon=3, start="2024-01", assumptions={"shortage_usd_mmbtu": 80})
    assert (loaded.calendar.span(0, loaded.calendar.periods), loaded.shortage_usd_mmbtu) == (
        "2024-01 to 2024-03",
        80,
    )
    assert loaded.synthetic
    solved = gm.solve(loaded)
    assert (solved.scenario, solved.settings["window"]) == ("baseline", loaded.lineage.solve_settings.window)
    with pytest.raises(gm.InputError, match="Did you mean 'horizon'"):
        gm.load_market(horizont=3)


def test_prices_are_given_in_reais_with_their_rate_and_taxes(result):
    city = result.demand.iloc[0]
    per_m3 = 10 * 5 / 26.81
    assert city["label"] == "Gás da Cidade"
    assert (city["price_brl_m3"], city["taxed_price_brl_m3"]) == pytest.approx(
        (per_m3, per_m3 / 0.8), rel=1e-3
    )
    assert (city["brl_per_usd"], city["sales_tax_share"]) == (5, 0.2)
    assert result.prices["price_brl_mmbtu"].tolist() == pytest.approx([25, 50] * 3)
    altered = result.tables() | {"demand": result.demand.assign(price_brl_m3=1.0)}
    assert not gm.verify(result.market, altered).passed


def test_without_an_exchange_rate_no_price_in_reais_is_guessed():
    plain = gm.solve(market(sources=[row("S", "H", cost=1)], inelastic=[row("D", "H", demand=1)]))
    assert plain.demand["price_brl_m3"].isna().all()
    with pytest.raises(gm.InputError, match="no exchange rate"):
        plain.plot.prices(column="price_brl_m3")


def test_the_charts_draw_the_tables(result):
    assert np.allclose([line.get_ydata() for line in result.plot.prices().axes[0].get_lines()], [[5], [10]])
    supply = result.plot.supply(by="source")
    assert [bar.get_height() for bar in supply.axes[0].patches] == pytest.approx([10] * 3)
    assert len(supply.legends[0].get_texts()) == 1
    for figure in (supply, result.plot.demand("owner"), result.plot.flows(), result.plot.storage()):
        assert figure._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(gm.InputError, match="There is no hub 'C'"):
        result.plot.prices(["C"])


def test_a_published_result_reads_like_a_solved_one(result, tmp_path):
    gm.publish_result(result, tmp_path / "out")
    stored = gm.read_result(tmp_path / "out")
    assert stored.explain("b", "2026-02") == result.explain("B", "2026-02")
    assert "congestion rent of A-B" in repr(stored.explain("B"))
    assert stored.prices["price_usd_mmbtu"].tolist() == result.prices["price_usd_mmbtu"].tolist()
    assert "A-B" in stored._repr_html_()
    assert (
        "<script>"
        not in stored._repr_html_() + stored.market._repr_html_() + stored.market.sources._repr_html_()
    )


def test_a_scenario_can_ask_for_myopic_rolling():
    rolled = gm.solve(gm.load_market(scenario="paper", horizon=4, window=2, myopic=True))
    assert (rolled.settings["window"], rolled.settings["myopic"]) == (2, True)
