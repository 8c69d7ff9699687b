"""Pictures for places that cannot show the report, such as Dagster's asset metadata."""

import io
import warnings

import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pipeline.publish.report.charts import GREY, INK, colours
from pipeline.publish.report.text import PRICE, plain
from pipeline.publish.report.view import same_price_groups

_LONGEST_NAME = 40
_MOST_DOTS = 40


def price_png(prices: pd.DataFrame, congestion: pd.DataFrame) -> bytes:
    """Draw each hub's price, and mark along the axis the periods in which a link or point is congested."""
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    axes = figure.subplots()
    periods = prices["period"].unique()
    by_hub = {str(hub): rows.to_numpy() for hub, rows in prices.groupby("hub", sort=False)["price_usd_mmbtu"]}
    groups = same_price_groups(by_hub)
    keys = []
    for name, colour in colours(groups).items():
        marker = "." if len(periods) <= _MOST_DOTS else ""
        (line,) = axes.plot(periods, by_hub[groups[name][0]], color=colour, marker=marker)
        if colour != GREY:
            keys.append((line, plain(name)[:_LONGEST_NAME]))
    congested = congestion.loc[congestion["congested"], "period"].unique()
    if len(congested):
        heights = [0.02] * len(congested)
        (marks,) = axes.plot(congested, heights, "^", color=INK, transform=axes.get_xaxis_transform())
        keys.append((marks, "congested"))
    _add_legend(figure, keys)
    locator = AutoDateLocator(minticks=3, maxticks=9)
    axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    axes.set_ylabel(PRICE, parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    return png(figure, dpi=100)


def png(figure: Figure, dpi: int) -> bytes:
    """Give a figure as a PNG file, whatever letters its names hold."""
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")  # such a letter is drawn as a box
        figure.savefig(picture, format="png", dpi=dpi, metadata={"Software": None})
    return picture.getvalue()


def _add_legend(figure: Figure, keys: list[tuple[Line2D, str]]) -> None:
    """Set the labels afterwards: the legend would drop one that starts with "_", and read "$" as maths."""
    lines = [line for line, _ in keys]
    legend = figure.legend(lines, ["-"] * len(keys), loc="outside right upper", frameon=False)
    for text, (_, name) in zip(legend.get_texts(), keys, strict=True):
        text.set(text=name, parse_math=False)
