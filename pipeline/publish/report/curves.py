"""The section on demand curves: each owner's curve, over its history where the result holds one."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.language import tr
from pipeline.market.demand import wanted
from pipeline.publish.report.axes import Axes, value_ticks
from pipeline.publish.report.blocks import Block, Key, Legend, Section, Table, folded, note
from pipeline.publish.report.charts import Chart, Shape
from pipeline.publish.report.colours import GREY, PALETTE
from pipeline.publish.report.notes import flagged_translation
from pipeline.publish.report.text import number
from pipeline.publish.report.view import View

_MOST_PANELS = 32
_PRICE_SAMPLES = 33
_PERIOD_SAMPLES = 120  # of a long horizon, these are enough for a curve's mean and range
_CURVE_COLOUR = PALETTE[0]
_SOLVED_COLOUR = PALETTE[1]


@dataclass(frozen=True)
class _Points:
    price: np.ndarray
    demand: np.ndarray


def elastic_columns(view: View, column: str) -> np.ndarray:
    """Return a column of the demand table as an array of periods by elastic consumers."""
    values = view.wide("demand", "consumer", column)
    return np.stack([values[name] for name in view.market.elastic.names], axis=1)


def curves(view: View) -> Section | None:
    """Draw a panel for each owner of elastic consumers, the largest first."""
    elastic = view.market.elastic
    if not len(elastic):
        return None
    owners = np.array(
        [owner or name for owner, name in zip(elastic.text["owner"], elastic.names, strict=True)]
    )
    taken = elastic_columns(view, "consumed_mcmd")
    paid = elastic_columns(view, "price_usd_mmbtu")
    no_history = pd.DataFrame(columns=["ldc", "price_usd_mmbtu", "demand_mcmd"])
    history = view.extras.get("ldc_history", no_history).dropna(subset="price_usd_mmbtu")

    seen = np.concatenate([paid.ravel(), history["price_usd_mmbtu"].to_numpy(float)])
    prices = np.linspace(0.9 * seen.min(), 1.1 * seen.max() or 1, _PRICE_SAMPLES)
    periods = slice(None, None, len(paid) // _PERIOD_SAMPLES + 1)
    demand = np.stack([wanted(view.market, np.full(paid[periods].shape, price), periods) for price in prices])

    keys = [
        Key(tr("curve, mean over periods"), _CURVE_COLOUR, "line"),
        Key(tr("its range"), _CURVE_COLOUR, "band"),
        Key(tr("solved"), _SOLVED_COLOUR, "dot"),
    ]
    if len(history):
        keys.append(Key(tr("observed months"), GREY, "dot"))
    blocks: list[Block | None] = [Legend(keys)]
    ranked = pd.Series(taken.mean(axis=0)).groupby(owners).sum().sort_values(ascending=False, kind="stable")
    for owner in map(str, ranked.index[:_MOST_PANELS]):
        own = owners == owner
        mean_price = np.average(paid[:, own], axis=1, weights=np.abs(taken[:, own]) + 1e-12)
        solved = _Points(mean_price, taken[:, own].sum(axis=1))
        months = history[history["ldc"] == owner]
        observed = _Points(months["price_usd_mmbtu"].to_numpy(float), months["demand_mcmd"].to_numpy(float))
        blocks.append(
            _panel(view.proper_name(owner), prices, demand[:, :, own].sum(axis=2), observed, solved)
        )
    if len(ranked) > _MOST_PANELS:
        blocks.append(
            note(tr("The {shown} largest of {count} are shown.", shown=_MOST_PANELS, count=len(ranked)))
        )
    lead = tr(
        "Demand in million m³/day (up) against the perceived price in US$/MMBtu (across), for each owner."
    )
    return Section("demand-curves", tr("Demand curves"), lead, [*blocks, _estimates(view)])


def _panel(owner: str, prices: np.ndarray, demand: np.ndarray, observed: _Points, solved: _Points) -> Chart:
    """Draw one owner's curve. `demand` is prices by periods, and is cut off where it soars."""
    ceiling = 3 * np.abs(np.concatenate([observed.demand, solved.demand, demand[-1]])).max() or np.inf
    shown = demand.max(axis=1) <= ceiling
    low, high = demand[shown].min(axis=1), demand[shown].max(axis=1)
    across = value_ticks([prices], 4, zero=False)
    axes = Axes((across[0][0], across[-1][0]), value_ticks([low, high, observed.demand, solved.demand], 4))
    shapes = (
        Shape(axes.band(prices[shown], low, high), _CURVE_COLOUR, "band"),
        Shape(axes.dots(observed.price, observed.demand), GREY, "joint"),
        Shape(axes.line(prices[shown], demand[shown].mean(axis=1)), _CURVE_COLOUR, "line"),
        Shape(axes.dots(solved.price, solved.demand), _SOLVED_COLOUR, "joint"),
    )
    return Chart(owner, "", "quarter", axes, {"all": across}, shapes)


def _estimates(view: View) -> Table | None:
    if "ldc_curves" not in view.extras:
        return None
    rows = [
        (
            view.proper_name(row.ldc),
            number(row.months, 0),
            number(row.raw_elasticity),
            number(row.raw_error),
            number(row.elasticity),
            flagged_translation(row.why),
        )
        for row in view.extras["ldc_curves"].itertuples()
    ]
    header = (
        tr("Distributor"),
        tr("Months"),
        tr("Raw estimate"),
        tr("Its error"),
        tr("Value used"),
        tr("Why"),
    )
    return folded(tr("How each elasticity was estimated, before the scenario's changes"), header, rows)
