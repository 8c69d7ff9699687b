"""Pictures for places that cannot show the report, such as Dagster's asset metadata."""

import io
import warnings

import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from pipeline.publish.report.charts import GREY, INK, colours
from pipeline.publish.report.text import PRICE, plain

_LONGEST_NAME = 40


def price_png(prices: pd.DataFrame, congestion: pd.DataFrame) -> bytes:
    """Each hub's price, with the periods in which a link or point is congested marked along the axis."""
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    axes, keys = figure.subplots(), []
    for hub, colour in colours(prices["hub"].unique()).items():
        own = prices[prices["hub"] == hub]
        marker = "." if len(own) <= 40 else ""
        (line,) = axes.plot(own["period"], own["price_usd_mmbtu"], color=colour, marker=marker)
        keys += [(line, plain(hub)[:_LONGEST_NAME])] * (colour != GREY)
    if len(full := congestion.loc[congestion["congested"], "period"].unique()):
        (marks,) = axes.plot(full, [0.02] * len(full), "^", color=INK, transform=axes.get_xaxis_transform())
        keys.append((marks, "congested"))
    # Labels are set afterwards: the legend would drop one that starts with "_", and read "$" as mathematics.
    legend = figure.legend(
        [key for key, _ in keys], ["-"] * len(keys), loc="outside right upper", frameon=False
    )
    for text, (_, name) in zip(legend.get_texts(), keys, strict=True):
        text.set(text=name, parse_math=False)
    locator = AutoDateLocator(minticks=3, maxticks=9)
    axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    axes.set_ylabel(PRICE, parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")  # such a letter is drawn as a box
        figure.savefig(picture, format="png", dpi=100, metadata={"Software": None})
    return picture.getvalue()
