"""A Program as readable Pyomo models: the optimisation (4.10), and the complementarity system CP^imp.

Each family of columns or rows is a Pyomo component of that name, indexed by element and period.

HiGHS, Gurobi and any other solver that Pyomo finds are given the model of (4.10) by `ThroughPyomo`.
"""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import ceil, inf
from subprocess import TimeoutExpired
from time import process_time
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.mpec import Complementarity, complements
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver
from scipy import sparse

from pipeline.equilibrium.program import Axis, NoSolutionError, Program, Solution
from pipeline.equilibrium.solvers import (
    MissingSolverError,
    SizeLimitError,
    StandardForm,
    TimeLimitError,
    refuse_curves,
    standard_form,
)
from pipeline.equilibrium.solvers.ipopt import least_prices
from pipeline.equilibrium.solvers.mcp import complementarity_system
from pipeline.errors import SolveError

_OFF_ZERO = 1e-12  # added to an output under a fractional power, whose derivative at zero may be infinite

# Pyomo would run any program on the PATH as an AMPL solver. A scenario file may name only these.
_AMPL_SOLVERS = ("bonmin", "couenne", "knitro", "knitroampl", "loqo", "minos", "snopt", "uno_ampl")
_ENDED = pyo.TerminationCondition
_USABLE = (_ENDED.optimal, _ENDED.locallyOptimal, _ENDED.globallyOptimal)


class _Place(NamedTuple):
    """The name of a Pyomo component, and an index into it."""

    name: str
    key: Any


class _DemandCurve(NamedTuple):
    """One demand curve, as Pyomo expressions of its price."""

    a: float
    b: float
    kappa1: float
    kappa2: float
    scale: float
    power: float

    def quantity(self, p: Any) -> Any:
        """Return D(p), as in (3.2) to (3.5)."""
        if self.scale:
            return self.a + (self.scale / p if self.power == 1 else self.scale * p**-self.power)
        line = -self.b * p if self.b else 0
        decay = self.kappa1 * pyo.exp(-self.kappa2 * p) if self.kappa1 else 0
        return self.a + line + decay

    def utility(self, p: Any) -> Any:
        """Return the demand-induced utility V(p) of (3.7), less constants, as in (3.8)."""
        _, b, kappa1, kappa2, scale, power = self
        if scale:
            return -scale * pyo.log(p) if power == 1 else scale * power / (power - 1) * p ** (1 - power)
        of_line = -b / 2 * p**2 if b else 0
        of_decay = kappa1 / kappa2 * (kappa2 * p + 1) * pyo.exp(-kappa2 * p) if kappa1 else 0
        return of_line + of_decay


class _CostCurve(NamedTuple):
    """One curved marginal cost, times its period's weight, as Pyomo expressions of the output."""

    slope: float
    exponent: float
    scarcity: float
    capacity: float

    def marginal(self, q: Any) -> Any:
        """Return the marginal cost."""
        of_power = self.slope * (q + _OFF_ZERO) ** self.exponent if self.slope else 0
        return of_power - (self.scarcity * pyo.log(1 - q / self.capacity) if self.scarcity else 0)

    def total(self, q: Any) -> Any:
        """Return the area under the marginal cost."""
        power = self.exponent + 1
        of_power = self.slope / power * (q + _OFF_ZERO) ** power if self.slope else 0
        if not self.scarcity:
            return of_power
        return of_power + self.scarcity * ((self.capacity - q) * pyo.log(1 - q / self.capacity) + q)


def _demand_curves(program: Program) -> list[_DemandCurve]:
    return [_DemandCurve(*own) for own in np.transpose(program.demand.curves.parameters).tolist()]


def _cost_curves(program: Program) -> dict[int, _CostCurve]:
    """Return the curved costs by their column."""
    supply, curves = program.supply, program.supply.curves
    parameters = [
        supply.weight * curves.slope,
        curves.exponent,
        supply.weight * curves.scarcity,
        curves.capacity,
    ]
    by_column = zip(supply.columns.tolist(), np.transpose(parameters).tolist(), strict=True)
    return {column: _CostCurve(*own) for column, own in by_column}


@dataclass(frozen=True, eq=False)
class Optimisation:
    """A Pyomo model, with what is needed to read a solution back from it."""

    model: pyo.ConcreteModel
    columns: list[Any]  # the variable of each of the program's columns
    rows: list[Any]  # the constraint of each row of the standard form
    form: StandardForm


def optimisation_model(program: Program, periods: Sequence[Any]) -> Optimisation:
    """Return (4.10) in price variables. By (4.13), y = D(p) stands for the paper's y ≥ D(p)."""
    model = pyo.ConcreteModel("gasmarket")
    form, demand, curves = standard_form(program), program.demand, _demand_curves(program)
    places = _places(program.columns, periods)
    x = _add_variables(model, places, program.lower, program.upper, start=np.zeros(len(places)))

    def by_curve(name: str) -> list[_Place]:
        return [_Place(name, places[column].key) for column in demand.columns]

    typical = np.full(len(curves), demand.typical_price)
    prices = _add_variables(
        model, by_curve("price"), least_prices(program), np.full(len(curves), np.inf), start=typical
    )

    bodies = zip(_row_sums(form.matrix, x), form.bound.tolist(), form.equal, strict=True)
    relations = [body == bound if equal else body >= bound for body, bound, equal in bodies]
    rows = _add_components(model, _row_places(program, form, periods), relations, pyo.Constraint)
    on_curves = [
        x[column] == curve.quantity(p)
        for column, curve, p in zip(demand.columns, curves, prices, strict=True)
    ]
    _add_components(model, by_curve("curve"), on_curves, pyo.Constraint)
    utilities = [curve.utility(p) for curve, p in zip(curves, prices, strict=True)]
    utilities = _add_components(model, by_curve("utility"), utilities, pyo.Expression)

    costs = [cost * x[column] for column, cost in enumerate(program.cost.tolist()) if cost]
    costs += [quad / 2 * x[column] ** 2 for column, quad in enumerate(program.quad.tolist()) if quad]
    costs += [curve.total(x[column]) for column, curve in _cost_curves(program).items()]
    worth = [weight * utility for weight, utility in zip(demand.weight.tolist(), utilities, strict=True)]
    model.net_cost = pyo.Objective(expr=sum(costs) - sum(worth), doc="costs and fees, less utilities")
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return Optimisation(model, x, rows, form)


def conditions_model(program: Program, periods: Sequence[Any]) -> pyo.ConcreteModel:
    """Return the system that `--solver mcp` solves. `NAME_condition` complements the variable `NAME`."""
    model = pyo.ConcreteModel("gasmarket")
    system = complementarity_system(program)
    places = _places(program.columns, periods)
    places += [_Place(f"{name}_dual", key) for name, key in _row_places(program, system.form, periods)]
    places += [_Place("price", places[column].key) for column in program.demand.columns]
    lower = np.append(system.lower[: system.prices.start], least_prices(program))
    z = _add_variables(model, places, lower, system.upper, start=system.cold_start())

    linear_parts = zip(_row_sums(system.linear, z), system.constant.tolist(), strict=True)
    conditions = [body + constant for body, constant in linear_parts]
    for column, cost_curve in _cost_curves(program).items():
        conditions[column] += cost_curve.marginal(z[column])
    for place, demand_curve in enumerate(_demand_curves(program), system.prices.start):
        conditions[place] -= demand_curve.quantity(z[place])

    # Pyomo cannot write a pair with two bounds as NL, so an upper bound gets a multiplier of its own.
    capped = np.flatnonzero((system.lower < system.upper) & np.isfinite(system.upper)).tolist()
    rent_places = [_Place(f"{places[place].name}_rent", places[place].key) for place in capped]
    zeros = np.zeros(len(capped))
    rents = _add_variables(model, rent_places, zeros, np.full(len(capped), np.inf), start=zeros)
    for place, rent in zip(capped, rents, strict=True):
        conditions[place] += rent
        conditions.append(z[place].ub - z[place])
        z[place].setub(None)
    _add_pairs(model, places + rent_places, z + rents, conditions)
    return model


def _add_pairs(
    model: pyo.ConcreteModel, places: list[_Place], unknowns: list[Any], conditions: list[Any]
) -> None:
    """Make each unknown complementary to its condition, or fix it if it has nothing to decide."""
    paired, pairs = [], []
    for place, unknown, condition in zip(places, unknowns, conditions, strict=True):
        if unknown.has_ub() or pyo.is_constant(condition):  # held by its bounds, or a cost that buys nothing
            unknown.fix(unknown.lb)
            continue
        paired.append(_Place(f"{place.name}_condition", place.key))
        if unknown.has_lb():
            pairs.append(complements(condition >= 0, unknown >= unknown.lb))
        else:
            pairs.append(complements(condition == 0, unknown))
    _add_components(model, paired, pairs, _complementarity)


def _complementarity(keys: list[Any], rule: dict[Any, Any]) -> Complementarity:
    return Complementarity(keys, rule=lambda _, *key: rule[key if len(key) > 1 else key[0]])


def _places(axis: Axis, periods: Sequence[Any]) -> list[_Place]:
    named = zip(axis.block, axis.label, axis.period.tolist(), strict=True)
    return [
        _Place(block, (label, periods[period]) if period >= 0 else label) for block, label, period in named
    ]


def _row_places(program: Program, form: StandardForm, periods: Sequence[Any]) -> list[_Place]:
    """Return the place of each row of the standard form. An upper bound is a component `NAME_max`."""
    places = _places(program.rows, periods)
    return [
        _Place(places[row].name + ("_max" if sign < 0 else ""), places[row].key)
        for row, sign in zip(form.row, form.sign, strict=True)
    ]


def _row_sums(matrix: sparse.csr_array, variables: Sequence[Any]) -> Iterator[Any]:
    """Yield each row of the matrix times the variables."""
    terms = list(zip(matrix.data.tolist(), matrix.indices.tolist(), strict=True))
    for start, stop in zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True):
        yield sum(factor * variables[column] for factor, column in terms[start:stop] if factor)


def _add_variables(
    model: pyo.ConcreteModel, places: list[_Place], lower: np.ndarray, upper: np.ndarray, start: np.ndarray
) -> list[Any]:
    bounds = list(zip(lower.tolist(), upper.tolist(), strict=True))
    variables = _add_components(model, places, bounds, lambda keys, rule: pyo.Var(keys, bounds=rule))
    for variable, value in zip(variables, np.clip(start, lower, upper).tolist(), strict=True):
        variable.set_value(value)
    return variables


def _add_components(
    model: pyo.ConcreteModel, places: list[_Place], values: Sequence[Any], kind: Callable[..., Any]
) -> list[Any]:
    """Add one indexed component for each name among the places, and return the member at each place."""
    by_name: dict[str, dict[Any, Any]] = defaultdict(dict)
    for place, value in zip(places, values, strict=True):
        by_name[place.name][place.key] = value
    for name, members in by_name.items():
        model.add_component(name, kind(list(members), rule=members))
    return [model.component(place.name)[place.key] for place in places]


def is_known(interface: str) -> bool:
    """Return whether Pyomo has an interface of this name that a user may ask for."""
    return interface in pyo.SolverFactory or interface in _AMPL_SOLVERS


class ThroughPyomo:
    """A back end that hands the Pyomo model to a solver.

    `name` is our word for the solver, and `interface` is Pyomo's. `attempts` are sets of options, which are
    tried in turn.
    """

    def __init__(
        self,
        name: str,
        interface: str,
        time_limit: float | None,
        attempts: Sequence[Mapping[str, Any]] = ({},),
        curved: bool = True,
    ) -> None:
        self._name = name
        self._interface = interface
        self._time_limit = time_limit
        self._attempts = attempts
        self._curved = curved
        self.build_seconds = 0.0
        try:
            with LoggingIntercept(module="pyomo", level=logging.ERROR):
                found = pyo.SolverFactory(interface).available(exception_flag=False)
        except Exception:  # each interface has its own way of being absent
            found = False
        if not found:
            raise MissingSolverError(
                f"Pyomo cannot start {name}. Install it, check its licence, or use --solver piqp."
            )

    def solve(self, program: Program) -> Solution:
        """Build the model, solve it, and read its values and duals back."""
        if not self._curved:
            refuse_curves(program, self._name, "Use --solver piqp, ipopt or mcp.")
        started = process_time()
        built = optimisation_model(program, range(1, program.columns.periods + 1))
        self.build_seconds += process_time() - started
        for options in self._attempts:
            results = self._run(built.model, options)
            if (ended := results.solver.termination_condition) in _USABLE:
                break
            if self._time_limit and ended == _ENDED.maxTimeLimit:
                raise TimeLimitError(self._name, self._time_limit)
        else:
            raise NoSolutionError(f"it stopped with '{ended}'")
        built.model.solutions.load_from(results)
        if built.rows and not built.model.dual:
            raise SolveError(f"{self._name} gives no duals, and so no prices. Use --solver piqp.")
        multipliers = np.array([built.model.dual.get(row, 0) for row in built.rows], float)
        return Solution(np.array([column.value for column in built.columns]), built.form.duals(multipliers))

    def _run(self, model: pyo.ConcreteModel, options: Mapping[str, Any]) -> Any:
        limit = {"timelimit": ceil(self._time_limit)} if self._time_limit else {}  # some take only integers
        try:
            with LoggingIntercept(module="pyomo", level=logging.ERROR):
                solver = pyo.SolverFactory(self._interface)
                if isinstance(solver, PersistentSolver):
                    solver.set_instance(model)
                return solver.solve(model, load_solutions=False, options=dict(options), **limit)
        except TimeoutExpired as error:
            raise TimeLimitError(self._name, self._time_limit) from error
        except Exception as error:  # the interfaces share no exception class
            if "size-limited" in str(error):
                raise SizeLimitError(
                    f"The model is too large, with {model.nvariables():,} variables and "
                    f"{model.nconstraints():,} constraints. {SizeLimitError.limit}"
                ) from error
            cause = " ".join(str(error).split())[:200] or type(error).__name__
            raise SolveError(
                f"{self._name} cannot take this model: {cause}\nElastic demand makes it quadratic, and "
                "curved demand or costs nonlinear. --solver piqp takes every market."
            ) from error


def open_highs(time_limit: float | None) -> ThroughPyomo:
    """Return the back end `highs`."""
    # The interior-point method is far the faster. The active-set method's regularisation leaves errors near
    # 1e-5, which the engine polishes away. Without it that method is many times slower, so it comes last.
    options: dict[str, object] = {"qp_iteration_limit": 500_000, "time_limit": time_limit or inf}
    interior = {"solver": "hipo", "ipm_optimality_tolerance": 1e-10}
    attempts = [options | interior, options, options | {"qp_regularization_value": 0}]
    return ThroughPyomo("highs", "highs", time_limit, attempts, curved=False)


def open_gurobi(time_limit: float | None) -> ThroughPyomo:
    """Return the back end `gurobi`."""
    options = {"BarConvTol": 1e-12, "OptimalityTol": 1e-9, "FeasibilityTol": 1e-9}
    if time_limit:  # this interface ignores Pyomo's own limit
        options["TimeLimit"] = time_limit
    return ThroughPyomo("gurobi", "gurobi_direct", time_limit, [options], curved=False)
