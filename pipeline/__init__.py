"""The gasmarket library. The names here are its public API; everything below them is internal.

Each is imported on first use, so that importing the package costs nothing.
"""

# ruff: noqa: F401
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pipeline.analysis.compare import Comparison, compare
    from pipeline.analysis.ensemble.result import Ensemble
    from pipeline.analysis.ensemble.run import ensemble
    from pipeline.analysis.sweep.sensitivity import Sensitivity, sensitivity
    from pipeline.analysis.sweep.sweep import Sweep, sweep
    from pipeline.analysis.two_stage import TwoStage, two_stage
    from pipeline.brazil.backtest.run import Backtest, backtest
    from pipeline.brazil.studies.backtest import publish_backtest
    from pipeline.equilibrium.calibration.calibrate import Calibration, calibrate
    from pipeline.equilibrium.certificate import Certificate
    from pipeline.equilibrium.certificate.verify import verify
    from pipeline.equilibrium.engine import solve
    from pipeline.equilibrium.results.result import Result
    from pipeline.equilibrium.solvers.export import complementarity_model, export_model, pyomo_model
    from pipeline.errors import GasmarketError, InputError, SolveError
    from pipeline.market.factory import load_market
    from pipeline.market.folder import read_market, write_market
    from pipeline.market.model import Market
    from pipeline.publish.studies.ensemble import publish_ensemble, read_ensemble
    from pipeline.publish.studies.result import publish_result, read_result
    from pipeline.publish.studies.sweep import publish_sweep
    from pipeline.publish.studies.two_stage import publish_two_stage

_NAMES_BY_MODULE = {
    "analysis.compare": ["Comparison", "compare"],
    "analysis.ensemble.result": ["Ensemble"],
    "analysis.ensemble.run": ["ensemble"],
    "analysis.sweep.sensitivity": ["Sensitivity", "sensitivity"],
    "analysis.sweep.sweep": ["Sweep", "sweep"],
    "analysis.two_stage": ["TwoStage", "two_stage"],
    "brazil.backtest.run": ["Backtest", "backtest"],
    "brazil.studies.backtest": ["publish_backtest"],
    "equilibrium.calibration.calibrate": ["Calibration", "calibrate"],
    "equilibrium.certificate": ["Certificate"],
    "equilibrium.certificate.verify": ["verify"],
    "equilibrium.engine": ["solve"],
    "equilibrium.results.result": ["Result"],
    "equilibrium.solvers.export": ["complementarity_model", "export_model", "pyomo_model"],
    "errors": ["GasmarketError", "InputError", "SolveError"],
    "market.factory": ["load_market"],
    "market.folder": ["read_market", "write_market"],
    "market.model": ["Market"],
    "publish.studies.ensemble": ["publish_ensemble", "read_ensemble"],
    "publish.studies.result": ["publish_result", "read_result"],
    "publish.studies.sweep": ["publish_sweep"],
    "publish.studies.two_stage": ["publish_two_stage"],
}
_HOMES = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names}

if not TYPE_CHECKING:  # a type checker cannot read this list, and takes the imports above instead
    __all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(_HOMES)
