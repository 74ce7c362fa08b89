"""What a fund holds, and what it costs to trade."""

from portopt.account._costs import NO_COSTS, CostModel, Costs, Liquidity, after_costs
from portopt.account._position import Position, drift

__all__ = [
    "NO_COSTS",
    "CostModel",
    "Costs",
    "Liquidity",
    "Position",
    "after_costs",
    "drift",
]
