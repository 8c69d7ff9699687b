"""A whole solve stands in for rolling only where rolling would publish the same."""

import numpy as np
import pytest

from pipeline.equilibrium.engine import Engine
from pipeline.market.solve_settings import SolveSettings
from tests.known import market, row


def ramped(demand, ramp):
    sources = [
        row("Slow", "H", cost=1, cost_slope=0.1, capacity=20, ramp=ramp, initial_mcmd=5),
        row("Dear", "H", cost=9, cost_slope=0.2),
    ]
    town = row("Town", "H", demand=list(demand))
    city = row("City", "H", form="linear", a=3, b=0.1)  # whose slope makes every price unique
    return market(periods=len(demand), sources=sources, inelastic=[town], elastic=[city])


def test_a_peak_that_the_windows_see_too_late_is_rolled():
    one = ramped([5] * 7 + [20], ramp=0.05)
    rolling = Engine(SolveSettings(window=2))
    quick, whole = rolling.solve(one, whole_first=True), Engine(SolveSettings()).solve(one)
    assert len(quick.windows) == 8
    assert quick.outcome.produced == pytest.approx(rolling.solve(one).outcome.produced)
    assert quick.outcome.produced != pytest.approx(whole.outcome.produced)


def test_prices_and_output_are_those_of_rolling_whether_or_not_the_whole_solve_is_kept():
    kept_whole = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        one = ramped(rng.uniform(4, 16, 12), ramp=rng.uniform(0.05, 0.4))
        window, step = int(rng.integers(3, 9)), int(rng.integers(1, 4))
        engine = Engine(SolveSettings(window=window, step=step))
        quick, rolled = engine.solve(one, whole_first=True), engine.solve(one)
        assert quick.outcome.price == pytest.approx(rolled.outcome.price, abs=1e-6), seed
        assert quick.outcome.produced == pytest.approx(rolled.outcome.produced, abs=1e-6), seed
        kept_whole.append(len(quick.windows) == 1)
    assert 5 < sum(kept_whole) < 25
