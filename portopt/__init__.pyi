# Written by `python -m tests.stubs`; do not edit.

from collections.abc import Iterable, Mapping
from datetime import date
from os import PathLike
from typing import Any

from estimators import FitError as FitError
from estimators.covariance import BEKKCovariance as BEKKCovariance
from estimators.covariance import DCCCovariance as DCCCovariance
from estimators.covariance import EqualCovariance as EqualCovariance
from estimators.covariance import EWMACovariance as EWMACovariance
from estimators.covariance import FactorCovariance as FactorCovariance
from estimators.covariance import RealizedCovariance as RealizedCovariance
from estimators.covariance import RobustCovariance as RobustCovariance
from estimators.covariance import ShrunkCovariance as ShrunkCovariance
from estimators.covariance import SingleIndexCovariance as SingleIndexCovariance
from estimators.mean import EWMAMean as EWMAMean
from estimators.mean import PriorMean as PriorMean
from estimators.mean import SampleMean as SampleMean
from estimators.mean import ShrunkMean as ShrunkMean
from estimators.tails import GEVTail as GEVTail
from estimators.tails import GPDTail as GPDTail
from estimators.tails import HillTail as HillTail
from estimators.tails import pickands as pickands
from portopt._errors import InfeasibleError as InfeasibleError
from portopt._errors import InputError as InputError
from portopt._errors import NotFoundError as NotFoundError
from portopt._errors import NumericalError as NumericalError
from portopt._errors import PortoptError as PortoptError
from portopt._version import __version__ as __version__
from portopt.api._estimator import VaROptimizer as VaROptimizer
from portopt.api._history import read_history as read_history
from portopt.api._validate import validate_var as validate_var
from portopt.data import MarketData as MarketData
from portopt.data import demo_data as demo_data
from portopt.data import read_market as read_market
from portopt.data import read_returns as read_returns
from portopt.data import simulate_market as simulate_market
from portopt.mandate.schema import Mandate as Mandate
from portopt.results._allocation import Allocation as Allocation
from portopt.results._backtest import Backtest as Backtest
from portopt.results._frontiers import Frontier as Frontier
from portopt.results._frontiers import Frontiers as Frontiers
from portopt.results._history import History as History
from portopt.results._inspection import Inspection as Inspection
from portopt.results._stress import Stress as Stress
from portopt.results._validation import Validation as Validation
from portopt.risk._names import make_model as make_model
from portopt.risk._parametric import ParametricModel as ParametricModel
from portopt.risk._scenario import ScenarioModel as ScenarioModel
from portopt.strategy._strategy import Strategy as Strategy
from scenarios import CopulaScenarios as CopulaScenarios
from scenarios import FilteredScenarios as FilteredScenarios
from scenarios import HistoricalScenarios as HistoricalScenarios
from scenarios import MonteCarloScenarios as MonteCarloScenarios

def allocate(
    data: Any,
    *,
    model: Any = "equal-t",
    confidence: float | str | Iterable[float | str] = 0.99,
    objective: str = "max-ratio",
    frontier_point: float | str | None = None,
    min_return: float | str | None = None,
    max_var: float | str | None = None,
    max_calibrated_var: float | str | None = None,
    var_from: str = "zero",
    risk_free: Any = None,
    expected_returns: Any = None,
    factors: Any = None,
    views: Any = None,
    benchmark: Any = None,
    reference: Any = None,
    weights: Any = None,
    assets: Iterable[Any] | None = None,
    window: int | None = None,
    min_history: int = 500,
    mandate: Any = None,
    rebalance: str = "daily",
    drift_band: float | str | None = None,
    lag: int = 0,
    exact: float | None = None,
    calibrate: bool = True,
    seed: int = 0,
    strategy: Strategy | None = None,
    as_of: date | str | int | None = None,
    start: date | str | int | None = None,
    holdings: Any = None,
    columns: Any = None,
    securities: Any = None,
    base_currency: str | None = None,
    fx: Any = None,
    value: float | None = None,
    flow: float | None = None,
    horizon: int = 1,
    book: str | PathLike[str] | None = None,
    restate: bool = False,
    max_age: int | None = None,
    lookback: int = 250,
    input: str | None = None,
    percent: bool | None = None,
    periods_per_year: int | None = None,
    reading: Mapping[str, Any] | None = None,
    progress: bool | None = None,
) -> Allocation:
    """Choose the long-only, fully invested portfolio for the day after the data ends."""

def efficient_frontier(
    data: Any,
    *,
    model: Any = ...,
    confidence: float | str | Iterable[float | str] = 0.99,
    objective: str = "max-ratio",
    frontier_point: float | str | None = None,
    min_return: float | str | None = None,
    max_var: float | str | None = None,
    max_calibrated_var: float | str | None = None,
    var_from: str = "zero",
    risk_free: Any = None,
    expected_returns: Any = None,
    factors: Any = None,
    views: Any = None,
    benchmark: Any = None,
    assets: Iterable[Any] | None = None,
    window: int | None = None,
    min_history: int = 500,
    mandate: Any = None,
    rebalance: str = "daily",
    drift_band: float | str | None = None,
    lag: int = 0,
    exact: float | None = None,
    calibrate: bool = True,
    seed: int = 0,
    strategies: Any = None,
    as_of: date | str | int | None = None,
    start: date | str | int | None = None,
    holdings: Any = None,
    columns: Any = None,
    securities: Any = None,
    base_currency: str | None = None,
    fx: Any = None,
    value: float | None = None,
    horizon: int = 1,
    points: int = 50,
    delivered: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    input: str | None = None,
    percent: bool | None = None,
    periods_per_year: int | None = None,
    reading: Mapping[str, Any] | None = None,
    progress: bool | None = None,
) -> Frontiers:
    """Trace the least VaR for each expected return, for each model or strategy and confidence."""

def inspect_data(
    data: Any,
    *,
    assets: Iterable[Any] | None = None,
    as_of: date | str | int | None = None,
    securities: Any = None,
    base_currency: str | None = None,
    fx: Any = None,
    input: str | None = None,
    percent: bool | None = None,
    periods_per_year: int | None = None,
    reading: Mapping[str, Any] | None = None,
) -> Inspection:
    """Describe each asset's returns and tail, and list likely faults in the data."""

def measure_risk(
    data: Any,
    weights: Any = None,
    *,
    model: Any = "equal-t",
    confidence: float | str | Iterable[float | str] = 0.99,
    min_return: float | str | None = None,
    max_var: float | str | None = None,
    max_calibrated_var: float | str | None = None,
    var_from: str = "zero",
    risk_free: Any = None,
    expected_returns: Any = None,
    factors: Any = None,
    views: Any = None,
    benchmark: Any = None,
    reference: Any = None,
    assets: Iterable[Any] | None = None,
    window: int | None = None,
    min_history: int = 500,
    mandate: Any = None,
    calibrate: bool = True,
    seed: int = 0,
    strategy: Strategy | None = None,
    as_of: date | str | int | None = None,
    holdings: Any = None,
    columns: Any = None,
    securities: Any = None,
    base_currency: str | None = None,
    fx: Any = None,
    value: float | None = None,
    horizon: int = 1,
    input: str | None = None,
    percent: bool | None = None,
    periods_per_year: int | None = None,
    reading: Mapping[str, Any] | None = None,
) -> Allocation:
    """Measure the VaR and expected shortfall of a portfolio, for the day after the data ends."""

def run_backtest(
    data: Any,
    *,
    model: Any = ...,
    confidence: float | str | Iterable[float | str] = 0.99,
    objective: str = "max-ratio",
    frontier_point: float | str | None = None,
    min_return: float | str | None = None,
    max_var: float | str | None = None,
    max_calibrated_var: float | str | None = None,
    var_from: str = "zero",
    risk_free: Any = None,
    expected_returns: Any = None,
    factors: Any = None,
    views: Any = None,
    benchmark: Any = None,
    reference: Any = None,
    weights: Any = None,
    assets: Iterable[Any] | None = None,
    window: int | None = None,
    min_history: int = 500,
    mandate: Any = None,
    rebalance: str = "daily",
    drift_band: float | str | None = None,
    lag: int = 0,
    exact: float | None = None,
    calibrate: bool = True,
    seed: int = 0,
    strategies: Any = None,
    as_of: date | str | int | None = None,
    start: date | str | int | None = None,
    end: date | str | int | None = None,
    securities: Any = None,
    base_currency: str | None = None,
    fx: Any = None,
    value: float | None = None,
    lookback: int = 250,
    two_sided: bool = False,
    points: int = 50,
    jobs: int | None = None,
    scheduler: str | None = None,
    input: str | None = None,
    percent: bool | None = None,
    periods_per_year: int | None = None,
    reading: Mapping[str, Any] | None = None,
    progress: bool | None = None,
) -> Backtest:
    """Each day, choose a portfolio and forecast its one-day VaR from earlier data alone."""

def stress_test(
    data: Any,
    weights: Any = None,
    *,
    model: Any = "equal-t",
    factors: Any = None,
    benchmark: Any = None,
    assets: Iterable[Any] | None = None,
    window: int | None = None,
    min_history: int = 500,
    mandate: Any = None,
    seed: int = 0,
    as_of: date | str | int | None = None,
    holdings: Any = None,
    columns: Any = None,
    securities: Any = None,
    base_currency: str | None = None,
    fx: Any = None,
    value: float | None = None,
    period: Any = None,
    shock: Any = None,
    input: str | None = None,
    percent: bool | None = None,
    periods_per_year: int | None = None,
    reading: Mapping[str, Any] | None = None,
) -> Stress:
    """Hold a portfolio through the crises that the data covers, its worst stretches, and more."""
