"""Comparing results: their paths, what moved from the first, who gains and loses, and how they differ."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.market.calendar import Calendar
from pipeline.market.display import summary_html
from pipeline.market.model import TABLES, Market
from pipeline.messages import Message, say
from pipeline.names import spelling_among, suggest
from pipeline.schemas.notes import Note
from pipeline.schemas.tables.compare import BY_NAME, QUANTITIES
from pipeline.schemas.units import MMBTU_PER_MCM, unit_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


Tables = Mapping[str, pd.DataFrame]

_ELEMENT_KEY = ["period", "element", "kind"]
_AGENT_KEY = ["group", "agent", "owner", "kind"]
_MOST_PANELS = 4
_INDEX_VALUE = "index_value"  # compared as if it were a column of the sources
_MOST_NAMES = 6
_NOT_DEMAND = ("at", "owner", "kind", "surcharge_usd_mmbtu")  # these do not change what a consumer wants


class Comparable(Protocol):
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
        from pipeline.io.charts import as_text, date_axis, new_figure

        if quantity not in QUANTITIES:
            raise InputError(f"'{quantity}' is not compared. {suggest(quantity, QUANTITIES)}")
        paths = self.paths[self.paths["quantity"] == quantity]
        changes = self.changes[self.changes["quantity"] == quantity]
        if paths.empty:
            raise InputError(f"No result has any {quantity}. Choose another quantity.")
        if elements is None:
            moves = changes["change"].abs().groupby(changes["element"]).mean()
            shown = sorted(moves.nlargest(_MOST_PANELS).index)
        else:
            shown = [spelling_among(name, paths["element"].unique(), "element") for name in elements]
        figure = new_figure(width=max(7, 3.3 * len(shown)), height=5.5, synthetic=self.synthetic)
        panels = figure.subplots(
            2, len(shown), sharex=True, sharey="row", squeeze=False, height_ratios=(2, 1)
        )
        for element, (above, below) in zip(shown, panels.T, strict=True):
            below.axhline(0, color="C0", linewidth=1)
            for place, name in enumerate(self.names):
                path = paths[(paths["element"] == element) & (paths["scenario"] == name)]
                change = changes[(changes["element"] == element) & (changes["scenario"] == name)]
                marker = "o" if len(path) == 1 else ""
                above.plot(path["period"], path["value"], color=f"C{place}", marker=marker)
                below.plot(change["period"], change["change"], color=f"C{place}", marker=marker)
            above.set_title(as_text(element))
            date_axis(above)
            date_axis(below)
        panels[0, 0].set_ylabel(as_text(unit_of(quantity)))
        panels[1, 0].set_ylabel("Change")
        names = [as_text(name) for name in self.names]
        figure.legend(panels[0, 0].get_lines(), names, loc="outside upper center", ncols=4, frameon=False)
        return figure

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


def compare(*results: Comparable, names: Sequence[str] | None = None) -> Comparison:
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
    tables = [_within(result, calendar) for result in results]
    moved, gained, notes = [], [], []
    for name, market, own in zip(labels[1:], markets[1:], tables[1:], strict=True):
        other_demand = _with_other_demand(markets[0], market, calendar)
        moved.append(_changes(tables[0], own, name))
        gained.append(_gains(tables[0], own, name, calendar, other_demand))
        for note in _differences(markets[0], market, calendar):
            named = say("with_as_b", name=name, difference=note.text)
            notes.append(note if len(results) == 2 else replace(note, text=named))
    return Comparison(
        calendar,
        pd.concat(moved, ignore_index=True),
        pd.concat(gained, ignore_index=True),
        tuple(notes),
        labels,
        pd.concat([_paths(own, name) for name, own in zip(labels, tables, strict=True)], ignore_index=True),
        any(market.synthetic for market in markets),
        {name: label for market in markets for name, label in market.labels.items()},
    )


def _names(results: Sequence[Comparable], given: Sequence[str] | None) -> tuple[str, ...]:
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


def _within(result: Any, calendar: Calendar) -> Tables:
    """Take the rows of these periods from the tables that a comparison reads."""
    kept = {}
    for name in {"surplus", *(table for table, _ in QUANTITIES.values())}:
        frame = result.tables[name] if isinstance(result.tables, Mapping) else getattr(result, name)
        # Text becomes plain objects, since pandas cannot merge two empty Arrow columns.
        plain_text = dict.fromkeys(frame.select_dtypes("str"), object)
        kept[name] = frame[frame["period"].isin(calendar.dates)].astype(plain_text)
    return kept


def _paths(tables: Tables, name: str) -> pd.DataFrame:
    """Give one result's rows of the `paths` table."""
    parts = [_values(tables, quantity).assign(quantity=quantity) for quantity in QUANTITIES]
    return pd.concat(parts, ignore_index=True).assign(scenario=name)[BY_NAME["paths"].names]


def _changes(a: Tables, b: Tables, name: str) -> pd.DataFrame:
    """Give the rows of the `changes` table in which the result called `name` is B."""
    parts = []
    for quantity, (_, element) in QUANTITIES.items():
        first = _values(a, quantity).rename(columns={"value": "a"})
        second = _values(b, quantity).rename(columns={"value": "b"})
        both = first.merge(second, "outer", _ELEMENT_KEY)
        # An absent element has no gas and no rent, but an absent hub has no price at all.
        change = both["b"].sub(both["a"], fill_value=None if element == "hub" else 0)
        parts.append(both.assign(quantity=quantity, change=change))
    return pd.concat(parts, ignore_index=True).assign(scenario=name)[BY_NAME["changes"].names]


def _gains(
    a: Tables, b: Tables, name: str, calendar: Calendar, other_demand: Collection[str]
) -> pd.DataFrame:
    """Give the rows of the `gains` table in which the result called `name` is B, largest gain first.

    A consumer in `other_demand` wants a different amount of gas in the two markets. More need brings more
    surplus, which is no gain to anyone, so only the effect of prices counts for it.
    """
    totals = {
        "a_usd": a["surplus"].groupby(_AGENT_KEY)["surplus_usd"].sum(),
        "b_usd": b["surplus"].groupby(_AGENT_KEY)["surplus_usd"].sum(),
    }
    table = pd.concat(totals, axis=1).reset_index()
    table["change_usd"] = table["b_usd"].sub(table["a_usd"], fill_value=0)
    table = table.merge(_price_effects(a, b, calendar), "left", _AGENT_KEY)
    by_prices_alone = (table["group"] == "consumer") & table["agent"].isin(other_demand)
    table["gain_usd"] = table["change_usd"].mask(by_prices_alone, table["price_effect_usd"].fillna(0.0))
    table = table.sort_values("gain_usd", ascending=False, kind="stable", ignore_index=True)
    return table.assign(scenario=name)[BY_NAME["gains"].names]


def _values(tables: Tables, quantity: str) -> pd.DataFrame:
    table, element = QUANTITIES[quantity]
    frame = tables[table]
    kind = frame["kind"] if "kind" in frame else pd.Series(element, frame.index, dtype=object)
    columns = {"period": frame["period"], "element": frame[element], "kind": kind, "value": frame[quantity]}
    return pd.DataFrame(columns)


def _price_effects(a: Tables, b: Tables, calendar: Calendar) -> pd.DataFrame:
    """Multiply the fall in each consumer's price by the mean of its demands in the two results."""
    both = a["demand"].merge(b["demand"], on=["period", "consumer", "owner", "kind"], suffixes=("_a", "_b"))
    demands = ["consumed_mcmd_a", "unserved_mcmd_a", "consumed_mcmd_b", "unserved_mcmd_b"]
    mean_demand = both[demands].sum(axis=1) / 2
    days = calendar.days[calendar.positions(both["period"].to_numpy())]
    saving = both["price_usd_mmbtu_a"] - both["price_usd_mmbtu_b"]
    effect = saving * mean_demand * days * MMBTU_PER_MCM
    effects = both.assign(group="consumer", agent=both["consumer"], price_effect_usd=effect)
    return effects.groupby(_AGENT_KEY, as_index=False)["price_effect_usd"].sum()


def _differences(a: Market, b: Market, shared: Calendar) -> Iterator[Note]:
    """Describe each difference between the markets A and B over their shared periods."""
    if not a.calendar == b.calendar == shared:
        message = say("other_periods", a=_span(a.calendar), b=_span(b.calendar), shared=_span(shared))
        yield Note("compare", "warning", message)
    if a.synthetic != b.synthetic:
        message = say("one_is_synthetic", side="A" if a.synthetic else "B")
        yield Note("compare", "warning", message)
    first, second = a.settings(), b.settings()
    for key in dict.fromkeys([*first, *second]):
        if key not in ("description", "synthetic", "start", "periods") and first.get(key) != second.get(key):
            unset = say("not_set")
            message = say("other_setting", key=key, a=first.get(key, unset), b=second.get(key, unset))
            yield Note("compare", "info", message)
    for table in TABLES:
        for side, one, other in (("A", a, b), ("B", b, a)):
            own = [name for name in one.table(table).names if name not in other.table(table).position]
            if own:
                message = say("rows_of_one_side", side=side, table=table, names=_listed(own))
                yield Note("compare", "warning", message)
        for column, names in _changed_columns(a, b, table, shared):
            what = say("index_value") if column == _INDEX_VALUE else column
            message = say("other_column", table=table, column=what, names=_listed(names))
            yield Note("compare", "info", message)
    if _with_other_demand(a, b, shared):
        yield Note("compare", "warning", say("other_demand"))


def _with_other_demand(a: Market, b: Market, shared: Calendar) -> set[str]:
    """Find the consumers that only one market has, or whose demand or shortage price differs."""
    if a.shortage_usd_mmbtu != b.shortage_usd_mmbtu:
        return {*a.consumers, *b.consumers}
    found: set[str] = set()
    for table in ("inelastic", "elastic"):
        found |= set(a.table(table).names) ^ set(b.table(table).names)
        for column, names in _changed_columns(a, b, table, shared):
            if column not in _NOT_DEMAND:
                found.update(names)
    return found


def _span(calendar: Calendar) -> Message:
    first, last = calendar.label(0), calendar.label(calendar.periods - 1)
    if first == last:
        return say("compared_period", period=first)
    return say("compared_periods", first=first, last=last)


def _listed(names: Sequence[str]) -> Message | Sequence[str]:
    if len(names) <= _MOST_NAMES:
        return names
    return say("and_more_rows", names=names[:_MOST_NAMES], more=len(names) - _MOST_NAMES)


def _changed_columns(a: Market, b: Market, table: str, shared: Calendar) -> Iterator[tuple[str, list[str]]]:
    """Yield each column of a market table that differs, with the rows of both markets in which it does."""
    names = [name for name in a.table(table).names if name in b.table(table).position]
    first = _columns(a, table, names, shared)
    second = _columns(b, table, names, shared)
    for column, values in first.items():
        if values.dtype == object:
            same = values == second[column]
        else:
            same = np.isclose(values, second[column], rtol=1e-9, atol=1e-12, equal_nan=True).all(axis=0)
        if not same.all():
            yield column, [name for name, equal in zip(names, same, strict=True) if not equal]


def _columns(market: Market, name: str, names: list[str], shared: Calendar) -> dict[str, np.ndarray]:
    table = market.table(name)
    rows = table.find(names)
    periods = market.calendar.positions(shared.dates)
    numbers = dict(table.values)
    if name == "sources":
        numbers[_INDEX_VALUE] = market.index_values
    columns = {column: np.array(cells, object)[rows] for column, cells in table.text.items()}
    return columns | {column: values[periods][:, rows] for column, values in numbers.items()}
