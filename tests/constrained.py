"""What the tests of least levels, least flows, shared capacities and long contracts have in common."""

import numpy as np
import pytest

import gasmarket as gm
from pipeline.market.model import make_market
from tests.known import market, row

WAYS = {"whole": {}, "guided": {"window": 2}, "myopic": {"window": 2, "myopic": True}}


def two_seasons(a=(12, 22), settings=(), **tables):
    """July and August, of 31 days each. Alone, the field gives prices of 4 and 10."""
    field = [row("Field", "H", capacity=12, cost=4)]
    city = [row("City", "H", form="linear", a=list(a), b=1)]
    tables = {"sources": field, "elastic": city} | tables
    return market(periods=len(a), start="2026-07", settings=settings, **tables)


def verified(case, **options):
    """Solve, and check the stored tables and that all revenue sums to zero."""
    result = gm.solve(case, **options)
    assert gm.verify(case, result).failures == []
    revenue = result.surplus["revenue_usd"]
    totals = revenue.groupby(result.surplus["period"]).sum()
    assert totals.to_numpy() == pytest.approx(0, abs=1e-5 * revenue.abs().max() + 10)
    return result


def changed(base, settings=(), **frames):
    return make_market(base.settings() | dict(settings), base.frames() | frames)


def welfare(result):
    by_period = result.surplus.groupby("period")["surplus_usd"].sum().to_numpy()
    return result.market.stock_weight @ by_period


def assert_survives_a_folder(case, folder):
    gm.write_market(case, folder)
    prices = [gm.solve(one).prices["price_usd_mmbtu"] for one in (case, gm.read_market(folder))]
    np.testing.assert_array_equal(*prices)
