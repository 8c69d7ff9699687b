"""A result's charts for a notebook, as Matplotlib figures."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pipeline.errors import InputError
from pipeline.io.charts import as_text, date_axis, new_figure
from pipeline.names import spelling_among
from pipeline.schemas.units import unit_of

if TYPE_CHECKING:
    from pipeline.equilibrium.results.views import ResultViews

_MOST_SERIES = 10  # as many as Matplotlib has colours
_LINE_STYLES = ("-", "--", "-.", ":")


class Plots:
    """The charts of one result. Each method returns a Figure, which a notebook shows and `savefig` saves."""

    def __init__(self, result: "ResultViews") -> None:
        self._result = result

    def prices(self, hubs: Sequence[str] | None = None, column: str = "price_usd_mmbtu") -> Figure:
        """Draw each hub's price.

        Parameters
        ----------
        hubs
            The hubs to draw. By default, all of them.
        column
            Any price column of `prices`, such as one in the local currency.
        """
        prices = self._result.prices
        column = spelling_among(
            column, [name for name in prices if name.startswith("price_")], "price column"
        )
        if prices[column].isna().all():
            raise InputError(f"{column} is empty, since the market gives no exchange rate. Add one to it.")
        return self._lines("Hub prices", column, _chosen(_by_period(prices, "hub", column), hubs, "hub"))

    def supply(self, by: str = "kind") -> Figure:
        """Stack the sources' output, grouped by "kind", "owner" or "source"."""
        group = spelling_among(by, ("kind", "owner", "source"), "grouping")
        return self._stack("Supply", _by_period(self._result.supply, group, "produced_mcmd"))

    def demand(self, by: str = "kind") -> Figure:
        """Stack the demand served, grouped by "kind", "owner" or "consumer", and any that is unserved."""
        demand = self._result.demand
        group = spelling_among(by, ("kind", "owner", "consumer"), "grouping")
        unserved = demand.groupby("period")["unserved_mcmd"].sum()
        return self._stack("Demand", _by_period(demand, group, "consumed_mcmd"), unserved)

    def flows(self, links: Sequence[str] | None = None) -> Figure:
        """Draw the flow on each link that carries gas, with a dot wherever the link is congested."""
        rows = self._result.congestion.query("kind == 'link'")
        flows = _chosen(_by_period(rows, "element", "flow_mcmd"), links, "link")
        if links is None:
            flows = flows.loc[:, flows.max() > 0]
        figure = self._lines("Flows on links, with a dot where congested", "flow_mcmd", flows)
        (axes,) = figure.axes
        for line, name in zip(axes.get_lines(), flows, strict=True):
            full = rows[(rows["element"] == name) & rows["congested"]]
            axes.scatter(full["period"], full["flow_mcmd"], color=line.get_color(), s=18)
        return figure

    def storage(self) -> Figure:
        """Draw each store's level at the end of each period."""
        levels = _by_period(self._result.storage, "storage", "level_mcm")
        return self._lines("Gas in store", "level_mcm", levels)

    def _titled(self, title: str) -> str:
        return f"{title}: {self._result.prices['scenario'].iloc[0]}"

    def _lines(self, title: str, column: str, lines: pd.DataFrame) -> Figure:
        synthetic = self._result.market.synthetic
        return line_figure(self._titled(title), unit_of(column), lines, synthetic=synthetic)

    def _stack(self, title: str, volumes: pd.DataFrame, unserved: pd.Series | None = None) -> Figure:
        market = self._result.market
        figure, axes = _panel(self._titled(title), unit_of("flow_mcmd"), synthetic=market.synthetic)
        volumes = _largest_and_rest(volumes.rename(columns=market.label))
        width = 0.85 * market.calendar.days
        above = below = pd.Series(0.0, volumes.index)
        for name, values in volumes.items():
            bottom = above.where(values >= 0, below)
            axes.bar(volumes.index, values, width, bottom=bottom, label=as_text(name), align="edge")
            above = above + values.clip(lower=0)
            below = below + values.clip(upper=0)
        if unserved is not None and unserved.any():
            style: dict[str, Any] = {"fill": False, "hatch": "////", "edgecolor": "darkred", "align": "edge"}
            axes.bar(volumes.index, unserved, width, bottom=above, label="unserved", **style)
        axes.set_axisbelow(True)
        axes.use_sticky_edges = False
        axes.set_ylim(bottom=min(below.min(), 0) * 1.05 if len(below) else 0)
        return _with_legend(figure, axes)


def _by_period(rows: pd.DataFrame, by: str, column: str) -> pd.DataFrame:
    return rows.pivot_table(column, "period", by, aggfunc="sum", sort=False)


def _chosen(table: pd.DataFrame, names: Sequence[str] | None, what: str) -> pd.DataFrame:
    if names is None:
        return table
    asked = [names] if isinstance(names, str) else names
    return table[[spelling_among(name, list(table), what) for name in asked]]


def _largest_and_rest(volumes: pd.DataFrame) -> pd.DataFrame:
    if volumes.shape[1] <= _MOST_SERIES:
        return volumes
    ranked = volumes.iloc[:, volumes.abs().sum().to_numpy().argsort()[::-1]]
    rest = ranked.iloc[:, _MOST_SERIES - 1 :]
    return ranked.iloc[:, : _MOST_SERIES - 1].assign(**{f"{rest.shape[1]} others": rest.sum(axis=1)})


def line_figure(title: str, unit: str, lines: pd.DataFrame, *, synthetic: bool = False) -> Figure:
    """Draw a line for each column of a table whose rows are periods."""
    figure, axes = _panel(title, unit, synthetic=synthetic)
    marker = "o" if len(lines) == 1 else ""
    for place, (name, values) in enumerate(lines.items()):
        style = _LINE_STYLES[place // _MOST_SERIES % len(_LINE_STYLES)]
        axes.plot(lines.index, values, linestyle=style, marker=marker, label=as_text(name))
    return _with_legend(figure, axes)


def _panel(title: str, unit: str, *, synthetic: bool) -> tuple[Figure, Axes]:
    figure = new_figure(synthetic=synthetic)
    axes = figure.subplots()
    axes.set_title(as_text(title), loc="left")
    axes.set_ylabel(as_text(unit))
    date_axis(axes)
    return figure, axes


def _with_legend(figure: Figure, axes: Axes) -> Figure:
    drawn: list[Any] = [*axes.get_lines(), *axes.containers]
    if drawn:
        labels = [str(artist.get_label()) for artist in drawn]
        figure.legend(drawn, labels, loc="outside right upper", frameon=False, ncols=1 + len(drawn) // 19)
    else:
        axes.text(0.5, 0.5, "There is nothing to draw.", ha="center", transform=axes.transAxes)
    return figure
