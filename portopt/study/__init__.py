"""Reads the data and files of a call, and binds a strategy to them."""

from portopt.study._benchmark import check_benchmark_start
from portopt.study._binding import study_for_orders, study_of
from portopt.study._last_row import last_row_warnings
from portopt.study._portfolios import measured, without_delisted
from portopt.study._reader import Reader
from portopt.study._study import Known, Study
from portopt.study._trading import Trading, trading_for

__all__ = [
    "Known",
    "Reader",
    "Study",
    "Trading",
    "check_benchmark_start",
    "last_row_warnings",
    "measured",
    "study_for_orders",
    "study_of",
    "trading_for",
    "without_delisted",
]
