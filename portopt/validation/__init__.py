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
from portopt.validation._daily import flagged, judge_days
from portopt.validation._delivery import Delivery, Walked
from portopt.validation._differences import diebold_mariano
from portopt.validation._evaluate import evaluate
from portopt.validation._investing import BENCHMARK, EQUAL_WEIGHT
from portopt.validation._limits import cap_figures
from portopt.validation._performance import performance
from portopt.validation._record import Days, Record, daily_table
from portopt.validation._runs import describe_tests
from portopt.validation._supervision import long_year, relative_limit_breaches, short_history
from portopt.validation._two_sided import both_tails

__all__ = [
    "AVERAGED_DAYS",
    "BENCHMARK",
    "EQUAL_WEIGHT",
    "TEST_MEANINGS",
    "Assessment",
    "Capital",
    "Comparison",
    "Days",
    "Delivery",
    "Outcome",
    "Record",
    "Walked",
    "assess",
    "both_tails",
    "cap_figures",
    "capital",
    "capital_obstacle",
    "compare",
    "daily_table",
    "describe_tests",
    "diebold_mariano",
    "evaluate",
    "flagged",
    "judge_days",
    "long_year",
    "performance",
    "relative_limit_breaches",
    "short_history",
    "traffic_light",
]
