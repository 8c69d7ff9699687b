"""The `reconciliation` stage: the estimated market beside MME's, EPE's and ANP's national totals."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from pipeline.brazil.estimate.prices import mean_over
from pipeline.brazil.network.history import YEAR, base_year, span
from pipeline.brazil.schemas.estimates import BY_NAME
from pipeline.brazil.stage import Check, Stage, StageOutput, Tables, shaped
from pipeline.io.assumptions import Assumptions
from pipeline.messages import Message, say
from pipeline.schemas.notes import Note

SCHEMA = BY_NAME["reconciliation"]
VOLUME = "million m³/day"
_PRICE = "US$/MMBtu"
Rows = Iterator[dict[str, object]]

_NATIONAL = {
    "domestic": ("domestic",),
    "bolivia": ("import",),
    "lng": ("lng",),
    "non_thermal": ("ldc", "refinery", "other"),
    "thermal": ("thermal",),
}
_FINAL = ("residencial", "comercial", "publico", "agropecuario", "transportes - total", "industrial - total")
_ENERGY = {  # the market's kinds, EPE's accounts, and whether those hold other uses too (platforms' fuel)
    "ldc": (("ldc",), _FINAL, False),
    "thermal": (("thermal",), ("centrais eletricas de servico publico",), False),
    "refinery_and_other": (("refinery", "other"), ("setor energetico", "consumo final nao-energetico"), True),
    "imports": (("import", "lng"), ("importacao",), False),
}


def production(tables: Tables) -> pd.DataFrame | None:
    """Give months by states: gas available, or gross production in months for which ANP gives no more."""
    wide = [
        tables[name].groupby(["month", "state"])["volume_mcmd"].sum().unstack()
        for name in ("available_production", "gross_production")
        if len(tables.get(name, ()))
    ]
    if len(wide) < 2:
        return wide[0] if wide else None
    available, gross = wide
    shared = base_year(available.index.intersection(gross.index))
    available_share = available.loc[shared].sum() / gross.loc[shared].sum().replace(0, np.nan)
    available, estimated = available.align(gross * available_share)
    return pd.DataFrame(np.where(available.isna(), estimated, available), available.index, available.columns)


def _unpiped(tables: Tables, months: pd.DatetimeIndex) -> float:
    """Give the gas of states with no transport point. It is burnt for power at the field, as at Parnaíba."""
    if (states := production(tables)) is None:
        return 0.0
    alone = states.columns.difference(tables["agent_flows"]["state"].dropna())
    return float(states.reindex(months)[alone].mean().clip(lower=0).sum())


def _volume(tables: Tables, kinds: tuple[str, ...], months: pd.DatetimeIndex) -> dict[str, object]:
    flows = tables["agent_flows"]
    flows = flows[flows["month"].isin(months) & flows["kind"].isin(kinds)]
    on_grid = flows["hub"].notna()
    grid = flows.loc[on_grid, "flow_mcmd"].sum() / len(months)
    off_grid = flows.loc[~on_grid, "flow_mcmd"].sum() / len(months)
    if "domestic" in kinds or "thermal" in kinds:
        off_grid += _unpiped(tables, months)
    return {"months": span(months), "unit": VOLUME, "grid": grid, "off_grid": off_grid}


def _shared(table: pd.DataFrame, tables: Tables) -> pd.DataFrame:
    return table[table["month"].isin(base_year(tables["agent_flows"]["month"]))].set_index("month")


def _national(table: pd.DataFrame, tables: Tables, _: Assumptions) -> Rows:
    if len(table := _shared(table, tables)):
        for item, kinds in _NATIONAL.items():
            yield {
                "item": item,
                "published": table[f"{item}_mcmd"].mean(),
                **_volume(tables, kinds, table.index),
            }


def _energy(table: pd.DataFrame, tables: Tables, assumptions: Assumptions) -> Rows:
    months = pd.DatetimeIndex(tables["agent_flows"]["month"].unique())
    counts = months.year.value_counts()
    if pd.isna(year := table.loc[table["year"].isin(counts.index[counts == YEAR]), "year"].max()):
        return
    months = months[months.year == year]
    ktoe = table[table["year"] == year].set_index("account")["gas_ktoe"]
    per_mcmd = assumptions.number("toe_per_thousand_m3") * months.days_in_month.to_numpy().sum()
    for item, (kinds, accounts, ceiling) in _ENERGY.items():
        published = abs(ktoe.reindex(accounts).sum()) / per_mcmd
        yield {"item": item, "published": published, "ceiling": ceiling, **_volume(tables, kinds, months)}


def _imports(table: pd.DataFrame, tables: Tables, _: Assumptions) -> Rows:
    if not len(table := _shared(table, tables)):
        return
    yield {
        "item": "volume",
        "published": table["volume_mcmd"].mean(),
        **_volume(tables, ("import", "lng"), table.index),
    }
    priced = table.dropna(subset="cost_usd_mmbtu")
    sources = tables["supply_sources"].query("kind != 'domestic' and base_mcmd > 0")
    if len(sources) and priced["volume_mcmd"].any():
        border = [
            row["index_factor"]
            * mean_over(tables["price_indices"], row["index"], priced.index, row["index_lag"])
            for row in sources.to_dict("records")
        ]
        published = np.average(priced["cost_usd_mmbtu"], weights=priced["volume_mcmd"])
        cost = {
            "grid": np.average(border, weights=sources["base_mcmd"]),
            "off_grid": 0.0,
            "published": published,
        }
        yield {"item": "cost", "months": span(priced.index), "unit": _PRICE, **cost}


_REFERENCES: dict[str, tuple[Message, Callable[[pd.DataFrame, Tables, Assumptions], Rows]]] = {
    "national_balance": (say("reference_mme_balance"), _national),
    "energy_balance": (say("reference_epe_balance"), _energy),
    "gas_imports": (say("reference_anp_import_totals"), _imports),
}


def reconcile(tables: Tables, assumptions: Assumptions) -> StageOutput:
    """Compare the base year with each national total that is given, and warn of large differences."""
    rows, remarks = [], []
    for name, (title, compare) in _REFERENCES.items():
        if name not in tables:
            remarks.append(say("no_national_reference", reference=title))
        elif found := list(compare(tables[name], tables, assumptions)):
            rows += [{"reference": name, "ceiling": False} | row for row in found]
        else:
            remarks.append(say("too_few_shared_months", reference=title))
    if production(tables) is None:
        remarks.append(say("no_state_production"))
    table = shaped(pd.DataFrame(rows), SCHEMA)
    ours = table["grid"] + table["off_grid"]
    table["difference"] = ours - table["published"]
    table["share"] = (table["difference"] / np.maximum(ours.abs(), table["published"].abs())).fillna(0.0)
    spans = {(row["reference"], row["item"]): row["months"] for row in rows}  # as messages
    worded = table.assign(months=[spans[key] for key in zip(table["reference"], table["item"], strict=True)])
    notes = [Note(SCHEMA.name, "warning", message) for message in _differences(worded, assumptions)]
    return table, notes + [Note(SCHEMA.name, "info", remark) for remark in remarks]


def _differences(table: pd.DataFrame, assumptions: Assumptions) -> list[Message]:
    """Describe each row that is further from its national total than is tolerated."""
    excess = table["share"].where(table["ceiling"], table["share"].abs())
    return [
        say(
            "apart_from_national_total",
            reference=_REFERENCES[row.reference][0],
            item=row.item,
            months=row.months,
            published=row.published,
            unit=_PRICE if row.item == "cost" else say("reconciled_volume_unit"),
            here=row.published + row.difference,
            share=row.share,
        )
        for row in table[excess > assumptions.number("reconcile_tolerance")].itertuples()
    ]


def _apart(table: pd.DataFrame, assumptions: Assumptions) -> list[str]:
    return list(map(str, _differences(table, assumptions)))


STAGE = Stage(
    SCHEMA,
    "estimate",
    ("agent_flows", "price_indices", "supply_sources"),
    (*_REFERENCES, "available_production", "gross_production"),
    reconcile,
    (Check("market_agrees_with_national_totals", False, _apart),),
)
