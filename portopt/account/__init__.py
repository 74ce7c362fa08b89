"""A fund's account, what trading costs it, and the position that a day's decision starts from."""

from portopt.account._account import Account, Order
from portopt.account._costs import NO_COSTS, NO_ORDER, CostModel, Costs, Liquidity, after_costs
from portopt.account._inventory import NOISE, AfterTrades, Effect, Inventory
from portopt.account._position import Position

__all__ = [
    "NOISE",
    "NO_COSTS",
    "NO_ORDER",
    "Account",
    "AfterTrades",
    "CostModel",
    "Costs",
    "Effect",
    "Inventory",
    "Liquidity",
    "Order",
    "Position",
    "after_costs",
]
