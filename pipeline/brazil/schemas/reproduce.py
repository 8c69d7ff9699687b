"""The tables of `gasmarket reproduce`. Columns that start with `paper_` hold the paper's own numbers."""

from pipeline.schemas.schema import Column, Schema, amount

STATUSES = ("certified", "time limit", "size limit", "not installed", "failed", "built only")


def _amount(name: str, description: str) -> Column:
    return Column(name, "number", description, nullable=True, minimum=0)


def _count(name: str, description: str) -> Column:
    return Column(name, "integer", description, minimum=1)


_MONTHS = _count("months", "The horizon.")
_RUN = (
    Column("formulation", "text", "Complementarity or optimisation.", choices=("CP^imp", "CP^exp")),
    Column("solver", "text", "Our back end, never PATH. `pyomo.mpec` only builds the model for PATH."),
    Column("status", "text", "How the run ended.", choices=STATUSES),
    _amount("build_seconds", "CPU time to compile the market and build the solver's model."),
    _amount("solve_seconds", "CPU time in the solver, with passing it the model."),
    _amount("price_gap_usd_mmbtu", "The largest difference from the default solver's hub prices."),
    Column("paper_solver", "text", "What the paper used for this formulation."),
)

SCHEMAS = (
    Schema(
        "table_3_1",
        "Solves of the `paper` scenario with demand (3.5), as its nonlinear term grows.",
        (
            amount("kappa1", "Size of the exponential term."),
            *_RUN,
            _amount("paper_seconds", "The paper's time."),
            _amount("price_shift_usd_mmbtu", "The largest change in a hub price from kappa1 = 0."),
        ),
        key=("kappa1", "solver"),
    ),
    Schema(
        "table_5_2",
        "Sizes of the two models of the `paper` scenario.",
        (
            _MONTHS,
            _count("variables", "Variables of CP^exp, (4.10) in prices."),
            _count("constraints", "Constraints of CP^exp, without bounds on single variables."),
            _count("equations", "Conditions of CP^imp, one for each unknown."),
            *(_count(f"paper_{size}", "The paper's.") for size in ("variables", "constraints", "equations")),
        ),
        key=("months",),
    ),
    Schema(
        "table_5_3",
        "Build and solve times of the two models of the `paper` scenario.",
        (_MONTHS, *_RUN, *(_amount(f"paper_{part}_seconds", "The paper's.") for part in ("build", "solve"))),
        key=("months", "solver"),
    ),
)

BY_NAME = {schema.name: schema for schema in SCHEMAS}
