"""Publishing a backtest: its scores, its predictions, their plot, and the market that made them."""

from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from pipeline.brazil.backtest.run import Backtest
from pipeline.brazil.schemas.backtest import SCHEMAS, SERIES
from pipeline.publish.figures import png
from pipeline.publish.stored import MARKET
from pipeline.publish.study import Publication, StudyKind, publish

_PICTURE = "backtest.png"
BACKTEST = StudyKind("backtest", SCHEMAS, Path(__file__).parents[1] / "templates/backtest.html", (_PICTURE,))

_LINES: dict[str, dict[str, Any]] = {
    "observed": {"color": "#222222", "marker": ".", "label": "Observed"},
    "predicted": {"color": "#0072b2", "linewidth": 2.2, "marker": ".", "label": "Model"},
    "last_month": {"color": "#d55e00", "linestyle": ":", "label": "The last month fitted"},
    "naive": {"color": "#999999", "linestyle": "--", "label": "A year before"},
    "brent_rule": {"color": "#009e73", "linestyle": "-.", "label": "The Brent rule"},
}


def publish_backtest(test: Backtest, target: Path | str) -> None:
    """Write a backtest's folder, whole or not at all.

    Parameters
    ----------
    test
        What `backtest` returned.
    target
        The folder. An earlier backtest in it is replaced, and other files stay.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> import gasmarket as gm
    >>> with TemporaryDirectory() as out:
    ...     gm.publish_backtest(gm.backtest(months=2), f"{out}/test")
    ...     Path(out, "test", "scores.parquet").exists()
    True
    """
    market = test.result.market
    about = {
        "synthetic": market.synthetic,
        "certificate": {"residual": test.result.residual},
        **test.provenance,
    }
    publication = Publication(
        BACKTEST,
        about,
        {schema: getattr(test, schema.name) for schema in SCHEMAS},
        test.notes,
        markets={MARKET: market},
        write_files=lambda folder: (folder / _PICTURE).write_bytes(png(_plot(test), dpi=110)),
    )
    publish(publication, target)


def _plot(test: Backtest) -> Figure:
    """Draw a panel for each series, as predicted from the last origin."""
    figure = Figure(figsize=(13, 9.5), layout="constrained")
    panels = figure.subplots(3, 3).flat
    for axes, score in zip(panels, test.scores.itertuples(), strict=True):
        _panel(axes, test.predictions[test.predictions["series"] == score.series])
        errors = f"error {score.model_mae:.2f}, last month's {score.last_month_mae:.2f}"
        axes.set_title(f"{SERIES[score.series]}\n{errors if score.months else 'not scored'}", loc="left")
        axes.set_ylabel(score.unit, parse_math=False)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False)
    caveat = ": SYNTHETIC data, which prove nothing" if test.result.market.synthetic else ""
    figure.suptitle(f"Predicted against observed{caveat}")
    return figure


def _panel(axes: Axes, rows: pd.DataFrame) -> None:
    for column, style in _LINES.items():
        axes.plot(rows["month"], rows[column], **style)
    locator = AutoDateLocator(minticks=2, maxticks=7)
    axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
