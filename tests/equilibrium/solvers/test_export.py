import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity

from assets.cli import main
from pipeline import (
    InputError,
    SolveError,
    complementarity_model,
    export_model,
    pyomo_model,
    solve,
    write_market,
)
from pipeline.equilibrium.model import MarketModel
from pipeline.equilibrium.solvers.ipopt import PriceProgram
from pipeline.equilibrium.solvers.through_pyomo import optimisation_model
from tests.known import known_market, market, row
from tests.random_markets import random_market

NAMES = [
    "São Paulo",
    "Sao-Paulo",
    "sao_paulo",
    "a: x + 1 <= 2 \\ end",
    "北京",
    "上海",
    "x" * 300,
    "e1",
    "[1,2]",
]


def test_the_model_is_in_prices_with_named_components():
    model = pyomo_model(known_market("storage"))
    assert str(model.curve["City", "2026-07"].expr).count("price[City,2026-07]") == 1
    model.price["City", "2026-07"].set_value(4)
    assert pyo.value(model.utility["City", "2026-07"]) == -8  # (3.8): -b p² / 2
    pyo.SolverFactory("highs").solve(model)
    prices = [model.dual[model.hub["H", month]] / model.weight[month] for month in ("2026-07", "2026-08")]
    assert prices == pytest.approx([4, 5], abs=1e-3)
    assert model.price["City", "2026-08"].value == pytest.approx(5, abs=1e-3)
    assert model.level["Cavern", "2026-07"].value == pytest.approx(93, abs=0.1)


def test_pyomos_curves_and_utilities_are_ipopts():
    program = MarketModel(known_market("demand_forms")).program()
    built, calls, gaps = optimisation_model(program, [1]), PriceProgram(program), []
    for seed in range(3):
        z = np.random.default_rng(seed).uniform(1, 9, len(program.cost) + len(program.demand.columns))
        for variable, value in zip([*built.columns, *built.model.price.values()], z, strict=True):
            variable.set_value(value, skip_validation=True)
        gaps.append(pyo.value(built.model.net_cost) - calls.objective(z))
        off_curve = [abs(curve.slack()) for curve in built.model.curve.values()]
        np.testing.assert_allclose(off_curve, np.abs(calls.constraints(z)[-len(off_curve) :]))
    assert np.ptp(gaps) < 1e-9  # utilities differ by a constant


def test_the_complementarity_model_is_square_and_holds_at_the_answer():
    """Supply of 10 meets 4 + 48 / p at a price of 8."""
    city = row("City", "H", form="hyperbolic", a=4, b=48)
    sources = [
        row("Field", "H", cost=3, capacity=10),
        row("LNG", "H", cost=13),
        row("Shut", "H", cost=1, capacity=0),
    ]
    model = complementarity_model(market(sources=sources, elastic=[city], settings={"weights": "equal"}))
    pairs = list(model.component_data_objects(Complementarity))
    assert len(pairs) == sum(not one.fixed for one in model.component_data_objects(pyo.Var)) == 6
    assert not list(model.component_objects(pyo.Objective))
    model.produced["Field", "2026-01"], model.produced["LNG", "2026-01"] = 10, 0
    model.demand["City", "2026-01"], model.price["City", "2026-01"], model.hub_dual["H", "2026-01"] = 10, 8, 8
    model.produced_rent["Field", "2026-01"] = 8 - 3
    pyo.TransformationFactory("mpec.nl").apply_to(model)  # gives each pair `bc`: its variable bv = F
    values = {}
    for pair in pairs:
        pair.bv.set_value(0)
        values[pair.name.replace(",2026-01", "")] = abs(pair.bc.slack())
    assert values == pytest.approx(
        {
            "produced_condition[Field]": 0,
            "produced_rent_condition[Field]": 0,
            "produced_condition[LNG]": 5,  # its cost above the price
            "demand_condition[City]": 0,
            "hub_dual_condition[H]": 0,
            "price_condition[City]": 0,
        }
    )


def test_markups_on_a_curve_are_those_of_the_equilibrium():
    """A monopolist with elasticity 2 doubles its cost, 4. Demand 64 / p² then has slope 1/4."""
    tables = {"sources": [row("Field", "H", owner="Firm", cost=4)], "owners": [row("Firm", conduct=1)]}
    city = row("City", "H", form="isoelastic", a=64, b=2)
    model = pyomo_model(market(**tables, elastic=[city], settings={"weights": "equal"}))
    before = pyo.value(model.net_cost)
    (sales,) = model.sales.values()
    sales.set_value(1)
    assert pyo.value(model.net_cost) - before == pytest.approx(4 / 2, abs=1e-5)


@pytest.mark.parametrize("suffix", ["lp", "MPS"])
def test_another_reader_solves_the_file_whatever_the_names(tmp_path, suffix, caplog):
    given = market(
        periods=2,
        sources=[row(name, "H", cost=n + 1, capacity=2, ramp=0.5) for n, name in enumerate(NAMES)],
        elastic=[row(name, "H", form="linear", a=[2, 2.2], b=0.2) for name in NAMES],
    )
    (file,) = export_model(given, tmp_path / f"model.{suffix}")
    assert file.read_bytes().isascii()
    assert not caplog.records
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(file.rename(tmp_path / f"read.{suffix.lower()}")))
    highs.run()
    duals = dict(zip(highs.getLp().row_names_, highs.getSolution().row_dual, strict=True))
    found = [dual for name, dual in duals.items() if "hub(" in name]
    np.testing.assert_allclose(found / given.weight, solve(given).outcome.price[:, 0], atol=1e-4)


@pytest.mark.parametrize("name", ["demand_forms", "storage", "take_or_pay", "cournot", "investment", "ramp"])
def test_nl_files(tmp_path, name):
    write_market(known_market(name), tmp_path / "market")
    for flags, objectives in (([], 1), (["--complementarity"], 0)):
        assert main(["model", str(tmp_path / "market"), "--out", str(tmp_path / "out/m.nl"), *flags]) == 0
        assert sorted(file.name for file in (tmp_path / "out").iterdir()) == ["m.col", "m.nl", "m.row"]
        header = [line.split("#")[0].split() for line in (tmp_path / "out/m.nl").read_text().splitlines()[:3]]
        variables, constraints, found = map(int, header[1][:3])
        assert found == objectives
        assert len((tmp_path / "out/m.col").read_text().splitlines()) == variables
    assert variables == constraints
    assert int(header[2][2]) > 0  # complementarity conditions


@pytest.mark.parametrize(
    ("name", "file", "options", "error", "message"),
    [
        ("storage", "m.txt", {}, InputError, ".lp, .mps or .nl"),
        ("storage", "m.lp", {"complementarity": True}, InputError, "only NL"),
        ("demand_forms", "m.mps", {}, SolveError, "nonlinear. End the name in .nl"),
    ],
)
def test_a_format_that_cannot_hold_the_model_is_refused(tmp_path, name, file, options, error, message):
    with pytest.raises(error, match=message):
        export_model(known_market(name), tmp_path / file, **options)
    assert not list(tmp_path.iterdir())


def test_demand_that_nothing_can_reach_is_named():
    given = market("H Cut", sources=[row("Field", "H", cost=1)], inelastic=[row("Plant", "Cut", demand=1)])
    with pytest.raises(SolveError, match="hub 'Cut'"):
        pyomo_model(given)


def test_a_solver_of_the_pyomo_conditions_finds_the_equilibrium():
    """A linear market's conditions, solved as a mixed-integer program in place of PATH."""
    model = complementarity_model(known_market("storage"))
    pairs = list(model.component_data_objects(Complementarity))
    pyo.TransformationFactory("mpec.standard_form").apply_to(model)
    model.zero, model.either = pyo.Var(range(len(pairs)), domain=pyo.Binary), pyo.ConstraintList()
    for pair, zero in zip(pairs, model.zero.values(), strict=True):
        if not pair.c.equality:
            model.either.add(pair.c.body - pair.c.lb <= 1000 * zero)
            model.either.add(pair.v <= 1000 * (1 - zero))
    model.nothing = pyo.Objective(expr=0)
    pyo.SolverFactory("highs").solve(model)
    prices = [model.hub_dual["H", month].value / model.weight[month] for month in model.weight]
    assert prices == pytest.approx([4, 5], abs=1e-4)


@pytest.mark.parametrize("seed", [5, 13, 21, 27, 30])
def test_closed_links_and_shut_sources_leave_the_system_square(tmp_path, seed):
    file = export_model(random_market(seed), tmp_path / "m.nl", complementarity=True)[0]
    variables, constraints = file.read_text().splitlines()[1].split()[:2]
    assert variables == constraints
