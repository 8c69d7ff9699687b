"""What a notebook can ask of a result, solved or read from its folder: charts, explanations, a summary."""

from collections.abc import Iterable
from datetime import date
from typing import TYPE_CHECKING

import pandas as pd

from pipeline.equilibrium.results.explain import SYNTHETIC_REMARK, explain, worded
from pipeline.io.dates import parse_period
from pipeline.market.display import summary_html
from pipeline.market.model import Market
from pipeline.schemas.notes import Note
from pipeline.schemas.tables.results import BY_NAME

if TYPE_CHECKING:
    from pipeline.equilibrium.results.plots import Plots


class Explanation(str):
    """Text that a prompt or a notebook shows as it is, without quotes."""

    def __repr__(self) -> str:
        return str(self)


class ResultViews:
    """Gives `plot`, `explain` and a notebook summary to a class with each result table as an attribute."""

    # The tables are found by name when asked for. They are declared so that an editor can offer them.
    prices: pd.DataFrame
    congestion: pd.DataFrame
    supply: pd.DataFrame
    demand: pd.DataFrame
    access: pd.DataFrame
    storage: pd.DataFrame
    contracts: pd.DataFrame
    investment: pd.DataFrame
    projects: pd.DataFrame
    shared_capacities: pd.DataFrame
    markups: pd.DataFrame

    if TYPE_CHECKING:

        @property
        def market(self) -> Market:
            """The market that was solved."""

        def __getattr__(self, name: str) -> pd.DataFrame: ...

    def _all_notes(self) -> Iterable[Note]:
        raise NotImplementedError

    @property
    def plot(self) -> "Plots":
        """Charts of the result: `prices()`, `supply()`, `demand()`, `flows()` and `storage()`."""
        from pipeline.equilibrium.results.plots import Plots

        return Plots(self)

    def explain(self, hub: str | None = None, period: str | date | None = None) -> str:
        """Say why a hub's price is what it is, step by step from the marginal source or consumer.

        Parameters
        ----------
        hub
            The hub. By default, every hub.
        period
            A period such as "2027-08". By default, that of the highest price.

        Returns
        -------
        str

        Examples
        --------
        >>> import gasmarket as gm
        >>> market = gm.Market.from_frames(
        ...     {"start": "2027-01", "periods": 1},
        ...     hubs=[{"name": "A"}],
        ...     sources=[{"name": "Field", "at": "A", "cost_usd_mmbtu": 5}],
        ...     inelastic=[{"name": "Town", "at": "A", "demand_mcmd": 10}],
        ... )
        >>> gm.solve(market).explain("A", "2027-01")
        The price at A in 2027-01 is 5.00 US$/MMBtu.
        <BLANKLINE>
                 5.00  marginal cost of Field
          =      5.00
        """
        unit = self.market.calendar.date_unit
        day = None if period is None else parse_period(period, "`period`", frequency=unit)
        text = explain({name: getattr(self, name) for name in BY_NAME}, self.market, hub, day)
        return Explanation(f"{text}\n\n{worded(SYNTHETIC_REMARK)}" if self.market.synthetic else text)

    def _repr_html_(self) -> str:
        market = self.market
        span = market.calendar.span(0, market.calendar.periods)
        title = f"Certified equilibrium of {self.prices['scenario'].iloc[0]}, {span}"
        tables = [_prices(self.prices), _volumes(self.supply, self.demand), _congested(self.congestion)]
        return summary_html(
            title, self._all_notes(), tables, about=market.description, synthetic=market.synthetic
        )


def _prices(prices: pd.DataFrame) -> pd.DataFrame:
    by_hub = prices.groupby("hub", sort=False)["price_usd_mmbtu"]
    table = by_hub.agg(Mean="mean", Lowest="min", Highest="max")
    return table.rename_axis("Price, US$/MMBtu").reset_index()


def _volumes(supply: pd.DataFrame, demand: pd.DataFrame) -> pd.DataFrame:
    periods = max(supply["period"].nunique(), demand["period"].nunique())
    columns = {
        "Supplied": supply.groupby("kind", sort=False)["produced_mcmd"].sum(),
        "Consumed": demand.groupby("kind", sort=False)["consumed_mcmd"].sum(),
        "Unserved": demand.groupby("kind", sort=False)["unserved_mcmd"].sum().loc[lambda total: total > 0],
    }
    table = pd.concat(columns, axis=1).dropna(axis=1, how="all") / periods
    return table.rename_axis("Mean, million m³/day").reset_index()


def _congested(congestion: pd.DataFrame) -> pd.DataFrame:
    full = congestion[congestion["congested"]].groupby("element", sort=False)["rent_usd_mmbtu"]
    table = full.agg(**{"Periods": "size", "Highest rent, US$/MMBtu": "max"})
    return table.rename_axis("Congested").reset_index()
