"""The gasmarket library. The names here are its public API; everything below them is internal.

Each is imported on first use, so that importing the package costs nothing.
"""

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

_HOMES = {
    "Backtest": "brazil.backtest.run",
    "Calibration": "equilibrium.calibration.calibrate",
    "Certificate": "equilibrium.certificate",
    "Comparison": "analysis.compare",
    "Ensemble": "analysis.ensemble.result",
    "GasmarketError": "errors",
    "InputError": "errors",
    "Market": "market.model",
    "Result": "equilibrium.results.result",
    "Sensitivity": "analysis.sweep.sensitivity",
    "SolveError": "errors",
    "TwoStage": "analysis.two_stage",
    "Sweep": "analysis.sweep.sweep",
    "backtest": "brazil.backtest.run",
    "calibrate": "equilibrium.calibration.calibrate",
    "compare": "analysis.compare",
    "complementarity_model": "equilibrium.solvers.export",
    "ensemble": "analysis.ensemble.run",
    "export_model": "equilibrium.solvers.export",
    "load_market": "market.factory",
    "publish_backtest": "brazil.studies.backtest",
    "publish_ensemble": "publish.studies.ensemble",
    "publish_result": "publish.studies.result",
    "publish_sweep": "publish.studies.sweep",
    "publish_two_stage": "publish.studies.two_stage",
    "pyomo_model": "equilibrium.solvers.export",
    "read_ensemble": "publish.studies.ensemble",
    "read_market": "market.folder",
    "read_result": "publish.studies.result",
    "sensitivity": "analysis.sweep.sensitivity",
    "solve": "equilibrium.engine",
    "sweep": "analysis.sweep.sweep",
    "two_stage": "analysis.two_stage",
    "verify": "equilibrium.certificate.verify",
    "write_market": "market.folder",
}

__all__ = [
    "Backtest",
    "Calibration",
    "Certificate",
    "Comparison",
    "Ensemble",
    "GasmarketError",
    "InputError",
    "Market",
    "Result",
    "Sensitivity",
    "SolveError",
    "Sweep",
    "TwoStage",
    "backtest",
    "calibrate",
    "compare",
    "complementarity_model",
    "ensemble",
    "export_model",
    "load_market",
    "publish_backtest",
    "publish_ensemble",
    "publish_result",
    "publish_sweep",
    "publish_two_stage",
    "pyomo_model",
    "read_ensemble",
    "read_market",
    "read_result",
    "sensitivity",
    "solve",
    "sweep",
    "two_stage",
    "verify",
    "write_market",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
