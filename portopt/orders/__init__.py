"""The orders that lead from a position to a target."""

from portopt.orders._blotter import blotter_of, with_quotes
from portopt.orders._check import check_orders, check_rules
from portopt.orders._lots import with_unsellable
from portopt.orders._orders import Orders, make_orders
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
    "with_quotes",
    "with_unsellable",
]
