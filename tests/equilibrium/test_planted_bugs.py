"""A bug planted in the code that builds the program must fail the certificate, and stop the solve."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pytest

from pipeline import Market, SolveError, solve
from pipeline.equilibrium.components.contracts import Contracts
from pipeline.equilibrium.components.investment import Projects
from pipeline.equilibrium.components.market_power.demand_faced import DemandFaced
from pipeline.equilibrium.components.network import Network, SharedCapacities
from pipeline.equilibrium.components.sources import Sources
from pipeline.equilibrium.components.storage import Storage
from pipeline.market.table import Groups, Table
from tests.busy_markets import busy_market, planning_market


def scaled(factor):
    return lambda values: values * factor


def halved_state(name):
    return lambda state: {**state, name: state[name] / 2}


def at_first_hub(side):
    return replace(side, by_hub=Groups(0 * side.hub, side.by_hub.size))


WHOLE, MYOPIC = {}, {"window": 2, "myopic": True}

# The class and the attribute whose value is spoilt, how, the kind of solve, and the condition that must fail.
BUGS = {
    "link capacity": (Network, "link_capacity", scaled(1.1), WHOLE, "a link earns a rent only when full"),
    "point capacity": (Network, "point_capacity", scaled(0.9), WHOLE, "a point earns a rent only when full"),
    "source capacity": (Sources, "capacity", scaled(0.9), WHOLE, "a source produces where"),
    "ramp": (Sources, "rise", scaled(1.5), WHOLE, "a ramp holds"),
    "store volume": (Storage, "volume", scaled(0.8), WHOLE, "a store holds gas when it pays"),
    "withdrawal rate": (Storage, "withdrawal_limit", scaled(0.5), WHOLE, "a store injects and withdraws"),
    "carried output": (Sources, "state_after", halved_state("output"), MYOPIC, "a ramp holds"),
    "carried level": (Storage, "state_after", halved_state("level"), MYOPIC, "a store's level follows"),
    "carried balance": (Contracts, "state_after", halved_state("taken"), MYOPIC, "a contract holds"),
    "closing level": (
        Storage,
        "_closing_terms",
        lambda terms: terms._replace(least=terms.least / 2),
        MYOPIC,
        "a store holds gas when it pays",
    ),
    "entry tariff": (
        Market,
        "entries",
        lambda side: replace(side, tariff=2 * side.tariff),
        WHOLE,
        "a source",
    ),
    "consumers' hubs": (Market, "exits", at_first_hub, WHOLE, "a hub clears"),
    "weights": (Market, "weight", np.ones_like, WHOLE, "a store holds gas|a source produces|a contract"),
    "index cost": (Market, "cost", lambda cost: cost + np.array([0, 1, 0]), WHOLE, "a source produces where"),
    "surcharge": (Market, "surcharge", scaled(0), WHOLE, "the perceived price|a point earns|consumption is"),
    "contract span": (Market, "contract_spans", np.ones_like, WHOLE, "a contract"),
    "sellers": (Table, "owners", lambda names: names[::-1], WHOLE, "a markup follows from conduct"),
}


def plant(monkeypatch, owner, name, spoil):
    original = vars(owner)[name]
    if isinstance(original, cached_property | property):
        find = original.func if isinstance(original, cached_property) else original.fget
        monkeypatch.setattr(owner, name, property(lambda self: spoil(find(self))))
    else:
        monkeypatch.setattr(owner, name, lambda *arguments: spoil(original(*arguments)))


@pytest.fixture(scope="module")
def sound_market():
    given = busy_market()
    assert solve(given).residual < 1e-6
    assert solve(given, **MYOPIC).residual < 1e-6
    return given


@pytest.mark.parametrize("bug", BUGS)
def test_a_planted_bug_fails_the_certificate(monkeypatch, sound_market, bug):
    owner, name, spoil, options, condition = BUGS[bug]
    plant(monkeypatch, owner, name, spoil)
    with pytest.raises(SolveError, match=condition):
        solve(replace(sound_market), **options)


PLANNING_BUGS = {
    "discount": (Market, "discount", np.ones_like, "a store holds gas|rents pay|a contract"),
    "convex cost": (Market, "cost_slope", scaled(1.1), "a source produces where"),
    "shared capacity": (
        SharedCapacities,
        "coefficients",
        lambda by_table: {table: values / 2 for table, values in by_table.items()},
        "a shared capacity holds",
    ),
    "project's annuity": (Projects, "_annuity", scaled(0.9), "rents pay for a project"),
    "project's lead time": (Projects, "_lead", scaled(0), "a project keeps to its dates"),
}


@pytest.mark.parametrize("bug", PLANNING_BUGS)
def test_a_planted_bug_in_long_term_planning_fails_the_certificate(monkeypatch, bug):
    owner, name, spoil, condition = PLANNING_BUGS[bug]
    given = planning_market()
    plant(monkeypatch, owner, name, spoil)
    with pytest.raises(SolveError, match=condition):
        solve(replace(given))


def test_a_planted_bug_in_the_demand_faced_fails_the_certificate(monkeypatch, sound_market):
    """The search settles, on markups that are wrong. It must not pass them off as merely unsettled."""
    plant(monkeypatch, DemandFaced, "slopes", lambda slopes: (2 * slopes[0], slopes[1]))
    with pytest.raises(SolveError, match="a markup follows from conduct"):
        solve(replace(sound_market))
