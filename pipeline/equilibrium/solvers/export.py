"""A market's whole horizon as a Pyomo model, or as a file for another solver."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pyomo.environ as pyo
from pyomo.opt import ProblemFormat

from pipeline.equilibrium.model import MarketModel
from pipeline.equilibrium.program import Axis, NoSolutionError, Program
from pipeline.equilibrium.rolling import solve_whole
from pipeline.equilibrium.solvers import refuse_curves, standard_form
from pipeline.equilibrium.solvers.catalogue import open_backend
from pipeline.equilibrium.solvers.through_pyomo import conditions_model, optimisation_model
from pipeline.errors import InputError
from pipeline.io.files import atomic_write
from pipeline.market.model import Market
from pipeline.market.solve_settings import DEFAULT_SOLVER
from pipeline.names import normalize_name

FORMATS = {"lp": ProblemFormat.cpxlp, "mps": ProblemFormat.mps, "nl": ProblemFormat.nl}
_LONGEST_NAME = 60


def pyomo_model(market: Market) -> pyo.ConcreteModel:
    """Return the market's optimisation problem, the paper's (4.10) in price variables, as a Pyomo model.

    Parameters
    ----------
    market : Market
        The market. Its whole horizon becomes one model.

    Returns
    -------
    pyomo.environ.ConcreteModel
        Once it is solved, a hub's price is `dual[hub[name, period]] / weight[period]`.

    Examples
    --------
    >>> import gasmarket as gm
    >>> market = gm.Market.from_frames(
    ...     {"start": "2027-01", "periods": 2},
    ...     hubs=[{"name": "A"}],
    ...     sources=[{"name": "Field", "at": "A", "cost_usd_mmbtu": 5}],
    ...     inelastic=[{"name": "Town", "at": "A", "demand_mcmd": 10}],
    ... )
    >>> list(gm.pyomo_model(market).produced)
    [('Field', '2027-01'), ('Field', '2027-02')]
    """
    return _model(market, _program(market), complementarity=False)


def complementarity_model(market: Market) -> pyo.ConcreteModel:
    """Return the market's equilibrium conditions, the paper's CP^imp, in `pyomo.mpec` for PATH.

    Parameters
    ----------
    market : Market
        The market. Its whole horizon becomes one model.

    Returns
    -------
    pyomo.environ.ConcreteModel
        Once it is solved, a hub's price is `hub_dual[name, period] / weight[period]`.

    Examples
    --------
    >>> import gasmarket as gm
    >>> market = gm.Market.from_frames(
    ...     {"start": "2027-01", "periods": 2},
    ...     hubs=[{"name": "A"}],
    ...     sources=[{"name": "Field", "at": "A", "cost_usd_mmbtu": 5}],
    ...     inelastic=[{"name": "Town", "at": "A", "demand_mcmd": 10}],
    ... )
    >>> list(gm.complementarity_model(market).hub_dual)
    [('A', '2027-01'), ('A', '2027-02')]
    """
    return _model(market, _program(market), complementarity=True)


def export_model(market: Market, path: str | Path, *, complementarity: bool = False) -> list[Path]:
    """Write the market's model as a file for another solver.

    Parameters
    ----------
    market : Market
        The market. Its whole horizon becomes one model.
    path : str or Path
        The file, whose suffix gives the format. `.lp` and `.mps` take linear and piecewise demand and
        straight marginal costs. `.nl` takes everything, and keeps its names in a `.col` and a `.row` file.
    complementarity : bool, default False
        Write the equilibrium conditions in place of the optimisation problem. Only `.nl` can hold them.

    Returns
    -------
    list of Path
        The files written.

    Examples
    --------
    >>> import gasmarket as gm
    >>> market = gm.Market.from_frames(
    ...     {"start": "2027-01", "periods": 2},
    ...     hubs=[{"name": "A"}],
    ...     sources=[{"name": "Field", "at": "A", "cost_usd_mmbtu": 5}],
    ...     inelastic=[{"name": "Town", "at": "A", "demand_mcmd": 10}],
    ... )
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     [file.name for file in gm.export_model(market, f"{folder}/market.nl")]
    ['market.nl', 'market.col', 'market.row']
    """
    path = Path(path)
    kind = path.suffix.lower().removeprefix(".")
    if kind not in FORMATS or path.is_dir():
        raise InputError(f"{path} cannot hold a model. Give a file whose name ends in .lp, .mps or .nl.")
    if complementarity and kind != "nl":
        raise InputError(f"{path}: only NL can hold a complementarity model. End the name in .nl.")
    program = _program(market)
    if kind != "nl":
        refuse_curves(program, f"An {kind.upper()} file", "End the name in .nl.")
    if (program.lower == program.upper).all():
        raise InputError("The market has nothing to decide, so there is no model. Add a source.")
    program = replace(program, columns=_plain(program.columns), rows=_plain(program.rows))
    model = _model(market, program, complementarity)
    if complementarity:
        pyo.TransformationFactory("mpec.nl").apply_to(model)
    names = [path.with_suffix(suffix) for suffix in (".col", ".row") if kind == "nl"]
    with atomic_write(path) as draft:
        try:
            model.write(str(draft), format=FORMATS[kind], io_options={"symbolic_solver_labels": True})
            for file in names:
                draft.with_suffix(file.suffix).replace(file)
        finally:
            for file in names:
                draft.with_suffix(file.suffix).unlink(missing_ok=True)
    return [path, *names]


def _program(market: Market) -> Program:
    """Return the whole horizon's program. Markups depend on prices, so they are the equilibrium's."""
    model = MarketModel(market)
    program = model.program()
    try:
        standard_form(program, movable=True)
        if not market.owners["conduct"].any():
            return program
    except NoSolutionError:
        pass  # solving the market says which demand nothing can reach
    return solve_whole(model, {DEFAULT_SOLVER: open_backend(DEFAULT_SOLVER)}).program


def _model(market: Market, program: Program, complementarity: bool) -> pyo.ConcreteModel:
    periods = [market.calendar.label(period) for period in range(market.calendar.periods)]
    model = (
        conditions_model(program, periods) if complementarity else optimisation_model(program, periods).model
    )
    model.weight = pyo.Param(periods, initialize=dict(zip(periods, market.weight.tolist(), strict=True)))
    if market.synthetic:
        model.name = "gasmarket_SYNTHETIC"
    return model


def _plain(axis: Axis) -> Axis:
    blocks = {name: replace(block, labels=_plain_names(block.labels)) for name, block in axis.blocks.items()}
    return replace(axis, blocks=blocks)


def _plain_names(names: Sequence[str]) -> list[str]:
    """Return names that every file format takes. Those that would clash are told apart by position."""
    plain = [re.sub("[^a-z0-9]+", "_", normalize_name(name))[:_LONGEST_NAME].strip("_") for name in names]
    uses = Counter(plain)
    return [name if name and uses[name] == 1 else f"{name}__{place}" for place, name in enumerate(plain, 1)]
