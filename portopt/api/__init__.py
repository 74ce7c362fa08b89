"""The public calls: one file for each, from labelled inputs to a result."""

from portopt.api._calls import options_for, within_memory
from portopt.api._option_files import EVERY_OPTION, read_strategies, run_table

__all__ = [
    "EVERY_OPTION",
    "options_for",
    "read_strategies",
    "run_table",
    "within_memory",
]
