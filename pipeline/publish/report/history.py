"""What was observed before a result's first period, gathered from whichever input tables it has."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.brazil.schemas.network import CONSUMER_KINDS, SOURCE_KINDS
from pipeline.language import tr
from pipeline.market.calendar import Calendar
from pipeline.publish.report.charts import Series
from pipeline.schemas.tables.context import OBSERVED

_OBSERVED_PERIODS = 24  # how much history a chart shows
_MOST_PAST_PERIODS = 96  # older history would leave the model's own periods no room
_CARRIED_SHADE = "#e3cf8f"
_QUANTITY_OF_KIND = dict.fromkeys(SOURCE_KINDS, "supply") | dict.fromkeys(CONSUMER_KINDS, "demand")

Tables = Mapping[str, pd.DataFrame]


@dataclass(frozen=True, eq=False)
class Timeline:
    """A market's periods, preceded by those for which one quantity was observed."""

    labels: list[str]
    past: int
    observed: dict[str, np.ndarray]  # by name, over all the labels
    carried: np.ndarray  # the periods whose history is estimated, and not metered

    @classmethod
    def of(cls, calendar: Calendar, history: pd.DataFrame, *, overlap: bool = False) -> "Timeline":
        """Lay rows of `observed` on a calendar. With `overlap`, those inside the horizon are kept too."""
        t = calendar.positions(history["month"].to_numpy("datetime64[D]"))
        # A month's mean says nothing of one day, so a daily market shows no history.
        usable = (t >= -_MOST_PAST_PERIODS) & (calendar.frequency != "day")
        earlier = np.unique(t[usable & (t < 0)])
        past = -int(earlier[-_OBSERVED_PERIODS:][0]) if len(earlier) else 0
        count = past + calendar.periods
        column = t + past
        shown = usable & (column >= 0) & (column < (count if overlap else past))
        names, values = history["name"].to_numpy(object), history["value"].to_numpy(float)
        observed = {}
        for name in sorted(set(names[shown])):
            own = shown & (names == name)
            months = np.bincount(column[own], minlength=count)
            observed[name] = np.bincount(column[own], values[own], count) / np.where(months, months, np.nan)
        is_carried = (history["basis"] == "carried").to_numpy(bool)
        carried = np.isin(np.arange(count), column[shown & is_carried])
        return cls(
            [calendar.label(position) for position in range(-past, calendar.periods)], past, observed, carried
        )

    def model(self, values: np.ndarray) -> np.ndarray:
        """Extend the model's values back over the history, with nothing there."""
        return np.concatenate([np.full(self.past, False if values.dtype == bool else np.nan), values])

    def joined(self, name: str, values: np.ndarray) -> np.ndarray:
        """Put a name's history before the model's values."""
        before = self.observed[name][: self.past] if name in self.observed else np.full(self.past, np.nan)
        return np.concatenate([before, values])

    def lacking(self, names: Iterable[str]) -> list[str]:
        """List those of the names that have no history in the last period in which any has."""
        known = {name: np.flatnonzero(np.isfinite(values)) for name, values in self.observed.items()}
        if not known:
            return []
        last = max(periods[-1] for periods in known.values())
        return [name for name in names if last not in known.get(name, ())]

    def carried_mark(self) -> Series:
        """Shade the periods whose history is estimated."""
        return Series(tr("history estimated, not metered"), self.carried, _CARRIED_SHADE, "shade")


def observed_history(extras: Tables) -> pd.DataFrame:
    """Return the `observed` table of a result's inputs, or make it from the estimates' own tables."""
    if OBSERVED.name in extras:
        return extras[OBSERVED.name]
    parts = [part.reindex(columns=OBSERVED.names) for part in _parts(extras) if len(part)]
    if not parts:
        return pd.DataFrame(columns=OBSERVED.names).astype({"month": "datetime64[s]", "value": float})
    history = pd.concat(parts).dropna(subset="value").astype({"basis": "str"})
    return history.drop_duplicates(list(OBSERVED.key)).sort_values(list(OBSERVED.key), ignore_index=True)


def _parts(extras: Tables) -> Iterator[pd.DataFrame]:
    if "market_history" in extras:
        history = extras["market_history"]
        history = history[history["basis"] != "given"].replace({"basis": {"filled": "carried"}})
        yield _totals_by_kind(history)
        yield history[history["kind"] == "link"].assign(quantity="flow")
        volumes = history[history["kind"] == "ldc"].groupby("hub")["value"].sum()
        paid = history[history["kind"] == "price"]
        yield _mean_price(paid, paid["hub"].map(volumes))
    else:  # results of release 0.1 have the flows and the distributors' history instead
        if "agent_flows" in extras:
            on_grid = extras["agent_flows"].dropna(subset="hub")
            yield _totals_by_kind(on_grid.assign(value=on_grid["flow_mcmd"], basis="metered"))
        if "ldc_history" in extras:
            paid = extras["ldc_history"]
            yield _mean_price(
                paid.assign(value=paid["price_usd_mmbtu"], basis="metered"), paid["demand_mcmd"]
            )
    if "zone_flows" in extras:
        flows = extras["zone_flows"].rename(columns={"link": "name", "flow_mcmd": "value"})
        yield flows.assign(quantity="flow", basis="metered")
    if "price_indices" in extras:
        yield extras["price_indices"].rename(columns={"index": "name"}).assign(quantity="index")


def _totals_by_kind(rows: pd.DataFrame) -> pd.DataFrame:
    gas = rows[rows["kind"].isin(_QUANTITY_OF_KIND)]
    totals = _sums(gas, ["month", "kind"], ["value"])
    return totals.assign(name=totals["kind"], quantity=totals["kind"].map(_QUANTITY_OF_KIND))


def _mean_price(rows: pd.DataFrame, volumes: pd.Series) -> pd.DataFrame:
    weighted = rows.assign(volume=volumes, spent=rows["value"] * volumes).dropna(subset="spent")
    months = _sums(weighted, ["month"], ["spent", "volume"])
    return months.assign(value=months["spent"] / months["volume"], quantity="price", name="ldc")


def _sums(rows: pd.DataFrame, keys: list[str], columns: list[str]) -> pd.DataFrame:
    """Sum columns by the keys. A sum has the least certain basis of its parts."""
    flags = rows.assign(carried=rows["basis"] == "carried", published=rows["basis"] == "published")
    sums = flags.groupby(keys, as_index=False)[[*columns, "carried", "published"]].sum()
    basis = np.select([sums["carried"] > 0, sums["published"] > 0], ["carried", "published"], "metered")
    return sums.assign(basis=basis)
