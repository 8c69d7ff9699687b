"""Reading a result's tables back into arrays, whatever the order of their rows."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from pipeline.equilibrium.certificate.investment import EXPANSION_COLUMNS, expandable
from pipeline.equilibrium.certificate.solution import Arrays, MarketData, Span, once
from pipeline.equilibrium.certificate.sources import source_owners, strategic_accesses

Labels = dict[str, Sequence[str]]
Tables = Mapping[str, pd.DataFrame]


def ownership(names: Sequence[str], owners: Sequence[str], kinds: Sequence[str]) -> Labels:
    """Return the published owner and kind: the agent itself and `other`, where the market gives none."""
    return {
        "owner": [owner or name for owner, name in zip(owners, names, strict=True)],
        "kind": [kind or "other" for kind in kinds],
    }


@once
def row_labels(data: MarketData) -> dict[str, Labels]:
    """Return the text columns of one period's rows, for each table that has the same rows in every period."""
    market, entries, exits = data.market, data.entries, data.exits
    sources, links, points = market.sources, market.links, market.points
    consumer_owners = market.inelastic.text["owner"] + market.elastic.text["owner"]
    consumer_kinds = market.inelastic.text["kind"] + market.elastic.text["kind"]
    sellers = [sources.names[source] for source in entries.agent.index]
    buyers = [data.consumers[consumer] for consumer in exits.agent.index]
    strategic = strategic_accesses(data)
    owner = source_owners(data).index[entries.agent.index]
    return {
        "prices": {"hub": market.hubs.names},
        "congestion": {
            "element": links.names + points.names,
            "kind": ("link",) * len(links) + points.text["kind"],
        },
        "supply": {
            "source": sources.names,
            **ownership(sources.names, sources.text["owner"], sources.text["kind"]),
        },
        "demand": {"consumer": data.consumers, **ownership(data.consumers, consumer_owners, consumer_kinds)},
        "storage": {"storage": market.storage.names},
        "access": {
            "role": ["source"] * len(sellers) + ["consumer"] * len(buyers),
            "agent": sellers + buyers,
            "at": entries.places + exits.places,
            "hub": [market.hubs.names[hub] for hub in (*entries.hub.index, *exits.hub.index)],
        },
        "contracts": {"contract": market.contracts.names},
        "markups": {
            "source": [sellers[access] for access in strategic],
            "at": [entries.places[access] for access in strategic],
            "owner": [market.owners.names[owner[access]] for access in strategic],
        },
        "projects": {
            "project": market.projects.names,
            "element": market.projects.text["element"],
            "kind": market.projects.text["kind"],
        },
        "shared_capacities": {"shared_capacity": market.shared_capacities.names},
        "price_ranges": {"hub": market.hubs.names},
    }


def row_names(data: MarketData, table: str) -> Sequence[str]:
    """Return the name of the element in each of one period's rows of a result table."""
    return next(iter(row_labels(data)[table].values()))


@once
def _investment_rows(data: MarketData) -> dict[tuple[str, str], tuple[str, int]]:
    """Map the published element and kind of everything that may expand to its market table and row."""
    kinds = {"links": "link", "sources": "source", "storage": "storage"}
    rows = {}
    for name, may_expand in expandable(data).items():
        table = getattr(data.market, name)
        for row in np.flatnonzero(may_expand).tolist():
            kind = kinds.get(name) or table.text["kind"][row]
            rows[table.names[row], kind] = (name, row)
    return rows


class MismatchError(Exception):
    """The tables are not those of this market."""


class ResultArrays:
    """Gives a result's tables as arrays of periods by elements, in the order of the market's rows."""

    def __init__(self, data: MarketData, tables: Tables) -> None:
        self.data = data
        self.tables = tables
        self._orders: dict[str, np.ndarray] = {}

    def frame(self, table: str, *columns: str) -> pd.DataFrame:
        """Return a table, which must have these columns."""
        if table not in self.tables:
            raise MismatchError(f"{table}.parquet is missing. Solve the market again.")
        for column in columns:
            if column not in self.tables[table]:
                raise MismatchError(f"{table}.parquet has no column {column}. Solve the market again.")
        return self.tables[table]

    def has_column(self, table: str, column: str) -> bool:
        """Say whether the result has a column that it may leave out."""
        return table in self.tables and column in self.tables[table]

    def periods_of(self, frame: pd.DataFrame) -> np.ndarray:
        """Return the period of each row, or -1 where its date is not the first day of one."""
        dates = frame["period"].to_numpy().astype("datetime64[D]")
        period = self.data.period_of(dates)
        inside = (period >= 0) & (period < self.data.periods)
        on_first_day = np.isin(dates, self.data.dates)
        return np.where(inside & on_first_day, period, -1)

    def column(self, table: str, column: str, labels: Labels | None = None) -> np.ndarray:
        """Return a column of a table that has one row for each element in each period."""
        labels = labels or row_labels(self.data)[table]
        shape = (self.data.periods, len(next(iter(labels.values()))))
        if not shape[1] and not len(self.tables.get(table, ())):
            return np.zeros(shape)
        frame = self.frame(table, "period", *labels, column)
        if table not in self._orders:
            self._orders[table] = self._row_order(table, frame, labels)
        return np.asarray(frame[column].to_numpy(float)[self._orders[table]].reshape(shape))

    def _row_order(self, table: str, frame: pd.DataFrame, labels: Labels) -> np.ndarray:
        expected = pd.MultiIndex.from_arrays(
            [pd.array(list(cells), dtype="str") for cells in labels.values()]
        )
        element = expected.get_indexer(pd.MultiIndex.from_frame(frame[list(labels)].astype("str")))
        period = self.periods_of(frame)
        if (strange := np.flatnonzero((element < 0) | (period < 0))).size:
            row = frame.iloc[strange[0]]
            what = f"{', '.join(str(row[name]) for name in labels)} on {str(row['period'])[:10]}"
            raise MismatchError(
                f"{table}.parquet has a row for {what}, which the market does not have. "
                "Is it the same market?"
            )
        cell = period * len(expected) + element
        counts = np.bincount(cell, minlength=self.data.periods * len(expected))
        if (wrong := np.flatnonzero(counts != 1)).size:
            when, which = divmod(wrong[0], len(expected))
            what = f"{', '.join(expected[which])} in {self.data.label(when)}"
            raise MismatchError(
                f"{table}.parquet has {counts[wrong[0]]} rows for {what}, and should have one."
            )
        return np.argsort(cell)

    def quantities(self) -> dict[str, np.ndarray]:
        """Return the solution itself, from which every other column follows."""
        column = self.column
        links = len(self.data.market.links)
        entries = len(self.data.entries.places)
        return {
            "price": column("prices", "price_usd_mmbtu"),
            "link_flow": column("congestion", "flow_mcmd")[:, :links],
            "link_rent": column("congestion", "rent_usd_mmbtu")[:, :links],
            "point_flow": column("congestion", "flow_mcmd")[:, links:],
            "point_rent": column("congestion", "rent_usd_mmbtu")[:, links:],
            "shared_rent": column("shared_capacities", "rent_usd_mmbtu"),
            "produced": column("supply", "produced_mcmd"),
            "unsold": column("supply", "unsold_mcmd"),
            "capacity_rent": column("supply", "capacity_rent_usd_mmbtu"),
            "ramp_rent": column("supply", "ramp_rent_usd_mmbtu"),
            "markup": column("supply", "markup_usd_mmbtu"),
            "injection": column("access", "flow_mcmd")[:, :entries],
            "offtake": column("access", "flow_mcmd")[:, entries:],
            "consumed": column("demand", "consumed_mcmd"),
            "unserved": column("demand", "unserved_mcmd"),
            "perceived": column("demand", "price_usd_mmbtu"),
            "injected": column("storage", "injected_mcmd"),
            "withdrawn": column("storage", "withdrawn_mcmd"),
            "level": column("storage", "level_mcm"),
            "store_value": column("storage", "value_usd_mmbtu"),
            "contract_value": column("contracts", "value_usd_mmbtu"),
            **self.markups(),
        }

    def markups(self) -> dict[str, np.ndarray]:
        """Return the markup at each access, and which sources' did not settle."""
        entries, strategic = self.data.entries, strategic_accesses(self.data)
        markup, unsettled = np.zeros((2, self.data.periods, len(entries.places)))
        markup[:, strategic] = self.column("markups", "markup_usd_mmbtu")
        unsettled[:, strategic] = 1 - self.column("markups", "settled")
        return {"access_markup": markup, "unsettled": entries.highest(unsettled)}

    def investments(self) -> Iterator[tuple[str, int, pd.Series]]:
        """Yield the market table and row of everything that may expand, with its row of the result."""
        expected = _investment_rows(self.data)
        if not expected and not len(self.tables.get("investment", ())):
            return
        frame = self.frame("investment", "period", "element", "kind", "added_mcmd", "added_mcm", "cost_usd")
        found = list(zip(frame["element"], frame["kind"], strict=True))
        if len(found) != len(expected) or set(found) != set(expected) or self.periods_of(frame).any():
            raise MismatchError("investment.parquet does not list what may expand in this market, once each.")
        for key, (_, published) in zip(found, frame.iterrows(), strict=True):
            yield *expected[key], published

    def added(self) -> Arrays | None:
        """Return the capacity added to each row of each market table, or None if nothing may expand."""
        added = {table: np.zeros(len(getattr(self.data.market, table))) for table in EXPANSION_COLUMNS}
        for table, row, published in self.investments():
            added[table][row] = published["added_mcm" if table == "storage" else "added_mcmd"]
        added["projects"] = self.column("projects", "opened_size")
        return added if _investment_rows(self.data) or added["projects"].size else None

    def windows(self) -> dict[int, Span]:
        """Return each window by its number. Together they must keep every period once, in order."""
        frame = self.frame("windows", "period", "window", "periods", "kept").sort_values("window")
        horizon = self.data.periods
        first, length, kept = self.periods_of(frame), frame["periods"].to_numpy(), frame["kept"].to_numpy()
        in_order = np.array_equal(first, np.cumsum(kept) - kept) and frame["window"].is_unique
        inside = ((kept >= 0) & (kept <= length) & (length > 0) & (first + length <= horizon)).all()
        if not (in_order and inside and kept.sum() == horizon):
            span = f"{self.data.label(0)} to {self.data.label(horizon - 1)}"
            raise MismatchError(f"windows.parquet does not cover {span}, each period once.")
        spans = zip(first.tolist(), length.tolist(), kept.tolist(), strict=True)
        return dict(zip(frame["window"].tolist(), spans, strict=True))

    def window_arrays(self, windows: Mapping[int, Span], published: Arrays) -> dict[int, Arrays]:
        """Return each window's published periods, followed by those that it solved and did not keep."""
        solved: dict[int, Arrays] = {}
        for number, (first, length, kept) in windows.items():
            solved[number] = {name: np.zeros((length, values.shape[1])) for name, values in published.items()}
            for name, values in published.items():
                solved[number][name][:kept] = values[first : first + kept]
        if len(self.tables.get("lookahead", ())):
            self._fill_lookahead(windows, solved)
        return solved

    def _fill_lookahead(self, windows: Mapping[int, Span], solved: Mapping[int, Arrays]) -> None:
        frame = self.frame("lookahead", "period", "window", "quantity", "position", "value")
        period = self.periods_of(frame)
        position = frame["position"].to_numpy(np.int64)
        value = frame["value"].to_numpy(float)
        for (number, quantity), rows in frame.groupby(["window", "quantity"], dropna=False).indices.items():
            fits = number in windows and quantity in solved[number]
            if fits:
                first, length, kept = windows[number]
                array, offset, element = solved[number][quantity], period[rows] - first, position[rows]
                fits = (
                    (offset >= kept) & (offset < length) & (element >= 0) & (element < array.shape[1])
                ).all()
            if not fits:
                raise MismatchError(
                    f"lookahead.parquet has rows of {quantity} that do not fit window {number}."
                )
            array[offset, element] = value[rows]
