"""One suite for every back end."""

import subprocess
import sys

import highspy
import numpy as np
import pytest

from assets.cli import main
from pipeline import InputError, SolveError, solve, verify
from pipeline.equilibrium.model import MarketModel
from pipeline.equilibrium.program import Solution
from pipeline.equilibrium.solvers.catalogue import SOLVERS, open_backend
from pipeline.equilibrium.solvers.ipopt import PriceProgram
from pipeline.equilibrium.solvers.survey import try_solver
from pipeline.market.generate import generate_market
from pipeline.schemas.tables.market import FORMS
from tests.extras import need
from tests.known import KNOWN, assert_matches, known_market, link, market, row
from tests.random_markets import random_market

CURVED = ("transport_isoelastic", "demand_forms")
FIELD, CITY = row("Field", "H", cost=4, capacity=10), row("City", "H", form="linear", a=22, b=2)


@pytest.mark.parametrize("name", KNOWN)
def test_known_answers(solver, name):
    if name in CURVED and not SOLVERS[solver].curved:
        with pytest.raises(SolveError, match=r"only linear and piecewise.*'\w+' is nonlinear.*piqp"):
            solve(known_market(name), solver)
        return
    result = solve(known_market(name), solver)
    assert set(result.windows["solver"]) == {solver}
    assert_matches(result, KNOWN[name][2])


def test_highs_has_its_interior_point_method():
    """Without it, HiGHS goes on with the active-set method, and says so only in its log."""
    highs = highspy.Highs()
    highs.silent()
    assert highs.setOptionValue("solver", "hipo") == highspy.HighsStatus.kOk


def test_raw_duals_follow_one_sign_convention(solver):
    """Before any polish. The field rises by its ramp to 7, LNG fills up to 8, and the field then falls to 5.

    A unit more of the rise saves LNG at 13, and costs 4 in each month. A unit more of the fall saves 4.
    """
    sources = [row("Field", "H", cost=4, capacity=20, ramp=0.1, initial_mcmd=5), row("LNG", "H", cost=13)]
    given = market(
        periods=2,
        sources=sources,
        inelastic=[row("Plant", "H", demand=[8, 1])],
        settings={"weights": "equal"},
    )
    program = MarketModel(given).program()
    solution = open_backend(solver).solve(program)
    np.testing.assert_allclose(solution.duals[program.rows.among("hub")], [13, 0], atol=1e-5)
    np.testing.assert_allclose(solution.duals[program.rows.among("ramp")], [-5, 4], atol=1e-5)
    np.testing.assert_allclose(solution.x[program.columns.among("produced")], [7, 1, 5, 0], atol=1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_random_markets_with_every_feature_give_the_same_demand(solver, seed):
    given = random_market(seed, FORMS if SOLVERS[solver].curved else ("linear", "piecewise"), periods=3)
    result = solve(given, solver)
    assert verify(given, result).passed
    wanted, expected = (one.outcome.consumed + one.outcome.unserved for one in (result, solve(given)))
    np.testing.assert_allclose(wanted, expected, atol=1e-4)


@pytest.mark.parametrize("name", ["ipopt", "mcp"])
@pytest.mark.parametrize("backstop", [1e5, 13])
@pytest.mark.parametrize(
    ("curve", "price"),
    [
        ({"form": "isoelastic", "a": 1e5, "b": 8}, 5000 ** (1 / 8)),
        ({"form": "exponential", "a": 0, "kappa1": 1e4, "kappa2": 3}, np.log(500) / 3),
    ],
)
def test_a_steep_curve_whose_tail_holds_the_mean_cost(name, backstop, curve, price):
    need(SOLVERS[name].package)
    sources = [row("Field", "H", cost=1, capacity=20), row("Backstop", "H", cost=backstop)]
    given = market(sources=sources, elastic=[row("City", "H", **curve)])
    assert_matches(solve(given, name), {"price H": [price]})


def test_rolling_carries_the_state(solver):
    given = generate_market(seed=2, sources=8, inelastic=5, elastic=4, periods=6)
    rolled, expected = (solve(given, one, window=3, step=2) for one in (solver, "piqp"))
    np.testing.assert_allclose(rolled.outcome.price, expected.outcome.price, atol=1e-5)


@pytest.mark.parametrize(
    ("tables", "price"),
    [
        ({"sources": [FIELD]}, 0),
        ({"sources": [row("Free", "H", cost=0, capacity=30)], "elastic": [CITY]}, 0),
        ({"sources": [row("Free", "H", cost=0, capacity=30)]}, 0),
        ({"sources": [row("Shut", "H", cost=4, capacity=0)], "elastic": [CITY]}, 11),
        ({"sources": [row("Shut", "H", cost=4, capacity=0)]}, 0),
        ({"sources": [FIELD | {"min_mcmd": 10}], "inelastic": [row("Plant", "H", demand=3)]}, 0),
        ({"elastic": [CITY]}, 11),
        ({"hubs": "H Idle", "sources": [FIELD], "elastic": [CITY]}, 6),
    ],
)
def test_markets_with_little_to_decide(solver, tables, price):
    assert_matches(solve(market(**tables), solver), {"price H": [price]})


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"sources": [FIELD], "inelastic": [row("Plant", "H", demand=12)]}, "shortfall of 2 "),
        ({"hubs": "H Cut", "sources": [FIELD], "inelastic": [row("Plant", "Cut", demand=1)]}, "'Cut'"),
        ({"sources": [row("Paid", "H", cost=-1)], "elastic": [CITY]}, "unbounded"),
        (
            {
                "hubs": "H B",
                "links": [link("H", "B", capacity=1)],
                "sources": [FIELD],
                "elastic": [CITY],
                "inelastic": [row("Plant", "B", demand=2)],
            },
            "hub 'B'",
        ),
    ],
)
def test_a_market_without_an_equilibrium_is_diagnosed(solver, tables, message, capfd):
    with pytest.raises(SolveError, match=message):
        solve(market(**tables), solver)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["mcp", "ipopt", "highs", "gurobi"])
def test_a_time_limit_is_named(name):
    need(SOLVERS[name].package)
    with pytest.raises(SolveError, match=f"{name} reached the time limit of 1e-09 s"):
        solve(generate_market(seed=0, periods=2), name, time_limit=1e-9)


@pytest.mark.parametrize("limit", [0, -1, float("nan")])
def test_a_time_limit_must_be_positive(limit):
    with pytest.raises(InputError, match="above 0"):
        open_backend("mcp", limit)


def test_gurobi_solves_a_large_market_or_names_its_licence():
    need("gurobipy")
    try:
        assert solve(generate_market(seed=0, periods=6), "gurobi").residual < 1e-6
    except SolveError as error:
        assert "too large" in str(error)
        assert "full licence" in str(error)


@pytest.mark.parametrize(("name", "package"), [("gurobi", "gurobipy"), ("ipopt", "cyipopt")])
def test_a_missing_extra_names_the_remedy(name, package, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(SolveError, match=rf"pip install \w*{name}"):
        open_backend(name)
    assert main(["solvers", name]) == 1
    assert "unusable" in capsys.readouterr().out


def test_any_solver_that_pyomo_finds():
    assert try_solver("appsi_highs").status == "fixed demand only"
    assert_matches(solve(known_market("transport_fixed"), "appsi_highs"), KNOWN["transport_fixed"][2])
    assert_matches(solve(known_market("storage"), "pyomo:highs"), KNOWN["storage"][2])
    with pytest.raises(SolveError, match=r"appsi_highs cannot take this model(?s:.*)piqp"):
        solve(known_market("storage"), "appsi_highs")


@pytest.mark.parametrize(
    ("name", "error", "message"),
    [
        ("hihgs", InputError, "Did you mean 'highs'"),
        ("pyomo:python", InputError, "no solver"),
        (sys.executable, InputError, "no solver"),
        ("path", SolveError, "neither includes nor runs"),
        ("couenne", SolveError, "cannot start couenne"),
    ],
    ids=["misspelt", "a program", "a file", "path", "absent"],
)
def test_names_that_are_no_usable_solver(name, error, message, monkeypatch, capfd):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(error, match=message):
        open_backend(name)
    assert capfd.readouterr() == ("", "")


def test_the_solvers_command_tries_each(capsys):
    assert main(["solvers"]) == 0
    shown = capsys.readouterr().out
    status = dict(line.split()[:2] for line in shown.split("\n\n")[0].splitlines()[1:])
    assert status.keys() == SOLVERS.keys()
    assert {status[name] for name in ("piqp", "clarabel", "highs", "mcp")} == {"usable"}
    assert "PATH is commercial" in shown


def test_a_solver_that_answers_wrongly_is_unusable(monkeypatch, capsys):
    def wrong(_, program):
        return Solution(program.cost * np.nan, program.row_lower)

    monkeypatch.setattr("pipeline.equilibrium.solvers.mcp.Mcp.solve", wrong)
    assert main(["solvers", "mcp"]) == 1
    assert "unusable" in capsys.readouterr().out


def test_the_default_and_mcp_import_no_other_solver():
    code = (
        "import sys; from pipeline.equilibrium.solvers.catalogue import open_backend; open_backend('{}');"
        "print(*{{'pyomo', 'cyipopt', 'gurobipy', 'highspy', 'piqp', 'clarabel'}} & sys.modules.keys())"
    )
    for name, expected in (("piqp", "piqp"), ("mcp", "")):
        assert (
            subprocess.check_output([sys.executable, "-c", code.format(name)], text=True).strip() == expected
        )


def test_ipopts_derivatives_match_finite_differences():
    program = MarketModel(
        generate_market(seed=1, sources=4, inelastic=2, elastic=6, periods=2, form="mixed")
    ).program()
    calls, rng = PriceProgram(program), np.random.default_rng(0)
    z = rng.uniform(2, 9, len(program.cost) + len(program.demand.columns))
    multipliers, step = rng.normal(size=len(calls.constraints(z))), rng.normal(size=len(z))

    def along(function):
        return (function(z + 1e-5 * step) - function(z - 1e-5 * step)) / 2e-5

    def lagrangian_gradient(at):
        rows, columns = calls.jacobianstructure()
        return 0.7 * calls.gradient(at) + np.bincount(columns, calls.jacobian(at) * multipliers[rows], len(z))

    rows, columns = calls.jacobianstructure()
    diagonal = calls.hessianstructure()[0]
    hessian = np.bincount(diagonal, calls.hessian(z, multipliers, 0.7), len(z))
    assert calls.gradient(z) @ step == pytest.approx(along(calls.objective), abs=1e-5)
    np.testing.assert_allclose(
        np.bincount(rows, calls.jacobian(z) * step[columns]), along(calls.constraints), atol=1e-6
    )
    np.testing.assert_allclose(hessian * step, along(lagrangian_gradient), atol=1e-6)
