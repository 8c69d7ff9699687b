"""The Ensemble type: the distribution of a market's results, and any one of its draws."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pipeline.analysis.ensemble.plan import KIND, Plan
from pipeline.equilibrium.engine import Engine
from pipeline.equilibrium.results.result import Result
from pipeline.errors import InputError
from pipeline.market.display import summary_html
from pipeline.market.model import Market
from pipeline.names import suggest
from pipeline.schemas.notes import DATA_AGE, Note, notes_in
from pipeline.schemas.tables.ensemble import FILES
from pipeline.schemas.units import unit_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TITLES = {
    "price_usd_mmbtu": "Hub price",
    "flow_mcmd": "Flow",
    "rent_usd_mmbtu": "Congestion rent",
    "unserved_mcmd": "Unserved demand",
    "produced_mcmd": "Supply",
    "thermal_mcmd": "Thermal demand",
    "lng_factor": "LNG price, over the scenario's",
    "brent_factor": "Brent, over the scenario's",
    "demand_factor": "Level of the demand curves, over the scenario's",
    "outage_mcmd": "Capacity out of service",
    "stored_share": "Reservoir level, as a share of capacity",
}
_MOST_PANELS, _PANELS_IN_A_ROW = 12, 3


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble:
    """Many certified draws of one market. Get one from `ensemble` or `read_ensemble`.

    Attributes
    ----------
    provenance
        The settings, the counts of certified and failed draws, and the hashes of the inputs.
    tables
        Each table by the name of its file: quantiles, probabilities, draws, prices, congestion, shortage,
        notes and assumptions. Each is also an attribute, as in `ensemble.quantiles`.
    """

    provenance: Mapping[str, Any]
    tables: Mapping[str, pd.DataFrame]
    plan_source: Callable[[], Plan] | None = None  # an ensemble of the first release kept no plan

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name in (*FILES, "notes", "assumptions"):
            return self.tables[name]
        raise AttributeError(f"An Ensemble has no attribute {name!r}.")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.tables]

    def __repr__(self) -> str:
        return f"Ensemble({self._title()})"

    def bands(self, quantity: str = "price_usd_mmbtu") -> pd.DataFrame:
        """Give one quantity's undrawn value, mean and quantiles, indexed by element and period.

        Parameters
        ----------
        quantity
            One of those in `quantiles`, such as "thermal_mcmd" or "flow_mcmd".

        Returns
        -------
        DataFrame
        """
        quantiles = self.tables["quantiles"]
        if quantiles.empty:
            raise InputError("No draw of this ensemble was certified. Its table `draws` says why.")
        rows = quantiles[quantiles["quantity"] == quantity]
        if rows.empty:
            raise InputError(f"The ensemble has no '{quantity}'. {suggest(quantity, quantiles['quantity'])}")
        rows = rows.drop(columns=["scenario", "quantity"])
        return rows.set_index(["element", "period"]).sort_index()

    def market(self, draw: int) -> Market:
        """Make one draw again, as a market that can be solved, changed or written.

        Parameters
        ----------
        draw
            The draw's number, from 0.

        Returns
        -------
        Market
        """
        plan = self.plan
        count = self.provenance["settings"]["draws"]
        if isinstance(draw, bool) or not isinstance(draw, int | np.integer) or not 0 <= draw < count:
            raise InputError(f"There is no draw {draw!r}. Give a number from 0 to {count - 1:,}.")
        # NumPy does not promise the same random numbers in every release, so compare with the record.
        recorded = self.tables["draws"].iloc[draw][list(plan.drawn_quantities)].to_numpy(float)
        again = plan.drawn_figures(plan.uncertainty.draw(plan.seed, draw)).mean(axis=0)
        if not np.allclose(again, recorded, rtol=1e-9, atol=1e-9):
            raise InputError(
                f"Draw {draw} cannot be made again as it was, since gasmarket or NumPy now draws other "
                "numbers. Run the ensemble again, or use the versions that its datapackage.json names."
            )
        market = plan.draw(draw)
        on_data = [note for note in self._notes() if note.stage != KIND]
        notes = [note for note in on_data if note.level == "warning" or note.topic == DATA_AGE]
        return replace(market, notes=(*notes, market.notes[-1]))

    def solve(self, draw: int) -> Result:
        """Solve one draw as the ensemble did, and give its whole result.

        Parameters
        ----------
        draw
            The draw's number, from 0.

        Returns
        -------
        Result
        """
        plan = self.plan
        return Engine(plan.settings).solve(self.market(draw), scenario=f"{plan.scenario} draw {draw}")

    def plot(self, quantity: str = "price_usd_mmbtu") -> "Figure":
        """Draw a fan chart for each hub, link or kind of source: the median, and the 50% and 90% bands.

        Parameters
        ----------
        quantity
            As in `bands`. Of many elements, the twelve with the highest mean are drawn.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from pipeline.io.charts import as_text, date_axis, new_figure

        bands = self.bands(quantity)
        if quantity == "flow_mcmd" and (bands["kind"] == "link").any():
            bands = bands[bands["kind"] == "link"]
        elements = bands["mean"].groupby("element").mean().nlargest(_MOST_PANELS).sort_index().index
        columns = min(len(elements), _PANELS_IN_A_ROW)
        rows = -(-len(elements) // columns)
        figure = new_figure(height=1.2 + 2.8 * rows, synthetic=self.provenance["synthetic"])
        panels = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
        for axes, element in zip(panels, elements, strict=False):
            own = bands.loc[element]
            axes.fill_between(own.index, own["p05"], own["p95"], color="C0", alpha=0.15, lw=0, label="5–95%")
            axes.fill_between(own.index, own["p25"], own["p75"], color="C0", alpha=0.3, lw=0, label="25–75%")
            axes.plot(own.index, own["p50"], color="C0", label="median")
            axes.plot(own.index, own["undrawn"], color="C1", linestyle="--", label="undrawn")
            axes.set_title("" if element == "all" else as_text(element))
            date_axis(axes)
        for axes in panels[len(elements) :]:
            axes.remove()
        panels[0].set_ylabel(as_text(unit_of(quantity)))
        panels[0].legend(frameon=False, fontsize="small", loc="upper left")
        figure.suptitle(as_text(f"{_TITLES[quantity]} in {self._title()}"))
        return figure

    @cached_property
    def plan(self) -> Plan:
        """The undrawn market, and all that decides its draws."""
        if self.plan_source is None:
            raise InputError(
                "This ensemble is from a release that did not keep its market, so its draws cannot be "
                "opened. Run the ensemble again."
            )
        return self.plan_source()

    def _notes(self) -> list[Note]:
        return notes_in(self.tables["notes"])

    def _title(self) -> str:
        about = self.provenance
        return (
            f"{about['scenario']}: {about['certified']:,} of {about['settings']['draws']:,} draws certified"
        )

    def _repr_html_(self) -> str:
        prices = self.tables["quantiles"].query("quantity == 'price_usd_mmbtu'")
        headings = {"undrawn": "Undrawn", "p05": "5%", "p50": "Median", "p95": "95%"}
        means = prices.groupby("element", sort=False)[list(headings)].mean().rename(columns=headings)
        return summary_html(
            f"Ensemble of {self._title()}",
            self._notes(),
            [means.rename_axis("Mean price, US$/MMBtu").reset_index()],
            about=self.provenance["description"],
            synthetic=self.provenance["synthetic"],
        )
