"""The orders that lead from an account to a target, and their last check."""

from portopt.orders._blotter import blotter_of, with_quotes
from portopt.orders._check import check_orders, check_rules
from portopt.orders._lots import sellable
from portopt.orders._orders import Orders, make_orders, without_small_orders
from portopt.orders._rules import Measure
from portopt.orders._table import CASH_ROW

__all__ = [
    "CASH_ROW",
    "Measure",
    "Orders",
    "blotter_of",
    "check_orders",
    "check_rules",
    "make_orders",
    "sellable",
    "with_quotes",
    "without_small_orders",
]
