"""What a fund holds, and the orders that lead from there to a target."""

from portopt.orders._account import Account, account_of, open_account
from portopt.orders._orders import AT_LAST_PRICES, Orders, make_orders
from portopt.orders._rules import Risk
from portopt.orders._table import CASH

__all__ = [
    "AT_LAST_PRICES",
    "CASH",
    "Account",
    "Orders",
    "Risk",
    "account_of",
    "make_orders",
    "open_account",
]
