"""Tests, capital and comparisons of VaR forecasts, on plain arrays.

VaR and expected shortfall are positive for a loss, and row t of a forecast is for the return in
row t. An exception is a loss strictly above VaR.
"""

from portopt.validation._assess import TEST_MEANINGS, Assessment, assess
from portopt.validation._base import Outcome
from portopt.validation._capital import (
    AVERAGED_DAYS,
    Capital,
    capital,
    capital_obstacle,
    traffic_light,
)
from portopt.validation._compare import Comparison, compare
from portopt.validation._differences import diebold_mariano
from portopt.validation._evaluate import evaluate
from portopt.validation._limits import cap_figures
from portopt.validation._performance import performance
from portopt.validation._record import Days, Record, daily_table
from portopt.validation._supervision import (
    relative_limit_breaches,
    short_history,
)

__all__ = [
    "AVERAGED_DAYS",
    "TEST_MEANINGS",
    "Assessment",
    "Capital",
    "Comparison",
    "Days",
    "Outcome",
    "Record",
    "assess",
    "cap_figures",
    "capital",
    "capital_obstacle",
    "compare",
    "daily_table",
    "diebold_mariano",
    "evaluate",
    "performance",
    "relative_limit_breaches",
    "short_history",
    "traffic_light",
]
