"""Value-at-Risk portfolio optimisation, with a VaR that holds out of sample.

The names exported here are the public interface; every module below is private. They load on
first use, which keeps the command line quick to start.
"""

from importlib import import_module as _import_module

from portopt._shadowing import refuse_shadows as _refuse_shadows
from portopt._version import __version__ as __version__

_refuse_shadows()

# __init__.pyi lists the same names for type checkers.
_EXPORTS = {
    "estimators": ("FitError",),
    "estimators.mean": ("EWMAMean", "PriorMean", "SampleMean", "ShrunkMean"),
    "estimators.covariance": (
        "BEKKCovariance",
        "DCCCovariance",
        "EqualCovariance",
        "EWMACovariance",
        "FactorCovariance",
        "RealizedCovariance",
        "RobustCovariance",
        "ShrunkCovariance",
        "SingleIndexCovariance",
    ),
    "estimators.tails": ("GEVTail", "GPDTail", "HillTail", "pickands"),
    "portopt._errors": (
        "InfeasibleError",
        "InputError",
        "NotFoundError",
        "NumericalError",
        "PortoptError",
    ),
    "portopt.api._allocate": ("allocate",),
    "portopt.api._backtest": ("run_backtest",),
    "portopt.api._estimator": ("VaROptimizer",),
    "portopt.api._frontier": ("efficient_frontier",),
    "portopt.api._history": ("read_history",),
    "portopt.api._inspect": ("inspect_data",),
    "portopt.api._risk": ("measure_risk",),
    "portopt.api._stress": ("stress_test",),
    "portopt.api._validate": ("validate_var",),
    "portopt.data": ("MarketData", "demo_data", "read_market", "read_returns", "simulate_market"),
    "portopt.results._allocation": ("Allocation",),
    "portopt.results._backtest": ("Backtest",),
    "portopt.results._frontiers": ("Frontier", "Frontiers"),
    "portopt.results._history": ("History",),
    "portopt.results._inspection": ("Inspection",),
    "portopt.results._stress": ("Stress",),
    "portopt.results._validation": ("Validation",),
    "portopt.risk._names": ("make_model",),
    "portopt.risk._parametric": ("ParametricModel",),
    "portopt.risk._scenario": ("ScenarioModel",),
    "portopt.mandate.schema": ("Mandate",),
    "portopt.strategy._strategy": ("Strategy",),
    "scenarios": (
        "CopulaScenarios",
        "FilteredScenarios",
        "HistoricalScenarios",
        "MonteCarloScenarios",
    ),
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'portopt' has no attribute {name!r}")
    return getattr(_import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
