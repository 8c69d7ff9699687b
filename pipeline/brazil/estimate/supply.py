"""The `supply_sources` stage: what each entry can deliver, who sells it, and where its cost curve starts."""

from functools import cached_property

import numpy as np
import pandas as pd

from pipeline.brazil.estimate.prices import known, last_month, mean_over, mean_price, net_prices
from pipeline.brazil.network.history import YEAR, base_year, by_month
from pipeline.brazil.network.rules import Row, listed, records
from pipeline.brazil.network.service import facility_labels, in_service
from pipeline.brazil.schemas.estimates import BY_NAME
from pipeline.brazil.stage import Stage, StageOutput, Tables, shaped
from pipeline.errors import InputError
from pipeline.io.assumptions import Assumptions
from pipeline.messages import say
from pipeline.names import normalize_name
from pipeline.schemas.notes import Note

_OTHER_BASINS = "demais bacias"  # ANP's group for every basin that it does not name

SCHEMA = BY_NAME["supply_sources"]
_VOLUMES = ("base_mcmd", "last_mcmd", "capacity_mcmd")  # a field has its share of these
_WITHOUT = {
    "field_production": say("no_wells"),
    "processing_capacity": say("no_processing_capacity"),
    "reference_prices": say("no_reference_prices"),
    "basin_prices": say("no_basin_prices"),
}


# What lies behind a domestic entry: its fields and producers, their price, and its plant's capacity


def _nearest(table: pd.DataFrame, column: str, end: object) -> pd.DataFrame:
    """Keep a snapshot's latest rows up to the end of the flows, or its earliest if all come later."""
    earlier = table.loc[table[column] <= end, column]
    return table[table[column] == (earlier.max() if len(earlier) else table[column].min())]


class Upstream:
    """Answers questions about facilities from ANP's wells, plants and wellhead prices, if they are given."""

    def __init__(self, tables: Tables, assumptions: Assumptions) -> None:
        self._tables = tables
        self._assumptions = assumptions
        self._end = last_month(tables)

    def producers(self, facility: Row) -> list[tuple[str, str, float]]:
        """List the field, the owner and the share of each part of a facility's gas, if any field feeds it."""
        fields = self._fields.get(facility["state"])
        if fields is None:
            return []
        if basins := listed(facility["basins"]):
            fields = fields[fields["basin"].isin(basins)]
        volume = "royalty_mcmd" if (fields["royalty_mcmd"] > 0).any() else "gross_mcmd"
        sold = fields[fields[volume] > 0].groupby(["field", "operator"])[volume].sum()
        least = self._assumptions.number("field_least_mcmd") / facility["base_mcmd"]
        return _pooled(sold / sold.sum(), least, facility["facility"])

    def plant_capacity(self, facility: Row) -> float:
        """Give the processing plant's nominal capacity, or NaN where it is unknown."""
        return self._plants.get(normalize_name(facility["plant"] or ""), np.nan)

    def wellhead_share(self, facility: Row) -> tuple[float, str]:
        """Give the wellhead price over Brent, and its source. A producer forgoes the better of two prices."""
        evidence = [
            (self._reference_shares.get(facility["state"], np.nan), "ANP's reference price"),
            (self._basin_share(facility), "ANP's basin price"),
        ]
        assumed = (self._assumptions.number("wellhead_brent_share"), "assumed")
        return max((pair for pair in evidence if pair[0] > 0), default=assumed)

    @cached_property
    def brent(self) -> float:
        """The base year's Brent, lagged as pipeline gas follows it."""
        return self._lagged_brent(base_year(self._tables["agent_flows"]["month"]))

    def _lagged_brent(self, months: pd.DatetimeIndex) -> float:
        lag = int(self._assumptions.number("oil_lag_months"))
        return mean_over(self._tables["price_indices"], "brent", months, lag)

    @cached_property
    def _fields(self) -> dict[str, pd.DataFrame]:
        """Each state's fields."""
        if (fields := self._tables.get("field_production")) is None:
            return {}
        fields = _nearest(fields, "month", self._end)
        fields = fields.assign(
            basin=fields["basin"].map(normalize_name), field=fields["field"].str.replace("_", " ").str.title()
        )
        return dict(iter(fields.groupby("state")))

    @cached_property
    def _plants(self) -> dict[str, float]:
        if (plants := self._tables.get("processing_capacity")) is None:
            return {}
        plants = _nearest(plants, "year", self._end.year)
        return dict(plants["capacity_mcmd"].groupby(plants["plant"].map(normalize_name)).sum())

    @cached_property
    def _reference_shares(self) -> dict[str, float]:
        """Each state's reference price over Brent, in its last year that has ended."""
        if (prices := self._tables.get("reference_prices")) is None:
            return {}
        ended = prices[prices["year"] < self._end.year + (self._end.month == YEAR)]
        latest = ended.sort_values("year").drop_duplicates("state", keep="last").set_index("state")
        brent = known(self._tables["price_indices"], "brent")
        return dict(latest["price_usd_mmbtu"] / latest["year"].map(brent.groupby(brent.index.year).mean()))

    @cached_property
    def _basin_sales(self) -> pd.DataFrame:
        sales = net_prices(self._tables["basin_prices"], self._tables, self._assumptions)
        return sales.assign(basin=sales["basin"].map(normalize_name))[sales["month"] <= self._end]

    def _basin_share(self, facility: Row) -> float:
        if "basin_prices" not in self._tables:
            return np.nan
        sales = self._basin_sales
        basins = listed(facility["basins"]) & set(sales["basin"]) or {_OTHER_BASINS}
        prices = mean_price(sales[sales["basin"].isin(basins)]).tail(YEAR)
        return prices.mean() / self._lagged_brent(pd.DatetimeIndex(prices.index))


def _pooled(shares: pd.Series, least: float, facility: str) -> list[tuple[str, str, float]]:
    """Pool the fields with less than the `least` share by owner, and the owners with less all together."""
    owned = shares.groupby("operator").sum().to_dict()
    pools: dict[tuple[str, str], float] = {}
    for (field, owner), share in shares.items():
        if owned[owner] < min(least, max(owned.values())):
            pool = ("small producers", f"Small producers at {facility}")
        else:
            pool = (f"small fields of {owner}" if share < least else field, owner)
        pools[pool] = pools.get(pool, 0.0) + share
    names = [field for field, _ in pools]
    return [
        (field if names.count(field) == 1 else f"{field} ({owner})", owner, share)
        for (field, owner), share in pools.items()
    ]


# The sources


def supply_sources(tables: Tables, assumptions: Assumptions) -> StageOutput:
    """Size and cost each facility, and split the domestic ones among their fields."""
    flows = by_month(tables["agent_flows"], "supply", ["agent", "hub", "kind"]).clip(lower=0)
    facilities = assumptions.table("facilities")
    facilities["state"] = facilities["state"].str.upper()
    listed = {row["facility"]: row for row in records(facilities)}
    unlisted = dict.fromkeys(facilities.columns)
    metered = set(flows.columns.get_level_values("agent"))
    upstream = Upstream(tables, assumptions)
    sources, idle, notes = [], [], []
    labels = facility_labels(flows)
    open_months = in_service(labels, tables, flows.index).T
    for ((name, hub, kind), history), label, is_open in zip(flows.items(), labels, open_months, strict=True):
        output = history[is_open]
        if output.empty or (kind != "lng" and output.tail(YEAR).mean() <= 0):
            idle.append(label)
            continue
        if name not in listed:
            message = say("unlisted_facility", facility=name, kind=kind)
            notes.append(Note(SCHEMA.name, "warning", message, output.mean() / flows.sum(axis=1).mean()))
        facility = listed.get(name, unlisted) | {"facility": label, "hub": hub, "kind": kind}
        whole = facility | _size(facility, output, tables, upstream, assumptions)
        sources += _split(whole | _cost(whole, upstream, assumptions), upstream)
    if not sources:
        raise InputError(
            "No entry has any flow in the last twelve months. Check ANP's files and point_rules."
        )
    later = [row for name, row in listed.items() if name not in metered and _opens_later(row, tables)]
    sources += [_unmetered(facility, upstream, assumptions) for facility in later]
    return shaped(pd.DataFrame(sources), SCHEMA), notes + _remarks(idle, tables)


def facilities_of(sources: pd.DataFrame) -> pd.DataFrame:
    """Join the rows of `supply_sources` into one for each facility."""
    by_facility = sources.groupby("facility")
    return by_facility.first().assign(**by_facility[list(_VOLUMES)].sum())


def set_aside(tables: Tables, hub: str, months: pd.Index) -> np.ndarray:
    """Tell which of the months a hub's flows were set aside in, and filled from good ones."""
    quality = tables["flow_quality"]
    is_bad = ~quality["usable"].to_numpy() & (quality["operator"].to_numpy() == hub)
    return np.isin(months.to_numpy(), quality["month"].to_numpy()[is_bad])


def boil_off(facilities: pd.DataFrame, assumptions: Assumptions) -> pd.Series:
    """Give the least that each facility sends out if it is an LNG terminal in steady use, and otherwise 0."""
    usual = facilities[["base_mcmd", "capacity_mcmd"]].min(axis=1)
    is_steady = facilities["use_share"] >= assumptions.number("steady_use_share")
    least = usual.clip(upper=assumptions.number("least_send_out_mcmd"))
    return least.where(is_steady & (facilities["kind"] == "lng"), 0.0)


def _size(
    facility: Row, output: pd.Series, tables: Tables, upstream: Upstream, assumptions: Assumptions
) -> Row:
    """Size a terminal by its entry, and any other facility by its best recent month, within its limits."""
    recent = output.tail(YEAR)
    believed = output[~set_aside(tables, facility["hub"], output.index)]
    best_month = (believed if len(believed) else output).tail(YEAR).max()
    entry = np.nan if facility["capacity_mcmd"] is None else facility["capacity_mcmd"]
    if facility["kind"] == "lng":
        limit = capacity = output.max() if np.isnan(entry) else entry
    else:
        # The yearbook may be out of date.
        plant = np.maximum(upstream.plant_capacity(facility), recent.mean())
        limit = np.fmin(plant, entry)
        capacity = np.fmin(best_month * (1 + assumptions.number("supply_headroom")), limit)
    return {
        "base_mcmd": recent.mean(),
        "last_mcmd": recent.iloc[-1],
        "use_share": (recent >= assumptions.number("doubt_least_mcmd")).mean(),
        "capacity_mcmd": capacity,
        "entry_mcmd": entry,
        "limit_mcmd": limit,
    }


def _cost(facility: Row, upstream: Upstream, assumptions: Assumptions) -> Row:
    """Give the marginal cost at zero output, and the part of its rise that follows the index.

    At its usual output, pipeline gas moves with Brent as contracts do. What the wellhead or border price does
    not explain of that is the rise along the curve.
    """
    if facility["kind"] == "lng":
        return {
            "cost_usd_mmbtu": assumptions.number("regas_usd_mmbtu"),
            "index": "lng",
            "index_factor": 1.0,
            "index_lag": 0,
            "index_margin": 0.0,
            "cost_slope": 0.0,
            "cost_basis": "Pink Sheet LNG",
        }
    if facility["kind"] == "domestic":
        fixed = assumptions.number("processing_usd_mmbtu")
        start_share, basis = upstream.wellhead_share(facility)
    else:
        fixed = 0.0
        start_share, basis = assumptions.number("import_brent_share"), "assumed"
    brent = upstream.brent
    contract_share = assumptions.number("contract_brent_share")
    margin = max(contract_share - start_share, assumptions.number("least_margin_usd_mmbtu") / brent)
    return {
        "cost_usd_mmbtu": fixed,
        "index": "brent",
        "index_factor": max(contract_share - margin, 0.0),
        "index_lag": int(assumptions.number("oil_lag_months")),
        "index_margin": margin,
        "cost_slope": margin * brent / facility["base_mcmd"] if facility["base_mcmd"] else 0.0,
        "cost_basis": basis,
    }


def _split(whole: Row, upstream: Upstream) -> list[Row]:
    """Give a row for each field and producer. Together they offer the same gas at the same prices."""
    name = whole["facility"]
    fields = upstream.producers(whole) if whole["kind"] == "domestic" else []
    if not fields:
        return [whole | {"source": name, "owner": whole["owner"] or name, "share": 1.0}]
    rows = []
    for field, owner, share in fields:
        own = {"source": f"{name}: {field.replace('|', '/')}", "owner": owner, "share": share}
        volumes = {column: whole[column] * share for column in _VOLUMES}
        rows.append(whole | own | volumes | {"cost_slope": whole["cost_slope"] / share})
    return rows


def _opens_later(facility: Row, tables: Tables) -> bool:
    """Tell whether a listed facility joins one of the hubs after the flows end."""
    if facility["opens"] is None or facility["opens"] <= last_month(tables):
        return False
    return facility["hub"] in set(tables["agent_flows"]["hub"].dropna().unique())


def _unmetered(facility: Row, upstream: Upstream, assumptions: Assumptions) -> Row:
    """Describe a facility that no flow file has seen. Only a terminal has capacity before it has output."""
    name = facility["facility"]
    entry = np.nan if facility["capacity_mcmd"] is None else facility["capacity_mcmd"]
    row = facility | {
        "source": name,
        "owner": facility["owner"] or name,
        "share": 1.0,
        "base_mcmd": 0.0,
        "last_mcmd": 0.0,
        "use_share": 0.0,
        "capacity_mcmd": np.nan_to_num(entry) if facility["kind"] == "lng" else 0.0,
        "entry_mcmd": entry,
        "limit_mcmd": entry,
        "unmetered_from": facility["opens"].replace(day=1),
    }
    return row | _cost(row, upstream, assumptions)


def _remarks(idle: list[str], tables: Tables) -> list[Note]:
    remarks = [remark for table, remark in _WITHOUT.items() if table not in tables]
    if idle:
        remarks.append(say("idle_entries", entries=idle))
    if len(fields := tables.get("field_production", ())):
        month = _nearest(fields, "month", last_month(tables))["month"].max()
        remarks.append(say("split_among_fields", month=month))
    return [Note(SCHEMA.name, "info", remark) for remark in remarks]


STAGE = Stage(
    SCHEMA,
    "estimate",
    ("agent_flows", "flow_quality", "price_indices", "exchange_rates", "facility_service"),
    tuple(_WITHOUT),
    supply_sources,
)
