import numpy as np
import pandas as pd
import pytest

import pipeline
from assets.cli import main
from pipeline.analysis.compare import compare
from pipeline.errors import InputError
from pipeline.publish.stored import listed_files, read_package
from pipeline.schemas.tables.compare import SCHEMAS
from pipeline.schemas.units import MMBTU_PER_MCM
from pipeline.schemas.validate import problems
from tests.assets.helpers import snapshot
from tests.known import link, market, row
from tests.publish.pages import Page, hostile_market, published
from tests.random_markets import random_market

JANUARY = 31 * MMBTU_PER_MCM


def compared(a, b):
    comparison = compare(pipeline.solve(a), pipeline.solve(b))
    assert not [fault for schema in SCHEMAS for fault in problems(getattr(comparison, schema.name), schema)]
    return comparison


def said(comparison):
    return " ".join(note.message for note in comparison.notes)


def piped(capacity, hubs="A B", demand=3, **more):
    """B wants 20 - p. Gas costs 5 at A, so with the link full B pays 20 less its capacity."""
    return market(
        hubs,
        links=[link("A", "B", capacity=capacity)],
        sources=[row("Field", "A", cost=5)],
        inelastic=[row("Plant", "A", demand=demand)],
        elastic=[row("City", "B", form="linear", a=20, b=1)],
        **more,
    )


def test_a_larger_link_moves_the_textbook_amounts():
    comparison = compared(piped(10), piped(14))
    changes = comparison.changes.set_index(["quantity", "element"])["change"]
    assert (changes["price_usd_mmbtu", "B"], changes["flow_mcmd", "A-B"]) == pytest.approx((-4, 4))
    gains = comparison.gains.set_index("agent")[["change_usd", "price_effect_usd"]] / JANUARY
    assert gains.loc["City"].tolist() == pytest.approx([48, 48])  # (14² - 10²) / 2
    assert gains.at["A-B", "change_usd"] == pytest.approx(14 * 1 - 10 * 5)
    assert said(comparison) == "In links, capacity_mcmd differs for A-B."


def test_a_consumer_that_needs_more_is_not_passed_off_as_gaining_from_prices():
    comparison = compared(piped(10), piped(10, demand=6))
    plant = comparison.gains.set_index("agent").loc["Plant"]
    assert plant["change_usd"] > 0 and plant["price_effect_usd"] == pytest.approx(0, abs=1)
    assert plant["gain_usd"] == pytest.approx(0, abs=1)
    assert "demands or shortage prices differ" in said(comparison)


def test_a_drought_is_a_loss_to_the_plants_that_must_burn_more():
    def year(burn):
        return market(
            sources=[row("Field", "H", cost=5, cost_slope=1)],
            inelastic=[row("Plant", "H", demand=burn), row("Town", "H", demand=2)],
            settings={"shortage_usd_mmbtu": 60},
        )

    gains = compared(year(3), year(9)).gains.set_index("agent")
    assert gains.at["Plant", "change_usd"] > 0
    assert list(gains.index) == ["Field", "Town", "Plant"]
    assert (gains["gain_usd"] / JANUARY).tolist() == pytest.approx([(11**2 - 5**2) / 2, -6 * 2, -6 * 6])


def test_many_results_are_each_set_against_the_first(tmp_path, capsys):
    results = [pipeline.solve(piped(capacity)) for capacity in (10, 12, 14)]
    comparison = compare(*results, names=["now", "$a$ <b>", "large"])
    assert comparison.mean_prices().loc["B"].tolist() == pytest.approx([10, 8, 6])
    moved = comparison.changes.query("quantity == 'price_usd_mmbtu' and element == 'B'")
    assert moved["change"].tolist() == pytest.approx([-2, -4])
    assert "<b>," not in comparison._repr_html_()
    drawn = comparison.plot(elements=["b"]).axes[0].get_lines()
    assert [line.get_ydata()[0] for line in drawn] == pytest.approx([10, 8, 6])
    folders = [str(published(piped(size), tmp_path / f"s{size}")) for size in (10, 12, 14)]
    assert main(["compare", *folders, "--out", str(tmp_path / "out")]) == 0
    assert ["B", "10.00", "8.00", "6.00"] in map(str.split, capsys.readouterr().out.splitlines())
    assert pd.read_parquet(tmp_path / "out/paths.parquet")["scenario"].nunique() == 3


def test_other_horizons_and_elements_are_said():
    comparison = compared(piped(10, periods=3), piped(10, "A B C", periods=4, start="2026-02"))
    assert "Only 2026-02 to 2026-03 is compared" in said(comparison)
    assert "Only B has these hubs: C" in said(comparison)
    assert np.allclose(comparison.gains["change_usd"], 0, atol=1)
    new = comparison.changes[comparison.changes["element"] == "C"]
    assert len(new) == 2 and new[["a", "change"]].isna().all(axis=None)


@pytest.mark.parametrize(
    ("other", "why"),
    [
        ({"start": "2030-01"}, "share no period"),
        ({"start": "2026-01-01", "settings": {"frequency": "day"}}, "day"),
    ],
)
def test_results_with_no_period_in_common_are_refused(other, why):
    with pytest.raises(InputError, match=why):
        compared(piped(10), piped(10, **other))


@pytest.mark.parametrize("seed", range(6))
def test_changes_reverse_and_sum_to_the_change_in_surplus(seed):
    a = random_market(seed)
    b = market(
        periods=a.calendar.periods, start=a.calendar.label(0), settings={"frequency": a.calendar.frequency}
    )
    forward, back, same = compared(a, b), compared(b, a), compared(a, a)
    total = pipeline.solve(a).surplus["surplus_usd"].sum()
    assert (-forward.gains["change_usd"].sum(), back.gains["change_usd"].sum()) == pytest.approx(
        (total, total)
    )
    assert not same.changes["change"].any() and not same.notes


def test_the_command_prints_and_publishes(tmp_path, capsys):
    a, b = published(piped(10), tmp_path / "small"), published(piped(14), tmp_path / "large", window=1)
    assert main(["compare", str(a), str(b), "--out", str(tmp_path / "out")]) == 0
    printed = capsys.readouterr().out
    assert ["B", "10.00", "6.00", "-4.00", "-4.00"] in map(str.split, printed.splitlines())
    assert "City (consumer)" in printed and "B was solved with piqp in windows of 1" in printed
    assert ["B", "10.00", "6.00", "-4.00", "-4.00"] in Page(
        (tmp_path / "out/report.html").read_text("utf-8")
    ).rows
    assert pd.read_parquet(tmp_path / "out/gains.parquet").at[0, "agent"] == "City"
    assert listed_files(read_package(tmp_path / "out")).items() <= snapshot(tmp_path / "out").items()
    before = snapshot(a)
    assert main(["compare", str(a), str(b), "--out", str(a)]) == 1 and snapshot(a) == before


def test_no_control_code_reaches_the_terminal(tmp_path, capsys):
    a, b = (
        published(hostile_market(), tmp_path / "a"),
        published(market(sources=[row("S\x1b[2J", "H", cost=1)]), tmp_path / "b"),
    )
    assert main(["compare", str(a), str(b)]) == 0
    printed = capsys.readouterr().out
    assert "S\\x1b[2J" in printed and printed.replace("\n", "").isprintable()
