"""The section on demand curves: each owner's curve, over its history where the result holds one."""

import numpy as np
import pandas as pd
from markupsafe import Markup

from pipeline.market.demand import wanted
from pipeline.publish.report.axes import Axes, value_ticks
from pipeline.publish.report.charts import GREY, PALETTE, legend
from pipeline.publish.report.markup import Section, card, folded, note, tag
from pipeline.publish.report.text import FLOW, PRICE, Number, number
from pipeline.publish.report.view import View

_MOST_PANELS = 32
_SAMPLES = 33
_CURVE, _SOLVED = PALETTE[0], PALETTE[1]


def curves(view: View) -> Section | None:
    elastic = view.market.elastic
    if not len(elastic):
        return None
    owners = np.array(
        [owner or name for owner, name in zip(elastic.text["owner"], elastic.names, strict=True)]
    )
    taken, paid = (
        np.stack([values[name] for name in elastic.names], axis=1)
        for values in (view.wide("demand", "consumer", c) for c in ("consumed_mcmd", "price_usd_mmbtu"))
    )
    history = view.extras.get("ldc_history", pd.DataFrame(columns=["ldc", "price_usd_mmbtu", "demand_mcmd"]))
    history = history.dropna(subset="price_usd_mmbtu")
    seen = np.concatenate([paid.ravel(), history["price_usd_mmbtu"].to_numpy(float)])
    prices = np.linspace(0.9 * seen.min(), 1.1 * seen.max() or 1, _SAMPLES)
    # Of a long horizon, a sample of periods is enough for the curves' mean and range.
    periods = slice(None, None, len(paid) // 120 + 1)
    demand = np.stack([wanted(view.market, np.full(paid[periods].shape, p), periods) for p in prices])
    ranked = pd.Series(taken.mean(axis=0)).groupby(owners).sum().sort_values(ascending=False, kind="stable")
    panels = []
    for owner in ranked.index[:_MOST_PANELS]:
        own, past = owners == owner, history[history["ldc"] == owner]
        weights = np.abs(taken[:, own]) + 1e-12
        solved = np.average(paid[:, own], axis=1, weights=weights), taken[:, own].sum(axis=1)
        observed = past["price_usd_mmbtu"].to_numpy(float), past["demand_mcmd"].to_numpy(float)
        panels.append(_panel(str(owner), prices, demand[:, :, own].sum(axis=2), observed, solved))
    keys = [
        ("curve, mean over periods", _CURVE, "line"),
        ("its range", _CURVE, "band"),
        ("solved", _SOLVED, "dot"),
    ]
    keys += [("observed months", GREY, "dot")] * bool(len(history))
    more = f"The {_MOST_PANELS} largest of {len(ranked)} are shown." * (len(ranked) > _MOST_PANELS)
    lead = f"Demand in {FLOW} (up) against the perceived price in {PRICE} (across), summed for each owner."
    key = tag("div", legend(keys), class_="wide")
    return Section("Demand curves", lead, (key, *panels, note(more), _estimates(view)))


def _panel(
    owner: str,
    prices: np.ndarray,
    demand: np.ndarray,
    observed: tuple[np.ndarray, np.ndarray],
    solved: tuple[np.ndarray, np.ndarray],
) -> Markup:
    """`demand` is prices by periods. A curve that soars near a price of zero is cut off."""
    ceiling = 3 * np.abs(np.concatenate([observed[1], solved[1], demand[-1]])).max() or np.inf
    shown = demand.max(axis=1) <= ceiling
    x, low, mean, high = prices[shown], *(f(demand[shown], axis=1) for f in (np.min, np.mean, np.max))
    across = value_ticks([prices], 5, zero=False)
    up = value_ticks([low, high, observed[1], solved[1]], 5)
    axes = Axes("quarter", (across[0][0], across[-1][0]), across, up)
    band = axes.path(np.concatenate([x, x[::-1]]), np.concatenate([low, high[::-1]]))
    shapes = (
        tag("path", d=band, fill=_CURVE, class_="band"),
        tag("path", d=axes.dots(*observed), stroke=GREY, class_="joint"),
        tag("path", d=axes.path(x, mean), stroke=_CURVE, class_="line"),
        tag("path", d=axes.dots(*solved), stroke=_SOLVED, class_="joint"),
    )
    return card(owner, "", axes.svg(f"Demand curve of {owner}", *shapes), size="quarter")


def _estimates(view: View) -> Markup:
    if (estimates := view.extras.get("ldc_curves")) is None:
        return Markup()
    rows = [
        (
            row.ldc,
            Number(row.months),
            *map(number, (row.raw_elasticity, row.raw_error, row.elasticity)),
            row.why,
        )
        for row in estimates.itertuples()
    ]
    header = ("LDC", "Months", "Raw estimate", "Its error", "Value used", "Why")
    return folded("How each elasticity was estimated, before the scenario's changes", header, rows)
