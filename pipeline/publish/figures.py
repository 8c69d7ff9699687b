"""Pictures for places that cannot show the report, such as Dagster's asset metadata."""

import io
import warnings

import pandas as pd
from matplotlib.figure import Figure

from pipeline.equilibrium.results.plots import line_figure
from pipeline.publish.report.charts import GREY, INK
from pipeline.publish.report.text import PRICE, plain
from pipeline.publish.report.view import same_price_groups

_LONGEST_NAME = 40
_MOST_NAMES = 18  # that one column of the legend holds; any other lines are grey


def price_png(prices: pd.DataFrame, congestion: pd.DataFrame) -> bytes:
    """Draw each hub's price, and mark along the axis the periods in which a link or point is congested."""
    by_hub = prices.pivot_table("price_usd_mmbtu", "period", "hub", sort=False)
    groups = same_price_groups({hub: by_hub[hub].to_numpy() for hub in by_hub})
    lines = by_hub[[hubs[0] for hubs in groups.values()]]
    lines.columns = [plain(name)[:_LONGEST_NAME] for name in groups]
    figure = line_figure("Hub prices, with a triangle where congested", PRICE, lines.iloc[:, :_MOST_NAMES])
    (axes,) = figure.axes
    axes.plot(lines.index, lines.to_numpy()[:, _MOST_NAMES:], color=GREY, zorder=1)
    congested = congestion.loc[congestion["congested"], "period"].drop_duplicates()
    axes.plot(congested, [0.02] * len(congested), "^", color=INK, transform=axes.get_xaxis_transform())
    return png(figure, dpi=90)


def png(figure: Figure, dpi: int) -> bytes:
    """Give a figure as a PNG file, whatever letters its names hold."""
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")  # such a letter is drawn as a box
        figure.savefig(picture, format="png", dpi=dpi, metadata={"Software": None})
    return picture.getvalue()
