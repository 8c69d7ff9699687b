"""Make the manual's figures on real data again, and write them into its pages.

A page marks a table with `<!-- figures: NAME -->`. The function of that name gives the last cells of each
row, by the row's first cell. The cells before those are the page's own, and are kept.
"""

import argparse
import re
import tempfile
from collections.abc import Callable
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

import gasmarket as gm
from assets.cli import main as command

DOCS = Path(__file__).parents[1]
MARKED_TABLE = re.compile(r"^(<!-- figures: (\w+) -->\n\|.*\n\|.*\n)((?:\|.*\n)+)", re.MULTILINE)
_HORIZONS = ("1 to 3", "4 to 12")
_SUPPLY = {"domestic": "Domestic", "import": "Pipeline imports", "lng": "LNG"}
_BASE_YEAR = 2022

Cells = dict[str, list[str]]


class RealRuns:
    """The runs on the real folder, each made when a table first needs it."""

    def __init__(self, raw_dir: Path, out: Path) -> None:
        self.raw_dir = raw_dir
        self.out = out

    def table(self, scenario: str, name: str) -> pd.DataFrame:
        """Read a table that the scenario publishes, such as "prices" or "inputs/hub_balance"."""
        if not (self.out / scenario).exists():
            flags = ["--raw-dir", str(self.raw_dir), "--scenario", scenario, "--out", str(self.out)]
            if command(["run", *flags]):
                raise SystemExit(1)
        frame = pd.read_parquet(self.out / scenario / f"{name}.parquet")
        return frame.assign(
            **{time: pd.to_datetime(frame[time]) for time in ("period", "month") if time in frame}
        )

    @cached_property
    def baseline(self) -> gm.Market:
        """The market of the scenario `baseline`."""
        return gm.load_market(raw_dir=self.raw_dir, scenario="baseline")

    @cached_property
    def backtest(self) -> gm.Backtest:
        """The backtest from 23 origins, with an ensemble from each."""
        return gm.backtest(self.raw_dir, "2022-11", 12, first_origin="2021-01", draws=100)


def _fixed(values: object, digits: int, sign: str = "") -> list[str]:
    """Write numbers with so many decimals. A missing one is blank."""
    numbers = np.asarray(values, dtype=float)
    return ["" if np.isnan(each) else f"{each:{sign}z.{digits}f}".replace("-", "−") for each in numbers]


def _mean_prices(prices: pd.DataFrame) -> pd.Series:
    return prices.groupby("hub")["price_usd_mmbtu"].mean()


def _mean_supply(supply: pd.DataFrame) -> pd.Series:
    return supply.groupby("kind")["produced_mcmd"].sum() / supply["period"].nunique()


def _full_links(runs: RealRuns, scenario: str) -> str:
    full = runs.table(scenario, "congestion").query("kind == 'link' and congested")
    return ", ".join(sorted(set(full["element"]))) or "None"


def shipped_scenarios(runs: RealRuns) -> Cells:
    """Give each scenario's mean hub prices, its mean LNG, and the links that fill."""
    shocks = ("drought", "no_bolivia", "lng_shock", "cabiunas_outage", "southern_supply")
    cells = {}
    for name in ("baseline", *shocks, "larger_link", "link_expansion", "storage", "dominant_producer"):
        prices = _mean_prices(runs.table(name, "prices"))[["NTS", "TAG", "TBG"]]
        lng = _mean_supply(runs.table(name, "supply"))["lng"]
        cells[name] = [*_fixed([*prices, lng], 1), _full_links(runs, name)]
    return cells


def zone_scenarios(runs: RealRuns) -> Cells:
    """Give the mean price in three zones, and the links that fill."""
    cells = {}
    for name in ("zones", "southern_leg", "rio_to_sao_paulo", "japeri_compressor"):
        prices = _mean_prices(runs.table(name, "prices"))[["NTS RJ", "NTS SP", "TBG RS"]]
        cells[name] = [*_fixed(prices, 1), _full_links(runs, name)]
    return cells


def hub_balances(runs: RealRuns) -> Cells:
    """Give each hub's months that balance, its largest residual, and its mean one in the base year."""
    cells = {}
    for hub, months in runs.table("baseline", "inputs/hub_balance").groupby("hub"):
        residual = months.set_index("month")["residual_mcmd"]
        figures = [residual.abs().max(), residual[str(_BASE_YEAR)].mean()]
        cells[hub] = [str(months["balanced"].sum()), *_fixed(figures, 1)]
    return cells


def zone_flows(runs: RealRuns) -> Cells:
    """Give the net flow between zones, as observed in the base year and in the model's first year."""
    metered = runs.table("zones", "inputs/zone_flows")
    observed = metered[metered["month"].dt.year == _BASE_YEAR].groupby("link")["flow_mcmd"].mean()
    solved = runs.table("zones", "congestion")
    model = solved[solved["period"].dt.year == _BASE_YEAR + 1].groupby("element")["flow_mcmd"].mean()
    cells = {}
    for link in runs.table("zones", "inputs/zone_links").itertuples():
        if (back := f"{link.destination}-{link.origin}") in observed:
            net = [flows[link.link] - flows[back] for flows in (observed, model)]
            capacity = f"{link.capacity_mcmd:.2f}, {link.basis}"
            cells[f"{link.origin} → {link.destination.split()[1]}"] = [*_fixed(net, 2), capacity]
    return cells


def carried_supply(runs: RealRuns) -> Cells:
    """Give each kind of supply in the base year, and in the first year of the shipped snapshot."""
    history = runs.table("baseline", "inputs/market_history")
    metered = history[history["month"].dt.year == _BASE_YEAR].groupby("kind")["value"].sum() / 12
    supply = runs.table("brazil", "supply")
    snapshot = _mean_supply(supply[supply["period"] < supply["period"].min() + pd.DateOffset(years=1)])
    return {label: _fixed([metered[kind], snapshot[kind]], 1) for kind, label in _SUPPLY.items()}


def regressions(runs: RealRuns) -> Cells:
    """Count the distributors by the sign of their regression."""
    raw = runs.table("baseline", "inputs/ldc_curves")["raw_elasticity"]
    cases = {
        "Slopes down": raw < 0,
        "Slopes up": raw >= 0,
        "Has too few months or no price movement": raw.isna(),
    }
    return {case: [str(holds.sum())] for case, holds in cases.items()}


def supply_responses(runs: RealRuns) -> Cells:
    """Give the change in the mean price and in each kind of supply, for two changes to the baseline."""

    def means(market: gm.Market) -> np.ndarray:
        result = gm.solve(market)
        return np.array(
            [result.prices["price_usd_mmbtu"].mean(), *_mean_supply(result.supply)[list(_SUPPLY)]]
        )

    base = runs.baseline
    larger = base.override("sources", name="Cabiúnas*", scale={"capacity_mcmd": 1.5})
    burning = base.add("inelastic", name="New plant", at="NTS", demand_mcmd=6)
    cases = {"Cabiúnas's capacity grows by half": larger, "A new plant burns 6 on NTS": burning}
    return {case: _fixed(means(market) - means(base), 2, "+") for case, market in cases.items()}


def backtest_errors(runs: RealRuns) -> Cells:
    """Give each series' error beside those of the simple rules. A loss to the last month is bold."""
    cells = {}
    for series, scores in runs.backtest.horizon_scores.groupby("series"):
        by_horizon = scores.set_index("horizon")
        row = []
        for horizon in _HORIZONS:
            model, rival = by_horizon.loc[horizon, ["model_mae", "last_month_mae"]]
            row += [f"{model:.2f}", f"**{rival:.2f}**" if rival < model else f"{rival:.2f}"]
        cells[series] = [*row, f"{by_horizon.loc[_HORIZONS[-1], 'naive_mae']:.2f}"]
    return cells


def _outcomes(runs: RealRuns) -> pd.DataFrame:
    """Return the backtest's predictions whose outcome was observed, and mark those of the longer horizon."""
    outcomes = runs.backtest.origin_predictions.dropna(subset="observed")
    return outcomes.assign(is_long=outcomes["horizon"] > 3)


def backtest_ratios(runs: RealRuns) -> Cells:
    """Give the geometric mean over the series of the model's error, as a share of a rival's."""

    def ratios(outcomes: pd.DataFrame, rival: str) -> list[str]:
        errors = outcomes[["predicted", rival]].sub(outcomes["observed"], axis=0).abs()
        means = errors.groupby([outcomes["is_long"], outcomes["series"]]).mean()
        return _fixed(np.exp(np.log(means["predicted"] / means[rival]).groupby("is_long").mean()), 2)

    seven = _outcomes(runs).query("series not in ('total_imports', 'sales')")
    later = seven[pd.to_datetime(seven["origin"]) >= "2021-12"]
    return {
        "Against the last month, from all 23 origins": ratios(seven, "last_month"),
        "The same, from the 12 origins since 2021-12, whose outcomes chose no setting": ratios(
            later, "last_month"
        ),
        "The price alone, against the Brent rule": ratios(seven.query("series == 'ldc_price'"), "brent_rule"),
    }


def long_backtest(runs: RealRuns) -> Cells:
    """Give the errors over the 39 months after the flows end. The least is bold."""
    scores = gm.backtest(runs.raw_dir, "2022-12", 39).scores.set_index("series")
    errors = scores[["model_mae", "last_month_mae", "naive_mae", "brent_rule_mae"]]
    return {
        series: [
            f"**{cell}**" if error == row.min() else cell
            for error, cell in zip(row, _fixed(row, 2), strict=True)
        ]
        for series, row in errors.iterrows()
    }


def band_coverage(runs: RealRuns) -> Cells:
    """Give the share of the outcomes that lay within the ensemble's 90% band."""
    outcomes = _outcomes(runs)
    outcomes["is_held"] = outcomes["observed"].between(outcomes["band_low"], outcomes["band_high"])
    groups = {"All series": outcomes} | dict(iter(outcomes.groupby("series")))
    return {
        name: [
            f"{share:.0%}" for share in (*rows.groupby("is_long")["is_held"].mean(), rows["is_held"].mean())
        ]
        for name, rows in groups.items()
    }


def band_widths(runs: RealRuns) -> Cells:
    """Give the undrawn price at NTS, its median over the draws, and the width of its 90% band."""
    drawn = gm.ensemble(runs.baseline, draws=400, seed=1).prices.query("hub == 'NTS'")
    by_month = drawn.groupby("period")["price_usd_mmbtu"]
    undrawn = runs.table("baseline", "prices").query("hub == 'NTS'")["price_usd_mmbtu"]
    figures = np.column_stack([undrawn, by_month.median(), by_month.quantile(0.95) - by_month.quantile(0.05)])
    return {str(month): _fixed(row, 1) for month, row in enumerate(figures, start=1)}


def calibration_errors(runs: RealRuns) -> Cells:
    """Give the mean absolute error of the fit to the base year."""
    fit = runs.table("baseline", "inputs/calibration")
    fit["error"] = (fit["fitted"] - fit["observed"]).abs()
    by_kind = fit.groupby("kind")["error"].mean()
    errors = {
        "Output of each facility": by_kind["supply"],
        "Distributors' demand on each hub": by_kind["demand"],
    }
    for (kind, name), error in fit.groupby(["kind", "name"])["error"].mean().items():
        if kind == "flow":
            errors[f"Net {name.replace('-', ' → ')}"] = error
        elif kind == "price":
            errors[f"Price on {name}"] = error
    return {series: [f"{error:.2f}"] for series, error in errors.items()}


_TOTALS = {
    ("energy_balance", "ldc"): "EPE: final use through distributors",
    ("energy_balance", "thermal"): "EPE: public power plants",
    ("energy_balance", "refinery_and_other"): "EPE: energy sector and feedstock (a ceiling)",
    ("energy_balance", "imports"): "EPE: imports",
    ("national_balance", "domestic"): "MME: domestic",
    ("national_balance", "bolivia"): "MME: Bolivia",
    ("national_balance", "lng"): "MME: LNG",
    ("national_balance", "non_thermal"): "MME: non-thermal",
    ("national_balance", "thermal"): "MME: thermal",
    ("gas_imports", "volume"): "ANP: import volume",
    ("gas_imports", "cost"): "ANP: import cost, US$/MMBtu",
}


def reconciliation(runs: RealRuns) -> Cells:
    """Set the base year beside the national totals."""
    cells = {}
    for row in runs.table("baseline", "inputs/reconciliation").itertuples():
        (percent,) = _fixed([100 * row.share], 0, "+")
        cells[_TOTALS[row.reference, row.item]] = [
            *_fixed([row.grid, row.off_grid, row.published], 1),
            f"{percent}%",
        ]
    return cells


FIGURES: dict[str, Callable[[RealRuns], Cells]] = {
    function.__name__: function
    for function in (
        shipped_scenarios,
        zone_scenarios,
        hub_balances,
        zone_flows,
        carried_supply,
        regressions,
        supply_responses,
        backtest_errors,
        backtest_ratios,
        long_backtest,
        band_coverage,
        band_widths,
        calibration_errors,
        reconciliation,
    )
}


def filled(page: str, cells_of: Callable[[str], Cells]) -> str:
    """Return a page whose marked tables hold the cells that `cells_of` gives for their names."""

    def fill(table: re.Match[str]) -> str:
        head, name, rows = table.groups()
        cells = cells_of(name)
        lines = []
        for row in rows.splitlines():
            old = [cell.strip() for cell in row.split("|")[1:-1]]
            new = cells[old[0].strip("`")]
            lines.append(f"| {' | '.join([*old[: -len(new)], *new])} |\n")
        return head + "".join(lines)

    return MARKED_TABLE.sub(fill, page)


def main() -> None:
    """Fill every marked table of the manual."""
    parser = argparse.ArgumentParser(prog="python -m docs.tools.figures", description=__doc__)
    parser.add_argument("raw_dir", type=Path, help="the real folder that docs/data.md describes")
    raw_dir = parser.parse_args().raw_dir
    with tempfile.TemporaryDirectory() as out:
        runs = RealRuns(raw_dir, Path(out))
        for page in sorted(DOCS.glob("*.md")):
            text = filled(page.read_text(encoding="utf-8"), lambda name: FIGURES[name](runs))
            page.write_bytes(text.encode())


if __name__ == "__main__":
    main()
