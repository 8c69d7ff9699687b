"""What a page shows that earlier releases did not store: a result's history, and a sensitivity's labels."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from pipeline.messages import verbatim


def market_history_of(inputs: Mapping[str, pd.DataFrame]) -> pd.DataFrame | None:
    """Return a result's `market_history`, or make one of its agents' flows and its distributors' history."""
    if "market_history" in inputs or "agent_flows" not in inputs:
        return inputs.get("market_history")
    flows = inputs["agent_flows"].dropna(subset="hub").rename(columns={"agent": "name", "flow_mcmd": "value"})
    parts = [flows[flows["kind"] != "link"]]
    if "ldc_history" in inputs:
        paid = inputs["ldc_history"].dropna(subset=["price_usd_mmbtu", "demand_mcmd"])
        spent = (paid["price_usd_mmbtu"] * paid["demand_mcmd"]).groupby(paid["month"]).sum()
        prices = (spent / paid.groupby("month")["demand_mcmd"].sum()).reset_index(name="value")
        # Those results do not say where each price was paid, so every hub has the mean.
        parts += [prices.assign(kind="price", name=hub, hub=hub) for hub in flows["hub"].unique()]
    return pd.concat(parts, ignore_index=True).assign(basis="metered")


def lift_sensitivity(provenance: Mapping[str, Any], table: pd.DataFrame) -> dict[str, Any]:
    """Give a sensitivity's provenance the labels and the span that earlier releases kept as English."""
    if "labels" in provenance:
        return dict(provenance)
    labels = [verbatim(label).record() for label in table["label"]]
    return {**provenance, "labels": labels, "span_ends": provenance["span"].split(" to ")}
