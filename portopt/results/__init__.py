"""The frozen, labelled values that the public calls return."""

from portopt.results._allocation import Allocation
from portopt.results._backtest import Backtest
from portopt.results._base import Context, Result, plain, plain_option, worst_days
from portopt.results._evaluation import (
    FEW_EXCEPTIONS,
    SIGNIFICANCE,
    Evaluation,
    Findings,
    main_level,
)
from portopt.results._frontiers import Frontier, Frontiers
from portopt.results._history import History
from portopt.results._inspection import Inspection
from portopt.results._stress import Stress
from portopt.results._units import Unit, units_of
from portopt.results._validation import Validation

__all__ = [
    "FEW_EXCEPTIONS",
    "SIGNIFICANCE",
    "Allocation",
    "Backtest",
    "Context",
    "Evaluation",
    "Findings",
    "Frontier",
    "Frontiers",
    "History",
    "Inspection",
    "Result",
    "Stress",
    "Unit",
    "Validation",
    "main_level",
    "plain",
    "plain_option",
    "units_of",
    "worst_days",
]
