"""The Comparison type, and `compare`, which sets any number of results against the first."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Protocol

import numpy as np
import pandas as pd

from pipeline.analysis.compare.differences import differences, with_other_demand
from pipeline.analysis.compare.tables import changes, gains, paths, within
from pipeline.errors import InputError
from pipeline.market.calendar import Calendar
from pipeline.market.display import summary_html
from pipeline.market.model import Market
from pipeline.schemas.notes import Note

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Solved(Protocol):
    """What can be compared: a Result, or a published one from `read_result`."""

    @property
    def market(self) -> Market:
        """The market that was solved."""

    @property
    def scenario(self) -> str:
        """The result's name."""


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Several results over the periods that they all have. The first is A, and each other in turn is B.

    Attributes
    ----------
    names
        The results' names, the first result's first.
    paths
        Each price, flow, rent, output, demand and storage level in each result, by period.
    changes
        The same as B less A. The column `scenario` says which result is B.
    gains
        Each agent's surplus in A and in B, ranked by `gain_usd`.
    notes
        How the markets differ.
    """

    calendar: Calendar
    changes: pd.DataFrame
    gains: pd.DataFrame
    notes: tuple[Note, ...]
    names: tuple[str, ...]
    paths: pd.DataFrame
    synthetic: bool = False
    labels: Mapping[str, str] = field(default_factory=dict)  # the proper names of agents and owners

    def pair(self, name: str) -> "Comparison":
        """Give the comparison of one result with the first."""
        if name not in self.names[1:]:
            raise InputError(f"'{name}' is not set against '{self.names[0]}'. Choose from {self.names[1:]}.")
        names = (self.names[0], name)
        return replace(
            self,
            names=names,
            changes=self.changes[self.changes["scenario"] == name],
            gains=self.gains[self.gains["scenario"] == name],
            paths=self.paths[self.paths["scenario"].isin(names)],
        )

    def mean_prices(self) -> pd.DataFrame:
        """Give each hub's mean price in US$/MMBtu, with a row for each hub and a column for each result."""
        prices = self.paths[self.paths["quantity"] == "price_usd_mmbtu"]
        means = prices.groupby(["element", "scenario"], sort=False)["value"].mean().unstack()
        return means.reindex(columns=list(self.names)).rename_axis(index="hub", columns=None)

    def plot(self, quantity: str = "price_usd_mmbtu", elements: Sequence[str] | None = None) -> "Figure":
        """Draw each result's path, over its difference from the first.

        Parameters
        ----------
        quantity
            A value of the `quantity` column, such as "flow_mcmd".
        elements
            The hubs, links or agents to draw. By default, up to four that moved most.
        """
        from pipeline.analysis.compare.plots import plot_comparison

        return plot_comparison(self, quantity, elements)

    def __repr__(self) -> str:
        return f"{self._title()}\n{self.mean_prices().round(2).to_string()}"

    def _repr_html_(self) -> str:
        prices = self.mean_prices()
        for name in self.names[1:]:
            prices[f"{name} less {self.names[0]}"] = prices[name] - prices[self.names[0]]
        by_kind = (
            self.gains.groupby(["group", "kind", "scenario"], sort=False)["gain_usd"].sum().unstack() / 1e6
        )
        moved = by_kind[(by_kind.abs() >= 0.005).any(axis=1)].sort_values(self.names[1], ascending=False)
        tables = [
            prices.rename_axis("Mean price, US$/MMBtu").reset_index(allow_duplicates=True),
            moved.rename_axis(index=["Gain, US$ million", "Kind"], columns=None).reset_index(
                allow_duplicates=True
            ),
        ]
        return summary_html(self._title(), self.notes, tables, synthetic=self.synthetic)

    def _title(self) -> str:
        span = self.calendar.span(0, self.calendar.periods)
        return f"{', '.join(self.names[1:])} against {self.names[0]}, {span}"


def compare(*results: Solved, names: Sequence[str] | None = None) -> Comparison:
    """Set each result against the first: what moved, and who gains and loses.

    Parameters
    ----------
    *results
        Two or more results, from `solve` or `read_result`.
    names
        A name for each. By default their scenarios' names, numbered where they repeat.

    Returns
    -------
    Comparison
        With the tables `paths`, `changes` and `gains`, and `plot()`.

    Examples
    --------
    >>> import gasmarket as gm
    >>> base = gm.Market.from_frames(
    ...     {"start": "2027-01", "periods": 2},
    ...     hubs=[{"name": "A"}],
    ...     sources=[{"name": "Field", "at": "A", "cost_usd_mmbtu": 5}],
    ...     inelastic=[{"name": "Town", "at": "A", "demand_mcmd": 10}],
    ... )
    >>> dearer = base.override("sources", shift={"cost_usd_mmbtu": 2})
    >>> comparison = gm.compare(gm.solve(base), gm.solve(dearer), names=["base", "dearer"])
    >>> comparison.mean_prices().loc["A"].round(2).to_dict()
    {'base': 5.0, 'dearer': 7.0}
    """
    if len(results) < 2 or not all(hasattr(result, "tables") for result in results):
        raise InputError(
            "compare needs two or more results. Get each from solve(market) or read_result(folder)."
        )
    labels = _names(results, names)
    markets = [result.market for result in results]
    calendar = _shared_calendar(markets, labels)
    tables = [within(result, calendar) for result in results]
    moved, gained, notes = [], [], []
    for name, market, own in zip(labels[1:], markets[1:], tables[1:], strict=True):
        other_demand = with_other_demand(markets[0], market, calendar)
        moved.append(changes(tables[0], own, name))
        gained.append(gains(tables[0], own, name, calendar, other_demand))
        for note in differences(markets[0], market, calendar):
            notes.append(
                note if len(results) == 2 else replace(note, text=f"With {name} as B: {note.message}")
            )
    return Comparison(
        calendar,
        pd.concat(moved, ignore_index=True),
        pd.concat(gained, ignore_index=True),
        tuple(notes),
        labels,
        pd.concat([paths(own, name) for name, own in zip(labels, tables, strict=True)], ignore_index=True),
        any(market.synthetic for market in markets),
        {name: label for market in markets for name, label in market.labels.items()},
    )


def _names(results: Sequence[Solved], given: Sequence[str] | None) -> tuple[str, ...]:
    if given is not None:
        if isinstance(given, str) or len(set(given)) != len(given) or len(given) != len(results):
            raise InputError(
                f"`names` is {given!r}. Give a different name for each of the {len(results)} results."
            )
        return tuple(map(str, given))
    counts: Mapping[str, int] = Counter(result.scenario for result in results)
    return tuple(
        result.scenario if counts[result.scenario] == 1 else f"{result.scenario} ({place})"
        for place, result in enumerate(results, 1)
    )


def _shared_calendar(markets: Sequence[Market], names: Sequence[str]) -> Calendar:
    first = markets[0].calendar
    dates = first.dates
    for market, name in zip(markets[1:], names[1:], strict=True):
        other = market.calendar
        if other.frequency != first.frequency:
            raise InputError(
                f"{names[0]} is by the {first.frequency}, and {name} by the {other.frequency}. "
                "Solve both the same way."
            )
        dates = np.intersect1d(dates, other.dates)
    if not len(dates):
        spans = [
            f"{n} covers {m.calendar.span(0, m.calendar.periods)}"
            for n, m in zip(names, markets, strict=True)
        ]
        raise InputError(f"{'; '.join(spans)}: they share no period. Solve them from the same `start`.")
    return replace(first, start=dates[0].item(), periods=len(dates))
