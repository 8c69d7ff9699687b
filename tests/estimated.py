"""Ingested and estimated tables, made once for all the tests that read them, and small made-up flows."""

from datetime import date
from functools import cache

import numpy as np
import pandas as pd

import pipeline
from pipeline.brazil.factory import Brazil
from pipeline.brazil.ingest.catalogue import ingest
from pipeline.brazil.stages import run_stages
from pipeline.io.assumptions import load_assumptions
from pipeline.io.files import SHIPPED
from pipeline.market.scenario import load_scenario
from pipeline.messages import Message

ASSUMED = load_assumptions()
REQUIRED = ("pipeline_flows", "sale_prices", "exchange_rates", "world_prices")


_ingest = cache(ingest)
_estimate = cache(lambda raw: run_stages(tidy(raw), ASSUMED))
_solve = cache(lambda name, raw: solve_scenario(estimated(raw)[0], name))


def tidy(raw=SHIPPED):
    return _ingest(raw).tables


def estimated(raw=SHIPPED):
    return _estimate(raw)


def required(raw=SHIPPED):
    return {name: tidy(raw)[name] for name in REQUIRED}


def solve_scenario(tables, name="baseline"):
    return pipeline.solve(Brazil(ASSUMED, tables).build(load_scenario(name)))


def solved(name, raw=SHIPPED):
    return _solve(name, raw)


def observed_flows(tables, assumptions):
    return run_stages(tables, assumptions, ["agent_flows"])


def told(notes, code):
    """The values of each message with this code, whether it is a note's text or is nested in one."""

    def within(value):
        if isinstance(value, Message):
            if value.code == code:
                yield {name: _readable(one) for name, one in value.values.items()}
            yield from within(tuple(value.values.values()))
        elif isinstance(value, tuple):
            for item in value:
                yield from within(item)

    return list(within(tuple(case for note in notes for case in note.cases)))


def _readable(value):
    """A date in ISO form, a list or a span as its items, and any other nested message as its code."""
    if isinstance(value, tuple):
        return [_readable(item) for item in value]
    if isinstance(value, Message):
        if value.code == "few_items":
            return _readable(value.values["items"])
        return _readable(tuple(value.values.values())) if value.code == "span_of_months" else value.code
    return value.isoformat() if isinstance(value, date) else value


def said(notes):
    return "\n".join(note.message for note in notes)


def point(operator, direction, name, flow, state="SP", town=None, start="2021-01", months=12):
    """A point's days. `flow` is one number, or one for each month."""
    days = pd.date_range(
        start, pd.Timestamp(start) + pd.DateOffset(months=months), inclusive="left", unit="s"
    )
    month = (days.year - days[0].year) * 12 + days.month - days[0].month
    labels = {"operator": operator, "point_code": f"{operator} {name}", "point": name, "direction": direction}
    rows = {
        "date": days,
        "flow_mcmd": np.broadcast_to(np.asarray(flow, float), months)[month],
        "suspect": False,
    }
    return pd.DataFrame({**rows, **labels, "state": state, "municipality": town}).astype(
        {"state": "str", "municipality": "str"}
    )
