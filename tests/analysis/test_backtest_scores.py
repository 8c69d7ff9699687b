from datetime import date

import numpy as np
import pandas as pd
import pytest

from assets.cli import main
from pipeline import read_market
from pipeline.brazil.backtest.run import predict
from pipeline.brazil.backtest.scores import score
from pipeline.brazil.schemas.backtest import SERIES
from pipeline.errors import InputError
from pipeline.market.scenario import load_scenario
from pipeline.publish.stored import read_package
from tests.estimated import ASSUMED, estimated, required, said, tidy

CUT = date(2021, 12, 1)
OUTSIDE = ("world_prices", "available_production", "gross_production")


def run(tables, cut=CUT, count=12):
    return predict(tables, ASSUMED, load_scenario("baseline"), cut, count)


@pytest.fixture(scope="module")
def plain():
    return run(tidy())


def scrambled(table, rows=True):
    """The table with every number after the cut changed. An undated table is changed throughout."""
    when = next(
        (table[c].dt.year if c != "year" else table[c] for c in ("date", "month", "year") if c in table), None
    )
    later = (pd.Series(True, table.index) if when is None else when > CUT.year) & rows
    table, columns = table.copy(), table.select_dtypes("float").columns
    table.loc[later, columns] *= np.random.default_rng(0).uniform(0.2, 0.8, (later.sum(), len(columns)))
    return table


def offtake(flows):
    points = estimated()[0]["point_classes"]
    return flows["point_code"].isin(
        points.loc[points["point_class"].isin(["thermal", "refinery"]), "point_code"]
    )


def test_no_other_later_data_change_a_prediction(plain):
    tables = {name: table if name in OUTSIDE else scrambled(table) for name, table in tidy().items()}
    flows = tidy()["pipeline_flows"]
    flows = scrambled(flows, ~offtake(flows))
    newcomers = flows[(flows["date"] > "2022-03") & ~offtake(flows)].assign(
        point="X", point_code=lambda f: "9" + f["point_code"]
    )
    changed = run(tables | {"pipeline_flows": pd.concat([flows, newcomers], ignore_index=True)}).predictions
    assert changed["predicted"].tolist() == plain.predictions["predicted"].tolist()
    assert (changed["observed"] != plain.predictions["observed"]).groupby(changed["series"]).any().all()


@pytest.mark.parametrize("name", ["pipeline_flows", "world_prices", "available_production"])
def test_what_lies_outside_the_market_does_change_them(plain, name):
    table = tidy()[name]
    changed = run(tidy() | {name: scrambled(table, offtake(table) if "point" in table else True)})
    assert (changed.predictions["predicted"] - plain.predictions["predicted"]).abs().max() > 1


def test_scores_are_mean_absolute_errors_over_the_months_that_both_have():
    rows = pd.DataFrame(
        {"predicted": [1, 5, 9, 9], "observed": [2, 2, np.nan, 0], "naive": [4, 8, 0, np.nan], "unit": ""}
    )
    rows = rows.assign(last_month=3, brent_rule=7)
    scores = score(pd.concat(rows.assign(series=series) for series in SERIES))
    assert scores.iloc[0].tolist() == ["lng_entries", 2, 4, "", 2, True, 1, 5]


def test_a_short_fit_on_the_required_sources_alone_says_what_it_lacks():
    test = run(required(), date(2021, 6, 1), 9)
    assert test.scores["months"].tolist() == [3] * 6 + [9, 0, 9]  # sales, unlike flows, are known for 2020
    assert "Without ANP's production" in said(test.notes)
    assert "Only 6 months" in said(test.notes)


@pytest.mark.parametrize(
    ("cut", "count", "message"),
    [
        (date(2019, 1, 1), 12, "no flows for --fit-until"),
        (date(2022, 11, 1), 2, "without 2023-01"),
        (CUT, 0, "--months"),
    ],
)
def test_months_outside_the_data_are_refused(cut, count, message):
    with pytest.raises(InputError, match=message):
        run(tidy(), cut, count)


def test_the_command_publishes_scores_a_plot_and_the_market(tmp_path, capsys, plain):
    assert main(["backtest", "--fit-until", "dez/21", "--out", str(tmp_path / "out")]) == 0
    scores = pd.read_parquet(tmp_path / "out" / "scores.parquet")
    assert scores["model_mae"].tolist() == plain.scores["model_mae"].tolist()
    assert (tmp_path / "out" / "backtest.png").read_bytes().startswith(b"\x89PNG")
    assert read_market(tmp_path / "out" / "market").synthetic
    assert read_package(tmp_path / "out")["gasmarket"]["settings"]["fit_until"] == "2021-12"
    assert "SYNTHETIC" in capsys.readouterr().out


def test_the_real_backtest_has_the_published_naive_errors_and_beats_most(real_raw):
    scores = run(tidy(real_raw)).scores.set_index("series")
    naive = {"lng_entries": 15.78, "bolivian_imports": 3.82, "net_nts_to_tag": 5.03, "net_nts_to_tbg": 2.27}
    assert scores.loc[list(naive), "naive_mae"].to_dict() == pytest.approx(naive, abs=0.006)
    assert scores["beats_naive"].sum() >= 5


def test_many_origins_are_scored_by_horizon_against_each_rival():
    test = predict(
        tidy(),
        ASSUMED,
        load_scenario("baseline"),
        date(2022, 8, 1),
        4,
        first_origin=date(2022, 7, 1),
        draws=20,
    )
    rows = test.origin_predictions.query("series == 'lng_entries'").set_index(["origin", "horizon"])
    assert rows["last_month"].iloc[-1] == rows["observed"].iloc[0]  # August, for the origin August
    assert (rows["band_low"] <= rows["band_high"]).all()
    scores = test.horizon_scores.query("series == 'lng_entries'")
    assert scores["predictions"].tolist() == [6, 2]
    beyond = rows.xs(4, level="horizon")
    errors = [(beyond[column] - beyond["observed"]).abs().mean() for column in ("predicted", "last_month")]
    assert scores["ratio"].iloc[1] == pytest.approx(errors[0] / errors[1])
    assert test.horizon_scores["coverage"].between(0, 1).all()

    brent = tidy()["world_prices"].set_index("month")["brent_usd_bbl"]
    november = test.predictions.query("series == 'ldc_price'").iloc[2]
    change = brent["2022-07":"2022-09"].mean() - brent["2022-04":"2022-06"].mean()
    assert november["brent_rule"] == pytest.approx(november["last_month"] + 0.1 * change)


def test_past_the_flows_the_national_series_are_scored_and_only_the_stated_inputs_count():
    flows = tidy()["pipeline_flows"]
    short = tidy() | {"pipeline_flows": flows[flows["date"] < "2022"]}
    test = run(short)
    assert test.scores.query("months > 0")["series"].tolist() == ["ldc_price", "total_imports", "sales"]

    stated = (*OUTSIDE, "stored_energy", "inflows")
    changed = run({name: table if name in stated else scrambled(table) for name, table in short.items()})
    assert changed.predictions["predicted"].tolist() == test.predictions["predicted"].tolist()
    drier = run(short | {name: scrambled(short[name]) for name in ("stored_energy", "inflows")})
    rise = drier.predictions["predicted"] - test.predictions["predicted"]
    assert rise[test.predictions["series"] == "total_imports"].mean() > 1


def test_a_notebook_summary_says_what_the_model_was_given(plain):
    assert "is given Brent" in plain._repr_html_()
