import numpy as np
import pytest

from pipeline import solve
from pipeline.equilibrium.solvers import piqp
from pipeline.market.generate import generate_market


@pytest.mark.parametrize(("seed", "form"), [(0, "linear"), (1, "linear"), (2, "mixed")])
def test_adding_only_some_ramps_gives_the_same_prices(monkeypatch, seed, form):
    market = generate_market(seed=seed, periods=60, frequency="day", form=form)
    whole = solve(market)
    assert whole.supply["ramp_rent_usd_mmbtu"].any()
    monkeypatch.setattr(piqp, "worthwhile", lambda program: True)
    lazy = solve(market)
    assert list(lazy.windows["solver"]) == ["piqp"]
    assert lazy.windows["iterations"][0] > whole.windows["iterations"][0]
    np.testing.assert_allclose(lazy.prices["price_usd_mmbtu"], whole.prices["price_usd_mmbtu"], rtol=1e-6)
